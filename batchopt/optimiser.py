"""One optimisation from start to end: a nesting method, any proof, and the checks."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from batchopt.case.case import Case
from batchopt.case.design import Design
from batchopt.case.reading.design_file import read_design
from batchopt.errors import InputError, Problem
from batchopt.nesting import auto, enumeration, fixed_recipe, posi, sopi
from batchopt.nesting.conclusion import (
    feasible_outcome,
    finalists,
    infeasible_outcome,
    prices_of,
    settings_of,
)
from batchopt.nesting.limits import knife_edge
from batchopt.nesting.options import Options
from batchopt.nesting.search import Search
from batchopt.numerics.deadline import Deadline
from batchopt.process.recipe import Recipe
from batchopt.results.outcome import Outcome
from batchopt.schedule.dominance import is_cheapest

# The relative gap within which a design counts as proved: over structures alone, and over settings too.
_EXACT, CERTIFIED = 1e-9, 1e-3


def refuse_unbuilt_plant(case: Case) -> None:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, not {type(case).__name__}; read a file with batchopt.load(path)")
    if not case.units:
        raise InputError.at("units", "the case has only a catalogue; use `size`, or list the plant's units")


def optimised(
    case: Case, options: Options, deadline: Deadline, recipes: Sequence[Recipe] | None = None
) -> Outcome:
    """`optimise` without its handling of Ctrl-C. `recipes` are the case's, if they are compiled already."""
    refuse_unbuilt_plant(case)
    started = time.perf_counter()
    # Sequencing several products is a search of its own, which comes last.
    sequenced = case.costing == "scheduled" and len(case.products) > 1
    searching = deadline.share(0.5 if sequenced else 0.9)
    search = Search(case, options, searching.share(0.5) if options.certify else searching, recipes)
    if obstacles := [reason for space in search.spaces for reason in space.obstacles()]:
        # Only steady costing has the rule that a unit serves one stage.
        proved = case.costing == "steady" or any(
            space.unservable or (space.obstacles() and not space.versatile) for space in search.spaces
        )
        return infeasible_outcome(search, options.method, obstacles, proved, started)
    _search(search)
    if deadline.interrupted or (search.deadline.expired and not search.proved):
        cause = "Ctrl-C" if deadline.interrupted else "The time limit"
        search.notes.append(f"{cause} stopped the search early; a longer one may find a better design.")
    if options.certify and not search.proved:
        search.deadline = searching
        _certify(search)
    return _conclude(search, deadline, started)


def _search(search: Search) -> None:
    options = search.options
    if options.start is not None:
        _try_first(search, options.start)
    if options.method == "oa":
        from batchopt.nesting import oa

        oa.run(search)
    elif not search.box.size and not search.judge.scheduled and options.method != "sopi":
        if options.method == "enumerate":
            enumeration.refuse_if_endless(search)
            search.options = replace(options, structure_method="enumerate")
        fixed_recipe.run_steady(search)
    else:
        {"auto": auto, "sopi": sopi, "posi": posi, "enumerate": enumeration}[options.method].run(search)


def _try_first(search: Search, start: Design) -> None:
    design = read_design(search.case, start)[1]
    pairs = list(zip(search.spaces, design.layout, strict=True))
    if faults := [fault for space, stages in pairs for fault in space.faults(stages)]:
        raise InputError(Problem("start", fault) for fault in faults)
    search.solve(tuple(space.canonical(stages) for space, stages in pairs), settings_of(search, design))


def _certify(search: Search) -> None:
    from batchopt.certify import certify

    search.phase = "proving"
    # A little is kept in hand for the correction to the accurate model.
    certificate = certify(search, tolerance=0.98 * CERTIFIED)
    search.notes += certificate.notes
    bounds = [bound for bound in (search.lower_bound, certificate.lower_bound) if bound is not None]
    search.lower_bound = max(bounds, default=None)


def _conclude(search: Search, deadline: Deadline, started: float) -> Outcome:
    method = search.options.method
    only_one = not search.box.size and search.single
    if search.judge.scheduled:
        # A product that follows another may start sooner on a twin, which is clean already.
        twins = len(search.spaces) > 1 and any(max(space.choices.stock) > 1 for space in search.spaces)
        only_one = only_one and not twins and not any(space.versatile for space in search.spaces)
    found, rejection = finalists(search, deadline)
    if not found:
        reasons = rejection.reasons if rejection else ("no design was found in the time allowed",)
        exhausted = only_one or (search.proved and not (search.best and search.best.feasible))
        proved = (exhausted and rejection is not None and rejection.certain) or search.lower_bound == math.inf
        return infeasible_outcome(search, method, reasons, proved, started)
    best = found[0].confirmed
    search.notes += knife_edge(found[0].judge, best, found[0].x)
    prices = prices_of(found[0], deadline)
    outcome = feasible_outcome(search, method, [f.confirmed for f in found], prices, started)
    bound, cost = search.lower_bound, best.cost.total
    if only_one and search.judge.scheduled and best.schedule:
        bound = cost if is_cheapest(search.case, best.lines, best.schedule, deadline) else bound
    if bound is None or bound > cost + 1e-7 * abs(cost):
        return outcome
    if bound >= cost - _EXACT * abs(cost):
        return replace(outcome, status="optimal", proved=True, lower_bound=cost)
    if search.options.certify and bound >= cost - CERTIFIED * abs(cost):
        return replace(outcome, status="optimal", proved=True, lower_bound=bound)
    return replace(outcome, lower_bound=bound)
