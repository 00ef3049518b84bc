"""A recipe on the fast model, with its exact derivatives, and its correction towards the accurate model."""

import copy
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from batchopt.errors import SimulationError
from batchopt.numerics.bridge import NumericFunction
from batchopt.numerics.memo import remembering
from batchopt.numerics.tape import Pass, Secants, TapedFunction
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
    """The scalars of a recipe's summary as a function of its free settings, at one level of accuracy."""

    def __init__(self, recipe: Recipe, level: int = 0, tally: Tally | None = None) -> None:
        self.recipe, self.level, self.tally = recipe, level, tally or Tally()
        self.compiled = compiled = recipe.compiled(level) if recipe.size else _constant(recipe)
        self.correction: np.ndarray | float = 0.0
        # Plant models by shape. They last as long as the compiled recipe, which searches may share.
        self.plants: dict[Hashable, Any] = compiled.derived
        tally = self.tally

        def run(x: np.ndarray) -> Pass:
            tally.values += bool(x.size)
            return compiled.function(recipe.inputs(x) if recipe.parameters and x.size else x)

        self._run = remembering(run, 3)
        self._differentiated: Pass | None = None
        self._summary = remembering(lambda values: compiled.summary(values.tolist()))

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._run(x).values + self.correction

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        found = self._run(x)
        self.tally.jacobians += bool(x.size) and found is not self._differentiated
        self._differentiated = found
        return found.jacobian[:, : x.size]

    def hessian(self, x: np.ndarray, weights: np.ndarray, secants: Secants) -> np.ndarray:
        """Of the values' weighted sum."""
        return self._run(x).hessian(weights, secants)[: x.size, : x.size]

    @cached_property
    def opaque(self) -> ca.Function:
        """The uncorrected values as one CasADi call, which an expression neither copies nor analyses."""
        size, shape = self.recipe.size, (self.compiled.function.size_out, 1)
        self._callback = NumericFunction(lambda x: self._run(x).values, size, shape, self.jacobian)
        symbol = ca.MX.sym("x", size)
        return ca.Function("recipe", [symbol], [self._callback(symbol)], {"never_inline": True})

    def summary(self, x: np.ndarray) -> RecipeSummary:
        return self._summary(self.values(x)) if x.size else self.compiled.template

    def corrected(self, x: np.ndarray) -> "FastRecipe":
        """This model, shifted to agree with the accurate one at `x`. Raises SimulationError."""
        accurate, values = self.recipe.simulate(x).summary, self._run(x).values
        matched = tuple(map(_match, self._summary(values), accurate))
        shifted = copy.copy(self)
        shifted.correction = np.array(scalars_of(matched)) - values
        return shifted

    def refined(self, x: np.ndarray, finest: int, suffices: Callable[..., bool]) -> "FastRecipe":
        """The first level from this one on whose summary at `x` `suffices` beside the accurate one."""
        fast = self
        try:
            while (
                x.size and fast.level < finest and not suffices(fast.summary(x), fast.corrected(x).summary(x))
            ):
                fast = FastRecipe(self.recipe, fast.level + 1, self.tally)
        except SimulationError:  # an optimum that exists only on the fast model
            return FastRecipe(self.recipe, self.level + 1, self.tally)
        return fast


def _constant(recipe: Recipe) -> Compiled:
    """With nothing to decide, one accurate run is the whole model, and proofs can rest on it."""
    try:
        summary = recipe.simulate(np.empty(0)).summary
    except SimulationError:
        summary = recipe.compiled(0).template  # all NaN
    return Compiled(TapedFunction(ca.SX.sym("x", 0), ca.SX(ca.DM(scalars_of(summary)))), summary)


def _match(fast: TaskSummary, accurate: TaskSummary) -> TaskSummary:
    """The accurate summary, with the fast paths, shifted so that their peaks agree."""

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
