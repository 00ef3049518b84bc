"""A candidate: a design as the fast model sees it."""

import math
from dataclasses import dataclass, field

import numpy as np

from batchopt.case.design import Layout
from batchopt.performance.local_solve import LocalOptimum
from batchopt.performance.whole_batches import Counts
from batchopt.schedule.arrangement import Arrangement, Choices

# Other batches and settings may shorten a campaign by this share of its time.
_RECOVERABLE = 0.45


@dataclass(frozen=True, eq=False)
class Candidate:
    """A layout at settings `x`. `violation` is zero if it meets every limit.

    Its `cost` is the objective, and so includes any price that the evaluator puts on time.
    """

    layout: Layout
    x: np.ndarray = field(repr=False)
    cost: float = math.inf
    violation: float = math.inf
    time: float = math.inf
    specification_violation: float = math.inf  # the part that no choice of units can remove
    overrun: float = 0.0  # hours past the horizon or a due date; negative with time to spare
    counts: tuple[Counts, ...] = ()  # by product, the batches of its schedule
    inside: bool = False  # whether it meets its limits with no use of their tolerance
    optimum: LocalOptimum | None = field(default=None, repr=False)  # of its layout under steady cycling
    choices: Choices | None = field(default=None, repr=False)  # of its schedule
    arrangement: Arrangement | None = field(default=None, repr=False)  # kept only from a thorough search
    # What its layout would cost with the best of batches: a lower bound, or an estimate if settings are free.
    least_cost: float = math.inf

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def cutoff(self) -> float:
        """The cost that another must be under to beat it."""
        return self.cost if self.feasible else math.inf

    @property
    def hopeless(self) -> bool:
        """Whether it misses a limit that no other batches are likely to meet."""
        return bool(self.specification_violation) or self.overrun > _RECOVERABLE * self.time

    @property
    def batches(self) -> int:
        """In all the stages of its schedule."""
        return sum(sum(map(sum, counts)) for counts in self.counts)

    @property
    def fewest_batches(self) -> int:
        """In any one stage."""
        return min((sum(stage) for counts in self.counts for stage in counts), default=1)

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    def __lt__(self, other: "Candidate") -> bool:
        return self.rank < other.rank

    def beats(self, other: "Candidate", margin: float = 1e-7) -> bool:
        """Whether it is better by more than a solver's noise."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - margin * abs(other.cost)
        return self.violation < other.violation * (1 - 1e-4)

    def merit(self, penalty: float, whatever_the_units: bool = False) -> float:
        """Lower is more promising: other settings may remove a violation, at a price."""
        violation = self.specification_violation if whatever_the_units else self.violation
        return math.inf if violation and not self.x.size else merit(self.cost, violation, penalty)


def merit(cost: float, violation: float, penalty: float) -> float:
    """The logarithm of a cost, near enough, with a penalty on its violation."""
    return math.asinh(cost) + penalty * math.log1p(violation)
