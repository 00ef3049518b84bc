"""The tank in which inclusion bodies are dissolved and their proteins refold."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import Field

from batchopt.case.fields import Adjustable, ComponentName, Fraction, Measure, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Number
from batchopt.synthesis.sequence.mixture import MixtureData
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.sequence.units.base import Concentration, Duration, UnitKind, between, grams_a_litre
from batchopt.synthesis.specification import Faults


class RenaturingTank(UnitKind):
    """A tank that dissolves inclusion bodies with a denaturant."""

    model: Literal["renaturing-tank"]
    denaturant: ComponentName = Field(description="The component that is added, such as guanidine.")
    denaturant_concentration: Concentration = Field(
        grams_a_litre(300), description="What is added per outlet."
    )
    denaturant_price: Annotated[Quantity, Measure("money/kg")] = Field(
        Quantity(2.15, "money/kg"), description="Paid on all that is added."
    )
    protein_concentration: Annotated[Setting, Adjustable("kg/L", sign="positive")] = Field(
        between(0.05, 0.05, "kg/L"), description="Protein and inclusion bodies fed, over the outlet's volume."
    )
    recovery: Fraction = Field(Quantity(0.8), description="The share that is released; the rest is lost.")
    residence_time: Duration = Field(Quantity(44.0, "h"), description="Sets the volume.")
    sized_on: Literal["outlet", "feed"] = Field(
        "outlet",
        description="The flow that sets the volume and the denaturant paid for; O'Grady's is `feed`.",
    )

    def faults(self, mixture: MixtureData) -> Faults:
        if self.denaturant not in mixture.components:
            yield ("denaturant",), "cannot be the solvent; name a solute"
        if not _bodies(mixture):
            yield ("model",), "there is nothing to dissolve; give some component `contains`"

    def options(self, mixture: MixtureData, feed: Stream) -> Iterator[str]:
        if any(mixture.may_hold(feed, name) for name in _bodies(mixture)):
            yield ""

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        mixture.require_any(feed, _bodies(mixture), "the feed holds no inclusion bodies")
        parts, flows = mixture.components, dict(feed.flows)
        protein = sum(flows[name] for name, part in parts.items() if part.protein or part.contains)
        volume = protein / settings["protein_concentration"]
        for body in _bodies(mixture):
            flows[body] = 0.0
            for name, share in parts[body].contains.items():
                flows[name] = flows[name] + feed.flows[body] * (share * self.recovery)
        added = self.denaturant_concentration * volume
        flows[self.denaturant] = flows[self.denaturant] + added
        basis = volume if self.sized_on == "outlet" else feed.volume
        tank = iv.maximum(self.residence_time * basis, 400.0)
        capital = 1000 * math.exp(5.348) * iv.power(tank / 1000, 0.53402)
        operating = self.denaturant_price * mixture.hours * self.denaturant_concentration * basis
        return UnitDesign({"outlet": Stream(flows, volume=volume)}, capital, operating, {"volume (L)": tank})


def _bodies(mixture: MixtureData) -> list[str]:
    return [name for name, part in mixture.components.items() if part.contains]
