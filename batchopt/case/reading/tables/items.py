"""The rows of a table, each as the keys and values of one item."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta
from typing import Any

from batchopt.case.dates import looks_like_date
from batchopt.case.reading.tables.cells import CellReader, NoUnit, is_blank, priced_in
from batchopt.case.reading.tables.clocks import hours_of
from batchopt.case.reading.tables.header import Heading
from batchopt.case.reading.tables.ranges import is_rating, split_range
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, Unreadable, cell_at, letter
from batchopt.case.reading.tables.table import Table
from batchopt.errors import Problem


def read_items(
    table: Table,
    sheet: SourceSheet,
    body: list[Row],
    reader: CellReader,
    beside: Mapping[str, int],
    currency: int | None,
) -> None:
    """`beside` and `currency` are the columns that give each row's units of measure and its currency."""
    first_rows: dict[str, int] = {}
    unitless: set[str] = set()
    for row in body:
        number, cells = row[0], _unshared(sheet, row)
        item: dict[str, Any] = {}
        faults = {}
        for key, heading in table.headings.items():
            measure = str(cell_at(cells, beside[key])) if key in beside else ""
            try:
                found = _values(reader, heading, cells, heading.measure if is_blank(measure) else measure)
                if found and currency is not None and not is_blank(code := cell_at(cells, currency)):
                    found[key] = priced_in(str(code), found[key], heading)
                for path, value in found.items():
                    parent, _, last = path.rpartition(".")
                    holder = item.setdefault(parent, {}) if parent else item
                    # A column of its own holds over the end of a range in another.
                    holder[last] = value if path == key else holder.get(last, value)
            except ValueError as error:
                faults[key] = error
        _settle_shared_day(table.headings, item, cells)
        for key, error_found in faults.items():
            if not (isinstance(error_found, NoUnit) and key in unitless):
                table.problems.append(Problem(table.place(number, key), str(error_found)))
            unitless |= {key} if isinstance(error_found, NoUnit) else set()
        if "name" in faults:
            table.faulty.add(table.kind)
            continue
        name = item.get("name", str(len(table.items) + 1))
        # Tags that differ only in letter case are one tag, but CO and Co are two substances.
        first = first_rows.setdefault(name.casefold() if table.kind == "units" else name, number)
        if first != number:
            message = f"the name '{name}' is repeated from row {first}; give each its own"
            table.problems.append(Problem(table.place(number, "name"), message))
            continue
        table.items.append(item)
        table.rows[name] = number
        if faults:
            table.faulty |= {f"{table.kind}.{name}", *(f"{table.kind}.{name}.{key}" for key in faults)}


def _unshared(sheet: SourceSheet, row: Row) -> list[Cell]:
    """A row's cells. One value cannot serve the columns of two keys, unless it is a range."""
    cells = sheet.spread(row)
    for first, last in sheet.across.get(row[0], {}).items():
        if not is_blank(cells[first]) and not split_range(cells[first]):
            message = f"is merged with column {letter(first)}; unmerge it, and give each column its value"
            cells[first + 1 : last + 1] = [Unreadable(message)] * (last - first)
    return cells


def _values(reader: CellReader, heading: Heading, cells: list[Cell], measure: str) -> dict[str, Any]:
    """What a row gives in one column, by key. Raises ValueError with a hint."""
    key, cell = heading.column.key, cell_at(cells, heading.index)
    clock = "" if heading.clock is None else cell_at(cells, heading.clock)
    if not cell or (is_blank(cell) and heading.column.holds != "name"):
        if heading.column.required or not is_blank(clock):
            raise ValueError(f"is empty; give the {key}, or remove the row")
        return {}
    if is_rating(key):
        return reader.ratings(cell, heading, measure)
    value = reader.value(cell, heading, measure)
    if is_blank(clock):
        return {key: value}
    if not looks_like_date(value):
        raise ValueError(f"'{cell}' is not a date, but a time of day goes with it; write it as in 2027-03-25")
    day = datetime.fromisoformat(value)
    moment = day.replace(hour=0, minute=0, second=0) + timedelta(seconds=round(hours_of(clock) * 3600))
    if day != moment and day.time() != time():
        raise ValueError(f"has the time {day:%H:%M}, and the row gives {moment:%H:%M} too; keep one")
    return {key: moment.isoformat(" ")}


def _settle_shared_day(headings: Mapping[str, Heading], item: dict[str, Any], cells: list[Cell]) -> None:
    """Where one date serves a start and an end, an end such as 06:00 after 22:00 falls on the next day."""
    start, end = headings.get("start"), headings.get("end")
    if start and end and start.index == end.index and end.clock is not None and "end" in item:
        if is_blank(cell_at(cells, end.clock)):
            del item["end"]
        elif item["end"] <= item.get("start", ""):
            item["end"] = (datetime.fromisoformat(item["end"]) + timedelta(days=1)).isoformat(" ")
