"""The short-cut distillation column of Fenske, Underwood and Gilliland, with its size and cost."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from batchopt.case.fields import ZERO, Adjustable, ComponentName, Fraction, Measure, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Interval, Number, lower, upper
from batchopt.synthesis.sequence.mixture import MixtureData, enclose
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign
from batchopt.synthesis.sequence.units.base import AdjustableRatio, UnitKind, between
from batchopt.synthesis.sequence.units.equilibrium import (
    Antoine,
    Ends,
    bubble_point,
    ends,
    mean,
    underwood_root,
    volatility,
)
from batchopt.synthesis.specification import Faults

_SWAPPED = "the order of volatility is not that of the normal boiling points"


class DistillationColumn(UnitKind):
    """A continuous column that parts a light key from a heavy one."""

    basis: ClassVar[str] = "mol/h"
    model: Literal["column"]
    pressure: Annotated[Setting, Adjustable("Pa", sign="positive")] = Field(
        between(ATMOSPHERE, ATMOSPHERE, "Pa"), description="A value or a range."
    )
    recovery: Annotated[Setting, Adjustable("", sign="fraction")] = Field(
        between(0.98, 0.98), description="The share of each key that leaves on its own side."
    )
    reflux_factor: AdjustableRatio = Field(between(1.2, 1.2), description="Reflux over minimum reflux.")
    min_reflux: Annotated[Quantity, Measure("")] = Field(
        ZERO, description="Designs with a smaller minimum reflux ratio are not trusted."
    )
    tray_efficiency: Fraction = Field(Quantity(0.8), description="Stages per tray.")
    forbidden_keys: tuple[tuple[ComponentName, ComponentName], ...] = Field(
        (), description="Pairs that a column may not have as its keys."
    )

    def needs(self) -> tuple[str, ...]:
        return "vapour_pressure", "latent_heat", "heat_capacity"

    def faults(self, mixture: MixtureData) -> Faults:
        if not 0.5 < self.recovery.min <= self.recovery.max < 1:
            yield ("recovery",), "must be above 50 % and below 100 %"
        if self.reflux_factor.min <= 1:
            yield ("reflux_factor",), "must be above 1"
        if self.tray_efficiency == 0:
            yield ("tray_efficiency",), "must be above zero"
        for name, curve in _curves(mixture).items():
            if math.log(self.pressure.max) >= curve.a:
                yield ("pressure",), f"{name} never boils at {self.pressure.max.text}; lower the pressure"

    def options(self, mixture: MixtureData, feed: Stream) -> Iterator[str]:
        return iter(self._keys(mixture, feed))

    def _keys(self, mixture: MixtureData, feed: Stream) -> dict[str, tuple[str, str]]:
        """Pairs with nothing but traces between them."""
        held, pairs = [name for name in _curves(mixture) if mixture.may_hold(feed, name)], {}
        for k, light in enumerate(held):
            for heavy in held[k + 1 :]:
                if not any({light, heavy} == set(pair) for pair in self.forbidden_keys):
                    pairs[f"{light} / {heavy}"] = light, heavy
                if mixture.surely_holds(feed, heavy):
                    break
        return pairs

    def design(
        self, mixture: MixtureData, feed: Stream, option: str, settings: Mapping[str, Number]
    ) -> UnitDesign:
        if not (keys := self._keys(mixture, feed).get(option)):
            raise iv.OutsideDomain("the keys are not neighbours in the feed")
        curve_of, (light, heavy) = _curves(mixture), keys
        names = [name for name in curve_of if upper(feed.flows[name]) > 0]
        k = names.index(light)
        traces = names[k + 1 : names.index(heavy)]
        mixture.require_none(feed, traces, "the keys are not neighbours in the feed")
        names[k + 1 : k + 2 + len(traces)] = [heavy, *traces]  # traces between the keys follow the heavy one
        flows = [mixture.present(feed, name) if name in keys else feed.flows[name] for name in names]
        pressure, recovery, factor = (settings[key] for key in ("pressure", "recovery", "reflux_factor"))
        top = [*flows[:k], flows[k] * recovery, flows[k + 1] * (1 - recovery)]
        bottom = [flows[k] * (1 - recovery), flows[k + 1] * recovery, *flows[k + 2 :]]
        fed, tops, bottoms = ([ends(flow) for flow in stream] for stream in (flows, top, bottom))
        curves, parts = [curve_of[name] for name in names], [mixture.components[name] for name in names]
        heats = [float(part.latent_heat or 0) for part in parts]

        boiling = bubble_point(curves, fed, pressure)
        arriving = bubble_point(curves, fed, feed.pressure) if feed.temperature is None else feed.temperature
        per_kelvin = mean(
            [(part.heat_capacity or 0) / heat for part, heat in zip(parts, heats, strict=True)],
            [(low * heat, high * heat) for (low, high), heat in zip(fed, heats, strict=True)],
        )
        alphas = _volatilities(curves, k, [mixture.surely_holds(feed, name) for name in names], boiling)
        least, least_below = _least_vapour(*alphas, flows, k, recovery, per_kelvin * (arriving - boiling))
        distillate = sum(top)
        least_reflux = iv.positive(least / distillate - 1, "the minimum reflux ratio is not above zero")
        least_reflux = iv.at_least(least_reflux, self.min_reflux, "the minimum reflux is below `min_reflux`")
        extra = (factor - 1) * iv.maximum(least - distillate, 0.0)
        vapour = iv.maximum(least, distillate) + extra
        boil_up = iv.positive(least_below + extra, "the feed brings more vapour than the column needs")

        fewest = 2 * iv.log(1 / (1 - recovery) - 1) / iv.log(enclose(*alphas[0][k]))
        excess = _gilliland(1 - 1 / (1 + (factor - 1) / (1 + 1 / least_reflux)))
        stages = (fewest + 1) / iv.positive(1 - excess, "the reflux is too near its minimum") - 1
        cold, hot = bubble_point(curves[: k + 2], tops, pressure), bubble_point(curves[k:], bottoms, pressure)
        duties = vapour * mean(heats[: k + 2], tops), boil_up * mean(heats[k:], bottoms)
        trays = iv.maximum(stages, 0.0) / self.tray_efficiency
        capital, sizes = _capital(trays, vapour, duties, cold, pressure / ATMOSPHERE)
        # USD per GJ, which rise with the need for refrigeration and for hotter steam.
        prices = 0.05 + 0.07 * iv.maximum(313.5 - cold, 0.0), 0.25 + 0.006 * iv.maximum(hot - 364.5, 0.0)
        operating = mixture.hours / 1e6 * (duties[0] * prices[0] + duties[1] * prices[1])
        nothing = dict.fromkeys(feed.flows, 0.0)
        outlets = {
            "top": Stream(nothing | dict(zip(names[: k + 2], top, strict=True)), pressure=pressure),
            "bottom": Stream(nothing | dict(zip(names[k:], bottom, strict=True)), pressure=pressure),
        }
        reflux = {"minimum reflux ratio": least_reflux, "reflux ratio": least_reflux * factor}
        temperatures = {"top temperature (K)": cold, "bottom temperature (K)": hot}
        return UnitDesign(outlets, capital, operating, {"stages": stages, **reflux, **temperatures, **sizes})


@lru_cache(maxsize=8)
def _curves(mixture: MixtureData) -> dict[str, Antoine]:
    """The most volatile first."""
    curves = {
        name: Antoine.of(c.vapour_pressure) for name, c in mixture.components.items() if c.vapour_pressure
    }
    return dict(sorted(curves.items(), key=lambda item: (item[1].boiling_point(ATMOSPHERE), item[0])))


def _volatilities(
    curves: list[Antoine], k: int, major: list[bool], kelvin: Number
) -> tuple[list[Ends], list[Ends]]:
    """Relative to the heavy key, and to the light key. A trace that is out of order counts as its key."""
    to_heavy, to_light = ([volatility(curve, curves[key], kelvin) for curve in curves] for key in (k + 1, k))
    keys = ends(iv.at_least(enclose(*to_heavy[k]), 1 + 1e-6, "the keys are equally volatile"))
    for i in range(len(curves)):
        if i <= k:
            if major[i]:
                iv.at_least(enclose(*to_light[i]), 1.0, _SWAPPED)
            to_light[i] = max(to_light[i][0], 1.0), max(to_light[i][1], 1.0)
            to_heavy[i] = max(to_heavy[i][0], keys[0]), max(to_heavy[i][1], keys[1])
        else:
            if major[i]:
                iv.at_most(enclose(*to_heavy[i]), 1.0, _SWAPPED)
            to_heavy[i] = min(to_heavy[i][0], 1.0), min(to_heavy[i][1], 1.0)
            to_light[i] = min(to_light[i][0], 1 / keys[1]), min(to_light[i][1], 1 / keys[0])
    return to_heavy, to_light


def _least_vapour(
    to_heavy: list[Ends],
    to_light: list[Ends],
    flows: list[Number],
    k: int,
    recovery: Number,
    flashing: Number,
) -> tuple[Number, Number]:
    """Underwood's least vapour flows above and below the feed, of which the share `flashing` is vapour.

    His first equation is used to take one key's term out of the second. Either key will do, and the term
    of a scarce key is the one that intervals overestimate, so the two forms are intersected.
    """
    fed = [ends(flow) for flow in flows]
    by_heavy, by_light = (underwood_root(alphas, fed, k, flashing) for alphas in (to_heavy, to_light))

    def light_term(i: int) -> Number:
        (low, high), (first, last) = to_light[i], by_light
        return flows[i] * enclose(high / (high - first), low / (low - last) if low > last else math.inf)

    def heavy_term(i: int) -> Number:
        (low, high), (first, last) = to_heavy[i], by_heavy
        return flows[i] * enclose(low / (last - low), high / (first - high) if first > high else math.inf)

    lights, heavies = sum(map(light_term, range(k))), sum(map(heavy_term, range(k + 2, len(flows))))
    brought, lost, sharp = flashing * sum(flows), 1 - recovery, 2 * recovery - 1
    first = lost * lights + sharp * heavy_term(k + 1) + recovery * heavies
    second = recovery * lights + sharp * light_term(k) + lost * heavies
    forms = (
        (first + recovery * brought, second + lost * brought),
        (first - lost * brought, second - recovery * brought),
    )
    if type(first) is not Interval and type(second) is not Interval:
        above, below = (pair[1 if lower(flows[k]) > lower(flows[k + 1]) else 0] for pair in forms)
    else:
        above, below = (iv.intersect(*pair) or iv.hull(*pair) for pair in forms)
    return above, below


def _gilliland(x: Number) -> Number:
    """(N − Nmin)/(N + 1) from x = (R − Rmin)/(R + 1). Both branches fall; there is a small step between."""

    def left(x: float) -> float:
        return 0.5039 - 0.5968 * x - 0.0908 * math.log10(x) if x > 0 else math.inf

    def right(x: float) -> float:
        return 0.6257 - 0.9868 * x + 0.516 * x**2 - 0.1738 * x**3

    values = [left(end) if end < 0.125 else right(end) for end in ends(x)]
    if lower(x) < 0.125 <= upper(x):
        values += [left(0.125), right(0.125)]
    return enclose(min(values), max(values))


def _capital(
    trays: Number, vapour: Number, duties: tuple[Number, Number], kelvin: Number, atmospheres: Number
) -> tuple[Number, dict[str, Number]]:
    def wall(threshold: float) -> Number:
        return 1 + 0.0147 * iv.maximum(atmospheres - threshold, 0.0)

    height = 0.61 * trays + 4.27
    # An ideal gas, rising at 0.761 m/s over the square root of the pressure in atmospheres.
    diameter = iv.sqrt(4 * 0.0224 / (273 * 3600 * math.pi * 0.761) * vapour * kelvin / iv.sqrt(atmospheres))
    areas = [duty / (3.6 * 500 * 8.5) for duty in duties]  # 500 W/(m² K) across 8.5 K
    shell = 4.34 * 762 * diameter * iv.power(height / 12.2, 0.68) * wall(3.4)
    exchangers = 3.39 * 9000 * sum(iv.power(area / 92.1, 0.65) for area in areas) * wall(10.2)
    sizes = {"height (m)": height, "diameter (m)": diameter}
    sizes |= {"condenser duty (kJ/h)": duties[0], "reboiler duty (kJ/h)": duties[1]}
    return shell + 70 * trays * iv.power(diameter / 1.22, 1.9) + exchangers, sizes
