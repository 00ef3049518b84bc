"""The nonlinear program for one layout: recipes and plant models joined by the chain rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from batchopt.numerics.memo import remembering
from batchopt.numerics.tape import Secants
from batchopt.performance.box import Box
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.plant_model import PlantModel
from batchopt.process.recipe import Recipe

# The horizon is met with this much to spare, so that rounding cannot report it broken.
_SPARE = 1e-8
# A limit that is also an equality is two inequalities, which need room between them.
_ROOM = 1e-10


@dataclass(frozen=True)
class ProductPart:
    """One product's share of the program."""

    fast: FastRecipe
    plant: PlantModel
    parameters: np.ndarray


class _Linearised(NamedTuple):
    """One product's plant at a point: its arguments, its Jacobian, and that of what it reads."""

    arguments: tuple[np.ndarray, ...]
    plant: np.ndarray
    inputs: np.ndarray


def slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def setting_spans(recipes: Sequence[Recipe]) -> list[slice]:
    """The part of all their settings that each recipe reads. Recipes that are linked read them all."""
    if recipes[0].linked:
        return [slice(0, recipe.size) for recipe in recipes]
    return slices([recipe.size for recipe in recipes])


class SmoothProgram(Protocol):
    """Minimise row 0, asinh(cost / scale), with the other rows >= 0, over the scaled settings and more."""

    box: Box
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    height: int
    secants: Secants
    rounded: bool  # whether the plant's formulas have corners that it rounds
    weights: np.ndarray  # on the violation of each row after the first
    scale: float
    cost: float  # at the point last evaluated

    def values(self, w: np.ndarray) -> np.ndarray: ...
    def jacobian(self, w: np.ndarray) -> np.ndarray: ...

    def hessian(self, w: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Of the Lagrangian: row 0, less the other rows times their multipliers."""
        ...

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
        spans = slices([box.size, *(part.plant.extremes for part in parts)])
        self._x, self._z = setting_spans([part.fast.recipe for part in parts]), spans[1:]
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
        self.weights = np.concatenate([*(p.plant.weights for p in parts), [1.0] * (horizon is not None)])
        self._remembered, self._linearised = remembering(self._rows, 3), remembering(self._linearise)
        self.secants: Secants = {}
        self.rounded = any(part.plant.rounded for part in parts)

    def _summary(self, i: int, x: np.ndarray) -> np.ndarray:
        return self.parts[i].fast.values(x[self._x[i]])

    def _arguments(self, i: int, x: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, ...]:
        return self._summary(i, x), w[self._z[i]], self._references[i], self.parts[i].parameters

    def values(self, w: np.ndarray) -> np.ndarray:
        """Every row. Also sets `cost` and `time`."""
        rows, self.cost, self.time = self._remembered(w)
        return rows

    def _rows(self, w: np.ndarray) -> tuple[np.ndarray, float, float]:
        self.parts[0].fast.tally.costings += 1
        x, rows, cost, time = self.settings(w), np.empty(self.height), 0.0, 0.0
        for i, part in enumerate(self.parts):
            out = part.plant.values(*self._arguments(i, x, w)).ravel()
            cost, time = cost + float(out[0]) + self._time_price * float(out[1]), time + float(out[1])
            rows[self.rows[i]] = out[2:] + _ROOM
        rows[0] = math.asinh(cost / self.scale)
        if self.horizon is not None:
            rows[-1] = math.log(self.horizon / time) - _SPARE if 0 < time < math.inf else math.nan
        return rows, cost, time

    def _linearise(self, w: np.ndarray) -> tuple[list[_Linearised], np.ndarray]:
        """Each part's derivatives, and the Jacobian of the cost, the time and the plants' slacks."""
        x, parts = self.settings(w), []
        stretch, matrix = self.box.stretch(x), np.zeros((self.rows[-1].stop + 1, len(w)))
        for i, part in enumerate(self.parts):
            arguments, own, extremes = self._arguments(i, x, w), self._x[i], self._z[i]
            plant, read = part.plant.jacobian(*arguments), part.plant.read
            inputs = np.zeros((plant.shape[1], len(w)))
            inputs[: len(read), own] = part.fast.jacobian(x[own])[read] * stretch[own]
            inputs[len(read) :, extremes] = np.eye(part.plant.extremes)
            with np.errstate(all="ignore"):
                block = plant @ inputs
            matrix[:2] += block[:2]
            matrix[1:][self.rows[i]] = block[2:]
            parts.append(_Linearised(arguments, plant, inputs))
        matrix[0] += self._time_price * matrix[1]
        return parts, matrix

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        self.values(w)
        matrix = self._linearised(w)[1]
        last = [-matrix[1:2] / self.time] if self.horizon is not None else []
        return np.concatenate([matrix[:1] / math.hypot(self.cost, self.scale), matrix[2:], *last])

    def hessian(self, w: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        self.values(w)
        size, gradient = math.hypot(self.cost, self.scale), self.cost_gradient(w)
        return self.weighted_hessian(w, 1 / size, multipliers) - np.outer(
            gradient / size, gradient / size
        ) * (self.cost / size)

    def cost_gradient(self, w: np.ndarray) -> np.ndarray:
        return self._linearised(w)[1][0]

    def weighted_hessian(self, w: np.ndarray, on_cost: float, multipliers: np.ndarray) -> np.ndarray:
        """Of the cost itself times `on_cost`, less the other rows times their multipliers."""
        self.values(w)
        (parts, matrix), x = self._linearised(w), self.settings(w)
        on_time = multipliers[-1] / self.time if self.horizon is not None else 0.0
        stretch, total = self.box.stretch(x), np.outer(matrix[1], matrix[1] * (-on_time / (self.time or 1.0)))
        leading, by_row = (
            [on_cost, on_cost * self._time_price + on_time],
            np.concatenate([[0.0], -multipliers]),
        )
        for part, (arguments, plant, inputs), rows, own in zip(
            self.parts, parts, self.rows, self._x, strict=True
        ):
            weights, read = np.concatenate([leading, by_row[rows]]), part.plant.read
            with np.errstate(all="ignore"):
                total += inputs.T @ part.plant.hessian(*arguments, weights) @ inputs
                if own.stop > own.start:
                    pulls = np.zeros(len(arguments[0]))
                    pulls[read] = (weights @ plant)[: len(read)]
                    recipe = part.fast.hessian(
                        x[own], pulls, self.secants.setdefault(part.fast.recipe.product.name, {})
                    ) * np.outer(stretch[own], stretch[own])
                    total[own, own] += recipe + np.diag(
                        pulls[read] @ inputs[: len(read), own] * self.box.bend[own]
                    )
        return total
