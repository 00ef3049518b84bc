"""Checking that a mended plan has left alone all that had begun."""

import math
from collections.abc import Iterator

from batchopt.case.case import Case
from batchopt.plant.operations import Operation, Schedule
from batchopt.verify.schedule_stays import MOMENT


def kept_faults(case: Case, earlier: Schedule, schedule: Schedule, now: float) -> Iterator[str]:
    """Before `now`, both plans start the same operations. Only a hold or an overrun may end otherwise."""
    if schedule.now != now:
        yield f"it keeps what began before {schedule.now} h, and not before {now:g} h"
    before, after = (_begun(plan, now) for plan in (earlier, schedule))
    overruns = {(own.product, own.batch, own.task, "process") for own in case.overruns}
    for key in dict.fromkeys([*before, *after]):
        old, new = before.get(key, []), after.get(key, [])
        product, batch, task, activity, unit = key
        what = f"the {activity} of batch {batch} of {product} ({task}) in {unit}"
        if len(old) != len(new):
            yield f"{what} {'had begun, but is gone' if len(old) > len(new) else 'is new, but in the past'}"
        for was, row in zip(old, new, strict=False):
            open_ended = activity == "hold" or key[:4] in overruns
            if abs(was.start - row.start) > MOMENT or not math.isclose(was.amount, row.amount):
                yield f"{what} had begun at {was.start:g} h, and has been changed"
            elif abs(was.end - row.end) > MOMENT and not (
                open_ended and row.end >= min(was.end, now) - MOMENT
            ):
                yield f"{what} ran until {was.end:g} h, not {row.end:g} h"


def _begun(schedule: Schedule, now: float) -> dict[tuple[str, int, str, str, str], list[Operation]]:
    found: dict[tuple[str, int, str, str, str], list[Operation]] = {}
    for row in schedule.operations:
        if row.start < now - MOMENT:
            found.setdefault((row.product, row.batch, row.task, row.activity, row.unit), []).append(row)
    return found
