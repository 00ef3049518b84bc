"""Dynamic programming over every subset of a part's units, for lines with storage after each stage.

For each subset it finds the best bottleneck rate, the least rent and the least spending of the stages
still to come. The parts meet only in the line's rate, so their sum bounds the cost at every rate.
With rent alone, the bound is the optimum.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from batchopt.deadline import Deadline
from batchopt.structure.exact.network import Network
from batchopt.structure.exact.offers import Offers

# Ways to divide a subset in two: 3^14, with some room.
_SPLITS = 5_000_000
_ALL_SPLITS = 120_000_000  # over all stages
_STEPS = 400


class Guide(NamedTuple):
    """The least cost from a layer on, by the units left: `costs[starts[layer] + left @ radix]`."""

    radix: np.ndarray
    part_kinds: list[np.ndarray]  # by layer
    starts: np.ndarray
    costs: np.ndarray


class _Part(NamedTuple):
    first: int
    kinds: np.ndarray
    # A row for each of its layers, and a column for each subset.
    rate: np.ndarray
    rent: np.ndarray
    spending: np.ndarray


def _part_kinds(network: Network) -> list[np.ndarray]:
    starting = network.choices.starting
    return [
        np.array(sorted({kind for i in part for span in starting[i] for kind in span.kinds}))
        for part in network.parts
    ]


def suits(network: Network) -> bool:
    """Whether the subsets are few enough."""
    stock, starting = network.choices.stock, network.choices.starting
    splits = [math.prod(math.comb(stock[kind] + 2, 2) for kind in kinds) for kinds in _part_kinds(network)]
    spans = [sum(len(starting[i]) for i in part) for part in network.parts]
    total = sum(a * b for a, b in zip(splits, spans, strict=True))
    return network.sizes == 1 and max(splits) <= _SPLITS and total <= _ALL_SPLITS


class Staircase:
    """`bounds[i]` is under the cost of every plan with a rate above `rates[i - 1]` and up to `rates[i]`.

    Raises TimeoutError if the deadline passes while it is built.
    """

    def __init__(self, network: Network, offers: Offers, deadline: Deadline) -> None:
        self._network, self._offers, self._deadline = network, offers, deadline
        self._radix = np.zeros(len(network.stock), np.int64)
        kinds = _part_kinds(network)
        for own in kinds:
            counts = network.stock[own] + 1
            self._radix[own] = counts.prod() // counts.cumprod()
        self._subset = offers.total(network, self._radix)
        self._edges = np.searchsorted(offers.slot, np.arange(len(network.slots) + 1))
        self._parts, first = [], 0
        for positions, own in zip(network.parts, kinds, strict=True):
            self._parts.append(self._tabulate(first, len(positions), own))
            first += len(positions)
        if max(part.rate.shape[1] for part in self._parts) > 4096:
            _splits.cache_clear()  # too large to hold on to
        self.rates = self._steps()
        self.bounds = sum(self._least(part) for part in self._parts)

    def _tabulate(self, first: int, layers: int, kinds: np.ndarray) -> _Part:
        offers, slots = self._offers, self._network.slots
        stock = tuple(self._network.stock[kinds].tolist())
        shape = layers, math.prod(units + 1 for units in stock)
        part = _Part(first, kinds, np.zeros(shape), np.full(shape, np.inf), np.full(shape, np.inf))
        measures = [
            (part.rate, offers.capacity, np.minimum, np.maximum, 0.0),
            (part.rent, offers.rent, np.add, np.minimum, np.inf),
        ]
        if offers.spending.any():
            measures.append((part.spending, offers.spending, np.add, np.minimum, np.inf))
        else:
            part.spending[:] = 0.0
        for slot in np.flatnonzero((slots.tail >= first) & (slots.tail < first + layers))[::-1]:
            rows, tail, head = (
                slice(*self._edges[slot : slot + 2]),
                slots.tail[slot] - first,
                slots.head[slot] - first,
            )
            for table, values, combine, better, worst in measures:
                if self._deadline.expired:
                    raise TimeoutError
                own = np.full(shape[1], worst)
                better.at(own, self._subset[rows], values[rows])
                if head < layers:
                    taken, left, starts = _splits(stock)
                    pairs = own.take(taken)
                    own = better.reduceat(combine(pairs, table[head].take(left), out=pairs), starts)
                better(table[tail], own, out=table[tail])
        return part

    def _steps(self) -> np.ndarray:
        """The rates beyond which a part must pay more rent."""
        steps = []
        for part in self._parts:
            order = np.lexsort((-part.rate[0], part.rent[0]))
            steps.append(np.maximum.accumulate(part.rate[0][order]))
        top = min(step[-1] for step in steps)
        rates = np.unique(np.concatenate(steps))
        rates = rates[(rates > 0) & (rates <= top)]
        return rates[np.linspace(0, len(rates) - 1, _STEPS).astype(int)] if len(rates) > _STEPS else rates

    def _least(self, part: _Part) -> np.ndarray:
        rate, rent, spending = (table[0][part.rate[0] > 0, None] for table in part[2:])
        below = np.concatenate(([0.0], self.rates))[:-1]
        costs = np.where(rate > below, rent / np.minimum(rate, self.rates) + spending, np.inf)
        return costs.min(0, initial=np.inf)

    def guide(self, low: float, high: float) -> Guide:
        """For line rates from `low` to `high`. A layer's table is by the kinds of the layer before it."""
        tables, later = [], 0.0
        for part in reversed(self._parts):
            rate = np.minimum(np.maximum(part.rate, low), high)
            costs = np.where(part.rate >= low, part.rent / rate + part.spending + later, np.inf)
            # From exactly these units to any of them.
            for kind in part.kinds:
                counts = costs.reshape(-1, self._network.stock[kind] + 1, self._radix[kind])
                for units in range(1, counts.shape[1]):
                    np.minimum(counts[:, units], counts[:, units - 1], out=counts[:, units])
            tables += [np.full(costs.shape[1], later), *costs[:0:-1]]
            later = costs[0, -1]
        tables = [np.array([later]), *reversed(tables)]
        kinds = [part.kinds for part in self._parts for _ in part.rate]
        return Guide(self._radix, kinds, np.cumsum([0, *map(len, tables)]), np.concatenate(tables))


@lru_cache(maxsize=4)
def _splits(stock: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every two disjoint subsets in order of their union, and where each union starts."""
    taken = union = np.zeros(1, np.int32)
    for units in stock:
        both, first = np.tril_indices(units + 1)
        taken = np.add.outer(taken * (units + 1), first.astype(np.int32)).ravel()
        union = np.add.outer(union * (units + 1), both.astype(np.int32)).ravel()
    # Narrow integers sort in linear time.
    order = np.argsort(union.astype(np.min_scalar_type(union[-1])), kind="stable")
    sizes = np.bincount(union)
    taken = taken[order].astype(np.intp)
    return taken, union[order] - taken, sizes.cumsum() - sizes
