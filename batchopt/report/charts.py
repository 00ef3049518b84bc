"""Drawing a study's charts: together on one figure, or one by one for a page that reflows."""

import io
import textwrap
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import image, rc_context, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from batchopt.numerics.quiet import ignoring
from batchopt.report.fonts import any_weight, fit_fonts, fit_fonts_or_say
from batchopt.report.summary import figure

_WIDTH, _HEIGHT, _DPI = 6.0, 3.9, 130
_DRAWING = threading.RLock()  # matplotlib has one set of settings for all threads
_ON_FONTS_AND_LAYOUT = "Glyph .* missing|Matplotlib currently does not|constrained_layout"
# A name between dollar signs is text, not mathematics.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
    "font.size": 10.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e3e8ec",
    "legend.frameon": False,
    "legend.fontsize": 9,
}


class Chart(NamedTuple):
    """A title, and the function that draws under it."""

    title: str
    draw: Callable[[Axes], object]


def on_figure(charts: Sequence[Chart]) -> Figure:
    from matplotlib import pyplot

    if not charts:
        raise ValueError("there is nothing to draw: the study found no design")
    columns = min(len(charts), 2)
    rows = -(-len(charts) // columns)
    with styled(_STYLE):
        whole = pyplot.figure(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
        for place, chart in enumerate(charts, 1):
            _draw(chart, whole.add_subplot(rows, columns, place))
    fit_fonts(whole)
    return whole


def save_charts(charts: Sequence[Chart], path: Path) -> list[tuple[str, bytes]]:
    """Write the charts, if any, two abreast as one PNG. Returns the title and the PNG of each."""
    panels = [_pixels(chart) for chart in charts]
    if len(panels) > 1:
        padded = panels + [np.full_like(panels[0], 255)] * (len(panels) % 2)
        path.write_bytes(_png(np.vstack([np.hstack(padded[i : i + 2]) for i in range(0, len(padded), 2)])))
    elif panels:
        path.write_bytes(_png(panels[0]))
    return [(chart.title, _png(panel)) for chart, panel in zip(charts, panels, strict=True)]


def _draw(chart: Chart, ax: Axes) -> None:
    ax.set_title(wrapped(chart.title, 48))
    chart.draw(ax)


@contextmanager
def styled(settings: Any) -> Iterator[None]:
    """Draw with these of matplotlib's settings."""
    with _DRAWING, rc_context(settings):
        yield


@contextmanager
def for_a_file() -> Iterator[None]:
    """Draw in matplotlib's own style, whatever the user's, and without its warnings on fonts and layout."""
    with _DRAWING, style.context("default"), ignoring(_ON_FONTS_AND_LAYOUT), any_weight():
        yield


def _pixels(chart: Chart) -> np.ndarray:
    with for_a_file(), styled(_STYLE):
        canvas = FigureCanvasAgg(Figure((_WIDTH, _HEIGHT), _DPI, layout="constrained"))
        _draw(chart, canvas.figure.add_subplot())
        fit_fonts_or_say(canvas.figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())


def _png(pixels: np.ndarray) -> bytes:
    file = io.BytesIO()
    image.imsave(file, pixels, format="png", pil_kwargs={"compress_level": 4})
    return file.getvalue()


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Text on a few lines. What does not fit goes from the middle, since paths differ at their ends."""
    if len(text) > width * lines - 6:
        half = (width * lines - 6) // 2
        text = f"{text[:half]}…{text[1 - half :]}"
    return "\n".join(textwrap.wrap(text, width, break_on_hyphens=False))


def plain_numbers(axis: Any) -> None:
    """Ticks with thousands marked, and no offset or exponent."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: figure(value + 0.0, 7)))


def name_ticks(axis: Any, names: Sequence[str], places: Sequence[float] | None = None) -> None:
    axis.set_ticks(range(len(names)) if places is None else places, names, parse_math=False, fontsize=9)


def legend_below(ax: Axes, handles: Sequence[Any], labels: Sequence[str], columns: int = 3) -> None:
    """Labels are passed by hand, because matplotlib would drop one that starts with an underscore."""
    ax.legend(
        handles, labels, loc="upper center", bbox_to_anchor=(0.45, -0.2), ncols=columns, borderaxespad=0
    )
