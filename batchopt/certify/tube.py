"""Any balances, enclosed by a tube around a computed path.

The path y is affine in the settings and quadratic on each time step; how it was computed does not matter.
The true state is y + e. While |e| is within a trial radius, affine arithmetic gives e' = J e + d with a
bound on |d|, so |e| stays under the solution of a linear differential inequality. Where that solution
is strictly inside the trial radius throughout, e can never have left it.
"""

import casadi as ca
import numpy as np

from batchopt.certify.affine import OPERATIONS, Affine, Number
from batchopt.decomposition.graph import Graph
from batchopt.process.integrator import Ode

_PROBE = 0.7  # how far towards each face of the box the path's slopes are measured
_WIDENINGS = 3
_ROOM = 2.5  # a trial radius over the error that the last trial gave
_TINY = 1e-13
_CELLS = 8192  # steps × boxes at a time, to stay in the cache


class Tube:
    def __init__(self, ode: Ode, volume: ca.SX) -> None:
        self._ode = ode
        self.graph = Graph(ca.vertcat(ode.state, ode.parameters), ca.vertcat(ode.slope, volume))
        self._paths: dict[int, ca.Function] = {}
        self.work = len(self.graph)

    def end(
        self, start: Affine, parameters: list[Number], duration: Affine, steps: int
    ) -> tuple[Affine, Affine]:
        """The end state and the greatest volume. Both are unbounded for a box whose tube does not close."""
        given = Affine.stack([*map(duration.like, parameters), duration])
        width = max(_CELLS // steps, 1)
        spans = [slice(i, i + width) for i in range(0, len(duration.lo), width)]
        ends, peaks = zip(*(self._enclose(start[:, s], given[:, s], steps) for s in spans), strict=True)
        return Affine.join(ends), Affine.join(peaks)

    def _enclose(self, start: Affine, given: Affine, steps: int) -> tuple[Affine, Affine]:
        size, settings = len(start.lo), len(start.slopes)
        nodes, lengths = self._path(start, given, steps)
        # After the settings, the forms' axes are the time within a step and each state's error.
        nodes, given = _padded(nodes, 1 + size), _padded(given, 1 + size)[:, None]
        first, middle, last = nodes[:, :-1:2], nodes[:, 1::2], nodes[:, 2::2]
        axes = np.eye(len(nodes.slopes))
        time = Affine(np.zeros((1, 1, 1)), axes[settings][:, None, None, None], 0.0)
        rise, bend = (last - first) * 0.5, (last + first) * 0.5 - middle
        path = middle + time * rise + OPERATIONS["sq"](time) * bend
        speed = rise + 2 * time * bend  # in half steps, which are the unit of time from here on
        parameters, scale = [given[i] for i in range(len(given.lo) - 1)], given[-1] * (lengths / 2)
        offset = (_padded(start, 1 + size) - nodes[:, 0]).size
        radius = np.broadcast_to(_TINY * (1 + path.size.max(1, keepdims=True)), path.lo.shape)
        closed, final = np.zeros(lengths.shape[1], bool), np.full(offset.shape, np.inf)
        within, least = np.full(radius.shape, np.inf), radius
        for _ in range(1 + _WIDENINGS):
            tube = path + Affine(0 * radius, axes[:, -size:, None, None] * radius, 0.0)
            rates = self.graph.run([*(tube[i] for i in range(size)), *parameters], OPERATIONS)[:-1]
            drift = Affine.stack([-speed[i] + rate * scale for i, rate in enumerate(rates)])
            jacobian = np.moveaxis(drift.slopes[-size:], 0, 1) / radius
            defect = np.abs(drift.centre) + np.abs(drift.slopes[:-size]).sum(0) + drift.error
            errors, ending = _compare(jacobian, defect, offset)
            now = (errors < radius).all((0, 1)) & ~closed
            within, final = np.where(now, errors, within), np.where(now, ending, final)
            closed |= now
            if (closed | ~np.isfinite(errors).all((0, 1))).all():
                break
            radius = _ROOM * np.nan_to_num(errors, nan=0.0, posinf=0.0) + least
        volumes, at_ends = (
            states[0].like(self.graph.run([*(states[i] for i in range(size)), *parameters], OPERATIONS)[-1])
            for states in (path.widened(within), last.widened(within))
        )
        fullest = at_ends[at_ends.centre.argmax(0), np.arange(len(closed))]
        excess = np.maximum((volumes - fullest[None]).hi.max(0), 0.0)
        peak = fullest + fullest.between(0.0, excess)
        return _padded(nodes[:, -1].widened(final), -1 - size), _padded(peak, -1 - size)

    def _path(self, start: Affine, given: Affine, steps: int) -> tuple[Affine, np.ndarray]:
        """The state at the ends and middles of the steps, and their lengths as shares of the duration."""
        size, boxes, settings = *start.lo.shape, len(start.slopes)
        centre = np.concatenate([start.centre, given.centre])
        reach = _PROBE * np.concatenate([start.slopes, given.slopes], axis=1)
        points = np.concatenate([centre[None], centre + reach, centre - reach])
        found = self._function(steps)(np.hstack(list(points)), np.tile(centre, len(points)))
        paths = np.nan_to_num(found[0].full(), nan=0.0, posinf=0.0, neginf=0.0)
        paths = paths.reshape(size, len(points), boxes, -1).transpose(1, 0, 3, 2)
        lengths = np.nan_to_num(found[1].full()[:, :boxes], nan=1.0, posinf=1.0).clip(1e-30)
        slopes = (paths[1 : 1 + settings] - paths[1 + settings :]) / (2 * _PROBE)
        return Affine(paths[0], slopes, 0.0), lengths / lengths.sum(0)

    def _function(self, steps: int) -> ca.Function:
        """(point, centre of its box) -> (path, lengths), each point a start, parameters and a duration."""
        if steps not in self._paths:
            ode = self._ode
            cuts = np.cumsum([0, ode.state.numel(), ode.parameters.numel(), 1]).tolist()
            point, centre = ca.MX.sym("point", cuts[-1]), ca.MX.sym("centre", cuts[-1])
            start, parameters, duration = ca.vertsplit(point, cuts)
            lengths = ca.vec(ode.graded(*ca.vertsplit(centre, cuts), steps))
            shares = lengths / ca.sum1(lengths)
            halves = ca.vec(ca.repmat(shares.T, 2, 1)) * duration / 2
            path = ca.horzcat(start, ode.fixed(start, parameters, halves))
            self._paths[steps] = ca.Function("path", [point, centre], [path, shares])
        return self._paths[steps]


def _padded(form: Affine, more: int) -> Affine:
    """With `more` axes on which it does not lean or, if that is negative, with so many fewer."""
    if more < 0:
        error = form.error + np.abs(form.slopes[more:]).sum(0)
        return Affine(form.centre, form.slopes[:more], error, form.lo, form.hi)
    slopes = np.concatenate([form.slopes, np.zeros((more, *form.lo.shape))])
    return Affine(form.centre, slopes, form.error, form.lo, form.hi)


def _compare(jacobian: np.ndarray, defect: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on |e| during each step and at the end, where |e|' <= diag(J) |e| + |rest of J| |e| + defect."""
    size = len(error)
    own = 2 * jacobian[np.arange(size), np.arange(size)]  # a step is two units of time long
    kept, gained = np.exp(own), 2 * np.where(own == 0, 1.0, np.expm1(own) / own)
    others = np.abs(jacobian) * (1 - np.eye(size))[:, :, None, None] * gained[:, None]
    added, during = gained * defect, np.empty(defect.shape)
    for step in range(defect.shape[1]):
        alone, coupling = kept[:, step] * error + added[:, step], others[:, :, step]
        ceiling = np.maximum(error, alone)
        for _ in range(12):
            ceiling = 1.1 * ceiling + 1e-300
            end = (alone + (coupling * ceiling).sum(1)) * (1 + 1e-12)
            reached = np.maximum(error, end)
            broken = (reached >= ceiling) & (reached < np.inf)
            if not broken.any():
                break
            ceiling = reached
        failed = broken.any(0)
        during[:, step], error = np.where(failed, np.inf, reached), np.where(failed, np.inf, end)
    return during, error
