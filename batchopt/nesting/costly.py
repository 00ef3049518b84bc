"""The default method for a recipe that is dear to run. It counts runs, not seconds, so a seed repeats.

It alternates short descents with the exact structure subproblem. Other layouts are ranked by one step on
the linearised recipe, and other valleys are sought by drawing one task's settings afresh.
"""

import math

import numpy as np

from batchopt.case.design import Layout
from batchopt.nesting.accuracy import refine
from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search
from batchopt.performance.sqp import LocalSolve
from batchopt.performance.trust_region import Effort
from batchopt.performance.workload import seconds_a_run

# The runs that a search may make: no more than fit in these seconds, nor so many for each setting.
_SECONDS, _RUNS_A_SETTING, _FEWEST_RUNS = 170.0, 40, 120
_GLANCE, _DESCENT, _POLISH = Effort(12, 1e-3), Effort(45, 5e-4), Effort(120, 2e-5, 0.03)
_EXPLORING = 0.7  # of the budget; the rest is kept for settling what is found
_GAIN = 5e-4  # the share of the cost that is worth another round
_SAMPLES, _DRAWS = 24, 4
_RANKED, _TRIED = 40, 5
_REACH = 0.15  # of the step by which a layout is ranked
_HOPELESS = 0.01  # a layout that promises a cost so far above the best is not solved


def run(search: Search) -> None:
    _Costly(search).run()


class _Costly:
    """It works under steady costing, and at the end gives its leaders to the case's own."""

    def __init__(self, search: Search) -> None:
        self.search, self.performance, self.judge = search, search.performance, search.judge
        self._rng = np.random.default_rng(search.options.seed)
        affordable = _SECONDS / seconds_a_run(self.performance.fast)
        self._budget = max(min(affordable, _RUNS_A_SETTING * search.box.size), _FEWEST_RUNS)
        self._before = self._runs
        self._found: dict[Layout, Candidate] = {}
        self._curvatures: dict[Layout, np.ndarray | None] = {}

    @property
    def _runs(self) -> int:
        return sum(fast.points for fast in self.performance.fast) // len(self.performance.fast)

    @property
    def _best(self) -> Candidate:
        return min(self._found.values(), key=lambda candidate: candidate.rank)

    def _within(self, share: float) -> bool:
        return self._runs - self._before < share * self._budget and not self.search.deadline.expired

    def run(self) -> None:
        search = self.search
        layout = next(iter(search.extremes()), None) or search.random_layout() or next(search.layouts(), None)
        if layout is None:
            return
        search.phase = "conditions"
        if search.best is not None:  # the design that the caller gave
            self._climb(search.best.layout, search.best.x, keep_layout=True)
        self._climb(layout, self._start(layout))
        self._settle()
        settled = self._best
        while self._within(_EXPLORING):
            search.phase = "conditions"
            self._climb(self._best.layout, self._redrawn(self._best), keep_layout=True)
            if self._best.beats(settled, _GAIN):
                self._settle()
                settled = self._best
        if self.judge.scheduled:
            leaders = sorted(self._found.values(), key=lambda candidate: candidate.rank)[:2]
            search.solve_all([(leader.layout, leader.x) for leader in leaders])
        refine(search)

    def _settle(self) -> None:
        """Try other layouts and polish the best, in turn, until neither gains."""
        while True:
            self._other_layouts()
            self.search.phase = "conditions"
            best = self._best
            self._descend(best.layout, best.x, _POLISH, self._curvatures[best.layout])
            if not (self._best.beats(best, _GAIN) and self._within(1.0)):
                return

    def _screen(self, layout: Layout, samples: list[np.ndarray]) -> Candidate:
        """The most promising of `samples`."""
        found: list[Candidate] = []
        for x in samples:
            if not (found and self.search.deadline.expired):
                found.append(self.judge.steady(layout, x)[0])
        return min(found, key=lambda c: math.asinh(c.cost) + 0.1 * math.log1p(c.specification_violation))

    def _start(self, layout: Layout) -> np.ndarray:
        """The stated settings, or else the best of a sample."""
        box = self.search.box
        best = self.judge.steady(layout, box.start)[0]
        stated = np.repeat([bool(s.values) for s in box.decisions], [s.steps or 1 for s in box.decisions])
        for attempt in range(4):
            if math.isfinite(best.cost) and (attempt or stated.all()):
                break
            keep = stated & (attempt == 0) & ~stated.all()
            samples = [np.where(keep, box.start, x) for x in box.sample(self._rng, _SAMPLES)]
            best = self._screen(layout, [best.x, *samples])
        return best.x

    def _redrawn(self, candidate: Candidate) -> np.ndarray:
        """Its settings, with those of one task moved towards a random draw. Large tasks are chosen most."""
        box = self.search.box
        owners = [
            (i, task.name)
            for i, recipe in enumerate(self.search.recipes)
            for task in recipe.product.tasks
            for setting in task.settings.values()
            for _ in range((setting.steps or 1) * setting.free)
        ]
        sizes = np.array([owners.count(owner) for owner in owners])
        chosen = owners[self._rng.choice(len(owners), p=sizes / sizes.sum())]
        pull = np.array([owner == chosen for owner in owners]) * self._rng.uniform(0.3, 1.0)
        here = box.point(candidate.x)
        draws = [box.settings(here + pull * (box.point(x) - here)) for x in box.sample(self._rng, _DRAWS)]
        return self._screen(candidate.layout, draws).x

    def _climb(self, layout: Layout, x: np.ndarray, keep_layout: bool = False) -> None:
        """Descend, and take the best structure at the new settings, until that stays the same."""
        layout = layout if keep_layout else next(iter(self._structures(x, 1)), layout)
        curvature = None
        for _ in range(4):
            found, curvature = self._descend(layout, x, _DESCENT, curvature)
            better = next(iter(self._structures(found.x, 1)), layout)
            estimate = self.judge.steady(better, found.x)[0]
            behind = self._best.feasible and estimate.cost > self._best.cost + _HOPELESS * abs(
                self._best.cost
            )
            if better == layout or behind or not estimate.beats(found, 1e-4):
                return
            layout, x = better, found.x

    def _structures(self, x: np.ndarray, keep: int) -> list[Layout]:
        """The best layouts at `x`. If none is quick enough, other settings may still make one so."""
        for horizon in dict.fromkeys([self.judge.horizon, None]):
            found = self.search.structures(x, keep, horizon)
            if found and found.ranked:
                return list(found.ranked)
        return []

    def _other_layouts(self) -> None:
        """Solve the layouts that promise most at the best settings, for as long as the best changes."""
        search = self.search
        while search.count() > 1 and math.isfinite((best := self._best).cost) and self._within(1.0):
            search.phase = "structures"
            summaries, curvature = self.performance.summaries(best.x), self._curvatures[best.layout]
            neighbours = list(search.neighbours(best.layout))
            near = [
                self.judge.steady(layout, best.x, summaries)[0]
                for layout in search.random.sample(neighbours, min(len(neighbours), 500))
            ]
            near.sort(key=lambda c: math.asinh(c.cost) + 0.1 * c.violation)
            layouts = [*self._structures(best.x, _RANKED // 2), *(c.layout for c in near[: _RANKED // 2])]
            promises = {
                layout: self._solve(layout, best.x).promise(_REACH, curvature)
                for layout in dict.fromkeys(layouts)
                if layout != best.layout and not search.deadline.expired
            }
            for layout in sorted(promises, key=lambda layout: promises[layout])[:_TRIED]:
                search.offer(self.judge.assess(layout, best.x, summaries))
                hopeless = best.feasible and promises[layout] > best.cost + _HOPELESS * abs(best.cost)
                if not hopeless and self._within(1.0):
                    self._descend(layout, best.x, _GLANCE, curvature)
            if self._best.layout == best.layout:
                return
            self._descend(self._best.layout, self._best.x, _DESCENT, self._curvatures[self._best.layout])

    def _solve(self, layout: Layout, x: np.ndarray) -> LocalSolve:
        program = self.performance.program(layout, x, self.judge.horizon)
        return LocalSolve(program, self.search.deadline, self.search.precision)

    def _descend(
        self, layout: Layout, x: np.ndarray, effort: Effort, curvature: np.ndarray | None
    ) -> tuple[Candidate, np.ndarray | None]:
        local = self._solve(layout, x)
        curvature = local.trust_region(effort, curvature)
        self.performance.count(0, local.program.costings)
        self.search.solves += 1
        found, lines = self.judge.steady(layout, local.program.settings(local.best))
        if layout not in self._found or found.rank < self._found[layout].rank:
            self._found[layout], self._curvatures[layout] = found, curvature
        self.search.offer(self.judge.on_schedule(found, lines) if self.judge.scheduled and lines else found)
        return found, curvature
