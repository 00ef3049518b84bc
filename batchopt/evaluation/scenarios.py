"""The evaluator of one design in several scenarios: it must hold in each, at its expected cost."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Self

import numpy as np

from batchopt.case.design import Design, Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Price, Rejected, Verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.local_solve import LocalOptimum, best_settings
from batchopt.performance.scenarios import ExpectedProgram
from batchopt.plant.cost import LINES, Cost
from batchopt.process.symbolic import ROUNDING
from batchopt.structure.solve import StructureSearch


@dataclass(frozen=True)
class ScenarioProblem(DesignProblem):
    """The layouts that every scenario allows. Each proposes its own, since their twins may differ."""

    scenarios: tuple[DesignProblem, ...] = ()

    @property
    def single(self) -> bool:
        return all(problem.single for problem in self.scenarios)

    def faults(self, layout: Layout) -> list[str]:
        return [fault for problem in self.scenarios for fault in problem.faults(layout)]

    def allowed(self, layouts: Iterable[Layout]) -> Iterator[Layout]:
        return (layout for layout in dict.fromkeys(layouts) if not self.faults(layout))

    def neighbours(self, layout: Layout) -> Iterator[Layout]:
        return self.allowed(chain(*(problem.neighbours(layout) for problem in self.scenarios)))

    def extremes(self) -> list[Layout]:
        return list(self.allowed(chain(*(problem.extremes() for problem in self.scenarios))))


class ScenarioEvaluator:
    """An `Evaluator` made of one for each scenario, by name. `weights` add up to one."""

    def __init__(self, scenarios: Mapping[str, SteadyEvaluator], weights: Sequence[float]) -> None:
        self.scenarios, self.weights, self._each = scenarios, weights, list(scenarios.values())
        first = self._each[0]
        shared = first.case, first.problem.recipes, first.problem.spaces, first.problem.horizon
        self.problem: DesignProblem
        self.problem = self._problem = ScenarioProblem(*shared, tuple(one.problem for one in self._each))
        self.params, self.tally, self.allowances = first.params, first.tally, first.allowances

    def evaluate(self, layout: Layout, x: np.ndarray, like: Candidate | None = None) -> Candidate:
        return self._expected([one.evaluate(layout, x) for one in self._each])

    def estimate(self, layout: Layout, x: np.ndarray, incumbent: Candidate | None = None) -> Candidate:
        return self._expected([one.estimate(layout, x) for one in self._each])

    def program(
        self, layout: Layout, x: np.ndarray, horizons: Sequence[float | None] = (), rounding: float = ROUNDING
    ) -> ExpectedProgram:
        pairs = zip(self._each, horizons or [one.problem.horizon for one in self._each], strict=True)
        return ExpectedProgram(
            [one.model.program(layout, x, hours, None, one.time_price, rounding) for one, hours in pairs],
            self.weights,
        )

    def optimise(
        self,
        layout: Layout,
        start: np.ndarray,
        budget: Deadline,
        cutoff: float = math.inf,
        near: LocalOptimum | None = None,
    ) -> Candidate:
        """A local optimum of the expected steady cost, hurried until every schedule meets its dates."""
        best, x = self.evaluate(layout, start), start
        horizons = [one.problem.horizon for one in self._each]
        for attempt in range(6 if x.size else 0):
            program = partial(self.program, layout, horizons=horizons)
            x = best_settings(program, x, self.params.nlp_solvers, budget, self.params.final_tolerance).x
            found = [one.evaluate(layout, x) for one in self._each]
            best = min(self._expected(found), best)
            late = [(i, one) for i, one in enumerate(found) if one.counts and one.overrun > 0]
            if not late or budget.expired:
                break
            for i, one in late:
                share = max(1 - 1.5**attempt * one.overrun / one.time - 1e-6, 0.5)
                horizons[i] = share * self._each[i].estimate(layout, x).time
        return best

    def neighbours(
        self,
        centre: Candidate,
        cutoff: float,
        budget: Deadline,
        resized: bool = False,
        among: Sequence[Layout] = (),
    ) -> None:
        return None

    def structures(
        self, x: np.ndarray, keep: int, horizon: float | None, budget: Deadline, product: int | None = None
    ) -> StructureSearch | None:
        """Each scenario's best layouts, with no claim on their order."""
        share = horizon / self.problem.horizon if horizon and self.problem.horizon else 1.0
        found = (
            one.structures(x, keep, one.problem.horizon and share * one.problem.horizon, budget)
            for one in self._each
        )
        layouts = tuple(self._problem.allowed(layout for own in found if own for layout in own.ranked))
        return StructureSearch(layouts, (), None, False, 0)

    def quickest(self, x: np.ndarray, budget: Deadline) -> Layout | None:
        return next(
            self._problem.allowed(filter(None, (one.quickest(x, budget) for one in self._each))), None
        )

    def polish(
        self, ranked: Sequence[Candidate], budget: Deadline, widely: bool = False
    ) -> Iterator[Candidate]:
        return iter(())

    def refine(self, incumbent: Candidate, budget: Deadline) -> bool:
        return sum(one.refine(incumbent, budget) for one in self._each) > 0

    def corrected(self, x: np.ndarray, sharp: bool = True) -> Self:
        return type(self)(
            {name: one.corrected(x, sharp) for name, one in self.scenarios.items()}, self.weights
        )

    def settle(self, exact: Candidate, fast: Candidate, budget: Deadline) -> Candidate:
        return self.optimise(exact.layout, exact.x, budget)

    def marginals(self, best: Candidate, budget: Deadline) -> None:
        return None

    def verify(
        self,
        design: Design,
        budget: Deadline,
        thorough: bool = True,
        given: bool = False,
        like: Candidate | None = None,
    ) -> Verified:
        """The first scenario's verified design, with the price of each scenario in `scenarios`."""
        held = []
        for name, one in self.scenarios.items():
            try:
                held.append(one.verify(design, budget, thorough, given=True))
            except Rejected as rejection:
                raise Rejected([f"{name}: {reason}" for reason in rejection.reasons], False) from None
        cost = Cost(*(np.dot(self.weights, [one.cost[line] for one in held]) for line in LINES))
        expected = Price({"expected": cost}, max(one.price.campaign_time for one in held))
        return replace(held[0], price=expected, scenarios=tuple(one.price for one in held))

    def _expected(self, each: Sequence[Candidate]) -> Candidate:
        if any(math.isinf(one.cost) for one in each):
            return Candidate(each[0].layout, each[0].x)
        return replace(
            max(each, key=lambda one: one.overrun),
            cost=float(np.dot(self.weights, [one.cost for one in each])),
            violation=sum(one.violation for one in each),
            specification_violation=sum(one.specification_violation for one in each),
            counts=(),
            choices=None,
            inside=all(one.inside for one in each),
        )
