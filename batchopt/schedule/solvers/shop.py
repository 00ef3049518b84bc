"""Mixed products on their shared units: timing an order of their batches, and ranking the results."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from batchopt.plant.operations import UnitChangeover, lateness
from batchopt.schedule.batching import Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.rank import Rank
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.jobs import BatchJob, jobs_in
from batchopt.schedule.timing.network import Conflict
from batchopt.schedule.timing.packing import Packer
from batchopt.schedule.timing.single import SoloCampaign
from batchopt.schedule.timing.timetable import Timetable


class Decoder(Enum):
    """A rule that turns an order of lots into a schedule. The value is how much work that takes."""

    PLANNED = 1  # every unit takes the lots in turn
    REROUTED = 2  # and a batch takes whichever like unit is ready first
    PACKED = 3  # and may go into a gap between earlier batches


class Arrangement(NamedTuple):
    """A whole schedule in brief. Its `timetable` is built only when it is wanted."""

    rank: Rank
    jobs: Sequence[BatchJob]
    ends: Mapping[str, float]
    changeovers: Sequence[UnitChangeover]
    timetable: Callable[[], Timetable]


class Shop:
    """The mixed products' lots on their shared units, and the decoders that can time an order of them."""

    def __init__(self, problem: SchedulingProblem, campaigns: Sequence[SoloCampaign]) -> None:
        self.problem, self.campaigns = problem, campaigns
        self.plans = [campaign.plan for campaign in campaigns]
        self.lots = [campaign.lots for campaign in campaigns]
        self.points = problem.storage_points
        self.rent = sum(product.rent for product in problem.products)
        self.tallies = {plan: plan.tally() for plan in self.plans}
        self.flexible = any(len(p.twins(load)) > 1 for p, tally in self.tallies.items() for load in tally)
        self.plain = not any(campaign.dated or campaign.plan.tight for campaign in campaigns)
        self.visits = sum(plan.visits for plan in self.plans)
        routes = {tuple(frozenset(stage.units) for stage in plan.stages) for plan in self.plans}
        self.alike = len(routes) == 1
        simple = self.alike and self.plain and not problem.changeovers
        self.rigid = simple and not any(plan.parallel or any(plan.holds.values()) for plan in self.plans)
        self.decoders = [Decoder.PLANNED, *[Decoder.REROUTED] * self.flexible]
        if not self.alike or problem.outages:
            self.decoders.append(Decoder.PACKED)

    def weight(self, decoder: Decoder) -> int:
        """The work of timing one order, in visits that the dispatcher could time."""
        return self.visits * (decoder.value + 4 * (not self.plain))

    def follow(
        self, order: Sequence[int], decoder: Decoder, to_beat: Rank | None = None
    ) -> Arrangement | None:
        """The lots in this order of their products. None if storage cannot allow that.

        An arrangement that does not come below `to_beat` may be timed only roughly.
        """
        jobs = jobs_in(order, self.lots)
        if decoder is Decoder.PACKED:
            packer = Packer(self.problem, jobs)
            timetable = partial(self._timetable, packer.jobs, packer.begins)
            rank = self.rank(packer.ends, changeovers := packer.changeovers)
            if to_beat and rank >= to_beat and (self.plain or rank.cost > 1.03 * to_beat.cost):
                return Arrangement(rank, packer.jobs, packer.ends, changeovers, timetable)
            return self.timed(timetable(), packer.jobs)
        if self.plain or decoder is Decoder.REROUTED:
            dispatcher = Dispatcher(self.problem, self.problem.release)
            jobs = dispatcher.run(jobs, decoder is Decoder.REROUTED)
            if self.plain:
                ends, changeovers = dispatcher.ends, dispatcher.changeovers
                return Arrangement(
                    self.rank(ends, changeovers), jobs, ends, changeovers, partial(self._timetable, jobs)
                )
        return self.timed(self._timetable(jobs), jobs)

    def _timetable(self, jobs: Sequence[BatchJob], begins: Sequence[float] = ()) -> Timetable:
        """Units and storage take the visits in order of `begins`, or else of the jobs."""
        table = Timetable(self.problem, jobs, self.problem.release)
        visits = table.visits
        if begins:
            visits = sorted(
                visits, key={v: (b, v.load.cycle) for v, b in zip(visits, begins, strict=True)}.__getitem__
            )
        table.occupy(visits)
        ranks = {visit: index for index, visit in enumerate(visits)}
        for point in self.points:
            table.confine(point, ranks)
        return table

    def timed(self, table: Timetable, jobs: Sequence[BatchJob]) -> Arrangement | None:
        try:
            ends = table.ends(table.network.earliest())
        except Conflict:
            return None
        return Arrangement(self.rank(ends, table.changeovers), jobs, ends, table.changeovers, lambda: table)

    def rank(self, ends: Mapping[str, float], changeovers: Sequence[UnitChangeover]) -> Rank:
        problem, end = self.problem, max(ends.values())
        late = lateness(end, problem.horizon) + sum(lateness(ends[name], problem.due[name]) for name in ends)
        cost = sum(problem.changeover(*change)[1] for change in changeovers) if problem.changeovers else 0.0
        return Rank.of(late, self.rent * end + cost, end)

    def least_makespan(self) -> float:
        """A bound: the work of the busiest set of like units, with the least time before and after it."""
        work: Counter[frozenset[str]] = Counter()
        margins: dict[frozenset[str], tuple[float, float]] = {}
        bound = 0.0
        for campaign in self.campaigns:
            plan, release = campaign.plan, self.problem.release[campaign.name]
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
            bound = max(
                bound, self._done_by(units, min(heads), sum(work[other] for other in within)) + min(tails)
            )
        return bound

    def _done_by(self, units: frozenset[str], start: float, hours: float) -> float:
        """The soonest that units can share out so much work between their outages."""
        outages = [
            period for unit in units for period in zip(*self.problem.outages.get(unit, ((), ())), strict=True)
        ]
        changes = sorted(
            (max(time, start), step) for period in outages for time, step in zip(period, (-1, 1), strict=True)
        )
        time, working = start, len(units)
        for moment, step in changes:
            if working > 0 and working * (moment - time) >= hours - 1e-7:
                break
            hours -= working * (moment - time)
            time, working = moment, working + step
        return time + hours / working

    def _arrivals(self, plan: Plan) -> list[float]:
        """The soonest that filling can start in each stage, then that the last can empty, and be empty."""
        stages = [[load for load in self.tallies[plan] if load.stage == n] for n in range(len(plan.stages))]
        times = [min(load.setup for load in stages[0])]
        for loads in stages:
            times.append(times[-1] + min(load.fill + load.work for load in loads))
        return [*times, times[-1] + min(load.empty for load in stages[-1])]
