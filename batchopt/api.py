"""The public calls. Each builds a problem from the case, searches, verifies, and gives a result."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError, Problem
from batchopt.evaluation.costings import evaluator_of
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem, refuse_unbuilt_plant
from batchopt.evaluation.replay import replayed, resumed
from batchopt.evaluation.steady import SteadyEvaluator
from batchopt.evaluation.verification import Rejected, Verified
from batchopt.numerics import or_tools
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.progress import Listener
from batchopt.process.recipe import Recipe
from batchopt.production.choice import AmountSearch, is_open
from batchopt.report.check import Check
from batchopt.results.assembly import no_result, result_of
from batchopt.results.io import command_of, read_result
from batchopt.results.limits import knife_edge
from batchopt.results.result import Effort, Result
from batchopt.results.status import verdict
from batchopt.search.archive import Archive
from batchopt.search.bounding import bound_layouts
from batchopt.search.finish import finalists, left_out, polish, stopped_early, unconverged
from batchopt.search.method import Search, SearchReport
from batchopt.search.options import METHODS, read_options

# The relative gap within which `certify` counts a design as optimal.
CERTIFIED = 1e-3
# Checking a design and drawing its schedule each take about so many times as long as building the models.
_CHECKING = 1.5

_Arguments = ParamSpec("_Arguments")


def _noting_or_tools(call: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Add a note to a result that is not proved, if its search wanted OR-Tools and went without."""

    @wraps(call)
    def noted(*arguments: _Arguments.args, **keys: _Arguments.kwargs) -> Result:
        with or_tools.missed() as faults:
            result = call(*arguments, **keys)
        notes = [
            f"{why}, so only heuristics ordered the batches; a better order may exist." for why in faults
        ]
        return replace(result, notes=(*result.notes, *notes)) if notes and not result.proved else result

    return noted


def optimise(
    case: Case,
    *,
    method: str = "auto",
    structure_method: str | None = None,
    ending: str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    runners_up: int = 5,
    certify: bool = False,
    start: Design | None = None,
    progress: Listener | None = None,
    ipopt: bool = False,
    chance: float | None = None,
) -> Result:
    """Choose the units and the free settings that make the products at least cost.

    Args:
        case: from `load`, or built with `Case`.
        method: how the two subproblems nest: "auto", "sopi", "posi", "enumerate" or "oa".
        structure_method: the solver of the structure subproblem; "exact" if not given.
        ending: how "posi" ends: "ps-1", or "ps-2" if not given.
        seed: of the random starts. The same seed gives the same result.
        time_limit: seconds within which the best design so far is checked and returned. Ctrl-C ends it too.
        jobs: processes for the local solves. It does not change the result.
        runners_up: how many of the next best designs to return.
        certify: also bound the cost from below, over all structures and settings, to within 0.1 %.
        start: a design to try first, such as that of a similar case.
        progress: called now and then with the state of the search; `str()` of it is a line of text.
        ipopt: let IPOPT go on where a local solve does not converge. It loads METIS, whose licence
            allows companies only evaluation.
        chance: with which all specifications must hold, over the uncertainty of the fitted constants.

    Returns:
        A Result, whose status is "infeasible" if no design was found. It then carries the `nearest` miss.

    Raises:
        InputError: for an option or a formula that cannot be used.
        KeyboardInterrupt: at a second Ctrl-C, or at a first that comes before any design is found.
    """
    params = read_options(
        method=method,
        structure_method=structure_method,
        ending=ending,
        time_limit=time_limit,
        seed=seed,
        jobs=jobs,
        runners_up=runners_up,
        ipopt=ipopt,
    )
    with (budget := Deadline(time_limit)).catching_interrupt():
        if chance is None:
            result = solve(case, method, params, budget, certify=certify, start=start, progress=progress)
        else:
            from batchopt.fitting.chance import refuse_chance, with_chance

            def optimum(tightened: Case, share: Deadline, near: Design | None) -> Result:
                return solve(tightened, method, params, share, start=near or start, progress=progress)

            refuse_unbuilt_plant(case)
            refuse_chance(case, chance, certify)
            result = with_chance(case, chance, params.seed, budget, optimum, partial(evaluate, case))
    budget.abort_if_empty(result.design)
    return result


optimize = optimise


@_noting_or_tools
def solve(
    case: Case,
    method: str,
    params: SearchParams,
    budget: Deadline,
    *,
    certify: bool = False,
    start: Design | None = None,
    progress: Listener | None = None,
    recipes: Sequence[Recipe] | None = None,
) -> Result:
    """`optimise` from its parameters, without its handling of Ctrl-C. It is not public."""
    started = time.perf_counter()
    refuse_unbuilt_plant(case)
    if is_open(case):

        def for_amounts(given: Case, share: Deadline, first: Design | None) -> Result:
            return solve(given, method, params, share, certify=certify, start=first, progress=progress)

        result = AmountSearch(case, method, params, budget, for_amounts).run(start)
        return replace(result, seconds=time.perf_counter() - started)
    problem = DesignProblem.of(case, recipes)
    reserve = _CHECKING * (time.perf_counter() - started)
    checking = budget.sparing(reserve)
    searching = checking.sparing(reserve)
    evaluator = evaluator_of(problem, params := params.fitted(problem))
    if obstacles := [reason for space in problem.spaces for reason in space.obstacles()]:
        return no_result(problem, method, verdict(None, evaluator.obstacle_bound()), obstacles)

    search = Search(
        evaluator,
        params,
        Archive(progress, case.currency * (case.objective == "cost")),
        searching.share(evaluator.search_share),
    )
    report = _search(search, method, certify, start)
    if not report.closes(search.archive.incumbent):
        report += bound_layouts(search, searching.share(0.8))
    try:
        best, *others = finalists(search, params.keep, checking, explain=True)
    except Rejected as rejection:
        status, nearest = verdict(None, report.lower_bound), _nearest(evaluator, rejection, budget)
        result = no_result(problem, method, status, rejection.reasons, report.notes, nearest)
    else:
        status = verdict(best.verified.price.objective, report.lower_bound, CERTIFIED * certify)
        notes = (*report.notes, *unconverged(search, best), *left_out(search, 1 + len(others), checking))
        if problem.box.size and best.verified.cost.total:
            notes += (*knife_edge(problem, best.evaluator.program(best.candidate.layout, best.candidate.x)),)
        ranked = [
            evaluator.presented(best.verified, budget.sparing(reserve / 2)),
            *(other.verified for other in others),
        ]
        result = result_of(problem, method, status, ranked, notes, best.marginals)
    if result.proved or result.lower_bound is not None:
        result = replace(result, assumptions=(*report.assumptions, *evaluator.assumptions))
    tally = evaluator.tally
    effort = Effort(tally.values + tally.jacobians, tally.costings, len(search.archive))
    return replace(result, effort=effort, seconds=time.perf_counter() - started)


def _nearest(evaluator: SteadyEvaluator, rejection: Rejected, budget: Deadline) -> Verified | None:
    nearest = rejection.nearest()
    return nearest and evaluator.presented(nearest, budget)


def _search(search: Search, method: str, certify: bool, start: Design | None) -> SearchReport:
    """The user's start, the method, any proof, and the polish: all that offers designs to the archive."""
    problem = search.problem
    if start is not None:
        design = read_design(problem.case, start)[1]
        if faults := problem.faults(design.layout):
            raise InputError(Problem("start", fault) for fault in faults)
        search.solve([(problem.canonical(design.layout), problem.settings(design))])
        if known := resumed(search.evaluator, design):
            search.archive.offer(known)
    first = replace(search, budget=search.budget.share(0.5)) if certify else search
    report = METHODS[method](first)
    report += SearchReport(notes=tuple(stopped_early(first, report)))
    if certify and not report.closes(search.archive.incumbent):
        from batchopt.certify.certificate import certificate

        # A little of the gap is kept in hand for the correction to the accurate model.
        report += certificate(search, tolerance=0.98 * CERTIFIED)
    polish(search)
    return report


@interruptible()
@_noting_or_tools
def evaluate(
    case: Case, design: Source | Result = None, *, seed: int = 0, time_limit: float | None = None
) -> Result:
    """Cost, schedule and check one design, with no search for units or settings.

    The design of a result carries its plan. If the case is unchanged and the plan passes the checker,
    those batches are replayed, at their cost. Otherwise they are planned again, and a note says why.

    Args:
        case: from `load`, or built with `Case`.
        design: a Design or a Result; the path of a design file, a result.json or its folder; or a dict
            of the same shape. Stages may be left out where the case allows only one structure, and a
            free setting where it has a `start`.
        seed: of the search for a schedule.
        time_limit: seconds within which the best schedule so far is checked and returned.

    Returns:
        A Result, whose status is "infeasible", with reasons, if the design breaks a limit.

    Raises:
        InputError: if the design is incomplete, or names what the case lacks.
    """
    refuse_unbuilt_plant(case)
    params = read_options(seed=seed, time_limit=time_limit)
    started, budget = time.perf_counter(), Deadline(time_limit)
    if isinstance(design, Result):
        design = design.design or design.to_dict()  # the reader refuses a result that has no design
    case, given = read_design(case, design)
    problem = DesignProblem.of(case)
    budget = budget.sparing(_CHECKING / 2 * (time.perf_counter() - started))
    evaluator = evaluator_of(problem, params)
    notes: tuple[str, ...] = ()
    try:
        given = _completed(problem, given)
        verified, notes = replayed(evaluator, given)
        if not verified:
            known = resumed(evaluator, given)
            like = known and replace(known, arrangement=None)
            verified = evaluator.presented(evaluator.verify(given, budget, given=True, like=like), budget)
        result = result_of(problem, "evaluate", verdict(verified.cost.total, None), [verified], notes)
    except Rejected as rejection:
        status = verdict(None, rejection.lower_bound)
        nearest = _nearest(evaluator, rejection, budget)
        result = no_result(problem, "evaluate", status, rejection.reasons, notes, nearest)
    return replace(result, seconds=time.perf_counter() - started)


def _completed(problem: DesignProblem, given: Design) -> Design:
    """The design, with the only structure where it gives none. Raises Rejected if the case forbids it."""
    products, faults = {}, []
    for space, (name, chosen) in zip(problem.spaces, given.products.items(), strict=True):
        if chosen.stages:
            faults += space.faults(chosen.stages)
        elif obstacles := space.obstacles():
            faults += obstacles
        elif not space.single:
            hint = "give its stages in a design file, or pin its units, or let `optimise` choose"
            raise InputError.at(f"products.{name}.stages", f"the case allows several structures; {hint}")
        products[name] = ProductDesign(chosen.stages or next(iter(space), ()), chosen.settings)
    if faults:
        raise Rejected(faults)
    return Design(products).carrying(given.plan)


@interruptible()
def check(case: Case) -> Check:
    """Build the case's models and count its structures, with no search.

    Raises InputError for a formula with an unknown name, a task that no unit can serve, or a closed loop.
    """
    case = case.making({p.name: p.demand for p in case.products}) if is_open(case) and case.units else case
    recipes = [Recipe(case, product) for product in case.products]
    for recipe in (recipe for recipe in recipes if recipe.product.graph.recycles):
        recipe.compiled(0)
    spaces = DesignProblem.of(case, recipes).spaces if case.units else ()
    if problems := [Problem("", reason) for space in spaces for reason in space.obstacles()]:
        raise InputError(problems)
    structures = {space.product.name: space.count() for space in spaces}
    return Check(case, structures, {recipe.product.name: tuple(recipe.decisions) for recipe in recipes})


def load_result(path: str | Path) -> Any:
    """Read a result.json, or the one in a folder, back into what its command gave."""

    def build(keys: dict[str, Any]) -> Any:
        if command_of(keys) == "synthesise":
            from batchopt.synthesis import SynthesisResult

            return SynthesisResult.from_dict(keys)
        if command_of(keys) == "size":
            from batchopt.sizing import Sizing

            return Sizing.from_dict(keys)
        if command_of(keys) == "fit":
            from batchopt.fitting.result import FitResult

            return FitResult.from_dict(keys)
        if command_of(keys) == "simulate":
            from batchopt.simulation.result import SimulatedBatch

            return SimulatedBatch.from_dict(keys)
        return Result.from_dict(keys)

    return read_result(path, build)
