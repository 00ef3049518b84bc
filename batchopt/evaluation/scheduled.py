"""The evaluator of scheduled costing: whole batches on a real schedule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product as every_pair
from random import Random

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, Layout
from batchopt.errors import InputError
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.polishing import polished
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.tuning import fitted_on_schedule, meet_dates, with_counts
from batchopt.evaluation.verification import Price, Verified, checked_schedule, verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.local_solve import LocalOptimum
from batchopt.performance.marginals import Marginals, marginals
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.holdups import loop_costs
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.plant.operations import Schedule
from batchopt.plant.scheduled_cost import product_costs, recipe_cost
from batchopt.process.summary import Limit
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import Unschedulable, arrange, schedule_lines
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import Depth
from batchopt.schedule.solvers.placing import placeable
from batchopt.schedule.solvers.planning import is_large
from batchopt.schedule.timing.jobs import runs_in

_UNSCHEDULABLE = 10.0
# The work of setting up any schedule, in visits timed.
_OVERHEAD = 150


class ScheduledEvaluator(SteadyEvaluator):
    """An `Evaluator` that prices schedules. Steady cycling proposes the settings and the structures."""

    allowances = (0.95, 0.85, 0.7)

    @property
    def search_share(self) -> float:
        """Sequencing several products is a search of its own. It comes last, or is all that there is."""
        return 0.5 if len(self.problem.recipes) > 1 and not self.plans_whole else 0.9

    @cached_property
    def plans_whole(self) -> bool:
        """Whether mixed products have too many batches or layouts to schedule each layout in turn."""
        problem = self.problem
        if not campaigns_of(self.case).interleaved or len(problem.recipes) < 2 or problem.single:
            return False
        layout = problem.any_layout(Random(0))
        if not (layout and (open_ := self.open_problem(layout, problem.box.start)) and placeable(open_)):
            return False
        if is_large(open_, self.params.scheduler):
            return True
        rough = problem.box.size or any(product.tight or product.sized for product in open_.products)
        return not rough and problem.count() > self.params.bounded_layouts

    def open_problem(self, layout: Layout, x: np.ndarray) -> SchedulingProblem | None:
        """The problem in which each stage of a layout has every unit that could serve it at `x`."""
        if not (lines := self.lines(layout, x)):
            return None
        case, opened = self.case, []
        for space, line in zip(self.problem.spaces, lines, strict=True):
            barred, stages = {(task, unit) for task, unit, _ in space.exclusions(line.summary)}, []
            for stage in line.structure:
                joined = [group for group in stage.groups if len(group) > 1]
                alone = [(unit.name,) for unit in case.units if not any(unit.name in own for own in joined)]
                groups = (own for own in joined + alone if barred.isdisjoint(every_pair(stage.tasks, own)))
                stages.append(replace(stage, groups=tuple(groups)))
            if not all(stage.groups for stage in stages):
                return None
            opened.append(Line(case, line.product, line.summary, tuple(stages)))
        return build_problem(case, opened, self.time_price, choose_units=True)

    @staticmethod
    def price(case: Case, lines: Sequence[Line], schedule: Schedule | None = None) -> Price:
        """Left out, the schedule is that of the quick rules. Raises Unschedulable."""
        schedule = schedule or schedule_lines(case, lines, thorough=False)
        return Price(product_costs(case, lines, schedule), schedule.campaign_time, schedule)

    def unit_limits(self, line: Line) -> list[Limit]:
        """A group's own batches may be fuller than those that steady cycling shares out."""
        return line.unit_limits_at(line.largest_amounts) if violation(line.unit_limits) else line.unit_limits

    def scheduling_problem(self, lines: Sequence[Line]) -> SchedulingProblem:
        if self.case.overruns:
            raise InputError.at(
                "overruns", "are of work that has begun, so only `replan` takes them; remove them"
            )
        return build_problem(self.case, lines, self.time_price)

    def evaluate(self, layout: Layout, x: np.ndarray, like: Candidate | None = None) -> Candidate:
        return self.planned(layout, x, Depth.GLANCE, like.choices if like else None)

    def planned(
        self,
        layout: Layout,
        x: np.ndarray,
        depth: Depth,
        start: Choices | None = None,
        budget: Deadline | None = None,
    ) -> Candidate:
        """The design on the best schedule that a search of this depth finds."""
        steady, lines = self.cycling(layout, x)
        return (
            self._on_schedule(steady, lines, self.scheduling_problem(lines), depth, start, budget)
            if lines
            else steady
        )

    def estimate(self, layout: Layout, x: np.ndarray, incumbent: Candidate | None = None) -> Candidate:
        steady, lines = self.cycling(layout, x)
        if not (incumbent and lines):
            return steady
        problem = self.scheduling_problem(lines)
        close = not incumbent.feasible or self._may_win(steady, lines, problem, incumbent.cost)
        close &= not (steady.x.size and self._cyclic(steady, lines, problem))
        return self._on_schedule(steady, lines, problem) if close else steady

    def optimise(
        self,
        layout: Layout,
        start: np.ndarray,
        budget: Deadline,
        cutoff: float = math.inf,
        near: LocalOptimum | None = None,
    ) -> Candidate:
        """The steady optimum, fitted to its own batch counts."""
        optimum = self.descend(layout, start, self.problem.horizon, budget, near=near)
        steady, lines = self.cycling(layout, optimum.x)
        if not lines:
            return steady
        problem = self.scheduling_problem(lines)
        if steady.specification_violation or not start.size:
            return self._on_schedule(steady, lines, problem)
        least, cyclic = (
            min(steady.cost, self._least_cost(lines, problem)),
            self._cyclic(steady, lines, problem),
        )
        if cyclic and least > cutoff + self.params.margin / 2 * abs(cutoff):
            return replace(steady, least_cost=least, optimum=optimum)
        best = self._on_schedule(steady, lines, problem)
        margin = self.params.margin / best.fewest_batches**0.5
        beaten = best.cost - self.params.refit_gain / best.fewest_batches * abs(best.cost) > cutoff
        settled = ((cyclic or beaten) and best.feasible) or (steady.hopeless and best.hopeless)
        if least < cutoff + margin * abs(cutoff) and not settled:
            best = meet_dates(self, best, budget)
        return replace(best, least_cost=least, optimum=optimum)

    def bound(self, layout: Layout, x: np.ndarray) -> tuple[float, float]:
        """The least cost and the earliest end of any schedule at these settings, whatever the dates."""
        self.tally.scheduling += _OVERHEAD / 2
        if not (lines := self.lines(layout, x)):
            return math.inf, math.inf
        found = lower_bound(self.scheduling_problem(lines).unlimited().undated())
        return recipe_cost(lines) + found.objective, found.end

    def polish(
        self, ranked: Sequence[Candidate], budget: Deadline, widely: bool = False
    ) -> Iterator[Candidate]:
        return iter(()) if self.plans_whole else polished(self, ranked, budget, widely)

    def settle(self, exact: Candidate, fast: Candidate, budget: Deadline) -> Candidate:
        if not (choices := fast.choices or exact.choices):
            return self.optimise(exact.layout, exact.x, budget)
        fit = fitted_on_schedule(self, replace(exact, choices=choices), budget, radius=0.002, steps=5)
        return fit or with_counts(self, exact, list(fast.counts or exact.counts), budget)

    def marginals(self, best: Candidate, budget: Deadline) -> Marginals | None:
        """A schedule's cost moves in steps, so they are those of steady cycling."""
        if not best.x.size or self.time_price or campaigns_of(self.case).interleaved:
            return None
        if hours := self.problem.horizon:  # what start-up and run-out leave of it
            hours -= best.time - self.cycling(best.layout, best.x)[0].time
        return marginals(self.model.program(best.layout, best.x, hours), self.params.nlp_solvers[0], budget)

    def verify(
        self,
        design: Design,
        budget: Deadline,
        thorough: bool = True,
        given: bool = False,
        like: Candidate | None = None,
    ) -> Verified:
        def pricing(lines: Sequence[Line]) -> Price:
            scheduling = self.scheduling(Depth.THOROUGH if thorough else Depth.SEARCH, budget)
            start = (like.arrangement or like.choices) if like else None
            if like and like.choices and self.problem.recipes[0].linked:  # its amounts are nominal
                start = like.choices.making({line.product.name: line.product.demand for line in lines})
            schedule = checked_schedule(self.case, lines, self.scheduling_problem(lines), scheduling, start)
            return self.price(self.case, lines, schedule)._replace(time_price=self.time_price)

        return verified(self.case, self.problem.recipes, design, pricing, given)

    def presented(self, best: Verified, budget: Deadline) -> Verified:
        return best

    @property
    def assumptions(self) -> tuple[str, ...]:
        versatile = not self.case.share_units and any(space.versatile for space in self.problem.spaces)
        return ("one stage for each unit (share_units is off)",) * versatile

    def obstacle_bound(self) -> float | None:
        """Only steady costing has the rule that a unit serves one stage."""
        spaces = self.problem.spaces
        return math.inf if any(s.unservable or (s.obstacles() and not s.versatile) for s in spaces) else None

    def arranged(
        self, layout: Layout, x: np.ndarray, lines: list[Line], arrangement: Arrangement
    ) -> Candidate:
        """The candidate of lines on an arrangement of their batches."""
        problem, end = arrangement.problem, max(end for _, end in arrangement.periods.values())
        dates = [
            (end, problem.horizon),
            *((own, problem.due[name]) for name, (_, own) in arrangement.periods.items()),
        ]
        # Free settings can meet a date exactly, so they get no use of the tolerance.
        grace = 1e-10 if x.size else TOLERANCE
        overrun = max(end - due if end > due * (1 + grace) else min(end - due, 0.0) for end, due in dates)
        overrun = max(
            overrun, arrangement.overrun if arrangement.rank.late else min(arrangement.overrun, 0.0)
        )
        runs = runs_in(arrangement.jobs)
        counts = tuple(
            tuple(tuple(sum(count for _, count in group) for group in stage) for stage in runs[product.name])
            for product in problem.products
        )
        cost = recipe_cost(lines) + arrangement.rank.cost
        if looped := [line for line in lines if line.product.graph.recycles]:
            operations = arrangement.schedule().operations
            cost += sum(own.total for line in looped for own in loop_costs(line, operations).values())
        found = self.assessed(layout, x, lines, cost, end, overrun)
        return replace(found, counts=counts, choices=arrangement.choices())

    def _least_cost(self, lines: Sequence[Line], problem: SchedulingProblem) -> float:
        """A lower bound at these settings. If they are free, it leaves out what they could mend."""
        if not self.problem.box.size:
            return recipe_cost(lines) + lower_bound(problem.unlimited()).objective
        return recipe_cost(lines) + lower_bound(problem.unlimited().undated(), whole=False).objective

    def _cyclic(self, steady: Candidate, lines: Sequence[Line], problem: SchedulingProblem) -> bool:
        """Whether steady cycling describes the schedule: one long campaign that no date binds."""
        (line, *others), product = lines, problem.products[0]
        if others or self.case.calendar or problem.detailed or product.tight or not steady.feasible:
            return False
        batches = min(sum(line.batch_counts(flow)) for flow in line.flows)
        end = product.release + steady.time * (1 + 2 * len(line.flows) / batches)
        return batches >= self.params.long_campaign and end < min(product.due, problem.horizon)

    def _may_win(
        self, steady: Candidate, lines: Sequence[Line], problem: SchedulingProblem, cost: float
    ) -> bool:
        """Whether a design's schedule could cost less than `cost`."""
        cost += self.params.margin * abs(cost) * bool(steady.x.size)
        return steady.cost < cost or self._least_cost(lines, problem) < cost

    def _on_schedule(
        self,
        steady: Candidate,
        lines: list[Line],
        problem: SchedulingProblem,
        depth: Depth = Depth.GLANCE,
        start: Choices | None = None,
        deadline: Deadline | None = None,
    ) -> Candidate:
        budget = self.scheduling(depth, deadline)
        try:
            return self.arranged(steady.layout, steady.x, lines, arrange(problem, budget, start))
        except Unschedulable:
            return replace(steady, violation=steady.violation + _UNSCHEDULABLE, overrun=0.0)
        finally:
            self.tally.scheduling += _OVERHEAD + budget.meter.work
