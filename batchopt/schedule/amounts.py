"""The arithmetic that divides a demand into whole batches."""

import math
from collections.abc import Sequence

# The share by which a batch may pass a fill limit, so that rounding never adds a batch.
SLACK = 1e-6


def batch_count(demand: float, size: float) -> int:
    return max(1, math.ceil(demand / (size * (1 + SLACK))))


def share_out(demand: float, sizes: Sequence[float], cycles: Sequence[float]) -> list[int]:
    """How many batches each of several groups runs so that, all running flat out, they end soonest."""
    rate = sum(size / cycle for size, cycle in zip(sizes, cycles, strict=True))
    counts = [int(demand / rate / cycle) for cycle in cycles]
    groups = range(len(sizes))
    surplus = sum(count * size for count, size in zip(counts, sizes, strict=True)) - demand / (1 + SLACK)
    while surplus < 0:
        group = min(groups, key=lambda g: ((counts[g] + 1) * cycles[g], -sizes[g]))
        counts[group] += 1
        surplus += sizes[group]
    # A last large batch can make earlier small ones needless.
    while spare := [g for g in groups if counts[g] and sizes[g] <= surplus]:
        group = max(spare, key=lambda g: counts[g] * cycles[g])
        counts[group] -= 1
        surplus -= sizes[group]
    return counts


def trim(
    demand: float, fulls: list[float], leasts: Sequence[float], order: Sequence[int]
) -> list[float] | None:
    """Amounts that add up to the demand, or None if that would break a least fill.

    Batches give up the surplus from the end of `order`, each down to its least.
    """
    total = math.fsum(fulls)
    surplus = total - demand
    if surplus <= SLACK * demand:  # whole loads, but for rounding
        return [full * (demand / total) for full in fulls]
    amounts = list(fulls)
    for batch in reversed(order):
        given = min(surplus, max(fulls[batch] - leasts[batch], 0.0))
        amounts[batch] -= given
        surplus -= given
        if surplus <= 0:
            return amounts
    if surplus > SLACK * demand:
        return None
    return [amount * (demand / (demand + surplus)) for amount in amounts]


def pair_off(
    supplies: Sequence[tuple[int, float]], needs: Sequence[tuple[int, float]], sliver: float
) -> list[tuple[int, int, float]]:
    """First in, first out: each supplier, taker and amount between two lists of (batch, amount).

    Parcels no larger than `sliver` are rounding, and are left out.
    """
    parcels = []
    remaining = iter(supplies)
    supplier, left = -1, 0.0
    for taker, need in needs:
        while need > left:
            if left > sliver:
                parcels.append((supplier, taker, left))
            need -= left
            supplier, left = next(remaining, (-1, math.inf))
        if need > sliver and supplier >= 0:
            parcels.append((supplier, taker, need))
        left -= need
    return parcels
