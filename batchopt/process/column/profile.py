"""Newton's method on a column's equations from moment to moment, each time from a nearby solution."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from batchopt.numerics.bridge import BufferedFunction
from batchopt.process.column.equations import Equations

# The last Newton step is applied to the outputs too, so their error is about its square.
CONVERGED = 1e-5
# After steps on old factors it is about the next step instead.
_COASTED = 5e-8
# The bubble-point iteration stops after so many rounds, or at this residual.
_SWEEPS, _ROUGH = 30, 0.1
# The last resort takes these dampings and reaches in turn.
_ATTEMPTS, _TACTICS = 30, ((0.1, 0.2), (1.0, 1.0), (0.3, 1.0), (0.1, 1.0), (0.01, 1.0))
_REMEMBERED = 12

# A solution, as a start for later ones: its point and its factors, as in `Equations`.
_Solution = tuple[np.ndarray, np.ndarray]


class NoProfileError(ArithmeticError):
    """A failure to find any solution of the equations of the stages."""


class ProfileSolver:
    """A solver for the state of the stages, for one run after another.

    As a component runs out, a front between two pinches can cross the whole column in an instant. Newton's
    method cannot follow that, so it is restarted on the far side.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self.count, self._coasts = equations, equations.count, equations.coasts
        self.unknowns, self.conditions = equations.guess.copy(), np.zeros(self.count + 3)
        self._logs, self._damping = self.conditions[: self.count], np.zeros(1)
        self._newton_step = BufferedFunction(equations.newton, self.unknowns, self.conditions, self._damping)
        self._table = self._newton_step.matrices[2].T
        self._point, self._factors = (np.zeros_like(part) for part in self._newton_step.outputs[3:])
        self._predict = BufferedFunction(equations.predict, self.conditions, self._point)
        if self._coasts:
            self._old_step = BufferedFunction(equations.coast, self.unknowns, self.conditions, self._factors)
        self._relax = BufferedFunction(equations.relax, self.unknowns, self.conditions)
        self._solved: deque[_Solution] = deque(maxlen=_REMEMBERED)
        self._start: np.ndarray | None = None

    def begin(self, start: np.ndarray | None = None) -> None:
        """Forget the runs before, so that no result depends on them. `start` is a guess at the unknowns."""
        self._start = start
        self._solved.clear()

    def solve(self, logs: np.ndarray, jacobian: bool, back: int = 1) -> np.ndarray:
        """The outputs as a column, beside their Jacobian in the conditions if that is asked for.

        The result holds until the next call. The nearest solution is expected `back` calls ago.
        """
        self._logs[:] = logs
        solved = self._solved
        if solved:
            if (table := self._continued(solved[-back if back <= len(solved) else -1], jacobian)) is not None:
                return table
            for old in self._beyond_fronts():
                if (table := self._continued(old, jacobian)) is not None:
                    return table
        for start, damping, reach in self._fresh_starts():
            self.unknowns[:] = start
            if self._newton(damping, reach):
                return self._table if jacobian else self._table[:, :1]
        raise NoProfileError

    def _continued(self, old: _Solution, jacobian: bool) -> np.ndarray | None:
        distance = self._predicted(old)
        # A guess from close by is as good as a step on old factors would make it.
        if self._coasts and not (jacobian and distance**2 < CONVERGED):
            self._factors[:] = old[1]
            if self._coast(1.5, CONVERGED / 2 if jacobian else _COASTED) and not jacobian:
                point = old[0].copy()
                point[: self.count + 3], self._unknowns_of(point)[:] = self.conditions, self.unknowns
                self._solved.append((point, old[1]))
                return self._old_step.matrices[2]
        if not self._newton():
            return None
        return self._table if jacobian else self._table[:, :1]

    def _predicted(self, old: _Solution) -> float:
        """Guess the unknowns along the tangent at `old`, and return how far that is."""
        self._point[:] = old[0]
        self._predict.run()
        self.unknowns[:], distance = self._predict.outputs
        return float(distance.item())

    def _unknowns_of(self, point: np.ndarray) -> np.ndarray:
        return point[self.count + 3 : self.count + 3 + len(self.unknowns)]

    def _beyond_fronts(self) -> list[_Solution]:
        """The nearest solution that is unlike the last, if there is one."""
        last = self._unknowns_of(self._solved[-1][0])
        others = [old for old in self._solved if abs(self._unknowns_of(old[0]) - last).max() > 1]
        return sorted(others, key=self._predicted)[:1]

    def _fresh_starts(self) -> Iterator[tuple[np.ndarray, float, float]]:
        """Unknowns with a damping and a reach for `_newton`, from the quickest to the surest."""
        if self._start is not None and not self._solved:
            yield self._start, 0.0, 1.0
        guess = self._equations.guess
        last = self._unknowns_of(self._solved[-1][0]) if self._solved else guess
        rough = self._swept(last[self._equations.lowest])
        yield from (
            (rough, 0.0, 1.0),
            (rough, 0.3, 1.0),
            (last, 0.0, 0.1),
            (rough, 1.0, 0.3),
            (guess, 1.0, 1.0),
        )
        # In a liquid that would split, both iterations may circle for ever. Each leaves the other's orbit.
        random = np.random.default_rng(0)
        for attempt in range(_ATTEMPTS):
            jolt = attempt / _ATTEMPTS * random.normal(size=len(guess))
            yield self._swept(self.unknowns + jolt), *_TACTICS[attempt % len(_TACTICS)]

    def _swept(self, start: np.ndarray) -> np.ndarray:
        """A rough profile by the bubble-point iteration, which needs no Jacobian."""
        self.unknowns[:], (relaxed, error) = start, self._relax.outputs
        for _ in range(_SWEEPS):
            self._relax.run()
            self.unknowns[:] = relaxed
            if error.item() < _ROUGH:
                break
        return self.unknowns.copy()

    def _newton(self, damping: float = 0.0, reach: float = 1.0) -> bool:
        """With `damping`, the steps follow the slow but sure bubble-point iteration while far away.

        No step is longer than `reach`. A front moves by about that share of a stage in each.
        """
        run, (stepped, sizes, _, point, factors) = self._newton_step.run, self._newton_step.outputs
        self._damping[0] = damped = 0.0
        patient = damping or reach < 1
        for _ in range(40 + int(2 * self._equations.stages / reach) if patient else 8):
            if damping:
                self._relax.run()
                error = self._relax.outputs[1].item()
                self._damping[0] = damped = damping * error if error > 1e-7 else 0.0
            run()
            size, error = sizes.tolist()
            if not size < (math.inf if patient else 8.0):
                return False
            if reach < min(size, 1.0):
                self.unknowns += reach / min(size, 1.0) * (stepped - self.unknowns)
                continue
            self.unknowns[:] = stepped
            if (size < CONVERGED or error < 1e-13) and not damped:
                self._solved.append((point.copy(), factors.copy() if self._coasts else factors))
                return True
            if self._coasts and not damped and CONVERGED < size**2 < 1:
                self._factors[:] = factors
                self._coast(size, CONVERGED / 2)
        return False

    def _coast(self, size: float, enough: float) -> bool:
        """Take steps on old factors while they shrink fast, and say if the next would be small `enough`."""
        run, (stepped, latest, _) = self._old_step.run, self._old_step.outputs
        shrinking = 0.3
        while True:
            run()
            previous, size = size, latest.item()
            if not size < 0.5 * previous:
                return False
            self.unknowns[:] = stepped
            if size * max(shrinking, size / previous) < enough:
                return True
            shrinking = 0.0
