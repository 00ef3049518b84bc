"""Checking the stock: its balance over the whole campaign, and its level at each instant of a schedule."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from batchopt.case.case import Case
from batchopt.case.supply import stock_units
from batchopt.plant.operations import Operation
from batchopt.verify.requirements import ProductRequirements, Routing
from batchopt.verify.schedule_stays import MOMENT, SHARE


def balance_faults(case: Case, routings: Sequence[Routing]) -> Iterator[str]:
    """Stock that cannot last, or cannot hold what is left, whatever the schedule."""
    for stock in case.stock:
        moves = [
            (move.gives, routing.product.demand * move.amount)
            for routing in routings
            for task in routing.summary
            for move in task.moves
            if move.stock == stock.name
        ]
        supply = stock.initial + sum(amount for gives, amount in moves if gives)
        taken, unit = sum(amount for gives, amount in moves if not gives), stock_units(case)[stock.name]
        if taken > supply * (1 + SHARE):
            fault = f"{taken:,.6g} {unit} are needed, and only {supply:,.6g} {unit} are there or made"
            yield f"stock {stock.name}: {fault}; raise its initial amount, or add a product that gives it"
        elif stock.capacity is not None and supply - taken > stock.capacity + SHARE * supply:
            fault = f"{supply - taken:,.6g} {unit} are left over, and it holds {stock.capacity.text}"
            yield f"stock {stock.name}: {fault}; raise its capacity, or add a product that takes it"


def level_faults(
    case: Case, products: Sequence[ProductRequirements], operations: Sequence[Operation]
) -> Iterator[str]:
    """Stock that runs out or over. Units in phase take as the first starts, and give as the last ends."""
    moves = {(p.name, name): task.moves for p in products for name, task in p.summaries.items() if task.moves}
    work: dict[tuple[str, str, int], list[Operation]] = defaultdict(list)
    for row in operations if moves else ():
        if row.activity == "process" and (row.product, row.task) in moves:
            work[row.product, row.task, row.batch].append(row)
    events: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for (product, task, _), rows in work.items():
        for move in moves[product, task]:
            amount = move.amount * sum(row.amount for row in rows)
            start, end = min(row.start for row in rows), max(row.end for row in rows)
            events[move.stock].append((end, amount) if move.gives else (start, -amount))
    for stock in case.stock:
        own, level, unit = sorted(events[stock.name]), float(stock.initial), stock_units(case)[stock.name]
        noise = SHARE * sum(abs(amount) for _, amount in own)
        for (time, amount), following in zip(own, [*own[1:], None], strict=False):
            level += amount
            if following and following[0] <= time + MOMENT:
                continue
            if level < -noise:
                yield f"stock {stock.name} is {-level:.6g} {unit} short at {time:g} h"
                break
            if stock.capacity is not None and level > stock.capacity + noise:
                held = f"{level:.7g} {unit} at {time:g} h"
                yield f"stock {stock.name} holds {held}, and has room for {stock.capacity.text}"
                break
