"""Adaptive Rosenbrock steps that also land on the peaks of the watched rows.

CasADi's own adaptive integrators carry every direction through every step, which made Jacobians
ten to forty times slower, and they write to standard error when a trial point fails.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.integrate.legs import Legs

_NODES = 1 / 3, 2 / 3  # within a step
_TO_CUBIC = np.linalg.inv(np.vander([0.0, *_NODES, 1.0], increasing=True))
# A state below this is held to an absolute error instead.
_SMALL = 1e-3
# In a leg, so many steps may be cut short to land on a peak. The noise of a stiff row looks like peaks too.
_LANDINGS = 12
_ARRIVED, _STUCK = 1, 2  # the verdict on any other step is 0


class Steps(NamedTuple):
    """The accepted steps of one run, a row each. `firsts` are where the legs begin, and then their count."""

    lengths: np.ndarray
    nodes: np.ndarray  # the state a third of the way, and at the end
    watched: np.ndarray  # the rows at the start and at the end
    firsts: np.ndarray

    @property
    def peaks(self) -> np.ndarray:
        """By leg and row."""
        return np.maximum.reduceat(self.watched.max(axis=1), self.firsts[:-1])


class Stepper:
    """An adaptive solver. Each attempt at a step, with its verdict, is one compiled call."""

    def __init__(self, legs: Legs, tolerance: float) -> None:
        self._legs, self._most = legs, int(100 * tolerance**-0.25)
        self._attempt = _attempt(legs, tolerance)

    def __call__(self, inputs: np.ndarray) -> Steps:
        """Raises ArithmeticError."""
        legs, attempt, log = self._legs, self._attempt.run, []
        (carry, parameters), (record,) = self._attempt.inputs, self._attempt.outputs
        start, table = legs.split(inputs)
        carry[:], carry[: legs.size], carry[legs.size] = 0.0, start, 1.0
        carried, verdict = record[: len(carry)], len(carry)
        for parameters[:] in table:
            left = legs.windows
            for _ in range(self._most):
                attempt()
                carry[:] = carried
                log.append(record.tobytes())
                if state := record.item(verdict):
                    left -= 1
                    if state == _STUCK:
                        raise ArithmeticError
                    if not left:
                        break
            else:
                raise ArithmeticError
        rows = np.frombuffer(b"".join(log)).reshape(len(log), -1)[:, verdict:]
        rows, cut = rows[rows[:, 1] > 0], 2 + 2 * legs.size
        return Steps(
            rows[:, 1],
            rows[:, 2:cut].reshape(len(rows), 2, legs.size),
            rows[:, cut:].reshape(len(rows), 2, legs.rows),
            np.concatenate([[0], np.flatnonzero(rows[:, 0]) + 1]),
        )


def _attempt(legs: Legs, tolerance: float) -> BufferedFunction:
    """(carry, parameters) -> the next carry, a verdict, and the step: its length, which is 0 if refused."""
    ode, scales = legs.ode, ca.SX.sym("scales", legs.rows)
    state, (wanted, now, landings) = ode.state, ca.SX.sym("progress", 1, 1, 3)
    last = 1.001 * wanted >= 1 - now
    length = ca.if_else(last, 1 - now, wanted)
    end, error, first, second = ode.step(state, ode.parameters, length)
    # A fast reaction can step past an empty reactant with no error that the method itself sees.
    amounts = ca.sparsify(ca.DM(np.arange(legs.size) < ode.amounts))
    error = ca.fabs(error) + amounts * ca.fmax(ca.fmin(state, 0) - end, 0)
    sizes = ca.fmax(ca.fabs(state), ca.fabs(end)) + _SMALL
    for index, size in ode.scales.items():
        sizes[index] = size
    excess = ca.norm_2(error / sizes) / tolerance
    change = ca.if_else(excess < 1e30, ca.fmin(ca.fmax(0.85 * (excess + 1e-9) ** -0.25, 0.1), 6), 0.1)
    following = ca.fmax(length * change, last * (change > 1) * wanted)
    nodes = [*(state + node * (end - state + (1 - node) * (first + node * second)) for node in _NODES), end]
    taken, watched, seen, landed = excess <= 1, ca.SX(0, 4), scales, landings
    if legs.rows:
        watched = ca.horzcat(legs.watched, *(ca.substitute(legs.watched, state, node) for node in nodes))
        seen = ca.fmax(scales, ca.fmax(ca.fabs(watched[:, 0]), ca.fabs(watched[:, 3])))
        place = _first_peak(watched, 0.01 * tolerance * seen)
        early = taken * (place < 1) * (landings < _LANDINGS)
        following, landed = ca.if_else(early, place * length, following), landings + early
        taken = taken * (1 - early)
    arrived = taken * last
    outputs = [ca.if_else(taken, end, state), following, (1 - arrived) * (now + taken * length)]
    outputs += [(1 - arrived) * landed, ca.if_else(taken, seen, scales)]
    outputs += [ca.if_else(now + following > now + 1e-30, _ARRIVED * arrived, _STUCK), taken * length]
    outputs += [nodes[0], end, watched[:, 0], watched[:, 3]]
    carry = ca.vertcat(state, wanted, now, landings, scales)
    return BufferedFunction.of([carry, ode.parameters], [ca.vertcat(*outputs)])


def _first_peak(watched: ca.SX, margins: ca.SX) -> ca.SX:
    """The share of a step at which a row's cubic first passes both its ends by a margin; else 1."""
    a, b, c, d = ca.horzsplit(ca.mtimes(watched, ca.DM(_TO_CUBIC.T)))
    place = b / (ca.sqrt(c**2 - 3 * b * d) - c)
    over = a + place * (b + place * (c + place * d)) - ca.fmax(watched[:, 0], watched[:, 3])
    peaked = (place > 0) * (place < 1) * (over > margins)
    return ca.mmin(ca.if_else(peaked, ca.fmin(ca.fmax(place, 0.02), 0.98), 1))
