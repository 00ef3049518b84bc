"""How well `--time-limit` holds, and how long a command is silent.

Each is a command in a fresh process, with `--out`, on the wall clock. It may pass its limit by a second or by
10 %. Its first line of progress is due within 2 s, and the others at most 5 s apart. The large cases are from
`tests/benchmarks/growing.py`.
"""

import json
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from tests.benchmarks import growing
from tests.benchmarks.measure import ROOT, judged, show
from tests.support import STUDIES

SCHEDULED = {"costing": "scheduled"}
GROWN = {
    "200 fixed products": lambda: growing.fixed_portfolio(200),
    "200 fixed products, scheduled": lambda: growing.fixed_portfolio(200) | SCHEDULED,
    "200 modelled products": lambda: growing.portfolio(200),
    "200 modelled products, scheduled": lambda: growing.portfolio(200) | SCHEDULED,
    "2,000 units": lambda: growing.chain(1, 2000),
    "2,000 units, scheduled": lambda: growing.chain(1, 2000) | SCHEDULED,
}
METHODS = [f"optimise --method {name}" for name in ("sopi", "posi", "enumerate", "oa")]
RUNS = (
    *((case, "optimise", 3) for case in ("series-441", "tech-transfer", "multiproduct-month")),
    ("lucretex", "optimise", 10),
    *(("series-441", command, 3) for command in (*METHODS, "optimise --certify")),
    ("new-plant", "size", 3),
    ("separation-network", "synthesise", 3),
    ("hydrocarbons", "synthesise", 3),
    ("tech-transfer", "sweep --rental 0.25,0.5,2,4", 10),
    ("series-441", "tornado", 10),
    ("tech-transfer", "uncertainty --exact --vary 'rental=uniform(0.5x,2x)'", 5),
    ("tech-transfer", "scenarios --scenario dear:rental=2x", 5),
    ("tech-transfer", "round", 3),
    *((case, "optimise", 30 if "modelled" in case else 10) for case in GROWN),
    *((case, command, 10) for case in ("2,000 units", "200 fixed products") for command in METHODS),
    ("2,000 units", "optimise --certify", 10),
)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def timed(arguments):
    """The exit status, and the seconds from the start to each line of progress and to the end."""
    started = time.monotonic()
    command = [sys.executable, "-m", "batchopt", *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        times = [time.monotonic() - started for _ in process.stderr]
    return process.returncode, [*times, time.monotonic() - started]


def run(runs=RUNS) -> Iterator[tuple[str, str, str]]:
    for case, command, limit in runs:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "case.toml") if case in GROWN else STUDIES / case / "case.toml"
            if case in GROWN:
                file.write_text("\n".join(f"{key} = {toml(item)}" for key, item in GROWN[case]().items()))
            name, *options = shlex.split(command)
            status, times = timed([name, file, *options, "--time-limit", limit, "--out", Path(folder, "out")])
        silence = max((later - earlier for earlier, later in pairwise(times)), default=0.0)
        met = not status and times[-1] <= limit + max(1, limit / 10) and times[0] <= 2 and silence <= 5
        told = f"{times[-1]:.1f} s; progress after {times[0]:.1f} s, then at most {silence:.1f} s apart"
        yield f"`{command}`, {case}", told + f"; status {status}" * bool(status), judged(f"{limit} s", met)


if __name__ == "__main__":
    show(run())
