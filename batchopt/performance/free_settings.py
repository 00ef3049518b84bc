"""A recipe's free settings as variables of a MINLP, and its summary as a function of them."""

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from batchopt.decomposition import Model
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.plant.algebra import Algebra
from batchopt.plant.stage_model import NO_TIME
from batchopt.process.recipe import Recipe
from batchopt.process.summary import RecipeSummary, Scalar
from batchopt.process.symbolic import CASADI_FUNCTIONS


def is_exact(recipe: Recipe) -> bool:
    """Whether the model that is optimised is the true one, so that a proof on it holds."""
    return not recipe.size or all(task.model == "fixed" for task in recipe.product.tasks)


def declare(model: Model, recipe: Recipe, start: np.ndarray) -> ca.SX:
    """Positive settings go by their logarithms, in which powers of them are convex."""
    steps = [(name, s, k) for name, s in recipe.decisions.items() for k in range(s.steps or 1)]
    x = [ca.SX(0, 1)]
    for (name, setting, k), value in zip(steps, start, strict=True):
        low, high = float(setting.min), float(setting.max)
        place = math.log(value / low) / math.log(high / low) if low > 0 else (value - low) / (high - low)
        u = model.continuous(f"{recipe.product.name}: {name}[{k}]", 0, 1, start=min(max(place, 0), 1))
        x.append(low * ca.exp(math.log(high / low) * u) if low > 0 else low + (high - low) * u)
    return ca.vertcat(*x)


def summary_at(fast: FastRecipe, start: np.ndarray, x: ca.SX) -> RecipeSummary:
    """The fast model at the symbols `x`. What does not vary stays a number."""
    if not start.size:
        return fast.summary(start)
    taped = fast.compiled.function
    function = fast.opaque if taped.blocks else taped.algebra
    values, fixed, varies = function(x) + fast.correction, fast.values(start), taped.varying
    return fast.compiled.summary([values[i] if on else float(fixed[i]) for i, on in enumerate(varies)])


def takes_time(cycle: Scalar) -> bool:
    """Whether a symbolic cycle can be above zero, so that its logarithm is worth a constraint."""
    return not (ca.SX(cycle).is_constant() and float(cycle) <= NO_TIME)


class BankAlgebra(Algebra):
    """The plant formulas on symbols, for one unit that stands for all that are like it."""

    functions = CASADI_FUNCTIONS

    def greatest(self, values: Sequence[Scalar]) -> Scalar:
        (only,) = values
        return only
