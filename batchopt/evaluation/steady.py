"""The evaluator of steady costing: Barrera's fractional batches, with no start-up or run-out."""

import copy
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.correction import agree
from batchopt.evaluation.neighbourhood import Neighbourhood
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.verification import Price, Rejected, Verified, checked_schedule, verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.fast_recipe import FastRecipe, Tally
from batchopt.performance.local_solve import LocalOptimum, best_settings
from batchopt.performance.marginals import Marginals, marginals
from batchopt.performance.plant_model import SPECIFICATION_WEIGHT
from batchopt.performance.program import Program
from batchopt.performance.subproblem import FastModel
from batchopt.performance.whole_batches import Counts
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.process.summary import Limit, makes_product
from batchopt.schedule.build import build_problem
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.structure.solve import StructureSearch, fastest, fastest_for_all, solve_structure

# Where the objective is the makespan, an hour is priced at so many times what one usually costs, or more.
_TIME_FIRST = 1e6
_SURELY_ADDED = 0.7


class SteadyEvaluator:
    """An `Evaluator` that is also the base of the scheduled one. Its models start at `levels`."""

    allowances: tuple[float, ...] = ()

    def __init__(
        self,
        problem: DesignProblem,
        params: SearchParams,
        levels: Sequence[int] = (),
        tally: Tally | None = None,
    ) -> None:
        self.problem, self.params, self.case, self.tally = problem, params, problem.case, tally or Tally()
        self._levels, self._sharp = levels or [0] * len(problem.recipes), False

    @cached_property
    def model(self) -> FastModel:
        problem = self.problem
        recipes = (FastRecipe(*pair, self.tally) for pair in zip(problem.recipes, self._levels, strict=True))
        return FastModel(self.case, tuple(recipes), problem.box, problem.spans)

    @cached_property
    def time_price(self) -> float:
        """What an hour of campaign adds to the objective: a power of ten, the same at any level."""
        if self.case.objective != "makespan":
            return 0.0
        layout, usual = (
            self.problem.any_layout(random.Random(0)),
            sum(unit.rental for unit in self.case.units),
        )
        if layout and (lines := self.lines(layout, self.problem.box.start)):
            price = SteadyEvaluator.price(self.case, lines)
            usual = max(usual, abs(price.cost.total) / max(price.campaign_time, 1e-3))
        return 10.0 ** math.ceil(math.log10(_TIME_FIRST * (usual or 1.0)))

    @property
    def search_share(self) -> float:
        """The share of a time limit that the search may take. The checks get the rest."""
        return 0.9

    @property
    def levels(self) -> tuple[int, ...]:
        return tuple(fast.level for fast in self.model.recipes)

    def adopt(self, product: int, fast: FastRecipe) -> None:
        """Take a finer model for one product."""
        recipes = self.model.recipes
        self.model = replace(self.model, recipes=(*recipes[:product], fast, *recipes[product + 1 :]))

    @staticmethod
    def price(case: Case, lines: Sequence[Line]) -> Price:
        """What lines cost and how long they take, whether or not they meet their limits."""
        return Price(
            {line.product.name: line.cost for line in lines}, sum(line.campaign_time for line in lines)
        )

    def lines(self, layout: Layout, x: np.ndarray, trusting: bool = False) -> list[Line]:
        """Empty where the recipe makes nothing, or a time or size makes no sense.

        `trusting` saves most of that check, for an estimate that only ranks work to be done.
        """
        summaries = self.model.summaries(x)
        if not makes_product(*summaries) or not self.problem.agrees(layout):
            return []
        parts = zip(self.problem.recipes, summaries, layout, strict=True)
        lines = [Line(self.case, recipe.product, summary, stages) for recipe, summary, stages in parts]
        sound = (math.isfinite(line.cost.total) if trusting else line.sound for line in lines)
        return lines if all(sound) else []

    def cycling(self, layout: Layout, x: np.ndarray, trusting: bool = False) -> tuple[Candidate, list[Line]]:
        """The design under steady cycling, and its lines."""
        self.tally.costings += 1
        if not (lines := self.lines(layout, x, trusting)):
            return Candidate(layout, x), lines
        time, cost = sum(line.campaign_time for line in lines), sum(line.cost.total for line in lines)
        overrun = time - (self.problem.horizon or math.inf)
        return self.assessed(
            layout, x, lines, cost + self.time_price * time, time, overrun, TOLERANCE * time
        ), lines

    def evaluate(self, layout: Layout, x: np.ndarray, like: Candidate | None = None) -> Candidate:
        return self.cycling(layout, x)[0]

    def estimate(self, layout: Layout, x: np.ndarray, incumbent: Candidate | None = None) -> Candidate:
        return self.cycling(layout, x, trusting=incumbent is not None)[0]

    def program(self, layout: Layout, x: np.ndarray) -> Program:
        return self.model.program(layout, x, self.problem.horizon, time_price=self.time_price)

    def descend(
        self,
        layout: Layout,
        x: np.ndarray,
        horizon: float | None,
        budget: Deadline,
        counts: Sequence[Counts] | None = None,
        cutoff: float = math.inf,
        near: LocalOptimum | None = None,
    ) -> LocalOptimum:
        """The best settings within `horizon`, by steady cycling or for batch `counts`."""
        program = partial(
            self.model.program, layout, horizon=horizon, counts=counts, time_price=self.time_price
        )
        tolerance = self.params.final_tolerance if self._sharp else self.params.tolerance
        cutoff += self.params.hopeless * (abs(cutoff) or 1.0)
        return best_settings(
            program, x, self.params.nlp_solvers, budget, tolerance, self._sharp, cutoff, near
        )

    def optimise(
        self,
        layout: Layout,
        start: np.ndarray,
        budget: Deadline,
        cutoff: float = math.inf,
        near: LocalOptimum | None = None,
    ) -> Candidate:
        optimum = self.descend(layout, start, self.problem.horizon, budget, cutoff=cutoff, near=near)
        return replace(self.evaluate(layout, optimum.x), optimum=optimum)

    def neighbours(
        self,
        centre: Candidate,
        cutoff: float,
        budget: Deadline,
        resized: bool = False,
        among: Sequence[Layout] = (),
    ) -> list[Candidate] | None:
        if (
            not (centre.x.size and centre.feasible)
            or (among and len(centre.layout) > 1)
            or self.case.one_layout
        ):
            return None
        # The ranking follows a chain of tasks, with settings of its own.
        if any(recipe.linked or recipe.product.graph.branched for recipe in self.problem.recipes):
            return None
        optimum = centre.optimum or self.descend(centre.layout, centre.x, self.problem.horizon, budget)
        steady, lines = self.cycling(centre.layout, optimum.x)
        if not (steady.feasible and steady.time > 0 and np.isfinite(optimum.curvature).all()):
            return None
        # What a schedule adds to the centre, it is likely to add to its neighbours, or most of it.
        added, horizon = max(centre.cost - steady.cost, 0.0), self.problem.horizon or math.inf
        spare, found = horizon - max(steady.time, min(centre.time, horizon)), list[Candidate]()
        for i, (space, line) in enumerate(zip(self.problem.spaces, lines, strict=True)):
            if budget.expired:
                break
            near = Neighbourhood(self.model, i, space, steady, optimum, line, self.params, self.time_price)
            # Other products can give up some of their time, at a price.
            price, longest = (
                near.hour_value * (len(lines) > 1),
                near.hours + spare + 0.2 * (steady.time - near.hours),
            )
            plans = [space.plan(layout[i]) for layout in among] or near.plans(
                longest, resized, budget.share(0.4)
            )
            found += near.estimates(plans, cutoff, longest, price)
        self.tally.costings += len(found)
        return sorted(
            replace(one, cost=one.cost + added, least_cost=one.cost + _SURELY_ADDED * added) for one in found
        )

    def structures(
        self, x: np.ndarray, keep: int, horizon: float | None, budget: Deadline, product: int | None = None
    ) -> StructureSearch | None:
        """Violated specifications are ignored: they hold or fail whatever the units."""
        chosen = slice(None) if product is None else slice(product, product + 1)
        summaries, spaces = self.model.summaries(x)[chosen], self.problem.spaces[chosen]
        costs = sum(task.materials + task.waste + task.utilities for summary in summaries for task in summary)
        if not math.isfinite(costs) or not makes_product(*summaries):
            return None
        inner = bool(x.size or self.allowances)
        found = solve_structure(
            self.case,
            summaries,
            method=self.params.structure_method or "exact",
            keep=keep,
            horizon=horizon,
            products=[space.product for space in spaces],
            time_price=self.time_price,
            seed=self.params.seed,
            # One hard inner problem must not use up the whole of a time limit.
            deadline=budget.share(0.25) if inner else budget,
            spaces=spaces,
            quick=inner,
        )
        self.tally.costings += found.evaluations
        return found

    def quickest(self, x: np.ndarray, budget: Deadline) -> Layout | None:
        if self.case.one_layout:
            return fastest_for_all(self.problem.spaces, self.model.summaries(x), budget)
        found = [
            fastest(self.case, space.product, summary, deadline=budget, space=space, quick=True)[0]
            for space, summary in zip(self.problem.spaces, self.model.summaries(x), strict=True)
        ]
        return tuple(structure for structure in found if structure) if all(found) else None

    def polish(
        self, ranked: Sequence[Candidate], budget: Deadline, widely: bool = False
    ) -> Iterator[Candidate]:
        return iter(())

    def refine(self, incumbent: Candidate, budget: Deadline) -> bool:
        before, params = self.levels, self.params
        for i, (fast, span) in enumerate(zip(self.model.recipes, self.problem.spans, strict=True)):
            line = partial(Line, self.case, fast.recipe.product, structure=incumbent.layout[i])
            suffices = partial(agree, line, params.model_error, budget)
            self.adopt(i, fast.refined(incumbent.x[span], params.finest_level, suffices))
        return self.levels != before

    def corrected(self, x: np.ndarray, sharp: bool = True) -> Self:
        twin, model = copy.copy(self), self.model
        recipes = (fast.corrected(x[span]) for fast, span in zip(model.recipes, model.spans, strict=True))
        twin.model, twin._sharp = replace(model, recipes=tuple(recipes)), sharp
        return twin

    def settle(self, exact: Candidate, fast: Candidate, budget: Deadline) -> Candidate:
        return self.optimise(exact.layout, exact.x, budget, near=fast.optimum)

    def marginals(self, best: Candidate, budget: Deadline) -> Marginals | None:
        return (
            marginals(self.program(best.layout, best.x), self.params.nlp_solvers[0], budget)
            if best.x.size
            else None
        )

    def verify(
        self,
        design: Design,
        budget: Deadline,
        thorough: bool = True,
        given: bool = False,
        like: Candidate | None = None,
    ) -> Verified:
        return verified(self.case, self.problem.recipes, design, partial(self.price, self.case), given)

    def presented(self, best: Verified, budget: Deadline) -> Verified:
        """The winner as the user gets it. Steady costing needs no schedule, but the planner does."""
        use = 'Use costing = "scheduled"'
        try:
            problem = build_problem(self.case, best.lines)
            schedule = checked_schedule(
                self.case, best.lines, problem, self.scheduling(Depth.THOROUGH, budget)
            )
        except Rejected as rejection:
            notes = [f"No whole-batch schedule could be made: {reason}" for reason in rejection.reasons]
            notes.append(f"Steady costing overlooks that. {use} for a design that can be run.")
            return replace(best, notes=(*best.notes, *notes))
        late = "horizon" in schedule.overrun(self.case)
        note = (
            f"With whole batches the campaign takes {schedule.makespan:,.1f} h, past the horizon. "
            f"{use} to hold the schedule to it."
        )
        return replace(best, schedule=schedule, notes=(*best.notes, *[note] * late))

    def scheduling(self, depth: Depth, budget: Deadline | None = None) -> SchedulingBudget:
        return SchedulingBudget(self.params.scheduler, depth, self.params.seed, budget)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The default rules on which any proof rests, besides those of the costing itself."""
        return ()

    def obstacle_bound(self) -> float | None:
        """The lower bound where the case has no layout: infinite if that proves it infeasible."""
        return math.inf

    def unit_limits(self, line: Line) -> list[Limit]:
        """The ratings and least fills that a line must meet."""
        return line.unit_limits

    def assessed(
        self,
        layout: Layout,
        x: np.ndarray,
        lines: list[Line],
        cost: float,
        time: float,
        overrun: float,
        grace: float = 0.0,
    ) -> Candidate:
        """A candidate with the violations of its lines and of its dates."""
        own, units = (
            [k for line in lines for k in line.specifications],
            [k for line in lines for k in self.unit_limits(line)],
        )
        specifications = violation(own)
        late = math.log1p(overrun / max(time - overrun, 1e-3 * time, 1e-9)) if overrun > grace else 0.0
        total = SPECIFICATION_WEIGHT * specifications + violation(units) + late
        slack = min((min(limit.slacks()) for limit in own + units), default=0.0) if x.size else 0.0
        return Candidate(
            layout, x, cost, total, time, specifications, overrun, inside=slack > -2e-8 and overrun <= 0
        )
