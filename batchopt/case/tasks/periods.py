"""How a reactor is run: its periods and its doses."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Flag, Measure, Name, Named, Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record, faults
from batchopt.case.tasks.charge import MEASURES, Amount, Charge, cannot_measure, measure_of
from batchopt.case.tasks.specification import Specification
from batchopt.case.tasks.vessel import Duration, Kelvin
from batchopt.errors import Problem

TemperatureProfile = Annotated[
    Setting | Formula, Adjustable("K", sign="positive", profile=True, formula=True)
]
Duty = Annotated[Setting | Formula, Adjustable("kJ/h", "kJ/h/L", sign="any", profile=True, formula=True)]
Flow = Annotated[Setting | Formula, Adjustable("mol/h", "kg/h", "L/h", profile=True, formula=True)]

_CONTROLS = ("temperature", "jacket_temperature", "cooling_duty", "adiabatic")


def is_profile(term: object) -> bool:
    return isinstance(term, Setting) and (term.steps or 1) > 1


class Conditions(Record):
    """For how long the batch reacts, and what sets its temperature."""

    time: Duration | None = Field(None, description="Reaction time.")
    temperature: TemperatureProfile | None = Field(
        None, description="The batch is brought to this and held there."
    )
    ramp: Flag = Field(False, description="Reach `temperature` at an even pace, while the batch reacts.")
    jacket_temperature: TemperatureProfile | None = Field(
        None, description="In place of `temperature`, which then follows the energy balance."
    )
    cooling_duty: Duty | None = Field(
        None, description="Likewise: the heat taken from the stated charge, or from a litre. Negative heats."
    )
    adiabatic: Flag = Field(False, description="Likewise: no heat passes the wall.")
    limits: tuple[Specification, ...] = Field((), description="Bounds that hold at every moment.")

    @property
    def control(self) -> str | None:
        """The key that sets the temperature."""
        return next((key for key in _CONTROLS if getattr(self, key)), None)

    @property
    def floats(self) -> bool:
        """Whether the temperature follows the energy balance."""
        return self.control not in (None, "temperature")

    @model_validator(mode="after")
    def _one_control(self) -> Self:
        found: list[tuple[Location, str]] = [
            ((key,), f"{self.control} sets the temperature already; keep one")
            for key in _CONTROLS
            if getattr(self, key) and key != self.control
        ]
        if self.ramp and not self.temperature:
            found.append((("ramp",), "needs the temperature to ramp to; give it, or remove this"))
        for number, limit in enumerate(self.limits):
            if limit.equal is not None:
                found.append((("limits", number, "equal"), "cannot hold at every moment; give min and max"))
        if found:
            raise faults(found)
        return self


class Period(Conditions):
    """One part of a reactor's programme. Without a `time`, nothing reacts in it."""

    name: Name | None = Field(None, description="For doses and paths to use in place of its number.")
    charge: Charge = Field({}, description="What is added at its start.")
    specifications: tuple[Specification, ...] = Field((), description="Bounds at its end.")

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        timed = self.floats or self.ramp or self.limits or is_profile(self.temperature)
        if not self.time and (timed or not (self.temperature or self.charge)):
            raise faults([(("time",), "is missing; only a charge or a new temperature can do without")])
        return self


class Dose(Record):
    """A liquid that is fed while the batch reacts."""

    name: Name | None = Field(None, description="For paths to use in place of its number.")
    component: ComponentName | None = Field(
        None, description="What is fed. With `composition`, the part of it that mol and kg count."
    )
    composition: dict[ComponentName, Annotated[Quantity, Measure(*MEASURES, sign="positive")]] = Field(
        {}, description="The proportions of a mixture."
    )
    amount: Amount | None = Field(None, description="The total, fed evenly unless there is a `profile`.")
    profile: Annotated[Setting, Adjustable("", profile=True)] | None = Field(
        None, description="The relative pace at which `amount` is fed, step by step."
    )
    rate: Flow | None = Field(None, description="In place of `amount`: the flow into the stated charge.")
    temperature: Kelvin | None = Field(None, description="By default the task's `feed_temperature`.")
    during: Annotated[tuple[str, ...], Named(many=True)] = Field(
        (), description="The periods in which it is fed; by default all that have a time."
    )

    @property
    def measure(self) -> str:
        term = self.amount or self.rate
        assert term is not None
        return measure_of(term)

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.composition or filter(None, [self.component]))

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        found: list[tuple[Location, str]] = []
        if not self.parts:
            found.append((("component",), "is missing; name what is fed, or give a composition"))
        elif self.component and self.component not in self.parts:
            found.append((("component",), f"the composition has no {self.component}; add it there"))
        if (self.amount is None) == (self.rate is None):
            found.append((("amount",), "give either amount or rate; the time settles the other"))
        if self.profile and (self.rate or not is_profile(self.profile)):
            found.append((("profile",), "shares an amount between steps; give amount, and two or more steps"))
        elif self.profile and not self.profile.max:
            found.append((("profile",), "feeds nothing; make a step above zero"))
        if found:
            raise faults(found)
        return self

    def problems(self, components: Mapping[str, Component], place: str) -> Iterator[Problem]:
        for name, share in self.composition.items():
            if reason := cannot_measure(name, share.unit, components):
                yield Problem(f"{place}.composition.{name}", reason)
        counted = (self.component,) if self.component and self.measure != "L" else self.parts
        reasons = [cannot_measure(name, self.measure, components) for name in counted]
        if any(reasons) and (self.measure != "L" or all(reasons)):
            yield Problem(f"{place}.{'amount' if self.amount else 'rate'}", next(filter(None, reasons)))
