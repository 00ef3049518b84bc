"""The moves of `auto` for a model so large that every run counts.

Short descents in a trust region alternate with the exact structure subproblem. Other layouts are ranked by
one step on the linearised recipe, and other basins are sought by drawing one task's settings afresh.
"""

import math
from dataclasses import replace

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.numerics.nlp.trust_region import TrustRegion
from batchopt.performance.local_solve import LocalSolve
from batchopt.search.method import Search
from batchopt.search.starts import by_promise

_GLANCE, _DESCENT, _POLISH = TrustRegion(12, 1e-3), TrustRegion(45, 5e-4), TrustRegion(120, 2e-5, 0.03)
_STEP = TrustRegion(1, 0.0, 0.15)  # by which a layout is ranked
_EXPLORING = 0.7  # of the runs; the rest is kept for settling what is found
_GAIN = 5e-4  # the share of the cost that is worth another round
_SAMPLES, _DRAWS = 24, 4
_RANKED, _TRIED = 40, 5
_HOPELESS = 0.01  # a layout that merits a cost so far above the best is not solved


class LeanDescent:
    """A search by steady cycling within `lean_runs` runs. The case's own costing takes its best."""

    def __init__(self, search: Search) -> None:
        self.search, self.evaluator = search, search.evaluator
        self._rng = np.random.default_rng(search.params.seed)
        self._before = self.evaluator.tally.values
        self._found: dict[Layout, Candidate] = {}
        self._curvatures: dict[Layout, np.ndarray | None] = {}

    @property
    def _best(self) -> Candidate:
        return min(self._found.values())

    def _within(self, share: float) -> bool:
        runs = self.evaluator.tally.values - self._before
        return runs < share * self.search.params.lean_runs and not self.search.budget.expired

    def run(self) -> None:
        search = self.search
        if (layout := search.problem.any_layout(search.random)) is None:
            return
        search.archive.phase = "conditions"
        if search.archive:  # the design that the caller gave
            self._climb(search.best.layout, search.best.x, keep_layout=True)
        self._climb(layout, self._start(layout))
        self._settle()
        settled = self._best
        while self._within(_EXPLORING):
            search.archive.phase = "conditions"
            self._climb(self._best.layout, self._redrawn(self._best), keep_layout=True)
            if self._best.beats(settled, _GAIN):
                self._settle()
                settled = self._best
        if self.evaluator.allowances:
            incumbents = sorted(self._found.values())[:2]
            search.solve([(one.layout, one.x) for one in incumbents])
        search.refine()

    def _settle(self) -> None:
        """Try other layouts and polish the best, in turn, until neither gains."""
        while True:
            self._other_layouts()
            self.search.archive.phase = "conditions"
            best = self._best
            self._descend(best.layout, best.x, _POLISH, self._curvatures[best.layout])
            if not (self._best.beats(best, _GAIN) and self._within(1.0)):
                return

    def _screen(self, layout: Layout, samples: list[np.ndarray]) -> Candidate:
        """The most promising of `samples`."""
        found: list[Candidate] = []
        for x in samples:
            if not (found and self.search.budget.expired):
                found.append(self.evaluator.estimate(layout, x))
        return by_promise(self.search, found)[0]

    def _start(self, layout: Layout) -> np.ndarray:
        """The stated settings, or else the best of a sample."""
        box = self.search.problem.box
        best = self.evaluator.estimate(layout, box.start)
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
        box = self.search.problem.box
        owners = [
            (i, task.name)
            for i, recipe in enumerate(self.search.problem.recipes)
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
            estimate = self.evaluator.estimate(better, found.x)
            behind = self._best.feasible and estimate.cost > self._best.cost + _HOPELESS * abs(
                self._best.cost
            )
            if better == layout or behind or not estimate.beats(found, 1e-4):
                return
            layout, x = better, found.x

    def _structures(self, x: np.ndarray, keep: int) -> list[Layout]:
        """The best layouts at `x`. If none is quick enough, other settings may still make one so."""
        for horizon in dict.fromkeys([self.search.problem.horizon, None]):
            if layouts := self.search.structures(x, keep, horizon):
                return layouts
        return []

    def _other_layouts(self) -> None:
        """Solve the layouts that promise most at the best settings, for as long as the best changes."""
        search = self.search
        while search.problem.count() > 1 and math.isfinite((best := self._best).cost) and self._within(1.0):
            search.archive.phase = "structures"
            curvature = self._curvatures[best.layout]
            neighbours = list(search.problem.neighbours(best.layout))
            near = [
                self.evaluator.estimate(layout, best.x)
                for layout in search.random.sample(neighbours, min(len(neighbours), 500))
            ]
            near.sort(key=lambda c: c.merit(search.params.penalty))
            layouts = [*self._structures(best.x, _RANKED // 2), *(c.layout for c in near[: _RANKED // 2])]
            merits = {
                layout: self._solve(layout, best.x).predicted_merit(replace(_STEP, curvature=curvature))
                for layout in dict.fromkeys(layouts)
                if layout != best.layout and not search.budget.expired
            }
            for layout in sorted(merits, key=lambda layout: merits[layout])[:_TRIED]:
                search.evaluate(layout, best.x)
                hopeless = best.feasible and merits[layout] > best.cost + _HOPELESS * abs(best.cost)
                if not hopeless and self._within(1.0):
                    self._descend(layout, best.x, _GLANCE, curvature)
            if self._best.layout == best.layout:
                return
            self._descend(self._best.layout, self._best.x, _DESCENT, self._curvatures[self._best.layout])

    def _solve(self, layout: Layout, x: np.ndarray) -> LocalSolve:
        return LocalSolve(self.evaluator.program(layout, x), self.search.budget, self.search.params.tolerance)

    def _descend(
        self, layout: Layout, x: np.ndarray, solver: TrustRegion, curvature: np.ndarray | None
    ) -> tuple[Candidate, np.ndarray | None]:
        local = self._solve(layout, x)
        curvature = local.run(replace(solver, curvature=curvature)).curvature
        self.search.archive.solves += 1
        found = self.evaluator.estimate(layout, local.program.settings(local.best))
        if layout not in self._found or found < self._found[layout]:
            self._found[layout], self._curvatures[layout] = found, curvature
        self.search.evaluate(layout, found.x)
        return found, curvature
