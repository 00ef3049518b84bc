"""Pricing a layout at given settings, under the case's costing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.case.planning import hours_into
from batchopt.performance.problem import Defects, Performance
from batchopt.performance.program import SPECIFICATION_WEIGHT
from batchopt.performance.whole_batches import Counts
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.plant.operations import Schedule
from batchopt.plant.scheduled_cost import scheduled_cost
from batchopt.process.summary import RecipeSummary, makes_product
from batchopt.schedule.campaign import Unschedulable, schedule_lines

_UNSCHEDULABLE = 10.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A layout at settings `x`. `violation` is zero if it meets every limit."""

    layout: Layout
    x: np.ndarray = field(repr=False)
    cost: float = math.inf
    violation: float = math.inf
    time: float = math.inf
    specification_violation: float = math.inf  # the part that no choice of units can mend
    overrun: float = 0.0  # hours past the horizon or a due date; negative with time to spare
    counts: tuple[Counts, ...] = ()  # by product, the batches of its schedule

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    def beats(self, other: "Candidate", margin: float = 1e-7) -> bool:
        """Whether it is better by more than a solver's noise."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - margin * abs(other.cost)
        return self.violation < other.violation * (1 - 1e-4)


@dataclass(frozen=True)
class Judge:
    """Prices candidates on the fast model, corrected by `defects` if there are any."""

    performance: Performance
    scheduled: bool
    defects: Defects | None = None
    share: float | None = None  # hours that stand in for the horizon, when these are only some products

    @property
    def case(self) -> Case:
        return self.performance.case

    @property
    def horizon(self) -> float | None:
        """The limit on the sum of the products' steady times. Mixed campaigns overlap, so have none."""
        return self.share or (None if self.case.campaigns == "mixed" else self.case.horizon)

    def lines(
        self, layout: Layout, summaries: Sequence[RecipeSummary], trusting: bool = False
    ) -> list[Line] | None:
        """None where the recipe makes nothing, or a time or size makes no sense.

        `trusting` saves most of that check, for an estimate that only ranks work to be done.
        """
        if not makes_product(*summaries):
            return None
        parts = zip(self.performance.recipes, summaries, layout, strict=True)
        lines = [Line(self.case, recipe.product, summary, stages) for recipe, summary, stages in parts]
        sound = (math.isfinite(line.cost.total) if trusting else line.sound for line in lines)
        return lines if all(sound) else None

    def steady(
        self,
        layout: Layout,
        x: np.ndarray,
        summaries: Sequence[RecipeSummary] | None = None,
        trusting: bool = False,
    ) -> tuple[Candidate, list[Line] | None]:
        self.performance.costings += 1
        lines = self.lines(layout, summaries or self.performance.summaries(x, self.defects), trusting)
        if lines is None:
            return Candidate(layout, x), None
        time = sum(line.campaign_time for line in lines)
        overrun = time - (self.horizon or math.inf)
        cost = sum(line.cost.total for line in lines)
        return _candidate(layout, x, lines, cost, time, overrun, TOLERANCE * time), lines

    def assess(
        self, layout: Layout, x: np.ndarray, summaries: Sequence[RecipeSummary] | None = None
    ) -> Candidate:
        steady, lines = self.steady(layout, x, summaries)
        return self.on_schedule(steady, lines) if self.scheduled and lines else steady

    def on_schedule(
        self, steady: Candidate, lines: list[Line], schedule: Schedule | None = None
    ) -> Candidate:
        """The same design, priced by its schedule."""
        try:
            schedule = schedule or schedule_lines(self.case, lines, thorough=False)
        except Unschedulable:
            broken = steady.violation + _UNSCHEDULABLE
            return Candidate(
                steady.layout, steady.x, steady.cost, broken, steady.time, steady.specification_violation
            )
        dates = [(schedule.makespan, self.case.horizon or math.inf)]
        for product in (line.product for line in lines):
            dates.append((schedule.campaigns[product.name][1], hours_into(self.case, product.due, math.inf)))
        # Free settings can meet a date exactly, so they get no use of the tolerance.
        grace = 1e-10 if steady.x.size else TOLERANCE
        overrun = max(end - due if end > due * (1 + grace) else min(end - due, 0.0) for end, due in dates)
        cost = scheduled_cost(self.case, lines, schedule).total
        counts = tuple(tuple(map(tuple, schedule.batches_run(line.product.name))) for line in lines)
        found = _candidate(steady.layout, steady.x, lines, cost, schedule.campaign_time, overrun)
        return replace(found, counts=counts)


def _candidate(
    layout: Layout,
    x: np.ndarray,
    lines: list[Line],
    cost: float,
    time: float,
    overrun: float,
    grace: float = 0.0,
) -> Candidate:
    specifications = sum(violation(line.specifications) for line in lines)
    late = math.log1p(overrun / max(time - overrun, 1e-3 * time, 1e-9)) if overrun > grace else 0.0
    total = SPECIFICATION_WEIGHT * specifications + sum(violation(line.unit_limits) for line in lines) + late
    return Candidate(layout, x, cost, total, time, specifications, overrun)
