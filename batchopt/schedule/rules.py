"""What a case says about time, in hours: shifts, outages, changeovers and dates."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.case.planning import Calendar, changeover_table, hours_into

WEEK = 168.0
# Times that differ by less than this are the same but for rounding.
INSTANT = 1e-9

# By unit: the product that it last ran, and when it was clean.
History = Mapping[str, tuple[str, float]]


class Rank(NamedTuple):
    """What makes a schedule better, in order: hours late, rent and changeover costs, and the makespan."""

    late: float
    cost: float
    end: float

    @classmethod
    def of(cls, late: float, cost: float, end: float) -> "Rank":
        """Rounded, so that noise in one figure does not outrank a real gain in the next."""
        return cls(round(late, 7), float(f"{cost:.11g}"), round(end, 7))

    def reaches(self, bound: "Rank") -> bool:
        """Whether no schedule is cheaper or, if this one is late, on time."""
        if self.late:
            return bound.late > 0
        return self.cost <= bound.cost * (1 + 1e-8) and (self.cost > 0 or self.end <= bound.end + 1e-7)


class Periods(NamedTuple):
    """Stretches of time, in order and apart."""

    starts: list[float]
    ends: list[float]

    @classmethod
    def joining(cls, periods: Iterable[tuple[float, float]]) -> "Periods":
        joined = cls([], [])
        for start, end in sorted(periods):
            if joined.ends and start <= joined.ends[-1] + INSTANT:
                joined.ends[-1] = max(joined.ends[-1], end)
            else:
                joined.starts.append(start)
                joined.ends.append(end)
        return joined

    def mirrored(self) -> "Periods":
        return Periods([-end for end in reversed(self.ends)], [-start for start in reversed(self.starts)])


class Shifts:
    """The weekly pattern of manned hours. Shifts that touch count as one."""

    def __init__(self, calendar: Calendar) -> None:
        assert calendar.start is not None
        clock = calendar.start
        offset = 24 * clock.weekday() + clock.hour + clock.minute / 60 + clock.second / 3600
        self._periods = Periods.joining(
            (start, start + ((shift.end - shift.start) % 24 or 24))
            for shift in calendar.shifts
            for day in shift.days
            for week in range(-2, 4)
            for start in [week * WEEK + 24 * day + shift.start - offset]
        )
        longest = max(end - start for start, end in zip(*self._periods, strict=True))
        self.longest = math.inf if longest >= WEEK else longest

    def earliest(self, time: float, duration: float) -> float:
        """The first start from `time` on of work that fits one shift. `longest` limits the duration."""
        starts, ends = self._periods
        base = time // WEEK * WEEK
        index = bisect_left(ends, time - base + duration - INSTANT)
        while ends[index] - starts[index] < duration - INSTANT:
            index += 1
        return time if base + starts[index] <= time + INSTANT else base + starts[index]

    def latest(self, time: float, duration: float) -> float:
        starts, ends = self._periods
        base = (time // WEEK - 1) * WEEK
        index = bisect_right(starts, time - base + INSTANT) - 1
        while ends[index] - starts[index] < duration - INSTANT:
            index -= 1
        last = base + ends[index] - duration
        return time if last >= time - INSTANT else last

    def windows(self, duration: float, until: float) -> list[tuple[float, float]]:
        """Each first and last start of work that fits one shift, up to a time."""
        fitting = [
            (a, b - duration) for a, b in zip(*self._periods, strict=True) if b - a >= duration - INSTANT
        ]
        return [
            (week * WEEK + first, week * WEEK + max(first, last))
            for week in range(-1, int(until // WEEK) + 1)
            for first, last in fitting
            if 0 <= first < WEEK
        ]


class Rules:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.horizon = float(case.horizon or math.inf)
        self.release = {p.name: max(hours_into(case, p.release, 0.0), 0.0) for p in case.products}
        self.due = {p.name: hours_into(case, p.due, math.inf) for p in case.products}
        self.changeovers = {key: (float(c.time), float(c.cost)) for key, c in changeover_table(case).items()}
        calendar = case.calendar or Calendar.model_construct()
        shifts = Shifts(calendar) if calendar.shifts else None
        self.shifts = shifts if shifts and shifts.longest < math.inf else None
        periods: dict[str, list[tuple[float, float]]] = {}
        for outage in calendar.outages:
            for name in outage.unit or case.unit_named:
                periods.setdefault(name, []).append(calendar.period(outage))
        self.outages = {name: Periods.joining(own) for name, own in periods.items()}
        self.last_outage = max((own.ends[-1] for own in self.outages.values()), default=0.0)

    def changeover(self, unit: str, before: str, after: str) -> tuple[float, float]:
        """Its time and its cost."""
        table = self.changeovers
        return table.get((unit, before, after)) or table.get((None, before, after), (0.0, 0.0))
