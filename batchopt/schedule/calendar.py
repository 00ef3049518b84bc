"""The plant's calendar in hours: periods such as outages, and the weekly shifts."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

WEEK = 168.0
# Times that differ by less than this are the same but for rounding.
INSTANT = 1e-9


class Periods(NamedTuple):
    """Stretches of time, in order and apart."""

    starts: tuple[float, ...]
    ends: tuple[float, ...]

    @classmethod
    def joining(cls, periods: Iterable[tuple[float, float]]) -> "Periods":
        starts: list[float] = []
        ends: list[float] = []
        for start, end in sorted(periods):
            if ends and start <= ends[-1] + INSTANT:
                ends[-1] = max(ends[-1], end)
            else:
                starts.append(start)
                ends.append(end)
        return cls(tuple(starts), tuple(ends))

    def mirrored(self) -> "Periods":
        return Periods(*(tuple(-time for time in reversed(times)) for times in (self.ends, self.starts)))


class Shifts(NamedTuple):
    """The weekly pattern of manned hours. Shifts that touch count as one."""

    periods: Periods  # over some weeks around hour 0
    longest: float  # infinite if they never end

    @classmethod
    def weekly(cls, shifts: Iterable[tuple[float, float]]) -> "Shifts":
        """From each shift's start, within a week of hour 0, and its length."""
        periods = Periods.joining(
            (week * WEEK + start, week * WEEK + start + hours)
            for start, hours in shifts
            for week in range(-2, 4)
        )
        longest = max(end - start for start, end in zip(*periods, strict=True))
        return cls(periods, math.inf if longest >= WEEK else longest)

    def shared_with(self, other: "Shifts") -> "Shifts":
        """The hours that lie in both patterns. There may be none."""
        both = (
            (max(start, other_start), min(end, other_end))
            for start, end in zip(*self.periods, strict=True)
            for other_start, other_end in zip(*other.periods, strict=True)
        )
        periods = Periods.joining((start, end) for start, end in both if end > start + INSTANT)
        return Shifts(periods, max((end - start for start, end in zip(*periods, strict=True)), default=0.0))

    def earliest(self, time: float, duration: float) -> float:
        """The first start from `time` on of work that fits one shift. `longest` limits the duration."""
        starts, ends = self.periods
        base = time // WEEK * WEEK
        index = bisect_left(ends, time - base + duration - INSTANT)
        while ends[index] - starts[index] < duration - INSTANT:
            index += 1
        return time if base + starts[index] <= time + INSTANT else base + starts[index]

    def latest(self, time: float, duration: float) -> float:
        starts, ends = self.periods
        base = (time // WEEK - 1) * WEEK
        index = bisect_right(starts, time - base + INSTANT) - 1
        while ends[index] - starts[index] < duration - INSTANT:
            index -= 1
        last = base + ends[index] - duration
        return time if last >= time - INSTANT else last

    def around(self, time: float) -> tuple[float, float]:
        """The start and end of the last shift that has started by a time."""
        base = time // WEEK * WEEK
        index = bisect_right(self.periods.starts, time - base + 1e-7) - 1
        return base + self.periods.starts[index], base + self.periods.ends[index]

    def windows(self, duration: float, until: float) -> list[tuple[float, float]]:
        """Each first and last start of work that fits one shift, up to a time."""
        fitting = [
            (a, b - duration) for a, b in zip(*self.periods, strict=True) if b - a >= duration - INSTANT
        ]
        return [
            (week * WEEK + first, week * WEEK + max(first, last))
            for week in range(-1, int(until // WEEK) + 1)
            for first, last in fitting
            if 0 <= first < WEEK
        ]
