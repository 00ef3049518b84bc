"""Why a design has no schedule."""

from collections.abc import Callable, Iterable


class Unschedulable(Exception):
    """The finding that no schedule was found. If `proved`, these lines have none in any batches.

    `conflict` says that the batches fit their units, but not the storage or the hold limits. Reasons that
    take work to find may be given as a function, since a search discards most of them.
    """

    def __init__(
        self,
        reasons: Iterable[str] | Callable[[], Iterable[str]],
        proved: bool = False,
        conflict: bool = False,
    ) -> None:
        super().__init__()
        self._reasons, self.proved, self.conflict = (
            reasons if callable(reasons) else tuple(reasons),
            proved,
            conflict,
        )

    @property
    def reasons(self) -> tuple[str, ...]:
        return tuple(self._reasons() if callable(self._reasons) else self._reasons)

    def __str__(self) -> str:
        return "; ".join(self.reasons)
