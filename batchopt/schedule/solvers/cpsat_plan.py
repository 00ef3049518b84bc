"""Given batches as a CP-SAT model, in which units, order, orders and idling are all open.

It has no finite storage, and lets units exchange batches in an instant: its choices are timed again.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from ortools.sat.python import cp_model

from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.calendar import WEEK
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Load, Plan, load_of
from batchopt.schedule.problem import ScheduledOrder
from batchopt.schedule.solvers.grid import Grid
from batchopt.schedule.timing.activities import activities
from batchopt.schedule.timing.orders import deliveries
from batchopt.schedule.timing.timetable import UnitVisit

# A variable, a linear expression or a literal of the model.
Term = Any
# The ways in which a unit can turn from one product to another, each as its hours and its cost.
Ways = Callable[[str, str, str], Sequence[tuple[float, float]]]
_PARTS = 10**6  # into which a resource is divided


def options_of(visit: UnitVisit) -> list[Load]:
    """The groups that could take a batch and leave its neighbours' times as they are."""
    product, load = visit.job.plan.product, visit.load
    found = []
    for place, group in enumerate(product.stages[load.stage].groups):
        with suppress(Unschedulable):
            if place == load.group or group.holds(load.amount):
                other = load_of(product, load.stage, place, load.amount, load.draining)
                found += [other] * (other.filtration == load.filtration)
    return found


def loads_of(plan: Plan, order: ScheduledOrder) -> int | None:
    """The batches that an order takes, if all of its product's are alike and it is a whole number of them."""
    sizes = {round(batch.amount / plan.product.demand, 9) for train in plan.batches for batch in train}
    count = order.amount / plan.batches[-1][0].amount
    return round(count) if len(sizes) == 1 and abs(count - round(count)) < 1e-7 else None


@dataclass
class _OpenVisit:
    """A visit whose group is open. `starts` are those of its activities, where any may have to wait."""

    visit: UnitVisit
    options: dict[Load, Term]
    begin: Term
    fill: Term
    leave: Term
    end: Term
    starts: list[Term] = field(default_factory=list)


class PlanModel:
    """Every schedule of `start`'s batches that is on time and ends by `reach`. It is the hint."""

    def __init__(self, start: Arrangement, reach: float, ways: Ways) -> None:
        self.start, self.problem, self.model, self._ways = start, start.problem, cp_model.CpModel(), ways
        self.table = table = start.timetable()
        loads = {visit: options_of(visit) for visit in table.visits}
        # The last cleaning comes after the makespan, and may wait for an operator.
        far = (
            reach
            + max(load.cleaning for own in loads.values() for load in own)
            + WEEK * self.problem.has_shifts
        )
        self.grid = grid = Grid(self._durations(loads, far), far)
        self._far, self._top = far, grid.up(far)
        self.makespan = self.model.new_int_var(0, grid.down(min(reach, self.problem.horizon) + 1e-7), "")
        # Each price, and what it is paid on.
        self.prices: list[tuple[float, Term]] = [(self.problem.hourly / grid.scale, self.makespan)]
        self._claims: dict[int, list[tuple[Term, int]]] = defaultdict(list)
        self._serving: dict[ScheduledOrder, list[tuple[_OpenVisit, Term]]] = {}
        self.lateness: list[Term] = []  # of each order that may be late
        self.circuits = 0  # the units on which the order of products matters
        self.visits: dict[UnitVisit, _OpenVisit] = {}
        for visits in table.jobs.values():
            self._add_job(visits, loads)
        for parcels in table.parcels.values():
            for parcel in parcels:
                slower = max(parcel.supplier.load.empty - parcel.taker.load.fill, 0.0)
                self.model.add(
                    self.visits[parcel.taker].fill >= self.visits[parcel.supplier].leave + grid.down(slower)
                )
        for plan in table.plans:
            self._add_orders(plan)
        self._add_units()
        for claims in self._claims.values():
            self.model.add_cumulative(
                [interval for interval, _ in claims], [part for _, part in claims], _PARTS
            )
        times = table.times or table.earliest()
        for visit, own in self.visits.items() if not start.rank.late else ():
            self.model.add_hint(own.leave, round(times[visit.empty] * grid.scale))
            for load, chosen in own.options.items() if len(own.options) > 1 else ():
                self.model.add_hint(chosen, load.group == visit.load.group)

    def choices(self, value: Callable[[Term], int]) -> Choices:
        known, batches = self.start.choices(), dict[str, list[list[Batch]]]()
        for plan in self.table.plans:
            batches[plan.name] = [list(train) for train in plan.batches]
        for (plan, train, batch), visits in self.table.jobs.items():
            route = tuple(
                load.group for v in visits for load, on in self.visits[v].options.items() if value(on)
            )
            batches[plan.name][train][batch] = Batch(route, visits[0].load.amount)
        queues = dict(known.queues)
        for plan in (plan for plan in self.table.plans if plan.product.orders):
            places = [
                max(
                    own.visit.job.batch if plan.product.staggered else value(own.leave)
                    for own, on in parts
                    if value(on)
                )
                for parts in map(self._serving.__getitem__, plan.product.orders)
            ]
            queues[plan.name] = sorted(queues.get(plan.name) or range(len(places)), key=places.__getitem__)
        order = sorted(self.visits.values(), key=lambda own: (value(own.begin), value(own.end)))
        return known._replace(
            batches={name: tuple(map(tuple, batches[name])) for name in known.batches},
            sequence=[own.visit.key for own in order],
            queues=queues,
            starts={own.visit.key: [value(start) / self.grid.scale for start in own.starts] for own in order},
            runs=None,
        )

    def _durations(self, loads: dict[UnitVisit, list[Load]], far: float) -> Iterator[float]:
        problem = self.problem
        for visit, own in loads.items():
            for load in own:
                yield from (load.fill, load.empty, *problem.outages.get(load.units[0], ((), ()))[0])
                for step in activities(visit.job.plan.product, load):
                    yield step.hours
                    yield from (
                        (t for pair in step.shifts.windows(step.hours, WEEK) for t in pair)
                        if step.shifts
                        else ()
                    )
        yield from (
            time for periods in problem.outages.values() for times in periods for time in times if time < far
        )
        yield from (hours for hours, _ in problem.changeovers.values())
        for product in problem.products:
            dates = [
                product.release,
                *product.holds.values(),
                *(t.hold for s in product.stages for t in s.tasks),
            ]
            dates += [date for order in product.orders for date in (order.release, order.due)]
            yield from (date for date in dates if date < math.inf)
        yield from (fix.start for fix in problem.fixes.values() if fix.start is not None)

    def _time(self, least: float = 0.0) -> Term:
        return self.model.new_int_var(min(self.grid.down(least), self._top), self._top, "")

    def _hours(self, options: dict[Load, Term], hours: Callable[[Load], float]) -> Term:
        """A time that depends on the group that is chosen."""
        ticks = {load: self.grid.down(hours(load)) for load in options}
        if len(values := sorted(set(ticks.values()))) == 1:
            return values[0]
        length = self.model.new_int_var_from_domain(cp_model.Domain.from_values(values), "")
        for load, chosen in options.items():
            self.model.add(length == ticks[load]).only_enforce_if(chosen)
        return length

    def _add_job(self, visits: Sequence[UnitVisit], loads: dict[UnitVisit, list[Load]]) -> None:
        model, product = self.model, visits[0].job.plan.product
        before: _OpenVisit | None = None
        fill, done = self._time(), 0
        # Waiting in the last unit gains nothing, unless that frees others while an order is put off.
        waits = product.manned or (len(visits) > 1 and any(order.early_cost for order in product.orders))
        for visit in visits:
            single, fix = len(loads[visit]) == 1, self.problem.fixes.get(visit.key)
            options = {
                load: model.new_constant(1) if single else model.new_bool_var("") for load in loads[visit]
            }
            model.add_exactly_one(options.values())
            own = self.visits[visit] = _OpenVisit(
                visit, options, self._time(product.release), fill, self._time(), self._time()
            )
            self.prices += [(load.cost, chosen) for load, chosen in options.items()]
            if product.manned:
                working, finished = self._add_steps(own)
            else:
                working = fill + self.grid.down(visit.load.timings[0].fill)
                finished = fill + self._hours(options, lambda load: load.fill + load.work)
                model.add(fill == own.begin + self._hours(options, lambda load: load.setup))
                model.add(
                    own.end == own.leave + self._hours(options, lambda load: load.empty + load.cleaning)
                )
            model.add(own.leave >= finished if waits or visit is not visits[-1] else own.leave == finished)
            if before and (hold := product.waits[before.visit.load.stage]) < math.inf:
                model.add(working - done <= self.grid.up(hold + visit.load.timings[0].fill))
            for load, chosen in options.items():
                if fix and fix.unit and fix.unit not in load.units:
                    model.add(chosen == 0)
                for other, giving in before.options.items() if before else ():
                    if not set(load.units).isdisjoint(other.units):
                        model.add(chosen + giving <= 1)
            if fix and fix.start is not None:
                model.add(own.begin == self.grid.down(fix.start))
            fill, before, done = own.leave, own, finished

    def _add_steps(self, own: _OpenVisit) -> tuple[Term, Term]:
        """A start for each activity, within its shifts. Gives when the work starts, and when it is done."""
        model, grid, product = self.model, self.grid, own.visit.job.plan.product
        steps = {load: activities(product, load) for load in own.options}
        count, tasks = len(steps[own.visit.load]), product.stages[own.visit.load.stage].tasks
        own.starts = starts = [
            own.begin,
            own.fill,
            *(self._time() for _ in range(count - 4)),
            own.leave,
            self._time(),
        ]
        lengths = [{load: own[place].hours for load, own in steps.items()} for place in range(count)]
        ends = [
            start + self._hours(own.options, hours.__getitem__)
            for start, hours in zip(starts, lengths, strict=True)
        ]
        ends[-2] = own.leave + grid.down(own.visit.load.empty)
        for end, start in zip(ends, starts[1:], strict=False):
            model.add(start >= end)
        model.add(own.end == ends[-1])
        if tasks[0].is_filter:
            model.add(starts[2] == ends[1])
        for index, task in enumerate(tasks[:-1]):
            if task.hold < math.inf:
                setup = ends[2 * index + 3] - starts[2 * index + 3]
                model.add(starts[2 * index + 4] - setup - ends[2 * index + 2] <= grid.up(task.hold))
        for load, chosen in own.options.items():
            for start, step in zip(starts, steps[load], strict=True):
                if step.shifts:
                    windows = [
                        [grid.down(a), grid.down(b)] for a, b in step.shifts.windows(step.hours, self._far)
                    ]
                    model.add_linear_expression_in_domain(
                        start, cp_model.Domain.from_intervals(windows)
                    ).only_enforce_if(chosen)
                for place, amount in step.claims:
                    interval = model.new_optional_fixed_size_interval_var(
                        start, grid.down(step.hours), chosen, ""
                    )
                    self._claims[place].append(
                        (interval, math.floor(_PARTS * amount / self.problem.resources[place].capacity))
                    )
        return starts[2], ends[-3]

    def _add_orders(self, plan: Plan) -> None:
        """Whole batches that are alike may go to any order. Others go where they did."""
        model, grid, product, last = self.model, self.grid, plan.product, len(plan.trains) - 1
        finals = [self.visits[self.table.jobs[plan, last, n][-1]] for n in range(len(plan.batches[last]))]
        ends = {id(own): own.leave + grid.down(own.visit.load.empty) for own in finals}
        for end in ends.values():
            model.add(self.makespan >= end)
            if product.due < self._far:
                model.add(end <= grid.down(product.due * (1 + 1e-7)))
        counts = [loads_of(plan, order) for order in product.orders]
        if open_ := len(counts) > 1 and None not in counts:
            picks = [[model.new_bool_var("") for _ in finals] for _ in counts]
            for row, count in zip(picks, counts, strict=True):
                model.add(sum(row) == count)
            for column in zip(*picks, strict=True):
                model.add_exactly_one(column)
            self._serving |= {
                o: list(zip(finals, row, strict=True)) for o, row in zip(product.orders, picks, strict=True)
            }
        elif product.orders:
            for order, parts in deliveries(self.table, self.table.times or self.table.earliest()).items():
                if order in product.orders:
                    self._serving[order] = [(self.visits[visit], model.new_constant(1)) for visit, _ in parts]
        if (
            (open_ or len(counts) < 2)
            and not self.problem.fixes
            and len({b.amount for t in plan.batches for b in t}) == 1
        ):
            firsts = (self.visits[self.table.jobs[plan, 0, n][0]] for n in range(len(plan.batches[0])))
            for one, other in (
                pairwise(firsts) if last == 0 or list(plan.exits[0]) == sorted(plan.exits[0]) else ()
            ):
                model.add(one.fill <= other.fill)
        for order in product.orders:
            self._price_order(plan, order, [(own, on, ends[id(own)]) for own, on in self._serving[order]])

    def _price_order(
        self, plan: Plan, order: ScheduledOrder, parts: Sequence[tuple[_OpenVisit, Term, Term]]
    ) -> None:
        model, grid = self.model, self.grid
        finish = parts[0][2] if len(parts) == 1 else self._time()
        for own, serves, end in parts:
            model.add(finish >= end).only_enforce_if(serves)
            for visit in self._lineage(plan, own.visit) if plan.product.staggered else ():
                model.add(self.visits[visit].begin >= grid.down(order.release)).only_enforce_if(serves)
        if order.due == math.inf:
            return
        due = grid.down(order.due)
        if order.late_cost is None:
            model.add(finish <= due)
        else:
            model.add((late := model.new_int_var(0, self._top + max(-due, 0), "")) >= finish - due)
            self.prices.append((order.late_cost / grid.scale, late))
            self.lateness.append(late)
        if order.early_cost:
            lasts = [model.new_bool_var("") for _ in parts]
            model.add_exactly_one(lasts)
            for (_, serves, end), ending in zip(parts, lasts, strict=True):
                model.add_implication(ending, serves)
                model.add(finish == end).only_enforce_if(ending)
            model.add((early := model.new_int_var(0, max(due, 0), "")) >= due - finish)
            self.prices.append((order.early_cost / grid.scale, early))

    def _lineage(self, plan: Plan, final: UnitVisit) -> Iterator[UnitVisit]:
        batches = {final.job.batch}
        for train in reversed(range(len(plan.trains))):
            yield from (visit for batch in sorted(batches) for visit in self.table.jobs[plan, train, batch])
            batches = {before for before, after, _ in plan.trains[train].supplies if after in batches}

    def _add_units(self) -> None:
        model, grid, problem = self.model, self.grid, self.problem
        users: dict[str, list[tuple[_OpenVisit, Load, Term]]] = defaultdict(list)
        for own in self.visits.values():
            for load, chosen in own.options.items():
                for unit in load.units:
                    users[unit].append((own, load, chosen))
        for unit, uses in users.items():
            (starts, turning), intervals, rent = (
                self._change_over(unit, uses),
                [],
                problem.unit_rents[unit] / grid.scale,
            )
            for (own, load, chosen), start in zip(uses, starts, strict=True):
                least = grid.down(load.cycle) if grid.exact else 0
                rigid = grid.exact and start is own.begin and not own.starts and len(own.visit.job.loads) == 1
                size = least if rigid else model.new_int_var(least, self._top, "")
                intervals.append(model.new_optional_interval_var(start, size, own.end, chosen, ""))
                if problem.policy.basis == "use":
                    self._pay(rent, own.end - start, [chosen])
            for first, last in zip(*problem.outages.get(unit, ((), ())), strict=True):
                first, last = grid.up(max(first, 0.0)), min(grid.down(last), self._top + 1)
                intervals += (
                    [model.new_fixed_size_interval_var(first, last - first, "")] if first < last else []
                )
            model.add_no_overlap(intervals)
            if not problem.has_shifts:
                work = turning + sum(grid.down(load.cycle) * chosen for _, load, chosen in uses)
                model.add(work <= self.makespan + max(grid.up(load.cleaning) for _, load, _ in uses))
            if problem.policy.basis == "span" and rent:
                first, last = self._time(), self._time()
                for (own, _, chosen), start in zip(uses, starts, strict=True):
                    model.add(first <= start).only_enforce_if(chosen)
                    model.add(last >= own.end).only_enforce_if(chosen)
                self._pay(rent, last - first, [])
        if problem.choose_units:
            self._choose_units()

    def _pay(self, price: float, hours: Term, when: Sequence[Term]) -> None:
        if price:
            self.model.add((paid := self._time()) >= hours).only_enforce_if(when)
            self.prices.append((price, paid))

    def _choose_units(self) -> None:
        model, problem = self.model, self.problem
        serves: dict[tuple[str, int, str], Term] = defaultdict(lambda: model.new_bool_var(""))
        for own in self.visits.values():
            for load, chosen in own.options.items():
                for unit in load.units:
                    model.add_implication(chosen, serves[own.visit.job.plan.name, load.stage, unit])
        for product in problem.products:
            for index, stage in enumerate(product.stages):
                model.add_bool_and(serves[product.name, index, unit] for unit in stage.pinned)
                if stage.most < len(stage.units):
                    model.add(
                        sum(serves[product.name, index, unit] for unit in stage.units) <= int(stage.most)
                    )
            for unit in () if problem.share_units else product.units:
                model.add_at_most_one(
                    serves[product.name, n, unit] for n, s in enumerate(product.stages) if unit in s.units
                )
        for unit, rent in problem.unit_rents.items() if problem.policy.basis == "campaign" else ():
            if rent:
                rented = model.new_bool_var("")
                for literal in [literal for key, literal in serves.items() if key[2] == unit]:
                    model.add_implication(literal, rented)
                self._pay(rent / self.grid.scale, self.makespan, [rented])

    def _change_over(
        self, unit: str, uses: Sequence[tuple[_OpenVisit, Load, Term]]
    ) -> tuple[list[Term], Term]:
        """Put a unit's visits on a circuit, if their order matters.

        Gives when each starts with its changeover, and the time of all those.
        """
        model, names = self.model, [own.visit.job.plan.name for own, _, _ in uses]
        if not changes_over(self._ways, unit, names):
            return [own.begin for own, _, _ in uses], 0
        arcs, starts, turning = [(0, 0, model.new_bool_var(""))], [], []
        # Only an outage or a rent cares when the changeover is, as long as there is the time for it.
        later = any(start > 0 for start in self.problem.outages.get(unit, ((), ()))[0])
        placed = later or self.problem.policy.basis != "campaign"
        for head, (own, _, chosen) in enumerate(uses, 1):
            arcs += [
                (0, head, model.new_bool_var("")),
                (head, 0, model.new_bool_var("")),
                (head, head, ~chosen),
            ]
            gaps = []
            for tail, (other, _, _) in enumerate(uses, 1):
                for hours, cost in self._ways(unit, names[tail - 1], names[head - 1]) if tail != head else ():
                    arcs.append((tail, head, follows := model.new_bool_var("")))
                    model.add(own.begin >= other.end + self.grid.down(hours)).only_enforce_if(follows)
                    gaps.append(self.grid.down(hours) * follows)
                    self.prices.append((cost, follows))
            starts.append(self._time() if placed else own.begin)
            turning += gaps
            if placed:
                model.add(starts[-1] + sum(gaps) == own.begin)
        model.add_circuit(arcs)
        self.circuits += 1
        return starts, sum(turning)


def changes_over(ways: Ways, unit: str, names: Iterable[str]) -> bool:
    products = set(names)
    return any(list(ways(unit, before, after)) != [(0.0, 0.0)] for before in products for after in products)
