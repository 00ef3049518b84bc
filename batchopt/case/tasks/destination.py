"""Where a stream goes when it leaves its task."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from batchopt.case.fields import Adjustable, Measure, Name, Named, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Reading, Record, chosen, faults


class Destination(Record):
    """Where a stream goes: to a task, or to a buyer. The word `"waste"` may stand in its place."""

    task: Annotated[str, Named("task")] | None = Field(
        None, description="The task that takes it. An earlier one, or the same, takes it in a later batch."
    )
    dose: Name | None = Field(None, description="The dose of that task, a reactor, that it supplies.")
    share: Annotated[Setting, Adjustable("", sign="fraction")] | None = Field(
        None, description="The part that goes there; all by default. The remainder is waste."
    )
    sell: Annotated[Quantity, Measure("money/kg", "money/L", "money/mol")] | None = Field(
        None, description="In place of `task`: the price that the whole stream earns, as a by-product."
    )

    @model_validator(mode="after")
    def _one_fate(self) -> Self:
        found: list[tuple[Location, str]] = []
        if self.task and self.sell is not None:
            found.append((("sell",), "a task takes this stream already; keep one"))
        if self.dose and not self.task:
            found.append((("task",), "is missing; name the reactor that has this dose"))
        elif not self.task and self.sell is None:
            found.append((("task",), 'is missing; name the task that takes it, or write "waste"'))
        if found:
            raise faults(found)
        return self


def _reader(*words: str) -> PlainValidator:
    """The annotation of a Destination, or one of `words`."""

    def read(raw: Any, info: ValidationInfo) -> Any:
        if isinstance(raw, Mapping):
            return Destination.model_validate(raw, context=info.context or Reading())
        if isinstance(raw, str) and chosen(raw, words) in words:
            return chosen(raw, words)
        name = (
            raw
            if isinstance(raw, str) and raw in (info.context or Reading()).names.get("task", ())
            else "NAME"
        )
        listed = ", ".join(f'"{word}"' for word in words)
        raise ValueError(f'{raw!r:.80} is not a choice; use {listed} or {{ task = "{name}" }}')

    return PlainValidator(read, json_schema_input_type=Literal[words] | Destination)


SentTo = Annotated[Literal["waste"] | Destination, _reader("waste")]
DrawnTo = Annotated[Literal["next", "waste", "recycle"] | Destination, _reader("next", "waste", "recycle")]


class TaskOutlet(NamedTuple):
    """A stream that leaves a task, and what the case says of it."""

    name: str  # the key under which the task's model gives it
    path: str  # of its destination, within the task
    to: Destination | str | None
