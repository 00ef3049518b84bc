"""The Integrator protocol: how a task model has its ODE followed, whatever the method."""

from dataclasses import dataclass, field
from typing import Protocol

import casadi as ca

from batchopt.numerics.tape import Block
from batchopt.process.integrate.ode import Ode
from batchopt.process.summary import Scalar, Vector

# Windows in a period, at the least. Each gives one value of a path limit.
WINDOWS = 8


@dataclass(frozen=True, eq=False)
class Sampling:
    """What is wanted along an ODE, besides the ends of its intervals. It is in the ODE's own symbols."""

    watched: ca.SX = field(default_factory=lambda: ca.SX(0, 1))  # the rows whose peaks are wanted
    volume: Scalar = 0.0
    sharp: bool = False  # whether a peak may be too narrow for any grid, as in a runaway
    began: Scalar | None = None  # for a run that the trajectory shows in time: the task's clock at its start
    hours: Scalar = 1.0  # on that clock, for a unit of the ODE's own variable; or a row, by interval

    def windows(self, intervals: int) -> int:
        """The equal parts of an interval, in each of which a peak is found."""
        return -(-WINDOWS // intervals) if self.watched.numel() else 1


@dataclass(frozen=True)
class Trajectory:
    """One run of an ODE, as expressions. Each interval has an equal share of the columns."""

    ends: ca.SX  # the state at the end of each interval
    peaks: ca.SX  # of the watched rows, a column for each window
    path: ca.SX | None = None  # states to plot, each interval from its start to its end
    peak_volumes: tuple[Scalar, ...] = ()  # given where the peaks do not show them


class Integrator(Protocol):
    """A way to follow an ODE. One instance serves one build of a recipe."""

    plots: bool  # whether its runs are on numbers and fine enough to show, so that models give trajectories
    traces: bool  # whether it only records each run, for interval arithmetic to enclose

    @property
    def level(self) -> int | None:
        """Of a fast, differentiable model: 0 is the coarsest. Else None."""

    def run(
        self, ode: Ode, start: Vector, parameters: ca.SX, durations: ca.SX, sampling: Sampling
    ) -> Trajectory:
        """Follow `ode` through intervals in turn, each with its column of `parameters` and of `durations`."""
        ...

    def call(self, block: Block, inputs: Vector, size: int) -> ca.SX:
        """The `size` outputs of a model that is solved on numbers."""
        ...
