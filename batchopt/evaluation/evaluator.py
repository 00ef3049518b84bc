"""What a search may ask of an evaluator."""

from collections.abc import Iterator, Sequence
from typing import Protocol, Self

import numpy as np

from batchopt.case.design import Design, Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.verification import Verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.fast_recipe import Tally
from batchopt.performance.local_solve import LocalOptimum
from batchopt.performance.marginals import Marginals
from batchopt.performance.program import SmoothProgram
from batchopt.structure.solve import StructureSearch


class Evaluator(Protocol):
    """The cost of designs under one costing, and the two subproblems that lower it."""

    problem: DesignProblem
    tally: Tally
    # Shares of the horizon that a steady campaign should leave, for the ends of its schedule.
    allowances: tuple[float, ...]

    def evaluate(self, layout: Layout, x: np.ndarray, like: Candidate | None = None) -> Candidate:
        """The design on the fast model. The batches of a candidate `like` it are tried too."""

    def estimate(self, layout: Layout, x: np.ndarray, incumbent: Candidate | None = None) -> Candidate:
        """A quick look by steady cycling, and a closer one if that could beat the `incumbent`."""

    def program(self, layout: Layout, x: np.ndarray) -> SmoothProgram:
        """The smooth program for a layout's settings, scaled at `x`."""

    def optimise(
        self,
        layout: Layout,
        start: np.ndarray,
        budget: Deadline,
        cutoff: float,
        near: LocalOptimum | None = None,
    ) -> Candidate:
        """The performance subproblem. A design that will cost more than `cutoff` needs no fine work.

        It starts from what was learnt of the recipe at an optimum `near` it.
        """

    def neighbours(
        self,
        centre: Candidate,
        cutoff: float,
        budget: Deadline,
        resized: bool = False,
        among: Sequence[Layout] = (),
    ) -> list[Candidate] | None:
        """Layouts near an optimum that may cost less than `cutoff` once optimised, the likeliest first.

        If `resized`, every stage may change, for plants of other sizes. Given layouts to choose
        `among`, it ranks only those. None if they cannot be estimated so.
        """

    def structures(
        self, x: np.ndarray, keep: int, horizon: float | None, budget: Deadline, product: int | None = None
    ) -> StructureSearch | None:
        """The structure subproblem, for all products or one. None where nothing is made."""

    def quickest(self, x: np.ndarray, budget: Deadline) -> Layout | None:
        """The layout with the shortest steady campaign."""

    def polish(
        self, ranked: Sequence[Candidate], budget: Deadline, widely: bool = False
    ) -> Iterator[Candidate]:
        """Better versions of the candidates that may win or, if `widely`, of all that are not far off."""

    def refine(self, incumbent: Candidate, budget: Deadline) -> bool:
        """Make the fast model fine enough at the incumbent. True if that changed it."""

    def corrected(self, x: np.ndarray, sharp: bool = True) -> Self:
        """An evaluator whose fast model agrees with the accurate one at `x`. Raises SimulationError.

        If `sharp`, it solves to full precision.
        """

    def settle(self, exact: Candidate, fast: Candidate, budget: Deadline) -> Candidate:
        """On a corrected model: move the settings of `exact` back to an optimum like the `fast` one."""

    def marginals(self, best: Candidate, budget: Deadline) -> Marginals | None:
        """What easing each limit would save at an optimum, where that is known."""

    def verify(
        self,
        design: Design,
        budget: Deadline,
        thorough: bool = True,
        given: bool = False,
        like: Candidate | None = None,
    ) -> Verified:
        """The design on the accurate model, checked independently. Raises Rejected."""
