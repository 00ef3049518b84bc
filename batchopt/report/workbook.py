"""result.xlsx: a sheet for each table, with numbers as numbers and text that cannot run."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from batchopt.numerics.deadline import Deadline
from batchopt.report.batch_sheet import reading, workbook_sheets
from batchopt.report.sheets import Sheet, result_sheets, sheet, summary_sheet

if TYPE_CHECKING:
    from batchopt.results.result import Result

# Excel stops at about ten times this, and is slow long before.
MOST_ROWS = 100_000
FEWEST_ROWS = 500  # of a sheet that a deadline cuts short
_BOLD, _SHADE = Font(bold=True), PatternFill("solid", fgColor="E3E8EC")
_RED = Font(bold=True, color="C62828")
_RULE = Border(top=Side("thin", color="9AA6B1"))
_LEFT, _RIGHT = (Alignment(side, "top", wrap_text=True) for side in ("left", "right"))


def write_workbook(result: "Result", path: str | Path, deadline: Deadline | None = None) -> None:
    write_sheets(result_workbook(result), path, deadline)


def result_workbook(result: "Result") -> Iterator[Sheet]:
    yield summary_sheet(result)
    yield from result_sheets(result).values()
    result = result.nearest or result
    yield from workbook_sheets(result)
    if result.schedule is not None:
        rows = result.schedule.rows()
        for row in rows if result.schedule.start_date else ():
            row |= {key: datetime.fromisoformat(row[key][:19]) for key in ("start_date", "end_date")}
        yield sheet(result.case, "Schedule", rows)
    points = (
        {"product": product, "task": task, **dict(zip(columns, values, strict=True))}
        for product, tasks in result.paths.items()
        for task, columns in tasks.items()
        for values in zip(*columns.values(), strict=True)
    )
    yield sheet(result.case, "Trajectories", points)


def write_sheets(sheets: Iterable[Sheet], path: str | Path, deadline: Deadline | None = None) -> None:
    book = Workbook(write_only=True)
    for table in sheets:
        if table.headings is not None:
            _write_form(book.create_sheet(table.title), table)
        elif table.rows:
            _write(book.create_sheet(table.title), table, deadline or Deadline())
    book.save(path)


def _write(page: Any, table: Sheet, deadline: Deadline) -> None:
    page.freeze_panes = "A2"
    formats = []
    for i, heading in enumerate(table.header):
        column = [row[i] for row in table.rows[:200]]
        widths = (12 if isinstance(value, float) else len(str(value)) for value in (heading, *column))
        page.column_dimensions[get_column_letter(i + 1)].width = min(max(widths), 80) + 3
        numbers = [abs(value) for value in column if isinstance(value, float) and value]
        large = min(numbers, default=0) >= 1 and 1e4 <= max(numbers) < 1e12
        formats.append("0.0%" if i in table.shares else "#,##0.00" if large else "")
    header = [_text(page, heading) for heading in table.header]
    for cell in header:
        cell.font = _BOLD
    page.append(header)
    for done, row in enumerate(table.rows):
        if done == MOST_ROWS or (done >= FEWEST_ROWS and deadline.expired):
            page.append([f"{len(table.rows) - done:,} more rows are in the CSV file or result.json"])
            break
        cells = [_cell(page, *pair) for pair in zip(row, formats, strict=True)]
        page.append([_in_red(page, cell) for cell in cells] if done in table.alerts else cells)


def _in_red(page: Any, value: Any) -> Any:
    cell = value if isinstance(value, Cell) else WriteOnlyCell(page, value)
    cell.font = _RED
    return cell


def _write_form(page: Any, form: Sheet) -> None:
    """A batch sheet, set up to print one page wide. A rule starts each step."""
    widths = (5, 34, 42, 8, *[20] * len(form.header))
    for i in range(len(form.header)):
        page.column_dimensions[get_column_letter(i + 1)].width = widths[i]
    page.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    page.page_setup.fitToHeight = 0
    page.page_setup.orientation = "landscape" if len(form.header) > 6 else "portrait"
    page.print_title_rows = "1:1"
    page.oddFooter.center.text = "Page &P of &N"
    title = _text(page, form.header[1])
    title.font = Font(bold=True, size=14)
    page.append([None, title])
    for number, row in enumerate(form.rows):
        heading = number in (form.headings or ())
        cells = [
            _text(page, v) if v and isinstance(v, str) else WriteOnlyCell(page, None if v == "" else v)
            for v in row
        ]
        for i, (cell, value) in enumerate(zip(cells, row, strict=True)):
            if isinstance(value, float):
                places = len(reading(value, "").partition(".")[2]) if abs(value) >= 1e-4 else 9
                cell.number_format = "#,##0" + f".{'0' * places}" * bool(places)
            cell.alignment = _RIGHT if i > 3 else _LEFT
            if heading:
                cell.font, cell.fill = _BOLD, _SHADE
            if row[0] is not None:
                cell.border = _RULE
        page.append(cells)


def _cell(page: Any, value: Any, number_format: str) -> Any:
    if isinstance(value, str):
        return value if value[:1].isalnum() and value.isprintable() else _text(page, value)
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    if not number_format:
        return float(value)
    cell = WriteOnlyCell(page, float(value))
    cell.number_format = number_format
    return cell


def _text(page: Any, text: str) -> Any:
    """openpyxl takes "=..." for a formula and "#N/A" for an error. The prefix also holds after an edit."""
    cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(" ", text))
    cell.data_type = "s"
    if text.startswith(tuple("=+-@")):
        cell.quotePrefix = True
    return cell
