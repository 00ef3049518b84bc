"""The time at which a quantity along an ODE first reaches a mark, with exact derivatives."""

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.process.integrate.legs import Legs
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Integrator, Sampling
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar, Vector

_TOLERANCE = 1e-8
# The search looks this share of the longest time ahead, and doubles that until it passes the mark.
_FIRST = 2.0**-10
_STALLED = 1e-9  # 1/h. The least pace at which the mark is taken to come nearer.


def time_to_reach(
    ode: Ode, gap: ca.SX, start: Vector, parameters: ca.SX, longest: Scalar, integrator: Integrator
) -> Scalar:
    """The hours until `gap`, of order one, rises to zero. Past `longest` they are extrapolated.

    The crossing is found on numbers, with no derivatives. A step of Chebyshev's method from there,
    on a run of the `integrator`, gives it those of first and second order.
    """
    legs = Legs(ode, start, parameters, ca.SX(longest), _OneWindow(gap))
    block = NumericBlock(_Crossing(legs), lambda inputs: np.zeros((1, len(inputs))))
    near = integrator.call(block, legs.inputs, 1)
    inside = ca.logic_and(near > 0, near < longest)
    near = ca.if_else(near < longest, near, longest)
    there = integrator.run(ode, start, parameters, near, Sampling()).ends
    pace = ca.jtimes(gap, ode.state, ode.slope)
    read = ca.Function("gap", [ode.state, ode.parameters], [gap, pace, ca.jtimes(pace, ode.state, ode.slope)])
    left, pace, bend = read(there, parameters)
    pace = ca.fmax(pace, _STALLED)
    step = -left / pace
    return ca.fmax(near + step - ca.if_else(inside, bend / (2 * pace) * step**2, 0), 0)


class _OneWindow(Sampling):
    """A Sampling whose interval is a single leg."""

    def windows(self, intervals: int) -> int:
        return 1


class _Crossing:
    """From the inputs of `legs` to the hours until their watched row reaches zero, or all of them."""

    def __init__(self, legs: Legs) -> None:
        ode, length = legs.ode, ca.SX.sym("length")
        end = ode.step(ode.state, ode.parameters, length)[0]
        self._size, self._stepper = legs.size, Stepper(legs, _TOLERANCE)
        self._after = BufferedFunction.of([legs.point, length], [ca.substitute(legs.watched, ode.state, end)])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        point, longest, now = inputs.copy(), inputs[-1], 0.0
        while now < longest:
            point[-1] = min(max(now, _FIRST * longest), longest - now)
            steps = self._stepper(point)
            if steps.watched[0, 0, 0] >= 0:
                break
            if (passed := np.flatnonzero(steps.watched[:, 1, 0] >= 0)).size:
                last = passed[0]
                if last:
                    point[: self._size] = steps.nodes[last - 1, 1]
                share = steps.lengths[:last].sum() + self._within(point, steps.lengths[last])
                return np.array([now + share * point[-1]])
            point[: self._size], now = steps.nodes[-1, 1], now + point[-1]
        return np.array([min(now, longest)])

    def _within(self, point: np.ndarray, high: float) -> float:
        """By bisection, the length of the step from `point` that ends at the crossing."""
        low = 0.0
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self._after(point, np.array([middle])).item() < 0 else (low, middle)
        return high
