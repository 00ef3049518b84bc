"""The differentiable integrators, to optimise on: Rosenbrock steps, on a fixed grid or adaptive."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca

from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.period import PeriodIntegrator
from batchopt.process.integrate.protocol import Sampling, Trajectory
from batchopt.process.integrate.stepper import Stepper
from batchopt.process.summary import Scalar, Vector

_MOST = 32  # points in a window
# From this level on, a fixed grid is no faster than adaptive steps.
_ADAPTIVE_FROM = 2
# Fixed steps of more operations than this, in all, take longer to unroll than unrolling saves.
_UNROLLED = 60_000


class AdaptiveSteps(PeriodIntegrator):
    """The Integrator that chooses its steps, to a tolerance that tightens with the level."""

    level: int

    def _follow(self, ode: Ode, given: list[ca.MX], sampling: Sampling) -> tuple[ca.MX, Any]:
        points = min(4 << self.level, _MOST) if sampling.watched.numel() else 2
        stepper = Stepper(ode, sampling.windows * points, 10 ** -(5.5 + self.level / 2), sampling.intervals)
        return stepper.function(*given), stepper


class FixedGrid(PeriodIntegrator):
    """The Integrator that takes one step between points, some twenty times faster than AdaptiveSteps.

    It leaves to those the periods that need them, and the periods that are named as `too_coarse`.
    """

    level: int

    def __init__(self, level: int, too_coarse: Collection[str] = ()) -> None:
        super().__init__(level)
        self._too_coarse, self._adaptive = too_coarse, AdaptiveSteps(level)

    def run(
        self, ode: Ode, start: Vector, parameters: Vector, duration: Scalar, sampling: Sampling
    ) -> Trajectory:
        if sampling.name in self._too_coarse:
            sampling = replace(sampling, needs_adaptive=True)
        run = super().run if self._suits(sampling) else self._adaptive.run
        return run(ode, start, parameters, duration, sampling)

    def _suits(self, sampling: Sampling) -> bool:
        return self.level < _ADAPTIVE_FROM and not sampling.needs_adaptive

    def _steps(self, sampling: Sampling) -> int:
        return sampling.windows * (2 << self.level)

    def _follow(self, ode: Ode, given: list[ca.MX], sampling: Sampling) -> tuple[ca.MX, Any]:
        (start, parameters, duration), steps = given, self._steps(sampling)
        whole = sampling.intervals * steps * ode.step.n_instructions() > _UNROLLED
        return ode.fixed(start, parameters, duration, steps), ode if whole else None


class TrialGrid(FixedGrid):
    """A FixedGrid that records an error estimate for each period, as a share of the states' size."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.error_estimates: dict[str, Scalar] = {}
        self._estimator = cache(_error_estimate)

    def run(
        self, ode: Ode, start: Vector, parameters: Vector, duration: Scalar, sampling: Sampling
    ) -> Trajectory:
        if self._suits(sampling):
            error = self._estimator(ode, self._steps(sampling))(start, parameters, duration)
            self.error_estimates[sampling.name] = self.error_estimates.get(sampling.name, 0.0) + error
        return super().run(ode, start, parameters, duration, sampling)


def _error_estimate(ode: Ode, steps: int) -> ca.Function:
    """The change at the end when the steps are halved, and how far below zero that end lies."""
    start, parameters, duration = given = ode.stiffness.mx_in()
    coarse, fine = (ode.fixed(start, parameters, duration, n) for n in (steps, 2 * steps))
    size = ca.sqrt(start**2 + ca.sum2(fine**2) / fine.size2()) + 1e-2 * ca.norm_inf(fine[:, -1] - start)
    error = ca.fabs(coarse[:, -1] - fine[:, -1]) + ca.fmax(-fine[:, -1], 0)
    return ca.Function("error_estimate", given, [ca.norm_2(error / (size + 1e-12))])
