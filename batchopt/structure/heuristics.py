"""Barrera's approximate methods (section 5.6): two ways to start, local search and restarts."""

import math
import random
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement

from batchopt.numerics.deadline import Deadline
from batchopt.structure.choices import Group, Plan, Span, StageChoice
from batchopt.structure.costing import Costing, Point
from batchopt.structure.listing import random_plan, skeleton
from batchopt.structure.moves import neighbours, put
from batchopt.structure.protocol import Found, best_points

HEURISTICS = ("pr", "lb", "pr-ls", "lb-ls", "pr-ls-rs", "lb-ls-rs")
_TARGET_RATES = 5
_DRAWS = 50  # random starts tried in search of one that can run at all
_EVALUATIONS = 150_000


class Heuristic:
    """The solver for one of HEURISTICS. It remembers what it meets, for runners-up and later searches."""

    def __init__(
        self, costing: Costing, method: str, seed: int, deadline: Deadline, evaluations: int = _EVALUATIONS
    ) -> None:
        self.costing, self.choices, self.deadline = costing, costing.choices, deadline
        self.phases = method.split("-")
        self.rng = random.Random(seed)
        self.met: dict[Plan, Point] = {}
        self.horizon = math.inf
        self._allowed = evaluations

    def search(self, horizon: float, keep: int, start: Plan | None = None) -> Found:
        self.horizon = horizon
        plan = start or (self._balanced() if "lb" in self.phases else None) or self._random()
        if plan:
            self._merit(plan)
            if "ls" in self.phases:
                plan = self._descend(plan)
            if "rs" in self.phases:
                for restart in self._restarts(plan):
                    self._descend(restart)
        return Found(best_points(self.met.values(), horizon, keep))

    @property
    def _spent(self) -> bool:
        return len(self.met) >= self._allowed or self.deadline.expired

    def _merit(self, plan: Plan) -> tuple[float, float]:
        """Less is better: first the time beyond the horizon, then the cost."""
        if plan not in self.met:
            self.met[plan] = self.costing.point(plan)
        cost, time, _ = self.met[plan]
        if cost == math.inf:
            return math.inf, sum(not capacity for capacity, _, _ in self.costing.stages(plan))
        return max(time - self.horizon, 0.0), cost

    def _capacities(self, plan: Plan) -> list[float]:
        return sorted(capacity for capacity, _, _ in self.costing.stages(plan))

    def _random(self) -> Plan | None:
        plan = None
        for _ in range(_DRAWS):
            plan = random_plan(self.choices, self.rng)
            if not plan or self._merit(plan)[0] < math.inf or self.deadline.expired:
                break
        return plan

    def _descend(self, plan: Plan) -> Plan:
        """Take each change that helps, until none does."""
        while not self._spent:
            merit, capacities = self._merit(plan), self._capacities(plan)
            for other in neighbours(self.choices, plan):
                if self._spent:
                    return plan
                new = self._merit(other)
                # Where several stages tie as the bottleneck, no one change shortens the campaign.
                level = new == merit or 0 < new[0] == merit[0] < math.inf
                if self._eases(other, capacities, new, merit) if level else new < merit:
                    plan = other
                    break
            else:
                break
        return plan

    def _eases(
        self, plan: Plan, before: list[float], merit: tuple[float, float], old: tuple[float, float]
    ) -> bool:
        """Whether a change that leaves the campaign as long is a step forward all the same."""
        after = self._capacities(plan)
        if not merit[0]:
            return after > before
        return (-after.count(after[0]), -merit[1]) > (-before.count(before[0]), -old[1])

    def _restarts(self, plan: Plan) -> Iterator[Plan]:
        """Whole stages trade their units: in pairs and in rotation, the cheaper way of section 5.6.3."""
        types = [self.costing.space.product.tasks[step.start].unit_type for step in plan]
        capacities = [capacity for capacity, _, _ in self.costing.stages(plan)]
        limiting = types[capacities.index(min(capacities))]
        stages = {name: [i for i, other in enumerate(types) if other == name] for name in types}
        for name in stages:
            if name != limiting:
                plan = max([plan, *self._trades(plan, stages[name])], key=self._capacities)
        return self._trades(plan, stages[limiting])

    def _trades(self, plan: Plan, stages: list[int]) -> Iterator[Plan]:
        orders = [{i: j, j: i} for i, j in combinations(stages, 2)]
        for turn in range(1, len(stages)) if len(stages) > 2 else ():
            orders.append(dict(zip(stages, stages[turn:] + stages[:turn], strict=True)))
        for order in orders:
            traded = tuple(step._replace(groups=plan[order.get(i, i)].groups) for i, step in enumerate(plan))
            if self._spent:
                return
            if all(map(self.choices.admits, traded)):
                yield traded

    def _balanced(self) -> Plan | None:
        """Line balancing: for a few target rates, the cheapest unit or pair that keeps up at each stage."""
        bare = skeleton(self.choices, finest=True) or skeleton(self.choices)
        if not bare:
            return None
        offers = [self._offers(step) for step in bare]
        if not all(offers):
            return None
        high = min(max(rate for _, rate, _ in stage) for stage in offers)
        low = max(min(rate for stage in offers for _, rate, _ in stage), self.costing.demand / self.horizon)
        low = min(low, high)
        targets = [low + (high - low) * i / _TARGET_RATES for i in range(_TARGET_RATES)]
        plans = [plan for target in targets if (plan := self._fill(bare, offers, target))]
        return min(plans, key=self._merit, default=None)

    def _offers(self, step: StageChoice) -> list[tuple[float, float, StageChoice]]:
        """The rent and rate of each unit and each pair at a stage, cheapest first."""
        span: Span = self.choices.spans[step.start, step.end]
        optional = [kind for kind in span.kinds if kind not in span.pinned]
        # Pairs of all the units of a very large plant would take longer than the search that follows.
        sizes = (0, 1, 2) if len(optional) <= 100 else (0, 1)
        extras: list[Group] = [e for size in sizes for e in combinations_with_replacement(optional, size)]
        offers = []
        for extra in extras:
            staffed = step.with_groups((kind,) for kind in span.pinned + extra)
            if self.choices.admits(staffed) and all(extra.count(k) <= self.choices.stock[k] for k in extra):
                rate, rent, _ = self.costing.stage(
                    staffed, self.costing.intake_rent(step.start, step.end, True)
                )
                if rate:
                    offers.append((rent, rate, staffed))
        return sorted(offers, key=lambda offer: (offer[0], -offer[1]))

    def _fill(
        self, bare: Plan, offers: list[list[tuple[float, float, StageChoice]]], target: float
    ) -> Plan | None:
        plan, waiting = bare, list(range(len(bare)))
        spare = list(self.choices.stock)
        while waiting:
            picks = []
            for i in waiting:
                free = (o for o in offers[i] if all(o[2].kinds.count(k) <= spare[k] for k in o[2].kinds))
                if not (pick := next((offer for offer in free if offer[1] >= target), None)):
                    return None
                picks.append((pick[0], -pick[1], i, pick[2]))
            *_, i, step = min(picks)
            plan = put(plan, i, step)
            waiting.remove(i)
            for kind in step.kinds:
                spare[kind] -= 1
        return plan
