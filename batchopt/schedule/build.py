"""The builder of the scheduling problem, from a case and the lines of a design."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cached_property, partial

from batchopt.case.case import Case
from batchopt.case.planning import Shift, changeover_table, hours_into, start_date
from batchopt.case.recipe_graph import HEEL, Connection
from batchopt.case.resources import TASK_ACTIVITIES
from batchopt.case.supply import stock_units
from batchopt.case.tasks.base import BaseTask
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import Line, StageFlow
from batchopt.plant.stage_model import Intake, Numbers, StageModel
from batchopt.plant.storage_points import storage_points
from batchopt.schedule.calendar import Periods, Shifts
from batchopt.schedule.curves import curves_of
from batchopt.schedule.problem import (
    Feed,
    Fix,
    GroupCurves,
    GroupRun,
    Needs,
    ScheduledLink,
    ScheduledLoop,
    ScheduledOrder,
    ScheduledProduct,
    ScheduledResource,
    ScheduledStage,
    ScheduledStock,
    ScheduledTask,
    SchedulingProblem,
    UnitGroup,
    VisitKey,
)

_NeedsOf = Callable[[BaseTask], dict[str, Needs]]


class _LazyCurves:
    """A group's curves, worked out at the first call. Unlike `functools.cache`, it can be pickled."""

    def __init__(self, work_out: Callable[[], GroupCurves]) -> None:
        self._work_out = work_out

    @cached_property
    def _curves(self) -> GroupCurves:
        return self._work_out()

    def __call__(self) -> GroupCurves:
        return self._curves


def build_problem(
    case: Case, lines: Sequence[Line], time_price: float = 0.0, choose_units: bool = False
) -> SchedulingProblem:
    """With `choose_units`, the lines list the units that could serve, and only those in use are rented."""
    policy = campaigns_of(case)
    rents = {name: float(r.storage if choose_units else r) for name, r in policy.hourly_rents(lines).items()}
    needs, table = needs_of(case), changeover_table(case)
    return SchedulingProblem(
        products=tuple(_product(case, line, rents[line.product.name], needs) for line in lines),
        storage_points=tuple(storage_points(lines, policy.interleaved)),
        policy=policy,
        horizon=float(case.horizon or math.inf),
        changeovers={key: (float(c.time), float(c.cost)) for key, c in table.items()},
        outages=outages_of(case),
        start_date=start_date(case),
        keep_full=case.costing == "steady",
        time_price=time_price,
        resources=tuple(
            ScheduledResource(r.name, float(r.capacity), r.capacity.unit) for r in case.resources
        ),
        forbidden={key: c.forbidden for key, c in table.items()}
        if any(c.forbidden for c in table.values())
        else {},
        unit_rents={name: float(unit["rental"]) for line in lines for name, unit in line.units.items()},
        choose_units=choose_units,
        share_units=case.share_units,
        fixes=dict(_fixes(case, lines)),
        stock=tuple(_stock(case)),
    )


def _product(case: Case, line: Line, rent: float, needs: _NeedsOf) -> ScheduledProduct:
    product, links = line.product, []
    stages = tuple(_stage(line, flow, needs) for flow in line.flows)
    for link in line.topology.links:
        litres = line.flows[link.feeder].model.summaries[-1].outlet_volume
        links.append(ScheduledLink(*link, stages[link.feeder].tasks[-1].hold, litres))
    release, orders = max(hours_into(case, product.release, 0.0), 0.0), []
    for order in (order for order in case.orders if order.product == product.name):
        dates = max(hours_into(case, order.release, 0.0), release), hours_into(case, order.due, math.inf)
        prices = None if order.late_cost is None else float(order.late_cost), float(order.early_cost or 0.0)
        orders.append(ScheduledOrder(order.name, float(order.amount), *dates, *prices))
    return ScheduledProduct(
        name=product.name,
        demand=float(product.demand),
        demand_unit=product.demand.unit,
        demand_text=product.demand.text,
        release=min((order.release for order in orders), default=release),
        due=hours_into(case, product.due, math.inf),
        rent=rent,
        stages=stages,
        links=tuple(links),
        trains=line.topology.trains,
        rule="full" if case.costing == "steady" else product.batches,
        max_batches=product.max_batches,
        sized=any(flow.model.sized for flow in line.flows),
        orders=tuple(sorted(orders, key=lambda order: (order.due, order.release))),
        feeds=tuple(_feeds(line, links)) if product.graph.branched else (),
        loops=tuple(_loops(line)) if product.graph.recycles else (),
        delivers=next(n for n, stage in enumerate(line.structure) if product.graph.final in stage.tasks),
    )


def _feeds(line: Line, links: Sequence[ScheduledLink]) -> Iterator[Feed]:
    stages, onward = line.structure, line.product.graph.onward
    main = [(link.feeder, link.taker, onward[stages[link.feeder].tasks[-1]], link) for link in links]
    for feeder, taker, one, link in (*main, *((*side, None) for side in line.topology.sides)):
        intakes = _Intakes(line.flows[taker].model, one, line.groups(stages[taker]))
        filling = not one.dose and one.target == stages[taker].tasks[0]
        yield Feed(feeder, taker, stages[feeder].tasks.index(one.source), link, filling, intakes)


def _loops(line: Line) -> Iterator[ScheduledLoop]:
    places = {task: (n, k) for n, stage in enumerate(line.structure) for k, task in enumerate(stage.tasks)}
    for one in line.product.graph.recycles:
        sent = next(task.sent[one.outlet] for task in line.summary if task.name == one.source)
        price = sent.first_charge + sent.last_disposal
        yield ScheduledLoop(places[one.source], places[one.target], price, one.outlet == HEEL)


class _Intakes:
    """How each unit of a group takes in a stream, remembered by group and amount."""

    def __init__(self, model: StageModel, link: Connection, groups: Sequence[Sequence[Numbers]]) -> None:
        self._model, self._link, self._groups = model, link, groups
        self._known: dict[tuple[int, float], list[Intake]] = {}

    def __call__(self, group: int, amount: float) -> list[Intake]:
        if (group, amount) not in self._known:
            model, units = self._model, self._groups[group]
            pairs = zip(units, model.shares(units), strict=True)
            self._known[group, amount] = [
                model.intake(self._link, u, share * amount, amount) for u, share in pairs
            ]
        return self._known[group, amount]


def _stock(case: Case) -> Iterator[ScheduledStock]:
    moved = (
        {name for product in case.products for name in product.stock_taken | product.stock_given}
        if case.stock
        else ()
    )
    for stock in (stock for stock in case.stock if stock.name in moved):
        capacity = math.inf if stock.capacity is None else float(stock.capacity)
        yield ScheduledStock(stock.name, float(stock.initial), capacity, stock_units(case)[stock.name])


def _stage(line: Line, flow: StageFlow, needs: _NeedsOf) -> ScheduledStage:
    model, numbers, tasks, groups = flow.model, line.groups(flow.stage), [], []
    for task, summary in zip(model.tasks, model.summaries, strict=True):
        rule = line.case.storage.after(line.product.name, task.name)
        policy = flow.stage.storage if task is model.tasks[-1] else rule.policy
        hold = 0.0 if policy == "ZW" else math.inf if rule.max_hold is None else float(rule.max_hold)
        tasks.append(ScheduledTask(task.name, needs(task), task.is_filter, hold, summary.moves))
    for names, units, batch, cycle in zip(flow.stage.groups, numbers, flow.batches, flow.cycles, strict=True):
        shares = model.shares(units)
        least = max(
            unit["min_fill"] and unit["min_fill"] / max(min(model.fills(unit, share)), 1e-300)
            for unit, share in zip(units, shares, strict=True)
        )
        greatest = line.algebra.least(model.group_capacities(units)) if flow.joined else batch
        curves = _LazyCurves(
            partial(curves_of, model, units, shares, least, min(greatest, float(line.product.demand)))
        )
        groups.append(UnitGroup(names, least, greatest, partial(_run, model, units, shares), cycle, curves))
    return ScheduledStage(
        tuple(tasks),
        tuple(groups),
        len(flow.stage.units) == 1 or _alike(numbers),
        tuple(name for task in model.tasks for name in task.pin),
        min(task.max_units or math.inf for task in model.tasks),
    )


def _alike(groups: Sequence[Sequence[Numbers]]) -> bool:
    kinds = [[{**unit, "rental": 0.0} for unit in units] for units in groups]
    return all(kind == [kinds[0][0]] * len(kinds[0]) for kind in kinds)


def _run(model: StageModel, units: Sequence[Numbers], shares: Sequence[float], amount: float) -> GroupRun:
    amounts = tuple(share * amount for share in shares)
    pairs = list(zip(units, amounts, strict=True))
    return GroupRun(
        amounts,
        tuple(model.timing(unit, part, amount) for unit, part in pairs),
        sum(sum(model.batch_costs(unit, part)) for unit, part in pairs),
        model.filtration([units], amount),
    )


def outages_of(case: Case) -> dict[str, Periods]:
    """By unit, the times for which it stands empty."""
    if not (calendar := case.calendar):
        return {}
    periods: dict[str, list[tuple[float, float]]] = {}
    for outage in calendar.outages:
        for name in outage.unit or case.unit_named:
            periods.setdefault(name, []).append(calendar.period(outage))
    return {name: Periods.joining(own) for name, own in periods.items()}


def _fixes(case: Case, lines: Sequence[Line]) -> Iterator[tuple[VisitKey, Fix]]:
    for line in lines:
        for entry in (entry for entry in case.fixed_batches if entry.product == line.product.name):
            task = entry.task or line.product.tasks[0].name
            stage = next(index for index, stage in enumerate(line.structure) if task in stage.tasks)
            start = None if entry.start is None else hours_into(case, entry.start, 0.0)
            yield (entry.product, stage, entry.batch - 1), Fix(entry.unit, start)


def needs_of(case: Case) -> _NeedsOf:
    """The function that gives, by activity, the shifts and resources that a task needs."""
    return partial(_needs, case, _patterns(case))


def _needs(case: Case, patterns: Mapping[str | None, Shifts | None], task: BaseTask) -> dict[str, Needs]:
    if not (task.operator or task.uses):
        return {}
    places, found = {resource.name: place for place, resource in enumerate(case.resources)}, {}
    for activity in TASK_ACTIVITIES:
        needs = Needs(patterns[None] if task.operator else None)
        for use in (use for use in task.uses if activity in use.during):
            needs |= Needs(patterns[use.resource], ((places[use.resource], float(use.amount)),))
        if needs and (activity != "cleaning" or task.cleaning_time):
            found[activity] = needs
    return found


def _patterns(case: Case) -> dict[str | None, Shifts | None]:
    """The shifts of each resource, and under None those of the calendar."""
    stated: dict[str | None, Sequence[Shift]] = {None: case.calendar.shifts if case.calendar else ()}
    stated |= {resource.name: resource.shifts for resource in case.resources}
    return {name: _shifts(start_date(case), shifts) for name, shifts in stated.items()}


def _shifts(clock: datetime | None, stated: Sequence[Shift]) -> Shifts | None:
    """None if they leave no hour out."""
    if not (stated and clock):
        return None
    offset = 24 * clock.weekday() + clock.hour + clock.minute / 60 + clock.second / 3600
    shifts = Shifts.weekly(
        (24 * day + shift.start - offset, (shift.end - shift.start) % 24 or 24)
        for shift in stated
        for day in shift.days
    )
    return shifts if shifts.longest < math.inf else None
