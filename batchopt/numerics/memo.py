"""Remembering a function's last answer, for solvers that ask for it in parts."""

from collections.abc import Callable

import numpy as np

Rows = Callable[[np.ndarray], np.ndarray]


def remembering(function: Rows) -> Rows:
    """Solvers ask for the objective and each kind of constraint in turn, at the same point."""
    last: dict[bytes, np.ndarray] = {}

    def remembered(point: np.ndarray) -> np.ndarray:
        if (key := point.tobytes()) not in last:
            last.clear()
            last[key] = function(point)
        return last[key]

    return remembered
