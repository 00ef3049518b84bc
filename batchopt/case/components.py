"""The chemical components of a case."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.fields import ZERO, ComponentName, Fraction, Measure
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.solubility import Solubility
from batchopt.case.thermodynamics import Equilibrium, VolatileData

Price = Annotated[Quantity, Measure("money/mol", "money/kg", "money/L", sign="any")]
HeatCapacity = Annotated[Quantity, Measure("kJ/L/K", "kJ/kg/K", "kJ/mol/K", sign="positive")]


class Component(VolatileData):
    """A substance, with its volume and its prices."""

    molar_volume: Annotated[Quantity, Measure("L/mol", sign="positive")] | None = Field(
        None, description="Liquid volume of a mole. Or give `molar_mass` and `density`."
    )
    molar_mass: Annotated[Quantity, Measure("kg/mol", sign="positive")] | None = Field(
        None, description="Needed wherever the component is stated or priced by mass."
    )
    density: Annotated[Quantity, Measure("kg/L", sign="positive")] | None = Field(
        None, description="Liquid density."
    )
    phase: Literal["liquid", "solid", "dissolved", "gas"] = Field(
        "liquid",
        description="A `solid` is suspended: it fills the unit, but neither dilutes the liquid nor boils. "
        "What is `dissolved` takes no volume. A `gas` leaves as it forms, and is bought as it is used.",
    )
    heat_capacity: HeatCapacity | None = Field(None, description="For energy balances.")
    heat_of_vaporisation: Annotated[Quantity, Measure("kJ/mol", "kJ/kg", sign="positive")] | None = Field(
        None, description="For boiling with a jacket. To a dryer, whatever has one is solvent."
    )
    solubility: Solubility | None = Field(
        None, description="Lets it crystallise. It is charged dissolved, and keeps its density as a solid."
    )
    price: Price = Field(ZERO, description="Paid on all that is charged or dosed.")
    purity: Fraction | None = Field(
        None,
        description="By mass, as it is bought. Charges and prices in kg or L are of all that is supplied.",
    )
    impurity: ComponentName | None = Field(None, description="With `purity`: what makes up the rest.")
    response: Annotated[Quantity, Measure("", sign="positive")] | None = Field(
        None, description="Its peak's area for a unit of mass, relative to the others. Needed for area%."
    )
    disposal: Price = Field(ZERO, description="Paid on all that goes to waste; negative for a credit.")

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if not self.takes_room:
            units = (self.price.unit, self.disposal.unit, getattr(self.heat_capacity, "unit", ""))
            if self.molar_volume or self.density:
                raise ValueError(
                    f"with phase '{self.phase}' it has no volume; remove molar_volume or density"
                )
            if "money/L" in units or "kJ/L/K" in units:
                raise ValueError(f"with phase '{self.phase}' it has no volume; give its data per mol or kg")
        elif self.molar_volume is None and (self.molar_mass is None or self.density is None):
            raise ValueError("its volume is unknown; give molar_volume, or both molar_mass and density")
        if self.molar_volume is not None and self.density is not None:
            raise ValueError("molar_volume and density both set its volume; keep one")
        if self.molar_mass is None and "money/kg" in (self.price.unit, self.disposal.unit):
            raise ValueError("it is priced by mass; give molar_mass")
        if self.molar_mass is None and self.response:
            raise ValueError("its response is by mass; give molar_mass")
        if self.molar_mass is None and self.heat_capacity and self.heat_capacity.unit == "kJ/kg/K":
            raise ValueError("its heat capacity is by mass; give molar_mass")
        return self

    @model_validator(mode="after")
    def _changes_phase(self) -> Self:
        latent = self.heat_of_vaporisation
        if (latent or self.solubility) and self.phase != "liquid":
            key = "heat_of_vaporisation" if latent else "solubility"
            raise ValueError(f"with a {key}, the tasks settle its phase; remove phase, and give a density")
        if self.solubility and (latent or self.vapour_pressure or self.volatility):
            raise ValueError("what crystallises cannot boil too; remove solubility, or its data on boiling")
        if self.molar_mass is None and (self.solubility or (latent and latent.unit == "kJ/kg")):
            raise ValueError(
                f"its {'heat_of_vaporisation' if latent else 'solubility'} is by mass; give molar_mass"
            )
        return self

    @property
    def takes_room(self) -> bool:
        return self.phase in ("liquid", "solid")

    def lacks(self, model: Equilibrium) -> str | None:
        return super().lacks(model) if self.phase == "liquid" and not self.solubility else None

    def per_mole(self, unit: str) -> float:
        """How many mol, kg or L there are in one mole."""
        if unit == "kg":
            assert self.molar_mass is not None
            return float(self.molar_mass)
        if unit == "L":
            if not self.takes_room:
                return 0.0
            return float(self.molar_volume or self.per_mole("kg") / (self.density or 1.0))
        return 1.0

    def molar_price(self, price: Quantity) -> float:
        """A price by mole, mass or volume, as money for each mole."""
        return price * self.per_mole(price.unit.removeprefix("money/"))
