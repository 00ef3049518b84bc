"""The reference page and the JSON Schema, both from the descriptions of the fields.

`python -m batchopt.case.reference docs` writes them.
"""

import inspect
import json
import re
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.json_schema import case_schema, schema_of
from batchopt.case.reading.tables.kinds import columns_of, synonyms_of
from batchopt.case.reading.tables.source import TABLE_KEYS
from batchopt.case.tasks.base import BaseTask

_INTRODUCTION = """# Case reference

Every key of format 1. [Case files](case-format.md) explains how they fit together.
`python -m batchopt.case.reference docs` generates this page and [the JSON Schema](case.schema.json).

A value "in L" may be in any unit of that dimension, and USD stands for the case's currency.
"""
_PLAIN = {"string": "text", "integer": "whole number", "number": "number", "boolean": "true or false"}


def generated() -> dict[str, str]:
    """The text of each generated file, by its name."""
    schema = case_schema()
    page = "\n".join([_INTRODUCTION, *_sections(schema), *_headings(), *_limits()])
    return {
        "case-reference.md": page,
        "case.schema.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n",
    }


def _title(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", name).capitalize()


def _sections(schema: dict[str, Any]) -> Iterator[str]:
    """A table for each record, in the order in which a reader meets them."""
    pending: list[tuple[str, Any]] = [("Case", schema | {"required": ["products"]})]
    seen: set[str] = set()
    common: dict[str, Any] = schema_of(BaseTask) | {
        "description": "The keys that every task has, besides those of its model."
    }
    while pending:
        name, record = pending.pop(0)
        if name.endswith("Task") and record is not common:
            if "EveryTask" not in seen:
                seen.add("EveryTask")
                pending[:0] = [("EveryTask", common), (name, record)]
                continue
            own = {
                key: item
                for key, item in record["properties"].items()
                if item != common["properties"].get(key)
            }
            record = record | {"properties": own}
        yield f"## {_title(name)}\n\n{record.get('description', '')}\n"
        yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
        for key, stated in record["properties"].items():
            default = stated.get("x-default") or (
                json.dumps(stated["default"]) if "default" in stated else ""
            )
            default = (
                "required"
                if key in record.get("required", ())
                else f"`{default}`" * (default not in ("", '""'))
            )
            yield _row(f"`{key}`", _value(stated), default, stated.get("description", ""))
        yield ""
        links = dict.fromkeys(re.findall(r'"#/\$defs/(\w+)"', json.dumps(record["properties"])))
        pending[:0] = [(link, schema["$defs"][link]) for link in links if link not in seen]
        seen |= set(links)


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


def _value(stated: dict[str, Any]) -> str:
    """A field's schema in words."""
    if "$ref" in stated:
        title = _title(stated["$ref"].rpartition("/")[2])
        return f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
    if "enum" in stated or "const" in stated:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in stated.get("enum") or [stated["const"]])
    for mark, words in (("x-date", "date"), ("x-clock", "time of day"), ("x-path", "path")):
        if mark in stated:
            return words + " or time in h" * ("x-units" in stated)
    forms = stated.get("anyOf") or stated.get("oneOf") or []
    if "x-units" in stated:
        units = [f"in {unit.replace('money', 'USD')}" if unit else "number" for unit in stated["x-units"]]
        others = ["a list of steps" if form.get("type") == "array" else _value(form) for form in forms[1:]]
        return ", or ".join([" or ".join(units) or "quantity", *others])
    if forms:
        return " or ".join(dict.fromkeys(map(_value, forms)))
    if stated.get("type") == "array":
        return f"list of {_value(stated.get('items', {}))}"
    if "properties" in stated:
        return "`{ " + ", ".join(stated["properties"]) + " }`"
    if stated.get("type") == "object":
        inner = stated.get("additionalProperties")
        return f"by name: {_value(inner)}" if isinstance(inner, dict) and inner else "table"
    return _PLAIN.get(str(stated.get("type")), "any")


def _headings() -> Iterator[str]:
    yield "## Headings of tables\n"
    yield "Besides the key itself, [a table](tables.md) may head a column with any of these.\n"
    yield "| Table | Key | Headings | Where there is no better one |\n|---|---|---|---|"
    for kind in TABLE_KEYS:
        for key in columns_of(kind):
            _, usual, *weak = synonyms_of(kind, key)
            if usual:
                yield _row(f"`{kind}`", f"`{key}`", ", ".join(usual), ", ".join(chain(*weak)))
    yield ""


def _limits() -> Iterator[str]:
    yield "## Limits\n\nInput past one of these is refused.\n\n| Most | Of |\n|---:|---|"
    for name, meaning in re.findall(r"(?m)^([A-Z_]+) = .*# (.*)$", inspect.getsource(limits)):
        yield _row(f"{getattr(limits, name):,}", meaning)
    yield ""


if __name__ == "__main__":
    for file_name, content in generated().items():
        Path(sys.argv[1] if len(sys.argv) > 1 else "docs", file_name).write_text(
            content, "utf-8", newline="\n"
        )
