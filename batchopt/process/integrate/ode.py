"""A stiff ODE and its Rosenbrock step."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca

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
# Its dense output, of order 3.
_DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0.0),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0.0),
)


@dataclass(frozen=True, eq=False)
class Ode:
    """An ODE in SX symbols: d`state`/dt = `slope`.

    States should be of order one; time, if needed, is a state.
    """

    state: ca.SX
    parameters: ca.SX
    slope: ca.SX
    amounts: int = 0  # so many of the first states cannot be negative
    # By state, the size against which its error is judged, where that is not its own, as for a temperature.
    scales: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def jacobian(self) -> ca.SX:
        return ca.jacobian(self.slope, self.state)

    @cached_property
    def step(self) -> ca.Function:
        """(state, parameters, length) -> the state after one step, an error estimate, and two dense terms.

        At the share θ of the step, the state is the chord's plus θ (1 − θ) (first + θ second).
        """
        slope = ca.Function("slope", [self.state, self.parameters], [self.slope])
        length = ca.SX.sym("length")
        lower, upper = _factorise(ca.SX.eye(self.state.numel()) - _GAMMA * length * self.jacobian)
        stages: list[ca.SX] = []
        for a, c in zip(_A, _C, strict=True):
            point = sum((weight * stage for weight, stage in zip(a, stages, strict=True)), self.state)
            right = _GAMMA * length * slope(point, self.parameters)
            right = sum((_GAMMA * weight * stage for weight, stage in zip(c, stages, strict=True)), right)
            stages.append(ca.solve(upper, ca.solve(lower, right)))
        outputs = [ca.densify(point + stages[-1]), ca.densify(stages[-1])]
        outputs += [ca.mtimes(ca.horzcat(*stages), ca.DM(weights)) for weights in _DENSE]
        return ca.Function("step", [self.state, self.parameters, length], outputs, {"cse": True})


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
