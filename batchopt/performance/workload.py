"""How much work a solve is, counted in operations so that budgets do not depend on the clock."""

from collections.abc import Sequence

import casadi as ca

from batchopt.numerics.bridge import NumericFunction
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.process.integrate.peaks import PeakFinder

_SECONDS_AN_OPERATION = 2e-9
_SECONDS_AN_ITERATION = 2e-4
# For one that states no `seconds` of its own.
_SECONDS_A_CALLBACK = 0.008
# Recipes whose solve takes longer than this are solved in a trust region, and searched sparingly.
COSTLY = 3.0
# Calls of its inner function that a Newton solve or an adaptive integration is taken to make.
_INNER_CALLS = {"Newton": 8, "FastNewton": 8, "CvodesInterface": 3000, "IdasInterface": 3000}


def _operations(function: ca.Function, known: dict[int, float]) -> float:
    key = hash(function)
    if key not in known:
        kind = function.class_name()
        if kind == "SXFunction":
            inner = sum(_operations(f, known) for f in function.find_functions(0))
            known[key] = function.n_instructions() + inner
        elif kind == "MXFunction":
            steps = range(function.n_instructions())
            calls = (function.instruction_MX(k) for k in steps if function.instruction_id(k) == ca.OP_CALL)
            known[key] = 10 * len(steps) + sum(_operations(call.which_function(), known) for call in calls)
        elif kind.endswith("Map"):
            inner = function.get_function("f")
            known[key] = function.numel_out() / max(inner.numel_out(), 1) * _operations(inner, known)
        elif kind in _INNER_CALLS:
            known[key] = _INNER_CALLS[kind] * _operations(function.oracle(), known)
        else:
            known[key] = 0 if "Callback" in kind else 1e5  # a callback is priced by itself
    return known[key]


def seconds_a_run(recipes: Sequence[FastRecipe]) -> float:
    """A rough cost of the values and the Jacobian at one point, on an ordinary computer."""
    seconds = 0.0
    for fast in recipes:
        operations = _operations(fast.compiled.function, {}) * (2 + 2 * fast.recipe.size)
        kept = fast.compiled.retained
        calls = (
            getattr(item, "seconds", _SECONDS_A_CALLBACK)
            for item in kept
            if isinstance(item, NumericFunction | PeakFinder)
        )
        seconds += _SECONDS_AN_ITERATION + operations * _SECONDS_AN_OPERATION + sum(calls)
    return seconds


def seconds_a_solve(recipes: Sequence[FastRecipe]) -> float:
    """Likewise of one local solve."""
    return (12 + 2 * sum(fast.recipe.size for fast in recipes)) * seconds_a_run(recipes)
