"""Performance outside, structure inside (Barrera 1990, 6.5.2).

The cost of the best structure is a bumpy function of the settings, so a shrinking grid searches it.
"""

from itertools import product as cross

import numpy as np

from batchopt.nesting.accuracy import refine
from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search
from batchopt.nesting.starts import first_layout, multistart

_AXES = 3
_ROUNDS = 60
# PS-1 ends when the grid spans this share of the settings' ranges.
_NARROW = 1e-5
# PS-2 ends with SQP on this many of the best structures that the grids met.
_FINALISTS = 10


def run(search: Search) -> None:
    ending = search.options.ending or "ps-2"
    first = first_layout(search)
    if first is None:
        return
    opening = multistart(search, *first)[0]
    while refine(search):
        opening = search.ranked()[0]
    if opening.specification_violation:
        return
    optima = [opening, *search.solve_all([(layout, opening.x) for layout in search.extremes()])]
    centre, axes = _first_grid(search, [c for c in optima if c.feasible] or [opening])

    search.phase = "pattern search"
    best = opening
    for _ in range(_ROUNDS):
        grid = _try_grid(search, centre, axes)
        leader = min(grid, key=lambda candidate: candidate.rank, default=best)
        moved = leader.beats(best, 1e-6)
        best = leader if moved or best is opening else best
        dominant = len({candidate.layout for candidate in grid}) == 1
        if (
            search.deadline.expired
            or np.abs(axes).max(initial=0) < _NARROW
            or (ending == "ps-2" and dominant)
        ):
            break
        centre, axes = search.box.point(best.x), axes * (0.8 if moved else 0.5)

    if ending == "ps-2":
        leaders = search.ranked()[:_FINALISTS]
        search.solve_all([(candidate.layout, candidate.x) for candidate in leaders])
        while refine(search):
            pass


def _first_grid(search: Search, optima: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """A centre and half-widths that span the extreme structures' optima.

    The grid lies along their principal axes, which follow the valley that joins them; the settings stay
    at their mean in every other direction.
    """
    points = np.array([search.box.point(candidate.x) for candidate in optima])
    if not points.size:
        return points[0], np.zeros((0, 0))
    mean = points.mean(axis=0)
    directions = np.linalg.svd(points - mean)[2][:_AXES]
    spread = (points - mean) @ directions.T
    low, high = spread.min(axis=0), spread.max(axis=0)
    return mean + (low + high) / 2 @ directions, np.maximum((high - low) / 2, 0.005)[:, None] * directions


def _try_grid(search: Search, centre: np.ndarray, axes: np.ndarray) -> list[Candidate]:
    """At each grid point, one simulation and one structure subproblem. Returns each point's winner."""
    ticks = [np.linspace(-1, 1, 7 if i == 0 else 3) for i in range(len(axes))]
    winners = []
    for steps in cross(*ticks):
        if search.deadline.expired:
            break
        x = search.box.settings(np.clip(centre + np.array(steps) @ axes, 0, 1))
        found = search.structures(x, search.options.keep, search.judge.horizon)
        offered = [search.offer(search.judge.assess(layout, x)) for layout in (found.ranked if found else ())]
        winners += sorted(offered, key=lambda candidate: candidate.rank)[:1]
    return winners
