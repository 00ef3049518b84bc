"""First and second derivatives of an ODE's run, by Radau collocation on its accepted steps.

All the steps make one sparse linear system. Only the slope is ever differentiated symbolically.
"""

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from batchopt.numerics.bridge import MappedFunction
from batchopt.numerics.tape import Secants
from batchopt.process.integrate.legs import Legs
from batchopt.process.integrate.stepper import Stepper

# Radau IIA with two stages. It is L-stable, and of order 3, as is the estimate that chose the steps.
_RADAU = np.array([[5 / 12, -1 / 12], [3 / 4, 1 / 4]])
_REACH = 3  # steps on each side of a peak, among which its slope changes sign


class Differentiable:
    """The `Block` of an ODE. Its outputs are the states at the intervals' ends, and then the legs' peaks."""

    def __init__(self, legs: Legs, tolerance: float) -> None:
        self.legs, self.stepper = legs, Stepper(legs, tolerance)

    def __call__(self, inputs: np.ndarray) -> "_OdeRun":
        return _OdeRun(self, inputs)

    @cached_property
    def collocation(self) -> tuple[MappedFunction, np.ndarray, np.ndarray]:
        """A step's columns of the system, and then its forcing; with the rows and starts of those columns.

        The function takes the two nodes, the parameters and the length. Unknowns go by state, then by node.
        """
        ode, size = self.legs.ode, self.legs.size
        nodes, length = [ca.SX.sym("node", size), ode.state], ca.SX.sym("length")
        parts = [ode.jacobian, ca.jacobian(ode.slope, ode.parameters)]
        system, forcing = ca.SX.eye(2 * size), ca.SX(2 * size, ode.parameters.numel())
        for node, at in enumerate([ca.substitute(parts, [ode.state], nodes[:1]), parts]):
            system -= ca.kron(length * at[0], ca.SX(ca.sparsify(ca.DM(_RADAU * (np.arange(2) == node)))))
            forcing += ca.kron(length * at[1], ca.SX(_RADAU[:, node]))
        onward = ca.kron(ca.DM.eye(size), ca.sparsify(ca.DM([[0, -1], [0, -1]])))
        columns = ca.vertcat(system, onward)
        outputs = ca.vertcat(columns.nz[:], ca.vec(forcing.T))
        function = MappedFunction(ca.vertcat(*nodes, ode.parameters, length), outputs)
        return function, np.array(columns.row(), dtype=np.int32), np.array(columns.colind()[:-1], np.int32)

    @cached_property
    def slope_curvature(self) -> "_Curvature":
        return _Curvature(self.legs.ode.slope, self.legs.point)

    @cached_property
    def watched_curvature(self) -> "_Curvature":
        return _Curvature(self.legs.watched, self.legs.point)

    @cached_property
    def watched_jacobians(self) -> MappedFunction:
        return MappedFunction(self.legs.point, ca.jacobian(self.legs.watched, self.legs.point))

    @cached_property
    def rates(self) -> MappedFunction:
        """The slope by the hour."""
        return MappedFunction(self.legs.point, self.legs.rate)


class _Curvature:
    """The Hessians of some rows' weighted sum, without the entries in which the rows are linear."""

    def __init__(self, rows: ca.SX, point: ca.SX) -> None:
        weights = ca.SX.sym("weights", rows.numel())
        hessian = ca.hessian(ca.dot(weights, rows), point)[0]
        self._used = sorted(set(hessian.row()))
        self._function = MappedFunction(ca.vertcat(point, weights), hessian[self._used, self._used])

    def __call__(self, given: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Their sum along `moves`, the tangents of the points. Each row of `given` is a point and weights."""
        moves, directions = moves[:, self._used], moves.shape[2]
        if not self._used:
            return np.zeros((directions, directions))
        return moves.reshape(-1, directions).T @ (self._function(given) @ moves).reshape(-1, directions)


class _Peaks(NamedTuple):
    """Each peak as a blend of its row at two moments, which have the first axis."""

    states: np.ndarray  # their numbers: 0 is the start, and n the end of the nth step
    intervals: np.ndarray
    rows: np.ndarray
    points: np.ndarray
    gradients: np.ndarray
    shares: np.ndarray
    flatness: np.ndarray  # what a change of the gradient from one moment to the other adds to the curvature


class _OdeRun:
    """A `Run` of an ODE: its accepted steps, and their derivatives once they are asked for."""

    def __init__(self, block: Differentiable, inputs: np.ndarray) -> None:
        self._block, self._legs = block, block.legs
        self._start, self._table = block.legs.split(inputs)
        self._steps = steps = block.stepper(inputs)
        self._edges = steps.firsts[:: block.legs.windows]
        self.outputs = steps.nodes[self._edges[1:] - 1, 1].ravel()
        if block.legs.rows:
            self._heights = steps.peaks
            self._summits = block.legs.summits(self._heights)
            self.outputs = np.concatenate([self.outputs, self._heights.ravel()[self._summits]])
        self._seeded: tuple[np.ndarray, np.ndarray] | None = None

    def tangents(self, seeds: np.ndarray) -> np.ndarray:
        ends = self._nodes(seeds)[self._edges[1:], 1].reshape(-1, seeds.shape[1])
        if not self._legs.rows:
            return ends
        moves = (self._peaks.gradients[:, :, None] @ self._at_peaks(seeds))[:, :, 0]
        return np.concatenate([ends, (self._peaks.shares[:, :, None] * moves).sum(axis=0)])

    def curvature(
        self, seeds: np.ndarray, weights: np.ndarray, secants: Secants
    ) -> tuple[np.ndarray, np.ndarray]:
        legs, size, directions = self._legs, self._legs.size, seeds.shape[1]
        if not (seeds.any() and weights.any()):
            return np.zeros(len(seeds)), np.zeros((directions, directions))
        (lengths, nodes, *_), cut = self._steps, size * legs.intervals
        count, width = len(lengths), size + self._table.shape[1]
        sources, by_table = np.zeros((count + 2, size, 2)), np.zeros(self._table.shape)
        sources[self._edges[1:], :, 1] = weights[:cut].reshape(-1, size)
        hessian = self._peak_curvature(seeds, weights[cut:], sources[:, :, 1], by_table)
        factors, forcing = self._system
        adjoints = factors.solve(sources[1:].ravel(), "T").reshape(-1, size, 2)[:-1]
        by_table += np.add.reduceat((adjoints.reshape(count, 1, -1) @ forcing)[:, 0], self._edges[:-1])
        given, moves = np.empty((count, 2, width + size)), np.empty((count, 2, width, directions))
        given[:, :, :size], given[:, :, size:width] = nodes, self._table[self._intervals, None]
        given[:, :, width:] = (lengths[:, None, None] * adjoints @ _RADAU).transpose(0, 2, 1)
        moves[:, :, :size], moves[:, :, size:] = (
            self._nodes(seeds)[1:],
            legs.split(seeds)[1][self._intervals, None],
        )
        hessian += self._block.slope_curvature(
            given.reshape(2 * count, -1), moves.reshape(-1, width, directions)
        )
        return np.concatenate([sources[0, :, 1] + adjoints[0].sum(axis=1), by_table.ravel()]), hessian

    def _peak_curvature(
        self, seeds: np.ndarray, weights: np.ndarray, by_state: np.ndarray, by_table: np.ndarray
    ) -> np.ndarray:
        """That of the watched rows themselves. Their gradients are added to `by_state` and `by_table`."""
        size, directions = self._legs.size, seeds.shape[1]
        if not (on := np.flatnonzero(weights)).size:
            return np.zeros((directions, directions))
        peaks = _Peaks(*(part[:, on] for part in self._peaks))
        shares, moves = peaks.shares * weights[on], self._at_peaks(seeds)[:, on]
        pulls = shares[:, :, None] * peaks.gradients
        np.add.at(by_state, peaks.states, pulls[:, :, :size])
        np.add.at(by_table, peaks.intervals, pulls[:, :, size:])
        given = np.concatenate(
            [peaks.points, shares[:, :, None] * np.eye(self._legs.rows)[peaks.rows]], axis=2
        )
        before, after = (peaks.gradients[:, :, None] @ moves)[:, :, 0]
        sliding = (after - before).T * (weights[on] * peaks.flatness[0]) @ (after - before)
        given, moves = given.reshape(2 * len(on), -1), moves.reshape(2 * len(on), -1, directions)
        return self._block.watched_curvature(given, moves) + sliding

    @cached_property
    def _intervals(self) -> np.ndarray:
        """Of each step."""
        return np.repeat(np.arange(self._legs.intervals), self._edges[1:] - self._edges[:-1])

    @cached_property
    def _system(self) -> tuple[Any, np.ndarray]:
        """Its LU factors, and each step's forcing by its parameters. It ends with a step of no length."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        (function, rows, starts), (lengths, nodes, *_) = self._block.collocation, self._steps
        count, height = len(lengths), 2 * self._legs.size
        given = np.concatenate(
            [nodes.reshape(count, -1), self._table[self._intervals], lengths[:, None]], axis=1
        )
        found, steps, idle = function(given)[:, :, 0], np.arange(count)[:, None], np.arange(height + 1)
        if not np.isfinite(found).all():
            raise ArithmeticError
        parts = (
            np.concatenate([found[:, : len(rows)].ravel(), np.ones(height)]),
            np.concatenate([(rows + height * steps).ravel(), count * height + idle[:-1]], dtype=np.int32),
            np.concatenate([(starts + len(rows) * steps).ravel(), count * len(rows) + idle], dtype=np.int32),
        )
        try:
            matrix = csc_array(parts, shape=((count + 1) * height,) * 2)
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=1e-3, relax=1, panel_size=1)
        except RuntimeError as error:
            raise ArithmeticError from error
        return factors, found[:, len(rows) :].reshape(count, height, -1)

    def _carried(self, start: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The solution by step and node, after a step that stands for the `start`."""
        size, directions = start.shape
        right = np.concatenate([right, np.zeros_like(right[:1])])
        right[0] += np.repeat(start, 2, axis=0)
        found = self._system[0].solve(right.reshape(-1, directions)).reshape(-1, size, 2, directions)
        nodes = np.empty((len(right), 2, size, directions))
        nodes[0], nodes[1:] = start, found[:-1].transpose(0, 2, 1, 3)
        return nodes

    def _nodes(self, seeds: np.ndarray) -> np.ndarray:
        """The tangents of the nodes' states."""
        if not self._seeded or self._seeded[0] is not seeds:
            start, table = self._legs.split(seeds)
            self._seeded = seeds, self._carried(start, self._system[1] @ table[self._intervals])
        return self._seeded[1]

    def _at_peaks(self, seeds: np.ndarray) -> np.ndarray:
        """The tangents of the peaks' points."""
        peaks, table = self._peaks, self._legs.split(seeds)[1]
        return np.concatenate([self._nodes(seeds)[peaks.states, 1], table[peaks.intervals]], axis=2)

    def _rates(self, states: np.ndarray) -> np.ndarray:
        """The slope at each state, carried along from the start: a stiff slope is itself mostly error."""
        edges, table = self._edges[:-1], self._table
        after, before = (
            self._block.rates(np.concatenate([states[edges], own], axis=1))
            for own in (table, np.roll(table, 1, 0))
        )
        jumps = np.zeros((len(states) - 1, 2 * self._legs.size, 1))
        jumps[edges[1:]] = np.repeat((after - before)[1:], 2, axis=1)
        return self._carried(after[0], jumps)[:, 1, :, 0]

    @cached_property
    def _peaks(self) -> _Peaks:
        """A peak moves in time, so the gradients just before and after it are blended to cancel that move."""
        legs, steps, size = self._legs, self._steps, self._legs.size
        values, firsts = steps.watched.reshape(-1, legs.rows), 2 * steps.firsts
        tops = values == np.repeat(self._heights, firsts[1:] - firsts[:-1], axis=0)
        places = np.where(tops, np.arange(len(values))[:, None], len(values) - 1)
        summits, copies = np.unique(self._summits, return_inverse=True)
        top = (np.minimum.reduceat(places, firsts[:-1]).ravel()[summits] + 1) // 2
        (leg, rows), states = (
            np.divmod(summits, legs.rows),
            np.concatenate([self._start[None], steps.nodes[:, 1]]),
        )
        intervals, top = leg // legs.windows, np.minimum(top, steps.firsts[leg + 1])
        first, last = self._edges[intervals], self._edges[intervals + 1]
        inner = (first < top) & (top < last)
        reach = _REACH if inner.any() else 0
        around = np.minimum(np.maximum(top + np.arange(-reach, reach + 1)[:, None], first), last)
        points = np.concatenate([states[around], self._table[intervals[None].repeat(len(around), 0)]], axis=2)
        jacobians = self._block.watched_jacobians(points.reshape(around.size, -1))
        gradients = jacobians[np.arange(around.size), np.tile(rows, len(around))].reshape(points.shape)
        pair, (share, flatness), each = (
            np.full((2, len(top)), reach),
            np.zeros((2, len(top))),
            np.arange(len(top)),
        )
        if reach:
            rises = (gradients[:, :, :size] * self._rates(states)[around]).sum(axis=2) * points[:, :, -1]
            turns = inner & (rises[:-1] > 0) & (rises[1:] <= 0)
            before = np.where(turns, abs(np.arange(0.5 - reach, reach))[:, None], np.inf).argmin(axis=0)
            turned, fall = turns[before, each], rises[before, each] - rises[before + 1, each]
            pair = np.where(turned, [before, before + 1], pair)
            share = np.where(turned, rises[before, each] / fall, 0.0)
            flatness = np.where(turned, 1 / (fall * steps.lengths[around[before + 1, each] - 1]), 0.0)
        parts = around[pair, each], [intervals] * 2, [rows] * 2, points[pair, each], gradients[pair, each]
        return _Peaks(*(np.array(part)[:, copies] for part in (*parts, [1 - share, share], [flatness] * 2)))
