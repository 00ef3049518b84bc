"""Changeovers as a square grid, with a row and a column for each product."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from batchopt.case import limits
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.reading.tables.caveats import listed, stated_scales
from batchopt.case.reading.tables.cells import CellReader, NoUnit, is_blank
from batchopt.case.reading.tables.header import Heading, Headings, is_measure, trailing_measure
from batchopt.case.reading.tables.kinds import Column
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at, letter
from batchopt.case.reading.tables.table import Table
from batchopt.case.reading.tables.totals import says_total
from batchopt.errors import InputError, Problem

_MARGIN = 10  # columns that may stand left of the grid
_FORBIDDEN = ("forbidden", "not allowed", "prohibited", "never")
_ROLES = dict.fromkeys(("from", "previous", "before", "preceding", "outgoing", "von"), "from")
_ROLES |= dict.fromkeys(("to", "next", "after", "following", "incoming", "nach"), "to")
_AXES = dict.fromkeys(("row", "rows", "↓"), True) | dict.fromkeys(("column", "columns", "→"), False)
_LABEL = re.compile(rf"(?i)\W*(?:(?:product|change\w*) )?({'|'.join(_ROLES)})(?: product)?\W*(?:[(\[].*)?")


class MatrixPlace(NamedTuple):
    """Where a grid lies: the column of its rows' products, and the row of its columns' products."""

    side: int
    titles: list[Row]
    top: Row
    body: list[Row]


def find_matrix(sheet: SourceSheet, title_rows: int) -> MatrixPlace | None:
    rows = list(islice(sheet.rows(), title_rows + limits.PRODUCTS + 1))
    for top, (_, header) in enumerate(rows[: min(title_rows, len(rows) - 2)]):
        body = rows[top + 1 :]
        for side, corner in enumerate(header[:_MARGIN]):
            after = {str(cell).casefold() for cell in header[side + 1 :] if cell} - {str(corner).casefold()}
            if len(after & {str(cell_at(cells, side)).casefold() for _, cells in body}) > 1:
                return MatrixPlace(side, rows[:top], rows[top], body)
    return None


def _role(label: Cell) -> str:
    """Whether a label such as "Next product" says "from" or "to"."""
    match = _LABEL.fullmatch(str(label)[:100])
    return _ROLES[match[1].lower()] if match else ""


def _legend(text: str) -> Iterator[bool]:
    """Whether text such as "To ↓ / From →" or "rows: from, columns: to" puts "from" in the rows."""
    words = re.findall(r"[a-z]+|[↓→]", text[:200].lower())
    roles, axes = [_ROLES[w] for w in words if w in _ROLES], [_AXES[w] for w in words if w in _AXES]
    both = sorted(roles) == ["from", "to"] and len(set(axes)) == len(axes) == 2
    if both or (len(roles) == len(axes) == 1 and len(words) == 2 and "→" not in words):
        yield (roles[0] == "from") == axes[0]


def _from_rows(sheet: SourceSheet, grid: MatrixPlace) -> bool:
    """Whether the product before is that of the row. Raises InputError where the labels disagree."""
    side, corner = grid.side, str(grid.top[1][grid.side])
    rows = [*grid.titles, grid.top, *grid.body]
    stated = {found for _, cells in rows for cell in cells if cell for found in _legend(str(cell))}
    legend = bool(stated)
    over = {_role(cell) for row in grid.titles[-2:] for cell in sheet.spread(row)[side + 1 :]}
    beside = {_role(cell) for _, cells in (grid.top, *grid.body) for cell in cells[:side]}
    stated |= {role == "to" for role in over if role} | {role == "from" for role in beside if role}
    # "From / To" gives the rows first. People write "To / From" for either direction.
    first = "" if legend else _ROLES.get(re.split(r"\W", corner.lower())[0], "")
    stated |= {True} if first == "from" else set()
    if len(stated) > 1 or (first == "to" and stated != {False}):
        hint = "give each product before a row, each product after a column, and write 'From / To' here"
        place = f"{sheet.label}, row {grid.top[0]}, column {letter(side)}"
        raise InputError.at(place, f"the labels leave the direction of the grid in doubt; {hint}")
    return stated != {False}


def _totals(grid: MatrixPlace) -> set[str]:
    """The labels of totals. A product so named would have a row, a column and nothing where they meet."""
    header, rows = grid.top[1], {cell_at(cells, grid.side): cells for _, cells in grid.body}
    found = set()
    for label in filter(says_total, [*header[grid.side + 1 :], *rows]):
        both = label in rows and label in header
        if not both or re.search("[1-9]", str(cell_at(rows[label], header.index(label)))):
            found.add(str(label))
    return found


def read_matrix(sheet: SourceSheet, known: Headings, grid: MatrixPlace) -> Table:
    source, side, top, from_rows = known.source, grid.side, grid.top, _from_rows(sheet, grid)
    # A remark below the grid may be merged across it too.
    body = [(row[0], sheet.spread(row) if any(row[1][side + 1 :]) else row[1]) for row in grid.body]
    measure = next(iter(source.measures.values()), "") or trailing_measure(str(top[1][side]))
    either = Column("time or cost", "quantity", ("h", "money"))
    spelt = {str(name).casefold(): str(name) for _, cells in body if (name := cell_at(cells, side))}
    first, second = ("row", "column") if from_rows else ("column", "row")
    notes = [f"{sheet.label}: read as a grid, from the product of each {first} to that of each {second}"]
    totals = _totals(grid)
    notes += [f"{sheet.label}: '{label}' was ignored as a total" for label in sorted(totals)]
    body = [row for row in body if cell_at(row[1], side) not in totals]
    columns = []
    for index, name in list(enumerate(map(str, top[1])))[side + 1 :]:
        below = [cell_at(cells, index) for _, cells in body]
        if name in totals:
            continue
        if name.casefold() in spelt or (name and any(split_numeral(str(cell)) for cell in below)):
            name = (
                name
                if any(cell_at(cells, side) == name for _, cells in body)
                else spelt.get(name.casefold(), name)
            )
            columns.append((Heading(index, name, either, measure), below))
        elif name:
            notes.append(f"{sheet.label}: column {letter(index)} '{name}' was ignored")
    headings = [heading for heading, _ in columns]
    reader = CellReader(source, sheet, columns, ())
    table = Table("changeovers", sheet.label, {}, notes=notes)
    remarks = [*grid.titles, *(row for row in body if not any(row[1][side + 1 :]))]
    table.problems += stated_scales(table, known, headings, [(top[0], top[1][: side + 1]), *remarks])
    empty = []
    for number, cells in body:
        if any(cell and not cell_at(top[1], i) for i, cell in enumerate(cells) if i > side):
            hint = "put quotes round a number that holds a comma, or name the product"
            table.problems.append(Problem(table.place(number), f"has a cell under no product; {hint}"))
        for heading in headings:
            cell, place = (
                cell_at(cells, heading.index),
                f"{table.place(number)}, column {letter(heading.index)}",
            )
            pair = (str(cell_at(cells, side)), heading.text)[:: 1 if from_rows else -1]
            if is_blank(cell) and pair[0] != pair[1] and cell_at(cells, side) in top[1][side + 1 :]:
                empty.append(" to ".join(pair))
            if is_blank(cell) or (pair[0] == pair[1] and cell in ("x", "X")):
                continue
            if str(cell).casefold() in _FORBIDDEN:
                if pair[0] != pair[1]:
                    table.items.append({"from": pair[0], "to": pair[1], "forbidden": True})
                    table.rows[str(len(table.items))] = number
                continue
            if (numeral := split_numeral(str(cell))) and not numeral.digits.strip("0.,"):
                continue
            try:
                value = reader.value(cell, heading, measure)
            except NoUnit:
                hint = "write one in the corner, as in 'From / To [h]', or in each cell"
                raise InputError.at(place, f"'{cell}' has no unit of time or money; {hint}") from None
            except ValueError as error:
                table.problems.append(Problem(place, str(error)))
                continue
            key = "cost" if _is_money(value) else "time"
            table.items.append({"from": pair[0], "to": pair[1], key: value})
            table.rows[str(len(table.items))] = number
    if empty:
        notes.append(f"{sheet.label}: no value, and so no changeover, for {listed(empty)}")
    return table


def _is_money(value: str) -> bool:
    numeral = split_numeral(value)
    return bool(numeral and is_measure(numeral.unit) and parse_measure(numeral.unit).currency)
