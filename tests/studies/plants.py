"""Small cases whose optima can be worked out by hand."""

import math

import batchopt


def two_vessels(small="S", large="L", **keys):
    """1,000 kg in 2 h batches at 1 L/kg, with 100 USD a cleaning. At rental factor f:

    S alone    10 batches   20 h    1000 + 200 f
    L alone    2.5          5 h     250 + 400 f
    both       4            4 h     400 + 360 f
    """
    units = [
        {"name": small, "type": "small", "volume": "100 L", "rental": "10 USD/h"},
        {"name": large, "type": "large", "volume": "400 L", "rental": "80 USD/h"},
    ]
    task = {"name": "make", "model": "fixed", "unit_type": "vessel", "time": "2 h", "size_factor": "1 L/kg"}
    stated = {
        "costing": "steady",
        "units": [unit | {"type": ["vessel", unit["type"]]} for unit in units],
        "products": [{"name": "P", "demand": "1000 kg", "tasks": [task | {"cleaning_cost": "100 USD"}]}],
    }
    return batchopt.Case(**stated | keys)


REACT = "products.B.tasks.react"


def first_order(conversion=None, **keys):
    """A -> B at 0.5/h in 1,000 L of 1 mol/L, with 2 h of set-up, feed at 1 USD/mol and rent at 100 USD/h."""
    task = {
        "name": "react",
        "model": "reactor",
        "unit_type": "reactor",
        "charge": {"A": "1 mol"},
        "time": {"min": "0.5 h", "max": "20 h"},
        "temperature": "300 K",
        "setup_time": "2 h",
        "reactions": [{"equation": "A -> B", "k": "0.5 1/h"}],
    }
    if conversion:
        task["specifications"] = [{"quantity": "conversion", "component": "A", "min": conversion}]
    stated = {
        "costing": "steady",
        "units": [{"name": "R", "type": "reactor", "volume": "1000 L", "rental": "100 USD/h"}],
        "components": {
            "A": {"molar_volume": "1 L/mol", "price": "1 USD/mol"},
            "B": {"molar_volume": "1 L/mol"},
        },
        "products": [{"name": "B", "component": "B", "demand": "10000 mol", "tasks": [task]}],
    }
    return batchopt.Case(**stated | keys)


def first_order_cost(hours, k=0.5, rent=100):
    return (10000 + 10 * rent * (hours + 2)) / (1 - math.exp(-k * hours))
