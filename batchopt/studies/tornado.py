"""Which inputs move the optimum most: each is set low and high in turn."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from batchopt.case.case import Case
from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.report.sheets import Sheet, leaves, sheet
from batchopt.report.summary import money
from batchopt.report.tables import Row
from batchopt.studies.axis import Axis, read_axis
from batchopt.studies.designs import today
from batchopt.studies.grid import grid_changes, share_for_today, solve_points
from batchopt.studies.inputs import Factor, Inputs, quantity_of
from batchopt.studies.runner import Answer, Runner
from batchopt.studies.study import Study

if TYPE_CHECKING:
    from batchopt.report.charts import Chart

# The keys that are varied by default: estimates, for which a share up or down has a meaning.
_ESTIMATES = ("demand", "price", "disposal", "k0", "k", "time", "size_factor", "horizon")
_SIDES = ("low", "high")


@dataclass(frozen=True, repr=False)
class Tornado(Study):
    """`table` has a row for each input, the widest swing of the best cost first."""

    name: ClassVar[str] = "tornado"

    @property
    def findings(self) -> list[str]:
        base = self.result
        if base.cost is None:
            return ["The case as stated has no design: " + "; ".join(base.reasons)]
        total, currency = base.cost.total, base.case.currency
        found = [f"The case as stated costs {money(total, total)} {currency}."]
        found += [
            f"{row['input']} moves it most: by {money(row['swing'], total)} {currency}, "
            f"between {row['low']} and {row['high']}."
            for row in [row for row in self.rows if row["swing"]][:1]
        ]
        return found + [f"{row['input']}: {row['message']}" for row in self.rows if row["message"]]

    def _sheets(self) -> list[Sheet]:
        note = "Cost is that of the best design at each end. Kept is that of today's, where it still holds."
        return [sheet(self.result.case, "Tornado", self.rows, note)]

    def _printed(self) -> list[Sheet]:
        keys = ("input", *_SIDES, "cost_low", "cost_high", "swing")
        return [sheet(self.result.case, "Tornado", ({key: row[key] for key in keys} for row in self.rows))]

    def _charts(self) -> "list[Chart]":
        from batchopt.report.risk_charts import tornado_chart

        cost = self.result.cost
        return [tornado_chart(self.rows, cost.total, self.result.case.currency)] if cost else []


@interruptible()
def tornado(
    case: Case,
    vary: Mapping[str, Iterable[Any] | str | None] | None = None,
    *,
    by: float = 0.2,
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

    The other arguments are those of `sweep`.
    """
    runner = Runner(
        "tornado", case, method=method, seed=seed, time_limit=time_limit,
        jobs=jobs, dask=dask, resume=resume, progress=progress,
    )  # fmt: skip
    if not 0 < by < 1:
        raise InputError.at("by", f"{by} cannot be used; give a share between 0 and 1, such as 0.2")
    inputs, usual = Inputs(case), [Factor(round(1 - by, 12)), Factor(round(1 + by, 12))]
    given = vary or dict.fromkeys(_estimates(inputs))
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
    base = today(runner, share_for_today(len(changes)))
    points = solve_points(runner, base, changes)
    rows = [_row(axis, points[i, 0], points[i, 1]) for i, axis in enumerate(axes) if (i, 0) in points]
    # An end with no design matters more than any swing.
    rows.sort(key=lambda row: (row["swing"] is not None, -(row["swing"] or 0)))
    return Tornado(base, tuple(rows), tuple(runner.journal.notes))


def _estimates(inputs: Inputs) -> Iterator[str]:
    yield "rental"
    for leaf, value in leaves(inputs.data):
        path = leaf.removesuffix(".formula")
        key = path.rpartition(".")[2]
        wanted = key in _ESTIMATES or key.endswith(("_time", "_cost"))
        if wanted and path.startswith(("horizon", "components.", "products.")):
            yield from [path] if path != leaf or quantity_of(value) else []


def _row(axis: Axis, *points: Answer) -> Row:
    row: dict[str, Any] = {"input": axis.path, **dict(zip(_SIDES, map(str, axis.values), strict=True))}
    for column, key in (("cost", "cost"), ("units", "units"), ("kept", "kept_cost")):
        row |= {f"{column}_{side}": point.get(key) for side, point in zip(_SIDES, points, strict=True)}
    costs = row["cost_low"], row["cost_high"]
    row["swing"] = None if None in costs else abs(costs[1] - costs[0])
    if row["swing"] and row["swing"] < 1e-7 * abs(costs[0]):
        row["swing"] = 0.0
    row["message"] = "; ".join(
        f"{point.get('status', 'failed')} at {row[side]} ({point.get('failed') or point['message']})"
        for side, point in zip(_SIDES, points, strict=True)
        if "cost" not in point
    )
    return row
