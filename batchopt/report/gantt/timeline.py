"""The one description of a Gantt chart: its rows, bars, dates and levels. Times are hours from the start."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.case.planning import Shift, hours_into
from batchopt.plant.lots import order_batches
from batchopt.plant.operations import Operation, Schedule, lateness
from batchopt.report.gantt.marks import ACTIVITY_MARKS, COLOURS, Mark, work_marks
from batchopt.report.tables import Row
from batchopt.schedule.calendar import Periods

Span = tuple[float, float]
Batches = Collection[tuple[str, str, int]]  # each a product, a task and a number

# A date is in view at first, or can be scrolled to, if it lies within so many times the length of the plan.
_IN_VIEW, _IN_REACH = 1.2, 4.0
_LONGEST_CALENDAR = 24 * 3660  # h, beyond which shifts are not drawn
_LETTER = 0.0065  # of the chart's width, in an order's label
_MOST_ORDER_ROWS = 20


class UnitRow(NamedTuple):
    """One unit's row of the chart."""

    unit: str
    duty: str  # the tasks that it runs
    busy: float  # share of the makespan
    bottleneck: bool


class DateLine(NamedTuple):
    """A moment that is ruled across the chart."""

    label: str
    time: float
    missed: bool = False
    product: str = ""  # that it concerns, if only one


class OrderMark(NamedTuple):
    """An order's finish against its date, in one of the rows under the units."""

    name: str
    product: str
    finish: float
    due: float | None
    late: bool
    row: int = 0


class LevelCurve(NamedTuple):
    """A resource in use, or what a tank or a stock holds. The level runs straight between its points."""

    kind: str
    name: str
    unit: str
    times: Sequence[float]
    levels: Sequence[float]
    capacity: float | None
    off_shift: Sequence[Span] = ()

    @property
    def peak(self) -> float:
        return max(self.levels, default=0.0)

    @property
    def top(self) -> float:
        """The height of its panel. A capacity far above the peak is left out."""
        near = self.capacity is not None and self.capacity < 4 * self.peak
        return 1.1 * max(self.peak, self.capacity if self.capacity and near else 0.0) or 1.0


class Timeline:
    """All that a chart of one schedule shows. `tables` are the result's, for stock and broken limits."""

    def __init__(
        self,
        case: Case,
        schedule: Schedule,
        bottleneck: Collection[str] = (),
        tables: Mapping[str, Sequence[Row]] | None = None,
    ) -> None:
        self.case, self.schedule, self._bottleneck, self._tables = case, schedule, bottleneck, tables or {}
        self.products = products = [own.name for own in case.products if own.name in schedule.campaigns]
        counts = {sum(stage) for stage in schedule.batches_run(products[0])}
        # A batch can be followed down the chart only if no storage splits or pools it.
        self._by_batch = len(products) == len(counts) == 1 and 1 < max(counts) <= len(COLOURS)
        names = [f"Batch {number + 1}" for number in range(max(counts))] if self._by_batch else products
        self.work = work_marks(names)
        self._product_marks = dict(zip(names, self.work, strict=True))
        self._lone = {name for name in products if all(sum(s) == 1 for s in schedule.batches_run(name))}
        self._last = max(schedule.makespan, *(row.end for row in schedule.operations))

    def mark(self, row: Operation) -> Mark:
        """Work is coloured by product or, if there are few batches of only one, by batch."""
        if row.activity in ACTIVITY_MARKS:
            return ACTIVITY_MARKS[row.activity]
        return self.work[row.batch - 1] if self._by_batch else self._product_marks[row.product]

    def labels(self, product: str) -> list[str]:
        """What may be written on a product's bars, the fullest first. "{}" is the batch's number."""
        name, gap = product.replace("{}", "{ }"), " #" if product[-1].isdigit() else " "
        return (
            ["{}"]
            if len(self.schedule.campaigns) == 1
            else [name]
            if product in self._lone
            else [f"{name}{gap}{{}}", "{}"]
        )

    @property
    def broken(self) -> list[str]:
        """Why this plan cannot be run as it stands; empty if it can."""
        return [row["reason"] for row in self._tables.get("broken", ())]

    @cached_property
    def end(self) -> float:
        """Of the plan, with the dates that follow it closely."""
        return self._last_date(_IN_VIEW)

    @cached_property
    def reach(self) -> float:
        """How far the calendar is described."""
        return self._last_date(_IN_REACH)

    def _last_date(self, share: float) -> float:
        dates = [*(order.due or 0.0 for order in self._orders), *(line.time for line in self.lines)]
        return max([self._last, *(date for date in dates if date <= share * self._last)]) or 1.0

    @cached_property
    def rows(self) -> list[UnitRow]:
        tasks: dict[str, dict[str, None]] = defaultdict(dict)
        busy: dict[str, float] = defaultdict(float)
        makespan = self.schedule.makespan
        for row in self.schedule.operations:
            tasks[row.unit][row.task] = None
            if row.activity != "hold":
                busy[row.unit] += max(min(row.end, makespan) - row.start, 0.0)
        # A mark on every row would say nothing, so of several stages that limit, the busiest units get it.
        marked = [unit for unit in self._bottleneck if unit in tasks] or list(tasks)
        most = max(busy[unit] for unit in marked)
        return [
            UnitRow(u, ", ".join(tasks[u]), busy[u] / (makespan or 1), u in marked and busy[u] >= 0.9 * most)
            for u in _flow_order(self.case, self.schedule)
        ]

    @cached_property
    def outages(self) -> dict[str, list[tuple[float, float, str]]]:
        """Each unit's, with their reasons."""
        found: dict[str, list[tuple[float, float, str]]] = {row.unit: [] for row in self.rows}
        calendar = self.case.calendar
        for outage in calendar.outages if calendar else ():
            assert calendar is not None
            start, end = calendar.period(outage)
            for unit in outage.unit or found:
                if unit in found and end > 0 and start < self.reach:
                    found[unit].append((start, end, outage.reason))
        return found

    @cached_property
    def off_shift(self) -> list[Span]:
        return self._gaps(self.case.calendar.shifts if self.case.calendar else ())

    def _gaps(self, shifts: Sequence[Shift]) -> list[Span]:
        clock = self.schedule.start_date
        if not shifts or clock is None or self.reach > _LONGEST_CALENDAR:
            return []
        offset = 24 * clock.weekday() + clock.hour + clock.minute / 60 + clock.second / 3600
        manned = Periods.joining(
            (start, start + ((shift.end - shift.start) % 24 or 24))
            for shift in shifts
            for day in range(-7, int(self.reach / 24) + 16)
            for start in [24 * day + shift.start - offset]
            if day % 7 in shift.days
        )
        gaps = zip(manned.ends, manned.starts[1:], strict=False)
        return [(max(start, 0.0), end) for start, end in gaps if end > 0 and start < self.reach]

    @cached_property
    def lines(self) -> list[DateLine]:
        """Products' due dates, the horizon, and the moment from which a plan was mended."""
        case, schedule = self.case, self.schedule
        found = [
            DateLine(f"{p.name} due", due, bool(lateness(schedule.campaigns[p.name][1], due)), p.name)
            for p in case.products
            if p.name in schedule.campaigns and (due := hours_into(case, p.due, math.inf)) < math.inf
        ]
        if case.horizon:
            # Under steady costing the horizon binds the steady campaign, which whole batches may outlast.
            missed = case.costing == "scheduled" and bool(lateness(schedule.makespan, case.horizon))
            found.append(DateLine("horizon", float(case.horizon), missed))
        if schedule.now is not None:
            found.append(DateLine("now", schedule.now))
        return sorted((line for line in found if line.time <= _IN_REACH * self._last), key=itemgetter(1))

    @cached_property
    def _orders(self) -> list[OrderMark]:
        finishes, found = self.schedule.finishes(self.case), []
        for order in (order for order in self.case.orders if order.name in finishes):
            due, finish = hours_into(self.case, order.due, math.inf), finishes[order.name]
            stated = due if due < math.inf else None
            found.append(OrderMark(order.name, order.product, finish, stated, bool(lateness(finish, due))))
        return found

    @cached_property
    def orders(self) -> list[OrderMark]:
        """In as few rows as keep them apart."""

        def span(order: OrderMark) -> list[float]:
            return sorted((order.finish, order.finish if order.due is None else order.due))

        ends: list[float] = []
        placed = []
        for order in sorted(self._orders, key=span):
            start, end = span(order)
            room = _LETTER * (min(len(order.name), 16) + 5 * order.late + 4) * self.end
            free = [row for row, taken in enumerate(ends) if taken <= start - room]
            if not free and len(ends) < _MOST_ORDER_ROWS:
                ends.append(-math.inf)
            row = free[0] if free else ends.index(min(ends))
            ends[row] = end
            placed.append(order._replace(row=row))
        return placed

    def order_colour(self, order: OrderMark) -> str:
        return self._product_marks.get(order.product, self.work[0]).face

    @cached_property
    def order_batches(self) -> dict[str, Batches]:
        """The batches that go into each order."""
        return dict(order_batches(self.case, self.schedule))

    @cached_property
    def overdue(self) -> dict[Operation, float]:
        """The operations that run past a date that their batch misses, each with the earliest such date."""
        dates: dict[tuple[str, str, int], float] = {}
        for order in self._orders:
            for batch in self.order_batches[order.name] if order.late and order.due is not None else ():
                dates[batch] = min(dates.get(batch, math.inf), order.due or 0.0)
        missed = [line for line in self.lines if line.missed]
        found = {}
        for row in self.schedule.operations if dates or missed else ():
            own = (line.time for line in missed if line.product in ("", row.product))
            due = min([dates.get((row.product, row.task, row.batch), math.inf), *own])
            if row.end > due and row.activity != "cleaning":
                found[row] = due
        return found

    @cached_property
    def levels(self) -> list[LevelCurve]:
        return list(self._levels())

    def _levels(self) -> Iterator[LevelCurve]:
        shifts = {resource.name: resource.shifts for resource in self.case.resources}
        for use in self.schedule.resources:
            steps, gaps = _steps(use.times, use.levels), self._gaps(shifts.get(use.name, ()))
            yield LevelCurve("Resource", use.name, use.unit, *steps, use.capacity, gaps)
        for name, group in groupby(self._tables.get("stock", ()), itemgetter("stock")):
            rows = list(group)
            steps = _steps([row["time"] for row in rows], [row["level"] for row in rows])
            yield LevelCurve("Stock", name, rows[0]["unit"], *steps, rows[0]["capacity"])
        for tank in self.schedule.tanks:
            if tank.size > 0 and tank.capacity != 0:
                yield LevelCurve("Storage", tank.name, "L", tank.times, tank.levels, tank.capacity)


def _steps(times: Sequence[float], levels: Sequence[float]) -> tuple[list[float], list[float]]:
    """The corners of a curve on which each level holds until the next time."""
    return [time for time in times for _ in "ab"][1:] or [0.0], [v for v in levels for _ in "ab"][:-1] or [
        0.0
    ]


def _flow_order(case: Case, schedule: Schedule) -> list[str]:
    """Units in the order in which batches pass them, as far as the recipes agree on one."""
    stages: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for row in schedule.operations:
        stages[row.product, row.task][row.unit] = None
    places: dict[str, list[float]] = defaultdict(list)
    sorter: TopologicalSorter[str] = TopologicalSorter({unit: () for own in stages.values() for unit in own})
    for product in case.products:
        route = [stages[product.name, task.name] for task in product.tasks]
        for index, stage in enumerate(route):
            for unit in stage:
                places[unit].append((index + 0.5) / len(route))
        for before, after in pairwise(route):
            for unit in after.keys() - before.keys():
                sorter.add(unit, *before)
    listed = {name: index for index, name in enumerate(case.unit_named)}
    kinds: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for unit, own in places.items():
        kinds[case.unit_named[unit].type] += own

    def rank(unit: str) -> tuple[float, int]:
        """Units of a type stand together where several products share the plant."""
        own = places[unit] if len(case.products) == 1 else kinds[case.unit_named[unit].type]
        return round(sum(own) / len(own), 6), listed[unit]

    units = sorted(places, key=rank)
    if len(case.products) > 1:
        return units
    try:
        sorter.prepare()
    except CycleError:
        return units
    order, ready = [], set(sorter.get_ready())
    while ready:
        order.append(min(ready, key=units.index))
        sorter.done(order[-1])
        ready = ready - {order[-1]} | set(sorter.get_ready())
    return order
