"""Reading a case file, with the files that it includes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.case import Case
from batchopt.case.text import read_toml
from batchopt.errors import InputError, suggest
from batchopt.files import shipped

__all__ = ["load", "read_toml"]


def load(path: str | Path, *, allow_python: bool = False) -> Case:
    """Read a case file. Raises InputError with every problem in it.

    A case may name a task model written in Python only if `allow_python` is true.
    """
    data = _with_includes(Path(path), ())
    if "allow_python" in data:
        raise InputError.at(f"{path}: allow_python", "a file cannot grant this; pass --allow-python")
    try:
        return Case(allow_python=allow_python, **data)
    except InputError as error:
        raise InputError(error.problems, str(path)) from None


def _with_includes(path: Path, parents: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in parents or len(parents) > limits.INCLUDE_DEPTH:
        raise InputError.at(str(path), "includes go round in a circle or too deep; remove one")
    data = read_toml(path)
    names = data.pop("include", [])
    merged: dict[str, Any] = {}
    for name in names if isinstance(names, list) else [names]:
        merged = _merge(merged, _with_includes(_find(str(name), path), (*parents, path.resolve())))
    return _merge(merged, data)


def _find(name: str, parent: Path) -> Path:
    """Beside the including file, or else among the shipped models."""
    models = shipped("models")
    for candidate in (parent.parent / name, models / name, models.parent / name):
        if candidate.is_file():
            return candidate
    known = [file.name for file in models.glob("*.toml")]
    raise InputError.at(f"{parent}: include", f"there is no file '{name}'; {suggest(name, known)}")


def _merge(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both else value
    return merged
