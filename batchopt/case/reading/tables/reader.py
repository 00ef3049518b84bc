"""A table in a file, as the items that a case file would list."""

import re
from collections.abc import Collection, Mapping
from itertools import islice, takewhile
from pathlib import Path

from batchopt.case import limits
from batchopt.case.reading.tables.caveats import caveats, ignored, overlooked, spilt, stated_scales
from batchopt.case.reading.tables.cells import CellReader, is_blank
from batchopt.case.reading.tables.clocks import choose_with_clocks
from batchopt.case.reading.tables.delimited import delimited_sheets
from batchopt.case.reading.tables.header import Heading, Headings, is_measure
from batchopt.case.reading.tables.header_rows import joined_header, with_row_of_measures
from batchopt.case.reading.tables.items import read_items
from batchopt.case.reading.tables.kinds import squeeze
from batchopt.case.reading.tables.matrix import find_matrix, read_matrix
from batchopt.case.reading.tables.other_workbooks import other_sheets
from batchopt.case.reading.tables.ranges import range_headings
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.reading.tables.table import Table
from batchopt.case.reading.tables.totals import is_total, unlabelled_totals
from batchopt.case.reading.tables.workbook import unpacked, workbook_sheets
from batchopt.case.reading.text import decode, read_bytes, unfenced
from batchopt.errors import InputError, Problem, suggest

_TITLE_ROWS = 50
_MOST = {"units": limits.UNITS, "components": limits.COMPONENTS}


def read_table(
    kind: str,
    source: TableSource,
    attributes: Mapping[str, bool],
    whole_names: Collection[str] = (),
    given: SourceSheet | None = None,
) -> Table:
    """Raises InputError where no row can be read. Faults in single rows are the table's `problems`.

    A sheet that is `given` stands in place of the source's file.
    """
    known = Headings(kind, source, attributes)
    sheets = [given] if given else sheets_of(source)
    sheet, top = _find_header(sheets, known)
    if kind == "changeovers" and (known.missing(top[1]) or len(known.candidates(top[1])) < 3):
        grids = [(found, grid) for found in sheets if (grid := find_matrix(found, _TITLE_ROWS))]
        _refuse_several([found for found, _ in grids], known)
        if grids:
            return read_matrix(grids[0][0], known, grids[0][1])
        corner = next((cell for cell in top[1] if re.match(r"(?i)from\W+to\b", str(cell))), None)
        if corner and known.missing(top[1]):
            hint = "name the products both to the right of it and below it"
            raise InputError.at(f"{sheet.label}, row {top[0]}", f"'{corner}' heads no grid; {hint}")
    titles = list(takewhile(lambda row: row[0] < top[0], sheet.rows()))
    rows = (row for row in sheet.rows() if row[0] > top[0])
    most = _MOST.get(kind, limits.TABLE_ROWS)
    below = [row for row in islice(rows, most + _TITLE_ROWS) if row[1] != top[1] and not is_rule(row[1])]
    header, body = joined_header(sheet, known, titles[-1] if titles else None, top, below)
    headings = choose_with_clocks(known, header, body, f"{sheet.label}, row {top[0]}")
    headings += list(range_headings(known, header, body, headings))
    headings, body = with_row_of_measures(headings, body)
    # A long table repeats all the rows of its header on each page.
    repeated = [cells for _, cells in (*titles[-1:], *below[: len(below) - len(body)])]
    table = Table(kind, sheet.label, {heading.column.key: heading for heading in headings})
    body, remarks = _data_rows(table, sheet, [row for row in body if row[1] not in repeated], header)
    table.problems += stated_scales(table, known, headings, titles + remarks)
    table.problems += unlabelled_totals(table, body) if kind == "units" else ()
    if len(body) > most or next(rows, None):
        raise InputError.at(sheet.label, f"lists more {kind} than the limit of {most}; shorten it")
    body = selected(kind, source.only, header, body)
    if not body and kind in _MOST and not table.problems:
        raise InputError.at(sheet.label, f"has no rows below its header; list the {kind}")
    if not body and not table.problems:
        table.notes.append(f"{sheet.label}: has no rows below its header, so there are no {kind}")
    beside = _columns_of_measures(headings, header, body)
    columns = [(heading, [cell_at(cells, heading.index) for _, cells in body]) for heading in headings]
    currency = next((i for i, text in enumerate(header) if squeeze(str(text)) == "currency"), None)
    read_items(table, sheet, body, CellReader(source, sheet, columns, whole_names), beside, currency)
    read = {*beside.values(), *(i for i, text in enumerate(header) if i == currency or text in source.only)}
    table.notes[:0] = [
        *ignored(table, known, header, body, read),
        *caveats(table, known, sheet, header, body),
    ]
    table.problems += overlooked(table, header, body, whole_names)
    table.problems += spilt(table, known, header, body) if sheet.delimiter == "," else ()
    return table


def is_rule(cells: list[Cell]) -> bool:
    """A line of dashes, as below the header of a table in plain text."""
    return all(isinstance(cell, str) and not cell.strip("-–=:") for cell in cells)


def selected(
    kind: str, only: Mapping[str, tuple[str, ...]], header: list[Cell], body: list[Row]
) -> list[Row]:
    """The rows that have the cells which `only` names, by heading."""
    texts = [str(cell) for cell in header]
    for heading, wanted in only.items():
        place = f"{kind}.only.{heading}"
        if heading not in texts:
            raise InputError.at(place, f"no column is headed so; {suggest(heading, filter(None, texts))}")
        cells = [str(cell_at(row, texts.index(heading))).casefold() for _, row in body]
        for word in wanted:
            if word.casefold() not in cells:
                raise InputError.at(
                    place, f"no row has '{word}'; {suggest(word, filter(None, dict.fromkeys(cells)))}"
                )
        kept = {word.casefold() for word in wanted}
        body = [row for row, cell in zip(body, cells, strict=True) if cell in kept]
    return body


def sheets_of(source: TableSource) -> list[SourceSheet]:
    """Each way to read the file: its sheets, or its text split at each delimiter that it may have."""
    path = Path(source.file)
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        archive = unpacked(content, str(path)) if content.startswith(b"PK") else None
        if archive and "content.xml" not in archive.namelist():
            sheets = workbook_sheets(content, archive, str(path))
        else:
            sheets = other_sheets(content, archive, str(path))
        if source.sheet is None:
            return [sheet for sheet in sheets if not sheet.hidden]
        if named := [sheet for sheet in sheets if sheet.name.strip().casefold() == source.sheet.casefold()]:
            return named
        hint = suggest(source.sheet, [sheet.name for sheet in sheets])
        raise InputError.at(str(path), f"has no sheet '{source.sheet}'; {hint}")
    if source.sheet is not None:
        raise InputError.at(str(path), "is not a workbook, so it has no sheets; remove sheet")
    return delimited_sheets(unfenced(decode(content, str(path))), str(path))


def _find_header(sheets: list[SourceSheet], known: Headings) -> tuple[SourceSheet, Row]:
    """The first row with every column that is needed, or else the one that comes nearest."""
    found: list[tuple[bool, int, SourceSheet, Row]] = []
    failure = None
    for sheet in sheets:
        rows = []
        try:
            for row in islice(sheet.rows(), _TITLE_ROWS):
                score = known.score(row[1])
                rows.append((score > 2 and not known.missing(row[1]), score, sheet, row))
                if rows[-1][0]:
                    break
        except InputError as error:
            failure = failure or error
        found += [max(rows, key=lambda item: item[:2])] if rows else []
    complete = [item for item in found if item[0]]
    _refuse_several([item[2] for item in complete], known)
    if not complete and failure:
        raise failure
    if not found:
        raise InputError.at(known.source.file, "is empty; give a header and a row for each item")
    return max(found, key=lambda item: (*item[:2], sum(map(bool, item[3][1]))))[2:]


def _refuse_several(sheets: list[SourceSheet], known: Headings) -> None:
    """Even a sheet called "Units" may be last year's, so only the case can choose."""
    if len(sheets) > 1 and sheets[0].name:
        names = ", ".join(f"'{sheet.name}'" for sheet in sheets)
        hint = f'choose with {known.kind} = {{ file = "...", sheet = "{sheets[0].name}" }}'
        raise InputError.at(known.source.file, f"sheets {names} could each be the table; {hint}")


def _columns_of_measures(headings: list[Heading], header: list[Cell], body: list[Row]) -> dict[str, int]:
    """For a key, the column such as "Volume unit" that gives each row's unit of measure."""
    found = {}
    taken = {heading.index for heading in headings}
    for heading in headings:
        own = (squeeze(heading.text), squeeze(heading.column.key))
        for index, text in enumerate(header) if heading.column.holds == "quantity" else ():
            match = re.fullmatch("(.*?)(?:units?(?:ofmeasure)?|uom)", squeeze(str(text)[:100]))
            if (
                match
                and index not in taken
                and (match[1] in own or (not match[1] and index == heading.index + 1))
            ):
                cells = [cell for _, row in body if not is_blank(cell := cell_at(row, index))]
                if match[1] or all(map(is_measure, cells)):
                    found[heading.column.key] = index
    return found


def _data_rows(
    table: Table, sheet: SourceSheet, body: list[Row], header: list[Cell]
) -> tuple[list[Row], list[Row]]:
    """The rows of items and those of remarks. It leaves out totals, and refuses rows that have shifted."""
    usual = max(len(header), min((len(cells) for _, cells in body if sum(map(bool, cells)) > 1), default=0))
    numeric = [heading.index for heading in table.headings.values() if heading.column.holds == "quantity"]
    items: list[Row] = []
    remarks: list[Row] = []
    for number, cells in body:
        filled = [str(cell) for cell in cells if cell]
        # Words under a heading of numbers, above the first of them, say what those numbers mean.
        lone = len(filled) == 1 and (bool(items) or not any(cell_at(cells, i) for i in numeric if i))
        is_remark = re.match(r"# \D", filled[0]) or (
            lone and (filled[0].count(" ") > 2 or re.match(r"[#*]|[^:]*\D:", filled[0]))
        )
        # A lone word such as "Reactors" heads a section, but a lone tag is a unit that lacks its data.
        is_section = lone and (
            number in sheet.across or ("type" in table.headings and re.fullmatch(r"\D{3,}[sS]", filled[0]))
        )
        if is_remark or is_section or is_total(table, sheet, (number, cells), items):
            label = " ".join(filled[:2])[:60]
            table.notes.append(f"{table.place(number)}: ignored as a total or a remark: '{label}'")
            remarks += [(number, cells)] if is_remark or is_section else []
        elif sheet.delimiter and (len(cells) > usual or any(cells[len(header) :])):
            found = f"has {len(cells)} cells under {len(header)} headings"
            hint = f"put quotes round a cell that holds {sheet.delimiter!r}, or add the heading"
            table.problems.append(Problem(table.place(number), f"{found}; {hint}"))
            table.faulty.add(table.kind)
        elif any(cell_at(cells, heading.index) for heading in table.headings.values()):
            items.append((number, cells))
        else:
            table.notes.append(f"{table.place(number)}: ignored, as it is empty in every column that is read")
            remarks.append((number, cells))
    return items, remarks
