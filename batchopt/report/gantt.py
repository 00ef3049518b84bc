"""The Gantt chart: the whole campaign, tank levels beneath it, and the first cycles enlarged."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib import dates, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from batchopt.case.case import Case
from batchopt.case.planning import hours_into
from batchopt.errors import InputError
from batchopt.plant.operations import Schedule, TankLevels
from batchopt.report.gantt_bars import ALERT, INK, MUTED, OUTAGE, RULE, Bars, Mark, add_bars, write

FORMATS = ("png", "svg", "pdf")
_WIDTH, _RIGHT = 13.0, 1.25  # inches
_MOST_TANKS = 8
_LEVEL = Mark("Storage level", "#d5dfe8", "#52708c")
_OFF_SHIFT = Mark("No operator", "#eef0f3", "#eef0f3")


def plot_gantt(
    case: Case, schedule: Schedule, *, bottleneck: Collection[str] = (), ax: Axes | None = None
) -> Axes:
    """Draw the whole chart on a new pyplot figure or, given `ax`, the campaign alone. Returns its axes."""
    chart = _Chart(case, schedule, bottleneck)
    if ax is None:
        from matplotlib import pyplot

        return chart.fill(pyplot.figure())
    chart.panel(ax, chart.span)
    ax.set_xlabel("Hours from the start")
    _plain(ax.legend(handles=chart.keys(), loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4))
    return ax


def save_gantt(case: Case, schedule: Schedule, path: str | Path, *, bottleneck: Collection[str] = ()) -> None:
    """Write the whole chart as PNG, SVG or PDF, by the path's suffix."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise InputError.at(str(path), "a chart's name must end in .png, .svg or .pdf")
    with style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        _Chart(case, schedule, bottleneck).fill(figure)
        figure.savefig(path, format=kind, dpi=min(150, 12_000 / figure.get_figheight()))


class _Chart:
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
            for index, units in enumerate(route):
                for unit in units:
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

    @cached_property
    def zoom(self) -> float | None:
        """The end of the first cycles, if the whole campaign is too long to show them."""
        first = min(self.schedule.campaigns, key=lambda name: self.schedule.campaigns[name])
        ends: dict[str, dict[tuple[str, int], float]] = defaultdict(dict)
        for row in self.schedule.operations:
            if row.product == first or self.case.campaigns == "mixed":
                ends[row.unit][row.product, row.batch] = row.end
        most = max(sum(stage) for name in self.schedule.runs for stage in self.schedule.batches_run(name))
        for cycles in (4, 3, 2) if max(most, *map(len, ends.values())) > 12 else ():
            until = 1.03 * float(np.median([sorted(own.values())[:cycles][-1] for own in ends.values()]))
            until = max(until, 1.03 * min(self._discharges(first)))
            if 0 < until < 0.4 * self.span:
                return until
        return None

    def _discharges(self, product: str) -> list[float]:
        last = next(p.tasks[-1].name for p in self.case.products if p.name == product)
        rows = self.schedule.operations
        return [r.end for r in rows if r.activity == "process" and r.task == last and r.product == product]

    def fill(self, figure: Figure) -> Axes:
        """Lay the page out from the top, in inches."""
        tanks = [tank for tank in self.schedule.tanks if tank.size > 0]
        largest = sorted(tanks, key=lambda tank: -tank.size)[:_MOST_TANKS]
        shown = [tank for tank in tanks if tank in largest]
        names = [*self.rows, *(_short(tank.name) for tank in shown), *map(self._duty, self.rows)]
        left = min(max(0.5 + 0.078 * max(len(_short(name)) for name in names), 1.0), 3.0)
        panel = max(len(self.rows) * (0.52 if len(self.rows) < 16 else 0.36), 0.8)
        top = 1.55 if self.schedule.start_date else 1.2
        places = [(top, panel), *((top + panel + 0.14 + 0.66 * n, 0.52) for n in range(len(shown)))]
        if self.zoom:
            places.append((sum(places[-1]) + 1.05, panel))
        labels = [_short(mark.label) for mark in self.bars.marks]
        columns = max(int((_WIDTH - left) / (0.65 + 0.068 * max(12, *map(len, labels)))), 1)
        foot = sum(places[-1]) + 0.65
        height = foot + 0.15 + 0.21 * math.ceil((len(labels) + 4) / columns)
        figure.set_size_inches(_WIDTH, height)
        figure.set_layout_engine("none")
        width = (_WIDTH - left - _RIGHT) / _WIDTH
        axes = [figure.add_axes((left / _WIDTH, 1 - (y + h) / height, width, h / height)) for y, h in places]
        main = axes[0]
        self.panel(main, self.span)
        for ax, tank in zip(axes[1:], shown, strict=False):
            self._tank(ax, tank)
            ax.sharex(main)
        for ax in axes[: len(shown)]:
            ax.tick_params(labelbottom=False, bottom=False)
        more = f" (the {len(shown)} largest of {len(tanks)} storage points)" * (len(tanks) > len(shown))
        axes[len(shown)].set_xlabel(f"Hours from the start{more}", size=9, color=MUTED)
        if self.zoom:
            self.panel(axes[-1], self.zoom, whole=False)
            axes[-1].set_title(
                f"The first {self.zoom:,.3g} h, enlarged"
                if self.zoom < 100
                else f"The first {self.zoom:,.0f} h, enlarged",
                loc="left",
                size=10,
                weight="bold",
                color=INK,
            )
            axes[-1].set_xlabel("Hours from the start", size=9, color=MUTED)
        for y, text, size, ink in (
            (0.42, self.case.name or "Production schedule", 15, INK),
            (0.72, self._totals(), 10, MUTED),
        ):
            weight = "bold" if ink == INK else "normal"
            place = {"transform": figure.transFigure, "size": size, "color": ink, "weight": weight}
            write(main, 0.3 / _WIDTH, 1 - y / height, _short(text, 1400 // size), **place)
        anchor = (left / _WIDTH, 1 - foot / height)
        _plain(
            figure.legend(
                handles=self.keys(),
                loc="upper left",
                bbox_to_anchor=anchor,
                ncols=columns,
                fontsize=8.5,
                borderaxespad=0,
                borderpad=0,
            )
        )
        return main

    def keys(self) -> list[Patch | Line2D]:
        marks = [mark._replace(label=_short(mark.label)).patch for mark in self.bars.marks]
        return [*marks, *self._keys.values()]

    def panel(self, ax: Axes, until: float, whole: bool = True) -> None:
        points = ax.get_position().width * 72 * ax.figure.bbox.width / ax.figure.dpi
        _frame(ax, until)
        ax.set_ylim(len(self.rows) - 0.5, -0.5)
        ax.set_yticks(range(len(self.rows)), list(map(_short, self.rows)), parse_math=False, usetex=False)
        beside = {"transform": ax.get_yaxis_transform(), "size": 8}
        for (unit, row), label in zip(self.rows.items(), ax.get_yticklabels(), strict=True):
            limiting = unit in self.bottleneck
            label.set(size=9.5, weight="bold", color=ALERT if limiting else INK, va="bottom")
            write(ax, -7 / points, row + 0.04, self._duty(unit), ha="right", va="top", color=MUTED, **beside)
            if whole:
                share = f"{100 * self.busy[unit] / (self.schedule.makespan or 1):.0f} % busy"
                text, ink = (f"{share}\nbottleneck", ALERT) if limiting else (share, MUTED)
                write(ax, 1 + 6 / points, row, text, va="center", color=ink, **beside)
        self.bars.draw(ax, self.rows, until, points)
        self._calendar(ax, until, points)
        if whole:
            self._limits(ax, points)
            self._dates(ax)

    def _duty(self, unit: str) -> str:
        return _short(", ".join(self.tasks[unit]), 22)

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
            text = _short(", ".join(labels))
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
        ticks = dates.AutoDateLocator(minticks=4, maxticks=11, interval_multiples=self.span < 96).tick_values(
            start, end
        )
        form = "%a %d %b %H:%M" if np.diff(ticks).min() < 0.9 else "%a %d %b" if self.span < 4000 else "%b %Y"
        top = ax.secondary_xaxis("top")
        top.set_xticks(
            24 * (np.array(ticks) - dates.date2num(start)), [f"{dates.num2date(t):{form}}" for t in ticks]
        )
        top.spines["top"].set(position=("outward", 13 if self.limits else 2), color=RULE)
        top.tick_params(labelsize=8.5, colors=MUTED)

    def _tank(self, ax: Axes, tank: TankLevels) -> None:
        _frame(ax, self.span)
        times, levels = np.array([*tank.times, self.span]), np.array([*tank.levels, tank.levels[-1]])
        if len(times) > 4000:  # the range in each thin slice of time
            starts = np.unique(np.searchsorted(times, np.linspace(0, times[-2], 1000)))
            levels = np.column_stack([f.reduceat(levels, starts) for f in (np.maximum, np.minimum)]).ravel()
            times = np.repeat(times[starts], 2)
        ax.fill_between(times, levels, color=_LEVEL.face, lw=0, zorder=2)
        ax.plot(times, levels, color=_LEVEL.edge, lw=min(0.9, max(250 / len(times), 0.15)))
        self._keys[_LEVEL.label] = _LEVEL.patch
        near = tank.capacity is not None and tank.capacity < 4 * tank.size
        if tank.capacity and near:
            ax.axhline(tank.capacity, color=MUTED, lw=0.8, ls=":")
            self._keys["room"] = Line2D([], [], color=MUTED, lw=0.8, ls=":", label="Storage capacity")
        ax.set(ylim=(0, 1.1 * (tank.capacity if tank.capacity and near else tank.size)), yticks=[])
        beside = {"transform": ax.transAxes, "size": 8, "color": MUTED, "va": "center"}
        write(ax, -0.009, 0.5, f"Storage\n{_short(tank.name)}", ha="right", **beside)
        room = f"\nof {_figure(tank.capacity)} L" if tank.capacity else ""
        write(ax, 1.008, 0.5, f"peak {_figure(tank.size)} L{room}", **beside)

    def _totals(self) -> str:
        schedule = self.schedule
        count = sum(sum(schedule.batches_run(name)[-1]) for name in schedule.campaigns)
        product = self.case.products[0]
        what = f"{len(schedule.campaigns)} products"
        if len(schedule.campaigns) == 1:
            what = f"{_figure(product.demand)} {product.demand.unit} of {_short(product.name)}"
        parts = [
            f"{what} in {count:,} finished batch{'es' * (count != 1)}",
            f"{_figure(schedule.makespan)} h",
        ]
        if schedule.makespan >= 72:
            parts[-1] += f" ({schedule.makespan / 24:,.1f} days)"
        if schedule.start_date:
            parts.append(" to ".join(f"{schedule.date(t):%a %d %b %Y %H:%M}" for t in (0, schedule.makespan)))
        return "   ·   ".join(parts)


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


def _plain(legend: Legend) -> None:
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False, color=INK)


def _short(text: str, most: int = 30) -> str:
    """Cut in the middle, since names that are alike often differ at the end."""
    return text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
