"""What is drawn from a column: where it goes, and when it ends."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.fields import ZERO, Adjustable, Count, Hours, Measure, Name, Named, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record, faults
from batchopt.case.tasks.charge import Charge
from batchopt.case.tasks.destination import DrawnTo
from batchopt.case.tasks.specification import Specification

Reflux = Annotated[Setting, Adjustable("", profile=True)]
Pressure = Annotated[Setting, Adjustable("Pa", sign="positive")]
Components = Annotated[tuple[str, ...], Named("component", many=True)]
Mark = Annotated[Setting, Adjustable("", "K", "mol", "kg", "L", "vol", "mol/L", "kg/L", sign="positive")]

# For each quantity that can end a cut: its units, and the key for a direction in which it cannot move.
_WATCHED = {
    "still_temperature": (("K",), None),
    "top_temperature": (("K",), None),
    "still_mole_fraction": (("",), None),
    "still_mass_fraction": (("",), None),
    "still_concentration": (("mol/L", "kg/L"), None),
    "still_amount": (("mol", "kg", "L", "vol"), "rises_to"),
    "distillate_mole_fraction": (("",), None),
    "distillate_mass_fraction": (("",), None),
    "recovery": (("",), "falls_to"),
}


class Until(Record):
    """A cut ends when a quantity first reaches a mark. It is empty if the mark is passed at its start."""

    quantity: Literal[
        "still_temperature",
        "top_temperature",
        "still_mole_fraction",
        "still_mass_fraction",
        "still_concentration",
        "still_amount",
        "distillate_mole_fraction",
        "distillate_mass_fraction",
        "recovery",
    ] = Field(description="What is watched. The distillate is what leaves at that moment.")
    component: Components = Field((), description="The component that it concerns; a list is added up.")
    rises_to: Mark | None = Field(None, description="The mark, for a quantity that rises.")
    falls_to: Mark | None = Field(None, description="The mark, for one that falls.")

    @property
    def key(self) -> str:
        return "rises_to" if self.rises_to else "falls_to"

    @property
    def mark(self) -> Setting:
        mark: Setting = getattr(self, self.key)
        return mark

    @property
    def unit(self) -> str:
        """Of the watched quantity. A mark in `vol` comes to litres."""
        return "L" if self.mark.unit == "vol" else self.mark.unit

    @property
    def thermal(self) -> bool:
        return self.quantity.endswith("temperature")

    @property
    def label(self) -> str:
        of = f" of {' + '.join(self.component)}" if self.component else ""
        return self.quantity.replace("_", " ") + of

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if found := list(self._faults()):
            raise faults(found)
        return self

    def _faults(self) -> Iterator[tuple[Location, str]]:
        if self.thermal and self.component:
            yield ("component",), f"{self.quantity} concerns no component; remove this"
        if not (self.thermal or self.component or self.quantity == "still_amount"):
            yield ("component",), f"is missing; name the component whose {self.quantity} is watched"
        if bool(self.rises_to) == bool(self.falls_to):
            yield (), "give either rises_to or falls_to"
            return
        units, never = _WATCHED[self.quantity]
        if self.key == never:
            other = "falls_to" if self.rises_to else "rises_to"
            yield (self.key,), f"{self.quantity} does not move that way; write {other}"
        if self.mark.unit not in units:
            wanted = " or ".join(f"in a unit like {unit}" if unit else "as a number" for unit in units)
            yield (self.key,), f"{self.mark.min.text} is no {self.quantity}; give it {wanted}"
        elif not self.mark.unit and self.mark.max >= 1:
            yield (self.key,), f'{self.mark.max.text} must be below 1; write a percentage as in "98 %"'


class Draw(Record):
    """Liquid that leaves a column."""

    to: DrawnTo = Field(description="On with the batch, to waste, for credit, or to a task or a buyer.")
    disposal: Annotated[Quantity, Measure("money/kg", "money/L", "money/mol", sign="any")] | None = Field(
        None,
        description="A price on the whole of what is thrown away, in place of its components' `disposal`.",
    )
    specifications: tuple[Specification, ...] = Field(
        (), description="Bounds on all that is collected. A temperature is the still's."
    )

    @model_validator(mode="after")
    def _leaves_if_priced(self) -> Self:
        if self.disposal is not None and self.to == "next":
            raise faults([(("disposal",), 'is not paid on what goes to "next"; remove it')])
        return self


class Cut(Draw):
    """One fraction of the distillate."""

    name: Name = Field(description="Unique in its task.")
    reflux: Reflux | None = Field(None, description="Reflux ratio. The steps of a profile take equal times.")
    pressure: Pressure | None = Field(None, description="Absolute pressure.")
    total_reflux_time: Hours = Field(ZERO, description="At total reflux before this cut.")
    distilled: Annotated[Setting, Adjustable("", sign="fraction")] | None = Field(
        None, description="It ends when this share of the moles charged has left, in all cuts so far."
    )
    boiled: Annotated[Setting, Adjustable("")] | None = Field(
        None, description="It ends after so many mol of vapour for each mol charged, which fixes its time."
    )
    until: Until | None = Field(None, description="It ends at a temperature, composition or amount.")
    through: Annotated[str, Named("component")] | None = Field(
        None, description="For `sharp`: the heaviest component that it takes."
    )
    keys: Components = Field((), description="For `shortcut`: the light key and the heavy key.")

    make_up: Annotated[str, Named("component")] | None = Field(
        None, description="For `rayleigh`: a liquid that is fed to hold the level, litre for litre."
    )
    charge: Charge = Field({}, description="For `rayleigh`: what is added before this cut.")
    repeat: Count = Field(1, le=20, description="With `charge`: so many times, as in put-and-take.")

    @property
    def endings(self) -> list[str]:
        return [key for key in ("distilled", "boiled", "until") if getattr(self, key)]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.repeat > 1 and (self.distilled or not self.charge):
            raise faults([(("repeat",), "needs a charge for each time, and `until` or `boiled` to end it")])
        until = self.until
        if until and until.thermal and until.falls_to and not self.make_up:
            raise faults(
                [(("until", "falls_to"), f"{until.quantity} does not move that way; write rises_to")]
            )
        if (
            self.make_up
            and until
            and (until.quantity, until.unit, until.component) == ("still_amount", "L", ())
        ):
            raise faults(
                [(("until",), "make_up holds the volume; end the cut by a fraction, or by `boiled`")]
            )
        if self.keys and not len(self.keys) == len(set(self.keys)) == 2:
            raise faults([(("keys",), 'name two components, the light key first, as in ["A", "C"]')])
        return self
