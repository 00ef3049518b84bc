"""A first look at raw case data, before validation: the names that it defines and uses."""

import copy
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from batchopt.case.equipment import Unit
from batchopt.case.plain import plain
from batchopt.case.record import Reading
from batchopt.errors import Problem, suggest


def prepare(keys: Mapping[str, Any]) -> tuple[dict[str, Any], Reading, list[Problem]]:
    """Return the data to validate, the names that it defines, and the problems met so far."""
    data = plain(keys)
    units, products = _tables(data.get("units")), _tables(data.get("products"))
    tasks = [task for product in products for task in _tables(product.get("tasks"))]
    problems = [*_repeats(data, ""), *_fill_networks(data.pop("networks", {}), products)]
    _gather_attributes(units, tasks)

    reading = Reading()
    reading.names = {
        "unit": _texts(units, "name"),
        "product": _texts(products, "name"),
        "task": _texts(tasks, "name"),
        "component": list(map(str, data["components"])) if isinstance(data.get("components"), dict) else [],
    }
    if types := _texts(units + _tables(data.get("catalogue")), "type"):
        reading.names["unit type"] = list(dict.fromkeys(name.casefold() for name in types))
    return data, reading, problems


def _tables(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list | tuple) else []


def _texts(tables: list[dict[str, Any]], key: str) -> list[str]:
    values = [table.get(key) for table in tables]
    flat = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return list(dict.fromkeys(item.strip() for item in flat if isinstance(item, str)))


def _repeats(table: dict[str, Any], path: str) -> Iterator[Problem]:
    """Paths go by name, so no list may repeat one."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _repeats(value, f"{path}{key}.")
        items = _tables(value)
        names = Counter(item["name"].strip() for item in items if isinstance(item.get("name"), str))
        for name, count in names.items():
            if count > 1:
                yield Problem(f"{path}{key}.{name}", f"this name is used {count} times; give each its own")
        for number, item in enumerate(items, 1):
            yield from _repeats(item, f"{path}{key}.{item.get('name', number)}.")


def _fill_networks(networks: Any, products: list[dict[str, Any]]) -> Iterator[Problem]:
    """Replace `reactions = "NAME"` by that list from `[networks]`."""
    if not isinstance(networks, dict):
        yield Problem("networks", "expected a table of named lists of reactions")
        networks = {}
    for product in products:
        for task in _tables(product.get("tasks")):
            name = task.get("reactions")
            if isinstance(name, str) and name in networks:
                task["reactions"] = copy.deepcopy(networks[name])
            elif isinstance(name, str):
                place = f"products.{product.get('name')}.tasks.{task.get('name')}.reactions"
                yield Problem(place, f"there is no network '{name}'; {suggest(name, networks)}")


def names_in_use(value: Any) -> set[str]:
    """The words of every formula and the keys of every `requires` within raw data."""
    if isinstance(value, list | tuple):
        return set().union(*map(names_in_use, value))
    if not isinstance(value, dict):
        return set()
    names = names_in_use(list(value.values()))
    if isinstance(value.get("formula"), str):
        names |= set(re.findall(r"\w+", value["formula"]))
    if isinstance(value.get("requires"), dict):
        names |= set(value["requires"])
    return names


def _gather_attributes(units: list[dict[str, Any]], tasks: list[dict[str, Any]]) -> None:
    """A unit's unknown key is an attribute if a task uses it; otherwise it is a slip, and is refused."""
    used = names_in_use(tasks) - set(Unit.model_fields)
    for unit in units:
        for key in [key for key in unit if key in used]:
            if isinstance(attributes := unit.setdefault("attributes", {}), dict):
                attributes[key] = unit.pop(key)
