"""The bars of a Gantt chart: their colours and marks, and drawing them on one time axis."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.patches import Patch

from batchopt.plant.operations import Operation, Schedule

INK, MUTED, RULE, ALERT = "#1f2933", "#616e7c", "#d9dee3", "#c62828"
# Work has colour. All else is grey or hatched, so that it never passes for a product.
_COLOURS = ("#2f6fb0", "#e08a2e", "#2e9673", "#8a5fb0", "#c4577e", "#4fb0cf", "#8c9a2e", "#8d6346")
# Beyond so many bars of a kind, many share a pixel, and are drawn together.
_DISTINCT = 3000
_LABEL_SIZE = 7.5


class Mark(NamedTuple):
    """The look of one kind of bar, and its label in the key."""

    label: str
    face: str
    edge: str
    hatch: str | None = None
    height: float = 0.4  # of a row

    @property
    def patch(self) -> Patch:
        return Patch(label=self.label, facecolor=self.face, edgecolor=self.edge, hatch=self.hatch, lw=0.6)


MARKS = {
    "setup": Mark("Set-up", "#b8c2cc", "#b8c2cc"),
    "transfer": Mark("Transfer", INK, INK),
    "hold": Mark("Hold (waiting in the unit)", "#fff6d6", "#b8860b", "/////"),
    "cleaning": Mark("Cleaning", "#ffffff", "#616e7c", "....."),
    "changeover": Mark("Changeover", "#ffffff", INK, "xxxxx"),
}
OUTAGE = Mark("Outage", "#fdecec", ALERT, "\\\\\\", 0.86)


class Bars:
    """Operations by unit and mark. Work is coloured by product or, if there are few batches, by batch."""

    def __init__(self, schedule: Schedule) -> None:
        products = list(schedule.campaigns)
        counts = {sum(stage) for stage in schedule.batches_run(products[0])}
        # A batch can be followed down the chart only if no storage splits or pools it.
        by_batch = len(products) == len(counts) == 1 and 1 < max(counts) <= len(_COLOURS)
        names = [f"Batch {number + 1}" for number in range(max(counts))] if by_batch else products
        self.work = [Mark(n, c, c, height=0.62) for n, c in zip(names, _palette(len(names)), strict=True)]
        self.single = len(products) == 1
        self.lone = {name for name in products if all(sum(s) == 1 for s in schedule.batches_run(name))}
        mark_of = dict(zip(names, self.work, strict=True))
        self.series: dict[tuple[str, Mark], list[Operation]] = defaultdict(list)
        for row in schedule.operations:
            mark = MARKS.get(row.activity) or (self.work[row.batch - 1] if by_batch else mark_of[row.product])
            self.series[row.unit, mark].append(row)

    @property
    def marks(self) -> list[Mark]:
        used = {mark for _, mark in self.series}
        return self.work + [mark for mark in MARKS.values() if mark in used]

    def draw(self, ax: Axes, rows: Mapping[str, int], until: float, points: float) -> None:
        """Draw what starts before `until`, on an axis that is so many points wide."""
        scale = points / until
        for (unit, mark), operations in self.series.items():
            shown = [row for row in operations if row.start <= until]
            spans = np.array([(row.start, row.end) for row in shown]).reshape(-1, 2)
            if len(spans) > _DISTINCT:
                spans = _pooled(spans, until)
            widths = (spans[:, 1] - spans[:, 0]) * scale
            thin = widths < 2.0
            if mark in self.work:
                # A white seam parts batches that touch.
                add_bars(ax, spans[widths >= 5], rows[unit], mark, edgecolor="white", lw=0.6)
                add_bars(ax, spans[~thin & (widths < 5)], rows[unit], mark, edgecolor="white", lw=0.25)
                self._label(
                    ax, [shown[i] for i in np.flatnonzero(widths > 7)], rows[unit], mark, scale, until
                )
            else:
                add_bars(ax, spans[~thin], rows[unit], mark, lw=0.4)
            # An outline keeps the briefest step in sight, but never adds ink to more than a part of the row.
            outline = min(0.7, 0.12 * points / max(thin.sum(), 1))
            face = mark.face if widths[thin].sum() > 0.1 * points and not mark.hatch else mark.edge
            add_bars(ax, spans[thin], rows[unit], mark, facecolor=face, hatch=None, lw=outline, zorder=3)

    def _label(
        self, ax: Axes, operations: Iterable[Operation], row: int, mark: Mark, scale: float, until: float
    ) -> None:
        ink = INK if np.dot(to_rgb(mark.face), (0.3, 0.59, 0.11)) > 0.58 else "white"
        for operation in operations:
            start, end, name = operation.start, min(operation.end, until), operation.product
            texts = [f"{name} {operation.batch}", str(operation.batch)]
            texts = texts[1:] if self.single else [name] if name in self.lone else texts
            # Every number needs the room of two digits, so that labels do not stop at batch 9.
            fitting = [t for t in texts if 0.66 * _LABEL_SIZE * max(len(t), 2) + 2 < (end - start) * scale]
            if fitting:
                place = {"ha": "center", "va": "center_baseline", "clip_on": True, "zorder": 4}
                write(ax, (start + end) / 2, row, fitting[0], size=_LABEL_SIZE, color=ink, **place)


def add_bars(ax: Axes, spans: np.ndarray, row: float, mark: Mark, **style: Any) -> None:
    """A bar for each start and end. The collection takes the mark's label."""
    if len(spans):
        corners = np.empty((len(spans), 4, 2))
        corners[:, :, 0] = spans[:, [0, 0, 1, 1]]
        corners[:, :, 1] = row + mark.height / 2 * np.array([-1, 1, 1, -1])
        style = {"facecolor": mark.face, "edgecolor": mark.edge, "hatch": mark.hatch, "zorder": 2} | style
        ax.add_collection(PolyCollection(list(corners), label=mark.label, snap=False, **style), autolim=False)


def write(ax: Axes, x: float, y: float, text: str, **style: Any) -> None:
    """Names are the user's, so a dollar sign in one is no formula."""
    ax.text(x, y, text, parse_math=False, usetex=False, **style)


def _pooled(spans: np.ndarray, until: float) -> np.ndarray:
    """One bar in each thin slice of time, as long as all the bars in it."""
    edges = np.linspace(0, until, _DISTINCT + 1)
    done = np.cumsum(spans[:, 1] - spans[:, 0])
    totals = np.column_stack([np.append(0, done[:-1]), done])
    lengths = np.diff(np.interp(edges, spans.ravel(), totals.ravel()))
    return np.column_stack([edges[:-1], edges[:-1] + lengths])[lengths > 0]


def _palette(count: int) -> list[str]:
    if count <= len(_COLOURS):
        return list(_COLOURS[:count])
    # Steps of the golden ratio keep neighbours in the list far apart in hue.
    places = (np.arange(count) * 0.618034 % 1).argsort().argsort()
    hues = colormaps["turbo"](0.05 + 0.9 * places / (count - 1))[:, :3]
    return [
        to_hex(0.72 * hue if place % 2 else 0.15 + 0.8 * hue) for place, hue in zip(places, hues, strict=True)
    ]
