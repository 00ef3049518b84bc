"""From a design to a checked one: re-simulated, scheduled, and costed twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.numerics.deadline import Deadline
from batchopt.plant.cost import Cost
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.plant.operations import Schedule
from batchopt.plant.scheduled_cost import product_costs
from batchopt.process.recipe import Recipe, Simulation
from batchopt.schedule.campaign import Unschedulable, schedule_lines
from batchopt.schedule.dominance import full_batches_suffice
from batchopt.verify.claims import DesignClaim, ProductClaim, StageClaim
from batchopt.verify.cost import check_cost
from batchopt.verify.design import verify_design
from batchopt.verify.schedule import check_schedule


@dataclass(frozen=True)
class Confirmed:
    """A design that passed every check. Under steady costing it may not be scheduled yet."""

    design: Design
    lines: tuple[Line, ...]
    simulations: tuple[Simulation, ...]
    costs: dict[str, Cost]  # by product
    campaign_time: float
    schedule: Schedule | None
    notes: tuple[str, ...] = ()

    @property
    def cost(self) -> Cost:
        return sum(self.costs.values(), Cost())


def _claim(confirmed: Confirmed) -> DesignClaim:
    """The figures that the result's tables will give."""
    products = {}
    for line in confirmed.lines:
        stages = []
        for flow in line.flows:
            amounts = {name: amount for _, name, amount in line.loads(flow)}
            stages.append(
                StageClaim(flow.capacity, flow.batches, flow.cycles, line.batch_counts(flow), amounts)
            )
        cost = confirmed.costs[line.product.name].to_dict()
        products[line.product.name] = ProductClaim(
            cost, line.rate, line.campaign_time, stages, line.unit_limits
        )
    return DesignClaim(confirmed.cost.to_dict(), confirmed.campaign_time, products)


class Rejected(Exception):
    """A design that is not feasible. `certain` is false if another schedule might have done."""

    def __init__(self, reasons: Sequence[str], certain: bool = True) -> None:
        super().__init__(*reasons)
        self.reasons, self.certain = tuple(reasons), certain


@dataclass(frozen=True)
class Confirmer:
    """`searched` words a rejection for the best design of a search, not for one that the user gave."""

    case: Case
    recipes: Sequence[Recipe]
    seed: int = 0
    searched: bool = False

    def confirm(self, design: Design, deadline: Deadline, thorough: bool = True) -> Confirmed:
        """Raises Rejected unless the design meets every limit."""
        case = self.case
        verification = verify_design(
            case, design, self.recipes, "the best reached is" if self.searched else "it is"
        )
        lines, simulations, faults = verification.lines, verification.simulations, list(verification.faults)
        if not lines or (faults and (self.searched or case.costing == "scheduled")):
            raise Rejected(faults, verification.conclusive and not self._other_sizes_may_fill(lines))
        schedule = None
        if case.costing == "steady":
            costs = {line.product.name: line.cost for line in lines}
            time = sum(line.campaign_time for line in lines)
            if case.horizon and time > case.horizon * (1 + TOLERANCE):
                raise Rejected([*faults, self._too_long(time)])
        else:
            schedule = self._schedule(lines, deadline, thorough)
            costs, time = product_costs(case, lines, schedule), schedule.campaign_time
            self._refuse_late(lines, schedule)
        confirmed = Confirmed(design, lines, simulations, costs, time, schedule, verification.notes)
        slips = check_cost(case, lines, simulations, schedule, _claim(confirmed))
        if faults or slips:
            raise Rejected(faults + [f"the cost failed its check: {slip}" for slip in slips], not slips)
        return confirmed

    def with_schedule(self, confirmed: Confirmed, deadline: Deadline) -> Confirmed:
        """Steady costing needs no schedule, but the planner does."""
        if confirmed.schedule is not None:
            return confirmed
        try:
            schedule = self._schedule(confirmed.lines, deadline, thorough=True)
        except Rejected as rejection:
            notes = [f"No whole-batch schedule could be made: {reason}" for reason in rejection.reasons]
            notes.append(
                'Steady costing overlooks that. Use costing = "scheduled" for a design that can be run.'
            )
            return replace(confirmed, notes=(*confirmed.notes, *notes))
        notes = []
        if self.case.horizon and schedule.makespan > self.case.horizon * (1 + TOLERANCE):
            notes.append(
                f"With whole batches the campaign takes {schedule.makespan:,.1f} h, past the horizon. "
                'Use costing = "scheduled" to hold the schedule to it.'
            )
        return replace(confirmed, schedule=schedule, notes=(*confirmed.notes, *notes))

    def _schedule(self, lines: Sequence[Line], deadline: Deadline, thorough: bool) -> Schedule:
        try:
            schedule = schedule_lines(self.case, lines, thorough=thorough, seed=self.seed, deadline=deadline)
        except Unschedulable as error:
            raise Rejected(error.reasons, error.proved) from None
        if faults := check_schedule(self.case, lines, schedule):
            raise Rejected([f"the schedule failed its check: {fault}" for fault in faults[:5]], certain=False)
        return schedule

    def _other_sizes_may_fill(self, lines: Sequence[Line]) -> bool:
        """Whether the only faults may be those of parallel units that are made to share one batch size."""
        if self.case.costing == "steady" or any(violation(line.specifications) for line in lines):
            return False
        return any(len(stage.groups) > 1 for line in lines for stage in line.structure)

    def _too_long(self, hours: float) -> str:
        assert self.case.horizon is not None
        subject = "the shortest campaign found takes" if self.searched else "the campaign takes"
        return (
            f"horizon: {subject} {hours:,.6g} h, and the horizon is {self.case.horizon:,.6g} h; "
            "lengthen it, lower the demand or add units"
        )

    def _refuse_late(self, lines: Sequence[Line], schedule: Schedule) -> None:
        horizon, reasons, certain = self.case.horizon, [], False
        for label, hours in schedule.overrun(self.case).items():
            if hours <= TOLERANCE * schedule.makespan:
                continue
            if "horizon" in label and horizon:
                reasons.append(self._too_long(schedule.makespan))
                certain = (schedule.lower_bound or 0.0) > horizon * (1 + TOLERANCE)
            else:
                reasons.append(f"{label}: missed by {hours:,.4g} h in the best schedule found")
        if reasons:
            raise Rejected(reasons, certain and full_batches_suffice(self.case, lines))
