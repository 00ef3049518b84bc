"""SQP in a trust region, on an exact penalty.

It takes Newton's steps where the program's Hessian agrees with its gradients, and BFGS steps where it
does not, as at a corner. A line search would spend most of its runs on steps that are far too long.
"""

import math
from dataclasses import dataclass

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.nlp.problem import NLP, Halt, NLPSolution, Stop
from batchopt.numerics.nlp.quadratic import QuadraticSolver, QuadraticStep, convexified

# The objective is a logarithm of cost, and limits are relative, so multipliers are seldom above the first.
_PRICE, _HARSHEST = 3.0, 2e3
_WIDEST, _NARROWEST = 1.0, 1e-9
# Variables with no bounds may move so much further than the others.
_LEEWAY = 20.0
_MET = 1e-9
_PATIENCE = 8  # steps over which the gain is judged
_STEEP = 0.1
_CORNERED = 5  # BFGS steps after a corner is met
# An integrator's gradients are this far from exact, so a smaller gain may be promised and never found.
_NOISE = 1e-6


@dataclass(frozen=True)
class TrustRegion:
    """The default back end, for inequalities. With no `runs`, it allows more for a larger program."""

    runs: int | None = None
    radius: float = 0.25

    def solve(self, nlp: NLP, start: np.ndarray, budget: Deadline) -> NLPSolution:
        descent = _Descent(nlp, start, self.radius)
        try:
            with np.errstate(all="ignore"):
                stop = descent.minimise(self.runs or min(120 + 6 * len(start), 600), budget)
                descent.project(budget)
        except Halt:
            stop = "limit" if budget.expired else "failed"
        return descent.solution(stop)


class _Descent:
    """One run of the method: the point that it has reached, and its quadratic model there."""

    def __init__(self, nlp: NLP, start: np.ndarray, radius: float) -> None:
        self._nlp, self._quadratic, self._radius, self._runs = nlp, QuadraticSolver(), radius, 0
        self._reach = np.where(np.isfinite(nlp.upper - nlp.lower), 1.0, _LEEWAY)
        self._point, self._rows = start, nlp.values(start)
        count = len(self._rows) - 1
        self._weights = np.ones(count) if nlp.weights is None else nlp.weights
        self._price, self._penalties, self._multipliers = _PRICE, np.zeros(count), np.zeros(count)
        self._feasible = (self._rows[0], start) if self._violation(self._rows) < _MET else None
        self._jacobian, self._model = np.empty((0, 0)), np.empty((0, 0))
        self._exact: np.ndarray | None = None
        self._newton = False  # whether the model comes from that Hessian
        self._cornered = 0

    def solution(self, stop: Stop) -> NLPSolution:
        """A feasible point met on the way is better than an end that misses a limit widely."""
        if self._feasible and self._violation(self._rows) > 1e-7:
            return NLPSolution(self._feasible[1], "limit" if stop == "converged" else stop)
        curvature = self._exact if self._exact is not None and self._newton else self._model
        return NLPSolution(self._point, stop, self._multipliers, curvature if curvature.size else None)

    def minimise(self, runs: int, budget: Deadline) -> Stop:
        if not np.isfinite(self._rows).all():
            return "failed"
        self._jacobian = self._nlp.jacobian(self._point)
        self._model = np.eye(len(self._point)) * (abs(self._jacobian[0]).max() + 1e-9) / self._radius
        self._newton = self._curve(self._step(self._rows))
        history, refusals, tolerance = [self._rows], 0, self._nlp.tolerance
        while self._runs < runs and not budget.expired:
            step = self._step(self._rows)
            self._penalise(step)
            now, move = self._merit(self._rows), step.move
            hoped = now - self._merit(self._rows + self._jacobian @ move) - move @ self._model @ move / 2
            crawling = len(history) > _PATIENCE and self._merit(history[-1 - _PATIENCE]) - now
            if step.elastic and (
                hoped < 1e-4 * (now - self._rows[0]) or 0 < crawling < 0.01 * (now - self._rows[0])
            ):
                if self._price > _HARSHEST or self._hopeless():
                    return "converged"
                self._price, history = 10 * self._price, [self._rows]
                continue
            settled = (
                hoped < tolerance
                or (refusals and hoped < max(_NOISE, 5 * tolerance))
                or 0 < crawling < 30 * tolerance
            )
            if (settled and not step.elastic) or self._radius < _NARROWEST:
                self._multipliers = step.multipliers
                # Steps that shrink to nothing on a steep slope have met a jump, or the edge of the model.
                jammed = (
                    refusals > 1 and not step.elastic and hoped > max(_STEEP * self._radius, 0.1 * _NOISE)
                )
                return "failed" if jammed else "converged"
            if (
                crawling
                and not step.elastic
                and now - 2 * max(crawling, _PATIENCE * hoped) > self._nlp.cutoff
            ):
                return "limit"
            move, rows = self._tried(step, hoped)
            ratio, length = (now - self._merit(rows)) / hoped, abs(move / self._reach).max()
            if ratio > 1e-4:
                self._advance(step._replace(move=move), rows)
                history.append(rows)
            elif math.isfinite(ratio) and length < (0.05 if refusals else 0.005):
                # So short a step fails only at a corner. BFGS learns where it lies, and Newton would forget.
                self._learn(move, self._change(self._nlp.jacobian(self._point + move), step))
                self._cornered, self._newton = _CORNERED, False
            refusals = 0 if ratio > 1e-4 else refusals + 1
            if not ratio > 0.1:
                self._radius = 0.3 * length
            elif ratio > 0.6:
                self._radius = min(max(self._radius, 2 * length), _WIDEST)
        return "limit"

    def project(self, budget: Deadline) -> None:
        """Newton's method on the broken limits, by the least moves."""
        self._radius, size = 0.05, len(self._point)
        for attempt in range(8 if self._jacobian.size else 0):
            if (broken := self._violation(self._rows)) < _MET or (budget.expired and attempt > 2):
                return
            # It aims a little inside, as the model may be too rough to hit a limit exactly.
            aim = self._rows + 0.02 * attempt * np.minimum(self._rows, 0)
            step = self._quadratic(
                np.eye(size), np.zeros(size), self._jacobian[1:], aim[1:], self._bounds(), self._weights
            )
            if step.elastic or not self._violation(rows := self._run(step.move)) < broken:
                return
            self._point, self._rows = self._point + step.move, rows
            if self._violation(rows) > max(0.03 * broken, _MET):
                self._jacobian = self._nlp.jacobian(self._point)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        nlp, reach = self._nlp, self._radius * self._reach
        return np.maximum(nlp.lower - self._point, -reach), np.minimum(nlp.upper - self._point, reach)

    def _step(self, rows: np.ndarray) -> QuadraticStep:
        gradient, normals, prices = self._jacobian[0], self._jacobian[1:], self._price * self._weights
        return self._quadratic(self._model, gradient, normals, rows[1:], self._bounds(), prices)

    def _hopeless(self) -> bool:
        """Whether no step could lower the violation, even with no regard to the objective."""
        size, normals = len(self._point), self._jacobian[1:]
        flat = 1e-3 * np.eye(size), np.zeros(size)
        move = self._quadratic(*flat, normals, self._rows[1:], self._bounds(), self._weights).move
        return self._violation(self._rows + self._jacobian @ move) > (1 - 1e-4) * self._violation(self._rows)

    def _penalise(self, step: QuadraticStep) -> None:
        """Each row's penalty follows its multiplier, as in Powell's rule, and none is far below the rest."""
        if step.elastic:
            self._penalties = self._price * self._weights
            return
        slopes = np.maximum(abs(self._jacobian).max(axis=1), 1e-12)
        least = 0.1 * (step.multipliers * slopes[1:]).max(initial=slopes[0]) / np.maximum(slopes[1:], 1)
        needed = np.maximum(1.3 * step.multipliers, least)
        self._penalties = np.maximum(needed, 0.7 * needed + 0.3 * self._penalties)
        self._price = max(self._price, min((needed / self._weights).max(initial=0), _HARSHEST))

    def _tried(self, step: QuadraticStep, hoped: float) -> tuple[np.ndarray, np.ndarray]:
        """The move and the rows at its end. If curved limits spoil it, it is bent back to them."""
        move, rows, now = step.move, self._run(step.move), self._merit(self._rows)
        for _ in range(2):
            gain, expected = now - self._merit(rows), self._rows + self._jacobian @ step.move
            mended = self._merit(expected) + (rows - expected) @ np.concatenate([[1.0], -step.multipliers])
            if gain > 0.6 * hoped or not now - mended > max(gain, 0) + 0.25 * hoped:
                break
            bent = self._step(rows - self._jacobian @ move).move
            if not self._merit(bent_rows := self._run(bent)) < self._merit(rows):
                break
            move, rows = bent, bent_rows
        return move, rows

    def _advance(self, step: QuadraticStep, rows: np.ndarray) -> None:
        self._point, self._rows, self._multipliers = self._point + step.move, rows, step.multipliers
        change = self._change(jacobian := self._nlp.jacobian(self._point), step)
        self._jacobian = jacobian
        self._cornered = max(self._cornered - 1, 0)
        self._newton = not self._cornered and self._curve(step, change)
        if not self._newton:
            self._learn(step.move, change)

    def _change(self, jacobian: np.ndarray, step: QuadraticStep) -> np.ndarray:
        """Of the Lagrangian's gradient."""
        difference = jacobian - self._jacobian
        return difference[0] - step.multipliers @ difference[1:]

    def _curve(self, step: QuadraticStep, change: np.ndarray | None = None) -> bool:
        """Take the program's Hessian for the model, if it explains the `change` over the last step."""
        nlp, point, earlier = self._nlp, self._point, self._exact
        self._exact = exact = nlp.hessian(point, step.multipliers) if nlp.hessian else None
        if exact is None or not np.isfinite(exact).all():
            self._exact = None
            return False
        if change is not None:
            found = exact @ step.move
            mean = found if earlier is None else (found + earlier @ step.move) / 2
            miss = min(abs(change - found).sum(), abs(change - mean).sum())
            if miss > 0.7 * abs(change).sum() + 1e-4 * abs(self._jacobian[0]).sum():
                return False
        pull = self._jacobian[0] - step.multipliers @ self._jacobian[1:]
        held = np.where(pull > 0, point - nlp.lower, nlp.upper - point) < 1e-10
        binding = (step.multipliers > 0) & (step.multipliers < 0.99 * self._price * self._weights)
        normals = self._jacobian[1:][binding if step.elastic else step.multipliers > 0]
        self._model = convexified(exact, held, normals, 1e-6 * abs(self._jacobian[0]).max() + 1e-12)
        return True

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        """BFGS with Powell's damping."""
        image = self._model @ move
        if not (curved := move @ image) > 0:
            return
        if (found := move @ change) < 0.2 * curved:
            share = 0.8 * curved / (curved - found)
            change = share * change + (1 - share) * image
        model = self._model + np.outer(change, change) / (move @ change) - np.outer(image, image) / curved
        self._model = model + 1e-11 * model.diagonal().max() * np.eye(len(move))

    def _run(self, move: np.ndarray) -> np.ndarray:
        self._runs += 1
        rows = self._nlp.values(point := self._point + move)
        if self._violation(rows) < _MET and rows[0] < (self._feasible[0] if self._feasible else math.inf):
            self._feasible = rows[0], point
        return rows

    def _merit(self, rows: np.ndarray) -> float:
        merit = float(rows[0] - self._penalties @ np.minimum(rows[1:], 0))
        return merit if math.isfinite(merit) else math.inf

    def _violation(self, rows: np.ndarray) -> float:
        return -float(self._weights @ np.minimum(rows[1:], 0))
