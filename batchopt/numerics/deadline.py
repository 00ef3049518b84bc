"""The time limit that searches poll, which Ctrl-C ends early."""

import math
import time
from contextlib import AbstractContextManager
from numbers import Real

from batchopt.errors import InputError
from batchopt.numerics.interrupts import interruptible, raise_if_aborted


class Deadline:
    """Expires after `seconds`, when interrupted, or with its parent. After an abort, a poll raises."""

    def __init__(self, seconds: float | None = None, parent: "Deadline | None" = None) -> None:
        self.seconds = seconds
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._parent = parent
        self._interrupted = False

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    def interrupt(self) -> None:
        self._interrupted = True

    @property
    def remaining(self) -> float:
        """Seconds left: infinite with no limit, zero once expired."""
        raise_if_aborted()
        if self._interrupted:
            return 0.0
        own = max(self._end - time.monotonic(), 0.0)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    @property
    def time_limit(self) -> float | None:
        """What is left, as the `time_limit` of a public call, which must be above zero."""
        return None if (left := self.remaining) == math.inf else max(left, 1e-3)

    def share(self, fraction: float) -> "Deadline":
        """A deadline for a part of the work: that fraction of the time left."""
        return Deadline(self.remaining * fraction, self)

    def sparing(self, seconds: float) -> "Deadline":
        """A deadline that leaves so many seconds for later work, but takes at least a fifth of the time."""
        left = self.remaining
        return Deadline(max(left - seconds, left / 5), self)

    def catching_interrupt(self) -> AbstractContextManager[None]:
        """Make a first Ctrl-C expire the deadline, so that the best answer so far is returned."""
        return interruptible(self.interrupt)

    def abort_if_empty(self, found: object) -> None:
        """A search that Ctrl-C stopped before it `found` anything has no answer, not even "infeasible"."""
        if self.interrupted and not found:
            raise KeyboardInterrupt


def refuse_bad_time_limit(seconds: object) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
        raise InputError.at("time_limit", f"{seconds} cannot be used; give seconds above zero")
