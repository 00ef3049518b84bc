"""Twins: units that nothing in the case tells apart, so that a search need try only one of them."""

from collections.abc import Hashable

from batchopt.case.case import Case
from batchopt.case.equipment import Unit
from batchopt.case.product import Product
from batchopt.plant.campaigns import campaigns_of


def signature(case: Case, product: Product, unit: Unit) -> Hashable:
    """A value that is equal for twins, as units of `product`."""
    # Products that meet on a unit wait for each other there, or change over, so it matters which they take.
    meeting = len(case.products) > 1 and (campaigns_of(case).interleaved or bool(case.changeovers))
    if meeting or any(unit.name in task.pin for task in product.tasks):
        return unit.name
    outages = case.calendar.outages if case.calendar else ()
    return (
        frozenset(unit.properties.items()),
        tuple(unit.name in task.ban for task in product.tasks if task.ban),
        frozenset(
            case.calendar.period(outage) for outage in outages if case.calendar and unit.name in outage.unit
        ),
    )
