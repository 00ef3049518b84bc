"""How far any structure's cost and time can fall, from a reference summary to a point of a box.

The structure solver works on one summary. Cycles and batch costs are sums and maxima of positive terms,
so if no term for a unit of product falls below θ times its reference, neither does any structure's cost.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from batchopt.certify.affine import AFFINE, FUNCTIONS, Affine
from batchopt.plant.algebra import Algebra
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.process.summary import RecipeSummary, map_scalars, scalars_of
from batchopt.structure.space import StructureSpace

Span = tuple[Any, Any]  # the least and greatest ratio; NaN where a sign may change


class Unscalable(Exception):
    """A formula is not built from sums, products and powers of the batch."""


class Term:
    """A quantity in a plant formula, whose arithmetic goes through `apply`."""

    __array_ufunc__ = None

    def apply(self, name: str, *values: Any) -> Any:
        """The operator or function `name` of `values`, of which this term is one."""
        return _apply(name, *values)

    def __add__(self, other: Any) -> Any:
        return self.apply("+", self, other)

    def __mul__(self, other: Any) -> Any:
        return self.apply("*", self, other)

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self.apply("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.apply("/", other, self)

    __radd__, __rmul__ = __add__, __mul__


@dataclass(frozen=True)
class _Moved(Term):
    """A quantity that does not depend on the batch: its reference, and its enclosure over the box."""

    then: Any
    now: Any


@dataclass(frozen=True)
class _BatchTerm(Term):
    """A quantity, not negative, that depends on a batch of unknown size.

    If the batch grows by ρ, the quantity grows by a factor within the hull of the spans × ρ ^ their keys.
    """

    spans: dict[float, Span]


_PLAIN: dict[str, Callable[..., Any]] = {"+": operator.add, "*": operator.mul, **FUNCTIONS}


def _apply(name: str, *values: Any) -> Any:
    if not any(isinstance(value, _BatchTerm) for value in values):
        if not any(isinstance(value, _Moved) for value in values):
            return _PLAIN[name](*values)
        then, now = (_PLAIN[name](*(getattr(v, key, v) for v in values)) for key in ("then", "now"))
        return _Moved(then, now) if isinstance(now, Affine) else now
    if name in ("+", "min", "max"):
        return _BatchTerm(_merged([pair for value in values for pair in _spans(value).items()]))
    if name == "/":
        return _apply("*", values[0], _raised(values[1], -1.0))
    if name == "*":
        one, two = (_spans(value).items() for value in values)
        return _BatchTerm(_merged([(p + q, _times(a, b)) for p, a in one for q, b in two]))
    if name == "sqrt" or (name == "^" and not isinstance(values[1], Term)):
        return _raised(values[0], 0.5 if name == "sqrt" else float(values[1]))
    raise Unscalable


def _spans(value: Any) -> dict[float, Span]:
    """Empty for zero."""
    if isinstance(value, _BatchTerm):
        return value.spans
    if not isinstance(value, _Moved):
        if not value >= 0:
            raise Unscalable
        return {0.0: (1.0, 1.0)} if value else {}
    then, now = value.then, value.now
    unsigned = np.where((then >= 0) & (then < np.inf) & (now.lo >= 0), 1.0, np.nan)
    high = np.where(then > 0, now.hi / then, np.where(now.hi > 0, np.inf, 1.0))
    return {0.0: (np.where(then > 0, now.lo / then, 1.0) * unsigned, high * unsigned)}


def _times(one: Span, two: Span) -> Span:
    return one[0] * two[0], one[1] * two[1]


def _to_the(span: Span, power: float) -> Span:
    low, high = (np.float_power(end, power) + 0 * np.sign(end) for end in span)
    return (low, high) if power >= 0 else (high, low)


def _raised(value: Any, power: float) -> _BatchTerm:
    return _BatchTerm({p * power: _to_the(span, power) for p, span in _spans(value).items()})


def _hull(spans: Sequence[Span]) -> Span:
    return reduce(np.minimum, (s[0] for s in spans), np.inf), reduce(np.maximum, (s[1] for s in spans), 0.0)


def _merged(pairs: list[tuple[float, Span]]) -> dict[float, Span]:
    return {power: _hull([span for p, span in pairs if p == power]) for power, _ in pairs}


def _call(name: str, *values: Any) -> Any:
    term = next((value for value in values if isinstance(value, Term)), None)
    return term.apply(name, *values) if term else FUNCTIONS[name](*values)


class _TermAlgebra(Algebra):
    """The plant formulas on terms of any one kind."""

    functions = {name: partial(_call, name) for name in FUNCTIONS}  # noqa: RUF012


TERMS = _TermAlgebra()


class Drift:
    """Bounds that hold for every structure of a space at once."""

    def __init__(self, space: StructureSpace) -> None:
        self.space, choices = space, space.choices
        spans = choices.spans.values()
        # For each task, the units that can serve it, with how many there are of each.
        self._units: list[list[tuple[Numbers, int]]] = [
            [
                (space.kinds[kind][0].numbers, choices.stock[kind])
                for kind in sorted({kind for s in spans if s.start <= i < s.end for kind in s.kinds})
            ]
            for i in range(choices.length)
        ]
        merged = {i for span in spans for i in range(span.start + 1, span.end)}
        joined = {i for i, options in enumerate(choices.policies) if {"NIS", "ZW"} & set(options)}
        edges = [i for i in range(choices.length + 1) if i not in merged | joined]
        self._trains = [range(*pair) for pair in pairwise(edges)]
        self._merges = bool(merged)
        self._parallel = [any(s.most > 1 for s in spans if s.start in train) for train in self._trains]

    def ratios(self, references: np.ndarray, summary: RecipeSummary) -> tuple[Any, Any, Any]:
        """The least factors on a structure's cost and time, and the greatest on a batch. NaN if unknown.

        `references` has a row for each scalar of the summary. Raises Unscalable.
        """
        pairs = zip(references, scalars_of(summary), strict=True)
        moved = iter([_Moved(then, now) if isinstance(now, Affine) else now for then, now in pairs])
        changes = map_scalars(lambda _: next(moved), summary)
        amount = _BatchTerm({1.0: (1.0, 1.0)})
        cost = time = np.full(references.shape[1], np.inf)
        batch = np.zeros(references.shape[1])
        for train, parallel in zip(self._trains, self._parallel, strict=True):
            caps, cycles, costs = list[Any](), list[Any](), list[Any]()
            for model, unit, _ in (job for i in train for job in self._jobs(i, changes, TERMS)):
                timing = model.timing(unit, amount)
                caps += model.capacities(unit).values()
                cycles += timing.times
                costs += model.batch_costs(unit, amount)
            growth = _hull([span for cap in caps for span in _spans(cap).values()])
            hours, money = (
                _hull([_times(s, _to_the(growth, p - 1)) for term in terms for p, s in _spans(term).items()])
                for terms in (cycles, costs)
            )
            # Units in parallel share the batches by their rates, which may shift towards the cheaper.
            shift = hours[0] / hours[1] if parallel else 1.0
            spending = np.where(money[0] == np.inf, np.inf, money[0] * shift)
            time, batch = np.minimum(time, hours[0]), np.maximum(batch, growth[1])
            cost = np.minimum(cost, np.minimum(hours[0], spending))
        return cost, time, batch

    def lower_bounds(self, summary: RecipeSummary, like: Affine) -> tuple[np.ndarray, np.ndarray]:
        """Crude bounds on any structure's cost and time, for a unit of demand, which need no reference."""
        rents, times, credit = [], [], np.zeros(like.lo.shape)
        for i in range(len(self._units)):
            rent, total = np.full(like.lo.shape, np.inf), 0.0
            for model, unit, count in self._jobs(i, summary, AFFINE):
                most = like.like(AFFINE.least(list(model.capacities(unit).values()))).hi
                amount = like.between(0.0, np.maximum(most, 0.0))
                timing = model.timing(unit, amount)
                cycle = like.like(timing.setups[0] + timing.work + timing.cleaning).lo
                rate = np.where(cycle > 0, amount.hi / cycle, np.inf)
                rent, total = np.minimum(rent, np.nan_to_num(unit["rental"] / rate)), total + count * rate
                credit += np.where(like.like(sum(model.batch_costs(unit, amount))).lo >= 0, 0.0, -np.inf)
            rents.append(rent)
            times.append(np.divide(1.0, total))
        return (np.max if self._merges else np.sum)(rents, axis=0) + credit, np.max(times, axis=0)

    def _jobs(
        self, task: int, summary: RecipeSummary, algebra: Algebra
    ) -> Iterator[tuple[StageModel, Numbers, int]]:
        model = StageModel(self.space.product, summary, task, task, algebra)
        return ((model, unit, count) for unit, count in self._units[task])
