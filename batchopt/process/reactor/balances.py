"""The material and energy balances of one period of a reactor, as an ODE.

They are written for one litre of the period's starting volume, so the states are of order one
whatever the size of the stated charge.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import HEATS
from batchopt.case.tasks.periods import Conditions
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.specification import Specification
from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.process.guards import COLDEST
from batchopt.process.integrate.ode import Ode
from batchopt.process.parameters import Factors
from batchopt.process.reactor.kinetics import heat_of, in_grams, net_rate
from batchopt.process.specification import measure
from batchopt.process.summary import Scalar, Vector
from batchopt.process.thermodynamics import PhaseEquilibrium
from batchopt.process.vessel import Vessel

# Boiling takes away superheat at this rate in 1/h, and sets in over this width in K. A batch that would
# gain 200 K/h sits 0.01 K above its bubble point.
_BOILING, _ONSET = 2e4, 2e-3
# K of superheat for each unit of ln Σ K·x, by Trouton's rule. It only scales the two above.
_TROUTON = 33.0
# The share of two reactants over which the change from one limiting to the other is rounded.
_CORNER = 0.02
# L of liquid added to a litre of slurry, so that concentrations stay finite in dry solids.
_DAMP = 1e-14
# K. Rates change severalfold over this, so errors of temperature are judged against it.
_SENSITIVE = 30.0
# mol of what can boil, in a litre of the start, below which a batch counts as dry.
_DRY = 0.01
_OF_SUPPLY = {"conversion", "recovery", "yield"}

TOTALS = (*HEATS, "utilities")


class Balances:
    """The ODE, and the quantities that can be read off it.

    `feeds` are the moles in one unit of each dose. Values go in and out by name: see `pack`.
    """

    def __init__(
        self, task: ReactorTask, conditions: Conditions, feeds: Sequence[Vector], vessel: Vessel
    ) -> None:
        self._task, self._vessel, chemistry, integrator = (
            task,
            vessel,
            vessel.chemistry,
            vessel.context.integrator,
        )
        sizes = {"moles": len(chemistry.names), "liquid": 1, "temperature": 1, "clock": 1}
        states = sizes | dict.fromkeys(TOTALS, 1) | {"taken": len(chemistry.names)}
        knowns = {"flows": len(feeds), "feed_temperatures": len(feeds), "supplied": len(chemistry.names)}
        knowns |= dict.fromkeys(("control", "ua", "pressure", "basis", "began"), 1)
        knowns |= {"mark": 1}  # at which the period ends, if it runs until one
        knowns |= dict.fromkeys(("take_off", "latent_heats"), len(chemistry.names))
        knowns["parameters"] = len(task.parameters)
        laws = [law for reaction in task.reactions for law in (reaction, reaction.reverse)]
        self._outer_factors = chemistry.factors.within([*laws, *(law.orders for law in laws if law)])
        knowns["factors"] = len(self._outer_factors)
        self.symbols = s = {name: ca.SX.sym(name, size) for name, size in (states | knowns).items()}
        self._names = list(s)
        self._factors = Factors({place: s["factors"][i] for i, place in enumerate(self._outer_factors)})
        self._held = 1 - chemistry.gases
        self.volume = s["liquid"] + chemistry.volume(chemistry.solids * s["moles"])
        self._fed = sum(
            (feed * s["flows"][i] for i, feed in enumerate(feeds)), ca.SX(len(chemistry.names), 1)
        )
        # These can cool past any real temperature. That breaks a limit, but must stay finite.
        chills = conditions.floats and any((r.heat or 0.0) > 0 for r in task.reactions)
        by_formula = isinstance(conditions.temperature or conditions.jacket_temperature, Formula)
        floored = conditions.cooling_duty or ((chills or by_formula) and not integrator.traces)
        self._kelvin = ca.fmax(s["temperature"], COLDEST) if floored else s["temperature"]
        self.knows_duty = vessel.knows_heat or (not task.stores_heat and any(r.heat for r in task.reactions))
        self.capacity = vessel.capacity(s["moles"], self.volume)

        self._changes = [chemistry.vector(r.molar_change(chemistry.components)) for r in task.reactions]
        formed, released = self._reactions()
        for i, feed in enumerate(feeds):
            colder = s["temperature"] - s["feed_temperatures"][i]
            released -= s["flows"][i] * vessel.capacity(feed, chemistry.volume(feed)) * colder
        taken = ca.SX(len(chemistry.names), 1)
        if conditions.boilup:
            self.condenser, taken, warming = self._boiling(formed + self._fed)
            self.cooling = released - self.condenser
        else:
            self.condenser = self._condenser() if task.reflux and conditions.floats else ca.SX(0)
            self.cooling, warming = self._energy(conditions, released)
        self.gas = ca.sum1(ca.fmax(chemistry.gases * formed, 0))

        def swelled(counted: Vector) -> bool:
            return any(abs(float(chemistry.volume(counted * change))) > 1e-14 for change in self._changes)

        self.swells = swelled(chemistry.solids if task.constant_volume else 1) or not taken.is_zero()
        liquid_swells = not task.constant_volume and swelled(1 - chemistry.solids)
        timed = "t" in task.formula_names or bool(feeds and task.bounded & _OF_SUPPLY)
        slopes = {
            "moles": formed + self._fed - taken,
            "taken": taken,
            "liquid": chemistry.liquid_volume((formed + self._fed if liquid_swells else self._fed) - taken),
            "temperature": warming,
            "clock": float(timed or integrator.plots),
            **self._totals(),
        }
        # What does not change is a parameter, which keeps the linear algebra small.
        every = ca.vertcat(*s.values())
        slope = ca.vertcat(ca.SX(0, 1), *(slopes[name] for name in states))
        self._moving = [i for i in range(slope.numel()) if not slope[i].is_zero()] or [0]
        self._still = [i for i in range(every.numel()) if i not in self._moving]
        amounts = sum(i < len(chemistry.names) for i in self._moving)
        scales = {n: _SENSITIVE for n, i in enumerate(self._moving) if i == len(chemistry.names) + 1}
        self.ode = Ode(every[self._moving], every[self._still], slope[self._moving], amounts, scales)

    def pack(self, values: Mapping[str, Scalar], intervals: int) -> tuple[Vector, ca.SX]:
        """The ODE's start, and its parameters by interval, from each of `symbols` but the factors.

        A value is one column for all the intervals, or has a column for each.
        """
        values = {**values, "factors": ca.vertcat(*self._outer_factors.values())}
        parts = [ca.SX(values[name]) for name in self._names if self.symbols[name].numel()]
        every = ca.vertcat(*(ca.repmat(part, 1, intervals // part.size2()) for part in parts))
        return every[self._moving, 0], every[self._still, :]

    def reader(self, quantities: Mapping[str, Scalar]) -> ca.Function:
        """A function from the ODE's state and parameters to `quantities`, in their order."""
        outputs = [ca.densify(ca.SX(quantity)) for quantity in quantities.values()]
        return ca.Function("read", [self.ode.state, self.ode.parameters], outputs)

    @property
    def moles(self) -> Vector:
        """The amounts to report. What has run out may be a rounding error below zero."""
        moles = self.symbols["moles"]
        return (
            ca.if_else(moles > -1e-9, ca.fmax(moles, 0), moles)
            if self._vessel.context.integrator.plots
            else moles
        )

    def thermal(self, quantity: str) -> Scalar:
        """One of the quantities that concern the whole batch, for the stated charge."""
        if quantity == "temperature":
            return self.symbols["temperature"]
        if quantity == "adiabatic_temperature":
            return self.symbols["temperature"] + self._stored_heat() / self.capacity
        rates = {"cooling_duty": self.cooling, "condenser_duty": self.condenser, "gas_rate": self.gas}
        return self.symbols["basis"] * rates[quantity]

    def bounded(self, specification: Specification, thermal: bool) -> Scalar:
        """The quantity that `specification` bounds, at any moment."""
        s, basis = self.symbols, self.symbols["basis"]
        known = {"liquid": basis * s["liquid"]}
        if thermal:
            known[specification.quantity] = self.thermal(specification.quantity)
        supplied = s["supplied"] + self._fed * (s["clock"] - s["began"])
        moles = basis * self._held * s["moles"]
        return measure(specification, moles, basis * supplied, self._vessel.chemistry, known)

    def _reactions(self) -> tuple[Vector, Scalar]:
        """The moles formed and the heat given off, in an hour."""
        s, names = self.symbols, self._vessel.chemistry.names
        held = {name: s["moles"][i] for i, name in enumerate(names) if self._held[i]}
        values = {"t": s["clock"], "pressure": s["pressure"]}
        values |= {name: s["parameters"][i] for i, name in enumerate(self._task.parameters)}
        functions, exact = self._vessel.context.functions, self._vessel.context.integrator.traces
        formed, released = ca.SX.zeros(len(names)), ca.SX(0)
        liquid = s["liquid"] + (0.0 if self._vessel.chemistry.solids.is_zero() else _DAMP)
        for reaction, change in zip(self._task.reactions, self._changes, strict=True):
            amounts, read = self._by_mass(held, values) if reaction.by_mass else (held, values)
            rate = net_rate(reaction, amounts, liquid, self._kelvin, read, self._factors, functions, exact)
            formed += change * rate
            released -= heat_of(reaction, self._factors) * rate
        return formed, released if self.knows_duty else 0.0

    def _by_mass(self, held: Mapping[str, Scalar], values: Mapping[str, Scalar]) -> tuple[Any, Any]:
        """The amounts, and the values that a formula reads, in g."""
        components = self._vessel.chemistry.components
        grams = {name: 1e3 * (components[name].molar_mass or 0.0) * moles for name, moles in held.items()}
        own = {name: values[name] * in_grams(setting.unit) for name, setting in self._task.parameters.items()}
        return grams, {**values, **own}

    def _energy(self, conditions: Conditions, released: Scalar) -> tuple[Scalar, Scalar]:
        """The heat that the jacket takes, and dT/dt."""
        s = self.symbols
        if not conditions.floats:
            warming = s["control"] if conditions.ramp else 0.0
            return released - self.capacity * warming, warming

        def scaled(value: Scalar, term: object) -> Scalar:
            return value * self.volume if getattr(term, "unit", "").endswith("/L") else value / s["basis"]

        cooling = 0.0
        if conditions.jacket_temperature:
            cooling = scaled(s["ua"], self._task.jacket_ua) * (s["temperature"] - s["control"])
        elif conditions.cooling_duty:
            cooling = scaled(s["control"], conditions.cooling_duty)
        return cooling, (released - cooling - self.condenser) / self.capacity

    @cached_property
    def mixture(self) -> PhaseEquilibrium:
        mixture = PhaseEquilibrium(self._vessel.chemistry, self._task.equilibrium)
        return mixture if mixture.thermal else PhaseEquilibrium(self._vessel.chemistry, "raoult")

    def _boiling(self, gained: Vector) -> tuple[Scalar, Vector, Scalar]:
        """At a stated boil-up: the heat that the vapour takes, the moles taken off, and dT/dt."""
        s, moles, mixture = self.symbols, self._held * self.symbols["moles"], self.mixture
        vapour = s["control"] / s["basis"] * mixture.vapour(moles, s["temperature"])
        taken = ca.SX(moles.numel(), 1)
        if self._task.take_off:
            # The take-off fades as the batch boils dry, which breaks a limit but must stay finite.
            left = ca.dot(self._vessel.chemistry.select(mixture.volatile), moles) ** 4
            shares = ca.sparsify(self._vessel.chemistry.select(self._task.take_off)) * s["take_off"]
            taken = shares * vapour * left / (left + _DRY**4)
        warming = mixture.drift(moles, s["temperature"], self._held * gained - taken)
        return ca.dot(s["latent_heats"], vapour), taken, warming

    def _condenser(self) -> Scalar:
        s, moles, mixture = self.symbols, self._held * self.symbols["moles"], self.mixture
        pressure = s["pressure"] if self._task.pressure else ATMOSPHERE
        boiling = ca.dot(mixture.k_values(moles, self._kelvin, pressure), moles) / ca.sum1(moles)
        superheat = _TROUTON * ca.log(boiling + 1e-30) / _ONSET
        softened = ca.fmax(superheat, 0) + ca.log1p(ca.exp(-ca.fabs(superheat)))
        return self.capacity * _BOILING * _ONSET * softened

    def _totals(self) -> dict[str, Scalar]:
        """The slopes of the running totals; zero for a heat that no formula reads."""
        task, s = self._task, self.symbols
        heats = ca.fmax(-self.cooling, 0), ca.fmax(self.cooling, 0), self.condenser
        prices = task.heating_cost, task.cooling_cost, task.condenser_cost
        slopes = {name: heat * (name in task.formula_names) for name, heat in zip(HEATS, heats, strict=True)}
        costs = [self._vessel.price(price, s["moles"], self.volume) for price in prices]
        return slopes | {"utilities": sum(cost * heat for cost, heat in zip(costs, heats, strict=True))}

    def _stored_heat(self) -> Scalar:
        """What the exothermic reactions would give off if, with the feeds stopped, each ran out in turn."""
        chemistry = self._vessel.chemistry
        left = {name: self.symbols["moles"][i] for i, name in enumerate(chemistry.names) if self._held[i]}
        heat = ca.SX(0)
        for reaction in self._task.reactions:
            change = {
                n: amount for n, amount in reaction.molar_change(chemistry.components).items() if n in left
            }
            extents = [left[name] / -amount for name, amount in change.items() if amount < 0]
            if (reaction.heat or 0.0) < 0 and extents:
                extent = extents[0]
                for other in extents[1:]:
                    # The lesser of the two, rounded from above: the peak lies at this very corner.
                    total, gap = extent + other, extent - other
                    extent = (total - gap * ca.tanh(gap / (_CORNER * ca.fabs(total) + 1e-12))) / 2
                heat -= heat_of(reaction, self._factors) * extent
                left |= {name: left[name] + amount * extent for name, amount in change.items()}
        return heat
