"""Fitting: published problems, speed in seconds of one processor, and how often the intervals hold the truth.

The known chance of the sixteen runs, 0.933, is for normal draws of k0 itself. `uncertainty` draws ln k0,
in which the model is more nearly straight, and is checked against the exact likelihood.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

import batchopt
from tests.benchmarks.measure import ONE_THREAD, ROOT, duration, judged, show
from tests.fitting import laboratory as lab
from tests.support import shared

DATA_SETS = 200


def timed(*arguments):
    started = time.process_time()
    return batchopt.fit(*arguments), time.process_time() - started


def off(found, known):
    return np.abs(np.divide(found, known) - 1).max()


def command(*arguments):
    """The processor time of a whole command."""
    before = os.times()
    line = [sys.executable, "-m", "batchopt", *map(str, arguments)]
    subprocess.run(line, cwd=ROOT, env=os.environ | ONE_THREAD, capture_output=True, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def synthetic() -> Iterator[tuple[str, str, str]]:
    case, truth = lab.series_case(), np.array(list(lab.TRUTH.values()))
    fits = (batchopt.fit(case, lab.series_runs(0.02, seed)) for seed in range(DATA_SETS))
    ends = np.array([[one.interval for one in fit.parameters.values()] for fit in fits])
    covered = (ends[:, :, 0] < truth) & (truth < ends[:, :, 1])
    each = ", ".join(f"{100 * share:.1f}" for share in covered.mean(axis=0))
    yield (
        f"95 % intervals that hold the truth, in {DATA_SETS} seeded data sets of 36 points",
        f"{100 * covered.mean():.1f} % (by constant: {each})",
        judged("93 to 97 %", 0.93 <= covered.mean() <= 0.97),
    )
    few, many = (timed(case, lab.series_runs(kelvins=np.linspace(305, 335, n)))[1] for n in (20, 200))
    yield (
        "20 runs, and 200",
        f"{duration(few)}, {duration(many)}",
        judged("at most 12 times", many < 12 * few),
    )
    long = lab.series_runs(kelvins=(305, 335), hours=np.linspace(0.002, 4, 2000))
    yield "Two runs of 2,000 times each", duration(timed(case, long)[1]), "none"


def published() -> Iterator[tuple[str, str, str]]:
    file = shared("cases/fit-kinetics.toml")
    fit, seconds = timed(case := batchopt.load(file))
    worst = (
        off(lab.values(fit), [1.604069, 55.02809, 0.1203241, 76.34457]),
        off(lab.errors(fit), [0.006293, 0.3427, 0.001451, 1.295]),
    )
    met = worst[0] < 1e-4 and worst[1] < 1e-2
    yield (
        "Four runs, four constants: error in them, and in their errors",
        "{:.0e}, {:.0e}".format(*worst),
        judged("1e-4, 1e-2", met),
    )
    with tempfile.TemporaryDirectory() as folder:
        times = seconds, command("fit", file), command("fit", file, "--out", folder)
    yield (
        "The same: the call, the command, and with its files",
        ", ".join(map(duration, times)),
        judged("3 s", max(times) < 3),
    )
    random, found = np.random.default_rng(0), 0
    for _ in range(20):
        guesses = {}
        for name in ("main", "over"):
            place = f"products.P.tasks.react.reactions.{name}"
            guesses[f"{place}.k"] = f"{10 ** random.uniform(-8, 8)} L/mol/h"
            guesses[f"{place}.activation_energy"] = f"{random.uniform(5, 200)} kJ/mol"
        found += off(batchopt.fit(case.with_values(guesses)).sum_of_squares, fit.sum_of_squares) < 1e-5
    yield (
        "The same from guesses of k between 1e-8 and 1e8",
        f"{found} of 20 reach it",
        judged("all", found == 20),
    )
    for name, build in (
        ("BoxBOD", lab.boxbod),
        ("α-pinene", lab.alpha_pinene),
        ("Sixteen runs", lab.sixteen_runs),
    ):
        problem, case, table = build()
        fit, seconds = timed(case, table)
        error = off(fit.sum_of_squares, problem.get("recomputed", problem["published"])["sum_of_squares"])
        yield (
            f"{name}: error in the sum of squares",
            f"{error:.0e}, in {duration(seconds)}",
            judged("1e-5", error < 1e-5),
        )
    normal, exact = lab.chances_of_yield(fit, table, 100_000)
    yield (
        "Its chance of a 59 % yield, by normal draws from the covariance",
        f"{normal:.3f}",
        judged("0.933", abs(normal - 0.933) < 2e-3),
    )
    chance = batchopt.uncertainty(fit.case, samples=4096).chance
    yield (
        "The same by `uncertainty`",
        f"{chance:.3f}",
        judged(f"{exact:.3f}, by the exact likelihood", abs(chance - exact) < 5e-3),
    )


def run() -> Iterator[tuple[str, str, str]]:
    yield from synthetic()
    yield from published()


if __name__ == "__main__":
    show(run())
