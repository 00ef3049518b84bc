"""A result's tables, as pandas frames and as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchopt.plant.cost import LINES
from batchopt.plant.operations import Schedule

if TYPE_CHECKING:
    from pandas import DataFrame

    from batchopt.results.result import Result

Row = Mapping[str, Any]

# The columns of each table. Values are in h, L, mol, kg, K, kJ, Pa and the case's currency.
COLUMNS: dict[str, tuple[str, ...]] = {
    "costs": ("product", "demand", "demand_unit", "campaign_time", *LINES, "total"),
    "settings": ("product", "setting", "step", "value", "unit", "free", "min", "max"),
    "stages": ("product", "stage", "units", "storage", "capacity", "load", "bottleneck", "limited_by"),
    "units": (
        *("product", "stage", "unit", "volume", "rental", "batch", "batch_volume", "sized_by"),
        *("cycle_time", "batches", "cleaning_cost", "utilisation"),
    ),
    "limits": (
        "product",
        "limit",
        "sense",
        "stated",
        "bound",
        "value",
        "unit",
        "binding",
        "marginal",
        "marginal_per",
    ),
    "alternatives": ("rank", "units", "cost", "extra_cost", "campaign_time"),
    "exclusions": ("product", "task", "unit", "reason"),
    "balances": ("product", "task", "component", "inlet", "added", "formed", "wasted", "removed", "outlet"),
    "orders": ("name", "product", "amount", "release", "due", "finish", "late", "early", "cost", "hard"),
    "unit_use": (
        *("unit", "products", "batches", "first", "last", "working", "holding", "changing"),
        *("rented", "rent", "utilisation"),
    ),
    "resources": ("resource", "unit", "capacity", "peak", "mean", "hours_full"),
    "lots": (
        *("product", "after", "from_batch", "from_unit", "to_task", "to_batch", "to_unit"),
        *("amount", "stored", "drawn"),
    ),
    "delays": ("cause", "product", "task", "unit", "resource", "hours"),
    "broken": ("kind", "product", "name", "by", "at", "reason"),
    "moves": ("product", "batch", "task", "change", "old_unit", "unit", "old_start", "start"),
    "streams": ("product", "stream", "fate", "target", "dose", "share", "volume", "mass", "tank"),
    "loops": ("product", "stream", "target", "in_loop", "tank", "first_charge", "last_disposal"),
    "build_up": ("product", "batch", "stream", "component", "amount", "fraction"),
    "stock": ("stock", "time", "level", "unit", "capacity"),
    "stock_balance": ("stock", "unit", "initial", "given", "taken", "final", "worth"),
    "production": ("product", "amount", "unit", "min", "max", "sales", "cost"),
    "one_more": ("unit", "saving", "units"),
}


def table(result: "Result", name: str) -> "DataFrame":
    """One of `COLUMNS`, "operations" or "trajectories"."""
    import pandas as pd

    if name == "operations":
        return pd.DataFrame(result.schedule.rows() if result.schedule else [])
    if name == "trajectories":
        frames = [
            pd.DataFrame({"product": product, "task": task, **columns})
            for product, tasks in result.paths.items()
            for task, columns in tasks.items()
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["product", "task"])
    return pd.DataFrame(list(result.rows.get(name, ())), columns=list(COLUMNS[name]))


def _inert(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """UTF-8 CSV in which no text can run as a formula."""
    writer = csv.writer(table := io.StringIO())
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    text = table.getvalue()
    # Without a byte-order mark Excel assumes the local code page. ASCII needs none, and scripts trip on it.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_schedule(schedule: Schedule, path: Path) -> None:
    rows = schedule.rows()
    write_csv(path, list(rows[0]), rows)
