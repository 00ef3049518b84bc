"""Batches as a network of moments: the recipes, the storage between stages and each unit's sequence."""

import math
from collections.abc import Mapping, Sequence

from batchopt.plant.operations import UnitChangeover
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.timing.jobs import BatchJob, History, VisitKey
from batchopt.schedule.timing.network import Conflict, TemporalNetwork, TimePoint
from batchopt.schedule.timing.tanks import Parcel, room_needed


class UnitVisit:
    """One batch in one group of units, from the start of set-up to the end of cleaning."""

    __slots__ = ("begin", "changeovers", "done", "empty", "end", "fill", "job", "load", "started", "steps")
    begin: TimePoint
    fill: int
    started: TimePoint  # the first task's work begins
    done: TimePoint  # the last task's work ends
    empty: int
    end: TimePoint
    steps: list[int]  # with an operator, a node for each task's work and for each later set-up
    changeovers: dict[str, float]

    def __init__(self, job: BatchJob, load: Load) -> None:
        self.job, self.load = job, load

    @property
    def key(self) -> VisitKey:
        return self.job.plan.name, self.load.stage, self.job.batch

    @property
    def filled(self) -> TimePoint:
        return self.fill, self.load.fill

    @property
    def emptied(self) -> TimePoint:
        return self.empty, self.load.empty


class Timetable:
    """The temporal network of some jobs.

    No product starts before its time in `starts`. Units and tanks are shared out by later calls.
    """

    def __init__(
        self, problem: SchedulingProblem, jobs: Sequence[BatchJob], starts: Mapping[str, float]
    ) -> None:
        self.problem, self.network = problem, TemporalNetwork(problem)
        self.visits: list[UnitVisit] = []
        self.sequence: Sequence[UnitVisit] = ()  # the order in which the units take them
        self.changeovers: list[UnitChangeover] = []
        self.jobs: dict[tuple[Plan, int, int], list[UnitVisit]] = {}
        # Each emptying of a unit, and its next filling. Flow in one direction cannot bring them round.
        self._handovers, self._may_exchange = list[tuple[int, int]](), False
        for job in jobs:
            self._add(job, starts[job.plan.name])
        self.plans = list(dict.fromkeys(job.plan for job in jobs))
        # By product and the stage before a storage point, in the order in which they are put there.
        self.parcels: dict[tuple[str, int], list[Parcel[UnitVisit]]] = {}
        for plan in self.plans:
            for index in range(1, len(plan.trains)):
                self._supply(plan, index)
        self.finals = [
            own[-1] for (plan, train, _), own in self.jobs.items() if train == len(plan.trains) - 1
        ]

    @classmethod
    def of(
        cls,
        problem: SchedulingProblem,
        jobs: Sequence[BatchJob],
        starts: Mapping[str, float],
        sequence: Sequence[VisitKey],
        points: Sequence[StoragePoint],
        history: History | None = None,
        spaced: bool = False,
    ) -> "Timetable":
        """The whole timetable. Units and storage take the visits in `sequence`, or else as the jobs come.

        A `spaced` sequence comes from times at which no units exchange batches.
        """
        table = cls(problem, jobs, starts)
        visits = table.visits
        if sequence:
            places = {key: place for place, key in enumerate(sequence)}
            visits = sorted(visits, key=lambda visit: places[visit.key])
        table.occupy(visits, history)
        mixed = problem.policy.interleaved
        ranks = {visit: place for place, visit in enumerate(visits)} if mixed else None
        for point in points:
            table.confine(point, ranks)
        table._may_exchange = any(plan.product.shares for plan in table.plans) or (
            mixed and bool(sequence) and not spaced
        )
        return table

    def earliest(self) -> list[float]:
        """The earliest time of each node. Raises Conflict, also if units would exchange batches."""
        if self._may_exchange and self.network.ties_round(self._handovers):
            raise Conflict
        return self.network.earliest()

    def occupy(self, visits: Sequence[UnitVisit], history: History | None = None) -> None:
        """Give the units their visits in this order, going on from where `history` left each."""
        network, problem, self.sequence = self.network, self.problem, visits
        last: dict[str, UnitVisit] = {}
        for visit in visits:
            product, begin = visit.job.plan.name, visit.begin
            for unit in visit.load.units:
                previous = last.get(unit)
                last[unit] = visit
                before = previous.job.plan.name if previous else product
                if not previous and history and unit in history:
                    before = history[unit][0]
                gap = 0.0
                if before != product:
                    self.changeovers.append(UnitChangeover(unit, before, product))
                    gap = problem.changeover(unit, before, product)[0]
                    visit.changeovers = {**getattr(visit, "changeovers", {}), unit: gap}
                if previous:
                    network.order(previous.end, begin, gap)
                    self._handovers.append((previous.empty, visit.fill))
                elif history and unit in history:
                    lower_bound = history[unit][1] + gap - begin[1]
                    network.lower_bounds[begin[0]] = max(network.lower_bounds[begin[0]], lower_bound)
                if unit in problem.outages:
                    network.avoid((begin[0], begin[1] - gap), visit.end, problem.outages[unit])

    def stock(
        self, point: StoragePoint, ranks: Mapping[UnitVisit, float] | None = None
    ) -> list[Parcel[UnitVisit]]:
        """What passes a storage point. Products take their turns by the `ranks` of their suppliers."""
        lists = [self.parcels[key] for key in point.stages.items() if key in self.parcels]
        if len(lists) < 2 or ranks is None:
            return [parcel for parcels in lists for parcel in parcels]
        ranked = []
        for parcels in lists:
            rank = -math.inf
            for parcel in parcels:
                rank = max(rank, ranks[parcel.supplier])
                ranked.append((rank, parcel))
        return [parcel for _, parcel in sorted(ranked, key=lambda item: item[0])]

    def make_room(self, taker: UnitVisit, supplier: UnitVisit, clear: bool) -> None:
        """The flow in neither starts nor ends ahead of the flow out. If `clear`, it starts after that."""
        overlap = 0.0 if clear else min(taker.load.fill, supplier.load.empty)
        self.network.order(taker.filled, (supplier.empty, overlap))

    def confine(self, point: StoragePoint, ranks: Mapping[UnitVisit, float] | None = None) -> None:
        """Make each batch wait for room in a finite tank."""
        if point.capacity is None or not (parcels := self.stock(point, ranks)):
            return
        for need in room_needed(point, parcels):
            self.make_room(*need)

    def ends(self, times: Sequence[float]) -> dict[str, float]:
        """Each product's last discharge."""
        ends = dict.fromkeys((plan.name for plan in self.plans), -math.inf)
        for visit in self.finals:
            name = visit.job.plan.name
            ends[name] = max(ends[name], times[visit.empty] + visit.load.empty)
        return ends

    def _add(self, job: BatchJob, start: float) -> None:
        network, plan = self.network, job.plan
        visits: list[UnitVisit] = []
        fill = network.node(start)
        for load in job.loads:
            visit = UnitVisit(job, load)
            visit.fill = fill
            if plan.product.manned and self.problem.shifts:
                self._add_manned(visit, start)
            else:
                visit.empty = network.node(start)
                visit.begin, visit.started = (fill, -load.setup), (fill, load.timings[0].fill)
                visit.done, visit.end = (
                    (fill, load.fill + load.work),
                    (visit.empty, load.empty + load.cleaning),
                )
                network.lower_bounds[fill] = start + load.setup
                network.lags[fill].append((visit.empty, load.fill + load.work))
            if visits:
                self._limit_wait(visits[-1], visit)
            visits.append(visit)
            fill = visit.empty
        self.jobs[job[:3]] = visits
        self.visits += visits

    def _add_manned(self, visit: UnitVisit, start: float) -> None:
        """Any activity may have to wait for an operator, so each gets a node."""
        network, load, product = self.network, visit.load, visit.job.plan.product
        tasks = product.stages[load.stage].tasks

        def follow(
            point: TimePoint | None, hours: float, manned: bool, what: str, node: int | None = None
        ) -> TimePoint:
            node = network.node(start) if node is None else node
            if point:
                network.order(point, (node, 0.0))
            if manned and hours > 0:
                self._check_shift(f"{product.name}: {what}", hours)
                network.man(node, hours)
            return node, hours

        point = follow(None, load.setup, tasks[0].manned, f"the set-up of {tasks[0].name}")
        visit.begin, visit.steps = (point[0], 0.0), []
        link = product.link_to.get(load.stage)
        feeder = product.stages[link.feeder].tasks[-1] if link else tasks[0]
        transfers = load.timings[0]
        point = follow(point, transfers.fill, feeder.manned, f"the transfer after {feeder.name}", visit.fill)
        for index, task in enumerate(tasks):
            before, setup = point, max(timing.setups[index] for timing in load.timings) if index else 0.0
            if index:
                point = follow(point, setup, task.manned, f"the set-up of {task.name}")
                visit.steps.append(point[0])
            point = follow(point, max(t.processes[index] for t in load.timings), task.manned, task.name)
            visit.steps.append(point[0])
            if not index and task.is_filter:  # its feed is still flowing
                network.order((point[0], 0.0), before)
            if index and (hold := tasks[index - 1].hold) < math.inf:
                network.order((point[0], -setup), before, -hold)
        visit.started, visit.done = (visit.steps[0], 0.0), point
        visit.empty = follow(
            point, transfers.empty, tasks[-1].manned, f"the transfer after {tasks[-1].name}"
        )[0]
        point = visit.emptied
        cleaned = [task.name for task in tasks if task.manned and task.cleaned]
        visit.end = follow(point, load.cleaning, bool(cleaned), f"the cleaning after {'+'.join(cleaned)}")

    def _check_shift(self, what: str, hours: float) -> None:
        assert self.problem.shifts
        if hours > (longest := self.problem.shifts.longest) + INSTANT:
            fault = f"{what} needs an operator for {hours:.6g} h, but the longest shift is {longest:.6g} h"
            raise Unschedulable([f"{fault}; lengthen the shifts, or split the task"])

    def _limit_wait(self, supplier: UnitVisit, taker: UnitVisit) -> None:
        hold = supplier.job.plan.product.holds[supplier.load.stage]
        if hold < math.inf:
            transfer = max(taker.load.timings[0].fill, supplier.load.timings[0].empty)
            self.network.order(taker.started, supplier.done, -hold - transfer)

    def _supply(self, plan: Plan, index: int) -> None:
        link = plan.product.link_to[plan.trains[index].stages[0]]
        stage, size = link.feeder, link.litres
        parcels = self.parcels[plan.name, stage] = []
        sliver = plan.sliver * size
        for before, after, amount in plan.trains[index].supplies:
            supplier, taker = self.jobs[plan, index - 1, before][-1], self.jobs[plan, index, after][0]
            self.network.order(supplier.emptied, (taker.fill, min(taker.load.fill, supplier.load.empty)))
            self._limit_wait(supplier, taker)
            parcels.append(Parcel(plan.name, supplier, taker, amount * size, sliver))
