"""Finite columns optimised on the problems that take too long for the test run."""

import time
from collections.abc import Iterator

import batchopt
from tests.process.column.problems import most_distillate, shortcut
from tests.process.column.stills import benchmark
from tests.support import study

# USD/mol for Barrera's Example 3, recomputed by collocation and IPOPT.
EXAMPLE_3 = {
    "tray by tray": ({}, 3.20060),
    "short-cut": (shortcut("A"), 3.19666),
    "short-cut with a change of key": (shortcut("B"), 3.02384),
    "tray by tray, nine stages": ({"products.B.tasks.distil.stages": 9}, 3.18190),
    "tray by tray, no storage": ({"storage.policy": "NIS"}, 3.60708),
}


def run() -> Iterator[tuple[str, str, str]]:
    for name, (values, cost) in EXAMPLE_3.items():
        result = batchopt.optimise(study("finite-column", values))
        measured = f"{result.cost.total / 200_000:.5f} USD/mol in {result.seconds:.1f} s"
        yield f"Example 3, {name}", measured, f"{cost:.5f}, to 0.1 %"
    recomputed = benchmark("b4_max_distillate")["recomputed"]["by_number_of_equal_steps"]
    for steps in (10, 20, 100):
        started = time.perf_counter()
        measured = f"{most_distillate(steps)[0]:.5f} mol in {time.perf_counter() - started:.1f} s"
        yield (
            f"Most distillate, {steps} steps of reflux",
            measured,
            str(recomputed[str(steps)]["distillate_mol"]),
        )


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
