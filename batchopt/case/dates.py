"""Dates and times of day, as people and spreadsheets write them. All are the plant's local time."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal

from batchopt.case.fields import Measure, Validator
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Reading

Order = Literal["day", "month"]  # which comes first in 03/04/2027

_HINT = 'write it as in "2027-03-25" or "2027-03-25 06:00"'
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = r"(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? ?([ap])?(?(4)\.?m\.?)"
_DATE_AND_CLOCK = re.compile(r"(.*?)(?:(?:,? |t)(\d{1,2}:\d\d.*|\d{1,2} ?[ap]m))?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_DAY_MONTH = re.compile(r"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,9})\.?,?[-/ ]?(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([a-z]{3,9})\.?[- ](\d\d?)(?:st|nd|rd|th)?,?[- ](\d{4})")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# Spreadsheets count days from here. Only the years 2000 to 2099 are taken for such counts.
_EPOCH, _SERIALS = datetime(1899, 12, 30), (36526, 73051)


def parse_date(raw: object, order: Order | None = None) -> datetime:
    """A date, at midnight unless it has a time. Raises ValueError with a hint.

    `order` settles 03/04/2027, which is otherwise refused.
    """
    if isinstance(raw, datetime):
        return raw
    if isinstance(raw, date):
        return datetime.combine(raw, time())
    text = " ".join(str(raw)[:100].split())
    if re.fullmatch(r"\d{5}(\.\d+)?", text) and _SERIALS[0] <= float(text) < _SERIALS[1]:
        return _EPOCH + timedelta(seconds=round(float(text) * 86400))
    try:
        return datetime.fromisoformat(text) if text[10:11] in ("", " ", "T") else _written(text, order)
    except ValueError:
        return _written(text, order)


def _split(text: str) -> tuple[str, str | None]:
    match = _DATE_AND_CLOCK.fullmatch(_WEEKDAY.sub("", " ".join(text[:100].lower().split())))
    assert match
    return match[1], match[2]


def _written(text: str, order: Order | None) -> datetime:
    written, clock = _split(text)
    if match := _YEAR_FIRST.fullmatch(written):
        year, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(written):
        day, month, year = match.groups()
        order = order or order_shown(text)
        if len(year) == 2 and "-" in written:
            raise ValueError(f"'{text}' does not show which number is the year; {_HINT}")
        if order is None and int(day) != int(month):
            either = f"{year}-{month:0>2}-{day:0>2} or {year}-{day:0>2}-{month:0>2}"
            raise ValueError(f"'{text}' is ambiguous: it could be {either}; {_HINT}")
        if order == "month":
            day, month = month, day
    elif match := _DAY_MONTH.fullmatch(written):
        day, month, year = match.groups()
    elif match := _MONTH_DAY.fullmatch(written):
        month, day, year = match.groups()
    else:
        raise ValueError(f"'{text}' is not a date; {_HINT}")
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    try:
        midnight = datetime(int(year) + 2000 * (len(year) == 2), named[0] if named else int(month), int(day))
        return midnight + timedelta(hours=parse_clock(clock) if clock else 0)
    except (ValueError, OverflowError):
        raise ValueError(f"'{text}' is not a date that exists; {_HINT}") from None


def order_shown(text: str) -> Order | None:
    """The order that a date such as 25/03/2027 proves, if any."""
    if match := _YEAR_LAST.fullmatch(_split(text)[0]):
        return "day" if int(match[1]) > 12 else "month" if int(match[2]) > 12 else None
    return None


def looks_like_date(raw: object) -> bool:
    """Whether `raw` is meant as a date, right or wrong, and not as a length of time."""
    if not isinstance(raw, str):
        return isinstance(raw, date)
    written = _split(raw)[0]
    forms = (_YEAR_LAST, _DAY_MONTH, _MONTH_DAY)
    return bool(_YEAR_FIRST.match(written)) or any(form.fullmatch(written) for form in forms)


def parse_clock(raw: object) -> float:
    """Hours after midnight, from "06:00", "6 am" or a TOML time. "24:00" is 24."""
    match = re.fullmatch(_CLOCK, str(raw).strip().lower())
    if match and (match[2] or match[4]):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4]:
            hour = hour % 12 + 12 * (match[4] == "p") if 1 <= hour <= 12 else 99
        hours = hour + minute / 60 + second / 3600
        if max(minute, second) < 60 and hours <= 24:
            return hours
    raise ValueError(f'\'{raw}\' is not a time of day; write it as in "06:00" or "22:30"')


def hours_after(start: datetime | None, moment: float | datetime) -> float:
    """A Moment as hours into a campaign. `start` is needed only where the moment is a date."""
    if not isinstance(moment, datetime):
        return float(moment)
    assert start is not None
    return (moment - start) / timedelta(hours=1)


class Dated(Validator):
    """A date; with `hours`, also a time since the start of the campaign."""

    def __init__(self, *, hours: bool = False) -> None:
        self.hours = hours

    def read(self, raw: Any, reading: Reading) -> datetime | Quantity:
        if self.hours and not looks_like_date(raw):
            try:
                return Measure("h").quantity(raw, reading)
            except ValueError as error:
                raise ValueError(f'{error}, or give a date such as "2027-03-25"') from None
        moment = parse_date(raw)
        if not 1900 <= moment.year <= 2200:
            raise ValueError(f"the year {moment.year} is not between 1900 and 2200; {_HINT}")
        if (offset := moment.utcoffset()) is not None:
            if reading.utc_offset not in (None, offset):
                raise ValueError(f"'{raw}' is in another time zone than the other dates; use local time")
            reading.utc_offset = offset
        return moment.replace(tzinfo=None)

    def json_schema(self) -> dict[str, Any]:
        return {"type": "string", "x-date": True} | ({"x-units": ["h"]} if self.hours else {})


class Clock(Validator):
    """A time of day, as hours after midnight."""

    def read(self, raw: Any, reading: Reading) -> float:
        return parse_clock(raw)

    def json_schema(self) -> dict[str, Any]:
        return {"type": "string", "x-clock": True}


Date = Annotated[datetime, Dated()]
Moment = Annotated[Quantity | datetime, Dated(hours=True)]
TimeOfDay = Annotated[float, Clock()]
