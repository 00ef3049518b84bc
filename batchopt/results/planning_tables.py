"""The tables that a planner reads from a schedule: orders, units, resources, lots and delays."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise

from batchopt.case.case import Case
from batchopt.case.planning import hours_into
from batchopt.evaluation.verification import Verified
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.lots import stored_lots
from batchopt.plant.operations import Operation, Schedule, lateness
from batchopt.plant.scheduled_cost import order_cost
from batchopt.report.tables import Row

# With more operations than this, a row for each lot would double the size of the result.
_TRACED = 50_000


def planning_rows(case: Case, best: Verified) -> dict[str, tuple[Row, ...]]:
    """Those tables that have rows. There are none where no schedule sets the cost."""
    tables: dict[str, tuple[Row, ...]] = {"broken": tuple(breach._asdict() for breach in best.broken)}
    if schedule := best.price.schedule:
        lots = stored_lots(case, schedule) if len(schedule.operations) <= _TRACED else ()
        tables |= {
            "orders": tuple(_orders(case, schedule)),
            "unit_use": tuple(_unit_use(case, best, schedule)),
            "resources": tuple(_resources(schedule)),
            "lots": tuple(lot._asdict() for lot in lots),
            "delays": tuple(delay._asdict() for delay in schedule.delays),
        }
    return {name: rows for name, rows in tables.items() if rows}


def _orders(case: Case, schedule: Schedule) -> Iterator[Row]:
    finishes = schedule.finishes(case)
    for order in case.orders:
        finish, due = finishes[order.name], hours_into(case, order.due, math.inf)
        yield {
            "name": order.name,
            "product": order.product,
            "amount": float(order.amount),
            "release": None if order.release is None else hours_into(case, order.release, 0.0),
            "due": None if order.due is None else due,
            "finish": finish,
            "late": round(lateness(finish, due), 9),
            "early": 0.0 if order.due is None else round(max(due - finish, 0.0), 9),
            "cost": order_cost(case, order, finish),
            "hard": order.due is not None and order.late_cost is None,
        }


def _unit_use(case: Case, best: Verified, schedule: Schedule) -> Iterator[Row]:
    rows: dict[str, list[Operation]] = defaultdict(list)
    for row in schedule.operations:
        rows[row.unit].append(row)
    rented = campaigns_of(case).unit_hours(best.lines, schedule)
    openers = {(line.product.name, stage.tasks[0]) for line in best.lines for stage in line.structure}
    for unit in (unit for unit in case.units if unit.name in rented):
        own, hours, paid = rows[unit.name], Counter[str](), round(sum(rented[unit.name].values()), 9)
        for row in own:
            hours[row.activity] += row.end - row.start  # type: ignore[assignment]
        working = sum(hours.values()) - hours["hold"] - hours["changeover"]
        yield {
            "unit": unit.name,
            "products": ", ".join(dict.fromkeys(row.product for row in own)),
            "batches": sum(row.activity == "process" and (row.product, row.task) in openers for row in own),
            "first": min((row.start for row in own), default=None),
            "last": max((row.end for row in own), default=None),
            "working": float(working),
            "holding": float(hours["hold"]),
            "changing": float(hours["changeover"]),
            "rented": paid,
            "rent": paid * unit.rental,
            "utilisation": min((working + hours["changeover"]) / paid, 1.0) if paid else 0.0,
        }


def _resources(schedule: Schedule) -> Iterator[Row]:
    for use in schedule.resources:
        steps = [
            (end - start, level) for (start, end), level in zip(pairwise(use.times), use.levels, strict=False)
        ]
        whole = max(schedule.makespan, use.times[-1])
        yield {
            "resource": use.name,
            "unit": use.unit,
            "capacity": use.capacity,
            "peak": use.peak,
            "mean": sum(hours * level for hours, level in steps) / whole if whole else 0.0,
            "hours_full": sum((hours for hours, level in steps if level >= use.capacity * (1 - 1e-9)), 0.0),
        }
