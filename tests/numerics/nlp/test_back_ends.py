"""Every back end on Hock and Schittkowski's problem 71, whose optimum is 17.0140173."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.ipopt import Ipopt
from batchopt.numerics.nlp.problem import NLP
from batchopt.numerics.nlp.slsqp import Slsqp
from batchopt.numerics.nlp.trust_region import TrustRegion

START, BOUNDS = np.array([0.0, 1, 1, 0]), (np.zeros(4), np.ones(4))


def problem(equalities):
    """With no equality, the sphere is two inequalities."""
    w = ca.SX.sym("w", 4)
    a, b, c, d = ca.vertsplit(x := 1 + 4 * w)
    sphere = ca.dot(x, x) / 40 - 1
    rows = [ca.log(a * d * (a + b + c) + c), a * b * c * d / 25 - 1, *[-sphere] * (not equalities), sphere]
    return NLP.of_expressions(w, ca.vertcat(*rows), *BOUNDS, equalities)


@pytest.mark.parametrize(("solver", "equalities"), [(Slsqp(), 1), (Ipopt(), 1), (TrustRegion(), 0)])
def test_the_optimum(solver, equalities):
    nlp = problem(equalities)
    found = solver.solve(nlp, START, Deadline())
    assert (found.stop, np.exp(nlp.values(found.point)[0])) == ("converged", approx(17.0140173, rel=1e-6))
    assert nlp.values(found.point)[1:].min() > -1e-8


@pytest.mark.parametrize("solver", [Slsqp(), Ipopt()])
def test_multipliers_meet_the_optimality_conditions(solver):
    """The first variable is on its bound, so only the others are stationary."""
    nlp = problem(1)
    found = solver.solve(nlp, START, Deadline())
    jacobian = nlp.jacobian(found.point)[:, 1:]
    assert jacobian[0] == approx(found.multipliers @ jacobian[1:], abs=1e-4)
