"""batchopt as a contender, for `measure.apart`."""

import scipy.optimize  # noqa: F401  (imported before the clock starts, as the peers' libraries are)

from batchopt import Case, optimise
from batchopt.structure.solve import solve_structure
from tests.structure.plants import summaries


def solve(keys, **options):
    """From the keys of a case to a checked and scheduled design."""
    result = optimise(Case(**keys), **options)
    return {
        "status": result.status,
        "cost": result.cost and result.cost.total,
        "bound": result.lower_bound,
        "makespan": result.schedule and result.schedule.makespan,
        "units": [s.units for made in result.design.products.values() for s in made.stages]
        if result.design
        else [],
        "effort": vars(result.effort),
        "stopped": any("time limit" in note for note in result.notes),
    }


def structure(case):
    """The best structure for fixed recipes and its proof, with no runners-up, checks or schedule."""
    found = solve_structure(case, summaries(case), keep=1, horizon=case.horizon)
    return {"cost": found.costs[0], "bound": found.lower_bound}
