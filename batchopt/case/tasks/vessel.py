"""What every task that works on the mixture states: its charge, its heating and cooling, its outlet."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, ClassVar

from pydantic import Field

from batchopt.case.components import Component, HeatCapacity
from batchopt.case.fields import ZERO, Adjustable, Measure, Setting, Temperature
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.tasks.base import HEATS, PLANT_TERMS, STREAM_TOTALS, BaseTask, find_all
from batchopt.case.tasks.charge import Charge, charge_problems
from batchopt.case.tasks.specification import Specification, specification_problems
from batchopt.errors import Problem, closest

Kelvin = Annotated[Setting | Formula, Adjustable("K", sign="positive", formula=True)]
Duration = Annotated[Setting | Formula, Adjustable("h", formula=True)]
Share = Annotated[Setting | Formula, Adjustable("", sign="fraction", formula=True)]
HeatPrice = Annotated[Quantity, Measure("money/L/K", "money/kJ")]

# What the models hand to time and cost formulas, and so no parameter may be called.
_RESERVED = ("final_temperature", "inlet_temperature", "thermal_lag", "model_time", "ua", *HEATS)


class VesselTask(BaseTask):
    """A task whose model follows the amounts and the temperature of the batch."""

    keeps_crystals: ClassVar[bool] = False  # a model that does not takes them as dissolved

    charge: Charge = Field({}, description="What is added at the start.")
    feed_temperature: Kelvin | None = Field(
        None,
        description="Of what is charged or dosed; 25 °C by default. "
        "In a task that adds nothing, of the batch as it arrives.",
    )
    pressure: Annotated[Setting, Adjustable("Pa", sign="positive")] | None = Field(
        None, description="Absolute; checked against the units' ratings."
    )
    heat_capacity: HeatCapacity | None = Field(
        None, description="Of the mixture, in place of those of the components."
    )
    heating_medium: Temperature | None = Field(
        None, description="Temperature of the steam or oil. With it, heating is limited by the unit's `ua`."
    )
    cooling_medium: Temperature | None = Field(
        None, description="Temperature of the coolant. With it, cooling is limited by the unit's `ua`."
    )
    heating_cost: HeatPrice = Field(ZERO, description="Price of heating.")
    cooling_cost: HeatPrice = Field(ZERO, description="Price of cooling.")
    specifications: tuple[Specification, ...] = Field((), description="Bounds on the outlet.")

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        yield from charge_problems(self.charge, components, "charge")
        yield from specification_problems(
            self.specifications, components, "specifications", self._thermal(), True
        )
        yield from self._capacity_problems(components)
        for name in _RESERVED:
            if name in self.parameters:
                yield Problem(f"parameters.{name}", "the model itself supplies this name; choose another")
        if self.heating_medium and self.cooling_medium and self.heating_medium <= self.cooling_medium:
            yield Problem("heating_medium", f"must be hotter than the coolant ({self.cooling_medium.text})")
        for place, formula in find_all(self, Formula):
            if place not in self._plant_terms():
                known = self._readable(place, components)
                yield from (Problem(place, _unknown(name, known)) for name in sorted(formula.names - known))

    def _plant_terms(self) -> Collection[str]:
        """The keys whose formulas are evaluated for each unit, after the simulation."""
        return (*PLANT_TERMS, *self._caps())

    def _thermal(self) -> Collection[str]:
        """The thermal quantities that specifications can bound."""
        return ("temperature",)

    def _readable(self, place: str, components: Collection[str]) -> set[str]:
        """The names that the formula at `place` can use within the simulation."""
        single = {name.removeprefix("parameters.") for name, item in self.settings.items() if not item.steps}
        if place.rpartition(".")[2] in ("min", "max", "equal"):
            return single
        return single | stream_names("inlet", components) | {"inlet_temperature"}

    def _heat_users(self) -> Iterator[str]:
        """The keys that cannot work without a heat capacity."""
        yield from (key for key in ("heating_medium", "cooling_medium") if getattr(self, key))
        yield from (key for key in ("heating_cost", "cooling_cost") if getattr(self, key).unit == "money/kJ")
        yield from (name for name in HEATS if name in self.formula_names)

    def lacks_heat_capacity(self, components: Mapping[str, Component]) -> list[str]:
        """The components that keep the heat capacity of the batch from being known."""
        liquids = {name: data for name, data in components.items() if data.takes_room}
        return [] if self.heat_capacity else [name for name in liquids if not liquids[name].heat_capacity]

    def _capacity_problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        lacking = self.lacks_heat_capacity(components)
        if lacking and (user := next(self._heat_users(), None)):
            hint = f'give one for the mixture, such as "1.8 kJ/L/K", or one for each of {", ".join(lacking)}'
            yield Problem("heat_capacity", f"is missing, and {user} needs it; {hint}")
        if self.heat_capacity and self.heat_capacity.unit == "kJ/kg/K":
            for name, data in components.items():
                if data.molar_mass is None and data.phase != "gas":
                    yield Problem("heat_capacity", f"is by mass; give components.{name}.molar_mass")


def stream_names(stream: str, components: Collection[str]) -> set[str]:
    """The names under which formulas read a stream."""
    return {f"{stream}_{kind}" for kind in STREAM_TOTALS} | {f"{stream}.{name}" for name in components}


def _unknown(name: str, known: Collection[str]) -> str:
    if name != "batch_volume" and (match := closest(name, known)):
        return f"the formula uses '{name}'; did you mean '{match}'?"
    listed = ", ".join(sorted(known, key=lambda item: ("." in item, item))[:20])
    return (
        f"the formula uses '{name}', but it shapes the mixture, which is the same in every unit; "
        f"define '{name}' under parameters, or use one of {listed}"
    )
