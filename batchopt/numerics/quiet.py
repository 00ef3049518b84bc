"""Silencing a library's warning, in a way that several threads can use at once."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

SLSQP_CLIPS = "Values in x were outside bounds"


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
