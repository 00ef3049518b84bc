"""Formulas on CasADi symbols: as they are written, or made safe to differentiate."""

import casadi as ca

from batchopt.case.quantities.formula import Functions
from batchopt.process.summary import Scalar

CASADI_FUNCTIONS: Functions = {
    "/": ca.rdivide,
    "^": ca.power,
    "exp": ca.exp,
    "ln": ca.log,
    "log10": ca.log10,
    "sqrt": ca.sqrt,
    "abs": ca.fabs,
    "tanh": ca.tanh,
    "min": ca.fmin,
    "max": ca.fmax,
}
# Added under a root, whose derivatives are then finite at zero, and vanish where its argument's do.
_SLIVER = 1e-100
ROUNDING = 2e-3  # with which a search begins


def differentiable(rounding: Scalar | None = None) -> Functions:
    """Functions with finite derivatives. Corners are rounded within `rounding` of the size of their terms."""

    def power(base: Scalar, exponent: Scalar) -> Scalar:
        plain = isinstance(exponent, float | int) and (exponent <= 0 or exponent == int(exponent))
        if plain or not isinstance(base, ca.SX):
            return ca.power(base, exponent)
        at_zero = ca.if_else((base == 0) * (exponent > 0), ca.power(_SLIVER, exponent), 0)
        return ca.power(base + _SLIVER, exponent) - at_zero

    def greater(one: Scalar, other: Scalar) -> Scalar:
        if not (isinstance(one, ca.SX) or isinstance(other, ca.SX)):
            return ca.fmax(one, other)
        width = rounding * (_magnitude(ca.SX(one)) + _magnitude(ca.SX(other))) + 1e-30
        return ca.fmax(one, other) + width / 6 * ca.fmax(1 - ca.fabs(one - other) / width, 0) ** 3

    corners: Functions = {
        "max": greater,
        "min": lambda one, other: -greater(-one, -other),
        "abs": lambda value: greater(value, -value),
    }
    roots: Functions = {"^": power, "sqrt": lambda value: power(value, 0.5)}
    return {**CASADI_FUNCTIONS, **roots, **({} if rounding is None else corners)}


def _magnitude(value: ca.SX, depth: int = 4) -> Scalar:
    """The size of an expression if none of its terms cancelled, which is the scale of `c - s` at c = s."""
    parts = [_magnitude(value.dep(i), depth - 1) for i in range(value.n_dep())] if depth else []
    if parts and value.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG):
        return sum(parts)
    if parts and value.op() in (ca.OP_MUL, ca.OP_DIV):
        return parts[0] * parts[1] if value.op() == ca.OP_MUL else parts[0] / ca.fabs(value.dep(1))
    return ca.fabs(value)
