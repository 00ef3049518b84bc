"""Work-up from physical data: the five cases in `../shared`, looked-up azeotropes, and a whole recipe.

Times are the processor's, without imports. To optimise a case, the settings named here are set free.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import batchopt
from tests.benchmarks.measure import duration, judged
from tests.support import STUDIES, shared, study

FREE = {
    "solvent-swap": {
        "swap.pressure": ("200 mbar", "1 atm"),
        "swap.cuts.concentrate.until.falls_to": ("200 L", "800 L"),
    },
    "extract": {
        "extract.solvent.toluene": ("50 L", "600 L"),
        "wash.solvent.water.ratio": ("0.5 L/kg", "5 L/kg"),
    },
    "crystallise": {
        "dissolve.charge.ethanol": ("100 L", "1500 L"),
        "crystallise.temperature": ("0 °C", "40 °C"),
        "filter.wash.heptane.ratio": ("0.1 L/kg", "3 L/kg"),
    },
    "crystal-size": {
        "crystallise.periods.cool.time": ("2 h", "16 h"),
        "crystallise.seed.amount": ("0.1 kg", "5 kg"),
    },
    "esterify": {
        "esterify.time": ("2 h", "12 h"),
        "esterify.boilup": ("100 mol/h", "2000 mol/h"),
        "esterify.pressure": ("200 mbar", "1 atm"),
    },
}
AZEOTROPES = (("ethanol", "water", 78.2), ("ethyl_acetate", "ethanol", 71.8))


def _timed(call, *arguments):
    started = time.process_time()
    return call(*arguments), time.process_time() - started


def run() -> Iterator[tuple[str, str, str]]:
    case = study("tech-transfer")
    written = batchopt.evaluate(case, STUDIES / "tech-transfer" / "as-written.toml").cost.total
    result, seconds = _timed(batchopt.optimise, case)
    target = judged(
        f"below {written:,.0f} USD as written, within 30 s", result.cost.total < written and seconds < 30
    )
    yield "tech-transfer, 7 steps in 16 units", f"{result.cost.total:,.0f} USD in {duration(seconds)}", target
    yield from _cases()
    yield from _azeotropes()


def _cases():
    expected = json.loads(shared("cases/work-up/expected.json").read_text("utf-8"))["cases"]
    for name, free in FREE.items():
        case = batchopt.load(shared(f"cases/work-up/{name}.toml"))
        result, seconds = _timed(batchopt.evaluate, case)
        error = abs(result.cost.total / expected[f"{name}.toml"]["as written"]["cost"]["total"] - 1)
        tasks = f"products.{case.products[0].name}.tasks."
        ranges = {tasks + path: {"min": low, "max": high} for path, (low, high) in free.items()}
        best, searching = _timed(batchopt.optimise, case.with_values(ranges))
        measured = f"cost within {error:.0e} in {duration(seconds)}; "
        measured += f"{1 - best.cost.total / result.cost.total:.0%} cheaper in {duration(searching)}"
        met = error < 1e-4 and seconds < 1 and searching < 10
        yield f"{name}: as written; with {len(free)} free", measured, judged("1e-4 in 1 s; 10 s", met)


def _azeotropes():
    from tests.lookup.test_properties import lowest_boiling_point

    for one, other, celsius in AZEOTROPES:
        with tempfile.TemporaryDirectory() as folder:
            found = lowest_boiling_point(
                batchopt.properties([one, other]).save(Path(folder, "p.toml")), one, other
            )
        target = judged(f"within 1.5 K of {celsius} °C", abs(found - celsius) < 1.5)
        yield f"Azeotrope of {one} and {other}, looked up", f"{found:.2f} °C", target
