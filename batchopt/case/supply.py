"""Which products supply which through stock, how much of each that calls for, and the checks on it.

A `case` here is a Case, with its products as they are stated.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from batchopt.case.fields import Setting
from batchopt.case.product import DemandRange, Product
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.tasks.charge import cannot_measure
from batchopt.errors import Problem

# The amount that stands for a product's until a search has settled it. No result depends on it.
NOMINAL = 1000.0


def maker_of(products: Sequence[Product], stock: str) -> Product | None:
    """The modelled product that is itself kept in a stock, and so gives it a composition."""
    return next((p for p in products if p.modelled and stock in p.task_named[p.graph.final].gives), None)


def is_linked(products: Sequence[Product]) -> bool:
    """Whether a recipe is charged from stock, so that what it needs of others depends on its settings."""
    return any(task.charged_from_stock for product in products for task in product.tasks)


def supply_order(products: Sequence[Product]) -> list[Product]:
    """Each product after those that give what it takes. Raises CycleError."""
    suppliers = {p.name: [o.name for o in products if o.stock_given & p.stock_taken] for p in products}
    named = {product.name: product for product in products}
    return [named[name] for name in TopologicalSorter(suppliers).static_order()]


def followers(products: Sequence[Product]) -> list[Product]:
    """In a linked case, the intermediates, whose amounts follow from the recipes that take them.

    Each comes after all that take what it gives.
    """
    taken = {stock for product in products for stock in product.stock_taken}
    wanted = reversed(supply_order(products)) if is_linked(products) else ()
    return [p for p in wanted if p.as_needed and not p.price and p.stock_given & taken]


def with_suppliers(products: Sequence[Product]) -> tuple[Product, ...]:
    """The products, each knowing the tasks of others that make what it is charged with."""
    found: dict[str, Product] = {}
    for product in supply_order(products):
        charged = (name for task in product.tasks for name in task.charged_from_stock)
        makers = (found[maker.name] for name in charged if (maker := maker_of(products, name)))
        tasks = (
            task
            for own in makers
            for task in (*own.upstream(own.graph.final), own.task_named[own.graph.final])
        )
        found[product.name] = product.supplied_by(tuple(tasks))
    return tuple(found[product.name] for product in products)


def stock_units(case: Any) -> dict[str, str]:
    """For each stock, the kg, mol or L in which it is counted."""
    units = {stock.name: stock.stated_unit for stock in case.stock}
    for task in (task for product in case.products for task in product.tasks):
        for name, amount in task.charged_from_stock.items():
            units[name] = units[name] or amount.unit
    return {name: unit or "kg" for name, unit in units.items()}


def amount_unit(case: Any, product: Product) -> str:
    """The kg, mol or L in which a product is counted, whether or not it has a demand."""
    sizes = (getattr(task, "size_factor", None) for task in product.tasks)
    stated = [
        "" if product.as_needed else product.demand.unit,
        "" if product.price is None else product.price.unit.removeprefix("money/"),
        *(size.unit.removeprefix("L/") for size in sizes if isinstance(size, Quantity)),
        *(stock_units(case)[name] for name in product.task_named[product.graph.final].gives),
    ]
    return next(filter(None, stated), "kg")


def net_yields(product: Product) -> dict[str, float]:
    """By stock, what a unit of the product adds to it, as far as plain numbers say."""
    found: dict[str, float] = {}
    for task in product.tasks:
        for sign, moves in ((1.0, task.gives), (-1.0, task.takes)):
            for name, amount in moves.items():
                found[name] = found.get(name, 0.0) + (0.0 if isinstance(amount, Setting) else sign * amount)
    return found


def first_amounts(case: Any) -> dict[str, float]:
    """By product, how much to make: its demand, or else the least that balances the stock.

    Where a search is to choose it, or it follows from the settings of recipes, the amount is nominal.
    """
    amounts = {product.name: float(product.demand) for product in case.products}
    if case.objective == "profit":
        return {name: amount or NOMINAL for name, amount in amounts.items()}
    return with_intermediates(case, amounts)


def with_intermediates(case: Any, amounts: Mapping[str, float]) -> dict[str, float]:
    """These amounts, and the least of each product that is made as needed."""
    wanted = [product for product in case.stated_products if product.as_needed]
    if is_linked(case.stated_products):
        return {**amounts, **{product.name: NOMINAL for product in followers(case.stated_products)}}
    return {**amounts, **(_least_amounts(case, wanted, amounts) if wanted and case.stock else {})}


def _least_amounts(case: Any, wanted: Sequence[Product], fixed: Mapping[str, float]) -> dict[str, float]:
    """Where no amounts balance the stock, those that come nearest. The checks then name what is short."""
    import numpy as np
    from scipy.optimize import linprog

    yields = {product.name: net_yields(product) for product in case.stated_products}
    rows, sides, prices = [], [], []
    for stock in case.stock:
        level = stock.initial + sum(own.get(stock.name, 0.0) * fixed[name] for name, own in yields.items())
        row = np.array([yields[product.name].get(stock.name, 0.0) for product in wanted])
        rows += [-row, *[row] * (stock.capacity is not None)]
        sides += [level, *([] if stock.capacity is None else [stock.capacity - level])]
        # Rather than what can be made, blame what runs out or over in making it.
        prices += [1e8 if (row > 0).any() else 1e5, *[1e5] * (stock.capacity is not None)]
    misses = np.eye(len(rows))
    found = linprog([1.0] * len(wanted) + prices, np.hstack([rows, -misses]), sides).x
    noise = 1e-9 * max(map(abs, sides))
    return {p.name: float(f"{made:.13g}") * (made > noise) for p, made in zip(wanted, found, strict=False)}


def amounts_are_settled(case: Any) -> bool:
    """Whether the least amounts leave no choice: no stock has two suppliers that are made as needed."""
    wanted = [product for product in case.stated_products if product.as_needed]
    return all(
        sum(net_yields(product).get(stock.name, 0.0) > 0 for product in wanted) < 2 for stock in case.stock
    )


def supply_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks on a Case's stock, prices and ranges of demand."""
    profit, units = case.objective == "profit", stock_units(case)
    if profit and case.horizon is None:
        yield Problem("horizon", "is missing; profit is what can be made within it")
    if profit and not any(
        item for item in (*(s.value for s in case.stock), *(p.price for p in case.products))
    ):
        yield Problem("objective", "nothing earns anything; give a product a price, or a stock a value")
    for product in case.products:
        place = f"products.{product.name}"
        if isinstance(product.demand, DemandRange) and not profit:
            yield Problem(f"{place}.demand", 'is a range; give one amount, or set objective = "profit"')
        unit = amount_unit(case, product)
        if product.price is not None and product.price.unit != f"money/{unit}":
            yield Problem(
                f"{place}.price", f"the product is counted in {unit}; give its price for each {unit}"
            )
        stated = product.stock_taken or product.stock_given or (profit and product.price)
        if product.as_needed and not stated and (case.units or case.catalogue):
            yield Problem(f"{place}.demand", "is missing; add it")
        for problem in _moves(case, product, units):
            yield Problem(f"{place}.tasks.{problem.place}", problem.message)
    if is_linked(case.products):
        yield from _links(case.products)


def _moves(case: Any, product: Product, units: Mapping[str, str]) -> Iterator[Problem]:
    for task in product.tasks:
        for name, amount in task.takes.items():
            place, made = f"{task.name}.takes.{name}", maker_of(case.products, name)
            if not isinstance(amount, Setting):
                if task.model != "fixed" and (made or name in case.components):
                    hint = f'give the amount for the stated batch, as in "50 {units[name]}"'
                    yield Problem(place, f"is charged to a task with a model; {hint}")
            elif task.model == "fixed":
                yield Problem(place, "a fixed task has no stated batch; give a number, for each unit of it")
            elif amount.unit != units[name]:
                yield Problem(place, f"{name} is counted in {units[name]}; give this in {units[name]} too")
            elif not made and name not in case.components:
                hint = "give it from the last task of a modelled product, or name it as a component"
                yield Problem(place, f"{name} has no composition; {hint}")
            elif not made and (reason := cannot_measure(name, amount.unit, case.components)):
                yield Problem(place, reason)
    final = product.task_named[product.graph.final]
    place = f"{final.name}.gives"
    if product.modelled and final.gives:
        if not product.as_needed or product.price is not None:
            hint = "remove its demand and price, and sell it by a product with one fixed task that takes it"
            yield Problem(place, f"{product.name} cannot be both delivered and kept in stock; {hint}")
        elif math.fsum(final.gives.values()) > 1 + 1e-9:
            yield Problem(place, "gives more than the batch holds; write 1 for all of it")
        for name in final.gives:
            if (maker := maker_of(case.products, name)) is not product and is_linked(case.products):
                assert maker is not None
                yield Problem(f"{place}.{name}", f"has the composition of {maker.name}; use another stock")
            elif units[name] != (unit := amount_unit(case, product)):
                yield Problem(f"{place}.{name}", f"is counted in {units[name]}, and {product.name} in {unit}")


def _links(products: Sequence[Product]) -> Iterator[Problem]:
    try:
        following = followers(products)
    except CycleError as error:
        ring = " and ".join(dict.fromkeys(error.args[1]))
        hint = "send the stream back within one product, with `to`"
        yield Problem("stock", f"goes round through {ring}, which modelled charges cannot follow; {hint}")
        return
    for name in sorted({name for product in following for name in product.stock_given}):
        if len(rivals := [product.name for product in following if name in product.stock_given]) > 1:
            hint = "with modelled charges from stock, keep one of them"
            yield Problem(f"stock.{name}", f"is made as needed by both {rivals[0]} and {rivals[1]}; {hint}")


def supply_notes(case: Any) -> Iterator[str]:
    """What has no effect, and so may be a mistake."""
    moved = {name for product in case.stated_products for name in product.stock_taken | product.stock_given}
    yield from (f"stock.{s.name}: no task takes or gives it" for s in case.stock if s.name not in moved)
    if case.objective != "profit":
        made = {product.name for product in case.products}
        yield from (
            f"no {p.name} is needed, so none is made" for p in case.stated_products if p.name not in made
        )
        if any(stock.value for stock in case.stock) or any(product.price for product in case.stated_products):
            yield 'the prices of products and the values of stock count only under objective = "profit"'
