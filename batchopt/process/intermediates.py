"""Products that are linked by stock: what a unit of each stock holds, and how much must be made.

An intermediate's amount changes with the settings of those that take it, while a search needs a demand that
does not. So its demand is nominal, and its summary is for so many real units as each nominal one stands for.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import casadi as ca

from batchopt.case.case import Case
from batchopt.case.materials import one_unit
from batchopt.case.product import Product
from batchopt.case.supply import followers, maker_of, stock_units, supply_order
from batchopt.process.chemistry import Chemistry
from batchopt.process.summary import Limit, RecipeSummary, Scalar, map_scalars
from batchopt.process.task_run import AMBIENT, Stream

# The least of an intermediate that is made, as a share of all that is taken of it.
_LEAST = 1e-4


def products_read(case: Case, product: Product) -> list[Product]:
    """Those whose recipes bear on this one's summary, each after its suppliers. It is among them."""
    made = {own.name: own for own in case.products}
    ordered = [made.get(own.name, own) for own in supply_order(case.stated_products)]
    names = {product.name}
    if any(own.name == product.name for own in followers(case.products)):
        names |= {own.name for own in case.products if own.stock_taken or own.stock_given}
    for own in reversed(ordered):
        charged = (stock for task in own.tasks if own.name in names for stock in task.charged_from_stock)
        names |= {maker.name for stock in list(charged) if (maker := maker_of(ordered, stock))}
    return [own for own in ordered if own.name in names]


def pure_stock(case: Case, chemistry: Chemistry) -> dict[str, Stream]:
    """A unit of each stock that is charged, and is a component as it is supplied."""
    units, products = stock_units(case), case.stated_products
    charged = {name for product in products for task in product.tasks for name in task.charged_from_stock}
    return {
        name: Stream(chemistry.vector(one_unit({name: 1.0}, name, units[name], case.components)), AMBIENT)
        for name in charged
        if not maker_of(products, name)
    }


def scale_of(
    case: Case, product: Product, summaries: Mapping[str, RecipeSummary]
) -> tuple[Scalar, Limit] | None:
    """For an intermediate: the real amount over the nominal, and the limit that some must be needed."""
    following: Sequence[Product] = followers(case.products)
    if not product.demand or all(own.name != product.name for own in following):
        return None
    levels: dict[str, Scalar] = {stock.name: float(stock.initial) for stock in case.stock}
    taken: dict[str, Scalar] = dict.fromkeys(levels, 1e-30)

    def make(own: Product, amount: Scalar) -> None:
        for move in (move for task in summaries.get(own.name, ()) for move in task.moves):
            levels[move.stock] = levels[move.stock] + (1 if move.gives else -1) * amount * move.amount
            taken[move.stock] = taken[move.stock] + (0 if move.gives else amount * move.amount)

    for own in case.products:
        if all(own is not other for other in following):
            make(own, float(own.demand))
    for own in following:
        yields = {
            name: sum(task.gives.get(name, 0.0) for task in own.tasks) for name in sorted(own.stock_given)
        }
        short, gross = (
            ca.mmax(ca.vertcat(*(sign * amounts[name] / each for name, each in yields.items())))
            for sign, amounts in ((-1, levels), (1, taken))
        )
        amount = ca.fmax(short, _LEAST * gross)
        if own.name == product.name:
            break
        make(own, amount)
    label = f"share of the {product.name} that is not in stock already"
    return amount / float(product.demand), Limit(label, (short / gross,), _LEAST, False, guard=True)


def is_needed(summary: RecipeSummary) -> bool:
    """Whether an intermediate's summary of floats meets the limit of `scale_of`, which is its last."""
    return bool(min(summary[-1].limits[-1].slacks()) >= 0)


def rescaled(summary: RecipeSummary, factor: Scalar) -> RecipeSummary:
    """The summary for `factor` units of demand."""
    amounts = ("size_factor", "least_size_factor", "outlet_volume", "materials", "waste", "utilities")
    return tuple(
        replace(
            task,
            **{
                name: map_scalars(lambda value: factor * value, getattr(task, name))
                for name in (*amounts, "extensive", "sent", "moves")
            },
        )
        for task in summary
    )
