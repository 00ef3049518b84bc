"""A table of laboratory runs: its header, and its cells as numbers. The caller knows what a heading means."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import Any

from batchopt.case.outputs import split_basis
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.reading.tables.cells import CellReader, NoUnit, is_blank
from batchopt.case.reading.tables.header import Heading, bare_measure, is_measure
from batchopt.case.reading.tables.kinds import Column
from batchopt.case.reading.tables.reader import is_rule, selected, sheets_of
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at, letter
from batchopt.case.reading.tables.source import TableSource
from batchopt.errors import InputError, Problem, suggest

_TITLE_ROWS = 50
_BREAK = re.compile(r"[ _,:/(\[{]")
_NOT_FOUND = re.compile(r"(?i)\s*([<≤].*|n\.?d\.?|bdl|bql|lo[dq]|traces?|not detected)")


@dataclass(frozen=True)
class Meaning:
    """What a column holds. Without `units` its cells are text; `measure` is the unit of a bare number."""

    what: Any
    units: tuple[str, ...] | None = None
    measure: str = ""
    difference: bool = False


# From a heading's name and unit of measure. None if the name is unknown; ValueError if the unit is wrong.
Interpreter = Callable[[str, str], Meaning | None]


@dataclass
class LabTable:
    """The columns that were understood, by their index, and each row's values in them."""

    label: str
    headings: dict[int, str]
    meanings: dict[int, Meaning]
    rows: list[tuple[int, dict[int, Any]]] = field(default_factory=list)  # a Quantity, or text; none if empty
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def place(self, row: int | None, index: int | None = None) -> str:
        column = "" if index is None else f", column {letter(index)} '{self.headings[index]}'"
        return self.label + ("" if row is None else f", row {row}") + column


def read_lab_table(
    source: TableSource, interpret: Interpreter, hint: Callable[[str], str], given: SourceSheet | None = None
) -> LabTable:
    """`hint` says what to do about an unknown heading. A sheet that is `given` stands for the source's file.

    Raises InputError where no row can be read.
    """
    reader = _HeadingReader(source, interpret)
    sheet, (top, header) = _find_header([given] if given else sheets_of(source), reader, hint)
    body = [row for row in sheet.rows() if row[0] > top and row[1] != header and not is_rule(row[1])]
    if body and (joined := reader.with_units(header, body[0][1])):
        header, body = joined, [row for row in body if row[1] != body[0][1]]
    texts = {index: str(cell) for index, cell in enumerate(header) if cell}
    table = LabTable(sheet.label, texts, {})
    for key, heading in source.columns.items():
        if heading not in texts.values() and key not in texts.values():
            found = f"no column is headed '{heading}'; {suggest(heading, texts.values())}"
            table.problems.append(Problem(f"{sheet.label}, columns.{key}", found))
    body = list(_data_rows(table, sheet, selected("fit.data", source.only, header, body), len(header)))
    for index in range(max([len(header), *(len(cells) for _, cells in body)])):
        _understand(table, reader, index, [cell_at(cells, index) for _, cells in body], hint)
    if not table.problems:
        _read_cells(table, source, sheet, body)
    return table


class _HeadingReader:
    """The reader of one table's headings."""

    def __init__(self, source: TableSource, interpret: Interpreter) -> None:
        self._source, self._interpret = source, interpret
        self._keys = {heading: key for key, heading in source.columns.items()}

    def is_ignored(self, text: str) -> bool:
        unread = {name.casefold() for name in (*self._source.ignore, *self._source.only)}
        return not unread.isdisjoint({text.casefold(), re.split(r" ?[(\[]", text)[0].casefold()})

    def meaning(self, text: str, measure: str = "") -> Meaning | None:
        """`measure` is the unit for a heading that states none. Raises ValueError."""
        key = self._keys.get(text) or self._source.columns.get(text)
        if key and not re.search(r"[(\[]", key) and (own := re.search(r"[(\[].*[)\]]$", text)):
            key = f"{key} {own[0]}"
        text, failure = key or text, None
        for cut in [len(text), *reversed([match.start() for match in _BREAK.finditer(text[:200])])]:
            name, stated = text[:cut].strip(), bare_measure(text[cut:]).removeprefix("/").strip()
            if "_" in text[cut + 1 :]:  # "A_mol_L"
                stated = re.sub(" (per )?", "/", stated)
            try:
                if name and (
                    found := self._interpret(name, stated or self._source.measures.get(name, measure))
                ):
                    return found
            except ValueError as error:
                # What follows a known word may be more words, and no unit.
                if not stated or text[cut:].lstrip()[0] in "([{/" or "dimension" in str(error):
                    failure = failure or error
        if failure:
            raise failure
        return None

    def score(self, cells: list[Cell]) -> int:
        def known(cell: Cell) -> bool:
            if not isinstance(cell, str) or len(cell) > 200 or not re.search(r"[^\W\d_eE]|^[eE]", cell):
                return False
            try:
                return self.meaning(cell) is not None
            except ValueError:
                return True

        return sum(map(known, filter(None, cells)))

    def with_units(self, header: list[Cell], below: list[Cell]) -> list[Cell] | None:
        """The header with the units of measure in the row below it, if that is what the row holds."""
        units = {i: bare_measure(str(cell)) for i, cell in enumerate(below) if not is_blank(cell)}
        if any(split_numeral(unit) for unit in units.values()) or not any(map(_is_unit, units.values())):
            return None
        added = {
            i: unit
            for i, unit in units.items()
            if unit and cell_at(header, i) and unit not in self._stated(header[i])
        }
        return [f"{cell} [{added[i]}]" if i in added else cell for i, cell in enumerate(header)]

    @staticmethod
    def _stated(heading: Cell) -> list[str]:
        return re.findall(r"[(\[](.*)[)\]]$", str(heading))


def _is_unit(text: str) -> bool:
    return bool(text and (is_measure(text) or split_basis(text)[0]))


def _find_header(
    sheets: list[SourceSheet], reader: _HeadingReader, hint: Callable[[str], str]
) -> tuple[SourceSheet, Row]:
    found, failure = [], None
    for sheet in sheets:
        rows = []
        try:
            for row in islice(sheet.rows(), _TITLE_ROWS):
                rows.append((reader.score(row[1]), sum(map(bool, row[1])), sheet, row))
                if rows[-1][0] > 2:
                    break
        except InputError as error:
            failure = failure or error
        found += [max(rows, key=lambda item: item[0])] if rows else []
    if len(tables := [item[2] for item in found if item[0] > 1 and item[2].name]) > 1:
        names, first = ", ".join(f"'{sheet.name}'" for sheet in tables), tables[0].name
        fix = f'list those to read, as in data = [{{ file = "...", sheet = "{first}" }}, ...]'
        raise InputError.at(tables[0].label, f"sheets {names} could each be the table; {fix}")
    if not any(item[0] for item in found):
        if failure:
            raise failure
        label = sheets[0].label if sheets else "fit.data"
        raise InputError.at(label, f"has no header that is understood; {hint('')}" if found else "is empty")
    return max(found, key=lambda item: item[:2])[2:]


def _data_rows(table: LabTable, sheet: SourceSheet, body: list[Row], width: int) -> Iterator[Row]:
    """It leaves out remarks, and refuses rows that have shifted."""
    usual = min((len(cells) for _, cells in body if sum(map(bool, cells)) > 1), default=0)
    for number, cells in body:
        filled = [str(cell) for cell in cells if cell]
        if not any(map(split_numeral, filled)) and (len(filled) == 1 or filled[0].startswith("#")):
            if re.fullmatch(r"(?i)(run|exp\w*\.?|batch) ?\S+", filled[0]):
                fix = "give each row its run, in a column headed Run"
                table.problems.append(Problem(table.place(number), f"'{filled[0]}' heads a section; {fix}"))
            table.notes.append(f"{table.place(number)}: ignored as a remark: '{filled[0][:60]}'")
        elif sheet.delimiter and (any(cells[width:]) or len(cells) > max(width, usual)):
            found = f"has {len(cells)} cells under {width} headings"
            hint = f"put quotes round a cell that holds {sheet.delimiter!r}, or add the heading"
            table.problems.append(Problem(table.place(number), f"{found}; {hint}"))
        else:
            if number in sheet.marked:
                table.notes.append(
                    f"{table.place(number)}: is {sheet.marked[number]}, and was read all the same"
                )
            yield number, cells


def _understand(
    table: LabTable, reader: _HeadingReader, index: int, cells: list[Cell], hint: Callable[[str], str]
) -> None:
    """An unknown column of numbers may be a condition of the runs, so it is never passed over."""
    text, filled = table.headings.setdefault(index, ""), [cell for cell in cells if not _is_empty(cell)]
    if reader.is_ignored(text) or not (text or filled):
        return
    numerals = [n for cell in filled[:200] if isinstance(cell, str) and (n := split_numeral(cell[:200]))]
    own = next((numeral.unit for numeral in numerals if numeral.unit), "")
    try:
        meaning = reader.meaning(text, own) if text else None
    except ValueError as error:
        table.problems.append(Problem(table.place(None, index), str(error)))
        return
    counts = not text and all(re.fullmatch(r"[0-9]+", str(cell)) for cell in filled)  # as pandas writes them
    dated = any(isinstance(cell, datetime) for cell in filled[:1]) or re.match(
        r"(?i)(date|sample|vial|no|nr|id|index|#)(\W|$)", text
    )
    if meaning:
        table.meanings[index] = meaning
    elif 2 * len(numerals) < max(len(filled[:200]), 1) or dated or (counts and not index):
        table.notes += [f"{table.place(None, index)}: ignored"] * bool(text)
    else:
        table.problems.append(Problem(table.place(None, index), f"is not understood; {hint(text)}"))


def _is_empty(cell: Cell) -> bool:
    return is_blank(cell) or (isinstance(cell, str) and cell.lower() == "nan")


def _read_cells(table: LabTable, source: TableSource, sheet: SourceSheet, body: list[Row]) -> None:
    headings = {
        i: Heading(
            i, table.headings[i], Column("", "quantity" if one.units else "text", one.units), one.measure
        )
        for i, one in table.meanings.items()
    }
    columns = [(heading, [cell_at(cells, i) for _, cells in body]) for i, heading in headings.items()]
    reader = CellReader(source, sheet, columns, ())
    for number, cells in body:
        values = {}
        for index, heading in headings.items():
            if _is_empty(cell := cell_at(cells, index)):
                continue
            try:
                values[index] = _value(reader, cell, heading, table.meanings[index])
            except ValueError as error:
                table.problems.append(
                    Problem(table.place(None if type(error) is NoUnit else number, index), str(error))
                )
        table.rows.append((number, values))
        if len(table.problems) > 100:
            break


def _value(reader: CellReader, cell: Cell, heading: Heading, meaning: Meaning) -> Quantity | str:
    if meaning.units is None:
        return cell.isoformat(" ") if isinstance(cell, datetime) else str(reader.value(cell, heading, ""))
    if isinstance(cell, str) and _NOT_FOUND.fullmatch(cell):
        fix = "give your best estimate, such as half the limit of detection, or leave the cell empty"
        raise ValueError(f"'{cell[:60]}' is not a number; {fix}")
    numeral = split_numeral(text := reader.value(cell, heading, meaning.measure))
    if numeral and (basis := split_basis(numeral.unit))[0] and meaning.units == ("",):
        text = f"{numeral.number('.')} {basis[1]}"
    value = parse_quantity(text, meaning.units, difference=meaning.difference)
    if not math.isfinite(value):
        raise ValueError(f"'{cell}' is not a finite number")
    return value
