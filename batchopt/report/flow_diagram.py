"""A recipe's flow diagram for the page, laid out here and drawn as SVG by its template.

Each task has a row of its own, and each branch a column. No stream crosses a box: each turns only in the
gaps between rows, and run down a free column or a lane beside the boxes.
"""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from batchopt.case.product import Product
from batchopt.case.recipe_graph import HEEL, Connection, RecipeGraph
from batchopt.report.flow_text import stream_name
from batchopt.report.summary import figure, unit_names

if TYPE_CHECKING:
    from batchopt.results.result import Result

# In pixels: a box, the pitch of columns and of lanes, the room for words at a side, and a line of text.
WIDTH, HEIGHT, _PITCH, _LANE, _SIDE, _LINE = 132, 40, 160, 12, 135, 12
_LETTERS, _MOST_LINES = 18, 4


class FlowText(NamedTuple):
    """Words at a place in the diagram."""

    x: float
    y: float
    text: str
    anchor: str = "start"


@dataclass
class FlowDiagram:
    """Boxes are a corner, a task and its units. Arrows are an SVG path and its class."""

    title: str
    width: float = 0.0
    height: float = 0.0
    boxes: list[tuple[float, float, str, str]] = field(default_factory=list)
    arrows: list[tuple[str, str]] = field(default_factory=list)
    texts: list[FlowText] = field(default_factory=list)
    box: tuple[int, int] = (WIDTH, HEIGHT)


def flow_diagrams(result: "Result") -> Iterator[FlowDiagram]:
    for product in result.case.products if result.design else ():
        yield _FlowLayout(result, product).diagram


class _FlowLayout:
    """The placing of one product's tasks and streams."""

    def __init__(self, result: "Result", product: Product) -> None:
        assert result.design is not None
        self._result, self._product, graph = result, product, product.graph
        self._rows = {name: row for row, name in enumerate(graph.tasks)}
        self._columns = _columns(graph)
        streams = [*graph.links, *graph.recycles]
        self._lanes = [one for one in streams if not self._has_clear_column(one)]
        self._lanes.sort(key=lambda one: abs(self._rows[one.source] - self._rows[one.target]))
        self._leaving = {
            name: self._ordered([one for one in streams if one.source == name]) for name in graph.tasks
        }
        self._entering = {
            name: self._ordered([one for one in streams if one.target == name]) for name in graph.tasks
        }
        feeds, exits = (
            {name: _lines(words(name)) for name in graph.tasks} for words in (self._feeds, self._exits)
        )
        self._left = _SIDE if any(feeds.values()) else 2
        self._right = self._left + max(self._columns.values()) * _PITCH + WIDTH
        self._tops, y = {}, 0.0
        for name in graph.tasks:
            y += 10 + _LINE * sum(map(self._needs_track, self._entering[name]))
            self._tops[name] = y
            y += HEIGHT + 14 + _LINE * sum(one in self._lanes for one in self._leaving[name])
        edge = self._right + _LANE * (len(self._lanes) + 2)
        self.diagram = FlowDiagram(product.name, edge + _SIDE - 15, y)
        stages = result.design.products[product.name].stages
        for name, top in self._tops.items():
            units = next(unit_names(stage) for stage in stages if name in stage.tasks)
            x, middle = self._x(name), top + HEIGHT / 2
            self.diagram.boxes.append((x, top, _cut(name, 16), _cut(units, 21)))
            self._beside(feeds[name], self._left - 26, middle, "end", f"M{self._left - 22},{middle}H{x}")
            self._beside(exits[name], edge + 4, middle, "start", f"M{x + WIDTH},{middle}H{edge}")
        for one in streams:
            self._route(one)

    def _x(self, task: str) -> float:
        return self._left + self._columns[task] * _PITCH

    def _has_clear_column(self, one: Connection) -> bool:
        """Whether it can run straight down from its source to the gap above its target."""
        between = self._product.graph.tasks[self._rows[one.source] + 1 : self._rows[one.target]]
        return one.fate == "task" and all(
            self._columns[name] != self._columns[one.source] for name in between
        )

    def _needs_track(self, one: Connection) -> bool:
        turns = one in self._lanes or self._columns[one.source] != self._columns[one.target]
        return turns or not one.main or bool(self._label(one))

    def _ordered(self, streams: list[Connection]) -> list[Connection]:
        """From left to right at a box: the straight ones, then those from other columns, then the lanes."""
        return sorted(
            streams, key=lambda one: (one in self._lanes, self._needs_track(one), self._columns[one.source])
        )

    def _route(self, one: Connection) -> None:
        leaving, entering = self._leaving[one.source], self._entering[one.target]
        x0, x1 = (
            self._x(name) + WIDTH / 2 + min(18, WIDTH / 2 / len(own)) * own.index(one)
            for name, own in ((one.source, leaving), (one.target, entering))
        )
        y0, y1 = self._tops[one.source] + HEIGHT, self._tops[one.target]
        # The further right a port is, the nearer its box it turns, so that streams at one box do not cross.
        above = y1 - _LINE * (len(entering) - entering.index(one))
        path = f"M{x0},{y0}V{above}H{x1}V{y1}"
        place = FlowText(max(x0, x1) + 5, above - 2 if x0 != x1 else above, self._label(one))
        if one in self._lanes:
            lane = self._right + _LANE * (self._lanes.index(one) + 1)
            below = y0 + _LINE * (len(leaving) - leaving.index(one))
            path = f"M{x0},{y0}V{below}H{lane}V{above}H{x1}V{y1}"
            place = FlowText(x0 + 5, below - 2, self._label(one))
        self.diagram.arrows.append((path, one.fate))
        self.diagram.texts += [place] if place.text else []

    def _label(self, one: Connection) -> str:
        setting = f"{one.source}.{one.share}"
        rows = self._result.rows["settings"]
        shares = [r["value"] for r in rows if (r["product"], r["setting"]) == (self._product.name, setting)]
        words = [*[stream_name(one)] * (not one.main), *(f"{figure(100 * share, 3)} %" for share in shares)]
        return _cut(", ".join(words + ["dosed"] * bool(one.dose)), 24)

    def _beside(self, lines: Sequence[str], x: float, middle: float, anchor: str, path: str) -> None:
        top = middle + 4 - _LINE * (len(lines) - 1) / 2
        self.diagram.texts += [FlowText(x, top + _LINE * n, line, anchor) for n, line in enumerate(lines)]
        self.diagram.arrows += [(path, "side")] if lines else []

    def _moved(self, task: str, stream: str) -> list[str]:
        rows = self._result.rows["balances"]
        own = [row for row in rows if (row["product"], row["task"]) == (self._product.name, task)]
        dust = 1e-9 * sum(row["inlet"] + row["added"] for row in own)
        return [row["component"] for row in own if row[stream] > dust]

    def _feeds(self, task: str) -> list[str]:
        return [
            *self._moved(task, "added"),
            *(f"stock\xa0{name}" for name in self._product.task_named[task].takes),
        ]

    def _exits(self, task: str) -> list[str]:
        fates = defaultdict(list)
        for one in self._product.graph.connections:
            if one.source == task and one.outlet != HEEL:
                fates[one.fate].append(stream_name(one))
        words = [f"stock\xa0{name}" for name in self._product.task_named[task].gives]
        words += [self._product.name] * bool(fates["product"] and not words)
        words += [f"{name} sold" for name in fates["sale"]]
        words += ["waste"] * bool(self._moved(task, "wasted"))
        sent = (one for one in self._product.graph.links if one.source == task and not one.main)
        followed = fates["recycle"] or fates["sale"] or any(sent) or self._product.task_named[task].heel
        return words + ["recovered or vented"] * (not followed and bool(self._moved(task, "removed")))


def _columns(graph: RecipeGraph) -> dict[str, int]:
    """The product's chain stands first, and each other chain in the first column that is free beside it."""
    rows = {name: row for row, name in enumerate(graph.tasks)}
    chains: list[list[str]] = []
    for name in (graph.final, *reversed(graph.tasks)):
        if not any(name in chain for chain in chains):
            chains.append(chain := [name])
            while feeders := [one.source for one in graph.inlets[chain[-1]] if one.main and not one.dose]:
                chain.append(feeders[-1])
    taken: list[set[int]] = []
    columns: dict[str, int] = {}
    for chain in chains:
        last = graph.onward[chain[0]].target if chain[0] in graph.onward else chain[0]
        span = set(range(rows[chain[-1]], rows[last] + 1))
        free = next((n for n, used in enumerate(taken) if n and not used & span), len(taken))
        taken[free : free + 1] = [span.union(*taken[free : free + 1])]
        columns |= dict.fromkeys(chain, free)
    return columns


def _lines(words: Sequence[str]) -> list[str]:
    return textwrap.wrap(", ".join(words), _LETTERS, max_lines=_MOST_LINES, placeholder=" …")


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 5]}…{text[-4:]}"
