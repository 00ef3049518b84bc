"""batchopt beside what an engineer would otherwise write, on the same problems.

Each contender runs in a fresh process. Its time is processor time from the problem's data to the answer,
without imports; its memory is the peak of the process. batchopt's time includes checking the case,
five runners-up, the verification and a schedule, which no peer makes. The peers' designs of a whole plant are
costed again by `evaluate`. The peers are in `tests/benchmarks/peers/`.

A peer that meets its time limit is marked as stopped. If it had batchopt's cost by then, the ratio uses the
time at which it found that design. Flowshops give both sides the same time on the clock, and PyJobShop
every core. Under UIS the best known makespans keep one order on all units, so they can be beaten.

Where a speed target is missed, a profile shows no one hot spot. On series-441, nearly half of the time is
sixteen local solves, mostly in Python round small arrays. A seventh is ranking, and a fifth is building two
models of the recipe and checking six designs. On the profile problems IPOPT makes one solve, where batchopt
makes four or more, and then builds and runs its accurate model.
"""

import statistics
import tomllib
from collections.abc import Iterator
from pathlib import Path

import batchopt
from tests.benchmarks import growing
from tests.benchmarks.measure import apart, duration, judged, show
from tests.process.cases import profile_problem
from tests.schedule.plants import benchmark, flowshop
from tests.structure.plants import barrera_plant
from tests.support import STUDIES

TWO_STEPS = Path(__file__).with_name("two-steps.toml")
SAME = 1e-5  # relative, between two costs
FLOWSHOP_SECONDS = 2
SCRIPT, COLLOCATED = "SciPy script", "Bonmin, collocation"
WHOLE_PLANT = {
    SCRIPT: ("script", {}),
    COLLOCATED: ("bonmin", {}),
    "Bonmin, closed form": ("bonmin", {"closed_form": True}),
    "SCIP, closed form": ("scip", {}),
}


def run() -> Iterator[tuple[str, str, str]]:
    yield from _series()
    yield from _two_steps()
    yield from _six_stages()
    yield from _structure()
    yield from _profiles()  # from here on, the data are outside the project
    yield from _flowshops()


def _cost(run):
    return (run.answer or {}).get("cost") or float("inf")


def _told(run, figure="{:,.0f} USD".format):
    if not run.answer:
        return run.failure
    cost, bound = run.answer["cost"], run.answer.get("bound")
    parts = [str(run), figure(cost) if cost else "no design"]
    if cost and bound:
        parts.append("proved" if bound >= cost * (1 - SAME) else f"gap {1 - bound / cost:.1%}")
    if run.answer.get("stopped"):
        found = run.answer.get("found")
        parts.append("stopped" + (f" (found at {duration(found)})" if found else ""))
    return ", ".join([*parts, *filter(None, [run.answer.get("note")])])


def _needed(peer, ours):
    """The seconds that count against a peer."""
    stopped = peer.answer and peer.answer.get("stopped") and _cost(peer) <= _cost(ours) * (1 + SAME)
    return min(peer.answer.get("found", peer.seconds), peer.seconds) if stopped else peer.seconds


def _ratio(what, ours, peer, wanted):
    """A row on how many times faster batchopt is, at what cost."""
    target = f"{wanted:,} ×, at a cost no higher" if wanted else "none"
    if not (ours.answer and peer.answer):
        return what, "no ratio, as one side gave no answer", target
    ratio, extra = _needed(peer, ours) / ours.seconds, _cost(ours) / _cost(peer) - 1
    cost = "the same cost" if abs(extra) <= SAME else f"cost {extra:+.3%}"
    if not peer.answer["cost"]:
        cost = "the peer has no design"
    met = ratio >= wanted and extra <= SAME
    return what, f"{ratio:,.{2 if ratio < 10 else 0}f} ×, {cost}", judged(target, met) if wanted else target


def _whole_plant(label, file, limits):
    """Yields a row for each contender, and returns the runs of batchopt and of the peers."""
    keys, peers = tomllib.loads(file.read_text("utf-8")), {}
    ours = apart("ours.solve", keys)
    yield f"{label}: batchopt", _told(ours), ""
    for (name, (module, options)), limit in zip(WHOLE_PLANT.items(), limits, strict=True):
        peer = peers[name] = apart(f"peers.{module}.solve", keys, limit, patience=2 * limit + 10, **options)
        if peer.answer and peer.answer["cost"]:
            checked = batchopt.evaluate(batchopt.Case(**keys), peer.answer["design"])
            if checked.cost:
                peer.answer["cost"] = checked.cost.total
            else:
                peer.answer["note"] = "but `evaluate` rejects the design"
        yield f"{label}: {name}, {limit} s allowed", _told(peer), ""
    return ours, peers


def _series():
    ours, peers = yield from _whole_plant("series-441", STUDIES / "series-441/case.toml", (40, 20, 20, 15))
    for name, peer in peers.items():
        wanted = 100 if name == SCRIPT else int(name.startswith("Bonmin"))
        yield _ratio(f"series-441: speed over {name}", ours, peer, wanted)


def _two_steps():
    label = "Two reactions, two columns, 20 units"
    ours, peers = yield from _whole_plant(label, TWO_STEPS, (10, 40, 30, 30))
    least = min(map(_cost, peers.values()))
    cheapest = [name for name, peer in peers.items() if _cost(peer) <= least * (1 + SAME)]
    best = min(cheapest, key=lambda name: _needed(peers[name], ours))
    yield _ratio(f"{label}: speed over the best peer ({best})", ours, peers[best], 5)
    if best != COLLOCATED:
        yield _ratio(f"{label}: speed over {COLLOCATED}", ours, peers[COLLOCATED], 0)


def _six_stages():
    keys, label = growing.chain(3, 18), "6 stages, 18 units"
    ours, peer = apart("ours.solve", keys), apart("peers.bonmin.solve", keys, 60, patience=130)
    yield f"{label}: batchopt", _told(ours), ""
    yield f"{label}: {COLLOCATED}, 60 s allowed", _told(peer), ""
    yield _ratio(f"{label}: speed over {COLLOCATED}", ours, peer, 15)


def _structure():
    """These take milliseconds, so each side first solves a small plant."""
    small, limit = barrera_plant(0, 2, 2, 4).to_dict(), 15
    for seed in range(3):
        label, keys = f"10^14 structures, plant {seed + 1}", barrera_plant(seed, 3, 3, 8).to_dict()
        ours = apart("ours.solve", keys, warm_up=small)
        alone = apart("our_structure.solve", batchopt.Case(**keys), warm_up=batchopt.Case(**small))
        peer = apart("peers.highs.solve", keys, limit, warm_up=small)
        yield f"{label}: batchopt", _told(ours), ""
        yield f"{label}: its structure solver alone", _told(alone), ""
        yield f"{label}: HiGHS, {limit} s allowed", _told(peer), ""
        yield _ratio(f"{label}: the solver's speed over HiGHS", alone, peer, 1000)


def _profiles():
    problems = (
        ("A → B → C", "a1_consecutive", 20),
        ("A → B → C", "a1_consecutive", 200),
        ("Diketene", "a5_diketene", 20),
        ("Park-Ramirez", "a4_park_ramirez", 20),
    )
    for title, name, steps in problems:
        label, (case, known) = f"{title}, {steps} steps", profile_problem(name, steps)
        ours = apart("ours.solve", case.to_dict(), time_limit=20, patience=60)
        peer = apart("peers.collocation.solve", name, steps, 15, patience=60)
        for who, found in (("batchopt, 20 s allowed", ours), ("IPOPT, 15 s allowed", peer)):
            yield f"{label}: {who}", _told(found, lambda cost: f"objective {1 / cost:.6g}"), f"{known:.6g}"
        yield _ratio(f"{label}: speed over collocation", ours, peer, 0.5)


def _flowshops():
    problem, limit = benchmark("d4_taillard_20x5"), FLOWSHOP_SECONDS
    for policy in ("UIS", "NIS", "ZW"):
        label, known, ours, peers = f"Taillard's ten 20 × 5 flowshops, {policy}", [], [], []
        for name, times in problem["data"]["processing_time"].items():
            known.append(problem["recomputed"]["instances"][name][policy]["makespan"])
            ours.append(apart("ours.solve", flowshop(times, policy).to_dict(), time_limit=limit))
            peers.append(apart("peers.jobshop.solve", times, policy, limit))
        for who, runs in (("batchopt", ours), ("PyJobShop", peers)):
            gap = statistics.mean(_makespan(run) / best - 1 for run, best in zip(runs, known, strict=True))
            wall, memory = statistics.mean(run.wall for run in runs), max(run.memory for run in runs)
            measured = f"mean {duration(wall)}, {memory:.0f} MB, makespan {gap:+.2%} on the best known"
            yield f"{label}: {who}, {limit} s allowed", measured, ""
        extra = [_makespan(a) - _makespan(b) for a, b in zip(ours, peers, strict=True)]
        shorter, longer = sum(e < -1e-6 for e in extra), sum(e > 1e-6 for e in extra)
        measured = f"shorter on {shorter}, equal on {len(extra) - shorter - longer}, longer on {longer}"
        yield f"{label}: batchopt's makespan", measured, judged("none longer", not longer)


def _makespan(run):
    return (run.answer or {}).get("makespan") or float("inf")


if __name__ == "__main__":
    show(run())
