"""How a reactor is run: its periods and its doses."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import Adjustable, ComponentName, Flag, Measure, Name, Named, Setting
from batchopt.case.materials import Moles, one_unit, supplied_size
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Reading, Record, faults
from batchopt.case.tasks.charge import (
    MEASURES,
    Amount,
    Charge,
    Strength,
    cannot_dissolve,
    cannot_measure,
    measure_of,
    solution_parts,
)
from batchopt.case.tasks.specification import BOUND_UNITS, Bounded, Components, Specification
from batchopt.case.tasks.vessel import Duration, Kelvin
from batchopt.errors import Problem

TemperatureProfile = Annotated[
    Setting | Formula, Adjustable("K", sign="positive", profile=True, formula=True)
]
Duty = Annotated[Setting | Formula, Adjustable("kJ/h", "kJ/h/L", sign="any", profile=True, formula=True)]
Flow = Annotated[Setting | Formula, Adjustable("mol/h", "kg/h", "L/h", profile=True, formula=True)]

_CONTROLS = ("temperature", "jacket_temperature", "cooling_duty", "adiabatic", "boilup")


def is_profile(term: object) -> bool:
    return isinstance(term, Setting) and (term.steps or 1) > 1


class Ramp(Adjustable):
    """The annotation that reads `true`, or the pace of a ramp."""

    def __init__(self) -> None:
        super().__init__("K/h", sign="positive")

    def read(self, raw: Any, reading: Reading) -> Any:
        return raw if isinstance(raw, bool) else super().read(raw, reading)

    def json_schema(self) -> dict[str, Any]:
        schema = super().json_schema()
        schema["anyOf"].append({"type": "boolean"})
        return schema


class Endpoint(Record):
    """A period ends when a quantity first reaches a mark. It takes no time if that is passed at its start."""

    quantity: Bounded = Field(description="What is watched, as in a specification.")
    component: Components = Field((), description="The component that it concerns; a list is added up.")
    per: Components = Field((), description="The divisor of a `ratio` or a `yield`.")
    rises_to: Annotated[Setting, Adjustable(*BOUND_UNITS, sign="any")] | None = Field(
        None, description="The mark, for a quantity that rises."
    )
    falls_to: Annotated[Setting, Adjustable(*BOUND_UNITS, sign="any")] | None = Field(
        None, description="The mark, for one that falls."
    )

    @property
    def mark(self) -> Setting:
        mark = self.rises_to or self.falls_to
        assert mark
        return mark

    @property
    def specification(self) -> Specification:
        """The quantity, bounded by the range of its mark."""
        keys = {"quantity": self.quantity, "component": self.component, "per": self.per}
        return Specification.model_construct(None, **keys, min=self.mark.min, max=self.mark.max)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.rises_to is None) == (self.falls_to is None):
            raise faults([(("rises_to",), "give either rises_to or falls_to")])
        key = ("rises_to" if self.rises_to else "falls_to",)
        found = [(key if at in (("min",), ("max",)) else at, why) for at, why in self.specification.faults()]
        if found:
            raise faults(dict.fromkeys(found))
        return self


class Conditions(Record):
    """For how long the batch reacts, and what sets its temperature."""

    time: Duration | None = Field(None, description="Reaction time; with `until`, the longest allowed.")
    until: Endpoint | None = Field(
        None, description="React until a quantity, such as a conversion, is reached."
    )
    temperature: TemperatureProfile | None = Field(
        None, description="The batch is brought to this and held there."
    )
    ramp: Annotated[bool | Setting, Ramp()] = Field(
        False,
        description="Reach `temperature` at an even pace, while the batch reacts: `true` within `time`, "
        'or at a pace such as "20 K/h".',
    )
    jacket_temperature: TemperatureProfile | None = Field(
        None, description="In place of `temperature`, which then follows the energy balance."
    )
    cooling_duty: Duty | None = Field(
        None, description="Likewise: the heat taken from the stated charge, or from a litre. Negative heats."
    )
    adiabatic: Flag = Field(False, description="Likewise: no heat passes the wall.")
    boilup: Annotated[Setting, Adjustable("mol/h", profile=True)] | None = Field(
        None,
        description="Or the batch follows its bubble point, and the stated charge gives this much vapour.",
    )
    limits: tuple[Specification, ...] = Field((), description="Bounds that hold at every moment.")

    @property
    def control(self) -> str | None:
        """The key that sets the temperature."""
        return next((key for key in _CONTROLS if getattr(self, key)), None)

    @property
    def self_timed(self) -> bool:
        """Whether its time follows from the batch: by `until`, or by the pace of its ramp."""
        return bool(self.until) or isinstance(self.ramp, Setting)

    @property
    def lasts(self) -> bool:
        """Whether it takes time, and so the batch reacts in it."""
        return bool(self.time) or self.self_timed

    @property
    def floats(self) -> bool:
        """Whether the temperature follows the energy balance, or the bubble point."""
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
        if self.until and self.ramp:
            found.append((("until",), "a ramp ends at its temperature; give `until` to the next period"))
        elif self.until and (isinstance(self.time, Formula) or (self.time and self.time.free)):
            found.append((("time",), "with until, this is the longest time allowed; give one value"))
        elif isinstance(self.ramp, Setting) and self.time:
            found.append((("time",), "the ramp's pace settles the time; remove this, or write ramp = true"))
        if self.self_timed and self.control and is_profile(getattr(self, self.control)):
            found.append(((self.control,), "a profile needs a stated time; give each step a period"))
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
        if not self.lasts and (timed or not (self.temperature or self.charge)):
            raise faults([(("time",), "is missing; only a charge or a new temperature can do without")])
        return self


class Dose(Record):
    """A liquid that is fed while the batch reacts. One that another task supplies states no material."""

    name: Name | None = Field(None, description="For paths to use in place of its number.")
    component: ComponentName | None = Field(
        None, description="What is fed. With `composition`, the part of it that mol and kg count."
    )
    composition: dict[ComponentName, Annotated[Quantity, Measure(*MEASURES, sign="positive")]] = Field(
        {}, description="The proportions of a mixture."
    )
    strength: Strength | None = Field(
        None,
        description='In place of `composition`: that of a solution of `component`, as in "30 %" or "2 M".',
    )
    solvent: ComponentName | None = Field(None, description="With `strength`: what makes up the rest.")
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
        return measure_of(self.amount or self.rate)

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.composition or filter(None, [self.component, self.solvent]))

    @property
    def solutes(self) -> tuple[str, ...]:
        """The component that it names, or else all its parts."""
        return (self.component,) if self.component else self.parts

    def material(self, components: Mapping[str, Component]) -> Moles:
        """The moles of each component in a mol, kg or L of it."""
        parts = {n: share / supplied_size(n, share.unit, components) for n, share in self.composition.items()}
        if self.component and self.strength and self.solvent:
            parts = solution_parts(self.component, self.strength, self.solvent, components)
        return one_unit(parts or dict.fromkeys(self.parts, 1.0), self.component, self.measure, components)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        found: list[tuple[Location, str]] = []
        if not self.parts and (self.amount or self.rate):
            found.append((("component",), "is missing; name what is fed, or give a composition"))
        elif self.component and self.component not in self.parts:
            found.append((("component",), f"the composition has no {self.component}; add it there"))
        if (self.strength is None) != (self.solvent is None) or (self.strength and not self.component):
            found.append((("strength",), "a solution needs component, strength and solvent; give all three"))
        elif self.strength and self.composition:
            found.append((("strength",), "composition is given too; keep one"))
        if self.parts and (self.amount is None) == (self.rate is None):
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
        name, strength, solvent = self.component or "", self.strength, self.solvent or ""
        if strength and (reason := cannot_dissolve(name, strength, solvent, "mol", components)):
            yield Problem(f"{place}.strength", reason)
        counted = (self.component,) if self.component and self.measure != "L" else self.parts
        reasons = [cannot_measure(name, self.measure, components) for name in counted]
        if any(reasons) and (self.measure != "L" or all(reasons)):
            yield Problem(f"{place}.{'amount' if self.amount else 'rate'}", next(filter(None, reasons)))
