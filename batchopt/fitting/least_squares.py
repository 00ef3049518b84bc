"""The search for the least sum of squares: screening, local solves from several starts, and a fine one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from batchopt.case.case import Case
from batchopt.fitting.predictions import COARSE, FINE, Predictions
from batchopt.fitting.unknowns import Coordinates, Unknown, ordinary

_DECADE = math.log(10)
_SQUARES = attrgetter("squares")


@dataclass(frozen=True)
class FitParams:
    """The effort of a fit's search. It counts work, so a seed gives one result."""

    scan: int = 12  # decades up and down by which all the wide constants are first moved together
    spread: float = 3.0  # decades over which each is then scattered
    screened: int = 12  # scattered points for each constant; a third of that where models must be rebuilt
    least_starts: int = 3
    most_starts: int = 12
    evaluations: int = 60  # in one local solve
    same: float = 1e-3  # sums of squares that are this close are of one minimum


class Minimum(NamedTuple):
    """Where a local solve ended. `squares` is infinite if the model failed at its start."""

    squares: float
    point: np.ndarray
    converged: bool = True


class LeastSquares:
    """The problem of bringing `predictions` to the `measured` values, each with its weight."""

    def __init__(
        self,
        case: Case,
        unknowns: Sequence[Unknown],
        predictions: Predictions,
        measured: np.ndarray,
        weights: np.ndarray,
        kelvin: float,
        hours: float,
    ) -> None:
        """`kelvin` and `hours` are the usual temperature and time of a sample."""
        self._case, self._unknowns, self._kelvin, self._hours = case, unknowns, kelvin, hours
        self._params = FitParams()
        self._predictions, self._measured = predictions, measured
        self._weights = weights / (np.linalg.norm(weights * measured) or 1.0)
        self._guess = np.array([one.constant.value for one in unknowns])
        self._wide = np.array([one.wide for one in unknowns])

    def solve(self, seed: int) -> list[Minimum]:
        """The best minimum, solved finely, and then the others. Empty if the model never ran."""
        params, found = self._params, list[Minimum]()
        starts = iter(self._starts(np.random.default_rng(seed)))
        while len(found) < params.most_starts and (start := next(starts, None)) is not None:
            if math.isfinite((end := self._descend(start, self._wide, COARSE)).squares):
                found.append(end)
            # The user's own guess comes first, and wins a tie.
            best = [one for one in found if self._ties(one, min(other.squares for other in found))]
            enough = len(found) >= params.least_starts or not self._predictions.exact.all()
            if enough and len(best) > 1 and self._is_sharp(best[0].point):
                break
        if not found:
            return []
        if self._predictions.exact.all() and (twin := self._exchanged(best[0].point)) is not None:
            found += [one for one in [self._descend(twin, self._wide, COARSE)] if math.isfinite(one.squares)]
            best = [one for one in found if self._ties(one, min(other.squares for other in found))]
        # A constant that may take either sign is let through zero.
        positive = self._wide & np.array([one.lower >= 0 for one in self._unknowns])
        final = self._descend(self._restored(best[0]), positive, FINE)
        return [final, *(one for one in found if one is not best[0])] if math.isfinite(final.squares) else []

    def _exchanged(self, point: np.ndarray) -> np.ndarray | None:
        """The point with the two constants exchanged that lose least by it. Steps in series often can be."""
        alike = [
            [i, j]
            for (i, one), (j, other) in combinations(enumerate(self._unknowns), 2)
            if one.wide
            and other.wide
            and (one.constant.unit, one.lower, one.upper) == (other.constant.unit, other.lower, other.upper)
        ]
        twins = np.tile(point, (len(alike), 1))
        for twin, pair in zip(twins, alike, strict=True):
            twin[pair] = point[pair[::-1]]
        return min(twins[: self._params.screened * len(point)], key=self._squares, default=None)

    def _ties(self, one: Minimum, least: float) -> bool:
        return one.squares <= least * (1 + self._params.same) + 1e-11

    def _is_sharp(self, point: np.ndarray) -> bool:
        """Whether each constant has a clear effect, or none at all. Starts may agree on a mere plateau."""
        sizes = abs(self._coordinates(point, self._wide).sizes(point))
        matrix = self._weights[:, None] * self._predictions.jacobian(point, COARSE, sizes) * sizes
        effects = np.linalg.norm(matrix, axis=0)
        return bool(((effects > 1e-4) | (effects == 0)).all() and effects.any())

    def _restored(self, best: Minimum) -> np.ndarray:
        """The point, with each constant that makes no difference back at its first guess."""
        point = best.point
        for i in range(len(point)):
            trial = np.where(np.arange(len(point)) == i, self._guess, point)
            point = trial if self._squares(trial) <= best.squares * (1 + 1e-9) else point
        return point

    def _coordinates(self, centre: np.ndarray, logarithmic: np.ndarray) -> Coordinates:
        return Coordinates(self._case, self._unknowns, centre, logarithmic, self._kelvin)

    def _residuals(self, point: np.ndarray, level: int) -> np.ndarray:
        return self._weights * (self._predictions.values(point, level) - self._measured)

    def _squares(self, point: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            total = float(np.sum(self._residuals(point, COARSE) ** 2))
        return total if math.isfinite(total) else math.inf

    def _starts(self, random: np.random.Generator) -> list[np.ndarray]:
        """The first guess, an ordinary point, and then the best of many points, by their sums of squares."""
        params, wide, exact = self._params, self._wide, self._predictions.exact
        # Each value of a constant that is not exact costs a new model, so those wait for the local solves.
        moved, fewer = (exact, 1) if exact.any() else (~exact, 3)

        def ranked(centre: np.ndarray, places: Iterable[np.ndarray]) -> list[Minimum]:
            axes = self._coordinates(centre, wide & (centre != 0))
            points = (axes.point(np.clip(place * moved, *axes.bounds)) for place in places)
            return sorted((Minimum(self._squares(point), point) for point in points), key=_SQUARES)

        def scanned(centre: np.ndarray, reach: int) -> Minimum:
            steps = sorted(range(-reach, reach + 1, fewer), key=abs) if (wide & moved).any() else [0]
            return ranked(centre, (step * _DECADE * wide for step in steps))[0]

        usual = np.where(moved, ordinary(self._case, self._unknowns, self._kelvin, self._hours), self._guess)
        centres = [scanned(self._guess, params.scan)]
        centres += [scanned(usual, params.scan // 3)] if (usual != self._guess).any() else []
        found, count = centres[:1], params.screened * int(moved.sum()) // (fewer * len(centres))
        for centre in centres:  # a Latin hypercube round each
            shares = (
                np.argsort(random.random((count, len(wide))), axis=0) + random.random((count, 1))
            ) / count
            found += ranked(centre.point, (2 * shares - 1) * np.where(wide, params.spread * _DECADE, 0.9))
        # The ordinary point has its turn whatever its rank: the best of the rest may all be on a plateau.
        order = [*centres[1:], *sorted(found, key=_SQUARES)]
        others = (one for one in order if (one.point != self._guess).any())
        return [self._guess, *(one.point for one in others if math.isfinite(one.squares))]

    def _descend(self, start: np.ndarray, logarithmic: np.ndarray, level: int) -> Minimum:
        from scipy.optimize import least_squares

        axes, fine = self._coordinates(start, logarithmic & (start != 0)), level == FINE

        def jacobian(place: np.ndarray) -> np.ndarray:
            point = axes.point(place)
            matrix = self._predictions.jacobian(point, level, abs(axes.sizes(point)), central=fine)
            return np.nan_to_num(self._weights[:, None] * matrix @ axes.slopes(point), posinf=0.0, neginf=0.0)

        if not math.isfinite(self._squares(start)) or not np.isfinite(self._residuals(start, level)).all():
            return Minimum(math.inf, start)
        # SciPy takes its first radius from the start, so that is put one unit from the origin.
        shift = np.full(len(start), len(start) ** -0.5)
        lower, upper = (end + shift for end in axes.bounds)
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda place: self._residuals(axes.point(place - shift), level),
                np.clip(shift, lower, upper),
                lambda place: jacobian(place - shift),
                (lower, upper),
                ftol=1e-11 if fine else 1e-5,
                xtol=1e-9 if fine else 1e-5,
                gtol=1e-14,
                max_nfev=self._params.evaluations,
            )
        return Minimum(2 * found.cost, axes.point(found.x - shift), found.status > 0)
