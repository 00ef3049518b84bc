"""From a design to a verified one: simulated again, priced, and checked by code that shares no formula."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.plant.cost import Cost
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.plant.operations import Schedule
from batchopt.process.recipe import Recipe, Simulation
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import Unschedulable, arrange
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.verify.claims import DesignClaim, ProductClaim, StageClaim
from batchopt.verify.cost import check_cost
from batchopt.verify.design import verify_design
from batchopt.verify.schedule import check_schedule

_PRESSED = 0.95  # of the horizon, in steady cycling


class Price(NamedTuple):
    """What a design costs, by product, and how long it takes. It has the schedule if that sets the cost."""

    costs: Mapping[str, Cost]
    campaign_time: float
    schedule: Schedule | None = None
    time_price: float = 0.0

    @property
    def cost(self) -> Cost:
        return sum(self.costs.values(), Cost())

    @property
    def objective(self) -> float:
        return self.cost.total + self.time_price * self.campaign_time


@dataclass(frozen=True)
class Verified:
    """A design that passed every check. `schedule` is the one to show, which need not set the price."""

    design: Design
    lines: tuple[Line, ...]
    simulations: tuple[Simulation, ...]
    price: Price
    schedule: Schedule | None
    notes: tuple[str, ...] = ()
    scenarios: tuple[Price, ...] = ()  # where `price` is their expectation

    @property
    def cost(self) -> Cost:
        return self.price.cost


class Rejected(Exception):
    """A design that is not feasible. `certain` is false if other batches or another integrator might do."""

    def __init__(self, reasons: Sequence[str], certain: bool = True) -> None:
        super().__init__(*reasons)
        self.reasons, self.certain = tuple(reasons), certain

    @property
    def lower_bound(self) -> float | None:
        """On the cost of this design in any batches."""
        return math.inf if self.certain else None


def verified(
    case: Case,
    recipes: Sequence[Recipe],
    design: Design,
    pricing: Callable[[Sequence[Line]], Price],
    given: bool,
) -> Verified:
    """Raises Rejected unless the design meets every limit, at the price that `pricing` gives its lines.

    The reasons are worded for a design that the user has `given`, or else for the best of a search.
    """
    found = verify_design(case, design, recipes, "it is" if given else "the best reached is")
    lines, faults = found.lines, list(found.faults)
    if not lines:
        raise Rejected(faults, found.conclusive)
    hours = sum(line.campaign_time for line in lines)
    longest = math.inf if case.costing == "scheduled" else 1 + TOLERANCE  # beyond that, it is named below
    # A search puts specifications before the horizon, so only a unit's limit can be traded for time.
    traded = faults and not given and not any(violation(line.specifications) for line in lines)
    if traded and case.horizon and _PRESSED < hours / case.horizon <= longest:
        faults.append(f"horizon: its {case.horizon:,.6g} h bind as well; a longer one may be enough")
    if faults and case.costing == "scheduled":
        raise Rejected(faults, not _some_group_may_idle(lines))
    price = pricing(lines)
    if reasons := faults + _lateness(case, price, given):
        raise Rejected(
            reasons,
            price.schedule is None
            or lower_bound(build_problem(case, lines).unlimited()).objective == math.inf,
        )
    if mistakes := check_cost(case, lines, found.simulations, price.schedule, _claim(lines, price)):
        raise Rejected([f"the cost failed its check: {mistake}" for mistake in mistakes], certain=False)
    return Verified(design, lines, found.simulations, price, price.schedule, found.notes)


def checked_schedule(
    case: Case,
    lines: Sequence[Line],
    problem: SchedulingProblem,
    budget: SchedulingBudget,
    start: Choices | Arrangement | None = None,
) -> Schedule:
    """A schedule that has passed the checker: an arrangement's, or one searched for. Raises Rejected."""
    try:
        schedule = (start if isinstance(start, Arrangement) else arrange(problem, budget, start)).schedule()
    except Unschedulable as error:
        raise Rejected(error.reasons, error.proved) from None
    if faults := check_schedule(case, lines, schedule):
        raise Rejected([f"the schedule failed its check: {fault}" for fault in faults[:5]], certain=False)
    return schedule


def _lateness(case: Case, price: Price, given: bool) -> list[str]:
    overruns, hours = price.schedule.overrun(case) if price.schedule else {}, price.campaign_time
    reasons = [
        f"{label}: missed by {late:,.4g} h in the best schedule found"
        for label, late in overruns.items()
        if label != "horizon" and late > TOLERANCE * hours
    ]
    if case.horizon and hours > case.horizon * (1 + TOLERANCE):
        subject = "the campaign" if given else "the shortest campaign found"
        reasons.append(
            f"horizon: {subject} takes {hours:,.6g} h, and the horizon is {case.horizon:,.6g} h; "
            "lengthen it, lower the demand or add units"
        )
    return reasons


def _some_group_may_idle(lines: Sequence[Line]) -> bool:
    """Whether the only faults may be those of parallel units that could be left without batches."""
    if any(violation(line.specifications) for line in lines):
        return False
    return any(len(stage.groups) > 1 for line in lines for stage in line.structure)


def _claim(lines: Sequence[Line], price: Price) -> DesignClaim:
    """The figures that the result's tables will give."""
    products = {}
    for line in lines:
        stages = []
        for flow in line.flows:
            amounts = {name: amount for _, name, amount in line.loads(flow)}
            stages.append(
                StageClaim(flow.capacity, flow.batches, flow.cycles, line.batch_counts(flow), amounts)
            )
        cost = price.costs[line.product.name].to_dict()
        products[line.product.name] = ProductClaim(
            cost, line.rate, line.campaign_time, stages, line.unit_limits
        )
    return DesignClaim(price.cost.to_dict(), price.campaign_time, products)
