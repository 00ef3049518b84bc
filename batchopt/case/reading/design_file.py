"""Design files: stages and settings in the shape of result.json, as TOML, JSON or a dict."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign, SavedPlan, SettingValue, Stage, Structure, reuses
from batchopt.case.fields import Measure, Setting
from batchopt.case.product import DemandRange, Product
from batchopt.case.quantities.quantity import spell
from batchopt.case.reading.plain import plain
from batchopt.case.reading.text import read_keys, result_file, take_format
from batchopt.case.record import Reading
from batchopt.case.storage import Policy
from batchopt.case.supply import with_intermediates
from batchopt.errors import InputError, Problem, suggest

Source = Design | Mapping[str, Any] | str | Path | None


def read_design(case: Case, source: Source) -> tuple[Case, Design]:
    """The design in `source`, and the case with any values that the design changes.

    A product whose stages are not given has none. The design of a result carries its plan.
    Raises InputError with every problem.
    """
    name, bare_numbers, plan = "", True, None
    if isinstance(source, str | Path):
        name = str(result_file(source))
        keys, bare_numbers = read_keys(name)
    elif isinstance(source, Design):
        keys = {"products": {key: product.to_dict() for key, product in source.products.items()}}
        plan = source.plan
    elif source is None or isinstance(source, Mapping):
        keys = dict(source or {})
    else:
        raise InputError.at("design", "expected a Design, a dict or the path of a design file")
    try:
        is_result = "status" in keys or "cost" in keys
        if is_result:
            if isinstance(keys.get("case"), Mapping):
                plan = SavedPlan(keys["case"], keys.get("schedule"))
            keys = {key: keys[key] for key in ("format", "status", "products") if key in keys}
        amounts = _planned_amounts(case, plan)
        if amounts is None and case.objective == "profit" and not case.amounts_given:
            amounts = _stated_amounts(case)
        case = case if amounts is None else case.making(amounts)
        case, design = _Reader(case, bare_numbers, is_result).read(plain(keys))
        if amounts and case.objective == "profit" and not case.amounts_given:  # the design changed the case
            case = case.making(amounts)
        return case, design.carrying(plan)
    except InputError as error:
        raise InputError(error.problems, name) from None


def _planned_amounts(case: Case, plan: SavedPlan | None) -> dict[str, float] | None:
    """Where the case leaves amounts open, those of a saved plan: for a profit, or if the case is the same."""
    if not (plan and plan.schedule) or case.amounts_given:
        return None
    if case.objective != "profit" and not (case.stock and plan.case == case.to_dict()):
        return None
    try:
        runs = plan.schedule["runs"] if isinstance(plan.schedule, Mapping) else plan.schedule.runs
        amounts = {name: math.fsum(a * n for group in own[0] for a, n in group) for name, own in runs.items()}
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        return None  # replaying it names the damage
    for product in (product for product in case.stated_products if not product.as_needed):
        most = product.stated_demand
        least = most.least if isinstance(most, DemandRange) else most
        amounts[product.name] = min(max(amounts.get(product.name, 0.0), least), most)
    return amounts


def _stated_amounts(case: Case) -> dict[str, float] | None:
    """None if the case leaves open how much of a product is sold."""
    products = case.stated_products
    if any(isinstance(p.stated_demand, DemandRange) or (p.as_needed and p.price) for p in products):
        return None
    amounts = with_intermediates(case, {product.name: float(product.stated_demand) for product in products})
    return amounts if any(amounts.values()) else None


def design_to_toml(case: Case, design: Design) -> str:
    """The text of a design file that reads back as `design`."""
    import tomli_w

    products = {}
    for product in case.products:
        chosen, settings = design.products[product.name], product.settings
        values = {key: _spelt(value, settings[key], case) for key, value in chosen.settings.items()}
        products[product.name] = {
            key: item for key, item in (chosen.to_dict() | {"settings": values}).items() if item
        }
    return tomli_w.dumps({"format": 1, "products": products})


def _spelt(value: SettingValue, setting: Setting, case: Case) -> Any:
    if isinstance(value, tuple | list):
        return [spell(step, setting.unit, case.currency) for step in value]
    return spell(value, setting.unit, case.currency)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Join again the dotted keys that TOML splits where they have no quotes."""
    for key, value in table.items():
        if (
            isinstance(value, dict)
            and value
            and "." not in key
            and not {"min", "max", "formula"} & set(value)
        ):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class _Reader:
    """The reader of one design, which gathers all its problems."""

    def __init__(self, case: Case, bare_numbers: bool, is_result: bool) -> None:
        self.case, self.bare_numbers, self.is_result = case, bare_numbers, is_result
        self.problems: list[Problem] = []
        self.changes: dict[str, Any] = {}

    def read(self, keys: dict[str, Any]) -> tuple[Case, Design]:
        take_format(keys)
        if self.is_result and (keys.get("status") == "infeasible" or not keys.get("products")):
            raise InputError.at("status", "this result holds no design; give one that is feasible")
        if isinstance(keys.get("products"), list):
            hint = "write each product as [products.NAME]; is this a case in place of a design?"
            raise InputError.at("products", f"is a list; {hint}")
        self._table(keys, "", ("format", "set", "products"))
        if values := self._table(keys.get("set"), "set"):
            try:
                self.case = self.case.with_values(dict(_flat(values)))
            except InputError as error:
                found = [Problem(f"set: {problem.place}", problem.message) for problem in error.problems]
                raise InputError(self.problems + found) from None
        stated, names = self._table(keys.get("products"), "products"), [p.name for p in self.case.products]
        for name in stated:
            if name not in names:
                self._fault(f"products.{name}", f"the case has no such product; {suggest(name, names)}")
        products = {p.name: self._product(p, stated.get(p.name)) for p in self.case.products}
        if self.problems:
            raise InputError(self.problems)
        return self.case.with_values(self.changes) if self.changes else self.case, Design(products)

    def _fault(self, place: str, message: str) -> None:
        self.problems.append(Problem(place, message))

    def _table(self, raw: Any, place: str, known: tuple[str, ...] = ()) -> dict[str, Any]:
        if not isinstance(raw, dict):
            if raw is not None:
                self._fault(place, "expected a table of keys and values")
            return {}
        for key in raw if known and not self.is_result else ():
            if key not in known:
                self._fault(f"{place}.{key}".lstrip("."), f"unknown key; {suggest(key, known)}")
        return raw

    def _names(self, raw: Any, place: str, kind: str, known: Any) -> tuple[str, ...]:
        items = raw if isinstance(raw, list) else [raw]
        if raw is None or not items or any(type(item) not in (str, int) for item in items):
            self._fault(place, f"expected a list of one or more {kind}s, by name")
            return ()
        names = tuple(str(item).strip() for item in items)
        for name in names:
            if name not in known:
                self._fault(place, f"there is no {kind} '{name}'; {suggest(name, known)}")
        return names

    def _product(self, product: Product, raw: Any) -> ProductDesign:
        place = f"products.{product.name}"
        keys = self._table(raw, place, ("stages", "settings", "free"))
        stages = self._stages(product, keys.get("stages") or [], f"{place}.stages")
        return ProductDesign(stages, self._settings(product, keys, f"{place}.settings"))

    def _stages(self, product: Product, raw: Any, place: str) -> Structure:
        if not isinstance(raw, list) or not all(isinstance(item, dict) for item in raw):
            self._fault(place, 'expected a list such as [{ tasks = ["react"], units = ["R-1"] }]')
            return ()
        recipe, stages = [task.name for task in product.tasks], []
        for number, keys in enumerate(raw, 1):
            here = f"{place}.{number}"
            self._table(keys, here, ("tasks", "units", "in_phase", "storage"))
            tasks = self._names(keys.get("tasks"), f"{here}.tasks", "task", recipe)
            units = self._names(keys.get("units"), f"{here}.units", "unit", self.case.unit_named)
            groups = self._groups(units, keys.get("in_phase") or [], f"{here}.in_phase")
            storage = None
            if tasks and tasks[-1] in product.graph.onward:
                storage = self._storage(product, tasks[-1], keys.get("storage"), f"{here}.storage")
            elif keys.get("storage") and tasks and tasks[-1] in recipe and not self.is_result:
                last = (
                    "no stage follows the last"
                    if tasks[-1] == recipe[-1]
                    else "it empties into no other stage"
                )
                self._fault(f"{here}.storage", f"{last}; remove this key")
            stages.append(Stage(tasks, groups, storage))
        listed = [name for stage in stages for name in stage.tasks]
        if (
            stages
            and all(stage.tasks for stage in stages)
            and set(listed) <= set(recipe)
            and listed != recipe
        ):
            missing = [name for name in recipe if name not in listed]
            fault = f"no stage runs {', '.join(missing)}" if missing else "tasks are repeated or out of order"
            self._fault(place, f"{fault}; list each once, in the recipe's order: {', '.join(recipe)}")
        for fault in reuses(tuple(stages), self.case.share_units):
            self._fault(place, fault)
        return tuple(stages)

    def _groups(self, units: tuple[str, ...], raw: Any, place: str) -> tuple[tuple[str, ...], ...]:
        if raw is True:
            return (units,)
        if not isinstance(raw, list):
            self._fault(place, 'expected groups of the stage\'s units, such as [["R-1", "R-2"]]')
            raw = []
        lists = raw if all(isinstance(item, list) for item in raw) else [raw]
        shared = [self._names(group, place, "unit", units) for group in lists]
        if len({name for group in shared for name in group}) < sum(map(len, shared)):
            self._fault(place, "a unit is named twice; put it in one group")
        group_of = {name: group for group in shared for name in group}
        groups = (group_of.get(name, (name,)) for name in units)
        return tuple(group for name, group in zip(units, groups, strict=True) if group[0] == name)

    def _storage(self, product: Product, task: str, raw: Any, place: str) -> Policy | None:
        choices = self.case.storage.policies(product, task)
        if raw is None and len(choices) == 1:
            return choices[0]
        for choice in choices:
            if str(raw).strip().upper() == choice:
                return choice
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        if raw is None:
            self._fault(place, f"is missing; the case leaves it to choose, so give {allowed}")
        else:
            self._fault(
                place, f"the case allows {allowed} here, not {raw!r}; use that, or set storage.policy"
            )
        return None

    def _settings(self, product: Product, keys: dict[str, Any], place: str) -> dict[str, SettingValue]:
        settings, given = product.settings, dict(_flat(self._table(keys.get("settings"), place)))
        free = [name for name, setting in settings.items() if setting.free]
        if isinstance(keys.get("free"), list):
            # A result also lists what its case fixed, which must not undo later edits to the case.
            given = {name: raw for name, raw in given.items() if name in keys["free"] or name in free}
        values = {}
        for name, raw in given.items():
            try:
                if name not in settings:
                    raise ValueError(f"the recipe has no such setting; {suggest(name, settings)}")
                values[name] = self._value(raw, settings[name])
            except ValueError as error:
                self._fault(f"{place}.{name}", str(error))
        for name, setting in settings.items():
            stated = setting.values if setting.steps or not setting.values else setting.values[0]
            if not setting.free and values.get(name, stated) != stated:
                self.changes[f"products.{product.name}.tasks.{name}"] = _spelt(
                    values[name], setting, self.case
                )
            elif setting.free and name not in given:
                values[name] = stated
                if not setting.values:
                    example = f'"{name}" = "{setting.min.text}"'
                    self._fault(f"{place}.{name}", f"is free in the case; give its value, as in {example}")
        return {name: values[name] for name in free if name in values}

    def _value(self, raw: Any, setting: Setting) -> SettingValue:
        steps = tuple(self._number(item, setting) for item in (raw if isinstance(raw, list) else [raw]))
        if len(steps) == 1:
            return steps * setting.steps if setting.steps else steps[0]
        if not steps or (setting.free and len(steps) != setting.steps):
            wanted = f"one value or {setting.steps}" if setting.steps else "one value"
            raise ValueError(f"has {len(steps)} values; give {wanted}")
        return steps

    def _number(self, raw: Any, setting: Setting) -> float:
        is_number = type(raw) in (int, float) or re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?", str(raw))
        if self.bare_numbers and is_number:
            raw = spell(float(raw), setting.unit, self.case.currency)
        measure = Measure(setting.unit, sign="any", difference=setting.difference)
        return float(measure.quantity(raw, Reading(currency=self.case.currency)))
