"""The public call behind `check`."""

from dataclasses import dataclass

from batchopt.case.case import Case
from batchopt.case.reading.inventory import describe_inventory
from batchopt.errors import InputError, Problem
from batchopt.numerics.interrupts import interruptible
from batchopt.plant.formula_names import refuse_unknown_names
from batchopt.process.recipe import Recipe
from batchopt.report.summary import aligned
from batchopt.structure.space import StructureSpace


@dataclass(frozen=True)
class Check:
    """A case as it was understood. `str()` gives the report."""

    case: Case
    structures: dict[str, int | None]  # by product; None where they are too many to count
    free: dict[str, tuple[str, ...]]  # the settings that the optimiser chooses

    def __str__(self) -> str:
        case = self.case
        lines = [f"{case.name or 'The case'}: no problems found"]
        if case.units:
            header, rows = describe_inventory(case)
            lines += ["", *aligned([header, *rows])]
        for product in case.products:
            tasks = " -> ".join(task.name for task in product.tasks)
            lines += ["", f"Product {product.name}, {product.demand.text}: {tasks}"]
            lines.append(f"  free settings: {', '.join(self.free[product.name]) or 'none'}")
            if product.name in self.structures:
                count = self.structures[product.name]
                lines.append(f"  structures: {'too many to count' if count is None else format(count, ',')}")
        horizon = f"horizon {case.horizon.text}" if case.horizon else "no horizon"
        lines += [
            "",
            f"Costing {case.costing}, campaigns {case.campaigns}, {horizon}, money in {case.currency}",
        ]
        return "\n".join(lines + [f"Note: {note}" for note in case.notes])


@interruptible()
def check(case: Case) -> Check:
    """Build the case's models and count its structures, with no search.

    Raises InputError for a formula with an unknown name, or a task that no unit can serve.
    """
    recipes = [Recipe(case, product) for product in case.products]
    structures = {}
    if case.units:
        pairs = [(recipe.product, recipe.compiled(0).template) for recipe in recipes]
        refuse_unknown_names(case, pairs)
        spaces = {pair[0].name: StructureSpace(case, *pair) for pair in pairs}
        if problems := [Problem("", reason) for space in spaces.values() for reason in space.obstacles()]:
            raise InputError(problems)
        structures = {name: space.count() for name, space in spaces.items()}
    return Check(case, structures, {recipe.product.name: tuple(recipe.decisions) for recipe in recipes})
