"""Raw case data made ready for validation: includes, tables, networks and changed values filled in."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, get_args

from batchopt.case import limits
from batchopt.case.equipment import Unit
from batchopt.case.reading.includes import Includes, anchor, merge, tables_in
from batchopt.case.reading.paths import set_value
from batchopt.case.reading.plain import plain
from batchopt.case.reading.tables.frame import Frame, is_frame
from batchopt.case.reading.tables.reader import read_table
from batchopt.case.reading.tables.source import TABLE_KEYS, TableSource, holder_of, names_table
from batchopt.case.reading.tables.table import Table
from batchopt.case.reading.text import take_format
from batchopt.case.record import Reading, Record, chosen, read_record, words_of
from batchopt.case.tasks import Task
from batchopt.errors import InputError, Problem, closest, suggest

_KINDS = {"units": ("unit", "unit type"), "components": ("component",)}


def _models(kind: Any) -> Iterator[str]:
    if isinstance(kind, type) and issubclass(kind, Record):
        yield from words_of(kind.model_fields["model"].annotation)
    for member in get_args(kind):
        yield from _models(member)


_MODELS = tuple(dict.fromkeys(_models(Task)))


@dataclass
class Draft:
    """Case data to validate, with what is known about it so far."""

    data: dict[str, Any] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    problems: list[Problem] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # the includes and tables that were read
    faulty: set[str] = field(default_factory=set)  # paths that `problems` cover already
    added: list[str] = field(default_factory=list)  # paths of changed values that were not there before

    def located(self, problems: list[Problem]) -> list[Problem]:
        """The problems so far and the further `problems`, each once, with the cell of any from a table."""
        found = list(self.problems)
        for problem in problems:
            if problem.place not in self.faulty:
                cells = (table.locate(problem.place) for table in self.tables)
                found.append(Problem(next(filter(None, cells), problem.place), problem.message))
        return list(dict.fromkeys(found))

    @property
    def tasks(self) -> list[dict[str, Any]]:
        return [
            task for item in tables_in(self.data.get("products")) for task in tables_in(item.get("tasks"))
        ]


def prepare(keys: Mapping[str, Any], file: Path, values: Mapping[str, Any]) -> Draft:
    """`file` is where the `keys` came from, and `values` change them, by path."""
    draft = Draft()
    data, values = plain(_framed(keys)), plain(_framed(values))
    take_format(data)
    if "synthesis" in data:
        raise InputError.at(
            "synthesis", "this file states a synthesis problem; run `batchopt synthesise` on it"
        )
    includes = Includes()
    layers = includes.layers(data, file.parent, (file.resolve() if "include" in data else file,))
    draft.files += includes.files
    for layer in layers if len(layers) > 1 and "components" not in values else ():
        _read_tables(draft, layer, ("components",), {})  # so that the case can add prices to an included list
    draft.data = data = reduce(merge, layers)

    early = {path: value for path, value in values.items() if _before_tables(path, data, values)}
    _change(draft, early, file)
    uses = names_in_use([draft.tasks, _as_keys(values)])
    _read_tables(draft, data, TABLE_KEYS, _of_units(uses, draft))
    networks = data.pop("networks", {})
    used = _fill_networks(draft, networks, report=False)
    _change(draft, {path: value for path, value in values.items() if path not in early}, file)
    used |= _fill_networks(draft, networks, report=True)
    for path in early:
        if path.startswith("networks.") and not any(
            f"{path}.".startswith(f"networks.{name}.") for name in used
        ):
            hint = "set the reactions within the task, as in products.NAME.tasks.NAME.reactions.1.k0"
            draft.problems.append(Problem(path, f"would change nothing; {hint}"))

    _check_counts(data)
    draft.problems += _repeats(data, "")
    _settle_models(draft)
    _gather_attributes(draft)
    _collect_names(draft)
    return draft


def _framed(keys: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Mark each DataFrame that stands for a table, so that its headings are read as a file's are."""
    framed = dict(keys)
    for key, value in keys.items():
        if f"{prefix}{key}" in TABLE_KEYS and is_frame(value):
            framed[key] = Frame(value, f"the data frame of {key}")
        elif key == "calendar" and isinstance(value, Mapping):
            framed[key] = _framed(value, "calendar.")
    return framed


def _before_tables(path: str, data: dict[str, Any], values: Mapping[str, Any]) -> bool:
    """Whether a change bears on what is filled in, rather than on the result."""
    key, _, option = path.rpartition(".")
    if path in (*TABLE_KEYS, "calendar") or path.split(".")[0] == "networks":
        return True
    if key.rpartition(".")[2] in ("columns", "measures"):
        key, _, option = key.rpartition(".")
    holder, last = holder_of(data, key)
    return (
        key in TABLE_KEYS
        and option in TableSource.model_fields
        and names_table(values.get(key, holder.get(last)))
    )


def _as_keys(values: Mapping[str, Any]) -> list[Any]:
    """Changed values under the last two keys of their paths, which may be `requires` or `formula`."""
    return [
        reduce(lambda item, key: {key: item}, path.split(".")[:-3:-1], value)
        for path, value in values.items()
    ]


def _change(draft: Draft, values: Mapping[str, Any], file: Path) -> None:
    problems: list[Problem] = []
    for path, value in values.items():
        try:
            if path == "include":
                raise InputError.at(path, "cannot be changed after loading; change it in the file")
            if not set_value(draft.data, path, value):
                draft.added.append(path)
        except InputError as error:
            problems += error.problems
        if path in TABLE_KEYS or path == "calendar" or path.endswith((".file", ".source")):
            anchor(draft.data, file.parent, Path())
    if problems:
        raise InputError(draft.problems + problems)


def _read_tables(draft: Draft, data: dict[str, Any], keys: tuple[str, ...], uses: Mapping[str, bool]) -> None:
    for key in keys:
        holder, last = holder_of(data, key)
        stated = holder.get(last)
        given = stated.sheet if isinstance(stated, Frame) else None
        if not given and not names_table(stated):
            continue
        del holder[last]
        names = _texts(draft.tasks, "unit_type") + _texts(tables_in(data.get("units")), "name")
        try:
            source = _source({"file": given.label} if given else stated, key)
            table = read_table(
                key, source, uses if key == "units" else {}, {n.casefold() for n in names}, given
            )
        except InputError as error:
            draft.problems += error.problems
            draft.faulty.add(key)
            continue
        holder[last] = plain(
            {item.pop("name"): item for item in table.items} if key == "components" else table.items
        )
        draft.tables.append(table)
        draft.files += [] if given else [Path(source.file)]
        draft.problems += table.problems
        draft.faulty |= table.faulty


def _source(stated: Any, key: str) -> TableSource:
    try:
        return read_record(TableSource, stated)
    except InputError as error:
        raise InputError(Problem(f"{key}.{found.place}", found.message) for found in error.problems) from None


def _check_counts(data: dict[str, Any]) -> None:
    """Before validation, so that input past a limit is refused quickly."""
    lists = [("units", limits.UNITS), ("components", limits.COMPONENTS), ("products", limits.PRODUCTS)]
    counted = [(key, data.get(key), most) for key, most in lists]
    for product in tables_in(data.get("products")):
        counted.append((f"products.{product.get('name')}.tasks", product.get("tasks"), limits.TASKS))
    for place, items, most in counted:
        if isinstance(items, list | dict) and len(items) > most:
            raise InputError.at(place, f"there are {len(items)}; the limit is {most}")


def _texts(tables: list[dict[str, Any]], key: str) -> list[str]:
    values = [table.get(key) for table in tables]
    flat = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [str(item).strip() for item in flat if type(item) in (str, int)]


def _collect_names(draft: Draft) -> None:
    data = draft.data
    units, components = tables_in(data.get("units")), data.get("components", {})
    components = components if isinstance(components, dict) else {}
    phases = {name.strip(): _texts(tables_in([item]), "phase") for name, item in components.items()}
    names = {
        "unit": _texts(units, "name"),
        "unit type": [name.casefold() for name in _texts(units + tables_in(data.get("catalogue")), "type")],
        "product": _texts(tables_in(data.get("products")), "name"),
        "task": _texts(draft.tasks, "name"),
        "stock": _texts(tables_in(data.get("stock")), "name"),
        "component": list(phases),
        "gas": [name for name, words in phases.items() if any(chosen(w, ["gas"]) == "gas" for w in words)],
    }
    # Where a list could not be read, every use of its names would be one more false alarm.
    unknown = {kind for key, kinds in _KINDS.items() if key in draft.faulty for kind in kinds}
    if not names["unit type"] or any(path.endswith(".type") for path in draft.faulty):
        unknown.add("unit type")
    draft.reading.names = {kind: dict.fromkeys(found) for kind, found in names.items() if kind not in unknown}


def _repeats(table: dict[str, Any], path: str) -> Iterator[Problem]:
    """Paths go by name, so no list may repeat one."""
    for key, value in table.items():
        if type(value) is dict:
            yield from _repeats(value, f"{path}{key}.")
        elif type(value) is list and (items := tables_in(value)):
            names = [item["name"] for item in items if isinstance(item.get("name"), str)]
            fold = str.casefold if key == "units" else str
            counts = Counter(map(fold, names))
            for name in names:
                if (count := counts.pop(fold(name), 0)) > 1:
                    yield Problem(
                        f"{path}{key}.{name}", f"this name is used {count} times; give each its own"
                    )
            for number, item in enumerate(items, 1):
                yield from _repeats(item, f"{path}{key}.{item.get('name', number)}.")


def _settle_models(draft: Draft) -> None:
    """A task's model decides its keys. Where that has a mistake, check the rest against the one meant."""
    for product in tables_in(draft.data.get("products")):
        for task in tables_in(product.get("tasks")):
            place = f"products.{product.get('name')}.tasks.{task.get('name')}"
            if "model" not in task and (key := closest("model", task)) and task[key] in _MODELS:
                draft.problems.append(Problem(f"{place}.{key}", "unknown key; did you mean 'model'?"))
                task["model"] = task.pop(key)
            if isinstance(model := task.get("model"), str) and model not in _MODELS:
                task["model"] = closest(model.strip(), _MODELS) or model
                if task["model"] != chosen(model, _MODELS):
                    message = f"'{model}' is not a choice; did you mean '{task['model']}'?"
                    draft.problems.append(Problem(f"{place}.model", message))


def _fill_networks(draft: Draft, networks: Any, report: bool) -> set[str]:
    """Replace `reactions = "NAME"` by that list from `[networks]`. Returns the names used."""
    used = set()
    if not isinstance(networks, dict):
        draft.problems.append(Problem("networks", "expected a table of named lists of reactions"))
        networks = {}
    for product in tables_in(draft.data.get("products")):
        for task in tables_in(product.get("tasks")):
            name = task.get("reactions")
            if isinstance(name, str) and name in networks:
                task["reactions"] = plain(networks[name])
                used.add(name)
            elif isinstance(name, str) and report:
                place = f"products.{product.get('name')}.tasks.{task.get('name')}.reactions"
                draft.problems.append(
                    Problem(place, f"there is no network '{name}'; {suggest(name, networks)}")
                )
                draft.faulty.add(place)
    return used


def names_in_use(value: Any) -> dict[str, bool]:
    """The names that formulas, filters and `requires` read in raw data: True where a number is needed."""
    uses: dict[str, bool] = {}
    pending = [value]
    while pending:
        item = pending.pop()
        if type(item) is list:
            pending += item
        elif type(item) is dict:
            pending += item.values()
            if isinstance(text := item.get("formula"), str):
                words = re.findall(r"(?<![\w.])[^\W\d]\w*+(?!\s*[(.])", text[: limits.FORMULA_LENGTH])
                uses |= dict.fromkeys(words, True)
            if isinstance(model := item.get("model"), str) and chosen(model, _MODELS) == "filter":
                uses["area"] = True
            if isinstance(requires := item.get("requires"), dict):
                uses |= {key: uses.get(key) or isinstance(wanted, dict) for key, wanted in requires.items()}
    return uses


def _of_units(uses: Mapping[str, bool], draft: Draft) -> dict[str, bool]:
    """Those names in use that the tasks do not supply themselves."""
    own = {"batch_volume", *names_in_use([task.get("reactions") for task in draft.tasks])}
    for task in draft.tasks if uses else ():
        own.update(task, parameters if isinstance(parameters := task.get("parameters"), dict) else ())
    required = {
        key for task in draft.tasks if isinstance(task.get("requires"), dict) for key in task["requires"]
    }
    return {name: numeric for name, numeric in uses.items() if name in required or name not in own}


def _gather_attributes(draft: Draft) -> None:
    """A unit's unknown key is an attribute if a task uses it; otherwise it is a mistake, and is refused."""
    draft.reading.uses = names_in_use(draft.tasks)
    used = _of_units(draft.reading.uses, draft).keys() - Unit.model_fields.keys()
    for unit in tables_in(draft.data.get("units")) if used else ():
        for key in [key for key in unit if key in used]:
            if isinstance(attributes := unit.setdefault("attributes", {}), dict):
                if key in attributes:
                    place = f"units.{unit.get('name')}.{key}"
                    draft.problems.append(Problem(place, "is given under attributes too; keep one"))
                attributes[key] = unit.pop(key)
