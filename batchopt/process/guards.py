"""Limits that every batch must meet, whatever the case states. A result shows one only where it binds."""

from collections.abc import Sequence

import casadi as ca

from batchopt.process.summary import Limit, Scalar

COLDEST, HOTTEST = 100.0, 2000.0  # K
# A share below this counts as nothing. It lies above the tolerance on limits and the dregs of a dry still.
_NOTHING = 1e-5


def possible_temperature(label: str, values: Sequence[Scalar]) -> list[Limit]:
    """For a temperature that a model works out, which may be one that no batch could have."""
    return [
        Limit(label, (ca.mmin(ca.vertcat(*values)),), COLDEST, False, "K", 100.0, guard=True),
        Limit(label, (ca.mmax(ca.vertcat(*values)),), HOTTEST, True, "K", 100.0, guard=True),
    ]


def not_empty(label: str, share: Scalar) -> Limit:
    """`share` must be more than nothing."""
    return Limit(label, (share,), _NOTHING, False, guard=True)
