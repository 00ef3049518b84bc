"""The panels of a Gantt figure: the units over time with their calendar, the orders, and levels."""

import math
from collections.abc import Sequence
from datetime import UTC, timedelta
from itertools import groupby

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from batchopt.report.gantt.bars import Bars, add_bars, patch, write
from batchopt.report.gantt.marks import ALERT, INK, LATE, LEVEL, MUTED, OFF_SHIFT, OUTAGE, RULE
from batchopt.report.gantt.timeline import LevelCurve, Span
from batchopt.report.gantt.view import View

_DASHES = (0, (4, 2))
_MOST_GAPS = 200  # more would run together as one grey


class Panels:
    """The painter of one view's panels. It keeps a key to every mark that it has used."""

    def __init__(self, view: View) -> None:
        self.view, self.timeline, self.bars = view, view.timeline, Bars(view)
        self.window = view.start, view.end
        self._places = {row.unit: place for place, row in enumerate(view.rows)}
        self._keys: dict[str, Patch | Line2D] = {}

    def keys(self) -> list[Patch | Line2D]:
        return [
            *(patch(mark._replace(label=short(mark.label))) for mark in self.bars.marks),
            *self._keys.values(),
        ]

    def units(self, ax: Axes, enlarged: Span | None = None) -> None:
        """The view's rows; or a part of them `enlarged`, without the dates and figures around."""
        window, rows, points = enlarged or self.window, self.view.rows, _points(ax)
        _frame(ax, window)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_yticks(range(len(rows)), [short(row.unit) for row in rows], parse_math=False, usetex=False)
        beside = {"transform": ax.get_yaxis_transform(), "size": 8}
        for place, (row, label) in enumerate(zip(rows, ax.get_yticklabels(), strict=True)):
            label.set(size=9.5, weight="bold", color=ALERT if row.bottleneck else INK, va="bottom")
            duty = short(row.duty, 22)
            write(ax, -7 / points, place + 0.04, duty, ha="right", va="top", color=MUTED, **beside)
            if not enlarged:
                share = f"{100 * row.busy:.0f} % busy"
                text, ink = (f"{share}\nbottleneck", ALERT) if row.bottleneck else (share, MUTED)
                write(ax, 1 + 6 / points, place, text, va="center", color=ink, **beside)
        self.bars.draw(ax, self._places, window, points)
        self._outages(ax, window, points)
        self._shade(ax, self.timeline.off_shift, window, -0.5, len(rows) - 0.5)
        self._overdue(ax)
        if not enlarged:
            self._lines(ax, points)
            self._dates(ax)

    def _outages(self, ax: Axes, window: Span, points: float) -> None:
        look = {"size": 7.5, "color": ALERT, "ha": "center", "va": "center", "zorder": 6}
        for unit, place in self._places.items():
            for start, end, reason in self.timeline.outages[unit]:
                first, last = max(start, window[0]), min(end, window[1])
                if first < last:
                    add_bars(ax, [(start, end)], place, OUTAGE, lw=0.7)
                    self._keys[OUTAGE.label] = patch(OUTAGE)
                if 0 < 5 * len(reason) < (last - first) / (window[1] - window[0]) * points - 10:
                    box = {"facecolor": OUTAGE.face, "lw": 0, "pad": 1.5}
                    write(ax, (first + last) / 2, place, reason, bbox=box, **look)

    def _shade(self, ax: Axes, gaps: Sequence[Span], window: Span, low: float, high: float) -> None:
        shown = [gap for gap in gaps if gap[1] > window[0] and gap[0] < window[1]]
        if 0 < len(shown) <= _MOST_GAPS:
            add_bars(ax, shown, (low + high) / 2, OFF_SHIFT._replace(height=high - low), lw=0, zorder=0)
            self._keys[OFF_SHIFT.label] = patch(OFF_SHIFT)

    def _overdue(self, ax: Axes) -> None:
        """A red rule under the work that runs past its date."""
        overdue = self.timeline.overdue
        rows = sorted((row for row in self.view.operations if row in overdue), key=lambda row: row.unit)
        for unit, late in groupby(rows, lambda row: row.unit):
            spans = [(max(row.start, overdue[row]), row.end) for row in late]
            add_bars(ax, spans, self._places[unit] + 0.4, LATE, lw=0.5, zorder=4)
            self._keys[LATE.label] = patch(LATE)

    def _lines(self, ax: Axes, points: float) -> None:
        """Where labels would collide, the later line goes without."""
        taken = -math.inf
        for time, group in groupby(self.view.lines, lambda line: line.time):
            lines = list(group)
            ink = ALERT if any(line.missed for line in lines) else INK
            ax.axvline(time, color=ink, lw=1, ls=_DASHES, zorder=5)
            text = short(", ".join(line.label + " (missed)" * line.missed for line in lines))
            half = 2.6 * len(text) / points * (self.window[1] - self.window[0])
            if time - half > taken:
                taken = time + half
                above = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "bottom"}
                write(ax, time, 1.005, text, size=8, color=ink, **above)

    def _dates(self, ax: Axes) -> None:
        schedule, hours = self.timeline.schedule, self.window[1] - self.window[0]
        start, end = map(schedule.date, self.window)
        if start is None or end is None or end.year > 9000 or end - start < timedelta(minutes=10):
            return
        # Our dates have no zone, which matplotlib reads as UTC. Left alone, it would show them in the user's.
        locator = dates.AutoDateLocator(UTC, minticks=4, maxticks=11, interval_multiples=hours < 96)
        if 24 * 12 < hours < 24 * 160:
            locator = dates.WeekdayLocator(dates.MO, interval=1 + (hours > 24 * 80), tz=UTC)  # type: ignore[assignment]
        ticks = np.array(locator.tick_values(start.replace(tzinfo=UTC), end.replace(tzinfo=UTC)))
        form = (
            "%a %d %b %H:%M"
            if np.diff(ticks).min(initial=7) < 0.9
            else "%a %d %b"
            if hours < 4000
            else "%b %Y"
        )
        top = ax.secondary_xaxis("top")
        top.set_xticks(
            24 * (ticks - dates.date2num(schedule.start_date)),
            [f"{dates.num2date(t, UTC):{form}}" for t in ticks],
        )
        top.spines["top"].set(position=("outward", 13 if self.view.lines else 2), color=RULE)
        top.tick_params(labelsize=8.5, colors=MUTED)

    def orders(self, ax: Axes) -> None:
        """From each order's finish to its date."""
        _frame(ax, self.window)
        places = {row: place for place, row in enumerate(sorted({order.row for order in self.view.orders}))}
        ax.set(ylim=(len(places) - 0.3, -0.7), yticks=[])
        write(ax, -0.009, 0.5, "Orders", transform=ax.transAxes, size=8, color=MUTED, ha="right", va="center")
        gap = 5 / _points(ax) * (self.window[1] - self.window[0])
        for order in self.view.orders:
            y, colour = places[order.row], self.timeline.order_colour(order)
            ink, first = ALERT if order.late else INK, order.finish
            if order.due is not None:
                ax.plot(
                    [order.finish, order.due],
                    [y, y],
                    color=ALERT if order.late else colour,
                    lw=1 + order.late,
                )
                ax.plot(order.due, y, "D", ms=4.5, mfc="white", mec=ink)
                first = min(first, order.due)
                self._keys["due"] = Line2D(
                    [], [], ls="", marker="D", ms=4.5, mfc="white", mec=INK, label="Order due"
                )
            ax.plot(order.finish, y, "o", ms=5.5, color=colour)
            self._keys["done"] = Line2D(
                [], [], ls="", marker="o", ms=5.5, color=MUTED, label="Order finished"
            )
            text = short(order.name, 16) + " late" * order.late
            inside = first - gap * (1 + len(text)) < self.window[0]
            box = {"facecolor": "white", "lw": 0, "pad": 0.5}
            side = {"ha": "left", "bbox": box} if inside else {"ha": "right"}
            last = max(order.finish, order.due or 0.0)
            x = (last if inside and last - first < gap * len(text) else max(first, self.window[0])) + gap * (
                1 if inside else -1
            )
            write(ax, x, y, text, size=7, color=ink, va="center_baseline", **side)

    def level(self, ax: Axes, curve: LevelCurve) -> None:
        _frame(ax, self.window)
        times = np.array([*curve.times, max(self.window[1], curve.times[-1])])
        levels = np.array([*curve.levels, curve.levels[-1]])
        first, last = np.searchsorted(times, self.window)
        times, levels = (values[max(first - 1, 0) : last + 1] for values in (times, levels))
        if len(times) > 1500:  # too many rises and falls to draw: the highest level in each slice of time
            edges = np.linspace(times[0], times[-2], 151)
            peaks = np.maximum(*(np.interp(side, times, levels) for side in (edges[:-1], edges[1:])))
            np.maximum.at(peaks, np.minimum(np.searchsorted(edges, times, "right"), 150) - 1, levels)
            times, levels = np.repeat(edges, 2), np.pad(np.repeat(peaks, 2), 1)
        ax.fill_between(times, levels, color=LEVEL.face, lw=0, zorder=2)
        ax.plot(times, levels, color=LEVEL.edge, lw=min(0.9, max(250 / len(times), 0.3)))
        self._keys[LEVEL.label] = patch(LEVEL)
        if curve.capacity and curve.capacity < curve.top:
            ax.axhline(curve.capacity, color=MUTED, lw=0.8, ls=":")
            self._keys["room"] = Line2D([], [], color=MUTED, lw=0.8, ls=":", label="Capacity")
        self._shade(ax, curve.off_shift, self.window, 0, curve.top)
        ax.set(ylim=(0, curve.top), yticks=[])
        beside = {"transform": ax.transAxes, "size": 8, "color": MUTED, "va": "center"}
        write(ax, -0.009, 0.5, f"{curve.kind}\n{short(curve.name, 22)}", ha="right", **beside)
        room = f"\nof {number(curve.capacity)} {curve.unit}" if curve.capacity else ""
        write(ax, 1.008, 0.5, f"peak {number(curve.peak)} {curve.unit}{room}", **beside)


def _points(ax: Axes) -> float:
    return float(ax.get_position().width * 72 * ax.figure.bbox.width / ax.figure.dpi)


def _frame(ax: Axes, window: Span) -> None:
    ax.set_xlim(*window)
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
