"""The master problem: a mixed-integer linear program that proposes integers and predicts their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, hstack

from batchopt.decomposition.cuts import Cuts
from batchopt.decomposition.program import MixedIntegerProgram
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.linear import LinearSolution, solve_milp

# Breaking a doubtful cut costs this many times its multiplier, or `_LEAST_PRICE` if that is more.
_PENALTY = 10.0
_LEAST_PRICE = 0.01
_GAP = 1e-7
_ACCURACY = 5e-8  # of HiGHS's bound, as a share of the objective's scale
_FAR = 1e4
_WINDOW = 1e5  # the widest range of an integer that HiGHS's tolerance lets a binary switch


@dataclass(frozen=True)
class Proposal:
    """The integers that a master problem proposes, and the objective that it predicts.

    `point` is None if no integers are left, when `value` is infinite or the cutoff, or if the solver gave up.
    """

    point: np.ndarray | None
    value: float
    proved: bool  # no untried integers do better than `value`


def propose(
    program: MixedIntegerProgram,
    cuts: Cuts,
    tried: Sequence[np.ndarray],
    deadline: Deadline,
    *,
    penalty: bool,
    gap: float = 0.0,
    cutoff: float = math.inf,
) -> Proposal:
    """The best integers not among `tried`. With `penalty`, doubtful cuts may be broken at a price.

    A relative `gap` lets HiGHS stop at integers that are nearly the best; the prediction is its bound.
    Integers that cannot beat `cutoff` are left out, and if that is all of them, it is the prediction.
    """
    size = len(program.names)
    soft = np.flatnonzero(~cuts.valid & (cuts.alpha == 0) & penalty)
    slacks = eye_array(len(cuts), format="csc")[:, soft]
    flips, moves, limits, whole_range = _integer_cuts(program, tried)
    extra = hstack([csr_array(-cuts.alpha[:, None]), -slacks])
    matrix = block_array([[cuts.matrix, extra, None], [flips, None, moves]])
    most = np.append(-cuts.offsets, limits)
    sides = np.full(len(most), -math.inf), most
    estimated, switches = bool(cuts.alpha.any()), np.zeros(moves.shape[1])
    costs = np.r_[np.zeros(size), estimated, _PENALTY * np.maximum(cuts.price[soft], _LEAST_PRICE), switches]
    lower = np.r_[program.lower, -math.inf, np.zeros(len(soft)), switches]
    upper = np.r_[
        program.upper, cutoff if estimated else math.inf, np.full(len(soft), math.inf), switches + 1
    ]
    whole = np.r_[program.integer, np.zeros(1 + len(soft)), switches + 1] > 0
    typical = np.r_[program.magnitudes, np.zeros(1 + len(soft)), switches]
    valid = bool(cuts.valid.all()) and whole_range

    def run(costs: np.ndarray) -> LinearSolution:
        seconds = max(deadline.remaining, 0.01)
        return solve_milp(
            costs,
            matrix,
            sides,
            (lower, upper),
            whole,
            typical=typical,
            gap=max(gap, _GAP),
            time_limit=seconds,
        )

    found = run(costs)
    value = found.bound - _ACCURACY * max(abs(found.bound), 1.0) if estimated else -math.inf
    if found.status == "undecided":
        found = run(0 * costs)
        if found.point is not None:  # the cuts so far say too little, but a far box yields integers to try
            far = _FAR * np.maximum(np.abs(program.start), program.magnitudes)
            lower[:size] = np.where(np.isinf(program.lower), -far, program.lower)
            upper[:size] = np.where(np.isinf(program.upper), far, program.upper)
            boxed = run(costs)
            found = found if boxed.point is None else boxed
    if found.status == "infeasible":
        return Proposal(None, upper[size], valid)
    if found.point is None:
        return Proposal(None, -math.inf, False)
    return Proposal(found.point[:size], value, valid)


def _integer_cuts(
    program: MixedIntegerProgram, tried: Sequence[np.ndarray]
) -> tuple[csr_array, csr_array, list[float], bool]:
    """Rows by which at least one integer differs from each set that was tried.

    An integer at a bound can move only one way. Any other needs two new binaries, for down and for up.
    Returns the rows on the variables and on those binaries, their limits, and whether they leave
    every integer its whole range.
    """
    size, places = len(program.names), np.flatnonzero(program.integer)
    lower, upper = program.lower[places], program.upper[places]
    rows: list[dict[int, float]] = []
    limits: list[float] = []
    column, whole_range = size, True
    for values in tried:
        signs = (values == upper) * 1.0 - (values == lower)
        differs = {int(place): sign for place, sign in zip(places, signs, strict=True) if sign}
        for k in np.flatnonzero((lower < values) & (values < upper)):
            for sign, room in ((1.0, upper[k] - values[k]), (-1.0, values[k] - lower[k])):
                # With the binary at 1, the integer is at least one step the other way.
                reach, whole_range = min(room, _WINDOW), whole_range and room <= _WINDOW
                rows.append({places[k]: sign, column: reach + 1})
                limits.append(sign * values[k] + reach)
                differs[column], column = -1.0, column + 1
        rows.append(differs)
        limits.append(signs @ values - 1)
    entries = np.reshape([(i, j, value) for i, row in enumerate(rows) for j, value in row.items()], (-1, 3))
    matrix = csr_array((entries[:, 2], tuple(entries[:, :2].T.astype(int))), shape=(len(rows), column))
    return matrix[:, :size], matrix[:, size:], limits, bool(whole_range)
