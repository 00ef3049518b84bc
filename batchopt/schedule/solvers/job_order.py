"""Orders of jobs in which each finds its supplies, where stages branch or products pass stock."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.problem import SchedulingProblem, VisitKey

_ROUNDING = 1e-7


class JobKey(NamedTuple):
    """A batch in one train of a product."""

    product: str
    train: int
    batch: int


# What decides between the jobs that could go next, from a job and when it could start. Less comes first.
Priority = Callable[[JobKey, float], Any]


class JobOrdering:
    """A list scheduler on rough times. It only chooses an order: the timetable times that."""

    def __init__(self, problem: SchedulingProblem, plans: Sequence[Plan]) -> None:
        self.problem, self.plans = problem, {plan.name: plan for plan in plans}
        self._capacities = {stock.name: stock.capacity for stock in problem.stock}
        # By job: its suppliers, and what it takes from each stock and adds to it in all.
        self._suppliers: dict[JobKey, list[JobKey]] = {}
        self._moves: dict[JobKey, dict[str, tuple[float, float]]] = {}
        for plan in plans:
            for index, train in enumerate(plan.trains):
                for batch, loads in enumerate(train.loads):
                    self._moves[JobKey(plan.name, index, batch)] = _stock_moves(plan, loads)
                for before, supplier, batch in plan.suppliers(index):
                    key = JobKey(plan.name, index, batch)
                    self._suppliers.setdefault(key, []).append(JobKey(plan.name, before, supplier))
        self._sliver = _ROUNDING * sum(abs(net) for own in self._moves.values() for _, net in own.values())

    def order(self, priority: Priority) -> list[JobKey] | None:
        """None if all jobs that are left wait for stock. One that would overfill it goes only if it must."""
        levels = {stock.name: stock.initial for stock in self.problem.stock}
        arrivals: dict[str, list[tuple[float, float]]] = {name: [] for name in levels}  # when, and how much
        ends, free = dict[JobKey, float](), dict[str, tuple[str, float]]()
        waiting = [
            JobKey(name, train, 0) for name, own in self.plans.items() for train in range(len(own.trains))
        ]
        while waiting:
            options = []
            for job in waiting:
                moves, suppliers = self._moves[job], self._suppliers.get(job, ())
                if any(need > levels[name] + self._sliver for name, (need, _) in moves.items()):
                    continue
                if all(supplier in ends for supplier in suppliers):
                    ready = [ends[supplier] for supplier in suppliers]
                    ready += [
                        _ready(arrivals[name], levels[name] - need)
                        for name, (need, _) in moves.items()
                        if need
                    ]
                    start = self._start(job, free, max(ready, default=0.0))
                    over = any(
                        net > 0 and levels[name] + net > self._capacities[name] + self._sliver
                        for name, (_, net) in moves.items()
                    )
                    options.append((over, priority(job, start), start, job))
            if not options:
                return None
            *_, time, job = min(options)
            for load in self._loads(job):
                time += load.cycle - load.cleaning
                free |= dict.fromkeys(load.units, (job.product, time + load.cleaning))
            ends[job] = time
            for name, (need, net) in self._moves[job].items():
                levels[name] += net
                arrivals[name] += [(time, net + need)] * (net + need > 0)
            waiting.remove(job)
            if (following := job._replace(batch=job.batch + 1)) in self._moves:
                waiting.append(following)
        return list(ends)

    def visits(self, order: Sequence[JobKey]) -> list[VisitKey]:
        return [(job.product, load.stage, job.batch) for job in order for load in self._loads(job)]

    def progress(self, job: JobKey) -> float:
        """The share of its train's batches that come before it."""
        return job.batch / len(self.plans[job.product].trains[job.train].loads)

    def _loads(self, job: JobKey) -> tuple[Load, ...]:
        return self.plans[job.product].trains[job.train].loads[job.batch]

    def _start(self, job: JobKey, free: dict[str, tuple[str, float]], ready: float) -> float:
        start, lead = max(ready, self.problem.release[job.product]), 0.0
        for load in self._loads(job):
            for unit in load.units:
                before, time = free.get(unit, (job.product, 0.0))
                barred = self.problem.forbidden and self.problem.forbids(unit, before, job.product)
                time += math.inf if barred else self.problem.changeover(unit, before, job.product)[0]
                start = max(start, time - lead)
            lead += load.cycle - load.cleaning
        return round(start, 7) if start < math.inf else 1e12


def _stock_moves(plan: Plan, loads: Sequence[Load]) -> dict[str, tuple[float, float]]:
    """By stock, what a job must find there, and what it adds in all."""
    found: dict[str, tuple[float, float]] = {}
    for load in loads:
        for move in (move for task in plan.stages[load.stage].tasks for move in task.moves):
            need, net = found.get(move.stock, (0.0, 0.0))
            net += move.amount * load.amount * (1 if move.gives else -1)
            found[move.stock] = max(need, -net), net
    return found


def _ready(arrivals: Sequence[tuple[float, float]], spare: float) -> float:
    """When enough has come to a stock, if `spare` of the latest `arrivals` need not be waited for."""
    for time, amount in reversed(arrivals):
        spare -= amount
        if spare < -_ROUNDING * amount:
            return time
    return 0.0
