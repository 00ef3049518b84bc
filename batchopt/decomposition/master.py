"""The master problem: a mixed-integer linear program that proposes binaries and predicts their objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp
from scipy.sparse import csr_array, eye_array, hstack

from batchopt.deadline import Deadline
from batchopt.decomposition.cuts import Cuts
from batchopt.decomposition.program import Program

# Breaking a doubtful cut costs this many times its multiplier, or `_LEAST_PRICE` if that is more.
_PENALTY = 10.0
_LEAST_PRICE = 0.01
# HiGHS stops at an absolute gap of 1e-6, which must be small beside the objective.
_MAGNIFY = 1e3
_FAR = 1e4
_INFEASIBLE = 2  # milp's status


@dataclass(frozen=True)
class Proposal:
    """`point` is None if no binaries are left, when `value` is infinite, or if the solver gave up."""

    point: np.ndarray | None
    value: float
    proved: bool  # no untried binaries do better than `value`


def propose(
    program: Program, cuts: Cuts, tried: Sequence[np.ndarray], deadline: Deadline, *, penalty: bool
) -> Proposal:
    """The best binaries not among `tried`. With `penalty`, doubtful cuts may be broken at a price."""
    size = len(program.names)
    soft = np.flatnonzero(~cuts.valid & (cuts.alpha == 0) & penalty)
    slacks = eye_array(len(cuts), format="csc")[:, soft]
    units = np.where(program.binary, 1.0, cuts.units)
    matrix = hstack([csr_array(cuts.slopes * units), csr_array(-cuts.alpha[:, None]), -slacks])
    rows = [LinearConstraint(matrix, -math.inf, -cuts.offsets)] if len(cuts) else []
    if tried:  # integer cuts: at least one binary differs from each set that was tried
        flips = np.zeros((len(tried), matrix.shape[1]))
        flips[:, np.flatnonzero(program.binary)] = 1 - 2 * np.array(tried)
        rows.append(LinearConstraint(flips, 1 - np.sum(tried, axis=1), math.inf))
    estimated = bool(cuts.alpha.any())
    costs = np.concatenate(
        [np.zeros(size), [estimated], _PENALTY * np.maximum(cuts.price[soft], _LEAST_PRICE)]
    )
    lower = np.concatenate([program.lower / units, [-math.inf], np.zeros(len(soft))])
    upper = np.concatenate([program.upper / units, np.full(1 + len(soft), math.inf)])
    whole = np.concatenate([program.binary, np.zeros(1 + len(soft))])
    valid = bool(cuts.valid.all())

    def run(costs: np.ndarray) -> OptimizeResult:
        options = {"mip_rel_gap": 1e-7, "time_limit": min(max(deadline.remaining, 0.01), 1e6)}
        return milp(costs, constraints=rows, integrality=whole, bounds=Bounds(lower, upper), options=options)

    found = run(_MAGNIFY * costs)
    undecided = found.status > _INFEASIBLE
    if found.status == _INFEASIBLE or (undecided and run(0 * costs).status == _INFEASIBLE):
        return Proposal(None, math.inf, valid)
    if undecided:  # unbounded: the cuts so far say too little, but a far box still yields binaries to try
        far = _FAR * np.maximum(np.abs(program.start), 1.0)
        lower[:size] = np.where(np.isinf(program.lower), -far, program.lower) / units
        upper[:size] = np.where(np.isinf(program.upper), far, program.upper) / units
        found = run(_MAGNIFY * costs)
    if found.x is None:
        return Proposal(None, -math.inf, False)
    point = np.where(program.binary, np.round(found.x[:size]) + 0.0, found.x[:size] * units)
    value = found.fun if found.mip_dual_bound is None else found.mip_dual_bound
    return Proposal(point, value / _MAGNIFY if estimated and not undecided else -math.inf, valid)
