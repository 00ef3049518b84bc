"""The cheapest paths that use no unit twice, by dynamic programming over the units that are left."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.arrays import affordable, ranges, smallest
from batchopt.structure.exact.network import ArrayTable
from batchopt.structure.exact.options import LagrangianRelaxation
from batchopt.structure.exact.staircase import Guide


class Reached(NamedTuple):
    """Complete paths, and lower bounds on the cost of those that were dropped below the cutoff."""

    paths: np.ndarray  # for each, the option that starts at each layer, or -1
    outranked: float  # dropped for `keep` cheaper ones that leave the same units
    lost: float  # dropped for want of room
    steps: int


@dataclass(frozen=True)
class _Labels(ArrayTable):
    """The beginnings of paths."""

    node: np.ndarray
    full: np.ndarray  # whether the batch shared here fills a group yet, as it must in the end
    left: np.ndarray
    cost: np.ndarray
    bound: np.ndarray
    trail: np.ndarray


class LabelSearch:
    """A labelling algorithm that extends at most `width` paths a layer, with bounds below `cutoff`."""

    def __init__(
        self,
        relaxation: LagrangianRelaxation,
        multipliers: np.ndarray,
        cutoff: float,
        guide: Guide | None = None,
    ) -> None:
        self._network = network = relaxation.network
        self._relaxation, self._multipliers = relaxation, multipliers
        self._cutoff, self._guide = cutoff, guide
        options = relaxation.options
        priced, least = relaxation.priced(multipliers)
        self._to_go = relaxation.paths.to_go(least)
        tail, self._head = network.slots.tail[options.slot], network.slots.head[options.slot]
        self._shared = network.slots.shared[options.slot]
        self._onward = priced + self._to_go[self._head]
        usable = np.flatnonzero(self._onward < np.inf)
        self._order = usable[np.lexsort((self._onward[usable], tail[usable]))]
        # Complex numbers sort by their real part first: by node, then by cost.
        self._tails = tail[self._order]
        self._keys = self._tails + 1j * self._onward[self._order]
        self._subset = options.total(network, guide.radix) if guide else None
        self._live = network.packing.pack(network.wanted * network.packing.ones) | network.packing.guards
        self._priced = np.flatnonzero(multipliers)
        self._lost, self._steps, self._ranked = np.inf, 0, False

    def run(self, keep: int, width: int, deadline: Deadline) -> Reached:
        network, width = self._network, max(width, 2 * keep)
        zero = np.zeros(1, int)
        trail = np.full((1, network.layers), -1, np.int32)
        waiting = _Labels(zero, zero > 0, network.packing.full[None], zero * 0.0, zero - np.inf, trail)
        for layer in range(network.layers):
            if deadline.expired:
                width = min(width, max(network.params.few_labels, 2 * keep))
            here = waiting.node < (layer + 1) * network.sizes
            if here.any():
                labels, later = (waiting, []) if here.all() else (waiting[here], [waiting[~here]])
                waiting = _Labels.joined(
                    [*later, self._extend(self._trim(labels, keep, width), layer, width)]
                )
        best, _ = smallest(waiting.cost, width)
        outranked = np.inf
        if (self._ranked or len(waiting) > width) and len(waiting) >= keep:
            outranked = np.partition(waiting.cost, keep - 1)[keep - 1]
        return Reached(waiting.trail[best], float(outranked), self._lost, self._steps)

    def _credit(self, labels: _Labels) -> np.ndarray | float:
        """The multipliers of the units left, which is the most that the rest of a path is overcharged."""
        if not len(self._priced):
            return 0.0
        return self._network.packing.unpack(labels.left, self._priced) @ self._multipliers[self._priced]

    def _trim(self, labels: _Labels, keep: int, width: int) -> _Labels:
        if len(labels) <= min(width, self._network.params.few_labels):
            return labels
        state = 2 * labels.node + labels.full
        order = np.lexsort((labels.cost, *labels.left.T, state))
        state, left = state[order], labels.left[order]
        outranked = (state[keep:] == state[:-keep]) & (left[keep:] == left[:-keep]).all(1)
        self._ranked |= outranked.any()
        order = np.concatenate((order[:keep], order[keep:][~outranked]))
        best, lost = smallest(labels.bound[order], width)
        self._lost = min(self._lost, lost)
        return labels[order[best]]

    def _extend(self, labels: _Labels, layer: int, width: int) -> _Labels:
        network, options = self._network, self._relaxation.options
        base = labels.cost - self._credit(labels)
        starts = np.searchsorted(self._tails, labels.node)
        counts = np.searchsorted(self._keys, labels.node + 1j * (self._cutoff - base)) - starts
        own = np.maximum(labels.bound, base + self._to_go[labels.node])
        counts, lost = affordable(
            own, counts * (own < self._cutoff), network.params.options_per_label * width
        )
        parent, option = ranges(starts, counts)
        option = self._order[option]
        self._steps += len(option)
        fits = np.flatnonzero(network.packing.suffices(labels.left[parent] - options.bits[option]))
        parent, option = parent[fits], option[fits]
        head, cost = self._head[option], labels.cost[parent] + self._relaxation.costs[option]
        bound = np.maximum(base[parent] + self._onward[option], own[parent])
        if self._guide and self._subset is not None:
            radix, kinds, tables, costs = self._guide
            subset = network.packing.unpack(labels.left, kinds[layer]) @ radix[kinds[layer]]
            bound = np.maximum(bound, cost + costs[tables[head] + subset[parent] - self._subset[option]])
        full = np.zeros(len(option), bool)
        if network.sizes > 1:
            full, open_ended = labels.full[parent] | options.full[option], head % network.sizes > 0
            bound[self._shared[option] & ~open_ended & ~full] = np.inf
            full &= open_ended
        good = np.flatnonzero(bound < self._cutoff)
        best, dropped = smallest(bound[good], network.params.options_per_label // 10 * width)
        good = good[best]
        self._lost = min(self._lost, lost, dropped)
        parent, option, head = parent[good], option[good], head[good]
        left = (labels.left[parent] - options.bits[option]) & self._live[head // network.sizes]
        trail = labels.trail[parent]
        trail[:, layer] = option
        return _Labels(head, full[good], left, cost[good], bound[good], trail)
