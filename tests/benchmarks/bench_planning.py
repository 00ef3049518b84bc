"""Planning: a quarter's orders, its repair, ten quarters, and published job shops and due-date problems.

The job shops get 10 s each, and so does PyJobShop, on one thread. Its figures for the due-date problems are
those recorded with the data, under the same limit.
"""

import json
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib.util import find_spec

import batchopt
from tests.benchmarks.measure import duration, judged, peak_memory, show
from tests.benchmarks.shops import due_dates, flexible_job_shop
from tests.support import shared, study

BEST_KNOWN, LIMIT = 878_740, 10
SHOPS = ("fattahi1", "fattahi2", "fattahi5", "fattahi10", "mk01", "mk04", "mk08")


def run() -> Iterator[tuple[str, str, str]]:
    yield from quarter()
    yield from ten_quarters()
    yield from published()


def quarter(seeds=(0, 1, 2)):
    case = study("quarter")
    result, seconds = _timed(batchopt.optimise, case, time_limit=4)
    yield (
        "The quarter, with a limit of 4 s",
        _told(result, seconds),
        judged("on time in 5 s", result.cost and seconds < 5),
    )
    for seed in seeds:
        result, seconds = _timed(batchopt.optimise, case, seed=seed)
        met = result.cost and result.cost.total <= 950_000 and seconds < 60 and peak_memory() < 1024
        measured = f"{_told(result, seconds)}, {peak_memory():.0f} MB"
        yield (
            f"The quarter, seed {seed}",
            measured,
            judged(f"950,000 USD in 60 s (best known {BEST_KNOWN:,})", met),
        )
    dryer = max(
        (row for row in result.rows["unit_use"] if "D-" in row["unit"]), key=lambda row: row["working"]
    )
    breakdown = {"unit": dryer["unit"], "start": "412 h", "duration": "3 day"}
    broken = case.with_values({"calendar.outages": [*case.to_dict()["calendar"]["outages"], breakdown]})
    mended, seconds = _timed(batchopt.replan, broken, result, 412)
    shown = mended.nearest or mended
    measured = f"{_told(mended, seconds)}, {len(shown.rows.get('moves', ()))} steps moved"
    yield "`replan` after a dryer fails for 3 days", measured, judged("10 s", shown.cost and seconds < 10)


def ten_quarters():
    keys, span = study("quarter").to_dict(), timedelta(days=91)
    orders = [
        order | {"name": f"{order['name']}-{n}", "due": str(datetime.fromisoformat(order["due"]) + n * span)}
        for n in range(10)
        for order in keys["orders"]
    ]
    result, seconds = _timed(
        batchopt.optimise, batchopt.Case(**keys | {"orders": orders, "horizon": "910 day"})
    )
    measured = f"{_told(result, seconds)}, {peak_memory():.0f} MB"
    yield (
        "Its order book over ten quarters",
        measured,
        judged("a checked plan in 5 min", result.cost and seconds < 300),
    )


def published(shops=SHOPS, dates=(("kopanos13", 5), ("kopanos15", None))):
    for name in shops:
        problem = json.loads(shared(f"benchmarks/e_{name}.json").read_text())
        result, seconds = _timed(batchopt.optimise, flexible_job_shop(problem["data"]), time_limit=LIMIT)
        theirs, known = problem["pyjobshop"]["value"], problem["published"]["makespan"]
        if find_spec("pyjobshop"):
            from tests.benchmarks.peers.jobshop import flexible

            theirs = flexible(problem["data"], LIMIT)
        met = result.cost and result.campaign_time <= min(theirs, known + (name == "mk08")) + 1e-6
        measured = f"{result.campaign_time:g} h, {result.status}, {duration(seconds)}; PyJobShop {theirs:g} h"
        yield f"Flexible job shop {name}", measured, judged(f"{known} h{' + 1' * (name == 'mk08')}", met)
    for name, late_cost in dates:
        problem = json.loads(shared(f"benchmarks/f_{name}.json").read_text())
        result, seconds = _timed(batchopt.optimise, due_dates(problem["data"], late_cost), time_limit=LIMIT)
        theirs, known = problem["pyjobshop"]["value"], problem["published"]["objective"]
        measured = f"{result.cost.total:.3f}, {result.status}, {duration(seconds)}; PyJobShop {theirs:g}"
        yield (
            f"Due dates, {name}",
            measured,
            judged(f"{known}", result.cost.total <= min(theirs, known) + 1e-6),
        )


def _timed(call, *arguments, **options):
    started = time.process_time()
    return call(*arguments, **options), time.process_time() - started


def _told(result, seconds):
    shown = result.nearest or result
    if not shown.cost:
        return f"no plan, {duration(seconds)}"
    late = sum(bool(row["late"]) for row in shown.rows["orders"])
    cost = f"{shown.cost.total:,.0f} USD on {len(shown.design.units)} units"
    return f"{cost}, {late} orders late, {duration(seconds)}"


if __name__ == "__main__":
    show(run())
