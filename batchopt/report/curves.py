"""Small line charts for the page, laid out here and drawn as SVG by its template."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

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


def split_heading(heading: str) -> tuple[str, str]:
    """A column's label and its unit, from "time [h]"."""
    match = re.fullmatch(r"(.*) \[([^][]*)\]", heading)
    return (match[1], match[2]) if match else (heading, "")


def trajectory_curves(result: "Result") -> Iterator[Curves]:
    """A chart for each unit of measure in each simulated task."""
    for product, tasks in result.paths.items():
        owner = f"{product}, " if len(result.case.products) > 1 else ""
        for task, columns in tasks.items():
            abscissa, *names = columns
            groups: dict[str, dict[str, Sequence[float]]] = {}
            for name in names:
                label, unit = split_heading(name)
                groups.setdefault(unit, {})[label] = columns[name]
            for unit, series in groups.items():
                labels = list(series)
                for first in range(0, len(labels), len(COLOURS)):
                    part = {label: series[label] for label in labels[first : first + len(COLOURS)]}
                    title = f"{owner}{task}" + (f" [{unit}]" if unit else "")
                    yield _curves(title, abscissa, columns[abscissa], part)


def _curves(title: str, x_label: str, x: Sequence[float], series: Mapping[str, Sequence[float]]) -> Curves:
    across, x_ticks = _axis(np.array(x, dtype=float), LEFT, RIGHT)
    up, y_ticks = _axis(np.array(list(series.values()), dtype=float), BOTTOM, TOP)
    lines = []
    for label, colour, heights in zip(series, COLOURS, up, strict=False):
        kept = [i for i in _thinned(heights) if np.isfinite(heights[i] + across[i])]
        lines.append((label, colour, " ".join(f"{across[i]:.1f},{heights[i]:.1f}" for i in kept)))
    return Curves(title, x_label, x_ticks, y_ticks, lines)


def _axis(values: np.ndarray, start: float, end: float) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """Where the values and the ticks fall between two edges."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    low = 0.0 if abs(low) < 1e-9 * abs(high) else low
    if high - low <= 1e-5 * abs(high):  # a constant
        low, high = low - (0.02 * abs(high) or 1), high + (0.02 * abs(high) or 1)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    slope = (end - start) / (ticks[-1] - ticks[0])
    marks = [(round(start + slope * (tick - ticks[0]), 1), figure(tick, 7)) for tick in ticks]
    return start + slope * (values - ticks[0]), marks


def _thinned(values: np.ndarray) -> list[int]:
    """The ends, and the lowest and highest of each run of points, so that no peak is lost."""
    if len(values) <= _MOST_POINTS:
        return list(range(len(values)))
    runs = np.array_split(np.arange(len(values)), _MOST_POINTS // 2)
    extremes = {int(run[pick(values[run])]) for run in runs for pick in (np.argmin, np.argmax)}
    return sorted(extremes | {0, len(values) - 1})
