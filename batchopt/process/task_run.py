"""What a task model is given, and what it returns. Amounts are for the basis batch that the case states."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca

from batchopt.case.case import Case
from batchopt.case.quantities.formula import Formula
from batchopt.process.summary import Limit, Scalar

# A CasADi column with one entry for each component, in the case's order.
Vector = Any
AMBIENT = 298.15
TINY = 1e-30  # keeps a quotient finite when there is nothing to divide by


@dataclass(frozen=True)
class Stream:
    moles: Vector
    temperature: Scalar
    excess: Scalar = 0.0  # L of liquid beyond its components' volumes, left by reaction at constant volume


@dataclass(frozen=True)
class Context:
    """The case, and how finely to integrate.

    `level` 0 is the coarsest fixed grid, and each level halves its steps. None asks for the adaptive
    stiff integrator, with path limits and trajectories on a fine grid.
    """

    case: Case
    level: int | None
    # The periods that need adaptive steps, as a trial found; and in a trial, the error of each fixed grid.
    rough: Collection[str] = ()
    doubts: dict[str, Scalar] | None = None
    # Functions that the recipe must keep alive and whole: with any, it is not expanded to scalar operations.
    keep: list[Any] = field(default_factory=list)
    # Why a model that runs on numbers last failed, for an accurate run to raise.
    faults: list[str | Exception] = field(default_factory=list)
    # In place of integration: (ode, start, parameters, duration, volume) -> the end and the peak volume.
    flow: Callable[..., tuple[Vector, Scalar]] | None = None

    @cached_property
    def names(self) -> list[str]:
        return list(self.case.components)

    @property
    def plots(self) -> bool:
        """Whether this is an accurate run on numbers, which gives trajectories."""
        return self.level is None and self.flow is None

    @cached_property
    def gases(self) -> Vector:
        return self.select([name for name, data in self.case.components.items() if data.phase == "gas"])

    @cached_property
    def solids(self) -> Vector:
        return self.select([name for name, data in self.case.components.items() if data.phase == "solid"])

    def per_mole(self, unit: str) -> Vector:
        """The mol, kg or L in a mole of each component; zero where its mass is unknown."""
        components = self.case.components.values()
        return ca.DM([c.per_mole(unit) if unit != "kg" or c.molar_mass else 0.0 for c in components])

    def select(self, names: Collection[str]) -> Vector:
        """One for each of the components `names`, and zero for the rest."""
        return ca.DM([float(name in names) for name in self.names])

    def volume(self, moles: Vector) -> Scalar:
        """The litres that fill a unit, solids included."""
        return ca.dot(self.per_mole("L"), moles)

    def liquid_volume(self, moles: Vector) -> Scalar:
        """The litres that concentrations refer to."""
        return self.volume((1 - self.solids) * moles)

    def excess_left(self, excess: Scalar, before: Vector, after: Vector) -> Scalar:
        """What stays of a stream's `excess` when some of its liquid leaves."""
        return excess * self.liquid_volume(after) / (self.liquid_volume(before) + TINY)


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
    waste: Scalar = 0.0  # further money on the waste line; negative for a credit
    utilities: Scalar = 0.0
    batch_utilities: Formula | None = None
    intensive: Mapping[str, Scalar] = field(default_factory=dict)
    extensive: Mapping[str, Scalar] = field(default_factory=dict)
    volume_caps: Mapping[str, Formula] = field(default_factory=dict)
    at_least: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    at_most: Mapping[str, tuple[Scalar, ...]] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    # Columns of equal length, headed with their units as in "time [h]"; the first is the abscissa.
    trajectory: Mapping[str, Vector] = field(default_factory=dict)


# A task's settings by their path within it: a scalar, or a list of them for a profile.
Settings = Mapping[str, Any]


def formula_values(settings: Settings) -> dict[str, Scalar]:
    """The settings that formulas can name: single values, with `parameters` under their own names."""
    return {
        name.removeprefix("parameters."): value
        for name, value in settings.items()
        if not isinstance(value, list)
    }
