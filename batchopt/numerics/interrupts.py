"""Ctrl-C, recorded so that it cannot be lost.

CasADi turns a KeyboardInterrupt into a RuntimeError or a failed step, and a user's model may swallow it.
So an abort is also noted here, and raised again at the next poll and when the call ends.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Watch(threading.local):
    """What the calls now running in one thread know of Ctrl-C."""

    def __init__(self) -> None:
        self.stops: list[Callable[[], None] | None] = []  # one for each call, the outermost first
        self.pressed = self.aborted = False


_watch = _Watch()


@contextmanager
def interruptible(stop: Callable[[], None] | None = None) -> Iterator[None]:
    """A block that Ctrl-C ends with KeyboardInterrupt, whatever the code within makes of it.

    If this block or one around it has a `stop`, a first Ctrl-C only calls that.
    """
    outer, previous = _watch.stops, None
    try:
        _watch.stops = [*outer, stop]
        if not outer and threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGINT, _on_signal)
            previous = signal.default_int_handler if previous is None else previous
        try:
            yield
        except Exception as error:
            raise_if_aborted(error)
            raise
        raise_if_aborted()
    finally:
        _watch.stops = outer
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
        if not outer:
            _watch.pressed = _watch.aborted = False


def raise_if_aborted(error: BaseException | None = None) -> None:
    """Raise the KeyboardInterrupt that was swallowed, or that CasADi has turned into `error`."""
    if _watch.aborted or (isinstance(error, RuntimeError) and str(error).endswith("KeyboardInterrupt")):
        _abort()


def _on_signal(*_: object) -> None:
    stops = [stop for stop in _watch.stops if stop]
    if _watch.pressed or not stops:
        _abort()
    _watch.pressed = True
    for stop in stops:
        stop()


def _abort() -> None:
    _watch.aborted = bool(_watch.stops)
    raise KeyboardInterrupt from None
