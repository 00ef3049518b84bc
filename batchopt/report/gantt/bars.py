"""Drawing a Gantt chart's bars with matplotlib."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from batchopt.plant.operations import Operation
from batchopt.report.gantt.marks import ACTIVITY_MARKS, Mark
from batchopt.report.gantt.timeline import Span
from batchopt.report.gantt.view import View

# Beyond so many bars of a kind, many share a pixel, and are drawn together.
_DISTINCT = 3000
_LABEL_SIZE = 7.5


class Bars:
    """The operations of a view, by unit and mark."""

    def __init__(self, view: View) -> None:
        self._timeline = view.timeline
        self._series: dict[tuple[str, Mark], list[Operation]] = defaultdict(list)
        for row in view.operations:
            if view.meets(row.start, row.end):
                self._series[row.unit, view.timeline.mark(row)].append(row)

    @property
    def marks(self) -> list[Mark]:
        used = {mark for _, mark in self._series}
        return [mark for mark in (*self._timeline.work, *ACTIVITY_MARKS.values()) if mark in used]

    def draw(self, ax: Axes, rows: Mapping[str, int], window: Span, points: float) -> None:
        """Draw on an axis that is so many points wide."""
        scale = points / (window[1] - window[0])
        for (unit, mark), operations in self._series.items():
            shown = [row for row in operations if row.start <= window[1]]
            spans = np.array([(row.start, row.end) for row in shown]).reshape(-1, 2)
            if len(spans) > _DISTINCT:
                spans = _pooled(spans, window)
            widths = (spans[:, 1] - spans[:, 0]) * scale
            thin = widths < 2.0
            if mark in self._timeline.work:
                # A white seam parts batches that touch.
                add_bars(ax, spans[widths >= 5], rows[unit], mark, edgecolor="white", lw=0.6)
                add_bars(ax, spans[~thin & (widths < 5)], rows[unit], mark, edgecolor="white", lw=0.25)
                wide = [row for row in shown if (row.end - row.start) * scale > 7]
                self._label(ax, wide, rows[unit], mark, scale, window)
            else:
                add_bars(ax, spans[~thin], rows[unit], mark, lw=0.4)
            # An outline keeps the briefest step in sight, but never adds ink to more than a part of the row.
            outline = min(0.7, 0.12 * points / max(thin.sum(), 1))
            face = mark.face if widths[thin].sum() > 0.1 * points and not mark.hatch else mark.edge
            add_bars(ax, spans[thin], rows[unit], mark, facecolor=face, hatch=None, lw=outline, zorder=3)

    def _label(
        self, ax: Axes, operations: Iterable[Operation], row: int, mark: Mark, scale: float, window: Span
    ) -> None:
        for operation in operations:
            start, end = max(operation.start, window[0]), min(operation.end, window[1])
            texts = (
                text.replace("{}", str(operation.batch)) for text in self._timeline.labels(operation.product)
            )
            # Every number needs the room of two digits, so that labels do not stop at batch 9.
            fitting = [t for t in texts if 0.66 * _LABEL_SIZE * max(len(t), 2) + 2 < (end - start) * scale]
            if fitting:
                place = {"ha": "center", "va": "center_baseline", "clip_on": True, "zorder": 4}
                write(ax, (start + end) / 2, row, fitting[0], size=_LABEL_SIZE, color=mark.ink, **place)


def patch(mark: Mark) -> Patch:
    return Patch(label=mark.label, facecolor=mark.face, edgecolor=mark.edge, hatch=mark.hatch, lw=0.6)


def add_bars(ax: Axes, spans: Any, row: float, mark: Mark, **style: Any) -> None:
    """A bar for each start and end. The collection takes the mark's label."""
    if len(spans):
        corners = np.empty((len(spans), 4, 2))
        corners[:, :, 0] = np.asarray(spans)[:, [0, 0, 1, 1]]
        corners[:, :, 1] = row + mark.height / 2 * np.array([-1, 1, 1, -1])
        style = {"facecolor": mark.face, "edgecolor": mark.edge, "hatch": mark.hatch, "zorder": 2} | style
        ax.add_collection(PolyCollection(list(corners), label=mark.label, snap=False, **style), autolim=False)


def write(ax: Axes, x: float, y: float, text: str, **style: Any) -> None:
    """Names are the user's, so a dollar sign in one is no formula."""
    ax.text(x, y, text, parse_math=False, usetex=False, **style)


def _pooled(spans: np.ndarray, window: Span) -> np.ndarray:
    """One bar in each thin slice of time, as long as all the bars in it."""
    edges = np.linspace(*window, _DISTINCT + 1)
    done = np.cumsum(spans[:, 1] - spans[:, 0])
    totals = np.column_stack([np.append(0, done[:-1]), done])
    lengths = np.diff(np.interp(edges, spans.ravel(), totals.ravel()))
    return np.column_stack([edges[:-1], edges[:-1] + lengths])[lengths > 0]
