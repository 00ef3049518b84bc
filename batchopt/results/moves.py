"""What a mended plan has changed, step by step."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from batchopt.plant.operations import Schedule
from batchopt.report.tables import Row


class _Work(NamedTuple):
    """The work of one task on one batch."""

    units: str
    start: float
    amount: float


def move_rows(earlier: Schedule, schedule: Schedule) -> Iterator[Row]:
    """A row for each task of each batch whose work has another unit, size or start, in that order of note."""
    before, after = _work(earlier), _work(schedule)
    for key in {**after, **before}:
        old, new = before.get(key), after.get(key)
        if not (old and new):
            change = "added" if new else "dropped"
        elif old.units != new.units:
            change = "unit"
        elif not math.isclose(old.amount, new.amount, rel_tol=1e-6):
            change = "size"
        elif abs(old.start - new.start) > 1e-6:
            change = "time"
        else:
            continue
        yield {
            **dict(zip(("product", "batch", "task"), key, strict=True)),
            "change": change,
            "old_unit": old and old.units,
            "unit": new and new.units,
            "old_start": old and old.start,
            "start": new and new.start,
        }


def _work(schedule: Schedule) -> dict[tuple[str, int, str], _Work]:
    found: dict[tuple[str, int, str], _Work] = {}
    for row in (row for row in schedule.operations if row.activity == "process"):
        known = found.get(key := (row.product, row.batch, row.task))
        units = " & ".join(sorted([row.unit, *(known.units.split(" & ") if known else ())]))
        found[key] = _Work(
            units, known.start if known else row.start, row.amount + (known.amount if known else 0.0)
        )
    return found
