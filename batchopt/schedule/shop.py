"""Mixed products on their shared units: timing an order of their batches, and ranking the results."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from batchopt.plant.operations import Turn, lateness
from batchopt.plant.scheduled_cost import shared_rents
from batchopt.plant.storage_points import storage_points
from batchopt.schedule.dispatch import Dispatcher
from batchopt.schedule.jobs import Job, jobs_in
from batchopt.schedule.network import Conflict
from batchopt.schedule.plan import Plan
from batchopt.schedule.rules import Rank, Rules
from batchopt.schedule.single import Campaign
from batchopt.schedule.timetable import Timetable


class Arrangement(NamedTuple):
    """A whole schedule in brief. Its `timetable` is built only when it is wanted."""

    rank: Rank
    jobs: Sequence[Job]
    ends: Mapping[str, float]
    turns: Sequence[Turn]
    timetable: Callable[[], Timetable]


class Shop:
    def __init__(self, rules: Rules, campaigns: Sequence[Campaign]) -> None:
        self.rules, self.campaigns = rules, campaigns
        self.plans = [campaign.plan for campaign in campaigns]
        self.lots = [campaign.lots for campaign in campaigns]
        lines = [plan.line for plan in self.plans]
        self.points = storage_points(rules.case, lines)
        self.rent = float(sum(rent.total for rent in shared_rents(rules.case, lines).values()))
        self.tallies = {plan: plan.tally() for plan in self.plans}
        self.flexible = any(len(p.twins(load)) > 1 for p, tally in self.tallies.items() for load in tally)
        self.plain = not any(campaign.dated or campaign.plan.tight for campaign in campaigns)
        self.visits = sum(plan.visits for plan in self.plans)
        # The work of timing one order, in visits that the dispatcher could time.
        self.weight = self.visits * ((1 if self.plain else 5) + self.flexible)

    def follow(self, order: Sequence[int], reroute: bool) -> Arrangement | None:
        """Every unit takes the lots in this order of their products. None if storage cannot allow that."""
        jobs = jobs_in(order, self.lots)
        if self.plain or reroute:
            dispatcher = Dispatcher(self.rules, self.rules.release)
            jobs = dispatcher.run(jobs, reroute)
            if self.plain:
                ends, turns = dispatcher.ends, dispatcher.turns
                return Arrangement(self.rank(ends, turns), jobs, ends, turns, lambda: self._in_order(jobs))
        return self.timed(self._in_order(jobs), jobs)

    def _in_order(self, jobs: Sequence[Job]) -> Timetable:
        table = Timetable(self.rules, jobs, self.rules.release)
        table.occupy(table.visits)
        ranks = {visit: index for index, visit in enumerate(table.visits)}
        for point in self.points:
            table.confine(point, ranks)
        return table

    def timed(self, table: Timetable, jobs: Sequence[Job]) -> Arrangement | None:
        try:
            ends = table.ends(table.network.earliest())
        except Conflict:
            return None
        return Arrangement(self.rank(ends, table.turns), jobs, ends, table.turns, lambda: table)

    def rank(self, ends: Mapping[str, float], turns: Sequence[Turn]) -> Rank:
        rules, end = self.rules, max(ends.values())
        late = lateness(end, rules.horizon) + sum(lateness(ends[name], rules.due[name]) for name in ends)
        cost = sum(rules.changeover(*turn)[1] for turn in turns) if rules.changeovers else 0.0
        return Rank.of(late, self.rent * end + cost, end)

    def least_makespan(self) -> float:
        """A bound: the work of the busiest set of like units, with the least time before and after it."""
        work: Counter[frozenset[str]] = Counter()
        margins: dict[frozenset[str], tuple[float, float]] = {}
        bound = 0.0
        for campaign in self.campaigns:
            plan, release = campaign.plan, self.rules.release[campaign.name]
            arrivals = self._arrivals(plan)
            bound = max(bound, release + (arrivals[-1] if plan.parallel else campaign.shortest))
            for load, count in self.tallies[plan].items():
                twins = plan.twins(load)
                head = release + max(arrivals[load.stage] - load.setup, 0.0)
                tail = arrivals[-1] - arrivals[load.stage + 1] - load.empty - load.cleaning
                pool = frozenset(unit for twin in twins for unit in twin.units)
                for units in [pool] if len(twins) > 1 else [frozenset([unit]) for unit in pool]:
                    work[units] += count * load.cycle
                    known = margins.get(units, (math.inf, math.inf))
                    margins[units] = min(known[0], head), min(known[1], tail)
        for units in work:
            within = [other for other in work if other <= units]
            heads, tails = zip(*(margins[other] for other in within), strict=True)
            bound = max(bound, min(heads) + sum(work[other] for other in within) / len(units) + min(tails))
        return bound

    def _arrivals(self, plan: Plan) -> list[float]:
        """The soonest that filling can start in each stage, then that the last can empty, and be empty."""
        stages = [
            [load for load in self.tallies[plan] if load.stage == n] for n in range(len(plan.holds) + 1)
        ]
        times = [min(load.setup for load in stages[0])]
        for loads in stages:
            times.append(times[-1] + min(load.fill + load.work for load in loads))
        return [*times, times[-1] + min(load.empty for load in stages[-1])]
