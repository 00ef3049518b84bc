"""Adding up a design's cost again, from the case's prices and without the plant's cost formulas."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from batchopt.case.case import Case
from batchopt.plant.cost import LINES, Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import Schedule
from batchopt.plant.storage_points import storage_points
from batchopt.process.recipe import Simulation


def check_cost(
    case: Case,
    lines: Sequence[Line],
    simulations: Sequence[Simulation],
    schedule: Schedule | None,
    cost: Cost,
) -> list[str]:
    """Every cost line that does not add up. `schedule` is None under steady costing."""
    added: dict[str, float] = defaultdict(float)
    faults: list[str] = []
    for line, simulation in zip(lines, simulations, strict=True):
        demand = line.product.demand
        for streams in simulation.balances.values():
            for component, moles in zip(case.components.values(), streams["added"], strict=True):
                added["materials"] += (
                    component.molar_price(component.price) * moles * demand / simulation.made
                )
        added["waste"] += demand * sum(task.waste for task in simulation.summary)
        added["utilities"] += demand * sum(task.utilities for task in simulation.summary)
        if schedule is None:
            faults += _add_steady(case, line, added)
    if schedule is not None:
        _add_scheduled(case, lines, schedule, added)
    size = sum(map(abs, added.values()))
    return faults + [
        f"the {name} cost is given as {cost[name]:.8g} but adds up to {added[name]:.8g}"
        for name in LINES
        if not math.isclose(cost[name], added[name], rel_tol=1e-7, abs_tol=1e-9 * size)
    ]


def _storage_rent(case: Case, line: Line) -> float:
    rent = 0.0
    for before, after in pairwise(line.structure):
        if before.storage in ("UIS", "FIS"):
            rule = case.storage.after(line.product.name, before.tasks[-1])
            volume = sum(case.unit_named[name].volume for name in before.units + after.units)
            rent += rule.rental + sum(tank.rental for tank in rule.tanks) + rule.rental_per_volume * volume
    return rent


def _add_steady(case: Case, line: Line, added: dict[str, float]) -> Iterator[str]:
    hours = line.campaign_time
    added["storage"] += hours * _storage_rent(case, line)
    for flow in line.flows:
        counts = line.batch_counts(flow)
        made = sum(count * batch for count, batch in zip(counts, flow.batches, strict=True))
        if not math.isclose(made, line.product.demand, rel_tol=1e-9):
            yield f"{flow.stage.tasks[0]} handles {made:.8g} of a demand of {line.product.demand:.8g}"
        for index, name, amount in line.loads(flow):
            unit = case.unit_named[name]
            added["rental"] += hours * unit.rental
            cleaning, utilities = flow.work.batch_costs(unit.numbers, amount)
            added["cleaning"] += counts[index] * cleaning
            added["utilities"] += counts[index] * utilities
            if amount * max(t.size_factor for t in flow.work.summaries) > unit.volume * unit.max_fill * (
                1 + 1e-9
            ):
                yield f"a batch overfills {name}"
            if counts[index] * flow.cycles[index] > hours * (1 + 1e-9):
                yield f"{name} cannot run its batches within the campaign"


def _add_scheduled(case: Case, lines: Sequence[Line], schedule: Schedule, added: dict[str, float]) -> None:
    """From the operations themselves, not from the scheduler's counts of batches and changeovers."""
    batches: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    visitors: dict[str, list[str]] = defaultdict(list)
    for operation in schedule.operations:
        if operation.activity == "process":
            batches[operation.product, operation.unit][operation.batch] = operation.amount
            visitors[operation.unit].append(operation.product)
    for line in lines:
        for flow in line.flows:
            for name in flow.stage.units:
                for amount, count in Counter(batches[line.product.name, name].values()).items():
                    cleaning, utilities = flow.work.batch_costs(case.unit_named[name].numbers, amount)
                    added["cleaning"] += count * cleaning
                    added["utilities"] += count * utilities
    for name, products in visitors.items():
        for turn, count in Counter(pairwise(products)).items():
            entries = [entry for entry in case.changeovers if (entry.before, entry.after) == turn]
            own = [entry for entry in entries if name in entry.units]
            added["cleaning"] += count * sum(e.cost for e in own or entries if own or not e.units)
    if case.campaigns == "mixed":
        units = {name for line in lines for name in line.units}
        added["rental"] += schedule.makespan * sum(case.unit_named[name].rental for name in units)
        added["storage"] += schedule.makespan * sum(point.rent(case) for point in storage_points(case, lines))
        return
    for line in lines:
        start, end = schedule.campaigns[line.product.name]
        added["rental"] += (end - start) * sum(case.unit_named[name].rental for name in line.units)
        added["storage"] += (end - start) * _storage_rent(case, line)
