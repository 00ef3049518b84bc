"""The best schedule of a small problem, over all batches, with a lower bound to show it."""

import math
from contextlib import suppress
from typing import NamedTuple

from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.dominance import batches_suffice
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.scheduler import scheduler_for
from batchopt.schedule.solvers.slots import SlotProgram, slot_counts

# A bound this close to a schedule's objective differs from it only by HiGHS's tolerances.
_TOLERANCE = 2e-5
# The work of any look at a problem, in binaries.
_LOOK = 20


class ScheduleProof(NamedTuple):
    """The best arrangement known, and a lower bound on the objective: infinite if none can meet the dates.

    `capped` says that the bound holds only within the default `max_batches`.
    """

    best: Arrangement | None
    bound: float
    capped: bool = False


def by_order(best: Arrangement, budget: SchedulingBudget) -> float:
    """The bound that follows where the search of orders closed and no other batches can do better."""
    problem = best.problem
    if problem.networked:
        return -math.inf
    if problem.detailed or best.floor > -math.inf:
        return best.floor
    if any(point.capacity is not None for point in problem.storage_points):
        if any(point.tanks for point in problem.storage_points) or problem.idle:
            return -math.inf
        relaxed = problem.unlimited()  # small batches may fit a store that these do not
        best = scheduler_for(relaxed).solve(relaxed, budget, best.choices())
    if not (best.proved and batches_suffice(best)):
        return -math.inf
    return math.inf if best.rank.late else best.rank.cost


def solve_exactly(
    problem: SchedulingProblem, best: Arrangement | None, cutoff: float, budget: SchedulingBudget
) -> ScheduleProof:
    """Improve on `best`, and bound the problem, as far as schedules below `cutoff` are concerned."""
    bound, capped = math.inf, False
    options = problem.tank_choices()
    for idle in options:
        variant = problem.without(idle)
        goal = min(cutoff, best.rank.cost if best and not best.rank.late else math.inf)
        least = lower_bound(variant).objective
        slotted = not problem.networked and all(product.rule != "full" for product in problem.products)
        if least < goal - 1e-9 * abs(least) and slotted:
            choices, proved, own_cap = _by_slots(variant, best, goal, budget)
            capped, least = capped or (own_cap and proved > least), max(least, proved)
            with suppress(Unschedulable):
                if choices and (found := scheduler_for(variant).timed(variant, choices)):
                    best = min(best or found, found)
        bound = min(bound, least)
    if not problem.lists_tank_choices:
        bound = lower_bound(problem.unlimited()).objective
    goal = min(cutoff, best.rank.cost if best and not best.rank.late else math.inf)
    return ScheduleProof(best, max(bound, goal) if bound >= goal - _TOLERANCE * abs(bound) else bound, capped)


def _by_slots(
    problem: SchedulingProblem, best: Arrangement | None, goal: float, budget: SchedulingBudget
) -> tuple[Choices | None, float, bool]:
    """One program for mixed campaigns, or one for each product of sequential ones."""
    if problem.policy.interleaved:
        return _solved(problem, goal, budget)
    choices, bounds, capped = best.choices() if best else Choices({}), list[float](), False
    parts = [problem.alone(product, from_release=True) for product in problem.products]
    alone = [lower_bound(part).objective for part in parts]
    # What the campaigns pay beyond their own objectives: changeovers, and any price on waiting for a release.
    rest = lower_bound(problem).objective - sum(alone)
    for index, part in enumerate(parts):
        name = part.products[0].name
        own = goal - rest - sum(bounds) - sum(alone[index + 1 :])
        if best and len(parts) > 1 and not best.rank.late:
            start, end = best.periods[name]
            own = min(
                own,
                (part.products[0].rent + part.time_price) * (end - start)
                + sum(load.cost for job in best.jobs if job.plan.name == name for load in job.loads),
            )
        found, bound, own_cap = _solved(part, own, budget)
        bounds.append(max(bound, alone[index]))
        capped |= own_cap
        if found:
            sequence = [*(key for key in choices.sequence if key[0] != name), *found.sequence]
            choices = Choices(
                {**choices.batches, **found.batches}, {**choices.exits, **found.exits}, sequence, problem.idle
            )
    waiting = problem.time_price * (max(problem.release.values()) - min(problem.release.values()))
    return choices if len(choices.batches) == len(parts) else None, sum(bounds) + rest - waiting, capped


def _solved(
    problem: SchedulingProblem, goal: float, budget: SchedulingBudget
) -> tuple[Choices | None, float, bool]:
    """The choices of a schedule below `goal`, if one is found; a bound; and whether that rests on the cap."""
    least, params = lower_bound(problem), budget.params
    rent = problem.hourly
    if least.objective >= goal - 1e-9 * abs(least.objective) or least.objective == -math.inf:
        return None, least.objective, False
    dates = max(product.due for product in problem.products)
    reach = min(problem.horizon, dates, (goal - least.paid) / rent if rent else math.inf)
    whole, reach = reach < math.inf, reach if reach < math.inf else 4 * least.end + 1.0
    counts = slot_counts(problem, reach)[0]
    slots = sum(
        count * len(train)
        for p in problem.products
        for count, train in zip(counts[p.name], p.trains, strict=True)
    )
    budget.spend(_LOOK)
    if slots > params.exact_slots or budget.spent or budget.deadline.expired:
        return None, least.objective, False
    program = SlotProgram(problem, reach, least.end)
    budget.spend(program.model.binaries)
    if program.model.binaries > params.exact_binaries:
        return None, least.objective, False
    objective, size = program.objective + least.changing, max(abs(least.objective), 1e-6)
    if goal < math.inf:
        program.model.require(goal - 0.5 * _TOLERANCE * abs(goal) - objective)
    nodes = int(params.exact_nodes * budget.scale)
    bound, steps = program.model.minimise(
        objective, size, gap=1e-7, node_limit=nodes, time_limit=budget.deadline.remaining
    )
    bound = min(bound, goal if whole else least.paid + rent * reach)
    return None if steps is None else program.choices(steps), bound, program.capped
