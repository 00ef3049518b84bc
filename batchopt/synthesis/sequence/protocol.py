"""What a unit model is given, and what it must return."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from batchopt.numerics.intervals import Number


@dataclass(frozen=True, slots=True)
class Stream:
    """The flows and the state of a stream.

    Each value is a float, or an Interval when a whole box of designs is being bounded.
    """

    flows: Mapping[str, Number]  # mol/h or kg/h of every component but the solvent
    temperature: Number = None  # K; None for a liquid at its bubble point
    pressure: Number = None  # Pa; an outlet that states none keeps its feed's
    volume: Number = None  # L/h, where there is a solvent: it fills what the solutes leave


@dataclass(frozen=True, slots=True)
class UnitDesign:
    """A unit's outlets by name, its costs in USD and USD a year, and any sizes worth reporting."""

    outlets: Mapping[str, Stream]
    capital: Number
    operating: Number = 0.0
    sizes: Mapping[str, Number] = field(default_factory=dict)


@runtime_checkable
class UnitModel(Protocol):
    """A kind of unit. Written with `batchopt.intervals`, one formula gives a design and its bounds."""

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """The least and greatest value of each setting."""

    def options(self, feed: Stream) -> Iterable[str]:
        """The discrete choices, such as pairs of keys, that may suit some stream within `feed`."""

    def design(self, feed: Stream, option: str, settings: Mapping[str, Number]) -> UnitDesign:
        """Design the unit. State each limit with `intervals.at_least`, `at_most` or `positive`."""
