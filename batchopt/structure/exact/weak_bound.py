"""A weak lower bound that holds for any grouping, storage and batch size.

Every kilogram passes through each task in some unit. It pays at least that unit's rent for the time it
takes there, and its part of the batch costs. Interval arithmetic finds the least of these over all loads.
"""

import heapq
import math

from batchopt.case.storage import STORED
from batchopt.numerics import intervals
from batchopt.numerics.intervals import Interval, lower
from batchopt.plant.interval_algebra import INTERVALS
from batchopt.plant.stage_model import StageModel
from batchopt.structure.costing import Costing

_BISECTIONS = 3  # for each kind of unit, on average
_NARROW = 0.99


def task_lower_bound(costing: Costing, cycling: bool = True) -> float:
    """No plan costs less. Minus infinity if a formula defeats the intervals.

    Unless `cycling` steadily, a unit may be cleaned after its rent ends, and storage may be shared.
    """
    return costing.demand * sum(_least_cost(costing, i, cycling) for i in range(costing.choices.length))


def least_hours(costing: Costing) -> float:
    """No schedule is shorter: all the units that may serve a task share out its work."""
    timing, hours = Costing(costing.space, costing.summary, priced=False), [0.0]
    timing.rents = [1.0] * len(timing.rents)
    for i in range(costing.choices.length):
        spans = (span for span in costing.choices.spans.values() if span.start <= i < span.end)
        units = sum(
            len(costing.space.kinds[kind]) for kind in {kind for span in spans for kind in span.kinds}
        )
        hours.append(costing.demand * _least_cost(timing, i, cycling=False) / max(units, 1))
    return max(hours)


def _least_cost(costing: Costing, i: int, cycling: bool) -> float:
    """Of task `i` for each unit of demand, in any unit at any load that it holds."""
    choices, spans = costing.choices, costing.choices.spans.values()
    model = StageModel(costing.space.product, costing.summary, i, i, INTERVALS)
    # Storage is paid for only where no plan can avoid it.
    per_volume = sum(
        costing.volume_rents[side]
        for side in (i, i + 1)
        if cycling
        and (side > i or (i and costing.graph.passes_on(i - 1)))
        and set(choices.policies[side]) <= set(STORED)
        and not any(s.start < side < s.end for s in spans)
    )

    def piece(kind: int, low: float, high: float) -> tuple[float, int, float, float]:
        unit, amount = costing.units[kind], Interval(low, high)
        try:
            with intervals.clipping():
                timing = model.timing(unit, amount)
                cost = lower(sum(model.batch_costs(unit, amount))) if costing.priced else 0.0
        except intervals.OutsideDomain:
            return -math.inf, kind, low, high
        hours = sum(
            max(lower(time), 0.0)
            for time in (*timing.setups, *timing.processes, timing.cleaning if cycling else 0.0)
        )
        cost += hours * (costing.rents[kind] + per_volume * unit["volume"])
        return cost / high if cost >= 0 else cost / low if cost < 0 < low else -math.inf, kind, low, high

    kinds = {kind for span in spans if span.start <= i < span.end for kind in span.kinds}
    pieces = sorted(piece(kind, 0.0, holds) for kind in kinds if (holds := costing.holds(i, i + 1, (kind,))))
    if not pieces:
        return math.inf
    for _ in range(_BISECTIONS * (len(pieces) + 10)):
        _, kind, low, high = pieces[0]
        if low > _NARROW * high:
            break
        heapq.heapreplace(pieces, piece(kind, low, (low + high) / 2))
        heapq.heappush(pieces, piece(kind, (low + high) / 2, high))
    return pieces[0][0]
