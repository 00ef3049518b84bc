"""The rows of a result's tables, from a verified design."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.evaluation.verification import Verified
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import Line, StageFlow
from batchopt.plant.operations import Runs, Schedule
from batchopt.plant.stage_model import NO_TIME, Numbers
from batchopt.report.summary import layout_name, stage_name, unit_names
from batchopt.report.tables import Row
from batchopt.results.batch_sheet import batch_sheet_rows
from batchopt.results.path_limits import path_limit_rows

_SAME = 1e-4


def design_rows(case: Case, best: Verified, others: Sequence[Verified]) -> dict[str, tuple[Row, ...]]:
    return {
        "costs": tuple(_costs(case, best)),
        "settings": tuple(_settings(case, best.design)),
        "stages": tuple(row for line in best.lines for row in _stages(line, best.price.schedule)),
        "units": tuple(_units(case, best)),
        "balances": tuple(_balances(case, best)),
        **batch_sheet_rows(best),
        "path_limits": tuple(
            row
            for line, simulation in zip(best.lines, best.simulations, strict=True)
            for row in path_limit_rows(line.product.name, simulation)
        ),
        "alternatives": tuple(
            {
                "rank": rank,
                "units": layout_name(other.design),
                "cost": other.cost.total,
                "extra_cost": other.cost.total - best.cost.total,
                "campaign_time": other.price.campaign_time,
            }
            for rank, other in enumerate([best, *others], 1)
        ),
    }


def _hours(case: Case, best: Verified, line: Line) -> float:
    """The length of a product's campaign, which is the time for which it rents by default."""
    schedule = best.price.schedule
    return campaigns_of(case).rented_hours(schedule, line.product.name) if schedule else line.campaign_time


def _costs(case: Case, best: Verified) -> Iterator[Row]:
    for line in best.lines:
        product = line.product
        demand = {"demand": float(product.demand), "demand_unit": product.demand.unit}
        time = {"campaign_time": _hours(case, best, line)}
        yield {"product": product.name, **demand, **time, **best.price.costs[product.name].to_dict()}


def _settings(case: Case, design: Design) -> Iterator[Row]:
    for product in case.products:
        for name, setting in product.settings.items():
            value = design.products[product.name].settings[name] if setting.free else setting.values
            for step, number in enumerate(value if isinstance(value, tuple) else (value,), 1):
                yield {
                    "product": product.name,
                    "setting": name,
                    "step": step if setting.steps else None,
                    "value": number,
                    "unit": setting.unit.replace("money", case.currency),
                    "free": setting.free,
                    "min": float(setting.min) if setting.free else None,
                    "max": float(setting.max) if setting.free else None,
                }


def _limited_by(line: Line, flow: StageFlow, slowest: bool) -> str:
    """Whether a faster cycle ("time") or a larger vessel ("size") in this stage would raise the rate."""
    groups = line.groups(flow.stage)
    if flow.joined:
        smallest = min(min(flow.model.group_capacities(group)) for group in groups) <= flow.batches[0] * (
            1 + _SAME
        )
        return " and ".join(["size"] * smallest + ["time"] * slowest)
    # A larger batch gains little where the cycle grows with it, as boiling up does.
    batch, cycle = flow.batches[0], flow.cycles[0]
    return "time" if flow.model.cycle(groups[0], 1.01 * batch) > 1.005 * cycle else "size"


def _holding_up(line: Line, schedule: Schedule | None) -> dict[str, str]:
    """The stage of a product that is longest on the critical path, with the greatest cause of that."""
    stages: dict[str, Counter[str]] = defaultdict(Counter)
    for delay in schedule.delays if schedule else ():
        if delay.product == line.product.name and delay.cause != "release":
            stages[delay.task][delay.resource or delay.cause] += delay.hours  # type: ignore[assignment]
    longest = sorted(stages, key=lambda name: -stages[name].total())[:1]
    return {name: stages[name].most_common(1)[0][0] for name in longest}


def _stages(line: Line, schedule: Schedule | None) -> Iterator[Row]:
    """Where the schedule has a critical path, that names the bottleneck, and else steady cycling does."""
    delaying = _holding_up(line, schedule)
    slowest = [flow.capacity <= line.rate * (1 + _SAME) for flow in line.flows]
    trains = [next(own for own in line.topology.trains if i in own) for i in range(len(line.flows))]
    limiting = {train for train, slow in zip(trains, slowest, strict=True) if slow}
    for flow, slow, train in zip(line.flows, slowest, trains, strict=True):
        cause = _limited_by(line, flow, slow) if train in limiting else ""
        if schedule and schedule.delays:
            found = delaying.get("+".join(flow.stage.tasks), "")
            cause = (cause or "time") if found == "work" else found
        timed = max(flow.cycles) > NO_TIME
        yield {
            "product": line.product.name,
            "stage": stage_name(flow.stage),
            "units": unit_names(flow.stage),
            "storage": flow.stage.storage,
            "capacity": flow.capacity if timed else None,
            "load": line.rate / flow.capacity if timed else 0.0,
            "bottleneck": bool(cause),
            "limited_by": cause,
        }


def _units(case: Case, best: Verified) -> Iterator[Row]:
    schedule = best.price.schedule
    busy: dict[tuple[str, str, str], float] = defaultdict(float)
    for operation in schedule.operations if schedule else ():
        if operation.activity != "hold":
            busy[operation.product, operation.task, operation.unit] += operation.end - operation.start
    for line in best.lines:
        product, hours = line.product.name, _hours(case, best, line)
        counts = schedule.batches_run(product) if schedule else list(map(line.batch_counts, line.flows))
        flows = _as_run(line, schedule.runs[product]) if schedule else line.flows
        for place, (flow, runs) in enumerate(zip(flows, counts, strict=True)):
            for index, name, amount in line.loads(flow):
                unit = case.unit_named[name]
                timed = sum(busy[product, task, name] for task in flow.stage.tasks)
                worked = timed if schedule else runs[index] * flow.cycles[index]
                yield {
                    "product": product,
                    "stage": stage_name(flow.stage),
                    "unit": name,
                    "volume": float(unit.volume),
                    "rental": float(unit.rental),
                    "batch": amount,
                    "batch_volume": amount * max(task.size_factor for task in flow.model.summaries),
                    "sized_by": _sized_by(line, place, name, amount, flow.batches[index]),
                    "cycle_time": flow.cycles[index],
                    "batches": runs[index],
                    "cleaning_cost": flow.model.batch_costs(unit.numbers, amount)[0] if amount else 0.0,
                    "utilisation": min(worked / hours, 1.0) if hours else 0.0,
                }


def _as_run(line: Line, runs: Runs) -> list[StageFlow]:
    """The line's stages, with each group's batch and cycle those of the largest batch that it runs."""
    largest = [[max((amount for amount, _ in group), default=0.0) for group in stage] for stage in runs]
    takers = {link.feeder: link.taker for link in line.topology.links if not link.storage}

    def cycle(place: int, group: Sequence[Numbers], batch: float) -> float:
        hours = line.flows[place].model.cycle(group, batch)
        if place not in takers:
            return hours
        after = line.flows[takers[place]]
        pairs = zip(line.groups(after.stage), largest[takers[place]], strict=True)
        link = line.product.graph.onward[line.structure[place].tasks[-1]]
        return hours + after.model.drawing(
            link, [own for own, most in pairs if batch <= most * (1 + _SAME)], batch
        )

    flows = []
    for place, (flow, batches) in enumerate(zip(line.flows, largest, strict=True)):
        pairs = zip(line.groups(flow.stage), batches, strict=True)
        cycles = tuple(cycle(place, group, batch) if batch else 0.0 for group, batch in pairs)
        flows.append(replace(flow, batches=tuple(batches), cycles=cycles))
    return flows


def _sized_by(line: Line, place: int, name: str, amount: float, batch: float) -> str:
    """What stops a unit's `amount` of a `batch` from being larger."""
    cause, capacity = min(line.flows[place].model.capacities(line.units[name]).items(), key=itemgetter(1))
    if capacity <= amount * (1 + _SAME):
        return cause
    flows = (line.flows[index] for train in line.topology.trains if place in train for index in train)
    caps = (min(flow.model.group_capacities(group)) for flow in flows for group in line.groups(flow.stage))
    return "another unit" if any(math.isclose(cap, batch, rel_tol=_SAME) for cap in caps) else "the schedule"


def _balances(case: Case, best: Verified) -> Iterator[Row]:
    """Moles over the whole campaign."""
    for line, simulation in zip(best.lines, best.simulations, strict=True):
        scale = line.product.demand / simulation.made
        for task, streams in simulation.balances.items():
            for i, component in enumerate(case.components):
                moles = {stream: scale * amounts[i] for stream, amounts in streams.items()}
                if any(moles.values()):
                    left = moles["outlet"] + moles["wasted"] + moles["removed"]
                    formed = left - moles["inlet"] - moles["added"]
                    moles["formed"] = formed if abs(formed) > 1e-9 * abs(left) else 0.0
                    yield {"product": line.product.name, "task": task, "component": component, **moles}
