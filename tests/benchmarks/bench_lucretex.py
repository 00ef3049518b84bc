"""The Lucretex case: one simulation, and the whole command from five seeds, with no starts."""

import json
import os
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import batchopt
from batchopt.process.recipe import Recipe
from tests.benchmarks.measure import judged
from tests.support import STUDIES, study

SEEDS = range(5)


def _simulation(case, design):
    recipe = Recipe(case, case.products[0])
    x, seconds = recipe.vector(design), []
    for k in range(6):  # each at another point, so that no cache answers; the first builds the model
        started = time.process_time()
        recipe.simulate(x * (1 - 1e-9 * k))
        seconds.append(time.process_time() - started)
    return f"{statistics.median(seconds[1:]):.2f} s; {seconds[0]:.1f} s with building the model"


def _optimised(folder, seed):
    """The cost and the seconds of the whole command, with its reports."""
    command = [sys.executable, "-m", "batchopt", "optimise", str(folder / "case.toml"), "--seed", str(seed)]
    started = time.perf_counter()
    subprocess.run([*command, "--out", str(folder / "out")], check=True, capture_output=True)
    cost = json.loads((folder / "out" / "result.json").read_text("utf-8"))["cost"]["total"]
    return cost, time.perf_counter() - started


def run() -> Iterator[tuple[str, str, str]]:
    case, designs = study("lucretex"), STUDIES / "lucretex" / "designs"
    optimum = batchopt.evaluate(case, designs / "optimum.toml").design.products["AD"].settings
    starts = {name: setting.values for name, setting in Recipe(case, case.products[0]).decisions.items()}
    yield "One accurate simulation, at the start", _simulation(case, starts), "under 0.5 s"
    yield "The same at the optimum", _simulation(case, optimum), "under 0.5 s"

    final, costs = batchopt.evaluate(case, designs / "final.toml").cost.total, []
    with tempfile.TemporaryDirectory() as scratch:
        folder = batchopt.example("lucretex", Path(scratch)).parent
        file = folder / "case.toml"
        file.write_text(re.sub(r', start = ("[^"]*"|[0-9.]+)', "", file.read_text("utf-8")), "utf-8")
        for seed in SEEDS:
            cost, seconds = _optimised(folder, seed)
            costs.append(cost)
            target = judged(f"below Barrera's final design at {final:,.0f} USD", cost < final)
            yield f"`optimise --seed {seed}`, one process", f"{cost:,.0f} USD in {seconds:.0f} s", target
    spread = max(costs) / min(costs) - 1
    yield "Spread of the five costs", f"{spread:.2%}", judged("at most 0.1 %", spread <= 1e-3)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024 ** (
        1 + (sys.platform == "darwin")
    )
    yield "Peak memory of a search", f"{megabytes:.0f} MB", "under 4 GB"


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for row in run():
        print(*row, sep=" | ", flush=True)
