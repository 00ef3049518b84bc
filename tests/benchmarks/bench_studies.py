"""The speed of studies and reports, in seconds of one processor."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import batchopt

CASE = Path(__file__).parents[2] / "case_studies" / "rental-study" / "case.toml"
REACT = "products.B.tasks.react"
UNCERTAIN = {
    f"{REACT}.reactions.wanted.k0": "lognormal(1x, 1.2)",
    f"{REACT}.reactions.decay.k0": "lognormal(1x, 1.2)",
    "components.A.price": "triangular(0.9x, 1x, 1.3x)",
    "rental": "uniform(0.8x, 1.3x)",
}


def timed(work, *arguments, **options):
    started = time.process_time()
    return work(*arguments, **options), f"{time.process_time() - started:.1f} s"


def run() -> Iterator[tuple[str, str, str]]:
    from batchopt.report.html import write_report

    case = batchopt.load(CASE)
    design = batchopt.optimise(case).design
    sweep, seconds = timed(batchopt.sweep, case, rental="0.25:4:50:log")
    yield f"Rental sweep of series-441: 50 points, {len(sweep.breaks)} break points, regret", seconds, "10 s"
    fresh = batchopt.sweep(case, rental=list(sweep.table.value), fresh=True, breaks=False)
    worst = (sweep.table.cost / fresh.table.cost - 1).abs().max()
    yield "The same: largest relative difference from a full search at each point", f"{worst:.0e}", "1e-6"

    study, seconds = timed(batchopt.uncertainty, case, UNCERTAIN, design)
    yield "Uncertainty in series-441: 1,000 samples of both rate constants, a price and rent", seconds, "5 s"
    plant = UNCERTAIN | {f"{REACT}.setup_time": "triangular(3 h, 4 h, 6 h)"}
    yield "The same, and a set-up time", timed(batchopt.uncertainty, case, plant, design)[1], "5 s"
    exact, seconds = timed(batchopt.uncertainty, case, UNCERTAIN, design, exact=True)
    yield "The first again, with every sample simulated", seconds, "none"
    worst = (study.table.cost / exact.table.cost - 1).abs().max()
    yield "The same: largest relative difference in a sample's cost", f"{worst:.0e}", "1e-3"

    long = batchopt.evaluate(case.with_values({"products.B.demand": "3.3e7 mol", "horizon": None}), design)
    batches = len({(step.task, step.batch) for step in long.schedule.operations})
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        seconds = timed(write_report, long, page)[1]
        yield (
            f"report.html with {batches:,} batches",
            f"{seconds}, {page.stat().st_size / 1e6:.1f} MB",
            "none",
        )


if __name__ == "__main__":
    for row in run():
        print(" | ".join(row))
