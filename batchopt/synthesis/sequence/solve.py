"""From a sequence problem to its result."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from batchopt.synthesis.effort import BoxCounter, Stopped
from batchopt.synthesis.result import SynthesisResult
from batchopt.synthesis.sequence.problem import SequenceProblem
from batchopt.synthesis.sequence.protocol import UnitModel
from batchopt.synthesis.sequence.scouting import Scout
from batchopt.synthesis.sequence.search import Adaptive, Uniform
from batchopt.synthesis.sequence.simulate import flowsheet_of
from batchopt.synthesis.sequence.space import Space

_SAFE = 1 - 1e-10  # sums of bounds, and designs with no interval in them, are rounded to nearest


def solve_sequence(
    problem: SequenceProblem, models: Mapping[str, UnitModel], effort: BoxCounter
) -> SynthesisResult:
    space, options = Space(problem, models), problem.search
    scout = Scout(space)
    first = scout.first_flowsheet()
    search = (Uniform if options.method == "uniform" else Adaptive)(space, effort)
    effort.grace = 200
    with suppress(Stopped):
        search.run(first)
    graph, ranked = search.graph, search.ranked
    counts = {"streams": len(graph.solved), "re-used": graph.reused, "boxes": effort.boxes}
    result = SynthesisResult(
        "sequence",
        problem.name,
        "infeasible",
        problem.flow_unit,
        "USD" if problem.objective == "capital" else "USD/year",
        float(options.tolerance),
        effort=counts | {"unit designs": space.designs},
    )
    scope = f"at most {problem.depth} unit{'s' * (problem.depth > 1)} in series (search.max_depth)"
    if options.order:
        scope = "its units in the stated order (search.order)"
    if not ranked:
        proved = not graph.root.entries
        first_line = f"No flowsheet with {scope} turns the whole feed into products."
        if not proved:
            first_line = effort.stopped or "No settings that were tried give a flowsheet."
            first_line += " Raise search.levels." * (options.method == "uniform" and not effort.stopped)
        return replace(result, reasons=(first_line, *scout.causes()), proved=proved)

    if any(graph.bound_on(trial.structure) > trial.cost * (1 + 1e-6) for trial in search.found.values()):
        fault = "A flowsheet beat its own bound, so no bound is given: a unit model is unsound on intervals."
        sheets = tuple(flowsheet_of(space, trial, 0.0) for trial in ranked)
        return replace(result, status="feasible", flowsheets=sheets, notes=(fault,))

    best, keep = ranked[0], 1 - options.tolerance - 2e-9
    root_bound = max(graph.root.entries[0].bound, effort.bound)

    def bound_beyond(count: int) -> float | None:
        entry = graph.cheapest_but(trial.structure for trial in ranked[:count])
        return max(entry.bound, root_bound) * _SAFE if entry else None

    def proved_to(rank: int) -> bool:
        others = bound_beyond(rank)
        return others is None or others >= ranked[rank - 1].cost * keep

    sheets = tuple(
        flowsheet_of(space, t, max(graph.bound_on(t.structure), root_bound) * _SAFE) for t in ranked
    )
    settled = next((rank for rank in range(len(ranked)) if not proved_to(rank + 1)), len(ranked))
    notes = [effort.stopped, *search.notes, f"The bounds cover any flowsheet with {scope}."]
    made = {visit.product.name for visit in best.visits if visit.product}
    notes += [f"Nothing goes to the product {p.name}." for p in problem.products if p.name not in made]
    if options.rounding:
        notes.append(f"Outlet flows are rounded to {options.rounding.text} of each feed flow.")
    if bound_beyond(len(ranked)) is None:
        notes.append("There is no other structure.")
    bound = min(root_bound * _SAFE, best.cost)
    closed = bound >= best.cost * keep
    return replace(
        result,
        status="optimal" if closed else "feasible",
        proved=closed,
        flowsheets=sheets,
        lower_bound=bound,
        unlisted_bound=bound_beyond(len(ranked)),
        ranks_proved=settled,
        notes=tuple(filter(None, notes)),
    )
