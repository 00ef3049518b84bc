"""Iterated greedy search (Ruiz and Stützle) for the order of lots, in many chains at once.

A lot turns the times at which the units are free into later ones by sums and maxima alone, whatever its
route and its storage rules: it is a matrix in max-plus algebra. So, as in Taillard's acceleration for
flowshops, one pass forwards and one backwards price every place at which a lot could go.
"""

import math
from collections.abc import Sequence

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.jobs import Lot


def shortest_order(
    problem: SchedulingProblem, lots: Sequence[Lot], bound: float, budget: SchedulingBudget
) -> list[int]:
    """The lots by index, in the order with the shortest makespan found.

    Changeovers, finite storage and the calendar are left out, so the order is only a proposal.
    """
    params, deadline = budget.params, budget.deadline.share(0.65)
    work, width, removals = params.greedy_work * budget.scale, params.greedy_chains, params.greedy_removals
    chains = _Chains(problem, lots, np.random.default_rng(budget.seed % 2**31))
    count = len(lots)
    sums = 3 * count * chains.size**2 * width  # in one insertion
    start = np.tile(np.arange(count)[:, None], width)
    orders, spans = chains.rebuild(start, count - 1, deadline)
    best, least, stale = orders[:, spans.argmin()].copy(), spans.min(), 0
    heat, patience = 0.02 * least / count, params.greedy_patience * count
    while work > 0 and least > bound * (1 + 1e-6) and stale < patience and not deadline.expired:
        tried, lengths = chains.rebuild(orders, min(removals, count - 1), deadline)
        kept = lengths <= spans + heat * chains.random.exponential(size=width)
        orders[:, kept], spans[kept] = tried[:, kept], lengths[kept]
        work, stale = work - sums * (removals + count), stale + 1
        if spans.min() < least * (1 - 1e-6):
            best, least, stale = orders[:, spans.argmin()].copy(), spans.min(), 0
    return best.tolist()


class _Chains:
    """Many chains of the search at once. Orders are arrays with a row a place and a column a chain."""

    def __init__(self, problem: SchedulingProblem, lots: Sequence[Lot], random: np.random.Generator) -> None:
        loads = [load for lot in lots for job in lot for load in job.loads]
        units = list(dict.fromkeys(unit for load in loads for unit in load.units))
        # The state is each unit's free time, the makespan so far, and hour 0.
        matrices = np.stack([_matrix(problem, lot, units) for lot in lots], axis=-1)
        last = np.full(len(units) + 2, -math.inf)
        timed = any(load.cleaning for load in loads)
        last[slice(-2, -1) if timed else slice(-2)] = 0.0
        kept = np.flatnonzero([True] * len(units) + [timed, any(problem.release.values())])
        self.matrices = matrices[np.ix_(kept, kept)].astype(np.float32)
        self.last, self.size, self.random = last[kept, None], len(kept), random

    def rebuild(self, orders: np.ndarray, taken: int, deadline: Deadline) -> tuple[np.ndarray, np.ndarray]:
        """Take some lots out and put each back at its best, then move every lot once. Gives makespans too."""
        count = len(orders)
        turns = self.random.random(orders.shape).argsort(axis=0)
        rest = np.take_along_axis(orders, np.sort(turns[taken:], axis=0), axis=0)
        for lots in np.take_along_axis(orders, turns[:taken], axis=0):
            rest, spans = self._insert(rest, lots)
        for lots in turns:
            if deadline.expired:
                break
            rest, spans = self._insert(rest.T[lots[:, None] != rest.T].reshape(-1, count - 1).T, lots)
        return rest, spans

    def _insert(self, orders: np.ndarray, lots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (count, width), most = orders.shape, np.maximum.reduce
        steps = self.matrices.take(orders, axis=2)
        heads, tails = np.zeros((2, count + 1, self.size, width), np.float32)
        tails[count] = self.last
        for place in range(count):
            back = count - 1 - place
            most(steps[:, :, place] + heads[place], axis=1, out=heads[place + 1])
            most(steps[:, :, back] + tails[back + 1, :, None], axis=0, out=tails[back])
        spans = most(most(self.matrices.take(lots, axis=2) + heads[:, None], axis=2) + tails, axis=1)
        # Ties are common, and breaking them at random lets a chain cross a plateau.
        best = (spans * (1 + 1e-6 * self.random.random(spans.shape))).argmin(axis=0)
        places, chains = np.arange(count + 1)[:, None], np.arange(width)
        longer = orders[np.minimum(places - (places > best), count - 1), chains]
        longer[best, chains] = lots
        return longer, spans[best, chains]


def _matrix(problem: SchedulingProblem, lot: Lot, units: list[str]) -> np.ndarray:
    """How much later than each part of the state before the lot each part must be after it."""
    name, columns = lot[0].plan.name, []
    for unit in (*units, None):
        start = -math.inf if unit else problem.release[name]
        dispatcher = Dispatcher(problem, {name: start}, {unit: (name, 0.0)} if unit else {})
        dispatcher.run(lot)
        free = [dispatcher.free.get(other, -math.inf) for other in units]
        columns.append([*free, dispatcher.ends[name], -math.inf if unit else 0.0])
    columns.insert(-1, [*[-math.inf] * len(units), 0.0, -math.inf])
    return np.array(columns).T
