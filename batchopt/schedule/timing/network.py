"""Moments tied by lags, shifts, outages and resources, and the earliest times that meet them all."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Mapping, Sequence
from heapq import heappop, heappush

from batchopt.schedule.calendar import INSTANT, WEEK, Periods, Shifts
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.resources import Claim, Profiles, handovers

# A node, and hours after it.
TimePoint = tuple[int, float]
# By its last node: a stretch's first point, the hours that it runs past that node, and what it must avoid.
Stretches = dict[int, list[tuple[TimePoint, float, Periods]]]

# The shifts repeat weekly, so work that fits nowhere in so long fits nowhere.
_PATIENCE = 5 * WEEK
_ROUNDED = 5e-7  # hours by which a stored time may be out


class Conflict(Exception):
    """The finding that no times meet every constraint."""


class TemporalNetwork:
    """Moments and the lags between them. Timing is quickest if most lags lead to a later node."""

    def __init__(self, problem: SchedulingProblem) -> None:
        self.problem = problem
        self.lower_bounds: list[float] = []
        self.lags: list[list[TimePoint]] = []
        self.manned: dict[
            int, tuple[Shifts, float]
        ] = {}  # the hours from a node that must lie within one shift
        self.claims: dict[int, Claim] = {}  # until `share_resources`, the times take no heed of them
        self.handovers: dict[
            tuple[int, int], int
        ] = {}  # the resource that one node's work passes to another's
        self.pinned: dict[int, float] = {}  # the times of what has begun
        self.stretches: Stretches = {}

    def node(self, lower_bound: float) -> int:
        self.lower_bounds.append(lower_bound)
        self.lags.append([])
        return len(self.lags) - 1

    def order(self, first: TimePoint, second: TimePoint, gap: float = 0.0) -> None:
        """`second` comes at least `gap` after `first`. A negative gap limits how late `first` may be."""
        self.lags[first[0]].append((second[0], first[1] + gap - second[1]))

    def not_before(self, point: TimePoint, time: float) -> None:
        self.lower_bounds[point[0]] = max(self.lower_bounds[point[0]], time - point[1])

    def man(self, node: int, shifts: Shifts, hours: float) -> None:
        self.manned[node] = shifts, max(hours, self.manned.get(node, (shifts, 0.0))[1])

    def avoid(self, first: TimePoint, last: TimePoint, outages: Periods) -> None:
        self.stretches.setdefault(last[0], []).append((first, last[1], outages))

    def earliest(self, lower_bounds: Sequence[float] | None = None) -> list[float]:
        """Raises Conflict."""
        times = list(self.lower_bounds if lower_bounds is None else lower_bounds)
        manned, calm = self.manned, self.problem.last_outage

        def fit(node: int, time: float) -> float:
            shifts, hours = manned[node]
            return shifts.earliest(time, hours)

        return self._kept(_settle(times, self.lags, manned, fit, self.stretches, lambda: calm))

    def share_resources(self, hints: Mapping[int, float], deferred: Mapping[int, float]) -> None:
        """Add lags that keep every resource within its capacity, whatever the times. Raises Conflict.

        Activities are booked in the order of their nodes, each in the first gap from its hint on.
        Those that are `deferred` then move in turn to the last gap that delays nothing, up to their limits.
        The lags then say only who hands a resource on to whom.
        """
        if not self.claims:
            return
        profiles, booked = Profiles(self.problem.resources), dict[int, float]()
        for node in self.claims.keys() & self.pinned.keys():
            profiles.book(booked.setdefault(node, self.pinned[node]), self.claims[node])
        times = [max(bound, hints.get(node, bound)) for node, bound in enumerate(self.lower_bounds)]

        def fit(node: int, time: float) -> float:
            shifts, hours = self.manned.get(node, (None, 0.0))
            if node not in self.claims:
                return shifts.earliest(time, hours) if shifts else time
            if booked.get(node) != time and node not in self.pinned:
                if node in booked:
                    profiles.book(booked[node], self.claims[node], -1)
                time = booked[node] = profiles.earliest(time, self.claims[node], shifts)
                profiles.book(time, self.claims[node])
            return time

        limited, calm = self.claims.keys() | self.manned.keys(), self.problem.last_outage
        self._kept(_settle(times, self.lags, limited, fit, self.stretches, lambda: max(calm, profiles.end)))
        for node, limit in deferred.items():
            shifts, hours = self.manned.get(node, (None, 0.0))
            claim = self.claims.get(node, Claim(hours, ()))
            limit = min(limit, *(times[other] - lag for other, lag in self.lags[node]))
            if limit > times[node] + INSTANT and node not in self.pinned:
                profiles.book(times[node], claim, -1)
                times[node] = max(profiles.latest(limit, claim, shifts), times[node])
                profiles.book(times[node], claim)
        for giver, taker, resource in handovers(self.problem.resources, self.claims, times):
            if taker not in self.pinned and (giver, taker) not in self.handovers:
                self.handovers[giver, taker] = resource
                self.order((giver, self.claims[giver].hours), (taker, 0.0))

    def _kept(self, times: list[float]) -> list[float]:
        for node, time in self.pinned.items():
            if times[node] > time + _ROUNDED:
                raise Conflict
            times[node] = time
        return times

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
        far, manned = max(times) + WEEK, {last - node: own for node, own in self.manned.items()}

        def fit(node: int, time: float) -> float:
            shifts, hours = manned[node]
            return -shifts.latest(-time, hours)

        upper_bounds = {**upper_bounds, **self.pinned}
        mirror = [-upper_bounds.get(node, far) for node in range(last, -1, -1)]
        try:
            return [-time for time in reversed(_settle(mirror, lags, manned, fit, stretches, lambda: 0.0))]
        except Conflict:  # by rounding alone, since `times` is a solution
            return list(times)


def _settle(
    times: list[float],
    lags: Sequence[Sequence[TimePoint]],
    limited: Collection[int],
    fit: Callable[[int, float], float],
    stretches: Stretches,
    calm: Callable[[], float],
) -> list[float]:
    """Add the nodes one by one, and each time push the earlier ones as late as they must be.

    If that comes round to the new node with no jump in the calendar, the lags contradict each other.
    `fit` gives the next time at which a `limited` node may be. From `calm` on, all weeks are alike.
    """
    calendar = bool(limited or stretches)
    pushed: list[int] = []
    for new in range(len(times)):
        node, jumped, give_up = new, False, None
        while True:
            time = times[node]
            if calendar:
                if node in limited and (start := fit(node, time)) > time:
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
                give_up = give_up or max(times[new], calm()) + _PATIENCE
                if not jumped or times[new] > give_up:
                    raise Conflict
                jumped = False
    return times
