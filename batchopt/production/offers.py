"""Amounts by steady cycling: ways to make each product, and a small program that chooses among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.case.design import ProductDesign
from batchopt.case.planning import hours_into
from batchopt.errors import SimulationError
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.linear_model import LinearModel, total
from batchopt.plant.line import Line
from batchopt.results.earnings import amount_range, stock_changes, unit_earnings
from batchopt.search.archive import Archive
from batchopt.search.auto import auto
from batchopt.search.method import Search

# Where no horizon limits an amount, it is still no more than what takes so many hours.
_LONGEST = 1e6


@dataclass(frozen=True, eq=False)
class Offer:
    """One way to make a product. Its `line` is for a nominal demand, and its summary for a real unit."""

    line: Line
    design: ProductDesign

    @property
    def name(self) -> str:
        return self.line.product.name

    @property
    def margin(self) -> float:
        """What a unit earns, less all that it costs in steady cycling."""
        line = self.line
        return float(
            unit_earnings(line.case, line.product, line.summary) - line.cost.total / line.product.demand
        )

    @property
    def ends(self) -> float:
        """Roughly the hours that filling and emptying the line add to a campaign."""
        cycles = [max(flow.cycles) for flow in self.line.flows]
        return float(sum(cycles) - max(cycles)) * (self.line.case.costing == "scheduled")

    def on(self, case: Case) -> Line:
        """The line for the demand that `case` has."""
        product = next(product for product in case.products if product.name == self.name)
        return Line(case, product, self.line.summary, self.line.structure)


class Allocation(NamedTuple):
    """The amount of each product that is made, the offer that makes it, and the profit that they promise."""

    amounts: dict[str, float]
    offers: dict[str, Offer]
    profit: float


def best_offers(
    problem: DesignProblem, time_price: float, params: SearchParams, budget: Deadline
) -> list[Offer]:
    """The cheapest designs if an hour costs `time_price` more. `problem` has no horizon."""
    count, found = len(problem.recipes), []
    parts = [problem] if problem.recipes[0].linked else [problem.alone(index, None) for index in range(count)]
    for done, part in enumerate(parts):
        if any(space.obstacles() for space in part.spaces):
            continue
        evaluator = SteadyEvaluator(part, own := replace(params, jobs=1, keep=1).fitted(part))
        evaluator.time_price = time_price
        auto(search := Search(evaluator, own, Archive(), budget.share(1 / (len(parts) - done))))
        if search.archive and search.best.feasible:
            design = part.design(search.best.layout, search.best.x)
            for recipe in part.recipes:
                try:
                    product, run = recipe.real(recipe.simulate(recipe.point(design)))
                except SimulationError:
                    continue
                chosen = design.products[product.name]
                found.append(Offer(Line(part.case, product, run.summary, chosen.stages), chosen))
    return found


def returns(case: Case) -> set[tuple[str, str]]:
    """Each product and a stock that it gives, where what it takes was made from that stock."""
    found = set()
    for product in case.stated_products:
        sources, known = set(product.stock_taken), 0
        while known < len(sources):
            known = len(sources)
            sources.update(
                *(other.stock_taken for other in case.stated_products if other.stock_given & sources)
            )
        found |= {(product.name, name) for name in product.stock_given & sources}
    return found


def allocate(
    case: Case,
    offers: Sequence[Offer],
    hours: float,
    limits: Mapping[str, tuple[float, float]] | None = None,
    reuse: float = 1.0,
) -> Allocation | None:
    """The amounts that earn most within `hours`, each within its further `limits`. None if none will do.

    Of what comes back round a ring of products, only the share `reuse` comes in time to be taken again.
    """
    model, earned, mixed = LinearModel(), list[Any](), case.campaigns == "mixed"
    busy: dict[str, list[Any]] = {}  # by unit or, where campaigns run in turn, for the whole plant
    levels: dict[str, list[Any]] = {stock.name: [float(stock.initial)] for stock in case.stock}
    late: dict[str, list[Any]] = {name: [] for name in levels}
    variables, rings = {}, returns(case)
    for product in case.stated_products:
        own, (least, most) = (
            [offer for offer in offers if offer.name == product.name],
            amount_range(case, product),
        )
        floor, cap = (limits or {}).get(product.name, (0.0, math.inf))
        window = hours_into(case, product.due, _LONGEST) - hours_into(case, product.release, 0.0)
        if least and not own:
            return None
        for offer in own:
            line, largest = offer.line, offer.line.rate * min(window, hours, _LONGEST)
            on, amount = variables[offer] = model.binary(), model.variable(0.0, min(most, cap, largest))
            model.require(on * min(most, cap, largest) - amount, amount - on * floor)
            earned.append(amount * offer.margin - on * ((line.rent + line.storage_rent) * offer.ends))
            for flow in line.flows if mixed else ():
                for unit in flow.stage.units:
                    busy.setdefault(unit, []).append(amount * (1 / flow.capacity))
            busy.setdefault(f"\0{product.name * mixed}", []).append(
                amount * (1 / line.rate) + on * offer.ends
            )
            for name, change in stock_changes(line.summary).items():
                levels[name].append(amount * change)
                late[name] += [amount * (change * (1 - reuse))] * ((product.name, name) in rings)
        model.require(1 - total(variables[offer][0] for offer in own))
        model.require(total(variables[offer][1] for offer in own) - least)
    if not variables:
        return Allocation({}, {}, 0.0)
    model.require(*(hours - total(parts) for parts in busy.values() if hours < math.inf))
    for stock in case.stock:
        level = total(levels[stock.name])
        model.require(
            level - total(late[stock.name]), *([] if stock.capacity is None else [stock.capacity - level])
        )
    objective = total(earned)
    size = max(abs(offer.margin) * offer.line.rate for offer in offers) * min(hours, 100.0) or 1.0
    if (steps := model.minimise(-objective, size, gap=1e-6, node_limit=2000)[1]) is None:
        return None
    made = {offer: amount.at(steps) for offer, (_, amount) in variables.items()}
    made = {offer: amount for offer, amount in made.items() if amount > 1e-7 * offer.line.rate}
    amounts = {offer.name: float(f"{amount:.12g}") for offer, amount in made.items()}
    return Allocation(amounts, {offer.name: offer for offer in made}, objective.at(steps))
