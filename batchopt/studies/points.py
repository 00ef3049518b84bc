"""One point of a sweep: its best design, and what keeping today's would cost."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.quantities.written import Scale
from batchopt.nesting.conclusion import design_of, settings_of
from batchopt.nesting.confirm import Rejected
from batchopt.nesting.tables import layout_name
from batchopt.numerics.deadline import Deadline
from batchopt.optimiser import optimised
from batchopt.plant.cost import LINES, Cost
from batchopt.report.sheets import settings_of as stated_settings
from batchopt.results.outcome import Outcome
from batchopt.studies.designs import Plan, Variant, plan_of, promise
from batchopt.studies.runner import Answer, Brief

# Costs this close are the same, to a solver.
SAME = 1e-6
# How many of a point's designs may be the best a few points away.
LEADERS = 3
_RIVALS = 10


def solve_point(
    brief: Brief,
    stop: Deadline,
    changes: Mapping[str, Any],
    today: Plan | None,
    known: Sequence[Plan],
    wide: bool,
) -> Answer:
    """A job. For `known` and `wide`, see `best_at`."""
    variant = Variant(brief, stop, changes)
    point = best_at(variant, known, wide)
    return point | _regret(variant, point, today) if today else point


def best_at(variant: Variant, known: Sequence[Plan], wide: bool) -> Answer:
    """The best of the `known` designs of nearby points if no rival beats it, or else a full search.

    The rivals come from the structure subproblem and, with `wide`, from single changes to the winner.
    """
    if known and (point := _from_neighbours(variant, known, wide)):
        return point
    return point_of(optimised(variant.case, variant.brief.options(), variant.deadline(), variant.recipes))


def point_of(outcome: Outcome) -> Answer:
    """`plans` are the best design and its runners-up."""
    stopped = [note for note in outcome.notes if "time limit" in note]
    point = {"status": outcome.status, "search": "full", "message": "; ".join([*outcome.reasons, *stopped])}
    if outcome.design is None or outcome.cost is None:
        return point | {"plans": []}
    plans = [plan_of(design) for design in (outcome.design, *outcome.runners_up)]
    return (
        point | _figures(outcome.case, outcome.design, outcome.cost, outcome.campaign_time) | {"plans": plans}
    )


def stated_point(outcome: Outcome) -> Answer:
    """The point at which nothing is changed."""
    kept = {"kept_cost": outcome.cost.total, "regret": 0.0, "regret_retuned": 0.0} if outcome.cost else {}
    return point_of(outcome) | kept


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


def _from_neighbours(variant: Variant, known: Sequence[Plan], wide: bool) -> Answer | None:
    search = variant.search
    starts = dict(placed for plan in reversed(known) if (placed := variant.place(plan)))
    trials = sorted(starts.items(), key=lambda trial: search.judge.assess(*trial).rank)
    best = variant.best_of(trials)
    if best is None:
        return None
    x = settings_of(search, best.design)
    found = search.structures(x, 2, search.judge.horizon)
    rivals = list(found.ranked if found else ())
    if wide:
        nearby = (search.judge.assess(layout, x) for layout in search.neighbours(best.design.layout))
        untried = (estimate for estimate in nearby if estimate.layout not in starts)
        rivals += [estimate.layout for estimate in sorted(untried, key=promise)[:_RIVALS]]
    others = search.solve_all([(layout, x) for layout in dict.fromkeys(rivals) if layout not in starts])
    if any(other.feasible and other.cost < best.cost.total - SAME * abs(best.cost.total) for other in others):
        return None
    rest = [
        design_of(search, one.layout, one.x) for one in search.ranked() if one.layout != best.design.layout
    ]
    figures = _figures(variant.case, best.design, best.cost, best.campaign_time)
    return {
        "status": "feasible",
        "search": "from neighbours",
        **figures,
        "plans": [plan_of(design) for design in (best.design, *rest)],
    }


def _fits(variant: Variant, plan: Plan) -> bool:
    """Whether a plan has a value for each step of each free setting."""
    return all(
        np.size(plan[recipe.product.name]["settings"].get(name, ())) in (1, setting.steps)
        for recipe in variant.recipes
        for name, setting in recipe.decisions.items()
    )


def _regret(variant: Variant, point: Answer, today: Plan) -> Answer:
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
