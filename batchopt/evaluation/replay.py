"""A given design, verified on the plan that it carries where that still holds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pydantic import ConfigDict, TypeAdapter

from batchopt.case.case import Case
from batchopt.case.design import Design, SavedPlan
from batchopt.case.planning import start_date
from batchopt.errors import InputError
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.evaluator import Evaluator
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Price, Rejected, Verified, verified
from batchopt.plant.line import Line
from batchopt.plant.operations import Detail, IdleTanks, Runs, Schedule, UnitChangeover
from batchopt.schedule.earlier import PastPlan
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.solvers.mending import run_lists
from batchopt.schedule.solvers.placing import placeable
from batchopt.schedule.solvers.planning import fitting, is_large
from batchopt.schedule.timing.arranged import timed
from batchopt.verify.schedule import check_schedule

_Parts = tuple[dict[str, tuple[float, float]], dict[str, Runs], tuple[UnitChangeover, ...], Detail, IdleTanks]
_FINITE = ConfigDict(allow_inf_nan=False, revalidate_instances="always")
_DAMAGED = "its schedule is damaged"


class _StalePlan(Exception):
    """A plan that cannot be replayed. Its text is the cause."""


def replayed(evaluator: SteadyEvaluator, design: Design) -> tuple[Verified | None, tuple[str, ...]]:
    """The design on its own plan; or else None, with a note if it has a plan that cannot be used."""
    if design.plan is None or not isinstance(evaluator, ScheduledEvaluator):
        return None, ()  # no plan sets a steady cost
    try:
        return _on_plan(evaluator.problem, design, design.plan), ()
    except _StalePlan as cause:
        kept = "The units and settings were kept, and the batches planned again."
        return None, (f"The saved plan was not replayed, because {cause}. {kept}",)


def resumed(evaluator: Evaluator, design: Design) -> Candidate | None:
    """A design on the batches and order of its plan, timed for the case as it now stands.

    It is a start for plans that are annealed, which a fresh search would seldom match. None for any other.
    """
    if design.plan is None or not isinstance(evaluator, ScheduledEvaluator):
        return None
    x = evaluator.problem.settings(design)
    if not (lines := evaluator.lines(design.layout, x)):
        return None
    problem = evaluator.scheduling_problem(lines)
    if not placeable(problem) or not (problem.detailed or is_large(problem, evaluator.params.scheduler)):
        return None
    with suppress(_StalePlan, InputError, Unschedulable):
        schedule = _schedule(evaluator.case, design.plan)
        problem = problem.without(schedule.idle_tanks)
        past = PastPlan(evaluator.case, problem, schedule, 0.0)
        found = []
        for choices in (own for own in past.choices() if fitting(problem, own)):
            with suppress(Unschedulable):
                found.append(
                    timed(problem, choices._replace(runs=next(run_lists(problem, past, choices, set()))))
                )
        if found:
            return replace(evaluator.arranged(design.layout, x, lines, min(found)), arrangement=min(found))
    return None


def _on_plan(problem: DesignProblem, design: Design, plan: SavedPlan) -> Verified:
    case, now = problem.case, problem.case.to_dict()
    if changed := [str(key) for key in {**now, **plan.case} if now.get(key) != plan.case.get(key)]:
        raise _StalePlan(f"the case has changed ({', '.join(changed)})")
    pricing = partial(_price, case, _schedule(case, plan))
    try:
        return verified(case, problem.recipes, design, pricing, given=True)
    except Rejected as rejection:
        raise _StalePlan(f"it fails its check: {rejection.reasons[0]}") from None


def _schedule(case: Case, plan: SavedPlan) -> Schedule:
    """The plan's batches, in the types that the checker assumes. No stored bound or proof is kept."""
    if plan.schedule is None:
        raise _StalePlan("the result holds no schedule for this design")
    try:
        saved = plan.schedule if isinstance(plan.schedule, Schedule) else Schedule.from_dict(plan.schedule)
        parts = (
            saved.campaigns,
            saved.runs,
            saved.turns,
            saved._detail,
            saved.idle_tanks,
        )
        now = None if saved.now is None else float(saved.now)
        campaigns, runs, turns, detail, idle = TypeAdapter(_Parts, config=_FINITE).validate_python(parts)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise _StalePlan(_DAMAGED) from None
    counts = [count for stages in runs.values() for stage in stages for group in stage for _, count in group]
    if (
        not set(campaigns) == set(runs) == {product.name for product in case.products}
        or sum(map(abs, counts)) > len(detail.operations)
        or any(not 0 < len(tank.times) == len(tank.levels) for tank in detail.tanks)
    ):
        raise _StalePlan(_DAMAGED)
    return Schedule(campaigns, runs, turns, detail, start_date=start_date(case), idle_tanks=idle, now=now)


def _price(case: Case, schedule: Schedule, lines: Sequence[Line]) -> Price:
    """Raises Rejected unless the lines can run the schedule."""
    for line in lines:
        name = line.product.name
        if list(map(len, schedule.runs[name])) != [len(stage.groups) for stage in line.structure]:
            raise Rejected([f"it is for other stages or units of {name}"])
    if faults := check_schedule(case, lines, schedule):
        raise Rejected(faults)
    return ScheduledEvaluator.price(case, lines, schedule)
