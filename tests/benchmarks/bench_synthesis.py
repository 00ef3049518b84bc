"""The separation case studies against their reference values, and adaptive boxes against uniform cells."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from batchopt import synthesise
from tests.support import STUDIES
from tests.synthesis.problems import CHECK_TRAIN, listing, random_network, study, uniform

# Cost and runner-up at 32 levels, worked out apart from batchopt with the same assumed data.
HYDROCARBONS = {
    "capital": (1_454_147, 1_477_063),
    "operating": (295_885, 301_218),
    "annualised": (1_134_453, 1_154_856),
}


def _timed(keys, **values):
    started = time.process_time()
    result = synthesise(keys, values=values)
    return result, time.process_time() - started


def _proof(result, seconds):
    figures = f"{result.cost.total:,.0f}, gap {100 * result.gap:.2g} %, {result.effort['streams']:,} streams"
    return f"{figures}, structure {'proved' if result.structure_proved else 'not proved'}, {seconds:.1f} s"


def _networks():
    with tempfile.TemporaryDirectory() as out:
        command = ["synthesise", str(STUDIES / "separation-network/case.toml"), "--out", out]
        started = sum(os.times()[2:4])
        subprocess.run([sys.executable, "-m", "batchopt", *command], check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - started
        saved = json.loads((Path(out) / "result.json").read_text("utf-8"))
    found = (
        f"{saved['cost']['total']:.4f}, bound {saved['lower_bound']:.4f}, {saved['effort']['boxes']} boxes"
    )
    yield "Separation network: the answer", found, "62.5123, bound at least 62.511; published 9,337 boxes"
    yield "Separation network: the whole command, with drawings", f"{seconds:.1f} s", "under 5 s"
    runs = [_timed(random_network(seed)) for seed in range(40)]
    proved = sum(result.status == "optimal" for result, _ in runs)
    yield (
        "40 random networks",
        f"{proved} proved, the slowest in {max(s for _, s in runs):.2f} s",
        "all proved",
    )


def _hydrocarbons():
    listed = listing(32)
    for criterion, (best, second) in HYDROCARBONS.items():
        found = "{:,.0f}, then {:,.0f}".format(*listed[criterion])
        yield f"Hydrocarbons, {criterion}: all 14 listed at 32 levels", found, f"{best:,}, then {second:,}"
    for levels in (8, 16, 32):
        result, seconds = _timed(study("hydrocarbons"), **uniform(levels))
        target = "1,134,453" if levels == 32 else "a gap that narrows"
        yield f"Hydrocarbons, annualised: {levels} levels", _proof(result, seconds), target
    yield "Hydrocarbons, annualised: adaptive", _proof(*_timed(study("hydrocarbons"))), "at most 1,128,548"


def _benzene():
    keys = study("benzene")
    keys["search"]["best"] = 1
    cells, seconds = _timed(keys, **uniform(16))
    yield "Benzene: 16 levels", _proof(cells, seconds), ""
    boxes, quicker = _timed(keys, **{"search.tolerance": cells.gap})
    yield "Benzene: adaptive, to the same gap", _proof(boxes, quicker), "1,578,900"
    fewer = cells.effort["streams"] / boxes.effort["streams"]
    ratios = f"{fewer:.0f} × the streams, {seconds / quicker:.0f} × the time"
    yield "Benzene: uniform over adaptive", ratios, "far more; published 102 × and 40 ×"
    yield "Benzene: adaptive, as shipped", _proof(*_timed(study("benzene"))), "1,578,900"


def run() -> Iterator[tuple[str, str, str]]:
    yield from _networks()
    yield from _hydrocarbons()
    yield from _benzene()
    given = synthesise(study("bst"), values=CHECK_TRAIN).cost.total
    yield "BST: adaptive", _proof(*_timed(study("bst"))), f"below the two-column train's {given:,.0f}"


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
