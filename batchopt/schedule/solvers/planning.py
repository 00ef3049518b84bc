"""The scheduler of whole plans: orders, resources, and plants too large to search batch by batch."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from random import Random

from batchopt.schedule.arrangement import Arrangement, Choices, Rank
from batchopt.schedule.dominance import batches_suffice
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.runs import RunList
from batchopt.schedule.solvers.annealing import Annealer
from batchopt.schedule.solvers.budget import Depth, SchedulerParams, SchedulingBudget
from batchopt.schedule.solvers.mixed import MixedScheduler
from batchopt.schedule.solvers.placing import Placer, placeable
from batchopt.schedule.solvers.proving import proved
from batchopt.schedule.solvers.sequential import SequentialScheduler
from batchopt.schedule.timing.arranged import timed


def is_large(problem: SchedulingProblem, params: SchedulerParams) -> bool:
    """Whether several products interleave in too many batches for these to be moved one by one."""
    several = problem.policy.interleaved and len(problem.products) > 1
    # Orders and resources make each timing dear, and a short search of one layout seldom meets their dates.
    booked = problem.resources or any(product.orders for product in problem.products)
    most = params.few_visits if booked else params.large_visits
    return several and placeable(problem) and problem.least_visits > most


class PlanningScheduler:
    """The scheduler of `detailed` problems, and of mixed ones with changeovers, or large with a calendar.

    It anneals lists of runs. Where the placer cannot see all that matters, such as finite storage or single
    batches' sizes, the schedule of the problem in outline is tried too.
    """

    def supports(self, problem: SchedulingProblem) -> bool:
        if is_large(problem, SchedulerParams()) and (problem.outages or problem.has_shifts):
            return True
        several = problem.policy.interleaved and len(problem.products) > 1
        return problem.detailed or (several and bool(problem.changeovers) and placeable(problem))

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        if problem.detailed or is_large(problem, budget.params):
            best = self._searched(problem, budget, start)
            return proved(best, budget) if budget.depth is Depth.THOROUGH else best
        if not budget.thorough:
            return MixedScheduler().solve(problem, budget, start)
        best = MixedScheduler().solve(problem, budget.at_most(Depth.SEARCH), start)
        for choices in () if best.proved else islice(annealed(problem, budget.within(0.3)), 1):
            with suppress(Unschedulable):
                best = _better(best, timed(problem, choices))
        best = best if best.proved else proved(best, budget.within(0.6))
        if best.proved and (best.floor >= best.rank.cost * (1 - 1e-9) or batches_suffice(best)):
            return best
        # Only the search of lots knows of other batches, finite storage, and units that cannot exchange.
        return _better(best, MixedScheduler().solve(problem, budget, best.choices()))

    def _searched(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None
    ) -> Arrangement:
        found, errors = list[Arrangement](), list[Unschedulable]()

        def offer(choices: Choices) -> None:
            try:
                found.append(timed(problem, choices))
                visits = len(found[-1].timetable().visits)
                budget.meter.work += 8 * visits + (500 + 30 * visits) * problem.idling_pays
            except Unschedulable as error:
                errors.append(error)

        if known := start and fitting(problem, start):
            offer(known)
        if placeable(problem):
            for choices in annealed(
                problem, budget.within(0.5), [start.runs] if start and start.runs else []
            ):
                offer(choices)
        if not (found and is_large(problem, budget.params)):
            outline = MixedScheduler() if problem.policy.interleaved else SequentialScheduler()
            depth = Depth.SEARCH if placeable(problem) else Depth.THOROUGH
            try:
                offer(outline.solve(problem.outlined(), budget.at_most(depth), known).choices())
            except Unschedulable:
                if not found:
                    raise
        if not found:
            raise Unschedulable(errors[-1].reasons, conflict=errors[-1].conflict)
        return min(found)

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        return timed(problem, choices)


def _better(one: Arrangement, other: Arrangement) -> Arrangement:
    """The better of two, with what is proved of either as far as that holds for it."""
    best, sizes = (
        min(one, other),
        [{name: _sizes(plan) for name, plan in own.plans.items()} for own in (one, other)],
    )
    bound = Rank(*map(max, one.bound, other.bound)) if sizes[0] == sizes[1] else best.bound
    return replace(best, bound=bound, floor=max(one.floor, other.floor))


def _sizes(plan: Plan) -> list[list[float]]:
    return [[round(batch.amount, 6) for batch in train] for train in plan.batches]


def fitting(problem: SchedulingProblem, choices: Choices) -> Choices | None:
    """The choices, if each batch fits its route. Those from other settings or units may not."""
    for product in problem.products:
        for train, batches in zip(product.trains, choices.batches[product.name], strict=False):
            for route, amount in set(batches):
                groups = [product.stages[stage].groups for stage in train]
                if len(route) != len(groups) or not all(
                    place < len(own) and own[place].holds(amount)
                    for own, place in zip(groups, route, strict=True)
                ):
                    return None
    return choices


def annealed(
    problem: SchedulingProblem, budget: SchedulingBudget, starts: Sequence[RunList] = (), share: float = 1.0
) -> Iterator[Choices]:
    """The best plan of each chain, the best first. Without `starts`, the chains start from the dispatcher."""
    params, placer = budget.params, Placer(problem)
    annealer = Annealer(placer, params, Random(budget.seed if budget.thorough else 0))
    visits = problem.least_visits
    pieces = sum(
        max(len(p.orders), 1) + min(problem.alone(p).least_visits / len(p.stages), 30)
        for p in problem.products
    )
    most = (
        params.planning_work if problem.choose_units else params.annealing_work[budget.depth]
    ) * budget.scale
    # A small problem has few lists of runs to try.
    moves = params.moves_a_piece * pieces**1.5 * max(pieces / params.few_pieces * problem.choose_units, 1.0)
    work = share * min(most, moves * (visits + 20) * budget.scale)
    work = min(work, params.visits_a_second * (budget.deadline.seconds or math.inf))
    chains = max(min(int(work / (visits * params.moves_a_chain)), params.chains), 1)
    known = [one for one in map(annealer.begun, map(annealer.moves.confined, starts)) if not one.faults]
    few = work < params.moves_a_run * visits * sum(max(len(p.orders), 1) for p in problem.products)
    first = known[:1] or list(annealer.first_plans(0 if few else chains))
    if first:
        # The plan on all the units comes last. It seldom wins, but is there to fall back on.
        field = first[:chains]
        found = annealer.raced(
            first if known else (field * chains)[:chains], work, bool(known), budget.deadline
        )
        for best in sorted(
            [*found, *first[-1:] * all(first[-1] is not one for one in field)], key=lambda one: one.rank
        ):
            if not best.faults:
                yield placer.choices(best.plan)
    budget.meter.work += placer.work
