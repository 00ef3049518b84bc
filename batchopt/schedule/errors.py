"""Why a design has no schedule."""

from collections.abc import Iterable


class Unschedulable(Exception):
    """The failure to find a schedule, for `reasons` in the user's terms. If `proved`, there is none."""

    def __init__(self, reasons: Iterable[str], proved: bool = False) -> None:
        self.reasons, self.proved = tuple(reasons), proved
        super().__init__(self.reasons, proved)

    def __str__(self) -> str:
        return "; ".join(self.reasons)
