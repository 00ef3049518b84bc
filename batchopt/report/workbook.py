"""result.xlsx: a sheet for each table, with numbers as numbers and text that cannot run."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from batchopt.numerics.deadline import Deadline
from batchopt.report.sheets import Sheet, result_sheets, sheet, summary_sheet

if TYPE_CHECKING:
    from batchopt.results.result import Result

# Excel stops at about ten times this, and is slow long before.
MOST_ROWS = 100_000
FEWEST_ROWS = 500  # of a sheet that a deadline cuts short
_BOLD = Font(bold=True)


def write_workbook(result: "Result", path: str | Path, deadline: Deadline | None = None) -> None:
    write_sheets(result_workbook(result), path, deadline)


def result_workbook(result: "Result") -> Iterator[Sheet]:
    yield summary_sheet(result)
    yield from result_sheets(result).values()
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
        if table.rows:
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
        page.append([_cell(page, *pair) for pair in zip(row, formats, strict=True)])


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
