"""CSV and TSV text as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial

from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, check_size, tidy
from batchopt.errors import InputError

_DELIMITERS = "\t;,|"


def delimited_sheets(text: str, label: str) -> list[SourceSheet]:
    """The text split at each delimiter that it may have. The header decides between them."""
    stated = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    delimiters = [mark for mark in _DELIMITERS if mark in text] or [","]
    if stated and stated[1] in _DELIMITERS:
        text, delimiters = text[stated.end() - 1 :], [stated[1]]
    return [SourceSheet(label, partial(_rows, text, mark, label), delimiter=mark) for mark in delimiters]


def _rows(text: str, delimiter: str, label: str) -> Iterator[Row]:
    # Strict reading catches a quote that is never closed, but would trip on spaces after one that is.
    text = re.sub(rf'"[ \xa0]++(?=[{delimiter}\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = count = 0
    try:
        for number, fields in enumerate(reader, 1):
            if any(fields):
                cells: list[Cell] = [tidy(field) for field in fields]
                if any(cells):
                    check_size(label, count := count + 1, cells)
                    yield number, cells
    except csv.Error as error:
        hint = 'close each quote ("), and double any that stands within a cell'
        raise InputError.at(f"{label}, row {number + 1}", f"cannot be read ({error}); {hint}") from None
