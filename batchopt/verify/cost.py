"""Adding up a design's cost and time again, from the case's prices and with no formula of the plant."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from batchopt.case.case import Case
from batchopt.case.materials import molar_prices
from batchopt.case.planning import hours_into
from batchopt.case.recipe_graph import HEEL
from batchopt.plant.operations import Schedule
from batchopt.process.recipe import Simulation
from batchopt.verify.claims import DesignClaim, ProductClaim
from batchopt.verify.requirements import ProductRequirements, Routing, changeovers, stores
from batchopt.verify.schedule_orders import finish_times
from batchopt.verify.schedule_stays import MOMENT, SHARE, read_stays
from batchopt.verify.steady import differs, steady_faults

Bill = defaultdict[str, float]  # money by cost line


def check_cost(
    case: Case,
    routings: Sequence[Routing],
    simulations: Sequence[Simulation],
    schedule: Schedule | None,
    claim: DesignClaim,
) -> list[str]:
    """Every claimed figure that does not add up.

    `schedule` is None under steady costing, and has otherwise passed `check_schedule`.
    """
    products = [ProductRequirements(case, routing) for routing in routings]
    # The bills rest on these figures.
    if faults := [fault for p in products for fault in steady_faults(p, claim.products[p.name])]:
        return faults
    bills = {p.name: _recipe_bill(p, run) for p, run in zip(products, simulations, strict=True)}
    if schedule is None:
        hours = {name: own.campaign_time for name, own in claim.products.items()}
        time = sum(hours.values())
        for product in products:
            _add_steady_batches(product, claim.products[product.name], bills[product.name])
    else:
        hours = {name: end - start for name, (start, end) in schedule.campaigns.items()}
        time = max(end for _, end in schedule.campaigns.values())
        _add_operations(case, products, schedule, bills)
        for product, run in zip(products, simulations, strict=True):
            _add_loops(product, run, schedule, bills[product.name])
        finishes = finish_times(products, schedule)
        faults += _missed_dates(case, schedule, finishes, time) if claim.on_time else ()
        for order in (order for order in case.orders if order.due is not None):
            late = finishes[order.name] - hours_into(case, order.due, 0.0)
            bills[order.product]["lateness"] += max(
                late * (order.late_cost or 0), -late * (order.early_cost or 0)
            )
    idle = schedule.idle_tanks if schedule else {}
    mixed = schedule is not None and case.campaigns == "mixed"
    for together in [products] if mixed else [[product] for product in products]:
        for store in stores(case, together, idle):
            for name in store.stages:
                bills[name]["storage"] += (
                    (time if mixed else hours[name]) * store.rent(case) / len(store.stages)
                )
    if schedule is not None and (mixed or case.rental_basis != "campaign"):
        _add_shared_rents(case, products, schedule, time, bills)
    else:
        for product in products:
            rents = (case.unit_named[unit].rental for unit in sorted(product.units))
            bills[product.name]["rental"] += hours[product.name] * sum(rents)
    whole: Bill = defaultdict(float)
    for bill in bills.values():
        for line, money in bill.items():
            whole[line] += money
    faults += _bill_faults(claim.cost, whole, "")
    for name, bill in bills.items():
        faults += _bill_faults(claim.products[name].cost, bill, f" of {name}")
    return [*faults, *differs("the campaign time", claim.campaign_time, time)]


def _missed_dates(
    case: Case, schedule: Schedule, finishes: Mapping[str, float], makespan: float
) -> Iterator[str]:
    dates = {"the horizon": (makespan, case.horizon or math.inf)}
    for product in case.products:
        due = hours_into(case, product.due, math.inf)
        dates[f"the due date of {product.name}"] = schedule.campaigns[product.name][1], due
    for order in (order for order in case.orders if order.late_cost is None):
        dates[f"the due date of order {order.name}"] = (
            finishes[order.name],
            hours_into(case, order.due, math.inf),
        )
    for label, (end, due) in dates.items():
        if end > due + SHARE * makespan:
            yield f"{label} is taken as met, but is missed by {end - due:.6g} h"


def _bill_faults(given: Mapping[str, float], bill: Bill, whose: str) -> Iterator[str]:
    noise = 1e-9 * sum(map(abs, bill.values()))
    for line in sorted((given.keys() | bill.keys()) - {"total"}):
        yield from differs(f"the {line} cost{whose}", given.get(line, 0.0), bill.get(line, 0.0), noise)
    yield from differs(f"the total cost{whose}", given["total"], sum(bill.values()), noise)


def _recipe_bill(product: ProductRequirements, simulation: Simulation) -> Bill:
    bill: Bill = defaultdict(float)
    prices = molar_prices(product.case.components, lambda _: 1.0)
    for streams in simulation.balances.values():
        bought = sum(price * moles for price, moles in zip(prices, streams["added"], strict=True))
        bill["materials"] += bought * product.demand / simulation.made
    bill["waste"] = product.demand * sum(task.waste for task in simulation.summary)
    bill["utilities"] = product.demand * sum(task.utilities for task in simulation.summary)
    return bill


def _add_loops(product: ProductRequirements, run: Simulation, schedule: Schedule, bill: Bill) -> None:
    """A loop is filled once for all the batches that are under way in it, and emptied at the end."""
    components = product.case.components
    prices = molar_prices(components, lambda _: 1.0)
    for place, (name, data) in enumerate(components.items()):
        if name in product.product.component and not data.price:  # it is worth the materials that make it
            materials = sum(task.materials for task in run.summary)
            prices[place] += data.per_mole(product.product.demand.unit) * materials
    for stream in product.product.graph.recycles:
        work = [r for r in schedule.operations if (r.product, r.activity) == (product.name, "process")]
        drawn = sorted((row.start, row.amount) for row in work if row.task == stream.target)
        back = sorted((row.end - MOMENT, row.amount) for row in work if row.task == stream.source)
        returned = np.cumsum([0.0, *(amount for _, amount in back)])
        out = np.cumsum([amount for _, amount in drawn])
        out -= returned[np.searchsorted([time for time, _ in back], [time for time, _ in drawn])]
        batches = max(out.max(), *(amount for _, amount in drawn + back)) / run.made
        if stream.outlet == HEEL:  # each unit has its own
            own = sorted((row.amount, row.unit) for row in work if row.task == stream.source)
            batches = sum({unit: amount for amount, unit in own}.values()) / run.made
        for price, data, moles in zip(prices, components.values(), run.sent[stream], strict=True):
            bill["materials"] += batches * moles * price
            bill["waste"] += batches * moles * data.molar_price(data.disposal)


def _add_batches(bill: Bill, count: float, charges: tuple[float, float]) -> None:
    bill["cleaning"] += count * charges[0]
    bill["utilities"] += count * charges[1]


def _add_steady_batches(product: ProductRequirements, claim: ProductClaim, bill: Bill) -> None:
    for stage, given in zip(product.structure, claim.stages, strict=True):
        for group, count in zip(stage.groups, given.counts, strict=True):
            for unit in group:
                for task in stage.tasks:
                    _add_batches(bill, count, product.charges(task, unit, given.amounts[unit]))


def _add_operations(
    case: Case, products: Sequence[ProductRequirements], schedule: Schedule, bills: Mapping[str, Bill]
) -> None:
    """From the rows themselves, not from the scheduler's counts. A changeover falls to the next product."""
    named = {product.name: product for product in products}
    work = [row for row in schedule.operations if row.activity == "process"]
    for (name, task, unit, amount), count in Counter(
        (r.product, r.task, r.unit, r.amount) for r in work
    ).items():
        _add_batches(bills[name], count, named[name].charges(task, unit, amount))
    visitors: dict[str, list[str]] = defaultdict(list)
    for row in work:
        visitors[row.unit].append(row.product)
    for unit, names in visitors.items():
        stated = changeovers(case, unit)
        for (before, after), count in Counter(pairwise(names)).items():
            bills[after]["cleaning"] += count * stated.get((before, after), (0.0, 0.0))[1]


def _add_shared_rents(
    case: Case,
    products: Sequence[ProductRequirements],
    schedule: Schedule,
    makespan: float,
    bills: Mapping[str, Bill],
) -> None:
    """Each product bears a unit's rent by the time for which its batches occupy it."""
    stays: dict[str, list[tuple[float, float, str]]] = defaultdict(list)
    for stay in read_stays(products, schedule.operations, []):
        for unit, rows in stay.rows.items():
            stays[unit].append((min(row.start for row in rows), max(row.end for row in rows), stay.product))
    for unit in sorted({unit for product in products for unit in product.units}):
        own, users = stays[unit], [product.name for product in products if unit in product.units]
        occupied = sum(end - start for start, end, _ in own)
        span = max(end for _, end, _ in own) - min(own)[0] if own else 0.0
        rent = (
            case.unit_named[unit].rental
            * {"campaign": makespan, "span": span, "use": occupied}[case.rental_basis]
        )
        for name in users:
            held = sum(end - start for start, end, product in own if product == name)
            bills[name]["rental"] += rent * (held / occupied if occupied else 1 / len(users))
