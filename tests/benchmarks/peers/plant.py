"""A chain of steps under UIS and steady costing: in each, A -> B -> C and a sharp column that keeps B.

The data come from the keys of a case that states them in h, L, mol, K and USD.
"""

from dataclasses import dataclass


def number(text):
    """The figure of a quantity, with days as hours and kmol as mol."""
    figure, _, unit = str(text).partition(" ")
    return float(figure) * {"day": 24, "kmol": 1000}.get(unit.removesuffix("s"), 1)


@dataclass(frozen=True)
class Unit:
    name: str
    volume: float
    boilup: float
    rent: float  # on its stage, with the storage on either side


@dataclass(frozen=True)
class Stage:
    name: str
    setup: float
    cleaning: float
    units: list[Unit]


class Step:
    def __init__(self, react, distil, components):
        self.name = react["name"]
        self.k0, self.activation = (
            [number(reaction[key]) for reaction in react["reactions"]]
            for key in ("k0", "activation_temperature")
        )
        self.time, self.temperature = (
            (number(react[key]["min"]), number(react[key]["max"])) for key in ("time", "temperature")
        )
        feed, _, waste = (components[name] for name in _species(react))
        self.litres = number(feed["molar_volume"])
        self.price = number(feed.get("price", 0))
        self.disposal = number(feed["disposal"]), number(waste["disposal"])
        self.heating, self.cold = number(react["heating_cost"]), number(react["feed_temperature"])
        self.boiled, self.boilup_cost = distil["reflux"] + 1, number(distil["boilup_cost"])

    def constants(self, temperature, exp):
        return [k0 * exp(-e / temperature) for k0, e in zip(self.k0, self.activation, strict=True)]

    def cost(self, temperature, a, b):
        """For a mole of feed, of which `a` is left and `b` is product."""
        waste = self.disposal[0] * a + self.disposal[1] * (1 - a - b)
        heating = self.heating * self.litres * (temperature - self.cold)
        return self.price + waste + heating + self.boilup_cost * self.boiled * (a + b)

    def column_time(self, unit, a, b):
        return unit.volume / self.litres * self.boiled * (a + b) / unit.boilup


def _species(react):
    first, second = (reaction["equation"].split(" -> ") for reaction in react["reactions"])
    return (*first, second[1])


class Plant:
    """`stages` alternate: the reactors of a step, then its columns."""

    def __init__(self, keys):
        (product,) = keys["products"]
        tasks, storage = product["tasks"], number(keys["storage"]["rental_per_volume"])
        self.product, self.demand = product["name"], number(product["demand"])
        self.horizon = number(keys["horizon"])
        self.steps = [Step(*pair, keys["components"]) for pair in zip(tasks[::2], tasks[1::2], strict=True)]
        self.stages = []
        for index, task in enumerate(tasks):
            sides, units = (index > 0) + (index < len(tasks) - 1), []
            for unit in keys["units"]:
                if unit["type"] == task["unit_type"]:
                    volume = number(unit["volume"])
                    rent = number(unit["rental"]) + sides * storage * volume
                    units.append(Unit(unit["name"], volume, number(unit.get("boilup", 0)), rent))
            self.stages.append(
                Stage(task["name"], number(task["setup_time"]), number(task["cleaning_cost"]), units)
            )

    def design(self, structure, conditions):
        """In the shape of a design file, from each stage's units and each step's time and temperature."""
        stages = [
            {"tasks": [stage.name], "units": [unit.name for unit in units]}
            for stage, units in zip(self.stages, structure, strict=True)
        ]
        settings = {}
        for step, pair in zip(self.steps, conditions, strict=True):
            for key, value in zip(("time", "temperature"), pair, strict=True):
                low, high = getattr(step, key)
                settings[f"{step.name}.{key}"] = min(max(float(value), low), high)
        return {"products": {self.product: {"stages": stages, "settings": settings}}}
