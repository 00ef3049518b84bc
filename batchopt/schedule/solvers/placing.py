"""The placer: the timetable's fast path for a list of runs, which it turns into batches and routes.

Each batch takes the units that end it soonest, after all that they have been given; resources fill gaps.
Finite storage and holds in storage are left out, so where there are any its times may be too early.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from itertools import accumulate
from operator import or_
from typing import NamedTuple

from batchopt.schedule.amounts import SLACK
from batchopt.schedule.arrangement import Choices
from batchopt.schedule.calendar import INSTANT, Shifts
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Route, load_of, passage
from batchopt.schedule.problem import ScheduledOrder, ScheduledProduct, SchedulingProblem, VisitKey
from batchopt.schedule.runs import ProductRun, RunList, Staff
from batchopt.schedule.solvers.plant_state import NEVER, PlantState
from batchopt.schedule.timing.activities import TimedActivity, activities
from batchopt.schedule.timing.pricing import hourly_rents, moved
from batchopt.schedule.timing.resources import Claim
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

_TRIES = 60  # at one batch, each after an outage or a wait that is too long
_KNOWN = 20_000  # passages that are remembered
_HELD = 0.3  # under rent by use, the share of a hold that a later start is unlikely to save


def placeable(problem: SchedulingProblem) -> bool:
    """Whether every product is a chain of stages whose batch sizes may be chosen."""
    return not problem.networked and all(product.rule != "full" for product in problem.products)


class _Option(NamedTuple):
    """A group that a stage may choose, with its times for a full batch."""

    group: int
    unit: int
    partners: tuple[int, ...]  # the other units of its group
    least: float
    greatest: float
    setup: float
    passing: float  # from the start of its filling until it can be emptied


# The soonest that an activity can start from a time on. It books any resources that it needs.
_Gate = Callable[[float], float]


class _Gates(NamedTuple):
    """Those of one amount in one group. `work` has each task's work and later set-up, with its hours."""

    setup: _Gate
    fill: _Gate
    filling: float
    work: tuple[tuple[_Gate, float], ...]
    empty: _Gate
    cleaning: _Gate


class _Leg(NamedTuple):
    """One amount in one group. It has `gates` if any activity may have to wait."""

    units: tuple[int, ...]
    setup: float
    passing: float
    empty: float
    cleaning: float
    wait: float  # the longest that it may then wait for the next stage
    gates: _Gates | None


class Placement(NamedTuple):
    """One batch through one train, with the start of each activity in each stage if it shares resources."""

    product: int
    train: int
    batch: Batch
    starts: Sequence[Sequence[float]]


class Placer:
    """The placer of one problem. `work` counts the visits that it has timed."""

    def __init__(self, problem: SchedulingProblem) -> None:
        self.problem, self.products, self.work = problem, problem.products, 0.0
        self.units = list(dict.fromkeys(unit for product in problem.products for unit in product.units))
        self.place_of = {unit: place for place, unit in enumerate(self.units)}
        self.start = PlantState(problem, self.units)
        self._rents = [problem.unit_rents[unit] for unit in self.units]
        self._outages = [problem.outages.get(unit, ((), ())) for unit in self.units]
        self._turns = [_Turns(problem, self.units, product.name) for product in problem.products]
        self._options: dict[tuple[int, Staff, float], list[list[list[_Option]]]] = {}
        self._legs: dict[tuple[int, int, Route, float], tuple[tuple[_Leg, ...], float, int] | None] = {}
        self._hourly: dict[tuple[int, ...], list[float]] = {}
        self._watched = bool(problem.fixes or problem.earlier) or problem.policy.basis != "campaign"
        self._by_use = problem.policy.basis == "use"
        self._cuts: dict[tuple[int, tuple[int, ...]], list[float]] = {}
        self._effort = 1 + 0.4 * self._watched + bool(problem.resources)  # the work of one visit
        self._now = problem.earlier.now if problem.earlier else 0.0
        self._gates: dict[tuple[Shifts, float], _Gate] = {}
        # Those of the batch that is being timed.
        self._profiles, self._booked = self.start.profiles, list[tuple[float, Claim]]()
        self._kept: list[Placement] = []
        # By product, how much has been finished after each batch that `start` has already, and when.
        self._finished: list[list[tuple[float, float]]] = [[] for _ in problem.products]
        # By product, the units of the batches that `start` has already.
        self.staffs: list[Staff] = [(frozenset(),) * len(product.stages) for product in problem.products]
        self._trace: list[Placement] | None = None

    def rented(self, state: PlantState) -> set[str]:
        used = reduce(or_, (progress.used for progress in state.products))
        return {unit for place, unit in enumerate(self.units) if used >> place & 1}

    def rank(self, state: PlantState) -> tuple[int, float, float]:
        """The faults, the hours late and the cost of a whole plan."""
        problem, used = self.problem, tuple(progress.used for progress in state.products)
        if (rents := self._hourly.get(used)) is None:
            pairs = {
                (product.name, unit)
                for product, bits in zip(self.products, used, strict=True)
                for unit in product.units
                if bits >> self.place_of[unit] & 1
            }
            rents = self._hourly[used] = list(hourly_rents(problem, pairs).values())
        cost, late = (
            state.cost + problem.time_price * state.end,
            state.late + max(state.end - problem.horizon, 0.0),
        )
        for product, progress, rent in zip(self.products, state.products, rents, strict=True):
            late += max(progress.end - product.due, 0.0)
            cost += rent * (
                state.end if problem.policy.interleaved else max(progress.end - progress.start, 0.0)
            )
        if problem.policy.basis == "span":
            spans = zip(self._rents, state.first, state.free, strict=True)
            cost += sum(rent * (last - first) for rent, first, last in spans if first < last)
        makings = zip(self.products, state.products, strict=True)
        unfinished = sum(progress.made[-1] < product.demand * (1 - SLACK) for product, progress in makings)
        return state.faults + unfinished, late if late > 1e-7 else 0.0, cost

    def resume(self, table: Timetable, settled: Sequence[UnitVisit]) -> None:
        """Start from these visits of a timetable, which are the first on their units and in their trains."""
        state, times, kept = self.start, table.earliest(), set(settled)
        places = {product.name: index for index, product in enumerate(self.products)}
        for visit in settled:
            index, begin = places[visit.job.plan.name], times[visit.begin[0]]
            staff, progress = list(self.staffs[index]), state.products[index]
            staff[visit.load.stage] |= {visit.load.units[0]}
            self.staffs[index], progress.start = tuple(staff), min(progress.start, begin)
            for unit in map(self.place_of.__getitem__, visit.load.units):
                state.free[unit], state.last[unit] = times[visit.end[0]] + visit.end[1], index
                state.first[unit], progress.used = min(state.first[unit], begin), progress.used | 1 << unit
            for node in visit.nodes if state.profiles else ():
                if state.profiles and node in table.network.claims:
                    state.profiles.book(times[node], table.network.claims[node])
        for (plan, train, _), visits in sorted(table.jobs.items(), key=lambda item: item[0][1:]):
            if (last := visits[-1]) in kept:
                index, amount = places[plan.name], last.load.amount
                progress, batch = state.products[index], Batch(tuple(v.load.group for v in visits), amount)
                progress.made[train], progress.counts[train] = (
                    progress.made[train] + amount,
                    progress.counts[train] + 1,
                )
                progress.target, progress.ready[train] = (
                    progress.made[0],
                    max(progress.ready[train], times[last.empty]),
                )
                if train == len(plan.trains) - 1:
                    progress.end = max(progress.end, times[last.empty] + last.load.empty)
                    self._finished[index].append((progress.made[train], progress.end))
                self._kept.append(
                    Placement(index, train, batch, [[times[n] for n in v.nodes] for v in visits])
                )
        for product, progress in zip(self.products, state.products, strict=True):
            progress.filled = self.problem.earlier.filled[product.name] if self.problem.earlier else 0
        self._kept.sort(key=lambda placement: state.products[placement.product].start)
        state.end = max(progress.end for progress in state.products)
        state.product = self._kept[-1].product if self._kept else -1

    def choices(self, plan: RunList) -> Choices:
        """The batches of a list of runs, after those that `start` has already."""
        self._trace, state = list(self._kept), self.start
        for run in plan.runs:
            state = self.after(state, run, plan.queues[run.product])
        placed, self._trace = self._trace, None
        batches: dict[str, list[list[Batch]]] = {}
        sequence, starts = list[VisitKey](), dict[VisitKey, Sequence[float]]()
        for index, train, batch, times in placed:
            product = self.products[index]
            own = batches.setdefault(product.name, [[] for _ in product.trains])[train]
            keys = [(product.name, stage, len(own)) for stage in product.trains[train]]
            own.append(batch)
            sequence += keys
            starts.update(zip(keys, times, strict=False))
        return Choices(
            {name: tuple(map(tuple, trains)) for name, trains in batches.items()},
            {name: [range(len(train)) for train in trains[:-1]] for name, trains in batches.items()},
            sequence,
            self.problem.idle,
            {product.name: queue for product, queue in zip(self.products, plan.queues, strict=True) if queue},
            starts,
            plan,
        )

    def after(self, before: PlantState, run: ProductRun, queue: Sequence[int]) -> PlantState:
        """The plant after one more run."""
        state, product = before.copy(run.product), self.products[run.product]
        progress, options = state.products[run.product], self._staffed(run)
        if state.product != run.product and not self.problem.policy.interleaved:
            state.floor = state.end
        state.product = run.product
        demand, made, sliver = product.demand, progress.made, SLACK * product.demand / 4
        progress.target += run.amount
        target, floor = (
            min(progress.target, demand) - sliver,
            max(product.release, state.floor, run.wait, self._now),
        )
        cuts = self._cuts_of(run.product, queue)
        if not all(all(train) for train in options):
            state.faults += 1
            return state
        least = [max(min(option.least for option in stage) for stage in train) for train in options]
        small = min(run.size, *(option.greatest for stage in options[0] for option in stage))
        large = [min(max(option.greatest for option in stage) for stage in train) for train in options]
        pooled = run.pooled and not (product.staggered or product.tight)
        passed = bisect_right(cuts, made[0] + sliver)
        while True:
            if made[0] < target:
                limit, release = demand - made[0], floor
                if product.staggered:
                    opens = max(floor, min(state.free[option.unit] for option in options[0][0]))
                    wanted = max(least[0], run.size if product.rule == "equal" else 0.0)
                    limit, release = _released(product, queue, cuts, made[0], opens, wanted)
                # The last two batches share what is left, unless the first could finish an order.
                cut = cuts[passed] - made[0] if passed < len(cuts) else limit
                even = max(
                    limit / 2, limit - small, min(cut, limit - least[0]) if cut < limit - sliver else 0.0
                )
                sizes = run.size, limit, even if run.size == math.inf else limit
                if not self._place(state, run.product, 0, options[0], sizes, NEVER, max(floor, release)):
                    return state
            reached = bisect_right(cuts, made[0] + sliver)
            flush = not pooled or reached > passed or made[0] >= target
            passed, whole = reached, made[0] >= demand - sliver
            for train in range(1, len(made)):
                while (stock := made[train - 1] - made[train]) > sliver and (flush or stock >= large[train]):
                    if stock < least[train] * (1 - SLACK) and not whole:
                        break
                    parts = math.ceil(stock / large[train] - SLACK)
                    sizes = stock / parts if flush else math.inf, stock, stock / 2
                    arrival = progress.ready[train - 1]
                    if not self._place(state, run.product, train, options[train], sizes, arrival, floor):
                        return state
                    self._deliver(state, run.product, queue, cuts)
            self._deliver(state, run.product, queue, cuts)
            if made[0] >= target:
                state.faults += max(progress.counts) > (product.max_batches or math.inf)
                return state

    def _deliver(self, state: PlantState, index: int, queue: Sequence[int], cuts: Sequence[float]) -> None:
        progress, product = state.products[index], self.products[index]
        sliver, finished = SLACK * product.demand / 4, self._finished[index]
        while progress.filled < len(cuts) and progress.made[-1] >= (cut := cuts[progress.filled] - sliver):
            end = next((time for made, time in finished if made >= cut), progress.end)
            self._finish(state, product.orders[queue[progress.filled]], end)
            progress.filled += 1

    @staticmethod
    def _finish(state: PlantState, order: ScheduledOrder, time: float) -> None:
        state.cost += order.price(time)
        if order.late_cost is None and time > order.due:
            state.late += time - order.due
        state.slack = min(state.slack, order.due - time)

    def _cuts_of(self, index: int, queue: Sequence[int]) -> list[float]:
        """How much of a product has been made as each order in its queue is finished."""
        if (key := (index, tuple(queue))) not in self._cuts:
            self._cuts[key] = list(accumulate(self.products[index].orders[order].amount for order in queue))
        return self._cuts[key]

    def _place(
        self,
        state: PlantState,
        index: int,
        train: int,
        options: Sequence[Sequence[_Option]],
        sizes: tuple[float, float, float],
        arrival: float,
        floor: float,
    ) -> bool:
        """Add one batch. False, with a fault counted, if it cannot be run.

        `sizes` are the largest that is wanted, all that is left, and the first of two that share that.
        """
        free, last, turns, progress = state.free, state.last, self._turns[index], state.products[index]
        product, hours, tries = self.products[index], turns.hours, 0
        floors, forced = [floor] * len(options), self._watched and self.problem.fixes
        barred = turns.forbidden
        if forced:
            options = self._fixed(index, train, progress.counts[train], options, floors)
        while (tries := tries + 1) < _TRIES:
            self.work += len(options) * self._effort
            time, size, least, taken, groups = arrival, min(sizes[:2]), 0.0, 0, []
            for stage in options:
                best, chosen, chosen_ready = math.inf, None, 0.0
                for option in stage:
                    group, unit, partners, low, high, setup, passing = option
                    if taken >> unit & 1:
                        continue
                    ready = free[unit] + (turn := hours[unit][last[unit]])
                    for other in partners:
                        ready = max(ready, free[other] + hours[other][last[other]])
                    if ready < floor:
                        ready = floor
                    merit = (ready + setup if ready + setup > time else time) + passing
                    # Of two that end alike, the better needs no changeover, and has stood idle for less.
                    merit += 1e-3 * turn - 1e-7 * ready
                    if high < size:
                        merit += passing * (size / high - 1)
                    if low > size or high < least or (barred and (unit, last[unit]) in barred):
                        merit += 1e9
                    if merit < best:
                        best, chosen, chosen_ready = merit, option, ready
                if chosen is None:
                    state.faults += 1
                    return False
                group, unit, _, low, high, setup, passing = chosen
                time = (chosen_ready + setup if chosen_ready + setup > time else time) + passing
                size, least, taken = (
                    high if high < size else size,
                    low if low > least else least,
                    taken | 1 << unit,
                )
                groups.append(group)
            if size >= sizes[1] * (1 - SLACK / 2):
                size = sizes[1]
            elif least <= sizes[2] < size:
                size = sizes[2]
            route = tuple(groups)
            key = index, train, route, size if product.sized else 0.0
            if not (found := self._legs.get(key) or self._compiled(key, size)):
                break
            legs, cost, bits = found
            if times := self._timed(state, legs, hours, floors, arrival):
                break
        else:
            found = None
        if not found or not times:
            state.faults += 1
            return False
        fills, ends, leaves, starts = times
        if self._watched:
            self._watch(state, index, train, legs, fills, ends, starts)
        for leg, end in zip(legs, ends, strict=True):
            for unit in leg.units:
                if (before := last[unit]) != index:
                    cost += turns.costs[unit][before]
                    state.faults += (unit, before) in turns.forbidden
                    last[unit] = index
                free[unit] = end
        state.cost += cost
        state.faults += size < least * (1 - SLACK)
        begin = fills[0] - legs[0].setup
        if begin < state.began:
            state.began, progress.start = begin, min(progress.start, begin)
        progress.used |= bits
        progress.made[train] += size
        progress.counts[train] += 1
        if leaves > progress.ready[train]:
            progress.ready[train] = leaves
        if train == len(progress.made) - 1 and (end := leaves + legs[-1].empty) > progress.end:
            progress.end, state.end = end, max(state.end, end)
        if self._trace is not None:
            self._trace.append(Placement(index, train, Batch(route, size), starts if state.profiles else ()))
        return True

    def _timed(
        self,
        state: PlantState,
        legs: Sequence[_Leg],
        hours: Sequence[Sequence[float]],
        floors: list[float],
        time: float,
    ) -> tuple[list[float], list[float], float, list[list[float]]] | None:
        """When each unit is filled and is clean, when the batch leaves, and when its activities start.

        None if it must be tried again: a unit is then taken until its outage ends, or a floor is raised.
        """
        free, last, trouble, self._profiles = state.free, state.last, state.trouble, state.profiles
        fills: list[float] = []
        ends: list[float] = []
        starts: list[list[float]] = []
        before, again = None, False
        for leg, ready in zip(legs, floors, strict=True):
            units, setup, passing, _, _, _, gates = leg
            for unit in units:
                if (clean := free[unit] + hours[unit][last[unit]]) > ready:
                    ready = clean
            done = time
            if gates is None:
                if ready + setup > time:
                    time = ready + setup
                fills.append(working := time)
                own = [time - setup]
                time += passing
            else:
                ready = gates.setup(ready)
                time = (before.gates.empty if before and before.gates else gates.fill)(
                    max(time, ready + setup)
                )
                fills.append(time)
                own, time = [ready, time], time + gates.filling
                for gate, length in gates.work:
                    own.append(time := gate(time))
                    time += length
                working = own[2] - gates.filling
            if before:
                if working - done > before.wait + INSTANT:
                    floors[len(fills) - 2] = fills[-2] + working - done - before.wait - before.setup
                    again = True
                    break
                cleaning = fills[-1] + before.empty
                if before.gates:
                    starts[-1] += fills[-1], (cleaning := before.gates.cleaning(cleaning))
                ends.append(cleaning + before.cleaning)
            starts.append(own)
            before = leg
        else:
            cleaning = time + leg.empty
            if leg.gates:
                own += (time := leg.gates.empty(time)), (cleaning := leg.gates.cleaning(time + leg.empty))
            ends.append(cleaning + leg.cleaning)
            for leg, own, end in zip(legs, starts, ends, strict=True):
                for unit in leg.units:
                    if end > trouble[unit] and not again:
                        again = self._meets_outage(state, unit, own[0] - hours[unit][last[unit]], end)
        while self._booked:
            moment, claim = self._booked.pop()
            if again and state.profiles:
                state.profiles.book(moment, claim, -1)
        return None if again else (fills, ends, time, starts)

    def _gate(self, step: TimedActivity) -> _Gate:
        if step.claims:
            return partial(self._book, Claim(step.hours, step.claims), step.shifts)
        if not step.shifts:
            return float
        if (key := (step.shifts, step.hours)) not in self._gates:
            self._gates[key] = lru_cache(_KNOWN)(partial(step.shifts.earliest, duration=step.hours))
        return self._gates[key]

    def _book(self, claim: Claim, shifts: Shifts | None, time: float) -> float:
        assert self._profiles
        self._profiles.book(time := self._profiles.earliest(time, claim, shifts), claim)
        self._booked.append((time, claim))
        return time

    def _meets_outage(self, state: PlantState, unit: int, begin: float, end: float) -> bool:
        starts, ends = self._outages[unit]
        index = bisect_right(ends, begin + INSTANT)
        if index < len(ends) and starts[index] < end - INSTANT:
            state.free[unit] = ends[index]
            return True
        index = bisect_right(ends, state.free[unit] + INSTANT)
        state.trouble[unit] = starts[index] if index < len(ends) else math.inf
        return False

    def _watch(
        self,
        state: PlantState,
        index: int,
        train: int,
        legs: Sequence[_Leg],
        fills: Sequence[float],
        ends: Sequence[float],
        starts: Sequence[Sequence[float]],
    ) -> None:
        """Book the rent by span or use, any fixed start that is missed, and what has moved."""
        problem, product, hours = self.problem, self.products[index], self._turns[index].hours
        for stage, leg, fill, end, own in zip(product.trains[train], legs, fills, ends, starts, strict=True):
            key, begin = (product.name, stage, state.products[index].counts[train]), fill - leg.setup
            cycle = leg.setup + leg.passing + leg.empty + leg.cleaning
            for unit in leg.units:
                state.first[unit] = min(state.first[unit], begin)
                if self._by_use:
                    held = hours[unit][state.last[unit]] + cycle + _HELD * (end - begin - cycle)
                    state.cost += self._rents[unit] * held
            if (fix := problem.fixes.get(key)) and fix.start is not None:
                state.late += max(own[0] - fix.start, 0.0)
            if problem.earlier and (known := problem.earlier.planned.get(key)):
                # A visit that could start earlier than it was planned can as well be left to wait.
                shift = max(own[0] - known[1][0], fill - known[1][1], 0.0)
                state.cost += problem.earlier.move_cost * moved(
                    known[0][0] != self.units[leg.units[0]], shift
                )

    def _fixed(
        self, index: int, train: int, batch: int, options: Sequence[Sequence[_Option]], floors: list[float]
    ) -> list[Sequence[_Option]]:
        """The options of a batch that may be fixed. Its `floors` are raised to any fixed start."""
        product, found = self.products[index], list(options)
        for place, stage in enumerate(product.trains[train]):
            if fix := self.problem.fixes.get((product.name, stage, batch)):
                floors[place] = max(floors[place], fix.start or 0.0)
                if fix.unit:
                    groups = enumerate(product.stages[stage].groups)
                    own = (
                        self._option(product, stage, group) for group, one in groups if fix.unit in one.units
                    )
                    found[place] = list(filter(None, own))
        return found

    def _staffed(self, run: ProductRun) -> list[list[list[_Option]]]:
        """By train and stage. Equal batches are all of the run's size, and so need groups that hold it."""
        product = self.products[run.product]
        key = run.product, run.staff, run.size if product.rule == "equal" else 0.0
        if key not in self._options:
            stages = [
                [
                    option
                    for place, group in enumerate(stage.groups)
                    if group.units[0] in staff and (not key[2] or group.holds(run.size))
                    if (option := self._option(product, index, place))
                ]
                for index, (stage, staff) in enumerate(zip(product.stages, run.staff, strict=True))
            ]
            self._options[key] = [[stages[stage] for stage in train] for train in product.trains]
        return self._options[key]

    def _option(self, product: ScheduledProduct, stage: int, place: int) -> _Option | None:
        group = product.stages[stage].groups[place]
        try:
            load = load_of(product, stage, place, min(group.greatest, product.demand))
        except Unschedulable:
            return None
        unit, *partners = (self.place_of[name] for name in group.units)
        return _Option(
            place, unit, tuple(partners), group.least, group.greatest, load.setup, load.fill + load.work
        )

    def _compiled(
        self, key: tuple[int, int, Route, float], size: float
    ) -> tuple[tuple[_Leg, ...], float, int] | None:
        """A batch's legs, their cost, and a bit for each of their units. None if it could never be run."""
        product, legs = self.products[key[0]], []
        self.work += 10 * len(key[2])
        try:
            loads = passage(product, product.trains[key[1]], Batch(key[2], size))
            for load in loads:
                steps = activities(product, load) if product.manned else []
                for step in steps:
                    step.check(product.name, self.problem.resources)
                gates = None
                if any(step.shifts or step.claims for step in steps) or (steps and self.problem.resources):
                    setup, fill, *work, empty, cleaning = map(self._gate, steps)
                    hours = (step.hours for step in steps[2:-2])
                    gates = _Gates(
                        setup, fill, steps[1].hours, tuple(zip(work, hours, strict=True)), empty, cleaning
                    )
                units, wait = (
                    tuple(self.place_of[name] for name in load.units),
                    product.waits.get(load.stage, math.inf),
                )
                legs.append(
                    _Leg(units, load.setup, load.fill + load.work, load.empty, load.cleaning, wait, gates)
                )
        except Unschedulable:
            return None
        if len(self._legs) > _KNOWN:
            self._legs.clear()
            product.loads.clear()
        bits = sum({1 << unit for leg in legs for unit in leg.units})
        found = self._legs[key] = tuple(legs), sum(load.cost for load in loads), bits
        return found


class _Turns:
    """The changeovers to one product, by unit and the product before. The last column is for a new unit."""

    def __init__(self, problem: SchedulingProblem, units: Sequence[str], name: str) -> None:
        names = [product.name for product in problem.products]
        table = [
            [*(problem.changeover(unit, before, name) for before in names), (0.0, 0.0)] for unit in units
        ]
        self.hours = [[hours for hours, _ in row] for row in table]
        self.costs = [[cost for _, cost in row] for row in table]
        self.forbidden = {
            (place, before)
            for place, unit in enumerate(units if problem.forbidden else ())
            for before, other in enumerate(names)
            if problem.forbids(unit, other, name)
        }


def _released(
    product: ScheduledProduct,
    queue: Sequence[int],
    cuts: Sequence[float],
    made: float,
    opens: float,
    least: float,
) -> tuple[float, float]:
    """How much a batch that could start when its unit `opens` may make, and the release that it waits for."""
    place = min(bisect_right(cuts, made + SLACK * product.demand / 4), len(cuts) - 1)
    release = product.orders[queue[place]].release
    while place + 1 < len(cuts):
        following = product.orders[queue[place + 1]].release
        if following > max(opens, release) and cuts[place] - made >= least * (1 - SLACK):
            break
        place, release = place + 1, max(release, following)
    return cuts[place] - made, release
