"""What one more of each unit would save: a short search with its copy in the plant."""

from collections.abc import Iterator
from dataclasses import replace

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.equipment import Unit
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.evaluation.verification import Rejected
from batchopt.numerics.deadline import Deadline
from batchopt.search.archive import Archive
from batchopt.search.auto import intensify
from batchopt.search.finish import finalists
from batchopt.search.method import Search
from batchopt.structure.twins import signature


def one_more(
    case: Case, design: Design, cost: float, budget: Deadline
) -> Iterator[tuple[str, float | None, Design | None]]:
    """For each unit in use that has no idle twin: its name, the saving, and the design that makes it.

    The true saving may be larger. It is None for the units that are left when the solves are spent.
    """
    problem = DesignProblem.of(case)
    params = SearchParams().fitted(problem)
    solves, params = params.solves // 4, replace(params, solves=params.solves // 2, keep=1)
    kinds = {unit.name: [signature(case, product, unit) for product in case.products] for unit in case.units}
    if isinstance(whole := evaluator_of(problem, params), ScheduledEvaluator) and whole.plans_whole:
        solves = 0  # each unit would take a search as long as the plan's own
    settled = [kind for name, kind in kinds.items() if name not in design.units]
    for unit in (case.unit_named[name] for name in design.units):
        if kinds[unit.name] in settled:
            continue
        settled.append(kinds[unit.name])
        if solves <= 0 or budget.expired:
            yield unit.name, None, None
            continue
        larger, copy = _with_copy(case, unit)
        evaluator = evaluator_of(
            DesignProblem.of(larger, [r.rebound(larger) for r in problem.recipes]), params
        )
        search = Search(evaluator, params, Archive(), budget)
        search.evaluate(design.layout, problem.settings(design))
        intensify(search)
        solves -= search.archive.solves
        yield unit.name, *_saving(search, copy, cost)


def _saving(search: Search, copy: str, cost: float) -> tuple[float | None, Design | None]:
    if search.best.feasible and any(copy in stage.units for stages in search.best.layout for stage in stages):
        try:
            found = finalists(search, 1, search.budget, quick=True)[0].verified
        except Rejected:
            return None, None
        if (saving := cost - found.cost.total) > 1e-6 * abs(cost):
            return saving, found.design
    return None if search.budget.expired else 0.0, None


def _with_copy(case: Case, unit: Unit) -> tuple[Case, str]:
    keys, name = case.to_dict(), f"second {unit.name}"
    while name in case.unit_named:
        name += "'"
    units = [*keys["units"], keys["units"][case.units.index(unit)] | {"name": name}]
    changes: dict[str, object] = {"units": units}
    for product in case.products:
        for task in product.tasks:
            if unit.name in task.ban:
                changes[f"products.{product.name}.tasks.{task.name}.ban"] = [*task.ban, name]
    for number, changeover in enumerate(case.changeovers, 1):
        if unit.name in changeover.units:
            changes[f"changeovers.{number}.units"] = [*changeover.units, name]
    return case.with_values(changes), name
