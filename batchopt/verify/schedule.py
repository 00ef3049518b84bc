"""Checking a schedule from its rows alone. Nothing here is shared with the scheduler or the plant."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from batchopt.case.case import Case
from batchopt.case.planning import hours_into
from batchopt.plant.operations import Schedule
from batchopt.verify.requirements import ProductRequirements, Routing, changeovers, forbidden_changeovers
from batchopt.verify.schedule_calendar import calendar_faults
from batchopt.verify.schedule_orders import fixed_batch_faults, order_faults
from batchopt.verify.schedule_resources import resource_faults
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay, read_stays
from batchopt.verify.schedule_storage import (
    Stages,
    boundary_faults,
    overflows,
    receiver_faults,
    swap_faults,
    tank_faults,
)
from batchopt.verify.stock import level_faults

_MOST_FAULTS = 50


def check_schedule(
    case: Case, routings: Sequence[Routing], schedule: Schedule, holds: bool = True
) -> list[str]:
    """The ways in which the plant could not run the schedule, or its totals are not those of its rows.

    Due dates and the horizon are aims and not rules of the plant: `Schedule.overrun` reports them.
    Without `holds`, hold limits are left out too.
    """
    products = [ProductRequirements(case, routing) for routing in routings]
    faults: list[str] = []
    stays = read_stays(products, schedule.operations, faults, schedule.now or 0.0)
    stages: Stages = defaultdict(list)
    for stay in stays:
        stages[stay.product, stay.stage].append(stay)
    # Times and levels make sense only for whole stays that make the demand.
    faults = faults or [fault for product in products for fault in _amount_faults(product, stages, schedule)]
    return faults[:_MOST_FAULTS] or list(
        islice(_faults(case, products, schedule, stays, stages, holds), _MOST_FAULTS)
    )


def _faults(
    case: Case,
    products: Sequence[ProductRequirements],
    schedule: Schedule,
    stays: list[Stay],
    stages: Stages,
    holds: bool,
) -> Iterator[str]:
    queues: dict[str, list[Stay]] = defaultdict(list)
    for stay in stays:
        for unit in stay.rows:
            queues[unit].append(stay)
    for unit, queue in queues.items():
        queue.sort(key=lambda stay: (stay.rows[unit][0].start, stay.rows[unit][-1].end))
    yield from _unit_faults(case, queues, schedule)
    for product in products:
        yield from _heel_faults(product, queues)
        yield from boundary_faults(product, stages, holds)
        yield from receiver_faults(product, stages)
    yield from level_faults(case, products, schedule.operations)
    if case.campaigns == "mixed" or case.share_units:
        yield from swap_faults(products, queues, overflows(case, products, stages, schedule))
    yield from tank_faults(case, products, stages, schedule)
    yield from _campaign_faults(case, products, stages, schedule)
    if case.calendar:
        yield from calendar_faults(case, products, stays, schedule.now or 0.0)
    if case.orders or schedule.deliveries:
        yield from order_faults(case, products, stages, schedule)
    if case.resources:
        yield from resource_faults(case, products, stays, schedule)
    yield from fixed_batch_faults(case, {product.name: product for product in products}, stages)


def _amount_faults(product: ProductRequirements, stages: Stages, schedule: Schedule) -> Iterator[str]:
    name, demand = product.name, product.demand
    if name not in schedule.runs or name not in schedule.campaigns:
        yield f"{name} has no campaign"
        return
    for index, stage in enumerate(product.structure):
        stays = stages[name, index]
        made = math.fsum(stay.amount for stay in stays)
        if not math.isclose(made, demand, rel_tol=SHARE):
            yield f"{name}: {stage.tasks[0]} handles {made:.8g} of a demand of {demand:.8g}"
        if (most := product.product.max_batches) and len(stays) > most:
            yield f"{name}: {stage.tasks[0]} runs {len(stays)} batches, and max_batches is {most}"
        # Batches keep their sizes from stage to stage where there is no storage.
        sizes = [stay.amount for stay in stays]
        if product.product.batches == "equal" and sizes and max(sizes) > min(sizes) * (1 + 2 * SHARE):
            spread = f"from {min(sizes):.7g} to {max(sizes):.7g}"
            yield f"{name}: the batches of {stage.tasks[0]} must be equal, but run {spread}"
        run = sorted((stay.group, stay.amount) for stay in stays)
        costed = sorted(
            (group, amount)
            for group, batches in enumerate(schedule.runs[name][index])
            for amount, count in batches
            for _ in range(count)
        )
        counts = Counter(group for group, _ in run)
        if (
            len(run) != len(costed)
            or any(
                a[0] != b[0] or not math.isclose(a[1], b[1]) for a, b in set(zip(run, costed, strict=True))
            )
            or any(count != counts[group] for group, count in enumerate(schedule.batches_run(name)[index]))
        ):
            yield f"{name}: the batches of {stage.tasks[0]} that are costed are not those that are run"


def _unit_faults(case: Case, queues: dict[str, list[Stay]], schedule: Schedule) -> Iterator[str]:
    """Overlaps and changeovers."""
    turns: Counter[tuple[str, str, str]] = Counter()
    for unit, queue in queues.items():
        stated, barred = changeovers(case, unit), forbidden_changeovers(case, unit)
        for before, stay in pairwise(queue):
            last, first = before.rows[unit][-1], stay.rows[unit][0]
            if first.start < last.end - MOMENT:
                batches = f"batch {last.batch} of {last.product} and batch {first.batch} of {first.product}"
                yield f"{unit} has {batches} at once, at {first.start:g} h"
            if first.product != last.product:
                turns[unit, last.product, first.product] += 1
            if first.start < (schedule.now or 0.0) - MOMENT:
                continue
            if (last.product, first.product) in barred:
                yield f"{unit} may not turn from {last.product} to {first.product}, as at {first.start:g} h"
            needed, _ = stated.get((last.product, first.product), (0.0, 0.0))
            taken = first.end - first.start if first.activity == "changeover" else 0.0
            if abs(taken - needed) > MOMENT:
                turn = f"the changeover of {unit} from {last.product} to {first.product}"
                yield f"{turn} at {first.start:g} h takes {needed:g} h, not {taken:g} h"
    if turns != Counter(schedule.turns):
        yield "the changeovers that are costed are not those that are run"


def _heel_faults(product: ProductRequirements, queues: dict[str, list[Stay]]) -> Iterator[str]:
    """Other work in a unit between the first and the last batch that leave a heel there."""
    for index, stage in enumerate(product.structure):
        for unit in stage.units if any(product.product.task_named[t].heel for t in stage.tasks) else ():
            queue, kept = queues.get(unit, []), (product.name, index)
            own = [place for place, stay in enumerate(queue) if (stay.product, stay.stage) == kept]
            for stay in queue[own[0] : own[-1]] if own else ():
                if (stay.product, stay.stage) != kept:
                    yield f"{stay} is charged onto the heel of {product.name}, at {stay.filling:g} h"


def _campaign_faults(
    case: Case, products: Sequence[ProductRequirements], stages: Stages, schedule: Schedule
) -> Iterator[str]:
    for product in products:
        name = product.name
        stays = [stay for index in range(len(product.structure)) for stay in stages[name, index]]
        first = min(stay.begin for stay in stays)
        last = max(stay.emptied for stay in stays)
        if first < (release := hours_into(case, product.product.release, 0.0)) - MOMENT:
            yield f"{name} starts at {first:g} h, before its release at {release:g} h"
        start, end = schedule.campaigns[name]
        if case.campaigns == "mixed":
            first = 0.0
        if max(abs(start - first), abs(end - last)) > MOMENT + 1e-10 * last:
            yield f"{name} runs from {first:.9g} h to {last:.9g} h, not from {start:.9g} h to {end:.9g} h"
    periods = sorted(schedule.campaigns.items(), key=lambda item: item[1])
    for (one, (_, end)), (other, (start, _)) in pairwise(periods) if case.campaigns != "mixed" else ():
        if start < end - MOMENT:
            yield f"the campaign of {other} starts before that of {one} has ended"
    makespan = max(end for _, end in schedule.campaigns.values())
    if not math.isclose(schedule.makespan, makespan):
        yield f"the makespan is {makespan:.9g} h, not {schedule.makespan:.9g} h"
    if schedule.lower_bound and schedule.lower_bound > makespan * (1 + 1e-9) + MOMENT:
        yield f"the bound of {schedule.lower_bound:.9g} h is above the makespan of {makespan:.9g} h"
