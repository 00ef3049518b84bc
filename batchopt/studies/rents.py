"""A sweep of a rent, in which each point starts from its neighbours' designs.

A rent moves no limit. A plan that runs at one value therefore runs at all, and its cost is a straight line.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from batchopt.case.case import Case
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.plant.campaigns import campaigns_of
from batchopt.replanning import replan
from batchopt.results.result import Result
from batchopt.studies.axis import Axis
from batchopt.studies.designs import DesignKeys, Variant, keys_of
from batchopt.studies.inputs import Inputs, is_rental
from batchopt.studies.points import SAME, point_of, regret, stated_point
from batchopt.studies.runner import Answer, Job, Runner, StudyOptions

Points = dict[float, Answer]  # by the position of the rent
_RENTS = ("rental", "storage")


def is_rent(axis: Axis) -> bool:
    rent = is_rental(axis.path) or axis.path.endswith((".rental", ".rental_per_volume"))
    return rent and bool(axis.positions)


def plans_whole_plant(case: Case) -> bool:
    """Whether every schedule takes a search as long as the optimisation, so that a study must reuse them."""
    return case.costing == "scheduled" and campaigns_of(case).interleaved and len(case.products) > 1


def solve_rents(runner: Runner, base: Result, axis: Axis, share: float) -> tuple[Result, Points]:
    """Today's design, and the answer at each position and the stated one, in a `share` of the study's time.

    The ends come first, and then the middle of each gap, so that the points of a round can run side by side.
    """
    assert axis.positions and axis.stated is not None
    inputs, whole = Inputs(base.case), plans_whole_plant(base.case)

    def changes(position: float) -> dict[str, Any]:
        return {} if position == axis.stated else inputs.changes({axis.path: axis.at(position)})

    today = keys_of(base.design) if base.design and not whole else None
    points = {axis.stated: stated_point(base) | _slope(runner.options, changes(axis.stated + 1), base)}
    points[axis.stated] |= {"result": base.to_dict()} if whole else {}
    positions = sorted({*axis.positions, axis.stated})
    free = any(setting.free for product in base.case.products for setting in product.settings.values())

    def job(at: float) -> Job:
        source = _cheapest(points, at)
        if not (whole and "slope" in points[source]):
            return Job(solve_rent, (changes(at), changes(at + 1), today, _starts(points, at)))
        # Mending keeps the settings and the stages. The ends, which lie furthest off, get a full search.
        full = free or at in (positions[0], positions[-1])
        return Job(mend_plan, (changes(at), changes(at + 1), points[source]["result"], full))

    waiting = [end for end in (positions[0], positions[-1]) if end not in points]
    left = 1.0  # of the study's time when these points began
    while waiting:
        jobs = list(map(job, waiting))
        own = (left - 1 + share) * len(waiting) / (len(positions) - len(points) + 0.3 * whole)
        points |= zip(waiting, runner.run("full searches", jobs, own / left), strict=True)
        left = max(left - own, 1e-9)
        solved = [place for place, at in enumerate(positions) if at in points]
        waiting = [positions[(low + high) // 2] for low, high in pairwise(solved) if high - low > 1]
    if whole and (source := _cheapest(points, axis.stated)) != axis.stated and "slope" in points[source]:
        # Another point has found a better plan for today, too.
        arguments = changes(axis.stated), changes(axis.stated + 1), points[source]["result"], False
        (point,) = runner.run("the case as stated", [Job(mend_plan, arguments)])
        if point.get("cost", math.inf) < points[axis.stated].get("cost", math.inf):
            base, points[axis.stated] = replace(Result.from_dict(point["result"]), case=base.case), point
    points = {at: {key: point[key] for key in point if key != "result"} for at, point in points.items()}
    return base, {at: _with_best_plan(points, at, axis.stated) for at in points}


def solve_rent(
    options: StudyOptions,
    stop: Deadline,
    changes: Mapping[str, Any],
    dearer: Mapping[str, Any],
    today: DesignKeys | None,
    starts: Sequence[DesignKeys],
) -> Answer:
    """A job: a full search from the best of `starts`. The changes `dearer` raise the rent by one."""
    variant = Variant(options, stop, changes)
    placed = [place for design in starts if (place := variant.place(design))]
    if len(placed) > 1:
        placed.sort(key=lambda start: variant.evaluator.evaluate(*start))
    result = variant.optimum(variant.problem.design(*placed[0]) if placed else None)
    point = point_of(result) | _slope(options, dearer, result)
    point |= {"result": result.to_dict()} if plans_whole_plant(result.case) and result.cost else {}
    return point | regret(variant, point, today) if today else point


def mend_plan(
    options: StudyOptions,
    stop: Deadline,
    changes: Mapping[str, Any],
    dearer: Mapping[str, Any],
    neighbour: Mapping[str, Any],
    full: bool,
) -> Answer:
    """A job: the plan in a `neighbour`'s result, mended from hour 0, or as the start of a `full` search."""
    variant, earlier, result = Variant(options, stop, changes), Result.from_dict(neighbour), None
    if not full:
        seconds = variant.deadline().time_limit
        result = replan(variant.case, earlier, 0.0, move_cost=0.0, seed=options.seed, time_limit=seconds)
    if result and result.schedule:  # nothing had begun, so it is a plan like any other
        rows = {name: table for name, table in result.rows.items() if name != "moves"}
        result = replace(
            result, method=options.method, rows=rows, schedule=replace(result.schedule, now=None)
        )
        search = "from neighbours"
    else:
        result, search = variant.optimum(earlier.design), "full"
    return point_of(result) | _slope(options, dearer, result) | {"search": search, "result": result.to_dict()}


def _slope(options: StudyOptions, dearer: Mapping[str, Any], result: Result) -> Answer:
    """By how much each line of a plan's cost rises with the rent. A steady design has no plan."""
    if result.case.costing != "scheduled" or result.design is None or result.cost is None:
        return {}
    variant = Variant(options, Deadline(), dearer)
    lines = variant.evaluator.lines(result.design.layout, variant.problem.settings(result.design))
    cost = ScheduledEvaluator.price(variant.case, lines, result.schedule).cost if lines else None
    return {"slope": {line: cost[line] - result.cost[line] for line in _RENTS}} if cost else {}


def _cost(points: Points, source: float, at: float) -> float:
    """Of the plan that was found at `source`."""
    point = points[source]
    return point["cost"] + sum(point["slope"].values()) * (at - source) if "slope" in point else math.inf


def _cheapest(points: Points, at: float) -> float:
    """The position whose plan costs least at this one."""
    return min(points, key=lambda source: _cost(points, source, at))


def _starts(points: Points, at: float) -> list[DesignKeys]:
    """The plan that is cheapest here; or, where there are no plans, the best design on each side."""
    if _cost(points, source := _cheapest(points, at), at) < math.inf:
        return list(points[source]["plans"][:1])
    solved = sorted(own for own, point in points.items() if point.get("plans"))
    sides = [own for own in solved if own < at][-1:] + [own for own in solved if own > at][:1]
    return [points[own]["plans"][0] for own in sides]


def _with_best_plan(points: Points, at: float, stated: float) -> Answer:
    """The point, with another's plan if that is cheaper here, and with the regret of today's plan."""
    point = dict(points[at])
    found = point.get("cost", math.inf)
    retuned = found + point["regret_retuned"] if "regret_retuned" in point else math.inf
    source = _cheapest(points, at)
    if (cost := _cost(points, source, at)) + SAME * abs(cost) < found:
        other = points[source]
        point = {key: value for key, value in other.items() if not key.startswith(("kept", "regret"))}
        point |= {line: other[line] + slope * (at - source) for line, slope in other["slope"].items()}
        point |= {"cost": cost, "status": "feasible", "search": "from neighbours"}
        if failure := points[at].get("failed"):
            point["message"] = f"its own search failed: {failure}"
    kept = min(points[at].get("kept_cost", math.inf), _cost(points, stated, at))
    if kept < math.inf:
        point.pop("kept_fails", None)
        point["kept_cost"] = kept
    tried = retuned < math.inf or not point.get("settings")  # with no free setting there is nothing to retune
    for name, other_cost in (("regret", kept), ("regret_retuned", min(kept, retuned) if tried else math.inf)):
        if other_cost < math.inf and "cost" in point:
            extra = other_cost - point["cost"]
            point[name] = extra if abs(extra) > SAME * abs(other_cost) else 0.0
    return point


def crossings(points: Points) -> Iterator[Answer]:
    """The break points among the plans that were found: where the lines of neighbouring winners cross."""
    for low, high in pairwise(sorted(at for at, point in points.items() if "slope" in point)):
        if points[low]["units"] != points[high]["units"]:
            before, after = (_cost(points, low, at) - _cost(points, high, at) for at in (low, high))
            share = min(max(before / (before - after), 0.0), 1.0) if before < after else 0.5
            names = {"below": points[low]["units"], "above": points[high]["units"]}
            yield {"value": float(f"{low + share * (high - low):.6g}"), **names, "checked": False}
