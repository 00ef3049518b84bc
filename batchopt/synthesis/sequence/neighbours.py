"""Flowsheets with one unit dropped, added or exchanged.

Where many cheap units could precede the expensive ones, the bounds reach a whole flowsheet only late. These
moves give a search that is cut short a good answer all the same.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from batchopt.synthesis.sequence.graph import FINISHED, Structure
from batchopt.synthesis.sequence.protocol import Stream
from batchopt.synthesis.sequence.simulate import Designs, Simulated, StreamVisit, simulate
from batchopt.synthesis.sequence.space import Choice, Space

_TRIED = 8


class _PlacedUnit(NamedTuple):
    """A unit at its settings, with what follows each of its outlets."""

    choice: Choice
    settings: Mapping[str, float]
    branches: "tuple[_PlacedUnit | None, ...]"  # None for a finished stream


def neighbours(space: Space, trial: Simulated) -> Iterator[Simulated]:
    """The likeliest to be cheaper, though not all feasible: with one change, then with one after a drop."""
    known: Designs = {}

    def cheaper(starts: list[Simulated]) -> list[Simulated]:
        plans = [plan for start in starts for plan in _changes(space, iter(start.visits), 0)[1]]
        fitting = [plan for plan in plans if _depth(plan) <= space.problem.depth]
        others = [simulate(space, _structure(plan), list(_settings(plan)), known) for plan in fitting]
        others = [o for o in others if o.works and o.cost < trial.cost and o.structure != trial.structure]
        return sorted(others, key=lambda other: (_shortfall(space, other), other.cost))

    near = cheaper([trial])
    yield from near[:_TRIED]
    yield from cheaper([other for other in near if len(other.settings) < len(trial.settings)][:3])[:_TRIED]


def _shortfall(space: Space, trial: Simulated) -> float:
    missing = (visit.stream for visit in trial.visits if not visit.choice and not visit.product)
    return -sum(space.worst_margin(stream, space.nearest_product(stream)) for stream in missing)


def _changes(
    space: Space, visits: Iterator[StreamVisit], depth: int
) -> tuple[_PlacedUnit | None, list[_PlacedUnit | None]]:
    """What lies downstream of the next stream, and each way to change one unit of that."""
    visit = next(visits)
    if not visit.choice or not visit.made:
        return None, []
    below = [_changes(space, visits, depth + 1) for _ in visit.made.outlets]
    step = _PlacedUnit(visit.choice, visit.settings, tuple(branch for branch, _ in below))
    rests: list[_PlacedUnit | None] = [branch for branch in step.branches if branch] or [None]
    changed: list[_PlacedUnit | None] = [*rests, *_in_front(space, visit.stream, depth, [step, *rests])]
    for k, (_, others) in enumerate(below):
        changed += [
            step._replace(branches=(*step.branches[:k], other, *step.branches[k + 1 :])) for other in others
        ]
    return step, changed


def _in_front(
    space: Space, stream: Stream, depth: int, rests: list[_PlacedUnit | None]
) -> Iterator[_PlacedUnit]:
    """Each unit that leaves at most one stream unfinished, followed by each of `rests`."""
    for choice in space.choices(stream, depth):
        ranges = space.models[choice.unit].ranges
        for share in (0.5, 0.0, 1.0):
            settings = {key: low + share * (high - low) for key, (low, high) in ranges.items()}
            if made := space.design(stream, choice, settings):
                unfinished = [space.finish(outlet)[0] is None for outlet in made.outlets.values()]
                for rest in rests if sum(unfinished) <= 1 else ():
                    yield _PlacedUnit(
                        choice, settings, tuple(rest if onward else None for onward in unfinished)
                    )
                break


def _structure(step: _PlacedUnit | None) -> Structure:
    return (step.choice, *map(_structure, step.branches)) if step else FINISHED


def _settings(step: _PlacedUnit | None) -> Iterator[Mapping[str, float]]:
    if step:
        yield step.settings
        for branch in step.branches:
            yield from _settings(branch)


def _depth(step: _PlacedUnit | None) -> int:
    return 1 + max(map(_depth, step.branches)) if step else 0
