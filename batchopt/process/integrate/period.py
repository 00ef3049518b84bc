"""Following an ODE at one level of accuracy, and finding the peaks of quantities along the way."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.peaks import PeakFinder
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar
from batchopt.process.task_run import Context, Vector

# Windows in a period, at the least. Each gives one value of a path limit, and two steps at level 0.
_WINDOWS = 8
# Points in a window: on the accurate model with and without peaks to find, and at most on the fast one.
_FINE, _PLOTTED, _MOST = 128, 8, 32
# From this level on, a fixed grid is no faster than adaptive steps.
_ADAPTIVE_FROM = 2
# Fixed steps of more operations than this, in all, take longer to unroll than unrolling saves.
_UNROLLED = 60_000


@dataclass(frozen=True)
class PeriodIntegrator:
    """Runs `ode` over the `intervals` intervals of a period, and watches the rows of `watched` for peaks.

    A fixed grid is some twenty times faster than adaptive steps, but can step over a runaway or past
    an empty reactant. `rough` rules it out, and looks for peaks that are too sharp for any grid.
    """

    ode: Ode
    watched: ca.SX
    volume: ca.SX
    context: Context
    intervals: int
    rough: bool

    def run(self, start: Vector, parameters: Vector, duration: Scalar) -> tuple[ca.MX, ca.MX, Scalar | None]:
        """The state from start to end, a column a point, and the peaks, a column a window.

        Where the context's `flow` stands in for integration, the third value is the peak of `volume`.
        """
        if self.context.flow:
            end, fullest = self.context.flow(self.ode, start, parameters, duration, self.volume)
            ends = self._watch(start, parameters), self._watch(end, parameters)
            return ca.horzcat(start, end), ca.horzcat(*ends), fullest
        states, peaks = self._function(start, parameters, duration)
        return states, peaks, None

    def doubt(self, start: Vector, parameters: Vector, duration: Scalar) -> Scalar:
        """How far wrong the fixed grid may be, as a share of a state's size; zero where none is used."""
        return self._doubt(start, parameters, duration) if self._fixed else 0.0

    @property
    def _fixed(self) -> bool:
        return self.context.level is not None and self.context.level < _ADAPTIVE_FROM and not self.rough

    @property
    def _windows(self) -> int:
        return -(-_WINDOWS // self.intervals)

    @property
    def _points(self) -> int:
        level = self.context.level
        if level is None:
            return _FINE if self.watched.numel() else _PLOTTED
        if self._fixed:
            return 2 << level
        return min(4 << level, _MOST) if self.watched.numel() else 2

    @cached_property
    def _function(self) -> ca.Function:
        start, parameters, _ = given = self.ode.stiffness.mx_in()
        states = ca.horzcat(start, self._states(*given))
        peaks = ca.MX(0, self._windows)
        if self.watched.numel():
            peaks = self._peaks(self._watch.map(states.size2())(states, parameters))
        if self.watched.numel() and self.context.level is None:
            states = states[:, :: _FINE // _PLOTTED]
        if self.watched.numel() and self.rough:
            spikes = PeakFinder(self.ode, self.watched, self._stepper, self._windows).function
            self.context.keep.append(spikes)
            found = spikes(ca.vertcat(*given, self.ode.stiffness(*given)))
            peaks = ca.fmax(peaks, ca.reshape(found, peaks.shape))
        return ca.Function("course", given, [states, peaks])

    def _states(self, start: ca.MX, parameters: ca.MX, duration: ca.MX) -> ca.MX:
        level, points = self.context.level, self._windows * self._points
        if level is None:
            return self.ode.accurate(start, parameters, duration, points, self.context)
        if self._fixed:
            if self.intervals * points * self.ode.step.n_instructions() > _UNROLLED:
                self.context.keep.append(self.ode)
            return self.ode.fixed(start, parameters, duration, points)
        self.context.keep.append(self._stepper)
        return self._stepper.function(start, parameters, duration)

    @cached_property
    def _stepper(self) -> Stepper:
        level = self.context.level
        if level is None:
            return Stepper(self.ode, self._windows, 1e-8)
        return Stepper(self.ode, self._windows * self._points, 10 ** -(5.5 + level / 2), self.intervals)

    @cached_property
    def _doubt(self) -> ca.Function:
        """The change at the end when the steps are halved, and how far below zero that end lies."""
        start, parameters, duration = given = self.ode.stiffness.mx_in()
        points = self._windows * self._points
        coarse, fine = (self.ode.fixed(start, parameters, duration, n) for n in (points, 2 * points))
        size = ca.sqrt(start**2 + ca.sum2(fine**2) / fine.size2()) + 1e-2 * ca.norm_inf(fine[:, -1] - start)
        error = ca.fabs(coarse[:, -1] - fine[:, -1]) + ca.fmax(-fine[:, -1], 0)
        return ca.Function("doubt", given, [ca.norm_2(error / (size + 1e-12))])

    @cached_property
    def _watch(self) -> ca.Function:
        return ca.Function("watch", [self.ode.state, self.ode.parameters], [ca.densify(self.watched)])

    def _peaks(self, rows: ca.MX) -> ca.MX:
        """From rows of samples to their peak in each window, between the samples too.

        Each interval is bridged by a parabola with the lesser of the two bends beside it, so that a
        smooth peak is found to third order and a jump does not overshoot.
        """
        samples = ca.SX.sym("samples", 1, rows.size2())
        rise = ca.diff(samples)
        bends = -ca.diff(rise)
        bend = ca.fmax(ca.fmin(ca.horzcat(bends[0], bends), ca.horzcat(bends, bends[-1])), 0)
        place = ca.if_else(2 * ca.fabs(rise) < bend, 0.5 + rise / ca.fmax(bend, 1e-100), rise > 0)
        tops = samples[:-1] + place * rise + bend * place * (1 - place) / 2
        peaks = ca.Function("peaks", [samples], [ca.horzcat(*map(ca.mmax, ca.horzsplit(tops, self._points)))])
        return ca.vertcat(*map(peaks, ca.vertsplit(rows)))
