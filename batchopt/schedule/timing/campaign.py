"""One product's campaign, timed with the plant to itself."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.jobs import BatchJob, History, Lot, VisitKey, lots_of, train_jobs
from batchopt.schedule.timing.network import Conflict
from batchopt.schedule.timing.timetable import Timetable


class Placed(NamedTuple):
    """A campaign's place in time, its jobs as they are run there, and when it leaves its units clean."""

    start: float
    end: float
    clean: Mapping[str, float]  # by unit
    jobs: Sequence[BatchJob]


class SoloCampaign:
    """A plan in time. The units take its visits in the order of `sequence`, or else of its jobs.

    `shortest` is its length if only the units could hold it up.
    """

    def __init__(self, problem: SchedulingProblem, plan: Plan, sequence: Sequence[VisitKey] = ()) -> None:
        self.problem, self.plan, self.name, self.sequence = problem, plan, plan.name, sequence
        product, self.units = plan.product, plan.product.units
        self._outages = not problem.outages.keys().isdisjoint(self.units)
        self.dated = product.manned or self._outages
        # Whether the dispatcher's times are the timetable's.
        self.plain = not (self.dated or product.tight or product.returns or sequence)
        dispatcher, self.jobs = Dispatcher(problem, {self.name: 0.0}), list[BatchJob]()
        for index, train in enumerate(plan.trains):
            self.jobs += dispatcher.run(train_jobs(plan, index))
            if index == len(plan.exits) < len(plan.trains) - 1:
                exits, leaves = range(len(train.loads)), dispatcher.leaves[plan][index]
                overtaking = product.parallel and (product.rule != "full" or len(train.stages) == 1)
                plan.connect(sorted(exits, key=leaves.__getitem__) if overtaking else exits)
        if product.shares and len(plan.trains) > 1:
            dispatcher, self.jobs = min(
                map(self._interleaved, (False, True)), key=lambda pair: pair[0].ends[self.name]
            )
        self.shortest = 0.0 if sequence else dispatcher.ends[self.name]
        self._known: dict[object, Placed] = (
            {(): Placed(0.0, self.shortest, dispatcher.free, self.jobs)} if self.plain else {}
        )

    def _interleaved(self, by_lots: bool) -> tuple[Dispatcher, list[BatchJob]]:
        """An order for trains that share units: lot by lot, or whichever job can start first."""
        dispatcher = Dispatcher(self.problem, {self.name: 0.0})
        if by_lots:
            return dispatcher, dispatcher.run(job for lot in self.lots for job in lot)
        queues, jobs = [train_jobs(self.plan, index)[::-1] for index in range(len(self.plan.trains))], []
        while queues := [queue for queue in queues if queue]:
            jobs += dispatcher.run(
                [min(reversed(queues), key=lambda queue: dispatcher.opening(queue[-1])).pop()]
            )
        return dispatcher, jobs

    @cached_property
    def lots(self) -> list[Lot]:
        return lots_of(self.plan)

    @cached_property
    def batch_cost(self) -> float:
        return sum(load.cost * count for load, count in self.plan.tally().items())

    @cached_property
    def alone(self) -> Placed:
        """Its place with no other campaign. Raises Unschedulable."""
        return self.place(self.plan.product.release, {})

    def place(self, start: float, history: History) -> Placed:
        """The soonest end from `start` on, and the latest start that still reaches it."""
        # Without a calendar, only the units that are not ready in time make one start differ from another.
        origin = 0.0 if self.dated else start
        binding = {
            unit: (product, time - origin)
            for unit in self.units
            if unit in history
            for product, time in [history[unit]]
            if self.dated or time + self.problem.changeover(unit, product, self.name)[0] > start
        }
        key = (start, *binding.items()) if self.dated else tuple(binding.items())
        if key not in self._known:
            self._known[key] = (self._dispatched if self.plain else self._timed)(start - origin, binding)
        first, end, clean, jobs = self._known[key]
        return Placed(origin + first, origin + end, {u: origin + time for u, time in clean.items()}, jobs)

    def _dispatched(self, start: float, history: History) -> Placed:
        for _ in range(2):
            dispatcher = Dispatcher(self.problem, {self.name: start}, history)
            dispatcher.run(self.jobs)
            if (end := dispatcher.ends[self.name]) - self.shortest <= start + INSTANT:
                break
            start = end - self.shortest
        clean = {unit: time for unit, time in dispatcher.free.items() if dispatcher.last[unit] == self.name}
        return Placed(start, end, clean, self.jobs)

    def _timed(self, start: float, history: History) -> Placed:
        placed = self._time_jobs(self.jobs, start, history)
        if self._outages and self.plan.product.parallel and not self.sequence:
            # While a unit is out, its twins can take its batches.
            jobs = Dispatcher(self.problem, {self.name: start}, history).run(self.jobs, Plan.twins)
            with suppress(Unschedulable):
                if (other := self._time_jobs(jobs, start, history)).end < placed.end - INSTANT:
                    return other
        return placed

    def _time_jobs(self, jobs: Sequence[BatchJob], start: float, history: History) -> Placed:
        table = self._timetable(jobs, start, self._points, history)
        network = table.network
        try:
            times = table.earliest()
            end = table.ends(times)[self.name]
            if self.dated or history:
                late = network.latest(times, {visit.empty: end - visit.load.empty for visit in table.finals})
                start = max(start, min(late[visit.begin[0]] + visit.begin[1] for visit in table.visits))
                lower_bounds = list(network.lower_bounds)
                for node, lead in (visit.begin for visit in table.visits):
                    lower_bounds[node] = max(lower_bounds[node], start - lead)
                times = network.earliest(lower_bounds)
        except Conflict as conflict:
            raise Unschedulable(self._suspects, conflict=True) from conflict
        clean = {unit: times[v.end[0]] + v.end[1] for v in table.sequence for unit in v.load.units}
        return Placed(start, end, clean, jobs)

    @cached_property
    def _points(self) -> Sequence[StoragePoint]:
        return self.problem.alone(self.plan.product).storage_points

    def _timetable(
        self,
        jobs: Sequence[BatchJob],
        start: float,
        points: Sequence[StoragePoint],
        history: History | None = None,
    ) -> Timetable:
        return Timetable.of(self.problem, jobs, {self.name: start}, self.sequence, points, history)

    def _suspects(self) -> list[str]:
        """The rules that cannot be met, each tried alone where that tells them apart."""
        product = self.plan.product
        if not self._fits([]):
            waits = f"{self.name}: batches cannot keep to their hold limits (max_hold or ZW)"
            if product.manned:
                return [f"{waits} within the shifts; allow a longer wait, or lengthen the shifts"]
            if product.shares:
                return [
                    f"{self.name}: a unit that serves two stages is not free when a batch must move into it"
                ]
            after = ", ".join(
                f"{product.holds[stage]:g} h after {product.stages[stage].tasks[-1].name}"
                for stage in product.tight
                if product.holds[stage] < math.inf
            )
            return [f"{waits} of {after}; allow a longer wait, or use units of like size"]
        finite = [point for point in self._points if point.capacity is not None]
        reasons = []
        for point in [point for point in finite if not self._fits([point])] or finite:
            link = product.link_from[point.stages[self.name]]
            sides = (product.stages[stage].groups for stage in (link.feeder, link.taker))
            needed = link.litres * sum(max(group.greatest for group in groups) for groups in sides)
            task = product.stages[link.feeder].tasks[-1].name
            fault = f"the {point.capacity:g} L of storage after {task} is too small"
            reasons.append(f"{self.name}: {fault}; a full batch from each side takes {needed:.6g} L")
        return reasons

    def _fits(self, points: Sequence[StoragePoint]) -> bool:
        try:
            self._timetable(self.jobs, self.plan.product.release, points).earliest()
        except Conflict:
            return False
        return True
