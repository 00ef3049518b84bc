"""Solving many points, with a full search only where the leading structures change much."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from math import prod
from typing import Any

from batchopt.errors import InputError, Problem
from batchopt.results.result import Result
from batchopt.studies.axis import MOST_POINTS, Axis
from batchopt.studies.designs import DesignKeys, keys_of
from batchopt.studies.inputs import Inputs
from batchopt.studies.points import INCUMBENTS, solve_point, stated_point
from batchopt.studies.runner import Answer, Job, Runner

Index = tuple[int, ...]
# Stands for the case as stated, where that is no point of the grid.
_STATED: Index = ()
_WIDEST_GAP, _SHARED, _STRIDE = 32, 2, 4
# The time of a point that is left for later, as a share of that of one solved now.
_FOLLOWING = 0.3


def grid_changes(inputs: Inputs, axes: Sequence[Axis]) -> dict[Index, dict[str, Any]]:
    """Each point's changes to the case. A value that makes no valid case at any point is refused."""
    if (count := prod(len(axis.values) for axis in axes)) > MOST_POINTS:
        raise InputError.at("sweep", f"has {count:,} points; give at most {MOST_POINTS:,}")
    changes, errors = {}, {}
    valid: set[tuple[int, int]] = set()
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


def share_for_today(points: int) -> float:
    """The share of a study's time for the case as stated, with which every point is compared."""
    return max(1 / (points + 1), 0.2)


def solve_points(
    runner: Runner,
    base: Result,
    changes: Mapping[Index, dict[str, Any]],
    along: Axis | None = None,
    share: float = 1.0,
) -> dict[Index, Answer]:
    """Each point's answer. `along` is the first input, if designs may be followed along it.

    The points have a `share` of the study's time that is left.

    Full searches then halve each line of points, until those on the two sides of a gap share some of
    their leading structures. The points in the gap start from the incumbents of both.
    """
    design = keys_of(base.design) if base.design else None
    points = {i: stated_point(base) for i in (_STATED, *changes) if not changes.get(i)}

    def solve(phase: str, known: Mapping[Index, Sequence[DesignKeys]], wide: bool = True) -> None:
        waiting = [index for index in known if index not in points]
        later = sum(index not in points and index not in known for index in changes)
        own = len(waiting) / (len(waiting) + _FOLLOWING * later or 1)
        jobs = [Job(solve_point, (changes[i], design, known[i], wide)) for i in waiting]
        answers = runner.run(phase, jobs, share * own)
        points.update(zip(waiting, answers, strict=True))

    lines = _lines(along, list(changes)) if along else []
    full = [end for line in lines for end in (line[0], line[-1])] if lines else list(changes)
    between: dict[Index, Sequence[DesignKeys]] = {}
    while full:
        solve("full searches", dict.fromkeys(full, ()))
        full, between = [], {}
        for line in lines:
            for low, high in _gaps(line, points):
                left, right = (points[line[k]].get("plans", []) for k in (low, high))
                if high - low <= _WIDEST_GAP and _alike(left, right):
                    between |= dict.fromkeys(line[low + 1 : high], left + right)
                elif high - low > 1:
                    full.append(line[(low + high) // 2])
    # Every few points try all those incumbents, which tells the points between them which few matter.
    solve("points between", {i: between[i] for line in lines for i in line[::_STRIDE] if i in between})
    close: dict[Index, Sequence[DesignKeys]] = {}
    for line in lines:
        for low, high in _gaps(line, points):
            left, right = (points[line[k]].get("plans", [])[:INCUMBENTS] for k in (low, high))
            if _alike(left[:1], right) and _alike(left, right[:1]):
                close |= dict.fromkeys(line[low + 1 : high], left + right)
    solve("points between", {i: designs for i, designs in between.items() if i not in close})
    solve("last points", close, wide=False)
    return {index: points[index] for index in changes}


def _gaps(line: Sequence[Index], points: Mapping[Index, Answer]) -> list[tuple[int, int]]:
    return list(pairwise(k for k, index in enumerate(line) if index in points))


def _lines(axis: Axis, indices: Sequence[Index]) -> list[list[Index]]:
    """The points in rising order of the first input, for each value of the second."""
    positions = axis.positions or ()
    lines: dict[Index, dict[Index, float]] = {}
    for index in indices:
        lines.setdefault(index[1:], {})[index] = positions[index[0]]
    if () in lines and axis.stated is not None and min(positions) < axis.stated < max(positions):
        lines[()][_STATED] = axis.stated
    return [sorted(line, key=line.__getitem__) for line in lines.values()]


def _alike(left: Sequence[DesignKeys], right: Sequence[DesignKeys]) -> bool:
    one, other = (
        {repr([own["stages"] for own in design.values()]) for design in designs} for designs in (left, right)
    )
    return bool(one and other) and len(one & other) >= min(_SHARED, len(one), len(other))
