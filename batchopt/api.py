"""The public calls behind `optimise` and `evaluate`."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.case.design_file import Source, read_design
from batchopt.deadline import Deadline
from batchopt.errors import InputError, Problem, suggest
from batchopt.nesting import auto, enumeration, fixed_recipe, posi, sopi
from batchopt.nesting.conclusion import (
    feasible_outcome,
    finalists,
    infeasible_outcome,
    prices_of,
    settings_of,
)
from batchopt.nesting.confirm import Confirmer, Rejected
from batchopt.nesting.search import Options, Progress, Search
from batchopt.outcome import Outcome
from batchopt.result import Result
from batchopt.structure.solve import METHODS as STRUCTURE_METHODS

METHODS = ("auto", "sopi", "posi", "enumerate")
MOST_RUNNERS_UP = 1000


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
    start: Design | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Choose the units and the free settings that make the products at least cost.

    Args:
        case: from `load`, or built with `Case`.
        method: how the two subproblems nest: "auto", "sopi", "posi" or "enumerate".
        structure_method: the solver of the structure subproblem; "exact" if not given.
        ending: how "posi" ends: "ps-1", or "ps-2" if not given.
        seed: of the random starts. The same seed gives the same result.
        time_limit: seconds after which the best design so far is checked and returned. So does Ctrl-C.
        jobs: processes for the local solves. It does not change the result.
        runners_up: how many of the next best designs to return.
        start: a design to try first, such as that of a similar case.
        progress: called now and then with the state of the search; `str()` of it is a line of text.

    Returns:
        A Result, whose status is "infeasible" if no design was found.

    Raises:
        InputError: for an option or a formula that cannot be used.
    """
    _refuse_bad_options(case, method, structure_method, ending, seed, time_limit, jobs, runners_up)
    started, deadline = time.perf_counter(), Deadline(time_limit)
    options = Options(structure_method or "exact", seed, jobs, runners_up + 1, progress)
    with deadline.catching_interrupt():
        # Sequencing several products is a search of its own, which comes last.
        sequenced = case.costing == "scheduled" and len(case.products) > 1
        search = Search(case, options, deadline.share(0.5 if sequenced else 0.9))
        if obstacles := [reason for space in search.spaces for reason in space.obstacles()]:
            return Result.of(infeasible_outcome(search, method, obstacles, True, started))
        _run(search, method, ending or "ps-2", start)
        if deadline.interrupted or (search.deadline.expired and not search.proved):
            cause = "Ctrl-C" if deadline.interrupted else "The time limit"
            search.notes.append(f"{cause} stopped the search early; a longer one may find a better design.")
        return Result.of(_conclude(search, method, deadline, started))


optimize = optimise


def _run(search: Search, method: str, ending: str, start: Design | None) -> None:
    if not search.box.size and method != "sopi":
        if method == "enumerate":
            enumeration.refuse_if_endless(search)
            search.options = replace(search.options, structure_method="enumerate")
        if not search.judge.scheduled:
            fixed_recipe.run_steady(search)
            return
    if start is not None:
        _try_first(search, start)
    if method == "posi":
        posi.run(search, ending)
    else:
        {"auto": auto.run, "sopi": sopi.run, "enumerate": enumeration.run}[method](search)


def _try_first(search: Search, start: Design) -> None:
    design = read_design(search.case, start)[1]
    pairs = list(zip(search.spaces, design.layout, strict=True))
    if faults := [fault for space, stages in pairs for fault in space.faults(stages)]:
        raise InputError(Problem("start", fault) for fault in faults)
    search.solve(tuple(space.canonical(stages) for space, stages in pairs), settings_of(search, design))


def _conclude(search: Search, method: str, deadline: Deadline, started: float) -> Outcome:
    found, rejection = finalists(search, deadline)
    if not found:
        reasons = rejection.reasons if rejection else ("no design was found in the time allowed",)
        alone = not search.box.size and search.count() == 1 and rejection is not None and rejection.certain
        proved = alone or (search.proved and not (search.best and search.best.feasible))
        return infeasible_outcome(search, method, reasons, proved, started)
    best = found[0].confirmed
    outcome = feasible_outcome(search, method, [f.confirmed for f in found], prices_of(found[0]), started)
    bound, cost = search.lower_bound, best.cost.total
    if bound is None or bound > cost + 1e-7 * abs(cost):
        return outcome
    if bound >= cost - 1e-9 * abs(cost):
        return replace(outcome, status="optimal", proved=True, lower_bound=cost)
    return replace(outcome, lower_bound=bound)


def _refuse_bad_options(
    case: Case,
    method: str,
    structure_method: str | None,
    ending: str | None,
    seed: int,
    time_limit: float | None,
    jobs: int,
    runners_up: int,
) -> None:
    _refuse_unbuilt_plant(case)
    choices = {
        "method": (method, METHODS),
        "structure method": (structure_method, STRUCTURE_METHODS),
        "ending": (ending, posi.ENDINGS),
    }
    problems = [
        Problem(name, f"'{value}' is not a choice; {suggest(str(value), known)}")
        for name, (value, known) in choices.items()
        if value is not None and value not in known
    ]
    if ending and method != "posi":
        problems.append(Problem("ending", "only the method posi has endings; leave it out, or use posi"))
    if structure_method not in (None, "enumerate") and method == "enumerate":
        problems.append(
            Problem("structure method", "the method enumerate tries every structure; leave it out")
        )
    if time_limit is not None and not (isinstance(time_limit, int | float) and 0 < time_limit < math.inf):
        problems.append(Problem("time limit", f"{time_limit} cannot be used; give seconds above zero"))
    counts = {
        "seed": (seed, 0, 2**31 - 1),
        "jobs": (jobs, 1, 256),
        "runners-up": (runners_up, 0, MOST_RUNNERS_UP),
    }
    problems += [
        Problem(name, f"{value} cannot be used; give a whole number from {low} to {high}")
        for name, (value, low, high) in counts.items()
        if not isinstance(value, int) or not low <= value <= high
    ]
    if problems:
        raise InputError(problems)


def _refuse_unbuilt_plant(case: Case) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, not {type(case).__name__}; read a file with batchopt.load(path)")
    if not case.units:
        raise InputError.at("units", "the case has only a catalogue; use `size`, or list the plant's units")


def evaluate(case: Case, design: Source = None) -> Result:
    """Cost, schedule and check one design, with no search.

    Args:
        case: from `load`, or built with `Case`.
        design: a Design, the path of a design file or of a result.json, or a dict of the same shape.
            Stages may be left out where the case allows only one structure, and a free setting
            where it has a `start`.

    Returns:
        A Result, whose status is "infeasible", with reasons, if the design breaks a limit.

    Raises:
        InputError: if the design is incomplete, or names what the case lacks.
    """
    _refuse_unbuilt_plant(case)
    started = time.perf_counter()
    case, given = read_design(case, design)
    search = Search(case, Options(), Deadline())
    products, faults = {}, []
    for space, (name, chosen) in zip(search.spaces, given.products.items(), strict=True):
        if chosen.stages:
            faults += space.faults(chosen.stages)
        elif obstacles := space.obstacles():
            faults += obstacles
        elif space.count() != 1:
            mend = "give its stages in a design file, or pin its units, or let `optimise` choose"
            raise InputError.at(f"products.{name}.stages", f"the case allows several structures; {mend}")
        products[name] = ProductDesign(chosen.stages or next(iter(space), ()), chosen.settings)
    try:
        if faults:
            raise Rejected(faults)
        confirmed = Confirmer(case, search.recipes).confirm(Design(products), Deadline())
    except Rejected as rejection:
        return Result.of(
            infeasible_outcome(search, "evaluate", rejection.reasons, rejection.certain, started)
        )
    return Result.of(feasible_outcome(search, "evaluate", [confirmed], None, started))
