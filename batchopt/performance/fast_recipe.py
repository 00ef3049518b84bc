"""A recipe on a fixed grid, with its exact Jacobian, corrected towards the accurate model."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from batchopt.errors import SimulationError
from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.recipe import Compiled, Recipe
from batchopt.process.summary import RecipeSummary, TaskSummary, scalars_of


class FastRecipe:
    """The scalars of a recipe's summary as a function of its free settings, at one grid level."""

    def __init__(self, recipe: Recipe, level: int) -> None:
        self.recipe, self.level = recipe, level
        self.compiled = recipe.compiled(level) if recipe.size else _constant(recipe)
        self.runs = 0
        self.points = 0  # the runs for values, which each come before any for slopes
        # Plant models by shape. They last as long as the compiled recipe, which searches may share.
        self.plants: dict[Hashable, Any] = self.compiled.derived
        self._values = BufferedFunction(self.compiled.function)
        self._last: tuple[bytes, np.ndarray] | None = None
        self._last_slopes: tuple[bytes, np.ndarray] | None = None
        self._last_summary: tuple[bytes, RecipeSummary] | None = None

    @cached_property
    def _jacobian(self) -> BufferedFunction:
        return BufferedFunction(self.compiled.jacobian)

    def values(self, x: np.ndarray) -> np.ndarray:
        if self._last is None or self._last[0] != x.tobytes():
            self.runs, self.points = self.runs + 1, self.points + 1
            self._last = x.tobytes(), self._values(x).ravel()
        return self._last[1]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if not x.size:
            return np.zeros((self.compiled.function.numel_out(0), 0))
        if self._last_slopes is None or self._last_slopes[0] != x.tobytes():
            self.runs += 1
            self._last_slopes = x.tobytes(), self._jacobian(x)
        return self._last_slopes[1]

    def summary(self, x: np.ndarray, defect: np.ndarray | float = 0.0) -> RecipeSummary:
        if not x.size:
            return self.compiled.template
        values = self.values(x) + defect
        if self._last_summary is None or self._last_summary[0] != values.tobytes():
            self._last_summary = values.tobytes(), self.compiled.summary(values.tolist())
        return self._last_summary[1]

    def defect(self, x: np.ndarray, accurate: RecipeSummary) -> np.ndarray:
        """What to add to the values at `x` for them to agree with the accurate summary there."""
        matched = tuple(_match(*pair) for pair in zip(self.summary(x), accurate, strict=True))
        return np.array(scalars_of(matched)) - self.values(x)


def _constant(recipe: Recipe) -> Compiled:
    """With nothing to decide, one accurate run is the whole model, and proofs can rest on it."""
    try:
        summary = recipe.simulate(np.empty(0)).summary
    except SimulationError:
        summary = recipe.compiled(0).template  # all NaN
    return Compiled(ca.Function("recipe", [ca.SX.sym("x", 0)], [ca.DM(scalars_of(summary))]), summary)


def _match(fast: TaskSummary, accurate: TaskSummary) -> TaskSummary:
    """The accurate summary, with paths on the fast grid, shifted so that their peaks agree."""

    def shift(values: tuple[float, ...], target: tuple[float, ...], upper: bool) -> tuple[float, ...]:
        if len(values) == len(target):
            return target
        peak = max if upper else min
        gap = peak(target) - peak(values)
        return tuple(value + gap for value in values)

    return replace(
        accurate,
        intensive={key: accurate.intensive[key] for key in fast.intensive},
        extensive={key: accurate.extensive[key] for key in fast.extensive},
        at_least={key: shift(path, accurate.at_least[key], True) for key, path in fast.at_least.items()},
        at_most={key: shift(path, accurate.at_most[key], False) for key, path in fast.at_most.items()},
        limits=tuple(
            replace(exact, values=shift(rough.values, exact.values, exact.upper))
            for rough, exact in zip(fast.limits, accurate.limits, strict=True)
        ),
    )
