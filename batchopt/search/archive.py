"""The archive: the best candidate known for each layout."""

from batchopt.case.design import Layout
from batchopt.evaluation.candidate import Candidate
from batchopt.numerics.progress import Listener, Progress


class Archive(dict[Layout, Candidate]):
    """What a search has found, and how far it has come. It tells `listener` of each candidate."""

    def __init__(self, listener: Listener | None = None, currency: str = "") -> None:
        self.listener, self.currency = listener, currency
        self.incumbent: Candidate | None = None
        self.former: list[Candidate] = []  # feasible incumbents, to fall back on
        self.phase, self.solves = "searching", 0
        self.hurried = False  # whether a part of the search ran out of its share of the time

    def ranked(self) -> list[Candidate]:
        return sorted(self.values())

    def offer(self, candidate: Candidate) -> Candidate:
        """Enter a candidate, if it is the best for its layout."""
        self[candidate.layout] = min(candidate, self.get(candidate.layout, candidate))
        if self.incumbent and self.incumbent.feasible and candidate < self.incumbent:
            self.former.append(self.incumbent)
        self.incumbent = self[min(self.incumbent or candidate, candidate).layout]
        self.report()
        return candidate

    def report(self) -> None:
        if self.listener:
            best = self.incumbent
            cost = best.cost if best and best.feasible and self.currency else None
            self.listener(Progress(self.phase, len(self), None, cost, self.currency))

    def clear(self) -> None:
        self.former += [self.incumbent] if self.incumbent and self.incumbent.feasible else []
        super().clear()
        self.incumbent = None
