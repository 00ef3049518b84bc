"""What a decomposition found, and the record of its iterations."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal


@dataclass(frozen=True)
class Iteration:
    """One subproblem and the master problem after it. None marks a value that does not exist."""

    number: int
    chosen: tuple[str, ...] | None  # the binaries at 1, and other integers as "n=3"; None for the relaxation
    subproblem: float | None
    best: float | None
    master: float | None  # the prediction for the binaries not yet tried, with any penalties
    bound: float | None  # proved, over all binaries


@dataclass(frozen=True)
class Solution:
    """The best point that `solve` found, and what is proved about it.

    `status` is "optimal" only if `bound`, which convexity proves, meets `objective`.

    "infeasible" means that no point was found; `bound` is infinite if it is proved that there is none.
    """

    status: Literal["optimal", "feasible", "infeasible"]
    objective: float | None
    bound: float | None
    values: Mapping[str, float]
    stopped: str  # why the iterations ended
    iterations: tuple[Iteration, ...]
    # For each unit absent from the first flowsheet: what adding it costs at that flowsheet's multipliers.
    suboptimised: Mapping[str, float] = field(default_factory=dict)
    simulations: int = 0  # calls of black boxes
    # If no point is feasible: the one that came nearest, and its worst scaled violation.
    nearest: Mapping[str, float] = field(default_factory=dict)
    violation: float = 0.0

    @property
    def table(self) -> Any:
        """The iterations as a pandas DataFrame."""
        return iteration_table(self.iterations)


def iteration_table(iterations: Sequence[Iteration]) -> Any:
    import pandas as pd

    rows = [
        asdict(step) | {"chosen": "(relaxed)" if step.chosen is None else " ".join(step.chosen)}
        for step in iterations
    ]
    table = pd.DataFrame(rows, columns=[spec.name for spec in fields(Iteration)]).set_index("number")
    return table.astype(dict.fromkeys(table.columns[1:], float))
