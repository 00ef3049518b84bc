"""Structure and settings together, by outer approximation (Barrera 1990, 5.5)."""

from collections.abc import Iterator, Mapping

from batchopt.case.case import Case
from batchopt.decomposition import Iteration, solve
from batchopt.errors import InputError, Problem
from batchopt.nesting.accuracy import refine
from batchopt.nesting.judge import Candidate
from batchopt.nesting.search import Search
from batchopt.nesting.starts import open_search
from batchopt.nesting.superstructure import Superstructure

_PASSES = 8
_PATIENCE = 4
_ITERATIONS = 30


def run(search: Search) -> None:
    """Raises InputError for choices that the MINLP does not hold."""
    if problems := list(_unmodelled(search.case)):
        raise InputError(problems)
    if not open_search(search):
        return
    search.phase = "outer approximation"
    # Tangents of a nonconvex model can cut off the optimum, so each pass starts afresh from the best design.
    for _ in range(_PASSES):
        centre = search.best
        if centre is None or centre.specification_violation or search.deadline.expired:
            return
        # The penalty lets a master break such tangents, but also those that are right, so it comes second.
        gained = improve(search, centre, "oa") or improve(search, centre, "oa-ap")
        if not refine(search) and not gained:
            return


def improve(search: Search, centre: Candidate, method: str) -> bool:
    """One run of the decomposition. Returns whether it beat `centre`, by the case's own costing."""
    lines = search.judge.steady(centre.layout, centre.x)[1]
    if lines is None or search.deadline.expired:
        return False
    problem = Superstructure(search, centre, lines)

    def price(step: Iteration, values: Mapping[str, float] | None) -> None:
        if step.chosen is not None:
            search.solve(problem.layout(step.chosen), problem.settings(values) if values else centre.x)

    solve(
        problem.model,
        method=method,
        start=problem.start,
        tangents=problem.tangents(),
        patience=_PATIENCE,
        max_iterations=_ITERATIONS if centre.feasible else _PATIENCE,
        time_limit=search.deadline,
        ipopt=False,
        progress=price,
    )
    return search.best is not None and search.best.beats(centre)


def _unmodelled(case: Case) -> Iterator[Problem]:
    rules = (case.storage.after(p.name, task.name) for p in case.products for task in p.tasks[:-1])
    choices = {
        "merge_tasks": (case.merge_tasks is True, "choose which tasks to merge; name the groups"),
        "in_phase": (case.in_phase, "put units in phase; leave this out"),
        "storage.policy": (any(len(rule.choices) > 1 for rule in rules), "place storage; state each policy"),
        "campaigns": (case.campaigns == "mixed", 'interleave products; use "sequential"'),
    }
    for key, (asked, what) in choices.items():
        if asked:
            yield Problem(key, f"the method oa does not {what}, or use the method auto")
