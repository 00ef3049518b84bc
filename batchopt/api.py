"""The public calls behind `optimise` and `evaluate`."""

import time
from collections.abc import Callable

from batchopt.case.case import Case
from batchopt.case.design import Design, ProductDesign
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError
from batchopt.nesting.conclusion import feasible_outcome, infeasible_outcome
from batchopt.nesting.confirm import Confirmer, Rejected
from batchopt.nesting.options import Options, Progress, refuse_bad_time_limit
from batchopt.nesting.search import Search
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.interrupts import interruptible
from batchopt.optimiser import optimised, refuse_unbuilt_plant
from batchopt.results.result import Result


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
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Choose the units and the free settings that make the products at least cost.

    Args:
        case: from `load`, or built with `Case`.
        method: how the two subproblems nest: "auto", "sopi", "posi", "enumerate" or "oa".
        structure_method: the solver of the structure subproblem; "exact" if not given.
        ending: how "posi" ends: "ps-1", or "ps-2" if not given.
        seed: of the random starts. The same seed gives the same result.
        time_limit: seconds after which the best design so far is checked and returned. So does Ctrl-C.
        jobs: processes for the local solves. It does not change the result.
        runners_up: how many of the next best designs to return.
        certify: also bound the cost from below, over all structures and settings, to within 0.1 %.
        start: a design to try first, such as that of a similar case.
        progress: called now and then with the state of the search; `str()` of it is a line of text.

    Returns:
        A Result, whose status is "infeasible" if no design was found.

    Raises:
        InputError: for an option or a formula that cannot be used.
        KeyboardInterrupt: at a second Ctrl-C, or at a first that comes before any design is found.
    """
    refuse_bad_time_limit(time_limit)
    options = Options(
        method=method,
        structure_method=structure_method,
        ending=ending,
        seed=seed,
        jobs=jobs,
        runners_up=runners_up,
        certify=certify,
        start=start,
        progress=progress,
    )
    deadline = Deadline(time_limit)
    with deadline.catching_interrupt():
        outcome = optimised(case, options, deadline)
    deadline.abort_if_empty(outcome.design)
    return Result.of(outcome)


optimize = optimise


@interruptible()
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
    refuse_unbuilt_plant(case)
    started = time.perf_counter()
    case, given = read_design(case, design)
    search = Search(case, Options(), Deadline())
    products, faults = {}, []
    for space, (name, chosen) in zip(search.spaces, given.products.items(), strict=True):
        if chosen.stages:
            faults += space.faults(chosen.stages)
        elif obstacles := space.obstacles():
            faults += obstacles
        elif not space.single:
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
