"""Seeded plants, and a brute force that shares no code with the search."""

import itertools
import math
import random

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Stage
from batchopt.plant.line import Line, violation
from batchopt.process.recipe import Recipe

OPTIONS = (
    *("cleaning", "storage_rent", "unit_times", "wavy", "twins", "merge", "groups", "choose", "nis", "mixed"),
    *("in_phase", "combination", "fills", "ratings", "requires", "pins", "max_units", "transfers"),
    "filters",
)


def unit(name, type="vessel", volume=1000, rental=10, **keys):
    return {"name": name, "type": type, "volume": f"{volume} L", "rental": f"{rental} USD/h", **keys}


def task(name, type="vessel", time=4, size=1, **keys):
    time = time if isinstance(time, dict) else f"{time} h"
    return {
        "name": name,
        "model": "fixed",
        "unit_type": type,
        "time": time,
        "size_factor": f"{size} L/kg",
    } | keys


def plant(units, *recipes, **keys):
    products = [{"name": f"P{i}", "demand": "50000 kg", "tasks": tasks} for i, tasks in enumerate(recipes)]
    return Case(costing="steady", units=units, products=products, **keys)


def summaries(case):
    return [Recipe(case, product).summarise(np.empty(0)) for product in case.products]


def random_plant(seed, options=(), units=5, tasks=3, products=1, types=2):
    rng = random.Random(seed)
    names = "abcdefgh"[:types]
    stock = [_random_unit(rng, f"U{i}", names[i % types], options) for i in range(units)]
    if "twins" in options and units > types:
        stock[types] = stock[0] | {"name": f"U{types}"}
    if "combination" in options:
        stock[-1]["type"] = list(names)
    recipes = []
    for _ in range(products):
        kinds = rng.sample([names[i % types] for i in range(tasks)], tasks)
        recipe = [_random_task(rng, f"t{i}", kind, options) for i, kind in enumerate(kinds)]
        if "pins" in options:
            pinned, banned = rng.choice(recipe), rng.choice(recipe)
            pinned["pin"] = [rng.choice([u["name"] for u in stock if pinned["unit_type"] in u["type"]])]
            banned["ban"] = [rng.choice([u["name"] for u in stock if u["name"] not in pinned["pin"]])]
        recipes.append(_with_filters(rng, recipe) if "filters" in options else recipe)
    joined = {"nis", "filters"} & set(options)
    storage = {"policy": "choose" if "choose" in options else "NIS" if joined else "UIS"}
    if "storage_rent" in options:
        storage |= {
            "rental_per_volume": f"{rng.uniform(0, 0.01)} USD/h/L",
            "rental": f"{rng.uniform(0, 9)} USD/h",
        }
    if "mixed" in options:
        policies = ["UIS", "NIS", "ZW", "choose"]
        storage["boundaries"] = [{"after": f"t{i}", "policy": rng.choice(policies)} for i in range(tasks - 1)]
    merging = "merge" in options or ("groups" in options and [["t0", "t1"]])
    keys = {"storage": storage, "merge_tasks": merging, "in_phase": "in_phase" in options}
    if "filters" not in options:
        return plant(stock, *recipes, **keys)
    products = [
        {"name": f"P{i}", "component": "X", "demand": "50000 kg", "tasks": tasks}
        for i, tasks in enumerate(recipes)
    ]
    components = {name: {"molar_mass": "100 g/mol", "density": "1 kg/L"} for name in "XS"}
    return Case(costing="steady", units=stock, products=products, components=components, **keys)


def _with_filters(rng, recipe):
    """The same tasks as a slurry and its filtrations, whose times depend on the unit."""
    steps = []
    for made in recipe:
        step = {key: value for key, value in made.items() if key not in ("size_factor", "temperature")}
        if not steps:
            step |= {"model": "mix", "charge": {"X": "1 kg", "S": f"{rng.uniform(2, 5):.2f} L"}}
        else:
            step |= {"model": "split", "sized_by": "outlet", "waste": {"S": round(rng.uniform(0.1, 0.6), 2)}}
            step["time"] = {"formula": f"0.5 + {rng.uniform(1, 6):.2f} * inlet_volume / boilup"}
        steps.append(step)
    return steps


def _random_unit(rng, name, type, options):
    volume = rng.choice([500, 1000, 2000, 4000]) if "twins" in options else round(rng.uniform(400, 4000))
    made = unit(name, type, volume, round(5 + rng.uniform(0.3, 0.6) * volume**0.6, 2))
    made["boilup"] = f"{round(volume * rng.uniform(0.5, 2))} mol/h"
    made["material"] = "steel" if name == "U0" else rng.choice(["steel", "Glass", "glass"])
    if "fills" in options:
        made |= {"min_fill": rng.choice([0, 0.3, 0.6]), "max_fill": rng.choice([0.7, 0.9, 1])}
    if "ratings" in options and rng.random() < 0.6:
        made["max_temperature"] = f"{rng.choice([350, 400, 450])} K"
    return made


def _random_task(rng, name, type, options):
    hours = round(rng.uniform(2, 12), 2)
    made = task(name, type, hours, round(rng.uniform(1, 5), 2))
    if "unit_times" in options:
        made["time"] = {"formula": f"{hours} + {rng.uniform(1, 9):.2f} * batch_volume / boilup"}
    if "wavy" in options:
        made["time"] = {
            "formula": f"{hours} * (0.3 + abs(batch_volume / boilup - 0.6) + (batch_volume / 2000)^2)"
        }
    if "cleaning" in options:
        cost = rng.uniform(0, 400)
        made["cleaning_cost"] = rng.choice([f"{cost} USD", {"formula": f"{cost} * sqrt(volume / 1000)"}])
    if "transfers" in options:
        made |= {
            "transfer_time": {"formula": "batch_volume / 2000"},
            "setup_time": "1 h",
            "cleaning_time": "1 h",
        }
    if "ratings" in options:
        made["temperature"] = f"{rng.choice([320, 340, 380, 420])} K"
    if "requires" in options and rng.random() < 0.4:
        made["requires"] = rng.choice([{"material": "GLASS"}, {"volume": {"min": "900 L"}}])
    if "max_units" in options and rng.random() < 0.7:
        made["max_units"] = rng.choice([1, 2])
    return made


def every_structure(case, product):
    """Each unit to each stage or to none, with twins told apart afterwards by their properties."""
    tasks, seen = product.tasks, set()
    marks = {
        u.name: (str(sorted(u.properties.items())), *((u.name in t.pin, u.name in t.ban) for t in tasks))
        for u in case.units
    }
    for cuts in itertools.product([True, False], repeat=len(tasks) - 1):
        ends = [0, *(i + 1 for i, cut in enumerate(cuts) if cut), len(tasks)]
        stages = [tasks[a:b] for a, b in itertools.pairwise(ends)]
        names = [tuple(t.name for t in stage) for stage in stages]
        if case.merge_tasks is not True and {n for n in names if len(n) > 1} != set(case.merge_tasks or ()):
            continue
        places = [
            [None, *(i for i, s in enumerate(stages) if all(_suits(u, t) for t in s))] for u in case.units
        ]
        policies = [case.storage.after(product.name, n[-1]).choices for n in names[:-1]] + [[None]]
        for placing in itertools.product(*places):
            held = [
                [u.name for u, p in zip(case.units, placing, strict=True) if p == i]
                for i in range(len(names))
            ]
            if all(_staffs(h, t) for h, stage in zip(held, stages, strict=True) for t in stage):
                ways = [list(_divisions(h)) if case.in_phase else [tuple((n,) for n in h)] for h in held]
                for groups, storage in itertools.product(
                    itertools.product(*ways), itertools.product(*policies)
                ):
                    shape = [sorted(sorted(marks[n] for n in group) for group in stage) for stage in groups]
                    if (key := str((names, shape, storage))) not in seen:
                        seen.add(key)
                        yield tuple(map(Stage, names, groups, storage))


def _suits(vessel, step):
    material = step.requires.get("material", [vessel.material])[0]
    least = step.requires.get("volume", {"min": 0})["min"]
    allowed = step.unit_type in vessel.type and vessel.name not in step.ban
    return allowed and str(material).lower() == str(vessel.material).lower() and vessel.volume >= least


def _staffs(names, step):
    return 0 < len(names) <= (step.max_units or math.inf) and set(step.pin) <= set(names)


def _divisions(names):
    if not names:
        yield ()
        return
    for groups in _divisions(names[1:]):
        yield ((names[0],), *groups)
        for i, group in enumerate(groups):
            yield (*groups[:i], (names[0], *group), *groups[i + 1 :])


def brute_force(case):
    """For each product, the cost and campaign time of every structure that can run."""
    tables = []
    for product, recipe in zip(case.products, summaries(case), strict=True):
        lines = (Line(case, product, recipe, structure) for structure in every_structure(case, product))
        tables.append(
            [
                (line.cost.total, line.campaign_time)
                for line in lines
                if line.sound and not violation(line.unit_limits)
            ]
        )
    return tables


def cheapest(tables, horizon, keep, time_price=0.0):
    cost, time = np.zeros(1), np.zeros(1)
    for table in tables:
        cost = np.add.outer(cost, [row[0] for row in table]).ravel()
        time = np.add.outer(time, [row[1] for row in table]).ravel()
    return np.sort((cost + time_price * time)[time <= (horizon or math.inf)])[:keep].tolist()


def barrera_plant(seed, types, stages, units, *, extras=(), **keys):
    """The random plants of section 5.7.3: rate = stage factor × size, and rent grows as size^0.6."""
    rng = random.Random(seed)
    stock, recipe = [], []
    for name in "abcdefgh"[:types]:
        for k in range(units):
            volume = rng.uniform(400, 4000)
            rent = 5 + rng.uniform(0.3, 0.6) * volume**0.6
            stock.append(
                unit(f"{name}{k}", name, volume, rent, boilup=f"{volume * rng.uniform(0.5, 2)} mol/h")
            )
    for i in range(stages):
        recipe += [_random_task(rng, f"{name}-{i}", name, extras) for name in "abcdefgh"[:types]]
    return plant(stock, recipe, **keys)


def lucretex_plant(**keys):
    """The inventory of Table 7-2, with times and sizes near those of the base recipe."""
    litres = 3.78541
    reactors = [(500, 50), (500, 50), (750, 70), (750, 70), (1000, 88)]
    columns = [(750, 15, 90), (750, 20, 98), (1000, 20, 110), (1250, 15, 125)]
    stock = [unit(f"R{i}", "reactor", gal * litres, rent) for i, (gal, rent) in enumerate(reactors, 1)]
    stock += [
        unit(f"C{i}", "column", gal * litres, rent, boilup=f"{boilup} kmol/h")
        for i, (gal, boilup, rent) in enumerate(columns, 1)
    ]
    stock.append(unit("X", ["reactor", "column"], 2000 * litres, 175, boilup="10 kmol/h"))

    def distil(name, size, moles):
        time = {"formula": f"0.5 + {moles} * batch_volume / boilup"}
        return task(name, "column", time, size, utility_cost={"formula": "0.15 * batch_volume"}, **shared)

    shared = {"transfer_time": "0.5 h", "setup_time": "0.5 h", "cleaning_cost": "40 USD"}
    recipe = [
        task("r1", "reactor", 12, 2.46, **shared),
        task("r2", "reactor", 3.24, 2.66, **shared),
        distil("d1", 2.66, 70),
        distil("d2", 1.2, 45),
        task("r3", "reactor", 3.25, 1.6, **shared),
        distil("d3", 1.6, 330),
    ]
    storage = {"policy": "choose", "rental_per_volume": "0.003 USD/h/L"}
    return plant(stock, recipe, **{"merge_tasks": True, "storage": storage} | keys)
