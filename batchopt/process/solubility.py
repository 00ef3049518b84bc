"""Solubility as CasADi expressions."""

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca

from batchopt.case.quantities.formula import Functions
from batchopt.process.chemistry import TINY, Chemistry
from batchopt.process.summary import Scalar, Vector


def dissolvable(
    name: str, moles: Vector, temperature: Scalar, chemistry: Chemistry, functions: Functions
) -> Scalar:
    """The mol of a component that the solvent among `moles` holds when it is saturated."""
    data = chemistry.components[name]
    curve = data.solubility
    assert curve
    masses = [
        moles[chemistry.names.index(liquid)] * chemistry.components[liquid].per_mole("kg")
        for liquid in curve.liquids
    ]
    # Warmth is measured from the first point, so that corners are rounded in proportion to the table.
    coldest = 1 / curve.temperature[0]
    warmths = [coldest - 1 / kelvin for kelvin in curve.temperature]
    logs = [
        _polyline(coldest - 1 / temperature, warmths, _logs(row, chemistry), functions)
        for row in curve.curves
    ]
    share = masses[-1] / (sum(masses) + TINY)
    return ca.exp(_polyline(share, curve.fractions, logs, functions)) * sum(masses) / data.per_mole("kg")


def _logs(values: Sequence[float], chemistry: Chemistry) -> list[Scalar]:
    return [ca.log(value * chemistry.factors.on(values, str(i))) for i, value in enumerate(values, 1)]


def _polyline(x: Scalar, knots: Sequence[float], values: Sequence[Scalar], functions: Functions) -> Scalar:
    """Straight between the points, and on beyond the first and the last."""
    slopes = [(b - a) / (q - p) for (p, a), (q, b) in pairwise(zip(knots, values, strict=True))] or [0.0]
    total = values[0] + slopes[0] * (x - knots[0])
    for knot, (before, after) in zip(knots[1:], pairwise(slopes), strict=False):
        total = total + (after - before) * (functions["max"](x, knot) - knot)
    return total
