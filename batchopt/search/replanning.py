"""A plan mended: what has begun is kept, and the rest is planned for the case as it now stands."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random

import numpy as np

from batchopt.case.design import Design, Layout
from batchopt.case.planning import hours_into
from batchopt.errors import InputError, Problem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.verification import Breach, Price, Rejected, Verified, verified
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.plant.operations import Operation, Schedule
from batchopt.schedule.build import build_problem
from batchopt.schedule.earlier import PastPlan
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import Depth
from batchopt.schedule.solvers.mending import mended
from batchopt.schedule.solvers.placing import placeable
from batchopt.schedule.timing.arranged import timed
from batchopt.search.planning import narrowed
from batchopt.verify.schedule import check_schedule
from batchopt.verify.schedule_kept import kept_faults

# Unless it is stated, moving a step of a batch must save this share of what the mean step costs.
_UPSET = 0.05


def replanned(
    evaluator: ScheduledEvaluator,
    design: Design,
    schedule: Schedule,
    now: float,
    move_cost: float | None,
    budget: Deadline,
) -> Verified:
    """The stages and settings stay, and a batch may move to any unit that suits it. Raises Rejected."""
    case, design_problem = evaluator.case, evaluator.problem
    layout, x = _carried_over(evaluator, design)
    if not (lines := evaluator.lines(layout, x)):
        raise Rejected(["the earlier settings make no product, or give a task no valid time"], certain=False)
    given, open_ = build_problem(case, lines, evaluator.time_price), evaluator.open_problem(layout, x)
    problem = (open_ if open_ and placeable(open_) else given).without(schedule.idle_tanks)
    past = PastPlan(case, problem, schedule, now)
    if move_cost is None:
        move_cost = (
            _UPSET * max((given.hourly + _unit_rent(given)) * schedule.makespan, 1e-3) / len(past.visits)
        )
    earlier, searching = past.earlier(move_cost), evaluator.scheduling(Depth.THOROUGH, budget)
    try:
        found = mended(replace(problem, earlier=earlier), past, searching)
    except Unschedulable:
        try:
            found = mended(
                replace(problem, earlier=(earlier := earlier._replace(overheld=True))), past, searching
            )
        except Unschedulable as error:
            raise Rejected(error.reasons, certain=False) from None
    options = [
        narrowed(layout, problem, one.choices()) if problem.choose_units else (layout, one.choices())
        for one in found
    ]
    layout, choices = next((own for own in options if not design_problem.faults(own[0])), options[0])
    if faults := design_problem.faults(layout):
        raise Rejected(faults, certain=False)

    overheld: list[str] = []

    def pricing(lines: Sequence[Line]) -> Price:
        own = replace(build_problem(case, lines, evaluator.time_price).without(choices.idle), earlier=earlier)
        try:
            new = timed(own, choices).schedule()
        except Unschedulable as error:
            raise Rejected(error.reasons, certain=False) from None
        if faults := [
            *check_schedule(case, lines, new, not earlier.overheld),
            *kept_faults(case, schedule, new, now),
        ]:
            raise Rejected([f"the schedule failed its check: {fault}" for fault in faults[:5]], certain=False)
        overheld[:] = check_schedule(case, lines, new) if earlier.overheld else ()
        return evaluator.price(case, lines, new)._replace(time_price=evaluator.time_price)

    try:
        best = verified(case, design_problem.recipes, design_problem.design(layout, x), pricing, given=True)
    except Rejected as rejection:
        if not (miss := rejection.nearest()):
            raise
        best = miss
    if broken := (
        *(Breach("limit", "", "hold limit", None, None, fault) for fault in overheld),
        *best.broken,
    ):
        raise Rejected([breach.reason for breach in broken], False, lambda: replace(best, broken=broken))
    return best


def outage_notes(evaluator: ScheduledEvaluator, schedule: Schedule, now: float) -> Iterator[str]:
    """A note for each piece of work that has begun, and runs into an outage."""
    calendar = evaluator.case.calendar
    for outage in calendar.outages if calendar else ():
        start, end = calendar.period(outage) if calendar else (0.0, 0.0)
        for row in schedule.operations if end > now else ():
            caught = row.start < now - 1e-6 and row.end > max(start, now) + 1e-6 and row.activity != "hold"
            if caught and (row.unit in outage.unit or not outage.unit):
                yield (
                    f"The {row.activity} of batch {row.batch} of {row.product} ({row.task}) had begun in "
                    f"{row.unit}, and is kept although it runs into an outage. Nothing more happens there "
                    f"until {end:g} h. If the work itself is held up, say so under `overruns`."
                )


def release_notes(evaluator: ScheduledEvaluator, schedule: Schedule, now: float) -> Iterator[str]:
    """A note for each order that gets material which had been charged before its release."""
    case, made = evaluator.case, defaultdict[str, float](float)
    orders, firsts = {o.name: o for o in case.orders}, {(p.name, p.tasks[0].name) for p in case.products}
    charges: dict[tuple[str, int, str], Operation] = {}
    for row in schedule.operations:
        if (row.product, row.task) in firsts and row.activity != "changeover":
            charges.setdefault((row.product, row.batch, row.unit), row)
    for order in (orders[name] for name in dict.fromkeys(part.order for part in schedule.deliveries)):
        moment = min(hours_into(case, order.release, 0.0), now) - 1e-6
        early = sum(r.amount for r in charges.values() if r.product == order.product and r.start < moment)
        if early > made[order.product] + 1e-6 * order.amount:
            yield f"Order {order.name} gets {order.product} that had been charged before its release."
        made[order.product] += order.amount


def _unit_rent(problem: SchedulingProblem) -> float:
    return 0.0 if problem.rents_whole_campaigns else sum(problem.unit_rents.values())


def _carried_over(evaluator: ScheduledEvaluator, design: Design) -> tuple[Layout, np.ndarray]:
    """The earlier layout and settings. A product that is new gets a first guess at both."""
    problem, structures, faults = evaluator.problem, [], []
    x, guess = problem.box.start.copy(), problem.any_layout(Random(0))
    for index, (space, recipe) in enumerate(zip(problem.spaces, problem.recipes, strict=True)):
        name = recipe.product.name
        if not (chosen := design.products.get(name)):
            if not guess:
                raise Rejected(space.obstacles() or [f"no units can make {name}"])
            structures.append(guess[index])
            continue
        faults += [
            Problem(f"products.{name}", f"the earlier plan no longer suits it: {f}")
            for f in space.faults(chosen.stages)
        ]
        if missing := [key for key in recipe.decisions if key not in chosen.settings]:
            faults.append(
                Problem(f"products.{name}", f"{missing[0]} was not free in the earlier plan; give it a value")
            )
        else:
            own, first = recipe.vector(chosen.settings), problem.spans[index].start + (recipe.offset or 0)
            x[first : first + len(own)] = own
        structures.append(chosen.stages)
    if faults:
        raise InputError(
            [*faults, Problem("", "to take a unit out of use, keep it in the case and give it an outage")]
        )
    return tuple(structures), x
