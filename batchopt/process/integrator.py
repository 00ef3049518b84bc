"""Stiff ODEs by two methods: a smooth fixed grid, which is fast, and an adaptive integrator, which is sure.

Both report the state on one graded grid, so their results can be compared point by point.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from batchopt.process.summary import Scalar
from batchopt.process.task_run import Vector

# RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II): order 4, L-stable, stiffly accurate.
_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_QUIET = {"disable_internal_warnings": True, "show_eval_warnings": False, "enable_reverse": False}
# The grid resolves transients down to this fraction of the duration. Faster ones are damped at once.
_FINEST = 3e-4
_MOST_STEPS = 20_000
ACCURATE = 1e-11


@dataclass(frozen=True)
class Ode:
    """d`state`/dt = `slope`, in SX symbols. States should be of order one; time, if needed, is a state.

    Each method gives the state at the end of `steps` intervals, a column each.
    """

    state: ca.SX
    parameters: ca.SX
    slope: ca.SX

    @property
    def step_size(self) -> int:
        """The operations in one fixed step."""
        return int(self._step.n_instructions())

    def fixed(self, start: Vector, parameters: Vector, duration: Scalar, steps: int) -> ca.MX:
        times = _graded(np.linspace(0, 1, steps + 1), self._stiffness(start, parameters, duration))
        return self._step.mapaccum(steps)(start, parameters, duration * ca.diff(times).T)

    def integrator(self, steps: int, tolerance: float) -> ca.Function:
        """(start, parameters, duration) -> states, by an adaptive method. Evaluation may raise."""
        place, span, stiffness = ca.SX.sym("place"), ca.SX.sym("span"), ca.SX.sym("stiffness")
        pace = span * ca.jacobian(_graded(place, stiffness), place)
        problem = {
            "x": ca.vertcat(self.state, place),
            "p": ca.vertcat(self.parameters, span, stiffness),
            "ode": ca.densify(ca.vertcat(pace * self.slope, 1)),
        }
        options = {"reltol": tolerance, "abstol": max(tolerance * 1e-4, 1e-14), "max_num_steps": _MOST_STEPS}
        points = list(np.linspace(0, 1, steps + 1)[1:])
        solver = ca.integrator("adaptive", "cvodes", problem, 0.0, points, options | _QUIET)
        start, parameters, duration = inputs = self._stiffness.mx_in()
        known = ca.vertcat(parameters, duration, self._stiffness(*inputs))
        states = solver(x0=ca.vertcat(start, 0), p=known)["xf"][:-1, :]
        return ca.Function("course", inputs, [states], {"ad_weight": 0})

    def visited(
        self, start: np.ndarray, parameters: np.ndarray, duration: float, windows: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states at an adaptive method's own steps, and which of `windows` intervals each lies in.

        Those steps crowd at a runaway or a kink, which any grid can miss. Raises ArithmeticError.
        """
        from scipy.integrate import LSODA

        buffer, run = self._slope.buffer()
        point, known, slope = np.array(start), np.array(parameters), np.zeros(len(start))
        buffer.set_arg(0, memoryview(point))
        buffer.set_arg(1, memoryview(known))
        buffer.set_res(0, memoryview(slope))

        def scaled(_: float, state: np.ndarray) -> np.ndarray:
            point[:] = state
            run()
            return duration * slope

        solver, times, states = LSODA(scaled, 0.0, start, 1.0, rtol=1e-10, atol=1e-13), [0.0], [start]
        with warnings.catch_warnings(action="ignore"):
            while solver.status == "running" and len(times) < 5 * _MOST_STEPS:
                solver.step()
                times.append(solver.t)
                states.append(solver.y)
        if solver.status != "finished":
            raise ArithmeticError
        stiffness = self._stiffness(start, parameters, duration)
        edges = _graded(np.linspace(0, 1, windows + 1), stiffness).full().ravel()
        return np.array(states).T, np.searchsorted(edges[1:-1], times)

    @cached_property
    def _stiffness(self) -> ca.Function:
        """How many times faster than the duration the fastest transient is, from 1 up to a cap."""
        span = ca.SX.sym("span")
        ratio = ca.sqrt(1 + ca.sumsqr(span * ca.diag(self._jacobian)))
        return ca.Function("stiffness", [self.state, self.parameters, span], [1 / (1 / ratio + _FINEST)])

    @cached_property
    def _slope(self) -> ca.Function:
        return ca.Function("slope", [self.state, self.parameters], [ca.densify(self.slope)])

    @cached_property
    def _jacobian(self) -> ca.SX:
        return ca.jacobian(self.slope, self.state)

    @cached_property
    def _step(self) -> ca.Function:
        length = ca.SX.sym("length")
        lower, upper = _factorise(ca.SX.eye(self.state.numel()) - _GAMMA * length * self._jacobian)
        stages: list[ca.SX] = []
        for a, c in zip(_A, _C, strict=True):
            point = sum((weight * stage for weight, stage in zip(a, stages, strict=True)), self.state)
            right = _GAMMA * length * self._slope(point, self.parameters)
            right = sum((_GAMMA * weight * stage for weight, stage in zip(c, stages, strict=True)), right)
            stages.append(ca.solve(upper, ca.solve(lower, right)))
        end = ca.densify(point + stages[-1])
        return ca.Function("step", [self.state, self.parameters, length], [end], {"cse": True})


def _graded(place: Vector, stiffness: Scalar) -> Vector:
    """The share of the duration at `place`: it grows geometrically out of a transient, then evenly."""
    growth = ca.log(stiffness) + 3
    return ca.log1p(ca.expm1(growth * place) / stiffness) / ca.log1p(ca.expm1(growth) / stiffness)


def _factorise(matrix: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Sparse LU factors. Balances put their weight on the diagonal, so no pivoting is needed."""
    size = matrix.size1()
    lower, upper = ca.SX.eye(size), ca.SX(matrix)
    for k in range(size - 1):
        column = upper[k + 1 :, k] / upper[k, k]
        if column.nnz():
            lower[k + 1 :, k] = column
            upper[k + 1 :, k + 1 :] = upper[k + 1 :, k + 1 :] - ca.mtimes(column, upper[k, k + 1 :])
    return lower, ca.triu(upper)
