"""What one more of each unit would save."""

import copy
from collections.abc import Iterator

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.case.equipment import Unit
from batchopt.nesting import auto
from batchopt.nesting.conclusion import finalist, settings_of
from batchopt.nesting.confirm import Rejected
from batchopt.nesting.options import Options
from batchopt.nesting.search import Search
from batchopt.nesting.tables import layout_name
from batchopt.numerics.deadline import Deadline
from batchopt.process.recipe import Recipe
from batchopt.results.outcome import Outcome, Row
from batchopt.structure.twins import signature

SECONDS = 6.0


def one_more(outcome: Outcome) -> Iterator[Row]:
    """A row for each unit in use that has no idle twin: the saving of the best design found with its copy.

    It is a short search from the outcome's design, so the true saving may be larger. The saving is None
    for a unit that was not reached within SECONDS.
    """
    if outcome.design is None or outcome.cost is None:
        return
    case, used = outcome.case, outcome.design.units
    recipes = [Recipe(case, product) for product in case.products]
    deadline = Deadline(SECONDS)
    kinds = {unit.name: [signature(case, product, unit) for product in case.products] for unit in case.units}
    settled = [kind for name, kind in kinds.items() if name not in used]
    for unit in (case.unit_named[name] for name in used):
        if kinds[unit.name] in settled:
            continue
        settled.append(kinds[unit.name])
        row = {"unit": unit.name, "saving": None, "units": ""}
        yield row if deadline.expired else row | _with_copy(outcome, unit, recipes, deadline)


def _copied(case: Case, unit: Unit) -> tuple[Case, str]:
    keys, name = case.to_dict(), f"second {unit.name}"
    while name in case.unit_named:
        name += "'"
    units = [*keys["units"], keys["units"][case.units.index(unit)] | {"name": name}]
    changes: dict[str, object] = {"units": units}
    for product in case.products:
        for task in product.tasks:
            if unit.name in task.ban:
                changes[f"products.{product.name}.tasks.{task.name}.ban"] = [*task.ban, name]
    for number, changeover in enumerate(case.changeovers, 1):
        if unit.name in changeover.units:
            changes[f"changeovers.{number}.units"] = [*changeover.units, name]
    return case.with_values(changes), name


def rebound(recipe: Recipe, case: Case) -> Recipe:
    """The same compiled models, for a case that differs only in its units."""
    twin = copy.copy(recipe)
    twin.case, twin.product = case, next(p for p in case.products if p.name == recipe.product.name)
    return twin


def _uses(layout: Layout, name: str) -> bool:
    return any(name in stage.units for structure in layout for stage in structure)


def _with_copy(outcome: Outcome, unit: Unit, recipes: list[Recipe], deadline: Deadline) -> dict[str, object]:
    assert outcome.design is not None and outcome.cost is not None
    case, name = _copied(outcome.case, unit)
    search = Search(case, Options(), deadline, [rebound(recipe, case) for recipe in recipes])
    auto.improve(search, outcome.design.layout, settings_of(search, outcome.design))
    best = search.best
    if best and best.feasible and _uses(best.layout, name):
        try:
            found = finalist(search, best, deadline, first=False).confirmed
        except Rejected:
            return {}
        if (saving := outcome.cost.total - found.cost.total) > 1e-6 * abs(outcome.cost.total):
            return {"saving": saving, "units": layout_name(found.design)}
    return {} if deadline.expired else {"saving": 0.0}
