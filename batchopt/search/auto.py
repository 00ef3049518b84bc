"""The default method: both subproblems in turn, each proposing work for the other."""

from dataclasses import replace

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.scheduled import ScheduledEvaluator
from batchopt.search.fixed_recipe import is_structure_alone, solve_structure_alone
from batchopt.search.frontier import Frontier
from batchopt.search.method import Search, SearchReport
from batchopt.search.planning import plan_plant
from batchopt.search.products import product_by_product
from batchopt.search.starts import multistart, open_search


def auto(search: Search) -> SearchReport:
    problem = search.problem
    if is_structure_alone(search):
        return solve_structure_alone(search)
    whole = isinstance(search.evaluator, ScheduledEvaluator) and search.evaluator.plans_whole
    apart = len(problem.recipes) > 1 and problem.box.size and not problem.case.one_layout
    settled = apart and product_by_product(
        replace(search, budget=search.budget.share(0.3)) if whole else search, auto
    )
    report = plan_plant(search) if whole else SearchReport()
    if whole and any(candidate.arrangement for candidate in search.archive.values()):
        return report
    if not apart:
        explore(search, open_search(search))
    elif search.archive and not settled:
        explore(search, [search.best])
    return report if whole else plan_plant(search)


def explore(search: Search, seeds: list[Candidate]) -> None:
    """Search the layouts from `seeds`, which are optima of some of them."""
    if not seeds or search.best.specification_violation or search.problem.single:
        return
    archive = search.archive
    archive.phase = "structures"
    frontier = Frontier(search)
    centres = seeds[1:]
    if frontier.rough:
        extremes = [layout for layout in search.problem.extremes() if layout not in archive]
        centres = seeds + search.solve([(layout, search.best.x) for layout in extremes])
    for seed in centres:
        frontier.propose_at(seed)
    frontier.exhaust()

    # The incumbent may have a better basin than the first layout had.
    before = search.best
    if before.x.size and not search.budget.expired:
        archive.phase = "conditions"
        multistart(search, before.layout, basins=len(seeds))
    while search.refine() or search.best.beats(before, search.params.least_gain):
        before = search.best
        Frontier(search, again=True).descend()


def intensify(search: Search) -> None:
    """A short search around an incumbent that is known to be good."""
    search.refine()
    Frontier(search, again=True).descend()
