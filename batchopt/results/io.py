"""Reading the result.json of any command, and the plain data that it holds."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from batchopt.case.reading.text import read_keys, result_file
from batchopt.errors import InputError, Problem
from batchopt.results.integrity import damage

FORMAT = 1
_MOST_PROBLEMS = 10
T = TypeVar("T")


def command_of(keys: Mapping[str, Any]) -> str:
    """The command that wrote a result. `evaluate` and `round` write what `optimise` does."""
    return "synthesise" if "synthesis" in keys else keys.get("command", "optimise")


def read_result(path: str | Path, build: Callable[[dict[str, Any]], T], command: str | None = None) -> T:
    """What `build` makes of a result.json, or of the one in a folder. Raises InputError."""
    file = result_file(path)
    keys = read_keys(file)[0]
    if command and command_of(keys) != command:
        raise InputError.at(str(file), f"is not a result of `batchopt {command}`; check the path")
    if keys.get("format") != FORMAT:
        raise InputError.at(
            str(file), f"its format is {keys.get('format')!r}, and this batchopt reads {FORMAT}"
        )
    try:
        # These hold no design, and their own readers refuse what is not whole.
        if command_of(keys) not in ("fit", "simulate") and (found := damage(keys, command_of(keys))):
            mend = Problem("", "the result is damaged; give one as batchopt wrote it, or run its case again")
            raise InputError([*found[:_MOST_PROBLEMS], mend])
        return build(keys)
    except InputError as error:
        raise InputError(error.problems, error.source or str(file)) from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError) as error:
        message = f"is not a whole result ({type(error).__name__}: {error}); give one that batchopt wrote"
        raise InputError.at(str(file), message) from None


def json_values(value: Any) -> Any:
    """Nested data in the types that JSON has. It has no infinity or NaN, so they become null."""
    if isinstance(value, Mapping):
        return {key: json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_values(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def frozen(value: Any) -> Any:
    """Nested data with tuples in place of lists."""
    if isinstance(value, dict):
        return {key: frozen(item) for key, item in value.items()}
    return tuple(map(frozen, value)) if isinstance(value, list) else value
