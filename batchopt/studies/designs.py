"""One design in a variant of its case: held as it is, or with its settings optimised again."""

import json
import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from batchopt.api import evaluate
from batchopt.case.case import Case
from batchopt.case.design import Design, Layout
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError
from batchopt.nesting.accuracy import refine
from batchopt.nesting.conclusion import design_of, finalist
from batchopt.nesting.confirm import Confirmed, Confirmer, Rejected
from batchopt.nesting.judge import Candidate
from batchopt.nesting.one_more import rebound
from batchopt.nesting.search import Search
from batchopt.numerics.deadline import Deadline
from batchopt.optimiser import optimised
from batchopt.process.recipe import Recipe
from batchopt.results.result import Result
from batchopt.studies.runner import Brief, Runner

# A design as JSON holds it: by product, its "stages" and "settings".
Plan = Mapping[str, Any]

_compiled = threading.local()  # threads cannot share a CasADi function


def plan_of(design: Design) -> Plan:
    return {name: product.to_dict() for name, product in design.products.items()}


def today(runner: Runner, design: Source = None, stop: Deadline | None = None) -> Result:
    """The design that a study is about: the one given, or else the optimum of the case as stated."""
    brief = runner.brief
    if design is not None:
        return evaluate(brief.case, design)

    def solve() -> dict[str, Any]:
        options, deadline = brief.options(runner.jobs), Deadline(brief.time_limit, stop)
        return optimised(brief.case, options, deadline, recipes_of(brief, brief.case)).to_dict()

    return replace(Result.from_dict(runner.once("the case as stated", solve)), case=brief.case)


def recipes_of(brief: Brief, case: Case) -> list[Recipe]:
    """The case's recipes, compiled once for all variants that differ only in rents and horizon."""
    data = case.to_dict()
    data["units"] = [unit | {"rental": None} for unit in data["units"]]
    key = json.dumps([brief.study, data | {"horizon": None, "storage": None}], default=repr)
    if getattr(_compiled, "key", None) != key:
        _compiled.key, _compiled.recipes = key, [Recipe(case, product) for product in case.products]
    # The copies replace their originals, so that what they go on to build is passed on.
    _compiled.recipes = [rebound(recipe, case) for recipe in _compiled.recipes]
    return _compiled.recipes


def promise(estimate: Candidate) -> tuple[float, float]:
    """Other settings may mend a broken limit, at a price. With none to choose, nothing can."""
    if estimate.x.size and math.isfinite(estimate.cost):
        return 0.0, estimate.cost + 0.15 * abs(estimate.cost) * estimate.violation
    return estimate.rank


class Variant:
    """The study's case with `changes`, in which designs from other variants can be tried."""

    def __init__(self, brief: Brief, stop: Deadline, changes: Mapping[str, Any]) -> None:
        self.brief, self.stop = brief, stop
        self.case = brief.case.with_values(changes) if changes else brief.case
        self.recipes = recipes_of(brief, self.case)
        self._search: Search | None = None

    def deadline(self) -> Deadline:
        return Deadline(self.brief.time_limit, self.stop)

    @property
    def search(self) -> Search:
        if self._search is None:
            self._search = Search(self.case, self.brief.options(), self.deadline(), self.recipes)
        return self._search

    def place(self, plan: Plan) -> tuple[Layout, np.ndarray] | None:
        """A plan's layout and settings here, or None if its units cannot serve.

        What the variant fixes, be it a setting or a storage policy, overrides the plan.
        """
        search, products, parts = self.search, {}, []
        for recipe, span in zip(self.recipes, search.performance.spans, strict=True):
            name = recipe.product.name
            if name not in plan:
                return None
            settings = recipe.values(search.box.start[span].tolist())
            for key, setting in recipe.decisions.items():
                value = np.atleast_1d(plan[name]["settings"].get(key, settings[key]))
                steps = np.linspace(0, len(value) - 1, setting.steps or 1)
                settings[key] = np.interp(steps, np.arange(len(value)), value).tolist()
            parts.append(recipe.vector(settings))
            stages = [dict(stage) for stage in plan[name]["stages"]]
            for stage in stages[:-1]:
                if stage["storage"] not in (
                    choices := self.case.storage.after(name, stage["tasks"][-1]).choices
                ):
                    stage["storage"] = choices[0]
            products[name] = {"stages": stages, "settings": {key: settings[key] for key in recipe.decisions}}
        try:
            layout = read_design(self.case, {"products": products})[1].layout
        except InputError:
            return None
        pairs = list(zip(search.spaces, layout, strict=True))
        if any(space.faults(stages) for space, stages in pairs):
            return None
        return tuple(space.canonical(stages) for space, stages in pairs), np.concatenate(parts)

    def held(self, layout: Layout, x: np.ndarray) -> Confirmed:
        """The design as it is. Raises Rejected."""
        confirmer = Confirmer(self.case, self.recipes, self.brief.seed)
        return confirmer.confirm(design_of(self.search, layout, x), self.deadline())

    def best_of(self, starts: list[tuple[Layout, np.ndarray]]) -> Confirmed | None:
        """The cheapest of these layouts, each with its best settings near its start."""
        search = self.search
        search.forget()
        search.deadline = self.deadline()
        trials = [(layout, np.clip(x, search.box.lower, search.box.upper)) for layout, x in starts]
        search.solve_all(trials[:1])
        refine(search)
        search.solve_all(trials[1:])
        try:
            return (
                finalist(search, search.best, self.deadline(), first=True).confirmed if search.best else None
            )
        except Rejected:
            return None

    def retuned(self, plan: Plan | None) -> float:
        """The cost of a plan's units at their best settings here; infinite if they cannot do."""
        placed = self.place(plan) if plan else None
        found = self.best_of([placed]) if placed else None
        return found.cost.total if found else math.inf
