"""The search for the cheapest plant, and the check of what it finds."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.decomposition import Iteration, Solution, solve
from batchopt.errors import InputError, SimulationError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.progress import Listener, Progress
from batchopt.performance.fast_recipe import FastRecipe
from batchopt.performance.free_settings import is_exact
from batchopt.process.recipe import Recipe
from batchopt.results.status import verdict
from batchopt.search.options import read_options
from batchopt.sizing.appraisal import GAP, GRACE_SECONDS, appraise, standing_faults
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.conditions import close, free_at, starts
from batchopt.sizing.extension import Extension
from batchopt.sizing.logarithmic import LogarithmicForm, OperatingPoint
from batchopt.sizing.refusals import refuse_clashes, refuse_options, refuse_unsuitable
from batchopt.sizing.result import Sizing

_CORRECTIONS, _FINEST = 6, 5
_NONCONVEX_ITERATIONS = 40


def size(
    case: Case,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Listener | None = None,
) -> Sizing:
    """The cheapest numbers and volumes of units from the case's catalogue, with the best free settings.

    If the case has units, it buys what is worth adding to them.

    `time_limit`, in seconds, and Ctrl-C end the search with the best plant so far. `seed` varies the starts
    of the free settings. Raises InputError for a case or an option that cannot be used.
    """
    if not isinstance(case, Case):
        raise InputError.at("case", "expected a Case; read a file with batchopt.load(path)")
    params = read_options(time_limit=time_limit, seed=seed)
    refuse_options(case)
    notes = []
    if "costing" not in case.model_fields_set:
        case = case.with_values({"costing": "steady"})
        notes.append("Sized by steady cycling: leave room in the horizon for start-up and whole batches.")
    started, deadline = time.perf_counter(), Deadline(time_limit)
    with deadline.catching_interrupt():
        if case.units:
            found = Extension(case, params, deadline, progress).run()
        else:
            found = _SizingSearch(case, deadline, progress).run(seed)
    deadline.abort_if_empty(found.cost)
    seconds = time.perf_counter() - started
    return replace(found, notes=(*found.notes, *notes), seconds=seconds, _inputs=case._origin.files)


def _agree(checked: Sizing, found: Solution) -> bool:
    return bool(checked.cost and math.isclose(checked.cost.total, found.objective or 0.0, rel_tol=1e-6))


class _SizingSearch:
    """The search for a plant: outer approximation, with the fast model corrected between its runs."""

    def __init__(self, case: Case, deadline: Deadline, progress: Listener | None) -> None:
        self.case, self.deadline, self.progress = case, deadline, progress
        self.flowsheet = PlantFlowsheet(case)
        self.recipes = [Recipe(case, product) for product in case.products]
        self.fast = [FastRecipe(recipe, 0) for recipe in self.recipes]
        self.exact = all(map(is_exact, self.recipes))
        self.best: Sizing | None = None
        self.bound = -math.inf
        self.iterations: list[Iteration] = []
        self.nearest: list[np.ndarray] = []  # the settings that came closest to a feasible plant
        self.run_full = False
        self._least = math.inf

    def run(self, seed: int) -> Sizing:
        refuse_clashes(self.flowsheet)
        refuse_unsuitable(self.flowsheet, [fast.compiled.template for fast in self.fast])
        options = starts(self.flowsheet, self.fast, seed, self.deadline.share(0.25))
        self.nearest = options[0]
        largest = self.flowsheet.largest()
        if not any(recipe.size for recipe in self.recipes):
            options = options[:1]
        for index, recipe in enumerate(self.recipes):  # what no size can mend
            if not recipe.size and (faults := standing_faults(self.flowsheet, recipe, index)):
                return Sizing("infeasible", self.case.name, self.case.currency, reasons=faults, proved=True)
        conditions = self._best_start(options)
        self._optimise(conditions)
        if self.best is None and self.bound < math.inf:  # the search may have been cut short
            self._offer(appraise(self.flowsheet, self.recipes, largest, self.nearest))
        return self._conclude()

    def _best_start(self, options: Sequence[Sequence[np.ndarray]]) -> list[OperatingPoint]:
        """The settings that do best with the most units, where a plant is likeliest to be feasible."""
        ranked = []
        deadline = self.deadline.share(0.4)
        for option in options:
            if len(options) == 1 or deadline.expired:
                break
            form = self._form([free_at(*pair) for pair in zip(self.fast, option, strict=True)])
            found = solve(
                form.model,
                start=form.largest(),
                max_iterations=1,
                time_limit=deadline,
                ipopt=False,
                thorough=False,
            )
            rank = (0.0, found.objective) if found.values else (found.violation, 0.0)
            ranked.append((rank, form.settings(found.values or found.nearest)))
        self.nearest = min(ranked, key=lambda pair: pair[0])[1] if ranked else list(options[0])
        return self._accurate(self.nearest)

    def _optimise(self, conditions: list[OperatingPoint]) -> None:
        """Solve, then correct the fast model at the solution and solve again, until the two agree."""
        start: Mapping[str, float] = {}
        for attempt in range(_CORRECTIONS):
            form = self._form(conditions)
            found = self._solve(form, start, self.deadline.share(1.0 if self.exact else 0.8))
            if self.exact and found.bound is not None:
                self.bound = max(self.bound, found.bound)
            if not found.values:
                if found.nearest and not self.best:
                    self.nearest = form.settings(found.nearest)
                return
            settings = self.nearest = form.settings(found.values)
            checked = appraise(self.flowsheet, self.recipes, form.purchases(found.values), settings)
            self._offer(checked)
            if self.flowsheet.tank_places and not _agree(checked, found):  # smaller batches may do better
                purchases, ceilings = form.purchases(found.values), form.batches(found.values)
                self._offer(checked := appraise(self.flowsheet, self.recipes, purchases, settings, ceilings))
            if _agree(checked, found):
                return
            conditions = self._accurate(settings)
            if self.deadline.expired:
                break
            must_fill = not (self.run_full or self.flowsheet.tank_places)
            if must_fill and form.runs_part_full(found.values) and (self.exact or attempt > 1):
                self.run_full = True
            elif self.exact:
                return
            else:
                start = {v.name: found.values[v.name] for v in form.model.variables if v.binary}
        if not self.exact:  # with the settings held, the sizes can be made to fit exactly
            form = self._form([replace(given, model=None) for given in conditions])
            found = self._solve(form, {}, Deadline(self.deadline.remaining + GRACE_SECONDS))
            if found.values:
                self._offer(
                    appraise(self.flowsheet, self.recipes, form.purchases(found.values), self.nearest)
                )

    def _accurate(self, settings: Sequence[np.ndarray]) -> list[OperatingPoint]:
        conditions = []
        for index, x in enumerate(settings):
            fast = self.fast[index] = self.fast[index].refined(x, _FINEST, close)
            with suppress(SimulationError):
                fast = fast.corrected(x)
            conditions.append(free_at(fast, x))
        return conditions

    def _form(self, conditions: Sequence[OperatingPoint]) -> LogarithmicForm:
        horizon = float(self.case.horizon or 0.0)
        return LogarithmicForm(self.flowsheet, self.recipes, conditions, horizon, run_full=self.run_full)

    def _solve(self, form: LogarithmicForm, start: Mapping[str, float], deadline: Deadline) -> Solution:
        def report(step: Iteration, _: Any) -> None:
            self.iterations.append(replace(step, number=len(self.iterations) + 1))
            self._least = min(self._least, math.inf if step.best is None else step.best)
            if self.progress:
                least = self._least if self._least < math.inf else None
                self.progress(
                    Progress("sizing", len(self.iterations), None, least, self.case.currency, "plants")
                )

        free = any(given.model for given in form.conditions)
        return solve(
            form.model,
            start=start,
            tangents=form.tangents(),
            patience=1 if start else 4,
            max_iterations=_NONCONVEX_ITERATIONS if free else 500,
            time_limit=deadline,
            progress=report,
            ipopt=False,
            thorough=False,
        )

    def _offer(self, found: Sizing) -> None:
        if found.cost and not (self.best and self.best.cost and self.best.cost.total <= found.cost.total):
            self.best = found

    def _conclude(self) -> Sizing:
        steps = tuple(self.iterations if self.exact else (replace(s, bound=None) for s in self.iterations))
        if self.best is None or self.best.cost is None:
            largest = appraise(self.flowsheet, self.recipes, self.flowsheet.largest(), self.nearest)
            proved = self.bound == math.inf
            none = "no plant from the catalogue can" if proved else "no plant was found that can"
            reasons = [f"{none} meet the demand within every limit"]
            reasons += [
                f"with the most units at their greatest volumes, {reason}" for reason in largest.reasons
            ]
            return Sizing(
                "infeasible",
                self.case.name,
                self.case.currency,
                reasons=tuple(reasons),
                proved=proved,
                iterations=steps,
            )
        total = self.best.cost.total
        status, proved, bound = verdict(total, min(self.bound, total), GAP)
        notes = []
        if self.deadline.expired and not proved:
            notes.append("The search was stopped early.")
        elif bound is None:
            cause = "a formula is not shown to be convex" if self.exact else "process models are not convex"
            notes.append(f"No bound is proved: {cause}.")
        notes += self.best.notes
        return replace(
            self.best, status=status, lower_bound=bound, proved=proved, notes=tuple(notes), iterations=steps
        )
