"""The errors that batchopt raises on purpose."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Problem:
    """One fault in the input: where it is, what it is and how to fix it."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class InputError(ValueError):
    """Input that cannot be used. `problems` lists every fault found; `source` names the file."""

    def __init__(self, problems: Iterable[Problem], source: str = "") -> None:
        self.problems = tuple(problems)
        self.source = source
        super().__init__(self.problems, source)

    @classmethod
    def at(cls, place: str, message: str) -> "InputError":
        return cls([Problem(place, message)])

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return f"{prefix}{self.problems[0]}"
        return "\n".join([f"{prefix}{len(self.problems)} problems", *(f"  {p}" for p in self.problems)])


class SimulationError(RuntimeError):
    """A recipe could not be simulated at the given settings."""


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` most likely misspells."""
    by_lower = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=0.7)
    return by_lower[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The hint for an unknown name: the likely one, or else the choices."""
    names = list(known)
    if match := closest(word, names):
        return f"did you mean '{match}'?"
    if not names:
        return "none is defined"
    return "use one of " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
