"""Changeovers as a square grid: a row for the product before and a column for the one after."""

import re
from itertools import islice

from batchopt.case import limits
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.reading.tables.cells import CellReader, NoUnit, is_blank
from batchopt.case.reading.tables.header import Heading, is_measure, trailing_measure
from batchopt.case.reading.tables.kinds import Column
from batchopt.case.reading.tables.sheet import Row, SourceSheet, cell_at, letter
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.reading.tables.table import Table
from batchopt.errors import InputError, Problem

_MARGIN = 10  # columns that may stand left of the grid


def find_matrix(sheet: SourceSheet, title_rows: int) -> tuple[int, Row, list[Row]] | None:
    """The column of the products before, the row of those after, and the rows below it."""
    rows = list(islice(sheet.rows(), title_rows + limits.PRODUCTS + 1))
    for top, (_, header) in enumerate(rows[: min(title_rows, len(rows) - 2)]):
        body = rows[top + 1 :]
        for side, corner in enumerate(header[:_MARGIN]):
            after = {str(cell).casefold() for cell in header[side + 1 :] if cell} - {str(corner).casefold()}
            if len(after & {str(cell_at(cells, side)).casefold() for _, cells in body}) > 1:
                return side, rows[top], body
    return None


def read_matrix(sheet: SourceSheet, source: TableSource, side: int, top: Row, body: list[Row]) -> Table:
    corner = str(top[1][side])
    if re.match(r"(?i)to\b", corner):
        hint = "give each product before a row, each product after a column, and write 'From / To' here"
        place = f"{sheet.label}, row {top[0]}, column {letter(side)}"
        raise InputError.at(place, f"'{corner}' leaves the direction of the grid in doubt; {hint}")
    measure = next(iter(source.measures.values()), "") or trailing_measure(corner)
    either = Column("time or cost", "quantity", ("h", "money"))
    spelt = {str(name).casefold(): str(name) for _, cells in body if (name := cell_at(cells, side))}
    notes = [f"{sheet.label}: read as a grid, from the product of each row to that of each column"]
    columns = []
    for index, name in list(enumerate(map(str, top[1])))[side + 1 :]:
        below = [cell_at(cells, index) for _, cells in body]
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
    reader = CellReader(source, sheet.delimiter, columns, ())
    table = Table("changeovers", sheet.label, {}, notes=notes)
    for number, cells in body:
        if any(cell and not cell_at(top[1], i) for i, cell in enumerate(cells) if i > side):
            hint = "put quotes round a number that holds a comma, or name the product"
            table.problems.append(Problem(table.place(number), f"has a cell under no product; {hint}"))
        for heading in headings:
            cell, place = (
                cell_at(cells, heading.index),
                f"{table.place(number)}, column {letter(heading.index)}",
            )
            if is_blank(cell) or (heading.text == cell_at(cells, side) and cell in ("x", "X")):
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
            table.items.append({"from": str(cell_at(cells, side)), "to": heading.text, key: value})
            table.rows[str(len(table.items))] = number
    return table


def _is_money(value: str) -> bool:
    numeral = split_numeral(value)
    return bool(numeral and is_measure(numeral.unit) and parse_measure(numeral.unit).currency)
