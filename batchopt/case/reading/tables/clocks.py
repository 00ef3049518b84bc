"""Dates whose times of day stand in a column of their own."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from batchopt.case.dates import looks_like_date, parse_clock, parse_date
from batchopt.case.reading.tables.header import Heading, Headings
from batchopt.case.reading.tables.kinds import squeeze
from batchopt.case.reading.tables.sheet import Cell, ClockTime, Exact, Row, Unreadable, cell_at, letter
from batchopt.errors import InputError

_TIME = re.compile(r"(time|timeofday|at|hour|clock|uhrzeit|zeit)(hhmm|\d)?")


def choose_with_clocks(known: Headings, header: list[Cell], body: list[Row], place: str) -> list[Heading]:
    """The heading for each key, where that of a date may have a `clock`. Raises InputError."""
    keys = [key for key, column in known.columns.items() if column.holds == "date"]
    if not keys:
        return known.choose(header, place)
    named = {heading.index: heading.column.key for heading in known.candidates(header)}

    def holds(index: int, test: Callable[[Cell], bool]) -> bool:
        return any(test(cell_at(cells, index)) for _, cells in body)

    days = [index for index, key in named.items() if key in keys and holds(index, _is_date)]
    clocks = [i for i, key in named.items() if key in keys and i not in days and holds(i, _is_clock)]
    # "Start time" is no rival of "Start date", so it is kept out of the choice.
    timed = [i for i in named if i in clocks or (i not in days and "time" in squeeze(str(header[i])))]
    apart = {named[i]: i for i in timed if any(named[i] == named[day] for day in days)}
    chosen = known.choose(["" if i in apart.values() else cell for i, cell in enumerate(header)], place)

    def beside(day: int) -> int | None:
        """The column after that of a date, if it gives the times."""
        text = str(cell_at(header, day + 1))
        if day + 1 in named or (text and known.is_ignored(text)):
            return None
        if _TIME.fullmatch(squeeze(text)) or (not text and holds(day + 1, _is_clock)):
            return day + 1
        if holds(day + 1, _is_clock):
            hint = f'if they go with the dates, head it Time; if not, add ignore = ["{text}"] beside file'
            raise InputError.at(f"{place}, column {letter(day + 1)} '{text}'", f"holds times of day; {hint}")
        return None

    found = {heading.column.key: heading for heading in chosen}
    spare = [day for day in days if all(heading.index != day for heading in chosen)]
    last = None  # the column of the date before, which the next may share
    for key, heading in ((key, found[key]) for key in keys if key in found):
        if heading.index in days:
            found[key] = replace(heading, clock=apart[key] if key in apart else beside(heading.index))
        else:
            shared = last if heading.index in clocks or last in spare else None
            if (day := next((day for day in spare if named[day] == key), shared)) is not None:
                found[key] = replace(
                    heading, index=day, text=str(header[day]), measure="", clock=heading.index
                )
        last = found[key].index if found[key].index in days else None
    return list(found.values())


def _is_date(cell: Cell) -> bool:
    if isinstance(cell, str) and re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        with suppress(ValueError):
            return bool(parse_date(cell[:5]))
    return isinstance(cell, datetime) or (isinstance(cell, str) and looks_like_date(cell))


def _is_clock(cell: Cell) -> bool:
    with suppress(ValueError):
        return isinstance(cell, ClockTime) or parse_clock(cell) >= 0
    return False


def hours_of(cell: Cell) -> float:
    """The hours after midnight in a column of times. Raises ValueError with a hint."""
    # A workbook holds 24:00 as a length of time.
    if isinstance(cell, Exact) and cell.endswith(" h") and 0 <= float(cell[:-2]) <= 24:
        return float(cell[:-2])
    if isinstance(cell, Unreadable):
        raise ValueError(f"the cell of its time {cell.message}")
    return parse_clock(cell)
