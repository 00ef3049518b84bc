"""The exact structure solver on large inventories, and the enumeration of two products."""

import statistics
import time
import tracemalloc
from collections.abc import Iterator

import batchopt
from batchopt.structure.solve import solve_structure
from tests.structure.plants import barrera_plant, lucretex_plant, summaries
from tests.support import STUDIES

REAL = {"extras": ["cleaning", "unit_times"], "storage": {"rental_per_volume": "0.005 USD/h/L"}}


def _solver(case):
    """CPU seconds for the best design and five runners-up."""
    recipes, started = summaries(case), time.process_time()
    assert solve_structure(case, recipes, keep=6, horizon=case.horizon).proved
    return time.process_time() - started


def _optimise(case, runners_up=5):
    result = batchopt.optimise(case, runners_up=runners_up)
    assert result.status == "optimal" and result.lower_bound == result.cost.total
    return result.seconds


MEASURES = {
    "the solver, with runners-up": _solver,
    "`optimise`, no runners-up": lambda case: _optimise(case, 0),
    "`optimise`": _optimise,
}


def _timed(label, cases, target, measures=MEASURES):
    for name in measures:
        yield f"{label}: {name}", f"{1000 * statistics.median(map(MEASURES[name], cases)):,.0f} ms", target


def run() -> Iterator[tuple[str, str, str]]:
    _optimise(barrera_plant(0, 2, 3, 8))  # loads the solvers
    for size, plants, target in (((3, 3, 8), 9, "20 ms"), ((3, 4, 12), 3, "500 ms"), ((3, 5, 14), 1, "10 s")):
        cases = [barrera_plant(seed, *size) for seed in range(plants)]
        yield from _timed("{} types × {} stages × {} units".format(*size), cases, target)
    tracemalloc.start()
    _solver(cases[0])
    yield "3 × 5 × 14: peak memory of the proof", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB", "2 GB"
    tracemalloc.stop()
    for size in ((3, 3, 8), (3, 4, 12)):
        label = "{} × {} × {} with cleaning, storage rent and boil-up".format(*size)
        yield from _timed(label, [barrera_plant(0, *size, **REAL)], "none", ["`optimise`"])
    yield from _timed(
        "Lucretex's 4.7 million structures", [lucretex_plant(horizon="3600 h")] * 3, "none", ["`optimise`"]
    )

    for label, case in (
        ("4 types", barrera_plant(0, 4, 3, 25)),
        ("one type", barrera_plant(0, 1, 5, 100)),
        ("4 types, storage to place", barrera_plant(0, 4, 3, 25, storage={"policy": "choose"})),
    ):
        started = time.perf_counter()
        result = batchopt.optimise(case, time_limit=10)
        gap, seconds = 1 - result.lower_bound / result.cost.total, time.perf_counter() - started
        yield f"100 units of {label}, 10 s allowed", f"gap {gap:.1%} in {seconds:.1f} s", "a gap, in time"

    case = batchopt.load(STUDIES / "two-products" / "case.toml")
    auto, listed = (batchopt.optimise(case, method=method).cost.total for method in ("auto", "enumerate"))
    yield "two-products: `auto` against `enumerate`", f"{auto:,.0f} and {listed:,.0f} USD", "equal"


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
