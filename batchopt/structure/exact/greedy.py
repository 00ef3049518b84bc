"""A quick plan for a rate, so that the search of a large plant has something to beat from the start."""

from collections.abc import Iterator

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.choices import Plan
from batchopt.structure.costing import Point
from batchopt.structure.exact.network import PlanNetwork


def greedy_points(
    network: PlanNetwork,
    path: np.ndarray,
    low: float,
    high: float,
    multipliers: np.ndarray,
    deadline: Deadline,
) -> Iterator[Point]:
    """Plans for rates that rise from `low` to `high`, until the units or the time run out."""
    while low <= high and (plan := _fill(network, path, low, multipliers)):
        point = network.costing.point(plan)
        yield point
        if (rate := network.costing.demand / point.time) < low or deadline.expired:
            break
        low = network.params.greedy_ratio * rate


def _fill(network: PlanNetwork, path: np.ndarray, rate: float, multipliers: np.ndarray) -> Plan | None:
    """Fills the slots of `path`, the neediest first. The plan falls short of `rate` if the units run out."""
    spare = network.stock.copy()
    stages = [_SlotFiller(network, slot, rate, multipliers, spare) for slot in path.tolist()]
    waiting = list(stages)
    while waiting := [stage for stage in waiting if stage.need > 0]:
        stage = max(waiting, key=lambda stage: (stage.need, -stage.choice))
        if not stage.grow():
            waiting.remove(stage)
    if not all(stage.columns for stage in stages):
        return None
    plan = network.plan(path, [stage.groups[stage.columns] for stage in stages])
    return plan if all(map(network.choices.admits, plan)) else None


class _SlotFiller:
    """A slot that takes its groups from `spare`, which the stages share."""

    def __init__(
        self, network: PlanNetwork, slot: int, rate: float, multipliers: np.ndarray, spare: np.ndarray
    ) -> None:
        slots, span = network.slots, network.spans[network.slots.span[slot]]
        able = slots.rate[slot] > 0
        self.groups, self._spare, self._shared = slots.group[slot, able], spare, slots.shared[slot]
        self.choice, self._room = len(self.groups), span.most
        self._usage, self._units = network.usage, network.units_in[self.groups]
        # An entry for each unit of each group: with thousands of kinds, the table of usage is nearly empty.
        members = [network.groups[group] for group in self.groups.tolist()]
        self._columns = np.repeat(np.arange(self.choice), self._units)
        self._kinds = np.array([kind for group in members for kind in group], int)
        self._counts = self._usage[self.groups[self._columns], self._kinds]
        prices = np.bincount(self._columns, multipliers[self._kinds], self.choice)
        self._share, self._spending = slots.rate[slot, able] / rate, slots.spending[slot, able]
        self._rent = slots.rent[slot, able] / rate + prices
        self.columns: list[int] = []
        self.need = 1.0  # the share of the rate that is still to be made
        for kind in span.pinned:
            for column in np.flatnonzero((self._usage[self.groups, kind] > 0) & (self._units == 1)).tolist():
                self._take(column)

    def grow(self) -> bool:
        """Takes the group that makes up the need at least cost a share. False if none helps."""
        after = self._need_with(self._share)
        gain = self.need - after
        free = (gain > 0) & (self._units <= self._room)
        free[self._columns[self._counts > self._spare[self._kinds]]] = False
        if not free.any():
            return False
        # With few places left, a cheap small group would leave the rest unable to make up the rate.
        enough = free & (gain * self._room >= self.need)
        columns = np.flatnonzero(enough if enough.any() else free)
        costs = self._rent[columns] / gain[columns] + self._spending[columns]
        self._take(columns[costs.argmin() if enough.any() else gain[columns].argmax()])
        return True

    def _need_with(self, share: np.ndarray) -> np.ndarray:
        if not self._shared:
            return np.maximum(self.need - share, 0.0)
        slowest = np.minimum(share, self._share[self.columns].min(initial=np.inf))
        return np.maximum(1 - slowest * (len(self.columns) + 1), 0.0)

    def _take(self, column: int) -> None:
        self.need = float(self._need_with(self._share[column]))
        self.columns.append(column)
        self._spare -= self._usage[self.groups[column]]
        self._room -= self._units[column]
