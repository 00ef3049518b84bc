"""The records of a case that a change leaves alone. Studies make thousands of changed copies."""

from collections.abc import Iterator, Mapping
from typing import Any

from batchopt.case.record import Record


def unchanged(
    case: Any, before: Mapping[str, Any], after: Mapping[str, Any], values: Mapping[str, Any]
) -> dict[int, Record]:
    """The `case`'s records, by the `id` of each table that is the same in its raw data `after` the change."""
    # Raw tables are compared with ==, for which true is 1; and only a single value keeps the shape.
    if not all(type(value) in (str, int, float) and value not in (0, 1) for value in values.values()):
        return {}
    return dict(_same(case, before, after))


def _same(held: Any, old: Any, new: Any) -> Iterator[tuple[int, Record]]:
    if isinstance(held, tuple) and type(old) is type(new) is list and len(held) == len(old) == len(new):
        for parts in zip(held, old, new, strict=True):
            yield from _same(*parts)
    elif type(old) is type(new) is dict:
        is_record = isinstance(held, Record)
        # Dates are checked against each other, so a record that may hold one is always read again.
        if is_record and old == new and not {"products", "release", "due", "start", "outages"} & new.keys():
            yield id(new), held
        elif is_record or type(held) is dict:
            parts = vars(held) if is_record else held
            for key, item in new.items():
                if type(item) in (dict, list) and key in old and key in parts:
                    yield from _same(parts[key], old[key], item)
