"""An Excel workbook as rows of cells, with what its number formats say about them."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from typing import Any

from batchopt.case import limits
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.reading.tables.sheet import Cell, Exact, Row, SourceSheet, Unreadable, check_size, tidy
from batchopt.errors import InputError
from batchopt.numerics.quiet import ignoring

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
# A formula whose value was never stored. One that gave empty text has the type "str".
_UNCALCULATED = re.compile(
    rb"<(?:\w+:)?c\s(?![^<>]*t=\"str\")[^<>]*?r=\"([A-Z]{1,3})(\d{1,7})\"[^<>]*+>\s*+"
    rb"<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*+>[^<]*+</(?:\w+:)?f>)\s*+(?!<(?:\w+:)?(?:v>[^<]|is>))"
)
_HIDDEN = re.compile(rb'<(?:\w+:)?row\s(?=[^<>]*hidden="(?:1|true)")[^<>]*?\br="(\d{1,7})"')
_NO_VALUE = Unreadable(
    "holds a formula with no stored value; open the workbook, let it calculate and save it"
)
_LAST_ROW = 1_048_576


@contextmanager
def _guarded(label: str) -> Iterator[None]:
    try:
        with ignoring(module="openpyxl"):  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl raise many kinds on a damaged file
        raise InputError.at(
            label, "is damaged or is not an Excel workbook; save it as .xlsx or CSV"
        ) from None


def workbook_sheets(content: bytes, label: str) -> list[SourceSheet]:
    import openpyxl

    with _guarded(label):
        archive = zipfile.ZipFile(io.BytesIO(content))
        # zipfile never yields more than a member's stated size, so the sum can be trusted.
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            limit = f"the limit of {limits.UNPACKED_BYTES // 10**6} MB"
            raise InputError.at(label, f"unpacks to more than {limit}; copy the sheet to a new workbook")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = []
    for sheet in book.worksheets:
        name = f"{label}, sheet '{sheet.title}'"
        marked: dict[int, str] = {}
        rows = partial(_rows, sheet, archive, name, marked)
        sheets.append(
            SourceSheet(name, rows, sheet.title, hidden=sheet.sheet_state != "visible", marked=marked)
        )
    return sheets


def _rows(sheet: Any, archive: zipfile.ZipFile, label: str, marked: dict[int, str]) -> Iterator[Row]:
    from openpyxl.utils import column_index_from_string

    with _guarded(label):
        # openpyxl's streaming reader shows neither merged cells nor formulas that lack a value.
        xml = archive.read(sheet._worksheet_path)
        merged: dict[int, dict[int, int]] = {}
        for column, first, last in _MERGED.findall(xml):
            merged.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
        blank = {(int(row), column.decode()) for column, row in _UNCALCULATED.findall(xml)}
        marked |= dict.fromkeys(map(int, _HIDDEN.findall(xml)), "hidden")
        last_row = _last_filled_row(xml)
        del xml
        sheet.reset_dimensions()  # some programs state them wrongly
        stream = enumerate(sheet.iter_rows(max_row=last_row), 1)
    count = 0
    spanning: dict[int, tuple[int, Cell]] = {}
    while row := _next_row(stream, blank, label, marked):
        number, cells = row
        spanning = {column: span for column, span in spanning.items() if span[0] >= number}
        for column, (_, cell) in spanning.items():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = cells[column] or cell
        spanning |= {i: (last, cells[i]) for i, last in merged.get(number, {}).items() if i < len(cells)}
        check_size(label, count := count + 1, cells)
        yield row


def _last_filled_row(xml: bytes) -> int | None:
    """A sheet may be formatted for a million rows below its table, which take a minute to parse."""
    end = xml.rfind(b"sheetData>")
    filled = max(xml.rfind(mark, 0, end) for mark in (b"v>", b"is>", b"f>", b"<f ", b":f "))
    start = max(xml.rfind(mark, 0, filled) for mark in (b"<row", b":row"))
    numbered = re.compile(rb'.row\s[^<>]*?\br="(\d{1,7})"').match(xml, start) if start >= 0 else None
    return int(numbered[1]) if numbered else None


def _next_row(
    stream: Iterator[tuple[int, Any]], blank: set[tuple[int, str]], label: str, marked: dict[int, str]
) -> Row | None:
    with _guarded(label):
        for number, row in stream:
            if number > _LAST_ROW:
                raise OverflowError
            if row and any(cells := [_cell(cell, blank) for cell in row]):
                first = next(cell for cell, read in zip(row, cells, strict=True) if read)
                if first.font and first.font.strike:
                    marked[number] = "struck through"
                return number, cells
    return None


def _cell(cell: Any, blank: set[tuple[int, str]]) -> Cell:
    value = cell.value
    if value is None:
        return _NO_VALUE if blank and hasattr(cell, "row") and (cell.row, cell.column_letter) in blank else ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        shown = _unit_shown(cell.number_format or "")
        if shown == "%":
            return Exact(f"{value * 100:.15g} %")
        if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
            return Exact(f"{value:0{len(cell.number_format)}}")
        return Exact(f"{repr(value).removesuffix('.0')} {shown}".strip())
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        return Exact(f"{value / timedelta(hours=1)!r} h")
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}; correct its formula")
    return tidy(str(value))


@lru_cache(maxsize=256)
def _unit_shown(number_format: str) -> str:
    """The unit that a format such as `#,##0 "L"` or `[$€-407] 0.00` puts beside the number."""
    section = re.sub(r"[_*].", "", number_format.split(";")[0])
    pieces = re.findall(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|\[[^]]*\]|([$€£%/])', section)
    if any(piece[3] == "%" for piece in pieces):
        return "%"
    if re.search(r"[0#],+(?![0#,])", section):
        return ""  # it shows thousands, so its unit is not that of the stored number
    shown = tidy("".join(map("".join, pieces)))
    try:
        parse_measure(shown)
    except ValueError:
        return ""
    # A percent sign in quotes does not scale the number.
    return "percent" if shown == "%" else "" if shown == "/" else shown
