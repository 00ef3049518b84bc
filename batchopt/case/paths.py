"""Paths such as `units.R-1.rental`, which name any value of a case."""

from typing import Any

from batchopt.errors import InputError, suggest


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
