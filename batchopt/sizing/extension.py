"""Buying units of standard sizes beside those that a plant has (Barrera 1990, 3.3.2).

Branch and bound decides the purchases type by type. More units never make a plant dearer to run, so
a plant that has everything on offer of the types still open bounds all that lie below it.
"""

import heapq
import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from batchopt.case.case import Case
from batchopt.case.catalogue import CatalogueEntry
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.progress import Listener, Progress
from batchopt.process.recipe import Recipe
from batchopt.results.status import verdict
from batchopt.search.archive import Archive
from batchopt.search.auto import auto
from batchopt.search.finish import finalists, polish
from batchopt.search.method import Search
from batchopt.sizing.appraisal import GAP, GRACE_SECONDS, sizing_of
from batchopt.sizing.banks import Bank, rental_of
from batchopt.sizing.result import Purchase, Sizing
from batchopt.sizing.trimming import trim

_MOST_PLANTS = 700  # that are tried, unless there is a time limit
_SOON_PROVED = 5000  # sets of purchases, among which branch and bound needs no good start
Option = tuple[Purchase, ...]  # what is bought of one type; empty for nothing


class _Running(NamedTuple):
    """The least cost found of running a plant, and what is proved of it. Both are infinite if it cannot."""

    cost: float
    bound: float
    hours: float = math.inf  # of its quickest layout, if it can be bought


class Extension:
    """The search for the cheapest additions: up to `max_parallel` units of each type, all of one size."""

    def __init__(
        self, case: Case, params: SearchParams, deadline: Deadline, progress: Listener | None
    ) -> None:
        self.case, self.deadline, self.progress = case, deadline, progress
        self.params = replace(params, keep=1)
        self.recipes = [Recipe(case, product) for product in case.products]
        wanted = {task.unit_type for product in case.products for task in product.tasks}
        self.entries = [entry for entry in case.catalogue if entry.type in wanted]
        self.everything = [
            tuple(_purchases(entry, [entry.max_parallel], tagged=True)) for entry in self.entries
        ]
        self.best: Sizing | None = None
        self.bound = math.inf  # proved, for the plants that have been set aside
        self.reasons: tuple[str, ...] = ()
        self._known: dict[tuple[tuple[Option, ...], bool], _Running] = {}

    def run(self) -> Sizing:
        choices = [
            [(), *((one,) for one in _purchases(entry, list(range(1, entry.max_parallel + 1))))]
            for entry in self.entries
        ]
        for options in choices:
            options.sort(key=_capital)
        counts = list(map(len, choices))
        trim(counts, partial(self._appraise, choices), persist=math.prod(counts) > _SOON_PROVED)
        self._cheapest_first(choices)
        if self.best is None and self.deadline.expired:  # the most that can be bought is the likeliest to do
            late, self.deadline = self.deadline, Deadline(GRACE_SECONDS)
            self._running(tuple(options[-1] for options in choices), leaf=True)
            self.deadline = late
        if self.best is None or self.best.cost is None:
            proved = self.bound == math.inf
            none = "no purchase from the catalogue can" if proved else "no purchase was found that can"
            reasons = (f"{none} meet the demand within every limit", *self.reasons)
            return Sizing("infeasible", self.case.name, self.case.currency, reasons=reasons, proved=proved)
        total = self.best.cost.total
        status, proved, bound = verdict(total, min(self.bound, total), GAP)
        notes = ["The search was stopped early."] * (self.deadline.expired and not proved)
        if self._spent and not (proved or notes):
            notes.append(f"The search ended after {_MOST_PLANTS} plants. With a time limit it goes on.")
        if bound is None and not notes:
            notes.append("No bound is proved: settings are free, or the structures are too many.")
        return replace(
            self.best, status=status, proved=proved, lower_bound=bound, notes=(*notes, *self.best.notes)
        )

    def _appraise(self, choices: list[list[Option]], places: tuple[int, ...]) -> tuple[float, float]:
        plant = tuple(options[place] for options, place in zip(choices, places, strict=True))
        found = self._running(plant, leaf=True)
        return sum(map(_capital, plant)) + found.cost, found.hours / (self.case.horizon or 1.0)

    @property
    def _spent(self) -> bool:
        """With a time limit, that alone ends the search."""
        return self.deadline.expired or (
            self.deadline.remaining == math.inf and len(self._known) >= _MOST_PLANTS
        )

    def _cheapest_first(self, choices: list[list[Option]]) -> None:
        """Open the nodes in the order of their bounds, until none can beat the best plant."""
        root = self._running(tuple(self.everything), leaf=not choices)
        # Each option is first tried alone, which shows the least that its type must cost.
        floors = []
        for k, options in enumerate(choices):
            plants = ((*self.everything[:k], option, *self.everything[k + 1 :]) for option in options)
            able = (plant[k] for plant in plants if self._may_run(plant))
            floors.append(next(map(_capital, able), math.inf))
        waiting: list[tuple[float, float, tuple[int, ...]]] = [
            (root.cost + sum(floors), root.bound + sum(floors), ())
        ]
        while waiting:
            estimate, bound, path = heapq.heappop(waiting)
            decided = tuple(choices[k][place] for k, place in enumerate(path))
            capital = sum(map(_capital, decided)) + sum(floors[len(path) :])
            if estimate < self._least * (1 - math.copysign(1e-9, self._least)) and not self._spent:
                found = self._running(
                    (*decided, *self.everything[len(path) :]), leaf=len(path) == len(choices)
                )
                estimate, bound = capital + found.cost, max(bound, capital + found.bound)
                if estimate < self._least and len(path) < len(choices):
                    for place, option in enumerate(choices[len(path)]):
                        if (more := _capital(option) - floors[len(path)]) >= 0:
                            heapq.heappush(waiting, (estimate + more, bound + more, (*path, place)))
                    continue
            self.bound = min(self.bound, bound)

    def _may_run(self, options: tuple[Option, ...]) -> bool:
        """Whether a plant meets the demand. If that it cannot is not proved, nothing is."""
        found = self._running(options)
        if found.cost == math.inf and found.bound < math.inf:
            self.bound = -math.inf
        return found.cost < math.inf

    @property
    def _least(self) -> float:
        return self.best.cost.total if self.best and self.best.cost else math.inf

    def _running(self, options: tuple[Option, ...], leaf: bool = False) -> _Running:
        """Optimise a plant whose new units are free. A `leaf` is one that can be bought."""
        if (options, leaf) in self._known:
            return self._known[options, leaf]
        if self.deadline.expired:
            return _Running(math.inf, -math.inf)
        plant = self._plant(options, leaf)
        problem = DesignProblem.of(plant, [recipe.rebound(plant) for recipe in self.recipes])
        found = _Running(math.inf, math.inf)
        if obstacles := [reason for space in problem.spaces for reason in space.obstacles()]:
            self.reasons = self.reasons or tuple(obstacles)
        else:
            params = self.params.fitted(problem)
            search = Search(SteadyEvaluator(problem, params), params, Archive(), self.deadline)
            bound, best = auto(search).lower_bound, search.archive.incumbent
            cost = best.cost if best and best.feasible else math.inf
            found = _Running(cost, -math.inf if bound is None else bound)
            if best and best.feasible and leaf:
                quickest = search.evaluator.quickest(best.x, self.deadline) or best.layout
                found = found._replace(hours=min(search.evaluator.evaluate(quickest, best.x).time, best.time))
            if (leaf and cost + sum(map(_capital, options)) < self._least) or (
                cost == math.inf and not self.reasons
            ):
                self._check(search, options, leaf)
        self._known[options, leaf] = found
        if self.progress:
            least = self._least if self.best else None
            self.progress(Progress("sizing", len(self._known), None, least, self.case.currency, "plants"))
        return found

    def _check(self, search: Search, options: tuple[Option, ...], leaf: bool) -> None:
        """Verify a plant's design, and keep it, or else the reasons."""
        try:
            polish(search)
            verified = finalists(search, 1, self.deadline)[0].verified
        except Rejected as rejection:
            self.reasons = self.reasons or tuple(
                f"with {'the dearest purchase' if leaf else 'all that is on offer'}, {reason}"
                for reason in rejection.reasons
            )
            return
        purchases = [bought for option in options for bought in option]
        sized = sizing_of(self._plant(options, leaf, rented=True), purchases, verified, verified.cost.rental)
        if leaf and sized.cost and sized.cost.total < self._least:
            self.best = sized

    def _plant(self, options: tuple[Option, ...], buyable: bool, rented: bool = False) -> Case:
        units = list(self.case.to_dict()["units"])
        for entry, option in zip(self.entries, options, strict=True):
            for bought in option:
                rental = rental_of(self.case, bought) if rented else f"0 {self.case.currency}/h"
                keys = entry.unit_keys(bought.volume) | {"rental": rental}
                units += [{"name": name, **keys} for (name,) in bought.groups]
        values: dict[str, Any] = {"catalogue": None, "units": units}
        return self.case.with_values(values if buyable else values | {"products": self._narrowed})

    @cached_property
    def _narrowed(self) -> list[Any]:
        """The products, with no more units in a stage than any plant that can be bought would have."""
        products, offered = self.case.to_dict()["products"], {e.type: e.max_parallel for e in self.entries}
        for product, keys in zip(self.case.products, products, strict=True):
            for task, stated in zip(product.tasks, keys["tasks"], strict=True):
                most = offered.get(task.unit_type, 0) + sum(
                    task.unit_type in unit.type for unit in self.case.units
                )
                stated["max_units"] = min(task.max_units or most, most)
        return products


def _purchases(entry: CatalogueEntry, numbers: list[int], tagged: bool = False) -> list[Purchase]:
    """Each of `numbers` of each standard size. If `tagged`, the sizes have different names."""
    return [
        Bank(f"new {entry.type}" + f" {k + 1}" * tagged, entry, ()).purchase(volume, number, 1)
        for k, volume in enumerate(entry.volume.standard)
        for number in numbers
    ]


def _capital(option: Option) -> float:
    return sum(bought.capital for bought in option)
