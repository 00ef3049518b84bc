"""Bubble points, volatilities and Underwood's root, for ideal mixtures.

Each is monotone in its arguments, so its range over a box comes from two solutions in floats.
That is both tighter and quicker than iterating on intervals.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from batchopt.case.quantities.quantity import parse_quantity
from batchopt.case.thermodynamics import VapourPressure
from batchopt.numerics.intervals import Number, OutsideDomain, lower, upper
from batchopt.synthesis.sequence.mixture import enclose

Ends = tuple[float, float]


class Antoine(NamedTuple):
    """A vapour-pressure equation: ln(p/Pa) = a − b/(T/K + c)."""

    a: float
    b: float
    c: float

    @classmethod
    def of(cls, equation: VapourPressure) -> "Antoine":
        zero, one = (parse_quantity(f"{value} {equation.temperature_unit}", ["K"]) for value in (0, 1))
        pascal, degree = parse_quantity(f"1 {equation.pressure_unit}", ["Pa"]), one - zero
        base = 1.0 if equation.logarithm == "ln" else math.log(10)
        a, b, c = equation.coefficients
        return cls(math.log(pascal) + base * a, base * b * degree, c * degree - zero)

    def log_pressure(self, kelvin: float) -> float:
        return self.a - self.b / max(kelvin + self.c, 1e-3)

    def boiling_point(self, pascal: float) -> float:
        if math.log(pascal) >= self.a:
            raise OutsideDomain("a component does not boil at this pressure")
        return self.b / (self.a - math.log(pascal)) - self.c


def ends(x: Number) -> Ends:
    return lower(x), upper(x)


def _root(rising: Callable[[float], float], low: float, high: float, greatest: bool) -> float:
    """The least or greatest zero of a rising function, or the end that is nearest to one."""
    from scipy.optimize import brentq

    left, right = rising(low), rising(high)
    if left >= 0 and right <= 0:
        return high if greatest else low
    if left >= 0 or right <= 0:
        return low if left >= 0 else high
    return float(brentq(rising, low, high, xtol=1e-14, rtol=1e-14, maxiter=300))


@lru_cache(maxsize=20000)
def _bubble(terms: tuple[tuple[Antoine, float, float], ...], pascal: float, greatest: bool) -> float:
    """Each term has the flow to use while the component is below its boiling point, and above it."""
    target = math.log(pascal)

    def excess(kelvin: float) -> float:
        total = 0.0
        for (a, b, c), below, above in terms:
            share = math.expm1(a - target - b / (kelvin + c)) if kelvin + c > 0 else -1.0
            total += share * (above if share > 0 else below)
        return total

    boiling = [curve.boiling_point(pascal) for curve, _, _ in terms]
    return _root(excess, min(boiling), max(boiling), greatest)


def bubble_point(curves: Sequence[Antoine], flows: Sequence[Ends], pressure: Number) -> Number:
    held = [(curve, *flow) for curve, flow in zip(curves, flows, strict=True) if flow[1] > 0]
    coolest = _bubble(tuple(held), lower(pressure), False)
    if lower(pressure) == upper(pressure) and all(low == high for _, low, high in held):
        return coolest
    return enclose(coolest, _bubble(tuple((c, high, low) for c, low, high in held), upper(pressure), True))


def volatility(curve: Antoine, reference: Antoine, kelvin: Number) -> Ends:
    """The range of one vapour pressure over another, which has at most one turning point."""
    points = set(ends(kelvin))
    own, other = math.sqrt(curve.b), math.sqrt(reference.b)
    if own != other and lower(kelvin) < (
        turn := (curve.c * other - reference.c * own) / (own - other)
    ) < upper(kelvin):
        points.add(turn)
    logs = [min(max(curve.log_pressure(t) - reference.log_pressure(t), -200.0), 200.0) for t in points]
    return math.exp(min(logs)), math.exp(max(logs))


def mean(values: Sequence[float], weights: Sequence[Ends]) -> Number:
    """The range of a weighted mean whose weights lie in ranges."""
    if all(low == high for low, high in weights):
        return sum(v * w for v, (w, _) in zip(values, weights, strict=True)) / sum(w for w, _ in weights)
    # An extreme gives full weight to all values on one side of some threshold.
    ranked, extremes = sorted(zip(values, weights, strict=True)), []
    for order in (ranked, ranked[::-1]):
        moment, weight = sum(v * low for v, (low, _) in order), sum(low for _, (low, _) in order)
        for value, (low, high) in order:
            moment, weight = moment + value * (high - low), weight + (high - low)
            if weight > 0:
                extremes.append(moment / weight)
    return enclose(min(extremes), max(extremes))


def underwood_root(alphas: Sequence[Ends], flows: Sequence[Ends], light: int, vapour: Number) -> Ends:
    """The range of θ between the keys `light` and `light + 1` where Σ z α/(α − θ) = `vapour`.

    The sum rises with θ and falls with each α.
    """

    def solve(side: int) -> float:
        terms = [(alpha[side], *flow) for alpha, flow in zip(alphas, flows, strict=True)]
        low, high, target = terms[light + 1][0], terms[light][0], ends(vapour)[side]

        def excess(theta: float) -> float:
            total = 0.0
            for alpha, least, most in terms:
                share = alpha / (alpha - theta) - target
                total += share * (least if (share > 0) == side else most)
            return total * (theta - low) * (high - theta)  # without its poles, it is nearly straight

        if high <= low * (1 + 1e-12):
            return high if side else low
        return _root(excess, low * (1 + 1e-13), high * (1 - 1e-13), bool(side))

    least = solve(0)
    if all(low == high for low, high in (*alphas, *flows, ends(vapour))):
        return least, least
    return least * (1 - 1e-11), solve(1) * (1 + 1e-11)
