"""A stirred batch or semi-batch reactor."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import ZERO, Adjustable, ComponentName, Flag, Measure, Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, faults
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.charge import Ratio, charge_problems, quantity_in, reference_problems
from batchopt.case.tasks.destination import SentTo, TaskOutlet
from batchopt.case.tasks.periods import Conditions, Dose, Period, is_profile
from batchopt.case.tasks.reaction import RATE_NAMES, Reaction
from batchopt.case.tasks.specification import THERMAL, specification_problems
from batchopt.case.tasks.vessel import VesselTask
from batchopt.errors import Problem, suggest

_NEED_HEATS = ("cooling_duty", "condenser_duty", "adiabatic_temperature")


class ReactorTask(Conditions, VesselTask):
    """A well-mixed vessel in which a reaction network runs."""

    model: Literal["reactor"]
    reactions: tuple[Reaction, ...] = Field((), description="The network, or its name under `[networks]`.")
    periods: tuple[Period, ...] = Field(
        (),
        description="In place of `time`, a programme. A period that does not set its temperature follows "
        "the task, or else keeps the one that it starts with.",
    )
    doses: tuple[Dose, ...] = Field((), description="What is fed while the batch reacts.")
    constant_volume: Flag = Field(
        False, description="Whether only feeds change the liquid's volume, not reaction."
    )
    jacket_ua: Annotated[Setting, Adjustable("kJ/h/K", "kJ/h/K/L")] | None = Field(
        None, description="For `jacket_temperature`: the jacket's UA for the stated charge, or for a litre."
    )
    reflux: Flag = Field(
        False, description="Whether the batch boils at `pressure`, with a condenser that returns the vapour."
    )
    equilibrium: Literal["raoult", "uniquac", "nrtl"] | None = Field(
        None, description="For the bubble point, with `reflux` or `boilup`; by default the case's model."
    )
    condenser_cost: Annotated[Quantity, Measure("money/kJ")] = Field(ZERO, description="Price of condensing.")

    take_off: dict[ComponentName, Annotated[Setting, Adjustable("", sign="fraction")]] = Field(
        {}, description="With `boilup`: the share of each component of the condensate that does not return."
    )
    rest_to: SentTo | None = Field(None, description="Where what is taken off is sent; by default to waste.")

    @property
    def side_outlets(self) -> tuple[TaskOutlet, ...]:
        return super().side_outlets if self.take_off else ()

    @property
    def boils(self) -> bool:
        """Whether some period has a stated boil-up."""
        return any(conditions.boilup for _, _, conditions in self.programme)

    @cached_property
    def programme(self) -> list[tuple[str, Period, Conditions]]:
        """Each period with its label and with what sets its temperature."""
        if not self.periods:
            return [("", Period.model_construct(time=self.time, until=self.until, ramp=self.ramp), self)]
        return [(label, p, p if p.control or not p.lasts else self) for label, p in labelled(self.periods)]

    def periods_of(self, dose: Dose) -> list[str]:
        return [label for label, p, _ in self.programme if p.lasts and label in (dose.during or [label])]

    @property
    def bounded(self) -> set[str]:
        """The quantities that any specification or limit concerns."""
        parts: tuple[ReactorTask | Period, ...] = (self, *self.periods)
        watched = {part.until.quantity for part in parts if part.until}
        return watched | {s.quantity for part in parts for s in part.specifications + part.limits}

    @property
    def balances_energy(self) -> bool:
        return any(c.floats and not c.boilup for _, _, c in self.programme)

    @property
    def stores_heat(self) -> bool:
        """Whether the duty at a held temperature, or its price, depends on the heat capacity."""
        ramps = any(conditions.ramp for _, _, conditions in self.programme)
        return bool(self.doses or ramps or self.heating_cost or self.cooling_cost)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if found := [*self._programme_faults(), *self._dose_faults(), *self._heat_faults()]:
            raise faults(found)
        return self

    def _programme_faults(self) -> Iterator[tuple[Location, str]]:
        if not self.reactions and not self.doses and not (self.balances_energy or self.boils):
            yield ("reactions",), 'is missing; list them, or use model = "mix" for a step without any'
        if not self.periods and not self.lasts:
            yield ("time",), "is missing; give the reaction time, until, or periods"
        if self.periods and (self.time or self.until):
            yield ("time" if self.time else "until",), "each period has its own; remove this"
        if self.periods and not any(period.lasts for period in self.periods):
            yield ("periods",), "none has a time, so nothing would react; give one a time"
        if self.periods and self.control:
            if self.ramp or is_profile(getattr(self, self.control)):
                yield (self.control,), "a ramp or a profile belongs to one period; move it there"
            elif all(conditions is not self for _, _, conditions in self.programme):
                yield (self.control,), "every period with a time sets its own temperature; remove this"
        if not any(c.control for _, _, c in self.programme) and any(r.feels_heat for r in self.reactions):
            yield ("temperature",), "is missing; give it, or jacket_temperature, cooling_duty or adiabatic"

    def _dose_faults(self) -> Iterator[tuple[Location, str]]:
        timed = [label for label, period, _ in self.programme if period.lasts and label]
        for number, dose in enumerate(self.doses):
            for name in dose.during:
                if name not in timed:
                    yield (
                        ("doses", number, "during"),
                        f"no period '{name}' has a time; {suggest(name, timed)}",
                    )
            if self._open_ended(dose) and (not dose.rate or is_profile(dose.rate)):
                hint = "name other periods here, or give the dose a single rate"
                yield ("doses", number, "during"), f"it is spread over a time that is not stated; {hint}"
            if is_profile(dose.profile or dose.rate) and len(self.periods_of(dose)) > 1:
                yield ("doses", number, "during"), "a profile runs over one period; name it here"

    def _open_ended(self, dose: Dose) -> bool:
        """Whether the dose runs in a period whose time is not known beforehand."""
        return any(period.self_timed for label, period, _ in self.programme if label in self.periods_of(dose))

    def _heat_faults(self) -> Iterator[tuple[Location, str]]:
        jacketed = any(conditions.jacket_temperature for _, _, conditions in self.programme)
        if jacketed and not self.jacket_ua:
            hint = 'give it for the stated charge, or for a litre as in "2 W/K/L"'
            yield ("jacket_ua",), f"is missing, and every unit must run the same course; {hint}"
        if self.jacket_ua and not jacketed:
            yield ("jacket_ua",), "goes with jacket_temperature; remove it, or give that too"
        if self.reflux and not self.balances_energy:
            yield ("reflux",), "needs an energy balance; give jacket_temperature, cooling_duty or adiabatic"
        for key in ("equilibrium", "condenser_cost"):
            if getattr(self, key) and not (self.reflux or self.boils):
                yield (key,), "goes with reflux = true, or with boilup; add that, or remove this"
        if self.take_off and not self.boils:
            yield ("take_off",), 'needs vapour; give a boilup, such as "800 mol/h", in place of a temperature'
        if self.rest_to and not self.take_off:
            yield ("rest_to",), "nothing is taken off; give take_off, or remove this"
        needed = self.balances_energy or self.bounded.intersection(_NEED_HEATS)
        if needed and self.reactions and all(reaction.heat is None for reaction in self.reactions):
            yield ("reactions",), 'none has a heat of reaction; give heat, as in "-80 kJ/mol" or "0 kJ/mol"'

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        yield from super().problems(components)
        if "time" in self.parameters:
            yield Problem("parameters.time", "the model itself supplies this name; choose another")
        yield from specification_problems(self.limits, components, "limits", self._thermal(timed=True), True)
        for label, reaction in labelled(self.reactions):
            yield from reaction.problems(components, self.parameters, f"reactions.{label}")
        for label, period in labelled(self.periods):
            yield from charge_problems(period.charge, components, f"periods.{label}.charge")
            thermal = self._thermal(timed=period.lasts)
            for key in ("specifications", "limits"):
                place = f"periods.{label}.{key}"
                yield from specification_problems(getattr(period, key), components, place, thermal, True)
        for label, period, _ in self.programme:
            watched = (period.until.specification,) if period.until else ()
            for found in specification_problems(watched, components, "", self._thermal(timed=True)):
                yield Problem(f"periods.{label}.until" if label else "until", found.message)
        for label, dose in labelled(self.doses):
            yield from dose.problems(components, f"doses.{label}")
        yield from self._ratio_problems(components)
        if self.reflux and not any(data.vapour_pressure for data in components.values()):
            yield Problem("reflux", "nothing can boil; give the solvent a vapour_pressure")
        if "gas_rate" in self.bounded and not any(data.phase == "gas" for data in components.values()):
            yield Problem("limits", 'gas_rate is bounded, but no component has phase = "gas"')

    def _ratio_problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        """The ratios of the task's charge and of its doses all refer to the amounts stated outright."""
        amounts: list[tuple[str, tuple[str, ...], object]]
        amounts = [(f"charge.{name}", (name,), quantity_in(entry)) for name, entry in self.charge.items()]
        amounts += [(f"doses.{label}.amount", d.parts, d.amount) for label, d in labelled(self.doses)]
        for place, _, amount in amounts:
            others = [names for other, names, item in amounts if other != place and isinstance(item, Ratio)]
            yield from reference_problems(amount, components, set().union(*others), place)
            unknown = {name for dose in self.doses if self._open_ended(dose) for name in dose.parts}
            if isinstance(amount, Ratio) and (names := unknown.intersection(amount.per or components)):
                hint = "refer to another component"
                yield Problem(place, f"how much {min(names)} is dosed is not known beforehand; {hint}")

    def _caps(self) -> dict[str, Formula]:
        lists = {"limits": self.limits} | {
            f"periods.{label}.limits": p.limits for label, p in labelled(self.periods)
        }
        found = ((f"{key}.{i}.max", limit.capacity) for key in lists for i, limit in enumerate(lists[key], 1))
        return super()._caps() | {place: formula for place, formula in found if formula}

    def _thermal(self, timed: bool | None = None) -> Collection[str]:
        if not (self.programme[-1][1].lasts if timed is None else timed):
            return ("temperature",)
        return [quantity for quantity in THERMAL if self.reflux or self.boils or quantity != "condenser_duty"]

    def _readable(self, place: str, components: Collection[str]) -> set[str]:
        if place.startswith("reactions."):
            return {*components, *self.parameters, *RATE_NAMES, *(["pressure"] if self.pressure else [])}
        return super()._readable(place, components)

    def _heat_users(self) -> Iterator[str]:
        yield from super()._heat_users()
        if any(dose.temperature for dose in self.doses):
            yield "the temperature of its doses"
        yield from (f"{c.control}" for _, _, c in self.programme if c.floats)
        yield from self.bounded & {"adiabatic_temperature", *(["cooling_duty"] * self.stores_heat)}
