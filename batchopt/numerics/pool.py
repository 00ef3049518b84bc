"""Work in other processes, which survives their death and stops when told to."""

import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from batchopt.numerics.deadline import Deadline

_ATTEMPTS = 3
_IDLE_SECONDS = 300
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# Workers between calls, with what they have compiled. A call borrows them, so threads never share one.
_idle: list["_Worker"] = []
# In a worker, by ticket: what its parent expires to stop that piece of work.
_stops: dict[int, Deadline] = {}


def in_processes(
    function: Callable[..., Any],
    work: Mapping[int, tuple[Any, ...]],
    processes: int,
    deadline: Deadline,
    needed: int = 0,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each key of `work` with `function(deadline, *arguments)`, as they finish.

    Work whose process dies is done again; if that keeps happening, its answer is None. Past the deadline,
    only keys below `needed` are started. Closing the generator kills the work that is under way.
    """
    waiting, deaths = deque(work), Counter[int]()
    free: list[_Worker] = []
    busy: dict[Future, tuple[int, _Worker]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                key = waiting.popleft()
                if key < needed or not deadline.expired:
                    worker = free.pop() if free else _borrow()
                    busy[worker.submit(function, deadline.remaining, work[key])] = key, worker
            if deadline.expired:  # the clock of a worker's own deadline starts late
                for _, worker in busy.values():
                    worker.stop()
            for future in wait(busy, 0.05, FIRST_COMPLETED).done:
                key, worker = busy.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    free.append(worker)
                    yield key, future.result()
                    continue
                worker.kill()
                deaths[key] += 1
                if deaths[key] < _ATTEMPTS:
                    waiting.appendleft(key)
                else:
                    yield key, None
    finally:
        _idle.extend(free)
        for _, worker in busy.values():
            worker.dismiss()  # all at once, since a second Ctrl-C may cut the next loop short
        for _, worker in busy.values():
            worker.kill()


def _borrow() -> "_Worker":
    try:
        return _idle.pop()
    except IndexError:
        return _Worker()


class _Worker:
    """One process in an executor of its own, since a death breaks a whole executor."""

    def __init__(self) -> None:
        # Unlike the standard library's, it pickles closures and does not run the user's script again.
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.backend import get_context

        listener, self._teller = get_context().Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_start, initargs=(listener,), env=_ONE_THREAD
        )
        self._ticket = self._stopped = 0

    def submit(self, function: Callable[..., Any], seconds: float, arguments: tuple[Any, ...]) -> Future:
        self._ticket += 1
        try:
            with _deaf_children():
                return self._executor.submit(_run, self._ticket, function, seconds, arguments)
        except BrokenProcessPool as error:  # it died while idle
            failed: Future = Future()
            failed.set_exception(error)
            return failed

    def stop(self) -> None:
        """Expire the deadline of the work that was last submitted."""
        if self._stopped < self._ticket:
            self._stopped = self._ticket
            self._teller.send(self._ticket)

    def dismiss(self) -> None:
        """Make it exit by itself, with no wait."""
        self._teller.close()

    def kill(self) -> None:
        self.dismiss()
        self._executor.shutdown(kill_workers=True)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. A process that starts in this block never hears it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start(listener: Any) -> None:
    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                _stop_of(listener.recv()).interrupt()
        os._exit(1)  # it is dismissed, or the parent has gone

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=listen, daemon=True).start()


def _stop_of(ticket: int) -> Deadline:
    return _stops.setdefault(ticket, Deadline())


def _run(ticket: int, function: Callable[..., Any], seconds: float, arguments: tuple[Any, ...]) -> Any:
    try:
        return function(Deadline(seconds, _stop_of(ticket)), *arguments)
    finally:
        del _stops[ticket]
