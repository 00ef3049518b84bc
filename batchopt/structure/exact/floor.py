"""A weak lower bound that holds for any grouping, storage and batch size.

Every kilogram passes through each task in some unit. It pays at least that unit's rent for the time it
takes there, and its part of the batch costs. Interval arithmetic finds the least of these over all loads.
"""

import heapq
import math

from batchopt import intervals
from batchopt.case.storage import STORED
from batchopt.intervals import Interval, lower
from batchopt.plant.algebra import Algebra
from batchopt.plant.work import Numbers, Work
from batchopt.structure.costing import Costing

_BISECTIONS = 10


class _Intervals(Algebra):
    functions = {  # noqa: RUF012
        "/": intervals.divide,
        "^": intervals.power,
        "exp": intervals.exp,
        "ln": intervals.log,
        "log10": intervals.log10,
        "sqrt": intervals.sqrt,
        "abs": lambda x: intervals.maximum(intervals.maximum(x, -x), 0.0),
        "tanh": lambda x: Interval(math.tanh(lower(x)), math.tanh(intervals.upper(x))),
        "min": intervals.minimum,
        "max": intervals.maximum,
    }


def task_floor(costing: Costing) -> float:
    """No plan costs less. Minus infinity if a formula defeats the intervals."""
    choices, total = costing.choices, 0.0
    spans = choices.spans.values()
    for i in range(choices.length):
        work = Work(costing.space.product, costing.recipe, i, i, _Intervals())
        # Storage is paid for only where no plan can avoid it.
        per_volume = sum(
            costing.volume_rents[side]
            for side in (i, i + 1)
            if set(choices.policies[side]) <= set(STORED) and not any(s.start < side < s.end for s in spans)
        )
        total += min(
            _least_cost(
                work,
                costing.units[kind],
                costing.rents[kind] + per_volume * costing.units[kind]["volume"],
                costing.holds(i, i + 1, (kind,)),
                costing.priced,
            )
            for kind in {kind for span in spans if span.start <= i < span.end for kind in span.kinds}
        )
    return costing.demand * total


def _least_cost(work: Work, unit: Numbers, rent: float, holds: float, priced: bool) -> float:
    """For each unit of demand, at any load up to what the unit `holds`."""

    def piece(low: float, high: float) -> tuple[float, float, float]:
        amount = Interval(low, high)
        try:
            with intervals.clipping():
                timing = work.timing(unit, amount)
                cost = lower(sum(work.batch_costs(unit, amount))) if priced else 0.0
        except intervals.OutsideDomain:
            return -math.inf, low, high
        cost += rent * sum(
            max(lower(time), 0.0) for time in (*timing.setups, *timing.processes, timing.cleaning)
        )
        return cost / high if cost >= 0 else cost / low if cost < 0 < low else -math.inf, low, high

    if not holds:
        return math.inf
    pieces = [piece(0.0, holds)]
    for _ in range(_BISECTIONS):
        _, low, high = heapq.heappop(pieces)
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            heapq.heappush(pieces, piece(*half))
    return pieces[0][0]
