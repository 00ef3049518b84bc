"""The state that every nesting method works on: the two subproblems and the table of designs found."""

import math
import random
import uuid
from collections.abc import Iterator, Sequence
from itertools import product as cross

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.nesting.conditions import best_conditions
from batchopt.nesting.judge import Candidate, Judge
from batchopt.nesting.options import Options, Progress
from batchopt.nesting.workers import ALWAYS_TRIED, Order, Trial, solve_in_processes
from batchopt.numerics.deadline import Deadline
from batchopt.performance.problem import Performance
from batchopt.performance.workload import seconds_a_solve
from batchopt.plant.formula_names import refuse_unknown_names
from batchopt.process.recipe import Recipe
from batchopt.process.summary import makes_product
from batchopt.structure.solve import StructureSearch, fastest, solve_structure
from batchopt.structure.space import StructureSpace


class Search:
    """One optimisation of `recipes`, which are all of the case's products or some of them.

    `table` holds the best candidate known for each layout that has been tried.
    """

    def __init__(
        self,
        case: Case,
        options: Options,
        deadline: Deadline,
        recipes: Sequence[Recipe] | None = None,
        scheduled: bool | None = None,
        share: float | None = None,
    ) -> None:
        self.case, self.options, self.deadline = case, options, deadline
        self.recipes = list(recipes or (Recipe(case, product) for product in case.products))
        self.products = [recipe.product for recipe in self.recipes]
        self.performance = Performance(case, self.recipes)
        scheduled = case.costing == "scheduled" if scheduled is None else scheduled
        self.judge = Judge(self.performance, scheduled, share=share)
        refuse_unknown_names(case, [(f.recipe.product, f.compiled.template) for f in self.performance.fast])
        self.spaces = [
            StructureSpace(case, f.recipe.product, f.compiled.template) for f in self.performance.fast
        ]
        self.box = self.performance.box
        self.random = random.Random(options.seed)
        self.table: dict[Layout, Candidate] = {}
        self.best: Candidate | None = None
        self.phase = "searching"
        self.solves = 0
        # A method that proves something says so here.
        self.lower_bound: float | None = None
        self.proved = False
        self.notes: list[str] = []
        self._name = uuid.uuid4().hex
        self._weights: dict[tuple[int, ...], float] = {}

    @property
    def weight(self) -> float:
        """Roughly the seconds that one local solve takes, reckoned without the clock."""
        levels = self.performance.levels
        if levels not in self._weights:
            self._weights[levels] = seconds_a_solve(self.performance.fast)
        return self._weights[levels]

    @property
    def precision(self) -> float:
        """The relative change of cost at which a solve ends while designs are only being compared."""
        return 1e-9 if self.weight < 1 else 1e-6

    @property
    def single(self) -> bool:
        """Whether there is just one layout."""
        return all(space.single for space in self.spaces)

    def count(self) -> float:
        """How many layouts there are; infinite if they are too many to count."""
        counts = [space.count() for space in self.spaces]
        return math.inf if None in counts else math.prod(count or 0 for count in counts)

    def layouts(self) -> Iterator[Layout]:
        def after(i: int) -> Iterator[Layout]:
            if i == len(self.spaces):
                return iter([()])
            return ((structure, *rest) for structure in self.spaces[i] for rest in after(i + 1))

        return after(0)

    def neighbours(self, layout: Layout) -> Iterator[Layout]:
        """The layouts that differ by one move in one product."""
        for i, space in enumerate(self.spaces):
            yield from ((*layout[:i], other, *layout[i + 1 :]) for other in space.neighbours(layout[i]))

    def extremes(self) -> list[Layout]:
        """Layouts with the least and most capacity in each stage, whose optima span the useful settings."""
        options = [space.extremes() for space in self.spaces]
        if len(options) == 1 or not all(options):
            return list(cross(*options))
        return [tuple(own[k % len(own)] for own in options) for k in range(max(map(len, options)))]

    def random_layout(self) -> Layout | None:
        structures = [space.random(self.random) for space in self.spaces]
        return None if None in structures else tuple(s for s in structures if s)

    def ranked(self) -> list[Candidate]:
        return sorted(self.table.values(), key=lambda candidate: candidate.rank)

    def offer(self, candidate: Candidate) -> Candidate:
        """Enter a candidate in the table, if it is the best for its layout."""
        known = self.table.get(candidate.layout)
        if known is None or candidate.rank < known.rank:
            self.table[candidate.layout] = candidate
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        if self.options.progress:
            cost = self.best.cost if self.best.feasible else None
            self.options.progress(Progress(self.phase, len(self.table), cost, self.case.currency))
        return candidate

    def forget(self) -> None:
        self.table, self.best = {}, None

    def solve(self, layout: Layout, start: np.ndarray) -> Candidate:
        """The performance subproblem for one layout, from `start`."""
        return self.solve_all([(layout, start)])[0]

    def solve_all(self, trials: Sequence[Trial]) -> list[Candidate]:
        """Independent solves, whose results are the same in any number of processes.

        Past the deadline, the end of a long list is left out.
        """
        to_beat = self.best.cost if self.best and self.best.feasible else math.inf
        self.solves += len(trials)
        if self.options.jobs == 1 or len(trials) < 2 or not self.box.size or self.deadline.expired:
            return [
                self.offer(best_conditions(self.judge, *trial, self.deadline, to_beat, self.precision))
                for place, trial in enumerate(trials)
                if place < ALWAYS_TRIED or not self.deadline.expired
            ]
        names = tuple(product.name for product in self.products)
        levels, scheduled = self.performance.levels, self.judge.scheduled
        order = Order(
            self._name, self.case, names, levels, scheduled, to_beat, self.precision, self.judge.share
        )
        done = solve_in_processes(order, trials, self.options.jobs, self.deadline)
        self.performance.count(sum(part[1] for part in done), sum(part[2] for part in done))
        return [self.offer(part[0]) for part in done]

    def structures(
        self, x: np.ndarray, keep: int, horizon: float | None, product: int | None = None
    ) -> StructureSearch | None:
        """The structure subproblem at settings `x`, for all products or one. None where nothing is made.

        Broken specifications are ignored: they hold or fail whatever the units.
        """
        chosen = slice(None) if product is None else slice(product, product + 1)
        summaries = self.performance.summaries(x)[chosen]
        tasks = [task for summary in summaries for task in summary]
        costs = sum(task.materials + task.waste + task.utilities for task in tasks)
        if not math.isfinite(costs) or not makes_product(*summaries):
            return None
        inner = bool(self.box.size or self.judge.scheduled)
        found = solve_structure(
            self.case,
            summaries,
            method=self.options.structure_method or "exact",
            keep=keep,
            horizon=horizon,
            products=self.products[chosen],
            seed=self.options.seed,
            # One hard inner problem must not use up the whole of a time limit.
            deadline=self.deadline.share(0.25) if inner else self.deadline,
            spaces=self.spaces[chosen],
            quick=inner,
        )
        self.performance.costings += found.evaluations
        return found

    def quickest(self, x: np.ndarray, share: float = 1.0) -> Layout | None:
        """The layout with the shortest campaign at `x`. Each product may take `share` of the time left."""
        found = [
            fastest(
                self.case,
                space.product,
                summary,
                deadline=self.deadline.share(share),
                space=space,
                quick=True,
            )[0]
            for space, summary in zip(self.spaces, self.performance.summaries(x), strict=True)
        ]
        return tuple(structure for structure in found if structure) if all(found) else None
