"""An outcome's tables, as pandas frames and as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchopt.plant.operations import Schedule
from batchopt.results.outcome import COLUMNS, Outcome, Row

if TYPE_CHECKING:
    from pandas import DataFrame


def table(outcome: Outcome, name: str) -> "DataFrame":
    """One of `outcome.COLUMNS`, "operations" or "trajectories"."""
    import pandas as pd

    if name == "operations":
        return pd.DataFrame(outcome.schedule.rows() if outcome.schedule else [])
    if name == "trajectories":
        frames = [
            pd.DataFrame({"product": product, "task": task, **columns})
            for product, tasks in outcome.paths.items()
            for task, columns in tasks.items()
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["product", "task"])
    return pd.DataFrame(list(outcome.rows.get(name, ())), columns=list(COLUMNS[name]))


def _inert(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """UTF-8 CSV in which no text can run as a formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)


def write_schedule(schedule: Schedule, path: Path) -> None:
    rows = schedule.rows()
    write_csv(path, list(rows[0]), rows)
