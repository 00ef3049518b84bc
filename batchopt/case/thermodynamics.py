"""Vapour-liquid equilibrium data."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.fields import ComponentName, Flag, Measure, Temperature
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.record import Record

ATMOSPHERE = 101325.0
Equilibrium = Literal["constant", "raoult", "uniquac", "nrtl"]
Positive = Annotated[Quantity, Measure("", sign="positive")]

_COEFFICIENTS = {"antoine": 3, "dippr": 5, "extended": 7}
# Where no range is stated, an equation is followed between these pressures in Pa.
_FOLLOWED = (1e-3, 2e7)


def log_pressure(kelvin: Any, terms: Sequence[Any], ln: Callable[[Any], Any]) -> Any:
    """ln(P/Pa) by the extended equation, on floats or on arrays of any kind for which `ln` is given."""
    zero, degree, c1, c2, c3, c4, c5, c6, c7 = terms
    t = (kelvin - zero) / degree
    return c1 + c2 / (t + c3) + c4 * t + c5 * ln(t) + c6 * t**c7


def _sample(kelvin: float, terms: Sequence[float]) -> float:
    try:
        return float(log_pressure(kelvin, terms, math.log if terms[6] else abs))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _slope(kelvin: float, terms: Sequence[float]) -> float:
    return -(_sample(kelvin + 1e-3, terms) - _sample(kelvin - 1e-3, terms)) / 2e-3 * kelvin**2


@lru_cache(maxsize=1024)
def _landmarks(terms: tuple[float, ...]) -> tuple[float, float, float]:
    """The normal boiling point, between the lowest and highest temperatures at which the equation behaves."""
    below = math.nan
    for even in range(10, 2000, 2):
        above = _sample(even, terms) - math.log(ATMOSPHERE)
        if -3 < below < 0 <= above < 3:
            break
        below = above
    else:
        raise ValueError("it gives no boiling point; check the signs, the logarithm and the two units")
    boiling = even - 2 * above / (above - below)

    def walk(factor: float) -> float:
        kelvin = boiling
        for _ in range(50):
            trial = kelvin * factor
            inside = math.log(_FOLLOWED[0]) < _sample(trial, terms) < math.log(_FOLLOWED[1])
            if not (inside and _slope(trial, terms) < 0.3 * _slope(boiling, terms)):
                break
            kelvin = trial
        return kelvin

    return walk(0.98), boiling, walk(1.02)


class VapourPressure(Record):
    """A vapour-pressure equation, with the coefficients and units of its source."""

    equation: Literal["antoine", "dippr", "extended"] = Field(
        description="`antoine`: log P = A − B/(T + C). "
        "`dippr`, its equation 101: log P = A + B/T + C·log T + D·T^E. "
        "`extended`: log P = c1 + c2/(T + c3) + c4·T + c5·log T + c6·T^c7."
    )
    coefficients: tuple[Annotated[Quantity, Measure("", sign="any")], ...] = Field(
        description="A to C, A to E, or c1 to c7."
    )
    logarithm: Literal["log10", "ln"] | None = Field(
        None, description="By default `log10` for `antoine` and `ln` for the others."
    )
    pressure_unit: str = Field(description='The unit of P in the equation, such as "mmHg".')
    temperature_unit: str = Field(description='The unit of T in the equation, such as "degC".')
    min_temperature: Temperature | None = Field(
        None, description="Below this, ln P continues as a straight line in 1/T."
    )
    max_temperature: Temperature | None = Field(None, description="Above this, likewise.")

    @model_validator(mode="after")
    def _boils(self) -> Self:
        count = _COEFFICIENTS[self.equation]
        if len(self.coefficients) != count:
            # Handbooks have other forms with five, so the advice states the one that is meant.
            dippr = '; for ln P = A + B/T + C ln T + D T^E, write equation = "dippr"'
            hint = dippr * (len(self.coefficients) == _COEFFICIENTS["dippr"])
            raise ValueError(f"the {self.equation} equation takes {count} coefficients{hint}")
        low, high = self.span
        if low >= high:
            raise ValueError("min_temperature must be below max_temperature")
        if not all(self.slope(end) < 0 for end in (low, high)):
            raise ValueError("the pressure must rise with temperature at both ends of the range; narrow it")
        return self

    @cached_property
    def _units(self) -> tuple[float, float, float]:
        """Pa in the pressure unit, and the zero and the degree of the temperature unit in K."""
        zero, one = (parse_quantity(f"{value} {self.temperature_unit}", ["K"]) for value in (0, 1))
        return parse_quantity(f"1 {self.pressure_unit}", ["Pa"]), zero, one - zero

    @cached_property
    def terms(self) -> tuple[float, ...]:
        """The arguments of `log_pressure` that give this equation."""
        pascal, zero, degree = self._units
        c = [float(value) for value in self.coefficients]
        if self.equation == "antoine":
            c = [c[0], -c[1], c[2], 0.0, 0.0, 0.0, 0.0]
        elif self.equation == "dippr":
            c = [c[0], c[1], 0.0, 0.0, *c[2:]]
        decimal = self.logarithm == "log10" or (self.logarithm is None and self.equation == "antoine")
        base = math.log(10) if decimal else 1.0
        first, power = math.log(pascal) + base * c[0], c[6] if c[5] else 0.0
        return zero, degree, first, base * c[1], c[2], base * c[3], c[4], base * c[5], power

    def slope(self, kelvin: float) -> float:
        """d ln P / d(1/T), in K."""
        return _slope(kelvin, self.terms)

    @property
    def boiling_point(self) -> float:
        """Where the equation gives one atmosphere, to about 0.01 K."""
        return _landmarks(self.terms)[1]

    @property
    def span(self) -> tuple[float, float]:
        """The temperatures between which the equation is followed."""
        low, _, high = _landmarks(self.terms)
        return float(self.min_temperature or low), float(self.max_temperature or high)

    def boils_at(self, pressure: float) -> float:
        """The boiling point at a pressure in Pa, by bisection within the span and a straight line beyond."""
        low, high = self.span
        for end, sign in ((low, -1), (high, 1)):
            if sign * (beyond := math.log(pressure) - _sample(end, self.terms)) > 0:
                return 1 / max(1 / end + beyond / self.slope(end), 1e-4)
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if _sample(middle, self.terms) < math.log(pressure) else (low, middle)
        return low


class UniquacShape(Record):
    """The size of a molecule in UNIQUAC."""

    r: Positive = Field(description="Relative volume.")
    q: Positive = Field(description="Relative surface area.")


class VolatileData(Record):
    """The part of a component that says how it boils."""

    volatility: Annotated[Quantity, Measure("")] | None = Field(
        None, description="Constant relative volatility. 0 marks what never boils, under every model."
    )
    vapour_pressure: VapourPressure | None = Field(None, description="For every model but `constant`.")
    uniquac: UniquacShape | None = Field(None, description="For UNIQUAC.")

    @model_validator(mode="after")
    def _boils_or_not(self) -> Self:
        if self.volatility == 0 and self.vapour_pressure:
            raise ValueError("volatility 0 says that it never boils; remove that or vapour_pressure")
        return self

    def lacks(self, model: Equilibrium) -> str | None:
        """The key that `model` needs and that is not given."""
        needs = {
            "constant": ["volatility"],
            "raoult": ["vapour_pressure"],
            "uniquac": ["vapour_pressure", "uniquac"],
            "nrtl": ["vapour_pressure"],
        }
        missing = [key for key in needs[model] if getattr(self, key) is None]
        return missing[0] if missing and self.volatility != 0 else None


class NrtlPair(Record):
    """Two components in NRTL: τ_ij = a_ij + b_ij/T, and G_ij = exp(−alpha τ_ij)."""

    pair: tuple[ComponentName, ...] = Field(description="The components i and j.")
    b: tuple[Annotated[Quantity, Measure("K", sign="any", difference=True)], ...] = Field(
        description="b_ij and b_ji. Divide energies by R."
    )
    alpha: Annotated[Quantity, Measure("", sign="any")] = Field(description="The non-randomness, often 0.3.")
    a: tuple[Annotated[Quantity, Measure("", sign="any")], ...] = Field(
        (), description="a_ij and a_ji; 0 by default."
    )
    predicted: Flag = Field(False, description="Marks values that were not measured. Results then say so.")

    @model_validator(mode="after")
    def _is_a_pair(self) -> Self:
        if not len(self.pair) == len(set(self.pair)) == 2:
            raise ValueError('name two components, as in pair = ["ethanol", "water"]')
        if len(self.b) != 2 or len(self.a) not in (0, 2):
            raise ValueError("b, and a if it is given, take two values: for ij and for ji")
        if max(map(abs, self.b)) > 2e4 or abs(self.alpha) > 2:
            raise ValueError("no liquid has such values; b is in K, and alpha is seldom above 0.6")
        return self


class Thermodynamics(Record):
    """Data on the mixture as a whole."""

    model: Equilibrium | None = Field(
        None,
        description="By default `uniquac` if there are `interactions`, `nrtl` if there are such pairs, "
        "`raoult` if the components have vapour pressures, and otherwise `constant` volatility.",
    )
    interactions: dict[ComponentName, dict[ComponentName, Annotated[Quantity, Measure("K", sign="any")]]] = (
        Field({}, description="UNIQUAC's a_ij, by i and then j, in τ_ij = exp(a_ij/T). 0 where not given.")
    )
    nrtl: tuple[NrtlPair, ...] = Field((), description="A pair that is not listed mixes ideally.")

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        for name, row in self.interactions.items():
            if row.get(name):
                raise ValueError(f"{name} has an interaction with itself; remove it")
        pairs = [frozenset(entry.pair) for entry in self.nrtl]
        if twice := next((entry for entry in self.nrtl if pairs.count(frozenset(entry.pair)) > 1), None):
            raise ValueError(f"nrtl has the pair of {' and '.join(twice.pair)} twice; keep one")
        return self


def choose_model(mixture: Thermodynamics | None, components: Iterable[VolatileData]) -> Equilibrium:
    """The model that the case names, or else the one that its data are for."""
    if mixture and (mixture.model or mixture.interactions or mixture.nrtl):
        return mixture.model or ("uniquac" if mixture.interactions else "nrtl")
    data = list(components)
    by_pressure = sum(item.vapour_pressure is not None for item in data)
    return "raoult" if by_pressure and by_pressure >= sum(bool(i.volatility) for i in data) else "constant"


def lightness(data: VolatileData, model: Equilibrium, pressure: float | None = None) -> float:
    """A number that puts components in their order of boiling; 0 for one that does not boil."""
    if getattr(data, "phase", None) in ("solid", "gas"):
        return 0.0
    if model == "constant":
        return float(data.volatility or 0.0)
    curve = data.vapour_pressure
    return 1 / (curve.boils_at(pressure) if pressure else curve.boiling_point) if curve else 0.0
