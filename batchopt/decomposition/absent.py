"""Kocis and Grossmann's suboptimisation of the units that a flowsheet lacks."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from batchopt.decomposition.cuts import Cuts, linearise, price, relax
from batchopt.decomposition.program import ALWAYS, MixedIntegerProgram
from batchopt.decomposition.subproblem import Subproblem
from batchopt.numerics.deadline import Deadline


def suboptimise(
    program: MixedIntegerProgram,
    point: np.ndarray,
    priced: Cuts,
    unit: int,
    scale: float,
    deadline: Deadline,
    ipopt: bool,
) -> tuple[Cuts, float | None]:
    """Cuts for an absent unit at a good point, and the Lagrangian's rise there if the point is feasible.

    The unit takes the flows that it could draw on in the flowsheet `point`, and its streams are
    valued at the multipliers of that flowsheet's balances.
    """
    own = program.owner == unit
    inside = own | (np.arange(len(own)) == unit)
    weights = np.zeros(len(program.equality))
    np.add.at(weights, priced.source, priced.price * priced.factor * scale)
    private = program.reading(~inside) == 0
    weights[private | (program.row_owner != ALWAYS)] = 0.0
    weights[0] = 1.0
    # A rule on binaries alone, such as "one reactor only", has no say in how the unit runs.
    continuous = program.reading(own) > 0
    weights[1:] *= continuous[1:]

    lower = np.where(own, program.declared[:, 0], point)
    upper = np.where(own, program.declared[:, 1], point)
    lower[unit] = upper[unit] = 1.0
    for index, flow in program.inlet_flows(point).items():
        if own[index] and flow > 0:
            lower[index] = upper[index] = np.clip(flow, lower[index], upper[index])
    problem = Subproblem(program, lower, upper, private & continuous, deadline, weights)
    found = problem.solve([program.start], ipopt=ipopt)
    used = weights != 0
    without = weights[used] @ program.values(point, used)[used]
    tangent = program.tangent(found.point, problem.wanted)
    values, jacobian = np.r_[0.0, tangent.values[1:]], tangent.jacobian
    # The Lagrangian stands in for the objective.
    jacobian = vstack([csr_array([jacobian.T @ weights]), jacobian[1:]], format="csr")
    cuts = linearise(
        program,
        replace(tangent, values=values, jacobian=jacobian),
        problem.checked | (np.arange(len(values)) == 0),
        scale,
    )
    cuts = price(program, cuts, found.point, lower, upper)
    cuts = relax(program, cuts[(program.row_owner[cuts.source] == unit) & ~program.linear[cuts.source]])
    return cuts, float(found.objective - without) if found.feasible else None
