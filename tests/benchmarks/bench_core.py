"""The main job on series-441, whose best design is R-3 and C-4 at 638,690 USD.

Each method runs in a fresh process, and its time is processor time without imports.
The commands are timed on the clock, start-up included: the best of three runs.
"""

import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator

from tests.benchmarks.measure import ROOT, apart, duration, judged, show

CASE = ROOT / "case_studies" / "series-441" / "case.toml"
BEST, MEGABYTES = 638_690, 500
METHODS = (  # options, and the most seconds that meet the target
    ({"method": "auto"}, "about 0.5 s", 0.6),
    ({"method": "enumerate"}, "under 5 s", 5),
    ({"method": "sopi"}, None, None),
    ({"method": "posi", "ending": "ps-1"}, None, None),
    ({"method": "posi", "ending": "ps-2"}, None, None),
    ({"method": "oa"}, None, None),
)


def run() -> Iterator[tuple[str, str, str]]:
    keys = tomllib.loads(CASE.read_text("utf-8"))
    for options, wanted, seconds in METHODS:
        what, found = (
            " ".join(f"`{value}`" for value in options.values()),
            apart("ours.solve", keys, **options),
        )
        if not (found.answer and found.answer["cost"]):
            yield what, found.failure or "no design", judged("the best design", False)
            continue
        cost, effort = found.answer["cost"], found.answer["effort"]
        counts = ", ".join(f"{count:,} {name}" for name, count in effort.items())
        target, met = "the best design", abs(cost / BEST - 1) <= 1e-5
        if wanted:
            target += f" in {wanted} and {MEGABYTES} MB"
            met = met and found.seconds < seconds and found.memory < MEGABYTES
        yield what, f"{found}, {cost:,.0f} USD; {counts}", judged(target, met)

    yield _command("`batchopt --help`", 0.3, "--help")
    with tempfile.TemporaryDirectory() as out:
        yield _command(
            "The whole demo, with its chart, report and workbook", 5, "optimise", CASE, "--out", out
        )


def _command(what, target, *arguments):
    times = []
    for _ in range(3):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "batchopt", *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return what, duration(min(times)), judged(f"{target} s", min(times) <= target)


if __name__ == "__main__":
    show(run())
