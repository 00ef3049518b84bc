"""A cache of a function's last answers, for solvers that ask for them in parts."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Rows = Callable[[np.ndarray], np.ndarray]
T = TypeVar("T")


def remembering(function: Callable[[np.ndarray], T], size: int = 1) -> Callable[[np.ndarray], T]:
    """`function`, with its answers kept for the `size` points that were asked for last."""
    last: dict[bytes, T] = {}

    def remembered(point: np.ndarray) -> T:
        key = point.tobytes()
        last[key] = answer = last.pop(key) if key in last else function(point)
        if len(last) > size:
            del last[next(iter(last))]
        return answer

    return remembered
