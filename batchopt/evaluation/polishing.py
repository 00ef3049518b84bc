"""The polish of a search: layouts that may win are screened, and the best are tuned on their schedules."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from itertools import product as cross
from typing import TYPE_CHECKING

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.tuning import fits, fitted_on_schedule, with_counts
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import Halt
from batchopt.performance.whole_batches import Counts, nearby_counts
from batchopt.schedule.solvers.budget import Depth
from batchopt.schedule.solvers.recounting import recounted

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
_WINNING = 0.002  # and its valley is probed within this one
_DEEPER = 8  # so many rivals by their bounds, and as many by a glance, get a search of their batches
_MOVED = 0.03  # and are sought again once the incumbent's settings move by this share of their ranges
_FEW_BATCHES = 3  # with no more in some stage, they are first sought at distant settings too
_ZOOMS = 0.2, 0.07  # shares of the settings' ranges
_RUN_WORK = 70  # of a Newton step, for each setting, in visits timed


class _WorkLimit(Deadline):
    """A deadline that also expires once enough work is `done`."""

    def __init__(self, parent: Deadline, done: Callable[[], bool]) -> None:
        super().__init__(None, parent)
        self._done = done

    @property
    def remaining(self) -> float:
        return 0.0 if self._done() else super().remaining


def polished(
    evaluator: "ScheduledEvaluator", ranked: Sequence[Candidate], budget: Deadline, widely: bool
) -> Iterator[Candidate]:
    """Each layout that may win, with its settings searched on its schedule."""
    if not (ranked and ranked[0].x.size) or ranked[0].specification_violation:
        return
    params, tally, best = evaluator.params, evaluator.tally, ranked[0]

    def work() -> float:
        return tally.scheduling + _RUN_WORK * (1 + best.x.size) * tally.jacobians

    def spent(since: float, usual: float) -> bool:
        allowed = usual * (20 if widely else 1 if best.feasible else params.persistence)
        return budget.expired or work() - since > allowed

    first, least = work(), min(one.least_cost for one in ranked) if best.least_cost < math.inf else -math.inf

    def worth() -> float:
        """The work that the polish may take in all, which shrinks with what there is to gain."""
        gap = (best.cost - least) / (abs(best.cost) or 1.0)
        return params.most_polishing_work * min(max(gap / params.polished_gap, 0.01), 1.0)

    budget = _WorkLimit(budget, lambda: best.feasible and not widely and work() - first > worth())

    def may_win(candidate: Candidate) -> bool:
        margin = params.wide_margin if widely else params.margin / candidate.fewest_batches
        return not best.feasible or _hope(evaluator, candidate) < best.cost + margin * abs(best.cost)

    def promise(one: Candidate) -> float:
        return one.merit(params.polishing_penalty) + math.asinh(min(one.least_cost, one.cost))

    screened, began = list[list[Candidate]](), work()
    scheduled = (one for one in ranked[1:] if one.counts or not one.feasible)
    for candidate in [best, *sorted(scheduled, key=promise)]:
        if screened and spent(began, min(params.screening_work, worth() / 4)):
            break
        if math.isfinite(candidate.cost) and (not screened or may_win(candidate)):
            screened.append(starts := _screened(evaluator, candidate, best, budget))
            yield replace(min(starts), optimum=candidate.optimum)
            best = min(best, *starts)
    centres, searched = list[np.ndarray](), dict[Layout, Candidate]()
    while not budget.expired:
        # The best layouts at the incumbent's settings change as those do.
        point = evaluator.problem.box.point(best.x)
        if is_sampled(evaluator.params, best) and all(abs(point - at).max() > _MOVED for at in centres):
            for x in [best.x, *(() if centres else _far_settings(evaluator, best))]:
                for rival in _rivals(evaluator, best, x, searched, budget):
                    screened.append([rival])
                    yield rival
                    best = min(best, rival)
            centres.append(point)
        if not screened:
            return
        queue, screened, began = sorted(screened, key=lambda starts: _merit(evaluator, starts)), [], work()
        fewest = params.polished_layouts if not searched else 1
        for done, starts in enumerate(queue):
            ahead = best.feasible and _merit(evaluator, starts) < _merit(evaluator, [best]) - params.margin
            if budget.expired or (done >= fewest and spent(began, params.polishing_work) and not ahead):
                break
            if not (start := min(starts)).hopeless and (start is best or may_win(start)):
                found = _searched(evaluator, starts, best.cutoff, budget)
                yield replace(found, optimum=starts[0].optimum)
                best, searched[found.layout] = min(best, found), found


def _merit(evaluator: "ScheduledEvaluator", starts: Iterable[Candidate]) -> float:
    return min(one.merit(evaluator.params.layout_penalty) for one in starts)


def _far_settings(evaluator: "ScheduledEvaluator", centre: Candidate) -> list[np.ndarray]:
    """The farthest that its layout might still run at. Smaller units may hold a few batches only there."""
    params, box = evaluator.params, evaluator.problem.box
    if not centre.feasible or centre.fewest_batches > _FEW_BATCHES:
        return []

    def allowed(x: np.ndarray) -> bool:
        cost, end = evaluator.bound(centre.layout, x)
        return end <= (evaluator.case.horizon or math.inf) and cost < centre.cost + _GAIN * abs(centre.cost)

    points = filter(allowed, box.sample(np.random.default_rng(params.seed), params.samples * box.size))
    return sorted(points, key=lambda x: abs(box.point(x) - box.point(centre.x)).max())[-1:]


def _rivals(
    evaluator: "ScheduledEvaluator",
    centre: Candidate,
    x: np.ndarray,
    searched: Mapping[Layout, Candidate],
    budget: Deadline,
) -> list[Candidate]:
    """The structure subproblem on the real schedule: the centre's best rivals at these settings."""
    params, problem, tally = evaluator.params, evaluator.problem, evaluator.tally
    listed = problem.count() <= params.bounded_layouts
    layouts = islice(
        problem.layouts() if listed else problem.neighbours(centre.layout), params.bounded_layouts
    )
    bounds = {one: evaluator.bound(one, x) for one in layouts if one != centre.layout and not budget.expired}
    latest = max(evaluator.case.horizon or math.inf, centre.time) * (1 + 2 * params.margin)
    cutoff = centre.cutoff + 3 * params.margin * abs(centre.cutoff)
    hopeful = [one for one, (cost, end) in bounds.items() if cost < cutoff and end < latest]
    glanced, began = list[Candidate](), tally.scheduling
    for layout in sorted(hopeful, key=lambda one: bounds[one][not centre.feasible]):
        if not budget.expired and tally.scheduling - began < params.bounded_visits:
            glanced.append(evaluator.evaluate(layout, x))
    # A glance may overrate what a search of the batches would mend, so the lowest bounds are searched too.
    chosen = (
        glanced[:_DEEPER] + sorted(glanced, key=lambda one: one.merit(params.polishing_penalty))[:_DEEPER]
    )
    deeper = (
        evaluator.planned(one.layout, x, Depth.SEARCH, one.choices)
        for one in dict.fromkeys(chosen)
        if not budget.expired
    )
    # Those of equal merit mostly differ by an exchange of like units, and one of them is enough.
    distinct = {round(_merit(evaluator, [centre]), 7): centre}
    for one in deeper:
        if one.layout not in searched or one.beats(searched[one.layout]):
            distinct.setdefault(round(_merit(evaluator, [one]), 7), one)
    return [one for _, one in sorted(distinct.items()) if one is not centre][:_FITTED]


def _hope(evaluator: "ScheduledEvaluator", candidate: Candidate) -> float:
    """What a layout might cost at best. Other batch counts save at most about the cost of a batch."""
    recounted = candidate.cost - abs(candidate.cost) / candidate.fewest_batches
    if is_sampled(evaluator.params, candidate):  # its bound was at the steady optimum, which may be far off
        return recounted if candidate.feasible else -math.inf
    least = candidate.least_cost if math.isfinite(candidate.least_cost) else -math.inf
    return max(least, recounted) if candidate.feasible else least


def is_sampled(params: SearchParams, candidate: Candidate) -> bool:
    """Whether its batches and settings are so few that the polish samples both settings and layouts."""
    few = candidate.batches < _SAMPLED_BATCHES * (1 if candidate.feasible else 5)
    return few and 0 < candidate.x.size <= params.sampled_settings


def _screened(
    evaluator: "ScheduledEvaluator", start: Candidate, incumbent: Candidate, budget: Deadline
) -> list[Candidate]:
    """A layout at the sampled settings that its bounds allow. The likeliest get a search of their batches."""
    params, box, layout = evaluator.params, evaluator.problem.box, start.layout
    if start.specification_violation or not is_sampled(evaluator.params, start):
        return [start]
    cutoff = incumbent.cutoff
    corners = [box.settings(np.array(corner)) for corner in cross((0.0, 1.0), repeat=box.size)]
    starts, ends, rng = [], {}, np.random.default_rng(params.seed)
    for x in [
        start.x,
        *[incumbent.x] * (incumbent is not start),
        *corners,
        *box.sample(rng, params.samples * box.size),
    ]:
        if budget.expired:
            break
        cost, end = evaluator.bound(layout, x)
        in_time = end < (evaluator.case.horizon or math.inf) * (1 + 5 * params.margin)
        if in_time and cost < cutoff + 2 * params.margin * abs(cutoff):
            starts.append(found := start if x is start.x else evaluator.evaluate(layout, x))
            ends[found] = end
    for width in _ZOOMS:  # the settings that meet a tight date are few
        if starts and 0 < min(starts).violation < 0.4 and not budget.expired:
            points = box.point(min(starts).x) + width * rng.uniform(-1, 1, (4 * box.size, box.size))
            starts += [evaluator.evaluate(layout, box.settings(np.clip(u, 0, 1))) for u in points]
    chosen = sorted(starts, key=lambda one: one.merit(params.polishing_penalty))[:2]
    if starts and not min(starts).feasible:
        chosen += sorted(ends, key=ends.__getitem__)[:2]
    deeper = (one for one in dict.fromkeys(chosen) if not budget.expired)
    return [start, *starts, *(evaluator.planned(layout, one.x, Depth.SEARCH, one.choices) for one in deeper)]


def _searched(
    evaluator: "ScheduledEvaluator", starts: Sequence[Candidate], cutoff: float, budget: Deadline
) -> Candidate:
    """More starts from other batch counts; then, from the best, batches and settings in turn."""
    starts = [*starts, *_with_other_counts(evaluator, starts[0], budget)]
    best, kinds = min(starts), dict[object, Candidate]()
    if not fits(evaluator, best):
        near = best.violation < 0.05 and best.cost - 0.005 * abs(best.cost) < cutoff
        few = 0 < best.batches < _TUNED_BATCHES and best.x.size <= evaluator.params.tuned_settings
        return _evolved(evaluator, best, budget) if near and few else best
    for one in sorted(starts, key=lambda one: one.merit(evaluator.params.polishing_penalty)):
        kinds.setdefault(one.counts, one)
    chosen = [one for one in kinds.values() if one.choices][:_FITTED]
    if best.x.size > evaluator.params.tuned_settings:  # each step of a fit is then dear
        close = (one for one in chosen[:1] if one.cost < cutoff + _RECOUNTED * abs(cutoff))
        return min([best, *(fitted_on_schedule(evaluator, one, budget, steps=8) or one for one in close)])
    for one in chosen:
        # What a fit can gain falls with the number of batches.
        goal, reach = min(cutoff, best.cutoff), _GAIN / one.fewest_batches**0.5
        for _ in range(4 if one.cost - reach * abs(one.cost) < goal and one.violation < 0.5 else 0):
            if budget.expired:
                break
            fit = fitted_on_schedule(evaluator, one, budget) or one
            one = min(fit, evaluator.planned(one.layout, fit.x, Depth.SEARCH, fit.choices))
            best = min(best, one)
            if not one.beats(fit, 1e-6):
                break
    near = 0 < best.violation < 0.1 and best.cost < cutoff and not budget.expired
    if near and len(best.layout) == 1 and is_sampled(evaluator.params, best):
        # Other counts lead nowhere from a late design, if only its sizes and units make it late.
        usual = Deadline(evaluator.params.scheduler.seconds, budget)
        best = min(best, evaluator.planned(best.layout, best.x, Depth.THOROUGH, best.choices, usual))
    if (
        best.violation < (0.3 if math.isinf(cutoff) else 0.1)
        and best.cost - _GAIN / best.fewest_batches * abs(best.cost) < cutoff
    ):
        best = _recounted(evaluator, best, budget)
    if best.feasible and best.cost < cutoff + _WINNING * abs(cutoff):
        optimum = starts[0].optimum or evaluator.descend(best.layout, best.x, None, budget)
        return min([best, *_along_valley(evaluator, best, optimum.curvature, budget)])
    return best


def _along_valley(
    evaluator: "ScheduledEvaluator", best: Candidate, curvature: np.ndarray, budget: Deadline
) -> Iterator[Candidate]:
    """Fits from each side, where the steady cost rises least: which batch feeds which makes basins there."""
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature))
    box, stride = evaluator.problem.box, math.sqrt(_WINNING * abs(best.cost) / (abs(values[0]) + 1e-30))
    for step in np.outer([1, -1], min(max(stride, 0.04 / best.fewest_batches), 0.05) * vectors[:, 0]):
        points = (box.settings(np.clip(box.point(best.x) + n * step, 0, 1)) for n in (1, 2, 4))
        probes = [evaluator.planned(best.layout, x, Depth.SEARCH) for x in points if not budget.expired]
        probe = min(probes, key=lambda one: _merit(evaluator, [one]), default=None)
        if probe and probe.cost < best.cost + _RECOUNTED * abs(best.cost):
            yield min(probe, fitted_on_schedule(evaluator, probe, budget, goal=best.cost) or probe)


def _recounted(evaluator: "ScheduledEvaluator", best: Candidate, budget: Deadline) -> Candidate:
    """Fit fewer and more batches in each train, and in all, in longer strides while that gains."""
    tried, stride = set[object](), 1
    while best.choices and not budget.expired and (lines := evaluator.lines(best.layout, best.x)):
        centre, problem = best, evaluator.scheduling_problem(lines)
        for choices in recounted(problem, best.choices, stride):
            if (key := tuple(tuple(map(len, own)) for own in choices.batches.values())) not in tried:
                tried.add(key)
                found = fitted_on_schedule(
                    evaluator, replace(centre, choices=choices), budget, goal=best.cutoff
                )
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
    optima = (evaluator.descend(start.layout, start.x, None, budget, c).x for c in _nearby(evaluator, start))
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
