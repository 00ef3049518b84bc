"""Branch and bound on a network's splits and loads."""

import heapq
import itertools
import math

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.synthesis.effort import BoxCounter, Stopped
from batchopt.synthesis.network.balance import BalancedNetwork, Demand, simulate
from batchopt.synthesis.network.relaxation import Relaxation, VariableBox
from batchopt.synthesis.network.routing import first_network
from batchopt.synthesis.network.superstructure import NetworkSuperstructure

_NARROWEST = 1e-9  # the linear programs cannot tell the halves of a narrower range apart
_MARGIN = 1e-9  # keeps a tightened range wide enough for the solver's own tolerance


class NetworkSearch:
    """The branch and bound over one superstructure.

    After `run`, `best` is the cheapest network found and none costs less than `bound`.
    """

    def __init__(self, plant: NetworkSuperstructure, demands: list[Demand], effort: BoxCounter) -> None:
        self.plant, self.demands, self.effort = plant, demands, effort
        self.relaxed, self.linearised = (Relaxation(plant, demands, effort.deadline) for _ in range(2))
        self.best: BalancedNetwork | None = first_network(plant, demands, effort.deadline)
        effort.cost = self.best.cost if self.best else math.inf
        self.bound = 0.0
        self._keep = 1 - 0.999 * plant.problem.search.tolerance

    @property
    def cutoff(self) -> float:
        """Networks that cost this much are of no further interest."""
        return self.best.cost * self._keep if self.best else math.inf

    def run(self) -> None:
        order, unresolved = itertools.count(), math.inf
        boxes = [(0.0, next(order), self.relaxed.whole())]
        self.effort.grace = 1
        try:
            while boxes and boxes[0][0] < self.cutoff:
                inherited, _, box = boxes[0]
                self.effort.bound = inherited
                self.effort.spend()
                bound, point = self._examine(box)
                heapq.heappop(boxes)
                bound = max(bound, inherited)
                if bound < self.cutoff:
                    halves = self._branch(box, point)
                    unresolved = unresolved if halves else min(unresolved, bound)
                    for half in halves:
                        heapq.heappush(boxes, (bound, next(order), half))
        except Stopped:
            pass
        self.bound = min(boxes[0][0] if boxes else math.inf, unresolved, self.cutoff)

    def _relax(self, box: VariableBox) -> tuple[float, np.ndarray | None]:
        if not self.relaxed.cap_flows(box, self.cutoff):
            return math.inf, None
        self.relaxed.restrict(box, self.cutoff)
        slopes, intercepts = self.relaxed.chords(box)
        bound, point = self.relaxed.cheapest(slopes)
        return bound + intercepts.sum(), point

    def _examine(self, box: VariableBox) -> tuple[float, np.ndarray | None]:
        """Bound a box, narrowing it for as long as that pays."""
        bound, point = self._relax(box)
        count = self.effort.boxes
        if point is not None and (count <= 4 or count % 16 == 0):
            self._descend(point)
        while point is not None and bound < self.cutoff:
            self._offer(point)
            if self.effort.deadline.expired:
                break
            if not self._tighten(box, point):
                return math.inf, None
            before = bound
            bound, point = self._relax(box)
            if not self.best or bound - before < 0.3 * (self.cutoff - before):
                break
        return bound, point

    def _errors(self, box: VariableBox, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roughly what each chord, and each relaxed product of split and flow, hides of the cost."""
        relaxed = self.relaxed
        slopes, intercepts = relaxed.chords(box)
        costs = relaxed.costs(point)
        flow, outflow, split = point[relaxed.products.T]
        misplaced = abs(flow - outflow * split) * relaxed.weights
        return costs - slopes * point[relaxed.loads] - intercepts, misplaced * relaxed.money

    def _tighten(self, box: VariableBox, point: np.ndarray) -> bool:
        """Narrow the ranges behind the worst errors to what the relaxation allows. False if nothing."""
        relaxed = self.relaxed
        chords, products = self._errors(box, point)
        worst = [k for k in np.argsort(-products)[:3] if products[k] > 1e-10 * relaxed.money]
        variables = [*relaxed.loads[chords > 1e-10 * relaxed.money], *relaxed.products[worst, 1:].ravel()]
        for variable in dict.fromkeys(variables):
            for sign, ends in ((1.0, box.low), (-1.0, box.high)):
                if abs(point[variable] - ends[variable]) < _NARROWEST or self.effort.deadline.expired:
                    continue
                direction = np.zeros(relaxed.size)
                direction[variable] = sign
                extreme, _ = relaxed.program.minimise(direction)
                if extreme == math.inf:
                    return False
                end = sign * (extreme - _MARGIN)
                ends[variable] = min(max(end, box.low[variable]), box.high[variable])
        return True

    def _branch(self, box: VariableBox, point: np.ndarray | None) -> list[VariableBox]:
        relaxed, widths = self.relaxed, box.high - box.low
        splits = relaxed.products[:, 2]
        scores = np.zeros(relaxed.size)
        if point is None:
            point = (box.low + box.high) / 2
        chords, products = self._errors(box, point)
        scores[relaxed.loads] = chords
        np.add.at(scores, splits, products)
        scores[splits] += 1e-12 * relaxed.money * widths[splits]
        scores[widths < _NARROWEST] = 0.0
        variable = int(scores.argmax())
        if scores[variable] <= 0:
            return []
        low, width = box.low[variable], widths[variable]
        least = 0.2 if variable < len(self.plant.pipes) else 0.02
        halves = [box.copy(), box.copy()]
        middle = min(max(point[variable], low + least * width), low + (1 - least) * width)
        halves[0].high[variable] = halves[1].low[variable] = middle
        return halves

    def _offer(self, point: np.ndarray) -> None:
        network = simulate(self.plant, self.demands, self.relaxed.splits(point))
        if network and (not self.best or network.cost < self.best.cost):
            self.best, self.effort.cost = network, network.cost

    def _descend(self, point: np.ndarray) -> None:
        """Successive linear programs in a shrinking region, which end at a network that balances."""
        model, pipes = self.linearised, len(self.plant.pipes)
        grace = Deadline(2.0)
        for step in range(24):
            if self.effort.deadline.expired and (self.best or grace.expired):
                return
            point = point.copy()
            splits = model.splits(point)
            in_use = np.bincount(self.plant.source, splits)[self.plant.source] > 0
            point[:pipes] = np.where(in_use, splits, point[:pipes])
            box, reach = model.whole(), 0.6**step
            box.low[:pipes] = np.maximum(point[:pipes] - reach, 0.0)
            box.high[:pipes] = np.minimum(point[:pipes] + reach, 1.0)
            model.restrict(box, corners=VariableBox(point, point))
            small = 1e-3 * model.throughput
            slopes = [
                unit.slope(load) if load > small else unit.cost(small) / small
                for unit, load in zip(
                    self.plant.separators, point[model.loads] * model.throughput, strict=True
                )
            ]
            _, moved = model.cheapest(np.array(slopes) * model.throughput)
            if moved is None:
                return
            self._offer(moved)
            if abs(moved - point)[pipes:].max() < 1e-10:
                return
            point = moved
