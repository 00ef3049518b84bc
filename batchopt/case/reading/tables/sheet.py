"""A grid of cells, whichever kind of file it came from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from batchopt.case import limits
from batchopt.case.reading.text import INVISIBLE
from batchopt.errors import InputError


class Exact(str):
    """A number that a workbook holds as one, so that its point is certainly a decimal point."""


class ClockTime(Exact):
    """Hours that a workbook holds as a time of day, which may also be meant as a length of time."""


@dataclass(frozen=True)
class Unreadable:
    """A cell that has no usable value. It is a fault only in a column that is read."""

    message: str


Cell = str | datetime | Unreadable  # "" is empty
Row = tuple[int, list[Cell]]  # with its number in the file
UNCALCULATED = Unreadable(
    "holds a formula that was never calculated; open the workbook, let it calculate and save it"
)


class Merged(NamedTuple):
    """A block of merged cells, by row number and column index."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class SourceSheet:
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    label: str  # for messages
    rows: Callable[[], Iterator[Row]]  # those that are not empty
    name: str = ""
    delimiter: str = ""
    hidden: bool = False
    # The days from Excel's usual count of dates to this sheet's. None where that cannot be seen.
    epoch: int | None = 0
    formats: bool = True  # False where cells have number formats that cannot be seen
    errors: bool = True  # False where a cell that holds an error reads as empty
    # These are filled as the rows are read.
    marked: dict[int, str] = field(default_factory=dict)  # rows that are hidden or struck out
    across: dict[int, dict[int, int]] = field(default_factory=dict)  # merged cells: row, first, last column
    sums: set[tuple[int, int]] = field(default_factory=set)  # row and column of sums down a column

    def spread(self, row: Row) -> list[Cell]:
        """A row's cells, with each merged one repeated in all its columns."""
        number, cells = row[0], list(row[1])
        for first, last in self.across.get(number, {}).items():
            cells += [""] * (last + 1 - len(cells))
            cells[first : last + 1] = [cells[first]] * (last + 1 - first)
        return cells


def unmerged(rows: Iterable[Row], blocks: Iterable[Merged], sheet: SourceSheet) -> Iterator[Row]:
    """A workbook's rows, with each merged cell repeated down its first column."""
    waiting = sorted(blocks, reverse=True)
    spanning: dict[Merged, Cell] = {}
    for count, (number, cells) in enumerate(rows, 1):
        while waiting and waiting[-1].top <= number:
            block = waiting.pop()
            spanning[block] = cell_at(cells, block.left) if block.top == number else ""
        spanning = {block: cell for block, cell in spanning.items() if cell and block.bottom >= number}
        for block, cell in spanning.items():
            cells += [""] * (block.left + 1 - len(cells))
            cells[block.left] = cells[block.left] or cell
            if block.right > block.left:
                sheet.across.setdefault(number, {})[block.left] = min(block.right, limits.TABLE_COLUMNS)
        check_size(sheet.label, count, cells)
        yield number, cells


def cell_of(value: object) -> Cell:
    """The cell for a value that a workbook or a data frame holds."""
    if value is None or isinstance(value, datetime):
        return value or ""
    if isinstance(value, date):
        return datetime.combine(value, time())
    if isinstance(value, time):
        return ClockTime(cell_of(datetime.combine(date.min, value.replace(tzinfo=None)) - datetime.min))
    if isinstance(value, timedelta):
        return Exact(f"{value / timedelta(hours=1)!r} h")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Exact(str(value).removesuffix(".0"))
    return tidy(", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))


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
