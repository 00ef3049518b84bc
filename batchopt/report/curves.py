"""Small line charts for the page, laid out here and drawn as SVG by its template."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from batchopt.case.quantities.written import Scale
from batchopt.report.scales import recipe_scales, symbol
from batchopt.report.summary import figure

if TYPE_CHECKING:
    from batchopt.results.result import Result

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#7f7f00")
# The plot's edges in a picture of 360 by 210.
LEFT, RIGHT, TOP, BOTTOM = 56, 346, 8, 172
_MOST_POINTS = 1200


@dataclass(frozen=True)
class Curves:
    """One line chart, laid out in the coordinates of its SVG."""

    title: str
    x_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[tuple[str, str, str]]  # label, colour, points
    guides: list[tuple[str, str, str]]  # likewise, drawn dashed


class GuideLine(NamedTuple):
    """A level to judge a curve by, such as its limit, from `start` to `end`."""

    curve: str
    words: str
    level: float
    start: float
    end: float


def split_heading(heading: str) -> tuple[str, str]:
    """A column's label and its unit, from "time [h]"."""
    match = re.fullmatch(r"(.*) \[([^][]*)\]", heading)
    return (match[1], match[2]) if match else (heading, "")


def trajectory_curves(result: "Result") -> Iterator[Curves]:
    """A chart for each unit of measure in each simulated task, with the limits on its curves."""
    degrees = {own.name: recipe_scales(own)["K"] for own in result.case.products}
    for product, tasks in result.paths.items():
        owner = f"{product}, " if len(result.case.products) > 1 else ""
        for task, columns in tasks.items():
            abscissa, *names = columns
            limits = [
                r for r in result.rows.get("path_limits", ()) if (r["product"], r["task"]) == (product, task)
            ]
            groups: dict[str, list[str]] = {}
            for name in names:
                groups.setdefault(split_heading(name)[1], []).append(name)
            for unit, headings in groups.items():
                scale = degrees[product] if unit == "K" else Scale(unit)
                for first in range(0, len(headings), len(COLOURS)):
                    part = headings[first : first + len(COLOURS)]
                    series = {split_heading(own)[0]: list(map(scale.written, columns[own])) for own in part}
                    guides = [
                        GuideLine(
                            split_heading(r["curve"])[0],
                            r["sense"],
                            scale.written(r["bound"]),
                            r["start"],
                            r["end"],
                        )
                        for r in limits
                        if r["curve"] in part
                    ]
                    title = f"{owner}{task}" + (f" [{symbol(scale)}]" if unit else "")
                    yield _curves(title, abscissa, columns[abscissa], series, guides)


def build_up_curves(result: "Result") -> Iterator[Curves]:
    """For the product and each recycle, the components that change by the batch, and where they settle."""
    streams: dict[tuple[str, str], dict[str, dict[int | None, float]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for row in result.rows.get("build_up", ()):
        streams[row["product"], row["stream"]][row["component"]][row["batch"]] = 100 * row["fraction"]
    for (product, stream), parts in streams.items():
        batches = sorted({batch for own in parts.values() for batch in own if batch})
        # The bulk would flatten the impurities, and changes only because they do.
        bulk = max(parts, key=lambda name: parts[name].get(None, 0.0))
        changes = {
            name: np.ptp(list(own.values())) / (max(own.values()) or 1.0) for name, own in parts.items()
        }
        moving = [
            name
            for name in sorted(parts, key=lambda name: -changes[name])
            if name != bulk and changes[name] > 1e-3
        ]
        if len(batches) > 1 and (names := moving[: len(COLOURS)]):
            series = {name: [parts[name].get(batch, 0.0) for batch in batches] for name in names}
            steady = [
                GuideLine(name, "steady at", parts[name].get(None, 0.0), batches[0], batches[-1])
                for name in names
            ]
            owner = f"{product}: " * (len(result.case.products) > 1)
            title = f"{owner}Build-up in {'the product' if stream == 'product' else stream} [mol %]"
            yield _curves(title, "batch", batches, series, steady, whole=True)


def _curves(
    title: str,
    x_label: str,
    x: Sequence[float],
    series: Mapping[str, Sequence[float]],
    guides: Sequence[GuideLine] = (),
    whole: bool = False,
) -> Curves:
    """With `whole`, the abscissa is a count."""
    values = np.array(list(series.values()), dtype=float)
    across, x_ticks = _axis(np.array(x, dtype=float), LEFT, RIGHT, whole)
    up, y_ticks = _axis(np.append(values, [guide.level for guide in guides]), BOTTOM, TOP)
    colours, lines, dashed = dict(zip(series, COLOURS, strict=False)), [], []
    for label, row in zip(series, values, strict=True):
        points = [(across(x[i]), up(row[i])) for i in _thinned(row) if np.isfinite(row[i] + x[i])]
        lines.append((label, colours[label], _points(points)))
    for guide in guides:
        points = [(across(end), up(guide.level)) for end in (guide.start, guide.end)]
        dashed.append(
            (f"{guide.words} {figure(guide.level, 4 if whole else 5)}", colours[guide.curve], _points(points))
        )
    return Curves(title, x_label, x_ticks, y_ticks, lines, dashed)


def _points(points: Sequence[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _axis(
    values: np.ndarray, start: float, end: float, whole: bool = False
) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    """Where a value and the ticks fall between two edges."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    low = 0.0 if abs(low) < 1e-9 * abs(high) else low
    if high - low <= 1e-5 * abs(high):  # a constant
        low, high = low - (0.02 * abs(high) or 1), high + (0.02 * abs(high) or 1)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))
    slope = (end - start) / (ticks[-1] - ticks[0])
    marks = [(round(start + slope * (tick - ticks[0]), 1), figure(tick, 7)) for tick in ticks]
    return lambda value: start + slope * (value - ticks[0]), marks


def _thinned(values: np.ndarray) -> list[int]:
    """The ends, and the lowest and highest of each run of points, so that no peak is lost."""
    if len(values) <= _MOST_POINTS:
        return list(range(len(values)))
    runs = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    extremes = {int(run[pick(values[run])]) for run in runs for pick in (np.argmin, np.argmax)}
    return sorted(extremes | {0, len(values) - 1})
