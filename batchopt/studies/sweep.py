"""Optimising again at each value of one input, or of two."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.case.reading.design_file import Source
from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.plant.cost import LINES
from batchopt.report.tables import Row
from batchopt.results.result import Result
from batchopt.studies.axis import Axis, read_axis
from batchopt.studies.breaks import End, find_breaks
from batchopt.studies.designs import today
from batchopt.studies.grid import Index, grid_changes, share_for_today, solve_points
from batchopt.studies.held import design_of, hold_points, stated_outputs, with_outputs, with_settings
from batchopt.studies.held_sweep import HeldSweep
from batchopt.studies.inputs import Inputs
from batchopt.studies.points import stated_point
from batchopt.studies.quality import Followed, read_outputs
from batchopt.studies.rents import crossings, is_rent, plans_whole_plant, solve_rents
from batchopt.studies.runner import Answer, Job, Runner
from batchopt.studies.sweep_result import Sweep

# In a line of no more points than this, each has a full search.
_FEW = 12


class _Breaks(NamedTuple):
    """Break points, if they were located, and by name the structures that win only between the points."""

    rows: tuple[Row, ...] | None
    designs: tuple[tuple[str, Any], ...] = ()
    notes: tuple[str, ...] = ()


@interruptible()
def sweep(
    case: Case,
    vary: Mapping[str, Iterable[Any] | str] | None = None,
    *,
    rental: Iterable[float] | str | None = None,
    design: Source = None,
    outputs: Iterable[str] | str | None = None,
    breaks: bool = True,
    fresh: bool = False,
    method: str = "auto",
    seed: int = 0,
    time_limit: float | Deadline | None = None,
    jobs: int = 1,
    dask: Any = None,
    resume: str | Path | None = None,
    progress: Listener | None = None,
) -> Sweep:
    """Optimise structure and conditions at each value of one input, or at each pair of values of two.

    Args:
        case: from `load`, or built with `Case`.
        vary: values by path, such as `{"horizon": ["800 h", "900 h"]}`. "0.8x" is 0.8 times the stated
            value. The path "rental.NAME" takes factors on the charge of one unit, one type, or "storage".
        rental: factors on every rental charge, storage included.
        design: as in `evaluate`. It is held as it is, in place of the searches.
        outputs: what to follow besides cost and time, such as "react: ratio of Q per P [%]".
        breaks: whether to locate the values at which the best structure changes.
        fresh: in a sweep of a rent, make a full search at every point, which knows nothing of the others.
        method, seed: as in `optimise`.
        time_limit: seconds for each search, or a Deadline that the whole study shares.
        jobs: processes to work in. It does not change the result.
        dask: a `distributed.Client` to work on instead.
        resume: a folder in which finished points are kept, and from which they are taken.
        progress: called after each point; `str()` of its argument is a line of text.

    Raises:
        InputError: for a path, a value or an option that cannot be used, before any search.
    """
    runner = Runner(
        "sweep", case, method=method, seed=seed, time_limit=time_limit,
        jobs=jobs, dask=dask, resume=resume, progress=progress,
    )  # fmt: skip
    given = [*([] if rental is None else [("rental", rental)]), *(vary or {}).items()]
    if not 1 <= len(given) == len(dict(given)) <= 2:
        raise InputError.at("sweep", "give one input to vary, or two different ones for a map")
    followed = read_outputs(case, outputs)
    if design is not None:
        return _held(runner, today(runner, 0.2, design), given, followed)
    inputs = Inputs(case)
    axes = tuple(read_axis(inputs, path, values) for path, values in given)
    changes = grid_changes(inputs, axes)
    base = today(runner, share_for_today(len(changes)))
    rent = method == "auto" and not fresh and is_rent(axes[0])
    quick = rent and _can_follow(base, axes[0])
    breaks = breaks and len(axes) == 1 and _continuous(inputs, axes[0])
    # Where the optimum is proved, a start would save nothing.
    chained = rent and not quick and len(axes) == 1 and axes[0].stated is not None and not base.proved
    searched = breaks and not (chained and plans_whole_plant(case))
    share = 0.7 if searched else 1.0
    found = _Breaks(None)
    if chained:
        base, solved = solve_rents(runner, base, axes[0], share)
        points: dict[Index, Answer] = {(i,): solved[at] for i, at in enumerate(axes[0].positions or ())}
        found = _Breaks(tuple(crossings(solved)) if breaks else None)
    else:
        points = solve_points(runner, base, changes, axes[0] if quick else None, share)
    if searched:
        found = _breaks(runner, axes[0], base, points, quick)
    points = with_outputs(runner, changes, points, followed)
    stated = dict.fromkeys(one.label for one in followed) | stated_outputs(case, base.design, followed)
    rows = tuple(_row(axes, index, points[index], stated) for index in changes)
    notes, each = (*found.notes, *runner.journal.notes), tuple(points[i] for i in changes)
    return Sweep(base, rows, notes, axes, found.rows, each, found.designs, stated)


def _held(
    runner: Runner, base: Result, given: Sequence[tuple[str, Any]], outputs: Sequence[Followed]
) -> Sweep:
    design, labels = design_of(base), dict.fromkeys(one.label for one in outputs)
    inputs = Inputs(with_settings(base.case, dict(given), design))
    axes = tuple(read_axis(inputs, path, values) for path, values in given)
    points = hold_points(runner, inputs.case, design, grid_changes(inputs, axes), outputs)
    rows = tuple(_row(axes, index, point, labels) for index, point in points.items())
    return HeldSweep(base, rows, tuple(runner.journal.notes), axes, None, tuple(points.values()), (), labels)


def _can_follow(base: Result, axis: Axis) -> bool:
    """Whether points along a rent may go without a full search, and that is worth it.

    A rent moves no limit, and each design's cost is linear in it, unless whole batches make it rugged.
    """
    free = base.design is not None and any(product.settings for product in base.design.products.values())
    return free and base.case.costing == "steady" and len(set(axis.positions or ())) > _FEW


def _continuous(inputs: Inputs, axis: Axis) -> bool:
    """Whether the input can lie between its values, as a count or a policy cannot."""
    if not axis.positions:
        return False
    try:
        inputs.variant({axis.path: axis.at(0.4321 * min(axis.positions) + 0.5679 * max(axis.positions))})
    except InputError:
        return False
    return True


def _breaks(runner: Runner, axis: Axis, base: Result, points: Mapping[Index, Answer], quick: bool) -> _Breaks:
    solved = {(axis.positions or ())[i]: point for (i,), point in points.items() if "failed" not in point}
    if axis.stated is not None:
        solved.setdefault(axis.stated, stated_point(base))
    ends = [End.of(position, solved[position]) for position in sorted(solved)]
    pairs = [(low, high) for low, high in pairwise(ends) if low.units != high.units]
    # The stated value may lie far from the sweep, too far for a quick search.
    swept = set(axis.positions or ())
    near = [quick and min(swept) <= low.position and high.position <= max(swept) for low, high in pairs]
    jobs = [Job(find_breaks, (axis, *pair, close)) for pair, close in zip(pairs, near, strict=True)]
    answers = runner.run("break points", jobs)
    if failed := [answer["failed"] for answer in answers if "failed" in answer]:
        return _Breaks(None, notes=(f"The break points could not be located: {failed[0]}",))
    designs = tuple(pair for answer in answers for pair in answer.get("designs", {}).items())
    return _Breaks(tuple(row for answer in answers for row in answer["breaks"]), designs)


def _row(axes: Sequence[Axis], index: Index, point: Answer, outputs: Iterable[str]) -> Row:
    row: dict[str, Any] = {}
    for axis, i, suffix in zip(axes, index, ("", "_2"), strict=False):
        row[f"value{suffix}"] = axis.shown(i)
    row["status"] = point.get("status", "failed")
    row |= {key: point.get(key) for key in ("cost", "campaign_time", "units", *LINES)}
    row |= {key: point.get(key) for key in ("kept_cost", "regret", "regret_retuned", "kept_fails", "search")}
    row["message"] = point.get("failed") or point.get("message") or None
    for axis, suffix in zip(axes, ("", "_2"), strict=False):
        row[f"input{suffix}"] = axis.label
    row |= {label: point.get("outputs", {}).get(label) for label in outputs}
    return row | dict(_steps(point.get("settings", {})))


def _steps(settings: Mapping[str, list[float]]) -> Iterator[tuple[str, float]]:
    for label, values in settings.items():
        for step, value in enumerate(values, 1):
            yield (f"step {step} of {label}" if len(values) > 1 else label), value
