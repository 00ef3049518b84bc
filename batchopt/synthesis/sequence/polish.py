"""Local search on the settings of one structure. It gives good flowsheets early, and proves nothing."""

from functools import lru_cache

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.quiet import SLSQP_CLIPS, ignoring
from batchopt.synthesis.sequence.simulate import Designs, Simulated, choices_in, simulate
from batchopt.synthesis.sequence.space import Space

_CLEARANCE = 1e-7  # SLSQP ends just outside an active limit unless it is aimed inside


class _OutOfTime(Exception):
    """The signal that ends a local search at its deadline."""


class Polisher:
    """A local search in the unit cube of the free settings, which keeps its best feasible point."""

    def __init__(self, space: Space, start: Simulated, deadline: Deadline) -> None:
        self.space, self.start, self.deadline = space, start, deadline
        ranges = [space.models[choice.unit].ranges for choice in choices_in(start.structure)]
        self.free = [(k, key, *r) for k, own in enumerate(ranges) for key, r in own.items() if r[0] < r[1]]
        self.best = start if start.feasible else None
        self._width = max(len(conditions) for conditions in space.conditions.values())
        self._designs: Designs = {}
        self._figures = lru_cache(maxsize=256)(self._figures_at)

    def run(self, worth: float) -> Simulated | None:
        """A flowsheet that costs over `worth` after the descent is left at that."""
        try:
            if self.free and self.start.works:
                self._descend(self.start)
            if self.free and self.best and self.best.cost < worth:
                self._poll()
        except _OutOfTime:
            pass
        return self.best

    def _point(self, trial: Simulated) -> np.ndarray:
        return np.array([(trial.settings[k][key] - low) / (high - low) for k, key, low, high in self.free])

    def _try(self, point: np.ndarray | tuple[float, ...]) -> Simulated:
        if self.deadline.expired:
            raise _OutOfTime
        settings = [dict(values) for values in self.start.settings]
        for (k, key, low, high), x in zip(self.free, point, strict=True):
            settings[k][key] = (
                low if not x > 1e-12 else high if x > 1 - 1e-12 else low + float(x) * (high - low)
            )
        trial = simulate(self.space, self.start.structure, settings, self._designs)
        if trial.feasible and (not self.best or trial.cost < self.best.cost):
            self.best = trial
        return trial

    def _margins(self, trial: Simulated) -> np.ndarray:
        space, margins = self.space, []
        for visit in trial.visits:
            product = visit.product or space.nearest_product(visit.stream)
            if visit.choice:
                margins.append(-space.worst_margin(visit.stream, product))
            else:
                own = [low for low, _ in space.margins(visit.stream, product.name)]
                margins += own + [1.0] * (self._width - len(own))
        return np.arcsinh(margins) - _CLEARANCE

    def _figures_at(self, point: tuple[float, ...]) -> tuple[float, np.ndarray]:
        trial = self._try(point)
        if not trial.works:
            return 10.0, np.minimum(self._margins(self.start), 0.0) - 1.0
        return trial.cost / (self.start.cost or 1.0), self._margins(trial)

    def _descend(self, trial: Simulated) -> None:
        from scipy.optimize import minimize

        with ignoring(SLSQP_CLIPS):
            minimize(
                lambda x: self._figures(tuple(x))[0],
                np.clip(self._point(trial), 0.0, 1.0),
                method="SLSQP",
                bounds=[(0.0, 1.0)] * len(self.free),
                constraints={"type": "ineq", "fun": lambda x: self._figures(tuple(x))[1]},
                options={"maxiter": 20, "ftol": 1e-7},
            )

    def _poll(self) -> None:
        """Steps along each axis, which cross the kinks and creep up to the walls where SLSQP stalls."""
        step, rounds = 0.0625, 0
        while step > 1e-6 and rounds < 30 and (before := self.best):
            for axis in np.eye(len(self.free)):
                point = self._point(self.best or before)
                for moved in (np.clip(point + step * axis, 0, 1), np.clip(point - step * axis, 0, 1)):
                    if (moved != point).any() and self._try(moved) is self.best:
                        break
            step, rounds = step / 4 if self.best is before else step, rounds + 1
