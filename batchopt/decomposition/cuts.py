"""Linear models of a program at one point, and the multipliers that price them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from batchopt.decomposition.program import ALWAYS, MixedIntegerProgram, Tangent
from batchopt.decomposition.sparse import scaled_rows
from batchopt.numerics.linear import ROUNDING, LinearSolution, combine, solve_lp

# Multipliers, coefficients and violations below this, on rows of size one, are noise.
NOISE = 1e-7


@dataclass(frozen=True)
class Cuts:
    """Rows `matrix @ z + offsets <= alpha × objective`, where the objective is the master's estimate."""

    matrix: csr_array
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

    def rescaled(self, ratio: float) -> "Cuts":
        """The same cuts, for an objective that is `ratio` times as large."""
        rows = np.where(self.alpha > 0, ratio, 1.0)
        scaled = {"offsets": self.offsets * rows, "factor": self.factor * rows}
        return replace(self, matrix=scaled_rows(self.matrix, rows), price=self.price * ratio / rows, **scaled)

    @staticmethod
    def join(parts: Sequence["Cuts"]) -> "Cuts":
        columns = (np.concatenate([getattr(part, spec.name) for part in parts]) for spec in fields(Cuts)[1:])
        return Cuts(vstack([part.matrix for part in parts], format="csr"), *columns)

    def summed(self) -> "Cuts":
        """The one Benders cut that the rows make, each weighted by its multiplier."""
        alpha = float(self.price @ self.alpha)
        weights = self.price / (alpha or 1.0)
        valid = self.valid[self.price > 0].all()
        offset = weights @ (self.offsets - ROUNDING * np.abs(self.offsets))
        parts = offset, float(alpha > 0), valid, 0, 1.0, 1.0
        return Cuts(csr_array([combine(weights, self.matrix)]), *(np.array([part]) for part in parts))


def linearise(program: MixedIntegerProgram, tangent: Tangent, rows: np.ndarray, scale: float) -> Cuts:
    """A cut for each of `rows`, and one for each side of an equation. The objective is divided by `scale`."""
    sizes, offsets = tangent.sizes.copy(), tangent.offsets
    sizes[0], exact = scale, tangent is program.plane
    rows = rows & np.isfinite(offsets)
    upper, lower = np.flatnonzero(rows), np.flatnonzero(rows & program.equality)
    source = np.concatenate([upper, lower])
    factor = np.concatenate([np.ones(len(upper)), -np.ones(len(lower))]) / sizes[source]
    coefficients, offsets = scaled_rows(tangent.jacobian[source], factor), offsets[source] * factor
    # A tangent taken far away has a constant that is the small difference of large terms.
    offsets -= ROUNDING * (abs(coefficients) @ np.abs(tangent.point) + np.abs(offsets)) * (not exact)
    # An absent unit's variables are all zero, so its cuts hold only if their constants vanish with it.
    owned = np.flatnonzero(program.row_owner[source] != ALWAYS)
    if len(owned):
        coefficients += csr_array(
            (offsets[owned], (owned, program.row_owner[source[owned]])), coefficients.shape
        )
    offsets[owned] = 0.0
    valid = np.concatenate([program.convex[upper], program.concave[lower]])
    return Cuts(coefficients, offsets, (source == 0) * 1.0, valid, source, factor, np.zeros(len(source)))


def price(
    program: MixedIntegerProgram, cuts: Cuts, point: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Cuts:
    """The cuts with their multipliers at a solution.

    The multipliers are the duals of the linear model, so they do not depend on which solver found the
    point. Where the cuts conflict, they are those of the least worst violation.
    """
    reach = 10 * np.maximum(np.abs(point), program.magnitudes)
    box = np.maximum(lower, point - reach), np.minimum(upper, point + reach)
    for elastic in (False, True):
        found = _least(program, cuts, *box, elastic)
        if found.multipliers is not None:
            return replace(cuts, price=np.where(found.multipliers > NOISE, found.multipliers, 0.0))
    return cuts


def relax(program: MixedIntegerProgram, priced: Cuts) -> Cuts:
    """Equality relaxation: of an equation's two sides, keep the one that its multiplier presses on.

    A side that is convex is kept in any event.
    """
    return priced[priced.valid | (priced.price > 0) | ~program.equality[priced.source]]


def lower_bound(
    program: MixedIntegerProgram, cuts: Cuts, lower: np.ndarray, upper: np.ndarray
) -> tuple[float, np.ndarray | None, Cuts]:
    """The least objective that the valid cuts allow within bounds, where, and the cuts priced to prove it.

    It is infinite if they conflict.
    """
    cuts = cuts[cuts.valid]
    found = _least(program, cuts, lower, upper, elastic=False)
    if found.point is not None and found.multipliers is not None:
        value = found.bound if cuts.alpha.any() else -math.inf
        return value, found.point[:-1], replace(cuts, price=found.multipliers)
    violation = _least(program, cuts, lower, upper, elastic=True)
    if violation.bound > NOISE and violation.multipliers is not None:
        return math.inf, None, replace(cuts, price=violation.multipliers)
    return -math.inf, None, cuts


def project(cut: Cuts, point: np.ndarray, program: MixedIntegerProgram) -> Cuts:
    """A Benders cut on the integers alone: each continuous variable goes where the cut is weakest.

    If no bound stops a variable, it stays at `point`, and the cut is not valid however slight its slope.
    """
    row = cut.matrix.toarray()[0]
    coefficients = np.where(program.integer, 0.0, row)
    weakest = np.where(coefficients > 0, program.lower, program.upper)
    endless = ~np.isfinite(weakest)
    terms = coefficients * np.where(endless, point, weakest)
    offsets = cut.offsets + terms.sum() - ROUNDING * np.abs(terms).sum()
    valid = cut.valid & ~coefficients[endless].any()
    return replace(cut, matrix=csr_array([row - coefficients]), offsets=offsets, valid=valid)


def _least(
    program: MixedIntegerProgram, cuts: Cuts, lower: np.ndarray, upper: np.ndarray, elastic: bool
) -> LinearSolution:
    last = 1.0 - cuts.alpha if elastic else cuts.alpha
    matrix, limits = hstack([cuts.matrix, csr_array(-last[:, None])], format="csr"), -cuts.offsets
    if elastic:  # the objective takes no part
        matrix, limits = scaled_rows(matrix, last), limits * last
    least = 0.0 if elastic or not cuts.alpha.any() else -math.inf
    costs = np.eye(1, len(lower) + 1, len(lower))[0]
    bounds = np.append(lower, least), np.append(upper, math.inf)
    return solve_lp(costs, matrix, limits, *bounds, np.append(program.magnitudes, 0.0))
