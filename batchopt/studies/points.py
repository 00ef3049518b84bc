"""One point of a sweep: its best design, and what keeping today's would cost."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.quantities.written import Scale
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.plant.cost import LINES, Cost
from batchopt.report.sheets import settings_of as stated_settings
from batchopt.report.summary import layout_name
from batchopt.results.result import Result
from batchopt.studies.designs import DesignKeys, Variant, best_of, keys_of
from batchopt.studies.runner import Answer, StudyOptions

# Costs this close are the same, to a solver.
SAME = 1e-6
# How many of a point's designs may be the best a few points away.
INCUMBENTS = 3
_RIVALS = 10


def solve_point(
    options: StudyOptions,
    stop: Deadline,
    changes: Mapping[str, Any],
    today: DesignKeys | None,
    known: Sequence[DesignKeys],
    wide: bool,
) -> Answer:
    """A job. For `known` and `wide`, see `best_at`."""
    variant = Variant(options, stop, changes)
    point = best_at(variant, known, wide)
    return point | regret(variant, point, today) if today else point


def best_at(variant: Variant, known: Sequence[DesignKeys], wide: bool) -> Answer:
    """The best of the `known` designs of nearby points if no rival beats it, or else a full search.

    The rivals come from the structure subproblem and, with `wide`, from single changes to the winner.
    """
    if known and (point := _from_neighbours(variant, known, wide)):
        return point
    return point_of(variant.optimum())


def point_of(result: Result) -> Answer:
    """The best design and its runners-up go under "plans", the key that saved journals have."""
    stopped = [note for note in result.notes if "time limit" in note]
    point = {"status": result.status, "search": "full", "message": "; ".join([*result.reasons, *stopped])}
    if result.design is None or result.cost is None:
        return point | {"plans": []}
    designs = [keys_of(design) for design in (result.design, *result.runners_up)]
    figures = _figures(result.case, result.design, result.cost, result.campaign_time)
    return point | figures | {"plans": designs}


def stated_point(result: Result) -> Answer:
    """The point at which nothing is changed."""
    kept = {"kept_cost": result.cost.total, "regret": 0.0, "regret_retuned": 0.0} if result.cost else {}
    return point_of(result) | kept


def _figures(case: Case, design: Design, cost: Cost, hours: float | None) -> Answer:
    return {
        "cost": float(cost.total),
        "campaign_time": hours,
        "units": layout_name(design),
        **{line: cost[line] for line in LINES},
        "settings": dict(_settings(case, design)),
    }


def _settings(case: Case, design: Design) -> Iterator[tuple[str, list[float]]]:
    """Each free setting's steps, in the unit that the user wrote."""
    stated = stated_settings(case)
    for product, chosen in design.products.items():
        for name, value in chosen.settings.items():
            scale = Scale.of_setting(stated[product, name])
            label = f"{product}.{name}" if len(design.products) > 1 else name
            steps = value if isinstance(value, tuple) else (value,)
            yield label + (f" [{scale.unit}]" if scale.unit else ""), [scale.written(step) for step in steps]


def _from_neighbours(variant: Variant, known: Sequence[DesignKeys], wide: bool) -> Answer | None:
    search, problem, evaluator = variant.search(), variant.problem, variant.evaluator
    starts = dict(placed for design in reversed(known) if (placed := variant.place(design)))
    best = best_of(search, sorted(starts.items(), key=lambda start: evaluator.evaluate(*start)))
    if best is None:
        return None
    x = problem.settings(best.design)
    rivals = search.structures(x, 2, problem.horizon)
    if wide:
        nearby = [
            evaluator.evaluate(one, x) for one in problem.neighbours(best.design.layout) if one not in starts
        ]
        nearby.sort(key=lambda estimate: estimate.merit(search.params.penalty))
        rivals += [estimate.layout for estimate in nearby[:_RIVALS]]
    others = search.solve([(layout, x) for layout in dict.fromkeys(rivals) if layout not in starts])
    if any(other.feasible and other.cost < best.cost.total - SAME * abs(best.cost.total) for other in others):
        return None
    rest = [
        problem.design(one.layout, one.x)
        for one in search.archive.ranked()
        if one.layout != best.design.layout
    ]
    figures = _figures(variant.case, best.design, best.cost, best.price.campaign_time)
    return {
        "status": "feasible",
        "search": "from neighbours",
        **figures,
        "plans": [keys_of(design) for design in (best.design, *rest)],
    }


def _fits(variant: Variant, design: DesignKeys) -> bool:
    """Whether a design has a value for each step of each free setting."""
    return all(
        np.size(design[recipe.product.name]["settings"].get(name, ())) in (1, setting.steps)
        for recipe in variant.recipes
        for name, setting in recipe.decisions.items()
    )


def regret(variant: Variant, point: Answer, today: DesignKeys) -> Answer:
    """What keeping today's design would cost at a point, as it is and with its settings retuned."""
    placed = variant.place(today)
    if placed is None:
        return {"kept_fails": "its units cannot serve here"}
    row: Answer = {}
    try:
        if not _fits(variant, today):
            raise Rejected(["its settings are not those that are free here"])
        row["kept_cost"] = float(variant.held(*placed).cost.total)
    except Rejected as rejection:
        row["kept_fails"] = "; ".join(rejection.reasons)
    if "cost" not in point:
        return row
    cost, kept = point["cost"], row.get("kept_cost", math.inf)
    best = variant.place(point["plans"][0])
    retuned = kept
    if placed[1].size:
        retuned = cost if best and best[0] == placed[0] else variant.retuned(today)
    for name, other in (("regret", kept), ("regret_retuned", min(kept, retuned))):
        if math.isfinite(other):
            row[name] = other - cost if abs(other - cost) > SAME * abs(cost) else 0.0
    return row
