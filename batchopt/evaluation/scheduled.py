"""The evaluator of scheduled costing: whole batches on a real schedule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, Layout
from batchopt.case.planning import hours_into
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator, judged
from batchopt.evaluation.tuning import meet_dates, polished, with_counts
from batchopt.evaluation.verification import Price, Rejected, Verified, checked_schedule, verified
from batchopt.numerics.deadline import Deadline
from batchopt.performance.marginals import Marginals, marginals
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import TOLERANCE, Line
from batchopt.plant.operations import Schedule
from batchopt.plant.scheduled_cost import product_costs
from batchopt.schedule.campaign import Unschedulable, schedule_lines
from batchopt.schedule.dominance import is_cheapest

_UNSCHEDULABLE = 10.0
# A schedule leaves out the last cleaning, so it can cost a little less than steady cycling.
_STEADY_MARGIN = 0.02


class ScheduledEvaluator(SteadyEvaluator):
    """An `Evaluator` that prices schedules. Steady cycling proposes the settings and the structures."""

    allowances = (0.95, 0.85, 0.7)

    @property
    def search_share(self) -> float:
        """Sequencing several products is a search of its own, which comes last."""
        return 0.5 if len(self.problem.recipes) > 1 else 0.9

    @staticmethod
    def price(case: Case, lines: Sequence[Line], schedule: Schedule | None = None) -> Price:
        """Left out, the schedule is that of the quick rules. Raises Unschedulable."""
        schedule = schedule or schedule_lines(case, lines, thorough=False)
        return Price(product_costs(case, lines, schedule), schedule.campaign_time, schedule)

    def evaluate(self, layout: Layout, x: np.ndarray) -> Candidate:
        return self._on_schedule(*self.cycling(layout, x))

    def estimate(self, layout: Layout, x: np.ndarray, incumbent: Candidate | None = None) -> Candidate:
        steady, lines = self.cycling(layout, x)
        close = incumbent and (not incumbent.feasible or self._may_win(steady, incumbent.cost))
        return self._on_schedule(steady, lines) if close else steady

    def optimise(
        self, layout: Layout, start: np.ndarray, budget: Deadline, cutoff: float = math.inf
    ) -> Candidate:
        """The steady optimum, fitted to its own batch counts."""
        steady, lines = self.cycling(layout, self.descend(layout, start, self.problem.horizon, budget))
        best = self._on_schedule(steady, lines)
        # A schedule cannot remove a violation of steady cycling that is larger than its end effects.
        hopeless = steady.specification_violation or steady.violation > _STEADY_MARGIN
        if not start.size or hopeless or not self._may_win(steady, cutoff):
            return best
        return meet_dates(self, best, budget)

    def polish(self, ranked: Sequence[Candidate], budget: Deadline) -> Iterator[Candidate]:
        return polished(self, ranked, budget)

    def settle(self, exact: Candidate, fast: Candidate, budget: Deadline) -> Candidate:
        if not exact.counts:
            return self.optimise(exact.layout, exact.x, budget)
        return with_counts(self, exact, list(fast.counts or exact.counts), budget)

    def marginals(self, best: Candidate, budget: Deadline) -> Marginals | None:
        """A schedule's cost moves in steps, so they are those of steady cycling."""
        if not best.x.size or campaigns_of(self.case).interleaved:
            return None
        if hours := self.problem.horizon:  # what start-up and run-out leave of it
            hours -= best.time - self.cycling(best.layout, best.x)[0].time
        x = self.descend(best.layout, best.x, hours, budget, nearby=True)
        return marginals(self.model.program(best.layout, x, hours))

    def verify(
        self, design: Design, budget: Deadline, thorough: bool = True, given: bool = False
    ) -> Verified:
        def pricing(lines: Sequence[Line]) -> Price:
            return self.price(
                self.case, lines, checked_schedule(self.case, lines, self.params.seed, budget, thorough)
            )

        return verified(self.case, self.problem.recipes, design, pricing, given)

    def presented(self, best: Verified, budget: Deadline) -> Verified:
        return best

    def obstacle_bound(self) -> float | None:
        """Only steady costing has the rule that a unit serves one stage."""
        spaces = self.problem.spaces
        return math.inf if any(s.unservable or (s.obstacles() and not s.versatile) for s in spaces) else None

    def sole_bound(self, outcome: Verified | Rejected, budget: Deadline) -> float | None:
        spaces = self.problem.spaces
        # A product that follows another may start sooner on a twin, which is clean already.
        twins = len(spaces) > 1 and any(max(space.choices.stock) > 1 for space in spaces)
        if twins or any(space.versatile for space in spaces):
            return None
        if isinstance(outcome, Verified):
            assert outcome.schedule is not None
            if not is_cheapest(self.case, outcome.lines, outcome.schedule, budget):
                return None
        return super().sole_bound(outcome, budget)

    def _may_win(self, steady: Candidate, cost: float) -> bool:
        """Whether a design's schedule could cost less than `cost`, to go by its steady cost."""
        return campaigns_of(self.case).interleaved or steady.cost - _STEADY_MARGIN * abs(steady.cost) < cost

    def _on_schedule(self, steady: Candidate, lines: list[Line]) -> Candidate:
        if not lines:
            return steady
        try:
            price = self.price(self.case, lines)
        except Unschedulable:
            return replace(steady, violation=steady.violation + _UNSCHEDULABLE, overrun=0.0)
        schedule = price.schedule
        assert schedule is not None
        dates = [(schedule.makespan, self.case.horizon or math.inf)]
        for product in (line.product for line in lines):
            dates.append((schedule.campaigns[product.name][1], hours_into(self.case, product.due, math.inf)))
        # Free settings can meet a date exactly, so they get no use of the tolerance.
        grace = 1e-10 if steady.x.size else TOLERANCE
        overrun = max(end - due if end > due * (1 + grace) else min(end - due, 0.0) for end, due in dates)
        counts = tuple(tuple(map(tuple, schedule.batches_run(line.product.name))) for line in lines)
        found = judged(steady.layout, steady.x, lines, price.cost.total, price.campaign_time, overrun)
        return replace(found, counts=counts)
