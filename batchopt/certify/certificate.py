"""A bound for a whole case, from a proof for each product."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from batchopt.case.design import Structure
from batchopt.certify.branching import BoxSearch, Proof
from batchopt.certify.enclosure import Enclosure, NoEnclosure
from batchopt.certify.scheduled import ScheduledProof, fixed_recipe_bound
from batchopt.errors import SimulationError
from batchopt.evaluation.correction import on_accurate_model
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import TOLERANCE, Line, violation
from batchopt.process.summary import makes_product
from batchopt.search.method import Search, SearchReport
from batchopt.structure.solve import solve_structure

# Operations allowed when there is no time limit: about a minute's worth.
WORK = 600_000_000
_PRICES = 6
_AIM = 0.9  # of the tolerance; the rest is for the last correction of the design
_ROUNDING = 1e-9
_ADVICE = "a longer --time-limit, or narrower ranges for the settings, may help"
_RELAXED = (
    " The bound leaves out waits and changeovers, so the gap need not mean that a cheaper design exists."
)


def certificate(search: Search, *, tolerance: float = 1e-3) -> SearchReport:
    """Raise a lower bound until it is within the relative `tolerance` of the incumbent.

    Under scheduled costing it stops as near to the least of a relaxation, which may be well below that.
    Better designs that turn up are offered to the archive. The budget ends the work with the bound so far.
    """
    case = search.problem.case
    if case.objective != "cost":
        return _none(f'bounds are on the cost, and the objective is "{case.objective}"')
    if case.rental_basis != "campaign":
        return _none(f'bounds are for rent by the campaign, and the rental_basis is "{case.rental_basis}"')
    if any(product.graph.branched for product in case.products):
        return _none("bounds over the settings follow a chain of tasks, and a recipe has branches")
    search.archive.phase = "proving"
    try:
        if case.costing == "scheduled":
            return _scheduled(search, tolerance)
        assert isinstance(search.evaluator, SteadyEvaluator)
        return _WholeCase(search, search.evaluator, tolerance).run()
    except NoEnclosure as error:
        return _none(f"there is no valid enclosure for {error}")


def _none(reason: str) -> SearchReport:
    return SearchReport(None, (f"No lower bound is proved: {reason}.",))


def _scheduled(search: Search, tolerance: float) -> SearchReport:
    """The sum of the products' bounds, each with the whole horizon to itself."""
    problem, bounds = search.problem, []
    free, proofs = [i for i, recipe in enumerate(problem.recipes) if recipe.size], {}
    budget, cut_short = search.budget.share(0.8), False
    for i, recipe in enumerate(problem.recipes):
        if i and search.budget.expired:
            bounds.append(-math.inf)
            break
        if recipe.size:
            proof = proofs[i] = ScheduledProof(recipe, Enclosure(recipe), problem.spaces[i])
            deadline = budget.share(1 / sum(other >= i for other in free))
            proof.budget = WORK / 4 / len(free) if deadline.remaining == math.inf else math.inf
            cut_short |= not _finish(search, proof, lambda target: tolerance / 2 * abs(target), deadline)
            bounds.append(proof.bound)
            continue
        try:
            bounds.append(fixed_recipe_bound(problem.spaces[i], recipe.simulate(np.empty(0)).summary))
        except SimulationError:
            bounds.append(-math.inf)
    if (
        first := search.archive.incumbent.layout
        if search.archive.incumbent
        else problem.any_layout(search.random)
    ):
        layout, x = list(first), (search.best.x if search.archive.incumbent else problem.box.start).copy()
        for i, proof in proofs.items():
            if proof.hint:
                layout[i], x[problem.spans[i]] = proof.hint[0] or layout[i], proof.hint[1]
        search.solve([(own, x) for own in dict.fromkeys([tuple(layout), first])])
    bound, boxes = math.inf if math.inf in bounds else sum(bounds), sum(p.boxes for p in proofs.values())
    best = search.best.cost if search.archive.incumbent and search.best.feasible else math.inf
    # The incumbent's cost is that of the fast model.
    if report := _without_gap(bound, best + tolerance * abs(best), boxes):
        return report
    bound -= _ROUNDING * abs(bound)
    note = (
        f"Proved over all structures, batches and settings, in {boxes:,} boxes: no design costs less than "
        f"{bound:,.2f} {problem.case.currency}."
    )
    if bound < best - tolerance * abs(best):
        note += f" The proof was stopped early; {_ADVICE}." if cut_short else _RELAXED
    return SearchReport(bound, (note,) if proofs else ())


def _finish(search: Search, proof: BoxSearch, gap: Callable[[float], float], deadline: Deadline) -> bool:
    """Advance a proof until it is within its gap. False if its time or its work ran out first."""
    while proof.advance(gap, deadline):
        if search.archive.incumbent:
            search.archive.offer(search.archive.incumbent)  # shows progress
        if deadline.expired or proof.work > proof.budget:
            return False
    return True


def _without_gap(bound: float, best: float, boxes: int) -> SearchReport | None:
    """The report, unless a finite bound lies under the `best` cost that a design has."""
    if bound > best + TOLERANCE * abs(best):
        return _none("the enclosures contradict a simulated design; please report this case")
    if bound == math.inf:
        return SearchReport(bound, ("It is proved that no structure and no settings meet every limit.",))
    if bound == -math.inf:
        return _none(f"the enclosures were still too wide after {boxes:,} boxes; {_ADVICE}")
    if best == math.inf:
        note = f"Infeasibility is not proved after {boxes:,} boxes of settings."
        return SearchReport(float(bound - _ROUNDING * abs(bound)), (note,))
    return None


class _WholeCase:
    """Products meet only in the horizon. At any price for an hour, their bounds less its worth bound all."""

    def __init__(self, search: Search, evaluator: SteadyEvaluator, tolerance: float) -> None:
        self.search, self.evaluator, self.tolerance = search, evaluator, tolerance
        self.horizon = (search.problem.case.horizon or math.inf) * (1 + TOLERANCE)
        self._enclosure = cache(lambda index: Enclosure(search.problem.recipes[index]))
        # For each product, the cost and hours of designs that the accurate model has confirmed.
        self.points: list[list[tuple[float, float]]] = [[] for _ in search.problem.recipes]
        self.best = math.inf
        self.work = self.boxes = 0
        self.cut_short = False
        self._note_best()

    def run(self) -> SearchReport:
        search, first = self.search, self.search.archive.incumbent
        bound, price, tried = -math.inf, self._first_price(), list[float]()
        while price not in tried and len(tried) < _PRICES and not self.cut_short:
            tried.append(price)
            bounds = [self._prove(i, price) for i in range(len(search.problem.recipes))]
            total = math.inf if math.inf in bounds else sum(bounds) - (price and price * self.horizon)
            bound = max(bound, total)
            price, hope = self._next_price()
            if bound >= min(self.best, hope) - self.tolerance * abs(min(self.best, hope, 1e300)):
                break
        if search.archive.incumbent is not first:
            while search.refine():
                pass
            self._note_best()
        return self._conclude(bound)

    def _conclude(self, bound: float) -> SearchReport:
        if report := _without_gap(bound, self.best, self.boxes):
            return report
        bound = float(bound - _ROUNDING * abs(bound))
        gap = max(self.best - bound, 0.0) / abs(self.best or 1.0)
        note = (
            f"Proved over all structures and settings, in {self.boxes:,} boxes: no design costs less than "
            f"{bound:,.2f} {self.search.problem.case.currency}, a gap of {100 * gap:.3g} %."
        )
        if gap > self.tolerance and self.cut_short:
            note += f" The proof was stopped early; {_ADVICE}."
        elif gap > self.tolerance and len(self.points) > 1:
            note += " The rest of the gap may come from pricing the horizon that the products share."
        return SearchReport(bound, (note,))

    def _prove(self, index: int, price: float) -> float:
        search, recipes, count = self.search, self.search.problem.recipes, len(self.points)
        if index and search.budget.expired:
            self.cut_short = True
            return -math.inf
        if not recipes[index].size:
            return self._solve(index, price)
        offer, target = partial(self._offer, index, price), self._target(index, price)
        proof = Proof(
            recipes[index], self._enclosure(index), search.problem.spaces[index], price, offer, target
        )
        deadline = search.budget.share(1 / sum(bool(other.size) for other in recipes[index:]))
        if deadline.remaining == math.inf:
            proof.budget = (WORK - self.work) / (count - index)

        def gap(target: float) -> float:
            whole = self.best / count if count > 1 and self.best < math.inf else target
            return _AIM * self.tolerance * abs(whole)

        finished = _finish(search, proof, gap, deadline)
        self.cut_short |= not finished
        self.work, self.boxes = self.work + proof.work, self.boxes + proof.boxes
        return proof.bound

    def _solve(self, index: int, price: float) -> float:
        """With no free setting, the structure solver's bound is the product's."""
        search, nothing = self.search, np.empty(0)
        summary = self.evaluator.model.recipes[index].summary(nothing)
        if not makes_product(summary):  # it could not be simulated, which proves nothing
            return -math.inf
        if violation([limit for task in summary for limit in task.limits]):
            return math.inf
        found = solve_structure(
            search.problem.case,
            [summary],
            horizon=search.problem.case.horizon,
            products=[search.problem.recipes[index].product],
            time_price=price,
            deadline=search.budget,
            spaces=[search.problem.spaces[index]],
        )
        for (structure,) in found.ranked:
            self._offer(index, price, structure, nothing)
        if found.lower_bound is None:
            return math.inf if found.proved else -math.inf
        return found.lower_bound

    def _target(self, index: int, price: float) -> float:
        return min((cost + price * hours for cost, hours in self.points[index]), default=math.inf)

    def _offer(self, index: int, price: float, structure: Structure, x: np.ndarray) -> float:
        search = self.search
        self._note(index, structure, x)
        if search.archive.incumbent or len(self.points) == 1:
            layout = list(search.archive.incumbent.layout) if search.archive.incumbent else [structure]
            start = search.archive.incumbent.x.copy() if search.archive.incumbent else x
            layout[index], start[search.problem.spans[index]] = structure, x
            search.evaluate(tuple(layout), start)
            before = search.archive.incumbent
            search.solve([(tuple(layout), start)])
            self.work += 200_000
            if search.archive.incumbent is not before or self.best == math.inf:
                self._note_best()
        return self._target(index, price)

    def _note(self, index: int, structure: Structure, x: np.ndarray) -> tuple[float, float]:
        recipe = self.search.problem.recipes[index]
        try:
            line = Line(self.search.problem.case, recipe.product, recipe.simulate(x).summary, structure)
        except SimulationError:
            return math.inf, math.inf
        # A design at a limit may miss it by the error of the fast model, which the last correction removes.
        slack = min((s for limit in line.limits for s in limit.slacks()), default=0)
        slack = min(slack, 1 - line.campaign_time / self.horizon)
        if not line.sound or not slack >= -10 * TOLERANCE:
            return math.inf, math.inf
        self.points[index].append((line.cost.total, line.campaign_time))
        return self.points[index][-1]

    def _note_best(self) -> None:
        search, best = self.search, self.search.archive.incumbent
        if best and best.feasible:
            best = on_accurate_model(self.evaluator, best, search.budget, sharpen=False)[0]
            parts = enumerate(zip(best.layout, search.problem.spans, strict=True))
            costs = [self._note(i, structure, best.x[span])[0] for i, (structure, span) in parts]
            self.best = min(self.best, sum(costs) if best.feasible else math.inf)

    def _first_price(self) -> float:
        """What the best design would save for each hour more."""
        search, best = self.search, self.search.archive.incumbent
        if len(self.points) == 1 or not best or not best.feasible or best.time < 0.999 * self.horizon:
            return 0.0
        x = self.evaluator.descend(best.layout, best.x, 1.001 * self.horizon, search.budget).x
        saving = best.cost - self.evaluator.evaluate(best.layout, x).cost
        return max(saving, 0.0) / (0.001 * self.horizon)

    def _next_price(self) -> tuple[float, float]:
        """The price that promises the best bound, to go by the designs met, and that bound."""
        if len(self.points) == 1 or self.horizon == math.inf or not all(self.points):
            return 0.0, math.inf
        ties = {
            (fast_cost - cheap) / (slow - quick)
            for points in self.points
            for cheap, slow in points
            for fast_cost, quick in points
            if fast_cost > cheap and quick < slow
        }

        def dual_value(price: float) -> float:
            return sum(self._target(i, price) for i in range(len(self.points))) - price * self.horizon

        price = max(sorted({0.0, *ties}), key=dual_value)
        if sum(min(hours for _, hours in points) for points in self.points) > self.horizon:
            return 4 * price or abs(dual_value(0.0)) / self.horizon, math.inf  # none is quick enough yet
        return price, dual_value(price)
