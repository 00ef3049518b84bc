"""Stage options: the slots of a network, each filled with a set of groups."""

from dataclasses import dataclass, replace

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.arrays import affordable, ranges, smallest
from batchopt.structure.exact.network import ArrayTable, PlanNetwork
from batchopt.structure.exact.paths import Paths
from batchopt.structure.exact.shares import SLACK, Shares


@dataclass(frozen=True)
class StageOptions(ArrayTable):
    """A table of the ways to run a stage: each row is a slot, filled with a set of groups."""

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

    def total(self, network: PlanNetwork, weights: np.ndarray) -> np.ndarray:
        """For each option, the sum over its units of a weight for each kind."""
        return (network.usage @ weights)[self.groups.T].sum(0)


class LagrangianRelaxation:
    """The problem in which a unit may serve twice, at its multiplier: each slot takes its best option."""

    def __init__(self, network: PlanNetwork, options: StageOptions, high: float) -> None:
        self.network, self.options, self.costs = network, options, options.costs(high)
        first = np.ones(len(options), bool)
        first[1:] = options.slot[1:] != options.slot[:-1]
        self._starts, self._row = np.flatnonzero(first), first.cumsum() - 1
        self._ends = np.append(self._starts[1:], len(options))
        self.paths = Paths(network, options.slot[self._starts])

    def priced(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each option with the multipliers of its units, and the least in each slot."""
        costs = (
            self.costs + self.options.total(self.network, multipliers) if multipliers.any() else self.costs
        )
        return costs, np.minimum.reduceat(costs, self._starts)

    def bound(self, multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        costs, least = self.priced(multipliers)
        value, path = self.paths.cheapest(least)
        chosen = [self._starts[i] + costs[self._starts[i] : self._ends[i]].argmin() for i in path]
        used = self.network.usage[self.options.groups[chosen].ravel()].sum(0)
        return value - multipliers @ self.network.stock, used

    def below(self, multipliers: np.ndarray, cutoff: float) -> StageOptions:
        """The options that can be part of a plan that costs less than `cutoff`."""
        costs, least = self.priced(multipliers)
        return self.options[
            costs + self.paths.around(least)[self._row] < cutoff + multipliers @ self.network.stock
        ]


@dataclass(frozen=True)
class _Sets(ArrayTable):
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
    """A lister of the sets of groups in some slots. Each slot's columns are taken in the given `order`."""

    def __init__(self, network: PlanNetwork, index: np.ndarray, order: np.ndarray, able: np.ndarray) -> None:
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

    def options(self, sets: _Sets) -> StageOptions:
        capacity = np.where(self.shared[sets.row], sets.weight * sets.slowest, sets.weight)
        capacity = capacity * sets.paced  # quicker filters alone belong to another slot
        bits = self.network.packing.full - sets.left
        return StageOptions(
            self.index[sets.row], capacity, sets.rent, sets.spent / sets.weight, sets.full, bits, sets.groups
        )


def _pinned(network: PlanNetwork, options: StageOptions) -> np.ndarray:
    """Whether each option has the units that are pinned to its tasks."""
    pins = network.pins[network.slots.span[options.slot]]
    return (options.bits & pins == pins).all(1)


def _gather(network: PlanNetwork, levels: list[StageOptions]) -> StageOptions:
    """The options with one group, with two and so on, as one table."""
    groups = np.full((sum(map(len, levels)), len(levels)), len(network.groups), np.int32)
    start = 0
    for level in levels:
        groups[start : start + len(level), : level.groups.shape[1]] = level.groups
        start += len(level)
    return replace(
        StageOptions.joined([replace(level, groups=level.slot) for level in levels]), groups=groups
    )


def all_options(network: PlanNetwork, most: int) -> StageOptions | None:
    """In order of slot, or None if there are more than about `most`."""
    able = network.slots.rate > 0
    if able.sum() > most:
        return None
    grower = _Grower(network, np.arange(len(able)), np.argsort(~able, axis=1, kind="stable"), able)
    sets, levels = grower.empty(), list[StageOptions]()
    while (steps := (counts := grower.counts(sets)).sum()) or not levels:
        # Most tries to add a group in phase fail, as its units are taken.
        if steps > most * (4 if network.choices.in_phase else 1):
            return None
        sets = grower.grow(sets, counts)
        most -= len(sets)
        levels.append(grower.options(sets))
    options = _gather(network, levels)
    order = np.argsort(options.slot, kind="stable")
    return options[order[((options.capacity > 0) & _pinned(network, options))[order]]]


def promising_options(
    shares: Shares, multipliers: np.ndarray, cutoff: float, most: int, deadline: Deadline
) -> tuple[StageOptions, float, int]:
    """The options that can be part of a plan below `cutoff`, or about the `most` best of them.

    Also returns a lower bound on the cost of plans that need an option left out, and the steps taken.
    """
    network, ranking = shares.network, shares.rank(multipliers)
    _, rest = shares.through(multipliers)
    grower = _Grower(network, shares.index, ranking.order, shares.able)
    outlook = _Outlook(shares, grower, ranking.per_share, ranking.room, multipliers)
    sets = grower.empty()
    bounds, lost, steps = rest + shares.fixed, np.inf, 0
    levels, level_costs = list[StageOptions](), []
    while (counts := grower.counts(sets) * (bounds < cutoff)).any() or not levels:
        # Wide sets take more memory, and the deadline leaves time only to finish a few.
        room = 0 if deadline.expired else 32 * most // (8 + len(levels) + 2 * sets.left.shape[1])
        counts, dropped = affordable(bounds, counts, room)
        sets = grower.grow(sets, counts)
        options = grower.options(sets)
        paid = rest[sets.row] + options.total(network, multipliers)
        costs = paid + options.costs(shares.high)
        good = np.flatnonzero((options.capacity >= shares.low) & (costs < cutoff) & _pinned(network, options))
        levels.append(options[good])
        level_costs.append(costs[good])
        cutoff = min(cutoff, smallest(np.concatenate(level_costs), most)[1])
        levels = [level[own < cutoff] for level, own in zip(levels, level_costs, strict=True)]
        level_costs = [own[own < cutoff] for own in level_costs]
        bounds = paid + options.rent / shares.high + outlook.further(sets, options)
        lost, steps = min(lost, dropped), steps + int(counts.sum())
    options = _gather(network, levels)
    return options[np.argsort(options.slot, kind="stable")], min(lost, cutoff), steps


class _Outlook:
    """What a set must still pay if it takes more groups: their priced rent, and the spending of all."""

    def __init__(
        self,
        shares: Shares,
        grower: _Grower,
        per_share: np.ndarray,
        room: np.ndarray,
        multipliers: np.ndarray,
    ) -> None:
        self._low, self._shared, self._width = shares.low, grower.shared, grower.width + 1
        edge, able = np.zeros((len(room), 1)), room > 0
        self._per_share = np.hstack((per_share, edge))
        self._made = np.hstack((edge, room.cumsum(1)))
        self._paid = np.hstack((edge, (room * per_share).cumsum(1)))
        priced = grower.rent / shares.high + (shares.network.usage @ multipliers)[grower.group]
        self._least_rent, self._least_spending = (
            np.minimum.accumulate(np.hstack((np.where(able, part, np.inf), edge + np.inf))[:, ::-1], axis=1)[
                :, ::-1
            ].copy()
            for part in (priced, grower.spending)
        )
        # Complex numbers sort by their real part first, so one search serves every slot.
        self._keys = (np.arange(len(room))[:, None] + 1j * self._made).ravel()

    def further(self, sets: _Sets, options: StageOptions) -> np.ndarray:
        cell = sets.row * self._width + sets.column
        turns = np.maximum(np.ceil(self._low / sets.slowest - SLACK), 1.0)
        own = np.minimum(np.where(self._shared[sets.row], sets.weight / turns, sets.weight / self._low), 1.0)
        target, total = self._made.take(cell) + 1 - own, self._made[sets.row, -1]
        last = np.searchsorted(self._keys, sets.row + 1j * target, "right") - 1
        paid = self._paid.take(last) + (target - self._made.take(last)) * self._per_share.take(last)
        filled = paid - self._paid.take(cell) + own * np.minimum(options.spending, self._per_share.take(cell))
        one_more = self._least_rent.take(cell) + np.minimum(options.spending, self._least_spending.take(cell))
        return np.where(target <= total + SLACK, np.maximum(filled, one_more), np.inf)
