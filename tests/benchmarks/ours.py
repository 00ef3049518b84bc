"""batchopt as a contender, for `measure.apart`. It uses only the public calls, which every release has."""

import scipy.optimize  # noqa: F401  (imported before the clock starts, as the peers' libraries are)

from batchopt import Case, optimise, sweep
from tests.benchmarks.growing import study

Case(**study("four-vessels"))  # the schema and the units are built on first use, which is part of importing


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


def rentals(keys, factors):
    """The sum of the costs of a rental sweep."""
    return {"cost": float(sweep(Case(**keys), rental=factors, breaks=False).table["cost"].sum())}
