"""A grid of cells, whichever kind of file it came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from batchopt.case import limits
from batchopt.case.reading.text import INVISIBLE
from batchopt.errors import InputError


class Exact(str):
    """A number that a workbook holds as one, so that its point is certainly a decimal point."""


@dataclass(frozen=True)
class Unreadable:
    """A cell that has no usable value. It is a fault only in a column that is read."""

    message: str


Cell = str | datetime | Unreadable  # "" is empty
Row = tuple[int, list[Cell]]  # with its number in the file


@dataclass(frozen=True)
class SourceSheet:
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    label: str  # for messages
    rows: Callable[[], Iterator[Row]]  # those that are not empty
    name: str = ""
    delimiter: str = ""
    hidden: bool = False
    marked: dict[int, str] = field(default_factory=dict)  # rows that are hidden or struck out, once read


def cell_at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else ""


def tidy(text: str) -> str:
    return " ".join((text if text.isascii() else text.translate(INVISIBLE)).split())


def letter(index: int) -> str:
    """A column as a spreadsheet names it: 0 is A and 26 is AA."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def check_size(label: str, count: int, cells: list[Cell]) -> None:
    """Refuse a table once its `count`th row, with these `cells`, takes it past a limit."""
    if count > limits.TABLE_ROWS:
        raise InputError.at(label, f"has more rows than the limit of {limits.TABLE_ROWS}; shorten it")
    if any(cells[limits.TABLE_COLUMNS :]):
        raise InputError.at(label, f"has more columns than the limit of {limits.TABLE_COLUMNS}; remove some")
