"""An ODE as the numerical integrators follow it: in legs of unit length, one for each window."""

import casadi as ca
import numpy as np

from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.summary import Vector


class Legs:
    """A run's ODE in the time of a leg, with only the parameters that it reads. The last is the leg's hours.

    `inputs` are the start, and then each interval's parameters.
    """

    def __init__(
        self, ode: Ode, start: Vector, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> None:
        self.size, self.intervals = ode.state.numel(), durations.numel()
        self.windows, self.watched = sampling.windows(self.intervals), ca.densify(sampling.watched)
        read, hours = ca.vertcat(ode.slope, self.watched), ca.SX.sym("hours")
        used = np.flatnonzero(ca.which_depends(read, ode.parameters, 1, False)).tolist()
        own = ca.vertcat(*(ode.parameters[i] for i in used), hours)
        self.ode = Ode(ode.state, own, hours * ode.slope, ode.amounts, ode.scales)
        self.point, self.rate = ca.vertcat(ode.state, own), ode.slope
        table = ca.vertcat(*(parameters[i, :] for i in used), durations / self.windows)
        self.inputs = ca.vertcat(ca.SX(start), ca.vec(table))
        self.rows, self.count = self.watched.numel(), self.intervals * self.windows

    def split(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start, and the parameters by interval. It serves for seeds too."""
        return inputs[: self.size], inputs[self.size :].reshape(self.intervals, -1, *inputs.shape[1:])

    def summits(self, peaks: np.ndarray) -> np.ndarray:
        """For each of `peaks`, by leg and row: the flat index of the top of its hill, within its interval.

        The edge of a window on the flank of a sharp peak would bar that peak from moving.
        """
        places = np.arange(peaks.size)
        if self.windows == 1:
            return places
        heights = peaks.reshape(self.intervals, self.windows, self.rows)
        rise, uphill = heights[:, 1:] - heights[:, :-1], np.zeros(heights.shape, dtype=int)
        uphill[:, 1:][rise < 0] = -self.rows
        uphill[:, :-1][rise > 0] = self.rows
        places += uphill.ravel()
        for _ in range(self.windows.bit_length()):
            places = places[places]
        return places

    def unpack(self, outputs: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The states at the intervals' ends and the legs' peaks, with which every block's outputs begin."""
        cut = self.size * self.intervals
        peaks = outputs[cut : cut + self.rows * self.count] if self.rows else ca.SX(0, 1)
        return ca.reshape(outputs[:cut], self.size, -1), ca.reshape(peaks, self.rows, self.count)
