"""Peaks that are too sharp for any grid, such as a condenser's duty when a runaway reaches the boil."""

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.stepper import Stepper


class PeakFinder:
    """The peak of each row of `watched` in each of `windows`, among the stepper's own steps.

    Those crowd at a runaway or a kink. `function` takes the stepper's inputs.
    """

    def __init__(self, ode: Ode, watched: ca.SX, stepper: Stepper, windows: int) -> None:
        self._stepper, self._windows, self._size = stepper, windows, ode.state.numel()
        given, rows = [ode.state, ode.parameters], ca.densify(watched)
        self._watch = ca.Function("watch", given, [rows])
        self._gradients = ca.Function("gradients", given, [ca.densify(ca.jacobian(rows, ca.vertcat(*given)))])
        self._slope = ca.Function("slope", given, [ode.slope])
        size = self._size + ode.parameters.numel() + 2
        self.function = NumericFunction(self._values, size, (rows.numel() * windows, 1), self._slopes)

    def _samples(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The states, the watched rows at each, and the steps at which the windows begin and end."""
        run = self._stepper.recall(inputs)
        values = self._watch.map(len(run.states))(run.states.T, inputs[self._size : -2]).full()
        every = len(run.marks) // self._windows
        return run.states, values, [0, *run.marks[every - 1 :: every]]

    def _values(self, inputs: np.ndarray) -> np.ndarray:
        _, values, edges = self._samples(inputs)
        return np.maximum(np.maximum.reduceat(values, edges[:-1], axis=1), values[:, edges[1:]]).T

    def _slopes(self, inputs: np.ndarray) -> np.ndarray:
        """A peak moves in time, so the slopes just before and after it are blended to cancel that move."""
        size, parameters = self._size, inputs[self._size : -2]
        states, values, edges = self._samples(inputs)
        gradients = self._gradients.map(len(states))(states.T, parameters).full()
        gradients = gradients.reshape(len(values), len(states), -1).transpose(1, 0, 2)
        slopes = gradients[:, :, :size] @ self._stepper.sensitivities(inputs)
        slopes[:, :, size:-2] += gradients[:, :, size:]
        # The rise with time, carried along from the start: a stiff slope at the state itself is mostly error.
        rises = slopes[:, :, :size] @ self._slope(states[0], parameters).full().ravel()
        found = np.empty((self._windows, *slopes.shape[1:]))
        for window, row in np.ndindex(found.shape[:2]):
            first, last = edges[window : window + 2]
            top = first + int(values[row, first : last + 1].argmax())
            rise = rises[:, row]
            turns = first + np.flatnonzero((rise[first:last] > 0) & (rise[first + 1 : last + 1] <= 0))
            found[window, row] = slopes[top, row]
            if turns.size and first < top < last:
                i = turns[abs(turns + 0.5 - top).argmin()]
                share = rise[i] / (rise[i] - rise[i + 1])
                found[window, row] = (1 - share) * slopes[i, row] + share * slopes[i + 1, row]
                found[window, row, -2:] = 0.0
        return found.reshape(-1, len(inputs))
