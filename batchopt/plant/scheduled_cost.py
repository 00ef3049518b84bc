"""The cost of a real schedule: whole batches, start-up, run-out and changeovers."""

from collections.abc import Sequence

from batchopt.case.case import Case
from batchopt.case.planning import changeover_table
from batchopt.plant.cost import Cost
from batchopt.plant.line import Line
from batchopt.plant.operations import Runs, Schedule
from batchopt.plant.storage_points import storage_points


def scheduled_cost(case: Case, lines: Sequence[Line], schedule: Schedule) -> Cost:
    return sum(product_costs(case, lines, schedule).values(), Cost())


def product_costs(case: Case, lines: Sequence[Line], schedule: Schedule) -> dict[str, Cost]:
    """Each product's share of the cost. A changeover falls to the product that follows it."""
    costs = {
        line.product.name: line.recipe_cost + _batch_costs(line, schedule.runs[line.product.name])
        for line in lines
    }
    table = changeover_table(case)
    for unit, before, after in schedule.turns:
        if entry := table.get((unit, before, after)) or table.get((None, before, after)):
            costs[after] += Cost(cleaning=float(entry.cost))
    if case.campaigns == "mixed":
        for name, rent in shared_rents(case, lines).items():
            costs[name] += Cost(
                rental=rent.rental * schedule.makespan, storage=rent.storage * schedule.makespan
            )
        return costs
    for line in lines:
        start, end = schedule.campaigns[line.product.name]
        costs[line.product.name] += line.time_cost(end - start)
    return costs


def shared_rents(case: Case, lines: Sequence[Line]) -> dict[str, Cost]:
    """Money an hour in mixed campaigns, by product: those that use a unit or storage point share its rent."""
    rents = {line.product.name: Cost() for line in lines}
    users: dict[str, list[Line]] = {}
    for line in lines:
        for name in line.units:
            users.setdefault(name, []).append(line)
    for name, sharing in users.items():
        for line in sharing:
            rents[line.product.name] += Cost(rental=line.units[name]["rental"] / len(sharing))
    for point in storage_points(case, lines):
        share = Cost(storage=point.rent(case) / len(point.stages))
        for product in point.stages:
            rents[product] += share
    return rents


def _batch_costs(line: Line, runs: Runs) -> Cost:
    cleaning = utilities = 0.0
    for flow, stage in zip(line.flows, runs, strict=True):
        for group, batches in zip(line.groups(flow.stage), stage, strict=True):
            for unit, share in zip(group, flow.model.shares(group), strict=True):
                for amount, count in batches:
                    each = flow.model.batch_costs(unit, share * amount)
                    cleaning += count * each[0]
                    utilities += count * each[1]
    return Cost(cleaning=cleaning, utilities=utilities)
