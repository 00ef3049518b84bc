"""The planner's side of a case: changeovers, dates and the calendar."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from batchopt.case.dates import Date, Moment, TimeOfDay, hours_after
from batchopt.case.fields import ZERO, Flag, Hours, Money, ProductName, UnitNames
from batchopt.case.record import Record
from batchopt.case.storage import storage_problems
from batchopt.errors import Problem

__all__ = ["Calendar", "Changeover", "Moment", "Outage", "Shift", "planning_problems"]

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SCHEDULED = 'steady costing cannot honour this; remove it, or set costing = "scheduled"'


def _read_days(raw: Any) -> tuple[int, ...]:
    """Weekdays, counted from Monday as 0."""
    days: set[int] = set()
    for item in raw if isinstance(raw, list | tuple) else str(raw).split(","):
        ends = [_weekday(word) for word in str(item).replace("–", "-").split("-", 1)]
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    if not days:
        raise ValueError("is empty; name a day, or leave it out for every day")
    return tuple(sorted(days))


def _weekday(word: str) -> int:
    word = word.strip()
    for number, name in enumerate(_DAYS):
        if len(word) >= 3 and name.startswith(word.lower()):
            return number
    raise ValueError(f'\'{word}\' is not a day; write days as in "Mon-Fri" or ["Sat", "Sun"]')


class Changeover(Record):
    """What it takes to turn a unit from one product to another."""

    before: ProductName = Field(alias="from", description="The product that ran last.")
    after: ProductName = Field(alias="to", description="The product that runs next.")
    time: Hours = Field(ZERO, description="Time for which the unit is out of use, beyond its usual cleaning.")
    cost: Money = Field(ZERO, description="Paid for each unit that changes over, and booked as cleaning.")
    units: UnitNames = Field((), description="Left out, every unit that has no entry of its own.")
    forbidden: Flag = Field(False, description="Whether the one product may never follow the other.")


class Outage(Record):
    """A time for which units stand empty and idle."""

    unit: UnitNames = Field((), description="One unit or a list. Left out, the whole plant.")
    start: Moment = Field(description="A date (alone, 00:00 on that day), or the time since the start.")
    end: Moment | None = Field(None, description="When the unit is back in use, in the same form.")
    duration: Hours | None = Field(None, description="Its length, in place of `end`.")
    reason: str = Field("", description="A note for the reader.")

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if (self.end is None) == (self.duration is None):
            raise ValueError("give either `end` or `duration`")
        return self


class Shift(Record):
    """Hours of the week in which an operator is there."""

    days: Annotated[tuple[int, ...], PlainValidator(_read_days, json_schema_input_type=str | list[str])] = (
        Field(tuple(range(7)), description='The days on which it starts, such as "Mon-Fri". Left out, all.')
    )
    start: TimeOfDay = Field(description='The time of day, such as "06:00".')
    end: TimeOfDay = Field(description="At or before `start`, it falls on the next day.")


class Calendar(Record):
    """When the plant can work."""

    start: Date | None = Field(None, description="The date and time of hour 0. Schedules then carry dates.")
    outages: tuple[Outage, ...] = Field((), description="Times for which units are out of use.")
    shifts: tuple[Shift, ...] = Field((), description="When tasks with `operator = true` may run.")

    def period(self, outage: Outage) -> tuple[float, float]:
        """The start and end of an outage, in hours from the start."""
        start = hours_after(self.start, outage.start)
        if outage.end is None:
            return start, start + (outage.duration or 0.0)
        return start, hours_after(self.start, outage.end)


def start_date(case: Any) -> datetime | None:
    return case.calendar.start if case.calendar else None


def hours_into(case: Any, moment: float | datetime | None, default: float) -> float:
    """A release or due date in hours from the start, or `default` where there is none."""
    return default if moment is None else hours_after(start_date(case), moment)


def changeover_table(case: Any) -> dict[tuple[str | None, str, str], Changeover]:
    """Changeovers by unit, product before and product after. The unit None stands for all the others."""
    return {
        (unit, entry.before, entry.after): entry
        for entry in case.changeovers
        for unit in entry.units or (None,)
    }


def planning_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks on a Case's dates, changeovers and storage rules."""
    for check in (_steady, _changeovers, _dates, _shifts, storage_problems):
        yield from check(case)


def _steady(case: Any) -> Iterator[Problem]:
    if case.costing != "steady":
        return
    if case.campaigns == "mixed":
        yield Problem("campaigns", 'mixed campaigns need costing = "scheduled"')
    stated = {"changeovers": case.changeovers or None, "share_units": case.share_units or None}
    stated |= {
        key: getattr(case, key) or None for key in ("orders", "resources", "fixed_batches", "overruns")
    }
    stated["rental_basis"] = None if case.rental_basis == "campaign" else case.rental_basis
    stated["objective"] = case.objective if case.objective == "makespan" else None
    if case.calendar:
        stated |= {f"calendar.{key}": getattr(case.calendar, key) or None for key in ("outages", "shifts")}
    for product in case.products:
        stated |= {
            f"products.{product.name}.{key}": getattr(product, key)
            for key in ("release", "due", "max_batches")
        }
        if "batches" in product.model_fields_set and product.batches != "full":
            stated[f"products.{product.name}.batches"] = product.batches
    yield from (Problem(place, _SCHEDULED) for place, value in stated.items() if value is not None)


def _changeovers(case: Any) -> Iterator[Problem]:
    seen: set[tuple[str | None, str, str]] = set()
    for number, entry in enumerate(case.changeovers, 1):
        if entry.before == entry.after and (entry.time or entry.cost or entry.forbidden):
            hint = "between batches of one product, use its tasks' cleaning_time and cleaning_cost"
            yield Problem(f"changeovers.{number}", f"goes from {entry.before} to itself; {hint}")
        keys = {(unit, entry.before, entry.after) for unit in entry.units or (None,)}
        if keys & seen:
            yield Problem(
                f"changeovers.{number}", f"{entry.before} to {entry.after} is given twice; keep one"
            )
        seen |= keys


def _dated(case: Any) -> Iterator[str]:
    """The place of each moment that is written as a date."""
    places = (
        ("products", case.products, ("release", "due")),
        ("orders", case.orders, ("release", "due")),
        ("fixed_batches", case.fixed_batches, ("start",)),
        ("calendar.outages", case.calendar.outages if case.calendar else (), ("start", "end")),
    )
    for place, records, keys in places:
        for number, record in enumerate(records, 1):
            for key in keys:
                if isinstance(getattr(record, key), datetime):
                    yield f"{place}.{getattr(record, 'name', number)}.{key}"


def dates_are_readable(case: Any) -> bool:
    """Whether every moment can be turned into hours from the start."""
    return start_date(case) is not None or not any(_dated(case))


def _dates(case: Any) -> Iterator[Problem]:
    outages = dict(enumerate(case.calendar.outages if case.calendar else (), 1))
    if not dates_are_readable(case):
        yield Problem(next(_dated(case)), 'is a date; give calendar.start too, or write hours as in "48 h"')
        return
    for product in case.products:
        if hours_into(case, product.due, float("inf")) <= max(hours_into(case, product.release, 0.0), 0.0):
            message = "must come after the start of the calendar and the product's release"
            yield Problem(f"products.{product.name}.due", message)
    for number, outage in outages.items():
        start, end = case.calendar.period(outage)
        if end <= start:
            hint = 'a date alone means 00:00, so for one whole day write duration = "1 day"'
            yield Problem(f"calendar.outages.{number}", f"must end after it starts; {hint}")


def _shifts(case: Any) -> Iterator[Problem]:
    manned = [(product, task) for product in case.products for task in product.tasks if task.operator]
    if not (case.calendar and case.calendar.shifts):
        for product, task in manned:
            place = f"products.{product.name}.tasks.{task.name}.operator"
            yield Problem(place, "needs shifts; list them under calendar.shifts, or remove this")
        return
    if case.calendar.start is None:
        yield Problem("calendar.start", "is missing; shifts need the date and time at which the plan starts")
    if not manned:
        own = ", or list them as the `shifts` of a resource" * bool(case.resources)
        yield Problem(
            "calendar.shifts", f"bind no task; set operator = true on those that need an operator{own}"
        )
