"""The order book, and what a planner may say about single batches."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.dates import Moment
from batchopt.case.fields import Count, Hours, Measure, Name, Named, ProductName, Rent
from batchopt.case.planning import hours_into
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.reading.includes import tables_in
from batchopt.case.record import Record
from batchopt.errors import Problem, suggest

_AMOUNTS = ("kg", "mol", "L")


class Order(Record):
    """An amount of a product that is wanted. It is finished when that amount has been discharged."""

    name: Name = Field(description="Unique in the case.")
    product: ProductName = Field(description="What is ordered. The product then states no demand.")
    amount: Annotated[Quantity, Measure(*_AMOUNTS, sign="positive")] = Field(description="How much.")
    release: Moment | None = Field(None, description="No batch that fills it starts before this.")
    due: Moment | None = Field(
        None, description="When it is wanted: a hard limit, unless it has a late_cost."
    )
    late_cost: Rent | None = Field(None, description="Paid for each hour that it is finished after `due`.")
    early_cost: Rent | None = Field(None, description="Paid for each hour that it is finished before `due`.")

    @model_validator(mode="after")
    def _prices_need_a_date(self) -> Self:
        if self.due is None and (self.late_cost or self.early_cost):
            raise ValueError("has a late_cost or an early_cost, so give it a due date")
        return self


class FixedBatch(Record):
    """A batch that must run in a given unit, start at a given time, or both."""

    product: ProductName = Field(description="Its product.")
    batch: Count = Field(description="Its number, as in the schedule's rows for that task.")
    task: Name | None = Field(None, description="The task that is fixed. Left out, the first.")
    unit: Annotated[str, Named("unit")] | None = Field(None, description="The unit that runs that task.")
    start: Moment | None = Field(None, description="When the unit starts on it, after any changeover.")

    @model_validator(mode="after")
    def _fixes_something(self) -> Self:
        if self.unit is None and self.start is None:
            raise ValueError("give a `unit`, a `start` or both")
        return self


class Overrun(Record):
    """Work that has begun, and takes longer than was planned. Only `replan` takes it."""

    product: ProductName = Field(description="Its product.")
    batch: Count = Field(description="Its number, as in the schedule's rows for that task.")
    task: Name = Field(description="The task whose work runs over.")
    by: Hours = Field(description="The time that it takes beyond the recipe's.")


def with_demands(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Raw case data, in which a product that has orders and states no demand has their sum."""
    amounts: dict[str, list[Quantity]] = {}
    for order in tables_in(data.get("orders")):
        own = amounts.setdefault(str(order.get("product")).strip(), [])
        try:
            own.append(parse_quantity(order.get("amount"), _AMOUNTS))
        except ValueError:  # the order's own check reports it
            continue
    if not amounts or not isinstance(data.get("products"), list):
        return data

    def filled(product: Any) -> Any:
        own = amounts.get(str(product.get("name")).strip()) if isinstance(product, dict) else None
        if own is None or "demand" in product:
            return product
        total = math.fsum(map(abs, own)) or 1.0
        return product | {"demand": f"{total:.15g} {own[0].unit if own else 'kg'}"}

    return {**data, "products": list(map(filled, data["products"]))}


def order_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks on a Case's orders, fixed batches and overruns. Its dates can be read."""
    products = {product.name: product for product in case.products}
    ordered = {order.product for order in case.orders}
    for product, raw in zip(case.products, case._origin.data["products"], strict=True):
        if product.name in ordered and "demand" in raw:
            yield Problem(f"products.{product.name}.demand", "is the sum of its orders; remove it")
    first: dict[str, Order] = {}
    for order in case.orders:
        place, other = f"orders.{order.name}", first.setdefault(order.product, order)
        if order.amount.unit != other.amount.unit:
            hint = "give all the orders of a product as masses, as moles or as volumes"
            yield Problem(
                f"{place}.amount", f"cannot be added to the {other.amount.text} of {other.name}; {hint}"
            )
        if order.release is not None and hours_into(case, order.due, math.inf) <= hours_into(
            case, order.release, 0
        ):
            yield Problem(f"{place}.due", "must come after the order's release")
        elif order.late_cost is None and hours_into(case, order.due, math.inf) <= 0:
            hint = "move it, or give the order a late_cost"
            yield Problem(f"{place}.due", f"is not after the start of the plan, and so cannot be met; {hint}")
    for key in ("fixed_batches", "overruns"):
        seen = set()
        for number, entry in enumerate(getattr(case, key), 1):
            tasks = {task.name: task for task in products[entry.product].tasks}
            place, name = f"{key}.{number}", entry.task or next(iter(tasks))
            unit = getattr(entry, "unit", None)
            if name not in tasks:
                yield Problem(
                    f"{place}.task", f"{entry.product} has no task '{name}'; {suggest(name, tasks)}"
                )
            elif (entry.product, entry.batch, name) in seen:
                yield Problem(place, f"names batch {entry.batch} of {entry.product} again; keep one entry")
            elif unit and (
                tasks[name].unit_type not in case.unit_named[unit].type or unit in tasks[name].ban
            ):
                yield Problem(f"{place}.unit", f"{unit} may not run {name}; name a unit that may")
            if hours_into(case, getattr(entry, "start", None), 0.0) < 0:
                yield Problem(f"{place}.start", "is before the start of the plan")
            seen.add((entry.product, entry.batch, name))
