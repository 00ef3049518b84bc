"""The intervals of a period, in each of which every profile is constant."""

import math
from collections.abc import Sequence
from itertools import pairwise

import casadi as ca

from batchopt.process.summary import Scalar


class ProfileGrid:
    """The steps of several profiles together. `starts` and `shares` are rows, as shares of the period."""

    def __init__(self, profiles: Sequence[Sequence[Scalar]]) -> None:
        self._ticks = ticks = math.lcm(*map(len, profiles))
        edges = sorted({edge for steps in profiles for edge in range(0, ticks + 1, ticks // len(steps))})
        self._begins, self.count = edges[:-1], len(edges) - 1
        self.starts = ca.DM([begin / ticks for begin in self._begins]).T
        self.shares = ca.DM([(end - begin) / ticks for begin, end in pairwise(edges)]).T

    def row(self, steps: Sequence[Scalar]) -> ca.SX:
        """A profile's value in each interval."""
        return ca.SX(ca.horzcat(*(steps[begin * len(steps) // self._ticks] for begin in self._begins)))

    def changes(self, steps: Sequence[Scalar]) -> dict[int, Scalar]:
        """A profile's later steps, by the interval with which each begins."""
        places = (divmod(begin * len(steps), self._ticks) for begin in self._begins)
        return {i: steps[step] for i, (step, within) in enumerate(places) if step and not within}


def ramp_paces(start: Scalar, targets: Sequence[Scalar], time: Scalar) -> list[Scalar]:
    """The rates of change that reach each of `targets` in turn, in equal parts of `time`."""
    return [(after - before) * len(targets) / time for before, after in pairwise([start, *targets])]
