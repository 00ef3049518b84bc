"""Room in finite storage, and the level in any."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from typing import Generic, NamedTuple, TypeVar

from batchopt.plant.storage_points import StoragePoint

V = TypeVar("V")


class Parcel(NamedTuple, Generic[V]):
    """The part of one batch that goes through storage into another."""

    product: str
    supplier: V
    taker: V
    volume: float
    sliver: float  # a volume that is mere rounding


def room_needed(point: StoragePoint, parcels: Sequence[Parcel[V]]) -> Iterator[tuple[V, V, bool]]:
    """Each taker that makes room for a supplier, and whether it must have finished before that one starts.

    The storage is filled as a ring, so a parcel needs the room of whatever lay there one lap before.
    In named tanks, a new product starts on a fresh tank, which must be clear of other products.
    """
    if not point.capacity:  # each parcel passes straight through
        yield from ((parcel.taker, parcel.supplier, False) for parcel in parcels)
        return
    lap = point.capacity * (1 + 1e-7)
    walls = [wall * lap / point.capacity for wall in accumulate(point.tanks.values())]
    lying: deque[tuple[float, float, Parcel[V]]] = deque()
    position, product = 0.0, parcels[0].product

    def next_wall(at: float, sliver: float) -> float:
        laps, within = divmod(at - sliver, lap)
        return laps * lap + walls[min(bisect_right(walls, within), len(walls) - 1)]

    for parcel in parcels:
        sliver = parcel.sliver + 2e-7 * lap
        if walls and parcel.product != product:
            position = next_wall(position, sliver)
        start, position, product = position, position + parcel.volume, parcel.product
        lying.append((start, position, parcel))
        reach = next_wall(position, sliver) if walls and len(point.stages) > 1 else position
        for low, high, earlier in lying:
            if low + lap >= reach - sliver:
                break
            foreign = bool(walls) and earlier.product != product
            if foreign or min(high + lap, position) - max(low + lap, start) > parcel.sliver:
                yield earlier.taker, parcel.supplier, foreign
        while lying and lying[0][1] + lap <= position + parcel.sliver:
            lying.popleft()


def trace(flows: Iterable[tuple[float, float, float]]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The times and levels of a tank, from the start, end and volume of each flow in or (negative) out."""
    events = []  # time, step in level, change of slope
    for start, end, volume in flows:
        if end - start < 1e-6:
            events.append((start, volume, 0.0))
        else:
            events += [(start, 0.0, volume / (end - start)), (end, 0.0, -volume / (end - start))]
    events.sort()
    noise = 1e-9 * max((abs(step) + abs(slope) for _, step, slope in events), default=0.0)
    moment = -math.inf

    def instant(event: tuple[float, float, float]) -> float:
        nonlocal moment
        if event[0] - moment > 5e-7:  # the checker looks at a level this long after a transfer
            moment = event[0]
        return moment

    points = [(0.0, 0.0)]
    level = slope = last = 0.0
    for time, together in groupby(events, instant):
        level += slope * (time - last)
        before, slope_before, last = level, slope, time
        for _, step, change in together:
            level += step
            slope += change
        slope = slope if abs(slope) > noise else 0.0
        if abs(level - before) > noise:
            points += [(time, before), (time, level)]
        elif abs(slope - slope_before) > noise:
            points.append((time, level))
    return tuple(time for time, _ in points), tuple(max(round(level, 6), 0.0) for _, level in points)
