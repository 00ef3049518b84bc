"""One product's campaign with the plant to itself."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.batching import Plan
from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.flow import run_freely
from batchopt.schedule.timing.jobs import BatchJob, History, Lot, lots_of
from batchopt.schedule.timing.network import Conflict
from batchopt.schedule.timing.timetable import Timetable


class Placed(NamedTuple):
    """A campaign's place in time, and when it leaves its units clean."""

    start: float
    end: float
    clean: Mapping[str, float]  # by unit
    rerouted: Sequence[BatchJob] = ()  # the jobs, if they do not run on the units of the plan


class SoloCampaign:
    """One product's batches, timed with the plant to themselves.

    `shortest` is their length if only the units could hold them up. Raises Unschedulable.
    """

    def __init__(self, problem: SchedulingProblem, product: ScheduledProduct, matched: bool = False) -> None:
        self.problem, self.plan, self.name = problem, Plan(product, matched), product.name
        self.shortest, clean = run_freely(self.plan, 0.0, {})
        self.units = product.units
        self._outages = not problem.outages.keys().isdisjoint(self.units)
        self.dated = bool(self.plan.manned and problem.shifts) or self._outages
        self._known: dict[object, Placed] = {}
        if not self.plan.tight and not self.dated:
            self._known[()] = Placed(0.0, self.shortest, clean)
        self.alone = self.place(problem.release[self.name], {})

    @classmethod
    def of(cls, problem: SchedulingProblem, product: ScheduledProduct) -> "SoloCampaign":
        """With full batches or, if storage cannot take those, with batches that match across it."""
        try:
            return cls(problem, product)
        except Unschedulable as error:
            if not isinstance(error.__cause__, Conflict) or problem.keep_full:
                raise
            try:
                return cls(problem, product, matched=True)
            except Unschedulable as second:
                raise Unschedulable(dict.fromkeys(error.reasons + second.reasons)) from None

    @cached_property
    def lots(self) -> list[Lot]:
        return lots_of(self.plan)

    @cached_property
    def jobs(self) -> list[BatchJob]:
        return [job for lot in self.lots for job in lot]

    @cached_property
    def _points(self) -> Sequence[StoragePoint]:
        shared = [point for point in self.problem.storage_points if self.name in point.stages]
        own = [replace(point, stages={self.name: point.stages[self.name]}) for point in shared]
        return sorted(own, key=lambda point: point.stages[self.name])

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
            timing = self._time_fully if self.dated or self.plan.tight else self._time_freely
            self._known[key] = timing(start - origin, binding)
        first, end, clean, jobs = self._known[key]
        return Placed(origin + first, origin + end, {u: origin + time for u, time in clean.items()}, jobs)

    def _time_freely(self, start: float, history: History) -> Placed:
        changeover = self.problem.changeover
        ready = {unit: time + changeover(unit, last, self.name)[0] for unit, (last, time) in history.items()}
        end, clean = run_freely(self.plan, start, ready)
        if end - self.shortest > start + INSTANT:
            start = end - self.shortest
            end, clean = run_freely(self.plan, start, ready)
        return Placed(start, end, clean)

    def _time_fully(self, start: float, history: History) -> Placed:
        placed = self._time_jobs(self.jobs, start, history)
        if self._outages and self.plan.parallel:
            # While a unit is out, its twins can take its batches.
            jobs = Dispatcher(self.problem, {self.name: start}, history).run(self.jobs, reroute=True)
            with suppress(Unschedulable):
                other = self._time_jobs(jobs, start, history)
                if other.end < placed.end - INSTANT:
                    return other._replace(rerouted=jobs)
        return placed

    def _time_jobs(self, jobs: Sequence[BatchJob], start: float, history: History) -> Placed:
        table = Timetable(self.problem, jobs, {self.name: start})
        table.occupy(table.visits, history)
        for point in self._points:
            table.confine(point)
        network = table.network
        try:
            times = network.earliest()
            end = table.ends(times)[self.name]
            if self.dated or history:
                late = network.latest(times, {visit.empty: end - visit.load.empty for visit in table.finals})
                start = max(start, min(late[visit.begin[0]] + visit.begin[1] for visit in table.visits))
                lower_bounds = list(network.lower_bounds)
                for node, lead in (visit.begin for visit in table.visits):
                    lower_bounds[node] = max(lower_bounds[node], start - lead)
                times = network.earliest(lower_bounds)
        except Conflict as conflict:
            raise Unschedulable(self._suspects()) from conflict
        clean = {unit: times[v.end[0]] + v.end[1] for v in table.visits for unit in v.load.units}
        return Placed(start, end, clean)

    def _suspects(self) -> list[str]:
        """The rules that cannot be met, each tried alone where that tells them apart."""
        plan = self.plan
        if not self._fits([]):
            waits = f"{self.name}: batches cannot keep to their hold limits (max_hold or ZW)"
            if plan.manned and self.problem.shifts:
                return [f"{waits} within the shifts; allow a longer wait, or lengthen the shifts"]
            after = ", ".join(
                f"{plan.holds[stage]:g} h after {plan.stages[stage].tasks[-1].name}"
                for stage in plan.tight
                if plan.holds[stage] < math.inf
            )
            return [f"{waits} of {after}; allow a longer wait, or use units of like size"]
        finite = [point for point in self._points if point.capacity]
        reasons = []
        for point in [point for point in finite if not self._fits([point])] or finite:
            link = plan.product.link_from[point.stages[self.name]]
            needed = link.litres * (max(plan.full[link.feeder]) + max(plan.full[link.taker]))
            task = plan.stages[link.feeder].tasks[-1].name
            fault = f"the {point.capacity:g} L of storage after {task} is too small"
            reasons.append(f"{self.name}: {fault}; a full batch from each side takes {needed:.6g} L")
        return reasons

    def _fits(self, points: Sequence[StoragePoint]) -> bool:
        table = Timetable(self.problem, self.jobs, self.problem.release)
        table.occupy(table.visits)
        for point in points:
            table.confine(point)
        try:
            table.network.earliest()
        except Conflict:
            return False
        return True


def solo_campaigns(problem: SchedulingProblem) -> list[SoloCampaign]:
    """Each product's campaign. Raises Unschedulable, with the reasons of all that have none."""
    campaigns, errors = [], []
    for product in problem.products:
        try:
            campaigns.append(SoloCampaign.of(problem, product))
        except Unschedulable as error:
            errors.append(error)
    if errors:
        reasons = [reason for error in errors for reason in error.reasons]
        raise Unschedulable(reasons, any(error.proved for error in errors))
    return campaigns
