"""Fitting jobs into the gaps that earlier ones leave, which pays where routes cross or units are out."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from batchopt.plant.operations import UnitChangeover
from batchopt.schedule.jobs import Job
from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.rules import INSTANT, Rules

# A batch that leaves in no time must be gone before the next comes, or two units might exchange batches.
_CLEARANCE = 1e-6


class Packer:
    """Each job goes in whole, with no wait between its stages. Finite storage and shifts are left out."""

    def __init__(self, rules: Rules, jobs: Iterable[Job]) -> None:
        self.rules = rules
        self.jobs: list[Job] = []
        self.begins: list[float] = []  # of each visit of each job
        self.ends = dict.fromkeys(rules.release, -math.inf)
        # By unit, in order of time: starts, ends and products. An outage has no product.
        self._busy: dict[str, tuple[list[float], list[float], list[str]]] = defaultdict(lambda: ([], [], []))
        for unit, (starts, ends) in rules.outages.items():
            self._busy[unit] = list(starts), list(ends), [""] * len(starts)
        self._leaves: dict[tuple[Plan, int, int], float] = {}
        self._floors: dict[tuple[str, str], float] = {}  # a product's batches keep their order on a unit
        for job in jobs:
            self._add(job)

    @property
    def turns(self) -> list[UnitChangeover]:
        return [
            UnitChangeover(unit, before, after)
            for unit, (_, _, products) in self._busy.items()
            for before, after in pairwise(filter(None, products))
            if before != after
        ]

    def _add(self, job: Job) -> None:
        plan, train, batch, loads = job
        name, time = plan.name, -math.inf
        for supplier, lag in plan.needs[train][batch]:
            time = max(time, self._leaves[plan, train - 1, supplier] + lag)
        chosen: list[tuple[Load, float]] = []
        while len(chosen) < len(loads):
            load = loads[len(chosen)]
            lead = sum(before.fill + before.work for before, _ in chosen) - load.setup
            wanted = max(time + lead, self.rules.release[name])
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
                self._floors[name, unit] = begin + load.cycle
        self._leaves[plan, train, batch] = leaves = begin + load.setup + load.fill + load.work
        if train == len(plan.trains) - 1:
            self.ends[name] = max(self.ends[name], leaves + load.empty)
        self.jobs.append(Job(plan, train, batch, tuple(load for load, _ in chosen)))

    def _first_gap(self, load: Load, name: str, begin: float, margin: float) -> float:
        changeover, tried = self.rules.changeover, None
        while begin != tried:
            tried = begin
            for unit in load.units:
                starts, ends, products = self._busy[unit]
                begin = max(begin, self._floors.get((name, unit), begin))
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
