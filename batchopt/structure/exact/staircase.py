"""Dynamic programming over every subset of a part's units, for lines with storage after each stage.

For each subset it finds the best bottleneck rate, the least rent and the least spending of the stages
still to come. The parts meet only in the line's rate, so their sum bounds the cost at every rate.
With rent alone, the bound is the optimum.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.options import LagrangianRelaxation, StageOptions


class Guide(NamedTuple):
    """The least cost from a layer on, by the units left: `costs[starts[layer] + left @ radix]`."""

    radix: np.ndarray
    part_kinds: list[np.ndarray]  # by layer
    starts: np.ndarray
    costs: np.ndarray


class _PartTables(NamedTuple):
    """The best rate, rent and spending that each subset of one part's units can give."""

    first: int
    kinds: np.ndarray
    # A row for each of its layers, and a column for each subset.
    rate: np.ndarray
    rent: np.ndarray
    spending: np.ndarray


def _count_splits(network: PlanNetwork) -> list[tuple[int, int]]:
    """For each part, the ways to divide a subset in two, and the spans that must try them."""
    stock, starting = network.choices.stock, network.choices.starting
    return [
        (math.prod(math.comb(stock[kind] + 2, 2) for kind in kinds), sum(len(starting[i]) for i in part))
        for kinds, part in zip(network.part_kinds, network.parts, strict=True)
    ]


def suits(network: PlanNetwork) -> bool:
    """Whether the subsets are few enough."""
    counts, params = _count_splits(network), network.params
    few = max(counts)[0] <= params.most_splits and sum(map(math.prod, counts)) <= params.most_splits_in_all
    return network.sizes == 1 and few


class Staircase:
    """A lower bound on the cost, as a step function of the line's rate.

    `bounds[i]` is under the cost of every plan with a rate above `rates[i - 1]` and up to `rates[i]`.

    Raises TimeoutError if the deadline passes while it is built.
    """

    def __init__(self, network: PlanNetwork, options: StageOptions, deadline: Deadline) -> None:
        self._network, self._options, self._deadline = network, options, deadline
        self._radix = np.zeros(len(network.stock), np.int64)
        self.splits = sum(map(math.prod, _count_splits(network)))
        self._divide = cache(_splits)
        kinds = network.part_kinds
        for own in kinds:
            counts = network.stock[own] + 1
            self._radix[own] = counts.prod() // counts.cumprod()
        self._subset = options.total(network, self._radix)
        self._edges = np.searchsorted(options.slot, np.arange(len(network.slots) + 1))
        self._parts, first = [], 0
        for positions, own in zip(network.parts, kinds, strict=True):
            self._parts.append(self._tabulate(first, len(positions), own))
            first += len(positions)
        self.rates = self._steps()
        self.bounds = np.sum([self._least(part) for part in self._parts], axis=0)

    def _tabulate(self, first: int, layers: int, kinds: np.ndarray) -> _PartTables:
        options = self._options
        shape = layers, int((self._network.stock[kinds] + 1).prod())
        part = _PartTables(first, kinds, np.zeros(shape), np.full(shape, np.inf), np.full(shape, np.inf))
        measures = [
            (part.rate, options.capacity, np.minimum, np.maximum, 0.0),
            (part.rent, options.rent, np.add, np.minimum, np.inf),
        ]
        if options.spending.any():
            measures.append((part.spending, options.spending, np.add, np.minimum, np.inf))
        else:
            part.spending[:] = 0.0
        for slot, tail, head in self._slots(part):
            rows = slice(*self._edges[slot : slot + 2])
            for table, values, combine, better, worst in measures:
                if self._deadline.expired:
                    raise TimeoutError
                own = np.full(shape[1], worst)
                better.at(own, self._subset[rows], values[rows])
                if head < layers:
                    own = self._convolve(part, own, table[head], combine, better)
                better(table[tail], own, out=table[tail])
        return part

    def _convolve(
        self, part: _PartTables, own: np.ndarray, rest: np.ndarray, combine: np.ufunc, better: np.ufunc
    ) -> np.ndarray:
        """For each subset, its best division between a stage and those that follow."""
        stock = tuple(self._network.stock[part.kinds].tolist())
        taken, left, starts = _small_splits(stock) if len(own) <= 1024 else self._divide(stock)
        pairs = own.take(taken)
        return better.reduceat(combine(pairs, rest.take(left), out=pairs), starts)

    def _steps(self) -> np.ndarray:
        """The rates beyond which a part must pay more rent."""
        steps = []
        for part in self._parts:
            order = np.lexsort((-part.rate[0], part.rent[0]))
            steps.append(np.maximum.accumulate(part.rate[0][order]))
        top = min(step[-1] for step in steps)
        rates = np.unique(np.concatenate(steps))
        rates = rates[(rates > 0) & (rates <= top)]
        most = self._network.params.most_stairs
        return rates[np.linspace(0, len(rates) - 1, most).astype(int)] if len(rates) > most else rates

    def _least(self, part: _PartTables) -> np.ndarray:
        rate, rent, spending = (table[0][part.rate[0] > 0, None] for table in part[2:])
        below = np.concatenate(([0.0], self.rates))[:-1]
        costs = np.where(rate > below, rent / np.minimum(rate, self.rates) + spending, np.inf)
        return costs.min(0, initial=np.inf)

    def guide(self, low: float, high: float) -> Guide:
        """For line rates from `low` to `high`, from the tables in hand. With rent alone it is exact."""
        rates = (np.minimum(np.maximum(part.rate, low), high) for part in self._parts)
        return self._guide(
            [
                self._within(part, np.where(part.rate >= low, part.rent / rate + part.spending, np.inf))
                for part, rate in zip(self._parts, rates, strict=True)
            ]
        )

    def exact_guide(self, relaxation: LagrangianRelaxation) -> Guide:
        """For the options and costs of one window, by tabulating them afresh."""
        slots, options = self._network.slots, relaxation.options
        subset = options.total(self._network, self._radix)
        edges = np.searchsorted(options.slot, np.arange(len(slots) + 1))
        tables = []
        for part in self._parts:
            table = np.full(part.rate.shape, np.inf)
            for slot, tail, head in self._slots(part):
                own, rows = np.full(len(table[0]), np.inf), slice(*edges[slot : slot + 2])
                np.minimum.at(own, subset[rows], relaxation.costs[rows])
                if head == len(table):
                    own = self._within(part, own)
                elif tail:
                    own = self._convolve(part, own, table[head], np.add, np.minimum)
                else:  # the first stage has every unit to choose from
                    own[:] = (own + table[head, ::-1]).min()
                np.minimum(table[tail], own, out=table[tail])
            tables.append(table)
        return self._guide(tables)

    def _slots(self, part: _PartTables) -> list[tuple[int, int, int]]:
        """Each slot of a part, last first, with the layers of its ends counted from the part's start."""
        tails, heads = self._network.slots.tail - part.first, self._network.slots.head - part.first
        return [
            (i, tails[i], heads[i]) for i in np.flatnonzero((tails >= 0) & (tails < len(part.rate)))[::-1]
        ]

    def _within(self, part: _PartTables, costs: np.ndarray) -> np.ndarray:
        """From the cost with exactly the units of a subset to the least with any of them, in place."""
        for kind in part.kinds:
            counts = costs.reshape(-1, self._network.stock[kind] + 1, self._radix[kind])
            for units in range(1, counts.shape[1]):
                np.minimum(counts[:, units], counts[:, units - 1], out=counts[:, units])
        return costs

    def _guide(self, costs: list[np.ndarray]) -> Guide:
        """Joins the parts' own costs. A layer's table is by the kinds of the layer before it."""
        tables, later = [], 0.0
        for own in reversed(costs):
            tables += [np.full(own.shape[1], later), *(own[:0:-1] + later)]
            later += own[0, -1]
        tables = [np.array([later]), *reversed(tables)]
        kinds = [part.kinds for part in self._parts for _ in part.rate]
        return Guide(self._radix, kinds, np.cumsum([0, *map(len, tables)]), np.concatenate(tables))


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


# Small tables are kept from one search to the next, and large ones only by their Staircase.
_small_splits = lru_cache(maxsize=16)(_splits)
