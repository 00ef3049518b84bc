"""A group's times and cost as straight lines in the amount, for bounds and integer programs."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from batchopt.case.quantities.formula import FLOAT_FUNCTIONS
from batchopt.numerics import intervals
from batchopt.numerics.linear_model import Linear, Nonlinear
from batchopt.plant.algebra import Algebra
from batchopt.plant.interval_algebra import INTERVALS
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.schedule.problem import GroupCurves, Straight

_PIECES = 12


def _on_numbers(name: str) -> Any:
    def function(*values: Any) -> Any:
        if name == "/" and isinstance(values[0], Linear) and not isinstance(values[1], Linear) and values[1]:
            return values[0] * (1 / values[1])
        if any(isinstance(value, Linear) for value in values):
            raise Nonlinear
        return FLOAT_FUNCTIONS[name](*values)

    return function


class _LinearAlgebra(Algebra):
    """The plant's arithmetic on linear expressions. Anything else raises Nonlinear."""

    functions = {name: _on_numbers(name) for name in FLOAT_FUNCTIONS}  # noqa: RUF012


def curves_of(
    model: StageModel, units: Sequence[Numbers], shares: Sequence[float], least: float, greatest: float
) -> GroupCurves:
    """Lines that lie under a group's times and cost between its `least` and `greatest` batch."""
    try:
        rows = [
            _parts(model.on(_LinearAlgebra()), *pair, Linear(0.0, {0: 1.0}))
            for pair in zip(units, shares, strict=True)
        ]
        lines = [
            [
                Straight(float(part), part.terms.get(0, 0.0) if isinstance(part, Linear) else 0.0)
                for part in row
            ]
            for row in rows
        ]
        exact = all(row[:-1] == lines[0][:-1] for row in lines) and all(
            min(line) >= 0 for row in lines for line in row
        )
    except Nonlinear:
        exact = False
    if not exact:
        lines = [_under(model, *pair, least, greatest) for pair in zip(units, shares, strict=True)]
    times = (
        max(column, key=lambda line: line.at(greatest))
        for column in zip(*(row[:-1] for row in lines), strict=True)
    )
    setup, fill, filtration, work, empty, cleaning = times
    cost = Straight(*map(sum, zip(*(row[-1] for row in lines), strict=True)))
    if len(units) > 1 and not exact:  # the slowest filtration may hide the slowest unit's later work
        work = Straight(0.0, 0.0) if model.tasks[0].is_filter else work
    return GroupCurves(setup, fill, filtration, work, empty, cleaning, cost, exact)


def _parts(model: StageModel, unit: Numbers, share: float, batch: Any) -> list[Any]:
    timing, (filtering, rest) = model.timing(unit, share * batch, batch), model.phases(unit, share * batch)
    work = rest + sum(timing.processes[1:]) + sum(timing.setups[1:])
    times = (
        timing.setups[0],
        timing.fill,
        filtering,
        work,
        timing.empty,
        timing.cleaning,
    )
    return [*times, sum(model.batch_costs(unit, share * batch))]


def _under(model: StageModel, unit: Numbers, share: float, least: float, greatest: float) -> list[Straight]:
    """By interval arithmetic on pieces of the range. A cost that may be negative has no line under it."""
    edges = [min(least, greatest) + max(greatest - least, 0.0) * k / _PIECES for k in range(_PIECES + 1)]
    rows = []
    for low, high in pairwise(edges):
        try:
            with intervals.clipping():
                parts = _parts(model.on(INTERVALS), unit, share, intervals.Interval(low, high))
            rows.append([intervals.lower(part) for part in parts])
        except intervals.OutsideDomain:  # no batch of this size can be run
            rows.append([math.inf] * 7)
    lines = []
    for lows in zip(*rows, strict=True):
        fixed = max(min(lows), 0.0) if min(lows) < math.inf else 0.0
        options = [
            Straight(
                base, max(min((low - base) / high for low, high in zip(lows, edges[1:], strict=True)), 0.0)
            )
            for base in (fixed, 0.0)
        ]
        best = max(options, key=lambda line: line.at(greatest) + 0.2 * line.fixed)
        lines.append(best if math.isfinite(best.slope) else Straight(0.0, 0.0))
    return [*lines[:-1], lines[-1] if min(row[-1] for row in rows) >= -1e-12 else Straight(-math.inf, 0.0)]
