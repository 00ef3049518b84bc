"""Linear balances, enclosed through their matrix exponential."""

import math
from functools import reduce

import casadi as ca
import numpy as np

from batchopt.certify.affine import OPERATIONS, Affine, Number
from batchopt.decomposition.graph import ExpressionGraph
from batchopt.process.integrate.ode import Ode

_TERMS = 7
_SMALL = 1 / 32  # the norm at which the series is summed
_TRUNCATION = 2 / math.factorial(_TERMS + 1)  # times the norm to the next power
_MOST_SQUARINGS = 60


def is_linear(ode: Ode) -> bool:
    empty = ca.substitute(ode.slope, ode.state, ca.SX.zeros(ode.state.shape))
    return bool(ca.is_linear(ode.slope, ode.state)) and empty.is_zero()


class LinearFlow:
    """The enclosure of dn/dt = K n, where K depends on the parameters alone."""

    def __init__(self, ode: Ode) -> None:
        matrix = ca.jacobian(ode.slope, ode.state)
        self._size = ode.state.numel()
        self.graph = ExpressionGraph(ode.parameters, ca.vec(matrix.T))
        links = ca.DM(matrix.sparsity(), 1).full() + np.eye(self._size)
        self._reached = (np.linalg.matrix_power(links, self._size) > 0)[:, :, None]
        self.work = 2 * self._size**3

    def end(self, start: Affine, parameters: list[Number], duration: Affine) -> Affine:
        """`start` and the result have a row for each state and a column for each box."""
        size = self._size
        entries = [duration.like(entry * duration) for entry in self.graph.run(parameters, OPERATIONS)]
        matrix = Affine.stack([Affine.stack(entries[i : i + size]) for i in range(0, size * size, size)])
        identity = np.eye(size)[:, :, None]
        # A row of the exponential is not negative if nothing negative off the diagonal leads to it.
        draining = ((matrix.lo < 0) & (identity == 0)).any(1)
        least = np.where((self._reached & draining).any(1), -np.inf, 0.0)[:, None]
        norm = matrix.size.sum(1).max(0)
        halvings = np.log2(np.max(norm, initial=_SMALL, where=np.isfinite(norm)) / _SMALL)
        squarings = min(math.ceil(halvings), _MOST_SQUARINGS)
        small, norm = matrix * 0.5**squarings, norm * 0.5**squarings
        series = small / _TERMS + identity
        for term in range(_TERMS - 1, 0, -1):
            series = _product(small, series) / term + identity
        tail = np.where(norm <= 1, _TRUNCATION * norm ** (_TERMS + 1), np.inf)
        series = series.widened(np.where(self._reached, tail, 0.0)).above(least)
        for _ in range(squarings):
            series = _product(series, series)
        return _product(series, start[:, None])[:, 0]


def _product(left: Affine, right: Affine) -> Affine:
    terms = left[:, :, None] * right[None]
    return reduce(Affine.__add__, (terms[:, k] for k in range(terms.lo.shape[1])))
