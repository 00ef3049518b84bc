"""The best plans by trying every one."""

import math
from itertools import islice

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.pareto import undominated
from batchopt.structure.costing import Costing, Point
from batchopt.structure.listing import all_plans
from batchopt.structure.protocol import Found, best_points

# With no time limit, enumeration stops here and proves nothing.
_MOST_PLANS = 10_000_000
_BATCH = 2000


class Enumeration:
    """The solver that lists every plan once, and remembers those that some horizon could make the best."""

    def __init__(self, costing: Costing, deadline: Deadline) -> None:
        self.costing, self.deadline = costing, deadline
        self._front: list[Point] = []
        self._keep = 0
        self._complete = False

    def search(self, horizon: float, keep: int) -> Found:
        if keep > self._keep:
            self._list(keep)
        points = best_points(self._front, horizon, keep)
        if not self._complete:
            return Found(points)
        return Found(points, points[-1].cost if len(points) == keep else math.inf)

    def _list(self, keep: int) -> None:
        self._front, self._keep, self._complete = [], keep, False
        plans, listed = all_plans(self.costing.choices), 0
        while points := [self.costing.point(plan) for plan in islice(plans, _BATCH)]:
            met = self._front + points
            self._front = [met[i] for i in undominated([p.time for p in met], [p.cost for p in met], keep)]
            listed += len(points)
            endless = listed >= _MOST_PLANS and self.deadline.remaining == math.inf
            if len(points) == _BATCH and (endless or self.deadline.expired):
                return
        self._complete = True
