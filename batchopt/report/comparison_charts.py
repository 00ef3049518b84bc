"""The charts of designs side by side: their cost lines, and where the money moves."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from batchopt.plant.cost import LINES, Cost
from batchopt.report.charts import Chart, legend_below, name_ticks, plain_numbers, wrapped
from batchopt.report.curves import COLOURS
from batchopt.report.summary import money

_MOST_MOVES = 10
_SAVES, _COSTS, _NET = "#009e73", "#d55e00", "#1c252d"


def comparison_charts(
    costs: Mapping[str, Cost], moves: Mapping[str, Mapping[str, float]], currency: str
) -> list[Chart]:
    """`moves` has, for each pair of designs, the change in each item of spending."""
    charts = [Chart(f"Cost [{currency}]", partial(_cost_lines, costs))] if costs else []
    return charts + [Chart(f"{pair} [{currency}]", partial(_moves, own)) for pair, own in moves.items()]


def _cost_lines(costs: Mapping[str, Cost], ax: Axes) -> None:
    """A credit stacks to the left of zero."""
    left, right, bars = np.zeros(len(costs)), np.zeros(len(costs)), {}
    for line, colour in zip(LINES, COLOURS, strict=False):
        if (values := np.array([cost[line] for cost in costs.values()])).any():
            bars[line] = ax.barh(
                range(len(costs)), values, 0.6, np.where(values < 0, left, right), color=colour
            )
            left, right = left + np.minimum(values, 0), right + np.maximum(values, 0)
    for place, cost in enumerate(costs.values()):
        ax.text(right[place], place, f" {money(cost.total, cost.total)}", va="center", fontsize=9)
    ax.set_xlim(left.min(), 1.2 * right.max() or 1)
    _finish(ax, ["\n".join(wrapped(part, 20) for part in name.split("\n")) for name in costs])
    legend_below(ax, list(bars.values()), list(bars), 3)


def _moves(moves: Mapping[str, float], ax: Axes) -> None:
    ranked = sorted(moves.items(), key=lambda move: -abs(move[1]))
    shown = sorted(ranked[:_MOST_MOVES], key=lambda move: move[1])
    shown += [("all else", sum(value for _, value in ranked[_MOST_MOVES:]))] * (len(ranked) > _MOST_MOVES)
    names, values = zip(*shown, ("in all", sum(moves.values())), strict=True)
    colours = [*(_SAVES if value < 0 else _COSTS for value in values[:-1]), _NET]
    largest = max(map(abs, values))
    texts = [f"{'+' * (value > 0)}{money(value, 10 * largest)}" for value in values]
    ax.bar_label(ax.barh(range(len(values)), values, 0.7, color=colours), texts, padding=3, fontsize=8.5)
    ax.axvline(0, color=_NET, lw=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.28)
    _finish(ax, [wrapped(name, 34, 1) for name in names])


def _finish(ax: Axes, names: list[str]) -> None:
    name_ticks(ax.yaxis, names)
    ax.invert_yaxis()
    ax.locator_params(axis="x", nbins=4)
    plain_numbers(ax.xaxis)
    ax.grid(axis="x")
