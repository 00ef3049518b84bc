"""Branch and bound over the layouts of a fixed recipe, under scheduled costing."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import merit
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import violation
from batchopt.plant.scheduled_cost import recipe_cost
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.campaign import Unschedulable, arrange
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.exact import by_order, solve_exactly
from batchopt.search.method import Search, SearchReport
from batchopt.search.plant_bound import plant_bound

_CAP = "the default max_batches"
# Once so many layouts have stayed open, there will be no proof, and the rest are unlikely to win.
_FAILURES = 6
_LONGEST = 5.0  # the most by which a long time limit multiplies the work of a race


def bound_layouts(search: Search, budget: Deadline) -> SearchReport:
    """Search the batches of every layout whose bound is below the incumbent, and solve small ones exactly."""
    evaluator, problem = search.evaluator, search.problem
    if problem.box.size or not isinstance(evaluator, ScheduledEvaluator) or not search.archive:
        return SearchReport()
    if search.best.specification_violation:
        return SearchReport(math.inf if math.isfinite(search.best.cost) else None)
    search.archive.phase = "bounding"
    if evaluator.plans_whole and search.best.arrangement:
        return SearchReport(plant_bound(evaluator))
    tree = _Tree(search, evaluator, budget)
    listed = problem.count() <= search.params.bounded_layouts
    listed &= tree.bound(problem.layouts() if listed else [known.layout for known in search.archive.ranked()])
    tree.search_batches()
    tree.close()
    tree.race()
    if tree.twins_matter or not listed:
        return SearchReport(plant_bound(evaluator))
    bound, capped = min(tree.bounds.values()), tree.capped_bounds
    return SearchReport(bound, assumptions=(_CAP,) * any(free < bound for free in capped))


class _Tree:
    """The layouts of a case, each with its lower bound."""

    def __init__(self, search: Search, evaluator: ScheduledEvaluator, budget: Deadline) -> None:
        self._search, self._evaluator, self._budget, self._x = (
            search,
            evaluator,
            budget,
            search.problem.box.start,
        )
        self.bounds: dict[Layout, float] = {}
        self.capped_bounds: list[float] = []  # those that were raised only within the default max_batches
        # The layouts take twins in one order, but products that meet may do better on different ones.
        spaces, case = search.problem.spaces, search.problem.case
        self._twins = len(spaces) > 1 and any(max(space.choices.stock) > 1 for space in spaces)
        self.twins_matter = self._twins and bool(case.changeovers or case.campaigns == "mixed")

    def _spent(self, began: float) -> bool:
        """Whether a step has had its work. It has more until some design is feasible."""
        params, done = self._search.params, self._evaluator.tally.scheduling - began
        return done > params.bounded_visits * (1 if self._search.best.feasible else params.persistence)

    def _open(self, layout: Layout) -> bool:
        bound = self.bounds.get(layout, math.inf)
        return bound + 1e-10 * abs(bound) < self._search.best.cutoff or bound == -math.inf

    def _promising(self) -> list[Layout]:
        """The incumbent's layout, then the open ones by the middle of their bound and their cost."""
        search = self._search

        def middle(layout: Layout) -> float:
            known = search.archive[layout]
            return self.bounds[layout] + known.cost * (1 if known.feasible else 1.2)

        others = (layout for layout in search.archive if self._open(layout) and layout != search.best.layout)
        return [search.best.layout, *sorted(others, key=middle)]

    def bound(self, layouts: Iterable[Layout]) -> bool:
        """False if time ran out."""
        for layout in layouts:
            if self._budget.expired:
                return False
            lines, self.bounds[layout] = self._evaluator.lines(layout, self._x), -math.inf
            if any(violation(self._evaluator.unit_limits(line)) for line in lines):
                self.bounds[layout] = math.inf  # the layout without that group is listed too
            elif lines:
                relaxed = self._evaluator.scheduling_problem(lines).unlimited()
                self.bounds[layout] = recipe_cost(lines) + lower_bound(relaxed).objective
        return True

    def search_batches(self) -> None:
        """A glance at the open layouts with the lowest bounds, and then a search of the cheapest."""
        search, evaluator, tally = self._search, self._evaluator, self._evaluator.tally
        began = tally.scheduling
        for layout in sorted(self.bounds, key=self.bounds.__getitem__):
            if (
                layout not in search.archive
                and self._open(layout)
                and not self._spent(began)
                and not self._budget.expired
            ):
                search.evaluate(layout, self._x)
        began = tally.scheduling
        for known in [search.archive[layout] for layout in self._promising()]:
            if self._open(known.layout) and not self._spent(began) and not self._budget.expired:
                search.archive.offer(evaluator.planned(known.layout, self._x, Depth.SEARCH, known.choices))

    def close(self) -> None:
        """Solve open layouts exactly, while the work lasts and a proof is in reach."""
        thorough = self._evaluator.scheduling(Depth.THOROUGH, self._budget)
        first, failures = self._search.best.layout, 0
        for layout in self._promising():
            spent = thorough.spent or thorough.meter.work > self._search.params.bounded_visits
            if self._open(layout) and not (spent or self._budget.expired) and failures < _FAILURES:
                self._solve(layout, thorough, layout == first)
                failures += self._open(layout)

    def race(self) -> None:
        """Anneal the batches of the layouts that stay open: each round, half as many for twice as long."""
        search, evaluator, x = self._search, self._evaluator, self._x
        params, archive = search.params, search.archive

        def hope(layout: Layout) -> float:  # better batches may bring a cheap, late layout on time
            return merit(archive[layout].cost, archive[layout].violation, params.layout_penalty)

        annealable = filter(self._annealable, sorted(self._promising(), key=hope))
        field = list(islice(annealable, params.raced_layouts))
        for turn in range(params.raced_layouts.bit_length()):
            field = sorted(field, key=hope)[: params.raced_layouts >> turn]
            for layout in field:
                if self._open(layout) and not self._budget.expired:
                    seed, lines = params.seed + turn + 1, evaluator.lines(layout, x)
                    budget = SchedulingBudget(params.scheduler, seed=seed, deadline=self._budget.share(0.5))
                    budget.scale = min(budget.scale, _LONGEST) * 2**turn
                    best = arrange(evaluator.scheduling_problem(lines), budget, archive[layout].choices)
                    archive.offer(replace(evaluator.arranged(layout, x, lines, best), arrangement=best))

    def _annealable(self, layout: Layout) -> bool:
        """Whether it has one product, in batches that are few enough."""
        known, most = self._search.archive[layout], self._search.params.scheduler.kicked_visits
        if len(layout) > 1 or not known.choices or known.batches > most:
            return False
        problem = self._evaluator.scheduling_problem(self._evaluator.lines(layout, self._x))
        return not (problem.detailed or problem.networked)

    def _solve(self, layout: Layout, budget: SchedulingBudget, thorough: bool) -> None:
        evaluator, archive, x = self._evaluator, self._search.archive, self._x
        if not (lines := evaluator.lines(layout, x)):
            return
        problem, fixed, best = evaluator.scheduling_problem(lines), recipe_cost(lines), None
        depth, bound = budget if thorough else budget.at_most(Depth.SEARCH), self.bounds[layout] - fixed
        try:
            best = arrange(problem, depth, archive[layout].choices)
            with suppress(Unschedulable):
                bound = bound if self._twins else max(bound, by_order(best, depth))
        except Unschedulable as error:
            bound = math.inf if error.proved else bound
        if bound < min(
            self._search.best.cutoff - fixed, best.rank.cost if best and not best.rank.late else math.inf
        ):
            proof = solve_exactly(problem, best, self._search.best.cutoff - fixed, budget)
            self.capped_bounds += [fixed + bound] * proof.capped
            thorough, best, bound = thorough and proof.best is best, proof.best, max(bound, proof.bound)
        self.bounds[layout] = fixed + bound
        if best:
            found = evaluator.arranged(layout, x, lines, best)
            archive.offer(replace(found, arrangement=best if thorough else None))
