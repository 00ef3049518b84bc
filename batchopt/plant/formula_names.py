"""The check that every name in a task's formulas means something."""

from collections.abc import Iterable, Iterator

from batchopt.case.case import Case
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.errors import InputError, Problem, closest
from batchopt.plant.stage_model import StageModel
from batchopt.process.summary import RecipeSummary


def refuse_unknown_names(case: Case, recipes: Iterable[tuple[Product, RecipeSummary]]) -> None:
    """Raise InputError for names that neither the task nor any unit of its type defines."""
    if problems := [problem for pair in recipes for problem in _problems(case, *pair)]:
        raise InputError(dict.fromkeys(problems))


def _problems(case: Case, product: Product, recipe: RecipeSummary) -> Iterator[Problem]:
    for i, (task, summary) in enumerate(zip(product.tasks, recipe, strict=True)):
        place = f"products.{product.name}.tasks.{task.name}"
        own = {"batch_volume", *summary.intensive, *summary.extensive}
        stated = {key for unit in case.units if task.unit_type in unit.type for key in unit.numbers}
        for key, formula, _ in StageModel(product, recipe, i, i).formulas():
            for name in sorted(formula.names - own - stated):
                fix = f"give '{name}', as a number, to the units of type '{task.unit_type}'"
                if getattr(task, key, None) is not formula:
                    yield Problem(place, f"its model needs '{name}'; {fix}")
                elif match := closest(name, own | stated):
                    yield Problem(f"{place}.{key}", f"the formula uses '{name}'; did you mean '{match}'?")
                else:
                    known = ", ".join(sorted(own | stated))
                    yield Problem(
                        f"{place}.{key}", f"the formula uses '{name}'; use one of {known}, or {fix}"
                    )
        if isinstance(task.transfer_time, Formula):
            for name in sorted(task.transfer_time.names - own):
                message = (
                    f"a transfer holds two units, so it cannot use '{name}'; use {', '.join(sorted(own))}"
                )
                yield Problem(f"{place}.transfer_time", message)
