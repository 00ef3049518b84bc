"""What the numerical integrators share: one function for each period, and the peaks along it."""

from abc import ABC, abstractmethod
from typing import Any

import casadi as ca

from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.peaks import PeakFinder, interpolated_peaks
from batchopt.process.integrate.protocol import Sampling, Trajectory
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar, Vector

PLOTTED = 8  # points in a window


class PeriodIntegrator(ABC):
    """The base of the Integrators that run on numbers. All report the state on one graded grid."""

    plots = traces = False

    def __init__(self, level: int | None) -> None:
        self.level = level
        self._built: dict[Ode, tuple[ca.Function, tuple[Any, ...]]] = {}

    def run(
        self, ode: Ode, start: Vector, parameters: Vector, duration: Scalar, sampling: Sampling
    ) -> Trajectory:
        if ode not in self._built:
            self._built[ode] = self._build(ode, sampling)
        function, retained = self._built[ode]
        states, peaks = function(start, parameters, duration)
        return Trajectory(states, peaks, retained=retained)

    @abstractmethod
    def _follow(self, ode: Ode, given: list[ca.MX], sampling: Sampling) -> tuple[ca.MX, Any]:
        """From the start, parameters and duration to the later states, and what must be retained, if any."""

    def _build(self, ode: Ode, sampling: Sampling) -> tuple[ca.Function, tuple[Any, ...]]:
        start, parameters, _ = given = ode.stiffness.mx_in()
        later, source = self._follow(ode, given, sampling)
        states, points = ca.horzcat(start, later), later.size2() // sampling.windows
        peaks, retained = ca.MX(0, sampling.windows), [] if source is None else [source]
        if sampling.watched.numel():
            peaks = interpolated_peaks(sampling.watch(ode).map(states.size2())(states, parameters), points)
        if sampling.watched.numel() and sampling.needs_adaptive:
            # Sharp peaks lie between the points of any grid, and only a Stepper shows its own steps.
            stepper = source if isinstance(source, Stepper) else Stepper(ode, sampling.windows, 1e-8)
            retained.append(finder := PeakFinder(ode, sampling.watched, stepper, sampling.windows))
            found = finder.function(ca.vertcat(*given, ode.stiffness(*given)))
            peaks = ca.fmax(peaks, ca.reshape(found, peaks.shape))
        if self.plots:
            states = states[:, :: points // PLOTTED]
        return ca.Function("period", given, [states, peaks]), tuple(retained)
