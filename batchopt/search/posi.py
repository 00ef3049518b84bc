"""The method `posi`: performance outside, structure inside (Barrera 1990, 6.5.2).

The cost of the best structure is a bumpy function of the settings, so a shrinking grid searches it.
"""

from itertools import product as cross

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.search.fixed_recipe import is_structure_alone, solve_structure_alone
from batchopt.search.method import Search, SearchReport
from batchopt.search.starts import open_search

_AXES = 3
_ROUNDS = 60
# PS-1 ends when the grid spans this share of the settings' ranges.
_NARROW = 1e-5
# PS-2 ends with SQP on this many of the best structures that the grids met.
_FINALISTS = 10


def posi(search: Search) -> SearchReport:
    if is_structure_alone(search):
        return solve_structure_alone(search)
    if optima := open_search(search):
        _pattern_search(search, optima[0], search.params.ending or "ps-2")
    return SearchReport()


def _pattern_search(search: Search, opening: Candidate, ending: str) -> None:
    optima = [opening, *search.solve([(layout, opening.x) for layout in search.problem.extremes()])]
    centre, axes = _first_grid(search, [c for c in optima if c.feasible] or [opening])

    search.archive.phase = "pattern search"
    best = opening
    for _ in range(_ROUNDS):
        grid = _try_grid(search, centre, axes)
        winner = min(grid, default=best)
        moved = winner.beats(best, 1e-6)
        best = winner if moved or best is opening else best
        dominant = len({candidate.layout for candidate in grid}) == 1
        if search.budget.expired or np.abs(axes).max(initial=0) < _NARROW or (ending == "ps-2" and dominant):
            break
        centre, axes = search.problem.box.point(best.x), axes * (0.8 if moved else 0.5)

    if ending == "ps-2":
        incumbents = search.archive.ranked()[:_FINALISTS]
        search.solve([(candidate.layout, candidate.x) for candidate in incumbents])
        while search.refine():
            pass


def _first_grid(search: Search, optima: list[Candidate]) -> tuple[np.ndarray, np.ndarray]:
    """A centre and half-widths that span the extreme structures' optima.

    The grid lies along their principal axes, which follow the basin that joins them; the settings stay
    at their mean in every other direction.
    """
    points = np.array([search.problem.box.point(candidate.x) for candidate in optima])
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
        if search.budget.expired:
            break
        x = search.problem.box.settings(np.clip(centre + np.array(steps) @ axes, 0, 1))
        layouts = search.structures(x, search.params.keep, search.problem.horizon)
        winners += sorted(search.evaluate(layout, x) for layout in layouts)[:1]
    return winners
