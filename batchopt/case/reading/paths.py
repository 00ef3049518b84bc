"""Paths such as `units.R-1.rental`, which name any value of a case."""

import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any

from batchopt.case import limits
from batchopt.case.fields import Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record
from batchopt.errors import InputError, Problem, closest, suggest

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
        return {key: key for key in node}
    if not isinstance(node, list):
        return {}
    named = {str(item["name"]): i for i, item in enumerate(node) if isinstance(item, dict) and "name" in item}
    return named if len(named) == len(node) else {str(i + 1): i for i in range(len(node))} | named


def _step(node: Any, path: str) -> tuple[Any, str] | None:
    """The child that `path` starts with, and the rest of it. Names may hold dots: the longest wins."""
    children, name = _children(node), path
    while name:
        for spelling in (name, name.strip("\"'")):
            if spelling in children:
                return children[spelling], path[len(name) + 1 :]
        name = name.rpartition(".")[0]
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


def set_value(data: dict[str, Any], path: str, value: Any) -> bool:
    """Put `value` at `path` in raw case data; None removes it. Returns whether the key was there.

    Validation judges a key that is new.
    """
    if not all(path.split(".")) or path.count(".") > limits.NESTING:
        raise InputError.at(
            path[:200], "is not a path; join its names with single dots, as in units.R-1.rental"
        )
    node: Any = data
    rest, existed = path, True
    key: Any
    while True:
        named = isinstance(node, list) and isinstance(value, dict) and value.get("name") == rest
        if named and rest not in _children(node):
            node.append(value)
            return False
        if step := _step(node, rest):
            key, rest = step
        elif not isinstance(node, dict) or (node is data.get("components") and "." in rest):
            raise _unknown(node, path, rest)
        elif value is None:
            return False
        else:
            key, _, rest = rest.partition(".")
            node[key], existed = {}, False
        if not rest:
            break
        if node[key] is None:
            node[key] = {}
        node = node[key]
    if value is None:
        del node[key]
    elif isinstance(node, list) and isinstance(value, dict) and isinstance(node[key], dict):
        node[key] = {name: item for name, item in node[key].items() if name == "name"} | value
    else:
        node[key] = value
    return existed


def mistakes(record: Record, path: str, removed: bool, used: Collection[str]) -> Iterator[Problem]:
    """A change at a `path` that was not stated before, which validation passed but which does nothing."""
    node: Any = record
    rest, parent = path, ""
    while rest and (children := _parts(node)) is not None:
        if not (step := _step(children, rest)):
            if removed:
                yield from _unknown(children, path, rest).problems
            return
        if parent in ("parameters", "attributes") and step[0] not in used:
            others = [name for name in children if name != step[0]]
            hint = f"did you mean '{match}'?" if (match := closest(step[0], others)) else "check its spelling"
            yield Problem(path, f"is new, and no formula or `requires` uses it; {hint}")
            return
        node, rest, parent = children[step[0]], step[1], step[0]


def nodes_along(record: Record, path: str) -> list[tuple[str, Any]]:
    """The key and the validated value at each step of `path`; none if it leads nowhere."""
    nodes: list[tuple[str, Any]] = []
    node: Any = record
    while path:
        children = _parts(node) or {}
        if not (step := _step(children, path)):
            return []
        node, path = children[step[0]], step[1]
        nodes.append((step[0], node))
    return nodes


def _parts(node: Any) -> dict[str, Any] | None:
    if isinstance(node, Record):
        return {spec.alias or key: getattr(node, key) for key, spec in type(node).model_fields.items()}
    if isinstance(node, tuple):
        return {getattr(item, "name", None) or str(i): item for i, item in enumerate(node, 1)}
    if isinstance(node, Setting):
        return dict.fromkeys(("min", "max", "start", "steps"))
    return node if isinstance(node, dict) else None
