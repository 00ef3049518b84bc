"""A state-task network of fixed times as a mixed-integer program on a grid of time.

It is the model of Kondili, Pantelides and Sargent (1993). Where every time is a whole number of steps, some
best plan starts each batch on the grid, so the program is exact. It only proposes a plan where times are
rounded up, or where a batch could pause for a shift or a resource.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import accumulate, permutations
from itertools import product as cross
from operator import or_
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.case.planning import Changeover, changeover_table, hours_into
from batchopt.case.product import Product
from batchopt.numerics.linear_model import Linear, LinearModel, total
from batchopt.plant.stage_model import StageModel, Timing
from batchopt.results.earnings import amount_range, unit_margin
from batchopt.schedule.build import needs_of, outages_of
from batchopt.schedule.calendar import INSTANT
from batchopt.schedule.curves import curves_of
from batchopt.schedule.problem import Needs, Straight
from batchopt.structure.costing import Costing

_MOST_STARTS = 6000  # binaries
_ROUNDED_STARTS, _PARTS = 250, 3  # where times are rounded: the most, and the steps in the shortest run
_FINEST = 3600  # steps in an hour
_NOTHING, _SMALLEST = 1e-7, 1e-3  # of a unit's capacity: an empty batch, and the least that is worth a run
Turn = tuple[str, str, str]  # a unit, the product before and the product after


class OffGrid(Exception):
    """A case that the program cannot hold."""


class RunActivity(NamedTuple):
    """A step of a run, and the shifts and resources that it needs."""

    start: float
    hours: float
    needs: Needs


@dataclass(frozen=True, eq=False)
class StageRun:
    """One stage of a product in one unit. Times are hours from the start of its set-up."""

    product: Product
    stage: int
    tasks: range  # their positions
    unit: str
    least: float
    greatest: float
    cost: Straight
    moves: tuple[tuple[Hashable, float, float], ...]  # a state, a time, and what a unit of the batch adds
    emptied: float
    length: float
    fixed: bool  # whether they hold for any batch; if not, they are those of a full one
    activities: tuple[RunActivity, ...]  # as the timetable has them; none unless its product has needs


class GridBatch(NamedTuple):
    """A batch of the plan, and when its set-up starts."""

    start: float
    run: StageRun
    amount: float


class GridPlan(NamedTuple):
    """The best batches found, if any, and a lower bound on the costs less the earnings."""

    batches: list[GridBatch]
    bound: float


def stage_runs(case: Case, costings: Sequence[Costing]) -> list[StageRun]:
    """Every way to run a stage. Raises OffGrid."""
    planned = case.orders or case.fixed_batches or case.overruns
    together = case.campaigns == "mixed" or (len(costings) == 1 and case.products[0].release is None)
    if planned or not together or case.costing != "scheduled":
        raise OffGrid
    return [run for costing in costings for run in _runs(case, costing)]


def _runs(case: Case, costing: Costing) -> Iterator[StageRun]:
    product, groups = costing.space.product, case.task_groups(costing.space.product)
    if product.graph.branched or product.graph.recycles or product.batches != "free":
        raise OffGrid
    needs = list(map(needs_of(case), product.tasks))
    for stage, (first, end) in enumerate(groups):
        rule = case.storage.after(product.name, product.tasks[end - 1].name)
        plain = (
            rule.policy == "UIS" and rule.max_hold is None and not (rule.flat_rent or rule.rental_per_volume)
        )
        if stage < len(groups) - 1 and not plain:
            raise OffGrid
        model, span = (
            StageModel(product, costing.summary, first, end - 1),
            costing.choices.spans.get((first, end)),
        )
        for unit in (unit for kind in (span.kinds if span else ()) for unit in costing.space.kinds[kind]):
            greatest = min(model.capacities(unit.numbers).values())
            least = unit.min_fill and unit.min_fill / max(min(model.fills(unit.numbers, 1.0)), 1e-300)
            if _has_detours(case):
                least = max(least, _SMALLEST * min(greatest, amount_range(case, product)[1]))
            curves = curves_of(model, [unit.numbers], [1.0], least, greatest)
            fixed = curves.exact and not any(line.slope for line in curves.lines[:-1])
            timing = model.timing(unit.numbers, greatest)
            moves: list[tuple[Hashable, float, float]] = [((product.name, stage - 1), timing.setups[0], -1.0)]
            clock = timing.fill
            for task, setup, work in zip(model.summaries, timing.setups, timing.processes, strict=True):
                start, clock = clock + setup, clock + setup + work
                moves += [
                    (m.stock, clock, m.amount) if m.gives else (m.stock, start, -m.amount) for m in task.moves
                ]
            moves += [((product.name, stage), clock, 1.0)] * (stage < len(groups) - 1)
            if least <= greatest:
                emptied = clock + timing.empty
                yield StageRun(
                    *(product, stage, range(first, end), unit.name, least, greatest, curves.cost),
                    *(tuple(moves[not stage :]), emptied, emptied + timing.cleaning, fixed),
                    _activities(timing, needs[first - 1] if first else {}, needs[first:end]) * any(needs),
                )


def _activities(
    timing: Timing, feeder: Mapping[str, Needs], tasks: Sequence[Mapping[str, Needs]]
) -> tuple[RunActivity, ...]:
    """Those of a stage, with no pause between them, from the needs of its tasks and of the task before."""
    steps = [
        (hours, own.get(kind))
        for own, setup, work in zip(tasks, timing.setups, timing.processes, strict=True)
        for kind, hours in (("setup", setup), ("process", work))
    ]
    steps.insert(1, (timing.fill, feeder.get("transfer")))
    cleaning = reduce(or_, (own.get("cleaning", Needs()) for own in tasks))
    steps += [(timing.empty, tasks[-1].get("transfer")), (timing.cleaning, cleaning)]
    starts = accumulate((hours for hours, _ in steps), initial=0.0)
    return tuple(
        RunActivity(start, hours, needs if needs and hours > 0 else Needs())
        for start, (hours, needs) in zip(starts, steps, strict=False)
    )


def _changeovers(case: Case, runs: Sequence[StageRun]) -> dict[Turn, Changeover]:
    """Those that these runs could call for."""
    table, visits = changeover_table(case), dict.fromkeys((run.unit, run.product.name) for run in runs)
    return {
        (unit, before, after): entry
        for (unit, before), (same, after) in permutations(visits if table else (), 2)
        if unit == same and (entry := table.get((unit, before, after)) or table.get((None, before, after)))
    }


def grid_assumptions(case: Case) -> tuple[str, ...]:
    """What the program's bound rests on."""
    return (f"no batch below {100 * _SMALLEST:g} % of what its unit holds",) * _has_detours(case)


def _has_detours(case: Case) -> bool:
    """Whether an empty batch of a third product could spare the changeover between two others."""
    return bool(case.changeovers) and len(case.stated_products) > 2


def _step(times: Sequence[float]) -> float:
    """The longest time of which each is a whole multiple; zero if there is none."""
    fractions = [Fraction(time).limit_denominator(_FINEST) for time in times]
    if any(abs(one - time) > 1e-9 for one, time in zip(fractions, times, strict=True)) or not any(times):
        return 0.0
    parts = math.lcm(*(one.denominator for one in fractions))
    return math.gcd(*(int(one * parts) for one in fractions)) / parts


class GridProgram:
    """Every plan that ends by `horizon`. Its objective is the costs, less any earnings. Raises OffGrid."""

    def __init__(self, case: Case, costings: Sequence[Costing], horizon: float) -> None:
        self.case, self.model, runs = case, LinearModel(), stage_runs(case, costings)
        releases = {p.name: max(hours_into(case, p.release, 0.0), 0.0) for p in case.products}
        times = [time for run in runs for time in (run.emptied, run.length, *(move[1] for move in run.moves))]
        self._changeovers = _changeovers(case, runs)
        times += [step.start for run in runs for step in run.activities]
        self._outages = outages_of(case)
        times += [end for own in self._outages.values() for end in own.ends if 0 < end < horizon]
        self._step = _step([*times, *releases.values(), *(c.time for c in self._changeovers.values())])
        # Whether no time is rounded, and whether the program then holds every plan at its true cost.
        self.aligned = all(run.fixed for run in runs) and len(runs) * horizon <= _MOST_STARTS * self._step
        choices = case.in_phase or case.merge_tasks is True or case.rental_basis == "span"
        waits = any(run.activities for run in runs) or (self._outages and case.campaigns != "mixed")
        self.exact = self.aligned and not (choices or waits)
        shortest = min((run.length for run in runs), default=0.0)
        if not self.aligned:
            self._step = max(shortest / _PARTS, len(runs) * horizon / _ROUNDED_STARTS)
        if not 0 < self._step <= shortest * (1 + 1e-9):
            raise OffGrid
        self._points = math.floor(horizon / self._step + 1e-9) + 1
        self._costs: list[Any] = []
        self._batch_money = max((abs(run.cost.at(run.greatest)) for run in runs), default=0.0)
        self._starts: list[tuple[StageRun, int, Linear, Linear]] = []  # and whether it runs, and its amount
        for run in runs:
            due = min(hours_into(case, run.product.due, math.inf), horizon)
            latest = self._at(due, up=False) - self._at(run.emptied)
            for point in range(self._at(releases[run.product.name]), latest + 1):
                if not self._can_start(run, point * self._step):
                    continue
                on, amount = self.model.binary(), self.model.variable(0.0, run.greatest)
                self.model.require(on * run.greatest - amount, amount - on * run.least)
                self._costs.append(on * run.cost.fixed + amount * run.cost.slope)
                self._starts.append((run, point, on, amount))
        pinned = [self._make(costing) for costing in costings]
        self._share_units([pair for own in pinned for pair in own])
        self._share_resources()
        self._balance()
        for unit in dict.fromkeys(unit for unit, _, _ in self._changeovers):
            self._change_over(unit)

    def solve(self, nodes: int, seconds: float, gap: float) -> GridPlan:
        if not self._starts:  # no batch fits within the horizon
            owed = any(amount_range(self.case, product)[0] for product in self.case.products)
            return GridPlan([], (math.inf if owed else 0.0) if self.exact else -math.inf)
        objective = total(self._costs)
        # Roughly the most that one batch, or one step of time, adds or saves.
        size = max(self._batch_money, self._step * sum(unit.rental for unit in self.case.units)) or 1.0
        bound, steps = self.model.minimise(objective, size, gap=gap, node_limit=nodes, time_limit=seconds)
        bound = bound if self.exact else -math.inf
        if steps is None:
            return GridPlan([], bound)
        batches = [
            GridBatch(point * self._step, run, float(f"{amount.at(steps):.12g}"))
            for run, point, _, amount in self._starts
            if amount.at(steps) > _NOTHING * run.greatest
        ]
        return GridPlan(sorted(batches, key=lambda batch: batch.start), bound)

    def _at(self, hours: float, up: bool = True) -> int:
        """Steps, rounded up or down."""
        return math.ceil(hours / self._step - 1e-6) if up else math.floor(hours / self._step + 1e-6)

    def _is_out(self, unit: str, start: float, end: float) -> bool:
        periods = zip(*self._outages.get(unit, ((), ())), strict=True)
        return any(start < over - INSTANT and end > begun + INSTANT for begun, over in periods)

    def _can_start(self, run: StageRun, time: float) -> bool:
        """Whether it would miss every outage, and keep to its shifts."""
        return not self._is_out(run.unit, time, time + run.length) and all(
            hours <= shifts.longest and shifts.earliest(time + start, hours) == time + start
            for start, hours, (shifts, _) in run.activities
            if shifts
        )

    def _make(self, costing: Costing) -> list[tuple[str, Linear]]:
        """Its amount, and the rules on its units. Gives each pinned unit, and whether it is rented."""
        model, product = self.model, costing.space.product
        own = [start for start in self._starts if start[0].product is product]
        amount = total(amount for run, _, _, amount in own if not run.stage)
        least, most = amount_range(self.case, product)
        model.require(amount - least, *[most - amount] * (most < math.inf))
        self._costs.append(amount * -(margin := unit_margin(self.case, product, costing.summary)))
        self._batch_money = max([self._batch_money, *(abs(margin) * run.greatest for run, *_ in own)])
        ways: dict[StageRun, list[Linear]] = defaultdict(list)
        for run, _, on, _ in own:
            ways[run].append(on)
        chosen: dict[StageRun, Linear] = {}

        def serves(run: StageRun) -> Linear:
            if run not in chosen:
                chosen[run] = model.binary()
                model.require(*(chosen[run] - on for on in ways[run]))
            return chosen[run]

        pinned = []
        for first, end in self.case.task_groups(product):
            runs, tasks = [run for run in ways if run.tasks.start == first], product.tasks[first:end]
            if product.max_batches:
                model.require(product.max_batches - total(on for run in runs for on in ways[run]))
            if (width := min(task.max_units or len(runs) for task in tasks)) < len(runs):
                model.require(width - total(map(serves, runs)))
            for run in (run for run in runs if any(run.unit in task.pin for task in tasks)):
                model.require(*(serves(run) - serves(other) for other in runs if other is not run))
                pinned.append((run.unit, serves(run)))
        for unit in dict.fromkeys(run.unit for run in ways) if not self.case.share_units else ():
            if len(roles := [run for run in ways if run.unit == unit]) > 1:
                model.require(1 - total(map(serves, roles)))
        return pinned

    def _share_units(self, pinned: Sequence[tuple[str, Linear]]) -> None:
        """A unit runs one batch at a time, and is rented while in use, or else until the last discharge."""
        model, by_use = self.model, self.case.rental_basis != "campaign"
        held: dict[tuple[str, int], list[Linear]] = defaultdict(list)
        working: dict[tuple[str, int], list[Linear]] = defaultdict(list)
        for run, start, on, _ in self._starts:
            self._costs += [on * (self.case.unit_named[run.unit].rental * run.length)] * by_use
            for point in range(start, start + self._at(run.length)):
                held[run.unit, point].append(on)
                working[run.unit, point] += [on] * (point < start + self._at(run.emptied))
        model.require(*(1 - total(runs) for runs in held.values() if len(runs) > 1))
        units = [self.case.unit_named[name] for name in dict.fromkeys(unit for unit, _ in held)]
        if by_use or not any(unit.rental for unit in units):
            return
        open_ = [model.variable(0.0, 1.0) for _ in range(self._points)]
        for unit in units:
            rented = [model.variable(0.0, 1.0) for _ in open_]
            model.require(*(rented[0] - on for name, on in pinned if name == unit.name))
            for point, (own, plant, later) in enumerate(zip(rented, open_, [*rented[1:], 0.0], strict=True)):
                busy = total(working[unit.name, point])
                model.require(own - busy, own - later, plant - own, own + 1 - rented[0] - plant)
            self._costs.append(total(rented) * (unit.rental * self._step))

    def _share_resources(self) -> None:
        claimed: dict[tuple[int, int], list[Linear]] = defaultdict(list)
        for run, first, on, _ in self._starts:
            most: dict[tuple[int, int], float] = {}  # where times are rounded, activities share a step
            for start, hours, (_, claims) in run.activities:
                for point, (place, amount) in cross(
                    range(self._at(start, up=False), self._at(start + hours)), claims
                ):
                    most[place, first + point] = max(most.get((place, first + point), 0.0), amount)
            for key, amount in most.items():
                claimed[key].append(on * amount)
        resources = self.case.resources
        self.model.require(*(float(resources[key[0]].capacity) - total(own) for key, own in claimed.items()))

    def _change_over(self, unit: str) -> None:
        """The unit is one unit of flow, which passes through each of its batches in turn, from the first."""
        model, rent = self.model, self.case.unit_named[unit].rental * (self.case.rental_basis != "campaign")
        starts: dict[tuple[str, int], list[Linear]] = defaultdict(list)
        # By the product that it ran last and the step: the flow that falls idle, less what is taken up.
        idling: dict[str, dict[int, list[Linear]]] = defaultdict(lambda: defaultdict(list))
        for run, point, on, _ in (start for start in self._starts if start[0].unit == unit):
            starts[run.product.name, point].append(on)
            idling[run.product.name][point + self._at(run.length)].append(on)
        firsts = []
        for (after, point), runs in starts.items():
            firsts.append(model.variable(0.0, 1.0))
            arriving = [firsts[-1]]
            for before, flows in idling.items():
                entry = self._changeovers.get((unit, before, after))
                hours, cost = (float(entry.time), float(entry.cost)) if entry else (0.0, 0.0)
                end = point * self._step
                if not (entry and (entry.forbidden or self._is_out(unit, end - hours, end))):
                    arriving.append(model.variable(0.0, 1.0))
                    flows[point - self._at(hours)].append(-arriving[-1])
                    self._costs.append(arriving[-1] * (cost + rent * hours))
            model.balance(total(arriving) - total(runs))
        model.require(1 - total(firsts))
        for flows in idling.values():
            self._level(flows, 0.0, 1.0)

    def _level(self, moves: Mapping[int, Sequence[Linear]], initial: float, room: float) -> Any:
        """Keep a level between zero and `room` after the moves of each step. Gives the last."""
        level: Any = initial
        for point in sorted(moves):
            before, level = level, self.model.variable(0.0, room)
            self.model.balance(level - before - total(moves[point]))
        return level

    def _balance(self) -> None:
        """The level of each stock, and of the storage between stages, after the moves of each instant."""
        model, stocks = self.model, {stock.name: stock for stock in self.case.stock}
        moves: dict[Any, dict[int, list[Linear]]] = defaultdict(lambda: defaultdict(list))
        for run, start, _, amount in self._starts:
            for state, hours, each in run.moves:
                moves[state][start + self._at(hours, up=each > 0)].append(amount * each)
        for state, own in moves.items():
            stock = stocks.get(state)
            room = math.inf if stock is None or stock.capacity is None else float(stock.capacity)
            level = self._level(own, float(stock.initial) if stock else 0.0, room)
            if not stock:
                model.balance(level)
