"""A command's clock: what is left of its time limit, and the progress that it shows meanwhile."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path

import typer

from batchopt.numerics.deadline import Deadline, refuse_bad_time_limit

# Seconds until a log gets its first line, and between its lines; and between looks at the clock.
FIRST_LINE, LOG_PERIOD, _TICK = 1.2, 3.0, 0.25
# Seconds kept for Python to start and end; for writing any result; and for writing each of its products.
_PROCESS, _WRITING, _WRITING_EACH = 0.2, 1.2, 0.025


class CommandClock:
    """It starts with the command, so that the limit covers imports and reading too."""

    def __init__(self, time_limit: float | None = None) -> None:
        refuse_bad_time_limit(time_limit)
        self.deadline, self._started = Deadline(time_limit), time.monotonic()
        self._step: object = ""
        self._stream = sys.stderr  # a model may run with it redirected
        self._next_line = self._started + FIRST_LINE

    def working_time(self, module: str, out: Path | None, products: int = 0) -> Deadline:
        """The deadline for the call that `module` holds, which leaves the time to write its result."""
        import_module(module)  # the call's own clock would miss this
        reserve = _PROCESS + (_WRITING + _WRITING_EACH * products) * (out is not None)
        return Deadline(self.deadline.seconds, self.deadline.sparing(reserve))

    def report(self, step: object) -> None:
        """A `progress` callback: `str()` of the latest step is what is shown."""
        self._step = step

    @contextmanager
    def showing(self, step: str) -> Iterator[None]:
        """Show progress on standard error, from a thread, so that it goes on where no work reports any.

        A terminal gets a live line; a log gets a line every few seconds, so a quick run prints nothing.
        """
        self._step, done = step, threading.Event()
        with ExitStack() as stack:
            show: Callable[[], None] = self._log
            if self._stream.isatty():
                from rich.console import Console
                from rich.text import Text

                status = stack.enter_context(Console(file=self._stream).status(Text(self._line())))
                show = lambda: status.update(Text(self._line()))  # noqa: E731

            def tick() -> None:
                while not done.wait(_TICK):
                    show()

            (ticker := threading.Thread(target=tick, daemon=True)).start()
            stack.callback(ticker.join)
            stack.callback(done.set)
            yield

    def _line(self) -> str:
        return f"[{time.monotonic() - self._started:4.0f} s] {self._step}"

    def _log(self) -> None:
        if (now := time.monotonic()) >= self._next_line:
            self._next_line = now + LOG_PERIOD
            typer.echo(self._line(), file=self._stream)
