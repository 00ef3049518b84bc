"""The limiting reagent of a recipe, to which amounts in `eq` and `vol` refer."""

from collections.abc import Iterator, Mapping
from typing import Any

from batchopt.case.components import Component
from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.case.tasks.charge import MEASURES, RELATIVE, material_of, quantity_in
from batchopt.errors import Problem


def _outright(task: Any) -> Iterator[tuple[str, Setting, Any]]:
    """Each component that the task adds in mol, kg or L, with the setting and its charge's entry or dose."""
    charges = [getattr(part, "charge", {}) for part in (task, *getattr(task, "periods", ()))]
    added = [(name, quantity_in(entry), entry) for charge in charges for name, entry in charge.items()]
    added += [(name, dose.amount, dose) for dose in getattr(task, "doses", ()) for name in dose.solutes]
    return (item for item in added if isinstance(item[1], Setting) and item[1].unit in MEASURES)


def candidates(product: Product) -> list[str]:
    """The reagent that the product names. Else those weighed out, or of several, those that react."""
    if product.limiting:
        return [product.limiting]
    stated = [item for task in product.tasks for item in _outright(task)]
    weighed = [name for name, setting, _ in stated if setting.unit != "L"] or [item[0] for item in stated]
    equations = [reaction.equation for task in product.tasks for reaction in getattr(task, "reactions", ())]
    used = {name for equation in equations for name, amount in equation.change.items() if amount < 0}
    reacting = [name for name, _, _ in stated if name in used]
    return list(dict.fromkeys(reacting or weighed))


def limiting_charge(
    product: Product, components: Mapping[str, Component]
) -> tuple[str, list[tuple[Setting, float]]]:
    """The reagent, and each setting that adds it in the first task to do so, with the mol in one unit."""
    (reagent,) = candidates(product)
    found = ([item for item in _outright(task) if item[0] == reagent] for task in product.tasks)

    def moles(entry: Any) -> float:
        dosed = hasattr(entry, "during")
        return (entry.material(components) if dosed else material_of(reagent, entry, components))[reagent]

    return reagent, [(setting, moles(entry)) for _, setting, entry in next(filter(None, found))]


def relative_units(product: Product) -> set[str]:
    """Those of `eq` and `vol` that its recipe uses."""
    return {setting.unit for setting in product.settings.values()}.intersection(RELATIVE)


def limiting_problems(product: Product, components: Mapping[str, Component]) -> Iterator[Problem]:
    if not (units := relative_units(product)):
        return
    found, users = candidates(product), " and ".join(sorted(units))
    stated = {name for task in product.tasks for name, _, _ in _outright(task)}
    if len(found) > 1:
        hint = f'{" or ".join(found)}; name one, as in limiting = "{found[0]}"'
        yield Problem("limiting", f"is missing, and amounts in {users} could refer to {hint}")
    elif not stated.intersection(found):
        reagent = found[0] if found else "the limiting reagent"
        yield Problem("limiting", f"amounts in {users} refer to {reagent}; charge it in mol, kg or L")
    elif "vol" in units and components[found[0]].molar_mass is None:
        yield Problem("limiting", f"vol is litres for each kg of it; give components.{found[0]}.molar_mass")
