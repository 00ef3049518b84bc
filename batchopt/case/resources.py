"""Operators, utilities and whatever else tasks share up to a limit."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from batchopt.case.fields import Measure, Name
from batchopt.case.planning import Shift
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record
from batchopt.errors import Problem, suggest

TASK_ACTIVITIES = ("setup", "process", "transfer", "cleaning")


def _read_activities(raw: Any) -> tuple[str, ...]:
    words = [str(word).strip().lower() for word in (raw if isinstance(raw, list | tuple) else [raw])]
    words = ["setup" if word == "set-up" else word for word in words]
    if not words:
        raise ValueError("is empty; name an activity, or leave it out for all of them")
    for word in words:
        if word not in TASK_ACTIVITIES:
            raise ValueError(f"'{word}' is not an activity of a task; {suggest(word, TASK_ACTIVITIES)}")
    return tuple(activity for activity in TASK_ACTIVITIES if activity in words)


class Resource(Record):
    """Something that tasks share up to a limit, such as operators or steam."""

    name: Name = Field(description="Unique in the case.")
    capacity: Annotated[Quantity, Measure(sign="positive")] = Field(
        description='The most that can be in use at once, such as `2` or `"1000 kg/h"`.'
    )
    shifts: tuple[Shift, ...] = Field((), description="When it is there. Left out, always.")


class Use(Record):
    """What each unit that runs a task takes of a resource."""

    resource: Name = Field(description="One of the case's `resources`.")
    amount: Annotated[Quantity, Measure(sign="positive")] = Field(
        Quantity(1.0, text="1"), description="How much, in a unit like that of its capacity."
    )
    during: Annotated[
        tuple[str, ...], PlainValidator(_read_activities, json_schema_input_type=str | list[str])
    ] = Field(
        TASK_ACTIVITIES,
        description='`"setup"`, `"process"`, `"transfer"` (out of the task), `"cleaning"`, or a list. '
        "Left out, all four.",
    )


def resource_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks between a Case's resources and the tasks that use them."""
    named = {resource.name: resource for resource in case.resources}
    if any(resource.shifts for resource in case.resources) and not (case.calendar and case.calendar.start):
        yield Problem("calendar.start", "is missing; shifts need the date and time at which the plan starts")
    for product in case.products:
        for task in product.tasks:
            taken: set[tuple[str, str]] = set()
            for number, use in enumerate(task.uses, 1):
                place = f"products.{product.name}.tasks.{task.name}.uses.{number}"
                if not (resource := named.get(use.resource)):
                    hint = suggest(use.resource, named) if named else "list it under `resources`"
                    yield Problem(f"{place}.resource", f"there is no resource '{use.resource}'; {hint}")
                elif not use.amount.same_dimension(resource.capacity):
                    message = (
                        f"{use.amount.text} cannot be compared with the capacity of {resource.capacity.text}"
                    )
                    yield Problem(f"{place}.amount", f"{message}; give both in one unit")
                elif not taken.isdisjoint(own := {(use.resource, activity) for activity in use.during}):
                    yield Problem(place, f"names {use.resource} again for one activity; add up the amounts")
                else:
                    taken |= own
