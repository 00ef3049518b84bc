"""Control profiles by Radau collocation in CasADi, with IPOPT and exact second derivatives.

There is one start: a simulation at a constant control. The answer is integrated again with CVODES.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from tests.benchmarks.peers.radau import POINTS, residuals


@dataclass(frozen=True)
class Problem:
    slopes: Callable
    start: tuple
    control: tuple  # least, first guess, greatest
    time: float
    objective: Callable
    elements: int  # at least so many in all
    end_limits: dict = field(default_factory=dict)  # by the state's index


def _consecutive(a, b, temperature):
    first = 4000 * ca.exp(-2500 / temperature) * a**2
    return -first, first - 620000 * ca.exp(-5000 / temperature) * b


def _diketene(a, b, c, d, volume, feed):
    wanted, dimer, adduct, dilution = 0.053 * a * b, 0.128 * b**2, 0.001 * b * c, feed / volume
    return (
        -wanted - dilution * a,
        -wanted - 2 * dimer - 0.028 * b - adduct + dilution * (5 - b),
        wanted - adduct - dilution * c,
        dimer - dilution * d,
        feed,
    )


def _protein(secreted, total, cells, glucose, volume, feed):
    growth, dilution = 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5)), feed / volume
    return (
        4.75 * growth / (0.12 + growth) * (total - secreted) - dilution * secreted,
        glucose / (0.1 + glucose) * ca.exp(-5 * glucose) * cells - dilution * total,
        (growth - dilution) * cells,
        -7.3 * growth * cells + dilution * (20 - glucose),
        feed,
    )


PROBLEMS = {
    "a1_consecutive": Problem(_consecutive, (1, 0), (298, 348, 398), 1, lambda x: x[1], 20),
    "a5_diketene": Problem(
        _diketene,
        (0.72, 0.05, 0.08, 0.01, 1),
        (0, 0.001, 0.002),
        250,
        lambda x: x[2] * x[4],
        40,
        {1: 0.025, 3: 0.15},
    ),
    "a4_park_ramirez": Problem(_protein, (0, 0, 1, 5, 1), (0, 0.5, 2.5), 15, lambda x: x[0] * x[4], 100),
}


def solve(name, steps, limit):
    problem = PROBLEMS[name]
    (low, guess, high), size = problem.control, len(problem.start)
    within = -(-problem.elements // steps)
    count = steps * within
    length = problem.time / count

    x, u, inner = ca.SX.sym("x", size), ca.SX.sym("u"), ca.SX.sym("inner", size, 3)
    ode = ca.vertcat(*problem.slopes(*ca.vertsplit(x), low + (high - low) * u))
    slopes = ca.Function("slopes", [x, u], [ode])
    element = ca.Function("element", [x, inner, u], [residuals(lambda y: slopes(y, u), x, inner, length)])
    dae, exact = {"x": x, "p": u, "ode": ode}, {"reltol": 1e-10, "abstol": 1e-12}
    grid = [length * (index + point) for index in range(count) for point in POINTS]
    simulate = ca.integrator("simulate", "cvodes", dae, 0, grid, exact)
    advance = ca.integrator("advance", "cvodes", dae, 0, length * within, exact)

    states, controls = ca.SX.sym("states", size, 3 * count), ca.SX.sym("controls", steps)
    starts = ca.horzcat(ca.DM(problem.start), states[:, 2:-1:3])
    gaps = element.map(count)(starts, states, controls[np.repeat(range(steps), within)].T)
    nlp = {"x": ca.veccat(controls, states), "f": -problem.objective(states[:, -1]), "g": ca.vec(gaps)}
    options = {"print_level": 0, "sb": "yes", "max_wall_time": limit, "mu_init": 1e-3}
    solver = ca.nlpsol("profile", "ipopt", nlp, {"ipopt": options, "print_time": False})

    first = (guess - low) / (high - low)
    most = np.r_[np.ones(steps), np.full(states.numel(), np.inf)]
    for index, bound in problem.end_limits.items():
        most[index - size] = bound
    course = simulate(x0=problem.start, p=first)["xf"]
    found = solver(x0=ca.veccat(np.full(steps, first), course), lbx=0, ubx=most, lbg=0, ubg=0)["x"].full()
    end = problem.start
    for control in found[:steps]:
        end = advance(x0=end, p=control)["xf"].full().ravel()
    met = all(end[index] <= bound * (1 + 1e-4) for index, bound in problem.end_limits.items())
    return {"cost": 1 / problem.objective(end) if met else None, "stopped": not solver.stats()["success"]}
