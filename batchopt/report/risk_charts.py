"""The tornado chart, and the charts of an uncertainty study."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from batchopt.report.charts import Chart, legend_below, name_ticks, plain_numbers, wrapped
from batchopt.report.curves import COLOURS
from batchopt.report.tables import Row

if TYPE_CHECKING:
    from batchopt.results.result import Result

_MOST_BARS = 14


def _short(label: str, lines: int) -> str:
    """A path without the words that most paths share."""
    label = label.removeprefix("factor on ").removeprefix("products.").removeprefix("components.")
    return wrapped(re.sub(r"\.(tasks|periods|reactions(?=\.\D))\.", ".", label), 34, lines)


def _bars(ax: Axes, rows: Sequence[Row]) -> None:
    name_ticks(ax.yaxis, [_short(row["input"], 2 if len(rows) < 8 else 1) for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="x")
    plain_numbers(ax.xaxis)


def tornado_chart(rows: Sequence[Row], title: str, keys: Sequence[str], stated: float, unit: str) -> Chart:
    """Of the figure that the rows have under `keys`, at their low and their high end."""

    def swing(row: Row) -> float:
        return math.inf if None in (row[keys[0]], row[keys[1]]) else abs(row[keys[1]] - row[keys[0]])

    shown = sorted(rows, key=swing, reverse=True)[:_MOST_BARS]

    def draw(ax: Axes) -> None:
        for y, row in enumerate(shown):
            ends = [(row[key], colour) for key, colour in zip(keys, COLOURS, strict=False)]
            # Both ends may lie on one side, so the shorter bar goes on top.
            for cost, colour in sorted(ends, key=lambda end: -abs((end[0] or stated) - stated)):
                if cost is None:
                    ax.text(
                        0, y, " no design ", color=colour, va="center", fontsize=8, backgroundcolor="white"
                    )
                else:
                    ax.barh(y, cost - stated, 0.7, color=colour)
        ax.axvline(0, color="#1c252d", lw=1)
        ax.use_sticky_edges = False
        ax.set_xlabel("change from the case as stated" + f" [{unit}]" * bool(unit))
        _bars(ax, shown)
        legend_below(ax, [Patch(color=colour) for colour in COLOURS[:2]], ["low value", "high value"])

    more = f", top {len(shown)} of {len(rows)}" if len(rows) > len(shown) else ""
    return Chart(f"{title}{more}", draw)


def uncertainty_charts(
    result: "Result", rows: Sequence[Row], drivers: Sequence[Row], outputs: Mapping[str, float]
) -> list[Chart]:
    """`outputs` are the further columns to show, with their values as stated."""
    assert result.cost is not None and result.campaign_time is not None
    case = result.case
    charts = [
        Chart(f"Cost [{case.currency}]", partial(_histogram, rows, "cost", result.cost.total, None)),
        Chart(
            "Campaign time [h]",
            partial(_histogram, rows, "campaign_time", result.campaign_time, case.horizon),
        ),
    ]
    charts += [
        Chart(label, partial(_histogram, rows, label, stated, None)) for label, stated in outputs.items()
    ]
    keys = {"of cost": "cost_share", "of campaign time": "time_share"}
    keys |= {f"of {wrapped(label, 30, 1)}": f"share of {label}" for label in list(outputs)[:3]}
    shares = Chart("Share of the variance [%]", partial(_drivers, drivers[:_MOST_BARS], keys))
    return charts + [shares] * bool(drivers)


def _histogram(rows: Sequence[Row], key: str, stated: float, horizon: float | None, ax: Axes) -> None:
    groups = [[row[key] for row in rows if row["status"] == status] for status in ("met", "missed")]
    low, high = min(groups[0] + groups[1]), max(groups[0] + groups[1])
    room = 0.01 * (abs(high) or 1) if high - low <= 1e-6 * abs(high) else 0.0
    ax.hist(groups, np.linspace(low - room, high + room, 32).tolist(), stacked=True, color=COLOURS[:2])
    keys = {
        label: Patch(color=colour)
        for label, colour, group in zip(("meets limits", "misses one"), COLOURS, groups, strict=False)
        if group
    }
    lines = {"as stated": ax.axvline(stated, color="#1c252d", linestyle="--", lw=1)}
    if horizon and 2 * low - high <= horizon <= 2 * high - low:
        lines["horizon"] = ax.axvline(horizon, color="#b3261e", lw=1.5)
    ax.set_ylabel("samples")
    ax.locator_params(axis="x", nbins=4)
    plain_numbers(ax.xaxis)
    legend_below(ax, [*keys.values(), *lines.values()], [*keys, *lines], 4)


def _drivers(rows: Sequence[Row], keys: Mapping[str, str], ax: Axes) -> None:
    width, colours = 0.8 / len(keys), (COLOURS[i] for i in (0, 4, 2, 3, 6))
    places = np.arange(len(rows)) - 0.4 + width / 2
    bars = [
        ax.barh(places + i * width, [100 * row[key] for row in rows], 0.95 * width, color=next(colours))
        for i, key in enumerate(keys.values())
    ]
    _bars(ax, rows)
    ax.set_xlim(0, 100)
    legend_below(ax, bars, list(keys), 2)
