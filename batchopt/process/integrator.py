"""Stiff ODEs by two methods: a smooth fixed grid to optimise on, and an adaptive integrator to confirm."""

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
_ADAPTIVE = {
    "reltol": 1e-11,
    "abstol": 1e-14,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


@dataclass(frozen=True)
class Ode:
    """d`state`/dt = `slope`, in SX symbols. States should be of order one; time, if needed, is a state."""

    state: ca.SX
    parameters: ca.SX
    slope: ca.SX

    def fixed(self, start: Vector, parameters: Vector, lengths: Vector) -> ca.MX:
        """The state after each step, a column each. `parameters` has one column, or one for each step."""
        return self._step.mapaccum(lengths.numel())(start, parameters, ca.vec(lengths).T)

    def adaptive(self, start: Vector, parameters: Vector, duration: Scalar, points: np.ndarray) -> ca.MX:
        """The state at `points`, which are rising fractions of `duration`. Evaluation may raise."""
        span = ca.SX.sym("span")
        problem = {"x": self.state, "p": ca.vertcat(self.parameters, span), "ode": span * self.slope}
        integrator = ca.integrator("adaptive", "cvodes", problem, 0.0, list(points), _ADAPTIVE)
        return integrator(x0=start, p=ca.vertcat(parameters, duration))["xf"]

    def graded(self, start: Vector, parameters: Vector, duration: Scalar, steps: int) -> ca.MX:
        """Step lengths that grow geometrically out of the fastest transient at `start`, then level off."""
        span = ca.SX.sym("span")
        stiffness = ca.sqrt(1 + ca.sumsqr(span * ca.diag(self._jacobian)))
        grid = ca.log1p(ca.expm1((ca.log(stiffness) + 3) * np.linspace(0, 1, steps + 1)) / stiffness)
        lengths = span * ca.diff(grid) / grid[-1]
        return ca.Function("grid", [self.state, self.parameters, span], [lengths])(
            start, parameters, duration
        )

    @cached_property
    def _jacobian(self) -> ca.SX:
        return ca.jacobian(self.slope, self.state)

    @cached_property
    def _step(self) -> ca.Function:
        slope = ca.Function("slope", [self.state, self.parameters], [self.slope])
        length = ca.SX.sym("length")
        lower, upper = _factorise(ca.SX.eye(self.state.numel()) - _GAMMA * length * self._jacobian)
        stages: list[ca.SX] = []
        for a, c in zip(_A, _C, strict=True):
            point = sum((weight * stage for weight, stage in zip(a, stages, strict=True)), self.state)
            right = _GAMMA * length * slope(point, self.parameters)
            right = sum((_GAMMA * weight * stage for weight, stage in zip(c, stages, strict=True)), right)
            stages.append(ca.solve(upper, ca.solve(lower, right)))
        end = ca.densify(point + stages[-1])
        return ca.Function("step", [self.state, self.parameters, length], [end], {"cse": True})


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
