"""What a structure method is given, and what it must answer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from batchopt.numerics.deadline import Deadline
from batchopt.structure.costing import TIE, Point


@dataclass(frozen=True)
class SolverOptions:
    """How one product's solver is to run."""

    seed: int
    deadline: Deadline
    quick: bool  # whether to give up a hard proof soon
    share: float  # of the budget that is left, which each search may use


@dataclass(frozen=True)
class Found:
    """The best plans that a search met, and a `lower_bound` on the cost of every other within the horizon.

    The bound is infinite if there is no other, and minus infinity if nothing is known.
    """

    points: list[Point]
    lower_bound: float = -math.inf


class StructureSolver(Protocol):
    """A structure method at work on one product. It may remember what it meets for later searches."""

    def search(self, horizon: float, keep: int) -> Found:
        """The `keep` cheapest plans that take at most `horizon` hours."""


def best_points(points: Iterable[Point], horizon: float, keep: int) -> list[Point]:
    """The cheapest distinct plans that can run within the horizon."""
    within = {point.plan: point for point in points if point.time <= horizon and point.cost < math.inf}
    return sorted(within.values(), key=lambda point: point[:2])[:keep]


def cost_to_beat(best: list[Point], keep: int) -> float:
    """What a plan must cost less than to join the `best`."""
    return best[-1].cost - TIE * abs(best[-1].cost) if len(best) == keep else math.inf


def found_among(met: Iterable[Point], horizon: float, keep: int, lower_bound: float) -> Found:
    """The best of the plans `met`, where any other costs at least `lower_bound` or the cost to beat."""
    best = best_points(met, horizon, keep)
    if lower_bound < cost_to_beat(best, keep):
        return Found(best, lower_bound)
    return Found(best, best[-1].cost if len(best) == keep else math.inf)
