"""The time at which a quantity along an ODE first reaches a mark, with exact derivatives."""

from dataclasses import replace

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.numerics.numeric_block import NumericBlock
from batchopt.process.integrate.legs import Legs
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Integrator, Sampling, Trajectory
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar, Vector

_TOLERANCE = 1e-8
_LOOSE = 1e-4  # on the coarsest fast model
# The search first looks this share of the longest time ahead, and doubles that until it passes the mark.
_FIRST = 2.0**-10
_STALLED = 1e-9  # 1/h. The least pace at which the mark is taken to come nearer.


def run_to_mark(
    ode: Ode,
    gap: ca.SX,
    start: Vector,
    parameters: ca.SX,
    longest: Scalar,
    integrator: Integrator,
    sampling: Sampling | None = None,
    intervals: int = 1,
    first: float = _FIRST,
) -> tuple[Scalar, Trajectory]:
    """The hours until `gap`, of order one, rises to zero, and the run until then, in equal `intervals`.

    Past `longest` the hours are extrapolated, and the run stops. The crossing is found on numbers, with no
    derivatives. A step of Chebyshev's method from there, on a run of the `integrator`, gives those of
    first and second order to the hours and to the last of the run's `ends`.
    """
    legs = Legs(ode, start, parameters, ca.SX(longest), _OneWindow(gap))
    crossing = _Crossing(
        legs, _TOLERANCE if integrator.level is None else _LOOSE / 10**integrator.level, first
    )
    block = NumericBlock(crossing, lambda inputs: np.zeros((legs.size + 2, len(inputs))))
    near, bend, turn = ca.vertsplit(
        integrator.call(block, legs.inputs, legs.size + 2), [0, 1, 2, legs.size + 2]
    )
    inside = ca.logic_and(near > 0, near < longest)
    near = ca.if_else(near < longest, near, longest)
    lengths = ca.repmat(near / intervals, 1, intervals)
    run = integrator.run(ode, start, ca.repmat(parameters, 1, intervals), lengths, sampling or Sampling())
    read = [gap, ca.jtimes(gap, ode.state, ode.slope), ode.slope]
    left, pace, slope = ca.Function("gap", [ode.state, ode.parameters], read)(run.ends[:, -1], parameters)
    pace = ca.fmax(pace, _STALLED)
    step = -left / pace
    step -= ca.if_else(inside, bend / (2 * pace) * step**2, 0)
    end = run.ends[:, -1] + ca.if_else(inside, step * (slope + step * turn / 2), 0)
    return ca.fmax(near + step, 0), replace(run, ends=ca.horzcat(run.ends[:, :-1], end))


class _OneWindow(Sampling):
    """A Sampling whose interval is a single leg."""

    def windows(self, intervals: int) -> int:
        return 1


class _Crossing:
    """From the inputs of `legs` to the hours until their watched row reaches zero, or all of them.

    The second derivatives of that row and of the states, by the hour, follow.
    """

    def __init__(self, legs: Legs, tolerance: float, first: float) -> None:
        ode, length = legs.ode, ca.SX.sym("length")
        end = ode.step(ode.state, ode.parameters, length)[0]
        self._size, self._stepper, self._first = legs.size, Stepper(legs, tolerance), first
        self._after = BufferedFunction.of(
            [legs.point, length], [ca.vertcat(end, ca.substitute(legs.watched, ode.state, end))]
        )
        paces = ca.vertcat(ca.jtimes(legs.watched, ode.state, legs.rate), legs.rate)
        self._bends = BufferedFunction.of([legs.point], [ca.densify(ca.jtimes(paces, ode.state, legs.rate))])

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        point = inputs.copy()
        return np.append(self._follow(point, inputs[-1]), np.nan_to_num(self._bends(point)))

    def _follow(self, point: np.ndarray, longest: float) -> float:
        """Move the state in `point` to the crossing. Gives the hours."""
        now = 0.0
        while now < longest:
            point[-1] = min(max(now, self._first * longest), longest - now)
            steps = self._stepper(point)
            if steps.watched[0, 0, 0] >= 0:
                break
            if (passed := np.flatnonzero(steps.watched[:, 1, 0] >= 0)).size:
                last = passed[0]
                if last:
                    point[: self._size] = steps.nodes[last - 1, 1]
                share = steps.lengths[:last].sum() + self._within(
                    point, steps.lengths[last], *steps.watched[last, :, 0]
                )
                return float(now + share * point[-1])
            point[: self._size], now = steps.nodes[-1, 1], now + point[-1]
        return min(now, longest)

    def _within(self, point: np.ndarray, length: float, before: float, after: float) -> float:
        """Take the part of a step from `point` that ends at the crossing. Gives its length."""
        from scipy.optimize import brentq

        def gap(part: float) -> float:
            return (
                before
                if not part
                else after
                if part == length
                else self._after(point, np.array([part])).item(-1)
            )

        part: float = brentq(gap, 0.0, length, xtol=1e-9 * length, disp=False)
        point[: self._size] = self._after(point, np.array([part])).ravel()[:-1]
        return part
