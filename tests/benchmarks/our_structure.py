"""batchopt's structure solver as a contender, for `measure.apart`."""

import scipy.optimize  # noqa: F401  (imported before the clock starts, as the peers' libraries are)

from batchopt.structure.solve import solve_structure
from tests.structure.plants import summaries


def solve(case):
    """The best structure for fixed recipes and its proof, with no runners-up, checks or schedule."""
    found = solve_structure(case, summaries(case), keep=1, horizon=case.horizon)
    return {"cost": found.costs[0], "bound": found.lower_bound}
