"""The whole MINLP in Bonmin, scaled, with the reactors by collocation or in closed form.

The model is not convex, so this is branch and bound on local solves, which proves nothing.
"""

import math

import casadi as ca
import numpy as np

from tests.benchmarks.peers.plant import Plant
from tests.benchmarks.peers.radau import residuals

_ELEMENTS = 4


def _closed_form(variable, k1, k2, held):
    """What is left of the feed, the yield, and the equations that fix them."""
    a, b = ca.exp(-k1 * held), variable(0.01, 1, 0.5)
    return a, b, [b - k1 / (k2 - k1) * (a - ca.exp(-k2 * held))]


def _collocated(variable, k1, k2, held):
    def slopes(x):
        return ca.vertcat(-k1 * x[0], k1 * x[0] - k2 * x[1])

    state, equations = ca.DM([1, 0]), []
    for left in reversed(range(_ELEMENTS)):
        inner = ca.blockcat(
            [[variable(0 if left else least, 1, 0.5) for _ in range(3)] for least in (0, 0.01)]
        )
        equations += ca.vertsplit(residuals(slopes, state, inner, held / _ELEMENTS))
        state = inner[:, -1]
    return state[0], state[1], equations


def solve(keys, limit, closed_form=False):
    plant, columns, rows = Plant(keys), [], []

    def variable(low, high, start, whole=False):
        columns.append((ca.SX.sym("x"), low, high, start, whole))
        return columns[-1][0]

    longest = math.log(plant.horizon)
    hours = variable(0, longest, longest - 1)  # the logarithm
    chosen = [{u: variable(0, 1, 1 / len(plant.stages), True) for u in s.units} for s in plant.stages]
    feed, cost, conditions = plant.demand, 0, []
    for index, step in reversed(list(enumerate(plant.steps))):
        held = ca.exp(variable(*np.log(step.time), np.log(step.time).mean()))
        temperature = 100 * variable(*np.divide(step.temperature, 100), sum(step.temperature) / 200)
        conditions.insert(0, ca.vertcat(held, temperature))
        reactor = _closed_form if closed_form else _collocated
        a, b, equations = reactor(variable, *step.constants(temperature, ca.exp), held)
        rows += [(equation, 0, 0) for equation in equations]
        feed /= b
        cost += feed * step.cost(temperature, a, b)
        for place in (2 * index, 2 * index + 1):
            stage, used = plant.stages[place], chosen[place]
            pace = {
                u: y / (stage.setup + (step.column_time(u, a, b) if place % 2 else held))
                for u, y in used.items()
            }
            busy = variable(0, longest, longest - 1)
            made = ca.exp(busy) * sum(u.volume * pace[u] for u in used)
            rows += [(made / (feed * step.litres), 1, math.inf), (hours - busy, 0, math.inf)]
            rows.append((sum(used.values()), 1, math.inf))
            cost += ca.exp(busy) * stage.cleaning * sum(pace.values())
            cost += ca.exp(hours) * sum(u.rent * y for u, y in used.items())
    for name in dict.fromkeys(u.name for used in chosen for u in used):
        if len(places := [y for used in chosen for u, y in used.items() if u.name == name]) > 1:
            rows.append((sum(places), 0, 1))

    x, low, high, start, whole = zip(*columns, strict=True)
    g, least, most = zip(*rows, strict=True)
    x = ca.vertcat(*x)
    options = {"algorithm": "B-BB", "time_limit": limit, "print_level": 0, "sb": "yes", "bb_log_level": 0}
    solver = ca.nlpsol(
        "plant",
        "bonmin",
        {"x": x, "f": cost / plant.demand, "g": ca.vertcat(*g)},
        {"discrete": list(whole), "bonmin": options, "print_time": False, "calc_lam_p": False},
    )
    found = solver(x0=start, lbx=low, ubx=high, lbg=least, ubg=most)
    answer = {"cost": None, "stopped": solver.stats()["return_status"] == "LIMIT_EXCEEDED"}
    if not 0 < float(found["f"]) < 1e20:
        return answer

    def value(expression):
        return ca.evalf(ca.substitute(expression, x, found["x"])).full().ravel()

    structure = [[u for u, y in used.items() if value(y)[0] > 0.5] for used in chosen]
    design = plant.design(structure, map(value, conditions))
    return answer | {"cost": float(found["f"]) * plant.demand, "design": design}
