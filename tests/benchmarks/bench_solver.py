"""The solver core: beside the first release (commit 57834d2), on hard recipes, and on seeded plants.

Each run has default options and a fresh process. Its time is the processor's, without imports.
Here tech-transfer has its work-up as formulas (`transfer-by-formulas.toml`), which the release can read.
The release understated its cost, since a filter did not hold its feeder. So that row is judged against
the corrected cost of that release's search, 269,251 USD, and the sweep on its time alone.
Both solve the release's own Lucretex case, since it cannot read today's.
"""

import io
import statistics
import subprocess
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import pytest

import batchopt
from tests.benchmarks import growing
from tests.benchmarks.measure import ROOT, apart, duration, judged, show
from tests.process.column.problems import distillate_case
from tests.support import shared

RELEASE = "57834d2"
PLANTS, SEEDS = 30, 5
# The best known costs, in USD.
HARD = {
    "power-law-growth": 91_114.97,
    "denbigh": 1_561.39,
    "fermenter": 3_006.42,
    "runaway-jacket": 20_523.43,
    "jacket-profile": 75.16,
    "fifty-components": 22_415.20,
}


def run() -> Iterator[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        release = _release(Path(folder))
        yield from _beside(release)
        yield _plants(release)
    yield from _hard_recipes()


def _git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True)
    if done.returncode:
        pytest.skip(f"needs commit {RELEASE} in the git history")
    return done.stdout


def _release(folder):
    """A folder with the release's package, and today's tests and cases."""
    with tarfile.open(fileobj=io.BytesIO(_git("archive", RELEASE, "batchopt"))) as archive:
        archive.extractall(folder, filter="data")
    for name in ("tests", "models", "case_studies"):
        (folder / name).symlink_to(ROOT / name)
    return folder


def _beside(release):
    transfer = tomllib.loads(Path(__file__).with_name("transfer-by-formulas.toml").read_text("utf-8"))
    lucretex = tomllib.loads(_git("show", f"{RELEASE}:case_studies/lucretex/case.toml").decode())
    problems = (  # the call, its arguments, the speed wanted, and a cost to meet in place of the release's
        ("series-441", "solve", [growing.study("series-441")], 3, None),
        ("20 stages", "solve", [growing.chain(10, 60)], 6, 5_604_400),
        ("Reactor profile, 20 steps", "solve", [growing.profile(20)], 10, None),
        ("Reactor profile, 200 steps", "solve", [growing.profile(200)], 25, None),
        ("Reflux profile, 20 steps", "solve", [distillate_case(20).to_dict()], 30, None),
        ("tech-transfer", "solve", [transfer], 2, 269_251),
        ("tech-transfer, at four rentals", "rentals", [transfer, [0.5, 1, 2, 4]], 4, float("inf")),
        ("Lucretex", "solve", [lucretex], 3, None),
    )
    for label, call, arguments, wanted, most in problems:
        new, old = (apart(f"ours.{call}", *arguments, patience=400, root=root) for root in (ROOT, release))
        if not (new.answer and old.answer):
            yield label, new.failure or f"the release {old.failure}", judged(f"{wanted} ×", False)
            continue
        ratio, costs = old.seconds / new.seconds, (new.answer["cost"], old.answer["cost"])
        measured = f"{duration(new.seconds)} against {duration(old.seconds)}: {ratio:.1f} ×; "
        measured += f"{costs[0]:,.7g} against {costs[1]:,.7g} USD"
        met = ratio >= wanted and costs[0] <= (most or costs[1] * 1.0001)
        yield label, measured, judged(f"{wanted} ×, at a cost no higher", met)


def _plants(release):
    """Against the best of the default, another seed, `sopi` where there are four stages, and the release."""
    excess, times = {}, []
    for seed in range(PLANTS):
        keys = growing.plant(seed)
        default, others = batchopt.optimise(batchopt.Case(**keys)), [{"seed": 1}]
        others += [{"method": "sopi"}] * (len(keys["products"][0]["tasks"]) == 4)
        costs = [batchopt.optimise(batchopt.Case(**keys), **options).cost.total for options in others]
        costs += [default.cost.total, apart("ours.solve", keys, root=release).answer["cost"]]
        excess[seed] = default.cost.total / min(costs) - 1
        times.append(default.seconds)
    dear = "; ".join(f"plant {seed}: {share:+.2%}" for seed, share in excess.items() if share > 5e-4)
    what = f"{PLANTS} plants of 4 to 10 stages, against the best of another seed, `sopi` and the release"
    measured = f"median {duration(statistics.median(times))}; {dear or 'none over 0.05 %'}"
    return what, measured, judged("all within 0.05 %", not dear)


def _hard_recipes():
    for name, known in HARD.items():
        keys = tomllib.loads(shared(f"faults/search/{name}.toml").read_text("utf-8"))
        runs = [apart("ours.solve", keys, seed=seed) for seed in range(SEEDS)]
        cost = max((run.answer or {}).get("cost") or float("inf") for run in runs)
        seconds = max(run.seconds for run in runs)
        target = judged(f"{known:,.2f} USD in 10 s", cost <= known * 1.00002 and seconds < 10)
        yield f"`{name}`, the worst of {SEEDS} seeds", f"{cost:,.2f} USD, {duration(seconds)}", target


if __name__ == "__main__":
    show(run())
