"""An .xlsx workbook as rows of cells, with what its number formats say about them."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from batchopt.case import limits
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.reading.tables.sheet import (
    UNCALCULATED,
    Cell,
    Exact,
    Merged,
    Row,
    SourceSheet,
    Unreadable,
    cell_of,
    tidy,
    unmerged,
)
from batchopt.errors import InputError
from batchopt.numerics.quiet import ignoring

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})"')
# A cell up to its formula. One that gave empty text has the type "str".
_FORMULA = rb"<(?:\w+:)?c\s(?![^<>]*t=\"str\")[^<>]*?r=\"([A-Z]{1,3})(\d{1,7})\"[^<>]*+>\s*+<(?:\w+:)?f\b"
_TO_VALUE = _FORMULA + rb"(?:[^<>]*/>|[^<>]*+>[^<]*+</(?:\w+:)?f>)\s*+"
_NO_VALUE = re.compile(_TO_VALUE + rb"(?!<(?:\w+:)?(?:v>[^<]|is>))")
_ZERO = re.compile(_TO_VALUE + rb"<(?:\w+:)?v>0<")
_SUM = re.compile(_FORMULA + rb"[^<>]*+>(?:SUM\(|SUBTOTAL\(\d+,)\$?\1\$?\d+:\$?\1\$?\d+\)<")
_HIDDEN = re.compile(rb'<(?:\w+:)?row\s(?=[^<>]*hidden="(?:1|true)")[^<>]*?\br="(\d{1,7})"')
_SCALED = Unreadable("is shown in thousands or millions, so its heading could mean either; change its format")
_LAST_ROW = 1_048_576
_EPOCHS = {1899: 0, 1904: 1462}


@contextmanager
def guarded(label: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged workbook as bad input."""
    try:
        with ignoring(module="openpyxl"):  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except BaseException as error:
        # zipfile, the XML parser and openpyxl raise many kinds. Calamine's panic is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        message = "is damaged, has a password or is not a workbook; save it as plain .xlsx or CSV"
        raise InputError.at(label, message) from None


def unpacked(content: bytes, label: str) -> zipfile.ZipFile:
    with guarded(label):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile never yields more than a member's stated size, so the sum can be trusted.
    if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
        limit = f"the limit of {limits.UNPACKED_BYTES // 10**6} MB"
        raise InputError.at(label, f"unpacks to more than {limit}; copy the sheet to a new workbook")
    return archive


def workbook_sheets(content: bytes, archive: zipfile.ZipFile, label: str) -> list[SourceSheet]:
    import openpyxl

    with guarded(label):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        # A program that cannot calculate stores 0 for each formula, and sets this. Excel clears it.
        # openpyxl's own reading of it is true where it is absent.
        parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)

    def source_of(sheet: Any) -> SourceSheet:
        source: SourceSheet = SourceSheet(
            f"{label}, sheet '{sheet.title}'",
            lambda: _rows(sheet, archive, stale, source),
            sheet.title,
            hidden=sheet.sheet_state != "visible",
            epoch=_EPOCHS[book.epoch.year],
        )
        return source

    return [source_of(sheet) for sheet in book.worksheets]


def _rows(sheet: Any, archive: zipfile.ZipFile, stale: bool, source: SourceSheet) -> Iterator[Row]:
    from openpyxl.utils import column_index_from_string

    def place(column: bytes, row: bytes) -> tuple[int, int]:
        return int(row), column_index_from_string(column.decode()) - 1

    with guarded(source.label):
        # openpyxl's streaming reader shows neither merged cells nor formulas beside their values.
        xml = archive.read(sheet._worksheet_path)
        blocks = [Merged(*place(*ends[:2]), *place(*ends[2:])) for ends in _MERGED.findall(xml)]
        uncalculated = {place(*at) for form in (_NO_VALUE, _ZERO)[: 1 + stale] for at in form.findall(xml)}
        source.sums.update(place(*at) for at in _SUM.findall(xml))
        source.marked.update(dict.fromkeys(map(int, _HIDDEN.findall(xml)), "hidden"))
        sheet.reset_dimensions()  # some programs state them wrongly
        stream = enumerate(sheet.iter_rows(max_row=_last_filled_row(xml)), 1)
    return unmerged(iter(lambda: _next_row(stream, uncalculated, source), None), blocks, source)


def _last_filled_row(xml: bytes) -> int | None:
    """A sheet may be formatted for a million rows below its table, which take a minute to parse."""
    end = xml.rfind(b"sheetData>")
    filled = max(xml.rfind(mark, 0, end) for mark in (b"v>", b"is>", b"f>", b"<f ", b":f "))
    start = max(xml.rfind(mark, 0, filled) for mark in (b"<row", b":row"))
    numbered = re.compile(rb'.row\s[^<>]*?\br="(\d{1,7})"').match(xml, start) if start >= 0 else None
    return int(numbered[1]) if numbered else None


def _next_row(
    stream: Iterator[tuple[int, Any]], uncalculated: set[tuple[int, int]], source: SourceSheet
) -> Row | None:
    with guarded(source.label):
        for number, row in stream:
            if number > _LAST_ROW:
                raise OverflowError
            cells = [UNCALCULATED if (number, i) in uncalculated else _cell(c) for i, c in enumerate(row)]
            if any(cells):
                first = next(cell for cell, read in zip(row, cells, strict=True) if read)
                if first.font and first.font.strike:
                    source.marked[number] = "struck through"
                return number, cells
    return None


def _cell(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}; correct its formula")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cell_of(value)
    number_format = cell.number_format or ""
    shown = _unit_shown(number_format)
    if shown == "%":
        return Exact(f"{value * 100:.15g} %")
    if isinstance(value, int) and re.fullmatch("00+", number_format):
        return Exact(f"{value:0{len(number_format)}}")
    # Each comma after the digits divides what is shown by 1000.
    if "," in number_format and (commas := re.search(r"[0#](,+)(?![0#,])", number_format.split(";")[0])):
        if re.search(r'["\\ ][$€£]?(?i:k|m|mn)\b(?![³^])', number_format[commas.end() :]):
            return cell_of(value)  # the cell itself says that it is shortened
        if not shown or parse_measure(shown).currency:
            return _SCALED
        value /= 1000 ** len(commas[1])
    return Exact(f"{cell_of(value)} {shown}".strip())


@lru_cache(maxsize=256)
def _unit_shown(number_format: str) -> str:
    """The unit that a format such as `#,##0 "L"` or `[$€-407] 0.00` puts beside the number."""
    section = re.sub(r"[_*].", "", number_format.split(";")[0])
    pieces = re.findall(r'"([^"]*)"|\\(.)|\[\$([^]-]*)[^]]*\]|\[[^]]*\]|([$€£%/])', section)
    if any(piece[3] == "%" for piece in pieces):
        return "%"
    shown = tidy("".join(map("".join, pieces)))
    try:
        parse_measure(shown)
    except ValueError:
        return ""
    # A percent sign in quotes does not scale the number.
    return "percent" if shown == "%" else "" if shown == "/" else shown
