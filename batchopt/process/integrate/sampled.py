"""An integrator whose trajectories pass through given times, with the derivatives of the one it wraps."""

import math

import casadi as ca
import numpy as np

from batchopt.numerics.tape import Block
from batchopt.process.integrate.accurate import Cvodes
from batchopt.process.integrate.fast import AdaptiveSteps
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling, Trajectory
from batchopt.process.summary import Vector

_SAME = 1e-9  # of a run's length: a point of a trajectory that is this near a sample is at it
_EVEN = 64  # points in a run that does not say where it lies on its task's clock


class Sampled:
    """The Integrator that stops at `times`, in rising hours on each task's own clock. It finds no peaks.

    Every interval has a point for each time. One that lies outside it falls on its start or its end.
    """

    plots, traces = True, False
    level: int | None = None

    def __init__(self, tape: AdaptiveSteps | Cvodes, times: Vector) -> None:
        self._tape, self._times = tape, ca.SX(times).T

    def call(self, block: Block, inputs: Vector, size: int) -> ca.SX:
        return self._tape.call(block, inputs, size)

    def run(
        self, ode: Ode, start: Vector, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> Trajectory:
        count, began, lengths = durations.numel(), sampling.began, []
        paces = ca.horzsplit(ca.SX.ones(1, count) * sampling.hours)
        for duration, hours in zip(ca.horzsplit(durations), paces, strict=True):
            if began is None:
                stops = duration * ca.DM(np.linspace(0, 1, 1 + -(-_EVEN // count))[1:-1]).T
            else:
                stops = ca.fmin(ca.fmax((self._times - began) / hours, 0), duration)
                began = began + duration * hours
            lengths.append(ca.horzcat(stops, duration) - ca.horzcat(0, stops))
        each = lengths[0].numel()
        repeated = parameters[:, np.repeat(range(count), each).tolist()]
        ends = self._tape.run(ode, start, repeated, ca.horzcat(*lengths), Sampling()).ends
        states = ca.horzcat(ca.SX(start), ends)
        path = states[:, [i * each + step for i in range(count) for step in range(each + 1)]]
        peaks = ca.SX.zeros(sampling.watched.numel(), count * sampling.windows(count))
        return Trajectory(ends[:, each - 1 :: each], peaks, path)


def interpolated(abscissa: np.ndarray, rows: np.ndarray, kinds: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`rows[kinds]` where the abscissa is `at`; NaN past its end. The last axis has values, then derivatives.

    A point of the trajectory that lies there is taken as it is. Otherwise a cubic joins the nearest four.
    """
    if not np.isfinite(abscissa[:, 0]).all():
        return np.full((len(at), rows.shape[2]), math.nan)
    places = np.maximum.accumulate(abscissa[:, 0])
    slack = _SAME * max(places[-1], 1.0)
    # At the start all has been charged. Later, a sample comes before what is added at the same moment.
    nearest = np.searchsorted(places, at - slack).clip(np.searchsorted(places, slack) - 1, len(places) - 1)
    found, between = rows[kinds, nearest], np.flatnonzero(abs(places[nearest] - at) > slack)
    distinct = np.flatnonzero(np.diff(places, append=math.inf) > slack)
    for i in between:
        if at[i] > places[-1] or len(distinct) < 4:
            found[i] = math.nan
            continue
        first = np.clip(np.searchsorted(places[distinct], at[i]) - 2, 0, len(distinct) - 4)
        near = distinct[first : first + 4]
        span = places[near[-1]] - places[near[0]]
        value, slope = np.linalg.inv(np.vander((places[near] - at[i]) / span, increasing=True))[:2]
        found[i] = value @ rows[kinds[i], near]
        # The points themselves may move with the constants.
        found[i, 1:] -= slope @ rows[kinds[i], near, 0] / span * (value @ abscissa[near, 1:])
    return found
