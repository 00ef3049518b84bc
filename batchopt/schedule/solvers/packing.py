"""The packer, which fits jobs into gaps between earlier ones. It pays where routes cross or units are out."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from batchopt.plant.operations import UnitChangeover
from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.jobs import BatchJob
from batchopt.schedule.timing.timetable import Timetable

# A batch that leaves in no time must be gone before the next comes, or two units might exchange batches.
_CLEARANCE = 1e-6


class Packer:
    """An insertion scheduler: each job goes in whole, with no wait between its stages.

    Finite storage and shifts are left out.
    """

    def __init__(self, problem: SchedulingProblem, jobs: Iterable[BatchJob]) -> None:
        self.problem = problem
        self.jobs: list[BatchJob] = []
        self.begins: list[float] = []  # of each visit of each job
        self.ends = dict.fromkeys(problem.release, -math.inf)
        # By unit, in order of time: starts, ends and products. An outage has no product.
        self._busy: dict[str, tuple[list[float], list[float], list[str]]] = defaultdict(lambda: ([], [], []))
        for unit, (starts, ends) in problem.outages.items():
            self._busy[unit] = list(starts), list(ends), [""] * len(starts)
        self._leaves: dict[tuple[Plan, int, int], float] = {}
        self._lower_bounds: dict[
            tuple[str, str], float
        ] = {}  # a product's batches keep their order on a unit
        for job in jobs:
            self._add(job)

    @property
    def changeovers(self) -> list[UnitChangeover]:
        return [
            UnitChangeover(unit, before, after)
            for unit, (_, _, products) in self._busy.items()
            for before, after in pairwise(filter(None, products))
            if before != after
        ]

    def timetable(self) -> Timetable:
        visits = [((job.plan.name, load.stage, job.batch), load) for job in self.jobs for load in job.loads]
        order = sorted(range(len(visits)), key=lambda place: (self.begins[place], visits[place][1].cycle))
        problem, sequence = self.problem, [visits[place][0] for place in order]
        return Timetable.of(
            problem, self.jobs, problem.release, sequence, problem.storage_points, spaced=True
        )

    def _add(self, job: BatchJob) -> None:
        plan, train, batch, loads = job
        name, time = plan.name, -math.inf
        for supplier, lag in plan.trains[train].needs[batch]:
            time = max(time, self._leaves[plan, train - 1, supplier] + lag)
        chosen: list[tuple[Load, float]] = []
        while len(chosen) < len(loads):
            load = loads[len(chosen)]
            lead = sum(before.fill + before.work for before, _ in chosen) - load.setup
            wanted = max(time + lead, self.problem.release[name])
            at_once = not load.cycle if load is loads[-1] else not load.empty + load.cleaning
            margin = _CLEARANCE * at_once
            fits = [(twin, self._first_gap(twin, name, wanted, margin)) for twin in plan.twins(load)]
            twin, begin = min(fits, key=lambda fit: fit[1])
            if chosen and begin > time + lead + INSTANT + 1e-14 * begin:
                chosen = []
            else:
                chosen.append((twin, begin))
            time = max(time, begin - lead)
        for load, begin in chosen:
            self.begins.append(begin)
            for unit in load.units:
                starts, ends, products = self._busy[unit]
                index = bisect_right(ends, begin + INSTANT)
                starts.insert(index, begin)
                ends.insert(index, begin + load.cycle)
                products.insert(index, name)
                self._lower_bounds[name, unit] = begin + load.cycle
        self._leaves[plan, train, batch] = leaves = begin + load.setup + load.fill + load.work
        if train == len(plan.trains) - 1:
            self.ends[name] = max(self.ends[name], leaves + load.empty)
        self.jobs.append(BatchJob(plan, train, batch, tuple(load for load, _ in chosen)))

    def _first_gap(self, load: Load, name: str, begin: float, margin: float) -> float:
        changeover, tried = self.problem.changeover, None
        while begin != tried:
            tried = begin
            for unit in load.units:
                starts, ends, products = self._busy[unit]
                begin = max(begin, self._lower_bounds.get((name, unit), begin))
                index = bisect_right(ends, begin + INSTANT)
                while True:
                    if index:
                        begin = max(begin, ends[index - 1] + changeover(unit, products[index - 1], name)[0])
                    if index == len(starts):
                        break
                    after = changeover(unit, name, products[index])[0] or margin
                    if begin + load.cycle + after <= starts[index] + INSTANT:
                        break
                    index += 1
        return begin
