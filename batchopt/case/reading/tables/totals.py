"""The rows of a table that sum up others."""

import math
import re
from collections.abc import Collection, Iterator

from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at
from batchopt.case.reading.tables.table import Table
from batchopt.errors import Problem

_WORD = (
    r"(?:(?:grand|sub)[- ]?)?totals?|sum|(?:zwischen|gesamt)?summe|gesamt|average|[合小总總]计|[合小總]計|Σ"
)
_ALONE = re.compile(rf"(?i)\W*(?:{_WORD})\W*")
_WITHIN = re.compile(rf"(?i)\b(?:{_WORD})\b")
_SURE = re.compile(r"(?i)\b(?:grand|sub)[- ]?total")


def says_total(label: Cell) -> bool:
    return bool(_ALONE.fullmatch(str(label)) or _SURE.search(str(label)))


def is_total(table: Table, sheet: SourceSheet, row: Row, above: list[Row]) -> bool:
    """Whether a row is a total by its label or its formula. `above` are the items before it."""
    number, cells = row
    headings = table.headings
    labels = [str(cell_at(cells, headings[key].index)) for key in ("name", "type") if key in headings]
    # The first cell may lie in a column of remarks, so it counts only where the row has no name.
    labels += [] if labels and labels[0] else [str(next(filter(None, cells)))]
    if any(map(says_total, labels)):
        return True
    if any((number, heading.index) in sheet.sums for heading in headings.values()):
        return True
    # "Total reactors" is a total, but "Total condenser" may be a unit.
    lacking = any(h.column.required and not cell_at(cells, h.index) for h in headings.values())
    first = str(next(filter(None, cells)))
    named = any(_WITHIN.search(label) for label in (*labels, *[first] * lacking))
    return named and (lacking or _adds_up(table, cells, above, ("volume",), 1))


def unlabelled_totals(table: Table, body: list[Row]) -> Iterator[Problem]:
    """Units such as "Reactors", which have no number in their tag and are the sum of some that have."""
    name = table.headings["name"].index
    tagged: list[Row] = []
    for number, cells in body:
        if re.search(r"\d", label := str(cell_at(cells, name))):
            tagged.append((number, cells))
        elif _adds_up(table, cells, tagged, ("volume", "rental"), 2):
            hint = "if it is a total, write Total; if it is a unit, put a number in its name"
            yield Problem(table.place(number, "name"), f"'{label}' is the sum of the rows above it; {hint}")


def _adds_up(table: Table, cells: list[Cell], above: list[Row], keys: Collection[str], least: int) -> bool:
    """Whether, for each of `keys`, a row is the sum of at least `least` rows just above it."""
    if table.kind != "units":
        return False
    columns = [table.headings[key].index for key in keys]
    for mark in ".,":
        wanted, sums = [_number(cell_at(cells, i), mark) for i in columns], [0.0] * len(columns)
        for count, (_, other) in enumerate(reversed(above), 1):
            sums = [total + _number(cell_at(other, i), mark) for total, i in zip(sums, columns, strict=True)]
            if count >= least and all(map(math.isclose, sums, wanted)):
                return True
            if not sums[0] < wanted[0]:
                break
    return False


def _number(cell: Cell, mark: str) -> float:
    numeral = split_numeral(str(cell)[:100])
    return float(numeral.number(mark)) if numeral and mark in numeral.marks else math.nan
