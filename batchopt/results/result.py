"""The result that users hold: an outcome with its tables, charts and files."""

import json
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from batchopt.errors import suggest
from batchopt.report.summary import summary
from batchopt.report.tables import table, write_schedule
from batchopt.results.outcome import Outcome, Row
from batchopt.results.output import FILES, OutputFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


def _table(name: str, doc: str) -> Any:
    return property(lambda self: table(self, name), doc=doc)


def _keep_design(output: OutputFolder, scratch: Path) -> None:
    """Copy the folder's result.json, if it holds a design, to a name that no later save touches."""
    output.refuse_clashes(["result.json"])
    earlier = output.path / "result.json"
    if earlier.exists() and json.loads(content := earlier.read_bytes()).get("products"):
        (scratch / output.free_name("earlier-result.json", replace=False)).write_bytes(content)


class Result(Outcome):
    """The answer of `optimise` or `evaluate`. `str()` gives a short summary.

    Attributes:
        status: "optimal" (proved), "feasible" (the best found) or "infeasible".
        cost: `.total`, `.materials`, `.waste`, `.utilities`, `.cleaning`, `.rental` and `.storage`;
            None if infeasible.
        lower_bound: no design costs less; None where nothing is proved.
        campaign_time: hours, all products together, under the case's costing.
        design: the stages and free settings of each product.
        schedule: whole batches on units over time.
        runners_up: the next best designs.
        reasons: why there is no design; `proved` says whether none can exist.
        notes: what else to know before relying on the answer.
        effort: counts of `.simulations`, `.costings` and `.structures`.
        seconds: time spent solving.
    """

    costs = _table("costs", "The cost lines of each product.")
    settings = _table("settings", "Every setting, and whether it was free.")
    stages = _table("stages", "Each stage's capacity and load, and the bottleneck.")
    units = _table("units", "Each unit's batch, cycle and utilisation.")
    operations = _table("operations", "The schedule, a row an operation.")
    limits = _table("limits", "Specifications, ratings and the horizon, with marginal values.")
    alternatives = _table("alternatives", "The best design and the runners-up, with their extra cost.")
    exclusions = _table("exclusions", "Why each unit could not serve a task.")
    balances = _table("balances", "Moles of each component through each task, over the campaign.")
    trajectories = _table(
        "trajectories", "The course of each simulated task, for the batch that the case states."
    )

    @classmethod
    def of(cls, outcome: Outcome) -> "Result":
        return cls(**{spec.name: getattr(outcome, spec.name) for spec in fields(outcome)})

    @property
    def one_more(self) -> "DataFrame":
        """What one more of each unit in use would save. It takes a short search, made on first use."""
        return table(self._explained, "one_more")

    @cached_property
    def _explained(self) -> Outcome:
        if "one_more" in self.rows or self.design is None or self.method == "evaluate":
            return self
        from batchopt.nesting.one_more import one_more

        rows: tuple[Row, ...] = tuple(one_more(self))
        return replace(self, rows={**self.rows, "one_more": rows})

    def plot_gantt(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the schedule, on `ax` if one is given."""
        from batchopt.report.gantt import plot_gantt

        if self.schedule is None:
            raise ValueError("there is no schedule to draw: " + "; ".join(self.reasons or self.notes))
        return plot_gantt(self.case, self.schedule, bottleneck=self.bottleneck_units, ax=ax)

    def plot_trajectories(
        self, task: str | None = None, *, product: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the course of one simulated task, or of all. `product` defaults to the first that has any."""
        from batchopt.report.trajectories import plot_trajectories

        name = product or next(iter(self.paths), "")
        if name not in self.paths:
            raise ValueError(f"no product '{name}' has a simulated task; {suggest(name, self.paths)}")
        return plot_trajectories(self.paths[name], task, ax)

    def save(self, folder: str | Path) -> list[Path]:
        """Write result.json and the files for people into `folder`, and return their paths.

        Files of an earlier result there are replaced or removed. If a given design proves infeasible, a
        result.json that holds a design is kept, as earlier-result.json.

        Raises InputError, and changes nothing, if anyone else's file is in the way or a file is locked.
        """
        from batchopt.report.gantt import save_gantt
        from batchopt.report.html import write_report
        from batchopt.report.workbook import write_workbook

        outcome, output = self._explained, OutputFolder(folder, self.case._origin.files)
        with output.replacing(FILES["design"]) as scratch:
            # The design may have come from there by any route: a path, `load_result` or a dict.
            if self.design is None and self.method in ("evaluate", "rounding"):
                _keep_design(output, scratch)
            with (scratch / "result.json").open("w", encoding="utf-8") as file:
                json.dump(outcome.to_dict(), file, indent=1, allow_nan=False)
            if self.schedule is not None:
                write_schedule(self.schedule, scratch / "schedule.csv")
                save_gantt(self.case, self.schedule, scratch / "gantt.png", bottleneck=self.bottleneck_units)
            write_report(outcome, scratch / "report.html")
            write_workbook(outcome, scratch / "result.xlsx")
        first = [output.path / name for name in FILES["design"]]
        return [file for file in dict.fromkeys([*first, *output.written]) if file in output.written]

    def __str__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        from batchopt.report.html import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        cost = f", {self.cost.total:,.2f} {self.case.currency}" if self.cost else ""
        return f"<Result {self.status}{cost}>"
