"""A pandas DataFrame as rows of cells, so that it is read as a workbook would be."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from batchopt.case.reading.tables.sheet import Row, SourceSheet, cell_of, tidy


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
        if any(cells := [cell_of(value) for value in row]):
            yield number, cells
