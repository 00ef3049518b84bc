"""The charts of a fit: for each measured quantity, the data against the model, and the residuals."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from batchopt.report.charts import Chart, legend_below, wrapped
from batchopt.report.curves import COLOURS, split_heading
from batchopt.report.gantt.marks import INK
from batchopt.report.tables import Row

_MARKERS = "os^"
_MOST_QUANTITIES, _MOST_NAMED = 12, 16
Looks = Mapping[str, dict[str, Any]]


def fit_charts(rows: Sequence[Row], curves: Sequence[Row]) -> list[Chart]:
    """Two charts for each quantity. A run has one colour and marker in all of them."""
    abscissa = next((key for key in rows[0] if key.endswith("]")), "")
    looks = {
        run: {"color": COLOURS[i % len(COLOURS)], "marker": _MARKERS[i // len(COLOURS) % len(_MARKERS)]}
        for i, run in enumerate(dict.fromkeys(row["run"] for row in rows))
    }
    groups: dict[tuple[str, bool], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["quantity"], row.get(abscissa) is not None), []).append(row)
    charts = []
    for (quantity, timed), own in list(groups.items())[:_MOST_QUANTITIES]:
        title, unit = quantity[0].upper() + quantity[1:], split_heading(quantity)[1]
        lines = [curve for curve in curves if curve["quantity"] == quantity]
        first = partial(_course, own, lines, abscissa, looks) if timed else partial(_parity, own, looks)
        second = partial(_residuals, own, abscissa if timed else "model", looks)
        charts += [Chart(title, first), Chart("Measured less model" + f" [{unit}]" * bool(unit), second)]
    return charts


def _points(ax: Axes, rows: Sequence[Row], x: str, y: str, looks: Looks) -> list[str]:
    """Gives the runs that were drawn."""
    runs: dict[str, list[Row]] = {}
    for row in rows:
        runs.setdefault(row["run"], []).append(row)
    size = 5 if len(rows) < 300 else 2
    for run, own in runs.items():
        across, up, errors = ([row[key] for row in own] for key in (x, y, "error"))
        ax.plot(across, up, linestyle="", markersize=size, **looks[run])
        if y == "residual" and errors[0] and size > 2:
            ax.errorbar(across, up, errors, linestyle="", elinewidth=0.7, color=looks[run]["color"])
    ax.set_xlabel(x.capitalize())
    ax.ticklabel_format(useOffset=False)
    ax.grid()
    return list(runs)


def _name_runs(ax: Axes, runs: Sequence[str], looks: Looks) -> None:
    if 1 < len(runs) <= _MOST_NAMED:
        labels = [wrapped(f"run {run}" if run[:1].isdigit() else run, 24, 1) for run in runs]
        handles = [Line2D([], [], linestyle="", markersize=5, **looks[run]) for run in runs]
        legend_below(ax, handles, labels, max(2, min(6, 56 // (max(map(len, labels)) + 4))))


def _course(rows: Sequence[Row], curves: Sequence[Row], abscissa: str, looks: Looks, ax: Axes) -> None:
    for curve in curves:
        ax.plot(curve["at"], curve["model"], color=looks[curve["run"]]["color"], lw=1.2)
    _name_runs(ax, _points(ax, rows, abscissa, "measured", looks), looks)


def _parity(rows: Sequence[Row], looks: Looks, ax: Axes) -> None:
    ends = [pick(row[key] for row in rows for key in ("model", "measured")) for pick in (min, max)]
    ax.plot(ends, ends, color=INK, lw=1)
    _name_runs(ax, _points(ax, rows, "model", "measured", looks), looks)
    ax.set_ylabel("Measured")


def _residuals(rows: Sequence[Row], across: str, looks: Looks, ax: Axes) -> None:
    ax.axhline(0, color=INK, lw=1)
    _points(ax, rows, across, "residual", looks)
    reach = max(map(abs, ax.get_ylim()))
    ax.set_ylim(-reach, reach)
