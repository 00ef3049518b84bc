"""The files that a case names: includes, tables and task models."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.reading.plain import plain
from batchopt.case.reading.shipped import shipped
from batchopt.case.reading.tables.source import TABLE_KEYS, holder_of, names_table
from batchopt.case.reading.text import read_toml, take_format
from batchopt.errors import InputError, Problem, suggest


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 - Path.is_file raises on a name that is too long


def beside(name: str, *folders: Path) -> Path:
    """The file `name` in the first of `folders` that has it, or else where it should have been."""
    name = os.path.expanduser(name.strip())  # noqa: PTH111 - Path.expanduser raises on an unknown user
    paths = [folder / spelling for folder in folders for spelling in (name, name.replace("\\", "/"))]
    return next(filter(_is_file, paths), paths[0])


def anchor(data: dict[str, Any], *folders: Path) -> None:
    """Make the paths in raw case data independent of the file that states them."""
    for key in TABLE_KEYS:
        holder, last = holder_of(data, key)
        if names_table(source := holder.get(last, {})):
            source = {"file": source} if isinstance(source, str) else source
            holder[last] = source | {"file": str(beside(source["file"], *folders))}
    for product in tables_in(data.get("products")):
        for task in tables_in(product.get("tasks")):
            file, colon, name = (
                source.rpartition(":") if isinstance(source := task.get("source"), str) else ("",) * 3
            )
            if file and _is_file(path := beside(file, *folders)):
                task["source"] = f"{path.resolve()}{colon}{name}"


def tables_in(value: Any) -> list[dict[str, Any]]:
    """The tables of a list in raw data, which may be neither."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


class Includes:
    """The files that one case includes, as they are gathered."""

    def __init__(self) -> None:
        self.count = 0
        self.files: list[Path] = []

    def layers(self, data: dict[str, Any], folder: Path, parents: tuple[Path, ...]) -> list[dict[str, Any]]:
        """The keys of each included file and then `data`, in the order in which they apply."""
        stated = data.pop("include", [])
        place = f"{parents[-1].name}: include" if len(parents) > 1 else "include"
        names = stated if isinstance(stated, list) else [stated]
        if not all(isinstance(name, str) for name in names):
            raise InputError.at(
                place, 'expected a file or a list of files, as in include = ["chemistry.toml"]'
            )
        layers: list[dict[str, Any]] = []
        problems: list[Problem] = []
        for name in names:
            self.count += 1
            if self.count > limits.INCLUDES:
                raise InputError.at(place, f"more files are included than the limit of {limits.INCLUDES}")
            try:
                layers += self._included(_find(name, folder, place), parents, place)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(dict.fromkeys(problems))
        anchor(data, folder)
        return [*layers, data]

    def _included(self, path: Path, parents: tuple[Path, ...], place: str) -> list[dict[str, Any]]:
        chain = " -> ".join(file.name for file in (*parents, path) if file.name)
        if path.resolve() in parents:
            raise InputError.at(place, f"the includes form a cycle ({chain}); remove one")
        if len(parents) > limits.INCLUDE_DEPTH:
            raise InputError.at(
                place, f"includes go deeper than the limit of {limits.INCLUDE_DEPTH} ({chain})"
            )
        self.files.append(path)
        data = plain(read_toml(path))
        take_format(data, f"{path}: format")
        return self.layers(data, path.parent, (*parents, path.resolve()))


def _find(name: str, folder: Path, place: str) -> Path:
    """Beside the including file, or else among the shipped models."""
    models = shipped("models")
    for spelling in (name, f"{name}.toml"):
        if _is_file(path := beside(spelling, folder, models, models.parent)):
            return path
    known = [file.name for place in (folder, models) for file in sorted(place.glob("*.toml"))]
    raise InputError.at(place, f"there is no file '{name}'; {suggest(name, known)}")


def merge(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. A list, a value or a table in a file replaces what was there."""
    merged = dict(under)
    for key, value in over.items():
        both = all(isinstance(item, dict) and not names_table(item) for item in (value, merged.get(key)))
        merged[key] = merge(merged[key], value) if both else value
    return merged
