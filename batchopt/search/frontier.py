"""The frontier: layouts that wait for their performance subproblem, the most promising first.

They are the incumbents' neighbours, and the answers of the structure subproblem at their settings.
Only those whose estimate could place them among the incumbents are solved.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.polishing import is_sampled
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.search.method import Search


class Frontier:
    """Layouts, each with an estimate of its cost and the settings to start from.

    With `again`, the incumbent has moved to another basin, so what the archive says of the rest is stale.
    """

    def __init__(self, search: Search, again: bool = False) -> None:
        self._search, self._params = search, search.params
        self._waiting: dict[Layout, Candidate] = {}
        self._proposed_at: list[np.ndarray] = []
        self._widened: dict[Layout, float] = {}  # with their costs
        self._done = {search.best.layout} if again else set(search.archive)
        self._glancing = search.params.glancing_work
        self._solves = search.params.solves // (2 if again else 1)

    @property
    def rough(self) -> bool:
        """Whether estimates may mislead: they miss the ends of a schedule, and a batch that stages share."""
        best = self._search.best
        joined = any(not stage.stored for stages in best.layout for stage in stages[:-1])
        return joined or bool(self._search.evaluator.allowances) or not best.feasible

    def exhaust(self) -> None:
        """Descend from plants of several sizes, and look further around the incumbent at which that ends."""
        while self._resize():
            pass
        self.descend()
        while self._diversify():
            self.descend()

    def descend(self) -> None:
        """Solve the most promising layouts until none may join the incumbents, or they have long stayed."""
        search, params = self._search, self._params
        patience, stale, spent = max(self._solves // 25, 4), 0, 0
        while stale < patience and spent < self._solves and not search.budget.expired:
            self._climb(search.best)
            incumbents = search.archive.ranked()[: params.incumbents]
            whole = len(search.problem.spaces) == 1 and search.problem.spaces[0].few and search.best.optimum
            for incumbent in incumbents if self.rough else incumbents[: not whole]:
                self.propose_at(incumbent)
            for incumbent in incumbents[: params.widened]:
                self._widen(incumbent)
            cutoff = self._cutoff
            if not (
                found := self._solve(
                    (one for one in self._waiting.values() if one.least_cost < cutoff), params.batch
                )
            ):
                break
            stale = 0 if any(one.beats(incumbents[-1], 1e-6) for one in found) else stale + len(found)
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
        keep = max(self._params.keep, self._params.incumbents)
        many = self._params.proposals * keep if candidate is search.best or not x.size else keep
        horizons = [horizon]
        if horizon and candidate.time > 0.8 * horizon:  # other settings can buy time
            factors = [*[1.4, 1.1] * bool(x.size), 1.0, *search.evaluator.allowances]
            horizons = [horizon * factor for factor in factors]
        longest = math.inf
        for limit in horizons:
            if limit and longest <= limit:  # what a looser horizon gave meets this one too
                continue
            if not (layouts := search.structures(x, many, limit)):
                break
            estimates = search.evaluator.neighbours(candidate, self._cutoff, search.budget, among=layouts)
            self._wait(estimates or ())
            if estimates is None or self.rough:
                self._add(layouts := layouts[: keep if x.size else many], x)
            if len(horizons) > 1:
                longest = max(search.evaluator.estimate(layout, x).time for layout in layouts)
        if search.best.overrun > 0 and (quickest := search.evaluator.quickest(x, search.budget.share(0.25))):
            self._add([quickest], x)

    @property
    def _cutoff(self) -> float:
        """What a layout's estimate must be below, for a chance to be kept."""
        ranked, keep = self._search.archive.ranked(), max(self._params.keep, self._params.widened)
        last = ranked[keep - 1].cost if len(ranked) >= keep and ranked[keep - 1].feasible else math.inf
        return last + self._params.estimate_error * (10 if self.rough else 1) * abs(last)

    def _is_widened(self, centre: Candidate) -> bool:
        """Or another that costs all but the same, as does one with two like units exchanged."""
        gain = self._params.least_gain * abs(centre.cost) * centre.feasible * bool(centre.x.size)
        return centre.layout in self._widened or any(
            abs(centre.cost - cost) < gain for cost in self._widened.values()
        )

    def _widen(self, centre: Candidate) -> None:
        """Add a candidate's neighbours."""
        search = self._search
        if self._is_widened(centre) or search.budget.expired:
            return
        self._widened[centre.layout] = centre.cost
        if (estimates := search.evaluator.neighbours(centre, self._cutoff, search.budget)) is not None:
            self._wait(estimates)
        elif len(self._widened) < 2 or centre in search.archive.ranked()[:2]:
            nearby = list(search.problem.neighbours(centre.layout))
            self._add(
                search.random.sample(nearby, min(len(nearby), self._params.costed_neighbours)), centre.x
            )

    def _climb(self, here: Candidate) -> Candidate:
        """Move to a better neighbour for as long as the estimates find one, and the incumbent is in reach."""
        search = self._search
        while not self._is_widened(here) and not search.budget.expired:
            estimates = search.evaluator.neighbours(here, max(self._cutoff, here.cost), search.budget)
            if estimates is None:
                break
            self._widened[here.layout] = here.cost
            self._wait(estimates)
            goal = here.cost - max(
                (here.cost - search.best.cost) / self._params.reach, self._params.least_gain * abs(here.cost)
            )
            hopeful = (one for one in estimates if one.cost < goal)
            if not (best := next((one for one in self._tried(hopeful) if one.beats(here, 1e-6)), None)):
                break
            here = best
        return here

    def _resize(self) -> bool:
        """Restart from the best plants of several sizes: single moves stall at one. True if one wins."""
        search, params, centre = self._search, self._params, self._search.best
        if all(space.few for space in search.problem.spaces):
            return False
        estimates = search.evaluator.neighbours(
            centre, centre.cost + params.resized_margin * abs(centre.cost), search.budget, resized=True
        )
        self._wait(estimates or ())
        times: list[float] = []
        for one in estimates or ():
            apart = all(abs(math.log(one.time / time)) > math.log(params.size_step) for time in times)
            if apart and len(times) < params.resized_starts and one.layout not in self._done:
                times.append(one.time)
                (start,) = self._solve([one], 1)
                if start.beats(centre, params.resized_margin):  # the estimates were made too far away
                    return True
                self._climb(start)
        return search.best.beats(centre, 10 * params.least_gain)

    def _tried(self, estimates: Iterable[Candidate]) -> Iterator[Candidate]:
        """The optima of the first few, each solved only when it is asked for."""
        for _, one in zip(range(self._params.batch), estimates, strict=False):
            known = self._search.archive.get(one.layout) if one.layout in self._done else None
            yield known or self._solve([one], 1)[0]

    def _diversify(self) -> bool:
        """Schedule many other structures of each product. True if one of them wins.

        In a short campaign the steady cost ranks layouts badly, and the best may be several moves away.
        """
        search, params, best = self._search, self._params, self._search.best
        evaluator, spaces = search.evaluator, search.problem.deciding
        end_effects = abs(best.cost - evaluator.estimate(best.layout, best.x).cost)
        short = not best.feasible or end_effects >= params.short_campaign * abs(best.cost)
        if not (evaluator.allowances and short) or best.hopeless:
            return False
        batches, count = best.batches, search.problem.count()
        if not best.x.size and count <= params.bounded_layouts:  # they are all bounded later
            return False
        if isinstance(evaluator, ScheduledEvaluator) and is_sampled(params, best):  # left to the polish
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
            self._add([search.problem.changed(best.layout, i, one) for one in structures], best.x)
        return any(
            found.beats(best, 1e-6) for found in self._solve(self._waiting.values(), params.incumbents)
        )

    def _add(self, layouts: Iterable[Layout], x: np.ndarray) -> None:
        """By their cost at `x`, which says nothing of what other settings could save."""
        search, tally = self._search, self._search.evaluator.tally
        # Where schedules are dear, each look gets a share of the work that is left.
        limit = tally.scheduling + self._glancing / 8 * (1 if search.best.feasible else 3)
        for layout in layouts:
            if layout not in self._done and not search.budget.expired and tally.scheduling <= limit:
                began = tally.scheduling
                known = self._waiting.get(layout)
                if not known or known.least_cost == -math.inf or search.evaluator.allowances:
                    self._wait(
                        [replace(search.evaluator.estimate(layout, x, search.best), least_cost=-math.inf)]
                    )
                self._glancing = max(self._glancing - (tally.scheduling - began), 0.0)

    def _wait(self, estimates: Iterable[Candidate]) -> None:
        for one in estimates:
            if one.layout not in self._done:
                self._waiting[one.layout] = min(self._waiting.get(one.layout, one), one, key=self._merit)

    def _merit(self, estimate: Candidate) -> float:
        """Until some design is feasible, only the violation counts."""
        return estimate.merit(self._params.penalty) if self._search.best.feasible else estimate.violation

    def _solve(self, estimates: Iterable[Candidate], most: int) -> list[Candidate]:
        chosen = sorted(estimates, key=self._merit)[:most]
        for estimate in chosen:
            self._done.add(estimate.layout)
            self._waiting.pop(estimate.layout, None)
        return self._search.solve([(estimate.layout, estimate.x) for estimate in chosen], self._search.best)
