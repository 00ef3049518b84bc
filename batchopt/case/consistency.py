"""Checks across the parts of a case, each of which is valid alone."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from batchopt.case.components import Component
from batchopt.case.equipment import Unit
from batchopt.case.limiting import limiting_problems
from batchopt.case.materials import purity_problems
from batchopt.case.planning import planning_problems
from batchopt.case.product import Product
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.reading.includes import tables_in
from batchopt.case.reading.prepare import Draft, names_in_use
from batchopt.case.routing import rejoining_problems, routing_problems
from batchopt.case.supply import amount_unit, supply_problems
from batchopt.case.tasks import Task
from batchopt.case.tasks.base import BaseTask
from batchopt.case.tasks.column_feed import column_problems
from batchopt.case.tasks.fixed import FixedTask
from batchopt.case.tasks.workup_feed import workup_problems
from batchopt.errors import Problem, closest, suggest


def inconsistencies(case: Any) -> Iterator[Problem]:
    """Every cross-check on a Case, which calls this as it is built."""
    yield from _attributes(case.unit_named)
    yield from purity_problems(case.components)
    misrouted = [
        problem
        for product in case.products
        for problem in _within(f"products.{product.name}", routing_problems(product, case.components))
    ]
    yield from misrouted
    for product in case.products:
        place = f"products.{product.name}"
        if case.units or case.catalogue:
            for task in product.tasks:
                yield from _within(f"{place}.tasks.{task.name}", _for_a_plant(task.model_fields_set))
        wanted = product.as_needed and case.units and (case.stock or product.price) and not misrouted
        counted = product.making(1.0, amount_unit(case, product)) if wanted else product
        yield from _within(place, _demand(counted, case.components))
        yield from _within(place, limiting_problems(product, case.components))
        yield from _within(place, _shared_pins(product, case.merge_tasks or case.share_units))
        for task in product.tasks:
            yield from _within(f"{place}.tasks.{task.name}", _task(task, case.components, case.unit_named))
    if not misrouted:  # these follow the streams
        yield from _merged_groups(case)
        yield from planning_problems(case)
        yield from rejoining_problems(case)
        yield from supply_problems(case)
        yield from column_problems(case)
        yield from workup_problems(case)


def inconsistent_parts(draft: Draft) -> Iterator[Problem]:
    """The cross-checks that the valid parts of an invalid case allow, so that one report has them too."""

    def valid(kind: Any, raw: Any) -> Any:
        try:
            return _adapter(kind).validate_python(raw, context=draft.reading)
        except ValidationError:
            return None

    data = draft.data
    faulty = {path.split(".")[0] for path in draft.faulty}
    components = None if "components" in faulty else valid(dict[str, Component], data.get("components", {}))
    listed = None if "units" in faulty else valid(tuple[Unit, ...], data.get("units", ()))
    units = None if listed is None else {unit.name: unit for unit in listed}
    yield from _attributes(units or {})
    for number, raw in enumerate(tables_in(data.get("products")), 1):
        place = f"products.{raw.get('name', number)}"
        if data.get("units") or data.get("catalogue"):
            if not (data.get("stock") or "price" in raw or data.get("orders") or "orders" in faulty):
                yield from _within(place, _for_a_plant(raw, "demand"))
            for position, item in enumerate(tables_in(raw.get("tasks")), 1):
                yield from _within(f"{place}.tasks.{item.get('name', position)}", _for_a_plant(item))
        if components is not None and (product := valid(Product, raw)):
            yield from _within(place, _demand(product, components))
        for task in filter(None, (valid(Task, item) for item in tables_in(raw.get("tasks")))):
            yield from _within(f"{place}.tasks.{task.name}", _task(task, components, units))


def unused(case: Any) -> Iterator[str]:
    """What is valid but has no effect, and so may be a mistake."""
    wanted = {task.unit_type for product in case.stated_products for task in product.tasks}
    idle: dict[str, list[str]] = {}
    for unit in case.units:
        if not wanted.intersection(unit.type):
            idle.setdefault(", ".join(unit.type), []).append(unit.name)
    for kind, names in idle.items():
        hint = f"; did you mean '{match}'?" if (match := closest(kind, wanted)) else ""
        yield f"no task asks for the type '{kind}', so {_listed(names)} cannot be used{hint}"
    for product in case.products:
        for task in product.tasks:
            for key in (*task.requires, *["boilup"] * (task.model == "column" and not task.heating_medium)):
                lacking = [u.name for u in case.units if task.unit_type in u.type and key not in u.properties]
                if lacking:
                    user = f"{product.name}'s task {task.name}"
                    yield f"{user} cannot use {_listed(lacking)}: no {key} is stated"
    for product, raw in zip(case.stated_products, case.to_dict()["products"], strict=True):
        for task, stated in zip(product.tasks, raw["tasks"], strict=True):
            for name in task.parameters if "source" not in stated else ():
                if name not in names_in_use(stated):
                    yield f"products.{product.name}.tasks.{task.name}.parameters.{name}: no formula uses it"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:10]) + ", ..." * (len(names) > 10)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _within(place: str, problems: Iterator[Problem]) -> Iterator[Problem]:
    return (Problem(f"{place}.{found.place}".rstrip("."), found.message) for found in problems)


def _attributes(units: Mapping[str, Unit]) -> Iterator[Problem]:
    first: dict[str, tuple[str, Quantity]] = {}
    for unit in units.values():
        for key, value in unit.attributes.items():
            if isinstance(value, Quantity):
                name, other = first.setdefault(key, (unit.name, value))
                if not value.same_dimension(other):
                    message = (
                        f"{value.text} cannot be compared with {other.text} of {name}; give both in one unit"
                    )
                    yield Problem(f"units.{unit.name}.{key}", message)


def _for_a_plant(stated: Collection[str], key: str = "unit_type") -> Iterator[Problem]:
    """A key that only a bare recipe can do without. One that is misspelt has its own message."""
    if key not in stated and not closest(key, list(stated)):
        yield Problem(key, "is missing; add it")


def _demand(product: Product, components: Mapping[str, Component]) -> Iterator[Problem]:
    modelled = product.modelled
    if not product.demand:
        return
    if modelled and not product.component:
        yield Problem("component", "is missing; name the component that counts towards demand")
    if len(set(product.component)) < len(product.component):
        yield Problem("component", "names a component twice; keep one")
    for name in product.component:
        if modelled and product.demand.unit == "kg" and components[name].molar_mass is None:
            yield Problem("demand", f"is a mass; give components.{name}.molar_mass")
    for task in product.tasks:
        wanted = f"L/{product.demand.unit}"
        size_factor = task.size_factor if isinstance(task, FixedTask) else None
        if isinstance(size_factor, Quantity) and size_factor.unit != wanted:
            message = f"demand is {product.demand.text}, so give this in a unit like {wanted}"
            yield Problem(f"tasks.{task.name}.size_factor", message)


def _task(
    task: BaseTask, components: Mapping[str, Component] | None, units: Mapping[str, Unit] | None
) -> Iterator[Problem]:
    """The checks that need `components` or `units` are left out where those have faults of their own."""
    if components is not None:
        yield from task.problems(components)
    if units is not None:
        yield from _pins(task, units)
        yield from _requirements(task, units)


def _pins(task: BaseTask, units: Mapping[str, Unit]) -> Iterator[Problem]:
    if task.max_units and len(set(task.pin)) > task.max_units:
        yield Problem("pin", f"pins more units than max_units ({task.max_units}) allows")
    for name in task.pin:
        if name in task.ban:
            yield Problem("pin", f"{name} is banned too; keep one of the two")
        if task.unit_type not in units[name].type:
            yield Problem("pin", f"{name} is not of type '{task.unit_type}'; pin one that is")


def _shared_pins(product: Product, allowed: object) -> Iterator[Problem]:
    pinned: dict[str, str] = {}
    for task in product.tasks if not allowed else ():
        for name in task.pin:
            if pinned.setdefault(name, task.name) != task.name:
                hint = "merge the tasks, drop a pin or set share_units = true"
                yield Problem(f"tasks.{task.name}.pin", f"{name} is pinned to {pinned[name]} too; {hint}")


def _requirements(task: BaseTask, units: Mapping[str, Unit]) -> Iterator[Problem]:
    for key, wanted in task.requires.items():
        place = f"requires.{key}"
        stated = {name: unit.properties[key] for name, unit in units.items() if key in unit.properties}
        if units and not stated:
            known = sorted({name for unit in units.values() for name in unit.properties})
            yield Problem(place, f"no unit states '{key}'; {suggest(key, known)}")
        bounds = wanted if isinstance(wanted, dict) else {}
        for bound in bounds.values():
            if odd := [name for name, value in stated.items() if not _comparable(value, bound)]:
                hint = "give both as numbers, in one unit of measure"
                yield Problem(place, f"{bound.text} cannot be compared with units.{odd[0]}.{key}; {hint}")
        if len(bounds) == 2 and bounds["min"] > bounds["max"]:
            yield Problem(place, f"min ({bounds['min'].text}) is above max ({bounds['max'].text}); swap them")


def _comparable(value: Any, bound: Quantity) -> bool:
    if isinstance(value, Quantity):
        return bound.same_dimension(value)
    return isinstance(value, int) and not bound.unit


def _merged_groups(case: Any) -> Iterator[Problem]:
    if isinstance(case.merge_tasks, bool):
        return
    recipes = [tuple(task.name for task in product.tasks) for product in case.products]
    for product, names in zip(case.products, recipes, strict=True):
        taken: set[str] = set()
        for group in case.merge_tasks:
            if _run_of(group, names):
                for name in (name for name in group[:-1] if not product.graph.merges(names.index(name))):
                    fault = f"{name} of {product.name} does not pass its batch straight to the next task"
                    if heels := sorted(product.graph.heels & {name, names[names.index(name) + 1]}):
                        fault = f"{heels[0]} of {product.name} keeps a heel, which another task would spoil"
                    yield Problem(
                        "merge_tasks", f"{fault}, so they cannot share a unit; part {list(group)} there"
                    )
                if taken & set(group):
                    yield Problem("merge_tasks", f"{list(group)} overlaps another group; join them")
                taken |= set(group)
    for group in case.merge_tasks:
        if not any(_run_of(group, names) for names in recipes):
            yield Problem("merge_tasks", f"no recipe has the tasks {list(group)} one after another")


def _run_of(group: tuple[str, ...], names: tuple[str, ...]) -> bool:
    return any(names[i : i + len(group)] == group for i in range(len(names)))
