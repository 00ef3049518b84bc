"""The search for one layout, and its settings, that serves in every scenario."""

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from batchopt.case.design import Design, Layout
from batchopt.nesting.conclusion import design_of
from batchopt.nesting.confirm import Rejected
from batchopt.nesting.judge import Candidate
from batchopt.numerics.deadline import Deadline
from batchopt.results.outcome import Row
from batchopt.studies.designs import Variant, promise
from batchopt.studies.runner import Answer
from batchopt.studies.shared_settings import Together, exact_at

_LISTED, _BATCH, _PATIENCE, _MOST_ROUNDS, _FINALISTS = 500, 6, 3, 40, 4


class ScenarioSearch:
    """A local search over layouts that starts from each scenario's own leaders."""

    def __init__(self, variants: Mapping[str, Variant], shares: Sequence[float], deadline: Deadline) -> None:
        self._variants, self._deadline = variants, deadline
        self._searches = [variant.search for variant in variants.values()]
        self._together = Together([search.judge for search in self._searches], shares)
        self._table: dict[Layout, Candidate] = {}

    def run(self, points: Sequence[Answer]) -> tuple[tuple[Design, list[Row]] | None, list[str]]:
        """The design with its figures in each scenario, or else the reasons why there is none."""
        first, lists = next(iter(self._variants.values())), [point.get("plans", []) for point in points]
        plans = [plans[0] for plans in lists if plans] + [plan for plans in lists for plan in plans[1:3]]
        for plan in plans:
            if (placed := first.place(plan)) and self._allowed(placed[0]):
                self._solve(*placed)
        self._descend()
        reasons = ["no choice of units was found that can serve in every scenario"]
        finalists: list[tuple[Design, list[Row]]] = []
        for place, candidate in enumerate(self._ranked()[:_FINALISTS]):
            if finalists and self._deadline.interrupted:
                break
            try:
                finalists.append(self._confirm(candidate))
            except Rejected as rejection:
                reasons = list(rejection.reasons) if place == 0 else reasons
        if not finalists:
            return None, reasons
        return min(
            finalists, key=lambda found: self._together.weights @ [row["cost"] for row in found[1]]
        ), []

    def _ranked(self) -> list[Candidate]:
        return sorted(self._table.values(), key=lambda candidate: candidate.rank)

    def _allowed(self, layout: Layout) -> bool:
        return all(
            all(name in search.case.unit_named for stage in stages for name in stage.units)
            and not space.faults(stages)
            for search in self._searches
            for space, stages in zip(search.spaces, layout, strict=True)
        )

    def _solve(self, layout: Layout, x: np.ndarray) -> None:
        found = self._together.solve(layout, x, self._deadline)
        self._table[layout] = min(found, self._table.get(layout, found), key=lambda candidate: candidate.rank)

    def _nearby(self, leader: Candidate) -> list[Layout]:
        """A leader's neighbours, and each scenario's best structures at its settings."""
        layouts = []
        for search in self._searches:
            found = search.structures(leader.x, 6, search.judge.horizon)
            layouts += [*(found.ranked if found else ()), *islice(search.neighbours(leader.layout), _LISTED)]
        return layouts

    def _descend(self) -> None:
        # Units that are twins in one scenario may differ in another, so each scenario lists its own.
        layouts = [layout for s in self._searches for layout in (s.layouts() if s.count() <= _LISTED else ())]
        layouts += self._searches[0].extremes()
        waiting: dict[Layout, Candidate] = {}
        widened: set[Layout] = set()
        stale = 0
        for _ in range(_MOST_ROUNDS):
            leaders = self._ranked()[:2]
            x = leaders[0].x if leaders else self._searches[0].box.start
            for leader in (leader for leader in leaders if leader.layout not in widened):
                widened.add(leader.layout)
                layouts += self._nearby(leader)
            for layout in dict.fromkeys(layouts):
                if layout not in self._table and not self._deadline.expired and self._allowed(layout):
                    waiting[layout] = self._together.assess(layout, x)
            layouts = []
            for estimate in sorted(waiting.values(), key=promise)[:_BATCH]:
                self._solve(waiting.pop(estimate.layout).layout, estimate.x)
            stale = 0 if not leaders or self._ranked()[0].beats(leaders[0]) else stale + 1
            if stale == _PATIENCE or not self._table or self._deadline.expired:
                return

    def _confirm(self, candidate: Candidate) -> tuple[Design, list[Row]]:
        """Bring the settings onto the accurate model, and check the design in each scenario."""
        layout, x = candidate.layout, candidate.x
        for _ in range(4 if x.size else 0):
            exact = Together(
                [exact_at(judge, x) for judge in self._together.judges], self._together.weights.tolist()
            )
            before, x = x, exact.solve(layout, x, Deadline()).x
            if np.allclose(x, before, rtol=1e-8, atol=0):
                break
        figures: list[Row] = []
        for name, variant in self._variants.items():
            try:
                held = variant.held(layout, x)
            except Rejected as rejection:
                raise Rejected([f"{name}: {reason}" for reason in rejection.reasons]) from None
            figures.append({"cost": float(held.cost.total), "campaign_time": held.campaign_time})
        return design_of(self._searches[0], layout, x), figures
