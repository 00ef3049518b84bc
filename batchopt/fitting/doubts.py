"""What a fit warns of: constants that the data cannot fix, and residuals that do not look like noise."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from batchopt.fitting.least_squares import Minimum
from batchopt.fitting.precision import Precision
from batchopt.fitting.runs import LabRun
from batchopt.fitting.unknowns import Unknown
from batchopt.report.summary import figure

_CORRELATED = 0.99
_RARE = 1e-3  # what noise alone does less often than this is pointed out
_EXACT = 1e-6  # residuals below this share of the data are those of the integration


def listed(names: Iterable[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def about_constants(
    unknowns: Sequence[Unknown], point: np.ndarray, precision: Precision, pairs: Sequence[tuple[int, int]]
) -> Iterator[str]:
    """`pairs` are those of a rate constant and its activation."""
    names, errors = np.array([one.name for one in unknowns]), precision.errors
    for name in names[precision.idle]:
        yield f"The data cannot fix {name}: near the value shown it has no effect on what was measured."
    if precision.tied.any():
        heat = any(precision.tied[list(pair)].all() for pair in pairs)
        fix = "add runs at another temperature" if heat else "measure something more, or vary the conditions"
        yield (
            f"The data cannot fix {listed(names[precision.tied])} apart: a change in one can be offset by "
            f"the others, so the values shown are arbitrary. Leave one out of the fit, or {fix}."
        )
    if not precision.freedom and not precision.determined.any():
        yield "There are no more measurements than constants, so their errors are unknown. Add some."
    prefactors = {i for i, _ in pairs if names[i].endswith("k0")}
    for i in np.flatnonzero(precision.determined).tolist():
        one, (low, high) = unknowns[i], precision.intervals[i]
        if min(point[i] - one.lower, one.upper - point[i]) < 1e-3 * errors[i]:
            yield f"{names[i]} has ended at a bound, where its error means little. Check the model."
        elif i not in prefactors and (low * high <= 0 or max(low / high, high / low) > 10):
            span = "reaches zero" if low * high <= 0 else "spans more than a factor of ten"
            yield f"The data fix {names[i]} only poorly: its interval {span}."
    for i, j in combinations(np.flatnonzero(errors > 0).tolist(), 2):
        if abs(correlation := precision.covariance[i, j] / errors[i] / errors[j]) > _CORRELATED:
            paired = (i, j) in pairs or (j, i) in pairs
            fix = (
                "A k at a reference_temperature amid the runs would avoid that."
                if paired
                else "Use them together."
            )
            yield f"{names[i]} and {names[j]} are closely correlated ({correlation:.4f}). {fix}"


def about_search(
    unknowns: Sequence[Unknown], minima: Sequence[Minimum], precision: Precision
) -> Iterator[str]:
    from scipy.special import fdtri

    best, *others = minima
    if not best.converged:
        yield "The search ran out of steps before it settled. Fit again, with these values as first guesses."
    count, freedom = int(precision.determined.sum()), precision.freedom
    within = best.squares * (1 + count / freedom * fdtri(count, freedom, 0.95)) if count and freedom else 0.0
    for other in (one for one in others if one.converged and one.squares <= within + 1e-11):
        low, high = precision.intervals.T
        room = 2 * (high - low) + 1e-2 * abs(best.point)
        if (apart := np.flatnonzero((other.point < low - room) | (other.point > high + room))).size:
            values = (f"{unknowns[i].name} = {shown(unknowns[i], other.point[i])}" for i in apart.tolist())
            yield f"Other values fit about as well: {listed(values)}. Only more data can decide."
            return


def shown(unknown: Unknown, value: float) -> str:
    scale = unknown.constant.scale
    return f"{figure(scale.written(value))} {scale.unit}".strip()


def about_residuals(
    runs: Sequence[LabRun], residuals: np.ndarray, size: float, freedom: int
) -> Iterator[str]:
    """`residuals` are weighted, as is `size`, the norm of the data."""
    from scipy.special import chdtr, ndtr, stdtr

    cells, squares = (
        [(i, one) for i, run in enumerate(runs) for one in run.measurements],
        residuals @ residuals,
    )
    if freedom < 3 or squares < (_EXACT * size) ** 2:
        return
    if cells[0][1].deviation and not _RARE < chdtr(freedom, squares) < 1 - _RARE:
        ratio = figure(math.sqrt(squares / freedom), 2)
        yield f"The residuals are {ratio} times the stated errors. The standard errors follow the residuals."
    worst = int(np.argmax(abs(residuals)))
    scatters = abs(residuals[worst]) / math.sqrt(max(squares - residuals[worst] ** 2, 1e-300) / (freedom - 1))
    if 2 * stdtr(freedom - 1, -scatters) * len(cells) < _RARE:
        yield f"{cells[worst][1].place} is {figure(scatters, 2)} times the scatter from the model. Check it."
    series: dict[str, list[tuple[int, float, float]]] = {}
    for (run, one), residual in zip(cells, residuals, strict=True):
        if one.at is not None:
            series.setdefault(one.output.label, []).append((run, one.at, residual))
    trending = []
    for label, items in series.items():
        run, _, values = np.array(sorted(items)).T
        products = np.sign(values[1:] * values[:-1])[run[1:] == run[:-1]]
        if len(products) and ndtr(-products.sum() / math.sqrt(len(products))) < _RARE:
            trending.append(f"the {label}")
    if trending:
        yield (
            f"The residuals in {listed(trending)} follow a trend, so the model may be wrong, "
            "and the intervals too narrow."
        )
