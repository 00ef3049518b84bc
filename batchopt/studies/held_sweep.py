"""The result of a sweep in which one design is held."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from batchopt.report.sheets import Sheet
from batchopt.report.summary import figure
from batchopt.studies.sweep_result import Sweep

if TYPE_CHECKING:
    from batchopt.report.charts import Chart

_NOTE = "The design's units and set-points are the same at each point, whether or not it meets its limits."
_VERDICTS = {"met": "limits met", "missed": "limits missed"}


@dataclass(frozen=True, repr=False)
class HeldSweep(Sweep):
    """`table` has a row for each point, whose status is "met" or "missed". The design is in `result`."""

    def _findings(self) -> Iterator[str]:
        if self.result.design is None:
            yield "As stated, the design breaks a limit: " + "; ".join(self.result.reasons)
        met = sum(row["status"] == "met" for row in self.rows)
        yield f"The design meets every limit at {met} of {len(self.rows)} points."
        yield from self._ranges()
        for status in ("missed", "failed"):
            for row in [row for row in self.rows if row["status"] == status][:1]:
                values = (row[key] for key in ("value", "value_2") if key in row)
                at = ", ".join(figure(value) if isinstance(value, float) else value for value in values)
                yield f"The first point that {status} is {at}: {row['message']}"

    def _sheets(self) -> list[Sheet]:
        return [self._sheet("Sweep", self.rows, note=_NOTE)]

    def _printed(self) -> list[Sheet]:
        keys = ("value", "value_2", "status", *self._outputs, "cost", "campaign_time")
        return [self._sheet("Sweep", self.rows, keys)]

    def _charts(self) -> "list[Chart]":
        """Those of a sweep, with the verdict in place of the structure."""
        from batchopt.report import sweep_charts

        currency, labels = self.result.case.currency, [axis.label for axis in self._axes]
        rows = [{**row, "units": _VERDICTS.get(row["status"])} for row in self.rows]
        if len(labels) == 2:
            charts = sweep_charts.map_charts(rows, labels, currency, self._outputs)
        else:
            line = sweep_charts.SweepCharts(rows, [{}] * len(rows), labels[0], None, {}, None, currency)
            charts = line.charts(self._outputs)
        return [one._replace(title="Limits") if one.title == "Best structure" else one for one in charts]
