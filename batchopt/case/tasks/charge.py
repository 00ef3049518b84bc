"""Amounts that a task adds to the batch."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Measure, Named, Setting
from batchopt.case.materials import Moles, one_unit, supplied_size
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Reading, Record, faults
from batchopt.errors import Problem

MEASURES = ("mol", "kg", "L")
# Amounts that refer to the limiting reagent: the measure of what is added, and of that reagent.
RELATIVE = {"eq": ("mol", "mol"), "vol": ("L", "kg")}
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
        super().__init__(*MEASURES, *RELATIVE, formula=True)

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
Strength = Annotated[Quantity, Measure("", "mol/L", "kg/L", sign="positive")]


class InSolvent(Record):
    """A component that is charged in a solvent."""

    amount: Amount | None = Field(
        None, description="Mol, kg and eq count the solute; L and vol, the solution."
    )
    solution: Annotated[Setting, Adjustable("kg", "L", "vol")] | None = Field(
        None, description="In place of `amount`: the weight or volume of the whole solution."
    )
    strength: Strength = Field(description='By mass, as in "30 %", or as in "2 M" or "150 g/L".')
    solvent: ComponentName = Field(description="What makes up the rest.")

    @model_validator(mode="after")
    def _has_amount(self) -> Self:
        if (self.amount is None) == (self.solution is None):
            raise faults([(("amount",), "give either amount, of the solute, or solution, of all of it")])
        return self


class TopUp(Record):
    """A charge that brings a component up to an amount, counting what is there already."""

    up_to: Annotated[Setting | Formula, Adjustable(*MEASURES, *RELATIVE, formula=True)] = Field(
        description="If the unit holds as much already, nothing is added."
    )


class _ChargeEntry(_Amount):
    """The annotation that reads an entry of a charge: an amount, a solution or a top-up."""

    def read(self, raw: Any, reading: Reading) -> Any:
        if isinstance(raw, Mapping) and "up_to" in raw:
            return TopUp.model_validate(raw, context=reading)
        if isinstance(raw, Mapping) and not raw.keys().isdisjoint(InSolvent.model_fields):
            return InSolvent.model_validate(raw, context=reading)
        return super().read(raw, reading)

    def json_schema(self) -> dict[str, Any]:
        schema, text = super().json_schema(), {"type": ["string", "number"]}
        keys = {key: _Amount().json_schema() for key in ("amount", "solution")}
        keys |= {"strength": text, "solvent": text}
        required = ["strength", "solvent"]
        schema["anyOf"].append(
            {"type": "object", "properties": keys, "required": required, "additionalProperties": False}
        )
        keys = {"up_to": Adjustable(*MEASURES, *RELATIVE, formula=True).json_schema()}
        schema["anyOf"].append(
            {"type": "object", "properties": keys, "required": ["up_to"], "additionalProperties": False}
        )
        return schema


Charge = dict[ComponentName, Annotated[Setting | Formula | Ratio | InSolvent | TopUp, _ChargeEntry()]]


def quantity_in(entry: Any) -> Any:
    """The setting, formula or ratio that says how much an entry of a charge adds, or tops up to."""
    if isinstance(entry, TopUp):
        return entry.up_to
    return entry.amount or entry.solution if isinstance(entry, InSolvent) else entry


def measure_of(entry: Any) -> str:
    """Whether an amount is in mol, kg or L."""
    amount = quantity_in(entry)
    if isinstance(amount, Ratio):
        return amount.units[0]
    unit = amount.unit.removesuffix("/h") if isinstance(amount, Setting) else "mol"
    return RELATIVE[unit][0] if unit in RELATIVE else unit


def material_of(name: str, entry: Any, components: Mapping[str, Component]) -> Moles:
    """The moles of each component in one mol, kg or L of an entry of a charge."""
    if not isinstance(entry, InSolvent):
        return one_unit({name: 1.0}, name, measure_of(entry), components)
    parts = solution_parts(name, entry.strength, entry.solvent, components)
    return one_unit(parts, None if entry.solution else name, measure_of(entry), components)


def solution_parts(name: str, strength: Quantity, solvent: str, components: Mapping[str, Component]) -> Moles:
    """A mole of the solute, and the moles of solvent that bring it to `strength`."""
    counted, _, whole = (strength.unit or "kg/kg").partition("/")
    rest = components[name].per_mole(counted) / strength - supplied_size(name, whole, components)
    return {name: 1.0, solvent: rest / supplied_size(solvent, whole, components)}


def cannot_dissolve(
    name: str, strength: Quantity, solvent: str, unit: str, components: Mapping[str, Component]
) -> str | None:
    """Why there is no such solution, or it cannot be measured in mol, kg or L."""
    if solvent == name or components[solvent].phase != "liquid":
        return f"{solvent} cannot be the solvent of {name}; name another liquid"
    weighed = (name, solvent) if unit == "kg" or not strength.unit else (name,) * (strength.unit == "kg/L")
    reasons = [
        cannot_measure(name, "mol", components),
        *(cannot_measure(n, "kg", components) for n in weighed),
    ]
    if any(reasons):
        return next(filter(None, reasons))
    if solution_parts(name, strength, solvent, components)[solvent] < -1e-12:
        return f'{strength.text} is stronger than {name} as it is supplied; write a percentage as in "30 %"'
    return None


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
    by_ratio = {name for name, entry in charge.items() if isinstance(quantity_in(entry), Ratio)}
    for name, entry in charge.items():
        if isinstance(entry, InSolvent):
            reason = cannot_dissolve(name, entry.strength, entry.solvent, measure_of(entry), components)
        else:
            reason = cannot_measure(name, measure_of(entry), components)
        if reason:
            yield Problem(f"{place}.{name}", reason)
        yield from reference_problems(quantity_in(entry), components, by_ratio - {name}, f"{place}.{name}")
