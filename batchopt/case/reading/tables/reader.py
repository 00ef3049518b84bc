"""A table in a file, as the items that a case file would list."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.reading.tables.caveats import caveats, ignored, overlooked, spilt
from batchopt.case.reading.tables.cells import CellReader, NoUnit, is_blank, priced_in
from batchopt.case.reading.tables.delimited import delimited_sheets
from batchopt.case.reading.tables.header import Heading, Headings, bare_measure, is_measure
from batchopt.case.reading.tables.kinds import squeeze
from batchopt.case.reading.tables.matrix import find_matrix, read_matrix
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.reading.tables.table import Table
from batchopt.case.reading.tables.workbook import workbook_sheets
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
    sheets = [given] if given else _sheets(source)
    sheet, top = _find_header(sheets, known)
    if kind == "changeovers" and known.missing(top[1]):
        grids = [(found, grid) for found in sheets if (grid := find_matrix(found, _TITLE_ROWS))]
        _refuse_several([found for found, _ in grids], known)
        if grids:
            return read_matrix(grids[0][0], source, *grids[0][1])
    rows = (row for row in sheet.rows() if row[0] >= top[0])
    header = next(rows)[1]
    most = _MOST.get(kind, limits.TABLE_ROWS)
    body = [row for row in islice(rows, most + _TITLE_ROWS) if row[1] != header and not _is_rule(row[1])]
    headings = known.choose(header, f"{sheet.label}, row {top[0]}")
    headings, body = _with_row_of_measures(headings, body)
    table = Table(kind, sheet.label, {heading.column.key: heading for heading in headings})
    body = list(_data_rows(table, body, header, sheet.delimiter))
    if len(body) > most or next(rows, None):
        raise InputError.at(sheet.label, f"lists more {kind} than the limit of {most}; shorten it")
    body = _selected(table, source.only, header, body)
    if not body and kind in _MOST and not table.problems:
        raise InputError.at(sheet.label, f"has no rows below its header; list the {kind}")
    beside = _columns_of_measures(headings, header, body)
    columns = [(heading, [cell_at(cells, heading.index) for _, cells in body]) for heading in headings]
    currency = next((i for i, text in enumerate(header) if squeeze(str(text)) == "currency"), None)
    _read_rows(table, body, CellReader(source, sheet.delimiter, columns, whole_names), beside, currency)
    read = {*beside.values(), *(i for i, text in enumerate(header) if i == currency or text in source.only)}
    table.notes[:0] = [
        *ignored(table, known, header, body, read),
        *caveats(table, known, sheet, header, body),
    ]
    table.problems += overlooked(table, header, body, whole_names)
    table.problems += spilt(table, known, header, body) if sheet.delimiter == "," else ()
    return table


def _is_rule(cells: list[Cell]) -> bool:
    """A line of dashes, as below the header of a table in plain text."""
    return all(isinstance(cell, str) and not cell.strip("-–=:") for cell in cells)


def _selected(
    table: Table, only: Mapping[str, tuple[str, ...]], header: list[Cell], body: list[Row]
) -> list[Row]:
    texts = [str(cell) for cell in header]
    for heading, wanted in only.items():
        place = f"{table.kind}.only.{heading}"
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


def _sheets(source: TableSource) -> list[SourceSheet]:
    path = Path(source.file)
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        sheets = workbook_sheets(content, str(path))
        if source.sheet is None:
            return [sheet for sheet in sheets if not sheet.hidden]
        if named := [sheet for sheet in sheets if sheet.name.strip().casefold() == source.sheet.casefold()]:
            return named
        hint = suggest(source.sheet, [sheet.name for sheet in sheets])
        raise InputError.at(str(path), f"has no sheet '{source.sheet}'; {hint}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(
            str(path), "is an old .xls workbook or has a password; save it as plain .xlsx or CSV"
        )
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


def _with_row_of_measures(headings: list[Heading], body: list[Row]) -> tuple[list[Heading], list[Row]]:
    """Take the units of measure from a second header row, where there is one."""
    below = {h: cell_at(body[0][1], h.index) for h in headings} if body else {}
    stated = {
        h: bare_measure(str(cell)) for h, cell in below.items() if cell != h.text and not is_blank(cell)
    }
    stated = {heading: measure for heading, measure in stated.items() if measure}
    if not stated or not all(_agrees(heading, measure) for heading, measure in stated.items()):
        return headings, body
    return [replace(h, measure=h.measure or stated.get(h, "")) for h in headings], body[1:]


def _agrees(heading: Heading, measure: str) -> bool:
    """Whether a unit of measure below a heading adds to it or repeats it."""
    if heading.column.holds not in ("quantity", "attribute", "date") or not is_measure(measure):
        return False
    if not heading.measure:
        return True
    below, above = parse_measure(measure), parse_measure(heading.measure)
    return below == above or (below.powers == (("money", 1),) and below.currency == above.currency)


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


def _data_rows(table: Table, body: list[Row], header: list[Cell], delimiter: str) -> Iterator[Row]:
    """Leave out totals and remarks, and refuse rows whose cells may have shifted."""
    usual = max(len(header), min((len(cells) for _, cells in body if sum(map(bool, cells)) > 1), default=0))
    for number, cells in body:
        filled = [str(cell) for cell in cells if cell]
        kind = table.headings.get("type")
        is_total = re.fullmatch(r"(?i)(grand |sub-?)?totals?:?|sum:?", filled[0]) and (
            kind is None or str(cell_at(cells, kind.index)) in ("", filled[0])
        )
        is_remark = re.match(r"# \D", filled[0]) or (
            len(filled) == 1 and (filled[0].count(" ") > 2 or re.match(r"[#*]|[^:]*\D:", filled[0]))
        )
        # A lone word such as "Reactors" heads a section, but a lone tag is a unit that lacks its data.
        is_section = kind and len(filled) == 1 and re.fullmatch(r"\D{3,}[sS]", filled[0])
        if is_total or is_remark or is_section:
            table.notes.append(f"{table.place(number)}: ignored as a total or a remark: '{filled[0][:60]}'")
        elif delimiter and (len(cells) > usual or any(cells[len(header) :])):
            found = f"has {len(cells)} cells under {len(header)} headings"
            hint = f"put quotes round a cell that holds {delimiter!r}, or add the heading"
            table.problems.append(Problem(table.place(number), f"{found}; {hint}"))
            table.faulty.add(table.kind)
        elif any(cell_at(cells, heading.index) for heading in table.headings.values()):
            yield number, cells
        else:
            table.notes.append(f"{table.place(number)}: ignored, as it is empty in every column that is read")


def _read_rows(
    table: Table, body: list[Row], reader: CellReader, beside: Mapping[str, int], currency: int | None
) -> None:
    """`beside` and `currency` are the columns that give each row's units of measure and its currency."""
    first_rows: dict[str, int] = {}
    unitless: set[str] = set()
    for number, cells in body:
        item: dict[str, Any] = {}
        faults = {}
        for key, heading in table.headings.items():
            cell = cell_at(cells, heading.index)
            measure = str(cell_at(cells, beside[key])) if key in beside else ""
            try:
                if cell and (heading.column.holds == "name" or not is_blank(cell)):
                    parent, _, last = key.rpartition(".")
                    measure = heading.measure if is_blank(measure) else measure
                    value = reader.value(cell, heading, measure)
                    if currency is not None and not is_blank(code := cell_at(cells, currency)):
                        value = priced_in(str(code), value, heading)
                    (item.setdefault(parent, {}) if parent else item)[last] = value
                elif heading.column.required:
                    raise ValueError(f"is empty; give the {key}, or remove the row")
            except ValueError as error:
                faults[key] = error
        for key, error_found in faults.items():
            if not (isinstance(error_found, NoUnit) and key in unitless):
                table.problems.append(Problem(table.place(number, key), str(error_found)))
            unitless |= {key} if isinstance(error_found, NoUnit) else set()
        if "name" in faults:
            table.faulty.add(table.kind)
            continue
        name = item.get("name", str(len(table.items) + 1))
        # Tags that differ only in letter case are one tag, but CO and Co are two substances.
        if (
            first := first_rows.setdefault(name.casefold() if table.kind == "units" else name, number)
        ) != number:
            message = f"the name '{name}' is repeated from row {first}; give each its own"
            table.problems.append(Problem(table.place(number, "name"), message))
            continue
        table.items.append(item)
        table.rows[name] = number
        if faults:
            table.faulty |= {f"{table.kind}.{name}", *(f"{table.kind}.{name}.{key}" for key in faults)}
