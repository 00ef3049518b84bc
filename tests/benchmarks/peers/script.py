"""SciPy alone: SLSQP on `solve_ivp` for every structure.

The variables are scaled, the campaign's length is one of them so that no `min` is differenced,
simulations are remembered, and each solve starts from the last optimum.
"""

import functools
import itertools
import math
import time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from tests.benchmarks.peers.plant import Plant


@functools.lru_cache(maxsize=64)
def _react(step, hours, temperature):
    k1, k2 = step.constants(temperature, math.exp)

    def slopes(_, moles):
        return -k1 * moles[0], k1 * moles[0] - k2 * moles[1]

    a, b = solve_ivp(slopes, (0, hours), (1.0, 0.0), "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
    return a, max(b, 1e-9)


def _conditions(x):
    return [(math.exp(log), 100 * hundreds) for log, hundreds in x[1:].reshape(-1, 2)]


def _campaign(plant, structure, x):
    """The logarithm of the cost, and of the time allowed over the time that each stage needs."""
    hours, feed, cost, slacks = math.exp(x[0]), plant.demand, 0.0, []
    for index, (held, temperature) in reversed(list(enumerate(_conditions(x)))):
        step = plant.steps[index]
        a, b = _react(step, held, temperature)
        feed /= b
        cost += feed * step.cost(temperature, a, b)
        for place in (2 * index, 2 * index + 1):
            stage, units = plant.stages[place], structure[place]
            cycles = [stage.setup + (step.column_time(u, a, b) if place % 2 else held) for u in units]
            busy = feed * step.litres / sum(u.volume / c for u, c in zip(units, cycles, strict=True))
            cost += busy * stage.cleaning * sum(1 / c for c in cycles) + hours * sum(u.rent for u in units)
            slacks.append(math.log(hours / busy))
    return math.log(cost), slacks


def _structures(stages):
    """Those with the fewest units first."""

    def staffed(stages, extra, used):
        if not stages:
            yield ()
            return
        free = [unit for unit in stages[0].units if unit.name not in used]
        for more in range(extra + 1) if stages[1:] else (extra,):
            for units in itertools.combinations(free, 1 + more):
                for rest in staffed(stages[1:], extra - more, used | {unit.name for unit in units}):
                    yield units, *rest

    for extra in range(len({unit.name for stage in stages for unit in stage.units}) - len(stages) + 1):
        yield from staffed(stages, extra, set())


def solve(keys, limit):
    plant, started = Plant(keys), time.perf_counter()
    bounds = [(0.0, math.log(plant.horizon))]
    for step in plant.steps:
        bounds += [np.log(step.time), np.array(step.temperature) / 100]
    start, best = np.mean(bounds, axis=1), {"cost": None}
    start[0] = bounds[0][1]
    for tried, structure in enumerate(_structures(plant.stages)):
        if time.perf_counter() - started > limit:
            return best | {"stopped": True, "note": f"{tried:,} structures tried"}
        campaign = functools.partial(_campaign, plant, structure)
        found = minimize(
            lambda x, f=campaign: f(x)[0],
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x, f=campaign: f(x)[1]},
            options={"ftol": 1e-8, "eps": 1e-6, "maxiter": 50},
        )
        if found.success:
            start, cost = found.x, math.exp(found.fun)
            if cost < (best["cost"] or math.inf):
                design = plant.design(structure, _conditions(found.x))
                best = {"cost": cost, "design": design, "found": time.perf_counter() - started}
    return best
