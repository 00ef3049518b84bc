"""The order of merit among schedules."""

from typing import NamedTuple


class Rank(NamedTuple):
    """A schedule's merit. In order, it is hours late, rent and changeover costs, and the makespan."""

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
