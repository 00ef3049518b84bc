"""What a product may be made in, and what a unit of it earns."""

import math

from batchopt.case.case import Case
from batchopt.case.product import DemandRange, Product
from batchopt.process.summary import RecipeSummary


def amount_range(case: Case, product: Product) -> tuple[float, float]:
    """The least and the most of it that the case allows."""
    demand = product.stated_demand
    if product.as_needed:
        return 0.0, math.inf
    return demand.least if isinstance(demand, DemandRange) else float(demand), float(demand)


def stock_changes(summary: RecipeSummary) -> dict[str, float]:
    """By stock, what a unit of product adds to it."""
    changes: dict[str, float] = {}
    for move in (move for task in summary for move in task.moves):
        changes[move.stock] = changes.get(move.stock, 0.0) + (move.amount if move.gives else -move.amount)
    return changes


def unit_earnings(case: Case, product: Product, summary: RecipeSummary) -> float:
    """Its price, and what it adds to the value of the stock. Only a profit counts them."""
    if case.objective != "profit":
        return 0.0
    changes = stock_changes(summary)
    return float(product.price or 0.0) + sum(
        stock.value * changes.get(stock.name, 0.0) for stock in case.stock
    )


def unit_margin(case: Case, product: Product, summary: RecipeSummary) -> float:
    """Its earnings, less the costs of its recipe."""
    return unit_earnings(case, product, summary) - sum(t.materials + t.waste + t.utilities for t in summary)


def opening_value(case: Case) -> float:
    """Of the stock that is there at the start."""
    return sum((stock.value * stock.initial for stock in case.stock), 0.0) * (case.objective == "profit")
