"""Raw input as plain data: the dicts, lists, text and numbers that JSON can hold."""

import unicodedata
from collections.abc import Mapping
from datetime import date, time, timedelta
from os import PathLike, fspath
from typing import Any

from batchopt.case import limits
from batchopt.case.fields import Setting
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity, spell
from batchopt.case.record import Record
from batchopt.errors import InputError

# A number under one of these keys is a label, such as the tag 101 or the steel 316.
_LABELS = frozenset({"name", "type", "material"})


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in plain types. What has no plain form is kept, for validation to refuse."""
    kind = type(value)
    if kind is str:
        return value if value.isascii() else _composed(value)
    if kind is int and abs(value) > 10**300:
        return float("inf")
    if kind in (int, float, bool) or value is None:
        return value
    if depth > limits.NESTING:
        raise InputError.at("", f"tables and lists nest more than {limits.NESTING} deep; flatten them")
    if kind is dict or isinstance(value, Mapping):
        table = {
            key if type(key) is str and key.isascii() else _composed(str(key)): (
                item if type(item) is str and item.isascii() else plain(item, depth + 1)
            )
            for key, item in value.items()
        }
        for key in _LABELS.intersection(table):
            if type(table[key]) in (str, int, float):
                table[key] = str(table[key]).strip()
        return table
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    stated = _stated(value)
    return value if stated is value else plain(stated, depth + 1)


def _composed(text: str) -> str:
    """One spelling for accented letters, and nothing that cannot be written to a file."""
    return unicodedata.normalize("NFC", text).encode(errors="replace").decode()


def _stated(value: Any) -> Any:
    """A Python object as a case file would state it."""
    if isinstance(value, Quantity):
        return value.text
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value / timedelta(hours=1)!r} h"
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, Formula):
        return {"formula": value.text}
    if isinstance(value, Setting):
        values = [spell(item, value.unit, value.min.currency or "") for item in value.values]
        stated = values if value.steps or not values else values[0]
        keys = {"min": value.min, "max": value.max, "start": stated, "steps": value.steps}
        return {key: item for key, item in keys.items() if item not in (None, [])} if value.free else stated
    if isinstance(value, Record):
        fields = type(value).model_fields
        return {
            fields[key].alias or key: getattr(value, key) for key in fields if key in value.model_fields_set
        }
    if hasattr(value, "columns") and hasattr(value, "to_dict"):  # pandas, where NaN is an empty cell
        return [{key: item for key, item in row.items() if item == item} for row in value.to_dict("records")]
    if hasattr(value, "magnitude") and hasattr(value, "units"):  # pint
        return f"{value.magnitude} {value.units:D}"
    if hasattr(value, "tolist") and not isinstance(value, type):  # NumPy
        return value.tolist()
    return next((kind(value) for kind in (str, int, float) if isinstance(value, kind)), value)
