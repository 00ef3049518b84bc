"""A flowsheet as it is reported: its units, its streams and what it costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class FlowsheetCost:
    """The cost of a flowsheet, and its parts.

    `total` is what was minimised. A network has no parts; `operating` and `charges` are yearly.
    """

    total: float
    capital: float | None = None
    operating: float | None = None
    charges: float | None = None  # for what the products hold, such as protein lost to waste


@dataclass(frozen=True)
class Block:
    """A feed, a unit or a product. `cost` is its share of the flowsheet's total."""

    name: str
    kind: str  # "feed", "product", or the unit's model
    option: str = ""  # the discrete choice, such as a column's keys
    settings: Mapping[str, float] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)
    cost: float = 0.0


@dataclass(frozen=True)
class Pipe:
    """A stream from an outlet of one block to another block."""

    source: str
    outlet: str
    target: str
    flows: Mapping[str, float]
    state: Mapping[str, float] = field(default_factory=dict)  # pressure or volume, where it matters


@dataclass(frozen=True)
class Flowsheet:
    """A simulated design. No settings of the same structure cost less than `lower_bound`."""

    structure: str
    cost: FlowsheetCost
    lower_bound: float
    blocks: tuple[Block, ...]
    pipes: tuple[Pipe, ...]


def figure(value: float) -> str:
    """Six significant digits, with no exponent on large sums."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
