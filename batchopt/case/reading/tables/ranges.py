"""Both ends of a rating in one cell, such as "-20/+200" or "FV to 6 barg"."""

import re
from collections.abc import Iterator
from dataclasses import replace

from batchopt.case import limits
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.reading.tables.header import Heading, Headings, is_measure
from batchopt.case.reading.tables.sheet import Cell, Row, cell_at

# Pressures that a data sheet gives in words.
PRESSURES = {
    **dict.fromkeys(("fv", "f.v.", "f.v", "full vacuum", "full vac"), "0 Pa"),
    **dict.fromkeys(("atm", "atmospheric"), "1 atm"),
}
RANGE_ONLY = 7  # the rank of a heading such as "Temperature", which names neither end
_BETWEEN = re.compile(r"(?i)\bto\b|\bbis\b|\.{2,3}|[-–—~…/÷]")
_WORDS = re.compile(r"(?i)[ _,]*\(?(?<![a-z])(range|limits|min\.? ?[-/] ?max\.?)(?![a-z])\)?")


def is_rating(key: str) -> bool:
    return key in {f"{end}_{name}" for end in ("min", "max") for name in ("fill", "temperature", "pressure")}


def split_range(cell: Cell) -> tuple[str, str, str] | None:
    """A range's first end, the sign between and its second end. An end takes the other's unit."""
    if not isinstance(cell, str) or len(cell) > limits.QUANTITY_LENGTH:
        return None
    for sign in _BETWEEN.finditer(cell):
        ends = [cell[: sign.start()].strip(), cell[sign.end() :].strip()]
        numerals = [split_numeral(end) for end in ends if end.lower() not in PRESSURES]
        if all(numeral and numeral.marks and is_measure(numeral.unit) for numeral in numerals):
            units = [numeral.unit for numeral in numerals if numeral]
            if len(units) == 2 and not all(units):
                ends[units.index("")] += f" {max(units)}".rstrip()
            return ends[0], sign[0], ends[1]
    return None


def range_headings(
    known: Headings, header: list[Cell], body: list[Row], chosen: list[Heading]
) -> Iterator[Heading]:
    """Columns such as "Temperature range (°C)", which are read where they hold ranges."""
    keys, read = {heading.column.key for heading in chosen}, {heading.index for heading in chosen}
    for index, text in enumerate(map(str, header)):
        found = known.heading(index, f"max {_WORDS.sub('', text[:200])}")
        if not found or not is_rating(found.column.key) or found.column.key in keys or index in read:
            continue
        if not known.is_ignored(text) and any(split_range(cell_at(cells, index)) for _, cells in body):
            keys.add(found.column.key)
            yield replace(found, text=text, rank=RANGE_ONLY)
