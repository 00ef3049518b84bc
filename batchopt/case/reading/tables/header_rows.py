"""A header of several rows, made into one."""

import re
from dataclasses import replace

from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.reading.tables.cells import is_blank
from batchopt.case.reading.tables.header import (
    Heading,
    Headings,
    bare_measure,
    fits,
    is_measure,
    scale_of,
    trailing_measure,
)
from batchopt.case.reading.tables.sheet import Cell, Row, SourceSheet, cell_at, letter
from batchopt.errors import InputError

_BRACKET = re.compile(r"([^(\[]*)(.*)")
_MONEY = (("money", 1),)


def joined_header(
    sheet: SourceSheet, known: Headings, above: Row | None, top: Row, body: list[Row]
) -> tuple[list[Cell], list[Row]]:
    """The header `top` with what the row above or below it adds, and the rows that are left."""
    if body and not any(map(_is_value, body[0][1])):
        joined = _stacked(sheet, known, top, body[0][1] + [""] * (len(top[1]) - len(body[0][1])))
        keys = [{h.index: (h.column.key, h.rank) for h in known.candidates(row)} for row in (top[1], joined)]
        if keys[1].items() - keys[0].items():
            _refuse_lost(sheet, known, top, body[0], joined)
            return joined, body[1:]
    if above and above[0] == top[0] - 1:
        return _stacked(sheet, known, above, top[1]), body
    return top[1], body


def _is_value(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(split_numeral(cell)) and not scale_of(cell) and not is_measure(bare_measure(cell))


def _stacked(sheet: SourceSheet, known: Headings, upper: Row, lower: list[Cell]) -> list[Cell]:
    spread, taken = sheet.spread(upper), {heading.column.key for heading in known.candidates(lower)}
    cells: list[Cell] = []
    group = ""
    for index in range(max(len(spread), len(lower))):
        over, under = str(cell_at(spread, index)), cell_at(lower, index)
        # Text has no merged cells: a group's heading stands over its first column alone.
        group = over or (group if under and cell_at(lower, index - 1) and not sheet.across else "")
        if under:
            cells.append(_combined(known, group, under) if group and isinstance(under, str) else under)
        else:
            own = known.heading(index, cell_at(upper[1], index))
            cells.append("" if own and own.column.key in taken else cell_at(upper[1], index))
    # A title's commas must not widen the header, or a row with too many cells would pass.
    while sheet.delimiter and len(cells) > len(lower) and not known.heading(0, cells[-1]):
        cells.pop()
    return cells


def _combined(known: Headings, over: str, under: str) -> str:
    """The heading that two cells make, as "Min Temperature (°C)". Where they make none, the lower one."""
    alone = known.heading(0, under)
    if over == under or (alone and not alone.rank) or known.is_ignored(under):
        return under
    (group, outer), (own, inner) = (_split(text) for text in (over, under))
    top = None if alone else known.heading(0, over)
    if top and top.measure and (measure := _measure_under(top, under)):
        return f"{group.strip()} [{measure}]"
    texts = [f"{own} {group} {inner or outer}", f"{group} {own} {inner or outer}"]
    if alone and not alone.measure and (measure := trailing_measure(over)) and fits(measure, alone.column):
        texts.append(f"{under} {outer}")
    for text in (" ".join(text.split()) for text in texts):
        found = known.heading(0, text)
        if found and _suits(found) and (not alone or _refines(found, alone)):
            return text
    return under


def _suits(heading: Heading) -> bool:
    measure = heading.measure
    return is_measure(measure) and (measure[:1] in ("", "/") or fits(measure, heading.column))


def _refines(found: Heading, alone: Heading) -> bool:
    """Whether a heading of two rows says more than its lower cell, and is not just a title above it."""
    if found.column != alone.column:
        return found.column.holds == alone.column.holds
    return found.rank < alone.rank or found.measure != alone.measure


def _split(text: str) -> tuple[str, str]:
    match = _BRACKET.match(text)
    assert match
    return match[1], match[2]


def _refuse_lost(sheet: SourceSheet, known: Headings, top: Row, below: Row, joined: list[Cell]) -> None:
    """A heading that is known by itself must not vanish for a word beneath it."""
    kept = {heading.column.key for heading in known.candidates(joined)}
    for heading in known.candidates(top[1]):
        if heading.column.key not in kept:
            place = f"{sheet.label}, row {below[0]}, column {letter(heading.index)}"
            found = f"'{cell_at(below[1], heading.index)}' under '{heading.text}' is not understood"
            raise InputError.at(place, f"{found}; write the whole heading in one cell")


def with_row_of_measures(headings: list[Heading], body: list[Row]) -> tuple[list[Heading], list[Row]]:
    """Take the units of measure and the scales from the rows below the header that give them."""
    while body:
        below = {h: cell for h in headings if (cell := cell_at(body[0][1], h.index)) != h.text}
        stated = {h: str(cell) for h, cell in below.items() if not is_blank(cell) and bare_measure(str(cell))}
        measures = {h: measure for h, text in stated.items() if (measure := _measure_under(h, text))}
        if not stated or len(measures) < len(stated):
            break
        headings, body = [replace(h, measure=measures.get(h, h.measure)) for h in headings], body[1:]
    return headings, body


def _measure_under(heading: Heading, text: str) -> str:
    """A column's unit of measure with the `text` below its heading, or "" unless that adds or repeats."""
    own, measure = heading.measure, bare_measure(text)
    if heading.column.holds not in ("quantity", "attribute", "date") or not is_measure(own):
        return ""
    above = parse_measure(own)
    if prefix := scale_of(text):
        return prefix + own if above.currency and is_measure(prefix + own) else ""
    if not is_measure(measure):
        return ""
    below = parse_measure(measure)
    if not own or below == above:
        return measure
    if above.powers == _MONEY and measure.startswith("/"):
        return own + measure
    if below.powers != _MONEY or above.currency not in (None, below.currency):
        return ""
    if own.startswith("/"):
        return measure + own
    period = own[own.index("/") :] if "/" in own else ""
    return own if below.scale == 1 else measure + period
