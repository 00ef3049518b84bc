"""Whether a liquid would split in two, by Michelsen's tangent-plane test."""

import casadi as ca
import numpy as np

from batchopt.process.thermodynamics import PhaseEquilibrium

_ROUNDS = 40
_CLEAR = 1e-4  # a trial phase must lie this far below the tangent plane, in units of RT


def splits(mixture: PhaseEquilibrium, moles: np.ndarray, kelvins: np.ndarray) -> np.ndarray:
    """For each column of the volatile components' `moles`, whether a second liquid would form.

    A trial phase starts from each pure component, and follows successive substitution.
    """
    count, points = moles.shape
    liquid, coldness = ca.SX.sym("n", count), ca.SX.sym("coldness")
    function = ca.Function("activities", [liquid, coldness], [mixture.log_activities(liquid, coldness)])
    mapped, cold = function.map(count * points), np.tile(1 / kelvins, count)

    def logs(fractions: np.ndarray) -> np.ndarray:
        return np.array(mapped(fractions, cold))

    held = np.tile(np.maximum(moles, 1e-30), count)
    held /= held.sum(axis=0)
    plane, trial = np.log(held) + logs(held), np.repeat(np.eye(count), points, axis=1) + 1e-9
    for _ in range(_ROUNDS):
        trial = np.exp(plane - logs(trial))
        trial /= trial.sum(axis=0)
    distance = (trial * (np.log(trial) + logs(trial) - plane)).sum(axis=0)
    return np.asarray((distance.reshape(count, points) < -_CLEAR).any(axis=0))
