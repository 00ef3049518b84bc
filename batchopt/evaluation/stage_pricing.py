"""What a stage between two stores would cost with other units, if the settings moved for its sake alone."""

import math
from functools import cache

import numpy as np

from batchopt.evaluation.stage_table import StageTable
from batchopt.structure.choices import Group, StageChoice
from batchopt.structure.space import StructureSpace


class StagePricing:
    """A `Pricing` near an optimum, whose stages are the table's entries `own`, with those `multipliers`.

    `whiten` makes the optimum's curvature the identity, and `scale` is its cost.
    """

    def __init__(
        self,
        table: StageTable,
        space: StructureSpace,
        whiten: np.ndarray,
        own: np.ndarray,
        multipliers: np.ndarray,
        scale: float,
    ) -> None:
        self._table, self._space, self._whiten, self._scale = table, space, whiten, scale
        self._held = (table.costs[own, 1:] + multipliers[: len(own), None] * table.times[own, 1:]) @ whiten
        self._terms, self._singles, self._group = (
            cache(self._terms_of),
            cache(self._singles_of),
            cache(self._sums),
        )

    def __call__(self, kept: StageChoice, hours: float) -> np.ndarray:
        fixed, rents, offsets, stiffness = self._terms(kept)
        return fixed + rents * hours + stiffness * np.maximum(offsets - math.log(hours), 0) ** 2

    def _terms_of(self, kept: StageChoice) -> tuple[np.ndarray, ...]:
        """One step on the stage's multiplier in the dual gives a cost that is quadratic in its shortfall."""
        bare, size = kept._replace(groups=()), len(self._whiten)
        singles = self._singles(bare)
        sums = singles + sum(
            singles[g[0]] if len(g) == 1 else self._group(bare, (g,))[0] for g in kept.groups
        )
        with np.errstate(all="ignore"):
            shares = sums[:, 2:] / sums[:, 2:3]
            normals, costs = -shares[:, 1 : size + 1], shares[:, size + 1]
            pulls = shares[:, size + 2 :] + costs[:, None] * normals - self._held[kept.start]
            offsets = -np.log(sums[:, 2]) - np.einsum("ij,ij->i", normals, pulls)
            fixed = costs + sums[:, 1] - np.einsum("ij,ij->i", pulls, pulls) / 2
            return (
                fixed,
                sums[:, 0],
                offsets,
                0.5 / (np.einsum("ij,ij->i", normals, normals) + 1e-2 / self._scale),
            )

    def _singles_of(self, bare: StageChoice) -> np.ndarray:
        """A row for each kind on its own, and a last one for no unit."""
        kinds = self._space.choices.spans[bare.start, bare.end].kinds
        found = self._sums(bare, tuple((kind,) for kind in kinds))
        rows = np.zeros((len(self._space.kinds) + 1, found.shape[1]))
        rows[list(kinds)] = found
        return rows

    def _sums(self, bare: StageChoice, groups: tuple[Group, ...]) -> np.ndarray:
        """What adds up over a stage's groups: rent, broken limits, the rate, and its product with the cost.

        Each of the last two is followed by its gradient.
        """
        table = self._table
        entries = table.entries([(bare._replace(groups=(group,)),) for group in groups])[:, 0]
        times, costs = table.times[entries], table.costs[entries]
        rates, normals = np.exp(-times[:, :1]), times[:, 1:] @ self._whiten
        broken = 3 * self._scale * np.maximum(table.excesses[entries, :1], 0) ** 2
        rents = table.rents[entries, None] - table.flat_rent(bare.end)
        with np.errstate(all="ignore"):
            weighted = [
                np.ones_like(rates),
                -normals,
                costs[:, :1],
                costs[:, 1:] @ self._whiten - costs[:, :1] * normals,
            ]
            return np.hstack([rents, broken, rates * np.hstack(weighted)])
