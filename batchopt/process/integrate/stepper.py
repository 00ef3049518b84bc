"""Adaptive Rosenbrock steps with their sensitivities, for ODEs that a fixed grid cannot follow.

CasADi's own adaptive integrators carry every direction through every step, which made Jacobians
ten to forty times slower, and they write to standard error when a trial point fails.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction, NumericFunction
from batchopt.numerics.memo import remembering
from batchopt.process.integrate.ode import Ode, graded

# Radau IIA with three stages: order 5 and L-stable.
_ROOT = math.sqrt(6)
_NODES = (4 - _ROOT) / 10, (4 + _ROOT) / 10
_RADAU = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)
# A state below this is held to an absolute error instead.
_SMALL = 1e-3


@dataclass(frozen=True)
class Steps:
    """The accepted steps of one run. `marks` are the rows of `states` that lie on the grid."""

    states: np.ndarray  # the start, and a row after each step
    lengths: np.ndarray
    marks: list[int]


class Stepper:
    """An adaptive solver of `ode`, which stops at each of `points` points of the graded grid.

    `inputs` are the start, the parameters, the duration and the stiffness that grades the grid.
    Failure is an ArithmeticError.
    """

    def __init__(self, ode: Ode, points: int, tolerance: float, remembered: int = 1) -> None:
        self._ode, self._points, self._tolerance = ode, points, tolerance
        self._size = ode.state.numel()
        self._most = points + int(100 * tolerance**-0.25)
        # A Jacobian is asked for where the values have just been found.
        self.recall = remembering(self.steps, remembered)
        self.sensitivities = remembering(self._vary, remembered)

    @cached_property
    def function(self) -> ca.Function:
        """(start, parameters, duration) -> a column for each point. The Stepper must outlive it."""
        given = self._ode.stiffness.mx_in()
        size = sum(part.numel() for part in given) + 1
        self._callback = NumericFunction(self._values, size, (self._size * self._points, 1), self._jacobian)
        states = self._callback(ca.vertcat(*given, self._ode.stiffness(*given)))
        return ca.Function("steps", given, [ca.reshape(states, self._size, -1)])

    def steps(self, inputs: np.ndarray) -> Steps:
        (state, parameters, length), (end, error) = self._attempt.inputs, self._attempt.outputs
        attempt = self._attempt.run
        state[:], parameters[:] = inputs[: self._size], inputs[self._size : -2]
        states, lengths, marks = [state.copy()], [], []
        now, wanted, left = 0.0, math.inf, self._most
        for target in self._grid(inputs[-2:])[0].tolist():
            while now < target:
                last = 1.1 * wanted >= target - now
                length[0] = trial = target - now if last else min(wanted, (target - now) / 2)
                attempt()
                excess, left = error.item(), left - 1
                if not left or now + trial == now:
                    raise ArithmeticError
                change = min(max(0.85 * (excess + 1e-9) ** -0.25, 0.1), 6.0) if excess < math.inf else 0.1
                wanted = max(trial * change, wanted if last and change > 1 else 0.0)
                if excess <= 1:
                    now, state[:] = target if last else now + trial, end
                    states.append(end.copy())
                    lengths.append(trial)
            marks.append(len(lengths))
        return Steps(np.array(states), np.array(lengths), marks)

    def _values(self, inputs: np.ndarray) -> np.ndarray:
        run = self.recall(inputs)
        return run.states[run.marks]

    def _jacobian(self, inputs: np.ndarray) -> np.ndarray:
        return self.sensitivities(inputs)[self.recall(inputs).marks].reshape(-1, len(inputs))

    def _vary(self, inputs: np.ndarray) -> np.ndarray:
        """For the start and after each step, the state's Jacobian in the inputs. Only marks move in time.

        The variational equation is solved by Radau's method on the accepted steps, all at once.
        """
        run, size = self.recall(inputs), self._size
        linearise, used = self._linearise
        (state, parameters, length), (by_state, by_parameter, slope) = linearise.inputs, linearise.outputs
        count, parameters[:] = len(run.lengths), inputs[size:-2]
        jacobians, forcing = np.empty((count, 3, size, size)), np.empty((count, 3, size * len(used)))
        slopes = np.zeros((count + 1, size))
        for i in range(count):
            state[:], length[0] = run.states[i], run.lengths[i]
            linearise.run()
            jacobians[i].flat, forcing[i].flat, slopes[i + 1] = by_state, by_parameter, slope
        lengths = run.lengths[:, None, None]
        coupling = _RADAU[None, :, None, :, None] * jacobians.transpose(0, 2, 1, 3)[:, None]
        system = np.eye(3 * size) - lengths * coupling.reshape(count, 3 * size, 3 * size)
        try:  # only the last stage is needed, so solve for its rows of the inverse
            rows = np.linalg.solve(system.transpose(0, 2, 1), np.eye(3 * size)[None, :, -size:])
        except np.linalg.LinAlgError as error:
            raise ArithmeticError from error
        rows = rows.transpose(0, 2, 1)
        carried = rows.reshape(count, size, 3, size).sum(axis=2)
        forced = rows @ (lengths * (_RADAU @ forcing).reshape(count, 3 * size, len(used)))

        running = np.zeros((count + 1, size, size + len(used)))
        running[0, :, :size] = np.eye(size)
        running[1:, :, size:] = forced
        for i in range(count):
            running[i + 1] += carried[i] @ running[i]
        matrix = np.zeros((count + 1, size, len(inputs)))
        matrix[:, :, [*range(size), *(size + i for i in used)]] = running
        matrix[run.marks, :, -2:] = slopes[run.marks, :, None] * self._grid(inputs[-2:])[1].reshape(-1, 1, 2)
        return matrix

    @cached_property
    def _attempt(self) -> BufferedFunction:
        given = self._ode.step.sx_in()
        end, error, *_ = self._ode.step(*given)
        scale = self._tolerance * (ca.fmax(ca.fabs(given[0]), ca.fabs(end)) + _SMALL)
        # A fast reaction can step past an empty reactant with no error that the method itself sees.
        amounts = np.arange(self._size) < self._ode.amounts
        error = ca.fabs(error) + amounts * ca.fmax(ca.fmin(given[0], 0) - end, 0)
        return BufferedFunction.of(given, [end, ca.norm_2(error / scale)])

    @cached_property
    def _linearise(self) -> tuple[BufferedFunction, list[int]]:
        """The slope's derivatives at the three stages of a step, by rows, and the slope at its end."""
        ode = self._ode
        used = np.flatnonzero(ca.which_depends(ode.slope, ode.parameters, 1, False)).tolist()
        parts = [ode.jacobian.T, ca.jacobian(ode.slope, ode.parameters[used, 0]).T, ode.slope]
        at = ca.Function("at", [ode.state, ode.parameters], parts, {"cse": True})
        state, parameters, _ = given = ode.step.sx_in()
        end, _, first, second = ode.step(*given)
        inner = [state + node * (end - state + (1 - node) * (first + node * second)) for node in _NODES]
        stages = [at(point, parameters) for point in (*inner, end)]
        outputs = [ca.horzcat(*(stage[i] for stage in stages)) for i in (0, 1)]
        return BufferedFunction.of(given, [*outputs, stages[-1][2]]), used

    @cached_property
    def _times(self) -> BufferedFunction:
        given = ca.SX.sym("given", 2)
        times = given[0] * graded(np.linspace(0, 1, self._points + 1)[1:], given[1])
        return BufferedFunction.of([given], [times, ca.jacobian(times, given).T])

    def _grid(self, given: np.ndarray) -> list[np.ndarray]:
        """From the duration and the stiffness to the times of the points, and their Jacobian by rows."""
        self._times.inputs[0][:] = given
        self._times.run()
        return self._times.outputs
