"""A recipe on a fixed grid, with its exact Jacobian, and its correction towards the accurate model."""

import copy
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from batchopt.errors import SimulationError
from batchopt.numerics.bridge import BufferedFunction
from batchopt.numerics.memo import remembering
from batchopt.process.recipe import Compiled, Recipe
from batchopt.process.summary import RecipeSummary, TaskSummary, scalars_of


@dataclass
class Tally:
    """The work done so far, which all the models of one search add to."""

    values: int = 0  # runs of a recipe
    jacobians: int = 0
    costings: int = 0
    scheduling: float = 0.0  # visits timed, or their like in work, in this process
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells this search from any other

    def add(self, other: "Tally") -> None:
        self.values += other.values
        self.jacobians += other.jacobians
        self.costings += other.costings


class FastRecipe:
    """The scalars of a recipe's summary as a function of its free settings, at one grid level."""

    def __init__(self, recipe: Recipe, level: int = 0, tally: Tally | None = None) -> None:
        self.recipe, self.level, self.tally = recipe, level, tally or Tally()
        self.compiled = compiled = recipe.compiled(level) if recipe.size else _constant(recipe)
        self.correction: np.ndarray | float = 0.0
        # Plant models by shape. They last as long as the compiled recipe, which searches may share.
        self.plants: dict[Hashable, Any] = compiled.derived
        function, tally = BufferedFunction(compiled.function), self.tally
        derivative = cache(lambda: BufferedFunction(compiled.jacobian))

        def values(x: np.ndarray) -> np.ndarray:
            tally.values += bool(x.size)
            return function(x).ravel()

        def jacobian(x: np.ndarray) -> np.ndarray:
            tally.jacobians += bool(x.size)
            return derivative()(x) if x.size else np.zeros((compiled.function.numel_out(0), 0))

        self._values, self.jacobian = remembering(values), remembering(jacobian)
        self._summary = remembering(lambda values: compiled.summary(values.tolist()))

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._values(x) + self.correction

    def summary(self, x: np.ndarray) -> RecipeSummary:
        return self._summary(self.values(x)) if x.size else self.compiled.template

    def corrected(self, x: np.ndarray) -> "FastRecipe":
        """This model, shifted to agree with the accurate one at `x`. Raises SimulationError."""
        accurate, values = self.recipe.simulate(x).summary, self._values(x)
        matched = tuple(map(_match, self._summary(values), accurate))
        shifted = copy.copy(self)
        shifted.correction = np.array(scalars_of(matched)) - values
        return shifted

    def refined(self, x: np.ndarray, finest: int, suffices: Callable[..., bool]) -> "FastRecipe":
        """The first grid from this one on whose summary at `x` `suffices` beside the accurate one."""
        fast = self
        try:
            while (
                x.size and fast.level < finest and not suffices(fast.summary(x), fast.corrected(x).summary(x))
            ):
                fast = FastRecipe(self.recipe, fast.level + 1, self.tally)
        except SimulationError:  # an optimum that exists only on the grid
            return FastRecipe(self.recipe, self.level + 1, self.tally)
        return fast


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
            replace(exact, values=shift(on_grid.values, exact.values, exact.upper))
            for on_grid, exact in zip(fast.limits, accurate.limits, strict=True)
        ),
    )
