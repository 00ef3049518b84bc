"""What every task states, whatever its model."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, TypeVar

from pydantic import Field, PlainValidator, ValidationInfo

from batchopt.case.components import Component
from batchopt.case.equipment import read_attribute
from batchopt.case.fields import (
    ZERO,
    Adjustable,
    CostTerm,
    Count,
    Flag,
    Measure,
    Name,
    Named,
    Setting,
    TimeTerm,
    UnitNames,
)
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Reading, Record
from batchopt.case.resources import Use
from batchopt.case.stock import Gives, Takes
from batchopt.case.tasks.destination import SentTo, TaskOutlet
from batchopt.errors import Problem, suggest

T = TypeVar("T")

PLANT_TERMS = ("setup_time", "transfer_time", "cleaning_time", "cleaning_cost", "utility_cost")
HEATS = ("heat_added", "heat_removed", "heat_condensed")
STREAMS = ("inlet", "added", "waste", "outlet")
STREAM_TOTALS = ("volume", "liquid_volume", "mass")


def _read_requirement(raw: Any, info: ValidationInfo) -> Any:
    """A `{min, max}` dict of quantities, or a tuple of the accepted values."""
    if isinstance(raw, Mapping):
        if not raw or not set(raw) <= {"min", "max"}:
            raise ValueError('write a range as { min = "6 bar" }, with min, max or both')
        return {key: Measure(sign="any").quantity(raw[key], info.context or Reading()) for key in raw}
    return tuple(read_attribute(item, info) for item in (raw if isinstance(raw, list | tuple) else [raw]))


class BaseTask(Record):
    """One step of a recipe."""

    name: Name = Field(description="Unique in its product.")
    unit_type: Annotated[str, Named("unit type")] = Field(
        "", description="The type of unit that can run it. A case with no plant needs none."
    )
    setup_time: TimeTerm = Field(ZERO, description="Preparing the unit, before each batch.")
    transfer_time: TimeTerm = Field(
        ZERO, description="Moving the batch on. It holds this unit and the one that receives."
    )
    cleaning_time: TimeTerm = Field(ZERO, description="Cleaning the unit, after each batch.")
    cleaning_cost: CostTerm = Field(ZERO, description="Paid for each batch that a unit runs.")
    utility_cost: CostTerm = Field(ZERO, description="Utilities for each batch, beyond those of the model.")
    parameters: dict[Name, Annotated[Setting, Adjustable(sign="any")]] = Field(
        {}, description="Your own settings, fixed or free, for formulas to use by name."
    )
    requires: dict[str, Annotated[Any, PlainValidator(_read_requirement)]] = Field(
        {},
        description="What a unit must have: for each property a value, a list of choices or `{ min, max }`.",
    )
    pin: UnitNames = Field((), description="Units that must serve this task.")
    ban: UnitNames = Field((), description="Units that must not serve this task.")
    max_batch_volume: Annotated[Quantity | Formula, Measure("L", sign="positive", formula=True)] | None = (
        Field(None, description="The largest batch that a unit may take, besides what its volume allows.")
    )
    max_units: Count | None = Field(None, description="Most units in parallel.")
    operator: Flag = Field(False, description="Whether it may run only during the calendar's shifts.")
    uses: tuple[Use, ...] = Field((), description="The operators and utilities that it takes, and when.")
    to: SentTo | None = Field(
        None,
        description="Where its outlet goes. By default that is the next task, and the last such outlet is "
        "the product.",
    )
    heel: Annotated[Setting, Adjustable("", sign="fraction")] | None = Field(
        None, description="The share of its outlet that stays in the unit, for the next batch."
    )
    takes: Takes = Field(
        {},
        description="What leaves the stock as its work starts: a number, for each unit of the batch. "
        "A task with a model is charged with it, and states the amount.",
    )
    gives: Gives = Field({}, description="What joins the stock as its work ends, for each unit of the batch.")

    @property
    def charged_from_stock(self) -> dict[str, Setting]:
        """What it `takes` as an amount for the stated batch, which then joins the mixture."""
        return {name: amount for name, amount in self.takes.items() if isinstance(amount, Setting)}

    @property
    def has_outlet(self) -> bool:
        """Whether anything goes on from it, besides its side streams."""
        return True

    @property
    def side_outlets(self) -> tuple[TaskOutlet, ...]:
        """The other streams that leave it. A key such as `rest_to` says where each goes."""
        keys = (key for key in type(self).model_fields if key.endswith("_to"))
        return tuple(TaskOutlet(key.removesuffix("_to"), key, getattr(self, key)) for key in keys)

    def destination(self, path: str) -> Any:
        """What the case states at the `path` of an outlet."""
        return next((outlet.to for outlet in self.side_outlets if outlet.path == path), self.to)

    @cached_property
    def settings(self) -> dict[str, Setting]:
        """Every setting by its path within the task, such as `time` or `charge.B`."""
        return dict(find_all(self, Setting))

    @cached_property
    def formula_names(self) -> frozenset[str]:
        """Every name that a formula of the task reads."""
        return frozenset(name for _, formula in find_all(self, Formula) for name in formula.names)

    @property
    def is_filter(self) -> bool:
        """Whether its feed passes through while it works, so that the unit never holds all of it."""
        return False

    def _caps(self) -> dict[str, Formula]:
        """The formulas that cap the batch, by their place."""
        return {"max_batch_volume": cap} if isinstance(cap := self.max_batch_volume, Formula) else {}

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        """Faults that show only beside the components' data, placed relative to the task."""
        supplied = {"batch_volume", *(f"{name}_{kind}" for name in STREAMS for kind in STREAM_TOTALS)}
        if self.heel and self.heel.max >= 1:
            yield Problem("heel", "would keep the whole batch in the unit; give a share below 1")
        for name in self.parameters:
            if name in supplied or name in self.settings:
                yield Problem(f"parameters.{name}", "the task has this name already; choose another")
        own = {name.removeprefix("parameters.") for name in self.settings}
        for place, formula in self._caps().items():
            for name in sorted(formula.names - own):
                if name in supplied or "." in name or name in HEATS or name == "thermal_lag":
                    hint = "use only the task's settings and the unit's properties"
                    yield Problem(place, f"sets the size of the batch, so it cannot use {name}; {hint}")
        lacking = [name for name, data in components.items() if not data.molar_mass and data.phase != "gas"]
        for place, formula in find_all(self, Formula) if self.formula_names else ():
            for name in sorted(formula.names):
                stream, _, component = name.partition(".")
                if lacking and name in supplied and name.endswith("_mass"):
                    yield Problem(place, f"uses {name}; give the molar_mass of {', '.join(lacking)}")
                elif (
                    stream in STREAMS and component and not (component in components or name in self.settings)
                ):
                    yield Problem(place, f"uses {name}; for the component, {suggest(component, components)}")


def labelled(items: Iterable[T]) -> list[tuple[str, T]]:
    """The items of a list, each with its step in a path: its name, or its number from 1."""
    return [(getattr(item, "name", None) or str(i), item) for i, item in enumerate(items, 1)]


def find_all(value: Any, kind: type[T], path: str = "") -> Iterator[tuple[str, T]]:
    """Every `kind` of value within a record, with its path. List items go by name, or count from 1."""
    if isinstance(value, kind):
        yield path, value
        return
    items: list[tuple[str, Any]] = []
    if isinstance(value, Record):
        items = [(spec.alias or key, getattr(value, key)) for key, spec in type(value).model_fields.items()]
    elif isinstance(value, Mapping):
        items = list(value.items())
    elif isinstance(value, tuple):
        items = labelled(value)
    for key, item in items:
        yield from find_all(item, kind, f"{path}.{key}" if path else key)
