"""A table in a file, as the items that a case file would list."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from batchopt.case import limits
from batchopt.case.measures import parse_measure
from batchopt.case.tables.cells import CellReader, NoUnit, is_blank
from batchopt.case.tables.delimited import delimited_sheets
from batchopt.case.tables.header import Heading, Headings, bare_measure, is_measure
from batchopt.case.tables.kinds import squeeze
from batchopt.case.tables.sheet import Cell, Row, Sheet, letter
from batchopt.case.tables.source import TableSource
from batchopt.case.tables.workbook import workbook_sheets
from batchopt.case.text import decode, read_bytes
from batchopt.errors import InputError, Problem, suggest

_TITLE_ROWS = 50
_MOST = {"units": limits.UNITS, "components": limits.COMPONENTS}


@dataclass
class Table:
    """The items that were read, and where each came from."""

    kind: str
    label: str
    headings: dict[str, Heading]
    items: list[dict[str, Any]] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)  # by an item's name, or else its number
    problems: list[Problem] = field(default_factory=list)
    faulty: set[str] = field(default_factory=set)  # paths of the values that `problems` cover
    notes: list[str] = field(default_factory=list)

    def place(self, row: int, key: str = "") -> str:
        heading = self.headings.get(key.removeprefix("attributes."))
        column = f", column {letter(heading.index)} '{heading.text}'" if heading else ""
        return f"{self.label}, row {row}{column}"

    def locate(self, path: str) -> str | None:
        """The cell behind a path such as units.R-1.volume, if it lies in this table."""
        parts = path.removeprefix(f"{self.kind}.").split(".") if path.startswith(f"{self.kind}.") else []
        for cut in range(len(parts), 0, -1):
            if row := self.rows.get(".".join(parts[:cut])):
                return f"{self.place(row, '.'.join(parts[cut:]))} ({path})"
        return None


def read_table(
    kind: str, source: TableSource, attributes: Mapping[str, bool], whole_names: Collection[str] = ()
) -> Table:
    """Raises InputError where no row can be read. Faults in single rows are the table's `problems`."""
    known = Headings(kind, source, attributes)
    sheet, top = _find_header(_sheets(source), known)
    rows = (row for row in sheet.rows() if row[0] >= top[0])
    header = next(rows)[1]
    most = _MOST.get(kind, limits.TABLE_ROWS)
    body = [row for row in islice(rows, most + _TITLE_ROWS) if row[1] != header]
    headings = known.choose(header, f"{sheet.label}, row {top[0]}")
    headings, body = _with_row_of_measures(headings, body)
    table = Table(kind, sheet.label, {heading.column.key: heading for heading in headings})
    body = list(_data_rows(table, body, header, sheet.delimiter))
    if len(body) > most or next(rows, None):
        raise InputError.at(sheet.label, f"lists more {kind} than the limit of {most}; shorten it")
    if not body and kind in _MOST and not table.problems:
        raise InputError.at(sheet.label, f"has no rows below its header; list the {kind}")
    beside = _columns_of_measures(headings, header, body)
    columns = [(heading, [_at(cells, heading.index) for _, cells in body]) for heading in headings]
    _read_rows(table, body, CellReader(source, sheet.delimiter, columns, whole_names), beside)
    table.notes[:0] = _ignored(table, known, header, body, set(beside.values()))
    table.problems += _overlooked(table, header, body, whole_names)
    return table


def _at(cells: list[Cell], index: int) -> Cell:
    return cells[index] if index < len(cells) else ""


def _sheets(source: TableSource) -> list[Sheet]:
    path = Path(source.file)
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        sheets = workbook_sheets(content, str(path))
        if source.sheet is None:
            return [sheet for sheet in sheets if not sheet.hidden]
        if named := [sheet for sheet in sheets if sheet.name.strip().casefold() == source.sheet.casefold()]:
            return named
        mend = suggest(source.sheet, [sheet.name for sheet in sheets])
        raise InputError.at(str(path), f"has no sheet '{source.sheet}'; {mend}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(
            str(path), "is an old .xls workbook or has a password; save it as plain .xlsx or CSV"
        )
    if source.sheet is not None:
        raise InputError.at(str(path), "is not a workbook, so it has no sheets; remove sheet")
    return delimited_sheets(decode(content, str(path)), str(path))


def _find_header(sheets: list[Sheet], known: Headings) -> tuple[Sheet, Row]:
    """The first row with every column that is needed, or else the one that comes nearest."""
    found: list[tuple[bool, int, Sheet, Row]] = []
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
    if len(complete) > 1 and complete[0][2].name:
        # Even a sheet called "Units" may be last year's, so only the case can choose.
        names = ", ".join(f"'{item[2].name}'" for item in complete)
        mend = f'choose with {known.kind} = {{ file = "...", sheet = "{complete[0][2].name}" }}'
        raise InputError.at(known.source.file, f"sheets {names} could each be the table; {mend}")
    if not complete and failure:
        raise failure
    if not found:
        raise InputError.at(known.source.file, "is empty; give a header and a row for each item")
    return max(found, key=lambda item: (*item[:2], sum(map(bool, item[3][1]))))[2:]


def _with_row_of_measures(headings: list[Heading], body: list[Row]) -> tuple[list[Heading], list[Row]]:
    """Take the units of measure from a second header row, where there is one."""
    below = {h: _at(body[0][1], h.index) for h in headings} if body else {}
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
                cells = [cell for _, row in body if not is_blank(cell := _at(row, index))]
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
            kind is None or str(_at(cells, kind.index)) in ("", filled[0])
        )
        is_remark = re.match(r"# \D", filled[0]) or (
            len(filled) == 1 and (filled[0].count(" ") > 2 or re.match(r"[#*]|[^:]*\D:", filled[0]))
        )
        if is_total or is_remark:
            table.notes.append(f"{table.place(number)}: ignored as a total or a remark: '{filled[0][:60]}'")
        elif delimiter and (len(cells) > usual or any(cells[len(header) :])):
            found = f"has {len(cells)} cells under {len(header)} headings"
            mend = f"put quotes round a cell that holds {delimiter!r}, or add the heading"
            table.problems.append(Problem(table.place(number), f"{found}; {mend}"))
        elif any(_at(cells, heading.index) for heading in table.headings.values()):
            yield number, cells
        else:
            table.notes.append(f"{table.place(number)}: ignored, as it is empty in every column that is read")


def _read_rows(table: Table, body: list[Row], reader: CellReader, beside: Mapping[str, int]) -> None:
    first_rows: dict[str, int] = {}
    unitless: set[str] = set()
    for number, cells in body:
        item: dict[str, Any] = {}
        faults = {}
        for key, heading in table.headings.items():
            cell = _at(cells, heading.index)
            measure = str(_at(cells, beside[key])) if key in beside else ""
            try:
                if cell and (heading.column.holds == "name" or not is_blank(cell)):
                    parent, _, last = key.rpartition(".")
                    value = reader.value(cell, heading, heading.measure if is_blank(measure) else measure)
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


def _overlooked(
    table: Table, header: list[Cell], body: list[Row], names: Collection[str]
) -> Iterator[Problem]:
    """Optional columns whose loss would turn each row into something else that is valid."""
    if table.kind == "changeovers" and not {"time", "cost"} & set(table.headings):
        mend = 'add one, or name its heading with columns = { time = "HEADING" }'
        yield Problem(table.label, f"no column gives time or cost; {mend}")
    key = {"changeovers": "units", "calendar.outages": "unit"}.get(table.kind)
    read = {heading.index for heading in table.headings.values()}
    for index, text in enumerate(header) if key and key not in table.headings else ():
        if index not in read and any(str(_at(cells, index)).casefold() in names for _, cells in body):
            mend = f'name it with columns = {{ {key} = "{text}" }}, or each row would apply to every unit'
            yield Problem(f"{table.label}, column {letter(index)} '{text}'", f"seems to name units; {mend}")


def _ignored(
    table: Table, known: Headings, header: list[Cell], body: list[Row], read: set[int]
) -> Iterator[str]:
    read = read | {heading.index for heading in table.headings.values()}
    filled = {index for _, cells in body for index, cell in enumerate(cells) if cell}
    for index in sorted((filled | {i for i, cell in enumerate(header) if cell}) - read):
        text = str(_at(header, index))
        likely = known.resembles(text)
        doubt = f"; if it is {likely}, correct its heading" if likely and likely not in table.headings else ""
        name = f"'{text}'" if text else "(no heading)"
        yield f"{table.label}: column {letter(index)} {name} was ignored{doubt}"
