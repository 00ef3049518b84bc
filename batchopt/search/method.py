"""What a search method is given, and what it returns."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.evaluator import Evaluator
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.numerics.deadline import Deadline
from batchopt.search.archive import Archive
from batchopt.search.workers import Start, solved


@dataclass(frozen=True)
class SearchReport:
    """What a method has proved, and its remarks. The bound is infinite if no design is feasible."""

    lower_bound: float | None = None
    notes: tuple[str, ...] = ()
    assumptions: tuple[
        str, ...
    ] = ()  # the caps and rules, not of the user's making, on which the bound rests

    def __add__(self, other: "SearchReport") -> "SearchReport":
        bounds = (bound for bound in (self.lower_bound, other.lower_bound) if bound is not None)
        return SearchReport(
            max(bounds, default=None), self.notes + other.notes, self.assumptions + other.assumptions
        )

    def closes(self, incumbent: Candidate | None) -> bool:
        """Whether the bound leaves nothing to search for."""
        cost = incumbent.cutoff if incumbent else math.inf
        return self.lower_bound is not None and self.lower_bound >= min(cost * (1 - 1e-8), cost * (1 + 1e-8))


@dataclass(frozen=True)
class Search:
    """The arguments of a method. It reads the first two, and offers what it finds to the `archive`."""

    evaluator: Evaluator
    params: SearchParams
    archive: Archive
    budget: Deadline

    @property
    def problem(self) -> DesignProblem:
        return self.evaluator.problem

    @property
    def best(self) -> Candidate:
        """The incumbent, once there is one."""
        assert self.archive.incumbent is not None
        return self.archive.incumbent

    @cached_property
    def random(self) -> random.Random:
        return random.Random(self.params.seed)

    def evaluate(self, layout: Layout, x: np.ndarray) -> Candidate:
        return self.archive.offer(self.evaluator.evaluate(layout, x))

    def solve(self, starts: Sequence[Start], near: Candidate | None = None) -> list[Candidate]:
        """The performance subproblem from each start. Past the deadline, a long list is cut short."""
        best = self.archive.incumbent
        self.archive.solves += len(starts)
        cutoff = best.cutoff if best else math.inf
        return list(
            map(
                self.archive.offer,
                solved(
                    self.evaluator,
                    starts,
                    cutoff,
                    near.optimum if near else None,
                    self.params.jobs,
                    self.budget,
                ),
            )
        )

    def structures(self, x: np.ndarray, keep: int, horizon: float | None) -> list[Layout]:
        """The best layouts at the settings `x`. Past the deadline, none once some design is feasible."""
        if self.budget.expired and self.archive.incumbent and self.best.feasible:
            return []
        found = self.evaluator.structures(x, keep, horizon, self.budget)
        return list(found.ranked) if found else []

    def refine(self) -> bool:
        """Refine the fast model at the incumbent, and solve the best again. True if anything changed."""
        best, params = self.archive.incumbent, self.params
        if not best or not best.x.size or math.isinf(best.cost) or self.budget.expired:
            return False
        if not self.evaluator.refine(best, self.budget):
            return False
        incumbents = self.archive.ranked()[: params.keep]
        self.archive.clear()
        self.solve([(candidate.layout, candidate.x) for candidate in incumbents], best)
        return True


class Method(Protocol):
    """A way to nest the two subproblems. Its designs are in the archive when it returns."""

    def __call__(self, search: Search, /) -> SearchReport: ...
