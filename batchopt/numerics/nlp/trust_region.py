"""SQP in a trust region, on an exact penalty, for programs that are expensive to evaluate.

A line search spends most of its runs on steps that are far too long, as into a runaway. Here a run is
seldom wasted, and what is learnt of the curvature can be handed from one layout to the next.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLP, NLPSolution

# The objective is a logarithm of cost, and limits are relative, so multipliers are seldom above the first.
_PENALTY, _HARSHEST = 0.3, 1e4
_FIRST_CURVATURE = 0.05
_WIDEST, _NARROWEST = 0.4, 2e-5
# The extremes, which have no bounds, may move so much further than the settings.
_LEEWAY = 5.0
_MET = 1e-9
_PATIENCE = 10  # runs


@dataclass(frozen=True, eq=False)
class TrustRegion:
    """A back end for inequalities. It stops after `runs`, or once the last few have gained under `gain`.

    `curvature` is that in the bounded variables, from an earlier solve.
    """

    runs: int
    gain: float
    radius: float = 0.1
    curvature: np.ndarray | None = None

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        descent = _Descent(nlp, start, self.curvature, budget)
        met = descent.minimise(self)
        return NLPSolution(descent.point, "converged" if met else "limit", curvature=descent.curvature)

    def predicted_merit(self, nlp: NLP, start: np.ndarray) -> float:
        """The penalised objective that one step is expected to reach. It takes no further run."""
        return _Descent(nlp, start, self.curvature, Deadline()).predicted_merit(self.radius)


@lru_cache(maxsize=256)
def _solver(size: int, height: int) -> ca.Function:
    shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(height, size)}
    return ca.conic("step", "daqp", shapes, {"error_on_fail": False})


class _Descent:
    """One run of the method: the point that it has reached, and its quadratic model there."""

    def __init__(self, nlp: NLP, start: np.ndarray, curvature: np.ndarray | None, budget: Deadline) -> None:
        values, jacobian, bounds = nlp.finite_values, nlp.jacobian, (nlp.lower, nlp.upper)
        self._values, self._differentiate, self._bounds, self._budget = values, jacobian, bounds, budget
        self._settings = int(np.isfinite(bounds[1]).sum())
        self._reach = np.where(np.isfinite(bounds[1]), 1.0, _LEEWAY)
        self._hessian = _FIRST_CURVATURE * np.eye(len(start))
        if curvature is not None:
            self._hessian[: self._settings, : self._settings] = curvature
        self._penalty, self._runs = _PENALTY, 0
        self.point, self._rows, self._jacobian = start, values(start), jacobian(start)

    @property
    def curvature(self) -> np.ndarray:
        return self._hessian[: self._settings, : self._settings]

    def predicted_merit(self, radius: float) -> float:
        return self._expected(self._step(self._rows, radius)[0])

    def minimise(self, effort: TrustRegion) -> bool:
        """Descend, and then step onto the limits. While that fails, the penalty grows."""
        for _ in range(4):
            self._descend(effort)
            if self._project():
                return True
            if self._runs > 2 * effort.runs or self._budget.expired:
                break
            self._penalty *= 10
            effort = replace(effort, runs=self._runs + max(effort.runs // 2, 4))
        return False

    def _descend(self, effort: TrustRegion) -> None:
        radius, history = effort.radius, [(self._runs, self._rows)]
        while self._runs < effort.runs and radius > _NARROWEST and not self._budget.expired:
            step, multipliers = self._steered(radius)
            now = self._merit(self._rows)
            hoped = now - self._expected(step)
            earlier = [rows for runs, rows in history if runs <= self._runs - _PATIENCE]
            if not hoped > 0.01 * effort.gain or (earlier and self._merit(earlier[-1]) - now < effort.gain):
                return
            step, rows = self._tried(step, radius, hoped)
            ratio, length = (now - self._merit(rows)) / hoped, abs(step / self._reach).max()
            if ratio > 0:
                before = self._jacobian
                self._move(step, rows)
                self._learn(step, (self._jacobian - before).T @ np.r_[1, -multipliers])
            if ratio < 0.1:
                radius = 0.4 * length
            elif ratio > 0.5:
                radius = min(max(radius, 2 * length), _WIDEST)
            history.append((self._runs, self._rows))

    def _steered(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The step, with the penalty first raised for as long as breaking a limit would pay."""
        while True:
            step, multipliers = self._step(self._rows, radius)
            left = _violation(self._rows + self._jacobian @ step)
            if left < _MET or self._penalty > _HARSHEST:
                return step, multipliers
            least = _violation(self._rows + self._jacobian @ self._step(self._rows, radius, pull=0.0)[0])
            if left - least <= 0.7 * (_violation(self._rows) - least) + _MET:
                return step, multipliers
            self._penalty *= 2

    def _tried(self, step: np.ndarray, radius: float, hoped: float) -> tuple[np.ndarray, np.ndarray]:
        """The step and the rows at its end. If curved limits spoil it, it is bent back to them."""
        rows, now = self._run(step), self._merit(self._rows)
        for _ in range(2):
            penalty = self._merit(rows) - rows[0]
            if now - self._merit(rows) > 0.5 * hoped or penalty < 0.3 * hoped or rows[0] > now + 0.2:
                break
            bent = self._step(rows - self._jacobian @ step, radius)[0]
            bent_rows = self._run(bent)
            if self._merit(bent_rows) >= self._merit(rows):
                break
            step, rows = bent, bent_rows
        return step, rows

    def _project(self) -> bool:
        """Newton's method on the broken limits, by the least moves. True if they are then met.

        Where there is room it leaves settings on their bounds, and aims a little inside, as the model may be
        too rough to hit a limit exactly.
        """
        beyond = 0.1
        for _ in range(8):
            if (broken := _violation(self._rows)) < _MET:
                return True
            inside = self._rows + beyond * np.minimum(self._rows, 0)
            loose = np.minimum(self.point - self._bounds[0], self._bounds[1] - self.point) > _MET
            for aim, radius in ((inside, 0.05 * loose), (inside, 0.05), (self._rows, 0.05)):
                step = self._step(aim, radius, pull=0.0)[0]
                if _violation(aim + self._jacobian @ step) < 1e-3 * broken:
                    break
            if _violation(self._rows + self._jacobian @ step) > 0.5 * broken:
                break
            rows = self._run(step)
            if _violation(rows) >= broken:
                rows = self._run(step := self._step(rows - self._jacobian @ step, 0.05, pull=0.0)[0])
            if _violation(rows) >= broken:
                break
            self._move(step, rows)
            beyond = min(4 * beyond, 2.0)
        return _violation(self._rows) < 1e-7

    def _step(
        self, rows: np.ndarray, radius: float | np.ndarray, pull: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step that minimises the quadratic model, and the limits' multipliers."""
        slacks, normals, size = rows[1:], self._jacobian[1:], len(self.point)
        lower = np.maximum(self._bounds[0] - self.point, -radius * self._reach)
        upper = np.minimum(self._bounds[1] - self.point, radius * self._reach)
        near = np.flatnonzero(slacks + np.minimum(normals * lower, normals * upper).sum(axis=1) < -1e-12)
        count = len(near)
        hessian = 1e-3 * np.eye(size + count)  # each limit within reach has an elastic variable
        hessian[:size, :size] = self._hessian + (1 - pull) * np.eye(size)
        solved = _solver(size + count, count)(
            h=hessian,
            g=np.r_[pull * self._jacobian[0], np.full(count, self._penalty if pull else 10.0)],
            a=np.hstack([normals[near], np.eye(count)]),
            lba=-slacks[near],
            lbx=np.r_[lower, np.zeros(count)],
            ubx=np.r_[upper, np.full(count, np.inf)],
        )
        multipliers = np.zeros(len(slacks))
        multipliers[near] = -solved["lam_a"].full().ravel()
        return np.clip(np.nan_to_num(solved["x"].full().ravel()[:size]), lower, upper), multipliers

    def _learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """BFGS with Powell's damping."""
        image = self._hessian @ step
        curved, found = step @ image, step @ change
        if found < 0.2 * curved:
            share = 0.8 * curved / (curved - found)
            change = share * change + (1 - share) * image
        self._hessian += np.outer(change, change) / (step @ change) - np.outer(image, image) / curved

    def _run(self, step: np.ndarray) -> np.ndarray:
        self._runs += 1
        return self._values(self.point + step)

    def _move(self, step: np.ndarray, rows: np.ndarray) -> None:
        self.point, self._rows = self.point + step, rows
        self._jacobian = self._differentiate(self.point)

    def _expected(self, step: np.ndarray) -> float:
        return self._merit(self._rows + self._jacobian @ step) + float(step @ self._hessian @ step) / 2

    def _merit(self, rows: np.ndarray) -> float:
        return float(rows[0]) + self._penalty * _violation(rows)


def _violation(rows: np.ndarray) -> float:
    return float(np.maximum(-rows[1:], 0).sum())
