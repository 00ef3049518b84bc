"""A design that meets its specifications with a stated chance, over the uncertainty of the fitted constants.

Each specification is tightened by a *back-off*, and the case is optimised again. The back-offs come from
samples at the last design, so the two are found in turn until they agree.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from numbers import Real
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, SavedPlan
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity, spell
from batchopt.case.quantities.written import Scale
from batchopt.case.tasks.base import find_all
from batchopt.case.tasks.specification import Specification
from batchopt.errors import InputError, SimulationError
from batchopt.fitting.draws import FittedConstants, sobol
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import TOLERANCE
from batchopt.process.recipe import Recipe
from batchopt.process.summary import Limit
from batchopt.report.summary import figure
from batchopt.results.result import Result

MOST = 0.999
_ROUNDS = 6
_MISSES = 50  # the samples are so many that about this number may miss, and at least 1024
_BINDING = 1e-3  # the scaled slack within which a limit counts as binding


@dataclass(frozen=True)
class _Bound:
    """One end of one specification."""

    product: str
    task: str
    path: str
    specification: Specification
    stated: Quantity | Formula

    @property
    def upper(self) -> bool:
        return self.path.endswith(".max")

    def holds(self, limit: Limit) -> bool:
        """Whether `limit` is this bound, in some period or batch."""
        text = self.stated.text if isinstance(self.stated, Quantity) else ""
        named = f"{limit.label} ".startswith(f"{self.specification.label} ")
        return named and not limit.guard and (limit.upper, limit.stated) == (self.upper, text)

    def tightened(self, back_off: float) -> Any:
        shift = -back_off if self.upper else back_off
        if isinstance(self.stated, Formula):
            return {"formula": f"({self.stated.text}) + {shift!r}"}
        return spell(self.stated + shift, self.stated.unit)

    def describe(self, back_off: float) -> str:
        name = f"{self.task}: {self.specification.label}"
        if isinstance(self.stated, Formula):
            return f"{name} by {figure(back_off, 3)} {self.specification.unit}".strip()
        scale = Scale.of(self.stated)
        held = (
            f"{figure(scale.written(self.stated + (-back_off if self.upper else back_off)), 4)} {scale.unit}"
        )
        return f"{name} from {self.stated.text} to {held.strip()}"


def _bounds(case: Case) -> Iterator[_Bound]:
    for product in case.products:
        for task in product.tasks:
            for place, specification in find_all(task, Specification):
                path = f"products.{product.name}.tasks.{task.name}.{place}"
                if specification.equal is not None:
                    raise InputError.at(f"{path}.equal", "is met with no chance at all; give min and max")
                for key, stated in specification.bounds.items():
                    if not (specification.capacity and "limits." in place):  # that caps the batch instead
                        yield _Bound(product.name, task.name, f"{path}.{key}", specification, stated)


class _Margins:
    """By how much a design meets each bound, in each sample of the constants.

    A quadratic through some simulated samples stands in for those that are clearly met or missed.
    """

    def __init__(self, case: Case, bounds: Sequence[_Bound], samples: int, seed: int) -> None:
        self._case, self._bounds, self._fitted = case, bounds, FittedConstants(case)
        self._draws = self._fitted.draw(sobol(self._fitted.dimensions, samples, seed))
        paths = self._fitted.changes(self._draws.values[0])
        owners = {bound.product for bound in bounds}
        self._recipes = [Recipe(case, own, paths) for own in case.products if own.name in owners]
        points = self._draws.standard
        powers = (p for d in range(3) for p in combinations_with_replacement(range(points.shape[1]), d))
        self._terms = np.column_stack([points[:, list(power)].prod(axis=1) for power in powers])
        self.scales = np.ones(len(bounds))

    def at(self, design: Design, changes: dict[str, Any]) -> np.ndarray:
        """In each bound's own unit. Minus infinity where the recipe fails, and NaN for no valid case."""
        try:
            case = self._case.with_values(changes) if changes else self._case
        except InputError:
            return np.full(len(self._bounds), math.nan)
        found = np.full(len(self._bounds), math.inf)
        for recipe in (one.variant(case, changes) for one in self._recipes):
            name = recipe.product.name
            try:
                summary = recipe.simulate(recipe.point(design)).summary
            except SimulationError:
                return -found
            for i, bound in enumerate(self._bounds):
                own = (one.limits for one in summary if (name, one.name) == (bound.product, bound.task))
                for limit in filter(bound.holds, next(own, ())):
                    found[i], self.scales[i] = min(found[i], min(limit.slacks()) * limit.scale), limit.scale
        return found

    def sampled(self, design: Design, stop: Deadline) -> np.ndarray:
        """A row for each sample that makes a valid case."""
        count, size = self._terms.shape
        rows: dict[int, np.ndarray] = {}

        def simulate(chosen: Any) -> None:
            for i in (i for i in chosen if i not in rows and not stop.expired):
                rows[i] = self.at(design, self._fitted.changes(self._draws.values[i]))

        outermost = np.argsort(-np.linalg.norm(self._draws.standard, axis=1), kind="stable")
        simulate([*range(min(2 * size + 16, count)), *outermost[count // 100 :][: size + 8].tolist()])
        found = np.zeros((count, len(self._bounds)))
        if rows and np.isfinite(known := np.array(list(rows.values()))).all():
            found = self._terms @ np.linalg.lstsq(self._terms[list(rows)], known, rcond=None)[0]
            doubt = 3 * abs(found[list(rows)] - known).max(axis=0)
            unclear = (found < doubt).any(axis=1) & (found > -doubt).all(axis=1)
            simulate([*np.flatnonzero(unclear).tolist(), *outermost[: count // 100].tolist()])
        else:  # a polynomial cannot tell where the model fails
            simulate(range(count))
        for i, row in rows.items():
            found[i] = row
        return found[~np.isnan(found).any(axis=1)]

    def chance(self, margins: np.ndarray) -> float:
        return float((margins >= -TOLERANCE * self.scales).all(axis=1).mean()) if len(margins) else 0.0


def refuse_chance(case: Case, chance: Any, certify: bool) -> None:
    if not isinstance(chance, Real) or not 0.5 <= float(chance) <= MOST:
        raise InputError.at(
            "chance", f"{chance!r} cannot be used; give a share from 0.5 to {MOST}, such as 0.95"
        )
    if certify:
        raise InputError.at(
            "chance", "no bound is proved for a stated chance; leave out either it or certify"
        )
    if not FittedConstants(case).constants:
        raise InputError.at(
            "chance", "the case has no fitted constants; give the fitted.toml that `fit` writes"
        )
    if not any(_bounds(case)):
        raise InputError.at("chance", "the case has no specification to miss; add one, or leave this out")


def with_chance(
    case: Case,
    chance: float,
    seed: int,
    budget: Deadline,
    optimum: Callable[[Case, Deadline, Design | None], Result],
    evaluate: Callable[[Design], Result],
) -> Result:
    """The best design found that meets all specifications together in that share of the samples.

    `optimum` solves a case from a start, and `evaluate` checks a design in the case as stated.
    """
    started = time.perf_counter()
    bounds, samples = list(_bounds(case)), 2 ** max(10, math.ceil(math.log2(_MISSES / (1 - chance))))
    model, back_offs = _Margins(case, bounds, samples, seed), np.zeros(len(bounds))
    held: list[tuple[Result, float, np.ndarray]] = []
    result, reached = optimum(case, budget.share(0.3), None), 0.0
    if result.design is None:
        return result
    for turn in range(_ROUNDS):
        if result.design is None:
            break
        margins = model.sampled(result.design, budget)
        if budget.expired:  # some samples are missing
            break
        reached = model.chance(margins)
        held += [(result, reached, back_offs)] * (reached >= chance)
        # Each round that falls short aims a little higher.
        aim = 1 - (1 - chance) * (0.99 - 0.03 * turn * (not held))
        wanted = _back_offs(model, margins, model.at(result.design, {}), back_offs, aim)
        settled = np.allclose(wanted, back_offs, rtol=0.02, atol=0.0)
        if (reached >= chance and (settled or not turn)) or turn == _ROUNDS - 1:
            break
        back_offs = wanted
        try:
            changes = {
                one.path: one.tightened(b) for one, b in zip(bounds, wanted.tolist(), strict=True) if b
            }
            result = optimum(case.with_values(changes), budget.share(0.4), result.design)
        except InputError:  # the ends of a range have crossed, or a share has passed the whole
            break
    spent = time.perf_counter() - started
    if not held:
        why = f"no design was found that meets its specifications with a chance of {figure(100 * chance)} %"
        best = f"the last that was tried has {100 * reached:.1f} %, and more runs would narrow the constants"
        best = "the search was stopped before it had confirmed one" if budget.expired else best
        return Result(case, "infeasible", result.method, reasons=(f"{why}; {best}",), seconds=spent)
    result, reached, back_offs = min(held, key=lambda item: _objective(item[0]))
    note = f"It meets its specifications in {100 * reached:.1f} % of {samples:,} draws of the constants."
    if back_offs.any():
        tightened = [one.describe(b) for one, b in zip(bounds, back_offs, strict=True) if b]
        note += f" For that, these were tightened in the search: {'; '.join(tightened)}."
        assert result.design
        plan = result.design.plan and SavedPlan(case.to_dict(), result.design.plan.schedule)
        # What was proved of the tightened case says nothing of this one.
        restated = evaluate(result.design.carrying(plan))
        stopped = tuple(text for text in result.notes if "time limit" in text or "Ctrl-C" in text)
        result = replace(
            restated, method=result.method, effort=result.effort, notes=(*restated.notes, *stopped)
        )
    return replace(result, notes=(note, *result.notes), seconds=spent)


def _objective(result: Result) -> float:
    assert result.cost and result.campaign_time is not None
    if result.case.objective == "makespan":
        return result.campaign_time
    return result.cost.total if result.profit is None else -result.profit


def _back_offs(
    model: _Margins, margins: np.ndarray, nominal: np.ndarray, present: np.ndarray, aim: float
) -> np.ndarray:
    """Those that give each bound an equal risk, and all together the chance `aim`.

    A bound that binds, or would be broken, is taken to bind at the next design; the others stay as they are.
    """
    falls = np.nan_to_num(nominal - margins, posinf=1e30, neginf=0.0)
    binding = nominal - present < _BINDING * model.scales
    low, high = aim, 1.0
    for _ in range(20):
        back_offs = np.quantile(falls, middle := (low + high) / 2, axis=0).clip(0)
        expected = np.where(binding, back_offs, np.maximum(nominal, back_offs)) - falls
        low, high = (middle, high) if model.chance(expected) < aim else (low, middle)
    back_offs = np.quantile(falls, high, axis=0)
    return np.where(back_offs > TOLERANCE * model.scales, back_offs, 0.0)
