"""The HDA process, plants with tanks, and large models from `.nl` files. Times are processor times."""

import runpy
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import batchopt
from batchopt.decomposition import read_nl, solve
from tests.benchmarks.measure import judged
from tests.decomposition.sites import Sites
from tests.sizing.plants import published_with_tanks
from tests.support import ROOT, STUDIES, study


def _timed(call, *arguments, **options):
    started = time.process_time()
    return call(*arguments, **options), time.process_time() - started


def _hda():
    hda = runpy.run_path(str(STUDIES / "hda" / "run.py"))
    for purity in (0.99, 0.95):
        found, seconds = _timed(solve, hda["build"](purity), method="hybrid-2", ipopt=False)
        listed = hda["listing"](purity)
        best = max(listed, key=listed.get)
        met = (
            all(found.values[unit] for unit in best)
            and found.objective > listed[best] - 0.02
            and seconds < 30
        )
        yield (
            f"`hda` at {purity:.0%}",
            f"{found.objective:.2f} M$ in {seconds:.1f} s",
            judged("the best of a listing, in 30 s", met),
        )


def _tanks():
    plants = [("`plant-with-tanks`", study("plant-with-tanks"), 263_590.22, 30)]
    if (ROOT.parent / "shared").exists():
        plants.append(
            ("10 products on 10 stages, with tanks", *published_with_tanks("c5_batch_processing"), 120)
        )
    for label, case, cost, most in plants:
        found, seconds = _timed(batchopt.size, case)
        target = judged(
            f"at most {cost:,.2f}, in {most} s", found.cost.total < cost + 0.01 and seconds < most
        )
        yield f"`size`: {label}", f"{found.cost.total:,.2f} in {seconds:.0f} s, {found.status}", target


def _large_models():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "sites.nl"
        for count, periods in ((6, 83), (12, 41)):
            file.write_text((sites := Sites(count, periods)).text())
            found, seconds = _timed(lambda: solve(read_nl(file)))
            right = count > 6 or abs(found.objective / sites.optimum() - 1) < 1e-6
            target = "equal to a listing, in 30 s" if count == 6 else "in 30 s"
            met = right and found.status == "optimal" and seconds < 30
            label = f"An `.nl` file of {len(found.values):,} variables, {2 * count} of them integers"
            yield label, f"{seconds:.0f} s, {found.status}", judged(target, met)


def run() -> Iterator[tuple[str, str, str]]:
    for rows in (_hda, _tanks, _large_models):
        yield from rows()


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
