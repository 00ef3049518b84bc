"""Silencing a library's warning or stray line, in a way that several threads can use at once."""

import ctypes
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

SLSQP_CLIPS = "Values in x were outside bounds"
_DIVERTING = threading.Lock()


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore the warnings whose text and module start with these patterns.

    It adds one filter and takes it away. `catch_warnings` would put back a list that is out of date.
    """
    filters, entry = warnings.filters, ("ignore", re.compile(message), Warning, re.compile(module), 0)
    assert isinstance(filters, list)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)


@contextmanager
def dropping_lines(start: bytes) -> Iterator[None]:
    """Drop the lines with this start that compiled code prints. Other output is passed on afterwards.

    Standard output is the whole process's, so only one thread at a time diverts it. Windows is left as it is.
    """
    with ExitStack() as stack:
        if os.name == "posix" and _DIVERTING.acquire(blocking=False):
            stack.callback(_DIVERTING.release)
            with suppress(OSError):  # there is no standard output, or no room for a file
                stack.enter_context(_diverted(start))
        yield


@contextmanager
def _diverted(start: bytes) -> Iterator[None]:
    flush = ctypes.CDLL(None).fflush
    with os.fdopen(os.dup(1), "wb", buffering=0) as original, tempfile.TemporaryFile() as caught:
        try:
            os.dup2(caught.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(original.fileno(), 1)
            caught.seek(0)
            with suppress(OSError):
                original.writelines(line for line in caught if not line.startswith(start))
