"""The frontier: layouts that wait for their performance subproblem, the most promising first.

A structure's best settings balance its stages, which makes it look best at those settings. So the
structure subproblem is solved at the optima of many structures, and the incumbents' neighbours are tried too.
"""

import math
from collections.abc import Iterable

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.search.method import Search


class Frontier:
    """Layouts, each with its cost at some known settings.

    With `again`, the incumbent has moved to another basin, so what the archive says of the rest is stale.
    """

    def __init__(self, search: Search, again: bool = False) -> None:
        self._search, self._params = search, search.params
        self._waiting: dict[Layout, Candidate] = {}
        self._proposed_at: list[np.ndarray] = []
        self._widened: set[Layout] = set()
        self._done = {search.best.layout} if again else set(search.archive)
        self._solves = search.params.solves // (2 if again else 1)

    def exhaust(self) -> None:
        """Descend, and look further around each incumbent at which that ends."""
        self.descend()
        while self._solve_neighbours() or self._diversify():
            self.descend()

    def descend(self) -> None:
        """Solve the most promising layouts until the incumbents have long stopped changing."""
        search, params = self._search, self._params
        patience, stale, spent = max(self._solves // 25, 4), 0, 0
        while stale < patience and spent < self._solves and not search.budget.expired:
            incumbents = search.archive.ranked()[: params.incumbents]
            for place, incumbent in enumerate(incumbents):
                self.propose_at(incumbent)
                if place < 2 and incumbent.layout not in self._widened:
                    self._widened.add(incumbent.layout)
                    nearby = list(search.problem.neighbours(incumbent.layout))
                    self._add(search.random.sample(nearby, min(len(nearby), params.neighbours)), incumbent.x)
            if not (found := self._solve(self._waiting.values(), params.batch)):
                break
            stale = (
                0 if any(candidate.beats(incumbents[-1], 1e-6) for candidate in found) else stale + len(found)
            )
            spent += len(found)

    def propose_at(self, candidate: Candidate) -> None:
        """Add the best structures at a candidate's settings."""
        search, horizon, x = self._search, self._search.problem.horizon, candidate.x
        point, near = search.problem.box.point(x), self._params.near if candidate is not search.best else 1e-9
        if math.isinf(candidate.cost) or any(
            abs(point - at).max(initial=0) < near for at in self._proposed_at
        ):
            return
        self._proposed_at.append(point)
        keep = max(self._params.keep, self._params.incumbents) * (1 if x.size else 5)
        horizons = [horizon]
        if horizon and candidate.time > 0.8 * horizon:  # other settings can buy time
            factors = [*[1.4, 1.1] * bool(x.size), 1.0, *search.evaluator.allowances]
            horizons = [horizon * factor for factor in factors]
        longest = math.inf
        for limit in horizons:
            if limit and longest <= limit:  # what a looser horizon gave meets this one too
                continue
            if not (layouts := search.structures(x, keep, limit)):
                break
            self._add(layouts, x)
            if len(horizons) > 1:
                longest = max(search.evaluator.estimate(layout, x).time for layout in layouts)
        if search.best.overrun > 0 and (quickest := search.evaluator.quickest(x, search.budget.share(0.25))):
            self._add([quickest], x)

    def _solve_neighbours(self) -> bool:
        """Solve the incumbent's neighbours, however poor they look. True if one of them wins.

        A unit added to a balanced line buys nothing until the settings move, so estimates miss its worth.
        """
        search, best = self._search, self._search.best
        if not best.x.size or search.budget.expired:
            return False
        layouts = [layout for layout in search.problem.neighbours(best.layout) if layout not in self._done]
        self._add([one for one in layouts[: self._params.neighbours] if one not in self._waiting], best.x)
        estimates = [self._waiting[layout] for layout in layouts if layout in self._waiting]
        return any(found.beats(best, 1e-6) for found in self._solve(estimates, self._solves // 6))

    def _diversify(self) -> bool:
        """Schedule many other structures of each product. True if one of them wins.

        In a short campaign the steady cost ranks layouts badly, and the best may be several moves away.
        """
        search, params, best = self._search, self._params, self._search.best
        evaluator, spaces = search.evaluator, search.problem.spaces
        end_effects = abs(best.cost - evaluator.estimate(best.layout, best.x).cost)
        short = not best.feasible or end_effects >= params.short_campaign * abs(best.cost)
        if not (evaluator.allowances and short) or best.hopeless:
            return False
        batches, count = best.batches, search.problem.count()
        if not best.x.size and count <= params.bounded_layouts:  # they are all bounded later
            return False
        if best.x.size and params.distant_layouts and count * (batches + 50) <= params.distant_batches:
            self._add(list(search.problem.layouts()), best.x)
            while not search.budget.expired and self._solve(self._waiting.values(), params.batch):
                pass
            return search.best.beats(best, 1e-6)
        most = min(params.distant_batches // (max(batches, 1) * len(spaces)), params.distant_layouts)
        for i, space in enumerate(spaces):
            if not most or search.budget.expired:
                break
            if (space.count() or math.inf) <= most:
                structures = list(space)
            else:
                found = evaluator.structures(
                    best.x, min(most, params.distant_layouts // 10), None, search.budget, i
                )
                structures = [layout[0] for layout in found.ranked] if found else []
            self._add([(*best.layout[:i], one, *best.layout[i + 1 :]) for one in structures], best.x)
        return any(
            found.beats(best, 1e-6) for found in self._solve(self._waiting.values(), params.incumbents)
        )

    def _add(self, layouts: list[Layout], x: np.ndarray) -> None:
        search = self._search
        for layout in layouts:
            if layout not in self._done and not search.budget.expired:
                estimate = search.evaluator.estimate(layout, x, search.best)
                self._waiting[layout] = min(self._waiting.get(layout, estimate), estimate, key=self._merit)

    def _merit(self, estimate: Candidate) -> float:
        """Until some design is feasible, only the violation counts."""
        return estimate.merit(self._params.penalty) if self._search.best.feasible else estimate.violation

    def _solve(self, estimates: Iterable[Candidate], most: int) -> list[Candidate]:
        chosen = sorted(estimates, key=self._merit)[:most]
        for estimate in chosen:
            self._done.add(estimate.layout)
            del self._waiting[estimate.layout]
        return self._search.solve([(estimate.layout, estimate.x) for estimate in chosen])
