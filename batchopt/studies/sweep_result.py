"""The result of a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.report.differences import StructureLabel, settings_by_movement, structure_labels
from batchopt.report.sheets import Sheet, sheet
from batchopt.report.summary import figure, layout_name, money
from batchopt.report.tables import Row, write_csv
from batchopt.studies.axis import Axis
from batchopt.studies.breaks import NO_DESIGN
from batchopt.studies.designs import keys_of
from batchopt.studies.points import stated_point
from batchopt.studies.runner import Answer
from batchopt.studies.study import Study, frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from batchopt.report.charts import Chart

_BREAKS = ("value", "below", "above", "checked")
_BRIEF = ("value", "value_2", "status", "cost", "campaign_time", "units", "regret", "regret_retuned")
_LONGEST_NAME = 100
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
    _between: tuple[tuple[str, Any], ...] = ()  # by name, the structures that win only between the points
    _outputs: Mapping[str, float | None] = field(default_factory=dict)  # by label, at today's design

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
        holders = [b["above"] for b in self._breaks if b["value"] <= stated][-1:]
        holders += [b["below"] for b in self._breaks if b["value"] >= stated][:1]
        holders = holders or [row["units"] for row in self.rows if row["units"]]
        if holders and own not in holders and not any(row["checked"] for row in self._breaks):
            return None  # a plan from another point beats it even today
        reach = [stated, *(row["value"] for row in self.rows if row["status"] != "failed")]
        # A break at the stated value itself is a tie, and closes the side that today's units do not hold.
        below = [b["value"] for b in self._breaks if b["value"] < stated or _tie(b, stated, "above", own)]
        above = [b["value"] for b in self._breaks if b["value"] > stated or _tie(b, stated, "below", own)]
        return max(below, default=min(reach)), min(above, default=max(reach))

    @property
    def findings(self) -> list[str]:
        return list(self._findings())

    @cached_property
    def _labels(self) -> dict[str, StructureLabel]:
        """Of every structure that is named, in the order of the values."""
        design = self.result.design
        known = {point["units"]: point["plans"][0] for point in self._points if point.get("plans")}
        known |= dict(self._between) | ({layout_name(design): keys_of(design)} if design else {})
        named = [(row["value"], row["units"]) for row in self.rows if row["units"]]
        named += [(row["value"], row[side]) for row in self._breaks or () for side in ("below", "above")]
        if self._axes[0].positions:
            named.sort(key=lambda pair: pair[0])
        today = layout_name(design) if design else None
        names = [name for name in (*(name for _, name in named), today) if name and name != NO_DESIGN]
        return structure_labels({name: known.get(name) for name in names}, today)

    def _labelled(self, rows: Sequence[Row]) -> list[Row]:
        """With a label in place of each structure's name."""
        labels, keys = self._labels, ("units", "below", "above")
        return [
            {**row, **{key: labels[row[key]].short for key in keys if row.get(key) in labels}} for row in rows
        ]

    def _findings(self) -> Iterator[str]:
        base, axis = self.result, self._axes[0]
        if base.design and base.cost:
            cost = f"{money(base.cost.total, base.cost.total)} {base.case.currency}"
            name = layout_name(base.design)
            name = name if len(name) <= _LONGEST_NAME else f"structure A, of {len(base.design.units)} units,"
            yield f"Today's design, the best for the case as stated, is {name} at {cost}."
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
        for row in self.rows if len(self._axes) == 1 else ():
            if row["value"] == axis.stated and (row["regret"] or 0) > 0:
                saving = f"{money(row['regret'], row['cost'])} {base.case.currency}"
                yield f"A plan from another value is {saving} cheaper, even in the case as stated."
        free = settings_by_movement([point.get("settings", {}) for point in self._points])
        if still := [name for name, moves in free.items() if not moves]:
            yield f"Settings that do not move: {'; '.join(still)}."
        yield from self._ranges()
        if any("time limit" in (row["message"] or "") for row in self.rows if row["cost"] is not None):
            yield "The time limit stopped searches early; longer ones may find other structures."
        if any(not row["checked"] for row in self._breaks or ()):
            yield "Other structures may lie at the unchecked break points; sweep more finely there."
        if any((row["regret_retuned"] or 0) < 0 for row in self.rows):
            yield "Where a regret is negative, today's units beat the best design that the search found."
        for status in ("infeasible", "failed"):
            if rows := [row for row in self.rows if row["status"] == status]:
                first = ", ".join(_text(rows[0][key]) for key in ("value", "value_2") if key in rows[0])
                count = f"{status.capitalize()}: {len(rows)} of {len(self.rows)} points"
                yield f"{count}. At {first}: {rows[0]['message']}"

    def _ranges(self) -> Iterator[str]:
        for label in self._outputs:
            if values := [row[label] for row in self.rows if row[label] is not None]:
                yield f"Here {label} goes from {figure(min(values), 4)} to {figure(max(values), 4)}."

    def _sheet(self, title: str, rows: Sequence[Row], keys: Sequence[str] = (), note: str = "") -> Sheet:
        labels = dict(zip(("value", "value_2"), (axis.label for axis in self._axes), strict=False))
        hidden = ("input", "input_2")
        shown = (
            {labels.get(key, key): row[key] for key in keys or row if key in row and key not in hidden}
            for row in rows
        )
        return sheet(self.result.case, title, shown, note, typed=labels.values())

    def _sheets(self) -> list[Sheet]:
        labels = self._labels.items()
        key = [
            [label.short.partition(":")[0], label.difference, name]
            for name, label in labels
            if label.difference
        ]
        structures = Sheet("Structures", ("structure", "difference", "units"), key)
        return [
            self._sheet("Sweep", self._labelled(self.rows), note=_REGRET),
            self._break_sheet(),
            structures,
        ]

    def _printed(self) -> list[Sheet]:
        key = [
            [label.short.partition(":")[0], shorten(label.difference, _LONGEST_NAME, placeholder=" …")]
            for label in self._labels.values()
            if label.difference
        ]
        structures = Sheet("Structures", ("", "difference"), key if len(key) > 1 else [])
        brief = self._sheet("Sweep", self._labelled(self.rows), (*_BRIEF, *self._outputs))
        return [brief, self._break_sheet(), structures]

    def _break_sheet(self) -> Sheet:
        breaks = self._labelled(self._breaks or ())
        return self._sheet(
            "Break points", breaks, _BREAKS[:3] if all(row["checked"] for row in breaks) else _BREAKS
        )

    def _save_more(self, folder: Path) -> None:
        if self._breaks is not None:
            write_csv(folder / "sweep-breaks.csv", _BREAKS, self._breaks)

    def _charts(self) -> "list[Chart]":
        from batchopt.report import sweep_charts

        currency, labels = self.result.case.currency, [axis.label for axis in self._axes]
        if len(labels) == 2:
            return sweep_charts.map_charts(self._labelled(self.rows), labels, currency, self._outputs)
        settings = [point.get("settings", {}) for point in self._points]
        breaks = None if self._breaks is None else self._labelled(self._breaks)
        stated, (today,) = self._axes[0].stated, self._labelled([stated_point(self.result)])
        return sweep_charts.SweepCharts(
            self._labelled(self.rows),
            settings,
            labels[0],
            stated,
            {**today, **self._outputs},
            breaks,
            currency,
        ).charts(self._outputs)


def _tie(row: Row, stated: float, side: str, own: str) -> bool:
    return bool(row["value"] == stated and row[side] == own)


def _text(value: Any) -> str:
    return figure(value) if isinstance(value, float) else str(value)
