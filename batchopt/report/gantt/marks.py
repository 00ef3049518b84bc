"""The looks of a Gantt chart's bars, which the figure and the page share."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

INK, MUTED, RULE, ALERT = "#1f2933", "#616e7c", "#d9dee3", "#c62828"
# Work has colour. All else is grey or hatched, so that it never passes for a product.
COLOURS = ("#2f6fb0", "#e08a2e", "#2e9673", "#8a5fb0", "#c4577e", "#4fb0cf", "#8c9a2e", "#8d6346")
WORK_HEIGHT = 0.62


class Mark(NamedTuple):
    """The look of one kind of bar, and its label in the key."""

    label: str
    face: str
    edge: str
    hatch: str | None = None
    height: float = 0.4  # of a row

    @property
    def ink(self) -> str:
        """The colour of text on it."""
        return INK if np.dot(to_rgb(self.face), (0.3, 0.59, 0.11)) > 0.58 else "#ffffff"


ACTIVITY_MARKS = {
    "setup": Mark("Set-up", "#b8c2cc", "#b8c2cc"),
    "transfer": Mark("Transfer", INK, INK),
    "hold": Mark("Hold (waiting in the unit)", "#fff6d6", "#b8860b", "/////"),
    "cleaning": Mark("Cleaning", "#ffffff", "#616e7c", "....."),
    "changeover": Mark("Changeover", "#ffffff", INK, "xxxxx"),
}
OUTAGE = Mark("Outage", "#fdecec", ALERT, "\\\\\\", 0.86)
OFF_SHIFT = Mark("Off shift", "#eef0f3", "#eef0f3", height=1.0)
LATE = Mark("Past its date", ALERT, ALERT, height=0.1)
LEVEL = Mark("Level or use", "#d5dfe8", "#52708c")


def work_marks(labels: list[str]) -> list[Mark]:
    """A colour of its own for each label."""
    colours = list(COLOURS)
    if (count := len(labels)) > len(COLOURS):
        # Steps of the golden ratio keep neighbours in the list far apart in hue.
        places = (np.arange(count) * 0.618034 % 1).argsort().argsort()
        hues = colormaps["turbo"](0.05 + 0.9 * places / (count - 1))[:, :3]
        colours = [
            to_hex(0.72 * hue if n % 2 else 0.15 + 0.8 * hue) for n, hue in zip(places, hues, strict=True)
        ]
    return [Mark(label, own, own, height=WORK_HEIGHT) for label, own in zip(labels, colours, strict=False)]
