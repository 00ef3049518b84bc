"""What a table holds beyond the cells that are read, and which may change their meaning."""

import re
from collections.abc import Collection, Iterator, Sequence

from batchopt.case.quantities.symbols import currency_of
from batchopt.case.reading.tables.header import Heading, Headings
from batchopt.case.reading.tables.kinds import squeeze
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at, letter
from batchopt.case.reading.tables.table import Table
from batchopt.errors import Problem

_REMARKS = re.compile("notes?|comments?|remarks?|description")
_COUNTS = re.compile("qty|quantity|count|numberofunits|nooff")
_IN_USE = re.compile("available|active|inservice|inuse")
_RETIRED = re.compile(
    r"(?i)decommissioned|out of (service|order|use)|scrapped|retired|mothballed|sold"
    r"|inactive|(un|not )available"
)

_SCALE = re.compile(
    r"(?i)(?:\bin |^|[(\[$€£] ?|\b(?-i:[A-Z]{3}) )(?:thousand|million)s?\b|\b(?:thousand|million)s of\b"
    r"|(?<!\d)['’$€£ (]000s?\b|(?<!\w)[x×] ?1[,. ]?000\b(?![,.]\d| ?[a-z])"
    r"|(?-i:\b[kMT](?:[$€£]|USD\b|EUR\b|GBP\b|CHF\b)|[$€£][kKM]\b)"
)


def listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:10])) + ", ..." * (len(items) > 10)


def stated_scales(
    table: Table, known: Headings, headings: list[Heading], remarks: list[Row]
) -> Iterator[Problem]:
    """Titles and remarks such as "All costs in thousands", where no heading has that scale."""
    leading = [heading.measure.partition("/")[0] for heading in headings]
    if any(money and money[1] > 1 for money in map(currency_of, leading)):
        return
    for number, cells in remarks:
        for text in (cell for cell in cells if isinstance(cell, str)):
            if _SCALE.search(text[:500]) and not known.is_ignored(text):
                hint = "give the scale in the heading, as in kUSD/year or m3, and remove this"
                escape = f'if it applies to none, add ignore = ["{text[:200]}"] beside file'
                yield Problem(table.place(number), f"'{text[:60]}' may scale the numbers; {hint}; {escape}")


def overlooked(
    table: Table, header: list[Cell], body: list[Row], names: Collection[str]
) -> Iterator[Problem]:
    """Optional columns whose loss would turn each row into something else that is valid."""
    if table.kind == "changeovers" and not {"time", "cost", "forbidden"} & set(table.headings):
        hint = 'add one, or name its heading with columns = { time = "HEADING" }'
        yield Problem(table.label, f"no column gives time or cost; {hint}")
    key = {"changeovers": "units", "calendar.outages": "unit"}.get(table.kind)
    read = {heading.index for heading in table.headings.values()}
    for index, text in enumerate(header) if key and key not in table.headings else ():
        if index not in read and any(str(cell_at(cells, index)).casefold() in names for _, cells in body):
            hint = f'name it with columns = {{ {key} = "{text}" }}, or each row would apply to every unit'
            yield Problem(f"{table.label}, column {letter(index)} '{text}'", f"seems to name units; {hint}")


def ignored(
    table: Table, known: Headings, header: list[Cell], body: list[Row], read: set[int]
) -> Iterator[str]:
    read = read | {i for h in table.headings.values() for i in (h.index, h.clock) if i is not None}
    filled = {index for _, cells in body for index, cell in enumerate(cells) if cell}
    for index in sorted((filled | {i for i, cell in enumerate(header) if cell}) - read):
        text = str(cell_at(header, index))
        likely = known.resembles(text)
        hint = f"; if it is {likely}, correct its heading" if likely and likely not in table.headings else ""
        if table.kind == "units" and re.search(r"(?i)\b(min|work|usable).*\b(vol|capac|batch)", text):
            hint = "; to limit a unit's load, give min_fill or max_fill as a share of its volume"
        name = f"'{text}'" if text else "(no heading)"
        yield f"{table.label}: column {letter(index)} {name} was ignored{hint}"


def spilt(table: Table, known: Headings, header: list[Cell], body: list[Row]) -> Iterator[Problem]:
    """In comma-separated text, an unquoted 1,250 pushes the row's last number under an empty remark."""
    last = max(heading.index for heading in table.headings.values())
    remarks = str(cell_at(header, last + 1))
    if not _REMARKS.fullmatch(squeeze(remarks)) or known.is_ignored(remarks):
        return
    numeric = [heading for heading in table.headings.values() if heading.column.holds == "quantity"]
    for number, cells in body:
        if re.fullmatch(r"\W?[0-9.]+( ?\S*/\S+)?", str(cell_at(cells, last + 1))):
            for heading in numeric:
                pair = ",".join(map(str, cells[heading.index : heading.index + 2]))
                if re.match(r"\W?[0-9]{1,3},[0-9]", pair):
                    hint = f'if so, put it in quotes; if not, add ignore = ["{remarks}"] beside file'
                    message = f"'{pair}' may be one number, as a number stands under '{remarks}'; {hint}"
                    yield Problem(table.place(number, heading.column.key), message)
                    break


def caveats(
    table: Table, known: Headings, sheet: SourceSheet, header: list[Cell], body: list[Row]
) -> Iterator[str]:
    """Rows that the table's keeper may have meant otherwise, each kind once."""
    read = {heading.index for heading in table.headings.values()}
    found: dict[str, list[int]] = {}
    for number, cells in body:
        if not sheet.errors and not all(cell_at(cells, index) for index in read):
            hint = "in an .xls file an error such as #N/A looks empty too, so check it or save as .xlsx"
            found.setdefault(f"a cell was read as empty; {hint}", []).append(number)
        if number in sheet.marked:
            found.setdefault(f"{sheet.marked[number]}, but read like the others", []).append(number)
    for index, text in enumerate(map(str, header)) if table.kind == "units" else ():
        if index in read or known.is_ignored(text) or text in known.source.only:
            continue
        counts, in_use = _COUNTS.fullmatch(squeeze(text)), _IN_USE.fullmatch(squeeze(text))
        for number, cells in body:
            cell = str(cell_at(cells, index))
            if counts and cell not in ("", "1"):
                found.setdefault(f"read as one unit, whatever '{text}' says", []).append(number)
            elif _RETIRED.fullmatch(cell) or (in_use and cell.lower() in ("no", "n", "false", "0")):
                hint = f'choose rows with only = {{ "{text}" = "..." }} beside file'
                found.setdefault(f"'{text}' is '{cell}', but the unit is used; {hint}", []).append(number)
    for caveat, rows in found.items():
        yield f"{table.label}, row{'s' * (len(rows) > 1)} {listed(rows)}: {caveat}"
