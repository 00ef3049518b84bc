"""Separations from physical data: extraction, washing, filtering and drying."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Count, Setting, Temperature
from batchopt.case.record import Location, faults
from batchopt.case.tasks.charge import Charge, InSolvent, TopUp, charge_problems
from batchopt.case.tasks.destination import SentTo, TaskOutlet
from batchopt.case.tasks.steps import Separation
from batchopt.case.tasks.vessel import Kelvin
from batchopt.errors import Problem

MOST_STAGES = 50
Part = Annotated[Setting, Adjustable("", sign="fraction")]


def _open_shares(task: Separation, *keys: str, zero: bool = False) -> Iterator[tuple[Location, str]]:
    """Faults in shares that must stay below 1 and, unless `zero` is allowed, above 0."""
    for key in keys:
        share = getattr(task, key)
        if share and share.max >= 1:
            yield (key,), f'{share.max.text} must be below 1; write a percentage as in "20 %"'
        elif share and share.min <= 0 and not zero:
            yield (key,), f"{share.min.text} must be above zero"


def _liquids(charge: Charge, components: Mapping[str, Component]) -> set[str]:
    """The liquids that a charge names, the solvents of its solutions among them."""
    solvents = (entry.solvent for entry in charge.values() if isinstance(entry, InSolvent))
    return {name for name in (*charge, *solvents) if components[name].phase == "liquid"}


class ExtractTask(Separation):
    """Mixing with a second liquid, and parting. `extract` keeps the added layers, and `wash` the batch."""

    model: Literal["extract", "wash"]
    solvent: Charge = Field(
        min_length=1,
        description="The added layer, for each stage. With `up_to`, the stages share what arrives of it.",
    )
    stages: Count = Field(1, le=MOST_STAGES, description="Each of them takes the task's `time`.")
    partition: dict[ComponentName, Annotated[Setting, Adjustable("")]] = Field(
        min_length=1,
        description="For each solute, mol/L in the added layer over mol/L in the batch's. "
        "All else stays in the layer in which it came.",
    )

    @property
    def topped_up(self) -> list[str]:
        """The solvents whose part in the inlet counts towards the added layers."""
        return [name for name, entry in self.solvent.items() if isinstance(entry, TopUp)]

    def layer(self, components: Mapping[str, Component]) -> set[str]:
        """The liquids that make up the added layer."""
        return _liquids(self.solvent, components) - self.partition.keys()

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        yield from charge_problems(self.solvent, components, "solvent")
        for name in self.partition:
            if (phase := components[name].phase) in ("solid", "gas"):
                yield Problem(f"partition.{name}", f"{name} is a {phase}, and is in neither layer; remove it")
        if not self.layer(components):
            hint = "add a liquid that has no partition coefficient; `up_to` parts one that the batch holds"
            yield Problem("solvent", f"forms no layer of its own; {hint}")


class FilterTask(Separation):
    """A cake filter at constant pressure. Its units need an `area`, and must hold the cake of one load."""

    keeps_crystals: ClassVar[bool] = True

    model: Literal["filter"]
    loads: Count = Field(1, le=1000, description="Equal parts of the batch. Each takes the task's `time`.")
    pressure_drop: Annotated[Setting, Adjustable("Pa", sign="positive", difference=True)] = Field(
        description="Across the cake and the cloth."
    )
    viscosity: Annotated[Setting, Adjustable("Pa*h", sign="positive")] = Field(
        description="Of the liquor and of the wash."
    )
    cake_resistance: Annotated[Setting, Adjustable("m/kg", sign="positive")] = Field(
        description="Specific resistance, for each kg of dry solids on a square metre."
    )
    medium_resistance: Annotated[Setting, Adjustable("1/m")] | None = Field(
        None, description="Of the cloth; none by default."
    )
    porosity: Part = Field(description="The share of the cake's volume that is pores.")
    wash: Charge = Field({}, description="What is passed through the cake, for all loads together.")
    washings_to: SentTo | None = Field(
        None, description="Where the filtrate goes from the wash on, if not with the mother liquor."
    )
    displacement: Part | None = Field(
        None,
        description="The pore volumes of wash that push liquor out before they mix with it; 0 by default.",
    )
    moisture: Part | None = Field(
        None, description="Liquid over wet mass, once the cake is blown. By default its pores stay full."
    )

    @property
    def is_filter(self) -> bool:
        return True

    @property
    def side_outlets(self) -> tuple[TaskOutlet, ...]:
        return tuple(outlet for outlet in super().side_outlets if outlet.name == "rest" or outlet.to)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        found = [*_open_shares(self, "porosity"), *_open_shares(self, "moisture", zero=True)]
        for key in ("displacement", "washings_to"):
            if getattr(self, key) and not self.wash:
                found.append(((key,), "goes with a wash; give one, or remove this"))
        for key in ("temperature", "heating_medium", "cooling_medium", "heating_cost", "cooling_cost"):
            if getattr(self, key):
                found.append(((key,), "a filter neither heats nor cools; do that in the task before"))
        if found:
            raise faults(found)
        return self

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        yield from charge_problems(self.wash, components, "wash")
        for name, entry in self.wash.items():
            if isinstance(entry, TopUp):
                yield Problem(f"wash.{name}", "a wash is fresh, so it tops nothing up; give its amount")
            if components[name].phase == "solid":
                yield Problem(f"wash.{name}", f"{name} is a solid; put a filter aid under charge")
        if self.wash and not _liquids(self.wash, components):
            yield Problem("wash", "has no volume; add a liquid")


class DryTask(Separation):
    """A contact dryer, limited by its jacket and then by a falling rate. Its units need a `ua`."""

    keeps_crystals: ClassVar[bool] = True

    model: Literal["dry"]
    temperature: Kelvin = Field(description="The cake is warmed to this, and dries at it.")
    heating_medium: Temperature = Field(description="Temperature of the jacket.")
    critical_moisture: Part = Field(description="Solvent over wet mass, below which the rate falls.")
    residual: Part = Field(description="Solvent over wet mass, at the end.")

    @model_validator(mode="after")
    def _can_dry(self) -> Self:
        found = list(_open_shares(self, "critical_moisture", "residual"))
        if isinstance(self.temperature, Setting) and self.temperature.min >= self.heating_medium:
            message = f"must be hotter than the cake ({self.temperature.min.text}), or nothing evaporates"
            found.append((("heating_medium",), message))
        if found:
            raise faults(found)
        return self
