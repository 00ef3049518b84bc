"""The cost of a real schedule: whole batches, start-up, run-out and changeovers."""

from collections.abc import Sequence

from batchopt.case.case import Case
from batchopt.case.orders import Order
from batchopt.case.planning import changeover_table, hours_into
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.cost import Cost
from batchopt.plant.holdups import loop_costs
from batchopt.plant.line import Line
from batchopt.plant.operations import Runs, Schedule


def scheduled_cost(case: Case, lines: Sequence[Line], schedule: Schedule) -> Cost:
    return sum(product_costs(case, lines, schedule).values(), Cost())


def recipe_cost(lines: Sequence[Line]) -> float:
    """The part of the cost that no schedule changes."""
    return sum(line.recipe_cost.total for line in lines)


def product_costs(case: Case, lines: Sequence[Line], schedule: Schedule) -> dict[str, Cost]:
    """Each product's share of the cost. A changeover falls to the product that follows it."""
    costs = {
        line.product.name: line.recipe_cost + _batch_costs(line, schedule.runs[line.product.name])
        for line in lines
    }
    for line in (line for line in lines if line.product.graph.recycles):
        costs[line.product.name] = sum(
            loop_costs(line, schedule.operations).values(), costs[line.product.name]
        )
    table = changeover_table(case)
    for unit, before, after in schedule.turns:
        if entry := table.get((unit, before, after)) or table.get((None, before, after)):
            costs[after] += Cost(cleaning=float(entry.cost))
    finishes = schedule.finishes(case) if case.orders else {}
    for order in case.orders:
        costs[order.product] += Cost(lateness=order_cost(case, order, finishes[order.name]))
    rents = campaigns_of(case).rents(lines, schedule)
    return {name: cost + rents[name] for name, cost in costs.items()}


def order_cost(case: Case, order: Order, finish: float) -> float:
    """The price of an order's lateness or earliness."""
    late = finish - hours_into(case, order.due, finish)
    return late * (order.late_cost or 0.0) if late > 0 else abs(late) * (order.early_cost or 0.0)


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
