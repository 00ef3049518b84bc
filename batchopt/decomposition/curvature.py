"""Proofs of convexity, by the composition rules of disciplined convex and geometric programming.

The rules are sufficient, not necessary: an expression that they miss is treated as nonconvex.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca

from batchopt.decomposition.graph import ExpressionGraph
from batchopt.numerics import intervals
from batchopt.numerics.intervals import Interval

_ANYTHING = Interval(-math.inf, math.inf)


@dataclass(frozen=True)
class Shape:
    """What is known of an expression over the variables' bounds. The log flags imply that it is positive."""

    span: Interval = _ANYTHING
    convex: bool = False
    concave: bool = False
    log_convex: bool = False
    log_concave: bool = False
    multiple: tuple[int, float] | None = None  # of one variable: its index, and the sign of the factor

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    @property
    def constant(self) -> bool:
        return self.span.lo == self.span.hi


def shapes(symbols: ca.SX, outputs: ca.SX, lower: Sequence[float], upper: Sequence[float]) -> list[Shape]:
    """The shape of each output on the box from `lower` to `upper`."""
    graph = ExpressionGraph(symbols, outputs)
    rules = dict.fromkeys(graph.operations, lambda *_: Shape()) | _RULES
    box = [_shape(Interval(low, high), True, True) for low, high in zip(lower, upper, strict=True)]
    return graph.run([replace(shape, multiple=(k, 1.0)) for k, shape in enumerate(box)], rules)


def _shape(
    span: Interval, convex: bool, concave: bool, log_convex: bool = False, log_concave: bool = False
) -> Shape:
    if not span.lo <= span.hi:
        return Shape()
    if span.lo == span.hi:
        return Shape(span, True, True, span.lo > 0, span.lo > 0)
    return Shape(span, convex or log_convex, concave, log_convex, log_concave or (concave and span.lo > 0))


def _constant(value: float) -> Shape:
    return _shape(Interval(value), True, True) if math.isfinite(value) else Shape()


def _add(a: Shape, b: Shape) -> Shape:
    both = a.log_convex and b.log_convex
    return _shape(a.span + b.span, a.convex and b.convex, a.concave and b.concave, both)


def _negate(a: Shape) -> Shape:
    return replace(_shape(-a.span, a.concave, a.convex), multiple=_times(a, -1.0))


def _times(a: Shape, factor: float) -> tuple[int, float] | None:
    return a.multiple and (a.multiple[0], a.multiple[1] * math.copysign(1.0, factor))


def _is_number(a: Shape) -> bool:
    """Constant, to within the rounding of its interval."""
    return a.affine and a.span.hi - a.span.lo <= 1e-15 * min(abs(a.span.lo), abs(a.span.hi)) < math.inf


def _multiply(a: Shape, b: Shape) -> Shape:
    convex, concave, multiple = False, False, None
    if a.multiple and b.multiple and a.multiple[0] == b.multiple[0]:  # 2 * x * x is read as (2 * x) * x
        convex = a.multiple[1] == b.multiple[1]
        concave = not convex
    for factor, other in ((a, b), (b, a)):
        if _is_number(factor):
            convex, concave = (other.convex, other.concave)[:: 1 if factor.span.lo >= 0 else -1]
            multiple = _times(other, factor.span.lo)
    logs = a.log_convex and b.log_convex, a.log_concave and b.log_concave
    return replace(_shape(a.span * b.span, convex, concave, *logs), multiple=multiple)


def _power(a: Shape, power: float) -> Shape:
    even = power > 0 and power % 2 == 0
    if not (even or a.span.lo > 0 or a.log_convex or a.log_concave or (power > 0 and a.span.lo == 0)):
        return Shape()
    base = a.span if even else intervals.maximum(a.span, 0.0)
    with intervals.clipping():
        span = intervals.power(base, power)
    growing = (a.convex and a.span.lo >= 0) or (even and (a.affine or (a.concave and a.span.hi <= 0)))
    logs = (a.log_convex, a.log_concave)[:: 1 if power > 0 else -1]
    return _shape(span, power >= 1 and growing, 0 < power <= 1 and a.concave, *logs)


def _raise(a: Shape, b: Shape) -> Shape:
    return _power(a, b.span.lo) if b.constant else _exp(_multiply(b, _log(a)))


def _invert(a: Shape) -> Shape:
    if _is_number(a) and a.span.lo:
        return _shape(1.0 / a.span, True, True, a.span.lo > 0)
    return _negate(_power(_negate(a), -1.0)) if a.span.hi < 0 else _power(a, -1.0)


def _exp(a: Shape) -> Shape:
    return _shape(intervals.exp(a.span), _is_number(a), _is_number(a), a.convex, a.concave)


def _log(a: Shape) -> Shape:
    if not ((a.log_convex or a.log_concave or a.span.lo > 0) and a.span.hi > 0):
        return Shape()
    with intervals.clipping():
        return _shape(intervals.log(a.span), a.log_convex, a.log_concave)


def _greatest(a: Shape, b: Shape) -> Shape:
    span = intervals.maximum(a.span, b.span)
    return _shape(span, a.convex and b.convex, False, a.log_convex and b.log_convex)


def _least(a: Shape, b: Shape) -> Shape:
    span = intervals.minimum(a.span, b.span)
    return _shape(span, False, a.concave and b.concave, False, a.log_concave and b.log_concave)


def _absolute(a: Shape) -> Shape:
    if a.span.lo >= 0 or a.span.hi <= 0:
        return a if a.span.lo >= 0 else _negate(a)
    return _shape(Interval(0.0, max(-a.span.lo, a.span.hi)), a.affine, False)


_RULES: dict[str, Callable[..., Any]] = {
    "const": _constant,
    "add": _add,
    "sub": lambda a, b: _add(a, _negate(b)),
    "neg": _negate,
    "twice": lambda a: _multiply(_constant(2.0), a),
    "mul": _multiply,
    "div": lambda a, b: _multiply(a, _invert(b)),
    "inv": _invert,
    "sq": lambda a: _power(a, 2.0),
    "sqrt": lambda a: _power(a, 0.5),
    "pow": _raise,
    "constpow": _raise,
    "exp": _exp,
    "expm1": lambda a: _add(_exp(a), _constant(-1.0)),
    "log": _log,
    "log1p": lambda a: _log(_add(a, _constant(1.0))),
    "fmax": _greatest,
    "fmin": _least,
    "fabs": _absolute,
}
