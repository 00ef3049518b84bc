"""The result of a synthesis: its summary, tables, plots and files."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from batchopt.case.record import problems_in
from batchopt.errors import InputError
from batchopt.report.backend import load_matplotlib
from batchopt.results.io import read_result
from batchopt.results.output import FILES, OutputFolder
from batchopt.synthesis.flowsheet import Flowsheet, FlowsheetCost, figure


@dataclass(frozen=True)
class SynthesisResult:
    """The best flowsheets found, cheapest first, and what is proved about them.

    `status` is "optimal" when no flowsheet is cheaper than the first by more than `tolerance`,
    "feasible" when that is not proved, and "infeasible" when there is no flowsheet to show.
    """

    synthesis: Literal["network", "sequence"]
    name: str
    status: Literal["optimal", "feasible", "infeasible"]
    flow_unit: str
    cost_unit: str
    tolerance: float
    flowsheets: tuple[Flowsheet, ...] = ()
    lower_bound: float | None = None
    unlisted_bound: float | None = None  # on every structure that is not in `flowsheets`
    ranks_proved: int = 0  # for this many ranks, no later structure is cheaper at any settings
    proved: bool = False  # that the first is optimal or, if there is none, that none exists
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    effort: Mapping[str, int] = field(default_factory=dict)
    seconds: float = 0.0

    @property
    def cost(self) -> FlowsheetCost | None:
        return self.flowsheets[0].cost if self.flowsheets else None

    @property
    def structure_proved(self) -> bool:
        """Whether no other structure, at any settings, beats the first by more than `tolerance`."""
        return self.ranks_proved > 0

    @property
    def gap(self) -> float | None:
        """The share of the cost that a better flowsheet might still save."""
        if self.cost is None or self.lower_bound is None:
            return None
        return 1 - self.lower_bound / self.cost.total if self.cost.total else 0.0

    def ranking(self) -> Any:
        """A pandas table of the best structures, with their costs and lower bounds."""
        return _table(self._ranking_rows())

    def units(self, rank: int = 1) -> Any:
        """A pandas table of a flowsheet's units and products. Its costs add up to the total."""
        return _table(self._unit_rows(rank))

    def streams(self, rank: int = 1) -> Any:
        """A pandas table of a flowsheet's streams, with a column for each component."""
        return _table(self._stream_rows(rank))

    def plot_flowsheet(self, ax: Any = None, rank: int = 1) -> Any:
        """Draw a flowsheet, and return the axes."""
        from batchopt.synthesis.drawing import draw_flowsheet

        return draw_flowsheet(self._ranked(rank), self.flow_unit, self.cost_unit, ax)

    def plot_bounds(self, ax: Any = None) -> Any:
        """Plot each structure's range from lower bound to best cost, and return the axes."""
        from batchopt.synthesis.bounds_plot import plot_bounds

        self._ranked(1)
        return plot_bounds(self.flowsheets, self.unlisted_bound, self.cost_unit, ax)

    def save(self, folder: str | Path) -> list[Path]:
        """Write result.json and, if there is a flowsheet, its tables and plots. Returns the files."""
        output = OutputFolder(folder)
        with output.replacing(FILES["synthesise"]) as scratch:
            cost = asdict(self.cost) if self.cost else None
            data = {"format": 1, "status": self.status, "cost": cost, "gap": self.gap}
            data |= {"structure_proved": self.structure_proved, **asdict(self)}
            text = json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False)
            (scratch / "result.json").write_text(text + "\n", encoding="utf-8")
            if self.flowsheets:
                self._save_exhibits(scratch)
        return output.written

    @classmethod
    def load(cls, path: str | Path) -> "SynthesisResult":
        """Read a result.json, or the folder that holds one."""
        return read_result(path, cls.from_dict, "synthesise")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "SynthesisResult":
        try:
            return TypeAdapter(cls).validate_python(data)
        except ValidationError as error:
            raise InputError(problems_in(error, data)) from None

    def __str__(self) -> str:
        lines = [f"{self.name}: {self.status}"]
        if self.cost is None:
            lines[0] += " (proved)" if self.proved else " (no flowsheet was found, but one may exist)"
            return "\n".join([*lines, *(f"  {reason}" for reason in self.reasons)])
        lines.append(f"  cost         {figure(self.cost.total)} {self.cost_unit}")
        if self.lower_bound is not None and self.gap is not None:
            gap = f"gap {round(100 * self.gap, 5):.3g} %, tolerance {100 * self.tolerance:.3g} %"
            lines.append(f"  lower bound  {figure(self.lower_bound)} {self.cost_unit} ({gap})")
        if self.synthesis == "sequence" and self.lower_bound is not None:
            order = f", and so is the order of the first {self.ranks_proved}" * (self.ranks_proved > 1)
            lines.append(f"  The best structure is {'' if self.structure_proved else 'not '}proved{order}.")
        lines += ["", *self._unit_lines()]
        if len(self.flowsheets) > 1:
            lines += ["", f"  rank {'cost':>12} {'lower bound':>12}  structure"]
            for rank, sheet in enumerate(self.flowsheets, 1):
                cost, bound = figure(sheet.cost.total), figure(sheet.lower_bound)
                lines.append(f"  {rank:4} {cost:>12} {bound:>12}  {sheet.structure}")
            if self.unlisted_bound is not None:
                lines.append(f"  {'':17} {figure(self.unlisted_bound):>12}  any other")
        effort = ", ".join(f"{what} {count:,}" for what, count in self.effort.items())
        lines += ["", *(f"  {note}" for note in self.notes)]
        return "\n".join([*lines, f"  {self.seconds:.1f} s" + (f"; {effort}" if effort else "")])

    def _unit_lines(self) -> list[str]:
        best, lines = self.flowsheets[0], []
        for block in best.blocks:
            if block.kind != "product":
                values = [f"{key} {figure(value)}" for key, value in block.settings.items()]
                routes = [
                    f"{pipe.outlet} {figure(sum(pipe.flows.values()))} {self.flow_unit} to {pipe.target}"
                    for pipe in best.pipes
                    if pipe.source == block.name
                ]
                cost = f"cost {figure(block.cost)}" if block.cost else ""
                lines.append("  " + ", ".join(filter(None, [block.name, block.option, *values, cost])))
                lines += [f"      {route.strip()}" for route in routes]
            elif block.cost:
                lines.append(f"  {block.name}, cost {figure(block.cost)}")
        return lines

    def _ranked(self, rank: int) -> Flowsheet:
        if not 1 <= rank <= len(self.flowsheets):
            raise ValueError(f"there is no flowsheet of rank {rank}; the result holds {len(self.flowsheets)}")
        return self.flowsheets[rank - 1]

    def _ranking_rows(self) -> list[dict[str, Any]]:
        return [
            {"rank": rank, "structure": sheet.structure, "lower_bound": sheet.lower_bound}
            | {part: value for part, value in asdict(sheet.cost).items() if value is not None}
            for rank, sheet in enumerate(self.flowsheets, 1)
        ]

    def _unit_rows(self, rank: int) -> list[dict[str, Any]]:
        return [
            {"name": block.name, "kind": block.kind, "option": block.option, "cost": block.cost}
            | {**block.settings, **block.sizes}
            for block in self._ranked(rank).blocks
            if block.kind != "feed"
        ]

    def _stream_rows(self, rank: int) -> list[dict[str, Any]]:
        return [
            {"from": pipe.source, "outlet": pipe.outlet, "to": pipe.target, **pipe.state}
            | {f"{name} ({self.flow_unit})": flow for name, flow in pipe.flows.items()}
            for pipe in self._ranked(rank).pipes
        ]

    def _save_exhibits(self, folder: Path) -> None:
        load_matplotlib()
        from batchopt.report.tables import write_csv
        from batchopt.synthesis.canvas import save_picture

        tables = {
            "ranking": self._ranking_rows(),
            "units": self._unit_rows(1),
            "streams": self._stream_rows(1),
        }
        for name, rows in tables.items():
            write_csv(folder / f"flowsheet-{name}.csv", list({key: 0 for row in rows for key in row}), rows)
        save_picture(self.plot_flowsheet, folder / "flowsheet.png")
        if self.lower_bound is not None:
            save_picture(self.plot_bounds, folder / "bounds.png")


def _table(rows: list[dict[str, Any]]) -> Any:
    import pandas

    return pandas.DataFrame(rows)
