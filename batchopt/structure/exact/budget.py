"""How long a search may go on."""

import math

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.params import ExactParams


class StepBudget:
    """A deadline and a number of steps, each about one array element handled.

    Steps do not depend on the clock, so a search with no time limit gives the same answer on any machine.
    Each search may use the `share` of what is left, which leaves some for later horizons and other products.
    """

    def __init__(self, deadline: Deadline, quick: bool, share: float, params: ExactParams) -> None:
        self._whole, self._share = deadline, share
        unlimited = deadline.remaining == math.inf
        self._allowed = params.quick_steps if quick else params.steps if unlimited else math.inf
        self.steps = 0
        self.begin()

    def begin(self) -> None:
        self.deadline = self._whole.share(self._share)
        self._seconds, self._first = self.deadline.remaining, self.steps
        self.allowance = max(self._allowed - self.steps, 0) * self._share

    @property
    def used(self) -> float:
        """The part of this search's share that is gone: 1 or more once it is spent."""
        left = self.deadline.remaining
        if not left or not self.allowance:
            return 1.0
        timed = 1 - left / self._seconds if self._seconds < math.inf else 0.0
        return max(timed, (self.steps - self._first) / self.allowance)
