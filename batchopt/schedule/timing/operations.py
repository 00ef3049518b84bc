"""The operations and tank levels that the user sees, from a timed network."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from batchopt.plant.operations import Delivery, Detail, Operation, TankLevels
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.problem import Begun
from batchopt.schedule.timing.critical_path import critical_path
from batchopt.schedule.timing.orders import deliveries
from batchopt.schedule.timing.resources import profiles_at
from batchopt.schedule.timing.tanks import trace
from batchopt.schedule.timing.timetable import Timetable, UnitVisit


def to_operations(table: Timetable) -> Detail:
    times, problem = table.times or just_in_time(table), table.problem
    begun = problem.earlier.begun if problem.earlier else {}
    operations = [
        row for v in table.sequence for row in _operations(v, times, begun.get(v.key) if begun else None)
    ]
    operations.sort(key=attrgetter("start"))  # stable, so steps that take no time keep their order
    stages: dict[tuple[str, int], list[UnitVisit]] = {}
    for visit in table.visits:
        stages.setdefault((visit.job.plan.name, visit.load.stage), []).append(visit)
    levels = (_levels(point, stages, times, point.idle) for point in problem.storage_points)
    parts = (
        Delivery(order.name, visit.job.plan.name, visit.job.batch + 1, amount)
        for order, filling in deliveries(table, times).items()
        for visit, amount in filling
    )
    used = profiles_at(problem.resources, table.network.claims, times)
    waits = problem.outages or problem.needs or (problem.policy.interleaved and len(problem.products) > 1)
    delays = critical_path(table) if (waits or problem.detailed) and not problem.stock else ()
    return Detail(tuple(operations), tuple(levels), tuple(parts), used, delays)


def just_in_time(table: Timetable) -> list[float]:
    """The last train runs as early as it can, and those that supply it no earlier than they must."""
    network = table.network
    times = network.earliest()
    if not (table.parcels or network.manned or network.claims):
        return times
    last = [
        visit for visit in table.visits if visit.job.loads[-1].stage not in visit.job.plan.product.link_from
    ]
    fixed = {node: times[node] for visit in last for node in (visit.started[0], visit.empty)}
    late = network.latest(times, fixed)
    # Once charged, a batch goes ahead as soon as it can.
    lower_bounds = list(network.lower_bounds)
    for visit in table.visits:
        for node in (visit.begin[0], visit.fill):
            lower_bounds[node] = max(lower_bounds[node], late[node])
    return network.earliest(lower_bounds)


def _operations(visit: UnitVisit, times: Sequence[float], begun: Begun | None) -> Iterator[Operation]:
    load, job = visit.load, visit.job
    tasks = [task.name for task in job.plan.stages[load.stage].tasks]
    begin, fill, empty = times[visit.begin[0]] + visit.begin[1], times[visit.fill], times[visit.empty]
    cleaned = times[visit.end[0]] + visit.end[1] - load.cleaning
    changeovers, nodes = getattr(visit, "changeovers", {}), getattr(visit, "nodes", None)
    for unit, amount, timing in zip(load.units, load.amounts, load.timings, strict=True):
        changing: tuple[float, float] = begin - changeovers.get(unit, 0.0), begin
        changing = begun.changeovers.get(unit, changing) if begun else changing
        rows: list[tuple[str, str, float, float]] = [
            (tasks[0], "changeover", *changing),
            (tasks[0], "setup", begin + load.setup - timing.setups[0], begin + load.setup),
            (tasks[0], "transfer", fill, time := fill + timing.fill),
        ]
        for step in range(2 * len(tasks) - 1):
            index, working = (step + 1) // 2, step % 2 == 0
            if nodes:
                rows.append((tasks[index], "hold", time, time := times[nodes[step + 2]]))
            hours = (timing.processes if working else timing.setups)[index]
            rows.append((tasks[index], "process" if working else "setup", time, time := time + hours))
        rows += [
            (tasks[-1], "hold", time, empty),
            (tasks[-1], "transfer", empty, empty + load.empty),
            (tasks[-1], "cleaning", cleaned, cleaned + timing.cleaning),
        ]
        for task, activity, start, end in rows:
            if end - start > 1e-8 or activity == "process":
                start, end = round(start * 1e9) / 1e9, round(end * 1e9) / 1e9  # 7.8, not 7.800000000000001
                yield Operation(job.plan.name, job.batch + 1, task, unit, activity, start, end, amount)


def _levels(
    point: StoragePoint,
    stages: dict[tuple[str, int], list[UnitVisit]],
    times: Sequence[float],
    idle: tuple[str, ...],
) -> TankLevels:
    flows, after, estimate = [], [], 0.0
    for product, stage in point.stages.items():
        suppliers = stages[product, stage]
        made = suppliers[0].job.plan.product
        takers, size = stages[product, made.link_from[stage].taker], made.link_from[stage].litres
        flows += [(times[v.empty], times[v.empty] + v.load.empty, size * v.load.amount) for v in suppliers]
        for taker in takers:
            (node, start), hours = taker.drawing(stage)
            flows.append((times[node] + start, times[node] + start + hours, -size * taker.load.amount))
        after.append((product, made.stages[stage].tasks[-1].name))
        estimate = max(estimate, size * sum(max(v.load.amount for v in side) for side in (suppliers, takers)))
    own = f"{after[0][0]} after {after[0][1]}" if len(after) == 1 else f"after {', '.join(point.feeders)}"
    return TankLevels(
        "+".join(point.tanks) or own, tuple(after), point.capacity, estimate, *trace(flows), idle
    )
