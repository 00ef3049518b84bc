"""Offers: the slots of a network, each filled with a set of groups."""

from dataclasses import dataclass, replace

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.arrays import affordable, ranges, smallest
from batchopt.structure.exact.network import Network, Table
from batchopt.structure.exact.paths import Paths
from batchopt.structure.exact.shares import SLACK, Shares


@dataclass(frozen=True)
class Offers(Table):
    slot: np.ndarray
    capacity: np.ndarray
    rent: np.ndarray
    spending: np.ndarray
    full: np.ndarray  # whether the shared batch fills one of the groups
    bits: np.ndarray  # the units taken
    groups: np.ndarray  # padded with the empty group

    def costs(self, high: float) -> np.ndarray:
        """The least that each adds to the cost of a line no faster than `high`."""
        return self.rent / np.clip(self.capacity, 1e-100, high) + self.spending

    def total(self, network: Network, weights: np.ndarray) -> np.ndarray:
        """For each offer, the sum over its units of a weight for each kind."""
        return (network.usage @ weights)[self.groups.T].sum(0)


class Market:
    """The bound that some offers give, each slot taking its cheapest as if units could be used twice."""

    def __init__(self, network: Network, offers: Offers, high: float) -> None:
        self.network, self.offers, self.costs = network, offers, offers.costs(high)
        first = np.ones(len(offers), bool)
        first[1:] = offers.slot[1:] != offers.slot[:-1]
        self._starts, self._row = np.flatnonzero(first), first.cumsum() - 1
        self._ends = np.append(self._starts[1:], len(offers))
        self.paths = Paths(network, offers.slot[self._starts])

    def priced(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each offer with the prices of its units, and the least in each slot."""
        costs = self.costs + self.offers.total(self.network, prices) if prices.any() else self.costs
        return costs, np.minimum.reduceat(costs, self._starts)

    def bound(self, prices: np.ndarray) -> tuple[float, np.ndarray]:
        costs, least = self.priced(prices)
        value, path = self.paths.cheapest(least)
        chosen = [self._starts[i] + costs[self._starts[i] : self._ends[i]].argmin() for i in path]
        used = self.network.usage[self.offers.groups[chosen].ravel()].sum(0)
        return value - prices @ self.network.stock, used

    def below(self, prices: np.ndarray, cutoff: float) -> Offers:
        """The offers that can be part of a plan that costs less than `cutoff`."""
        costs, least = self.priced(prices)
        return self.offers[costs + self.paths.around(least)[self._row] < cutoff + prices @ self.network.stock]


@dataclass(frozen=True)
class _Sets(Table):
    """Sets of groups, which grow one group at a time in the order of their slot's columns."""

    row: np.ndarray
    column: np.ndarray  # the first that may be added
    left: np.ndarray
    units: np.ndarray
    rent: np.ndarray
    weight: np.ndarray  # what shares are in proportion to: rates, or one each when groups take turns
    spent: np.ndarray  # spending × weight
    slowest: np.ndarray
    full: np.ndarray
    paced: np.ndarray
    groups: np.ndarray


class _Grower:
    """Lists the sets of groups in some slots. Each slot's columns are taken in the given `order`."""

    def __init__(self, network: Network, index: np.ndarray, order: np.ndarray, able: np.ndarray) -> None:
        self.network, self.index = network, index
        slots, cells = network.slots, (index[:, None], order)
        self.width = order.shape[1]
        self.shared, self.most = slots.shared[index], network.most[slots.span[index]]
        self.group, self.rate, self.rent = slots.group[cells], slots.rate[cells], slots.rent[cells]
        self.spending, self._full = slots.spending[cells], slots.full[cells]
        self._pacing = slots.pacing[cells]
        self._weight = np.where(self.shared[:, None], 1.0, self.rate)
        # For each number of places left, the end of the columns whose groups are small enough.
        sizes, usable = network.units_in[self.group], np.arange(self.width) < able.sum(1)[:, None]
        ends = usable * np.arange(1, self.width + 1)
        self._ends = np.array([(ends * (sizes <= places)).max(1) for places in range(sizes.max() + 1)])

    def empty(self) -> _Sets:
        rows = np.arange(len(self.index))
        zeros, left = 0 * rows, np.tile(self.network.packing.full, (len(rows), 1))
        rent, groups = self.network.slots.fixed[self.index], np.empty((len(rows), 0), np.int32)
        return _Sets(
            rows, zeros, left, zeros, rent, zeros, zeros, zeros + np.inf, zeros > 0, zeros > 0, groups
        )

    def counts(self, sets: _Sets) -> np.ndarray:
        places = np.minimum(self.most[sets.row] - sets.units, len(self._ends) - 1)
        return np.maximum(self._ends[places, sets.row] - sets.column, 0)

    def grow(self, sets: _Sets, counts: np.ndarray) -> _Sets:
        network = self.network
        parent, cell = ranges(sets.row * self.width + sets.column, counts)
        group = self.group.take(cell)
        left, units = sets.left[parent] - network.bits[group], sets.units[parent] + network.units_in[group]
        fits = network.packing.suffices(left) & (units <= self.most[sets.row][parent])
        if not fits.all():
            parent, cell, group, left, units = parent[fits], cell[fits], group[fits], left[fits], units[fits]
        weight = self._weight.take(cell)
        return _Sets(
            sets.row[parent],
            cell % self.width + (network.copies[group] == 1),
            left,
            units,
            sets.rent[parent] + self.rent.take(cell),
            sets.weight[parent] + weight,
            sets.spent[parent] + weight * self.spending.take(cell),
            np.minimum(sets.slowest[parent], self.rate.take(cell)),
            sets.full[parent] | self._full.take(cell),
            sets.paced[parent] | self._pacing.take(cell),
            np.concatenate((sets.groups[parent], group[:, None]), axis=1, dtype=np.int32),
        )

    def offers(self, sets: _Sets) -> Offers:
        capacity = np.where(self.shared[sets.row], sets.weight * sets.slowest, sets.weight)
        capacity = capacity * sets.paced  # quicker filters alone belong to another slot
        bits = self.network.packing.full - sets.left
        return Offers(
            self.index[sets.row], capacity, sets.rent, sets.spent / sets.weight, sets.full, bits, sets.groups
        )


def _pinned(network: Network, offers: Offers) -> np.ndarray:
    """Whether each offer has the units that are pinned to its tasks."""
    pins = network.pins[network.slots.span[offers.slot]]
    return (offers.bits & pins == pins).all(1)


def _gather(network: Network, levels: list[Offers]) -> Offers:
    """The offers with one group, with two and so on, as one table."""
    groups = np.full((sum(map(len, levels)), len(levels)), len(network.groups), np.int32)
    start = 0
    for level in levels:
        groups[start : start + len(level), : level.groups.shape[1]] = level.groups
        start += len(level)
    return replace(Offers.joined([replace(level, groups=level.slot) for level in levels]), groups=groups)


def all_offers(network: Network, most: int) -> Offers | None:
    """In order of slot, or None if there are more than about `most`."""
    able = network.slots.rate > 0
    if able.sum() > most:
        return None
    grower = _Grower(network, np.arange(len(able)), np.argsort(~able, axis=1, kind="stable"), able)
    sets, levels = grower.empty(), list[Offers]()
    while (steps := (counts := grower.counts(sets)).sum()) or not levels:
        # Most tries to add a group in phase fail, as its units are taken.
        if steps > most * (4 if network.choices.in_phase else 1):
            return None
        sets = grower.grow(sets, counts)
        most -= len(sets)
        levels.append(grower.offers(sets))
    offers = _gather(network, levels)
    order = np.argsort(offers.slot, kind="stable")
    return offers[order[((offers.capacity > 0) & _pinned(network, offers))[order]]]


def promising_offers(
    shares: Shares, prices: np.ndarray, cutoff: float, most: int, deadline: Deadline
) -> tuple[Offers, float, int]:
    """The offers that can be part of a plan below `cutoff`, or about the `most` best of them.

    Also returns a floor under the cost of plans that need an offer left out, and the steps taken.
    """
    network, ranking = shares.network, shares.rank(prices)
    _, rest = shares.through(prices)
    grower = _Grower(network, shares.index, ranking.order, shares.able)
    outlook = _Outlook(shares, grower, ranking.per_share, ranking.room, prices)
    sets = grower.empty()
    bounds, lost, steps = rest + shares.fixed, np.inf, 0
    levels, level_costs = list[Offers](), []
    while (counts := grower.counts(sets) * (bounds < cutoff)).any() or not levels:
        # Wide sets take more memory, and the deadline leaves time only to finish a few.
        room = 0 if deadline.expired else 32 * most // (8 + len(levels) + 2 * sets.left.shape[1])
        counts, dropped = affordable(bounds, counts, room)
        sets = grower.grow(sets, counts)
        offers = grower.offers(sets)
        paid = rest[sets.row] + offers.total(network, prices)
        costs = paid + offers.costs(shares.high)
        good = np.flatnonzero((offers.capacity >= shares.low) & (costs < cutoff) & _pinned(network, offers))
        levels.append(offers[good])
        level_costs.append(costs[good])
        cutoff = min(cutoff, smallest(np.concatenate(level_costs), most)[1])
        levels = [level[own < cutoff] for level, own in zip(levels, level_costs, strict=True)]
        level_costs = [own[own < cutoff] for own in level_costs]
        bounds = paid + offers.rent / shares.high + outlook.further(sets, offers)
        lost, steps = min(lost, dropped), steps + int(counts.sum())
    offers = _gather(network, levels)
    return offers[np.argsort(offers.slot, kind="stable")], min(lost, cutoff), steps


class _Outlook:
    """What a set must still pay if it takes more groups: their priced rent, and the spending of all."""

    def __init__(
        self, shares: Shares, grower: _Grower, per_share: np.ndarray, room: np.ndarray, prices: np.ndarray
    ) -> None:
        self._low, self._shared, self._width = shares.low, grower.shared, grower.width + 1
        edge, able = np.zeros((len(room), 1)), room > 0
        self._per_share = np.hstack((per_share, edge))
        self._made = np.hstack((edge, room.cumsum(1)))
        self._paid = np.hstack((edge, (room * per_share).cumsum(1)))
        priced = grower.rent / shares.high + (shares.network.usage @ prices)[grower.group]
        self._least_rent, self._least_spending = (
            np.minimum.accumulate(np.hstack((np.where(able, part, np.inf), edge + np.inf))[:, ::-1], axis=1)[
                :, ::-1
            ].copy()
            for part in (priced, grower.spending)
        )
        # Complex numbers sort by their real part first, so one search serves every slot.
        self._keys = (np.arange(len(room))[:, None] + 1j * self._made).ravel()

    def further(self, sets: _Sets, offers: Offers) -> np.ndarray:
        cell = sets.row * self._width + sets.column
        turns = np.maximum(np.ceil(self._low / sets.slowest - SLACK), 1.0)
        own = np.minimum(np.where(self._shared[sets.row], sets.weight / turns, sets.weight / self._low), 1.0)
        target, total = self._made.take(cell) + 1 - own, self._made[sets.row, -1]
        last = np.searchsorted(self._keys, sets.row + 1j * target, "right") - 1
        paid = self._paid.take(last) + (target - self._made.take(last)) * self._per_share.take(last)
        filled = paid - self._paid.take(cell) + own * np.minimum(offers.spending, self._per_share.take(cell))
        one_more = self._least_rent.take(cell) + np.minimum(offers.spending, self._least_spending.take(cell))
        return np.where(target <= total + SLACK, np.maximum(filled, one_more), np.inf)
