"""Seeded cases of any size, as keys, grown from the case studies."""

import copy
import itertools
import random
import tomllib

from tests.support import STUDIES


def study(name):
    return tomllib.loads((STUDIES / name / "case.toml").read_text("utf-8"))


def _inventory(rng, count):
    """Reactors and columns in turn, with rents that scatter about a power of their size."""
    units = []
    for index in range(count):
        if index % 2:
            volume, boilup = round(rng.uniform(400, 2500)), round(rng.uniform(700, 5000))
            unit = {"name": f"C-{index // 2 + 1}", "type": "column", "boilup": f"{boilup} mol/h"}
            rent = 0.012 * volume**0.4 * boilup**0.8
        else:
            volume = round(rng.uniform(600, 6000))
            unit, rent = {"name": f"R-{index // 2 + 1}", "type": "reactor"}, 0.32 * volume**0.65
        units.append(unit | {"volume": f"{volume} L", "rental": f"{rent * rng.uniform(0.8, 1.25):.1f} USD/h"})
    return units


def _step(rng, tasks, index, species):
    """The two tasks of series-441 with other kinetics, on the feed, product and waste in `species`."""
    (react, distil), (feed, made, waste) = copy.deepcopy(tasks), species
    react |= {"name": f"react-{index}", "temperature": {"min": "320 K", "max": "420 K"}}
    react["reactions"][0] |= {"equation": f"{feed} -> {made}", "k0": f"{6e7 * rng.uniform(1, 3):.3g} 1/h"}
    react["reactions"][1] |= {"equation": f"{made} -> {waste}", "k0": f"{6e12 * rng.uniform(0.3, 1):.3g} 1/h"}
    distil["name"] = f"distil-{index}"
    for cut, through in zip(distil["cuts"], (feed, made), strict=True):
        cut["through"] = through
    return [react, distil]


def chain(steps, units, seed=0):
    """One product made in so many steps, each a reaction and a distillation, on a shared inventory."""
    rng, keys = random.Random(seed), study("series-441")
    (product,), (feed, _, waste) = keys["products"], keys["components"].values()
    names, tasks = ["A", *(f"B{n}" for n in range(1, steps + 1))], []
    components = {"C": waste}
    for place, name in enumerate(names):
        components[name] = feed | {"volatility": 2 + steps - place, "price": f"{int(not place)} USD/mol"}
    for index in range(1, steps + 1):
        tasks += _step(rng, product["tasks"], index, (names[index - 1], names[index], "C"))
        if index > 1:
            del tasks[-2]["charge"]
    product |= {"component": names[-1], "tasks": tasks}
    return keys | {"units": _inventory(rng, units), "components": components}


def portfolio(products, seed=0):
    """Products like that of series-441, made in turn on its units, in a horizon that binds."""
    rng, keys = random.Random(seed), study("series-441")
    (product,) = keys["products"]
    made = [
        product | {"name": f"P{n}", "tasks": _step(rng, product["tasks"], 1, "ABC")} for n in range(products)
    ]
    return keys | {"products": made, "horizon": f"{500 * products} h"}


def fixed_portfolio(products, seed=0):
    """Products of three tasks with stated times, on three sizes of each unit, in a horizon that binds."""
    rng, types = random.Random(seed), ("mixer", "reactor", "dryer")

    def task(kind):
        sizes = {"time": f"{rng.uniform(2, 10):.1f} h", "size_factor": f"{rng.uniform(1, 4):.1f} L/kg"}
        return {"name": kind, "model": "fixed", "unit_type": kind, **sizes}

    units = [
        {
            "name": f"{kind}-{size}",
            "type": kind,
            "volume": f"{size} L",
            "rental": f"{0.3 * size**0.65:.0f} USD/h",
        }
        for kind in types
        for size in (1000, 2000, 4000)
    ]
    made = [
        {"name": f"P{n}", "demand": f"{rng.randint(4, 20)} t", "tasks": list(map(task, types))}
        for n in range(products)
    ]
    return {
        "format": 1,
        "costing": "steady",
        "units": units,
        "products": made,
        "horizon": f"{70 * products} h",
    }


def campaign(factor):
    """series-441 costed on its schedule, with so many times the demand and the horizon."""
    keys = study("series-441")
    keys["products"][0]["demand"] = f"{200 * factor} kmol"
    return keys | {"costing": "scheduled", "horizon": f"{200 * factor} day"}


def profile(steps):
    keys = study("temperature-profile")
    keys["products"][0]["tasks"][0]["temperature"]["steps"] = steps
    return keys


def components(count):
    """A chain of first-order reactions through so many components, on a small plant."""
    keys, names = profile(1), [f"I{n}" for n in range(count)]
    (product,), like = keys["products"], {"molar_volume": "1 L/mol", "price": "1 USD/mol"}
    steps = [{"equation": f"{a} -> {b}", "k": f"{count} 1/h"} for a, b in itertools.pairwise(names)]
    task = {key: product["tasks"][0][key] for key in ("name", "model", "unit_type")}
    task |= {"charge": {"I0": "1 mol"}, "temperature": "300 K", "reactions": steps}
    product |= {"component": names[-1], "tasks": [task | {"time": {"min": "0.5 h", "max": "8 h"}}]}
    return keys | {"components": dict.fromkeys(names, like)}


def plant(seed):
    """Of 4 to 10 stages, with two or three units a stage. One in five has no storage."""
    steps = 2 + seed % 4
    keys = chain(steps, steps * (4 + 2 * (seed // 4 % 2)), seed)
    return keys | ({"storage": {"policy": "NIS"}} if seed % 5 == 3 else {})
