"""The peaks of quantities along a run: between the points of a grid, or too sharp for any."""

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import NumericFunction
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.stepper import Stepper


class PeakFinder:
    """A search for the peak of each row of `watched` in each of `windows`, among the stepper's own steps.

    Those crowd at a kink, or where a runaway reaches the boil. `function` takes the stepper's inputs.
    """

    def __init__(self, ode: Ode, watched: ca.SX, stepper: Stepper, windows: int) -> None:
        self._stepper, self._windows, self._size = stepper, windows, ode.state.numel()
        given, rows = [ode.state, ode.parameters], ca.densify(watched)
        self._watch = ca.Function("watch", given, [rows])
        self._gradients = ca.Function("gradients", given, [ca.densify(ca.jacobian(rows, ca.vertcat(*given)))])
        self._slope = ca.Function("slope", given, [ode.slope])
        size = self._size + ode.parameters.numel() + 2
        self.function = NumericFunction(self._values, size, (rows.numel() * windows, 1), self._jacobian)

    def _samples(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """The states, the watched rows at each, and the steps at which the windows begin and end."""
        run = self._stepper.recall(inputs)
        values = self._watch.map(len(run.states))(run.states.T, inputs[self._size : -2]).full()
        every = len(run.marks) // self._windows
        return run.states, values, [0, *run.marks[every - 1 :: every]]

    def _values(self, inputs: np.ndarray) -> np.ndarray:
        _, values, edges = self._samples(inputs)
        return np.maximum(np.maximum.reduceat(values, edges[:-1], axis=1), values[:, edges[1:]]).T

    def _jacobian(self, inputs: np.ndarray) -> np.ndarray:
        """A peak moves in time, so the Jacobians just before and after it are blended to cancel that move."""
        size, parameters = self._size, inputs[self._size : -2]
        states, values, edges = self._samples(inputs)
        gradients = self._gradients.map(len(states))(states.T, parameters).full()
        gradients = gradients.reshape(len(values), len(states), -1).transpose(1, 0, 2)
        jacobians = gradients[:, :, :size] @ self._stepper.sensitivities(inputs)
        jacobians[:, :, size:-2] += gradients[:, :, size:]
        # The rise with time, carried along from the start: a stiff slope at the state itself is mostly error.
        rises = jacobians[:, :, :size] @ self._slope(states[0], parameters).full().ravel()
        found = np.empty((self._windows, *jacobians.shape[1:]))
        for window, row in np.ndindex(found.shape[:2]):
            first, last = edges[window : window + 2]
            top = first + int(values[row, first : last + 1].argmax())
            rise = rises[:, row]
            turns = first + np.flatnonzero((rise[first:last] > 0) & (rise[first + 1 : last + 1] <= 0))
            found[window, row] = jacobians[top, row]
            if turns.size and first < top < last:
                i = turns[abs(turns + 0.5 - top).argmin()]
                share = rise[i] / (rise[i] - rise[i + 1])
                found[window, row] = (1 - share) * jacobians[i, row] + share * jacobians[i + 1, row]
                found[window, row, -2:] = 0.0
        return found.reshape(-1, len(inputs))


def interpolated_peaks(rows: ca.MX, points: int) -> ca.MX:
    """From rows of samples to their peak in each window of `points`, between the samples too.

    Each interval is bridged by a parabola with the lesser of the two curvatures beside it, so that a
    smooth peak is found to third order and a jump does not overshoot.
    """
    samples = ca.SX.sym("samples", 1, rows.size2())
    rise = ca.diff(samples)
    curvatures = -ca.diff(rise)
    curvature = ca.fmax(
        ca.fmin(ca.horzcat(curvatures[0], curvatures), ca.horzcat(curvatures, curvatures[-1])), 0
    )
    place = ca.if_else(2 * ca.fabs(rise) < curvature, 0.5 + rise / ca.fmax(curvature, 1e-100), rise > 0)
    tops = samples[:-1] + place * rise + curvature * place * (1 - place) / 2
    peaks = ca.Function("peaks", [samples], [ca.horzcat(*map(ca.mmax, ca.horzsplit(tops, points)))])
    return ca.vertcat(*map(peaks, ca.vertsplit(rows)))
