"""Amounts that a task adds to the batch."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Named, Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.record import Reading, Record
from batchopt.errors import Problem

MEASURES = ("mol", "kg", "L")
_RATIOS = ("", *(f"{above}/{below}" for above in MEASURES for below in MEASURES))


class Ratio(Record):
    """An amount in proportion to what the task is supplied with."""

    ratio: Annotated[Setting, Adjustable(*_RATIOS)] = Field(description="A plain number is in mol/mol.")
    per: Annotated[tuple[str, ...], Named("component", many=True)] = Field(
        (), description="One component or a list; by default the whole batch."
    )

    @property
    def units(self) -> tuple[str, str]:
        """The measure of what is added, and of what that is in proportion to."""
        above, _, below = (self.ratio.unit or "mol/mol").partition("/")
        return above, below


class _Amount(Adjustable):
    """The annotation that reads an amount to charge: a setting, a formula or a ratio."""

    def __init__(self) -> None:
        super().__init__(*MEASURES, formula=True)

    def read(self, raw: Any, reading: Reading) -> Any:
        if isinstance(raw, Mapping) and ("ratio" in raw or "per" in raw):
            return Ratio.model_validate(raw, context=reading)
        return super().read(raw, reading)

    def json_schema(self) -> dict[str, Any]:
        schema = super().json_schema()
        keys = {"ratio": Adjustable(*_RATIOS).json_schema(), "per": Named(many=True).json_schema()}
        schema["anyOf"].append(
            {"type": "object", "properties": keys, "required": ["ratio"], "additionalProperties": False}
        )
        return schema


Amount = Annotated[Setting | Formula | Ratio, _Amount()]
Charge = dict[ComponentName, Amount]


def measure_of(amount: Setting | Formula | Ratio) -> str:
    """Whether an amount is in mol, kg or L."""
    if isinstance(amount, Ratio):
        return amount.units[0]
    return amount.unit.removesuffix("/h") if isinstance(amount, Setting) else "mol"


def cannot_measure(name: str, unit: str, components: Mapping[str, Component]) -> str | None:
    """Why the component cannot be added in mol, kg or L."""
    component = components[name]
    if component.phase == "gas":
        return f"{name} is a gas, which is supplied as the reactions use it; remove it here"
    if unit == "kg" and component.molar_mass is None:
        return f"is by mass; give components.{name}.molar_mass"
    if unit == "L" and component.phase == "dissolved":
        return f"{name} is dissolved and has no volume; give it in mol or kg"
    return None


def reference_problems(
    amount: Any, components: Mapping[str, Component], by_ratio: set[str], place: str
) -> Iterator[Problem]:
    """Faults in what a ratio is in proportion to. `by_ratio` are the components added by ratio with it."""
    if not isinstance(amount, Ratio):
        return
    for name in amount.per or components:
        if amount.units[1] == "kg" and components[name].molar_mass is None:
            yield Problem(place, f"is per kg; give components.{name}.molar_mass")
        if amount.per and name in by_ratio:
            yield Problem(f"{place}.per", f"{name} is added by ratio too; refer to another, or use a formula")


def charge_problems(charge: Charge, components: Mapping[str, Component], place: str) -> Iterator[Problem]:
    by_ratio = {name for name, amount in charge.items() if isinstance(amount, Ratio)}
    for name, amount in charge.items():
        if reason := cannot_measure(name, measure_of(amount), components):
            yield Problem(f"{place}.{name}", reason)
        yield from reference_problems(amount, components, by_ratio - {name}, f"{place}.{name}")
