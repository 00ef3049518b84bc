"""One design in a variant of its case: held as it is, or with its settings optimised again."""

import json
import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from batchopt.api import evaluate, solve
from batchopt.case.case import Case
from batchopt.case.design import Design, Layout
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Rejected, Verified
from batchopt.numerics.deadline import Deadline
from batchopt.process.recipe import Recipe
from batchopt.results.result import Result
from batchopt.search.archive import Archive
from batchopt.search.finish import finalists
from batchopt.search.method import Search
from batchopt.studies.runner import Runner, StudyOptions

# A design as JSON holds it: by product, its "stages" and "settings".
DesignKeys = Mapping[str, Any]

_compiled = threading.local()  # threads cannot share a CasADi function


def keys_of(design: Design) -> DesignKeys:
    return {name: product.to_dict() for name, product in design.products.items()}


def today(runner: Runner, share: float, design: Source = None, stop: Deadline | None = None) -> Result:
    """The design that a study is about: the one given, or else the optimum of the case as stated.

    It has a `share` of the study's time.
    """
    options = runner.options
    budget = Deadline(options.time_limit, (stop or runner.deadline).share(share))
    if design is not None:
        return evaluate(options.case, design, seed=options.seed, time_limit=budget.time_limit)

    def optimum() -> dict[str, Any]:
        params = options.params(runner.jobs)
        return solve(
            options.case, options.method, params, budget, recipes=recipes_of(options, options.case)
        ).to_dict()

    return replace(Result.from_dict(runner.once("the case as stated", optimum)), case=options.case)


def recipes_of(options: StudyOptions, case: Case) -> list[Recipe]:
    """The case's recipes, compiled once for all variants that differ only in rents and horizon."""
    data = case.to_dict()
    data["units"] = [unit | {"rental": None} for unit in data["units"]]
    key = json.dumps([options.study, data | {"horizon": None, "storage": None}], default=repr)
    if getattr(_compiled, "key", None) != key:
        _compiled.key, _compiled.recipes = key, [Recipe(case, product) for product in case.products]
    # The copies replace their originals, so that what they go on to build is passed on.
    _compiled.recipes = [recipe.rebound(case) for recipe in _compiled.recipes]
    return _compiled.recipes


class Variant:
    """The study's case with `changes`, in which designs from other variants can be tried."""

    def __init__(self, options: StudyOptions, stop: Deadline, changes: Mapping[str, Any]) -> None:
        self.options, self.stop = options, stop
        self.case = options.case.with_values(changes) if changes else options.case
        self.recipes = recipes_of(options, self.case)

    def deadline(self) -> Deadline:
        """For one search, which leaves some of the job's time to those that follow."""
        return Deadline(self.options.time_limit, self.stop.share(0.7))

    @cached_property
    def problem(self) -> DesignProblem:
        return DesignProblem.of(self.case, self.recipes)

    @cached_property
    def evaluator(self) -> SteadyEvaluator:
        return evaluator_of(self.problem, self.options.params().fitted(self.problem))

    def search(self) -> Search:
        return Search(self.evaluator, self.evaluator.params, Archive(), self.deadline())

    def optimum(self, start: Design | None = None) -> Result:
        method, params = self.options.method, self.options.params()
        return solve(self.case, method, params, self.deadline(), start=start, recipes=self.recipes)

    def place(self, design: DesignKeys) -> tuple[Layout, np.ndarray] | None:
        """A design's layout and settings here, or None if its units cannot serve.

        What the variant fixes, be it a setting or a storage policy, overrides the design.
        """
        problem, products, parts = self.problem, {}, []
        for recipe, span in zip(self.recipes, problem.spans, strict=True):
            name = recipe.product.name
            if name not in design:
                return None
            settings = recipe.values(problem.box.start[span].tolist())
            for key, setting in recipe.decisions.items():
                value = np.atleast_1d(design[name]["settings"].get(key, settings[key]))
                steps = np.linspace(0, len(value) - 1, setting.steps or 1)
                settings[key] = np.interp(steps, np.arange(len(value)), value).tolist()
            parts.append(recipe.vector(settings))
            stages = [dict(stage) for stage in design[name]["stages"]]
            for stage in stages:
                choices = self.case.storage.policies(recipe.product, stage["tasks"][-1])
                if choices and stage.get("storage") not in choices:
                    stage["storage"] = choices[0]
            products[name] = {"stages": stages, "settings": {key: settings[key] for key in recipe.decisions}}
        try:
            layout = read_design(self.case, {"products": products})[1].layout
        except InputError:
            return None
        return None if problem.faults(layout) else (problem.canonical(layout), np.concatenate(parts))

    def held(self, layout: Layout, x: np.ndarray) -> Verified:
        """The design as it is. Raises Rejected."""
        return self.evaluator.verify(self.problem.design(layout, x), self.deadline(), given=True)

    def retuned(self, design: DesignKeys | None) -> float:
        """The cost of a design's units at their best settings here; infinite if they cannot do."""
        placed = self.place(design) if design else None
        found = best_of(self.search(), [placed]) if placed else None
        return found.cost.total if found else math.inf


def best_of(search: Search, starts: list[tuple[Layout, np.ndarray]]) -> Verified | None:
    """The cheapest of these layouts, each with its best settings near its start."""
    box = search.problem.box
    starts = [(layout, np.clip(x, box.lower, box.upper)) for layout, x in starts]
    search.solve(starts[:1])
    search.refine()
    search.solve(starts[1:])
    try:
        return finalists(search, 1, search.budget)[0].verified
    except Rejected:
        return None
