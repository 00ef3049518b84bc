"""Tables for people, with units in their headers. The page, the workbook and notebooks all show these."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from batchopt.case.case import Case
from batchopt.case.fields import Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.plant.cost import LINES
from batchopt.plant.line import TOLERANCE
from batchopt.report.summary import certainty
from batchopt.report.tables import COLUMNS, Row

if TYPE_CHECKING:
    from batchopt.results.result import Result

# Columns that hold a fraction, which is shown as a percentage.
SHARES = frozenset(
    {"load", "utilisation", "share", "chance", "weight", "cost_share", "time_share", "changed_by"}
)
# Columns that hold hours from the start, which are shown as dates where the case has a calendar.
_MOMENTS = ("release", "due", "finish", "first", "last", "stored", "drawn", "at", "old_start", "start")
_MEASURES = {
    "{money}": (
        *(*LINES, "total", "cost", "extra_cost", "cleaning_cost", "saving", "marginal", "lower_bound"),
        *("regret", "regret_retuned", "kept_cost", "own_best", "swing", "cost_low", "cost_high"),
        *("kept_low", "kept_high", "rent", "first_charge", "last_disposal", "worth", "sales"),
    ),
    "h": (
        *("campaign_time", "cycle_time", "end", "late", "early", "by", "hours_full", *_MOMENTS),
        *("working", "holding", "changing", "rented"),
    ),
    "L": ("volume", "batch_volume", "tank"),
    "kg": ("mass",),
    "mol": ("inlet", "added", "formed", "wasted", "removed", "outlet"),
    "{demand}": ("batch", "amount", "in_loop"),
    "{demand}/h": ("capacity",),
}
_UNITS = {key: unit for unit, keys in _MEASURES.items() for key in keys}
_EXCEPTIONS = {("Units", "rental"): "{money}/h", ("Schedule", "batch"): "", ("Stages", "storage"): ""}
_EXCEPTIONS |= {("What moved", "batch"): "", ("Build up", "batch"): "", ("Build up", "amount"): "mol"}
_EXCEPTIONS |= {("Resources", "capacity"): ""}
_EXCEPTIONS |= {("Stock", "time"): "h", ("Stock", "capacity"): "", ("Production", "amount"): ""}

NEAREST = "All that follows is of the design that came nearest. It breaks a limit, and is not to be run."
_LAID_OUT = ("batch_sheet", "batch_sizes", "path_limits")  # not shown as plain tables
_TITLES = {"one_more": "One more unit", "alternatives": "Runners-up", "costs": "Cost by product"}
_TITLES |= {"broken": "What it breaks", "unit_use": "Use of units", "lots": "Lots through storage"}
_TITLES |= {"delays": "Critical path", "moves": "What moved", "loops": "Recycles"}
_NOTES = {
    "stages": "Load is the line's rate as a share of the stage's capacity. A bottleneck that is limited by "
    "time needs a shorter cycle; one that is limited by size needs a larger batch.",
    "units": "Batch and cycle time are those of the unit's largest batch in the stage. Utilisation is the "
    "share of the rented time for which it works in that stage.",
    "charges": "What to weigh out for a unit's largest batch. The batch sheet has the order and every size.",
    "limits": "The marginal value is the money saved by easing the limit by one 'marginal per', for small "
    "changes on the same units. It is blank where it is not known.",
    "orders": "An order is finished when the last of it has been discharged. A hard date has no late cost.",
    "unit_use": "Over all products. Utilisation is the share of rented hours spent working or changing over.",
    "delays": "The work and the waits that lead, one after another, to the last discharge.",
    "streams": "Over the whole campaign. A side stream or a recycle waits in a tank of this size.",
    "loops": "'In loop' is the product whose batches are under way at once, for which the loop is filled.",
    "build_up": "For the batch that the case states, each drawing on the one before. The rows with no batch "
    "are the cyclic steady state. Fractions are by moles.",
    "one_more": "What a second unit like this one would save, by a short search.",
    "alternatives": "Stages are divided by | where there is storage, and by > where there is none.",
    "balances": "Over the whole campaign: inlet + added + formed = wasted + removed + outlet.",
}


@dataclass(frozen=True)
class Sheet:
    """A titled table. Cells are text, numbers, flags or None; `shares` are the columns of fractions."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    shares: frozenset[int] = frozenset()
    alerts: frozenset[int] = frozenset()  # the rows of what is late or broken
    headings: frozenset[int] | None = None  # of a form to print: the rows that head its parts

    def without(self, heading: str) -> "Sheet":
        kept = [i for i, own in enumerate(self.header) if own != heading]
        shares = frozenset(place for place, i in enumerate(kept) if i in self.shares)
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, header=tuple(self.header[i] for i in kept), rows=rows, shares=shares)


def sheet(case: Case, title: str, rows: Iterable[Row], note: str = "", typed: Iterable[str] = ()) -> Sheet:
    """A sheet with the columns that hold anything, headed with their units. `typed` keys are left alone."""
    rows, typed = list(rows), set(typed)
    keys = [
        key
        for key in dict.fromkeys(key for row in rows for key in row)
        if any(row.get(key) not in (None, "") for row in rows)
    ]
    demands = {product.demand.unit for product in case.products}
    names = {"money": case.currency, "demand": demands.pop() if len(demands) == 1 else "unit of demand"}

    def heading(key: str) -> str:
        if key in typed or not key.isidentifier():
            return key.replace("_", " ") if key in _MOMENTS else key
        unit = _EXCEPTIONS.get((title, key), _UNITS.get(key, "")).format(**names)
        words = key.replace("_", " ")
        return f"{words} [{unit}]" if unit else words

    shares = frozenset(i for i, key in enumerate(keys) if key in SHARES)
    return Sheet(title, tuple(map(heading, keys)), [[r.get(key) for key in keys] for r in rows], note, shares)


def result_sheets(result: "Result") -> dict[str, Sheet]:
    """A result's tables by name, less the long ones (the schedule and trajectories) and any empty.

    Those of an infeasible result are its nearest design's.
    """
    case, result = result.case, result.nearest or result
    found = {}
    if result.cost is not None:
        total = result.cost.total
        lines = (
            {"line": line, "cost": result.cost[line], "share": result.cost[line] / total if total else None}
            for line in (*LINES, "total")
        )
        found["lines"] = sheet(case, "Cost lines", lines)
    for name, rows in result.rows.items():
        if name in _LAID_OUT:
            continue
        order = dict.fromkeys(COLUMNS.get(name, ()))
        shown = [order | dict(row) for row in (_as_written(case, rows) if name == "settings" else rows)]
        dated = [key for key in _MOMENTS if key in order and result.schedule and result.schedule.start_date]
        if schedule := result.schedule:
            for row in shown:
                row |= {key: schedule.date(hours) for key in dated if (hours := row[key]) is not None}
        title = _TITLES.get(name, name.replace("_", " ").capitalize())
        alerts = frozenset(i for i, row in enumerate(rows) if _is_missed(result, name, row))
        found[name] = replace(sheet(case, title, shown, _NOTES.get(name, ""), dated), alerts=alerts)
    found["plant"] = sheet(case, "Plant", _plant(case))
    stated = {key: value for key, value in case.to_dict().items() if key != "units"}
    found["inputs"] = sheet(case, "Inputs", ({"path": path, "value": item} for path, item in leaves(stated)))
    return {name: table for name, table in found.items() if table.rows}


def _is_missed(result: "Result", table: str, row: Row) -> bool:
    if table == "limits":
        if result.status != "infeasible" or None in (row["value"], row["bound"]):
            return False
        excess = (row["value"] - row["bound"]) * (1 if row["sense"] == "at most" else -1)
        return bool(excess > TOLERANCE * abs(row["bound"]))
    return table == "broken" or (table == "orders" and bool(row["late"]))


def summary_sheet(result: "Result") -> Sheet:
    money, nearest, timed = result.case.currency, result.nearest, result.case.objective == "makespan"
    rows: list[tuple[str, Any]] = [
        ("case", result.case.name),
        ("status", result.status),
        ("meaning", certainty(result)),
        (f"cost [{money}]", result.cost and result.cost.total),
        (f"profit [{money}]", result.profit),
        (f"upper bound [{money}]", result.upper_bound),
        (f"lower bound [{'h' if timed else money}]", result.lower_bound if result.profit is None else None),
        ("campaign time [h]", result.campaign_time),
        ("whole batches end [h]", result.schedule and result.schedule.makespan),
        (f"cost of the nearest design [{money}]", nearest and nearest.cost and nearest.cost.total),
        ("its campaign time [h]", nearest and nearest.campaign_time),
        ("warning", nearest and NEAREST),
        ("costing", result.case.costing),
        ("method", result.method),
        *(("reason", reason) for reason in result.reasons),
        *(("note", note) for note in (*result.notes, *result.case.notes)),
    ]
    return Sheet("Summary", ("item", "value"), [row for row in rows if row[1] not in (None, "")])


def settings_of(case: Case) -> dict[tuple[str, str], Setting]:
    """Every setting, by product and "TASK.SETTING"."""
    return {(product.name, name): one for product in case.products for name, one in product.settings.items()}


def _as_written(case: Case, rows: Sequence[Row]) -> Iterator[Row]:
    settings = settings_of(case)
    for row in rows:
        scale = Scale.of_setting(settings[row["product"], row["setting"]])
        values = {key: scale.written(row[key]) for key in ("value", "min", "max") if row[key] is not None}
        yield {**row, **values, "unit": scale.unit}


def _plant(case: Case) -> Iterator[Row]:
    for unit in case.units:
        row: dict[str, Any] = {"name": unit.name}
        for key in sorted(unit.properties, key=lambda key: key in unit.attributes):
            value = unit.properties[key]
            if isinstance(value, Quantity) and value.unit:
                key = f"{key.replace('_', ' ')} [{value.unit.replace('money', case.currency)}]"
            row[key] = ", ".join(value) if isinstance(value, tuple) else value
        yield row


def leaves(node: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of raw case data, with the path that names it."""
    if isinstance(node, Mapping):
        for key, item in node.items():
            yield from leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(node, list) and any(isinstance(item, Mapping | list) for item in node):
        for number, item in enumerate(node, 1):
            named = isinstance(item, Mapping) and "name" in item
            rest = {key: value for key, value in item.items() if key != "name"} if named else item
            yield from leaves(rest, f"{path}.{item['name'] if named else number}")
    else:
        yield path, ", ".join(map(str, node)) if isinstance(node, list) else node
