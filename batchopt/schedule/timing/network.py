"""Moments tied by least and greatest lags, shifts and outages, and the earliest times that meet them all."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush

from batchopt.schedule.calendar import INSTANT, WEEK, Periods
from batchopt.schedule.problem import SchedulingProblem

# A node, and hours after it.
TimePoint = tuple[int, float]
# By its last node: a stretch's first point, the hours that it runs past that node, and what it must avoid.
Stretches = dict[int, list[tuple[TimePoint, float, Periods]]]

# The shifts repeat weekly, so work that fits nowhere in so long fits nowhere.
_PATIENCE = 5 * WEEK


class Conflict(Exception):
    """The finding that no times meet every constraint."""


class TemporalNetwork:
    """Moments and the lags between them. Timing is quickest if most lags lead to a later node."""

    def __init__(self, problem: SchedulingProblem) -> None:
        self.problem = problem
        self.lower_bounds: list[float] = []
        self.lags: list[list[TimePoint]] = []
        self.manned: dict[int, float] = {}  # the hours from a node that must lie within one shift
        self.stretches: Stretches = {}

    def node(self, lower_bound: float) -> int:
        self.lower_bounds.append(lower_bound)
        self.lags.append([])
        return len(self.lags) - 1

    def order(self, first: TimePoint, second: TimePoint, gap: float = 0.0) -> None:
        """`second` comes at least `gap` after `first`. A negative gap limits how late `first` may be."""
        self.lags[first[0]].append((second[0], first[1] + gap - second[1]))

    def man(self, node: int, hours: float) -> None:
        self.manned[node] = max(hours, self.manned.get(node, 0.0))

    def avoid(self, first: TimePoint, last: TimePoint, outages: Periods) -> None:
        self.stretches.setdefault(last[0], []).append((first, last[1], outages))

    def earliest(self, lower_bounds: Sequence[float] | None = None) -> list[float]:
        """Raises Conflict."""
        shifts = self.problem.shifts
        fit = shifts.earliest if shifts else None
        times = list(self.lower_bounds if lower_bounds is None else lower_bounds)
        return _settle(times, self.lags, self.manned, fit, self.stretches, self.problem.last_outage)

    def ties_round(self, pairs: Sequence[tuple[int, int]]) -> bool:
        """Whether lags of no length lead from one node of some pair to the other, and back."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        ties = [
            (node, other) for node, own in enumerate(self.lags) for other, lag in own if abs(lag) <= INSTANT
        ]
        if not ties:
            return False
        graph = coo_array(([1] * len(ties), tuple(zip(*ties, strict=True))), (len(self.lags),) * 2)
        parts = connected_components(graph, connection="strong")[1]
        return any(parts[one] == parts[other] for one, other in pairs)

    def latest(self, times: Sequence[float], upper_bounds: Mapping[int, float]) -> list[float]:
        """The latest times that keep some nodes under `upper_bounds`, given `times` that do."""
        last = len(times) - 1
        lags: list[list[TimePoint]] = [[] for _ in times]
        for node, own in enumerate(self.lags):
            for other, lag in own:
                lags[last - other].append((last - node, lag))
        stretches: Stretches = {}
        mirrors = {id(periods): periods.mirrored() for periods in self.problem.outages.values()}
        for node, found in self.stretches.items():
            for (first, lead), tail, outages in found:
                stretches.setdefault(last - first, []).append(
                    ((last - node, -tail), -lead, mirrors[id(outages)])
                )
        shifts, far = self.problem.shifts, max(times) + WEEK
        fit = (lambda time, hours: -shifts.latest(-time, hours)) if shifts else None
        manned = {last - node: hours for node, hours in self.manned.items()}
        mirror = [-upper_bounds.get(node, far) for node in range(last, -1, -1)]
        try:
            return [-time for time in reversed(_settle(mirror, lags, manned, fit, stretches, 0.0))]
        except Conflict:  # by rounding alone, since `times` is a solution
            return list(times)


def _settle(
    times: list[float],
    lags: Sequence[Sequence[TimePoint]],
    manned: Mapping[int, float],
    fit: Callable[[float, float], float] | None,
    stretches: Stretches,
    last_outage: float,
) -> list[float]:
    """Add the nodes one by one, and each time push the earlier ones as late as they must be.

    If that comes round to the new node with no jump in the calendar, the lags contradict each other.
    """
    calendar = bool(manned or stretches)
    pushed: list[int] = []
    for new in range(len(times)):
        node, jumped, give_up = new, False, None
        while True:
            time = times[node]
            if calendar:
                if fit and node in manned and (start := fit(time, manned[node])) > time:
                    times[node] = time = start
                    jumped = True
                for (first, lead), tail, (starts, ends) in stretches.get(node, ()):
                    index = bisect_left(starts, time + tail - INSTANT) - 1
                    if index >= 0 and ends[index] > times[first] + lead + INSTANT:
                        times[first] = ends[index] - lead
                        heappush(pushed, first)
                        jumped = True
            for other, lag in lags[node]:
                lag += time
                if lag > times[other]:
                    if other > new:
                        times[other] = lag
                    elif lag > times[other] + INSTANT + 1e-14 * abs(lag):
                        times[other] = lag
                        heappush(pushed, other)
            if not pushed:
                break
            node = heappop(pushed)
            while pushed and pushed[0] == node:
                heappop(pushed)
            if node == new:
                give_up = give_up or max(times[new], last_outage) + _PATIENCE
                if not jumped or times[new] > give_up:
                    raise Conflict
                jumped = False
    return times
