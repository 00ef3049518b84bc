"""The free settings scaled to the unit box, which is what keeps SQP well conditioned."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from batchopt.case.fields import Setting

# A range wider than this ratio is searched by its logarithm.
_WIDE = 8.0


class Box:
    """Maps a point `u` in [0, 1]^n to settings `x` in the working units, and back."""

    def __init__(self, decisions: Iterable[Setting]) -> None:
        self.decisions = list(decisions)
        steps = [(setting, i) for setting in self.decisions for i in range(setting.steps or 1)]
        self.size = len(steps)
        self.lower = np.array([setting.min for setting, _ in steps], dtype=float)
        self.upper = np.array([setting.max for setting, _ in steps], dtype=float)
        self._logged = (self.lower > 0) & (self.upper > _WIDE * self.lower)
        self._origin = self._warp(self.lower)
        self._span = self._warp(self.upper) - self._origin
        self.bend = self._logged * self._span  # the second derivative of x in u, over the first
        middle = self.settings(np.full(self.size, 0.5))
        # The user's starts, and the middle of each range that has none.
        self.start = np.array([s.values[i] if s.values else middle[k] for k, (s, i) in enumerate(steps)])

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.log(x, out=np.array(x, dtype=float), where=self._logged)

    def point(self, x: np.ndarray) -> np.ndarray:
        return (self._warp(np.clip(x, self.lower, self.upper)) - self._origin) / self._span

    def settings(self, u: np.ndarray) -> np.ndarray:
        x = self._origin + self._span * u
        np.exp(x, out=x, where=self._logged)
        return np.where(u < 1e-12, self.lower, np.where(u > 1 - 1e-12, self.upper, x))

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """dx/du."""
        return np.where(self._logged, x * self._span, self._span)

    def sample(self, rng: np.random.Generator, count: int) -> list[np.ndarray]:
        """A Latin hypercube of settings. A profile is flat, a ramp or rough, in turn."""
        parts: list[Any] = [np.empty((count, 0))]
        for setting in self.decisions:
            steps = setting.steps or 1
            first = ((rng.permutation(count) + rng.random(count)) / count)[:, None]
            ramp = first + (rng.random((count, 1)) - first) * np.linspace(0, 1, steps)
            rough = np.clip(first + rng.uniform(-0.5, 0.5, (count, steps)), 0, 1) if steps > 1 else first
            kind = (np.arange(count) % 3)[:, None]
            parts.append(np.where(kind == 0, first, np.where(kind == 1, ramp, rough)))
        return [self.settings(u) for u in np.hstack(parts)]
