"""The time limit that searches poll, which Ctrl-C ends early."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Deadline:
    """Expires after `seconds`, when stopped, or with its parent."""

    def __init__(self, seconds: float | None = None, parent: "Deadline | None" = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._parent = parent
        self.interrupted = False

    @property
    def remaining(self) -> float:
        """Seconds left: infinite with no limit, zero once expired."""
        if self.interrupted:
            return 0.0
        own = max(self._end - time.monotonic(), 0.0)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def expired(self) -> bool:
        return self.remaining == 0.0

    def share(self, fraction: float) -> "Deadline":
        """A deadline for a part of the work: that fraction of the time left."""
        return Deadline(self.remaining * fraction, self)

    @contextmanager
    def catching_interrupt(self) -> Iterator[None]:
        """Make a first Ctrl-C expire the deadline, so that the best answer so far is returned."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.default_int_handler)
