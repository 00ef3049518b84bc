"""Paths such as `units.R-1.rental`, which name any value of a case."""

import re
import tomllib
from typing import Any

from batchopt.case.quantity import Quantity
from batchopt.errors import InputError, suggest

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_PIECE = re.compile(r""""[^"]*"|'[^']*'|[][{},=]|[^][{},="']+""")


def parse_assignment(text: str) -> tuple[str, Any]:
    """The path and the value of `PATH=VALUE`."""
    path, sign, value = text.partition("=")
    if not sign or not path.strip() or not value.strip():
        raise InputError.at(text, 'expected PATH=VALUE, as in "units.R-1.rental=60 USD/h"')
    try:
        return path.strip(), parse_value(value)
    except InputError as error:
        raise InputError.at(path.strip(), str(error)) from None


def parse_value(text: str) -> Any:
    """A value as typed in a shell: TOML whose quotes may be left out. `none` removes a key."""
    text = text.strip()
    if not text.startswith(("{", "[")):
        return None if text.lower() in ("none", "null") else _scalar(text)
    for attempt in (text, _PIECE.sub(_quoted, text)):
        try:
            keys = tomllib.loads(f"value = {attempt}")
        except (ValueError, RecursionError):
            continue
        if len(keys) == 1:
            return keys["value"]
    raise InputError.at(
        text[:200], 'is not a table or list; write { min = "1 h", max = "8 h" } or ["R-1", "R-2"]'
    )


def _quoted(piece: re.Match[str]) -> str:
    """Put back the quotes that a shell has taken off."""
    word = piece[0].strip()
    if not word or word[0] in "[]{},=\"'":
        return word
    is_key = piece.string[piece.end() : piece.end() + 1] == "="
    value = word if is_key else _scalar(word)
    return f"'{word}'" if isinstance(value, str | Quantity) else str(value).lower()


def _scalar(text: str) -> Any:
    if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”", "‘’"):
        return text[1:-1]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if len(text) > 40 or not _NUMBER.fullmatch(text) or re.match("0[0-9]", text):
        return text
    number = int(text) if text.lstrip("+-").isdigit() else float(text)
    # 1.10 and 1e3 keep their spelling, in case they are names.
    return number if repr(number) == text.lstrip("+") else Quantity(number, "", text)


def _children(node: Any) -> dict[str, Any]:
    """The key or index behind each name that a path may use next."""
    if isinstance(node, dict):
        return {str(key): key for key in node}
    if not isinstance(node, list):
        return {}
    named = {item["name"]: i for i, item in enumerate(node) if isinstance(item, dict) and "name" in item}
    return named if len(named) == len(node) else {str(i + 1): i for i in range(len(node))} | named


def _step(node: Any, path: str) -> tuple[Any, str] | None:
    """The child that `path` starts with, and the rest of it. Names may hold dots: the longest wins."""
    children = _children(node)
    for name in sorted(children, key=lambda name: -len(str(name))):
        if path == name or path.startswith(f"{name}."):
            return children[name], path[len(name) + 1 :]
    if isinstance(node, dict) and isinstance(node.get("attributes"), dict) and path in node["attributes"]:
        return "attributes", path
    return None


def _unknown(node: Any, path: str, rest: str) -> InputError:
    name, parent = rest.split(".")[0], path[: len(path) - len(rest)].rstrip(".") or "the case"
    if not isinstance(node, dict | list):
        return InputError.at(path, f"{parent} is a single value; set it as a whole")
    return InputError.at(path, f"{parent} has no '{name}'; {suggest(name, map(str, _children(node)))}")


def get_value(data: dict[str, Any], path: str) -> Any:
    """The value at `path` in raw case data, as it was stated."""
    node, rest = data, path
    while rest:
        if not (step := _step(node, rest)):
            raise _unknown(node, path, rest)
        node, rest = node[step[0]], step[1]
    return node


def set_value(data: dict[str, Any], path: str, value: Any) -> None:
    """Put `value` at `path` in raw case data; None removes it. Validation judges a key that is new."""
    node: Any = data
    rest = path
    while True:
        step = _step(node, rest)
        if step is None:
            if not isinstance(node, dict) or not rest:
                raise _unknown(node, path, rest)
            key, _, rest = rest.partition(".")
            node[key] = {}
        else:
            key, rest = step
        if not rest:
            break
        if isinstance(node[key], tuple):
            node[key] = list(node[key])
        node = node[key]
    if value is None:
        del node[key]
    else:
        node[key] = value
