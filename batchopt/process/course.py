"""Following an ODE at one level of accuracy, and finding the peaks of quantities along the way."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from batchopt.process.integrator import ACCURATE, Ode
from batchopt.process.numeric import Numeric
from batchopt.process.summary import Scalar
from batchopt.process.task_run import Context, Vector

# Points in a window: on the accurate model with and without peaks to find, and at most on the fast one.
_FINE, _PLOTTED, _MOST = 128, 8, 32
# Fixed steps of more operations than this, in all, take longer to unroll than unrolling saves.
_UNROLLED = 40_000


@dataclass(frozen=True)
class Course:
    """Runs `ode` over intervals of `windows` windows each, and watches the rows of `watched` for peaks.

    The fixed grid has two steps a window at level 0. From `adaptive_from` on, an adaptive method
    takes its place. `spiky` says that a peak may be too sharp for any grid.
    """

    ode: Ode
    watched: ca.SX
    volume: ca.SX
    context: Context
    windows: int
    adaptive_from: int
    spiky: bool = False

    def run(self, start: Vector, parameters: Vector, duration: Scalar) -> tuple[ca.MX, ca.MX, Scalar | None]:
        """The state from start to end, a column a point, and the peaks, a column a window.

        Where the context's `flow` stands in for integration, the third value is the peak of `volume`.
        """
        if self.context.flow:
            end, fullest = self.context.flow(self.ode, start, parameters, duration, self.volume)
            ends = self._watch(start, parameters), self._watch(end, parameters)
            return ca.horzcat(start, end), ca.horzcat(*ends), fullest
        if self._integrator is None:
            states = self.ode.fixed(start, parameters, duration, self.windows * self._points)
        else:
            states = self._integrator(start, parameters, duration)
        states = ca.horzcat(start, states)
        if not self.watched.numel():
            return states, ca.MX(0, self.windows), None
        peaks = self._peaks(self._watch.map(states.size2())(states, parameters))
        if self.context.level is None:
            if self.spiky:
                peaks = ca.fmax(peaks, self._spikes(ca.vertcat(start, parameters, duration)))
            states = states[:, :: _FINE // _PLOTTED]
        return states, peaks, None

    @property
    def _adaptive(self) -> bool:
        return self.context.level is None or self.context.level >= self.adaptive_from

    @cached_property
    def _points(self) -> int:
        level = self.context.level
        if level is None:
            return _FINE if self.watched.numel() else _PLOTTED
        if self._adaptive:
            return min(8 << level, _MOST) if self.watched.numel() else 1
        return 2 << level

    @cached_property
    def _integrator(self) -> ca.Function | None:
        level, steps = self.context.level, self.windows * self._points
        if not self._adaptive:
            return None
        integrator = self.ode.integrator(steps, ACCURATE if level is None else 10 ** -(8 + level / 3))
        self.context.keep.append(integrator)
        return integrator

    def keep_if_large(self, intervals: int) -> None:
        """Have the recipe call the fixed step, where a copy for each step would be too many."""
        if not self._adaptive and intervals * self.windows * self._points * self.ode.step_size > _UNROLLED:
            self.context.keep.append(self.ode)

    @cached_property
    def _watch(self) -> ca.Function:
        return ca.Function("watch", [self.ode.state, self.ode.parameters], [ca.densify(self.watched)])

    @cached_property
    def _peaks(self) -> ca.Function:
        """From a row of samples to the peak in each window, between the samples too.

        Each interval is bridged by a parabola with the lesser of the two bends beside it, so that a
        smooth peak is found to third order and a jump does not overshoot.
        """
        samples = ca.SX.sym("samples", 1, self.windows * self._points + 1)
        rise = ca.diff(samples)
        bends = -ca.diff(rise)
        bend = ca.fmax(ca.fmin(ca.horzcat(bends[0], bends), ca.horzcat(bends, bends[-1])), 0)
        place = ca.if_else(2 * ca.fabs(rise) < bend, 0.5 + rise / ca.fmax(bend, 1e-100), rise > 0)
        tops = samples[:-1] + place * rise + bend * place * (1 - place) / 2
        peaks = ca.horzcat(*map(ca.mmax, ca.horzsplit(tops, self._points)))
        row = ca.Function("peaks", [samples], [peaks])
        rows = ca.MX.sym("rows", self.watched.numel(), samples.numel())
        return ca.Function("peaks", [rows], [ca.vertcat(*map(row, ca.vertsplit(rows)))])

    @cached_property
    def _spikes(self) -> ca.Function:
        ode, watch, windows, size = self.ode, self._watch, self.windows, self.ode.state.numel()

        def peaks(inputs: np.ndarray) -> np.ndarray:
            states, places = ode.visited(inputs[:size], inputs[size:-1], inputs[-1], windows)
            values = watch(states, inputs[size:-1]).full()
            return np.array([values[:, places == i].max(axis=1, initial=-np.inf) for i in range(windows)]).T

        function = Numeric(peaks, size + ode.parameters.numel() + 1, (self.watched.numel(), windows))
        self.context.keep.append(function)
        return function
