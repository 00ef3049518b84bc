"""The status of a result, from its cost and what has been proved."""

import math
from typing import Literal, NamedTuple

Status = Literal["optimal", "feasible", "infeasible"]
# Costs that differ by less than this share are equal; a bound further above the cost contradicts it.
_EQUAL, _CONTRADICTION = 1e-9, 1e-7


class Verdict(NamedTuple):
    """A status, whether it is proved, and the lower bound to state with it."""

    status: Status
    proved: bool
    lower_bound: float | None


def verdict(cost: float | None, lower_bound: float | None, gap: float = 0.0) -> Verdict:
    """`cost` is that of the best verified design, if any. An infinite bound says that none can exist.

    A design within the relative `gap` of the bound counts as optimal.
    """
    if cost is None:
        return Verdict("infeasible", lower_bound == math.inf, None)
    if lower_bound is None or not -math.inf < lower_bound <= cost + _CONTRADICTION * abs(cost):
        return Verdict("feasible", False, None)
    if lower_bound >= cost - _EQUAL * abs(cost):
        return Verdict("optimal", True, cost)
    proved = lower_bound >= cost - gap * abs(cost)
    return Verdict("optimal" if proved else "feasible", proved, lower_bound)
