"""The rules of one problem: which units a stream may enter, what they cost, and when it is finished."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from batchopt.errors import InputError, suggest
from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Interval, Number, lower, upper
from batchopt.synthesis.sequence.mixture import ratio_in
from batchopt.synthesis.sequence.problem import YEAR, SequenceProblem, SequenceProduct
from batchopt.synthesis.sequence.protocol import Stream, UnitDesign, UnitModel
from batchopt.synthesis.sequence.units.base import BuiltIn
from batchopt.synthesis.specification import Condition

SLACK = 1e-9  # so that a stream exactly on a limit meets it, whatever the rounding


class Choice(NamedTuple):
    """A unit on offer, and one of its options."""

    unit: str
    option: str


def key_of(stream: Stream) -> tuple[Number, ...]:
    """Equal for equal streams."""
    values = (*stream.flows.values(), stream.temperature, stream.pressure, stream.volume)
    return tuple((x.lo, x.hi) if type(x) is Interval else x for x in values)


class Space:
    """The unit models of one problem, with its rules for costs and products."""

    def __init__(self, problem: SequenceProblem, own: Mapping[str, UnitModel]) -> None:
        self.problem, self.mixture = problem, problem.mixture
        check_units(problem, own)
        self.models: dict[str, UnitModel] = {unit.name: BuiltIn(unit, self.mixture) for unit in problem.units}
        self.models |= own
        parts, fed = problem.components, problem.feed.flows
        flows = {name: float(fed.get(name, 0.0)) for name in self.mixture.components}
        if problem.solvent:
            self.feed = Stream(flows, volume=sum(flow / parts[name].density for name, flow in fed.items()))
        else:
            kelvin = problem.feed.temperature
            self.feed = Stream(flows, float(kelvin) if kelvin else None, float(problem.feed.pressure))
        weights = {
            "capital": (1.0, 0.0),
            "operating": (0.0, 1.0),
            "annualised": (YEAR / problem.payback, 1.0),
        }
        self._weights = weights[problem.objective]
        self.conditions = {product.name: product.conditions() for product in problem.products}
        self._holders = {
            name: {body: float(part.contains[name]) for body, part in parts.items() if name in part.contains}
            for name in flows
        }
        self.designs = 0
        self.refusals: Counter[tuple[str, str]] = Counter()

    def total(self, capital: Number, yearly: Number) -> Number:
        """The cost by the problem's criterion."""
        return self._weights[0] * capital + self._weights[1] * yearly

    def choices(self, stream: Stream, depth: int) -> Iterator[Choice]:
        """What may be done with a stream that has passed `depth` units."""
        order = self.problem.search.order
        if depth < self.problem.depth:
            for unit in [order[depth]] if order else self.models:
                yield from (Choice(unit, option) for option in self.models[unit].options(stream))

    def design(self, stream: Stream, choice: Choice, settings: Mapping[str, Number]) -> UnitDesign | None:
        """The unit with its outlets rounded as the problem says; None where it cannot work."""
        self.designs += 1
        try:
            made = self.models[choice.unit].design(stream, choice.option, settings)
            for outlet in made.outlets.values() if self.mixture.solvent else ():
                self._check_volume(outlet, choice.unit)
        except iv.OutsideDomain as error:
            self.refusals[choice.unit, str(error)] += 1
            return None
        if not (upper(made.capital) >= 0 and upper(made.operating) >= 0 and made.outlets):
            raise InputError.at(
                choice.unit, "a unit model must give outlets, and costs that are not negative"
            )
        return replace(
            made, outlets={name: self._tidy(s, stream, choice.unit) for name, s in made.outlets.items()}
        )

    def _check_volume(self, outlet: Stream, unit: str) -> None:
        if outlet.volume is None:
            raise InputError.at(unit, "the problem has a solvent; give each outlet its volume")
        parts = self.mixture.components
        solutes = sum(
            lower(flow) / parts[name].density for name, flow in outlet.flows.items() if name in parts
        )
        if solutes > upper(outlet.volume) * (1 + SLACK) or upper(outlet.volume) <= 0:
            raise iv.OutsideDomain("an outlet has no room for its solutes")

    def _tidy(self, outlet: Stream, feed: Stream, unit: str) -> Stream:
        fed, share = self.feed.flows, self.problem.search.rounding
        if unknown := outlet.flows.keys() - fed.keys():
            raise InputError.at(unit, f"an outlet holds '{min(unknown)}'; {suggest(min(unknown), fed)}")
        flows = {}
        for name, whole in fed.items():
            flow = outlet.flows.get(name, 0.0)
            if type(flow) is Interval or (share and whole):
                low, high = max(lower(flow), 0.0), max(upper(flow), 0.0)
                if (step := share * whole) and high < math.inf:
                    low, high = (step * math.floor(end / step + 0.5) for end in (low, high))
                flow = low if low == high else Interval(low, high)
            flows[name] = flow
        pressure = feed.pressure if outlet.pressure is None else outlet.pressure
        return Stream(flows, outlet.temperature, pressure, outlet.volume)

    def with_traces(self, stream: Stream) -> Stream:
        """A stream that encloses this one and all that differ from it only in their traces."""
        trace = self.mixture.trace
        small = {
            n: Interval(0.0, trace[n]) for n, flow in stream.flows.items() if 0 < upper(flow) <= trace[n]
        }
        return replace(stream, flows={**stream.flows, **small}) if small else stream

    def _held(self, stream: Stream, name: str) -> Number:
        """A component's flow, with what is bound in inclusion bodies."""
        bound = (stream.flows[body] * share for body, share in self._holders[name].items())
        return sum(bound, stream.flows[name])

    def value(self, stream: Stream, condition: Condition) -> Number:
        """What a condition measures. Bound material counts against a greatest value, not towards a least."""
        name = condition.component
        bound = {} if condition.least else self._holders[name]
        flow = self._held(stream, name) if bound else stream.flows[name]
        if condition.measure == "flow":
            return flow
        if condition.measure == "concentration":
            return flow / stream.volume
        if upper(flow) == 0:
            return 0.0
        rest = [x * (1 - bound[n]) if n in bound else x for n, x in stream.flows.items() if n != name]
        return ratio_in(flow, sum(rest, 0.0))

    def margins(self, stream: Stream, product: str) -> Iterator[tuple[float, float]]:
        """The range of each condition's relative margin, which is negative where it is not met."""
        for condition in self.conditions[product]:
            value, limit = self.value(stream, condition), condition.limit
            scale = (min(limit, 1 - limit) if condition.measure == "fraction" else limit) or 1.0
            low, high = lower(value) - limit, upper(value) - limit
            low, high = (low, high) if condition.least else (-high, -low)
            yield (low + SLACK * limit) / scale, (high + SLACK * limit) / scale

    def yearly_charge(self, stream: Stream, product: SequenceProduct) -> Number:
        hourly = sum((self._held(stream, name) * price for name, price in product.charge.items()), 0.0)
        return hourly * self.mixture.hours

    def least_cost(self, stream: Stream, product: SequenceProduct) -> float:
        return max(lower(self.total(product.capital, self.yearly_charge(stream, product))), 0.0)

    def worst_margin(self, stream: Stream, product: SequenceProduct) -> float:
        return min((low for low, _ in self.margins(stream, product.name)), default=1.0)

    def nearest_product(self, stream: Stream) -> SequenceProduct:
        return max(self.problem.products, key=lambda product: self.worst_margin(stream, product))

    def finish(self, stream: Stream) -> tuple[SequenceProduct | None, float, bool]:
        """The cheapest product that the stream may be, its least cost, and whether it surely is a product."""
        best, cost, surely = None, math.inf, False
        for product in self.problem.products:
            certain = True
            for low, high in self.margins(stream, product.name):
                if high < 0:
                    break
                certain = certain and low >= 0
            else:
                surely = surely or certain
                if (own := self.least_cost(stream, product)) < cost:
                    best, cost = product, own
        return best, cost, surely


def check_units(problem: SequenceProblem, own: Mapping[str, UnitModel]) -> None:
    """The file's units and the caller's own models must make sense together."""
    stated = [unit.name for unit in problem.units]
    for name, model in own.items():
        if name in stated:
            raise InputError.at(f"models.{name}", "the file has a unit of this name; rename one")
        if not isinstance(model, UnitModel) or isinstance(model, type):
            raise InputError.at(f"models.{name}", "give an object that has `ranges`, `options` and `design`")
        for key, (low, high) in model.ranges.items():
            if not -math.inf < low <= high < math.inf:
                raise InputError.at(f"models.{name}.{key}", "a range is (least, greatest), both finite")
    if not (known := [*stated, *own]):
        raise InputError.at("units", 'is missing; add one, as in [[units]] model = "column"')
    for name in problem.search.order:
        if name not in known:
            raise InputError.at("search.order", f"there is no unit '{name}'; {suggest(name, known)}")
