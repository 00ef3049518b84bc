"""A batch on its way through one task, with the account of what it takes and asks of the unit."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.tasks.base import HEATS, find_all
from batchopt.case.tasks.charge import Charge, TopUp, measure_of
from batchopt.case.tasks.specification import Specification
from batchopt.case.tasks.vessel import VesselTask
from batchopt.errors import InputError
from batchopt.process.charge import Terms
from batchopt.process.chemistry import TINY
from batchopt.process.guards import not_empty, possible_temperature
from batchopt.process.procedure import TEMPERING, Figure, Step, check
from batchopt.process.solubility import dissolvable
from batchopt.process.specification import end_limits
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import AMBIENT, Context, Settings, Stream, TaskRun

# K. A batch is brought no closer than this to its medium, which it would take forever to reach.
APPROACH = 0.1
# K. On the fast model, the corner between heating and cooling is rounded over this width.
_ROUNDING = 0.01
# A component scarcer than this mole fraction counts for less in the share that goes on.
_SCARCE = 1e-6
_PER_UA = Formula("1 / ua")


class Vessel:
    """The contents of the unit. Each operation changes them and books its material, heat and time."""

    def __init__(self, task: VesselTask, inlet: Stream, settings: Settings, context: Context) -> None:
        self.task, self.context, self.chemistry = task, context, context.chemistry
        self.terms = Terms(task, inlet, settings, context)
        self.moles, self.temperature, self.excess = inlet.moles, inlet.temperature, inlet.excess
        self.crystals: Vector = inlet.crystals if task.keeps_crystals else 0.0
        self.feed_temperature = self.terms(task.feed_temperature) if task.feed_temperature else AMBIENT
        self.knows_heat = not task.lacks_heat_capacity(self.chemistry.components)
        self.added = self.wasted = self.removed = ca.DM.zeros(len(self.chemistry.names))
        self.heats: dict[str, Scalar] = dict.fromkeys(HEATS, 0.0)
        self.utilities: Scalar = 0.0
        self.limits: list[Limit] = []
        self.steps: list[Step] = []  # for the batch sheet; `charge`, `bring_to` and `specify` add their own
        self.volumes: list[Scalar] = []  # at each moment that may be the fullest
        self.lows: list[Scalar] = []  # and at each that may be the emptiest while the unit works
        self.hottest: list[Scalar] = [] if self.empty else [inlet.temperature]
        self.coldest: list[Scalar] = []
        self._inlet = inlet.moles
        self._lags: list[Scalar] = []  # kJ/K: each change of temperature takes this, over the unit's ua
        for place, formula in find_all(task, Formula):
            if place.endswith("temperature"):
                self.limits += possible_temperature(place, [self.terms(formula)])

    @property
    def stream(self) -> Stream:
        return Stream(self.moles, self.temperature, self.excess, self.crystals)

    @property
    def volume(self) -> Scalar:
        return self.chemistry.volume(self.moles) + self.excess

    @property
    def liquid_volume(self) -> Scalar:
        return self.chemistry.liquid_volume(self.moles - self.crystals) + self.excess

    @property
    def peak_volume(self) -> Scalar:
        return ca.mmax(ca.vertcat(*self.volumes))

    @property
    def books_heat(self) -> bool:
        """Whether a change of temperature costs money or time, or is read by a formula."""
        task = self.task
        stated = task.heating_cost, task.heating_medium, task.cooling_cost, task.cooling_medium
        return any(stated) or not task.formula_names.isdisjoint(HEATS)

    @property
    def empty(self) -> bool:
        """Whether it holds no volume, whatever the free settings."""
        volume = self.volume
        return isinstance(volume, ca.DM) and volume.is_zero()

    @property
    def supplied(self) -> Vector:
        return self._inlet + self.added

    def capacity(self, moles: Vector, volume: Scalar) -> Scalar:
        """The heat capacity of a mixture in kJ/K. Where that is unknown, its volume stands in."""
        stated = self.task.heat_capacity
        if not self.knows_heat or (stated and stated.unit == "kJ/L/K"):
            return float(stated or 1.0) * volume
        molar = []
        for data in self.chemistry.components.values():
            own = None if data.phase == "gas" else stated or data.heat_capacity
            molar.append(own * data.per_mole(own.unit.split("/")[1]) if own else 0.0)
        return ca.dot(ca.DM(molar), moles)

    def price(self, price: Quantity, moles: Vector, volume: Scalar) -> Scalar:
        """A price of heating or cooling, for each kJ."""
        if price.unit != "money/L/K":
            return float(price)
        return float(price) * volume / self.capacity(moles, volume)

    def add(self, moles: Vector, temperature: Scalar) -> None:
        if self.empty:
            self.temperature = temperature
        else:
            new, old = (
                self.capacity(moles, self.chemistry.volume(moles)),
                self.capacity(self.moles, self.volume),
            )
            self.temperature = self.temperature + (temperature - self.temperature) * new / (new + old + TINY)
        self.moles, self.added = self.moles + moles, self.added + moles

    def charge(self, charge: Charge, reference: Stream, text: str = "Charge") -> None:
        """Add what a charge states, with its ratios in proportion to `reference`."""
        self.add(self.terms.moles(charge, reference), self.feed_temperature)
        if self.context.integrator.plots:
            added = {name: self.terms.moles({name: amount}, reference) for name, amount in charge.items()}
            figures = [
                Figure(
                    f"{name} in all, once topped up", self.terms.amount(entry, reference), measure_of(entry)
                )
                for name, entry in charge.items()
                if isinstance(entry, TopUp)
            ]
            if self.task.feed_temperature:
                figures.append(Figure("temperature of the charge", self.feed_temperature, "K"))
            self.steps.append(Step(text, tuple(figures), added))

    def fill(self, reference: Stream | None = None, more: bool = False) -> None:
        """Take the task's own charge. `more` says that something else is added later."""
        charge = self.task.charge
        if charge:
            self.charge(charge, reference or self.terms.supply(charge, self.stream))
        elif self.task.feed_temperature and not more:
            self.temperature = self.feed_temperature
            self.hottest = [self.temperature]

    def refuse_empty(self) -> None:
        if self.empty:
            hint = "charge some, or add it in a task before this one"
            raise InputError.at("charge", f"the unit would start with no liquid in it; {hint}")

    def keep_liquid_volume(self, litres: Scalar) -> None:
        """Hold the liquid at this volume, whatever its components add up to."""
        self.excess = litres - self.chemistry.liquid_volume(self.moles)

    def dissolvable(self, name: str, stream: Stream) -> Scalar:
        """The mol of a component that a stream holds when it is saturated."""
        return dissolvable(name, stream.moles, stream.temperature, self.chemistry, self.context.functions)

    def dissolve(self) -> None:
        """Crystals go into solution, as far as it can take them. None form."""
        if self.stream.has_crystals:
            room = self.chemistry.vector(
                {n: self.dissolvable(n, self.stream) for n in self.chemistry.soluble}
            )
            self.crystals = ca.fmin(self.crystals, ca.fmax(self.moles - room, 0))

    def part(self, kept: Vector) -> Stream:
        """Keep these shares of the components. Gives the rest."""
        whole, self.moles = self.stream, kept * self.moles
        if whole.has_crystals:
            self.crystals = kept * self.crystals
        self.excess = self.chemistry.excess_left(
            self.excess, whole.moles - whole.crystals, self.moles - self.crystals
        )
        return Stream(
            whole.moles - self.moles,
            self.temperature,
            whole.excess - self.excess,
            whole.crystals - self.crystals,
        )

    def expect_outlet(self) -> None:
        """Something must go on. Each component counts alike, so that a trace won from a broth is enough."""
        if (
            self.context.integrator.traces
        ):  # its quotients have no useful enclosure, and a bound holds without it
            return
        supplied = self.supplied
        share = ca.sum1(self.moles / (supplied + _SCARCE * ca.sum1(supplied) + TINY))
        self.limits.append(not_empty("share of the batch left for its outlet", share))

    def bring_to(self, target: Scalar, where: str = "") -> None:
        """Heat or cool with nothing reacting. How long that takes depends on the unit."""
        if target is self.temperature:
            self.note()
            return
        task, capacity = self.task, self.capacity(self.moles, self.volume)
        lags = len(self._lags)
        sides = (
            (1.0, "heat_added", task.heating_cost, task.heating_medium, "heating"),
            (-1.0, "heat_removed", task.cooling_cost, task.cooling_medium, "cooling"),
        )
        for sign, heat, price, medium, verb in sides:
            if not (price or medium or heat in task.formula_names):
                continue
            change = self._positive(sign * (target - self.temperature))
            self.heats[heat] += capacity * change
            if price:
                self.utilities += self.price(price, self.moles, self.volume) * capacity * change
            if medium:
                gap = ca.fmax(sign * (float(medium) - target), APPROACH / 2)
                self._lags.append(capacity * ca.log1p(change / gap))
                reach = sign * ca.fmax(sign * self.temperature, sign * medium - APPROACH)
                label = f"temperature that the {verb} medium can reach {where}".strip()
                self.limits.append(Limit(label, (target,), reach, sign > 0, "K", 100.0, guard=True))
        if self.context.integrator.plots:
            figures = [Figure("from", self.temperature, "K"), Figure("to", target, "K")]
            if lag := self._lags[lags:]:
                figures.append(Figure("expected time", sum(lag), "h", _PER_UA, scales=True))
            self.steps.append(Step(TEMPERING, tuple(figures)))
        self.temperature = target
        self.note()

    def boil(self, heat: Scalar, lag: Scalar) -> Figure:
        """Book so many kJ from the jacket, which take `lag` over the unit's ua. Gives that time."""
        self.heats["heat_added"] += heat
        self.utilities += self.price(self.task.heating_cost, self.moles, self.volume) * heat
        self._lags += [lag] if self.task.heating_medium else []
        return Figure("expected time", lag, "h", _PER_UA, scales=True)

    def note(self, least: bool = True) -> None:
        """Count the present volume and temperature among those that the unit must take."""
        self.volumes.append(self.volume)
        self.lows += self.volumes[-1:] if least else []
        self.hottest.append(self.temperature)
        self.coldest.append(self.temperature)

    def vent(self) -> None:
        """Gas that formed leaves, and gas that was used is bought."""
        components = self.chemistry.components
        if not (gas := self.chemistry.gases).is_zero():
            scrubbed = self.chemistry.select([name for name, data in components.items() if data.disposal])
            formed = gas * ca.fmax(self.moles, 0)
            self.added = self.added + formed - gas * self.moles
            self.wasted = self.wasted + scrubbed * formed
            self.removed = self.removed + (1 - scrubbed) * formed
            self.moles = (1 - gas) * self.moles

    def specify(self, specifications: Sequence[Specification], where: str = "", **known: Scalar) -> None:
        """Bound the contents as they are now."""
        known |= {"temperature": self.temperature, "liquid": self.liquid_volume, "crystals": self.crystals}
        limits = end_limits(
            specifications, self.moles, self.supplied, self.chemistry, known, where, self.terms
        )
        self.limits += limits
        self.steps += check(limits)

    def finish(self, time: Formula, **more: Any) -> TaskRun:
        """The task's run. `time` is what it takes besides heating and cooling; `more` sets other fields."""
        extensive = {name: heat for name, heat in self.heats.items() if name in self.task.formula_names}
        if self._lags:
            time = Formula(f"{time.text} + thermal_lag / ua")
            extensive["thermal_lag"] = sum(self._lags)
        pressure = {"pressure": (self.terms(self.task.pressure),)} if self.task.pressure else {}
        if pressure:
            charged = bool(self.steps and self.steps[0].added)
            self.steps.insert(
                charged, Step("Set the pressure", (Figure("pressure", *pressure["pressure"], "Pa"),))
            )
        highs = {"temperature": _distinct(self.hottest), **pressure}
        lows = {"temperature": _distinct(self.coldest), **pressure}
        fields = {
            "outlet": self.stream,
            "peak_volume": self.peak_volume,
            "least_volume": ca.mmin(ca.vertcat(*self.lows)),
            "added": self.added,
            "wasted": self.wasted,
            "removed": self.removed,
            "utilities": self.utilities,
            "extensive": extensive,
            "at_least": {f"max_{name}": values for name, values in highs.items()},
            "at_most": {f"min_{name}": values for name, values in lows.items()},
            "limits": tuple(self.limits),
            "steps": tuple(self.steps),
        }
        return TaskRun(time=time, **fields | more)

    def _positive(self, change: Scalar) -> Scalar:
        above = ca.fmax(change, 0)
        return above if self.context.integrator.level is None else above**3 / (above**2 + _ROUNDING**2)


def _distinct(values: Sequence[Scalar]) -> tuple[Scalar, ...]:
    return tuple({id(value): value for value in values}.values())
