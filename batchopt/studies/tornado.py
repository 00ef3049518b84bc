"""Which inputs move the optimum most: each is set low and high in turn."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.design_file import Source
from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.process.extrapolation import is_condition
from batchopt.report.sheets import Sheet, leaves, settings_of, sheet
from batchopt.report.summary import figure, money
from batchopt.report.tables import Row
from batchopt.studies.axis import Axis, read_axis
from batchopt.studies.designs import today
from batchopt.studies.grid import grid_changes, share_for_today, solve_points
from batchopt.studies.held import design_of, hold_points, with_outputs, with_settings
from batchopt.studies.inputs import Factor, Inputs, quantity_of, spelt
from batchopt.studies.quality import FIGURES, listed, read_outputs
from batchopt.studies.runner import Answer, Runner
from batchopt.studies.study import Study

if TYPE_CHECKING:
    from batchopt.report.charts import Chart

# The keys that are varied by default: estimates, for which a share up or down has a meaning.
_ESTIMATES = ("demand", "price", "disposal", "k0", "k", "time", "size_factor", "horizon")
_SIDES = ("low", "high")
_TIME = "campaign time [h]"
_DRIFT = (-2.0, 2.0)  # K, by which a held temperature varies by default


@dataclass(frozen=True, repr=False)
class Tornado(Study):
    """`table` has a row for each input, the widest swing first: of the first output, or else of the cost."""

    _stated: Mapping[str, float] = field(default_factory=dict)  # each figure that is followed, by its label
    _held: bool = False  # whether one design was held, in place of a search at each end

    name: ClassVar[str] = "tornado"

    @property
    def status(self) -> str:
        return "feasible" if self._stated else "infeasible"

    @property
    def findings(self) -> list[str]:
        base, found = self.result, []
        if not self._stated:
            return ["The case as stated has no design: " + "; ".join(base.reasons)]
        if base.design is None:
            found.append("As stated, the design breaks a limit: " + "; ".join(base.reasons))
        for label, stated in self._stated.items():
            unit, swing = f" {base.case.currency}" * (label == "cost"), _columns(label)[2]
            shown = partial(money, total=stated) if label == "cost" else partial(figure, digits=4)
            opening = "The case as stated costs" if label == "cost" else f"As stated, {label} is"
            found.append(f"{opening} {shown(stated)}{unit}.")
            for row in [row for row in _ranked(self.rows, label) if row[swing]][:1]:
                ends = f"between {row['low']} and {row['high']}"
                found.append(f"{row['input']} moves it most: by {shown(row[swing])}{unit}, {ends}.")
            if idle := len(self.rows) - len(self._moving(label)):
                found.append(f"It does not move with {idle} of the {len(self.rows)} inputs.")
        return found + [f"{row['input']}: {row['message']}" for row in self.rows if row["message"]]

    def _moving(self, label: str) -> list[Row]:
        """The ranked rows. For an output, those that leave it as it is are left out, unless all do."""
        rows, ends = _ranked(self.rows, label), _columns(label)[:2]
        if label == "cost" or label not in self._stated:
            return rows
        stated = self._stated[label]
        moving = [
            row
            for row in rows
            if any(row[end] is None or not math.isclose(row[end], stated, rel_tol=1e-7) for end in ends)
        ]
        return moving or rows

    def _sheets(self) -> list[Sheet]:
        note = "Cost is that of the best design at each end. Kept is that of today's, where it still holds."
        held = (
            "The design's units and set-points are the same at each end, whether or not it meets its limits."
        )
        return [sheet(self.result.case, "Tornado", self.rows, held if self._held else note)]

    def _printed(self) -> list[Sheet]:
        tables = []
        for label in self._stated or ["cost"]:
            keys = _columns(label)
            headings = keys if label == "cost" else ("at low", "at high", "swing ")
            rows = (
                {key: row[key] for key in ("input", *_SIDES)}
                | {heading: row[key] for heading, key in zip(headings, keys, strict=True)}
                for row in self._moving(label)
            )
            tables.append(sheet(self.result.case, "Tornado" + f" of {label}" * (label != "cost"), rows))
        return tables

    def _charts(self) -> "list[Chart]":
        from batchopt.report.curves import split_heading
        from batchopt.report.risk_charts import tornado_chart

        cost = "Cost" if self._held else "Best cost", self.result.case.currency
        names = {label: cost if label == "cost" else split_heading(label) for label in self._stated}
        return [
            tornado_chart(self._moving(label), title, _columns(label)[:2], self._stated[label], unit)
            for label, (title, unit) in names.items()
        ]


@interruptible()
def tornado(
    case: Case,
    vary: Mapping[str, Iterable[Any] | str | None] | None = None,
    *,
    by: float = 0.2,
    design: Source = None,
    outputs: Iterable[str] | str | None = None,
    method: str = "auto",
    seed: int = 0,
    time_limit: float | Deadline | None = None,
    jobs: int = 1,
    dask: Any = None,
    resume: str | Path | None = None,
    progress: Listener | None = None,
) -> Tornado:
    """Optimise again with each input at a low and at a high value, the others as stated.

    Args:
        case: from `load`, or built with `Case`.
        vary: two values for each path, as in `sweep`, or None to move it by `by`. Left out, it is the
            rental, horizon, demands, prices, rate constants, and the tasks' stated times, costs and sizes.
        by: the share by which an input with no values of its own goes down and up.
        design: as in `evaluate`. It is held as it is, in place of the searches, and by default its
            set-points vary too.
        outputs: what to rank by in place of cost, such as "react: ratio of Q per P [%]" or "campaign time".

    The other arguments are those of `sweep`.
    """
    runner = Runner(
        "tornado", case, method=method, seed=seed, time_limit=time_limit,
        jobs=jobs, dask=dask, resume=resume, progress=progress,
    )  # fmt: skip
    if not 0 < by < 1:
        raise InputError.at("by", f"{by} cannot be used; give a share between 0 and 1, such as 0.2")
    followed, usual = read_outputs(case, outputs), [Factor(round(1 - by, 12)), Factor(round(1 + by, 12))]
    base = None if design is None else today(runner, 0.2, design)
    held = design_of(base) if base else None
    case = base.case if base else case
    set_points = dict(_set_points(case, held, by)) if held else {}
    given = vary or dict.fromkeys(_estimates(Inputs(case))) | set_points
    inputs = Inputs(with_settings(case, given, held) if held else case)
    axes = [read_axis(inputs, path, usual if values is None else values) for path, values in given.items()]
    changes: dict[tuple[int, ...], dict[str, Any]] = {}
    for i, axis in enumerate(axes):
        if len(axis.values) != 2:
            raise InputError.at(axis.path, f"has {len(axis.values)} values; give a low one and a high one")
        try:
            changes |= {(i, *side): change for side, change in grid_changes(inputs, [axis]).items()}
        except InputError:
            if vary:
                raise
    if base and held:
        points = hold_points(runner, inputs.case, held, {(): {}} | changes, followed)
    else:
        base = today(runner, share_for_today(len(changes)))
        changes = {(): {}} | changes
        points = with_outputs(runner, changes, solve_points(runner, base, changes), followed)
    known = {
        text: _TIME if FIGURES.get(text.lower()) == "campaign_time" else "cost" for text in listed(outputs)
    }
    labels = [own[0].label if (own := read_outputs(case, text)) else known[text] for text in known] or [
        "cost"
    ]
    rows = [_row(axis, labels, points[i, 0], points[i, 1]) for i, axis in enumerate(axes) if (i, 0) in points]
    stated = {label: value for label in labels if (value := _figures(points[()]).get(label)) is not None}
    return Tornado(base, tuple(_ranked(rows, labels[0])), tuple(runner.journal.notes), stated, bool(held))


def _estimates(inputs: Inputs) -> Iterator[str]:
    yield "rental"
    for leaf, value in leaves(inputs.data):
        path = leaf.removesuffix(".formula")
        key = path.rpartition(".")[2]
        wanted = key in _ESTIMATES or key.endswith(("_time", "_cost"))
        if wanted and path.startswith(("horizon", "components.", "products.")):
            yield from [path] if path != leaf or quantity_of(value) else []


def _set_points(case: Case, design: Design, by: float) -> Iterator[tuple[str, Any]]:
    """Each free setting and stated condition, with ends of its own if a share of it has no meaning."""
    for (product, name), setting in settings_of(case).items():
        if not (setting.free or is_condition(name.partition(".")[2])):
            continue
        path, scale = f"products.{product}.tasks.{name}", Scale.of_setting(setting)
        steps = np.atleast_1d(design.products[product].settings[name] if setting.free else setting.values)
        value, single = float(steps[0]), len(steps) == 1
        if setting.unit == "K" and single:
            yield path, [spelt(round(scale.written(value + step), 2), scale.unit) for step in _DRIFT]
        elif scale.unit == "%" and single and 0.5 < value < 1:  # a fifth more than 97 % is more than all
            yield path, [spelt(round(100 * (value + way * (1 - value)), 6), "%") for way in (-by, by)]
        elif setting.unit != "K" and not scale.offset and steps.any():
            yield path, None


def _columns(label: str) -> tuple[str, ...]:
    """The keys of a figure at the low end and the high end, and of its swing."""
    if label == "cost":
        return "cost_low", "cost_high", "swing"
    return tuple(f"{label}, {word}" for word in (*_SIDES, "swing"))


def _ranked(rows: Iterable[Row], label: str) -> list[Row]:
    """An end with no design matters more than any swing."""
    key = _columns(label)[2]
    return sorted(rows, key=lambda row: (row[key] is not None, -(row[key] or 0)))


def _figures(point: Answer) -> dict[str, Any]:
    return {"cost": point.get("cost"), _TIME: point.get("campaign_time"), **point.get("outputs", {})}


def _row(axis: Axis, labels: Iterable[str], *points: Answer) -> Row:
    row: dict[str, Any] = {"input": axis.path, **dict(zip(_SIDES, map(str, axis.values), strict=True))}
    for column, key in (("cost", "cost"), ("units", "units"), ("kept", "kept_cost")):
        row |= {f"{column}_{side}": point.get(key) for side, point in zip(_SIDES, points, strict=True)}
    for label in dict.fromkeys(["cost", *labels]):
        low, high = (_figures(point).get(label) for point in points)
        swing = None if low is None or high is None else abs(high - low)
        swing = 0.0 if swing and low and swing < 1e-7 * abs(low) else swing
        row.update(zip(_columns(label), (low, high, swing), strict=True))
    row["message"] = "; ".join(
        f"{point.get('status', 'failed')} at {row[side]} ({point.get('failed') or point['message']})"
        for side, point in zip(_SIDES, points, strict=True)
        if "cost" not in point or point["status"] == "missed"
    )
    return row
