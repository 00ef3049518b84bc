"""Several products in one horizon: a plan for each, cheapest in all.

Each product's search answers one question, "the best plans within so many hours". The answers leave
gaps: ranges of time in which plans that we have not seen cost at least some bound. Gaps enter a
knapsack beside the plans, and those that the knapsack prefers are searched, until it prefers none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.pareto import undominated
from batchopt.structure.choices import Plan
from batchopt.structure.costing import TIE, Point
from batchopt.structure.protocol import StructureSolver, cost_to_beat

# The most partial sums that are kept from one product to the next, for all products, and past the deadline.
_PARTIAL_SUMS, _ALL_SUMS, _HURRIED_SUMS = 20_000, 200_000, 100
_ROUNDS = 2000  # the most rounds of searching
_UNPROVED = 25  # the most searches of a product that prove nothing
_NARROW = 0.98  # a gap whose ends are in this ratio is searched from the top, not halved


@dataclass(frozen=True)
class Shared:
    """The best choices of a point for each product, and a lower bound on the cost of every other choice."""

    choices: list[tuple[Point, ...]]
    lower_bound: float


class _Gap(NamedTuple):
    """Plans that take from `time` to `until` hours and cost at least `cost`."""

    cost: float
    time: float
    until: float
    searchable: bool = True


class ParetoFront:
    """One product's front of time against cost: the plans found so far, and the gaps between them."""

    def __init__(self, solver: StructureSolver, horizon: float, keep: int) -> None:
        self._solver, self._keep = solver, keep
        self.points: dict[Plan, Point] = {}
        self.gaps = [_Gap(-math.inf, 0.0, horizon)]
        self.proving, self.unproved = True, 0
        self.explore(self.gaps[0], horizon)

    def explore(self, gap: _Gap, horizon: float) -> None:
        found = self._solver.search(horizon, self._keep)
        self.points |= {point.plan: point for point in found.points}
        self.gaps.remove(gap)
        if horizon < gap.until:
            self.gaps.append(gap._replace(time=math.nextafter(horizon, math.inf)))
        full = len(found.points) == self._keep
        lower_bound = found.lower_bound
        self.unproved += lower_bound < cost_to_beat(found.points, self._keep)
        if lower_bound == -math.inf:  # a heuristic: carry on as if it were exact, and claim nothing
            self.proving = False
            lower_bound = found.points[-1].cost if full else math.inf
        # From here to the horizon, a plan that is not listed is no better than those that are.
        slowest = max((point.time for point in found.points), default=gap.time)
        if lower_bound < cost_to_beat(found.points, self._keep):
            self.gaps.append(
                _Gap(max(lower_bound, gap.cost), max(slowest, gap.time), horizon, searchable=False)
            )
        if slowest > gap.time and lower_bound < math.inf:
            self.gaps.append(_Gap(max(lower_bound, gap.cost), gap.time, math.nextafter(slowest, 0.0)))


def share_horizon(
    solvers: Sequence[StructureSolver], horizon: float, keep: int, deadline: Deadline
) -> Shared:
    """The `keep` best choices of a plan for each product."""
    fronts = [ParetoFront(solver, horizon, keep) for solver in solvers]
    for done in range(_ROUNDS + 1):
        points = [list(front.points.values()) for front in fronts]
        items: list[list[Point | _Gap]] = [[*p, *front.gaps] for p, front in zip(points, fronts, strict=True)]
        best, lost = knapsack(items, horizon, keep, deadline)
        wanted = {
            (i, item): None
            for choice in best
            for i, item in enumerate(choice)
            if isinstance(item, _Gap) and item.searchable and fronts[i].unproved < _UNPROVED
        }
        if not wanted or done == _ROUNDS or deadline.expired:
            break
        for i, gap in wanted:
            middle = gap.until if gap.time > _NARROW * gap.until else (gap.time + gap.until) / 2
            if not deadline.expired:
                fronts[i].explore(gap, middle)
    totals = [sum(item.cost for item in choice) for choice in best]
    vague = [
        total for total, choice in zip(totals, best, strict=True) if any(isinstance(i, _Gap) for i in choice)
    ]
    lower_bound = min([lost, *vague, totals[-1] if len(best) == keep else math.inf])
    real, missed = knapsack(points, horizon, keep, deadline)
    lower_bound = min(lower_bound, missed)
    return Shared(real, lower_bound if all(front.proving for front in fronts) else -math.inf)


def knapsack(
    items: Sequence[Sequence], horizon: float, keep: int, deadline: Deadline
) -> tuple[list[tuple], float]:
    """The cheapest ways to pick an item from each list within the horizon.

    The second value is a lower bound on the ways that had to be dropped for want of room.
    """
    if not all(items):
        return [], math.inf
    times = [np.array([item.time for item in row]) for row in items]
    # A gap must be strictly better than a plan to be worth a search.
    costs = [np.array([i.cost + TIE * abs(i.cost) * isinstance(i, _Gap) for i in row]) for row in items]
    time, cost, trail, lost = np.zeros(1), np.zeros(1), [], math.inf
    later, most = _KnapsackBound(times, costs), min(_PARTIAL_SUMS, _ALL_SUMS // len(items))
    for i in range(len(items)):
        time, cost = (np.add.outer(*pair).ravel() for pair in ((time, times[i]), (cost, costs[i])))
        kept = np.flatnonzero(time + later.least_time[i] <= horizon)
        if i + 1 == len(items):
            kept = kept[np.argsort(cost[kept], kind="stable")[:keep]]
        else:
            kept = kept[undominated(time[kept], cost[kept], keep)]
        if len(kept) > (room := max(_HURRIED_SUMS if deadline.expired else most, keep)):
            bounds = cost[kept] + later.least_cost(i, horizon - time[kept])
            order = np.argsort(bounds, kind="stable")
            lost, kept = min(lost, float(bounds[order[room]])), kept[np.sort(order[:room])]
        time, cost = time[kept], cost[kept]
        trail.append(kept)
    choices = []
    for index in range(len(time)):
        choice = []
        for row, kept in zip(reversed(items), reversed(trail), strict=True):
            index, column = divmod(int(kept[index]), len(row))
            choice.append(row[column])
        choices.append(tuple(reversed(choice)))
    return choices, lost


class _KnapsackBound:
    """The rows of a knapsack after each one, if they may mix their items."""

    def __init__(self, times: Sequence[np.ndarray], costs: Sequence[np.ndarray]) -> None:
        self._rows = list(zip(times, costs, strict=True))
        self.least_time = _sums_after([row.min() for row in times])

    def least_cost(self, row: int, hours: np.ndarray) -> np.ndarray:
        """A lower bound on the cost of the rows after `row`, within each of these times."""
        quickest, owners, steps = self._steps
        path = np.cumsum(np.vstack([(self.least_time[row], quickest[row]), steps[owners > row]]), axis=0)
        return np.interp(hours, *path.T)

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The costs at the least times, and the steps in time and cost from there, the steepest first."""
        hulls = [_lower_hull(*row) for row in self._rows]
        owners = np.repeat(np.arange(len(hulls)), [len(hull) - 1 for hull in hulls])
        steps = np.vstack([np.diff(hull, axis=0) for hull in hulls])
        order = np.argsort(steps[:, 1] / steps[:, 0], kind="stable")
        return _sums_after([hull[0, 1] for hull in hulls]), owners[order], steps[order]


def _sums_after(values: Sequence[float]) -> np.ndarray:
    return np.cumsum([0.0, *values[:0:-1]])[::-1]


def _lower_hull(times: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The corners of the convex front of time against cost, the quickest first."""
    hull: list[tuple[float, float]] = []
    for k in undominated(times, costs):
        time, cost = times[k], costs[k]
        while len(hull) > 1:
            (t0, c0), (t1, c1) = hull[-2:]
            if (c1 - c0) * (time - t0) < (cost - c0) * (t1 - t0):
                break
            hull.pop()
        hull.append((time, cost))
    return np.array(hull or [(times.min(), math.inf)])
