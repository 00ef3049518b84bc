"""Break points: where, between two points of a sweep, the best structure changes."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from scipy.optimize import brentq

from batchopt.numerics.deadline import Deadline
from batchopt.studies.axis import Axis
from batchopt.studies.designs import DesignKeys, Variant
from batchopt.studies.inputs import Inputs
from batchopt.studies.points import INCUMBENTS, SAME, best_at
from batchopt.studies.runner import OUT_OF_TIME, Answer, StudyOptions

NO_DESIGN = "no design"
_PRECISION, _TIE = 1e-5, 2e-8
_MOST_SEARCHES = 30


@dataclass(frozen=True)
class End:
    """A position, with the name of its best structure and its leading designs (none if infeasible)."""

    position: float
    units: str
    designs: list[DesignKeys]

    @classmethod
    def of(cls, position: float, point: Answer) -> "End":
        return cls(position, point.get("units", NO_DESIGN), point["plans"])

    @property
    def design(self) -> DesignKeys | None:
        return self.designs[0] if self.designs else None


def find_breaks(
    options: StudyOptions, stop: Deadline, axis: Axis, low: End, high: End, quick: bool
) -> Answer:
    """A job. With `quick`, the searches start from the designs at the two ends."""
    with suppress(TimeoutError):
        found = list((finder := _Finder(options, stop, axis, quick)).between(low, high))
        if not stop.expired:  # searches that were cut short would misplace a break
            return {"breaks": found, "designs": finder.met}
    return {"failed": OUT_OF_TIME}


class _Finder:
    """Finds where two structures cost the same, and searches there for a third that beats both."""

    def __init__(self, options: StudyOptions, stop: Deadline, axis: Axis, quick: bool) -> None:
        self._brief, self._stop, self._axis, self._quick = options, stop, axis, quick
        self._inputs = Inputs(options.case)
        self._searches = 0
        self.met: dict[str, DesignKeys | None] = {}  # the structures that win only between the points

    def _variant(self, position: float) -> Variant:
        if self._stop.expired:
            raise TimeoutError
        return Variant(
            self._brief, self._stop, self._inputs.changes({self._axis.path: self._axis.at(position)})
        )

    def between(self, low: End, high: End) -> Iterator[Answer]:
        crossing = None if low.units == high.units else self._crossing(low, high)
        if crossing is None:
            return
        value, (cost, dearer) = crossing
        checked = self._searches < _MOST_SEARCHES
        if checked:
            self._searches += 1
            left, right = low.designs[:INCUMBENTS], high.designs[:INCUMBENTS]
            known = left + right if self._quick and left and right else []
            point = best_at(self._variant(dearer), known, wide=True)
            third = End.of(dearer, point)
            cheaper = point.get("cost", math.inf) + SAME * abs(point.get("cost", 0.0)) < cost
            if third.units not in (low.units, high.units) and (cheaper or not third.designs):
                self.met[third.units] = third.design
                yield from self.between(low, third)
                yield from self.between(third, high)
                return
        yield {"value": float(f"{value:.6g}"), "below": low.units, "above": high.units, "checked": checked}

    def _crossing(self, low: End, high: End) -> tuple[float, tuple[float, float]] | None:
        """The crossing, with the cost and position on its dearer side. None if the two tie throughout."""
        tried: dict[float, tuple[float, float]] = {}

        def gap(position: float) -> float:
            """Negative where the structure of the low end is the better."""
            if position not in tried:
                variant = self._variant(position)
                first, second = variant.retuned(low.design), variant.retuned(high.design)
                if math.isfinite(first + second):
                    lead = (first - second) / (abs(first) + abs(second) or 1.0)
                    lead = lead if abs(lead) > _TIE else 0.0
                else:
                    lead = -1.0 if first < second or (low.design is None and math.isinf(second)) else 1.0
                tried[position] = lead, min(first, second)
            return tried[position][0]

        start, end = low.position, high.position
        if gap(start) == gap(end) == 0:
            return None
        if gap(start) >= 0 or gap(end) <= 0:
            # A tie at one end, or a local solve that cannot repeat what the search found there.
            value = start if gap(start) >= 0 else end
            return value, (tried[value][1], value)
        value = brentq(gap, start, end, xtol=_PRECISION * (end - start) / 100, rtol=_PRECISION, disp=False)
        if gap(value) == 0:
            return value, (tried[value][1], value)
        below = max(position for position in tried if position <= value and gap(position) < 0)
        above = min(position for position in tried if position >= value and gap(position) > 0)
        return value, max((tried[position][1], position) for position in (below, above))
