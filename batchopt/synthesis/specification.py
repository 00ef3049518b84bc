"""What both kinds of synthesis file share: the heading, flows, and conditions on a product."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from batchopt.case.fields import ComponentName, Fraction, Measure, Name
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Record

Flow = Annotated[Quantity, Measure("mol/h", "kg/h")]
Flows = dict[ComponentName, Flow]
Faults = Iterator[tuple[Location, str]]


class ProblemHeader(Record):
    """The keys that open every synthesis file."""

    format: Literal[1] = Field(1, description="The version of the file format.")
    name: str = Field("synthesis", description="A title for the result.")


class Condition(NamedTuple):
    """A least or greatest value of one component's flow, fraction or concentration."""

    measure: Literal["flow", "fraction", "concentration"]
    component: str
    least: bool
    limit: float
    text: str


class ProductSpecification(Record):
    """A product's name, and its limits on flows and fractions."""

    name: Name = Field(description="The product's name.")
    min_fraction: dict[ComponentName, Fraction] = Field({}, description="Least share of each component.")
    max_fraction: dict[ComponentName, Fraction] = Field({}, description="Greatest share of each component.")
    min_flow: Flows = Field({}, description="Least flow of each component.")
    max_flow: Flows = Field({}, description="Greatest flow of each component.")

    def conditions(self) -> list[Condition]:
        return [
            *conditions_of("fraction", True, self.min_fraction),
            *conditions_of("fraction", False, self.max_fraction),
            *conditions_of("flow", True, self.min_flow),
            *conditions_of("flow", False, self.max_flow),
        ]


def conditions_of(
    measure: Literal["flow", "fraction", "concentration"], least: bool, limits: Mapping[str, Quantity]
) -> list[Condition]:
    side = "at least" if least else "at most"
    return [
        Condition(measure, name, least, float(limit), f"a {measure} of {name} of {side} {limit.text}")
        for name, limit in limits.items()
    ]


def other_basis(place: Location, flows: Mapping[str, Quantity], unit: str) -> Faults:
    for name, flow in flows.items():
        if flow.unit != unit:
            yield (*place, name), f"{flow.text} is on another basis than the feed; use a unit like {unit}"


def repeated(key: str, names: Sequence[str], taken: Iterable[str] = ()) -> Faults:
    seen = set(taken)
    for index, name in enumerate(names):
        if name in seen:
            yield (key, index), f"the name '{name}' is used twice; rename one"
        seen.add(name)
