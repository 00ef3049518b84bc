"""The result of a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.report.sheets import Sheet, sheet
from batchopt.report.summary import figure, layout_name, money
from batchopt.report.tables import Row, write_csv
from batchopt.studies.axis import Axis
from batchopt.studies.runner import Answer
from batchopt.studies.study import Study, frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from batchopt.report.charts import Chart

_BREAKS = ("value", "below", "above", "checked")
_BRIEF = ("value", "value_2", "status", "cost", "campaign_time", "units", "regret", "regret_retuned")
_REGRET = (
    "Regret is the extra cost of keeping today's units and settings; regret retuned, of keeping the units "
    "only. Each is blank where that would break a limit."
)


@dataclass(frozen=True, repr=False)
class Sweep(Study):
    """`table` has a row for each point. Today's design, in `result`, is the optimum of the case as stated."""

    _axes: tuple[Axis, ...]
    _breaks: tuple[Row, ...] | None  # None if they were not looked for
    _points: tuple[Answer, ...]

    name: ClassVar[str] = "sweep"

    @property
    def status(self) -> str:
        found = {row["status"] for row in self.rows}
        return (
            "failed"
            if found == {"failed"}
            else "feasible"
            if found - {"failed", "infeasible"}
            else "infeasible"
        )

    @property
    def breaks(self) -> "DataFrame":
        """Each value at which the best structure changes, with the structures below and above it."""
        return frame(self._breaks or (), _BREAKS)

    @property
    def best_range(self) -> tuple[float, float] | None:
        """The values between which today's units stay the best, as far as the sweep reaches.

        None if break points were not located, or there is no design today.
        """
        axis = self._axes[0]
        if self._breaks is None or axis.stated is None or self.result.design is None:
            return None
        own, stated = layout_name(self.result.design), axis.stated
        reach = [stated, *(row["value"] for row in self.rows if row["status"] != "failed")]
        # A break at the stated value itself is a tie, and closes the side that today's units do not hold.
        below = [b["value"] for b in self._breaks if b["value"] < stated or _tie(b, stated, "above", own)]
        above = [b["value"] for b in self._breaks if b["value"] > stated or _tie(b, stated, "below", own)]
        return max(below, default=min(reach)), min(above, default=max(reach))

    @property
    def findings(self) -> list[str]:
        return list(self._findings())

    def _findings(self) -> Iterator[str]:
        base, axis = self.result, self._axes[0]
        if base.design and base.cost:
            cost = f"{money(base.cost.total, base.cost.total)} {base.case.currency}"
            yield f"Today's design, the best for the case as stated, is {layout_name(base.design)} at {cost}."
        else:
            yield "The case as stated has no design: " + "; ".join(base.reasons)
        if span := self.best_range:
            breaks = {row["value"] for row in self._breaks or ()}
            low, high = (
                f"{figure(end)}{axis.unit if axis.unit == 'x' else f' {axis.unit}'.rstrip()}"
                + ("" if end in breaks else " (where the sweep ends)")
                for end in span
            )
            yield f"Its units stay the best for {axis.path} from {low} to {high}."
            if base.case.costing == "scheduled":
                yield "With whole batches, other units may win for short spans between the points."
        if any(not row["checked"] for row in self._breaks or ()):
            yield "Other structures may lie at the unchecked break points; sweep more finely there."
        if any((row["regret_retuned"] or 0) < 0 for row in self.rows):
            yield "Where a regret is negative, today's units beat the best design that the search found."
        for status in ("infeasible", "failed"):
            if rows := [row for row in self.rows if row["status"] == status]:
                first = ", ".join(_text(rows[0][key]) for key in ("value", "value_2") if key in rows[0])
                count = f"{status.capitalize()}: {len(rows)} of {len(self.rows)} points"
                yield f"{count}. At {first}: {rows[0]['message']}"

    def _sheet(self, title: str, rows: Sequence[Row], keys: Sequence[str] = (), note: str = "") -> Sheet:
        labels = dict(zip(("value", "value_2"), (axis.label for axis in self._axes), strict=False))
        hidden = ("input", "input_2")
        shown = (
            {labels.get(key, key): row[key] for key in keys or row if key in row and key not in hidden}
            for row in rows
        )
        return sheet(self.result.case, title, shown, note, typed=labels.values())

    def _sheets(self) -> list[Sheet]:
        return [self._sheet("Sweep", self.rows, note=_REGRET), *self._printed()[1:]]

    def _printed(self) -> list[Sheet]:
        breaks = self._breaks or ()
        keys = _BREAKS[:3] if all(row["checked"] for row in breaks) else _BREAKS
        return [self._sheet("Sweep", self.rows, _BRIEF), self._sheet("Break points", breaks, keys)]

    def _save_more(self, folder: Path) -> None:
        if self._breaks is not None:
            write_csv(folder / "sweep-breaks.csv", _BREAKS, self._breaks)

    def _charts(self) -> "list[Chart]":
        from batchopt.report import sweep_charts

        currency, labels = self.result.case.currency, [axis.label for axis in self._axes]
        if len(labels) == 2:
            return sweep_charts.map_charts(self.rows, labels, currency)
        settings = [point.get("settings", {}) for point in self._points]
        line = sweep_charts.SweepCharts(
            self.rows, settings, labels[0], self._axes[0].stated, self._breaks, currency
        )
        return line.charts()


def _tie(row: Row, stated: float, side: str, own: str) -> bool:
    return bool(row["value"] == stated and row[side] == own)


def _text(value: Any) -> str:
    return figure(value) if isinstance(value, float) else str(value)
