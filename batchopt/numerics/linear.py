"""Linear and mixed-integer linear programs by HiGHS, with bounds that hold however they are scaled.

HiGHS drops entries below 1e-9, refuses those above 1e15, and has absolute tolerances. So it is given a
scaled relaxation of the program, with no entry that it could lose.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, milp
from scipy.sparse import coo_array, csr_array, vstack

from batchopt.numerics.quiet import dropping_lines

# The least entry kept, as a share of its row's largest. An LP's bound is checked, so it can risk more.
_LP_RANGE, _MILP_RANGE = 1e-12, 1e-7
_OPTIMUM = 1e5  # the size of a scaled optimum, beside which HiGHS's absolute gap is nothing
_HUGE = 1e14
_SHORT = 8  # terms; each of a longer row is taken to be only a share of it
_CANCELLED, _TILT = 1e-10, 1e-8
ROUNDING = 1e-15  # the error of a short sum, as a share of its terms

Status = Literal["optimal", "infeasible", "stopped", "undecided"]


@dataclass(frozen=True)
class LinearSolution:
    """What HiGHS found. Only `bound` proves anything.

    "stopped" is a time or iteration limit. "undecided" is an unbounded program or a failure of the solver.
    """

    status: Status
    bound: float = -math.inf  # a lower bound; infinite if it is proved that no point is feasible
    point: np.ndarray | None = None
    multipliers: np.ndarray | None = None  # of an LP's rows; none is negative


def solve_lp(
    costs: np.ndarray,
    matrix: Any,
    limits: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    typical: np.ndarray | float = 0.0,
) -> LinearSolution:
    """Minimise `costs @ x`, of order one, with `matrix @ x <= limits` and x between `lower` and `upper`.

    The bound is worked out from the multipliers and the program as given, so it is never infinite.
    To prove that rows conflict, minimise their violation. `typical` has the sizes of any variables
    that the caller knows, so that a row of mere rounding errors does not set them.
    """
    sides = np.full(len(limits), -math.inf), limits
    whole = np.zeros(len(costs), dtype=bool)
    scaled = _Scaled(costs, matrix, sides, (lower, upper), whole, 1.0, typical, _LP_RANGE)
    kept = np.flatnonzero(np.isfinite(scaled.most))
    if not scaled.usable:
        return LinearSolution("undecided")
    tilt = np.zeros(len(costs))
    for _ in range(2):
        found = linprog(
            scaled.costs / _OPTIMUM - tilt * scaled.columns,
            A_ub=scaled.matrix[kept],
            b_ub=scaled.most[kept],
            bounds=np.column_stack([scaled.lower, scaled.upper]),
            options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
        )
        if found.status != 0:
            return LinearSolution(_status(found))
        point, multipliers = np.clip(found.x * scaled.columns, lower, upper), np.zeros(len(limits))
        multipliers[kept] = np.maximum(-found.ineqlin.marginals, 0.0) / scaled.rows[kept]
        reduced = combine(np.append(multipliers, 1.0), vstack([csr_array(matrix), csr_array([costs])]))
        terms = np.append(_least_terms(reduced, lower, upper), -multipliers * limits)
        # Rounding can leave a slope towards a missing bound, which ruins the proof. Lean the other way.
        tilt = _TILT * (abs(matrix).T @ multipliers) * (np.isinf(upper) * 1.0 - np.isinf(lower))
        if np.isfinite(terms).all() or not tilt.any():
            break
    error = ROUNDING * (np.abs(terms).sum() + multipliers @ abs(matrix) @ np.abs(point))
    return LinearSolution("optimal", float(terms.sum() - error), point, multipliers)


def solve_milp(
    costs: np.ndarray,
    matrix: Any,
    sides: tuple[np.ndarray, np.ndarray],
    bounds: tuple[np.ndarray, np.ndarray],
    whole: np.ndarray,
    *,
    size: float = 1.0,
    typical: np.ndarray | float = 0.0,
    gap: float = 0.0,
    time_limit: float = math.inf,
    node_limit: int | None = None,
    presolve: bool = True,
) -> LinearSolution:
    """Minimise `costs @ x` with `matrix @ x` between `sides`, x within `bounds`, and `x[whole]` integers.

    `size` is that of the optimum, roughly, and `typical` is as for `solve_lp`.
    The point may break a row by the terms too small to keep.
    """
    scaled = _Scaled(costs, matrix, sides, bounds, whole, size, typical, _MILP_RANGE)
    if not scaled.usable:
        return LinearSolution("undecided")
    with dropping_lines(b"HighsMipSolverData::"):  # a line left over from debugging, in SciPy 1.17
        found = milp(
            scaled.costs,
            constraints=LinearConstraint(scaled.matrix, scaled.least, scaled.most),
            integrality=whole,
            bounds=Bounds(scaled.lower, scaled.upper),
            options={
                "mip_rel_gap": gap,
                "presolve": presolve,
                "time_limit": time_limit,
                "node_limit": node_limit,
            },
        )
    status = _status(found)
    if status in ("infeasible", "undecided"):
        return LinearSolution(status, math.inf if status == "infeasible" else -math.inf)
    bound = found.mip_dual_bound if whole.any() else found.fun if status == "optimal" else None
    if bound is not None and found.x is not None and whole.any():
        # HiGHS discards what cannot gain the gap, and may then leave it out of its bound.
        bound = min(bound, found.fun - gap * abs(found.fun))
    point = None if found.x is None else np.where(whole, np.round(found.x) + 0.0, found.x * scaled.columns)
    return LinearSolution(status, -math.inf if bound is None else bound * size / _OPTIMUM, point)


def combine(weights: np.ndarray, matrix: Any) -> np.ndarray:
    """`weights @ matrix`, with an exact zero where the terms cancel."""
    total = matrix.T @ weights
    return np.where(np.abs(total) > _CANCELLED * (abs(matrix).T @ np.abs(weights)), total, 0.0)


def magnitudes(
    matrix: Any, constants: np.ndarray, known: np.ndarray, reach: np.ndarray, least: np.ndarray | float = 0.0
) -> np.ndarray:
    """A size for each variable at which its terms match the others of its rows, from `least` to `reach`.

    Sizes spread from the rows' `constants` and the sizes already `known`, where those are not zero.
    They follow any rescaling of rows and variables, and a loose bound does not mislead them.
    """
    entries, sizes = abs(coo_array(matrix)), known.astype(float)
    telling = (entries.data > 0) & (reach[entries.col] > 0)  # a variable held at zero never gets a size
    sharers = np.maximum(np.bincount(entries.row[telling], minlength=len(constants)) / _SHORT, 1.0)
    while not sizes.all():
        anchors = np.abs(constants)
        np.maximum.at(anchors, entries.row, entries.data * sizes[entries.col])
        anchors = anchors / sharers
        fresh = (sizes[entries.col] == 0) & (anchors[entries.row] > 0) & telling
        if not fresh.any():
            break
        columns, ratios = entries.col[fresh], anchors[entries.row[fresh]] / entries.data[fresh]
        reached, first, count = np.unique(np.sort(columns), return_index=True, return_counts=True)
        medians = ratios[np.lexsort((ratios, columns))][first + (count - 1) // 2]
        sizes[reached] = np.clip(
            medians,
            np.maximum(least, np.full(len(sizes), 1e-100))[reached],
            np.minimum(reach[reached], 1e100),
        )
    return np.where(sizes > 0, sizes, np.where(np.isfinite(reach) & (reach > 0), reach, 1.0))


class _Scaled:
    """A relaxation of a program, in variables divided by `columns` and with rows divided by `rows`."""

    def __init__(
        self,
        costs: np.ndarray,
        matrix: Any,
        sides: tuple[np.ndarray, np.ndarray],
        bounds: tuple[np.ndarray, np.ndarray],
        whole: np.ndarray,
        size: float,
        typical: np.ndarray | float,
        least_share: float,
    ) -> None:
        entries, (lower, upper) = coo_array(matrix, dtype=float), bounds
        self.usable = bool(np.isfinite(entries.data).all() and np.isfinite(costs).all())
        row, column, data = entries.row, entries.col, np.nan_to_num(entries.data, posinf=0.0, neginf=0.0)
        least, most = (np.array(side, dtype=float) for side in sides)

        def remove(gone: np.ndarray) -> None:
            """Take out entries, and widen their rows by all that they could add."""
            ends = lower[column[gone]], upper[column[gone]]
            np.subtract.at(most, row[gone], _least_terms(data[gone], *ends))
            np.add.at(least, row[gone], _least_terms(-data[gone], *ends))
            data[gone] = 0.0

        def largest(values: np.ndarray) -> np.ndarray:
            peaks = np.zeros(len(most))
            np.maximum.at(peaks, row, values)
            return peaks

        fixed = lower == upper
        remove(fixed[column])
        known = np.where(whole | fixed, 1.0, size / np.where(costs == 0, math.inf, np.abs(costs)))
        constants = np.nan_to_num(np.abs([least, most]), posinf=0.0).max(axis=0)
        reach = np.maximum(np.abs(lower), np.abs(upper))
        known = np.where(
            whole | fixed, known, np.minimum(known, reach)
        )  # a slight cost says little of a size
        pattern = coo_array((data, (row, column)), shape=entries.shape)
        self.columns = _power_of_two(magnitudes(pattern, constants, known, reach, 1e-2 * typical))
        terms = np.abs(data) * self.columns[column]
        peaks = largest(terms)
        remove(terms < least_share * peaks[row])
        spreads = largest(peaks[row] / np.where(data == 0, math.inf, terms))
        # Entries lie evenly about one. A row with none left is judged against the side that it came with.
        given = np.nan_to_num(np.abs(sides), posinf=0.0).max(axis=0)
        empty = np.where(given > 0, given, constants)
        self.rows = _power_of_two(np.where(peaks > 0, peaks / np.sqrt(np.maximum(spreads, 1.0)), empty))
        self.matrix = csr_array((data * self.columns[column] / self.rows[row], (row, column)), entries.shape)
        self.matrix.eliminate_zeros()
        self.least, self.most = _widened(least / self.rows, most / self.rows)
        self.lower, self.upper = _widened(lower / self.columns, upper / self.columns)
        self.costs = costs * self.columns * (_OPTIMUM / size)
        self.costs[(self.costs > _HUGE) & (lower >= 0)] = _HUGE
        self.usable &= bool((np.abs(self.costs) <= _HUGE).all() and not np.isnan([least, most]).any())


def _least_terms(slopes: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return slopes * np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0))


def _power_of_two(sizes: np.ndarray) -> np.ndarray:
    """Scaling by these rounds nothing."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _widened(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Limits that HiGHS can hold, and that take in the given ones."""
    return (
        np.where(lower < -_HUGE, -math.inf, np.minimum(lower, _HUGE)),
        np.where(upper > _HUGE, math.inf, np.maximum(upper, -_HUGE)),
    )


def _status(found: OptimizeResult) -> Status:
    if found.status == 2:  # SciPy gives a model error this number too
        return "infeasible" if found.message.startswith("The problem is infeasible") else "undecided"
    stopped = found.status == 1 or "Solution limit reached" in found.message  # its words for the node limit
    return "optimal" if found.status == 0 else "stopped" if stopped else "undecided"
