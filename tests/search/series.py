"""Seeded variations of the series-441 study, and their cost in closed form."""

import itertools
import random

import numpy as np

from tests.support import study


def variation(seed, reactors=3, columns=4, costing="steady"):
    """Other vessels, rents, prices and kinetics. It has no horizon."""
    rng = random.Random(seed)
    units = []
    for i in range(reactors):
        volume = round(rng.uniform(600, 6000))
        rent = 0.32 * volume**0.65 * rng.uniform(0.6, 1.5)
        units.append(
            {"name": f"R-{i}", "type": "reactor", "volume": f"{volume} L", "rental": f"{rent} USD/h"}
        )
    for i in range(columns):
        volume, boilup = round(rng.uniform(400, 2500)), round(rng.uniform(700, 5000))
        rent = 0.012 * volume**0.4 * boilup**0.8 * rng.uniform(0.7, 1.4)
        unit = {"name": f"C-{i}", "type": "column", "volume": f"{volume} L", "rental": f"{rent} USD/h"}
        units.append(unit | {"boilup": f"{boilup} mol/h"})
    react = "products.B.tasks.react"
    values = {
        "units": units,
        "horizon": None,
        "costing": costing,
        "storage.rental_per_volume": f"{rng.uniform(0, 0.012)} USD/h/L",
        "components.A.price": f"{rng.uniform(0.3, 3)} USD/mol",
        "components.C.disposal": f"{rng.uniform(0, 1.5)} USD/mol",
        f"{react}.reactions.1.k0": f"{6e7 * 3 ** rng.uniform(-1, 1)} 1/h",
        f"{react}.reactions.2.k0": f"{6e12 * 3 ** rng.uniform(-1, 1)} 1/h",
        f"{react}.cleaning_cost": f"{rng.uniform(50, 1000)} USD",
        f"{react}.setup_time": f"{rng.uniform(1, 10)} h",
    }
    return study("series-441", values)


def closed_form(case, reactors, columns, time, temperature):
    """Cost and campaign time under UIS, from Barrera's appendix A.2. The settings may be arrays."""
    (product,) = case.products
    react, distil = product.tasks
    k1, k2 = (
        float(keys["k0"].split()[0]) * np.exp(-float(keys["activation_temperature"].split()[0]) / temperature)
        for keys in case.to_dict()["products"][0]["tasks"][0]["reactions"]
    )
    a = np.exp(-k1 * time)
    b = k1 / (k2 - k1) * (a - np.exp(-k2 * time))
    stages = [
        [(unit.volume, time + react.setup_time) for unit in reactors],
        [(unit.volume, unit.volume * 4 * (a + b) * 6 / unit.numbers["boilup"] + 6) for unit in columns],
    ]
    capacities = [sum(volume / cycle for volume, cycle in stage) for stage in stages]
    flow = np.minimum(*capacities)
    feed = product.demand / b
    hours = feed / 4 / flow
    cleaning = sum(
        task.cleaning_cost * flow / capacity * sum(1 / cycle for _, cycle in stage)
        for task, stage, capacity in zip((react, distil), stages, capacities, strict=True)
    )
    rent = sum(unit.rental + case.storage.rental_per_volume * unit.volume for unit in reactors + columns)
    first, _, last = case.components.values()
    per_mole = first.price + first.disposal * a + last.disposal * (1 - a - b)
    per_mole = per_mole + 0.012 * (temperature - 300) / 4 + 0.1125 * 6 * (a + b)
    return feed * per_mole + hours * (rent + cleaning), hours


def best_on_a_grid(case):
    """The least cost over every structure and a grid of settings."""
    time, temperature = np.meshgrid(np.geomspace(0.5, 400, 100), np.linspace(320, 420, 60))
    best = np.inf
    for pair in itertools.product(*(_subsets(case, kind) for kind in ("reactor", "column"))):
        with np.errstate(all="ignore"):
            cost, hours = closed_form(case, *pair, time, temperature)
        best = min(best, np.nanmin(np.where((hours <= (case.horizon or np.inf)) & (hours > 0), cost, np.inf)))
    return best


def _subsets(case, kind):
    units = [unit for unit in case.units if kind in unit.type]
    return [subset for n in range(len(units)) for subset in itertools.combinations(units, n + 1)]
