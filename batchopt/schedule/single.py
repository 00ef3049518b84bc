"""One product's campaign with the plant to itself."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from batchopt.plant.line import Line
from batchopt.plant.storage_points import StoragePoint, storage_points
from batchopt.schedule.dispatch import Dispatcher
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.flow import run_freely
from batchopt.schedule.jobs import Job, Lot, lots_of
from batchopt.schedule.network import Conflict
from batchopt.schedule.plan import Plan
from batchopt.schedule.rules import INSTANT, History, Rules
from batchopt.schedule.timetable import Timetable


class Placed(NamedTuple):
    start: float
    end: float
    clean: Mapping[str, float]  # by unit
    rerouted: Sequence[Job] = ()  # the jobs, if they do not run on the units of the plan


class Campaign:
    """Raises Unschedulable. `shortest` is its length if only the units could hold it up."""

    def __init__(self, rules: Rules, line: Line, matched: bool = False) -> None:
        self.rules, self.plan, self.name = rules, Plan(line, matched), line.product.name
        self.shortest, clean = run_freely(self.plan, 0.0, {})
        self.units = tuple(line.units)
        self._outages = not rules.outages.keys().isdisjoint(self.units)
        self.dated = bool(self.plan.manned and rules.shifts) or self._outages
        self._known: dict[object, Placed] = {}
        if not self.plan.tight and not self.dated:
            self._known[()] = Placed(0.0, self.shortest, clean)
        self.alone = self.place(rules.release[self.name], {})

    @classmethod
    def of(cls, rules: Rules, line: Line) -> "Campaign":
        """With full batches or, if storage cannot take those, with batches that match across it."""
        try:
            return cls(rules, line)
        except Unschedulable as error:
            if not isinstance(error.__cause__, Conflict) or line.case.costing == "steady":
                raise
            try:
                return cls(rules, line, matched=True)
            except Unschedulable as second:
                raise Unschedulable(dict.fromkeys(error.reasons + second.reasons)) from None

    @cached_property
    def lots(self) -> list[Lot]:
        return lots_of(self.plan)

    @cached_property
    def jobs(self) -> list[Job]:
        return [job for lot in self.lots for job in lot]

    @cached_property
    def _points(self) -> Sequence[StoragePoint]:
        return storage_points([self.plan.line], shared=False)

    def place(self, start: float, history: History) -> Placed:
        """The soonest end from `start` on, and the latest start that still reaches it."""
        # Without a calendar, only the units that are not ready in time make one start differ from another.
        origin = 0.0 if self.dated else start
        binding = {
            unit: (product, time - origin)
            for unit in self.units
            if unit in history
            for product, time in [history[unit]]
            if self.dated or time + self.rules.changeover(unit, product, self.name)[0] > start
        }
        key = (start, *binding.items()) if self.dated else tuple(binding.items())
        if key not in self._known:
            timing = self._time_fully if self.dated or self.plan.tight else self._time_freely
            self._known[key] = timing(start - origin, binding)
        first, end, clean, jobs = self._known[key]
        return Placed(origin + first, origin + end, {u: origin + time for u, time in clean.items()}, jobs)

    def _time_freely(self, start: float, history: History) -> Placed:
        changeover = self.rules.changeover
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
            jobs = Dispatcher(self.rules, {self.name: start}, history).run(self.jobs, reroute=True)
            with suppress(Unschedulable):
                other = self._time_jobs(jobs, start, history)
                if other.end < placed.end - INSTANT:
                    return other._replace(rerouted=jobs)
        return placed

    def _time_jobs(self, jobs: Sequence[Job], start: float, history: History) -> Placed:
        table = Timetable(self.rules, jobs, {self.name: start})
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
                floors = list(network.floors)
                for node, lead in (visit.begin for visit in table.visits):
                    floors[node] = max(floors[node], start - lead)
                times = network.earliest(floors)
        except Conflict as conflict:
            raise Unschedulable(self._suspects()) from conflict
        clean = {unit: times[v.end[0]] + v.end[1] for v in table.visits for unit in v.load.units}
        return Placed(start, end, clean)

    def _suspects(self) -> list[str]:
        """The rules that cannot be met, each tried alone where that tells them apart."""
        plan, line = self.plan, self.plan.line
        if not self._fits([]):
            waits = f"{self.name}: batches cannot keep to their hold limits (max_hold or ZW)"
            if plan.manned and self.rules.shifts:
                return [f"{waits} within the shifts; allow a longer wait, or lengthen the shifts"]
            after = ", ".join(
                f"{plan.holds[stage]:g} h after {line.structure[stage].tasks[-1]}"
                for stage in plan.tight
                if plan.holds[stage] < math.inf
            )
            return [f"{waits} of {after}; allow a longer wait, or use units of like size"]
        finite = [point for point in self._points if point.capacity]
        reasons = []
        for point in [point for point in finite if not self._fits([point])] or finite:
            before, following = line.flows[point.stages[self.name] :][:2]
            needed = before.model.summaries[-1].outlet_volume * (max(before.batches) + max(following.batches))
            fault = f"the {point.capacity:g} L of storage after {before.stage.tasks[-1]} is too small"
            reasons.append(f"{self.name}: {fault}; a full batch from each side takes {needed:.6g} L")
        return reasons

    def _fits(self, points: Sequence[StoragePoint]) -> bool:
        table = Timetable(self.rules, self.jobs, self.rules.release)
        table.occupy(table.visits)
        for point in points:
            table.confine(point)
        try:
            table.network.earliest()
        except Conflict:
            return False
        return True
