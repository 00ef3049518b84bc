"""Figures for the drawings: pyplot's for a caller, and a private one for a file."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batchopt.report.charts import for_a_file
from batchopt.report.fonts import fit_fonts_or_say

_PRIVATE = "batchopt-synthesis"
_MOST_PIXELS = 25e6


def sized(ax: Axes | None, width: float, height: float) -> Axes:
    """Axes to draw on. The figure gets this size in inches, unless it is the caller's own."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained").add_subplot()
    if isinstance(ax.figure, Figure) and ax.figure.get_label() == _PRIVATE:
        ax.figure.set_size_inches(width, height)
    return ax


def save_picture(draw: Callable[[Axes], object], path: Path) -> None:
    with for_a_file():
        figure = Figure(layout="constrained")
        figure.set_label(_PRIVATE)
        draw(figure.add_subplot())
        fit_fonts_or_say(figure)
        width, height = figure.get_size_inches()
        figure.savefig(path, dpi=min(120.0, (_MOST_PIXELS / (width * height)) ** 0.5))
