"""A cell's text as the value that a case file would state, or the reason why it is ambiguous."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from typing import Any

from batchopt.case import limits
from batchopt.case.dates import Order, looks_like_date, order_shown, parse_date
from batchopt.case.equipment import is_grade
from batchopt.case.fields import CONTROL
from batchopt.case.quantities.advice import likely_units
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.numerals import Numeral, split_numeral
from batchopt.case.quantities.quantity import conversion, parse_quantity
from batchopt.case.quantities.symbols import currency_of
from batchopt.case.reading.tables.header import Heading, is_measure
from batchopt.case.reading.tables.ranges import PRESSURES, RANGE_ONLY, is_rating, split_range
from batchopt.case.reading.tables.sheet import Cell, ClockTime, Exact, SourceSheet, Unreadable
from batchopt.case.reading.tables.source import TableSource

_NOTHING = frozenset({"-", "--", "–", "—", "n/a", "n.a.", "na", "none", "null"})
_FLAGS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
_ACCOUNTED = re.compile(r"\(([$€£]? ?[0-9.,]+)\)|([0-9.,]+)-")  # negative, as accountants write it
_NUMERIC = ("quantity", "count", "attribute", "date")


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and (not cell or cell.lower() in _NOTHING)


def _numeral(cell: Cell) -> Numeral | None:
    if not isinstance(cell, str) or len(cell) > limits.QUANTITY_LENGTH:
        return None
    accounted = _ACCOUNTED.fullmatch(cell)
    numeral = split_numeral(f"-{accounted[1] or accounted[2]}" if accounted else cell)
    return numeral if numeral and numeral.marks else None


class CellReader:
    """The reader of one table's cells. Those that are unambiguous settle the meaning of the others."""

    def __init__(
        self,
        source: TableSource,
        sheet: SourceSheet,
        columns: Iterable[tuple[Heading, list[Cell]]],
        whole_names: Collection[str],
    ) -> None:
        """`whole_names`, in lower case, are names that may hold a comma or a slash."""
        self._source, self._sheet, self._whole_names = source, sheet, whole_names
        marks: set[str] = set()
        orders: set[Order | None] = set()
        self._plain_points: set[int] = set()  # columns in which nothing hints that a point groups digits
        self._shares: set[int] = set()  # columns headed % that seem to hold fractions
        for heading, cells in columns:
            texts = {cell for cell in cells if isinstance(cell, str) and not is_blank(cell)}
            if heading.column.holds == "date":
                orders |= set(map(order_shown, texts))
                texts = {text for text in texts if not looks_like_date(text)}
            if heading.column.holds in _NUMERIC:
                marks |= self._survey(heading, texts)
        orders.discard(None)
        self._mark = source.decimal or (marks.pop() if len(marks) == 1 else None)
        self._mixed = len(marks) > 1
        self._order: Order | None = orders.pop() if len(orders) == 1 else None
        if source.dates:
            self._order = "day" if source.dates == "day first" else "month"
        self._orders_clash = len(orders) > 1

    def _survey(self, heading: Heading, texts: set[str]) -> set[str]:
        """The decimal marks that a column proves."""
        numerals = {text: numeral for text in texts if (numeral := _numeral(text))}
        typed = [numeral for text, numeral in numerals.items() if not isinstance(text, Exact)]
        # Beside 500, 1.250 may be 1250: a program that writes three decimals would write 500.000.
        padded = any(numeral.ambiguous and numeral.digits.endswith("0") for numeral in typed)
        if self._sheet.delimiter == "," and not (
            padded and any(re.fullmatch(r"\d{3,}", n.digits) for n in typed)
        ):
            self._plain_points.add(heading.index)
        if heading.measure == "%" and (heading.column.key == "max_fill" or not self._sheet.formats):
            bare = [n for n in numerals.values() if not n.unit]
            if bare and all(abs(float(n.number(n.marks[0]))) <= 1 for n in bare):
                self._shares.add(heading.index)
        # A material number such as 1.4404 proves nothing.
        return {n.marks for n in typed if len(n.marks) == 1} if heading.column.holds != "attribute" else set()

    def value(self, cell: Cell, heading: Heading, measure: str) -> Any:
        """Raises ValueError with a hint. `measure` is the unit for a number that has none."""
        holds = heading.column.holds
        if isinstance(cell, Unreadable):
            raise ValueError(cell.message)
        if holds == "date":
            return self._moment(cell, heading, measure)
        if isinstance(cell, datetime):
            raise ValueError(f"holds the date {cell:%Y-%m-%d}; format the cell as text and type it again")
        if CONTROL.search(cell):
            raise ValueError(f"{cell[:60]!r} holds a control character; type it again")
        if holds in ("name", "text"):
            return str(cell)
        if holds == "names":
            return self._names(str(cell), heading)
        if holds == "numbers":
            return [self._quantity(part, heading, "") for part in re.split(r"[;,]? |;", cell.strip("[]()"))]
        if holds in ("flag", "attribute") and cell.lower() in _FLAGS:
            return _FLAGS[cell.lower()]
        if holds == "attribute":
            numeral = _numeral(cell)
            if is_grade(cell) or not numeral or not is_measure(numeral.unit):
                return str(cell)
        text = self._quantity(cell, heading, measure)
        whole = (
            holds == "count" and re.fullmatch(r"[0-9.]+(e[-+]?[0-9]+)?", text) and float(text).is_integer()
        )
        return int(float(text)) if whole else text

    def ratings(self, cell: Cell, heading: Heading, measure: str) -> dict[str, str]:
        """By key, the one or both ends of a rating that a cell gives."""
        key = heading.column.key
        if not (parts := split_range(cell)):
            value = self.value(cell, heading, measure)
            if heading.rank == RANGE_ONLY:
                raise ValueError(f"'{cell}' could be either end of the range; give both, as in 20 to 150")
            return {key: value}
        ends = [self._quantity(end, heading, measure) for end in parts[::2]]
        ordered = sorted(ends, key=lambda end: parse_quantity(end, heading.column.units))
        # Data sheets also write "6/10" for the vessel and its jacket.
        spans = re.search(r"(?i)(^|/ ?)([-−–+]|0(?![\d.,])|f|atm)", str(cell)) or heading.rank == RANGE_ONLY
        if not (spans if parts[1] == "/" else ordered == ends):
            raise ValueError(f"'{cell}' may not be a range; give one value, or write LOWEST to HIGHEST")
        return {f"min{key[3:]}": ordered[0], f"max{key[3:]}": ordered[1]}

    def _names(self, text: str, heading: Heading) -> str | list[str]:
        if whole := self._known_name(text, heading):
            return whole
        if heading.column.key != "type" and text.lower() in ("all", "*", "all units"):
            return []
        signs = r"[,;|/+&]| (?i:and|or) " if heading.column.key == "type" else "[,;|]"
        parts = [part.strip() for part in re.split(signs, text) if part.strip()]
        names = [self._known_name(part, heading) or part for part in parts]
        return names if len(names) > 1 else (names or [text])[0]

    def _known_name(self, text: str, heading: Heading) -> str | None:
        """A type that differs from a task's by a full stop or a plural would leave its unit out unseen."""
        if text.casefold() in self._whole_names:
            return text
        word = unicodedata.normalize("NFKC", text).casefold().strip(".*:'\" ")
        spellings = (word, word.removesuffix("s")) if heading.column.key == "type" else ()
        return next((name for name in spellings if name in self._whole_names), None)

    def _moment(self, cell: str | datetime, heading: Heading, measure: str) -> str:
        if isinstance(cell, datetime):
            return cell.isoformat(" ")
        if isinstance(cell, ClockTime) and not measure:
            raise ValueError("holds a time of day with no date; add the date, or write hours as in 8 h")
        if not looks_like_date(cell):
            text = self._quantity(cell, heading, measure, dated=True)
            if not re.fullmatch(r"[\d.]+", text):
                return text
            return self._counted(cell, text).isoformat(" ")
        shown = order_shown(cell)
        if shown and (self._orders_clash or shown != self._order):
            raise ValueError(f"'{cell}' has the {shown} first, unlike other dates; write all as 2027-03-25")
        try:
            return parse_date(cell, self._order).isoformat(" ")
        except ValueError as error:
            option = ', or add dates = "day first" or "month first" beside file' * ("ambiguous" in str(error))
            raise ValueError(f"{error}{option}") from None

    def _counted(self, cell: str, number: str) -> datetime:
        """A bare number as a date: a spreadsheet's count of days, or else 20270325."""
        counted, epoch = float(number) < 1e5, self._sheet.epoch
        try:
            found = parse_date(number if counted else cell)
        except ValueError:
            raise ValueError(
                f"'{cell}' is neither a date nor a time; write 2027-03-25 or {number} h"
            ) from None
        if counted and epoch is None:
            raise ValueError(f"'{cell}' could count the days from 1900 or 1904; format the cell as a date")
        return found + timedelta(days=epoch if counted and epoch else 0)

    def _quantity(self, cell: str, heading: Heading, measure: str, dated: bool = False) -> str:
        units = heading.column.units
        if is_rating(heading.column.key) and units == ("Pa",) and cell.lower() in PRESSURES:
            return PRESSURES[cell.lower()]
        if (
            "h" in (units or ())
            and not dated
            and (clock := re.fullmatch(r"(\d{1,5}):([0-5]\d)(:[0-5]\d)?", cell))
        ):
            if not clock[3] and not (measure and parse_measure(measure) == parse_measure("h")):
                raise ValueError(f"'{cell}' could be hours or minutes; write it as in 1.5 h or 90 min")
            return f"{int(clock[1]) * 3600 + int(clock[2]) * 60 + int((clock[3] or ':0')[1:])} s"
        if not (numeral := _numeral(cell)):
            wanted = "a date or a time" if dated else "a number"
            raise ValueError(f"'{cell[:60]}' is not {wanted}; give one, or leave the cell empty")
        number = numeral.number(self._decimal_mark(cell, numeral, heading))
        unit = _joined(numeral.unit, measure)
        if not numeral.unit and heading.index in self._shares:
            raise ValueError(f"'{cell}' could be a fraction or a percentage; write it as in 80 %")
        if not unit and not dated and units and "" not in units:
            examples = " or ".join(f"'{heading.text} [{u}]'" for u in likely_units(units, float(number)))
            hint = f"write it in the heading, as in {examples}, or in each cell"
            raise NoUnit(f"'{cell}' has no unit of measure; {hint}")
        if not numeral.unit and not dated and not unit.startswith("/"):
            try:
                conversion(unit, units, True)
            except ValueError as error:
                raise NoUnit(str(error)) from None
        return f"{number} {unit}".strip()

    def _decimal_mark(self, cell: str, numeral: Numeral, heading: Heading) -> str:
        if isinstance(cell, Exact):
            return "."
        if (stated := self._source.decimal) and stated not in numeral.marks:
            raise ValueError(f"'{cell}' does not have the decimal mark \"{stated}\" that the case states")
        if not numeral.ambiguous:
            return numeral.marks[0]
        if self._mark:
            return self._mark
        if "." in numeral.digits and heading.index in self._plain_points and not self._mixed:
            return "."
        small, large = sorted((numeral.number(mark) for mark in ".,"), key=len, reverse=True)
        hint = 'write it so that there is no doubt, or add decimal = "." or decimal = "," beside file'
        raise ValueError(f"'{cell}' is ambiguous: it could be {large} or {float(small):g}; {hint}")


def priced_in(code: str, value: Any, heading: Heading) -> Any:
    """A price from a row that states its currency in a column of its own."""
    numeral = split_numeral(value) if "money" in "".join(heading.column.units or ()) else None
    if not numeral or not is_measure(numeral.unit):
        return value
    if not (stated := currency_of(code)):
        raise ValueError(f"the row's currency '{code}' is not known; write a code such as USD or EUR")
    own = parse_measure(numeral.unit).currency
    if own is None:
        return f"{numeral.number('.')} {code} {numeral.unit}".replace(" /", "/").strip()
    if own != stated[0]:
        raise ValueError(f"is in {own}, but the row's currency is {code}; use one currency")
    return value


class NoUnit(ValueError):
    """A bare number in a column whose unit is missing or wrong, which is reported once for the column."""


def _joined(own: str, measure: str) -> str:
    """A cell's own unit counts, but a currency sign alone takes its period from the heading."""
    if not own or not measure:
        return own or measure
    if is_measure(own) and is_measure(measure) and parse_measure(own).powers == (("money", 1),):
        cell, column = parse_measure(own), parse_measure(measure)
        if not column.currency:
            return f"{own} {measure}".replace(" /", "/")
        if cell.currency != column.currency and not (own == "$" and column.currency.endswith("D")):
            raise ValueError(f"is in {cell.currency} under a heading in {column.currency}; use one currency")
        return measure if cell.scale == 1 else own
    return own
