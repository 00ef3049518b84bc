"""The plant's units."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from batchopt.case.fields import (
    ZERO,
    Count,
    Fraction,
    Measure,
    Name,
    Named,
    Pressure,
    Rent,
    Temperature,
    Volume,
)
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.record import Location, Reading, Record, faults

# Steels that would otherwise read as litres, hours or newtons.
_GRADE = re.compile(r"(?i)(?:201|30[1-9]|31[067]|321|347|409|41[06]|430|904) ?(?:L|H|N|LN|Ti|S)")


def is_grade(text: str) -> bool:
    return bool(_GRADE.fullmatch(text.strip()))


def read_attribute(raw: Any, info: ValidationInfo) -> Any:
    """A quantity where the text reads as one, otherwise the text or flag itself."""
    if isinstance(raw, bool):
        return raw
    if isinstance(raw, str):
        try:
            parse_quantity("" if is_grade(raw) else raw, None)
        except ValueError:
            return raw.strip()
    return Measure(sign="any").quantity(raw, info.context or Reading())


def _read_attributes(raw: Any, info: ValidationInfo) -> dict[str, Any]:
    """What a formula or a range reads must be a number, so that a mistake cannot pass for text."""
    if not isinstance(raw, Mapping):
        raise ValueError("expected a table of keys and values")
    reading: Reading = info.context or Reading()
    attributes = {}
    found: list[tuple[Location, str]] = []
    for key, item in raw.items():
        try:
            if key in Unit.model_fields:
                raise ValueError("is a key of the unit itself; move it out of attributes")
            numeric = reading.uses.get(key) and not isinstance(item, bool)
            attributes[key] = (
                Measure(sign="any").quantity(item, reading) if numeric else read_attribute(item, info)
            )
        except ValueError as error:
            found.append(((key,), str(error)))
    if found:
        raise faults(found)
    return attributes


Attributes = Annotated[
    dict[str, Any], PlainValidator(_read_attributes, json_schema_input_type=dict[str, str | float | bool])
]


class Unit(Record):
    """One vessel of the plant."""

    name: Name = Field(description="Its tag, unique in the plant.")
    type: Annotated[tuple[str, ...], Named("unit type", many=True)] = Field(
        description="What it can serve as: one type or a list. Letter case is ignored."
    )
    volume: Volume = Field(description="Nominal volume.")
    rental: Rent = Field(description="Charged for the time that `rental_basis` says.")
    boilup: Annotated[Quantity, Measure("mol/h", sign="positive")] | None = Field(
        None, description="Vapour rate of a column."
    )
    stages: Count | None = Field(None, description="Equilibrium stages of a column, counting the still.")
    ua: Annotated[Quantity, Measure("kJ/h/K", sign="positive")] | None = Field(
        None, description="Heat-transfer coefficient times area of the jacket."
    )
    min_fill: Fraction = Field(ZERO, description="Least working share of the volume.")
    max_fill: Fraction = Field(Quantity(1.0), description="Greatest working share of the volume.")
    min_temperature: Temperature | None = Field(None, description="Lowest rated temperature.")
    max_temperature: Temperature | None = Field(None, description="Highest rated temperature.")
    min_pressure: Pressure | None = Field(None, description="Lowest rated absolute pressure.")
    max_pressure: Pressure | None = Field(None, description="Highest rated absolute pressure.")
    material: Name | None = Field(None, description="Material of construction.")
    attributes: Attributes = Field(
        {},
        description="Any other property. One that a formula or `requires` names may stand beside `volume`.",
    )

    @classmethod
    def _hint_for(cls, key: str, likely: str | None) -> str:
        hint = super()._hint_for(key, likely)
        return (
            hint
            if "?" in hint
            else f"no formula or `requires` uses it, so put it under attributes, or {hint}"
        )

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        if not self.type:
            raise ValueError("type is empty; give at least one")
        if self.max_fill == 0:
            raise ValueError("max_fill must be above zero")
        for name in ("fill", "temperature", "pressure"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if low is not None and high is not None and low > high:
                raise ValueError(f"min_{name} ({low.text}) is above max_{name} ({high.text}); swap them")
        return self

    @cached_property
    def properties(self) -> dict[str, Any]:
        """Every stated property but the name. Units for which these are equal are interchangeable."""
        stated = {key: getattr(self, key) for key in Unit.model_fields if key not in ("name", "attributes")}
        stated["type"] = tuple(sorted(self.type))
        return {key: value for key, value in (self.attributes | stated).items() if value is not None}

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The numeric properties, which are all that the plant formulas read."""
        return {key: float(value) for key, value in self.properties.items() if isinstance(value, int | float)}
