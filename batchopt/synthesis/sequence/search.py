"""The two ways to divide the ranges of the settings: equal cells, and boxes split where it matters."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from batchopt.errors import InputError
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Interval, Number
from batchopt.synthesis.effort import BoxCounter
from batchopt.synthesis.sequence.graph import FINISHED, Arc, Entry, StreamGraph, StreamNode, Structure
from batchopt.synthesis.sequence.neighbours import neighbours
from batchopt.synthesis.sequence.polish import Polisher
from batchopt.synthesis.sequence.simulate import Simulated, simulate
from batchopt.synthesis.sequence.space import Space

_NARROWEST = 1e-7  # of a setting's range
_RETRIES = (3, 16, 64, 512, 4096)  # the splits of one structure after which local search starts afresh
_PATIENCE = 200  # the boxes after which the best flowsheet's neighbours are tried
_SPARE = 3  # structures that each stream ranks beyond those asked for


class SequenceSearch:
    """What the two searches of a sequence share.

    `found` holds the best flowsheet of each structure met so far, and `graph` the bounds.
    """

    graph: StreamGraph

    def __init__(self, space: Space, effort: BoxCounter) -> None:
        self.space, self.effort, self.options = space, effort, space.problem.search
        self.found: dict[Structure, Simulated] = {}
        self.ranked: list[Simulated] = []
        self.notes: list[str] = []

    def offer(self, trial: Simulated | None) -> bool:
        """Keep a flowsheet if it is the best of its structure."""
        known = self.found.get(trial.structure) if trial else None
        if not trial or not trial.feasible or (known and known.cost <= trial.cost):
            return False
        self.found[trial.structure] = trial
        self.ranked = sorted(self.found.values(), key=lambda found: found.cost)[: self.options.best]
        self.effort.cost = self.ranked[0].cost
        return True

    def run(self, first: Simulated | None) -> None:
        raise NotImplementedError

    def _graph(self, cells: Callable[[float, float], list[Number]], exact: bool = False) -> StreamGraph:
        return StreamGraph(self.space, self.effort, cells, self.options.best + _SPARE, exact)

    def _settle(self, graph: StreamGraph, entry: Entry) -> bool:
        if graph is self.graph:
            self.effort.bound = max(self.effort.bound, graph.root.entries[0].bound)
        self.effort.check()
        return graph.settle(graph.root, entry)

    def _centre(self, entry: Entry) -> Simulated:
        boxes = [arc.box for _, arc, _ in _steps(self.graph.root, entry)]
        return simulate(
            self.space, entry.structure, [{k: iv.midpoint(x) for k, x in b.items()} for b in boxes]
        )


class Uniform(SequenceSearch):
    """The search that divides each range into equal cells.

    Costs are those at the middles of the cells, and bounds are over the whole cells.
    """

    def __init__(self, space: Space, effort: BoxCounter) -> None:
        super().__init__(space, effort)
        for name, model in space.models.items():
            cells = (self.options.levels or 8) ** sum(low < high for low, high in model.ranges.values())
            if cells > self.options.max_boxes:
                hint = "lower them, or use the adaptive method"
                raise InputError.at("search.levels", f"give {name} {cells:,} cells, over max_boxes; {hint}")
        self.graph = self._graph(self._cells)

    def _cells(self, low: float, high: float) -> list[Interval]:
        edges = np.linspace(low, high, (self.options.levels or 8) + 1).tolist()
        return [Interval(*pair) for pair in pairwise(edges)]

    def run(self, first: Simulated | None) -> None:
        middles = self._graph(lambda low, high: [cell.mid for cell in self._cells(low, high)], exact=True)
        best = self.options.best
        try:
            # The two advance in turn, so that a search cut short has both a flowsheet and a bound.
            while self._advance(middles, best) | self._advance(self.graph, best + 1):
                pass
        finally:
            if not self.found and self.offer(first):
                self.notes.append(
                    "No flowsheet was found at the middles of the cells; this one lies elsewhere."
                )

    def _advance(self, graph: StreamGraph, wanted: int) -> bool:
        """Work on the first of a graph's cheapest entries that is not complete. False if all are."""
        for entry in graph.root.entries[:wanted]:
            if not self._settle(graph, entry):
                return True
            if graph.exact and entry.structure not in self.found:
                self.offer(self._centre(entry))
        return False


class Adaptive(SequenceSearch):
    """The search that splits a box of whichever flowsheet's bound stands in the way of the next proof."""

    def __init__(self, space: Space, effort: BoxCounter) -> None:
        super().__init__(space, effort)
        self.graph = self._graph(lambda low, high: [Interval(low, high)])
        self._visits: Counter[Structure] = Counter()
        self._keep = 1 - 0.999 * self.options.tolerance - 1e-9
        self._varied: set[Structure] = set()
        self._unresolved: list[Structure] = []

    def run(self, first: Simulated | None) -> None:
        if first and self.offer(first):
            self._polish(first)
        while len(self._unresolved) < _SPARE and (entry := self._obstacle()):
            if self.ranked and self.effort.boxes > _PATIENCE and self.ranked[0].structure not in self._varied:
                self._vary(self.ranked[0])
            elif self._settle(self.graph, entry):
                self._look_for_flowsheet(entry)
                # With no width left, a bound that its own flowsheet does not meet will never move.
                found = self.found.get(entry.structure)
                if not self._split(entry) and not (found and found.cost * self._keep <= entry.bound):
                    self._unresolved.append(entry.structure)
        if self._unresolved:
            self.notes.append("Some structure lies too near one of its limits to be confirmed or ruled out.")

    def _obstacle(self) -> Entry | None:
        """Ranks are proved from the first down, in turns with closing the gap: either may take long."""
        ranked = self.ranked
        goals = list(range(1, self.options.best + 1))
        if self.options.prove != "structure":
            goals.insert(0 if self._visits.total() % 2 else len(goals), 0)
        for rank in goals:
            entry = self.graph.cheapest_but([*(t.structure for t in ranked[:rank]), *self._unresolved])
            last = max(rank, 1) - 1
            if entry and (last >= len(ranked) or entry.bound < ranked[last].cost * self._keep):
                return entry
        return None

    @property
    def _last_ranked(self) -> float:
        return self.ranked[-1].cost if len(self.ranked) == self.options.best else math.inf

    def _polish(self, start: Simulated) -> None:
        worth = 1.02 * self._last_ranked
        if (known := self.found.get(start.structure)) and known is not start:
            worth = min(worth, known.cost * (1 - 1e-6))
        self.offer(Polisher(self.space, start, self.effort.deadline).run(worth))

    def _vary(self, best: Simulated) -> None:
        """Move to the first neighbour that local search makes better than the best."""
        self._varied.add(best.structure)
        for other in () if self.options.order else neighbours(self.space, best):
            self.effort.check()
            self.offer(other)
            self._polish(other)
            if self.ranked[0] is not best:
                return

    def _look_for_flowsheet(self, entry: Entry) -> None:
        """Most structures are ruled out within a few splits, so local search is for those that come close."""
        self._visits[entry.structure] += 1
        visits, trial = self._visits[entry.structure], self._centre(entry)
        promising = self.offer(trial) and trial.cost < 1.02 * self._last_ranked
        if promising or (visits in _RETRIES and (visits > _RETRIES[1] or entry.structure not in self.found)):
            self._polish(trial)

    def _split(self, entry: Entry) -> bool:
        """Halve the setting whose width may hide the most cost. False if all are as narrow as they go."""
        steps = list(_steps(self.graph.root, entry))
        if mapped := [(node, arc) for node, arc, _ in steps if arc.mapped]:
            node, arc = mapped[0]
            self.graph.replace(node, arc, [arc.box])
            self._refresh(steps)
            return True
        candidates = []
        for node, arc, part in steps:
            spread = _cost_spread(part, entry.bound or 1.0) + 1e-3 * (entry.bound or 1.0)
            for key, (low, high) in self.space.models[arc.choice.unit].ranges.items():
                if low < high and (width := _width(arc.box[key], low, high)) > _NARROWEST:
                    candidates.append((width * spread, node, arc, key, low > 0))
        if not candidates:
            return False
        _, node, arc, key, geometric = max(candidates, key=lambda candidate: candidate[0])
        side = arc.box[key]
        middle = math.sqrt(side.lo * side.hi) if geometric else side.mid
        halves = Interval(side.lo, middle), Interval(middle, side.hi)
        self.graph.replace(node, arc, [{**arc.box, key: half} for half in halves])
        self._refresh(steps)
        return True

    def _refresh(self, steps: list[tuple[StreamNode, Arc, Entry]]) -> None:
        for node, _, _ in reversed(steps):
            self.graph.update(node)


def _steps(node: StreamNode, entry: Entry) -> Iterator[tuple[StreamNode, Arc, Entry]]:
    """The units of a complete entry, in the order of `choices_in`."""
    if entry.arc:
        yield node, entry.arc, entry
        for child, part in zip(entry.arc.children, entry.parts, strict=True):
            yield from _steps(child, part)


def _cost_spread(entry: Entry, total: float) -> float:
    """The spread in cost of a unit and all that it feeds; a limit in doubt counts as a large one."""
    if not entry.arc:
        return 0.0
    doubtful = sum(
        c.doubtful and p.structure == FINISHED for c, p in zip(entry.arc.children, entry.parts, strict=True)
    )
    return (
        min(entry.arc.spread, total)
        + 0.1 * total * doubtful
        + sum(_cost_spread(part, total) for part in entry.parts)
    )


def _width(side: Interval, low: float, high: float) -> float:
    """As a share of the whole range; on a logarithmic scale where there is one."""
    if low > 0:
        return math.log(side.hi / side.lo) / math.log(high / low)
    return float(side.hi - side.lo) / (high - low)
