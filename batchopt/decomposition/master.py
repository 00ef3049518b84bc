"""The master problem: a mixed-integer linear program that proposes binaries and predicts their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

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


@dataclass(frozen=True)
class Proposal:
    """The binaries that a master problem proposes, and the objective that it predicts.

    `point` is None if no binaries are left, when `value` is infinite, or if the solver gave up.
    """

    point: np.ndarray | None
    value: float
    proved: bool  # no untried binaries do better than `value`


def propose(
    program: MixedIntegerProgram,
    cuts: Cuts,
    tried: Sequence[np.ndarray],
    deadline: Deadline,
    *,
    penalty: bool,
) -> Proposal:
    """The best binaries not among `tried`. With `penalty`, doubtful cuts may be broken at a price."""
    size = len(program.names)
    soft = np.flatnonzero(~cuts.valid & (cuts.alpha == 0) & penalty)
    slacks = eye_array(len(cuts), format="csc")[:, soft]
    matrix = hstack([csr_array(cuts.matrix), csr_array(-cuts.alpha[:, None]), -slacks])
    # Integer cuts: at least one binary differs from each set that was tried.
    sets = np.reshape(tried, (len(tried), program.binary.sum()))
    flips = np.zeros((len(tried), matrix.shape[1]))
    flips[:, np.flatnonzero(program.binary)] = 2 * sets - 1
    matrix, most = vstack([matrix, csr_array(flips)]), np.append(-cuts.offsets, sets.sum(axis=1) - 1)
    sides = np.full(len(most), -math.inf), most
    estimated = bool(cuts.alpha.any())
    costs = np.concatenate(
        [np.zeros(size), [estimated], _PENALTY * np.maximum(cuts.price[soft], _LEAST_PRICE)]
    )
    lower = np.concatenate([program.lower, [-math.inf], np.zeros(len(soft))])
    upper = np.concatenate([program.upper, np.full(1 + len(soft), math.inf)])
    whole = np.append(program.binary, np.zeros(1 + len(soft), dtype=bool))
    typical = np.append(program.magnitudes, np.zeros(1 + len(soft)))
    valid = bool(cuts.valid.all())

    def run(costs: np.ndarray) -> LinearSolution:
        seconds = max(deadline.remaining, 0.01)
        return solve_milp(
            costs, matrix, sides, (lower, upper), whole, typical=typical, gap=_GAP, time_limit=seconds
        )

    found = run(costs)
    value = found.bound - _ACCURACY * max(abs(found.bound), 1.0) if estimated else -math.inf
    if found.status == "undecided":
        found = run(0 * costs)
        if found.point is not None:  # the cuts so far say too little, but a far box yields binaries to try
            far = _FAR * np.maximum(np.abs(program.start), program.magnitudes)
            lower[:size] = np.where(np.isinf(program.lower), -far, program.lower)
            upper[:size] = np.where(np.isinf(program.upper), far, program.upper)
            boxed = run(costs)
            found = found if boxed.point is None else boxed
    if found.status == "infeasible":
        return Proposal(None, math.inf, valid)
    if found.point is None:
        return Proposal(None, -math.inf, False)
    return Proposal(found.point[:size], value, valid)
