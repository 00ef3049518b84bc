"""Checking a schedule against the order book and the batches that the planner has fixed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from batchopt.case.case import Case
from batchopt.case.orders import Order
from batchopt.case.planning import hours_into
from batchopt.plant.operations import Schedule
from batchopt.verify.requirements import ProductRequirements
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay
from batchopt.verify.schedule_storage import Stages


def order_faults(
    case: Case, products: Sequence[ProductRequirements], stages: Stages, schedule: Schedule
) -> Iterator[str]:
    """Each order gets its amount, no batch gives more than it holds, and none starts before its release."""
    orders = {(order.name, order.product): order for order in case.orders}
    finals = {
        (p.name, s.batch): s for p in products for s in stages[p.name, p.stage_of[p.product.graph.final]]
    }
    parts: dict[str, list[tuple[Order, Stay, float]]] = defaultdict(list)
    for name, made, batch, amount in schedule.deliveries:
        if (name, made) not in orders or (made, batch) not in finals or not amount > 0:
            yield f"batch {batch} of {made} cannot give {amount:g} to an order {name}"
            return
        parts[made].append((orders[name, made], finals[made, batch], amount))
    for product in products:
        got, given = defaultdict[str, float](float), defaultdict[int, float](float)
        for order, stay, amount in parts[product.name]:
            got[order.name] += amount
            given[stay.batch] += amount
        rounding = 4e-9 * product.demand
        for order in (order for order in case.orders if order.product == product.name):
            if not got[order.name] or abs(got[order.name] - order.amount) > SHARE * product.demand:
                yield f"order {order.name} gets {got[order.name]:.8g} of its {order.amount:.8g}"
        for batch, amount in given.items():
            if amount > (stay := finals[product.name, batch]).amount * (1 + SHARE) + rounding:
                yield f"{stay} holds {stay.amount:.8g}, but gives {amount:.8g} to orders"
        yield from _release_faults(case, product, stages, parts[product.name], schedule.now or 0.0)


def _release_faults(
    case: Case,
    product: ProductRequirements,
    stages: Stages,
    parts: Sequence[tuple[Order, Stay, float]],
    now: float,
) -> Iterator[str]:
    """At each stage, what orders get must have been started there after their release, and have left.

    No release binds what a mended plan had begun before `now`, since its order may have been cancelled.
    """

    def too_soon(stay: Stay, release: float) -> bool:
        return now - MOMENT <= stay.begin < release - MOMENT

    released = [(hours_into(case, order.release, 0.0), order, stay, amount) for order, stay, amount in parts]
    for release, order, stay, _ in released:
        if too_soon(stay, release):
            yield f"{stay} starts at {stay.begin:g} h, before the release of {order.name} at {release:g} h"
    for since, name in {release: order.name for release, order, _, _ in released if release > 0}.items():
        due = sorted((stay.emptied, amount) for release, _, stay, amount in released if release >= since)
        times, wanted = [time for time, _ in due], np.cumsum([amount for _, amount in due])
        for index in product.leading:
            own = sorted(
                (s.emptying, s.amount) for s in stages[product.name, index] if not too_soon(s, since)
            )
            made = np.cumsum([0.0, *(amount for _, amount in own)])
            there = made[np.searchsorted([time for time, _ in own], np.add(times, MOMENT), side="right")]
            if (wanted > there + 2 * SHARE * product.demand).any():
                task = product.structure[index].tasks[0]
                yield f"order {name} gets material that {task} started before its release at {since:g} h"


def finish_times(products: Sequence[ProductRequirements], schedule: Schedule) -> dict[str, float]:
    """By order, when the last batch that it draws on has left its last unit."""
    last = {
        (product.name, task) for product in products for task in product.structure[product.leading[-1]].tasks
    }
    gone: dict[tuple[str, int], float] = defaultdict(float)
    for row in schedule.operations if schedule.deliveries else ():
        if (row.product, row.task) in last and row.activity != "cleaning":
            gone[row.product, row.batch] = max(gone[row.product, row.batch], row.end)
    found: dict[str, float] = defaultdict(float)
    for part in schedule.deliveries:
        found[part.order] = max(found[part.order], gone[part.product, part.batch])
    return found


def fixed_batch_faults(
    case: Case, products: Mapping[str, ProductRequirements], stages: Stages
) -> Iterator[str]:
    """A fixed start that is missed is an aim like a due date, and is reported with those."""
    for entry in case.fixed_batches:
        product = products[entry.product]
        task = entry.task or product.product.tasks[0].name
        index = next(n for n, stage in enumerate(product.structure) if task in stage.tasks)
        stay = next((stay for stay in stages[entry.product, index] if stay.batch == entry.batch), None)
        if stay is None:
            yield f"batch {entry.batch} of {entry.product} is fixed, but {task} does not run it"
        elif entry.unit and entry.unit not in stay.rows:
            yield f"{stay} is fixed to {entry.unit}"
        elif stay.begin < (start := hours_into(case, entry.start, -math.inf)) - MOMENT:
            yield f"{stay} starts at {stay.begin:g} h, and is fixed to {start:g} h"
