"""Batch sizes and units as decisions: 300 seeded plants against a brute force, and plants with known values.

The brute force, `tests/evaluation/brute_force.py`, shares no code with the package. Its costs are those of
real schedules, so `optimise` may beat them, and no lower bound may pass them.
"""

import json
import statistics
import time
from collections.abc import Iterator

import batchopt
from tests.benchmarks.measure import duration, judged, show
from tests.evaluation.brute_force import solved_plant
from tests.support import shared

PLANTS = 300
# The cost of the best known design, in USD to the cent.
KNOWN = {
    "back-to-the-reactor": 180,
    "eight-structures": 2380,
    "equal-batches": 132,
    "least-fill": 17103.45,
    "long-campaign": 74194.46,
    "part-loads": 420,
    "slow-when-full": 1200,
    "small-batch-first": 200,
    "spare-tank": 252,
    "three-vessels": 35.34,
    "tight-horizon-joined": 10204.76,
    "tight-horizon-stored": 7165.59,
    "two-tasks": 15264.84,
    "unequal-units-joined": 1260,
    "unequal-units-stored": 540,
    "zero-wait": 43184.36,
}
CHANGES = {"back-to-the-reactor": {"share_units": True}}


def run() -> Iterator[tuple[str, str, str]]:
    yield from _seeded_plants()
    for name, known in KNOWN.items():
        case = batchopt.load(shared(f"faults/batching/{name}.toml"))
        result, seconds = _timed(case.with_values(CHANGES.get(name, {})))
        cost = f"{result.cost.total:,.2f} USD, " if result.cost else ""
        met = result.cost and result.cost.total <= known + 0.005 and seconds < 5
        target = judged(f"at most {known:,.2f} USD in 5 s", met)
        yield f"`{name}`", f"{cost}{result.status}, {duration(seconds)}", target
    result, seconds = _timed(
        _two_stages(json.loads(shared("benchmarks/f_batching_two_stage.json").read_text()))
    )
    hours = f"{result.campaign_time:.4f} h, " if result.cost else ""
    target = judged("at most 14.5 h", result.cost and result.campaign_time <= 14.5 + 1e-6)
    yield "Three orders on two stages of unlike units", f"{hours}{result.status}, {duration(seconds)}", target


def _timed(case):
    started = time.process_time()
    return batchopt.optimise(case), time.process_time() - started


def _seeded_plants():
    missed, unsound, excess, times = [], [], {}, []
    for seed in range(PLANTS):
        keys, known = solved_plant(seed)
        result, seconds = _timed(batchopt.Case(**keys))
        times.append(seconds)
        if not known:
            continue
        if result.cost:
            excess[seed] = result.cost.total / known.cost - 1
        else:
            missed.append(seed)
        if (result.lower_bound or 0.0) > known.cost * (1 + 1e-6) or (result.proved and not result.cost):
            unsound.append(seed)
    yield "Plants for which the brute force has a design", f"{len(excess) + len(missed)} of {PLANTS}", "none"
    for what, seeds in (
        ("Falsely infeasible", missed),
        ("More than 0.1 % dearer", [seed for seed, share in excess.items() if share > 0.001]),
        ("A bound or a proof that a known design refutes", unsound),
    ):
        listed = f" (seeds {', '.join(map(str, seeds[:30]))}{', …' * (len(seeds) > 30)})" if seeds else ""
        yield what, f"{len(seeds)}{listed}", judged("0", not seeds)
    shares = excess.values()
    yield "Cost against the brute force", f"{min(shares):+.2%} to {max(shares):+.2%}", "at most +0.1 %"
    yield (
        "Time of `optimise`",
        f"median {duration(statistics.median(times))}, at most {duration(max(times))}",
        "none",
    )


def _two_stages(problem):
    units = [
        {
            "name": name,
            "type": f"stage{unit['stage']}",
            "volume": f"{unit['max_kg']} L",
            "min_fill": unit["min_kg"] / unit["max_kg"],
            "rental": "1 USD/h",
            "attributes": {key: unit[key] for key in ("fixed_h", "h_per_kg")},
        }
        for name, unit in problem["units"].items()
    ]
    task = {
        "model": "fixed",
        "size_factor": "1 L/kg",
        "time": {"formula": "fixed_h + h_per_kg * batch_volume"},
    }
    tasks = [task | {"name": stage, "unit_type": stage} for stage in ("stage1", "stage2")]
    products = [
        {"name": name, "demand": f"{kg} kg", "tasks": tasks} for name, kg in problem["orders_kg"].items()
    ]
    return batchopt.Case(units=units, products=products, campaigns="mixed", objective="makespan")


if __name__ == "__main__":
    show(run())
