"""Checking a schedule from its rows alone. Nothing here is shared with the scheduler."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from batchopt.case.case import Case
from batchopt.case.planning import hours_into
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.verify.schedule_calendar import calendar_faults
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay, read_stays
from batchopt.verify.schedule_storage import Stages, boundary_faults, swap_faults, tank_faults

_MOST_FAULTS = 50


def check_schedule(case: Case, lines: Sequence[Line], schedule: Schedule) -> list[str]:
    """The ways in which the plant could not run the schedule, or its totals are not those of its rows.

    Due dates and the horizon are aims and not rules of the plant: `Schedule.overrun` reports them.
    """
    faults: list[str] = []
    stays = read_stays(lines, schedule.operations, faults)
    stages: Stages = defaultdict(list)
    for stay in stays:
        stages[stay.product, stay.stage].append(stay)
    # Times and levels make sense only for whole stays that make the demand.
    faults = faults or [fault for line in lines for fault in _amount_faults(line, stages, schedule)]
    return faults[:_MOST_FAULTS] or list(islice(_faults(case, lines, schedule, stays, stages), _MOST_FAULTS))


def _faults(
    case: Case, lines: Sequence[Line], schedule: Schedule, stays: list[Stay], stages: Stages
) -> Iterator[str]:
    queues: dict[str, list[Stay]] = defaultdict(list)
    for stay in stays:
        for unit in stay.rows:
            queues[unit].append(stay)
    for unit, queue in queues.items():
        queue.sort(key=lambda stay: (stay.rows[unit][0].start, stay.rows[unit][-1].end))
    yield from _unit_faults(case, queues, schedule)
    for line in lines:
        yield from boundary_faults(line, stages)
    if case.campaigns == "mixed":
        yield from swap_faults(lines, queues)
    yield from tank_faults(case, lines, stages, schedule)
    yield from _campaign_faults(case, lines, stages, schedule)
    if case.calendar:
        yield from calendar_faults(case.calendar, lines, stays)


def _amount_faults(line: Line, stages: Stages, schedule: Schedule) -> Iterator[str]:
    name, demand = line.product.name, float(line.product.demand)
    if name not in schedule.runs or name not in schedule.campaigns:
        yield f"{name} has no campaign"
        return
    for index, stage in enumerate(line.structure):
        stays = stages[name, index]
        made = math.fsum(stay.amount for stay in stays)
        if not math.isclose(made, demand, rel_tol=SHARE):
            yield f"{name}: {stage.tasks[0]} handles {made:.8g} of a demand of {demand:.8g}"
        run = sorted((stay.group, stay.amount) for stay in stays)
        costed = sorted(
            (group, amount)
            for group, batches in enumerate(schedule.runs[name][index])
            for amount, count in batches
            for _ in range(count)
        )
        if len(run) != len(costed) or any(
            a[0] != b[0] or not math.isclose(a[1], b[1]) for a, b in set(zip(run, costed, strict=True))
        ):
            yield f"{name}: the batches of {stage.tasks[0]} that are costed are not those that are run"


def _unit_faults(case: Case, queues: dict[str, list[Stay]], schedule: Schedule) -> Iterator[str]:
    """Overlaps and changeovers."""
    turns: Counter[tuple[str, str, str]] = Counter()
    for unit, queue in queues.items():
        # An entry for this unit comes later than one for all, and so replaces it.
        entries = sorted(case.changeovers, key=lambda entry: bool(entry.units))
        hours = {(e.before, e.after): float(e.time) for e in entries if unit in e.units or not e.units}
        for before, stay in pairwise(queue):
            last, first = before.rows[unit][-1], stay.rows[unit][0]
            if first.start < last.end - MOMENT:
                batches = f"batch {last.batch} of {last.product} and batch {first.batch} of {first.product}"
                yield f"{unit} has {batches} at once, at {first.start:g} h"
            if first.product != last.product:
                turns[unit, last.product, first.product] += 1
            needed = hours.get((last.product, first.product), 0.0)
            taken = first.end - first.start if first.activity == "changeover" else 0.0
            if abs(taken - needed) > MOMENT:
                turn = f"the changeover of {unit} from {last.product} to {first.product}"
                yield f"{turn} at {first.start:g} h takes {needed:g} h, not {taken:g} h"
    if turns != Counter(schedule.turns):
        yield "the changeovers that are costed are not those that are run"


def _campaign_faults(case: Case, lines: Sequence[Line], stages: Stages, schedule: Schedule) -> Iterator[str]:
    for line in lines:
        name = line.product.name
        stays = [stay for index in range(len(line.structure)) for stay in stages[name, index]]
        first = min(rows[rows[0].activity == "changeover"].start for s in stays for rows in s.rows.values())
        last = max(stay.emptied for stay in stays)
        if first < (release := hours_into(case, line.product.release, 0.0)) - MOMENT:
            yield f"{name} starts at {first:g} h, before its release at {release:g} h"
        start, end = schedule.campaigns[name]
        if start > first + MOMENT or abs(end - last) > MOMENT + 1e-10 * last:
            yield f"{name} runs from {first:.9g} h to {last:.9g} h, not from {start:.9g} h to {end:.9g} h"
    periods = sorted(schedule.campaigns.items(), key=lambda item: item[1])
    for (one, (_, end)), (other, (start, _)) in pairwise(periods) if case.campaigns != "mixed" else ():
        if start < end - MOMENT:
            yield f"the campaign of {other} starts before that of {one} has ended"
    if (schedule.lower_bound or 0.0) > schedule.makespan * (1 + 1e-9) + MOMENT:
        yield f"the bound of {schedule.lower_bound:.9g} h is above the makespan of {schedule.makespan:.9g} h"
