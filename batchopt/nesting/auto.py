"""The default method: both subproblems in turn, each proposing work for the other.

A structure's best settings balance its stages, which makes it look best at those settings. So the
structure subproblem is solved at the optima of many structures, and the neighbours of the leaders are
tried as well.
"""

import math

import numpy as np

from batchopt.case.design import Layout
from batchopt.nesting import costly
from batchopt.nesting.accuracy import refine
from batchopt.nesting.conditions import may_win
from batchopt.nesting.judge import Candidate
from batchopt.nesting.products import product_by_product
from batchopt.nesting.search import Search
from batchopt.nesting.starts import first_layout, multistart

# The seconds, by `Search.weight`, that trying structures may take, within these numbers of solves.
_SECONDS, _FEWEST, _MOST = 20.0, 10, 400
_LEADERS = 6
_NEIGHBOURS = 2000
# Settings this close, as a share of their ranges, get the same answer from the structure subproblem.
_NEAR = 0.01
# A campaign is short if its schedule adds this share to its steady cost. Distant layouts are then tried:
# so many at most, within so many batches scheduled in all.
_SHORT, _DISTANT, _BATCHES = 0.03, 1000, 20_000


def run(search: Search) -> None:
    if len(search.recipes) > 1 and search.box.size:
        separate = product_by_product(search, run)
        if separate or search.best is None:
            return
        seeds = [search.best]
    elif search.performance.costly:
        costly.run(search)
        return
    else:
        first = first_layout(search)
        if first is None:
            return
        search.phase = "conditions"
        seeds = multistart(search, *first)
        while refine(search):
            seeds = search.ranked()[:1] + seeds[1:]
    assert search.best is not None
    if search.best.specification_violation or search.single:
        return

    search.phase = "structures"
    frontier = _Frontier(search)
    if search.weight < 1 and not search.deadline.expired:
        extremes = [layout for layout in search.extremes() if layout not in search.table]
        seeds += search.solve_all([(layout, search.best.x) for layout in extremes])
    for seed in seeds:
        frontier.propose_at(seed)
    frontier.descend()
    while frontier.surround() or frontier.look_afar():
        frontier.descend()

    # The winner may have a better valley than the first layout had.
    before = search.best
    if search.box.size and search.weight < 1 and not search.deadline.expired:
        search.phase = "conditions"
        multistart(search, before.layout)
    while refine(search) or search.best.beats(before, 1e-5):
        before = search.best
        _Frontier(search, again=True).descend()


def improve(search: Search, layout: Layout, x: np.ndarray) -> None:
    """A short search around a design that is known to be good."""
    known = search.offer(search.judge.assess(layout, x))
    if search.weight < 1:
        refine(search)
        _Frontier(search, again=True).descend()
    elif found := search.structures(known.x, 1, search.judge.horizon):
        for other in found.ranked:
            search.offer(search.judge.assess(other, x))


class _Frontier:
    """Layouts that wait for their performance subproblem, each with its cost at some known settings."""

    def __init__(self, search: Search, again: bool = False) -> None:
        self._search = search
        self._waiting: dict[Layout, Candidate] = {}
        self._proposed_at: list[np.ndarray] = []
        self._widened: set[Layout] = set()
        # After the best design has moved to another valley, what the table says of the rest is stale.
        self._done = {search.best.layout} if again and search.best else set(search.table)
        self._budget = int(np.clip(_SECONDS / search.weight, _FEWEST, _MOST)) // (2 if again else 1)

    def _add(self, layouts: list[Layout], x: np.ndarray) -> None:
        search, judge = self._search, self._search.judge
        summaries = search.performance.summaries(x)
        for layout in layouts:
            if layout in self._done or search.deadline.expired:
                continue
            estimate, lines = judge.steady(layout, x, summaries, trusting=not judge.scheduled)
            best = search.best
            if (
                judge.scheduled
                and lines
                and best
                and (not best.feasible or may_win(judge, estimate, best.cost))
            ):
                estimate = judge.on_schedule(estimate, lines)
            if layout not in self._waiting or self._merit(estimate) < self._merit(self._waiting[layout]):
                self._waiting[layout] = estimate

    def _merit(self, estimate: Candidate) -> float:
        """Lower is more promising. Other settings may mend a broken limit, at a price."""
        best = self._search.best
        if math.isinf(estimate.cost) or not (best and best.feasible):
            return estimate.violation
        if not self._search.box.size and not estimate.feasible:
            return math.inf
        return estimate.cost + 0.15 * abs(best.cost) * estimate.violation

    def propose_at(self, candidate: Candidate) -> None:
        """Add the best structures at a candidate's settings."""
        search, horizon = self._search, self._search.judge.horizon
        point = search.box.point(candidate.x)
        near = _NEAR if candidate is not search.best else 1e-9
        known = (np.abs(point - other).max(initial=0) < near for other in self._proposed_at)
        if math.isinf(candidate.cost) or any(known):
            return
        self._proposed_at.append(point)
        keep = max(search.options.keep, _LEADERS) * (1 if search.box.size else 5)
        horizons = [horizon]
        if horizon and candidate.time > 0.8 * horizon:
            # Other settings can buy time, and a schedule needs some for its start and end.
            factors = [1.1, 1.4] * bool(search.box.size) + [0.95, 0.85, 0.7] * search.judge.scheduled
            horizons += [horizon * factor for factor in factors]
        longest = math.inf
        for limit in sorted(horizons, key=lambda hours: -(hours or 0)):
            if limit and longest <= limit:  # what a looser horizon gave meets this one too
                continue
            found = search.structures(candidate.x, keep, limit)
            if not found or not found.ranked:
                break
            self._add(list(found.ranked), candidate.x)
            if len(horizons) > 1:
                longest = max(search.judge.steady(layout, candidate.x)[0].time for layout in found.ranked)
        if search.best and search.best.overrun > 0 and (quickest := search.quickest(candidate.x, 0.25)):
            self._add([quickest], candidate.x)

    def descend(self) -> None:
        """Solve the most promising layouts until the leaders have long stopped changing."""
        search = self._search
        patience, stale, spent = max(self._budget // 25, 4), 0, 0
        while stale < patience and spent < self._budget and not search.deadline.expired:
            leaders = search.ranked()[:_LEADERS]
            for place, leader in enumerate(leaders):
                if place == 0 or search.weight < 1:
                    self.propose_at(leader)
                if place < 2 and leader.layout not in self._widened:
                    self._widened.add(leader.layout)
                    neighbours = list(search.neighbours(leader.layout))
                    self._add(search.random.sample(neighbours, min(len(neighbours), _NEIGHBOURS)), leader.x)
            batch = sorted(self._waiting.values(), key=self._merit)[: 4 if search.weight < 1 else 2]
            if not batch:
                break
            found = self._solve(batch)
            bar = leaders[-1] if search.weight < 1 else leaders[0]
            stale = 0 if any(candidate.beats(bar, 1e-6) for candidate in found) else stale + len(batch)
            spent += len(batch)

    def surround(self) -> bool:
        """Solve the winner's neighbours, however poor they look. True if one of them wins.

        A unit added to a balanced line buys nothing until the settings move, so estimates miss its worth.
        """
        search, winner = self._search, self._search.best
        if winner is None or not search.box.size or search.weight >= 1 or search.deadline.expired:
            return False
        layouts = [layout for layout in search.neighbours(winner.layout) if layout not in self._done]
        self._add([layout for layout in layouts[:_NEIGHBOURS] if layout not in self._waiting], winner.x)
        estimates = sorted((self._waiting[one] for one in layouts if one in self._waiting), key=self._merit)
        return any(found.beats(winner, 1e-6) for found in self._solve(estimates[: self._budget // 6]))

    def look_afar(self) -> bool:
        """Schedule many other structures of each product. True if one of them wins.

        In a short campaign the steady cost ranks layouts badly, and the best may be several moves away.
        """
        search, winner = self._search, self._search.best
        if winner is None or not winner.counts or search.weight >= 1:
            return False
        if winner.cost - search.judge.steady(winner.layout, winner.x)[0].cost < _SHORT * abs(winner.cost):
            return False
        batches = sum(sum(map(sum, counts)) for counts in winner.counts)
        most = min(_BATCHES // (max(batches, 1) * len(search.spaces)), _DISTANT)
        for i, space in enumerate(search.spaces):
            if not most or search.deadline.expired:
                break
            if (space.count() or math.inf) <= most:
                structures = list(space)
            else:
                found = search.structures(winner.x, min(most, _DISTANT // 10), None, product=i)
                structures = [layout[0] for layout in found.ranked] if found else []
            self._add([(*winner.layout[:i], one, *winner.layout[i + 1 :]) for one in structures], winner.x)
        found_afar = self._solve(sorted(self._waiting.values(), key=self._merit)[:_LEADERS])
        return any(candidate.beats(winner, 1e-6) for candidate in found_afar)

    def _solve(self, estimates: list[Candidate]) -> list[Candidate]:
        for estimate in estimates:
            self._done.add(estimate.layout)
            del self._waiting[estimate.layout]
        return self._search.solve_all([(estimate.layout, estimate.x) for estimate in estimates])
