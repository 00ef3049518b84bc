"""A lower bound that lists no sets of units, and so serves a plant of any size.

Each group makes a share of its stage's output. At a line rate of at least `low` the share is at most
the group's own rate / `low`. Charging each group for its share alone leaves a fractional knapsack.
"""

from typing import NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.paths import Paths, update_multipliers

SLACK = 1e-10  # for rounding in sums of shares


class Ranking(NamedTuple):
    """The groups of each slot in order of cost per share. Those that cannot serve come last, with no room."""

    order: np.ndarray
    per_share: np.ndarray
    room: np.ndarray  # the most that all the copies of the group can make


class Shares:
    """The bound on some `slots` of a network, for line rates from `low` to `high`."""

    def __init__(self, network: PlanNetwork, slots: np.ndarray, low: float, high: float) -> None:
        self.network, self.index, self.low, self.high = network, slots, low, high
        self.slots = table = network.slots[slots]
        self.paths = Paths(network, slots)
        self._rows = np.arange(len(slots))[:, None]
        most = network.most[table.span][:, None]
        copies = np.minimum(network.copies[table.group], most)
        rate = np.where(table.rate > 0, table.rate, np.nan)
        # Groups that take turns make equal shares, so a share is one over a whole number.
        turns = np.maximum(np.ceil(low / rate - SLACK), 1.0)
        share = np.where(table.shared[:, None], 1 / turns, np.minimum(rate / low, 1.0))
        others = (most - 1) * np.where(table.shared[:, None], share, table.rate.max(1, keepdims=True) / low)
        self.able = share + others >= 1 - SLACK
        self.share = np.where(self.able, share, 1.0)
        self.room = np.where(self.able, np.minimum(share * copies, 1.0), 0.0)
        own = table.rent * np.maximum(1 / rate, 1 / (self.share * high)) + table.spending
        self._own = np.where(self.able, own, np.inf)
        self._open = self.room.sum(1) >= 1 - SLACK
        self.fixed = table.fixed / high

    def rank(self, multipliers: np.ndarray) -> Ranking:
        costs = self._own + (self.network.usage @ multipliers)[self.slots.group] / self.share
        order = costs.argsort(1)
        room = self.room[self._rows, order]
        return Ranking(order, np.where(room > 0, costs[self._rows, order], 0.0), room)

    def _fill(self, ranking: Ranking) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each slot, and the shares that its groups make."""
        before = ranking.room.cumsum(1) - ranking.room
        made = np.minimum(np.maximum(1 - before, 0.0), ranking.room)
        return np.where(self._open, self.fixed + (made * ranking.per_share).sum(1), np.inf), made

    def bound(self, multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        ranking = self.rank(multipliers)
        costs, made = self._fill(ranking)
        value, path = self.paths.cheapest(costs)
        cells = self._rows[path], ranking.order[path]
        usage = self.network.usage
        groups = np.bincount(
            self.slots.group[cells].ravel(), (made[path] / self.share[cells]).ravel(), len(usage)
        )
        return value - multipliers @ self.network.stock, groups @ usage

    def out_of_reach(self, goal: float, deadline: Deadline) -> bool:
        """Whether some part has too few units for the rate, so that their multipliers can pass any goal."""
        network, groups = self.network, self.slots.group.ravel()
        alone = network.usage * (network.units_in == 1)[:, None]
        output = np.bincount(groups, self.slots.rate.ravel(), len(alone)) @ alone
        for kinds in network.part_kinds:
            multipliers = np.zeros(len(output))
            multipliers[kinds] = output[kinds]
            multipliers *= 1e4 * goal / (multipliers @ network.stock or 1.0)
            if update_multipliers(self.bound, network.stock, multipliers, goal, 40, deadline)[0] >= goal:
                return True
        return False

    def likely_paths(self, multipliers: np.ndarray) -> list[np.ndarray]:
        """The slots that give the bound, and the best with storage throughout, which are easier to fill."""
        costs, _ = self._fill(self.rank(multipliers))
        paths = (self.paths.cheapest(own)[1] for own in (costs, np.where(self.slots.shared, np.inf, costs)))
        return [self.index[list(path)] for path in dict.fromkeys(map(tuple, paths)) if path]

    def through(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each slot, a bound on its own priced cost and one on the rest of a plan that uses it."""
        costs, _ = self._fill(self.rank(multipliers))
        return costs, self.paths.around(costs) - multipliers @ self.network.stock
