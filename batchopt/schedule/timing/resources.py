"""Resources over time: where an activity fits, and who hands a resource on to whom."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from batchopt.plant.operations import ResourceUse
from batchopt.schedule.calendar import Shifts
from batchopt.schedule.problem import ScheduledResource

# Activities that overlap by fewer hours only touch, and amounts that differ by this share are equal.
_TOUCH, _SAME = 1e-8, 1e-9


class Claim(NamedTuple):
    """What an activity takes for so many hours: each resource by its place, and the amount."""

    hours: float
    amounts: tuple[tuple[int, float], ...]


class Profiles:
    """What is booked of each resource, as a step function of time."""

    def __init__(self, resources: Sequence[ScheduledResource]) -> None:
        self._room = [resource.capacity * (1 + _SAME) for resource in resources]
        self.times = [[-math.inf] for _ in resources]
        self.levels = [[0.0] for _ in resources]

    def copy(self) -> "Profiles":
        other = Profiles(())
        other._room, other.times, other.levels = (
            self._room,
            [*map(list, self.times)],
            [*map(list, self.levels)],
        )
        return other

    @property
    def end(self) -> float:
        return max(times[-1] for times in self.times)

    def earliest(self, time: float, claim: Claim, shifts: Shifts | None) -> float:
        """The first start from `time` on at which there is room. The claim must be within the capacities."""
        hours, tried = claim.hours, None
        while time != tried:
            tried = time = shifts.earliest(time, hours) if shifts else time
            for resource, amount in claim.amounts:
                times, levels, most = (
                    self.times[resource],
                    self.levels[resource],
                    self._room[resource] - amount,
                )
                index, last = bisect_right(times, time + _TOUCH) - 1, len(times) - 1
                while index < last and times[index] < time + hours - _TOUCH:
                    if levels[index] > most:
                        time = times[index + 1]
                    index += 1
        return time

    def latest(self, time: float, claim: Claim, shifts: Shifts | None) -> float:
        """The last start up to `time` at which there is room."""
        hours, tried = claim.hours, None
        while time != tried:
            tried = time = shifts.latest(time, hours) if shifts else time
            for resource, amount in claim.amounts:
                times, levels = self.times[resource], self.levels[resource]
                index, ends = bisect_left(times, time + hours - _TOUCH) - 1, math.inf
                while index > 0 and ends > time + _TOUCH:
                    if levels[index] > self._room[resource] - amount:
                        time = times[index] - hours
                    index, ends = index - 1, times[index]
        return time

    def book(self, time: float, claim: Claim, sign: int = 1) -> None:
        """With a `sign` of -1, cancel a booking."""
        for resource, amount in claim.amounts:
            times, levels, places = self.times[resource], self.levels[resource], []
            for moment in (time, time + claim.hours):
                place = bisect_left(times, moment - _TOUCH)
                if place == len(times) or times[place] > moment + _TOUCH:
                    times.insert(place, moment)
                    levels.insert(place, levels[place - 1])
                places.append(place)
            for place in range(*places):
                levels[place] += sign * amount


def handovers(
    resources: Sequence[ScheduledResource], claims: Mapping[int, Claim], times: Sequence[float]
) -> Iterator[tuple[int, int, int]]:
    """Each node whose work must end before another's starts, that other, and the resource that passes.

    At these `times` there is room for all. Each takes what has lain free for longest.
    """
    free = [[(-math.inf, -1, resource.capacity)] for resource in resources]  # since when, from whom, how much
    for node in sorted(claims, key=times.__getitem__):
        for resource, amount in claims[node].amounts:
            parts, wanted, sliver = free[resource], amount, _SAME * resources[resource].capacity
            while wanted > sliver and parts:
                since, giver, part = heappop(parts)
                if giver >= 0:
                    yield giver, node, resource
                if part > wanted + sliver:
                    heappush(parts, (since, giver, part - wanted))
                wanted -= part
            heappush(parts, (times[node] + claims[node].hours, node, amount - max(wanted, 0.0)))


def profiles_at(
    resources: Sequence[ScheduledResource], claims: Mapping[int, Claim], times: Sequence[float]
) -> tuple[ResourceUse, ...]:
    profiles, found = Profiles(resources), []
    for node in sorted(claims, key=times.__getitem__):
        profiles.book(times[node], claims[node])
    for resource, moments, levels in zip(resources, profiles.times, profiles.levels, strict=True):
        steps = {0.0: 0.0}
        for moment, level, before in zip(moments[1:], levels[1:], levels, strict=False):
            if abs(level - before) > _SAME * resource.capacity:
                steps[round(moment, 9)] = float(f"{level:.12g}")
        found.append(ResourceUse(*resource, tuple(steps), tuple(steps.values())))
    return tuple(found)
