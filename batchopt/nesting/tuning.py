"""A last search on the schedule's own cost, which has steps that no smooth estimate shows."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution, minimize

from batchopt.nesting.conditions import better, lines_of, polish, present_counts
from batchopt.nesting.judge import Candidate, Judge
from batchopt.nesting.search import Search
from batchopt.numerics.deadline import Deadline
from batchopt.performance.whole_batches import nearby_counts

# It is of use only on a few settings, and when a batch more or fewer matters.
_SETTINGS, _BATCHES = 8, 3000
_POLISHED, _POPULATION = 6, 12


class _Expired(Exception):
    pass


def tune_leaders(search: Search) -> None:
    """Polish the leaders for whole batches, and then tune the first few on their schedules."""
    if not search.judge.scheduled or not search.box.size:
        return
    search.phase = "whole batches"
    for place, candidate in enumerate(search.ranked()[: _POLISHED if search.weight < 1 else 2]):
        assert search.best is not None
        if not place or _may_lead(candidate, search.best):
            search.offer(polish(search.judge, candidate, search.deadline))
    if search.box.size > _SETTINGS or search.weight > 0.1:
        return
    leaders = search.ranked()[: 3 if len(search.products) == 1 else 1]
    for candidate in leaders:
        batches = sum(sum(map(sum, counts)) for counts in candidate.counts)
        near = candidate.cost <= leaders[0].cost + 0.005 * abs(leaders[0].cost)
        if (
            0 < batches < _BATCHES
            and near
            and not candidate.specification_violation
            and candidate.violation < 0.05
        ):
            search.offer(_tuned(search.judge, candidate, search.deadline, search.options.seed))


def _may_lead(candidate: Candidate, best: Candidate) -> bool:
    """Other batch counts save at most about half the cost of a batch."""
    fewest = min((sum(stage) for counts in candidate.counts for stage in counts), default=1)
    saving = 0.5 * abs(candidate.cost) / fewest
    return not best.feasible or candidate.cost - saving < best.cost


def _valley(judge: Judge, centre: Candidate, deadline: Deadline) -> list[np.ndarray]:
    """The best settings for nearby batch counts, if they cost little more. They mark out the valley."""
    present, points = present_counts(judge, centre), []
    for i, line in enumerate(lines_of(judge, centre)):
        for option in nearby_counts(line, present[i]):
            counts = [*present[:i], option, *present[i + 1 :]]
            x = judge.performance.solve(centre.layout, centre.x, None, deadline, counts=counts, persist=False)
            if judge.assess(centre.layout, x).cost < centre.cost + 0.03 * abs(centre.cost):
                points.append(judge.performance.box.point(x))
    return points


def _tuned(judge: Judge, start: Candidate, deadline: Deadline, seed: int) -> Candidate:
    """Differential evolution along the valley, then Nelder-Mead."""
    box, best = judge.performance.box, start

    def cost(u: np.ndarray) -> float:
        nonlocal best
        if deadline.expired:
            raise _Expired
        candidate = judge.assess(start.layout, box.settings(u))
        # Drifting to the edge of the tolerance on a limit is no gain.
        limits = [
            lim for line in lines_of(judge, candidate) for lim in line.specifications + line.unit_limits
        ]
        if any(slack < -1e-8 for limit in limits for slack in limit.slacks()) or candidate.overrun > 0:
            candidate = replace(candidate, violation=candidate.violation + 1e-6)
        best = better(best, candidate)
        penalty = 0.0 if candidate.feasible else 0.05 + candidate.violation
        return min(candidate.cost / (abs(start.cost) or 1.0) + 5 * penalty, 1e9)

    rng, bounds, u = np.random.default_rng(seed), [(0.0, 1.0)] * box.size, box.point(start.x)
    marks = np.array([u, *_valley(judge, start, deadline)])
    population = u + rng.uniform(-1, 1, (_POPULATION, 1)) * (
        marks[rng.integers(len(marks), size=_POPULATION)] - u
    )
    population = np.clip(population + rng.normal(0, 0.005, population.shape), 0, 1)
    population[0] = u
    with suppress(_Expired):
        settings = {"recombination": 1.0, "tol": 0, "polish": False, "strategy": "currenttobest1bin"}
        differential_evolution(cost, bounds, init=population, maxiter=5 * box.size, rng=rng, **settings)
        u = box.point(best.x)
        simplex = np.vstack([u, u + np.diag(np.where(u > 0.5, -0.004, 0.004))])
        options = {"initial_simplex": simplex, "maxfev": 30 * box.size, "xatol": 1e-6, "fatol": 1e-8}
        minimize(cost, u, method="Nelder-Mead", bounds=bounds, options=options)
    return best
