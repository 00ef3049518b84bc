"""Batches as a network of moments: the recipes, the storage between stages and each unit's sequence."""

import math
from collections.abc import Mapping, Sequence

from batchopt.plant.operations import UnitChangeover
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.calendar import Periods
from batchopt.schedule.plan import Load, Plan
from batchopt.schedule.problem import Feed, SchedulingProblem
from batchopt.schedule.timing.activities import activities
from batchopt.schedule.timing.jobs import BatchJob, History, VisitKey
from batchopt.schedule.timing.network import Conflict, TemporalNetwork, TimePoint
from batchopt.schedule.timing.resources import Claim
from batchopt.schedule.timing.tanks import Parcel, room_needed


class UnitVisit:
    """One batch in one group of units, from the start of set-up to the end of cleaning."""

    __slots__ = ("begin", "changeovers", "done", "empty", "end", "fill", "job", "load", "nodes", "started")
    begin: TimePoint
    fill: int
    started: TimePoint  # the first task's work begins
    done: TimePoint  # the last task's work ends
    empty: int
    end: TimePoint
    nodes: list[int]  # where any activity may have to wait, a node for each of the `activities`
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

    def work_start(self, task: int) -> TimePoint:
        """When the first of its units starts on the work of a task, which goes by its place in the stage."""
        if hasattr(self, "nodes"):
            return self.nodes[2 * task + 2], 0.0
        timings = self.load.timings
        return self.fill, min(t.fill + sum(t.setups[1 : task + 1]) + sum(t.processes[:task]) for t in timings)

    def work_end(self, task: int) -> TimePoint:
        """When the last of them has done it."""
        timings, end = self.load.timings, task + 1
        if hasattr(self, "nodes"):
            return self.nodes[2 * task + 2], max(timing.processes[task] for timing in timings)
        return self.fill, max(t.fill + sum(t.setups[1:end]) + sum(t.processes[:end]) for t in timings)

    def drawing(self, feeder: int) -> tuple[TimePoint, float]:
        """When it starts to draw on the link from a stage, and for how many hours."""
        for feed in self.job.plan.product.feeds:
            if feed.link and feed.feeder == feeder:
                return self.intake(feed)
        return (self.fill, 0.0), self.load.fill

    def intake(self, feed: Feed) -> tuple[TimePoint, float]:
        """The same for any feed."""
        first, *_ = intakes = feed.intakes(self.load.group, self.load.amount)
        node, hours = (
            (self.fill, self.load.timings[0].fill)
            if feed.filling and feed.link
            else self.work_start(first.task)
        )
        return (node, hours + first.lag - first.transfer), first.transfer + max(own.hours for own in intakes)

    @property
    def changing(self) -> float:
        """The longest changeover before it."""
        return max(getattr(self, "changeovers", {}).values(), default=0.0)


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
        self.times: Sequence[float] | None = None  # once they are chosen, where the earliest will not do
        self.queues: Mapping[str, Sequence[int]] = {}  # by product, the order in which its orders are filled
        self._begun = problem.earlier.begun if problem.earlier else {}
        self.jobs: dict[tuple[Plan, int, int], list[UnitVisit]] = {}
        # Each emptying of a unit, and its next filling. Flow in one direction cannot bring them round.
        self._handovers, self._may_exchange = list[tuple[int, int]](), False
        for job in jobs:
            self._add(job, starts[job.plan.name])
        self.plans = list(dict.fromkeys(job.plan for job in jobs))
        # By product and the stage before a storage point, in the order in which they are put there.
        self.parcels: dict[tuple[str, int], list[Parcel[UnitVisit]]] = {}
        for plan in self.plans:
            for index in range(1, len(plan.trains)) if not plan.product.feeds else ():
                self._supply(plan, index)
            for feed in plan.product.feeds:
                self._feed(plan, feed)
        # The visits that empty into no other stage.
        self.finals = [
            own[-1]
            for (plan, _, _), own in self.jobs.items()
            if own[-1].load.stage not in plan.product.link_from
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
            begun = self._begun.get(visit.key) if self._begun else None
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
                    if begun and unit in begun.changeovers:
                        gap = begun.changeovers[unit][1] - begun.changeovers[unit][0]
                    visit.changeovers = {**getattr(visit, "changeovers", {}), unit: gap}
                if previous:
                    network.order(previous.end, begin, gap)
                    self._handovers.append((previous.empty, visit.fill))
                elif history and unit in history:
                    network.not_before(begin, history[unit][1] + gap)
                if problem.earlier and begin[0] not in network.pinned:
                    changed = begun and begun.changeovers.get(unit)
                    network.not_before(begin, changed[1] if changed else problem.earlier.now + gap)
                if unit in problem.outages and begun:
                    self._pause(visit, problem.outages[unit])
                elif unit in problem.outages:
                    network.avoid((begin[0], begin[1] - gap), visit.end, problem.outages[unit])

    def _pause(self, visit: UnitVisit, outages: Periods) -> None:
        """In a unit that has started on a batch, what has begun runs on, and the rest waits out an outage."""
        steps = activities(visit.job.plan.product, visit.load)
        for node, step in zip(visit.nodes, steps, strict=True):
            if node not in self.network.pinned:
                self.network.avoid((node, 0.0), (node, step.hours), outages)
        if visit.fill not in self.network.pinned:
            self.network.avoid((visit.fill, 0.0), visit.end, outages)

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

    def make_room(self, taker: UnitVisit, supplier: UnitVisit, clear: bool, feeder: int = -1) -> None:
        """The flow in neither starts nor ends ahead of the flow out. If `clear`, it starts after that.

        Where the taker has branches, `feeder` is the stage whose storage this is.
        """
        (node, start), hours = taker.drawing(feeder)
        overlap = 0.0 if clear else min(hours, supplier.load.empty)
        self.network.order((node, start + hours), (supplier.empty, overlap))

    def confine(self, point: StoragePoint, ranks: Mapping[UnitVisit, float] | None = None) -> None:
        """Make each batch wait for room in a finite tank."""
        if point.capacity is None or not (parcels := self.stock(point, ranks)):
            return
        for need in room_needed(point, parcels):
            self.make_room(*need, point.stages[need[0].job.plan.name])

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
            if begun := self._begun.get((plan.name, load.stage, job.batch)) if self._begun else None:
                load = Load(plan.product, load.stage, load.group, load.amount, load.draining, begun.timings)
            visit = UnitVisit(job, load)
            visit.fill = fill
            if plan.product.manned or self.problem.earlier:
                self._add_stepwise(visit, start, begun.starts if begun else {})
            else:
                visit.empty = network.node(start)
                visit.begin, visit.started = (fill, -load.setup), (fill, load.timings[0].fill)
                visit.done, visit.end = (
                    (fill, load.fill + load.work),
                    (visit.empty, load.empty + load.cleaning),
                )
                network.lower_bounds[fill] = start + load.setup
                network.lags[fill].append((visit.empty, load.fill + load.work))
            if visits and not plan.product.feeds:
                self._limit_wait(visits[-1], visit)
            visits.append(visit)
            fill = network.node(start) if plan.product.feeds and len(visits) < len(job.loads) else visit.empty
        self.jobs[job[:3]] = visits
        self.visits += visits

    def _add_stepwise(self, visit: UnitVisit, start: float, begun: Mapping[int, float]) -> None:
        """Any activity may have to wait, so each gets a node. Some may have `begun`, at these times."""
        network, load, product = self.network, visit.load, visit.job.plan.product
        steps, tasks = activities(product, load), product.stages[load.stage].tasks
        nodes = visit.nodes = [
            visit.fill if place == 1 else network.node(start) for place in range(len(steps))
        ]
        ends = [(node, step.hours) for node, step in zip(nodes, steps, strict=True)]
        visit.begin, visit.started, visit.done = (nodes[0], 0.0), (nodes[2], 0.0), ends[-3]
        visit.empty, visit.end = nodes[-2], ends[-1]
        ends[-2] = visit.emptied
        for place, (node, step) in enumerate(zip(nodes, steps, strict=True)):
            if place:
                network.order(ends[place - 1], (node, 0.0))
            if step.claims:
                network.claims[node] = Claim(step.hours, step.claims)
            if place in begun:
                network.pinned[node] = network.lower_bounds[node] = begun[place]
            elif node not in network.pinned:
                step.check(product.name, self.problem.resources)
                network.not_before((node, 0.0), self.problem.earlier.now if self.problem.earlier else start)
                if step.shifts:
                    network.man(node, step.shifts, step.hours)
        if tasks[0].is_filter:  # its feed is still flowing
            network.order(visit.started, ends[1])
        for index, task in enumerate(tasks[:-1]):
            work, setup, following = range(2 * index + 2, 2 * index + 5)
            if task.hold < math.inf and following not in begun and self._holds_bind(visit):
                network.order((nodes[following], -steps[setup].hours), ends[work], -task.hold)

    def _holds_bind(self, visit: UnitVisit) -> bool:
        """Whether a batch must keep to its hold limit. One that is under way may have no means to."""
        return not (self.problem.earlier and self.problem.earlier.overheld and visit.key in self._begun)

    def _limit_wait(self, supplier: UnitVisit, taker: UnitVisit) -> None:
        hold = supplier.job.plan.product.holds[supplier.load.stage]
        if hold < math.inf and taker.started[0] not in self.network.pinned and self._holds_bind(supplier):
            transfer = max(taker.load.timings[0].fill, supplier.load.timings[0].empty)
            self.network.order(taker.started, supplier.done, -hold - transfer)

    def _feed(self, plan: Plan, feed: Feed) -> None:
        """Tie each batch of a stage to those that it draws on by one of its feeds."""
        network, link = self.network, feed.link
        (before, giving), (after, taking) = (
            (train, plan.trains[train].stages.index(stage))
            for stage in feed[:2]
            for train in [plan.product.train_of[stage]]
        )
        same = [(batch, batch, 0.0) for batch in range(len(plan.batches[after]))]
        for given, taken, amount in same if feed.direct else plan.parcels(feed):
            supplier, taker = self.jobs[plan, before, given][giving], self.jobs[plan, after, taken][taking]
            start, hours = taker.intake(feed)
            if link is None:
                network.order(supplier.work_end(feed.source), start)
                continue
            if link.storage:
                network.order(supplier.emptied, start, -min(hours, supplier.load.empty))
                parcel = Parcel(plan.name, supplier, taker, amount * link.litres, plan.sliver * link.litres)
                self.parcels.setdefault((plan.name, feed.feeder), []).append(parcel)
            else:
                network.order((supplier.empty, 0.0), start)
                network.order(start, (supplier.empty, 0.0))
            intake = feed.intakes(taker.load.group, taker.load.amount)[0]
            if (
                link.hold < math.inf
                and self._holds_bind(supplier)
                and (used := taker.work_start(intake.task))[0] not in network.pinned
            ):
                transfer = max(intake.transfer, supplier.load.timings[0].empty)
                network.order(used, supplier.done, intake.lag - link.hold - transfer)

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
