"""Each lot's way through storage, read from a schedule's operations. Storage is first in, first out."""

from collections.abc import Iterator
from typing import NamedTuple

from batchopt.case.case import Case
from batchopt.case.product import Product
from batchopt.plant.operations import Schedule


class StoredLot(NamedTuple):
    """The part of one batch that goes through storage into another."""

    product: str
    after: str  # the task that fills the storage
    from_batch: int
    from_unit: str
    to_task: str
    to_batch: int
    to_unit: str
    amount: float
    stored: float  # when it starts to flow in
    drawn: float  # and out


class _Passage(NamedTuple):
    """One batch as it goes into storage, or comes out."""

    time: float
    batch: int
    units: str
    amount: float


def stored_lots(case: Case, schedule: Schedule) -> Iterator[StoredLot]:
    products = {product.name: product for product in case.products}
    stores = [(name, task) for tank in schedule.tanks for name, task in tank.after]
    takers = {(name, task): _taker(products[name], task) for name, task in stores}
    wanted = {*stores, *((name, taker) for (name, _), taker in takers.items())}
    # By product and task, then batch and unit: when it starts to come in and to go out, and the amount.
    stays: dict[tuple[str, str], dict[int, dict[str, list[float]]]] = {key: {} for key in wanted}
    for row in schedule.operations:
        if (row.product, row.task) in wanted and row.activity in ("transfer", "process", "hold"):
            units = stays[row.product, row.task].setdefault(row.batch, {})
            stay = units.setdefault(row.unit, [row.start, row.end, row.amount])
            stay[1] = row.start if row.activity == "transfer" else row.end

    def passages(product: str, task: str, side: int) -> list[_Passage]:
        return sorted(
            _Passage(
                min(s[side] for s in units.values()),
                batch,
                "+".join(units),
                sum(s[2] for s in units.values()),
            )
            for batch, units in stays[product, task].items()
        )

    for (name, task), taker in takers.items():
        givers, giver, left = iter(passages(name, task, 1)), None, 0.0
        for drawing in passages(name, taker, 0):
            need = drawing.amount
            while need > 1e-6 * drawing.amount:
                if giver is None or left <= 1e-6 * giver.amount:
                    if (giver := next(givers, None)) is None:
                        break
                    left = giver.amount
                part = min(need, left)
                need, left = need - part, left - part
                yield StoredLot(name, task, *giver[1:3], taker, *drawing[1:3], part, giver.time, drawing.time)


def order_batches(case: Case, schedule: Schedule) -> dict[str, set[tuple[str, str, int]]]:
    """By order: the product, task and batch of all the work that goes into it."""
    suppliers: dict[tuple[str, str], dict[int, set[int]]] = {}
    for lot in stored_lots(case, schedule) if schedule.deliveries else ():
        suppliers.setdefault(lot[:2], {}).setdefault(lot.to_batch, set()).add(lot.from_batch)
    products = {product.name: product for product in case.products}
    found: dict[str, set[tuple[str, str, int]]] = {order.name: set() for order in case.orders}
    for part in schedule.deliveries:
        product = products[part.product]
        batches = {product.graph.final: {part.batch}}
        for task in reversed(product.graph.onward):
            later, stored = batches.get(_taker(product, task), set()), suppliers.get((product.name, task))
            batches[task] = (
                {before for batch in later for before in stored.get(batch, ())} if stored else later
            )
        found[part.order] |= {(product.name, task, batch) for task, own in batches.items() for batch in own}
    return found


def _taker(product: Product, task: str) -> str:
    return next((link.target for link in product.graph.links if link.main and link.source == task), "")
