"""The plan of a whole plant: which units to rent is a move in the search for batches and their order."""

import math
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from batchopt.case.design import Layout, Stage
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import violation
from batchopt.plant.scheduled_cost import recipe_cost
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.annealing import Annealer
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.placing import Placer, placeable
from batchopt.schedule.solvers.planning import annealed
from batchopt.schedule.solvers.proving import batches_suffice, provable, proved
from batchopt.schedule.timing.arranged import timed
from batchopt.search.method import Search, SearchReport

# Settings are tabulated at these prices on a product's time, as multiples of the least rent of any.
_HURRIES = (-0.8, -0.5, 0.0, 0.5, 1.5, 4.0, 15.0)
_BRIEF = 0.2  # the share of its work that the annealer or CP-SAT does where the other leads


def plan_plant(search: Search) -> SearchReport:
    """Anneal the runs on every unit that could serve, at the incumbent's stages and settings.

    A case that is not planned whole gets this only if it has orders, resources or the like, or is small
    enough to be proved.
    """
    evaluator, problem = search.evaluator, search.problem
    if not isinstance(evaluator, ScheduledEvaluator) or problem.single or problem.case.one_layout:
        return SearchReport()
    if search.archive and (search.best.specification_violation or search.budget.expired):
        return SearchReport()
    x = search.best.x if search.archive else problem.box.start
    layout = search.best.layout if search.archive else _first_layout(search)
    if not (layout and (lines := evaluator.lines(layout, x))):
        return SearchReport()
    detailed = evaluator.scheduling_problem(lines).detailed
    if not (detailed or (problem.case.campaigns == "mixed" and len(lines) > 1)):
        return SearchReport()
    if not (open_ := evaluator.open_problem(layout, x)) or not placeable(open_):
        return SearchReport()
    if not (evaluator.plans_whole or detailed or (not x.size and provable(open_, search.params.scheduler))):
        return SearchReport()
    search.archive.phase = "planning"
    search.archive.report()
    params = replace(search.params.scheduler, seconds=search.params.scheduler.planning_seconds)
    budget, starts, share = (
        SchedulingBudget(params, Depth.THOROUGH, search.params.seed, search.budget),
        [],
        1.0,
    )
    if search.archive and (known := search.best.arrangement) and known.runs:  # the user's start
        starts = [known.runs]
    if x.size:
        share = 0.4
        for choices in islice(annealed(open_, budget.within(0.45), starts, share), 1):
            _offer(search, layout, x, open_, choices)
            x = _tabulated(search, layout, x, open_, choices, budget.deadline.share(0.4))
            open_, starts = evaluator.open_problem(layout, x) or open_, [choices.runs] if choices.runs else []
    small, found = provable(open_, params), list[Arrangement]()

    def anneal(part: float, within: float) -> None:
        plans = annealed(open_, budget.within(within), starts, share * part)
        for place, choices in enumerate(islice(plans, search.params.keep)):
            if not (search.budget.expired and search.archive and search.best.feasible):
                _offer(search, layout, x, open_, choices)
            with suppress(Unschedulable):
                found.extend([timed(open_, choices)] if small and not place else [])

    if small:
        anneal(_BRIEF, 0.1)
    # CP-SAT keeps a plan's batches, so it leads only where they are few, or no others could do better.
    leads = bool(found) and (open_.least_visits <= params.few_visits or batches_suffice(found[0]))
    if not leads:
        anneal(1.0, 0.75 if small else 1.0)
    if not found:
        return SearchReport()
    best = first = min(found)
    if not leads:
        best = proved(first, budget, _BRIEF)
    if leads or best < first:
        best = proved(best, budget)
    _offer(search, layout, x, open_, best.choices())
    # The rent of storage depends on the units beside it, of which there are too many here.
    if x.size or _stages_are_open(search) or any(product.rent for product in open_.products):
        return SearchReport()
    return SearchReport(recipe_cost(lines) + best.floor if best.floor > -math.inf else None)


def _stages_are_open(search: Search) -> bool:
    """Whether layouts can differ in more than their units."""
    case, policies = search.problem.case, (own for s in search.problem.spaces for own in s.choices.policies)
    return case.merge_tasks is True or case.in_phase or any(len(own) > 1 for own in policies)


def _first_layout(search: Search) -> Layout | None:
    """Only its stages count, so steady cycling need choose them only where there is a choice."""
    found = search.structures(search.problem.box.start, 1, None) if _stages_are_open(search) else []
    return found[0] if found else search.problem.any_layout(search.random)


def narrowed(layout: Layout, problem: SchedulingProblem, choices: Choices) -> tuple[Layout, Choices]:
    """The layout of the units that are in use or pinned, and the same choices within it."""
    structures, batches = [], dict(choices.batches)
    for structure, product in zip(layout, problem.products, strict=True):
        stages, trains = list[Stage](), []
        for train, own in zip(product.trains, choices.batches[product.name], strict=True):
            kept = []
            for place, stage in enumerate(product.stages[index] for index in train):
                used = {batch.route[place] for batch in own}
                used |= {
                    n for n, group in enumerate(stage.groups) if not set(group.units).isdisjoint(stage.pinned)
                }
                kept.append(sorted(used))
                stages.append(
                    replace(structure[train[place]], groups=tuple(stage.groups[n].units for n in kept[-1]))
                )
            trains.append(tuple(Batch(tuple(map(list.index, kept, route)), amount) for route, amount in own))
        structures.append(tuple(stages))
        batches[product.name] = tuple(trains)
    return tuple(structures), choices._replace(batches=batches)


def _offer(
    search: Search, layout: Layout, x: np.ndarray, problem: SchedulingProblem, choices: Choices
) -> None:
    """Time the choices exactly, on just the units that they use."""
    evaluator = search.evaluator
    assert isinstance(evaluator, ScheduledEvaluator)
    layout, choices = narrowed(layout, problem, choices)
    if search.problem.faults(layout) or not (lines := evaluator.lines(layout, x)):
        return
    with suppress(Unschedulable):
        found = timed(evaluator.scheduling_problem(lines), choices)
        search.archive.offer(replace(evaluator.arranged(layout, x, lines, found), arrangement=found))


def _tabulated(
    search: Search,
    layout: Layout,
    x: np.ndarray,
    problem: SchedulingProblem,
    choices: Choices,
    budget: Deadline,
) -> np.ndarray:
    """The best settings for a list of runs. Each product's are its optimum at some price on its time."""
    evaluator, plan = search.evaluator, choices.runs
    assert isinstance(evaluator, ScheduledEvaluator) and plan
    used = narrowed(layout, problem, choices)[0]
    rent, table = min(float(line.rent) for line in evaluator.lines(used, x)), []
    for hurry in _HURRIES:
        hurried = copy(evaluator)
        hurried.time_price = evaluator.time_price + hurry * rent
        table += [] if budget.expired else [hurried.descend(used, x, None, budget).x]

    def rank(settings: np.ndarray) -> tuple[float, ...]:
        lines = evaluator.lines(used, settings)
        if not lines or any(violation(line.specifications + evaluator.unit_limits(line)) for line in lines):
            return (np.inf,)
        placer = Placer(evaluator.scheduling_problem(lines))
        faults, late, cost = Annealer(placer, search.params.scheduler, search.random).begun(plan).rank
        return faults, late, cost + recipe_cost(lines)

    best = min((rank(row), row.tolist()) for row in [x, *table])
    for span in [span for span in search.problem.spans if span.stop > span.start] * 2:
        for row in () if budget.expired else table:
            (trial := np.array(best[1]))[span] = row[span]
            best = min(best, (rank(trial), trial.tolist()))
    return np.array(best[1])
