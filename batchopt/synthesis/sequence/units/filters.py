"""Filters, which hold back every component above a cut in size."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from batchopt.case.fields import Adjustable, Measure, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Number
from batchopt.synthesis.sequence.mixture import MixtureData, ratio_in
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.sequence.units.base import (
    AdjustableRatio,
    Concentration,
    Duration,
    Length,
    Positive,
    UnitKind,
    between,
    grams_a_litre,
    limit_feed,
)
from batchopt.synthesis.specification import Faults

Flux = Annotated[Quantity, Measure("m/h", sign="positive")]
AdjustableConcentration = Annotated[Setting, Adjustable("kg/L", sign="positive")]

_INDEX = 388 / 325  # brings the older correlations to the cost level of the others
_MEMBRANE_FLUX = Quantity(1e-6 * 3600, "m/h", "1e-6 m/s")


def _microns(value: float) -> Quantity:
    return Quantity(value / 1e6, "m", f"{value:g} µm")


class _SizeCut(NamedTuple):
    """The components on either side of a cut in size."""

    edge: list[str]  # the smallest that are held back
    near: list[str]  # too like them in size to be parted from them
    large: list[str]
    small: list[str]


@lru_cache(maxsize=64)
def _cuts(mixture: MixtureData, smallest: float, largest: float, ratio: float) -> dict[str, _SizeCut]:
    sizes = {name: float(f"{part.size or 0:.10g}") for name, part in mixture.components.items()}
    solvent = mixture.solvent.size or 0.0 if mixture.solvent else 0.0
    cuts = {}
    for edge in sorted(set(sizes.values()), reverse=True):
        passing = min(edge / ratio * (1 + 1e-9), largest * (1 - 1e-9))
        if edge > smallest * (1 + 1e-9) and solvent <= passing:
            cuts[f"retains {edge * 1e6:.10g} µm"] = _SizeCut(
                [name for name, size in sizes.items() if size == edge],
                [name for name, size in sizes.items() if passing < size < edge],
                [name for name, size in sizes.items() if size >= edge],
                [name for name, size in sizes.items() if size < edge],
            )
    return cuts


class Filter(UnitKind):
    """What the filters share: the range of sizes at which they can cut."""

    min_cut: Length = Field(_microns(0.001), description="The finest cut that it can make.")
    max_cut: Length = Field(_microns(1), description="The coarsest cut.")
    size_ratio: Positive = Field(Quantity(2.0), description="The least ratio of the sizes on either side.")

    def needs(self) -> tuple[str, ...]:
        return ("size",)

    def faults(self, mixture: MixtureData) -> Faults:
        if self.min_cut >= self.max_cut:
            yield ("min_cut",), f"must be below max_cut, which is {self.max_cut.text}"
        if self.size_ratio < 1:
            yield ("size_ratio",), "must be at least 1"

    def options(self, mixture: MixtureData, feed: Stream) -> Iterator[str]:
        for option, cut in _cuts(mixture, self.min_cut, self.max_cut, self.size_ratio).items():
            if any(mixture.may_hold(feed, name) for name in cut.edge) and not any(
                mixture.surely_holds(feed, name) for name in cut.near
            ):
                yield option

    def _cut(self, mixture: MixtureData, feed: Stream, option: str) -> tuple[_SizeCut, Number, Number]:
        """The cut, and the flows of the components above and below it."""
        cut = _cuts(mixture, self.min_cut, self.max_cut, self.size_ratio)[option]
        mixture.require_any(feed, cut.edge, "the feed holds nothing of the size to retain")
        mixture.require_none(feed, cut.near, "the sizes on either side of the cut are too alike")
        large, small = (sum((feed.flows[name] for name in side), 0.0) for side in (cut.large, cut.small))
        return cut, large, small


def _outlets(
    feed: Stream, cut: _SizeCut, kept: Number, retentate: Number, permeate: Number
) -> dict[str, Stream]:
    """`kept` is the share of the small components that stays with the large ones."""
    small, passed = {name: flow for name in cut.small if iv.upper(flow := feed.flows[name]) > 0}, 1 - kept
    held = {**feed.flows, **{name: flow * kept for name, flow in small.items()}}
    through = dict.fromkeys(feed.flows, 0.0) | {name: flow * passed for name, flow in small.items()}
    return {"retentate": Stream(held, volume=retentate), "permeate": Stream(through, volume=permeate)}


class Membrane(Filter):
    """A filter whose area follows from gel polarisation."""

    mass_transfer: Flux = Field(_MEMBRANE_FLUX, description="The coefficient in the flux equation.")
    gel_concentration: Concentration = Field(grams_a_litre(250), description="Where the flux falls to zero.")

    def _area(self, feed: Stream, large: Number, permeate: Number) -> Number:
        """In m², by the gel-polarisation model at the feed's concentration."""
        why = "the feed is above the gel concentration"
        driving = iv.positive(iv.log(self.gel_concentration * feed.volume / large), why)
        return permeate / (1000 * self.mass_transfer * driving)


def _concentrate(feed: Stream, small: Number, target: Number) -> Number:
    """The concentration of large components in a retentate whose total is `target`."""
    return iv.positive(target - small / feed.volume, "the feed is stronger than the retentate")


def _kept(feed: Stream, large: Number, retained: Number) -> tuple[Number, Number, Number]:
    """The retentate's share of the volume, and the two volumes."""
    retentate = large / retained
    kept = 1 - iv.positive(1 - retentate / feed.volume, "the feed is stronger than the retentate")
    return iv.maximum(kept, 0.0), iv.minimum(retentate, feed.volume), feed.volume * (1 - kept)


class Ultrafilter(Membrane):
    """A membrane that concentrates large solutes."""

    model: Literal["ultrafilter"]
    concentration: AdjustableConcentration = Field(
        between(0.05, 0.4, "kg/L"), description="Of all solutes in the retentate."
    )
    max_feed_concentration: Concentration = Field(grams_a_litre(200), description="Of all solutes.")

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        cut, large, small = self._cut(mixture, feed, option)
        limit_feed(large + small, feed, self.max_feed_concentration)
        kept, retentate, permeate = _kept(feed, large, _concentrate(feed, small, settings["concentration"]))
        area = self._area(feed, large, permeate)
        operating = 250 * area + 0.2 * mixture.hours / 1000 * permeate
        outlets = _outlets(feed, cut, kept, retentate, permeate)
        return UnitDesign(outlets, 1000 * _INDEX * area, operating, {"area (m2)": area})


class Microfilter(Membrane):
    """A membrane that concentrates solids."""

    model: Literal["microfilter"]
    min_cut: Length = Field(_microns(0.1), description="The finest cut that it can make.")
    max_cut: Length = Field(_microns(10), description="The coarsest cut.")
    mass_transfer: Flux = Field(Quantity(1.5e-5 * 3600, "m/h"), description="As for the ultrafilter.")
    gel_concentration: Concentration = Field(grams_a_litre(400), description="Where the flux falls to zero.")
    concentration: AdjustableConcentration = Field(
        between(0.4, 1.1, "kg/L"), description="Of all solutes in the retentate."
    )
    max_solids: Concentration = Field(grams_a_litre(500), description="Of large components in the retentate.")

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        cut, large, small = self._cut(mixture, feed, option)
        solids = _concentrate(feed, small, settings["concentration"])
        solids = iv.at_most(solids, self.max_solids, "the retentate is above `max_solids`")
        kept, retentate, permeate = _kept(feed, large, solids)
        area = self._area(feed, large, permeate)
        operating = 700 * area + 0.13 * mixture.hours / 1000 * feed.volume
        outlets = _outlets(feed, cut, kept, retentate, permeate)
        return UnitDesign(outlets, 5000 * area, operating, {"area (m2)": area})


class Diafilter(Membrane):
    """A membrane that washes out small solutes."""

    model: Literal["diafilter"]
    diavolumes: AdjustableRatio = Field(between(2, 5), description="Wash volume over feed volume.")
    max_feed_concentration: Concentration = Field(grams_a_litre(400), description="Of all solutes.")

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        cut, large, small = self._cut(mixture, feed, option)
        mixture.require_any(feed, cut.small, "there is nothing to wash out")
        limit_feed(large + small, feed, self.max_feed_concentration)
        permeate = settings["diavolumes"] * feed.volume
        area = self._area(feed, large, permeate)
        outlets = _outlets(feed, cut, iv.exp(-settings["diavolumes"]), feed.volume, permeate)
        return UnitDesign(outlets, 1000 * _INDEX * area, (250 + 400 * _INDEX) * area, {"area (m2)": area})


class DrumFilter(Filter):
    """A rotary filter that takes out solids as a washed cake."""

    model: Literal["drum-filter"]
    min_cut: Length = Field(_microns(1), description="The finest cut that it can make.")
    max_cut: Length = Field(_microns(200), description="The coarsest cut.")
    wash_ratio: Annotated[Setting, Adjustable("")] = Field(
        between(1, 1), description="Wash over feed volume."
    )
    cake_concentration: Concentration = Field(grams_a_litre(350), description="Of solids in the cake.")
    cake_resistance: Annotated[Quantity, Measure("m/kg", sign="positive")] = Field(
        Quantity(5e11, "m/kg"), description="Specific resistance."
    )
    pressure_drop: Annotated[Quantity, Measure("Pa", sign="positive", difference=True)] = Field(
        Quantity(68e3, "Pa"), description="Across the cake."
    )
    viscosity: Annotated[Quantity, Measure("Pa*h", sign="positive")] = Field(
        Quantity(0.0011 / 3600, "Pa*h"), description="Of the filtrate."
    )
    cycle_time: Duration = Field(Quantity(0.05, "h"), description="One turn of the drum.")

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        cut, large, _ = self._cut(mixture, feed, option)
        solids = sum(feed.flows[name] / mixture.components[name].density for name in cut.large)
        liquor = iv.maximum(feed.volume - solids, 0.0)  # taken to weigh 1 kg/L
        iv.at_most(ratio_in(large, liquor), 0.7, "the feed is over 70 % solids")
        share, cake, filtrate = _kept(feed, large, self.cake_concentration)
        wash = settings["wash_ratio"]
        kept = share * iv.minimum(1.092 * iv.exp(-1.1945 * wash), 1.0)
        # Cake filtration at constant pressure, with a fifth of the drum submerged.
        resistance = self.viscosity * self.cake_resistance * self.cycle_time / (0.4 * self.pressure_drop)
        area = iv.sqrt(resistance * large * filtrate / 1000)
        operating = mixture.hours / 1000 * (5 * 0.33 * filtrate + 0.12 * feed.volume)  # filter aid, energy
        outlets = _outlets(feed, cut, kept, cake, filtrate + wash * feed.volume)
        return UnitDesign(outlets, (9528 * area + 22787) * _INDEX, operating, {"area (m2)": area})
