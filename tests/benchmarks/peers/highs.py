"""The structure problem in HiGHS, by Barrera's series of MILPs: the least rent at each of rising rates.

The series ends in a proof. Two other models were tried and are slower: one MILP with linearised products,
and Dinkelbach's method.
"""

import math
import time

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.benchmarks.peers.plant import number

_INFEASIBLE = 2


def solve(keys, limit):
    (product,) = keys["products"]
    units, tasks, started = keys["units"], product["tasks"], time.perf_counter()
    pairs = [(u, s) for u in range(len(units)) for s in range(len(tasks))]
    pairs = [(u, s) for u, s in pairs if units[u]["type"] == tasks[s]["unit_type"]]
    rents = np.array([number(units[u]["rental"]) for u, _ in pairs])
    rates, usage = np.zeros((len(tasks), len(pairs))), np.zeros((len(units), len(pairs)))
    for column, (u, s) in enumerate(pairs):
        usage[u, column] = 1
        batch = number(units[u]["volume"]) / number(tasks[s]["size_factor"])
        rates[s, column] = batch / number(tasks[s]["time"])
    staffing = [LinearConstraint(rates > 0, lb=1), LinearConstraint(usage, ub=1)]

    wanted, best, answer = 0.0, math.inf, {"cost": None}
    while (left := limit - (time.perf_counter() - started)) > 0:
        constraints = [LinearConstraint(rates, lb=wanted), *staffing]
        found = milp(
            rents, integrality=1, bounds=Bounds(0, 1), constraints=constraints, options={"time_limit": left}
        )
        if found.status == _INFEASIBLE:
            return answer | {"bound": answer["cost"]}
        if not found.success:
            break
        rent, rate = rents @ found.x.round(), (rates @ found.x.round()).min()
        if rent / rate < best:
            best = rent / rate
            answer = {"cost": best * number(product["demand"]), "found": time.perf_counter() - started}
        wanted = max(rate * (1 + 1e-5), rent / best)  # a faster line costs at least this rent
    return answer | {"stopped": True}
