"""Checking a schedule against the outages and the shifts."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta

import numpy as np

from batchopt.case.case import Case
from batchopt.case.planning import Shift
from batchopt.plant.operations import Operation
from batchopt.verify.requirements import ProductRequirements
from batchopt.verify.schedule_stays import MOMENT, Stay


def calendar_faults(
    case: Case, products: Sequence[ProductRequirements], stays: Sequence[Stay], now: float
) -> Iterator[str]:
    """What began before `now` is no fault, and nor is a batch that has to wait in a unit that is out."""
    calendar = case.calendar
    assert calendar
    uses = [
        (stay, unit, span)
        for stay in (stays if calendar.outages else ())
        for unit, rows in stay.rows.items()
        for span in _planned(stay, rows, now)
    ]
    begins, ends = np.array([span for _, _, span in uses]).reshape(-1, 2).T
    for outage in calendar.outages:
        start, end = calendar.period(outage)
        for index in np.flatnonzero((begins < end - MOMENT) & (ends > start + MOMENT)):
            stay, unit, _ = uses[index]
            if unit in outage.unit or not outage.unit:
                yield f"{stay} uses {unit} during its outage from {start:g} h to {end:g} h"
    named = {product.name: product for product in products}
    for stay in stays if calendar.shifts else ():
        for row in _manned(named[stay.product], stay):
            if row.start >= now - MOMENT and not on_shift(case, calendar.shifts, row):
                yield f"{stay}: its {row.activity} at {row.start:g} h needs an operator outside the shifts"


def _planned(stay: Stay, rows: Sequence[Operation], now: float) -> list[tuple[float, float]]:
    """The stretches of a stay that must avoid its unit's outages."""
    if rows[0].start >= now - MOMENT:
        return [(rows[0].start, rows[-1].end)]
    spans = [(row.start, row.end) for row in rows if row.start >= now - MOMENT and row.activity != "hold"]
    return spans + [(stay.filling, rows[-1].end)] * (stay.filling >= now - MOMENT)


def _manned(product: ProductRequirements, stay: Stay) -> Iterator[Operation]:
    """An operator is there for a task's set-up and work, and for the transfer and cleaning after it."""
    tasks = [product.tasks[name] for name in product.structure[stay.stage].tasks]
    needs = {task.name: task.operator for task in tasks}
    fed = any(product.tasks[link.source].operator for link in product.charges_into(tasks[0].name))
    drains = product.drains(stay.stage)
    cleaned = any(task.operator and task.cleaning_time for task in tasks)
    for rows in stay.rows.values():
        for row in rows:
            if row.activity == "transfer":
                # A transfer into a filter is attended as it starts, which the filter's own rows show.
                manned = fed if row.start < stay.filled - MOMENT else needs[row.task] and not drains
            elif row.activity == "cleaning":
                manned = cleaned
            else:
                manned = row.activity in ("setup", "process") and needs[row.task]
            if manned:
                yield row


def on_shift(case: Case, shifts: Sequence[Shift], row: Operation) -> bool:
    """Follow the shifts from the start of a row, each handing over to the next, until its end."""
    calendar = case.calendar
    assert calendar and calendar.start
    midnight = datetime.combine(calendar.start.date(), time(), calendar.start.tzinfo)
    offset = (calendar.start - midnight) / timedelta(hours=1)
    clock = offset + row.start + MOMENT
    while clock < offset + row.end - MOMENT:
        ends = [
            end
            for day in (int(clock // 24) - 1, int(clock // 24))
            for shift in shifts
            if (midnight.weekday() + day) % 7 in shift.days
            for end in [24 * day + shift.end + (24 if shift.end <= shift.start else 0)]
            if 24 * day + shift.start <= clock < end
        ]
        if not ends:
            return False
        clock = max(ends) + 1e-9
    return True
