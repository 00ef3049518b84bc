"""The Integrator protocol: how a task model has its ODE followed, whatever the method."""

from dataclasses import dataclass
from typing import Any, Protocol

import casadi as ca

from batchopt.process.integrate.ode import Ode
from batchopt.process.summary import Scalar, Vector

# Windows in a period, at the least. Each gives one value of a path limit, and two steps at level 0.
_WINDOWS = 8


@dataclass(frozen=True, eq=False)
class Sampling:
    """What is wanted along one period of an ODE, besides its end. Expressions are in the ODE's symbols."""

    name: str  # of the period, unique in its recipe
    watched: ca.SX  # the rows whose peaks are wanted
    volume: ca.SX
    intervals: int  # how many runs make up the period
    needs_adaptive: bool  # whether a fixed grid could step over a runaway, or past an empty reactant

    @property
    def windows(self) -> int:
        """The parts of a run, in each of which a peak is found."""
        return -(-_WINDOWS // self.intervals)

    def watch(self, ode: Ode) -> ca.Function:
        return ca.Function("watch", [ode.state, ode.parameters], [ca.densify(self.watched)])


@dataclass(frozen=True)
class Trajectory:
    """One run of an ODE, as expressions."""

    states: ca.MX  # from start to end, a column for each point
    peaks: ca.MX  # of the watched rows, a column for each window
    peak_volume: Scalar | None = None  # given where the points are too few to show it
    retained: tuple[Any, ...] = ()  # see TaskRun


class Integrator(Protocol):
    """A way to follow an ODE. One instance serves one build of a recipe."""

    plots: bool  # whether its runs are on numbers and fine enough to show, so that models give trajectories
    traces: bool  # whether it only records each run, for interval arithmetic to enclose

    @property
    def level(self) -> int | None:
        """Of a fast, differentiable model: 0 is the coarsest, and each level halves the steps. Else None."""

    def run(
        self, ode: Ode, start: Vector, parameters: Vector, duration: Scalar, sampling: Sampling
    ) -> Trajectory:
        """Follow `ode` for `duration`. All runs of one ODE have the same `sampling`."""
        ...
