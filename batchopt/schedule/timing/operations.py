"""The operations and tank levels that the user sees, from a timed network."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from batchopt.plant.operations import Detail, Operation, TankLevels
from batchopt.plant.storage_points import StoragePoint
from batchopt.schedule.timing.tanks import trace
from batchopt.schedule.timing.timetable import Timetable, UnitVisit


def to_operations(table: Timetable) -> Detail:
    times = _just_in_time(table)
    operations = [operation for visit in table.sequence for operation in _operations(visit, times)]
    operations.sort(key=attrgetter("start"))  # stable, so steps that take no time keep their order
    stages: dict[tuple[str, int], list[UnitVisit]] = {}
    for visit in table.visits:
        stages.setdefault((visit.job.plan.name, visit.load.stage), []).append(visit)
    problem = table.problem
    levels = (_levels(point, stages, times, point.idle) for point in problem.storage_points)
    return Detail(tuple(operations), tuple(levels))


def _just_in_time(table: Timetable) -> list[float]:
    """The last train runs as early as it can, and those that supply it no earlier than they must."""
    network = table.network
    times = network.earliest()
    if not table.parcels and not network.manned:
        return times
    last = [visit for visit in table.visits if visit.job.train == len(visit.job.plan.trains) - 1]
    fixed = {node: times[node] for visit in last for node in (visit.started[0], visit.empty)}
    late = network.latest(times, fixed)
    # Once charged, a batch goes ahead as soon as it can.
    lower_bounds = list(network.lower_bounds)
    for visit in table.visits:
        for node in (visit.begin[0], visit.fill):
            lower_bounds[node] = max(lower_bounds[node], late[node])
    return network.earliest(lower_bounds)


def _operations(visit: UnitVisit, times: Sequence[float]) -> Iterator[Operation]:
    load, job = visit.load, visit.job
    tasks = [task.name for task in job.plan.stages[load.stage].tasks]
    begin, fill, empty = times[visit.begin[0]] + visit.begin[1], times[visit.fill], times[visit.empty]
    cleaned = times[visit.end[0]] + visit.end[1] - load.cleaning
    changeovers, nodes = getattr(visit, "changeovers", {}), getattr(visit, "steps", None)
    for unit, amount, timing in zip(load.units, load.amounts, load.timings, strict=True):
        rows = [
            (tasks[0], "changeover", begin - changeovers.get(unit, 0.0), begin),
            (tasks[0], "setup", begin + load.setup - timing.setups[0], begin + load.setup),
            (tasks[0], "transfer", fill, time := fill + timing.fill),
        ]
        for step in range(2 * len(tasks) - 1):
            index, working = (step + 1) // 2, step % 2 == 0
            if nodes:
                rows.append((tasks[index], "hold", time, time := times[nodes[step]]))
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
        flows += [(times[v.fill], times[v.fill] + v.load.fill, -size * v.load.amount) for v in takers]
        after.append((product, made.stages[stage].tasks[-1].name))
        estimate = max(estimate, size * sum(max(v.load.amount for v in side) for side in (suppliers, takers)))
    own = f"{after[0][0]} after {after[0][1]}" if len(after) == 1 else f"after {', '.join(point.feeders)}"
    return TankLevels(
        "+".join(point.tanks) or own, tuple(after), point.capacity, estimate, *trace(flows), idle
    )
