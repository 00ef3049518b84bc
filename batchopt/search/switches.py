"""Moves on the steps at which profiles switch.

A profile that jumps between its bounds has a local optimum for each step at which it can do so.
"""

from collections.abc import Iterator

import numpy as np

from batchopt.performance.box import Box
from batchopt.search.method import Search

_JUMP = 0.3  # of a setting's range, within two steps
_TRIED = 8  # in a round


def move_switches(search: Search) -> None:
    """Solve the incumbent again with a switch one step earlier or later, for as long as that pays."""
    while not search.budget.expired:
        best, evaluate = search.best, search.evaluator.estimate
        starts = [evaluate(best.layout, x) for x in _shifted(search.problem.box, best.x)]
        starts.sort(key=lambda start: start.merit(search.params.start_penalty))
        found = (search.solve([(best.layout, start.x)])[0] for start in starts[:_TRIED])
        if not any(one.beats(best, 1e-6) for one in found):
            return


def _shifted(box: Box, x: np.ndarray) -> Iterator[np.ndarray]:
    """The settings with the steps around one jump moved by one, or with all the steps on one side of it."""
    point, first, seen = box.point(x), 0, set()
    for setting in box.decisions:
        count = setting.steps or 1
        u, own = point[first : first + count], slice(first, first := first + count)
        rises = abs(np.diff(u))
        wide = np.convolve(rises, [1, 1, 1])[1:-1] if count > 1 else rises
        for jump in np.argsort(-rises, kind="stable")[:3].tolist():
            if wide[jump] < _JUMP or rises[jump] < rises[max(jump - 1, 0) : jump + 2].max() or count < 3:
                continue
            for low, high in ((max(jump - 1, 0), jump + 3), (0, jump + 3), (max(jump - 1, 0), count)):
                for shift in (1, -1):
                    moved, places = point.copy(), np.arange(count)[low:high]
                    moved[own][places] = u[np.clip(places - shift, places[0], places[-1])]
                    if (key := moved.round(2).tobytes()) not in seen:
                        seen.add(key)
                        yield box.settings(moved)
