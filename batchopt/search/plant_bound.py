"""A lower bound for a fixed recipe under scheduled costing that lists no layouts."""

import math

import numpy as np

from batchopt.case.planning import changeover_table
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.plant.campaigns import campaigns_of
from batchopt.schedule.bounds import least_changeovers
from batchopt.structure.costing import Costing
from batchopt.structure.exact.weak_bound import least_hours, task_lower_bound
from batchopt.structure.space import StructureSpace


def plant_bound(evaluator: ScheduledEvaluator) -> float | None:
    """Each task in whichever unit and batch suit it best, with no waiting, and the least of changeovers."""
    case, spaces = evaluator.case, evaluator.problem.spaces
    summaries = evaluator.model.summaries(np.empty(0))
    costings = [Costing(*pair) for pair in zip(spaces, summaries, strict=True)]
    bound = _changeovers(evaluator)
    for costing in costings:
        own = sum(task.materials + task.waste + task.utilities for task in costing.summary)
        bound += costing.demand * own + task_lower_bound(costing, cycling=False)
    if evaluator.time_price:
        hours = list(map(least_hours, costings))
        bound += evaluator.time_price * (max(hours) if campaigns_of(case).interleaved else sum(hours))
    return bound if math.isfinite(bound) else None


def _changeovers(evaluator: ScheduledEvaluator) -> float:
    table, pools, visitors = changeover_table(evaluator.case), dict[frozenset[str], list[str]](), {}

    def changeover(unit: str, before: str, after: str) -> tuple[float, float]:
        entry = table.get((unit, before, after)) or table.get((None, before, after))
        return (float(entry.time), float(entry.cost)) if entry else (0.0, 0.0)

    for space in evaluator.problem.spaces if table else ():
        own = {_units(space, position) for position in range(len(space.tasks))}
        visitors[space.product.name] = frozenset[str]().union(*own)
        for units in own:
            pools.setdefault(units, []).append(space.product.name)
    return sum(least(0.0, 1.0) for least in least_changeovers(changeover, pools, visitors).values())


def _units(space: StructureSpace, position: int) -> frozenset[str]:
    """Those that may serve a task."""
    spans = (span for span in space.choices.spans.values() if span.start <= position < span.end)
    return frozenset(unit.name for span in spans for kind in span.kinds for unit in space.kinds[kind])
