"""Units, tanks and semi-continuous units that are still to be bought."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.equipment import Attributes
from batchopt.case.fields import ZERO, Count, Fraction, Measure, Money, Name, Named, Pressure, Temperature
from batchopt.case.quantities.formula import FLOAT_FUNCTIONS, Formula, Functions
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Reading, Record, faults

MOST_PARALLEL = 50
MOST_SIZES = 200
# The properties that may grow with the volume, and their working units.
_SCALING = {"boilup": "mol/h", "ua": "kJ/h/K", "area": "m2"}
_TERMS = {
    "type",
    "volume",
    "coefficient",
    "exponent",
    "fixed_cost",
    "max_parallel",
    "max_in_phase",
    "max_out_of_phase",
}


@dataclass(frozen=True)
class Sizes:
    """The volumes or rates on offer: the `standard` ones, or if there are none, any from `min` to `max`."""

    min: Quantity
    max: Quantity
    standard: tuple[Quantity, ...] = ()

    def tolist(self) -> Any:
        """As a case file states it."""
        return list(self.standard) or {"min": self.min, "max": self.max}


class _SizesOnOffer(Measure):
    """The annotation that reads the sizes on offer: a range, or standard sizes."""

    def read(self, raw: Any, reading: Reading) -> Sizes:
        if isinstance(raw, Mapping):
            if set(raw) != {"min", "max"}:
                raise ValueError("write a range as { min = ..., max = ... }, with no other key")
            low, high = self.quantity(raw["min"], reading), self.quantity(raw["max"], reading)
            if low > high:
                raise ValueError(f"min ({low.text}) is above max ({high.text}); swap them")
            return Sizes(low, high)
        listed = raw if isinstance(raw, list | tuple) else [raw]
        if not 0 < len(listed) <= MOST_SIZES:
            raise ValueError(f"list from 1 to {MOST_SIZES} standard sizes")
        sizes = sorted({self.quantity(item, reading) for item in listed})
        return Sizes(sizes[0], sizes[-1], tuple(sizes))

    def json_schema(self) -> dict[str, Any]:
        schema, text = super().json_schema(), {"type": "string"}
        span = {"properties": {"min": text, "max": text}, "required": ["min", "max"]}
        schema["anyOf"] += [{"type": "array", "items": text}, {"type": "object", **span}]
        return schema


class PricedOffer(Record):
    """Something on offer, whose price is a power of its size."""

    coefficient: Annotated[Quantity, Measure("money", sign="positive")] = Field(
        description="Capital cost at a size of one litre, or of one litre an hour."
    )
    exponent: Annotated[Quantity, Measure("")] = Field(description="Economy of scale, often 0.6.")
    fixed_cost: Money = Field(ZERO, description="Capital cost of each, whatever its size.")

    @property
    def sizes(self) -> Sizes:
        raise NotImplementedError

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if not self.capital(self.sizes.max) < 1e30:
            raise faults([(("exponent",), "makes the cost too large for a number; it is often 0.6")])
        return self

    def capital(self, size: Any, functions: Functions = FLOAT_FUNCTIONS) -> Any:
        """The price of one."""
        return float(self.fixed_cost) + float(self.coefficient) * functions["^"](size, float(self.exponent))


class TankOffer(PricedOffer):
    """Tanks on offer, for `size` to put where the policy is `choose` or `FIS`."""

    volume: Annotated[Sizes, _SizesOnOffer("L", sign="positive")] = Field(
        description="Volumes on offer: `{ min, max }`, or a list of standard sizes."
    )
    max_batch_ratio: Annotated[Quantity, Measure("", sign="positive")] = Field(
        description="Most that the batch on one side of a tank may be, as a multiple of that on the other."
    )
    batches: Annotated[Quantity, Measure("", sign="positive")] = Field(
        Quantity(2.0), description="A tank holds so many of the larger batch, as it leaves the task before."
    )
    size_factor: Annotated[Quantity, Measure("L/kg", "L/mol", "L/L", sign="positive")] | None = Field(
        None, description="In place of `batches`: tank volume for each unit of product in the larger batch."
    )
    max_count: Count | None = Field(None, description="Most tanks in the plant.")

    @property
    def sizes(self) -> Sizes:
        return self.volume

    @model_validator(mode="after")
    def _sizes_a_tank(self) -> Self:
        if self.max_batch_ratio < 1:
            raise faults([(("max_batch_ratio",), "must be at least 1, as it limits both directions")])
        if self.size_factor and "batches" in self.model_fields_set:
            raise ValueError("give either `batches` or `size_factor`")
        return self

    def room(self, outlet_volume: Any) -> Any:
        """Litres of tank for each unit of demand in a batch, which itself takes `outlet_volume`."""
        return float(self.size_factor) if self.size_factor else float(self.batches) * outlet_volume


class SemiContinuousOffer(PricedOffer):
    """A pump, exchanger or the like, bought by its rate. It holds the units on both sides while it runs."""

    name: Name = Field(description="Its tag.")
    after: Annotated[tuple[str, ...], Named("task", many=True)] = Field(
        description="The task whose outlet passes through it, or a list with one for each product."
    )
    rate: Annotated[Sizes, _SizesOnOffer("L/h", sign="positive")] = Field(
        description="Rates on offer: `{ min, max }`, or a list of standard ones."
    )

    @property
    def sizes(self) -> Sizes:
        return self.rate


class CatalogueEntry(PricedOffer):
    """A type of unit on offer. One costs fixed_cost + coefficient × (volume in litres) ^ exponent."""

    type: Annotated[str, Named("unit type")] = Field(description="The type that tasks ask for.")
    volume: Annotated[Sizes, _SizesOnOffer("L", sign="positive")] = Field(
        description="Volumes on offer: `{ min, max }`, or a list of standard sizes."
    )
    max_parallel: Annotated[Count, Field(le=MOST_PARALLEL)] = Field(1, description="Most units in a stage.")
    max_in_phase: Count | None = Field(None, description="Of those, the most that share a batch.")
    max_out_of_phase: Count | None = Field(None, description="The most groups that take turns.")
    boilup: Annotated[Quantity | Formula, Measure("mol/h", sign="positive", formula=True)] | None = Field(
        None, description="Vapour rate of a column; a formula may use `volume`."
    )
    ua: Annotated[Quantity | Formula, Measure("kJ/h/K", sign="positive", formula=True)] | None = Field(
        None, description="Heat transfer of the jacket; a formula may use `volume`."
    )
    area: Annotated[Quantity | Formula, Measure("m2", sign="positive", formula=True)] | None = Field(
        None, description="Of a filter; a formula may use `volume`, and is in m²."
    )
    stages: Count | None = Field(None, description="As for a unit.")
    min_fill: Fraction = Field(ZERO, description="As for a unit.")
    max_fill: Fraction = Field(Quantity(1.0), description="As for a unit.")
    min_temperature: Temperature | None = Field(None, description="As for a unit.")
    max_temperature: Temperature | None = Field(None, description="As for a unit.")
    min_pressure: Pressure | None = Field(None, description="As for a unit.")
    max_pressure: Pressure | None = Field(None, description="As for a unit.")
    material: Name | None = Field(None, description="As for a unit.")
    attributes: Attributes = Field({}, description="Any other property, the same at every size.")

    @model_validator(mode="after")
    def _makes_units(self) -> Self:
        found: list[tuple[Location, str]] = []
        ends = self.volume.min, self.volume.max
        for key, formula in self._formulas().items():
            if unknown := sorted(formula.names - {"volume"}):
                found.append(((key,), f"the formula uses '{unknown[0]}'; only volume is known here"))
            elif not all(0 < formula({"volume": end}) < math.inf for end in ends):
                found.append(((key,), "the formula must be above zero at every volume on offer"))
        if self.max_fill == 0:
            found.append((("max_fill",), "must be above zero"))
        for low, high in ((f"min_{name}", f"max_{name}") for name in ("fill", "temperature", "pressure")):
            if None not in (pair := (getattr(self, low), getattr(self, high))) and pair[0] > pair[1]:
                found.append(((low,), f"is above {high}; swap them"))
        if found:
            raise faults(found)
        return self

    @property
    def sizes(self) -> Sizes:
        return self.volume

    def scaled(self, volume: Any, functions: Functions = FLOAT_FUNCTIONS) -> dict[str, Any]:
        """The numeric properties that depend on the size."""
        grown = {key: formula({"volume": volume}, functions) for key, formula in self._formulas().items()}
        return {"volume": volume, **grown}

    def unit_keys(self, volume: float) -> dict[str, Any]:
        """A unit of this volume as a case states it, but for its name and rental."""
        stated = [key for key in type(self).model_fields if key in self.model_fields_set - _TERMS]
        sized = {key: f"{value!r} {_SCALING.get(key, 'L')}" for key, value in self.scaled(volume).items()}
        rest = {key: getattr(self, key) for key in stated if key not in sized}
        keys = {
            "type": self.type,
            **sized,
            **{key: value for key, value in rest.items() if value is not None},
        }
        if area := keys.pop("area", None):
            keys["attributes"] = {**self.attributes, "area": area}
        return keys

    def _formulas(self) -> dict[str, Formula]:
        return {key: value for key in _SCALING if isinstance(value := getattr(self, key), Formula)}
