"""What every study returns: findings in words, tables, charts and files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.report.backend import load_matplotlib
from batchopt.report.sheets import Sheet
from batchopt.report.summary import aligned
from batchopt.report.tables import Row, write_csv
from batchopt.results.output import FILES, OutputFolder
from batchopt.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from batchopt.report.charts import Chart

_PRINTED_ROWS = 60


def frame(rows: Sequence[Row], columns: Sequence[str] = ()) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=columns_of(rows, columns))


def columns_of(rows: Sequence[Row], first: Sequence[str] = ()) -> list[str]:
    return list(dict.fromkeys([*first, *(key for row in rows for key in row)]))


@dataclass(frozen=True, repr=False)
class Study:
    """`result` is the design that the study is about, in the case as stated. `str()` gives a summary."""

    result: Result
    rows: tuple[Row, ...]
    notes: tuple[str, ...]

    name: ClassVar[str]

    @property
    def findings(self) -> list[str]:
        """What the study shows, in sentences."""
        raise NotImplementedError

    def _sheets(self) -> list[Sheet]:
        raise NotImplementedError

    def _printed(self) -> list[Sheet]:
        """The tables that are narrow enough for a terminal."""
        return self._sheets()

    def _charts(self) -> "list[Chart]":
        return []

    def _save_more(self, folder: Path) -> None:
        """Write any files that only this kind of study has."""

    @property
    def status(self) -> str:
        """ "feasible" if the study has a design, "failed" if nothing could be run, or else "infeasible"."""
        return "feasible" if self.result.design else "infeasible"

    @property
    def table(self) -> "DataFrame":
        """The rows of the study's CSV file."""
        return frame(self.rows)

    def plot(self) -> "Figure":
        """Draw the study's charts on a new pyplot figure."""
        from batchopt.report.charts import on_figure

        return on_figure(self._charts())

    def save(self, folder: str | Path) -> list[Path]:
        """Write the study's CSV and PNG files, report.html and result.xlsx, and return their paths."""
        load_matplotlib()
        from batchopt.report.charts import save_charts
        from batchopt.report.html import Section, write_report
        from batchopt.report.workbook import result_workbook, write_sheets

        sheets, findings, charts = self._sheets(), [*self.findings, *self.notes], self._charts()
        output = OutputFolder(folder, self.result.case._origin.files)
        with output.replacing(FILES[self.name]) as scratch:
            write_csv(scratch / f"{self.name}.csv", columns_of(self.rows), self.rows)
            self._save_more(scratch)
            pictures = save_charts(charts, scratch / f"{self.name}.png")
            section = Section(self.name.capitalize(), findings, pictures, sheets=sheets)
            write_report(self.result, scratch / "report.html", section)
            words = Sheet("Findings", ("finding",), [[finding] for finding in findings])
            write_sheets([words, *sheets, *result_workbook(self.result)], scratch / "result.xlsx")
        return output.written

    def __str__(self) -> str:
        from batchopt.report.html import cell, numeric

        parts = [self.result.case.name] if self.result.case.name else []
        for sheet in (sheet for sheet in self._printed() if sheet.rows):
            rows = [[cell(v, i in sheet.shares) for i, v in enumerate(r)] for r in sheet.rows[:_PRINTED_ROWS]]
            lines = aligned([sheet.header, *rows], [i for i, right in enumerate(numeric(sheet)) if right])
            more = len(sheet.rows) - len(rows)
            parts.append("\n".join([sheet.title, *lines, *[f"  and {more} more"] * bool(more)]))
        return "\n\n".join([*parts, "\n".join([*self.findings, *(f"Note: {note}" for note in self.notes)])])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.rows)} rows>"

    def _repr_html_(self) -> Any:
        from batchopt.report.html import fragment

        return fragment(self.result.case.name, [*self.findings, *self.notes], self._printed())
