"""Settings fitted to a schedule: for its dates, for nearby batch counts, and on its own stepped cost."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import Halt
from batchopt.performance.whole_batches import Counts, estimate, nearby_counts
from batchopt.plant.scheduled_cost import recipe_cost
from batchopt.schedule.campaign import resizable
from batchopt.schedule.solvers.batches import recounted
from batchopt.schedule.solvers.budget import Depth
from batchopt.schedule.solvers.sizes import Situation, fitted

if TYPE_CHECKING:
    from batchopt.evaluation.scheduled import ScheduledEvaluator

# With more batches than these, one more or fewer changes the cost too little: in each stage, and in all.
_MANY_BATCHES, _TUNED_BATCHES = 300, 3000
_POPULATION = 12
# Below so many batches in all, the cost has basins that are worth sampling.
_SAMPLED_BATCHES = 150
# So many starts of a layout are fitted. With single batches, that may gain this share of the cost.
_FITTED, _GAIN = 3, 0.15
# Other counts are fitted for a design within this share of the incumbent.
_RECOUNTED = 0.02
# The work of one point of a fit, in visits timed.
_FIT_WORK = 400


def meet_dates(evaluator: SteadyEvaluator, best: Candidate, budget: Deadline) -> Candidate:
    """Shorten the steady campaign by what its schedule overruns, and then fit it to its batch counts."""
    latest = best
    for attempt in range(6):
        if latest.overrun <= 0 or math.isinf(latest.cost) or budget.expired:
            break
        share = max(1 - 1.5**attempt * latest.overrun / latest.time - 1e-6, 0.5)
        x = evaluator.descend(
            best.layout, latest.x, share * evaluator.cycling(best.layout, latest.x)[0].time, budget
        )
        if np.allclose(x, latest.x, rtol=1e-7, atol=0):
            break
        best = min(best, latest := evaluator.evaluate(best.layout, x))
    if best.hopeless or not best.counts:
        return best
    return with_counts(evaluator, best, list(best.counts), budget)


def with_counts(
    evaluator: SteadyEvaluator, best: Candidate, counts: list[Counts], budget: Deadline
) -> Candidate:
    """The best settings for these batch counts: first with no limit on time, then with what it takes."""
    latest, limit = best, None
    for _ in range(4):
        x = evaluator.descend(best.layout, latest.x, limit, budget, counts, nearby=True)
        earlier, latest = latest, evaluator.evaluate(best.layout, x)
        best = min(best, latest)
        if limit and latest.overrun > max(0.5 * earlier.overrun, 1e-3 * latest.time):
            break  # these counts cannot meet the limit
        worse = best.feasible and latest.cost > best.cost + 0.003 * abs(best.cost)
        if math.isinf(latest.cost + latest.overrun) or (limit is None and (latest.overrun <= 0 or worse)):
            break
        # Correct the estimate by its error here, and go again if that moves the limit.
        hours = sum(estimate(*pair)[1] for pair in zip(evaluator.lines(best.layout, x), counts, strict=True))
        corrected = max(hours * (1 - latest.overrun / latest.time), 0.1 * hours)
        if limit and latest.overrun <= 0 and corrected < limit * (1 + 1e-5):
            break
        limit = corrected * (1 - 1e-7)
    return best


def fitted_on_schedule(
    evaluator: "ScheduledEvaluator", start: Candidate, budget: Deadline, radius: float = 0.05, steps: int = 25
) -> Candidate | None:
    """The settings and sizes that are best for a candidate's counts, units and order. None if that fails."""
    box = evaluator.problem.box
    if not (start.choices and _fits(evaluator, start)):
        return None

    def situation(u: np.ndarray) -> Situation | None:
        evaluator.tally.scheduling += _FIT_WORK + 25 * _batches(start)
        if not (lines := evaluator.lines(start.layout, box.settings(u))):
            return None
        slacks = [
            float(slack) for line in lines for limit in line.standing_limits for slack in limit.slacks()
        ]
        return Situation(evaluator.scheduling_problem(lines), recipe_cost(lines), slacks)

    if not (found := fitted(situation, box.point(start.x), start.choices, budget, radius, steps)):
        return None
    x = box.settings(found[0])
    return evaluator.arranged(start.layout, x, evaluator.lines(start.layout, x), found[1])


def _fits(evaluator: "ScheduledEvaluator", start: Candidate) -> bool:
    """Whether a linear program can follow a candidate's schedule as the settings move."""
    params, calendar = evaluator.params, evaluator.case.calendar
    if not start.choices or start.x.size > params.tuned_settings or (calendar and calendar.outages):
        return False
    lines = evaluator.lines(start.layout, start.x)
    return bool(lines) and resizable(evaluator.scheduling_problem(lines), start.choices, params.scheduler)


def polished(
    evaluator: "ScheduledEvaluator", ranked: Sequence[Candidate], budget: Deadline, widely: bool
) -> Iterator[Candidate]:
    """Each layout that may win, with its settings searched on its schedule."""
    if not (ranked and ranked[0].x.size) or ranked[0].specification_violation:
        return
    params, best = evaluator.params, ranked[0]
    limit = evaluator.tally.scheduling + params.polishing_work * (20 if widely else 1)
    done = 0
    for candidate in [best, *sorted(ranked[1:], key=lambda one: one.merit(params.polishing_penalty))]:
        if budget.expired or (evaluator.tally.scheduling > limit and done >= params.polished_layouts):
            break
        # Other batch counts save at most about the cost of a batch.
        fewest = min((sum(stage) for counts in candidate.counts for stage in counts), default=1)
        least = max(
            candidate.least_cost, candidate.cost - abs(candidate.cost) / fewest if candidate.feasible else 0.0
        )
        margin = params.wide_margin if widely else params.margin / fewest
        may_win = candidate is ranked[0] or not best.feasible or least < best.cost + margin * abs(best.cost)
        if may_win and not candidate.hopeless and math.isfinite(candidate.cost):
            yield (found := _searched(evaluator, candidate, best.cost if best.feasible else math.inf, budget))
            best, done = min(best, found), done + 1


def _batches(candidate: Candidate) -> int:
    return sum(sum(map(sum, counts)) for counts in candidate.counts)


def _searched(
    evaluator: "ScheduledEvaluator", start: Candidate, cutoff: float, budget: Deadline
) -> Candidate:
    """Starts from other batch counts and from samples; then, from the best, batches and settings in turn."""
    params, box, layout = evaluator.params, evaluator.problem.box, start.layout
    starts = [start, *_with_other_counts(evaluator, start, budget)]
    if box.size <= params.sampled_settings and _batches(start) < _SAMPLED_BATCHES * (
        1 if start.feasible else 5
    ):
        for x in box.sample(np.random.default_rng(params.seed), params.samples * box.size):
            if not budget.expired:
                starts.append(evaluator.evaluate(layout, x))
    best, kinds = min(starts), dict[object, Candidate]()
    if not _fits(evaluator, best):
        near = best.violation < 0.05 and best.cost - 0.005 * abs(best.cost) < cutoff
        few = 0 < _batches(best) < _TUNED_BATCHES and box.size <= params.tuned_settings
        return _evolved(evaluator, best, budget) if near and few else best
    for one in sorted(starts, key=lambda one: one.merit(1.0)):
        kinds.setdefault(one.counts, one)
    for one in [one for one in kinds.values() if one.choices][:_FITTED]:
        # What a fit can gain falls with the number of batches.
        goal = min(cutoff, best.cost if best.feasible else math.inf)
        reach = _GAIN / min(sum(stage) for counts in one.counts for stage in counts) ** 0.5
        for _ in range(4 if one.cost - reach * abs(one.cost) < goal and one.violation < 0.5 else 0):
            if budget.expired:
                break
            fit = fitted_on_schedule(evaluator, one, budget) or one
            one = min(fit, evaluator.planned(layout, fit.x, Depth.SEARCH, fit.choices))
            best = min(best, one)
            if not one.beats(fit, 1e-6):
                break
    if best.violation < 0.1 and best.cost - _RECOUNTED * abs(best.cost) < cutoff:
        return _recounted(evaluator, best, budget)
    return best


def _recounted(evaluator: "ScheduledEvaluator", best: Candidate, budget: Deadline) -> Candidate:
    """Fit fewer and more batches in each train, and in all, in longer strides while that gains."""
    tried, stride = set[object](), 1
    while best.choices and not budget.expired and (lines := evaluator.lines(best.layout, best.x)):
        centre, problem = best, evaluator.scheduling_problem(lines)
        for choices in recounted(problem, best.choices, stride):
            if (key := tuple(tuple(map(len, own)) for own in choices.batches.values())) not in tried:
                tried.add(key)
                found = fitted_on_schedule(evaluator, replace(centre, choices=choices), budget)
                if found and found.beats(best, 1e-6):
                    best = found
                    break
        if best is centre and stride == 1:
            break
        stride = 1 if best is centre else 2 * stride
    return best


def _nearby(evaluator: SteadyEvaluator, centre: Candidate, most: float = math.inf) -> Iterator[list[Counts]]:
    present = centre.counts
    for i, line in enumerate(evaluator.lines(centre.layout, centre.x)):
        for option in nearby_counts(line, present[i]) if min(map(sum, present[i])) <= most else ():
            yield [*present[:i], option, *present[i + 1 :]]


def _with_other_counts(evaluator: SteadyEvaluator, best: Candidate, budget: Deadline) -> Iterator[Candidate]:
    """Nearby batch counts, each with its own best settings, while that pays."""
    tried: list[list[Counts]] = []
    for _ in range(6 if best.counts and not best.hopeless else 0):
        centre = best
        for counts in [list(centre.counts), *_nearby(evaluator, centre, _MANY_BATCHES)]:
            if counts not in tried and not budget.expired:
                tried.append(counts)
                yield (found := with_counts(evaluator, centre, counts, budget))
                best = min(best, found)
        if not best.beats(centre, margin=1e-5):
            break


def _evolved(evaluator: SteadyEvaluator, start: Candidate, budget: Deadline) -> Candidate:
    """For a long schedule, or one that a calendar breaks up: differential evolution, then Nelder-Mead."""
    from scipy.optimize import differential_evolution, minimize

    box, best = evaluator.problem.box, start

    def cost(u: np.ndarray) -> float:
        nonlocal best
        if budget.expired:
            raise Halt
        candidate = evaluator.evaluate(start.layout, box.settings(u))
        if not candidate.inside:  # drifting to the edge of the tolerance on a limit is no gain
            candidate = replace(candidate, violation=candidate.violation + 1e-6)
        best = min(best, candidate)
        penalty = 0.0 if candidate.feasible else 0.05 + candidate.violation
        return min(candidate.cost / (abs(start.cost) or 1.0) + 5 * penalty, 1e9)

    rng, bounds, u = np.random.default_rng(evaluator.params.seed), [(0.0, 1.0)] * box.size, box.point(start.x)
    optima = (
        evaluator.descend(start.layout, start.x, None, budget, c, nearby=True)
        for c in _nearby(evaluator, start)
    )
    close = (
        x for x in optima if evaluator.evaluate(start.layout, x).cost < start.cost + 0.03 * abs(start.cost)
    )
    marks = np.array([u, *map(box.point, close)])
    population = u + rng.uniform(-1, 1, (_POPULATION, 1)) * (
        marks[rng.integers(len(marks), size=_POPULATION)] - u
    )
    population = np.clip(population + rng.normal(0, 0.005, population.shape), 0, 1)
    population[0] = u
    with suppress(Halt):
        settings = {"recombination": 1.0, "tol": 0, "polish": False, "strategy": "currenttobest1bin"}
        differential_evolution(cost, bounds, init=population, maxiter=5 * box.size, rng=rng, **settings)
        u = box.point(best.x)
        simplex = np.vstack([u, u + np.diag(np.where(u > 0.5, -0.004, 0.004))])
        options = {"initial_simplex": simplex, "maxfev": 30 * box.size, "xatol": 1e-6, "fatol": 1e-8}
        minimize(cost, u, method="Nelder-Mead", bounds=bounds, options=options)
    return best
