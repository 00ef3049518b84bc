"""Cheapest paths when units may be used twice, and the Lagrange multipliers on units that discourage it."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.network import PlanNetwork

# Multipliers on units -> a lower bound, and the units of each kind that its path uses.
Oracle = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Paths:
    """The part of a network that some of its slots form. Each method takes a cost for each of these."""

    def __init__(self, network: PlanNetwork, slots: np.ndarray) -> None:
        self.tail, self.head = network.slots.tail[slots], network.slots.head[slots]
        self._sizes, self._end = network.sizes, network.layers * network.sizes
        edges = np.searchsorted(self.tail // self._sizes, np.arange(network.layers + 1)).tolist()
        self._layers = [slice(*pair) for pair in pairwise(edges)]

    def to_go(self, costs: np.ndarray) -> np.ndarray:
        """From each node to the end."""
        best = np.full(self._end + 1, np.inf)
        best[-1] = 0.0
        for rows in reversed(self._layers):
            np.minimum.at(best, self.tail[rows], costs[rows] + best[self.head[rows]])
        return best

    def around(self, costs: np.ndarray) -> np.ndarray:
        """For each slot, the cheapest path through it, without the slot's own cost."""
        best = np.full(self._end + 1, np.inf)
        best[0] = 0.0
        for rows in self._layers:
            np.minimum.at(best, self.head[rows], costs[rows] + best[self.tail[rows]])
        return best[self.tail] + self.to_go(costs)[self.head]

    def cheapest(self, costs: np.ndarray) -> tuple[float, list[int]]:
        to_go = self.to_go(costs)
        if to_go[0] == np.inf:
            return np.inf, []
        best = np.flatnonzero(costs + to_go[self.head] == to_go[self.tail])
        leaving = np.empty(len(to_go), int)
        leaving[self.tail[best]] = best
        path, node = [], 0
        while node != self._end:
            path.append(leaving[node])
            node = self.head[path[-1]]
        return float(to_go[0]), path


def update_multipliers(
    oracle: Oracle, stock: np.ndarray, multipliers: np.ndarray, goal: float, steps: int, deadline: Deadline
) -> tuple[float, np.ndarray]:
    """The best bound met, and its multipliers, in so many steps of the volume algorithm towards `goal`.

    Any multipliers of zero or more give a valid bound, so only the tightness depends on this.
    """
    best, used = oracle(multipliers)
    direction = used - stock
    reach = min(goal - best, 0.05 * abs(best) or np.inf)
    for _ in range(steps):
        if best >= goal or deadline.expired:
            break
        feasible = np.where((multipliers <= 0) & (direction < 0), 0.0, direction)
        length = feasible @ feasible
        if length < 1e-12 or reach < 1e-3 * min(goal - best, 0.01 * abs(best)):
            break
        trial = np.maximum(multipliers + reach / length * feasible, 0.0)
        value, used = oracle(trial)
        direction = 0.7 * direction + 0.3 * (used - stock)
        if value > best:
            reach *= 1.6 if value - best > 0.3 * reach else 1.0
            best, multipliers = value, trial
        else:
            reach *= 0.7
    return best, multipliers
