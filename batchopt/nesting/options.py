"""The options of a search, and the refusal of those that cannot be used."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral, Real

from batchopt.case.design import Design
from batchopt.errors import InputError, Problem, suggest
from batchopt.structure.methods import METHODS as STRUCTURE_METHODS

METHODS = ("auto", "sopi", "posi", "enumerate", "oa")
ENDINGS = ("ps-1", "ps-2")
_COUNTS = {"seed": (0, 2**31 - 1), "jobs": (1, 256), "runners_up": (0, 1000)}


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is given. `best_cost` is None until a feasible design is found."""

    phase: str
    structures: int
    best_cost: float | None
    currency: str

    def __str__(self) -> str:
        best = (
            "none feasible yet" if self.best_cost is None else f"best {self.best_cost:,.0f} {self.currency}"
        )
        return f"{self.phase}: {self.structures} structures tried, {best}"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `optimise`, but for its time limit. Raises InputError for any that cannot be used."""

    method: str = "auto"
    structure_method: str | None = None
    ending: str | None = None
    seed: int = 0
    jobs: int = 1
    runners_up: int = 5
    certify: bool = False
    start: Design | None = None
    progress: Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        if problems := list(self._problems()):
            raise InputError(problems)
        for name in _COUNTS:  # NumPy's integers do not seed `random`
            object.__setattr__(self, name, int(getattr(self, name)))

    @property
    def keep(self) -> int:
        """The best design and its runners-up."""
        return self.runners_up + 1

    def _problems(self) -> Iterator[Problem]:
        choices = {"method": METHODS, "structure_method": tuple(STRUCTURE_METHODS), "ending": ENDINGS}
        for name, known in choices.items():
            if (value := getattr(self, name)) not in known and (value is not None or name == "method"):
                yield Problem(name, f"'{value}' is not a choice; {suggest(str(value), known)}")
        if self.ending and self.method != "posi":
            yield Problem("ending", "only the method posi has endings; leave it out, or use posi")
        if self.structure_method not in (None, "enumerate") and self.method == "enumerate":
            yield Problem("structure_method", "the method enumerate tries every structure; leave it out")
        if self.structure_method and self.method == "oa":
            yield Problem("structure_method", "the method oa has its own master problem; leave it out")
        for name, (low, high) in _COUNTS.items():
            if not isinstance(value := getattr(self, name), Integral) or not low <= int(value) <= high:
                yield Problem(name, f"{value} cannot be used; give a whole number from {low} to {high}")


def refuse_bad_time_limit(seconds: object) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise InputError.at("time_limit", f"{seconds} cannot be used; give seconds above zero")
