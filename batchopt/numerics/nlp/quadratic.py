"""The quadratic subproblem of SQP: a convex model of the Lagrangian, and its minimum by DAQP."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import BufferedFunction

_OPTIONS = {"error_on_fail": False, "daqp": {"primal_tol": 1e-11, "dual_tol": 1e-13, "iter_limit": 5000}}
_ROWS = 8  # solvers are built for multiples of so many rows


class QuadraticStep(NamedTuple):
    """A solution. `elastic` says that no step within the bounds meets the linearised rows."""

    move: np.ndarray
    multipliers: np.ndarray
    elastic: bool = False


@lru_cache(maxsize=256)
def _daqp(size: int, height: int) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(height, size)}
    return ca.conic("step", "daqp", shapes, _OPTIONS)


class QuadraticSolver:
    """Minimises g·d + d·H·d / 2 within bounds, with slacks + normals·d >= 0."""

    def __init__(self) -> None:
        self._buffers: dict[tuple[int, int], BufferedFunction] = {}

    def __call__(
        self,
        hessian: np.ndarray,
        gradient: np.ndarray,
        normals: np.ndarray,
        slacks: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        prices: np.ndarray,
    ) -> QuadraticStep:
        """If the rows cannot be met, each may be broken at its price."""
        (lower, upper), multipliers, size = bounds, np.zeros(len(slacks)), len(gradient)
        reach = normals * lower, normals * upper
        near = np.flatnonzero(slacks + np.minimum(*reach).sum(axis=1) < -1e-12)
        rows, room = normals[near], slacks[near]
        if not near.size or (slacks + np.maximum(*reach).sum(axis=1)).min() > -1e-12:
            move, multipliers[near] = self._solve(hessian, gradient, rows, room, lower, upper)
            if not near.size or (room + rows @ move).min() > -1e-9:
                return QuadraticStep(move, multipliers)
        count, whole = len(near), np.diag(np.concatenate([np.zeros(size), 1e-3 * prices[near]]))
        whole[:size, :size] = hessian + 1e-7 * prices[near].max() * np.eye(size)
        move, multipliers[near] = self._solve(
            whole,
            np.concatenate([gradient, prices[near]]),
            np.hstack([rows, np.eye(count)]),
            room,
            np.concatenate([lower, np.zeros(count)]),
            np.concatenate([upper, np.full(count, np.inf)]),
        )
        return QuadraticStep(move[:size], np.minimum(multipliers, prices), True)

    def _solve(
        self,
        hessian: np.ndarray,
        gradient: np.ndarray,
        normals: np.ndarray,
        slacks: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        size, count = len(gradient), len(slacks)
        if (shape := (size, -(-count // _ROWS) * _ROWS)) not in self._buffers:
            self._buffers[shape] = BufferedFunction(_daqp(*shape))
        solver, scale = self._buffers[shape], hessian.diagonal().max()
        h, g, a, least, most, lbx, ubx, *_ = solver.inputs
        h[:], g[:], lbx[:], ubx[:] = hessian.ravel() / scale, gradient / scale, lower, upper
        columns = a.reshape(shape)
        columns[:, :count], columns[0, count:] = normals.T, 1.0
        least[:count], least[count:], most[:] = -slacks, -np.inf, np.inf
        move, _, multipliers, _ = solver.outputs
        if not (solver.succeeds() and np.isfinite(move.sum() + multipliers.sum())):
            return np.zeros(size), np.zeros(count)
        return np.minimum(np.maximum(move, lower), upper), np.maximum(-scale * multipliers[:count], 0)


def convexified(hessian: np.ndarray, held: np.ndarray, normals: np.ndarray, floor: float) -> np.ndarray:
    """A positive definite matrix that is the Hessian wherever that curves upwards along the active limits.

    `held` marks the variables that stay on their bounds, and `normals` are those of the binding rows.
    """
    result, free = np.diag(np.maximum(abs(hessian.diagonal()), floor)), np.flatnonzero(~held)
    if not free.size:
        return result
    places = free[:, None], free
    own, normals, rank = hessian[places], normals[:, free], 0
    if len(normals):
        _, sizes, axes = np.linalg.svd(normals)
        rank = int((sizes > 1e-8 * sizes[0]).sum())
        own = axes @ own @ axes.T
    if 0 < rank < len(free):
        along, across = slice(rank, None), slice(rank)
        own[along, along] = _positive(own[along, along], floor)
        explained = own[across, along] @ np.linalg.solve(own[along, along], own[along, across])
        if abs(explained).max() > 30 * abs(own).max():  # it would bar any step off the limits
            explained = own[across, along] = own[along, across] = 0.0
        own[across, across] = explained + _positive(own[across, across] - explained, floor)
    else:
        own = _positive(own, floor)
    result[places] = axes.T @ own @ axes if len(normals) else own
    return result


def _positive(matrix: np.ndarray, floor: float) -> np.ndarray:
    if len(matrix) == 1:
        return np.maximum(abs(matrix), floor)
    values, vectors = np.linalg.eigh(matrix)
    values = abs(values)
    return vectors * np.maximum(values, max(floor, 1e-10 * values.max())) @ vectors.T
