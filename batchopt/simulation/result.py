"""The result of `simulate`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchopt.case.case import Case
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.report.backend import load_matplotlib
from batchopt.report.summary import aligned, figure
from batchopt.report.tables import Row, write_csv
from batchopt.results.io import FORMAT, frozen, json_values
from batchopt.results.output import FILES, OutputFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from batchopt.report.charts import Chart

_FILES = {"streams": "streams.csv", "limits": "limits.csv", "samples": "trajectories.csv"}
_PRINTED_ROWS = 40


@dataclass(frozen=True, repr=False)
class SimulatedBatch:
    """One stated batch of each product. `str()` gives a summary. `reasons` say why any could not be run."""

    case: Case
    rows: Mapping[str, tuple[Row, ...]]
    paths: Mapping[str, Mapping[str, Mapping[str, tuple[float, ...]]]]  # by product, task and heading
    sampled: bool = False  # whether `trajectories` are at times that were asked for
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)

    @property
    def status(self) -> str:
        """ "feasible" if every recipe ran and met its limits, and else "infeasible"."""
        return "infeasible" if self.reasons or self._broken else "feasible"

    @property
    def _broken(self) -> int:
        return sum(not row["met"] for row in self.rows["limits"])

    @property
    def streams(self) -> "DataFrame":
        """The mol and kg of each component in each stream of each task."""
        return self._frame("streams", "product task stream component mol kg")

    @property
    def limits(self) -> "DataFrame":
        """Each specification and limit, with its worst `value` and whether it is `met`."""
        return self._frame("limits", "product task limit sense stated bound value unit met")

    @property
    def trajectories(self) -> "DataFrame":
        """The course of each task, at the times that were asked for, or else all along it."""
        return self._frame("samples", "product task")

    def _frame(self, name: str, columns: str) -> "DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows[name]), columns=_columns(self.rows[name]) or columns.split())

    def plot(self) -> "Figure":
        """Draw the amounts and the temperature in each task, on a new pyplot figure."""
        from batchopt.report.charts import on_figure

        if not (charts := self._charts()):
            raise ValueError("there is nothing to draw: no task has a trajectory")
        return on_figure(charts)

    def _charts(self) -> "list[Chart]":
        from batchopt.report.charts import Chart
        from batchopt.report.trajectories import plot_trajectories

        charts = []
        for product, tasks in self.paths.items():
            for task, path in tasks.items():
                name = f"{product}, " * (len(self.paths) > 1) + task
                rows = self.rows.get("path_limits", ())
                limits = [{**r, "task": name} for r in rows if (r["product"], r["task"]) == (product, task)]
                # Temperatures share the chart of the amounts. Any other limited quantity gets its own.
                others = dict.fromkeys(row["curve"] for row in limits if not row["curve"].endswith("[K]"))
                for own in (
                    path,
                    *({key: path[key] for key in (next(iter(path)), curve)} for curve in others),
                ):
                    charts.append(Chart(name, partial(plot_trajectories, {name: own}, name, limits=limits)))
        return charts

    def save(self, folder: str | Path) -> list[Path]:
        """Write result.json, the tables as CSV files and trajectories.png, and return their paths."""
        load_matplotlib()
        from batchopt.report.charts import save_charts

        output = OutputFolder(folder, self.case._origin.files)
        with output.replacing(FILES["simulate"]) as scratch:
            (scratch / "result.json").write_text(json.dumps(self.to_dict(), indent=1) + "\n", "utf-8")
            for name, file in _FILES.items():
                if rows := self.rows[name]:
                    write_csv(scratch / file, _columns(rows), rows)
            save_charts(self._charts(), scratch / "trajectories.png")
        return output.written

    def to_dict(self) -> dict[str, Any]:
        """The keys of result.json."""
        keys = {"format": FORMAT, "command": "simulate", "status": self.status}
        keys |= {key: getattr(self, key) for key in ("sampled", "reasons", "notes", "seconds")}
        return dict(
            json_values(keys | {"tables": self.rows, "trajectories": self.paths, "case": self.case.to_dict()})
        )

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "SimulatedBatch":
        rest = (frozen(keys[key]) for key in ("trajectories", "sampled", "reasons", "notes", "seconds"))
        return cls(
            Case.restore(keys["case"]), {name: tuple(rows) for name, rows in keys["tables"].items()}, *rest
        )

    def __repr__(self) -> str:
        return f"<SimulatedBatch of {len(self.rows['tasks'])} tasks, {self.status}>"

    def __str__(self) -> str:
        count, broken = len(self.rows["limits"]), self._broken
        verdict = f"{broken} of {count} BROKEN" if broken else "all met" if count else "none is stated"
        lines = [self.case.name] * bool(self.case.name) + [f"Limits: {verdict}"] * bool(self.paths)
        lines += [f"Not simulated: {reason}" for reason in self.reasons]
        for product in self.paths:
            lines += self._product(product)
        return "\n".join(lines + [""] * bool(self.notes) + [f"Note: {note}" for note in self.notes])

    def _product(self, product: str) -> Iterator[str]:
        own = {name: [row for row in rows if row["product"] == product] for name, rows in self.rows.items()}
        yield f"\nProduct {product}, for the batch as stated"
        settings = [
            (r["setting"], f"{', '.join(map(figure, r['values']))} {r['unit']}") for r in own["settings"]
        ]
        yield from aligned(settings)
        for task in own["tasks"]:
            streams, limits, samples = (
                [row for row in own[name] if row["task"] == task["task"]] for name in _FILES
            )
            yield f"\nTask {task['task']}{_outline(task)}"
            parts = [
                _stream_table(streams, self.case),
                _limit_table(limits),
                _sample_table(samples * self.sampled),
            ]
            yield from "\n\n".join("\n".join(part) for part in parts if part).splitlines()


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _outline(task: Row) -> str:
    parts = [f"{figure(task['time [h]'])} h"] if task["time [h]"] else []
    if task["time [h]"] is None and task["set time [h]"]:
        parts = [f"{figure(task['set time [h]'])} h, and steps that depend on the unit"]
    if task["outlet [K]"] is not None:
        celsius = figure(round(task["outlet [K]"] - 273.15, 2) + 0.0)
        parts += [f"{figure(task['fullest [L]'])} L at its fullest"]
        parts += [f"outlet {figure(task['outlet [L]'])} L at {celsius} °C"]
    return ": " * bool(parts) + "; ".join(parts)


def _stream_table(rows: Sequence[Row], case: Case) -> list[str]:
    """The streams in kg, and beside them in mol."""
    cells = {(row["stream"], row["component"]): row for row in rows}
    streams = list(dict.fromkeys(stream for stream, _ in cells))
    names = [name for name in case.components if any((stream, name) in cells for stream in streams)]
    table: list[list[str]] = [[name] for name in ("", *names, "total")]
    for unit in ("kg", "mol") if rows else ():
        for stream in streams if any(row[unit] for row in rows) else ():
            amounts = [cells.get((stream, name), {}).get(unit, 0.0) for name in names]
            whole = None not in amounts and stream != "formed"
            texts = [figure(amount) if amount else "" for amount in (*amounts, sum(amounts) if whole else 0)]
            for line, text in zip(table, [f"{stream} [{unit}]", *texts], strict=True):
                line.append(text)
    return aligned(table, range(1, len(table[0]))) if rows else []


def _limit_table(rows: Sequence[Row]) -> list[str]:
    def line(row: Row) -> list[str]:
        scale = Scale.of(Quantity(row["bound"], row["unit"], row["stated"]))
        value = f"{figure(scale.written(row['value']))} {scale.unit}".strip()
        return [row["limit"], value, f"{row['sense']} {row['stated']}", "met" if row["met"] else "BROKEN"]

    return aligned(list(map(line, rows)))


def _sample_table(rows: Sequence[Row]) -> list[str]:
    """Concentrations stand for the amounts, where there are both."""
    rows = [dict(map(_in_celsius, row.items())) for row in rows]
    every = _columns(rows)
    keys = [key for key in every[2:] if f"{key.removesuffix(']')}/L]" not in every]
    lines = [[figure(row[key]) if key in row else "" for key in keys] for row in rows[:_PRINTED_ROWS]]
    more = [f"  and {len(rows) - len(lines)} more"] * (len(rows) > len(lines))
    return aligned([keys, *lines], range(len(keys))) + more if rows else []


def _in_celsius(cell: tuple[str, Any]) -> tuple[str, Any]:
    key, value = cell
    if not key.endswith("temperature [K]"):
        return cell
    return key.replace("[K]", "[°C]"), round(value - 273.15, 2) + 0.0
