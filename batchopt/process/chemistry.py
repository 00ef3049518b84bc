"""The chemistry of a case as task models see it: the components' data as vectors."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca

from batchopt.case.components import Component
from batchopt.case.materials import molar_prices
from batchopt.case.thermodynamics import Thermodynamics
from batchopt.process.parameters import Factors
from batchopt.process.summary import Scalar, Vector

TINY = 1e-30  # keeps a quotient finite when there is nothing to divide by


@dataclass(frozen=True)
class Chemistry:
    """The components and their mixture. A vector has one entry for each of `names`."""

    components: Mapping[str, Component]
    thermodynamics: Thermodynamics | None = None
    factors: Factors = field(default_factory=Factors)
    relative: Mapping[str, Scalar] = field(
        default_factory=dict
    )  # the mol in one `eq`, and the L in one `vol`

    @cached_property
    def names(self) -> list[str]:
        return list(self.components)

    @cached_property
    def gases(self) -> Vector:
        return self.select([name for name, data in self.components.items() if data.phase == "gas"])

    @cached_property
    def solids(self) -> Vector:
        return self.select([name for name, data in self.components.items() if data.phase == "solid"])

    @cached_property
    def prices(self) -> Vector:
        """Money for each mole bought."""
        return ca.vertcat(*molar_prices(self.components, lambda data: self.factors.on(data, "price")))

    @cached_property
    def disposal_prices(self) -> Vector:
        """Money for each mole wasted."""
        components = self.components.values()
        return ca.vertcat(*(c.molar_price(c.disposal) * self.factors.on(c, "disposal") for c in components))

    @cached_property
    def latent_heats(self) -> Vector:
        """kJ to boil off each mole; zero where none is stated."""
        return self.vector(
            {
                name: heat
                * data.per_mole(heat.unit.removeprefix("kJ/"))
                * self.factors.on(data, "heat_of_vaporisation")
                for name, data in self.components.items()
                if (heat := data.heat_of_vaporisation)
            }
        )

    @cached_property
    def soluble(self) -> list[str]:
        """The components that can crystallise."""
        return [name for name, data in self.components.items() if data.solubility]

    def within(self, known: Callable[[Scalar], Scalar]) -> "Chemistry":
        """The same for the slope of an ODE, in which `known` stands in for each factor."""
        return replace(
            self, factors=Factors({at: known(value) for at, value in self.factors.by_place.items()})
        )

    def vector(self, amounts: Mapping[str, Scalar]) -> Vector:
        """Amounts by component, with zero for those not named."""
        return ca.vertcat(*(amounts.get(name, 0.0) for name in self.names))

    def per_mole(self, unit: str) -> Vector:
        """The mol, kg or L in a mole of each component; zero where its mass is unknown."""
        components = self.components.values()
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
