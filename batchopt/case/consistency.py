"""Checks across the parts of a case, each of which is valid alone."""

from collections.abc import Iterator
from typing import Any

from batchopt.case.planning import planning_problems
from batchopt.case.product import Product
from batchopt.case.quantity import Quantity
from batchopt.case.tasks.fixed import FixedTask
from batchopt.errors import Problem, suggest


def inconsistencies(case: Any) -> Iterator[Problem]:
    """Every cross-check on a Case, which calls this as it is built."""
    if not case.units and not case.catalogue:
        yield Problem("units", "is missing; list the plant's units, or name a table of them")
    for product in case.products:
        place = f"products.{product.name}"
        for check in (_demand, _tasks, _pins, _requirements):
            yield from (Problem(f"{place}.{found.place}", found.message) for found in check(case, product))
    yield from _merged_groups(case)
    yield from planning_problems(case)


def _demand(case: Any, product: Product) -> Iterator[Problem]:
    modelled = any(not isinstance(task, FixedTask) for task in product.tasks)
    if modelled and not product.component:
        yield Problem("component", "is missing; name the component that counts towards demand")
    if len(set(product.component)) < len(product.component):
        yield Problem("component", "names a component twice; keep one")
    for name in product.component:
        if modelled and product.demand.unit == "kg" and case.components[name].molar_mass is None:
            yield Problem("demand", f"is a mass; give components.{name}.molar_mass")
    for task in product.tasks:
        wanted = f"L/{product.demand.unit}"
        size_factor = task.size_factor if isinstance(task, FixedTask) else None
        if isinstance(size_factor, Quantity) and size_factor.unit != wanted:
            message = f"demand is {product.demand.text}, so give this in a unit like {wanted}"
            yield Problem(f"tasks.{task.name}.size_factor", message)


def _tasks(case: Any, product: Product) -> Iterator[Problem]:
    for task in product.tasks:
        for found in task.problems(case.components):
            yield Problem(f"tasks.{task.name}.{found.place}".rstrip("."), found.message)


def _pins(case: Any, product: Product) -> Iterator[Problem]:
    pinned: dict[str, str] = {}
    for task in product.tasks:
        place = f"tasks.{task.name}.pin"
        if task.max_units and len(set(task.pin)) > task.max_units:
            yield Problem(place, f"pins more units than max_units ({task.max_units}) allows")
        for name in task.pin:
            if name in task.ban:
                yield Problem(place, f"{name} is banned too; keep one of the two")
            if task.unit_type not in case.unit_named[name].type:
                yield Problem(place, f"{name} is not of type '{task.unit_type}'; pin one that is")
            if pinned.setdefault(name, task.name) != task.name and not case.merge_tasks:
                yield Problem(place, f"{name} is pinned to {pinned[name]} too; merge the tasks or drop a pin")


def _requirements(case: Any, product: Product) -> Iterator[Problem]:
    for task in product.tasks:
        for key, wanted in task.requires.items():
            place = f"tasks.{task.name}.requires.{key}"
            stated = {unit.name: unit.properties[key] for unit in case.units if key in unit.properties}
            if case.units and not stated:
                known = sorted({name for unit in case.units for name in unit.properties})
                yield Problem(place, f"no unit states '{key}'; {suggest(key, known)}")
            for bound in wanted.values() if isinstance(wanted, dict) else ():
                odd = [name for name, value in stated.items() if not _comparable(value, bound)]
                if odd:
                    yield Problem(place, f"{bound.text} cannot be compared with units.{odd[0]}.{key}")


def _comparable(value: Any, bound: Quantity) -> bool:
    if isinstance(value, Quantity):
        return bound.same_dimension(value)
    return isinstance(value, int) and not bound.unit


def _merged_groups(case: Any) -> Iterator[Problem]:
    if isinstance(case.merge_tasks, bool):
        return
    recipes = [tuple(task.name for task in product.tasks) for product in case.products]
    for names in recipes:
        taken: set[str] = set()
        for group in case.merge_tasks:
            if _run_of(group, names):
                if taken & set(group):
                    yield Problem("merge_tasks", f"{list(group)} overlaps another group; join them")
                taken |= set(group)
    for group in case.merge_tasks:
        if not any(_run_of(group, names) for names in recipes):
            yield Problem("merge_tasks", f"no recipe has the tasks {list(group)} one after another")


def _run_of(group: tuple[str, ...], names: tuple[str, ...]) -> bool:
    return any(names[i : i + len(group)] == group for i in range(len(names)))
