"""Tests of whether full batches are as good as any, so that a proof about them holds for every size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.quantities.formula import Formula
from batchopt.numerics.deadline import Deadline
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.plant.scheduled_cost import scheduled_cost
from batchopt.process.summary import TaskSummary
from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import schedule_lines


def is_cheapest(case: Case, lines: Sequence[Line], schedule: Schedule, deadline: Deadline) -> bool:
    """Whether it is proved that no schedule of these lines costs less, whatever its batches."""
    relaxed = [_with_unlimited_storage(line) for line in lines]
    if not schedule.proved or not full_batches_suffice(case, relaxed):
        return False
    if all(one.structure == other.structure for one, other in zip(lines, relaxed, strict=True)):
        return True
    best, cost = schedule_lines(case, relaxed, deadline=deadline), scheduled_cost(case, lines, schedule).total
    return best.proved and scheduled_cost(case, relaxed, best).total >= cost - 1e-9 * abs(cost)


def _with_unlimited_storage(line: Line) -> Line:
    """Small batches may fit a tank that full ones do not. Named tanks stay, since one may be spared."""
    stages = tuple(
        replace(stage, storage="UIS")
        if stage.storage == "FIS" and not line.case.storage.after(line.product.name, stage.tasks[-1]).tanks
        else stage
        for stage in line.structure
    )
    return Line(line.case, line.product, line.summary, stages)


def full_batches_suffice(case: Case, lines: Sequence[Line]) -> bool:
    """Whether any schedule of these lines can be thinned to one of full batches, no later and no dearer.

    Mark the product at every full batch, counting back from the end. The batches that carry the marks are
    distinct at each stage, and follow each other from stage to stage. Fill them, and drop the rest.
    """
    return all(map(_one_size, lines)) and all(map(_size_is_free, lines)) and not _detour_pays(case, lines)


def _one_size(line: Line) -> bool:
    """Whether each batch passes whole through every stage, on units that are alike."""
    for flow in line.flows:
        groups = [[{**unit, "rental": 0.0} for unit in group] for group in line.groups(flow.stage)]
        if any(group != groups[0] for group in groups):
            return False
    stored = [stage for stage in line.structure if stage.stored]
    rules = [line.case.storage.after(line.product.name, stage.tasks[-1]) for stage in stored]
    if any(stage.storage == "FIS" for stage in stored) or any(rule.max_hold is not None for rule in rules):
        return False
    demand, sizes = float(line.product.demand), [flow.batches[0] for flow in line.flows]
    count = batch_count(demand, min(sizes))
    if not stored or count == 1:
        return True
    # Least fills could make the stages share out the remainder in different ways.
    whole = count * min(sizes) <= demand * (1 + SLACK)
    return max(sizes) <= min(sizes) * (1 + 1e-12) and (
        whole or not any(u["min_fill"] for u in line.units.values())
    )


def _size_is_free(line: Line) -> bool:
    """Whether a batch takes the same time and money at any size, and earns nothing by being run."""
    for flow in line.flows:
        model = flow.model
        terms: list[tuple[object, TaskSummary]] = [
            (formula, summary) for key, formula, summary in model.formulas() if key not in summary.volume_caps
        ]
        terms += [(model.tasks[-1].transfer_time, model.summaries[-1])]
        for term, summary in terms:
            if isinstance(term, Formula) and term.names & {"batch_volume", *summary.extensive}:
                return False
        if any(sum(model.batch_costs(line.units[name], amount)) < 0 for _, name, amount in line.loads(flow)):
            return False
    return True


def _detour_pays(case: Case, lines: Sequence[Line]) -> bool:
    """Whether an extra batch of a third product could shorten or cheapen a changeover."""
    if not campaigns_of(case).interleaved or not case.changeovers:
        return False
    problem = build_problem(case, lines)
    for unit in {name for line in lines for name in line.units}:
        names = [line.product.name for line in lines if unit in line.units]
        direct = np.array([[problem.changeover(unit, before, after) for after in names] for before in names])
        if any((direct[:, [via]] + direct[[via]] < direct - 1e-9).any() for via in range(len(names))):
            return True
    return False
