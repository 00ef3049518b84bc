"""Published flexible job shops and due-date problems, as cases."""

import batchopt


def _vessel(name, times):
    """A unit that states its time for each task that it can run. Without one, it cannot run that task."""
    stated = {key: f"{hours} h" for key, hours in times.items()}
    return {"name": name, "type": "machine", "volume": "1000 L", "rental": "0 USD/h", **stated}


def _task(name, key):
    times = {"time": {"formula": key}, "size_factor": "1 L/kg"}
    return {"name": name, "model": "fixed", "unit_type": "machine", **times}


def flexible_job_shop(data):
    steps = {f"t_{j}_{k}": step for j, job in enumerate(data["jobs"]) for k, step in enumerate(job)}
    return batchopt.Case(
        campaigns="mixed",
        objective="makespan",
        share_units=True,
        storage={"policy": "UIS"},
        units=[
            _vessel(f"M{machine}", {key: step[machine] for key, step in steps.items() if machine in step})
            for machine in data["machines"]
        ],
        products=[
            {
                "name": f"J{j}",
                "demand": "1 t",
                "tasks": [_task(f"s{k}", f"t_{j}_{k}") for k in range(len(job))],
            }
            for j, job in enumerate(data["jobs"])
        ],
    )


def due_dates(data, late_cost):
    """Each order is one batch of a product of its own. Without a `late_cost`, none may be late."""
    orders, names = data["orders"], [order["name"] for order in data["orders"]]
    prices = {"early_cost": "1 USD/h"} | ({"late_cost": f"{late_cost} USD/h"} if late_cost else {})
    return batchopt.Case(
        campaigns="mixed",
        units=[
            _vessel(unit, {f"t_{o['name']}": o["time"][unit] for o in orders if unit in o["time"]})
            for unit in data["unit_ready"]
        ],
        calendar={
            "outages": [
                {"unit": unit, "start": "0 h", "end": f"{ready} h"}
                for unit, ready in data["unit_ready"].items()
                if ready
            ]
        },
        products=[{"name": name, "max_batches": 1, "tasks": [_task("make", f"t_{name}")]} for name in names],
        orders=[
            {"name": o["name"], "product": o["name"], "amount": "1 t", "due": f"{o['due']} h", **prices}
            for o in orders
        ],
        changeovers=[
            {
                "from": before,
                "to": after,
                **({"forbidden": True} if hours is None else {"time": f"{hours} h"}),
            }
            for before, row in zip(names, data["changeover"], strict=True)
            for after, hours in zip(names, row, strict=True)
            if before != after
        ],
    )
