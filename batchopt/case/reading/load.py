"""Reading a case file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from batchopt.case.case import Case, Origin
from batchopt.case.reading.text import read_keys, read_toml
from batchopt.errors import InputError

__all__ = ["load", "read_toml"]


def load(path: str | Path, *, allow_python: bool = False, values: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, with its includes and tables. Raises InputError with every problem in it.

    A case may name a task model written in Python only if `allow_python` is true.
    `values` change the case before it is checked, by path, as in `Case.with_values`.
    """
    keys, _ = read_keys(path)
    try:
        case = Case._from(keys, values or {}, Origin(Path(path), (Path(path).absolute(),), allow_python))
    except InputError as error:
        raise InputError(error.problems, str(path)) from None
    # Messages name files as the user did, but a later change must not depend on the working folder.
    case._origin = replace(case._origin, file=Path(path).absolute())
    return case
