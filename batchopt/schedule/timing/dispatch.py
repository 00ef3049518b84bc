"""The dispatcher: the timetable's fast path, for jobs that take their units in one order."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping

from batchopt.plant.operations import UnitChangeover
from batchopt.schedule.plan import Batch, Load, Plan, passage
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.jobs import BatchJob, History

_NEVER = -math.inf
# The loads among which a load may be exchanged.
Rerouting = Callable[[Plan, Load], list[Load]]


class Dispatcher:
    """A list scheduler: each job starts as soon as its supplies and its units allow.

    Its times are the timetable's, unless finite storage, a hold limit in storage, the calendar or a batch's
    return to a unit holds one up. They are then too early. No product starts before its time in `starts`.
    """

    def __init__(
        self, problem: SchedulingProblem, starts: Mapping[str, float], history: History | None = None
    ) -> None:
        self.problem, self.starts = problem, starts
        self.last = {unit: product for unit, (product, _) in (history or {}).items()}
        self.free = {unit: time for unit, (_, time) in (history or {}).items()}
        self.ends = dict.fromkeys(starts, _NEVER)
        self.changeovers: list[UnitChangeover] = []
        # By plan, train and batch: when it starts to leave the train.
        self.leaves: dict[Plan, list[list[float]]] = {}

    def run(self, jobs: Iterable[BatchJob], rerouting: Rerouting | None = None) -> list[BatchJob]:
        """The jobs as they were run. With `rerouting`, a batch takes whichever unit ends it first."""
        free, last, done, current = self.free, self.last, [], None
        for job in jobs:
            plan, index, batch, loads = job
            if plan is not current:
                current, name, waits, leaves = plan, plan.name, plan.product.waits, self._leaves(plan)
                start, final = self.starts[name], len(plan.trains) - 1
            time = _NEVER
            for supplier, lag in plan.trains[index].needs[batch]:
                lag += leaves[index - 1][supplier]
                if lag > time:
                    time = lag
            if rerouting:
                job = job._replace(loads=(loads := self._rerouted(job, time, rerouting)))
            fills = []
            for load in loads:
                ready = start
                for unit in load.units:
                    clean, before = free.get(unit, _NEVER), last.get(unit)
                    if before != name:
                        last[unit] = name
                        if before is not None:
                            self.changeovers.append(UnitChangeover(unit, before, name))
                            clean += self.problem.changeover(unit, before, name)[0]
                    if clean > ready:
                        ready = clean
                if ready + load.setup > time:
                    time = ready + load.setup
                if rerouting and self.problem.outages:
                    time = self._clear_of_outages(load, time)
                fills.append(time)
                time += load.fill + load.work
            leaves[index][batch] = time
            if index == final and time + load.empty > self.ends[name]:
                self.ends[name] = time + load.empty
            done.append(job)
            # Backwards, since a batch that may not wait must be charged later.
            for load in reversed(loads):
                clean = time + load.empty + load.cleaning
                for unit in load.units:
                    if clean > free.get(unit, _NEVER):
                        free[unit] = clean
                time -= waits.get(load.stage, math.inf) + load.work + load.fill
                if (fill := fills.pop()) > time:
                    time = fill
        return done

    def opening(self, job: BatchJob) -> float:
        """When a job's first unit could be filled; infinite if a supplier has yet to run."""
        plan, index, batch, loads = job
        needs = plan.trains[index].needs[batch]
        supplied = [self._leaves(plan)[index - 1][supplier] + lag for supplier, lag in needs]
        return (
            math.inf
            if _NEVER in supplied
            else self._merit(loads[0], plan.name, max(supplied, default=_NEVER))[2]
        )

    def _leaves(self, plan: Plan) -> list[list[float]]:
        if plan not in self.leaves:
            self.leaves[plan] = [[_NEVER] * len(train.loads) for train in plan.trains]
        return self.leaves[plan]

    def _rerouted(self, job: BatchJob, time: float, rerouting: Rerouting) -> tuple[Load, ...]:
        plan, chosen = job.plan, []
        for load in job.loads:
            merits = {other: self._merit(other, plan.name, time) for other in rerouting(plan, load)}
            chosen.append(load := min(merits, key=lambda other: (*merits[other][:2], merits[other][3])))
            time = merits[load][2] + load.fill + load.work
        batch = Batch(tuple(load.group for load in chosen), chosen[0].amount)
        return passage(plan.product, plan.trains[job.train].stages, batch)

    def _merit(self, load: Load, product: str, arrival: float) -> tuple[float, float, float, float]:
        """When the batch could leave, its cost, when it could be filled, and a rank by idle time."""
        ready, cost = self.starts[product], load.cost
        for unit in load.units:
            hours, money = self.problem.changeover(unit, self.last.get(unit, product), product)
            ready, cost = max(ready, self.free.get(unit, _NEVER) + hours), cost + money
        fill = self._clear_of_outages(load, max(ready + load.setup, arrival))
        return round(fill + load.fill + load.work, 9), cost, fill, -ready

    def _clear_of_outages(self, load: Load, fill: float) -> float:
        rest = load.fill + load.work + load.empty + load.cleaning
        for unit in load.units:
            starts, ends = self.problem.outages.get(unit, ((), ()))
            index = bisect_right(ends, fill - load.setup)
            while index < len(starts) and starts[index] < fill + rest - 1e-9:
                fill = ends[index] + load.setup
                index += 1
        return fill
