"""The columns that each kind of table can have, and the headings by which people know them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from batchopt.case import planning
from batchopt.case.components import Component
from batchopt.case.equipment import Unit
from batchopt.case.orders import Order
from batchopt.case.record import Record

Holds = Literal["name", "names", "text", "count", "flag", "quantity", "date", "numbers", "attribute"]


@dataclass(frozen=True)
class Column:
    """A key that a table can fill. A `date` with `units` may also be a time."""

    key: str
    holds: Holds
    units: tuple[str, ...] | None = None  # None: any
    required: bool = False


# Headings other than the key itself. Those after a semicolon count only where no earlier one is there.
_SYNONYMS = {
    "units": {
        "name": "tag, tag no, tag number, unit name, unit id, unit tag, unit no, "
        "equipment name, equipment id, "
        "equipment tag, equipment no, equipment number, vessel name, vessel id, vessel tag, vessel no, "
        "asset id, asset tag, asset name, asset no, unit number, vessel number, tag id; "
        "unit, equipment, vessel, id, item, asset, label, code, identifier; "
        "reactor name, reactor id, reactor tag, reactor no, reactor, tank name, tank id, tank no, tank",
        "type": "types, unit type, equipment type, vessel type, type of unit, type of equipment; "
        "kind, class, category, service, function, equipment class",
        "volume": "nominal volume, vessel volume, unit volume, total volume, nominal capacity, nominal size; "
        "capacity, size, working volume, working capacity, usable volume, vessel capacity, vessel size, "
        "unit size, gross volume, max volume; reactor volume, tank volume, v",
        "rental": "rent, rental rate, rental cost, rental charge, "
        "rental fee, rental price, rent rate, rent cost, hire, "
        "hire rate, hire cost, hire charge, lease, lease rate, lease cost, usage charge, usage cost; "
        "rate, cost, charge, price, fee, cost rate",
        "boilup": "boilup rate, boilup capacity, max boilup, vapour rate, vapour flow, vapour boilup",
        "stages": "theoretical stages, equilibrium stages, number of stages, no of stages, n stages, "
        "theoretical plates",
        "min_fill": "fill min, min fill level, min fill fraction",
        "max_fill": "fill max, max fill level, max fill fraction",
        "min_temperature": "temperature min, t min, min t, min design temperature, "
        "min operating temperature, min temperature rating, min rated temperature",
        "max_temperature": "temperature max, t max, max t, max operating temperature; "
        "design temperature, max design temperature, temperature rating, max temperature rating, "
        "rated temperature, max rated temperature, temperature limit",
        "min_pressure": "pressure min, p min, min p, min design pressure, min operating pressure",
        "max_pressure": "pressure max, p max, max p, max operating pressure; "
        "design pressure, max design pressure, pressure rating, max pressure rating, rated pressure, "
        "max working pressure, mawp",
        "material": "moc, material of construction, materials of construction, construction material",
    },
    "components": {
        "name": "component, component name, substance, species, chemical, compound; material, id",
        "molar_mass": "molecular weight, molecular mass, molar weight, mol weight, mol wt, mw;; m",
        "molar_volume": "liquid molar volume",
        "density": "liquid density, rho",
        "price": "purchase price, unit price; cost, unit cost",
        "disposal": "disposal cost, disposal price, waste cost, waste disposal",
        "volatility": "relative volatility, alpha",
    },
    "orders": {
        "name": "order, order no, order number, order id, order name, sales order, order ref; "
        "id, reference, ref, no, number",
        "product": "product name; item, article, grade, material",
        "amount": "quantity, qty, order quantity, order qty, order amount, quantity ordered; "
        "demand, mass, weight, volume, size",
        "release": "release date, release time, earliest start, not before, available from; released",
        "due": "due date, due time, due by, deadline, delivery date, required by; "
        "delivery, ship date, required, date",
        "late_cost": "lateness cost, late penalty, cost of lateness, tardiness cost; penalty",
        "early_cost": "earliness cost, early penalty, cost of earliness; holding cost",
    },
    "changeovers": {
        "from": "from product, previous product; before, previous",
        "to": "to product, next product; after, next",
        "time": "changeover time, duration, cleaning time; changeover",
        "cost": "changeover cost, cleaning cost",
        "units": "unit, equipment, vessel, vessels, tag",
        "forbidden": "not allowed, prohibited, banned",
    },
    "calendar.outages": {
        "unit": "units, equipment, vessel, tag, unit name; name",
        "start": "start date, start time, from, begin, begins, starts; "
        "date from, from date, time from, from time; date, day",
        "end": "end date, end time, to, until, finish, ends; "
        "date to, to date, time to, to time, finish date, finish time",
        "duration": "length, downtime",
        "reason": "cause; description, comment, note, notes",
    },
}
_RECORDS: dict[str, type[Record]] = {
    "units": Unit,
    "components": Component,
    "orders": Order,
    "changeovers": planning.Changeover,
    "calendar.outages": planning.Outage,
}
_SHORT = {
    **{"maximum": "max", "minimum": "min", "temp": "temperature", "press": "pressure", "vapor": "vapour"},
    **{"vol": "volume", "nom": "nominal", "equip": "equipment", "eqpt": "equipment"},
}


def squeeze(heading: str) -> str:
    """A heading without its letter case, spaces, punctuation and abbreviations."""
    words = re.findall(r"[^\W_]+|[%$€£]", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))
    return "".join(
        _SHORT.get(word, word) for word in (unicodedata.normalize("NFKC", w).casefold() for w in words)
    )


@cache
def columns_of(kind: str) -> dict[str, Column]:
    """Each key that a table of this kind can fill, as its record's schema describes it."""
    schema = _RECORDS[kind].model_json_schema()
    named = [Column("name", "name", required=True)] if kind == "components" else []
    return {column.key: column for column in (*named, *_columns(schema, schema.get("$defs", {})))}


def _columns(schema: dict[str, Any], definitions: dict[str, Any]) -> Iterator[Column]:
    for key, stated in schema["properties"].items():
        forms = list(_forms(stated))
        types = {form["type"] for form in forms if isinstance(form.get("type"), str)}
        units = next((tuple(form["x-units"]) or None for form in forms if "x-units" in form), None)
        holds: Holds = "name" if key in ("name", "product", "from", "to") else "text"
        if nested := next((form["$ref"] for form in forms if "$ref" in form), None):
            inner = _columns(definitions[nested.rpartition("/")[2]], definitions)
            yield from (replace(column, key=f"{key}.{column.key}", required=False) for column in inner)
            continue
        if any("x-date" in form for form in forms):
            holds = "date"
        elif any("x-units" in form for form in forms):
            holds = "quantity"
        elif "array" in types:
            holds = "names" if "string" in types else "numbers"
        elif "object" in types:
            continue
        elif types & {"integer", "boolean"}:
            holds = "count" if "integer" in types else "flag"
        yield Column(key, holds, units, key in schema.get("required", ()))


def _forms(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield schema
    for form in schema.get("anyOf", ()):
        yield from _forms(form)


def synonyms_of(kind: str, key: str) -> tuple[list[str], ...]:
    """The headings for a key, from the best to the weakest."""
    groups = _SYNONYMS[kind].get(key, "").split(";")
    return [key], *([name.strip() for name in group.split(",") if name] for group in groups)
