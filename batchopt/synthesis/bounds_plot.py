"""The plot of the best structures, each from its lower bound to its best cost."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from batchopt.report.charts import wrapped
from batchopt.report.fonts import fit_fonts
from batchopt.synthesis.canvas import sized
from batchopt.synthesis.flowsheet import Flowsheet

_BOUND, _COST = "#7aa6d1", "#1f3f66"


def plot_bounds(sheets: Sequence[Flowsheet], unlisted: float | None, cost_unit: str, ax: Axes | None) -> Axes:
    """A structure is ruled out when its bar starts to the right of the dashed line."""
    names = [wrapped(f"{rank}. {sheet.structure}", 52, 4) for rank, sheet in enumerate(sheets, 1)]
    names += ["any other"] * (unlisted is not None)
    ax = sized(ax, 10.0, 1.7 + 0.62 * len(names))
    rows, bounds, costs = range(len(sheets)), [s.lower_bound for s in sheets], [s.cost.total for s in sheets]
    ax.hlines(rows, bounds, costs, color=_BOUND, linewidth=7)
    ax.plot(bounds, rows, "|", color=_BOUND, markersize=16, markeredgewidth=2, label="lower bound")
    ax.plot(costs, rows, "o", color=_COST, label="best cost found")
    ax.axvline(costs[0], color=_COST, linestyle="--", linewidth=0.9, label="cost to beat")
    if unlisted is not None:
        ax.plot([unlisted], [len(sheets)], ">", color=_BOUND, markersize=9, label="this or more")
    ax.set_yticks(range(len(names)), names, parse_math=False, fontsize=8.5)
    ax.set_ylim(len(names) - 0.4, -0.6)
    low, high = ax.get_xlim()
    if high - low < (least := 0.01 * costs[0]):  # a closed gap must look closed
        ax.set_xlim((low + high - least) / 2, (low + high + least) / 2)
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.set_xlabel(f"cost ({cost_unit})", parse_math=False)
    ax.set_title("Bounds on the best structures", fontsize=11, weight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8.5)
    fit_fonts(ax)
    return ax
