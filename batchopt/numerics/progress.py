"""The state of a long call, for its `progress` callback."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """How much is `done`: of a `total` in a study, and in a search with the best cost so far, if any."""

    phase: str
    done: int
    total: int | None = None
    best_cost: float | None = None
    currency: str = ""
    counted: str = "structures"

    @property
    def structures(self) -> int:
        return self.done

    plants = structures

    def __str__(self) -> str:
        if self.total is not None:
            return f"{self.phase}: {self.done} of {self.total} done"
        if not self.done and self.best_cost is None:
            return self.phase
        best = (
            "none feasible yet" if self.best_cost is None else f"best {self.best_cost:,.0f} {self.currency}"
        )
        return f"{self.phase}: {self.done} {self.counted} tried, {best}"


Listener = Callable[[Progress], object]
