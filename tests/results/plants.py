"""Small plants of fixed tasks, whose schedules can be worked out by hand."""

import batchopt


def vessel(name, litres, rent, kind="vessel"):
    return {"name": name, "type": kind, "volume": f"{litres} L", "rental": f"{rent} USD/h"}


def task(name, hours, kind="vessel", **keys):
    time = f"{hours} h" if isinstance(hours, int) else {"formula": hours}
    return {"name": name, "model": "fixed", "unit_type": kind, "time": time, "size_factor": "1 L/kg", **keys}


def plant(units, tasks, kg, batches="free", **keys):
    product = {"name": "P", "demand": f"{kg} kg", "tasks": tasks, "batches": batches}
    return batchopt.Case(units=units, products=[product], **keys)


def slow_or_dear(**keys):
    """400 kg take 8 h and 8 USD in S alone, and 2 h and 200 USD in L alone."""
    return plant([vessel("S", 100, 1), vessel("L", 400, 100)], [task("mix", 2)], 400, **keys)
