"""Branches, recycles, stock and profit: small cases with known answers, and two case studies."""

import time
from collections.abc import Iterator

import batchopt
from tests.benchmarks.measure import judged
from tests.support import shared, study

KNOWN = {"two-branches": 7410.0, "recycle": 53_051.46, "intermediate": 480.0, "kondili": 2744.375}


def _timed(case):
    started = time.process_time()
    return batchopt.optimise(case), time.process_time() - started


def run() -> Iterator[tuple[str, str, str]]:
    cases = {name: batchopt.load(shared(f"cases/{name}.toml")) for name in KNOWN}
    for name, known in KNOWN.items():
        result, seconds = _timed(cases[name])
        found = result.cost.total if result.profit is None else result.profit
        measured = f"{found:,.3f} USD, {result.status}, {seconds:.1f} s of processor time"
        yield name, measured, judged(f"{known:,} USD in 5 s", abs(found - known) < 0.01 and seconds < 5)
    result, seconds = _timed(cases["kondili"].with_values({"horizon": "24 h"}))
    measured = f"a profit of {result.profit:,.2f} USD, and at most {result.upper_bound:,.2f}; {seconds:.1f} s"
    yield "kondili over 24 h", measured, judged("a plan and a bound in 30 s", seconds < 30)
    for name in ("convergent-route", "off-cuts"):
        result, seconds = _timed(study(name))
        yield name, f"{result.cost.total:,.0f} USD, {seconds:.1f} s", judged("under 60 s", seconds < 60)
