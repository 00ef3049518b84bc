"""The published reactor problems."""

import time
from collections.abc import Iterator

import pytest

import batchopt
from tests.process import cases
from tests.support import study


def _timed(case):
    started = time.process_time()
    return batchopt.optimise(case), time.process_time() - started


def run() -> Iterator[tuple[str, str, str]]:
    _timed(study("temperature-profile", {"products.B.tasks.react.temperature.steps": 1}))  # imports
    result, seconds = _timed(study("temperature-profile"))
    yield (
        "temperature-profile",
        f"{1000 / result.cost.total:.7f} in {seconds:.2f} s",
        "0.6104538 in under 1 s",
    )

    titles = {"a1_consecutive": "A -> B -> C", "a5_diketene": "Diketene", "a4_park_ramirez": "Park-Ramirez"}
    try:
        for name, title in titles.items():
            for steps in (1, 10, 20):
                case, objective = cases.profile_problem(name, steps)
                result, seconds = _timed(case)
                measured = f"{1 / result.cost.total:.7g} in {seconds:.1f} s"
                yield f"{title}, profile of {steps}", measured, f"{objective:.7g}"
    except pytest.skip.Exception:
        yield "Published reactor problems", "not run: their data are absent", ""


if __name__ == "__main__":
    for row in run():
        print(*row, sep=" | ", flush=True)
