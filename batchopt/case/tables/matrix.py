"""Changeovers as a square grid: a row for the product before and a column for the one after."""

import re
from itertools import islice

from batchopt.case import limits
from batchopt.case.measures import parse_measure
from batchopt.case.numerals import split_numeral
from batchopt.case.tables.cells import CellReader, NoUnit, is_blank
from batchopt.case.tables.header import Heading, is_measure, trailing_measure
from batchopt.case.tables.kinds import Column
from batchopt.case.tables.sheet import Row, Sheet, cell_at, letter
from batchopt.case.tables.source import TableSource
from batchopt.case.tables.table import Table
from batchopt.errors import InputError, Problem


def find_matrix(sheet: Sheet, title_rows: int) -> tuple[int, Row, list[Row]] | None:
    """The column of the products before, the row of those after, and the rows below it."""
    rows = list(islice(sheet.rows(), title_rows + limits.PRODUCTS + 1))
    for top, (_, header) in enumerate(rows[: min(title_rows, len(rows) - 2)]):
        body = rows[top + 1 :]
        side = next(index for index, cell in enumerate(body[0][1]) if cell)
        after = [cell for cell in header[side + 1 :] if cell]
        if len(after) > 1 and all(cell_at(cells, side) in after for _, cells in body):
            return side, rows[top], body
    return None


def read_matrix(sheet: Sheet, source: TableSource, side: int, top: Row, body: list[Row]) -> Table:
    corner = str(top[1][side])
    if re.match(r"(?i)to\b", corner):
        mend = "give each product before a row, each product after a column, and write 'From / To' here"
        place = f"{sheet.label}, row {top[0]}, column {letter(side)}"
        raise InputError.at(place, f"'{corner}' leaves the direction of the grid in doubt; {mend}")
    measure = next(iter(source.measures.values()), "") or trailing_measure(corner)
    either = Column("time or cost", "quantity", ("h", "money"))
    headings = [Heading(i, str(name), either, measure) for i, name in enumerate(top[1]) if name and i > side]
    columns = [(heading, [cell_at(cells, heading.index) for _, cells in body]) for heading in headings]
    reader = CellReader(source, sheet.delimiter, columns, ())
    table = Table("changeovers", sheet.label, {})
    table.notes.append(f"{sheet.label}: read as a grid, from the product of each row to that of each column")
    for number, cells in body:
        if any(cells[headings[-1].index + 1 :]):
            mend = "put quotes round a number that holds a comma, or name the product"
            table.problems.append(Problem(table.place(number), f"has a cell under no product; {mend}"))
        for heading in headings:
            cell, place = (
                cell_at(cells, heading.index),
                f"{table.place(number)}, column {letter(heading.index)}",
            )
            if is_blank(cell) or cell == "0" or (heading.text == cells[side] and cell in ("x", "X")):
                continue
            try:
                value = reader.value(cell, heading, measure)
            except NoUnit:
                mend = "write one in the corner, as in 'From / To [h]', or in each cell"
                raise InputError.at(place, f"'{cell}' has no unit of time or money; {mend}") from None
            except ValueError as error:
                table.problems.append(Problem(place, str(error)))
                continue
            key = "cost" if _is_money(value) else "time"
            table.items.append({"from": str(cells[side]), "to": heading.text, key: value})
            table.rows[str(len(table.items))] = number
    return table


def _is_money(value: str) -> bool:
    numeral = split_numeral(value)
    return bool(numeral and is_measure(numeral.unit) and parse_measure(numeral.unit).currency)
