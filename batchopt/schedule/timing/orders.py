"""Which batches fill which orders, and the releases that follow from that."""

from collections.abc import Iterator, Sequence

from batchopt.schedule.amounts import pair_off
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import ScheduledOrder
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

# By order: each batch of the last stage that it draws on, and the amount.
Deliveries = dict[ScheduledOrder, list[tuple[UnitVisit, float]]]


def deliveries(table: Timetable, times: Sequence[float]) -> Deliveries:
    """A product's batches fill its queue of orders as they are discharged.

    Where its orders are released at different times, they do so in the order of their numbers.
    """
    found: Deliveries = {}
    for plan in (plan for plan in table.plans if plan.product.orders):
        finals = _finals(table, plan)
        if not plan.product.staggered:
            finals.sort(key=lambda visit: round(times[visit.empty] + visit.load.empty, 7))
        for order, visit, amount in _filled(table, plan, finals):
            found.setdefault(order, []).append((visit, amount))
    return found


def finishes(filled: Deliveries, times: Sequence[float]) -> dict[ScheduledOrder, float]:
    return {order: max(times[v.empty] + v.load.empty for v, _ in parts) for order, parts in filled.items()}


def await_releases(table: Timetable) -> None:
    """Hold back each batch that fills an order, and each that supplies it, until the order's release."""
    for plan in (plan for plan in table.plans if plan.product.staggered):
        releases = [[0.0] * len(train.loads) for train in plan.trains]
        for order, visit, _ in _filled(table, plan, _finals(table, plan)):
            own = releases[visit.job.train]
            own[visit.job.batch] = max(own[visit.job.batch], order.release)
        for train in reversed(range(len(plan.trains))):
            for supplier, before, after in plan.suppliers(train):
                releases[supplier][before] = max(releases[supplier][before], releases[train][after])
            for batch, release in enumerate(releases[train]):
                for visit in table.jobs[plan, train, batch]:
                    if visit.begin[0] not in table.network.pinned:
                        table.network.not_before(visit.begin, release)


def _finals(table: Timetable, plan: Plan) -> list[UnitVisit]:
    last = plan.product.train_of.get(plan.product.delivers, len(plan.trains) - 1)
    return [table.jobs[plan, last, batch][-1] for batch in range(len(plan.trains[last].loads))]


def _filled(
    table: Timetable, plan: Plan, finals: Sequence[UnitVisit]
) -> Iterator[tuple[ScheduledOrder, UnitVisit, float]]:
    orders = plan.product.orders
    wanted = [(index, orders[index].amount) for index in table.queues.get(plan.name) or range(len(orders))]
    made = [(place, float(visit.load.amount)) for place, visit in enumerate(finals)]
    sliver = min(plan.sliver, 1e-7 * min(order.amount for order in orders))
    for place, index, amount in pair_off(made, wanted, sliver):
        yield orders[index], finals[place], amount
