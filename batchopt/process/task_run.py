"""The TaskModel protocol: what a model is given, and what it returns.

Amounts are for the basis batch that the case states.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from batchopt.case.quantities.formula import Formula, Functions
from batchopt.case.tasks import Task
from batchopt.process.chemistry import Chemistry
from batchopt.process.integrate.protocol import Integrator
from batchopt.process.procedure import Step
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.symbolic import CASADI_FUNCTIONS, ROUNDING, differentiable

AMBIENT = 298.15


@dataclass(frozen=True)
class Stream:
    """The material that passes from one task to another."""

    moles: Vector
    temperature: Scalar
    excess: Scalar = 0.0  # L of liquid beyond its components' volumes, left by reaction at constant volume
    crystals: Vector = 0.0  # the part of `moles` that has come out of solution

    @property
    def has_crystals(self) -> bool:
        """Whether it may hold some, at any settings."""
        return not isinstance(self.crystals, float)


@dataclass(frozen=True)
class Context:
    """What a task model may know beyond its own task."""

    chemistry: Chemistry
    integrator: Integrator
    upstream: tuple[Task, ...]  # the tasks from which material can reach this one
    jacketed: Collection[str]  # the types of which some unit states its `ua`
    dosed: Mapping[str, Stream] = field(default_factory=dict)  # what other tasks supply, by the dose's name

    @property
    def functions(self) -> Functions:
        """For the user's formulas. The fast model rounds their corners, more finely at each level."""
        level = self.integrator.level
        if self.integrator.traces:
            return CASADI_FUNCTIONS
        return differentiable(None if level is None else ROUNDING / 4**level)


@dataclass(frozen=True)
class TaskRun:
    """One basis batch through one task. See TaskSummary for the fields of the same name."""

    outlet: Stream
    time: Formula
    peak_volume: Scalar
    least_volume: Scalar
    size_factor: Scalar | None = None  # for each unit of demand; replaces the two volumes
    added: Vector | None = None  # bought at `price`
    wasted: Vector | None = None  # charged at `disposal`
    removed: Vector | None = None  # leaves at no standard charge: vented, recycled or priced in `waste`
    # The parts of `wasted` that the case may send elsewhere, by the names of the task's `side_outlets`.
    sides: Mapping[str, Stream] = field(default_factory=dict)
    waste: Scalar = 0.0  # further money on the waste line; negative for a credit
    utilities: Scalar = 0.0
    batch_utilities: Formula | None = None
    phases: tuple[Formula, Formula] | None = None
    intensive: Mapping[str, Scalar] = field(default_factory=dict)
    extensive: Mapping[str, Scalar] = field(default_factory=dict)
    volume_caps: Mapping[str, Formula] = field(default_factory=dict)
    at_least: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    at_most: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    # Columns of equal length, headed with their units as in "time [h]"; the first is the abscissa.
    trajectory: Mapping[str, Vector] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()  # what the operator does, in order


# A task's settings by their path within it: a scalar, or a list of them for a profile.
Settings = Mapping[str, Any]


class TaskModel(Protocol):
    """The model of one kind of task, over CasADi expressions. It raises InputError at a place in the task."""

    def __call__(self, task: Any, inlet: Stream, settings: Settings, context: Context, /) -> TaskRun: ...


def formula_values(settings: Settings) -> dict[str, Scalar]:
    """The settings that formulas can name: single values, with `parameters` under their own names."""
    return {
        name.removeprefix("parameters."): value
        for name, value in settings.items()
        if not isinstance(value, list)
    }
