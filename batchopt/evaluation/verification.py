"""From a design to a verified one: simulated again, priced, and checked by code that shares no formula."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.planning import hours_into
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


class Breach(NamedTuple):
    """A date or a limit that a design misses. Its `kind` is "order", "due", "horizon", "fixed" or "limit"."""

    kind: str
    product: str
    name: str
    by: float | None  # hours
    at: float | None  # the date that is missed
    reason: str


@dataclass(frozen=True)
class Verified:
    """A design that passed every check. `schedule` is the one to show, which need not set the price.

    Only the nearest miss of an infeasible case has anything `broken`.
    """

    design: Design
    lines: tuple[Line, ...]
    simulations: tuple[Simulation, ...]
    price: Price
    schedule: Schedule | None
    notes: tuple[str, ...] = ()
    scenarios: tuple[Price, ...] = ()  # where `price` is their expectation
    broken: tuple[Breach, ...] = ()

    @property
    def cost(self) -> Cost:
        return self.price.cost


class Rejected(Exception):
    """A design that is not feasible. `certain` is false if other batches or another integrator might do."""

    def __init__(
        self, reasons: Sequence[str], certain: bool = True, miss: Callable[[], Verified] | None = None
    ) -> None:
        super().__init__(*reasons)
        self.reasons, self.certain, self._miss = tuple(reasons), certain, miss

    def nearest(self) -> Verified | None:
        """The design with what it breaks, if it can be run and priced all the same."""
        with suppress(Rejected):
            return self._miss() if self._miss else None
        return None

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

    def checked(price: Price | None = None) -> Verified:
        price = price or pricing(lines)
        late = list(_missed_dates(case, lines, price, given))
        claim = replace(_claim(lines, price), on_time=not late)
        if mistakes := check_cost(case, lines, found.simulations, price.schedule, claim):
            raise Rejected([f"the cost failed its check: {mistake}" for mistake in mistakes], certain=False)
        broken = (
            *(Breach("limit", "", fault.partition(" must ")[0], None, None, fault) for fault in found.faults),
            *late,
        )
        return Verified(design, lines, found.simulations, price, price.schedule, found.notes, broken=broken)

    if faults and case.costing == "scheduled":
        raise Rejected(faults, not _some_group_may_idle(lines), checked)
    price = pricing(lines)
    if reasons := faults + [breach.reason for breach in _missed_dates(case, lines, price, given)]:
        certain = (
            price.schedule is None
            or lower_bound(build_problem(case, lines).unlimited()).objective == math.inf
        )
        raise Rejected(reasons, certain, partial(checked, price))
    return checked(price)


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


def _missed_dates(case: Case, lines: Sequence[Line], price: Price, given: bool) -> Iterator[Breach]:
    schedule, hours = price.schedule, price.campaign_time
    dates = list(_hard_dates(case, lines, schedule)) if schedule else []
    for kind, product, name, label, end, due in dates:
        if end - due > TOLERANCE * hours:
            reason = f"{label}: missed by {end - due:,.4g} h in the best schedule found"
            yield Breach(kind, product, name, end - due, due, reason)
    if case.horizon and hours > case.horizon * (1 + TOLERANCE):
        subject = "the campaign" if given else "the shortest campaign found"
        reason = (
            f"horizon: {subject} takes {hours:,.6g} h, and the horizon is {case.horizon:,.6g} h; "
            "lengthen it, lower the demand or add units"
        )
        yield Breach("horizon", "", "horizon", hours - case.horizon, float(case.horizon), reason)


def _hard_dates(
    case: Case, lines: Sequence[Line], schedule: Schedule
) -> Iterator[tuple[str, str, str, str, float, float]]:
    """The kind, product, name and label of each, when it is reached, and when it should be."""
    for product in case.products:
        name, due = product.name, hours_into(case, product.due, math.inf)
        yield "due", name, name, f"due date of {name}", schedule.campaigns[name][1], due
    finishes = schedule.finishes(case)
    for order in (order for order in case.orders if order.late_cost is None):
        due = hours_into(case, order.due, math.inf)
        yield "order", order.product, order.name, f"order {order.name}", finishes[order.name], due
    for entry in (entry for entry in case.fixed_batches if entry.start is not None):
        line = next(line for line in lines if line.product.name == entry.product)
        tasks = next(s.tasks for s in line.structure if (entry.task or line.product.tasks[0].name) in s.tasks)
        rows = (
            row
            for row in schedule.operations
            if row[:2] == (entry.product, entry.batch) and row.task in tasks
        )
        start, name = min(row.start for row in rows if row.activity != "changeover"), f"batch {entry.batch}"
        label = f"fixed start of {name} of {entry.product}"
        yield "fixed", entry.product, name, label, start, hours_into(case, entry.start, 0.0)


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
