"""What the solvers choose, and the schedule that the timing model makes of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from batchopt.plant.operations import Schedule, UnitChangeover
from batchopt.schedule.plan import Batch, Batches, Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.runs import RunList
from batchopt.schedule.timing.jobs import BatchJob, VisitKey, runs_in
from batchopt.schedule.timing.operations import to_operations
from batchopt.schedule.timing.timetable import Timetable


class Rank(NamedTuple):
    """A schedule's merit. In order, it is hours late, the objective, and the makespan.

    The objective is rent, batch costs and changeovers, with the problem's price on the makespan.
    """

    late: float
    cost: float
    end: float

    @classmethod
    def of(cls, late: float, cost: float, end: float) -> "Rank":
        """Rounded, so that noise in one figure does not outrank a real gain in the next."""
        return cls(round(late, 7), float(f"{cost:.11g}"), round(end, 7))

    def reaches(self, bound: "Rank") -> bool:
        """Whether no schedule is cheaper or, if this one is late, on time."""
        if self.late:
            return bound.late > 0
        return self.cost - 1e-8 * abs(self.cost) <= bound.cost and (
            self.cost != 0 or self.end <= bound.end + 1e-7
        )


UNBOUNDED = Rank(0.0, -math.inf, 0.0)


class Choices(NamedTuple):
    """All that fixes a schedule but its times. It is plain data, and can start a search at other settings."""

    batches: Mapping[str, Batches]  # by product; sequential campaigns run in this order
    exits: Mapping[str, Sequence[Sequence[int]]] = {}  # see Plan
    sequence: Sequence[VisitKey] = ()  # the order on the units, where it is not simply that of the batches
    idle: Mapping[str, tuple[str, ...]] = {}  # by product, the named tanks that are not rented
    queues: Mapping[str, Sequence[int]] = {}  # by product, its orders as they are filled; else by due date
    # Where resources or stock are shared, when each visit's activities started. Only their order is kept.
    starts: Mapping[VisitKey, Sequence[float]] = {}
    runs: RunList | None = None  # from which the batches were placed, if they were

    def making(self, demands: Mapping[str, float]) -> "Choices":
        """The same choices, with each product's batches scaled alike to its demand."""
        batches = {}
        for name, trains in self.batches.items():
            scale = demands[name] / sum(batch.amount for batch in trains[0])
            batches[name] = tuple(tuple(Batch(route, scale * size) for route, size in own) for own in trains)
        return self._replace(batches=batches)


@dataclass(frozen=True)
class Arrangement:
    """A timed schedule in brief. Its `timetable` is built only when it is wanted.

    No other order of these batches that meets the dates is better than `bound`.
    """

    problem: SchedulingProblem = field(repr=False)
    rank: Rank
    jobs: Sequence[BatchJob]
    periods: Mapping[str, tuple[float, float]]  # by product, in order of time if they are sequential
    changeovers: Sequence[UnitChangeover]
    timetable: Callable[[], Timetable]
    ordered: bool = True  # whether the units' order must be kept with the choices
    bound: Rank = UNBOUNDED
    overrun: float = -math.inf  # the most hours by which an order's hard date or a fixed start is missed
    starts: Mapping[VisitKey, Sequence[float]] = field(default_factory=dict)  # those that ordered its stock
    runs: RunList | None = field(default=None, repr=False)
    floor: float = -math.inf  # no schedule in any batches costs less; infinite if none meets the dates

    def __lt__(self, other: "Arrangement") -> bool:
        return self.rank < other.rank

    @property
    def plans(self) -> dict[str, Plan]:
        return {job.plan.name: job.plan for job in self.jobs}

    @property
    def proved(self) -> bool:
        """Whether no order of these batches is better, and their units were no choice."""
        alike = all(stage.alike for product in self.problem.products for stage in product.stages)
        return alike and self.rank.reaches(self.bound)

    def choices(self) -> Choices:
        plans = self.plans
        batches = {name: list(map(list, plans[name].batches)) for name in self.periods}
        for plan, train, batch, loads in self.jobs:
            if loads is not plan.trains[train].loads[batch]:
                batches[plan.name][train][batch] = Batch(tuple(load.group for load in loads), loads[0].amount)
        table = self.timetable() if self.problem.detailed else None
        times = (table.times or table.earliest()) if table and table.network.claims else ()
        visits = table.visits if table and times else ()
        return Choices(
            {name: tuple(map(tuple, trains)) for name, trains in batches.items()},
            {name: plan.exits for name, plan in plans.items()},
            [visit.key for visit in self.timetable().sequence] if self.ordered else (),
            self.problem.idle,
            table.queues if table else {},
            {visit.key: [times[node] for node in visit.nodes] for visit in visits if hasattr(visit, "nodes")}
            or self.starts,
            self.runs,
        )

    def schedule(self) -> Schedule:
        problem, closed = self.problem, self.rank.reaches(self.bound)
        campaigns = {name: (round(start, 9), round(end, 9)) for name, (start, end) in self.periods.items()}
        return Schedule(
            campaigns=campaigns,
            runs=runs_in(self.jobs),
            turns=tuple(self.changeovers),
            source=lambda: to_operations(self.timetable()),
            start_date=problem.start_date,
            lower_bound=min(self.bound.end, max(end for _, end in campaigns.values())),
            gap=0.0
            if closed
            else None
            if problem.time_price or self.bound is UNBOUNDED
            else max(self.rank.cost - self.bound.cost, 0.0),
            proved=self.proved,
            idle_tanks=problem.idle,
            now=problem.earlier.now if problem.earlier else None,
        )
