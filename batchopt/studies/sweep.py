"""Optimising again at each value of one input, or of two."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import Any

from batchopt.case.case import Case
from batchopt.errors import InputError, Problem
from batchopt.outcome import Row
from batchopt.plant.cost import LINES
from batchopt.result import Result
from batchopt.studies.axis import MOST_POINTS, Axis, read_axis
from batchopt.studies.breaks import End, find_breaks
from batchopt.studies.designs import plan_of, today
from batchopt.studies.inputs import Inputs
from batchopt.studies.points import solve_point, stated_point
from batchopt.studies.runner import Answer, Job, Progress, Runner
from batchopt.studies.sweep_result import Sweep

Index = tuple[int, ...]
# A line of more points than this has a full search only at every tenth or so.
_FEW, _SPACING = 12, 10


def sweep(
    case: Case,
    vary: Mapping[str, Iterable[Any] | str] | None = None,
    *,
    rental: Iterable[float] | str | None = None,
    breaks: bool = True,
    fresh: bool = False,
    method: str = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    dask: Any = None,
    resume: str | Path | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Sweep:
    """Optimise structure and conditions at each value of one input, or at each pair of values of two.

    Args:
        case: from `load`, or built with `Case`.
        vary: values by path, such as `{"horizon": ["800 h", "900 h"]}`. "0.8x" is 0.8 times the stated
            value. The path "rental.NAME" takes factors on the charge of one unit, one type, or "storage".
        rental: factors on every rental charge, storage included.
        breaks: whether to locate the values at which the best structure changes.
        fresh: make a full search at every point, even in a long sweep.
        method, seed: as in `optimise`.
        time_limit: seconds for each search.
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
    inputs = Inputs(case)
    axes = tuple(read_axis(inputs, path, values) for path, values in given)
    changes = grid_changes(inputs, axes)
    base = today(runner)
    # Only a smooth cost can be followed from point to point: whole batches make it rugged.
    smooth = (
        case.costing == "steady" and base.design and any(p.settings for p in base.design.products.values())
    )
    quick = bool(smooth and method == "auto" and not fresh and len(set(axes[0].positions or ())) > _FEW)
    points = solve_points(runner, base, changes, _lines(axes) if quick else [])
    found, notes = None, []
    if breaks and len(axes) == 1 and _continuous(inputs, axes[0]):
        found, notes = _breaks(runner, axes[0], base, points, quick)
    rows = tuple(_row(axes, index, points[index]) for index in changes)
    return Sweep(base, rows, (*notes, *runner.journal.notes), axes, found, tuple(points[i] for i in changes))


def grid_changes(inputs: Inputs, axes: Sequence[Axis]) -> dict[Index, dict[str, Any]]:
    """Each point's changes to the case. A value that makes no valid case at any point is refused."""
    if (count := prod(len(axis.values) for axis in axes)) > MOST_POINTS:
        raise InputError.at("sweep", f"has {count:,} points; give at most {MOST_POINTS:,}")
    changes, valid, errors = {}, set(), {}
    for index in product(*(range(len(axis.values)) for axis in axes)):
        changes[index] = inputs.changes(
            {axis.path: axis.values[i] for axis, i in zip(axes, index, strict=True)}
        )
        if not valid.issuperset(enumerate(index)):
            try:
                inputs.case.with_values(changes[index])
                valid.update(enumerate(index))
            except InputError as error:
                errors.update(dict.fromkeys(enumerate(index), error.problems))
    problems: list[Problem] = [p for value, found in errors.items() if value not in valid for p in found]
    if problems:
        raise InputError(list(dict.fromkeys(problems))[:10])
    return changes


def _lines(axes: Sequence[Axis]) -> list[list[Index]]:
    """The points in rising order of the first input, for each value of the second."""
    positions = axes[0].positions or ()
    order = sorted(range(len(positions)), key=positions.__getitem__)
    return [[(i, *rest) for i in order] for rest in product(*(range(len(a.values)) for a in axes[1:]))]


def solve_points(
    runner: Runner, base: Result, changes: Mapping[Index, dict[str, Any]], lines: Sequence[list[Index]] = ()
) -> dict[Index, Answer]:
    """Along `lines`, most points start from the leading designs of the full searches on both sides."""
    plan = plan_of(base.design) if base.design else None
    points = {index: stated_point(base) for index, change in changes.items() if not change}
    sides: dict[Index, tuple[Index, Index]] = {}
    for line in lines:
        gaps = -(-(len(line) - 1) // _SPACING)
        for low, high in pairwise(round(k * (len(line) - 1) / gaps) for k in range(gaps + 1)):
            sides |= dict.fromkeys(line[low + 1 : high], (line[low], line[high]))

    def known(index: Index) -> list[Any]:
        leaders = [points[side].get("plans") for side in sides.get(index, ())]
        return [plan for plans in leaders for plan in plans or ()] if all(leaders) else []

    for phase, between in (("points", False), ("points between", True)):
        waiting = [index for index in changes if index not in points and (index in sides) == between]
        answers = runner.run(phase, [Job(solve_point, (changes[i], plan, known(i))) for i in waiting])
        points |= dict(zip(waiting, answers, strict=True))
    return points


def _continuous(inputs: Inputs, axis: Axis) -> bool:
    """Whether the input can lie between its values, as a count or a policy cannot."""
    if not axis.positions:
        return False
    try:
        inputs.variant({axis.path: axis.at(0.4321 * min(axis.positions) + 0.5679 * max(axis.positions))})
    except InputError:
        return False
    return True


def _breaks(
    runner: Runner, axis: Axis, base: Result, points: Mapping[Index, Answer], quick: bool
) -> tuple[tuple[Row, ...] | None, list[str]]:
    solved = {(axis.positions or ())[i]: point for (i,), point in points.items() if "failed" not in point}
    if axis.stated is not None:
        solved[axis.stated] = stated_point(base)
    ends = [End.of(position, solved[position]) for position in sorted(solved)]
    pairs = [(low, high) for low, high in pairwise(ends) if low.units != high.units]
    # The stated value may lie far from the sweep, too far for a quick search.
    swept = set(axis.positions or ())
    near = [quick and min(swept) <= low.position and high.position <= max(swept) for low, high in pairs]
    jobs = [Job(find_breaks, (axis, *pair, close)) for pair, close in zip(pairs, near, strict=True)]
    answers = runner.run("break points", jobs)
    if failed := [answer["failed"] for answer in answers if "failed" in answer]:
        return None, [f"The break points could not be located: {failed[0]}"]
    return tuple(row for answer in answers for row in answer["breaks"]), []


def _row(axes: Sequence[Axis], index: Index, point: Answer) -> Row:
    row: dict[str, Any] = {}
    for axis, i, suffix in zip(axes, index, ("", "_2"), strict=False):
        row[f"value{suffix}"] = axis.shown(i)
    row["status"] = point.get("status", "failed")
    row |= {key: point.get(key) for key in ("cost", "campaign_time", "units", *LINES)}
    row |= {key: point.get(key) for key in ("kept_cost", "regret", "regret_retuned", "kept_fails", "search")}
    row["message"] = point.get("failed") or point.get("message") or None
    for axis, suffix in zip(axes, ("", "_2"), strict=False):
        row[f"input{suffix}"] = axis.label
    return row | dict(_steps(point.get("settings", {})))


def _steps(settings: Mapping[str, list[float]]) -> Iterator[tuple[str, float]]:
    for label, values in settings.items():
        for step, value in enumerate(values, 1):
            yield (f"step {step} of {label}" if len(values) > 1 else label), value
