"""The work that a search may do, and its reports of progress."""

import math
import time
from collections.abc import Callable

from batchopt.numerics.deadline import Deadline
from batchopt.synthesis.flowsheet import figure

Progress = Callable[[str], None]


class Stopped(Exception):
    """The search has used up its time or its boxes."""


class BoxCounter:
    """The count of the boxes that a search bounds, which stops the search at a limit."""

    def __init__(self, max_boxes: int, deadline: Deadline, progress: Progress | None) -> None:
        self.max_boxes, self.deadline, self._progress = max_boxes, deadline, progress
        self.boxes = 0
        self.grace = 0  # boxes allowed past the time limit, so that there is a first answer to give
        self.cost, self.bound = math.inf, 0.0
        self.stopped = ""
        self._reported = -math.inf

    def spend(self) -> None:
        if self.boxes >= self.max_boxes:
            self._stop(f"after {self.max_boxes:,} boxes; raise search.max_boxes to go on")
        self.check()
        self.boxes += 1

    def check(self) -> None:
        if self.deadline.interrupted:
            self._stop("by an interrupt")
        if self.boxes >= self.grace and self.deadline.expired:
            self._stop("at the time limit")
        if self._progress and (now := time.monotonic()) - self._reported > 0.2:
            self._reported = now
            best = f"best {figure(self.cost)}" if self.cost < math.inf else "no flowsheet yet"
            self._progress(f"{best}, lower bound {figure(self.bound)}, {self.boxes:,} boxes")

    def _stop(self, how: str) -> None:
        self.stopped = f"The search was stopped {how}."
        raise Stopped
