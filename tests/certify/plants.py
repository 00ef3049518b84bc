"""Small plants with a reactor and a sharp column, and variations of their chemistry."""

import numpy as np

from batchopt import Case

REACT = "products.B.tasks.react."


def reaction(equation, rate, activation, unit="1/h", **keys):
    law = {"k": f"{rate} {unit}", "activation_temperature": f"{activation} K"}
    return {"equation": equation, **law, "reference_temperature": "350 K", **keys}


def plant(seed=0, values=None, reactors=2, columns=2):
    rng = np.random.default_rng(seed)

    def unit(kind, number):
        volume = round(rng.uniform(500, 4000))
        own = {"boilup": f"{round(rng.uniform(800, 4000))} mol/h"} if kind == "column" else {}
        rental = f"{round(rng.uniform(0.4, 0.8) * volume**0.6)} USD/h"
        return {"name": f"{kind}-{number}", "type": kind, "volume": f"{volume} L", "rental": rental, **own}

    react = {"name": "react", "model": "reactor", "unit_type": "reactor", "charge": {"A": "1 mol"}}
    react |= {"time": {"min": "5 h", "max": "80 h"}, "temperature": {"min": "340 K", "max": "375 K"}}
    react |= {"feed_temperature": "300 K", "heating_cost": "0.01 USD/L/K", "setup_time": "3 h"}
    react |= {"reactions": [reaction("A -> B", 0.05, 7000), reaction("B -> C", 0.004, 11000)]}
    distil = {"name": "distil", "model": "column", "method": "sharp", "unit_type": "column", "reflux": 4}
    distil |= {"boilup_cost": "0.1 USD/mol", "setup_time": "5 h", "residue": "waste"}
    distil["cuts"] = [{"name": n, "through": n, "to": to} for n, to in (("A", "waste"), ("B", "next"))]
    liquid = {"molar_volume": "0.25 L/mol"}
    tasks = [react | {"cleaning_cost": "200 USD"}, distil | {"cleaning_cost": "100 USD"}]
    case = Case(
        costing="steady",
        units=[*(unit("reactor", i) for i in range(reactors)), *(unit("column", i) for i in range(columns))],
        components={
            "A": liquid | {"volatility": 5, "price": "1 USD/mol", "disposal": "0.1 USD/mol"},
            "B": liquid | {"volatility": 2},
            "C": liquid | {"volatility": 1, "disposal": "0.4 USD/mol"},
        },
        products=[{"name": "B", "component": "B", "demand": "100000 mol", "tasks": tasks}],
    )
    return case.with_values(values) if values else case


SECOND_ORDER = {
    REACT + "reactions": [
        reaction("A -> B", 0.03, 7000, "L/mol/h", orders={"A": 2}),
        reaction("B -> C", 0.004, 11000),
    ]
}
VARIATIONS = {
    "plain": {},
    "horizon": {"horizon": "330 h"},
    "no storage": {"storage.policy": "NIS", REACT + "transfer_time": {"formula": "batch_volume / 2000"}},
    "rated": {"units.reactor-0.max_temperature": "350 K", "units.column-0.min_fill": 0.9},
    "specified": {REACT + "specifications": [{"quantity": "conversion", "component": "A", "min": 0.97}]},
    "credit": {"components.A.disposal": "-0.9 USD/mol", "storage.rental_per_volume": "0.005 USD/h/L"},
    "odd formula": {REACT + "cleaning_time": {"formula": "ln(1 + batch_volume / 100)"}},
}
