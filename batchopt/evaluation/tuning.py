"""Settings fitted to a schedule: for its dates, for nearby batch counts, and on its own stepped cost."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import Halt
from batchopt.performance.whole_batches import Counts, estimate, nearby_counts

# With more batches than these, one more or fewer changes the cost too little: in each stage, and in all.
_MANY_BATCHES, _TUNED_BATCHES = 300, 3000
# Other batch counts may shorten a campaign by this share of its time.
_RECOVERABLE = 0.15
_POPULATION = 12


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
    if best.overrun > _RECOVERABLE * best.time or not best.counts:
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


def polished(
    evaluator: SteadyEvaluator, ranked: Sequence[Candidate], budget: Deadline
) -> Iterator[Candidate]:
    """Other batch counts for the incumbents, and then the first few tuned on their schedules."""
    if not (ranked and ranked[0].x.size):
        return
    found, params = list(ranked), evaluator.params
    for place, candidate in enumerate(ranked[: params.incumbents]):
        # Other batch counts save at most about half the cost of a batch.
        fewest = min((sum(stage) for counts in candidate.counts for stage in counts), default=1)
        best = min(found)
        if not place or not best.feasible or candidate.cost - 0.5 * abs(candidate.cost) / fewest < best.cost:
            found[place] = _with_other_counts(evaluator, candidate, budget)
            yield found[place]
    found = sorted(found)[: 3 if len(evaluator.problem.recipes) == 1 else 1]
    for candidate in found if found[0].x.size <= params.tuned_settings else ():
        few = 0 < sum(sum(map(sum, counts)) for counts in candidate.counts) < _TUNED_BATCHES
        near = candidate.cost <= found[0].cost + 0.005 * abs(found[0].cost)
        if few and near and not candidate.specification_violation and candidate.violation < 0.05:
            yield _tuned(evaluator, candidate, budget)


def _nearby(evaluator: SteadyEvaluator, centre: Candidate, most: float = math.inf) -> Iterator[list[Counts]]:
    present = centre.counts
    for i, line in enumerate(evaluator.lines(centre.layout, centre.x)):
        for option in nearby_counts(line, present[i]) if min(map(sum, present[i])) <= most else ():
            yield [*present[:i], option, *present[i + 1 :]]


def _with_other_counts(evaluator: SteadyEvaluator, best: Candidate, budget: Deadline) -> Candidate:
    """Try nearby batch counts, each with its own best settings, while that pays."""
    tried: list[list[Counts]] = []
    for _ in range(0 if best.specification_violation or best.overrun > _RECOVERABLE * best.time else 6):
        centre = best
        for counts in (
            [list(centre.counts), *_nearby(evaluator, centre, _MANY_BATCHES)] if centre.counts else ()
        ):
            if counts not in tried and not budget.expired:
                tried.append(counts)
                best = min(best, with_counts(evaluator, centre, counts, budget))
        if not best.beats(centre, margin=1e-5):
            break
    return best


def _tuned(evaluator: SteadyEvaluator, start: Candidate, budget: Deadline) -> Candidate:
    """Differential evolution along the basin that nearby batch counts mark out, then Nelder-Mead."""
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
