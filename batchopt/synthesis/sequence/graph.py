"""Dynamic programming over streams, done lazily: only what may be among the cheapest is worked out.

A node is a stream, which may be a box of streams, at some depth. An arc treats it with one unit over a box
of settings, and leads to a node for each outlet. Equal streams share a node. Each node keeps lower bounds
on its cheapest few structures; any structure that is not among them costs at least as much as the last.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Interval, Number, lower, upper
from batchopt.synthesis.effort import BoxCounter
from batchopt.synthesis.sequence.protocol import Stream
from batchopt.synthesis.sequence.space import Choice, Space, key_of

# FINISHED, OPEN (not yet looked into), or a Choice followed by the structure on each outlet.
Structure: TypeAlias = Any
FINISHED, OPEN = (), None
Box = Mapping[str, Number]


class Entry(NamedTuple):
    """One structure that finishes a stream, with a lower bound on its cost."""

    bound: float
    structure: Structure
    arc: "Arc | None" = None
    parts: tuple["Entry", ...] = ()


class StreamNode:
    """A box of streams, with the arcs that leave it and the best structures that finish it."""

    __slots__ = ("arcs", "depth", "doubtful", "entries", "finished", "parents", "stream", "wider")

    def __init__(
        self, stream: Stream | None, depth: int, finished: float, wider: "StreamNode | None"
    ) -> None:
        self.stream, self.depth = stream, depth  # no stream: it goes to no further unit
        self.finished = [Entry(finished, FINISHED)] if finished < math.inf else []
        self.wider = wider  # a node that encloses this one, and so has bounds that hold here too
        self.arcs: list[Arc] | None = None if stream else []
        self.parents: list[Arc] = []
        self.doubtful = False  # only part of the stream is a product
        self.entries = self.finished


class Arc:
    """One unit over a box of its settings, from a stream to the nodes of its outlets."""

    __slots__ = ("box", "children", "choice", "cost", "designed", "entries", "mapped", "spread", "stale")

    def __init__(self, choice: Choice, box: Box, wider: "Arc | None" = None) -> None:
        """Until it is designed, an arc borrows from the `wider` one that it is a part of."""
        self.choice, self.box = choice, box
        self.designed = self.stale = self.mapped = False
        self.cost: float = wider.cost if wider else 0.0
        self.spread = math.inf  # of its own cost over the box
        self.children: tuple[StreamNode, ...] = wider.children if wider else ()
        self.entries: list[Entry] = [e._replace(arc=self) for e in wider.entries] if wider else []


class StreamGraph:
    """The streams that can be reached from the feed, and the units between them.

    `cells` divides the range of a setting. With single values for cells, the bounds are exact costs.
    """

    def __init__(
        self,
        space: Space,
        effort: BoxCounter,
        cells: Callable[[float, float], list[Number]],
        keep: int,
        exact: bool,
    ) -> None:
        self.space, self.effort, self.keep, self.exact = space, effort, keep, exact
        self._boxes = {
            name: [
                dict(zip(model.ranges, values, strict=True))
                for values in product(*(cells(*r) if r[0] < r[1] else [r[0]] for r in model.ranges.values()))
            ]
            for name, model in space.models.items()
        }
        self._nodes: dict[Any, StreamNode] = {}
        self.solved: set[Any] = set()
        self.reused = 0
        self.root = self._node(space.feed, 0, None, mapping=False)[0]

    def _node(
        self, stream: Stream, depth: int, wider: StreamNode | None, mapping: bool
    ) -> tuple[StreamNode, bool]:
        """The node of a stream, and whether its traces were widened. Products are judged before that."""
        if wider and wider.stream:
            stream = _within(stream, wider.stream)
        way_out, finished, surely = self.space.finish(stream)
        if surely or depth == self.space.problem.depth:
            leaf = StreamNode(None, depth, finished, None)
            leaf.doubtful = bool(way_out) and not surely
            return leaf, False
        mapped = self.space.with_traces(stream) if mapping else stream
        key = key_of(mapped), depth, finished
        if node := self._nodes.get(key):
            self.reused += 1
        else:
            wider = wider if wider and wider.stream else None
            while wider and wider.arcs is None:
                wider = wider.wider
            node = self._nodes[key] = StreamNode(mapped, depth, finished, wider)
            node.doubtful = bool(way_out)
            onward = [e.bound for e in wider.entries if e.structure != FINISHED] if wider else [0.0]
            node.entries = sorted([*node.finished, *(Entry(b, OPEN) for b in onward[:1])], key=_bound)
        return node, mapped is not stream

    def settle(self, node: StreamNode, entry: Entry) -> bool:
        """Take one step towards making an entry complete and current. True if it was so already."""
        arc = entry.arc
        if entry.structure is OPEN:
            self._expand(node)
        elif arc is None:
            return True
        elif not arc.designed:
            self._design(node, arc, mapping=False)
        elif not arc.stale and all(map(self.settle, arc.children, entry.parts)):
            return True
        self.update(node)
        return False

    def _expand(self, node: StreamNode) -> None:
        assert node.stream
        if node.wider:
            arcs = [Arc(arc.choice, arc.box, arc) for arc in node.wider.arcs or ()]
        else:
            choices = self.space.choices(node.stream, node.depth)
            arcs = [Arc(choice, box) for choice in choices for box in self._boxes[choice.unit]]
            for arc in arcs:
                self._design(node, arc, mapping=not self.exact)
        node.arcs, node.wider = arcs, None
        self.solved.add(key_of(node.stream))

    def _design(self, node: StreamNode, arc: Arc, mapping: bool) -> None:
        assert node.stream
        self.effort.spend()
        with iv.clipping() as doubts:
            made = self.space.design(node.stream, arc.choice, arc.box)
        arc.designed = True
        if made is None:
            arc.entries, arc.children = [], ()
            return
        # A box that is partly infeasible keeps the bound of its feasible part, and is split first.
        cost = self.space.total(made.capital, made.operating)
        arc.cost, arc.spread = max(lower(cost), arc.cost), math.inf if doubts else upper(cost) - lower(cost)
        wider = arc.children or [None] * len(made.outlets)
        found = [
            self._node(outlet, node.depth + 1, old, mapping)
            for outlet, old in zip(made.outlets.values(), wider, strict=True)
        ]
        arc.children, arc.mapped = tuple(child for child, _ in found), any(mapped for _, mapped in found)
        for child in arc.children:
            if child.stream:
                child.parents.append(arc)
        self._combine(arc)

    def _combine(self, arc: Arc) -> None:
        sums: list[tuple[float, tuple[Entry, ...]]] = [(arc.cost, ())]
        for child in arc.children:
            sums = [(cost + entry.bound, (*parts, entry)) for cost, parts in sums for entry in child.entries]
            sums = sorted(sums, key=_bound)[: self.keep]
        arc.entries = [Entry(b, (arc.choice, *[p.structure for p in parts]), arc, parts) for b, parts in sums]
        arc.stale = False

    def update(self, node: StreamNode) -> None:
        """Rank a node's structures afresh, and mark the arcs into it if that changes anything."""
        least = {entry.structure: entry for entry in node.finished}
        for arc in node.arcs or ():
            if arc.stale:
                self._combine(arc)
        arcs = node.arcs = sorted((arc for arc in node.arcs or () if arc.entries), key=_first_bound)
        ceiling = math.inf
        for arc in arcs:
            if arc.entries[0].bound > ceiling:
                break
            for entry in arc.entries:
                if entry.bound > ceiling:
                    break
                if (known := least.get(entry.structure)) is None or entry.bound < known.bound:
                    least[entry.structure] = entry
            if ceiling == math.inf and len(least) >= self.keep:
                ceiling = heapq.nsmallest(self.keep, map(_bound, least.values()))[-1]
        entries = sorted(least.values(), key=_bound)[: self.keep]
        if entries != node.entries:
            node.entries = entries
            node.parents = [arc for arc in node.parents if arc.entries]
            for arc in node.parents:
                arc.stale = True

    def replace(self, node: StreamNode, arc: Arc, boxes: list[Box]) -> None:
        """Put narrower arcs, whose traces will be left as they are, in the place of one."""
        assert node.arcs is not None
        node.arcs += [Arc(arc.choice, box, arc) for box in boxes]
        arc.entries, arc.stale = [], False
        self.update(node)

    def bound_on(self, structure: Structure) -> float:
        entries = self.root.entries
        unlisted = entries[-1].bound if len(entries) >= self.keep else math.inf
        return next((entry.bound for entry in entries if _covers(entry.structure, structure)), unlisted)

    def cheapest_but(self, structures: Iterable[Structure]) -> Entry | None:
        """The least bound on all other structures; there must be fewer to leave out than `keep`."""
        known = set(structures)
        return next((entry for entry in self.root.entries if entry.structure not in known), None)


def _bound(entry: tuple[Any, ...]) -> float:
    return entry[0]


def _first_bound(arc: Arc) -> float:
    return arc.entries[0].bound


def _covers(pattern: Structure, structure: Structure) -> bool:
    if pattern is OPEN:
        return structure != FINISHED
    return pattern[:1] == structure[:1] and all(map(_covers, pattern[1:], structure[1:]))


def _within(stream: Stream, wider: Stream) -> Stream:
    """Both enclose the same real streams, so their common part does too."""

    def common(x: Number, y: Number) -> Number:
        if type(x) is not Interval or (lower(y) <= x.lo and x.hi <= upper(y)):
            return x
        return iv.intersect(x, y) or x

    flows = {name: common(flow, wider.flows[name]) for name, flow in stream.flows.items()}
    state = (
        common(getattr(stream, key), getattr(wider, key)) for key in ("temperature", "pressure", "volume")
    )
    return Stream(flows, *state)
