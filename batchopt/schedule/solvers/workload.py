"""The sets of units that are worth renting, by the work that they would have to share out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import load_of
from batchopt.schedule.problem import SchedulingProblem

# One stage of one product: the hours that each group, by its first unit, would need to do it all.
Duty = Mapping[str, float]
_PARTS = 4  # into which a duty is cut to share it out


def promising_units(problem: SchedulingProblem) -> list[list[str]]:
    """Ever larger sets, each with one more unit to relieve the busiest. The likely cheapest is first."""
    if not problem.choose_units or not any(problem.unit_rents.values()):
        return []
    duties, rents, units = sorted(_duties(problem), key=len), problem.unit_rents, list[str]()
    for duty in duties:
        if duty.keys().isdisjoint(units):
            units.append(min(duty, key=lambda unit, own=duty: (own[unit], rents[unit])))  # type: ignore[misc]
    found = []
    while True:
        hours = _shared_out(duties, units)
        found.append((max(hours.values()) * (problem.time_price + sum(map(rents.__getitem__, units))), units))
        for busiest, _ in hours.most_common():
            rivals = [unit for duty in duties if busiest in duty for unit in duty if unit not in units]
            if rivals:
                break
        else:
            return [own for _, own in sorted(found)]
        units = min(
            ([*units, unit] for unit in sorted(set(rivals), key=lambda unit: (rents[unit], unit))[:20]),
            key=lambda more: sum(own**2 for own in _shared_out(duties, more).values()),
        )


def _duties(problem: SchedulingProblem) -> Iterator[Duty]:
    for product in problem.products:
        for train in product.trains:
            most = min(product.demand, *(max(g.greatest for g in product.stages[s].groups) for s in train))
            for stage in train:
                duty = {}
                for place, group in enumerate(product.stages[stage].groups):
                    with suppress(Unschedulable):
                        size = min(group.greatest, most)
                        # A small unit makes the batch small in the whole train, so it counts twice.
                        hours = load_of(product, stage, place, size).cycle * product.demand / size
                        duty[group.units[0]] = hours * most / size
                yield from [duty] * bool(duty)


def _shared_out(duties: Sequence[Duty], units: Sequence[str]) -> Counter[str]:
    """Each unit's hours, if every part of a duty goes to the unit that then has least."""
    hours = Counter(dict.fromkeys(units, 0))
    for duty in duties:
        able = [unit for unit in duty if unit in hours]
        for _ in range(_PARTS):
            unit = min(able, key=lambda unit, own=duty: hours[unit] + own[unit] / _PARTS)  # type: ignore[misc]
            hours[unit] += duty[unit] / _PARTS  # type: ignore[assignment]
    return hours
