"""The builder of the scheduling problem, from a case and the lines of a design."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

from batchopt.case.case import Case
from batchopt.case.planning import Calendar, changeover_table, hours_into, start_date
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import Line, StageFlow
from batchopt.plant.stage_model import Numbers, StageModel
from batchopt.plant.storage_points import storage_points
from batchopt.schedule.calendar import Periods, Shifts
from batchopt.schedule.curves import curves_of
from batchopt.schedule.problem import (
    GroupCurves,
    GroupRun,
    ScheduledLink,
    ScheduledProduct,
    ScheduledStage,
    ScheduledTask,
    SchedulingProblem,
    UnitGroup,
)


class _LazyCurves:
    """A group's curves, worked out at the first call. Unlike `functools.cache`, it can be pickled."""

    def __init__(self, work_out: Callable[[], GroupCurves]) -> None:
        self._work_out = work_out

    @cached_property
    def _curves(self) -> GroupCurves:
        return self._work_out()

    def __call__(self) -> GroupCurves:
        return self._curves


def build_problem(case: Case, lines: Sequence[Line], time_price: float = 0.0) -> SchedulingProblem:
    policy = campaigns_of(case)
    rents = policy.hourly_rents(lines)
    return SchedulingProblem(
        products=tuple(_product(case, line, float(rents[line.product.name])) for line in lines),
        storage_points=tuple(storage_points(lines, policy.interleaved)),
        policy=policy,
        horizon=float(case.horizon or math.inf),
        changeovers={key: (float(c.time), float(c.cost)) for key, c in changeover_table(case).items()},
        outages=_outages(case, case.calendar) if case.calendar else {},
        shifts=_shifts(case.calendar) if case.calendar else None,
        start_date=start_date(case),
        keep_full=case.costing == "steady",
        time_price=time_price,
    )


def _product(case: Case, line: Line, rent: float) -> ScheduledProduct:
    product, links = line.product, []
    stages = tuple(_stage(line, flow) for flow in line.flows)
    for link in line.topology.links:
        litres = line.flows[link.feeder].model.summaries[-1].outlet_volume
        links.append(ScheduledLink(*link, stages[link.feeder].tasks[-1].hold, litres))
    return ScheduledProduct(
        name=product.name,
        demand=float(product.demand),
        demand_unit=product.demand.unit,
        demand_text=product.demand.text,
        release=max(hours_into(case, product.release, 0.0), 0.0),
        due=hours_into(case, product.due, math.inf),
        rent=rent,
        stages=stages,
        links=tuple(links),
        trains=line.topology.trains,
        rule="full" if case.costing == "steady" else product.batches,
        max_batches=product.max_batches,
        sized=any(flow.model.sized for flow in line.flows),
    )


def _stage(line: Line, flow: StageFlow) -> ScheduledStage:
    model, numbers, tasks, groups = flow.model, line.groups(flow.stage), [], []
    for task in model.tasks:
        rule = line.case.storage.after(line.product.name, task.name)
        policy = flow.stage.storage if task is model.tasks[-1] else rule.policy
        hold = 0.0 if policy == "ZW" else math.inf if rule.max_hold is None else float(rule.max_hold)
        tasks.append(ScheduledTask(task.name, task.operator, task.is_filter, bool(task.cleaning_time), hold))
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
    return ScheduledStage(tuple(tasks), tuple(groups), len(flow.stage.units) == 1 or _alike(numbers))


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


def _outages(case: Case, calendar: Calendar) -> dict[str, Periods]:
    periods: dict[str, list[tuple[float, float]]] = {}
    for outage in calendar.outages:
        for name in outage.unit or case.unit_named:
            periods.setdefault(name, []).append(calendar.period(outage))
    return {name: Periods.joining(own) for name, own in periods.items()}


def _shifts(calendar: Calendar) -> Shifts | None:
    if not (calendar.shifts and (clock := calendar.start)):
        return None
    offset = 24 * clock.weekday() + clock.hour + clock.minute / 60 + clock.second / 3600
    shifts = Shifts.weekly(
        (24 * day + shift.start - offset, (shift.end - shift.start) % 24 or 24)
        for shift in calendar.shifts
        for day in shift.days
    )
    return shifts if shifts.longest < math.inf else None
