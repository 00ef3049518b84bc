"""The method `oa`: structure and settings together, by outer approximation (Barrera 1990, 5.5)."""

from collections.abc import Iterator, Mapping

from batchopt.case.case import Case
from batchopt.case.supply import is_linked
from batchopt.errors import InputError, Problem
from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.search.method import Search, SearchReport
from batchopt.search.starts import open_search

_PASSES, _PATIENCE, _ITERATIONS = 8, 4, 30
# The share of the time left for stating the model. Compiling it takes longer, and cannot be stopped.
_STATING = 0.1


def oa(search: Search) -> SearchReport:
    """Raises InputError for choices that the MINLP does not hold."""
    if problems := list(_unmodelled(search.problem.case)):
        raise InputError(problems)
    # Tangents of a nonconvex model can cut off the optimum, so each pass starts afresh from the incumbent.
    for _ in range(_PASSES if open_search(search) else 0):
        search.archive.phase, centre = "outer approximation", search.best
        # The penalty lets a master break such tangents, but also those that are right, so it comes second.
        gained = improve(search, centre, "oa") or improve(search, centre, "oa-ap")
        if not search.refine() and not gained:
            break
    return SearchReport()


def improve(search: Search, centre: Candidate, method: str) -> bool:
    """One run of the decomposition. Returns whether it beat `centre`, by the case's own costing."""
    from batchopt.decomposition import Iteration, solve  # SciPy's optimisers are slow to import
    from batchopt.search.superstructure import Superstructure

    assert isinstance(search.evaluator, SteadyEvaluator)
    lines = search.evaluator.lines(centre.layout, centre.x)
    if not lines or search.budget.expired:
        return False
    try:
        problem = Superstructure(search.evaluator, centre, lines, search.budget.share(_STATING))
    except TimeoutError:
        search.archive.hurried = True
        return False

    def price(step: Iteration, values: Mapping[str, float] | None) -> None:
        if step.chosen is not None:
            search.solve([(problem.layout(step.chosen), problem.settings(values) if values else centre.x)])

    solve(
        problem.model,
        method=method,
        start=problem.start,
        tangents=problem.tangents(),
        patience=_PATIENCE,
        max_iterations=_ITERATIONS if centre.feasible else _PATIENCE,
        time_limit=search.budget,
        ipopt=False,
        thorough=False,
        progress=price,
    )
    return search.best.beats(centre)


def _unmodelled(case: Case) -> Iterator[Problem]:
    rules = (case.storage.after(p.name, task.name) for p in case.products for task in p.tasks[:-1])
    choices = {
        "merge_tasks": (case.merge_tasks is True, "choose which tasks to merge; name the groups"),
        "one_layout": (case.one_layout, "hold products to one layout; leave this out"),
        "in_phase": (case.in_phase, "put units in phase; leave this out"),
        "storage.policy": (any(len(rule.choices) > 1 for rule in rules), "place storage; state each policy"),
        "campaigns": (case.campaigns == "mixed", 'interleave products; use "sequential"'),
        "products": (any(p.graph.branched for p in case.products), "follow branches; make each a chain"),
        "stock": (is_linked(case.products), "follow charges from stock; buy them"),
    }
    for key, (asked, what) in choices.items():
        if asked:
            yield Problem(key, f"the method oa does not {what}, or use the method auto")
