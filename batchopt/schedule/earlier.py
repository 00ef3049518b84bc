"""An earlier schedule read back from its rows: what has begun, and its batches as choices for today."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.errors import InputError
from batchopt.plant.operations import Operation, Schedule
from batchopt.schedule.amounts import SLACK
from batchopt.schedule.arrangement import Choices
from batchopt.schedule.batching import TrainBatching, cuts_of
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Batches
from batchopt.schedule.problem import Begun, EarlierPlan, ScheduledProduct, SchedulingProblem, VisitKey

_MOMENT = 1e-6


class PastVisit(NamedTuple):
    """One batch in one stage, as the earlier plan had it. `starts` are those of its `activities`."""

    group: int
    amount: float
    starts: tuple[float, ...]
    rows: Mapping[str, Sequence[Operation]]  # by unit

    @property
    def first(self) -> float:
        return min(rows[0].start for rows in self.rows.values())

    @property
    def end(self) -> float:
        return max(rows[-1].end for rows in self.rows.values())


def premature(product: ScheduledProduct, queue: Sequence[int], charged: Sequence[float]) -> set[int]:
    """The orders of a queue that get material which was `charged` before their release."""
    ahead = accumulate((product.orders[n].amount for n in queue), initial=SLACK * product.demand)
    return {n for n, amount in zip(queue, ahead, strict=False) if charged[n] > amount}


class PastPlan:
    """An earlier schedule, in the terms of today's problem. Raises InputError where they do not match."""

    def __init__(self, case: Case, problem: SchedulingProblem, schedule: Schedule, now: float) -> None:
        self._case, self.problem, self.schedule, self.now = case, problem, schedule, now
        self._products = {product.name: product for product in problem.products}
        self.visits = dict(sorted(self._read(), key=lambda item: (item[1].starts[0], item[1].end)))
        self.begun = {key for key, visit in self.visits.items() if visit.first < now - _MOMENT}
        # By product and train: how many of its first batches can no longer change in size or number.
        self.settled = {name: self._settled(product) for name, product in self._products.items()}

    def earlier(self, move_cost: float) -> EarlierPlan:
        overruns = dict(self._overruns())
        begun = {key: self._begun(key, overruns) for key in self.visits if key in self.begun}
        planned = {key: (self._units(key), visit.starts) for key, visit in self.visits.items()}
        done = {name for name, finish in self._finishes().items() if finish < self.now}
        filled = {name: sum(order.name in done for order in p.orders) for name, p in self._products.items()}
        charged = {name: self._charged(product) for name, product in self._products.items()}
        return EarlierPlan(self.now, begun, planned, filled, move_cost, charged)

    def choices(self) -> Iterator[Choices]:
        """The same batches in the same order, with any more that are now needed at the end.

        The rows do not say which batch drew on which through storage, so there may be two readings.
        """
        turn = {name: start for name, (start, _) in self.schedule.campaigns.items()}
        products = sorted(self.problem.products, key=lambda product: turn.get(product.name, math.inf))
        batches: dict[str, Batches] = dict.fromkeys((product.name for product in products), ())
        for product in products:
            for train in range(len(product.trains)):
                batches[product.name] += (self._batches(product, train, batches[product.name]),)
        keys = [
            (product.name, stage, batch)
            for product in products
            for train, own in zip(product.trains, batches[product.name], strict=True)
            for batch in range(len(own))
            for stage in train
        ]
        places = {key: place for place, key in enumerate(self.visits)}
        campaigns = {} if self.problem.policy.interleaved else {p.name: n for n, p in enumerate(products)}
        keys.sort(key=lambda key: (campaigns.get(key[0], 0), places.get(key, len(places))))
        queues = {product.name: self.queue(product) for product in products if product.orders}
        starts = {key: visit.starts for key, visit in self.visits.items()}
        readings = []
        for by_time in (False, True):
            exits = {
                product.name: [
                    self._exits(product.name, train[-1], len(own)) if by_time else list(range(len(own)))
                    for train, own in zip(product.trains[:-1], batches[product.name], strict=False)
                ]
                for product in products
            }
            if exits not in readings:
                readings.append(exits)
                yield Choices(batches, exits, keys, self.problem.idle, queues, starts)

    def queue(self, product: ScheduledProduct) -> tuple[int, ...]:
        """Its orders as they were filled. A new one goes before the first open one that is due later.

        What has been charged goes to orders that were released by then, as far as there are any.
        """
        finishes, orders, charged = self._finishes(), product.orders, self._charged(product)
        places = {part.order: place for place, part in enumerate(self.schedule.deliveries)}
        rest = sorted(
            (n for n, o in enumerate(orders) if o.name in places), key=lambda n: places[orders[n].name]
        )
        queue = [n for n in rest if finishes[orders[n].name] < self.now]
        rest = [n for n in rest if n not in queue]
        for index, order in enumerate(orders):
            if order.name not in places:
                rest.insert(
                    next((p for p, n in enumerate(rest) if orders[n].due > order.due), len(rest)), index
                )
        while rest:
            fitting = (n for n in rest if n not in premature(product, [*queue, n], charged))
            queue.append(next(fitting, rest[0]))
            rest.remove(queue[-1])
        return tuple(queue)

    def is_settled(self, key: VisitKey) -> bool:
        return key[2] < self.settled[key[0]][self._products[key[0]].train_of[key[1]]]

    def _charged(self, product: ScheduledProduct) -> list[float]:
        """By order, how much had been started on before its release."""
        firsts = [visit for key, visit in self.visits.items() if key[:2] == (product.name, 0)]
        return [
            sum(visit.amount for visit in firsts if visit.starts[0] < min(order.release, self.now) - _MOMENT)
            for order in product.orders
        ]

    def _finishes(self) -> dict[str, float]:
        return self.schedule.finishes(self._case)

    def _exits(self, product: str, stage: int, count: int) -> list[int]:
        """The batches in the order in which they leave a stage."""
        visits = [self.visits.get((product, stage, batch)) for batch in range(count)]
        leaves = [visit.starts[-2] if visit else math.inf for visit in visits]
        return sorted(range(count), key=leaves.__getitem__)

    def _units(self, key: VisitKey) -> tuple[str, ...]:
        return self._products[key[0]].stages[key[1]].groups[self.visits[key].group].units

    def _read(self) -> Iterator[tuple[VisitKey, PastVisit]]:
        stage_of = {
            (product.name, task.name): index
            for product in self.problem.products
            for index, stage in enumerate(product.stages)
            for task in stage.tasks
        }
        found: dict[VisitKey, dict[str, list[Operation]]] = defaultdict(lambda: defaultdict(list))
        for row in self.schedule.operations:
            if (row.product, row.task) in stage_of:
                found[row.product, stage_of[row.product, row.task], row.batch - 1][row.unit].append(row)
            elif row.start < self.now - _MOMENT:
                raise InputError.at("products", f"{row.task} of {row.product} has begun; keep it in the case")
        for (name, index, batch), rows in found.items():
            stage = self._products[name].stages[index]
            groups = [place for place, group in enumerate(stage.groups) if set(group.units) == set(rows)]
            if not groups:
                fault = f"{stage.name} of {name} was planned in {'+'.join(rows)}, which is now ruled out"
                raise InputError.at("units", f"{fault}; keep the unit, and give it an outage")
            amount = sum(own[0].amount for own in rows.values())
            starts = map(
                min, zip(*(_starts([t.name for t in stage.tasks], own) for own in rows.values()), strict=True)
            )
            yield (name, index, batch), PastVisit(groups[0], amount, tuple(starts), rows)

    def _settled(self, product: ScheduledProduct) -> list[int]:
        counts, needed = [0] * len(product.trains), 0.0
        for name, stage, batch in self.begun:
            if name == product.name:
                counts[product.train_of[stage]] = max(counts[product.train_of[stage]], batch + 1)
        for train in reversed(range(len(counts))):
            amounts = [batch.amount for batch in self._known(product, train)]
            while sum(amounts[: counts[train]]) < needed - SLACK * product.demand and not product.feeds:
                counts[train] += 1
            needed = sum(amounts[: counts[train]])
        return counts

    def _known(self, product: ScheduledProduct, train: int) -> list[Batch]:
        stages, found = product.trains[train], list[Batch]()
        while (product.name, stages[0], len(found)) in self.visits:
            visits = [self.visits[product.name, stage, len(found)] for stage in stages]
            found.append(Batch(tuple(visit.group for visit in visits), visits[0].amount))
        return found

    def _batches(self, product: ScheduledProduct, train: int, before: Batches) -> tuple[Batch, ...]:
        """The earlier batches of a train, with as few of the last changed as today's demand allows."""
        known, settled = self._known(product, train), self.settled[product.name][train]
        kept = [math.fsum(batch.amount for batch in known[:count]) for count in range(len(known) + 1)]
        if kept[settled] > product.demand * (1 + SLACK):
            begun = f"{kept[settled]:.6g} {product.demand_unit} of it have begun"
            hint = "keep the surplus in its demand, or as an order with no `due`"
            raise InputError.at(
                f"products.{product.name}", f"{begun}, so its demand or orders cannot be less; {hint}"
            )
        for count in range(len(known), settled - 1, -1):
            if abs(rest := product.demand - kept[count]) <= SLACK * product.demand / 2:
                return tuple(known[:count])
            if rest > 0:
                batching = TrainBatching(replace(product, demand=rest, rule="free"), train)
                more = None
                if before and product.tight and not product.feeds:  # such storage may not pool batches
                    cuts = [cut - kept[count] for cut in cuts_of(before[-1])]
                    more = batching.regrouped(
                        [cut for cut in cuts if cut > SLACK * product.demand], 0.0, False
                    )
                if batching.windows and (more := more or batching.even(batching.routes(0))):
                    return (*known[:count], *more)
        raise Unschedulable([f"{product.name}: what is left to make fits no batch; change its amount"])

    def _overruns(self) -> Iterator[tuple[tuple[VisitKey, int], float]]:
        for number, overrun in enumerate(self._case.overruns, 1):
            product = self._products[overrun.product]
            index, task = next(
                (index, place)
                for index, stage in enumerate(product.stages)
                for place, own in enumerate(stage.tasks)
                if own.name == overrun.task
            )
            visit = self.visits.get(key := (product.name, index, overrun.batch - 1))
            work = f"{overrun.task} of batch {overrun.batch} of {product.name}"
            if not visit or visit.starts[2 * task + 2] >= self.now - _MOMENT:
                raise InputError.at(
                    f"overruns.{number}", f"{work} has not begun by now; check the batch's number"
                )
            timings = product.stages[index].groups[visit.group].run(visit.amount).timings
            hours = max(timing.processes[task] for timing in timings) + overrun.by
            end = max(
                r.end for rows in visit.rows.values() for r in rows if r[2:5:2] == (overrun.task, "process")
            )
            if end < min(self.now, visit.starts[2 * task + 2] + hours) - _MOMENT:
                hint = (
                    f"replan from {end:g} h or before, since what the plan had after it cannot have happened"
                )
                raise InputError.at(f"overruns.{number}", f"{work} was to end at {end:g} h; {hint}")
            yield (key, task), hours

    def _begun(self, key: VisitKey, overruns: Mapping[tuple[VisitKey, int], float]) -> Begun:
        visit, stage = self.visits[key], self._products[key[0]].stages[key[1]]
        group, timings, changeovers = stage.groups[visit.group], [], {}
        for unit, timing in zip(group.units, group.run(visit.amount).timings, strict=True):
            rows = [row for row in visit.rows[unit] if row.start < self.now - _MOMENT]
            if visit.rows[unit][0].activity == "changeover" and rows:
                changeovers[unit] = rows[0].start, rows[0].end
            ran = {(row.task, row.activity): row.end - row.start for row in rows}
            setups, processes = (
                [
                    _as_run(ran.get((task.name, kind)), hours)
                    for task, hours in zip(stage.tasks, own, strict=True)
                ]
                for kind, own in (("setup", timing.setups), ("process", timing.processes))
            )
            processes = [max(hours, overruns.get((key, task), 0.0)) for task, hours in enumerate(processes)]
            cleaning = _as_run(ran.get((stage.tasks[-1].name, "cleaning")), timing.cleaning)
            timings.append(
                replace(timing, setups=tuple(setups), processes=tuple(processes), cleaning=cleaning)
            )
        starts = {place: start for place, start in enumerate(visit.starts) if start < self.now - _MOMENT}
        return Begun(tuple(timings), starts, changeovers)


def _as_run(hours: float | None, recipe: float) -> float:
    """Rows are rounded, so the recipe's own time holds where they agree with it."""
    return recipe if hours is None or abs(hours - recipe) < 1e-7 else hours


def _starts(tasks: Sequence[str], rows: Sequence[Operation]) -> list[float]:
    """When each of a visit's activities starts in one unit. One that takes no time has no row."""
    rows = [row for row in rows if row.activity != "changeover"]
    inside = [row for row in rows if row.activity in ("transfer", "process", "hold")]
    named = {(row.task, row.activity): row for row in rows}
    starts, done = [rows[0].start, inside[0].start], 0.0
    for index, task in enumerate(tasks):
        if index:
            starts.append(named[task, "setup"].start if (task, "setup") in named else done)
        starts.append(named[task, "process"].start)
        done = named[task, "process"].end
    last = inside[-1]
    cleaning = rows[-1].start if rows[-1].activity == "cleaning" else last.end
    return [*starts, last.start if last.activity == "transfer" else last.end, cleaning]
