"""A first network with no stream divided. It needs no linear program, and its cost makes those quicker."""

from collections import Counter

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.synthesis.network.balance import BalancedNetwork, Demand, simulate
from batchopt.synthesis.network.superstructure import NetworkSuperstructure


def first_network(
    plant: NetworkSuperstructure, demands: list[Demand], deadline: Deadline
) -> BalancedNetwork | None:
    """Send each outlet to the unit that can hold the fewest components, then re-route one at a time."""
    held: Counter[str] = Counter()  # a product has no outlets, and so comes first
    for outlet, carried in zip(plant.outlets, plant.carries, strict=True):
        held[outlet.unit] += int(carried.sum())
    splits = np.zeros(len(plant.pipes))
    for o in np.unique(plant.source):
        splits[min(np.flatnonzero(plant.source == o), key=lambda pipe: held[plant.pipes[pipe][1]])] = 1.0
    best, before = simulate(plant, demands, splits), None
    while best and best is not before:
        before = best
        for pipe, o in enumerate(plant.source):
            if deadline.expired:
                return best
            if not best.splits[pipe] and best.flows[plant.source == o].any():
                splits = np.where(plant.source == o, 0.0, best.splits)
                splits[pipe] = 1.0
                if (other := simulate(plant, demands, splits)) and other.cost < best.cost * (1 - 1e-12):
                    best = other
    return best
