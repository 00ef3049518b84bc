"""An .xls or .ods workbook as rows of cells. Calamine reads the values, but shows no number formats."""

import inspect
import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from batchopt.case import limits
from batchopt.case.reading.tables.sheet import (
    UNCALCULATED,
    Cell,
    Merged,
    Row,
    SourceSheet,
    Unreadable,
    cell_of,
    unmerged,
)
from batchopt.case.reading.tables.workbook import guarded
from batchopt.errors import InputError

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


@dataclass
class _Markup:
    """What calamine does not tell of an .ods sheet."""

    blocks: list[Merged] = field(default_factory=list)
    faults: dict[tuple[int, int], Cell] = field(default_factory=dict)  # by row number and column index
    hidden: list[int] = field(default_factory=list)


def other_sheets(content: bytes, ods: zipfile.ZipFile | None, label: str) -> list[SourceSheet]:
    """`ods` is the unpacked content, unless that is an .xls file."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with guarded(label):
        tables = ElementTree.fromstring(ods.read("content.xml")).iter(f"{_TABLE}table") if ods else ()
        markup = {table.get(f"{_TABLE}name"): _markup_of(table, label) for table in tables}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def source_of(name: str, hidden: bool) -> SourceSheet:
        source: SourceSheet = SourceSheet(
            f"{label}, sheet '{name}'",
            lambda: _rows(book, markup.get(name, _Markup()) if ods else None, source),
            name,
            hidden=hidden,
            epoch=None,
            formats=False,
            errors=ods is not None,
        )
        return source

    return [
        source_of(sheet.name, sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _rows(book: Any, markup: _Markup | None, source: SourceSheet) -> Iterator[Row]:
    """An .xls sheet has no `markup`, and only there does calamine know the merged cells."""
    # Newer releases must be told whether to load them, and older ones cannot be.
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    with guarded(source.label):
        sheet = book.get_sheet_by_name(source.name, **({"load_merged_cells": not markup} if asks else {}))
        values = sheet.to_python(skip_empty_area=False)
        markup = markup or _Markup(
            [Merged(a[0] + 1, a[1], b[0] + 1, b[1]) for a, b in sheet.merged_cell_ranges or ()]
        )
    rows = {number: list(map(cell_of, row)) for number, row in enumerate(values, 1) if set(row) != {""}}
    for (number, index), fault in markup.faults.items():
        cells = rows.setdefault(number, [])
        cells += [""] * (index + 1 - len(cells))
        cells[index] = fault
    source.marked.update(dict.fromkeys(markup.hidden, "hidden"))
    return unmerged((row for row in sorted(rows.items()) if any(row[1])), markup.blocks, source)


def _markup_of(table: ElementTree.Element, label: str) -> _Markup:
    """Raises InputError for a sheet past the limits, since calamine would fill all of its extent."""
    found, top = _Markup(), 1
    for row in table.iter(f"{_TABLE}table-row"):
        rows, left = range(top, top := top + _count(row, "rows-repeated")), 0
        for cell in row:
            columns = range(left, left := left + _count(cell, "columns-repeated"))
            if not (cell.get(_TYPE) or cell.get(f"{_TABLE}formula") or len(cell)):
                continue
            if top - 1 > limits.TABLE_ROWS or left > limits.TABLE_COLUMNS:
                most = f"{limits.TABLE_ROWS} rows and {limits.TABLE_COLUMNS} columns"
                raise InputError.at(label, f"has a sheet past the limit of {most}; shorten it")
            down, across = _count(cell, "rows-spanned") - 1, _count(cell, "columns-spanned") - 1
            if down or across:
                found.blocks += [Merged(n, i, n + down, i + across) for n in rows for i in columns]
            if fault := _fault_of(cell):
                found.faults |= {(n, i): fault for n in rows for i in columns}
        if row.get(f"{_TABLE}visibility", "visible") != "visible":
            found.hidden += rows[: limits.TABLE_ROWS]
    return found


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _fault_of(cell: ElementTree.Element) -> Cell:
    if cell.get(_CALC_TYPE) == "error":
        return Unreadable(f"holds the error {''.join(cell.itertext()).strip()}; correct its formula")
    return UNCALCULATED if cell.get(f"{_TABLE}formula") and not (cell.get(_TYPE) or len(cell)) else ""
