"""The rank of a timetable at given times."""

import math
from collections.abc import Iterator, Sequence

from batchopt.plant.operations import lateness
from batchopt.schedule.arrangement import Rank
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.network import TimePoint
from batchopt.schedule.timing.orders import deliveries, finishes
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

_MOVED = 1e-6  # hours by which a start may differ from that of an earlier plan


def assess(table: Timetable, times: Sequence[float]) -> tuple[Rank, float]:
    """The rank, and the most hours by which a hard order or a fixed start is missed."""
    problem, periods = table.problem, periods_of(table, times)
    end = max(own for _, own in periods.values())
    dates = [(end, problem.horizon), *((own, problem.due[name]) for name, (_, own) in periods.items())]
    finished = finishes(deliveries(table, times), times)
    hard = [(finish, order.due) for order, finish in finished.items() if order.late_cost is None]
    for visit, start in fixed_starts(table):
        hard += [(_at(times, visit.begin), start)] * (_at(times, visit.begin) > start + _MOVED)
    cost = sum(visit.load.cost for visit in table.visits) + problem.time_price * end
    cost += sum(problem.changeover(*change)[1] for change in table.changeovers)
    cost += sum(order.price(finish) for order, finish in finished.items())
    for name, rent in campaign_rents(table).items():
        cost += rent * (end if problem.policy.interleaved else periods[name][1] - periods[name][0])
    cost += sum(rent * (_at(times, last) - _at(times, first)) for rent, first, last in rented_spans(table))
    if earlier := problem.earlier:
        for visit in (visit for visit in table.visits if visit.key in earlier.planned):
            units, starts = earlier.planned[visit.key]
            shift = max(abs(times[visit.nodes[n]] - starts[n]) for n in (0, 2))  # of its set-up, or its work
            cost += earlier.move_cost * moved(units != visit.load.units, shift)
    late = sum(lateness(*pair) for pair in dates + hard)
    return Rank.of(late, cost, end), max((finish - due for finish, due in hard), default=-math.inf)


def moved(other_unit: bool, shift: float) -> float:
    """How far a visit has moved, as a share of a whole move. A small shift upsets less than a day's."""
    if other_unit:
        return 1.0
    return 0.0 if -_MOVED < shift < _MOVED else min(0.25 + abs(shift) / 32, 1.0)


def periods_of(table: Timetable, times: Sequence[float]) -> dict[str, tuple[float, float]]:
    """Each product's campaign: from hour 0 or, if they run in turn, from its first set-up."""
    ends = table.ends(times)
    starts = dict.fromkeys(ends, 0.0 if table.problem.policy.interleaved else math.inf)
    for visit in () if table.problem.policy.interleaved else table.visits:
        starts[visit.job.plan.name] = min(starts[visit.job.plan.name], _at(times, visit.begin))
    return {name: (starts[name], end) for name, end in ends.items()}


def campaign_rents(table: Timetable) -> dict[str, float]:
    """By product, money for each hour of its campaign."""
    used = {(visit.job.plan.name, unit) for visit in table.visits for unit in visit.load.units}
    return hourly_rents(table.problem, used)


def hourly_rents(problem: SchedulingProblem, used: set[tuple[str, str]]) -> dict[str, float]:
    """The same, from the units that each product uses."""
    rents = {product.name: product.rent for product in problem.products}
    if problem.choose_units and problem.policy.basis == "campaign":
        pinned = {(p.name, unit) for p in problem.products for stage in p.stages for unit in stage.pinned}
        pairs = sorted(used | pinned)
        for name, unit in (
            {unit: (name, unit) for name, unit in pairs}.values() if problem.policy.interleaved else pairs
        ):
            rents[name] += problem.unit_rents[unit]
    return rents


def rented_spans(table: Timetable) -> Iterator[tuple[float, TimePoint, TimePoint]]:
    """Where units are not rented by the campaign: each hourly rent, and the moments between which it runs."""
    problem, spans = table.problem, dict[object, tuple[float, TimePoint, TimePoint]]()
    for visit in table.sequence if problem.policy.basis != "campaign" else ():
        for unit in visit.load.units:
            key = unit if problem.policy.basis == "span" else (unit, visit)
            first = visit.begin[0], visit.begin[1] - getattr(visit, "changeovers", {}).get(unit, 0.0)
            spans[key] = problem.unit_rents[unit], spans[key][1] if key in spans else first, visit.end
    return iter(spans.values())


def fixed_starts(table: Timetable) -> Iterator[tuple[UnitVisit, float]]:
    for visit in table.visits if table.problem.fixes else ():
        if (fix := table.problem.fixes.get(visit.key)) and fix.start is not None:
            yield visit, fix.start


def _at(times: Sequence[float], point: TimePoint) -> float:
    return times[point[0]] + point[1]
