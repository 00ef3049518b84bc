"""Linear models of a program at one point, and the multipliers that price them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.optimize import OptimizeResult, linprog

from batchopt.decomposition.program import ALWAYS, Program, Tangent

# Multipliers, slopes and breaches below this, on rows of size one, are noise.
NOISE = 1e-7
_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True)
class Cuts:
    """Rows `slopes @ z + offsets <= alpha × objective`, where the objective is the master's estimate."""

    slopes: np.ndarray
    offsets: np.ndarray
    alpha: np.ndarray  # 1 for a cut on the objective, 0 for one on a constraint
    valid: np.ndarray  # convexity shows that the cut removes no feasible point
    source: np.ndarray  # the program's row
    factor: np.ndarray  # the cut is that row times this
    price: np.ndarray  # its multiplier

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, chosen: np.ndarray) -> "Cuts":
        return Cuts(*(getattr(self, spec.name)[chosen] for spec in fields(self)))

    @property
    def units(self) -> np.ndarray:
        """A unit for each variable that brings its slopes up to order one; HiGHS drops tiny ones."""
        steepest = np.abs(self.slopes).max(axis=0, initial=0.0)
        return 1 / np.where(steepest > 0, np.clip(steepest, 1e-15, 1.0), 1.0)

    @staticmethod
    def join(parts: Sequence["Cuts"]) -> "Cuts":
        return Cuts(*(np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(Cuts)))

    def summed(self) -> "Cuts":
        """The one Benders cut that the rows make, each weighted by its multiplier."""
        alpha = float(self.price @ self.alpha) > NOISE
        valid = self.valid[self.price > 0].all()
        parts = self.price @ self.slopes, self.price @ self.offsets, float(alpha), valid, 0, 1.0, 1.0
        return Cuts(*(np.array([part]) for part in parts))


def linearise(program: Program, tangent: Tangent, rows: np.ndarray, scale: float) -> Cuts:
    """A cut for each of `rows`, and one for each side of an equation. The objective is divided by `scale`."""
    sizes, offsets = tangent.sizes, tangent.offsets
    sizes[0] = scale
    rows = rows & np.isfinite(offsets)
    upper, lower = np.flatnonzero(rows), np.flatnonzero(rows & program.equality)
    source = np.concatenate([upper, lower])
    factor = np.concatenate([np.ones(len(upper)), -np.ones(len(lower))]) / sizes[source]
    slopes, offsets = tangent.slopes[source] * factor[:, None], offsets[source] * factor
    # An absent unit's variables are all zero, so its cuts hold only if their constants vanish with it.
    owned = np.flatnonzero(program.row_owner[source] != ALWAYS)
    slopes[owned, program.row_owner[source[owned]]] += offsets[owned]
    offsets[owned] = 0.0
    valid = np.concatenate([program.convex[upper], program.concave[lower]])
    return Cuts(slopes, offsets, (source == 0) * 1.0, valid, source, factor, np.zeros(len(source)))


def price(cuts: Cuts, point: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Cuts:
    """The cuts with their multipliers at a solution.

    The multipliers are the duals of the linear model, so they do not depend on which solver found the
    point. Where the cuts conflict, they are those of the least worst breach.
    """
    reach = 10 * np.maximum(np.abs(point), 1.0)
    box = np.maximum(lower, point - reach), np.minimum(upper, point + reach)
    for elastic in (False, True):
        found = _least(cuts, *box, elastic)
        if found.status == 0:
            prices = -found.ineqlin.marginals
            return replace(cuts, price=np.where(prices > NOISE, prices, 0.0))
    return cuts


def relax(program: Program, priced: Cuts) -> Cuts:
    """Equality relaxation: of an equation's two sides, keep the one that its multiplier presses on.

    A side that is convex is kept in any event.
    """
    return priced[priced.valid | (priced.price > 0) | ~program.equality[priced.source]]


def floor(cuts: Cuts, lower: np.ndarray, upper: np.ndarray) -> tuple[float, np.ndarray | None]:
    """The least objective that the valid cuts allow within bounds, and where. Infinite if they conflict."""
    cuts = cuts[cuts.valid]
    found = _least(cuts, lower, upper, elastic=False)
    if found.status == 0:
        return found.fun, np.clip(found.x[:-1] * cuts.units, lower, upper)
    breach = _least(cuts, lower, upper, elastic=True)
    return (math.inf if breach.status == 0 and breach.fun > NOISE else -math.inf), None


def project(cut: Cuts, point: np.ndarray, program: Program) -> Cuts:
    """A Benders cut on the binaries alone: each continuous variable goes where the cut is weakest."""
    slopes = np.where(program.binary, 0.0, cut.slopes[0])
    weakest = np.where(slopes > 0, program.lower, program.upper)
    endless = ~np.isfinite(weakest)
    stationary = np.abs(slopes * np.maximum(np.abs(point), 1.0))[endless].max(initial=0.0) <= 10 * NOISE
    offset = slopes @ np.where(endless, point, weakest)
    return replace(
        cut, slopes=cut.slopes - slopes, offsets=cut.offsets + offset, valid=cut.valid & stationary
    )


def _least(cuts: Cuts, lower: np.ndarray, upper: np.ndarray, elastic: bool) -> OptimizeResult:
    last = 1.0 - cuts.alpha if elastic else cuts.alpha
    matrix, limits = np.column_stack([cuts.slopes * cuts.units, -last]), -cuts.offsets
    if elastic:  # the objective takes no part
        matrix[cuts.alpha > 0], limits[cuts.alpha > 0] = 0.0, 0.0
    least = 0.0 if elastic or not cuts.alpha.any() else -math.inf
    bounds = np.column_stack([np.append(lower / cuts.units, least), np.append(upper / cuts.units, math.inf)])
    costs = np.eye(1, len(bounds), len(lower))[0]
    found = linprog(costs, A_ub=matrix, b_ub=limits, bounds=bounds, options=_HIGHS)
    if not elastic and not cuts.alpha.any():
        found.fun = -math.inf
    return found
