"""The best settings for one layout: the steady optimum, then polished for whole batches."""

import math

import numpy as np

from batchopt.case.design import Layout
from batchopt.nesting.judge import Candidate, Judge
from batchopt.numerics.deadline import Deadline
from batchopt.performance.whole_batches import Counts, estimate, nearby_counts
from batchopt.plant.line import Line

# With more batches than this in every stage, one more or fewer changes the cost too little to chase.
_MANY_BATCHES = 300
# A schedule leaves out the last cleaning, so it can cost a little less than steady cycling.
_STEADY_MARGIN = 0.02
# Other batch counts may shorten a campaign by this share of its time.
_MENDABLE = 0.15


def may_win(judge: Judge, steady: Candidate, cost: float) -> bool:
    """Whether a design's schedule could cost less than `cost`, to go by its steady cost."""
    return judge.case.campaigns == "mixed" or steady.cost - _STEADY_MARGIN * abs(steady.cost) < cost


def best_conditions(
    judge: Judge,
    layout: Layout,
    start: np.ndarray,
    deadline: Deadline,
    to_beat: float = math.inf,
    precision: float = 1e-9,
) -> Candidate:
    """A local optimum from `start`.

    Under scheduled costing it is fitted to its own batch counts, if it may cost below `to_beat`.
    """
    performance = judge.performance
    x = performance.solve(layout, start, judge.horizon, deadline, defects=judge.defects, precision=precision)
    steady, lines = judge.steady(layout, x)
    if not judge.scheduled or lines is None:
        return steady
    best = judge.on_schedule(steady, lines)
    # A schedule cannot mend what steady cycling breaks by more than its end effects.
    hopeless = steady.specification_violation or steady.violation > _STEADY_MARGIN
    if not x.size or hopeless or not may_win(judge, steady, to_beat):
        return best
    best = _meet_dates(judge, best, deadline)
    if best.overrun > _MENDABLE * best.time or not best.counts:
        return best
    return with_counts(judge, best, list(best.counts), deadline)


def better(one: Candidate, other: Candidate) -> Candidate:
    return min(one, other, key=lambda candidate: candidate.rank)


def _meet_dates(judge: Judge, best: Candidate, deadline: Deadline) -> Candidate:
    """Shorten the steady campaign by what its schedule overruns, until it does not."""
    latest = best
    for attempt in range(1, 7):
        if latest.overrun <= 0 or math.isinf(latest.cost) or deadline.expired:
            break
        steady = judge.steady(best.layout, latest.x)[0]
        limit = steady.time * max(1 - 1.5 ** (attempt - 1) * latest.overrun / latest.time - 1e-6, 0.5)
        x = judge.performance.solve(best.layout, latest.x, limit, deadline, defects=judge.defects)
        if np.allclose(x, latest.x, rtol=1e-7, atol=0):
            break
        latest = judge.assess(best.layout, x)
        best = better(best, latest)
    return best


def lines_of(judge: Judge, candidate: Candidate) -> list[Line]:
    return judge.lines(candidate.layout, judge.performance.summaries(candidate.x, judge.defects)) or []


def time_limit(judge: Judge, at: Candidate, counts: list[Counts]) -> float | None:
    """The limit on the estimated time that stands for the horizon and the due dates, near `at`."""
    if math.isinf(at.overrun):
        return None
    estimated = sum(estimate(line, runs)[1] for line, runs in zip(lines_of(judge, at), counts, strict=True))
    return max(estimated * (1 - at.overrun / at.time), 0.1 * estimated)


def present_counts(judge: Judge, candidate: Candidate) -> list[Counts]:
    return list(candidate.counts) or [nearby_counts(line)[0] for line in lines_of(judge, candidate)]


def polish(judge: Judge, best: Candidate, deadline: Deadline) -> Candidate:
    """Try nearby batch counts, each with its own best settings, while that pays."""
    if best.specification_violation or best.overrun > _MENDABLE * best.time:
        return best
    tried: set[tuple[Counts, ...]] = set()
    for _ in range(6):
        centre = best
        present = present_counts(judge, centre)
        if not centre.counts:
            break
        for i, line in enumerate(lines_of(judge, centre)):
            few = min(map(sum, present[i])) <= _MANY_BATCHES
            for option in [present[i], *(nearby_counts(line, present[i]) if few else ())]:
                counts = [*present[:i], option, *present[i + 1 :]]
                if tuple(counts) not in tried and not deadline.expired:
                    tried.add(tuple(counts))
                    best = better(best, with_counts(judge, centre, counts, deadline))
        if not best.beats(centre, margin=1e-5):
            break
    return best


def with_counts(judge: Judge, best: Candidate, counts: list[Counts], deadline: Deadline) -> Candidate:
    """The best settings for these batch counts: first with no limit on time, then with what it takes."""
    latest, limit = best, None
    for _ in range(4):
        x = judge.performance.solve(
            best.layout, latest.x, limit, deadline, counts=counts, defects=judge.defects, persist=False
        )
        earlier, latest = latest, judge.assess(best.layout, x)
        best = better(best, latest)
        if limit and latest.overrun > max(0.5 * earlier.overrun, 1e-3 * latest.time):
            break  # these counts cannot meet the limit
        dearer = best.feasible and latest.cost > best.cost + 0.003 * abs(best.cost)
        if math.isinf(latest.cost) or (limit is None and (latest.overrun <= 0 or dearer)):
            break
        # Correct the estimate by its error here, and go again if that moves the limit.
        corrected = time_limit(judge, latest, counts)
        if corrected is None or (limit and latest.overrun <= 0 and corrected < limit * (1 + 1e-5)):
            break
        limit = corrected * (1 - 1e-7)
    return best
