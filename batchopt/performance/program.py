"""The nonlinear program for one layout: recipes and plant models joined by the chain rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np

from batchopt.numerics.memo import remembering
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.plant_model import PlantModel

# The horizon is met with this much to spare, so that rounding cannot report it broken.
_SPARE = 1e-8
# A limit that is also an equality is two inequalities, which need room between them.
_ROOM = 1e-10
# When not all can be met, specifications come first: they hold whatever the plant.
SPECIFICATION_WEIGHT = 20.0


@dataclass(frozen=True)
class ProductPart:
    """One product's share of the program."""

    fast: FastRecipe
    plant: PlantModel
    parameters: np.ndarray


def slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class SmoothProgram(Protocol):
    """Minimise row 0, asinh(cost / scale), with the other rows >= 0, over the scaled settings and more."""

    box: Box
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    height: int
    scale: float
    cost: float  # at the point last evaluated

    def values(self, w: np.ndarray) -> np.ndarray: ...
    def jacobian(self, w: np.ndarray) -> np.ndarray: ...
    def elastic_groups(self) -> list[tuple[np.ndarray, float]]: ...

    def settings(self, w: np.ndarray) -> np.ndarray:
        return self.box.settings(w[: self.box.size])


class Program(SmoothProgram):
    """The program of one layout, over w = (scaled settings, extremes).

    It is scaled at the settings `x`. With a horizon, the last row bounds the products' total time.
    Its cost includes `time_price` for each hour of that.
    """

    def __init__(
        self,
        parts: Sequence[ProductPart],
        box: Box,
        horizon: float | None,
        x: np.ndarray,
        time_price: float = 0.0,
    ) -> None:
        self.parts, self.box, self.horizon, self._time_price = parts, box, horizon, time_price
        spans = slices([part.fast.recipe.size for part in parts] + [part.plant.extremes for part in parts])
        self._x, self._z = spans[: len(parts)], spans[len(parts) :]
        self.rows = slices([1] + [len(part.plant.owners) for part in parts])[1:]
        self.height = self.rows[-1].stop + (horizon is not None)
        self.start = np.concatenate([box.point(x), np.zeros(spans[-1].stop - box.size)])
        extremes = len(self.start) - box.size
        self.lower = np.concatenate([np.zeros(box.size), np.full(extremes, -np.inf)])
        self.upper = np.concatenate([np.ones(box.size), np.full(extremes, np.inf)])

        x = self.settings(self.start)
        starts = [p.plant.start(self._summary(i, x), p.parameters).ravel() for i, p in enumerate(parts)]
        self._references = [s[: p.plant.extremes] for s, p in zip(starts, parts, strict=True)]
        lines = np.concatenate([s[p.plant.extremes :] for s, p in zip(starts, parts, strict=True)])
        # The objective is asinh(cost / scale): a logarithm, which tames the steep walls where yield
        # vanishes, unless credits can bring the cost near zero.
        size, credits = np.abs(lines).sum(), -lines[lines < 0].sum()
        self.scale = float(max(credits, 1e-9 * size)) if 0 < size < math.inf else 1.0
        self.cost = self.time = math.nan
        self._remembered = remembering(self._rows)

    def _summary(self, i: int, x: np.ndarray) -> np.ndarray:
        return self.parts[i].fast.values(x[self._x[i]])

    def _arguments(self, i: int, x: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._summary(i, x), w[self._z[i]], self._references[i], self.parts[i].parameters

    def values(self, w: np.ndarray) -> np.ndarray:
        """Every row. Also sets `cost` and `time`."""
        return self._remembered(w)

    def _rows(self, w: np.ndarray) -> np.ndarray:
        self.parts[0].fast.tally.costings += 1
        x, rows = self.settings(w), np.empty(self.height)
        self.cost = self.time = 0.0
        for i, part in enumerate(self.parts):
            out = part.plant.values(*self._arguments(i, x, w)).ravel()
            self.cost += float(out[0] + self._time_price * out[1])
            self.time += float(out[1])
            rows[self.rows[i]] = out[2:] + _ROOM
        rows[0] = math.asinh(self.cost / self.scale)
        if self.horizon is not None:
            rows[-1] = math.log(self.horizon / self.time) - _SPARE if 0 < self.time < math.inf else math.nan
        return rows

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        self.values(w)
        x, matrix = self.settings(w), np.zeros((self.height, len(w)))
        stretch = self.box.stretch(x)
        for i, part in enumerate(self.parts):
            plant = part.plant.jacobian(*self._arguments(i, x, w))
            recipe = part.fast.jacobian(x[self._x[i]]) * stretch[self._x[i]]
            used = np.flatnonzero(
                plant[:, : len(recipe)].any(axis=0)
            )  # an unused value may have no derivative
            blocks = (self._x[i], plant[:, used] @ recipe[used]), (self._z[i], plant[:, len(recipe) :])
            for columns, block in blocks:
                matrix[0, columns] = (block[0] + self._time_price * block[1]) / math.hypot(
                    self.cost, self.scale
                )
                matrix[self.rows[i], columns] = block[2:]
                if self.horizon is not None:
                    matrix[-1, columns] = -block[1] / self.time
        return matrix

    def elastic_groups(self) -> list[tuple[np.ndarray, float]]:
        """The rows of each limit that a feasibility phase may break, and the weight on breaking it."""
        groups = []
        for part, rows in zip(self.parts, self.rows, strict=True):
            owners = part.plant.owners
            for owner in range(owners.max(initial=-1) + 1):
                weight = SPECIFICATION_WEIGHT if owner < part.plant.specifications else 1.0
                groups.append((rows.start + np.flatnonzero(owners == owner), weight))
        return groups + ([(np.array([self.height - 1]), 1.0)] if self.horizon is not None else [])
