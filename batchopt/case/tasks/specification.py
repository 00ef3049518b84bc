"""Bounds on a mixture: at the end of a task, or all through it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Measure, Named
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record, faults
from batchopt.errors import Problem

# The units in which each quantity can be bounded.
QUANTITY_UNITS = {
    "mole_fraction": ("",),
    "mass_fraction": ("",),
    "concentration": ("mol/L", "kg/L"),
    "amount": ("mol", "kg", "L"),
    "conversion": ("",),
    "recovery": ("",),
    "yield": ("",),
    "ratio": ("",),
    "mean_size": ("m",),
    "temperature": ("K",),
    "adiabatic_temperature": ("K",),
    "cooling_duty": ("kJ/h", "kJ/h/L"),
    "condenser_duty": ("kJ/h", "kJ/h/L"),
    "gas_rate": ("mol/h", "mol/h/L"),
}
THERMAL = ("temperature", "adiabatic_temperature", "cooling_duty", "condenser_duty", "gas_rate")
_RATES = THERMAL[2:]
_SHARES = ("mole_fraction", "mass_fraction", "conversion")

BOUND_UNITS = tuple(dict.fromkeys(sum(QUANTITY_UNITS.values(), ())))

Bounded = Literal[
    "mole_fraction",
    "mass_fraction",
    "concentration",
    "amount",
    "conversion",
    "recovery",
    "yield",
    "ratio",
    "mean_size",
    "temperature",
    "adiabatic_temperature",
    "cooling_duty",
    "condenser_duty",
    "gas_rate",
]
Bound = Annotated[Quantity | Formula, Measure(*BOUND_UNITS, sign="any", formula=True)]
Components = Annotated[tuple[str, ...], Named("component", many=True)]


class Specification(Record):
    """A quantity that must stay at or above `min`, at or below `max`, or be `equal` to a value."""

    quantity: Bounded = Field(description="What is bounded.")
    component: Components = Field((), description="The component that it concerns; a list is added up.")
    per: Components = Field(
        (), description="The divisor, in mol: what is present for `ratio`, what was supplied for `yield`."
    )
    min: Bound | None = Field(None, description="The least value.")
    max: Bound | None = Field(None, description="The greatest value.")
    equal: Bound | None = Field(None, description="The value to hit.")

    @property
    def bounds(self) -> dict[str, Quantity | Formula]:
        given = {"min": self.min, "max": self.max, "equal": self.equal}
        return {key: bound for key, bound in given.items() if bound is not None}

    @property
    def unit(self) -> str:
        stated = (bound.unit for bound in self.bounds.values() if isinstance(bound, Quantity))
        return next(stated, QUANTITY_UNITS[self.quantity][0])

    @property
    def capacity(self) -> Formula | None:
        """As a path limit: the most that a unit can take from its real batch, where a formula gives that."""
        return self.max if self.quantity in _RATES and isinstance(self.max, Formula) else None

    @property
    def label(self) -> str:
        of = f" of {' + '.join(self.component)}" if self.component else ""
        per = f" per {' + '.join(self.per)}" if self.per else ""
        return f"{self.quantity.replace('_', ' ')}{of}{per}"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if found := self.faults():
            raise faults(found)
        return self

    def faults(self) -> list[tuple[Location, str]]:
        return [*self.component_faults(), *self._bound_faults()]

    def component_faults(self) -> Iterator[tuple[Location, str]]:
        if self.quantity in THERMAL and self.component:
            yield ("component",), f"{self.quantity} concerns the whole batch; remove this"
        if self.quantity not in THERMAL and not self.component:
            yield ("component",), f"is missing; name the component whose {self.quantity} is bounded"
        if self.quantity in ("ratio", "yield") and not self.per:
            yield ("per",), f"is missing; name the component by which the {self.quantity} is divided"
        if self.quantity not in ("ratio", "yield") and self.per:
            yield ("per",), "goes only with ratio and yield; remove it"

    def _bound_faults(self) -> Iterator[tuple[Location, str]]:
        if not self.bounds or (self.equal is not None and len(self.bounds) > 1):
            yield (), "give min, max or both, or else equal"
        units = QUANTITY_UNITS[self.quantity]
        for key, bound in self.bounds.items():
            if isinstance(bound, Formula):
                if self.capacity and len(self.bounds) > 1:
                    yield (key,), "a formula here stands alone; give the other bound an entry of its own"
            elif bound.unit not in units:
                wanted = " or ".join(f"in a unit like {unit}" if unit else "as a number" for unit in units)
                yield (key,), f"{bound.text} is no {self.quantity}; give it {wanted}"
            elif self.quantity in _SHARES and not 0 <= bound <= 1:
                yield (key,), f'{bound.text} must lie between 0 and 1; write a percentage as in "98 %"'
        if isinstance(self.min, Quantity) and isinstance(self.max, Quantity):
            if self.min.unit != self.max.unit:
                yield (), "min and max have different dimensions; give both in one"
            elif self.min > self.max:
                yield (), f"min ({self.min.text}) is above max ({self.max.text}); swap them"


def specification_problems(
    specifications: tuple[Specification, ...],
    components: Mapping[str, Component],
    place: str,
    thermal: Collection[str] = ("temperature",),
    formulas: bool = False,
) -> Iterator[Problem]:
    """Faults in the list at `place`, for a task that knows the `thermal` quantities and `formulas`."""
    for number, specification in enumerate(specifications, 1):
        quantity = specification.quantity
        if quantity in (*THERMAL, "mean_size") and quantity not in thermal:
            yield Problem(f"{place}.{number}.quantity", f"{quantity} is not computed here; remove this bound")
        for key, bound in specification.bounds.items():
            if isinstance(bound, Formula) and not formulas:
                yield Problem(f"{place}.{number}.{key}", "a formula cannot stand here; give a value")
        for name in specification.component:
            if components[name].phase == "gas":
                yield Problem(f"{place}.{number}.component", f"{name} is a gas and leaves; bound gas_rate")
        weighed = specification.component if specification.unit.startswith("kg") else ()
        for name in components if quantity == "mass_fraction" else weighed:
            if components[name].molar_mass is None and (weighed or components[name].phase != "gas"):
                yield Problem(f"{place}.{number}", f"is by mass; give components.{name}.molar_mass")
