"""Cases of `fixed` tasks for the scheduler's tests and benchmark."""

import json
import random
from itertools import permutations
from string import ascii_uppercase

import batchopt
from batchopt.case.design import Stage
from batchopt.plant.line import Line
from batchopt.process.recipe import Recipe
from batchopt.schedule.solvers.budget import SchedulerParams
from tests.support import ROOT, shared

BENCHMARKS = ROOT.parent / "shared" / "benchmarks"
# Every method runs, but none for long.
BRIEF = SchedulerParams(cpsat_work=0.01, thorough_work=1000, batching_work=300, rebatching_work=3000)


def benchmark(name):
    return json.loads(shared(f"benchmarks/{name}.json").read_text())


def unit(name, kind=None, volume=1000, rental=1, **keys):
    return {"name": name, "type": kind or name, "volume": f"{volume} L", "rental": f"{rental} USD/h", **keys}


def task(name, kind, hours, **keys):
    """Numbers among `keys` are hours."""
    keys = {"time": hours} | keys
    times = {k: f"{v} h" for k, v in keys.items() if k.endswith("time") and isinstance(v, int | float)}
    return {"name": name, "model": "fixed", "unit_type": kind, "size_factor": "1 L/kg"} | keys | times


def product(name, demand, tasks, **keys):
    return {"name": name, "demand": f"{demand} kg", "tasks": tasks, **keys}


def line(hours, demand, policy="UIS", volumes=None, tasks=None, batches=None, **keys):
    """One product P on units U1, U2, ... in series. `tasks` gives more keys by task number."""
    volumes = volumes or [1000] * len(hours)
    steps = [task(f"t{n}", f"U{n}", time, **(tasks or {}).get(n, {})) for n, time in enumerate(hours, 1)]
    return batchopt.Case(
        **{
            "units": [unit(f"U{n}", volume=volume) for n, volume in enumerate(volumes, 1)],
            "storage": policy if isinstance(policy, dict) else {"policy": policy},
            "products": [product("P", demand, steps, **({"batches": batches} if batches else {}))],
        }
        | keys
    )


def job_shop(routes, policy="UIS", batches=None, cleaning=0, dates=None, **keys):
    """Mixed products, each a list of (unit, hours), in batches of 1000 kg."""
    products = [
        product(
            name,
            1000 * (batches or {}).get(name, 1),
            [task(f"t{n}", where, time, cleaning_time=cleaning) for n, (where, time) in enumerate(route, 1)],
            **(dates or {}).get(name, {}),
        )
        for name, route in routes.items()
    ]
    units = [unit(name) for name in dict.fromkeys(where for route in routes.values() for where, _ in route)]
    storage = policy if isinstance(policy, dict) else {"policy": policy}
    return batchopt.Case(
        **{"campaigns": "mixed", "units": units, "storage": storage, "products": products} | keys
    )


def flowshop(times, policy, **keys):
    routes = {f"P{n}": [(f"U{m}", time) for m, time in enumerate(row, 1)] for n, row in enumerate(times, 1)}
    return job_shop(routes, policy, **keys)


def lines_of(case, layout=None):
    """Left out, each task is a stage with every unit of its type, out of phase."""
    lines = []
    for index, made in enumerate(case.products):
        stages = (
            layout[index]
            if layout
            else [
                Stage(
                    (step.name,),
                    tuple((u.name,) for u in case.units if step.unit_type in u.type),
                    None if step is made.tasks[-1] else case.storage.after(made.name, step.name).policy,
                )
                for step in made.tasks
            ]
        )
        recipe = Recipe(case, made)
        lines.append(Line(case, made, recipe.simulate(recipe.vector({})).summary, tuple(stages)))
    return lines


def random_plant(seed):
    """A case with any mixture of the scheduler's features, and the lines of one design for it."""
    chance = random.Random(seed)
    pools = {
        f"k{kind}": [
            unit(f"U{kind}{n}", f"k{kind}", volume, chance.randint(0, 9), min_fill=chance.choice([0, 0, 0.2]))
            for usual in [chance.choice([500, 1000, 1000, 1300])]
            for n in range(chance.choice([1, 1, 2, 3]))
            for volume in [usual if chance.random() < 0.7 else chance.choice([400, 750, 2000])]
        ]
        for kind in range(chance.randint(1, 4))
    }
    shifts = chance.random() < 0.2
    names = ascii_uppercase[: chance.choice([1, 1, 2, 3, 4])]
    products, layout, boundaries = [], [], []
    for name in names:
        route = chance.sample(list(pools), chance.randint(1, len(pools)))
        tasks, stages = [], []
        for place, kind in enumerate(sorted(route) if chance.random() < 0.5 else route):
            own = [
                _random_task(chance, f"t{place}{n}", kind, shifts) for n in range(chance.choice([1, 1, 1, 2]))
            ]
            used = [u["name"] for u in chance.sample(pools[kind], chance.randint(1, len(pools[kind])))]
            together = chance.choice([1, 1, 1, 2])
            groups = (tuple(used[:together]), *((other,) for other in used[together:]))
            rule = _random_rule(chance, f"T{place}", seed) if place < len(route) - 1 else None
            if rule:
                boundaries.append({"product": name, "after": own[-1]["name"], **rule})
            tasks += own
            stages.append(Stage(tuple(step["name"] for step in own), groups, rule and rule["policy"]))
        dates = {"release": f"{chance.randint(0, 20)} h", "due": f"{chance.randint(25, 150)} h"}
        dates = {key: value for key, value in dates.items() if chance.random() < 0.2}
        products.append(product(name, chance.choice([1000, 2000, chance.randint(600, 6000)]), tasks, **dates))
        layout.append(stages)
    units = [u for pool in pools.values() for u in pool]
    calendar = {"start": f"2027-03-0{chance.randint(1, 7)} 0{chance.randint(0, 9)}:30"}
    if any(step["operator"] for made in products for step in made["tasks"]):
        calendar["shifts"] = [{"days": "Mon-Fri", "start": chance.choice(["06:00", "08:00"]), "end": "02:00"}]
    if chance.random() < 0.3:
        calendar["outages"] = [
            {
                "unit": chance.choice(units)["name"],
                "start": f"{chance.randint(0, 60)} h",
                "duration": f"{hours} h",
            }
            for hours in chance.sample([2.5, 8, 30], 2)
        ]
    changeovers = [
        {
            "from": a,
            "to": b,
            "time": f"{chance.choice([0, 1, 2.5])} h",
            "cost": f"{chance.choice([0, 7, 40])} USD",
        }
        for stated in [chance.random() < 0.5]
        for a in names
        for b in names
        if stated and a != b
    ]
    case = batchopt.Case(
        campaigns=chance.choice(["sequential", "mixed"]),
        merge_tasks=True,
        in_phase=True,
        units=units,
        products=products,
        storage={"boundaries": boundaries},
        calendar=calendar,
        changeovers=changeovers,
    )
    return case, lines_of(case, layout)


def _random_task(chance, name, kind, shifts):
    hours = chance.choice([1, 2, 4.3, 7.25, {"formula": "0.5 + batch_volume / 370"}])
    extra = {key: chance.choice([0, 0, 0.5, 1.2]) for key in ("setup_time", "cleaning_time")}
    extra["transfer_time"] = chance.choice([0, 0, 0, 0.5, {"formula": "batch_volume / 1900"}])
    size = chance.choice(["1 L/kg", "1 L/kg", "1.5 L/kg"])
    return task(name, kind, hours, size_factor=size, operator=shifts and chance.random() < 0.5, **extra)


def _random_rule(chance, tank, seed):
    rule = {"policy": chance.choice(["UIS", "FIS", "NIS", "ZW"])}
    if rule["policy"] == "FIS" and chance.random() < 0.6:
        rule["capacity"] = f"{chance.choice([300, 1000, 1000, 2500])} L"
    elif rule["policy"] == "FIS":
        rule["tanks"] = [{"name": f"{tank}-{n}", "volume": "1200 L"} for n in range(1 + seed % 2)]
    if rule["policy"] != "ZW" and chance.random() < 0.2:
        rule["max_hold"] = f"{chance.choice([0.5, 6, 30])} h"
    return rule


def rows(result, name, activity):
    """The start and end of each such activity of a unit."""
    return [(r.start, r.end) for r in result.schedule.operations if (r.unit, r.activity) == (name, activity)]


def amounts(result, name):
    return [row.amount for row in result.schedule.operations if (row.unit, row.activity) == (name, "process")]


def random_tank_farm(seed):
    """Mixed products that share finite storage, on a time scale from seconds to years."""
    chance = random.Random(seed)
    scale = chance.choice([1, 1, 1, 1e-3, 977.7])
    units = [
        unit(kind, volume=chance.choice([500, 1000, 1000]), rental=chance.choice([0, 3])) for kind in "XYZ"
    ]
    products = []
    for name in "ABCD"[: chance.randint(2, 4)]:
        route = chance.sample("XYZ", chance.randint(2, 3)) if seed % 2 else "XYZ"
        times = [
            (scale * chance.choice([0, 1, 2.5, 4, 7]), scale * chance.choice([0, 0, 0.5])) for _ in route
        ]
        steps = [task(f"t{n}", route[n], time, transfer_time=move) for n, (time, move) in enumerate(times)]
        products.append(product(name, chance.choice([1000, 1500, 2300]), steps))
    storage = {
        "policy": chance.choice(["FIS", "FIS", "NIS"]),
        "capacity": f"{chance.choice([400, 1000, 1500])} L",
    }
    if storage["policy"] == "NIS":
        del storage["capacity"]
    if chance.random() < 0.5:
        tanks = [
            {"name": f"T{n}", "volume": f"{chance.choice([500, 1000])} L"}
            for n in range(chance.randint(1, 3))
        ]
        storage["boundaries"] = [{"after": "t0", "policy": "FIS", "tanks": tanks}]
    if chance.random() < 0.2:
        storage["max_hold"] = f"{5 * scale} h"
    case = batchopt.Case(campaigns="mixed", units=units, products=products, storage=storage)
    return case, lines_of(case)


def random_free_plant(seed):
    """A small plant with unlike units, returns to a unit, rented tanks and rules on batches."""
    chance = random.Random(seed)
    pools = {
        kind: [
            unit(f"{kind}{n}", kind, chance.choice([400, 700, 1000]), chance.randint(1, 9), min_fill=fill)
            for n in range(chance.choice([1, 1, 2]))
            for fill in [chance.choice([0, 0, 0.3])]
        ]
        for kind in "XYZ"
    }
    share, names = chance.random() < 0.5, "ABC"[: chance.choice([1, 1, 2, 3])]
    products, boundaries = [], []
    for name in names:
        route = chance.sample("XYZ", chance.randint(2, 3))
        route += chance.choice([[], route[:1], route[:2]]) if share else []
        steps = [_random_task(chance, f"t{n}", kind, False) for n, kind in enumerate(route)]
        for step in steps:
            step["cleaning_cost"] = f"{chance.choice([0, 0, 6])} USD"
        for step in steps[:-1]:
            rule = _random_rule(chance, f"T{step['name']}", seed)
            for n, tank in enumerate(rule.get("tanks", ())):
                tank["rental"] = f"{1 + 7 * n} USD/h"
            boundaries.append({"product": name, "after": step["name"], **rule})
        keys = {"batches": chance.choice(["free", "free", "equal", "full"])}
        keys |= {"max_batches": chance.randint(3, 6)} if chance.random() < 0.3 else {}
        keys |= {"due": f"{chance.randint(20, 80)} h"} if chance.random() < 0.2 else {}
        products.append(product(name, chance.randint(500, 2000), steps, **keys))
    pairs = permutations(names, 2) if chance.random() < 0.5 else ()
    case = batchopt.Case(
        campaigns=chance.choice(["sequential", "mixed"]),
        share_units=share,
        units=[own for pool in pools.values() for own in pool],
        products=products,
        storage={"boundaries": boundaries},
        changeovers=[
            {"from": a, "to": b, "time": f"{chance.choice([0, 2])} h", "cost": "9 USD"} for a, b in pairs
        ],
    )
    return case, lines_of(case)
