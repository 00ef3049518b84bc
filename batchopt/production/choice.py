"""The result of a case that leaves its amounts open: for a profit, or because they are made as needed."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign, Stage
from batchopt.case.reading.design_file import read_design
from batchopt.case.supply import NOMINAL, amounts_are_settled, followers, with_intermediates
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.plant.cost import Cost
from batchopt.plant.line import violation
from batchopt.process.intermediates import is_needed
from batchopt.process.summary import makes_product
from batchopt.production.amounts import best_allocations
from batchopt.production.grid import GridBatch, GridProgram, OffGrid, grid_assumptions, stage_runs
from batchopt.results.assembly import result_of
from batchopt.results.earnings import amount_range, opening_value
from batchopt.results.result import Result
from batchopt.results.status import Verdict, verdict
from batchopt.schedule.arrangement import Choices
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch
from batchopt.schedule.problem import VisitKey
from batchopt.schedule.timing.arranged import timed
from batchopt.structure.costing import Costing

# The search for given amounts, within a budget and from a design.
Solve = Callable[[Case, Deadline, Design | None], Result]

_LEAST = "no more of an intermediate than is needed"
# The nodes of the program on a grid, times its binaries.
_GRID_WORK = 5e5
_STRETCHES, _ROUGHER = 3, 50  # where times are rounded: the programs solved, each with so much less work
_NEAR = 0.05  # a plan within this share of its bound is not searched for again
_SOLVER_ERROR = 1e-6
_FALLBACKS = 3


def is_open(case: Case) -> bool:
    """Whether a search has to choose how much to make."""
    wanted = case.objective == "profit" or any(product.as_needed for product in case.stated_products)
    return bool(case.stock or case.objective == "profit") and wanted and not case.amounts_given


class AmountSearch:
    """The choice of amounts, around the search for units, settings and batches that `solve` makes."""

    def __init__(self, case: Case, method: str, params: SearchParams, budget: Deadline, solve: Solve) -> None:
        self.case, self.method, self.params, self.budget, self.solve = case, method, params, budget, solve

    def run(self, start: Design | None) -> Result:
        return self._most_profit(start) if self.case.objective == "profit" else self._least_cost(start)

    def _least_cost(self, start: Design | None) -> Result:
        case, settled = self.case, amounts_are_settled(self.case)
        needed = case.making({product.name: product.demand for product in case.products})
        best = self.solve(needed, self.budget.share(0.7), start)
        if best.cost is None and (stocked := _stocked(needed)):
            amounts = {p.name: p.demand for p in needed.products if p.name not in stocked}
            found = self.solve(case.making(amounts), self.budget.share(0.7), None)
            note = (
                f"The stock is taken to be like the {' and '.join(stocked)} of its start or middle settings."
            )
            free = any(s.free for p in needed.products if p.name in stocked for s in p.settings.values())
            best = replace(found, notes=(*found.notes, *[note] * free)) if found.cost else best
        if best.proved or best.lower_bound is not None:
            best = replace(best, assumptions=(*best.assumptions, _LEAST))
        fills = any(unit.min_fill for unit in case.units)
        if case.objective == "cost" and (not settled or (best.cost is None and fills)):
            best = min([best, *self._searched(self._every_product())], key=_loss)
            best = best if settled and best.cost is None else _judged(best, None)
        if case.objective != "cost" or (best.proved and settled and best.cost):
            return best
        with suppress(OffGrid):
            return self._improved_on_grid(best, settled)
        return best

    def _most_profit(self, start: Design | None) -> Result:
        assert self.case.horizon
        problem, bound, found = self._every_product(), None, list[Result | None]()
        if start is not None:  # it has the amounts of its plan, or else the case must state them
            given = read_design(self.case, start)[0]
            DesignProblem.of(given)
            found.append(self.solve(given, self.budget.share(0.3), start))
        with suppress(OffGrid):
            exact, bound = self._on_grid(problem, float(self.case.horizon))
            found += [exact] * (exact is not None)
        near = any(one and bound and _loss(one) - bound <= _NEAR * abs(_loss(one)) for one in found)
        if not near and bound not in (math.inf, -opening_value(self.case)):
            found += self._searched(problem)
        least = {product.name: amount_range(self.case, product)[0] for product in self.case.stated_products}
        if not any(least.values()):
            found.append(self._idle())
        if not any(one and one.cost for one in found):  # the least that must be made says why
            needed = self.case.making(with_intermediates(self.case, least))
            found = [self.solve(needed, self.budget, None)]
        return _judged(min(filter(None, found), key=_loss), bound)

    def _every_product(self) -> DesignProblem:
        amounts = {
            product.name: float(product.stated_demand) or NOMINAL for product in self.case.stated_products
        }
        return DesignProblem.of(self.case.making(amounts))

    def _idle(self) -> Result:
        notes = ("No product was found to earn more than it costs, so nothing is made.",)
        return Result(
            *(self.case.making({}), "feasible", self.method, Cost()),
            campaign_time=0.0,
            design=Design({}),
            notes=notes,
            profit=opening_value(self.case),
        )

    def _searched(self, problem: DesignProblem) -> list[Result]:
        """The result for the best amounts that can be scheduled, if there are any."""
        for amounts, offers, _ in best_allocations(problem, self.params, self.budget.share(0.5))[:_FALLBACKS]:
            start = Design({name: offer.design for name, offer in offers.items()})
            if (
                amounts
                and (result := self.solve(self.case.making(amounts), self.budget.share(0.8), start)).cost
            ):
                return [result]
        return []

    def _improved_on_grid(self, best: Result, settled: bool) -> Result:
        """A plan that runs for longer than the grid pays so much rent that it has a bound of its own."""
        problem, horizon = self._every_product(), float(self.case.horizon or math.inf)
        rent, floor = self._sure_costs(problem, best, settled)
        reaches = [horizon]
        if best.cost and best.campaign_time:
            enough = (best.cost.total - floor) / rent if rent and floor > -math.inf else math.inf
            reaches = [min(horizon, enough), best.campaign_time]
        for reach in (reach for reach in reaches if reach < math.inf):
            with suppress(OffGrid):
                exact, bound = self._on_grid(problem, reach)
                bound = min(bound, math.inf if reach == horizon else floor + rent * reach)
                if settled and best.lower_bound is not None and best.lower_bound > bound:
                    return _judged(min(best, exact or best, key=_loss), best.lower_bound, best.assumptions)
                return _judged(min(best, exact or best, key=_loss), bound, self._assumptions(problem))
        return best

    def _sure_costs(self, problem: DesignProblem, best: Result, settled: bool) -> tuple[float, float]:
        """What any plan pays: for each hour, and for its recipes. Raises OffGrid."""
        case, costings = self.case, _costings(problem)
        runs = stage_runs(problem.case, costings)
        sure = {product.name: product.demand for product in case.products if settled or not product.as_needed}
        pools = {
            frozenset(r.unit for r in runs if (r.product, r.stage) == (run.product, run.stage))
            for run in runs
            if run.product.name in sure
        }
        rent, taken = 0.0, set[str]()
        for pool in sorted(pools, key=lambda pool: (len(pool), sorted(pool))):
            rent += min(case.unit_named[name].rental for name in pool) * taken.isdisjoint(pool)
            taken |= pool
        costs = {
            c.space.product.name: sum(t.materials + t.waste + t.utilities for t in c.summary)
            for c in costings
        }
        credits = any(costs[p.name] < 0 for p in case.stated_products if p.as_needed and p.name in costs)
        floor = -math.inf if credits else sum(amount * costs.get(name, 0.0) for name, amount in sure.items())
        return rent * (case.rental_basis == "campaign"), floor

    def _on_grid(self, problem: DesignProblem, horizon: float) -> tuple[Result | None, float]:
        """The best plan that the program finds, and its bound on the loss. Raises OffGrid."""
        best, reach, bound = None, horizon, -math.inf
        for _ in range(_STRETCHES):
            program = GridProgram(problem.case, _costings(problem), reach)
            seconds = self.budget.share(0.8 if program.aligned else 0.25).remaining
            work = _GRID_WORK * (1.0 if seconds == math.inf else max(seconds / 30, 1.0))
            nodes = work / max(program.model.binaries, 1) / (1 if program.aligned else _ROUGHER)
            batches, least = program.solve(int(nodes), seconds, gap=1e-8 if program.exact else 0.01)
            found, bound = None, least if reach == horizon else bound
            with suppress(Unschedulable, Rejected):
                found = self._result_of(batches) if batches else None
            best = min(filter(None, (best, found)), key=_loss, default=None)
            if program.aligned or self.case.objective != "profit" or self.budget.expired:
                break
            # Rounded times leave slack, which a longer grid takes up.
            longer = (
                reach * horizon / found.campaign_time
                if found and found.campaign_time
                else (reach + horizon) / 2
            )
            reach = longer if found or reach > horizon else 0.9 * reach
        return best, bound - opening_value(self.case)

    def _result_of(self, batches: Sequence[GridBatch]) -> Result:
        """The plan of the grid, timed, checked and priced as any other. Raises Unschedulable or Rejected."""
        staged: dict[str, dict[int, list[GridBatch]]] = {}
        for batch in batches:
            staged.setdefault(batch.run.product.name, {}).setdefault(batch.run.stage, []).append(batch)
        case = self.case.making({name: math.fsum(b.amount for b in own[0]) for name, own in staged.items()})
        designs, trains, exits, starts = {}, {}, {}, dict[VisitKey, list[float]]()
        for product in case.products:
            stages, own_trains, own_exits = [], [], []
            for place, own in sorted(staged[product.name].items()):
                tasks = [product.tasks[position] for position in own[0].run.tasks]
                used = {batch.run.unit for batch in own}.union(*(task.pin for task in tasks))
                units = [unit.name for unit in case.units if unit.name in used]
                storage = None if tasks[-1] is product.tasks[-1] else "UIS"
                stages.append(Stage(tuple(task.name for task in tasks), tuple((u,) for u in units), storage))  # type: ignore[arg-type]
                own_trains.append(tuple(Batch((units.index(b.run.unit),), b.amount) for b in own))
                own_exits.append(np.argsort([b.start + b.run.emptied for b in own], kind="stable").tolist())
                for number, (start, run, _) in enumerate(own):
                    starts[product.name, place, number] = [start + s.start for s in run.activities] or [start]
            designs[product.name] = ProductDesign(tuple(stages))
            trains[product.name], exits[product.name] = tuple(own_trains), own_exits[:-1]
        design, problem = Design(designs), DesignProblem.of(case)
        evaluator, x = ScheduledEvaluator(problem, self.params), np.empty(0)
        choices = Choices(trains, exits, sorted(starts, key=starts.__getitem__), starts=starts)
        arrangement = timed(evaluator.scheduling_problem(evaluator.lines(design.layout, x)), choices)
        verified = evaluator.verify(
            design, self.budget, like=Candidate(design.layout, x, arrangement=arrangement)
        )
        result = result_of(problem, self.method, Verdict("feasible", False, None), [verified])
        return replace(result, assumptions=self._assumptions(problem))

    def _assumptions(self, problem: DesignProblem) -> tuple[str, ...]:
        return ScheduledEvaluator(problem, self.params).assumptions + grid_assumptions(self.case)


def _stocked(case: Case) -> list[str]:
    """The intermediates of modelled charges of which, at the first settings, there is enough already."""
    following = {product.name for product in followers(case.products)}
    if not following:
        return []
    problem = DesignProblem.of(case)
    summaries = ((r.product.name, r.summarise(problem.box.start)) for r in problem.recipes)
    return [name for name, summary in summaries if name in following and not is_needed(summary)]


def _costings(problem: DesignProblem) -> list[Costing]:
    """Of the products whose recipes meet their limits. Raises OffGrid if there are settings to choose."""
    if problem.box.size or problem.recipes[0].linked:
        raise OffGrid
    found = []
    for recipe, space in zip(problem.recipes, problem.spaces, strict=True):
        summary = FastRecipe(recipe).compiled.template
        if makes_product(summary) and not violation([limit for task in summary for limit in task.limits]):
            found.append(Costing(space, summary))
        elif amount_range(problem.case, recipe.product)[0]:
            raise OffGrid
    return found


def _loss(result: Result) -> float:
    """What is made least."""
    if result.cost is None:
        return math.inf
    return float(result.cost.total) if result.profit is None else -result.profit


def _judged(result: Result, bound: float | None, assumptions: tuple[str, ...] | None = None) -> Result:
    """A result with the status that a `bound` on the loss of all amounts gives it."""
    loss = None if result.cost is None else _loss(result)
    if loss is not None and bound is not None and abs(loss - bound) <= _SOLVER_ERROR * max(abs(loss), 1.0):
        bound = loss
    status = verdict(loss, bound)
    assumptions = result.assumptions if assumptions is None else assumptions
    upper = None if result.profit is None or status.lower_bound is None else 0.0 - status.lower_bound
    shown = assumptions if status.proved or status.lower_bound is not None else ()
    return replace(result, **status._asdict(), assumptions=shown, upper_bound=upper)
