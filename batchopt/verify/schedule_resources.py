"""Checking a schedule against the capacities and the shifts of its resources."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from batchopt.case.case import Case
from batchopt.case.resources import Use
from batchopt.plant.operations import Operation, Schedule
from batchopt.verify.requirements import ProductRequirements
from batchopt.verify.schedule_calendar import on_shift
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay


def resource_faults(
    case: Case, products: Sequence[ProductRequirements], stays: Sequence[Stay], schedule: Schedule
) -> Iterator[str]:
    """What had begun before a plan was mended counts against a capacity, but is no fault itself."""
    named, now = {product.name: product for product in products}, schedule.now or 0.0
    taken: dict[str, list[tuple[Stay, Operation, float]]] = defaultdict(list)
    for stay in stays:
        for row, uses in _uses(named[stay.product], stay):
            amounts = {use.resource: float(use.amount) for use in sorted(uses, key=lambda use: use.amount)}
            for name, amount in amounts.items() if row.end - row.start > 2 * MOMENT else ():
                taken[name].append((stay, row, amount))
    stated = {use.name: use.peak for use in schedule.resources}
    for resource in case.resources:
        name, events = resource.name, []
        for stay, row, amount in taken[name]:
            events += [(row.start + MOMENT, amount), (row.end - MOMENT, -amount)]
            if resource.shifts and row.start >= now - MOMENT and not on_shift(case, resource.shifts, row):
                yield f"{stay}: its {row.activity} at {row.start:g} h needs {name} outside the shifts"
        events.sort()
        levels = list(accumulate(change for _, change in events))
        for (time, change), level in zip(events, levels, strict=True):
            if change > 0 and time >= now and level > resource.capacity * (1 + SHARE):
                yield f"{level:.6g} of {name} is in use at {time:.6g} h, of {resource.capacity.text}"
                break
        if (peak := max(levels, default=0.0)) > stated.get(name, 0.0) + SHARE * resource.capacity:
            yield f"the use of {name} peaks at {peak:.6g}, not at {stated.get(name, 0.0):.6g}"


def _uses(product: ProductRequirements, stay: Stay) -> Iterator[tuple[Operation, list[Use]]]:
    """Each row, for as long as it takes resources. Of a transfer between units, that of the giver counts."""

    def of(task: str, activity: str) -> list[Use]:
        return [use for use in product.tasks[task].uses if activity in use.during]

    tasks = product.structure[stay.stage].tasks
    stored = (
        k for k in product.charges_into(tasks[0]) if product.structure[product.stage_of[k.source]].stored
    )
    # Transfers from storage follow each other, so the one that takes most of a resource counts.
    uses = sorted((use for link in stored for use in of(link.source, "transfer")), key=lambda use: use.amount)
    filling = list({use.resource: use for use in uses}.values())
    for unit, rows in stay.rows.items():
        for row in rows:
            if row.activity == "cleaning":
                yield (
                    row,
                    [
                        use
                        for task in tasks
                        if product.tasks[task].cleaning_time
                        for use in of(task, "cleaning")
                    ],
                )
            elif row.activity != "transfer":
                yield row, of(row.task, row.activity)
            elif row.start < stay.filled - MOMENT:
                yield row, filling
            elif uses := of(row.task, "transfer"):  # the time for which a filter holds the unit takes none
                hours = product.activities(stay.stage, unit, row.amount, stay.amount)[-2].hours
                yield row._replace(end=min(row.end, row.start + hours)), uses
