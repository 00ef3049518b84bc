"""The best structures for fixed recipes under steady costing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from batchopt.case.case import Case
from batchopt.case.design import Layout, Structure
from batchopt.case.product import Product
from batchopt.errors import InputError, suggest
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import TOLERANCE
from batchopt.process.summary import RecipeSummary
from batchopt.structure.costing import TIE, Costing
from batchopt.structure.methods import METHODS
from batchopt.structure.one_layout import CommonSearch, spaces_of
from batchopt.structure.protocol import SolverOptions
from batchopt.structure.sharing import Shared, share_horizon
from batchopt.structure.space import StructureSpace

# A campaign may pass the horizon by the tolerance on any limit, less a margin for rounding.
_LENIENCE = 1 + 0.99 * TOLERANCE


@dataclass(frozen=True)
class StructureSearch:
    """Layouts, best first, with their whole costs, which include `time_price` × the campaign time.

    `proved` says that the first is optimal or, if there is none, that none exists.
    `lower_bound` is None where nothing is known, and where there is proved to be no layout.
    """

    ranked: tuple[Layout, ...]
    costs: tuple[float, ...]
    lower_bound: float | None
    proved: bool
    evaluations: int


def solve_structure(
    case: Case,
    summaries: Sequence[RecipeSummary],
    *,
    method: str = "exact",
    keep: int = 1,
    horizon: float | None,
    products: Sequence[Product] | None = None,
    time_price: float = 0.0,
    seed: int = 0,
    deadline: Deadline | None = None,
    spaces: Sequence[StructureSpace] | None = None,
    quick: bool = False,
) -> StructureSearch:
    """The `keep` cheapest layouts that make the products, one after another, within `horizon` hours.

    `summaries` and `spaces` have an entry for each product. `time_price` is money an hour added to the cost.
    A `quick` search, for a caller that makes many, soon gives up a proof that is hard.
    The recipes' own limits are not judged. Raises InputError for a method that cannot be used.
    """
    products = case.products if products is None else products
    spaces = spaces or spaces_of(case, list(zip(products, summaries, strict=True)))
    costings = [Costing(*pair, time_price) for pair in zip(spaces, summaries, strict=True)]
    shared = _search(costings, method, horizon, keep, seed, deadline or Deadline(), quick)
    own = sum(
        costing.demand * (task.materials + task.waste + task.utilities)
        for costing in costings
        for task in costing.summary
    )
    evaluations = sum(costing.evaluations for costing in costings)
    if not math.isfinite(own):
        return StructureSearch((), (), None, False, evaluations)
    costs = tuple(own + sum(point.cost for point in choice) for choice in shared.choices)
    layouts = tuple(
        tuple(space.structure(point.plan) for space, point in zip(spaces, choice, strict=True))
        for choice in shared.choices
    )
    proved = _proved(shared)
    bound = costs[0] if proved and costs else own + shared.lower_bound
    return StructureSearch(layouts, costs, bound if math.isfinite(bound) else None, proved, evaluations)


def fastest(
    case: Case,
    product: Product,
    summary: RecipeSummary,
    *,
    method: str = "exact",
    seed: int = 0,
    deadline: Deadline | None = None,
    space: StructureSpace | None = None,
    quick: bool = False,
) -> tuple[Structure | None, bool]:
    """The structure with the shortest campaign, and whether that, or that there is none, is proved."""
    costing = Costing(space or StructureSpace(case, product, summary), summary, 1.0, priced=False)
    shared = _search([costing], method, None, 1, seed, deadline or Deadline(), quick)
    structure = costing.space.structure(shared.choices[0][0].plan) if shared.choices else None
    return structure, _proved(shared)


def fastest_for_all(
    spaces: Sequence[StructureSpace], summaries: Sequence[RecipeSummary], deadline: Deadline
) -> Layout | None:
    """The one layout on which all products together take the least time, by a quick search."""
    costings = [Costing(*pair, 1.0, priced=False) for pair in zip(spaces, summaries, strict=True)]
    choices = _search(costings, "exact", None, 1, 0, deadline, quick=True).choices
    return tuple(space.structure(choices[0][0].plan) for space in spaces) if choices else None


def _search(
    costings: list[Costing],
    method: str,
    horizon: float | None,
    keep: int,
    seed: int,
    deadline: Deadline,
    quick: bool,
) -> Shared:
    if method not in METHODS:
        raise InputError.at("structure method", f"there is no method '{method}'; {suggest(method, METHODS)}")
    if keep < 1 or any(costing.time_price < 0 for costing in costings):
        raise ValueError("keep must be at least 1, and time_price at least 0")
    limit = math.inf if horizon is None else horizon * _LENIENCE
    share = 1.0 if len(costings) == 1 else 0.5 / len(costings)
    options = SolverOptions(seed, deadline, quick, share)
    if len(costings) > 1 and costings[0].space.case.one_layout:
        return CommonSearch(costings, limit, keep, deadline).run(
            lambda own: METHODS[method](own, options), quick
        )
    solvers = [METHODS[method](costing, options) for costing in costings]
    if len(solvers) == 1:
        found = solvers[0].search(limit, keep)
        return Shared([(point,) for point in found.points], found.lower_bound)
    return share_horizon(solvers, limit, keep, deadline)


def _proved(shared: Shared) -> bool:
    if not shared.choices:
        return shared.lower_bound == math.inf
    best = sum(point.cost for point in shared.choices[0])
    return shared.lower_bound >= best - 2 * TIE * abs(best)
