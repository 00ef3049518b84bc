"""A case's tables as they were understood, for a person to check against the source."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from batchopt.case.case import Case
from batchopt.case.components import Component
from batchopt.case.orders import Order
from batchopt.case.planning import Calendar, Outage
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record

Values = Mapping[str, Any]


def describe_tables(case: Case) -> Iterator[list[list[str]]]:
    """Each table that has rows, as a header and a row of text for each item, in the working units."""
    calendar = case.calendar
    tables: list[list[Values]] = [
        [{"name": unit.name} | _stated(unit) | unit.attributes for unit in case.units],
        [{"component": name} | _stated(data) | _boiling(data) for name, data in case.components.items()],
        [
            {"changeover from": entry.before, "to": entry.after, "on": entry.units or "all units"}
            | _stated(entry)
            for entry in case.changeovers
        ],
        [row for name, data in case.components.items() for row in _solubility(name, data)],
        [_order(case, order) for order in case.orders],
        [_outage(calendar, outage) for outage in calendar.outages] if calendar else [],
    ]
    return (_text(rows, case.currency) for rows in tables if rows)


def _stated(record: Record) -> dict[str, Any]:
    """A record's plain values, with None for those that were left out."""
    shown_apart = ("name", "attributes", "before", "after", "units", "vapour_pressure", "solubility")
    found: dict[str, Any] = {}
    for key in (key for key in type(record).model_fields if key not in shown_apart):
        value = getattr(record, key) if key in record.model_fields_set else None
        found |= _stated(value) if isinstance(value, Record) else {key: value}
    return found


def _boiling(data: Component) -> dict[str, Any]:
    """A slip in a coefficient shows at once in the boiling point."""
    if not data.vapour_pressure:
        return {}
    kelvin = data.vapour_pressure.boiling_point
    return {"boils at 1 atm": f"{kelvin:.1f} K ({kelvin - 273.15:.1f} °C)"}


def _solubility(name: str, data: Component) -> Iterator[Values]:
    """A row for each point of its table."""
    if curve := data.solubility:
        for fraction, values in zip(curve.fractions, curve.curves, strict=True):
            mixed = f" with {100 * fraction:g} % {curve.antisolvent}" if fraction else ""
            for kelvin, value in zip(curve.temperature, values, strict=True):
                yield {"solute": name, "in": curve.solvent + mixed, "at": kelvin, "solubility": value}


def _order(case: Case, order: Order) -> Values:
    moments = {key: getattr(order, key) for key in ("release", "due")}
    dates = {key: f"{at:%a %Y-%m-%d %H:%M}" for key, at in moments.items() if isinstance(at, datetime)}
    return {"order": order.name} | _stated(order) | dates


def _outage(calendar: Calendar, outage: Outage) -> Values:
    start, end = calendar.period(outage)
    dates = {"start": _date(calendar.start, start), "end": _date(calendar.start, end)}
    hours = {"after": Quantity(start, "h"), "duration": Quantity(end - start, "h")}
    return {"outage of": outage.unit or "all units", **dates, **hours, "reason": outage.reason or None}


def _date(start: datetime | None, hours: float) -> str | None:
    with suppress(OverflowError):  # an outage for good may end after the year 9999
        return f"{start + timedelta(seconds=round(hours * 3600)):%a %Y-%m-%d %H:%M}" if start else None
    return None


def _text(rows: list[Values], currency: str) -> list[list[str]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = []
    for key in (key for key in keys if any(row.get(key) is not None for row in rows)):
        values = [row.get(key) for row in rows]
        units = [
            value.unit.replace("money", currency) if isinstance(value, Quantity) else "" for value in values
        ]
        # Prices may be by mass in one row and by mole in the next.
        if len(stated := set(filter(None, units))) == 1:
            columns.append([f"{key} [{stated.pop()}]", *map(_shown, values)])
        else:
            columns.append(
                [key, *(f"{_shown(v)} {unit}".strip() for v, unit in zip(values, units, strict=True))]
            )
    return [list(row) for row in zip(*columns, strict=True)]


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
