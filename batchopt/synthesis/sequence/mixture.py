"""The components of a sequence problem, and what unit models may ask about them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from batchopt.case.fields import ComponentName, Flag, Fraction, Measure
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record
from batchopt.case.thermodynamics import VapourPressure
from batchopt.numerics.intervals import Interval, Number, at_least, at_most, lower, upper
from batchopt.synthesis.sequence.protocol import Stream

Trace = Annotated[Quantity, Measure("", "mol/h", "kg/h")]


class Species(Record):
    """A component of the feed. Give what the units on offer need; the rest may be left out."""

    vapour_pressure: VapourPressure | None = Field(None, description="An Antoine equation, for columns.")
    latent_heat: Annotated[Quantity, Measure("kJ/mol", sign="positive")] | None = Field(
        None, description="Heat of vaporisation, for columns."
    )
    heat_capacity: Annotated[Quantity, Measure("kJ/mol/K", sign="positive")] | None = Field(
        None, description="Of the liquid, for columns."
    )
    size: Annotated[Quantity, Measure("m", sign="positive")] | None = Field(None, description="For filters.")
    density: Annotated[Quantity, Measure("kg/L", sign="positive")] = Field(
        Quantity(1.0, "kg/L"), description="Sets the volume that it takes up in a solution."
    )
    molar_mass: Annotated[Quantity, Measure("kg/mol", sign="positive")] | None = Field(
        None, description="For gel chromatography."
    )
    hydrophobicity: Annotated[Quantity, Measure("", sign="any")] | None = Field(
        None, description="For hydrophobic chromatography."
    )
    protein: Flag = Field(False, description="Loads a hydrophobic column, and sizes a renaturing tank.")
    solid: Flag = Field(False, description="Cannot enter a chromatography column.")
    contains: dict[ComponentName, Fraction] = Field(
        {}, description="For an inclusion body, which is a solid: the share of each component bound in it."
    )
    trace: Trace | None = Field(None, description="Its trace level, in place of the file's `trace`.")


@dataclass(frozen=True, eq=False)
class MixtureData:
    """What unit models may know of the problem: its components, its traces and its hours."""

    components: Mapping[str, Species]  # all but the solvent
    solvent: Species | None
    trace: Mapping[str, float]  # a flow up to this is never a key, and sets no cut
    hours: float  # of operation in a year

    def may_hold(self, stream: Stream, name: str) -> bool:
        return upper(stream.flows[name]) > self.trace[name]

    def surely_holds(self, stream: Stream, name: str) -> bool:
        return lower(stream.flows[name]) > self.trace[name]

    def present(self, stream: Stream, name: str) -> Number:
        """The part of a component's flow that is more than a trace."""
        least = math.nextafter(self.trace[name], math.inf)
        return at_least(stream.flows[name], least, f"the feed holds no more than a trace of {name}")

    def require_any(self, stream: Stream, names: Iterable[str], why: str) -> None:
        flows = [(stream.flows[name], self.trace[name]) for name in names]
        surely = any(lower(flow) > level for flow, level in flows)
        maybe = any(upper(flow) > level for flow, level in flows)
        at_least(Interval(float(surely), float(maybe)), 1.0, why)

    def require_none(self, stream: Stream, names: Iterable[str], why: str) -> None:
        for name in names:
            at_most(stream.flows[name], self.trace[name], why)


def enclose(low: float, high: float) -> Number:
    """A range worked out in floats, widened by more than their rounding errors. Equal ends give a float."""
    return (
        low
        if low == high
        else Interval(min(low, high) - 1e-11 * abs(low), max(low, high) + 1e-11 * abs(high))
    )


def ratio_in(part: Number, rest: Number) -> Number:
    """part / (part + rest), without the overestimate that comes of using `part` twice."""
    pairs = (lower(part), upper(rest)), (upper(part), lower(rest))
    return enclose(*(1 / (1 + others / own) if own > 0 else 0.0 for own, others in pairs))
