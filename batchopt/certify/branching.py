"""Branch and bound on boxes of one product's settings."""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from batchopt.case.design import Structure
from batchopt.certify.affine import least_subject_to
from batchopt.certify.drift import Drift, Unscalable
from batchopt.certify.enclosure import Enclosed, Enclosure, NoEnclosure
from batchopt.certify.listing import Listing, Register, references, slacks
from batchopt.numerics.deadline import Deadline
from batchopt.performance.box import Box
from batchopt.process.recipe import Recipe
from batchopt.process.summary import scalars_of
from batchopt.structure.space import StructureSpace

_KEEP = 24  # structures that the solver lists; with no more than these in all, it is not needed
_MOST_LISTED = 3000
_ROUND_WORK = 3_000_000
_LEAST_RATIO = 0.4  # a box in which costs may fall further than this is too wide to solve
_NARROWEST = 1e-9
_STEPS = 24


@dataclass(order=True)
class BoxNode:
    """A box, a bound on what is still open in it, and which listed structures those are."""

    bound: float
    width: float  # by how much, in logarithms, the summary may vary across it
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    listing: Listing | None = field(compare=False)


class BoxSearch(ABC):
    """A branch and bound over one product's settings, which raises its `bound` towards a `target`."""

    def __init__(self, recipe: Recipe, enclosure: Enclosure, target: float) -> None:
        self.enclosure, self.target = enclosure, target
        self.box = Box(recipe.decisions.values())
        self.boxes = self._work = 0
        self.budget = math.inf  # of work
        self._weights = _influences(recipe, self.box)
        self._settled = math.inf  # under everything that is closed
        self._goal = math.inf
        self._open = [BoxNode(-math.inf, 0.0, np.zeros(self.box.size), np.ones(self.box.size), None)]

    @property
    def bound(self) -> float:
        return min(self._settled, self._open[0].bound if self._open else math.inf)

    @property
    def work(self) -> int:
        return self._work

    def advance(self, gap: Callable[[float], float], deadline: Deadline) -> bool:
        """Split and bound the lowest boxes. False once the bound is within `gap(target)` of the target."""
        self._goal = self.target - gap(self.target) if self.target < math.inf else math.inf
        if not self._open or self._open[0].bound >= self._goal:
            return False
        steps = self._steps(self._open[0])
        room = int(np.clip(_ROUND_WORK / self.enclosure.work(steps), 8, 512))
        nodes: list[BoxNode] = []
        while self._open and self._open[0].bound < self._goal and len(nodes) < room:
            nodes += self._halves(heapq.heappop(self._open))
        while nodes and 2 * len(nodes) <= min(room, 64):  # a few boxes take as long as many
            nodes = [half for node in nodes for half in self._halves(node)]
        if nodes:
            with np.errstate(all="ignore"):
                self._examine(nodes, steps, deadline)
        return True

    def _steps(self, node: BoxNode) -> int:
        """The error of the time steps should keep pace with that of the box."""
        close = self.target - node.bound < 0.002 * abs(self.target)
        steps = _STEPS << sum((0 < node.width < 0.6, 0 < node.width < 0.1, close and node.width < 0.1))
        return max(steps // max(self.enclosure.stepped, 1), steps // 8)

    def _halves(self, node: BoxNode) -> list[BoxNode]:
        widths = (node.upper - node.lower) * self._weights
        axis = widths.argmax()
        if widths[axis] < _NARROWEST:
            self._settled = min(self._settled, node.bound)
            return []
        below, above = node.upper.copy(), node.lower.copy()
        below[axis] = above[axis] = (node.lower[axis] + node.upper[axis]) / 2
        width = float(widths[axis])
        return [replace(node, upper=below, width=width), replace(node, lower=above, width=width)]

    def _enclose(self, nodes: list[BoxNode], steps: int) -> tuple[Enclosed, np.ndarray]:
        """The recipe over the boxes, and the settings at their centres."""
        lower = np.array([self.box.settings(node.lower) for node in nodes])
        upper = np.array([self.box.settings(node.upper) for node in nodes])
        found = self.enclosure.over(lower, upper, steps)
        self.boxes += len(nodes)
        self._work += (len(nodes) + 32) * self.enclosure.work(steps) + 300_000
        return found, (lower + upper) / 2

    @abstractmethod
    def _examine(self, nodes: list[BoxNode], steps: int, deadline: Deadline) -> None:
        """Bound the boxes, and queue those that have not reached the goal."""


class Proof(BoxSearch):
    """The branch and bound under steady costing.

    Raises the least cost of one product, plus `time_price` × its hours, towards that of a design.

    `offer(structure, x)` is told of designs that may be better, and returns the best cost known.
    """

    def __init__(
        self,
        recipe: Recipe,
        enclosure: Enclosure,
        space: StructureSpace,
        time_price: float,
        offer: Callable[[Structure, np.ndarray], float],
        target: float,
    ) -> None:
        super().__init__(recipe, enclosure, target)
        self.offer = offer
        self.demand, self.drift = float(recipe.product.demand), Drift(space)
        self.register = Register(space, recipe.case.horizon or math.inf, time_price)
        self._open[0].listing = self._first_listing()

    @property
    def work(self) -> int:
        return self._work + self.register.work

    def _first_listing(self) -> Listing | None:
        count = self.drift.space.count() or math.inf
        if count <= _KEEP:
            return self.register.everything()
        try:
            with np.errstate(all="ignore"):
                found = self.enclosure.over(self.box.lower[None], self.box.upper[None], 4)
                self.drift.ratios(references(found.summary, found.cost), found.summary)
        except Unscalable:
            if count > _MOST_LISTED:
                raise NoEnclosure(
                    "a time or cost formula that is not made of sums, products and powers of the batch, "
                    f"in a plant of more than {_MOST_LISTED} structures"
                ) from None
            return self.register.everything()
        return None

    def _examine(self, nodes: list[BoxNode], steps: int, deadline: Deadline) -> None:
        found, centres = self._enclose(nodes, steps)
        own = self.demand * found.cost
        # A lower bound on the recipe's own cost, which no structure changes.
        base = least_subject_to(own, slacks([limit for task in found.summary for limit in task.limits]))
        rent, hours = (self.demand * least for least in self.drift.lower_bounds(found.summary, own))
        crude = base + rent + (self.register.time_price * hours if self.register.time_price else 0.0)
        crude[(base == np.inf) | (found.made.hi <= 0) | (hours > self.register.horizon)] = np.inf
        known = np.fmax(crude, [node.bound for node in nodes])
        ratios = self._relist(nodes, found, base, known, deadline)

        rests, firsts = known.copy(), {}
        for i, node in enumerate(nodes):
            if node.listing and known[i] < self._goal:
                rest = base[i] + ratios[i] * node.listing.bound if node.listing.bound < np.inf else np.inf
                rests[i] = np.fmax(known[i], rest)
                firsts[i] = np.fmax(known[i], base[i] + ratios[i] * node.listing.costs)
        # Bounding structures one by one pays only where the others are out of the way.
        pairs = [
            (i, k) for i in firsts if rests[i] >= self._goal for k in np.flatnonzero(firsts[i] < self._goal)
        ]
        leads = [(own.centre[i] + own.error[i], nodes[i].listing, i) for i in firsts if len(firsts[i])]
        guesses = [
            (cost + listing.costs[0] / ratios[i], i, listing.structures[0])
            for cost, listing, i in leads
            if listing and ratios[i] > 0 and rests[i] < self._goal
        ]
        if pairs:
            boxes = np.array([i for i, _ in pairs])
            numbers = np.array([nodes[i].listing.structures[k] for i, k in pairs])  # type: ignore[union-attr]
            bounds, costs = self.register.bounds(found.summary, own, boxes, numbers)
            for (i, k), bound in zip(pairs, bounds, strict=True):
                firsts[i][k] = np.fmax(firsts[i][k], bound)
            guesses += zip(costs, boxes, numbers, strict=True)
        for i, node in enumerate(nodes):
            self._file(node, rests[i], firsts.get(i))
        guess, i, number = min((g for g in guesses if g[0] == g[0]), default=(np.inf, 0, 0))
        if guess < (self.target + self._goal) / 2:
            self.target = self.offer(self.register.structures[number], centres[i])

    def _relist(
        self, nodes: list[BoxNode], found: Enclosed, base: np.ndarray, known: np.ndarray, deadline: Deadline
    ) -> np.ndarray:
        """Solve anew where a listing no longer serves. Returns the least factor on each listing's costs."""
        if nodes[0].listing and nodes[0].listing.reference is None:
            return np.full(len(nodes), np.nan)
        fresh = references(found.summary, found.cost)
        stale = [n.listing.reference if n.listing else fresh[:, i] for i, n in enumerate(nodes)]
        ratios = self.drift.ratios(np.array(stale).T, found.summary)[0]
        own, time, batch = self.drift.ratios(fresh, found.summary)
        for i in np.flatnonzero((known < self._goal) & (own > _LEAST_RATIO) & (batch < np.inf)).tolist():
            if listing := nodes[i].listing:
                closed = listing.bound == np.inf or base[i] + ratios[i] * listing.bound >= self._goal
                likely = base[i] + own[i] * listing.bound >= self._goal and ratios[i] < own[i] ** 1.5
                if closed or not (likely or not ratios[i] >= own[i] ** 3):
                    continue
            if deadline.expired or self.work > self.budget:
                break
            limits = time[i], batch[i]
            nodes[i].listing = self.register.cheapest(found.summary, i, fresh[:, i], limits, _KEEP, deadline)
            ratios[i] = own[i]
        return ratios

    def _file(self, node: BoxNode, rest: float, firsts: np.ndarray | None) -> None:
        """Close what has reached the goal, and queue the box if anything is left."""
        bound = rest
        if node.listing and firsts is not None:
            left = firsts < self._goal
            self._settled = min(self._settled, firsts[~left].min(initial=np.inf))
            structures, costs = node.listing.structures[left], node.listing.costs[left]
            others = node.listing.bound
            if rest >= self._goal:
                self._settled, others = min(self._settled, rest), math.inf
            node.listing = replace(node.listing, structures=structures, costs=costs, bound=others)
            bound = min(rest, firsts.min(initial=np.inf))
        if bound >= self._goal:
            self._settled = min(self._settled, bound)
        else:
            heapq.heappush(self._open, replace(node, bound=float(bound)))


def _influences(recipe: Recipe, box: Box) -> np.ndarray:
    """How much each setting moves the summary, in logarithms, over its range. It only guides the splits."""
    step, changes = 1e-3, []
    for x in box.sample(np.random.default_rng(0), 12):
        u = np.minimum(box.point(x), 1 - step)
        points = [u, *(u + step * np.eye(box.size))]
        values = np.array([scalars_of(recipe.summarise(box.settings(point))) for point in points])
        with np.errstate(all="ignore"):
            changes.append(np.nan_to_num(np.abs(values[1:] / values[0] - 1), posinf=0.0).max(1) / step)
    typical = np.median(changes, axis=0).clip(1e-3, 30.0)
    return np.maximum(typical, 0.05 * typical.max())
