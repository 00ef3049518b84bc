"""The panels of a Gantt chart: the units over time with their calendar, and the level of a tank."""

import math
from collections import defaultdict
from collections.abc import Collection
from datetime import UTC, timedelta
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from batchopt.case.case import Case
from batchopt.case.planning import hours_into
from batchopt.plant.operations import Schedule, TankLevels
from batchopt.report.gantt_bars import ALERT, INK, MUTED, OUTAGE, RULE, Bars, Mark, add_bars, write

_LEVEL = Mark("Storage level", "#d5dfe8", "#52708c")
_OFF_SHIFT = Mark("No operator", "#eef0f3", "#eef0f3")


class Panels:
    """The painter of one schedule's panels. It keeps a key to every mark that it has used."""

    def __init__(self, case: Case, schedule: Schedule, bottleneck: Collection[str]) -> None:
        self.case, self.schedule, self.bars = case, schedule, Bars(schedule)
        self.tasks: dict[str, dict[str, None]] = defaultdict(dict)
        self.busy: dict[str, float] = defaultdict(float)
        end = makespan = schedule.makespan
        for row in schedule.operations:
            self.tasks[row.unit][row.task] = None
            end = max(end, row.end)
            if row.activity != "hold":
                self.busy[row.unit] += max(min(row.end, makespan) - row.start, 0.0)
        self.rows = {unit: index for index, unit in enumerate(self._flow_order())}
        # A mark on every row would say nothing, so of several stages that limit, the busiest units get it.
        marked = [unit for unit in bottleneck if unit in self.rows] or list(self.rows)
        most = max(self.busy[unit] for unit in marked)
        self.bottleneck = {unit for unit in marked if self.busy[unit] >= 0.9 * most}
        dues = {f"{p.name} due": hours_into(case, p.due, math.inf) for p in case.products}
        dues["horizon"] = float(case.horizon or math.inf)
        self.limits = {label: time for label, time in dues.items() if time <= 1.15 * end}
        self.span = 1.01 * max([end, *self.limits.values()]) or 1.0
        self._keys: dict[str, Patch | Line2D] = {}

    def _flow_order(self) -> list[str]:
        """Units in the order in which batches pass them, as far as the recipes agree on one."""
        stages: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for row in self.schedule.operations:
            stages[row.product, row.task][row.unit] = None
        places: dict[str, list[float]] = defaultdict(list)
        sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(self.tasks, ()))
        for product in self.case.products:
            route = [stages[product.name, task.name] for task in product.tasks]
            for index, stage in enumerate(route):
                for unit in stage:
                    places[unit].append((index + 0.5) / len(route))
            for before, after in pairwise(route):
                for unit in after.keys() - before.keys():
                    sorter.add(unit, *before)
        listed = {name: index for index, name in enumerate(self.case.unit_named)}
        units = sorted(places, key=lambda unit: (round(float(np.mean(places[unit])), 6), listed[unit]))
        try:
            sorter.prepare()
        except CycleError:
            return units
        order, ready = [], set(sorter.get_ready())
        while ready:
            order.append(min(ready, key=units.index))
            sorter.done(order[-1])
            ready = ready - {order[-1]} | set(sorter.get_ready())
        return order

    def keys(self) -> list[Patch | Line2D]:
        marks = [mark._replace(label=short(mark.label)).patch for mark in self.bars.marks]
        return [*marks, *self._keys.values()]

    def campaign(self, ax: Axes, until: float, whole: bool = True) -> None:
        points = ax.get_position().width * 72 * ax.figure.bbox.width / ax.figure.dpi
        _frame(ax, until)
        ax.set_ylim(len(self.rows) - 0.5, -0.5)
        ax.set_yticks(range(len(self.rows)), list(map(short, self.rows)), parse_math=False, usetex=False)
        beside = {"transform": ax.get_yaxis_transform(), "size": 8}
        for (unit, row), label in zip(self.rows.items(), ax.get_yticklabels(), strict=True):
            limiting = unit in self.bottleneck
            label.set(size=9.5, weight="bold", color=ALERT if limiting else INK, va="bottom")
            write(ax, -7 / points, row + 0.04, self.duty(unit), ha="right", va="top", color=MUTED, **beside)
            if whole:
                share = f"{100 * self.busy[unit] / (self.schedule.makespan or 1):.0f} % busy"
                text, ink = (f"{share}\nbottleneck", ALERT) if limiting else (share, MUTED)
                write(ax, 1 + 6 / points, row, text, va="center", color=ink, **beside)
        self.bars.draw(ax, self.rows, until, points)
        self._calendar(ax, until, points)
        if whole:
            self._limits(ax, points)
            self._dates(ax)

    def duty(self, unit: str) -> str:
        return short(", ".join(self.tasks[unit]), 22)

    def _calendar(self, ax: Axes, until: float, points: float) -> None:
        calendar = self.case.calendar
        if calendar is None:
            return
        for outage in calendar.outages:
            start, end = calendar.period(outage)
            for unit in (outage.unit or self.rows) if end > 0 and start < until else ():
                if unit in self.rows:
                    add_bars(ax, np.array([[start, end]]), self.rows[unit], OUTAGE, lw=0.7)
                    self._keys[OUTAGE.label] = OUTAGE.patch
                    start, end = max(start, 0.0), min(end, until)
                    if 0 < 5 * len(outage.reason) < (end - start) / until * points - 10:
                        box = {"facecolor": OUTAGE.face, "lw": 0, "pad": 1.5}
                        write(
                            ax,
                            (start + end) / 2,
                            self.rows[unit],
                            outage.reason,
                            size=7.5,
                            color=ALERT,
                            ha="center",
                            va="center",
                            bbox=box,
                            zorder=6,
                        )
        if calendar.shifts and calendar.start and until < 24 * 120:
            clock = calendar.start
            offset = 24 * clock.weekday() + clock.hour + clock.minute / 60
            manned = sorted(
                (start, start + ((shift.end - shift.start) % 24 or 24))
                for shift in calendar.shifts
                for day in range(-1, int(until / 24) + 16)
                for start in [24 * day + shift.start - offset]
                if day % 7 in shift.days
            )
            ends = np.maximum.accumulate([end for _, end in manned])
            gaps = np.column_stack([np.append(0, ends[:-1]), [start for start, _ in manned]])
            gaps = gaps[(gaps[:, 1] > np.maximum(gaps[:, 0], 0)) & (gaps[:, 0] < until)]
            add_bars(
                ax, gaps, (len(self.rows) - 1) / 2, _OFF_SHIFT._replace(height=len(self.rows)), lw=0, zorder=0
            )
            if len(gaps):
                self._keys[_OFF_SHIFT.label] = _OFF_SHIFT.patch

    def _limits(self, ax: Axes, points: float) -> None:
        """Due dates and the horizon. Where labels would collide, the later line goes without."""
        times: dict[float, list[str]] = defaultdict(list)
        for label, time in sorted(self.limits.items(), key=lambda item: item[1]):
            times[time].append(label)
        taken = -math.inf
        for time, labels in times.items():
            ax.axvline(time, color=INK, lw=1, ls=(0, (4, 2)), zorder=5)
            self._keys["due"] = Line2D([], [], color=INK, lw=1, ls=(0, (4, 2)), label="Due date or horizon")
            text = short(", ".join(labels))
            half = 2.6 * len(text) / points * self.span
            if time - half > taken:
                taken = time + half
                write(
                    ax,
                    time,
                    1.01,
                    text,
                    transform=ax.get_xaxis_transform(),
                    size=8,
                    color=INK,
                    ha="center",
                    va="bottom",
                )

    def _dates(self, ax: Axes) -> None:
        start, end = self.schedule.start_date, self.schedule.date(self.span)
        if start is None or end is None or end.year > 9000 or end - start < timedelta(minutes=10):
            return
        # Our dates have no zone, which matplotlib reads as UTC. Left alone, it would show them in the user's.
        locator = dates.AutoDateLocator(UTC, minticks=4, maxticks=11, interval_multiples=self.span < 96)
        ticks = locator.tick_values(start, end)
        form = "%a %d %b %H:%M" if np.diff(ticks).min() < 0.9 else "%a %d %b" if self.span < 4000 else "%b %Y"
        top = ax.secondary_xaxis("top")
        top.set_xticks(
            24 * (np.array(ticks) - dates.date2num(start)),
            [f"{dates.num2date(t, UTC):{form}}" for t in ticks],
        )
        top.spines["top"].set(position=("outward", 13 if self.limits else 2), color=RULE)
        top.tick_params(labelsize=8.5, colors=MUTED)

    def tank(self, ax: Axes, tank: TankLevels) -> None:
        _frame(ax, self.span)
        times, levels = np.array([*tank.times, self.span]), np.array([*tank.levels, tank.levels[-1]])
        if len(times) > 1500:  # too many rises and falls to draw: the highest level in each slice of time
            edges = np.linspace(0, times[-2], 151)
            peaks = np.maximum(*(np.interp(side, times, levels) for side in (edges[:-1], edges[1:])))
            np.maximum.at(peaks, np.minimum(np.searchsorted(edges, times, "right"), 150) - 1, levels)
            times, levels = np.repeat(edges, 2), np.pad(np.repeat(peaks, 2), 1)
        ax.fill_between(times, levels, color=_LEVEL.face, lw=0, zorder=2)
        ax.plot(times, levels, color=_LEVEL.edge, lw=min(0.9, max(250 / len(times), 0.15)))
        self._keys[_LEVEL.label] = _LEVEL.patch
        near = tank.capacity is not None and tank.capacity < 4 * tank.size
        if tank.capacity and near:
            ax.axhline(tank.capacity, color=MUTED, lw=0.8, ls=":")
            self._keys["room"] = Line2D([], [], color=MUTED, lw=0.8, ls=":", label="Storage capacity")
        ax.set(ylim=(0, 1.1 * (tank.capacity if tank.capacity and near else tank.size)), yticks=[])
        beside = {"transform": ax.transAxes, "size": 8, "color": MUTED, "va": "center"}
        write(ax, -0.009, 0.5, f"Storage\n{short(tank.name)}", ha="right", **beside)
        room = f"\nof {number(tank.capacity)} L" if tank.capacity else ""
        write(ax, 1.008, 0.5, f"peak {number(tank.size)} L{room}", **beside)


def _frame(ax: Axes, until: float) -> None:
    ax.set_xlim(0, until)
    ax.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.grid(axis="x", color=RULE, lw=0.5)
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(RULE)
    ax.tick_params(axis="x", labelsize=8.5, colors=MUTED)
    ax.tick_params(axis="y", length=0, pad=7)


def short(text: str, most: int = 30) -> str:
    """Cut in the middle, since names that are alike often differ at the end."""
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
