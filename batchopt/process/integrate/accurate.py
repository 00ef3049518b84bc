"""The accurate integrator, to verify on: CVODES, which shares no method with the fast one."""

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction, MappedFunction
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.numerics.tape import Tape
from batchopt.process.integrate.legs import Legs
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import WINDOWS, Sampling, Trajectory
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar, Vector

_PLOTTED = 8  # points in a window
_FINE, _MANY_LEGS = 128, 32  # points in a window where there are peaks to find; a quarter, past so many legs
# The grid resolves transients down to this fraction of a leg.
_FINEST = 3e-4
_OPTIONS = {
    "reltol": 1e-11,
    "abstol": 1e-18,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class Cvodes(Tape):
    """The Integrator with a tight tolerance and no derivatives."""

    plots, traces = True, False
    level: int | None = None

    def run(
        self, ode: Ode, start: Vector, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> Trajectory:
        legs = Legs(ode, start, parameters, durations, sampling)
        solver = _Solver(legs, sampling.sharp)
        plotted = legs.size * legs.intervals * len(solver.plotted)
        size = legs.size * legs.intervals + legs.rows * legs.count + plotted
        outputs = self.call(NumericBlock(solver), legs.inputs, size)
        return Trajectory(*legs.unpack(outputs), ca.reshape(outputs[size - plotted :], legs.size, -1))


class _Solver:
    """CVODES on one leg after another. It fails at a jump of a control unless it starts afresh there."""

    def __init__(self, legs: Legs, sharp: bool) -> None:
        ode, place, stiffness = legs.ode, ca.SX.sym("place"), ca.SX.sym("stiffness")
        points = _PLOTTED * -(-WINDOWS // legs.intervals)
        self.plotted = np.arange(points + 1)  # among an interval's points
        if legs.rows:
            points = _FINE if legs.count <= _MANY_LEGS else _FINE // 4
            opening = np.arange(0, points, points // (_PLOTTED * min(legs.windows, 4)))
            self.plotted = np.r_[opening, points : legs.windows * points + 1 : points // _PLOTTED]
        pace = ca.jacobian(_graded(place, stiffness), place)
        problem = {
            "x": ca.vertcat(ode.state, place),
            "p": ca.vertcat(ode.parameters, stiffness),
            "ode": ca.densify(ca.vertcat(pace * ode.slope, 1)),
        }
        places = np.linspace(0, 1, points + 1)[1:].tolist()
        self._cvodes = BufferedFunction(ca.integrator("accurate", "cvodes", problem, 0.0, places, _OPTIONS))
        ratio = ca.sqrt(1 + ca.sumsqr(ca.diag(ode.jacobian)))
        self._stiffness = BufferedFunction.of([ode.state, ode.parameters], [1 / (1 / ratio + _FINEST)])
        self._legs, self._points = legs, points
        self._watch = MappedFunction(legs.point, legs.watched) if legs.rows else None
        # Sharp peaks lie between the points of any grid, and CVODES does not show its own steps.
        self._stepper = Stepper(legs, 1e-8) if legs.rows and sharp else None

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        legs, points = self._legs, self._points
        state, table = legs.split(inputs)
        paths = np.empty((legs.intervals, legs.windows * points + 1, legs.size))
        for path, parameters in zip(paths, table, strict=True):
            path[0], stiffness = state, self._stiffness(state, parameters).item()
            for first in range(1, len(path), points):
                path[first : first + points] = self._leg(state, parameters, stiffness if first == 1 else 1.0)
                state = path[first + points - 1]
        peaks = np.empty(0)
        if self._watch:
            own = np.broadcast_to(table[:, None], (*paths.shape[:2], table.shape[1]))
            rows = self._watch(np.concatenate([paths, own], axis=2).reshape(-1, legs.point.numel()))
            windows = points * np.arange(legs.windows)[:, None] + np.arange(points + 1)
            peaks = _peaks(
                rows.reshape(legs.intervals, -1, legs.rows)[:, windows].reshape(legs.count, -1, legs.rows)
            )
        if self._stepper:
            peaks = np.maximum(peaks, self._stepper(inputs).peaks)
        peaks = peaks.ravel()[legs.summits(peaks)]
        return np.concatenate([paths[:, -1].ravel(), peaks, paths[:, self.plotted].ravel()])

    def _leg(self, state: np.ndarray, parameters: np.ndarray, stiffness: float) -> np.ndarray:
        start, _, given, *_ = self._cvodes.inputs
        start[:-1], given[:-1], given[-1] = state, parameters, stiffness
        if not (np.isfinite(stiffness) and self._cvodes.succeeds()):
            raise ArithmeticError
        return self._cvodes.outputs[0].reshape(self._points, -1)[:, :-1]


def _graded(place: Scalar, stiffness: Scalar) -> Scalar:
    """The share of a leg at `place`: it grows geometrically out of a transient, then evenly."""
    growth = ca.log(stiffness) + 3
    return ca.log1p(ca.expm1(growth * place) / stiffness) / ca.log1p(ca.expm1(growth) / stiffness)


def _peaks(samples: np.ndarray) -> np.ndarray:
    """The peaks along the second axis, between the samples too.

    Each gap is bridged by a parabola with the lesser of the two curvatures beside it, so that a
    smooth peak is found to third order and a jump does not overshoot.
    """
    rise = np.diff(samples, axis=1)
    bends = np.pad(-np.diff(rise, axis=1), ((0, 0), (1, 1), (0, 0)), mode="edge")
    bend = np.maximum(np.minimum(bends[:, :-1], bends[:, 1:]), 0)
    place = np.where(2 * abs(rise) < bend, 0.5 + rise / np.maximum(bend, 1e-100), rise > 0)
    return (samples[:, :-1] + place * rise + bend * place * (1 - place) / 2).max(axis=1)
