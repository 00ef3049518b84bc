"""The scheduler: Taillard's flowshops, and the growth of time and memory with the number of batches."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import batchopt
from batchopt.schedule.campaign import schedule_lines
from batchopt.verify.schedule import check_schedule
from tests.schedule.plants import flowshop, line, lines_of
from tests.support import ROOT

TAILLARD = ROOT.parent / "shared" / "benchmarks" / "d4_taillard_20x5.json"


def run() -> Iterator[tuple[str, str, str]]:
    (seconds, memory), (longer, more) = (_in_a_process(batches) for batches in (10_000, 100_000))
    yield (
        "Schedule and check 10,000 batches on three stages",
        f"{seconds:.1f} s, {memory:.0f} MB",
        "under 5 s",
    )
    growth = f"{longer / seconds:.1f} × the time, {more / memory:.1f} × the memory"
    yield "The same with 100,000 batches", growth, "about 10 ×"
    for policy in ("UIS", "NIS", "ZW") if TAILLARD.exists() else ():
        gaps, times = zip(*_taillard(policy), strict=True)
        reached = sum(gap <= 0 for gap in gaps)
        measured = (
            f"worst {max(gaps):+.2%}, {reached} of 10 at the best known or better; {max(times):.1f} s at most"
        )
        yield f"Taillard's ten 20 × 5 flowshops under {policy}", measured, "within 0.5 % in 15 s"


def _taillard(policy: str) -> Iterator[tuple[float, float]]:
    problem = json.loads(TAILLARD.read_text())
    for name, times in problem["data"]["processing_time"].items():
        case, started = flowshop(times, policy), time.process_time()
        makespan = batchopt.optimise(case, time_limit=15).schedule.makespan
        best = problem["recomputed"]["instances"][name][policy]["makespan"]
        yield makespan / best - 1, time.process_time() - started


def _in_a_process(batches: int) -> tuple[float, float]:
    """A process of its own, so that its peak memory is that of this campaign."""
    command = [sys.executable, "-m", "tests.benchmarks.bench_schedule", str(batches)]
    return json.loads(subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout)


def _peak_memory() -> float:
    """In MB, on Linux. `ru_maxrss` would carry over the peak of the parent process."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _long_campaign(batches: int) -> tuple[float, float]:
    extras = {n: {"setup_time": 0.5, "transfer_time": 0.25, "cleaning_time": 0.5} for n in (1, 2, 3)}
    case = line([4, 6, 3], 1000 * batches, volumes=[1000, 1300, 1000], tasks=extras)
    lines, memory, started = lines_of(case), _peak_memory(), time.process_time()
    assert not check_schedule(case, lines, schedule_lines(case, lines))
    return time.process_time() - started, _peak_memory() - memory


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(_long_campaign(int(sys.argv[1]))))
    else:
        for row in run():
            print(*row, sep=" | ", flush=True)
