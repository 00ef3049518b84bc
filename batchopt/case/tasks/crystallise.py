"""Crystallisation to a solubility curve."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Flag, Name, Setting, Temperature
from batchopt.case.record import Location, Record, faults
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.charge import Amount, Charge, Ratio, charge_problems
from batchopt.case.tasks.periods import Ramp, is_profile
from batchopt.case.tasks.steps import PlainStep
from batchopt.errors import Problem

Faults = Iterator[tuple[Location, str]]
Positive = Annotated[Setting, Adjustable("", sign="positive")]


class Seed(Record):
    """Crystals of one size, which are bought and enter with the charge."""

    component: ComponentName = Field(description="What they are, and so what grows.")
    amount: Amount = Field(description="As for a charge.")
    size: Annotated[Setting, Adjustable("m", sign="positive")] | None = Field(
        None, description="Needed with `growth`."
    )


class PowerLaw(Record):
    """A rate k σ^order, where σ is the concentration over the solubility, less 1."""

    order: Positive = Field(description="The power of the supersaturation.")
    activation_energy: Annotated[Setting, Adjustable("kJ/mol", sign="any")] | None = Field(
        None, description="With it, k follows Arrhenius' law."
    )
    reference_temperature: Temperature | None = Field(None, description="At which `k` is stated.")

    @model_validator(mode="after")
    def _has_reference(self) -> Self:
        if self.activation_energy and not self.reference_temperature:
            raise faults([(("reference_temperature",), "is missing; say at what temperature k holds")])
        if self.reference_temperature and not self.activation_energy:
            raise faults([(("activation_energy",), "is missing; give it, or remove reference_temperature")])
        return self


class Growth(PowerLaw):
    """The rate at which every crystal grows: k σ^order."""

    k: Annotated[Setting, Adjustable("m/h", sign="positive")] = Field(description="The rate at σ = 1.")


class Nucleation(PowerLaw):
    """The rate at which new crystals of no size form: k σ^order."""

    k: Annotated[Setting, Adjustable("1/kg/h")] = Field(description="For each kg of crystals, at σ = 1.")


class GrowthPeriod(Record):
    """One part of a crystalliser's programme."""

    name: Name | None = Field(None, description="For paths to use in place of its number.")
    time: Annotated[Setting, Adjustable("h")] | None = Field(
        None, description="For how long the crystals grow."
    )
    temperature: Annotated[Setting, Adjustable("K", sign="positive", profile=True)] | None = Field(
        None, description="The batch is first brought to this, with nothing growing. By default it is held."
    )
    ramp: Annotated[bool | Setting, Ramp()] = Field(
        False,
        description='Reach `temperature` evenly: `true` within `time`, or at a pace such as "10 K/h". '
        "The steps of a profile take equal times.",
    )
    dose: Charge = Field({}, description="Fed evenly through the period, as an antisolvent is.")

    @model_validator(mode="after")
    def _ramps(self) -> Self:
        if self.ramp and not self.temperature:
            raise faults([(("ramp",), "needs the temperature to ramp to; give it, or remove this")])
        if is_profile(self.temperature) and self.ramp is not True:
            raise faults([(("ramp",), "a profile of temperatures needs ramp = true, and a time")])
        if isinstance(self.ramp, Setting) == bool(self.time):
            raise faults([(("time",), "give either the time, or the pace of a ramp")])
        return self


class CrystalliseTask(PlainStep):
    """Crystallisation by cooling or with an antisolvent: to saturation or, with `growth`, by moments."""

    keeps_crystals: ClassVar[bool] = True

    model: Literal["crystallise"]
    seed: Seed | None = Field(None, description="Needed with `growth`.")
    growth: Growth | None = Field(None, description="Without it, the task ends saturated.")
    nucleation: Nucleation | None = Field(None, description="With `growth`; none by default.")
    shape_factor: Positive | None = Field(
        None, description="With `growth`: a crystal's volume over the cube of its size."
    )
    periods: tuple[GrowthPeriod, ...] = Field(
        (), max_length=50, description="With `growth`, in place of `time` and `temperature`."
    )
    max_supersaturation: Positive | None = Field(
        None, description="With `growth`: a bound on σ at every moment, such as the metastable limit."
    )
    must_dissolve: Flag = Field(
        True,
        description="Whether the solutes must be able to dissolve first. "
        "Set it to false where a reaction or a still leaves the batch supersaturated.",
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if found := list(self._growth_faults() if self.growth else self._saturation_faults()):
            raise faults(found)
        return self

    def _saturation_faults(self) -> Faults:
        for key in ("nucleation", "shape_factor", "periods", "max_supersaturation"):
            if getattr(self, key):
                yield (key,), "goes with growth; give that, or remove this"

    def _growth_faults(self) -> Faults:
        if not self.seed:
            yield ("seed",), "is missing, and growth needs it; give its component, amount and size"
        elif not self.seed.size:
            yield ("seed", "size"), 'is missing, and growth needs it; give one such as "50 µm"'
        elif isinstance(
            amount := self.seed.amount.ratio if isinstance(self.seed.amount, Ratio) else self.seed.amount,
            Setting,
        ) and (amount.min <= 0):
            yield ("seed", "amount"), "must be above zero, as only crystals grow and breed"
        if not self.shape_factor:
            yield (
                ("shape_factor",),
                "is missing, and growth needs it; it is 1 for cubes and 0.524 for spheres",
            )
        if not self.periods:
            yield (
                ("periods",),
                'is missing; give one such as { temperature = "5 °C", time = "6 h", ramp = true }',
            )
        for key in ("time", "temperature"):
            if getattr(self, key):
                yield (key,), "with growth, each period has its own; move this there"

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        for label, period in labelled(self.periods):
            yield from charge_problems(period.dose, components, f"periods.{label}.dose")
        if not self.seed:
            return
        name = self.seed.component
        if not components[name].solubility:
            yield Problem("seed.component", f"{name} cannot crystallise; give components.{name}.solubility")
        for problem in charge_problems({name: self.seed.amount}, components, "seed"):
            yield Problem("seed.amount", problem.message)
        for number, specification in enumerate(self.specifications, 1):
            if specification.quantity == "mean_size" and specification.component != (name,):
                yield Problem(f"specifications.{number}.component", f"only {name}, the seed, has a size")

    def _thermal(self) -> Collection[str]:
        return ("temperature", "mean_size") if self.growth else ("temperature",)

    def _readable(self, place: str, components: Collection[str]) -> set[str]:
        early = place.startswith(("seed.", "periods."))
        return super()._readable("charge" if early else place, components)
