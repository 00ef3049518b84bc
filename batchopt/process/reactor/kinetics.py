"""Reaction rates as CasADi expressions. They stay finite and smooth where a reactant runs out."""

import math
from collections.abc import Iterator, Mapping
from functools import cache, reduce

import casadi as ca

from batchopt.case.components import Component
from batchopt.case.quantities.formula import Functions
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.tasks.reaction import GAS_CONSTANT, RateLaw, Reaction, Stoichiometry
from batchopt.process.parameters import ACTIVATION, RATE_CONSTANT, Factors
from batchopt.process.summary import Scalar

# mol/L. Below about this, a rate of order under one fades linearly with what is left.
_TRACE = 1e-9


class _Concentrations(Mapping[str, Scalar]):
    """Each is worked out when it is first read, since a reaction reads few of the components."""

    def __init__(self, moles: Mapping[str, Scalar], volume: Scalar) -> None:
        self._moles, self._of = moles, cache(lambda name: moles[name] / volume)

    def __getitem__(self, name: str) -> Scalar:
        return self._of(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._moles)

    def __len__(self) -> int:
        return len(self._moles)


def net_rate(
    reaction: Reaction,
    moles: Mapping[str, Scalar],
    volume: Scalar,
    temperature: Scalar,
    names: Mapping[str, Scalar],
    factors: Factors,
    functions: Functions,
    exact: bool = False,
) -> Scalar:
    """In mol/h. `moles` has all but the gases, and `volume` is the liquid's. A formula reads `names` too.

    For a reaction by mass, both are in g.
    With `exact`, mass action has no guard against amounts that a solver has rounded below zero.
    """
    equation, held = reaction.equation, _Concentrations(moles, volume)
    if reaction.rate:
        return volume * _by_formula(reaction, held, temperature, names, factors, functions)

    def powers(law: RateLaw, stated: Mapping[str, float], used: list[str]) -> Scalar:
        shifts = {
            name: float(order) * (factors.on(law.orders, name) - 1) for name, order in law.orders.items()
        }
        orders = {name: order + shifts.get(name, 0.0) for name, order in stated.items()}
        # One first-order factor takes up the volume, so that first-order kinetics stay linear.
        linear = next((name for name in orders if _is(orders[name], 1) and name in held), None)
        rest = (_power(held[n], order, n in used) for n, order in orders.items() if n in held and n != linear)
        return _signed(
            math.prod(rest, start=moles[linear] if linear else volume), [] if exact else used, held
        )

    used = [name for name, amount in equation.change.items() if amount < 0]
    made = [name for name, amount in equation.change.items() if amount > 0]
    constant = reaction.constant_for(equation.forward) * _arrhenius(reaction, temperature, factors)
    rate = constant * powers(reaction, reaction.exponents(equation.forward), used)
    if back := reaction.reverse:
        constant = back.constant_for(equation.backward) * _arrhenius(back, temperature, factors)
        return rate - constant * powers(back, back.exponents(equation.backward), made)
    if reaction.equilibrium_constant is not None:
        equilibrium = reaction.equilibrium * factors.on(reaction, "equilibrium_constant")
        if reaction.equilibrium_temperature:
            colder = 1 / temperature - 1 / reaction.equilibrium_temperature
            equilibrium *= ca.exp(-heat_of(reaction, factors) / GAS_CONSTANT * colder)
        return rate - constant / equilibrium * powers(reaction, reaction.back_exponents, made)
    return rate


def runs_dry(reaction: Reaction, components: Mapping[str, Component]) -> bool:
    """Whether the reaction can use up a reactant in a finite time, which puts a corner in its path."""
    used = [
        n for n, amount in reaction.equation.change.items() if amount < 0 and components[n].phase != "gas"
    ]
    if reaction.rate:
        return any(name not in reaction.rate.names for name in used)
    return any(reaction.exponents(reaction.equation.forward)[name] < 1 for name in used)


def needs_liquid(reaction: Reaction) -> bool:
    """Whether the rate may depend on the volume of liquid, as all but first-order mass action does."""
    equation = reaction.equation
    if reaction.rate:
        return True
    laws = [reaction.exponents(equation.forward)]
    laws += [reaction.reverse.exponents(equation.backward)] if reaction.reverse else []
    laws += [reaction.back_exponents] if reaction.equilibrium_constant is not None else []
    return any(sum(orders.values()) != 1 for orders in laws)


def heat_of(reaction: Stoichiometry, factors: Factors) -> Scalar:
    """The enthalpy of reaction in kJ/mol, or by mass in kJ/g."""
    return float(reaction.heat or 0.0) / (1e3 if reaction.by_mass else 1) * factors.on(reaction, "heat")


def in_grams(unit: str) -> float:
    """The factor that takes a value in a working unit from kg to g, for a rate law by mass."""
    return float(1e3 ** dict(parse_measure(unit).powers).get("kg", 0))


def _arrhenius(law: RateLaw, temperature: Scalar, factors: Factors) -> Scalar:
    """The rate constant over the stated one."""
    reference = 1 / law.reference_temperature if law.reference_temperature else 0.0
    activation = law.activation * factors.on(law, *ACTIVATION)
    warmth = ca.exp(-activation * (1 / temperature - reference)) if law.activation else 1.0
    return factors.on(law, *RATE_CONSTANT) * warmth


def _is(order: Scalar, number: float) -> bool:
    """An order that is being fitted is a symbol, and is no number in particular."""
    return not isinstance(order, ca.SX) and order == number


def _power(concentration: Scalar, order: Scalar, used: bool) -> Scalar:
    """An odd function for what is used up, so that an amount rounded below zero is drawn back to it."""
    if _is(order, 1):
        return concentration
    if _is(order, 2):
        return concentration * ca.fabs(concentration)
    square = concentration**2 + _TRACE**2
    if not used and (isinstance(order, ca.SX) or order <= 0):
        return 1.0 if _is(order, 0) else square ** (order / 2)
    return concentration * square ** ((order - 1) / 2)


def _signed(product: Scalar, used: list[str], held: Mapping[str, Scalar]) -> Scalar:
    """Two amounts that are both rounded below zero must not react on, ever further below it."""
    amounts = [held[name] for name in used if name in held]
    if len(amounts) < 2:
        return product
    return product * (1 - 2 * ca.logic_and(ca.SX(product) > 0, reduce(ca.fmin, amounts) < 0))


def _by_formula(
    reaction: Reaction,
    held: Mapping[str, Scalar],
    temperature: Scalar,
    names: Mapping[str, Scalar],
    factors: Factors,
    functions: Functions,
) -> Scalar:
    """The formula on positive concentrations, switched off as the side that it draws on runs out."""
    assert reaction.rate is not None
    change = {name: amount for name, amount in reaction.equation.change.items() if name in held}
    values = {**names, "T": temperature, "temperature": temperature}
    if reaction.constant is not None:
        constant = reaction.constant * (in_grams(reaction.constant.unit) if reaction.by_mass else 1.0)
        values["k"] = constant * _arrhenius(reaction, temperature, factors)
    for name in reaction.rate.names.intersection(held):
        value = held[name]
        used = change.get(name, 0.0) < 0
        values[name] = ca.sqrt(value**2 + _TRACE**2) if used else ca.if_else(value >= 0, value, 0) + _TRACE**2
    rate = reaction.rate(values, functions)
    forward, backward = (
        _signed(math.prod(_power(held[name], 0, True) for name in side), side, held)
        for side in ([name for name in change if sign * change[name] < 0] for sign in (1, -1))
    )
    return rate * ca.if_else(ca.SX(rate) >= 0, forward, backward)
