"""The whole MINLP in SCIP, with the reactors in closed form, solved globally to a gap of 0.1 %.

Products of a binary and a time are made linear, and every variable has bounds for the relaxations.
"""

import math

from pyscipopt import Model, exp, quicksum

from tests.benchmarks.peers.plant import Plant

_LEAST_YIELD = 0.3


def _reactor(model, step):
    """Time, temperature, what is left of the feed, and the yield."""
    (k1, k2), (e1, e2) = (math.log(k0) for k0 in step.k0), step.activation
    # The closed form is 0/0 where the two constants meet, and the yield there is poor: stop short of it.
    hottest = min(step.temperature[1], (e2 - e1) / (k2 - k1 - math.log(0.9)))
    temperature = model.addVar(lb=step.temperature[0], ub=hottest)
    cold = model.addVar(lb=1000 / hottest, ub=1000 / step.temperature[0])
    held, log_held = model.addVar(lb=step.time[0], ub=step.time[1]), model.addVar(lb=None)
    first, second, ratio = model.addVar(ub=12), model.addVar(ub=3), model.addVar(ub=0.9)
    a, b = model.addVar(ub=1 - _LEAST_YIELD), model.addVar(lb=_LEAST_YIELD, ub=1)
    model.addCons(temperature * cold == 1000)
    model.addCons(held == exp(log_held))
    model.addCons(first == exp(k1 - e1 / 1000 * cold + log_held))
    model.addCons(second == exp(k2 - e2 / 1000 * cold + log_held))
    model.addCons(ratio == exp(k2 - k1 - (e2 - e1) / 1000 * cold))
    model.addCons(a == exp(-first))
    model.addCons(b * (1 - ratio) == exp(-second) - a)
    model.addCons(a + b <= 1)
    return held, temperature, a, b


def solve(keys, limit):
    """Times are shares of the horizon, and moles and money are for each mole of demand."""
    plant, model = Plant(keys), Model()
    model.hideOutput()
    model.setParams({"limits/time": limit, "limits/gap": 1e-3})

    def when(binary, share):
        product = model.addVar(ub=1)
        model.addCons(product <= binary)
        model.addCons(product <= share)
        model.addCons(product >= share + binary - 1)
        return product

    hours, scale = model.addVar(ub=1), plant.horizon / plant.demand
    chosen = [{u: model.addVar(vtype="B") for u in stage.units} for stage in plant.stages]
    made, costs, conditions = 1.0, [], []
    for index, step in reversed(list(enumerate(plant.steps))):
        held, temperature, a, b = _reactor(model, step)
        conditions.insert(0, (held, temperature))
        feed = model.addVar(lb=1, ub=_LEAST_YIELD ** (index - len(plant.steps)))
        spent = model.addVar()
        model.addCons(feed * b == made)
        model.addCons(spent >= feed * step.cost(temperature, a, b))
        made = feed
        costs.append(spent)
        for place in (2 * index, 2 * index + 1):
            stage, used, busy = plant.stages[place], chosen[place], model.addVar(ub=1)
            # Batches for each hour of the horizon.
            batches = {u: model.addVar(ub=1 / stage.setup) for u in used}
            model.addCons(busy <= hours)
            model.addCons(quicksum(used.values()) >= 1)
            model.addCons(quicksum(scale * u.volume / step.litres * n for u, n in batches.items()) == feed)
            for u, y in used.items():
                cycle = stage.setup + (step.column_time(u, a, b) if place % 2 else held)
                running, rented = when(y, busy), when(y, hours)
                model.addCons(batches[u] * cycle == running)
                model.addCons(running <= rented)
                costs.append(scale * (stage.cleaning * batches[u] + u.rent * rented))
    for name in dict.fromkeys(u.name for used in chosen for u in used):
        model.addCons(quicksum(y for used in chosen for u, y in used.items() if u.name == name) <= 1)
    model.setObjective(quicksum(costs))
    model.optimize()

    answer = {"cost": None, "stopped": model.getStatus() == "timelimit"}
    if not model.getNSols():
        return answer
    structure = [[u for u, y in used.items() if model.getVal(y) > 0.5] for used in chosen]
    return answer | {
        "cost": model.getObjVal() * plant.demand,
        "bound": model.getDualbound() * plant.demand,
        "found": min(
            model.getSolTime(solution)
            for solution in model.getSols()
            if model.getSolObjVal(solution) <= model.getObjVal() * (1 + 1e-5)
        ),
        "design": plant.design(structure, [map(model.getVal, pair) for pair in conditions]),
    }
