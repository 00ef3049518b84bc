"""The dispatcher, which starts jobs one after another, each as soon as its supplies and its units allow."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping

from batchopt.plant.operations import UnitChangeover
from batchopt.schedule.batching import Load, Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.jobs import BatchJob, History

_NEVER = -math.inf


class Dispatcher:
    """A list scheduler for jobs in a given order.

    Its times are exact unless finite storage, a hold limit in storage or the calendar holds a batch up.
    No product starts before its time in `starts`.
    """

    def __init__(
        self, problem: SchedulingProblem, starts: Mapping[str, float], history: History | None = None
    ) -> None:
        self.problem, self.starts = problem, starts
        self.last = {unit: product for unit, (product, _) in (history or {}).items()}
        self.free = {unit: time for unit, (_, time) in (history or {}).items()}
        self.ends = dict.fromkeys(starts, _NEVER)
        self.changeovers: list[UnitChangeover] = []
        self._leaves: dict[tuple[Plan, int, int], float] = {}

    def run(self, jobs: Iterable[BatchJob], reroute: bool = False) -> list[BatchJob]:
        """The jobs as they were run. With `reroute`, a batch takes whichever like unit is ready first."""
        free, last, leaves, done = self.free, self.last, self._leaves, []
        for job in jobs:
            plan, index, batch, loads = job
            name, time, waits = plan.name, _NEVER, plan.waits
            for supplier, lag in plan.needs[index][batch]:
                lag += leaves.get((plan, index - 1, supplier), _NEVER)
                if lag > time:
                    time = lag
            passed = []
            for load in loads:
                if reroute and len(twins := plan.twins(load)) > 1:
                    load = min(twins, key=lambda twin: self._merit(twin, name, time))
                ready = self.starts[name]
                for unit in load.units:
                    clean, before = free.get(unit, _NEVER), last.get(unit, name)
                    last[unit] = name
                    if before != name:
                        self.changeovers.append(UnitChangeover(unit, before, name))
                        clean += self.problem.changeover(unit, before, name)[0]
                    if clean > ready:
                        ready = clean
                if ready + load.setup > time:
                    time = ready + load.setup
                if reroute and self.problem.outages:
                    time = self._clear_of_outages(load, time)
                passed.append((load, time))
                time += load.fill + load.work
            leaves[plan, index, batch] = time
            if index == len(plan.trains) - 1 and time + load.empty > self.ends[name]:
                self.ends[name] = time + load.empty
            done.append(BatchJob(plan, index, batch, tuple(load for load, _ in passed)) if reroute else job)
            # Backwards, since a batch that may not wait must be charged later.
            for load, fill in reversed(passed):
                for unit in load.units:
                    free[unit] = time + load.empty + load.cleaning
                time -= waits.get(load.stage, math.inf) + load.work + load.fill
                if fill > time:
                    time = fill
        return done

    def _merit(self, load: Load, product: str, arrival: float) -> tuple[float, float, float]:
        """When the batch could be filled and what changing over costs. Then the least idling wins."""
        ready, cost = self.starts[product], 0.0
        for unit in load.units:
            hours, money = self.problem.changeover(unit, self.last.get(unit, product), product)
            ready, cost = max(ready, self.free.get(unit, _NEVER) + hours), cost + money
        return self._clear_of_outages(load, max(ready + load.setup, arrival)), cost, -ready

    def _clear_of_outages(self, load: Load, fill: float) -> float:
        rest = load.fill + load.work + load.empty + load.cleaning
        for unit in load.units:
            starts, ends = self.problem.outages.get(unit, ((), ()))
            index = bisect_right(ends, fill - load.setup)
            while index < len(starts) and starts[index] < fill + rest - 1e-9:
                fill = ends[index] + load.setup
                index += 1
        return fill
