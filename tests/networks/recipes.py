"""Seeded recipes with branches, on small plants."""

import random

from batchopt import Case
from batchopt.evaluation.problem import DesignProblem
from batchopt.plant.line import Line

LIQUID = {"molar_mass": "100 g/mol", "density": "1 kg/L"}
COMPONENTS = {
    "A": LIQUID | {"price": "3 USD/kg", "disposal": "0.2 USD/kg"},
    "P": LIQUID,
    "S": LIQUID | {"price": "0.4 USD/kg", "disposal": "0.3 USD/kg"},
}


def unit(name, kind, volume=1000, rental=10, **keys):
    return {"name": name, "type": kind, "volume": f"{volume} L", "rental": f"{rental} USD/h", **keys}


def fixed(name, kind, hours, size=1, **keys):
    task = {"name": name, "model": "fixed", "unit_type": kind}
    return task | {"time": f"{hours} h", "size_factor": f"{size} L/kg"} | keys


def lines_of(case, layout=None):
    problem = DesignProblem.of(case)
    pairs = zip(problem.recipes, layout or problem.extremes()[-1], strict=True)
    return [Line(case, r.product, r.simulate(problem.box.start).summary, stages) for r, stages in pairs]


def random_tasks(chance, count, recycles=False):
    """Tasks that each charge something, and send their outlet and any rest to a later task or away."""
    tasks = []
    final = chance.choice([count - 1, count - 1, count - 2])
    for i in range(count):
        task = {"name": f"t{i}", "unit_type": f"k{i}", "time": f"{chance.randint(1, 6)} h"}
        task["charge"] = {name: f"{chance.randint(1, 4)} kg" for name in ("A", "P", "S")}
        task |= {key: f"{chance.choice([0, 0, 0.5, 1])} h" for key in ("setup_time", "transfer_time")}
        task["cleaning_time"] = f"{chance.choice([0, 0.5])} h"
        task["model"] = "split" if i == final < count - 1 else chance.choice(["mix", "split", "reactor"])
        if task["model"] == "split":
            task["keep"] = {name: chance.choice([0.3, 0.6, 0.9]) for name in COMPONENTS}
            task["sized_by"] = chance.choice(["contents", "outlet"])
            task["rest_to"] = chance.choice(["waste", {"sell": "0.1 USD/kg"}])
        elif task["model"] == "reactor":
            task |= {"temperature": "330 K", "reactions": [{"equation": "A -> P", "k": "0.2 1/h"}]}
            task["periods"] = [{"name": name, "time": task["time"]} for name in "xy"]
            del task["time"]
        tasks.append(task)

    def destination(target):
        to, taker = {"task": f"t{target}"}, tasks[target]
        if taker["model"] == "reactor" and chance.random() < 0.6:
            doses = taker.setdefault("doses", [])
            doses.append({"name": f"d{len(doses)}", "during": chance.choice(["x", "y", ["x", "y"]])})
            to["dose"] = doses[-1]["name"]
        return to

    for i, task in enumerate(tasks):
        if i != final:
            task["to"] = destination(chance.randint(i + 1, final)) if i < final else "waste"
        if i == final < count - 1:
            task["rest_to"] = destination(count - 1)
        elif task["model"] == "split" and i < count - 1 and chance.random() < 0.4:
            task["rest_to"] = destination(chance.randint(i + 1, count - 1)) | {
                "share": chance.choice([0.5, 1])
            }
        elif task["model"] == "split" and recycles:
            task["rest_to"] = destination(chance.randint(0, i)) | {"share": 0.6}
        if recycles and chance.random() < 0.25:
            task["heel"] = 0.1
    return tasks


def random_network(seed, policies=("UIS", "NIS"), tasks=4, spare=2, recycles=False, demand=1500, **keys):
    """One product. Where streams that parted meet again, there is storage."""
    chance = random.Random(seed)
    recipe = random_tasks(chance, tasks, recycles)
    kinds = [[f"k{i}"] for i in range(tasks)]
    kinds += [[f"k{i}", f"k{i + 1}"] for i in (chance.randrange(tasks - 1) for _ in range(spare))]
    stated = {
        "units": [
            unit(f"U{n}", kind, chance.choice([800, 1200, 2000]), chance.randint(5, 30))
            for n, kind in enumerate(kinds)
        ],
        "components": COMPONENTS,
        "products": [{"name": "P", "component": "P", "demand": f"{demand} kg", "tasks": recipe}],
    }
    graph, boundaries = Case(**stated).products[0].graph, []
    for name in graph.onward:
        policy = "UIS" if name in graph.rejoining else chance.choice(policies)
        boundaries.append({"after": name, "policy": policy})
        boundaries[-1] |= {"capacity": "2500 L"} if policy == "FIS" else {}
    storage = {"rental": "2 USD/h", "rental_per_volume": "0.002 USD/h/L", "boundaries": boundaries}
    return Case(**stated, storage=storage, **keys)
