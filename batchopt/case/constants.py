"""Any single number of a case, by its path: its value, and the changes that give it another."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from batchopt.case.case import Case
from batchopt.case.fields import Setting
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.paths import get_value, nodes_along
from batchopt.case.tasks.reaction import Reaction, power_unit
from batchopt.errors import InputError


@dataclass(frozen=True)
class Constant:
    """A number as a case states it. A range has `bounds`, and its `value` is its start or its middle."""

    path: str
    value: float
    unit: str
    scale: Scale  # of the unit in which it is written
    twins: tuple[str, ...] = ()  # the same constant in other tasks that run the same reactions
    bounds: tuple[float, float] | None = None

    def spelt(self, value: float) -> str | float:
        """A value in the working unit, as the case would state it."""
        number = (float(value) - self.scale.offset) / self.scale.size
        return f"{number:.15g} {self.scale.unit}" if self.scale.unit else float(f"{number:.15g}")


def constant_at(case: Case, path: str) -> Constant:
    """Raises InputError unless the case states one number, or one range, at `path`."""
    stated, nodes = get_value(dict(case._origin.data), path), nodes_along(case, path)
    node, bounds = nodes[-1][1] if nodes else None, None
    if isinstance(node, Setting) and not node.steps:
        bounds = (float(node.min), float(node.max)) if node.free else None
        value, scale = node.values[0] if node.values else (node.min + node.max) / 2, Scale.of_setting(node)
    elif isinstance(node, Quantity):
        value, scale, numeral = float(node), Scale.of(node), split_numeral(node.text)
        if scale.offset and numeral and abs(scale.written(value) - float(numeral.number("."))) > 1e-6:
            scale = Scale.of(node, difference=True)
    elif type(node) is float:
        value, scale = node, Scale("")
    else:
        parts = (
            [*stated] if isinstance(stated, Mapping) else range(1, 1 + len(stated) * (type(stated) is list))
        )
        inner = [f"{path}.{part}" for part in parts if part not in ("name", "formula", "equation")]
        hint = f"name one of its parts, such as {inner[0]}" if inner else "name one that is"
        if isinstance(stated, Mapping) and "formula" in stated:
            hint = "give the formula a name under the task's `parameters`, and use that"
        raise InputError.at(path, f"is not a single number that can vary; {hint}")
    return Constant(path, value, getattr(node, "unit", ""), scale, tuple(_twins(case, path)), bounds)


def _twins(case: Case, path: str) -> Iterator[str]:
    """Tasks with the very same list of reactions, as from a shared network, have the same chemistry."""
    tasks = {
        f"products.{product['name']}.tasks.{task['name']}.": task
        for product in case._origin.data["products"]
        for task in product["tasks"]
    }
    home = max((prefix for prefix in tasks if path.startswith(prefix)), key=len, default="")
    key, _, name = (rest := path.removeprefix(home)).partition(".")
    if not home or not (reactions := tasks[home].get("reactions")):
        return
    for prefix, task in tasks.items():
        if prefix != home and task.get("reactions") == reactions:
            stated = [own.get("parameters", {}).get(name) for own in (task, tasks[home])]
            if key == "reactions" or (
                key == "parameters" and stated[0] == stated[1] and name in repr(reactions)
            ):
                yield prefix + rest


def changes_for(case: Case, values: Mapping[Constant, float]) -> dict[str, Any]:
    """The argument of `with_values` that gives these constants other values, in the working units."""
    changes = {path: one.spelt(value) for one, value in values.items() for path in (one.path, *one.twins)}
    known = {path: float(value) for one, value in values.items() for path in (one.path, *one.twins)}
    # The unit of a rate constant follows its orders. It keeps its number in mol, L and h.
    for place in {path.rpartition(".orders.")[0] for path in known if ".orders." in path}:
        *_, (_, holder), (key, law) = nodes_along(case, place)
        side = law.equation.forward if isinstance(law, Reaction) else holder.equation.backward
        orders = law.exponents(side)
        for name in law.orders:
            orders[name] = float(changes.get(f"{place}.orders.{name}", orders[name]))
        key = f"{place}.{'k0' if law.k is None else 'k'}"
        changes[key] = (
            f"{known.get(key, law.constant_for(side)):.15g} {power_unit(sum(orders.values()) - 1, '/h')}"
        )
    return changes
