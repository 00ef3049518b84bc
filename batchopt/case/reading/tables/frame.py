"""A pandas DataFrame as rows of cells, so that it is read as a workbook would be."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from batchopt.case.reading.tables.sheet import Cell, Exact, Row, SourceSheet, tidy


class Frame:
    """A DataFrame that stands where a case could name a file."""

    def __init__(self, frame: Any, label: str) -> None:
        self.sheet = SourceSheet(label, partial(_rows, frame))


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "itertuples")


def _rows(frame: Any) -> Iterator[Row]:
    if frame.index.name or frame.index.dtype.kind == "O":
        frame = frame.rename_axis(frame.index.name or "id").reset_index(allow_duplicates=True)
    yield 1, [tidy(str(heading)) for heading in frame.columns]
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    for number, row in enumerate(rows, 2):
        if any(cells := [_cell(value) for value in row]):
            yield number, cells


def _cell(value: Any) -> Cell:
    if value is None or isinstance(value, datetime):
        return value or ""
    if isinstance(value, timedelta):
        return Exact(f"{value / timedelta(hours=1)!r} h")
    if isinstance(value, int | float):
        return Exact(str(value).removesuffix(".0"))
    return tidy(", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
