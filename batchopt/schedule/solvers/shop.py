"""Mixed products on their shared units: timing an order of their batches, and ranking the results."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from functools import partial

from batchopt.plant.operations import UnitChangeover, lateness
from batchopt.schedule.arrangement import Arrangement, Rank
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.packing import Packer
from batchopt.schedule.timing.campaign import SoloCampaign
from batchopt.schedule.timing.dispatch import Dispatcher
from batchopt.schedule.timing.jobs import BatchJob, jobs_in
from batchopt.schedule.timing.network import Conflict
from batchopt.schedule.timing.timetable import Timetable


class Decoder(Enum):
    """A rule that turns an order of lots into a schedule. The value is how much work that takes."""

    PLANNED = 1  # every unit takes the lots in turn
    REROUTED = 2  # and a batch takes whichever unit ends it first
    PACKED = 3  # and may go into a gap between earlier batches


class Shop:
    """The mixed products' lots on their shared units, and the decoders that can time an order of them."""

    def __init__(self, problem: SchedulingProblem, campaigns: Sequence[SoloCampaign]) -> None:
        self.problem, self.campaigns = problem, campaigns
        self.plans = [campaign.plan for campaign in campaigns]
        self.lots = [campaign.lots for campaign in campaigns]
        self.points = problem.storage_points
        self.rent, self.batch_cost = problem.hourly, sum(campaign.batch_cost for campaign in campaigns)
        self.tallies = {plan: plan.tally() for plan in self.plans}
        self.flexible = any(
            len(p.alternatives(load)) > 1 for p, tally in self.tallies.items() for load in tally
        )
        self.plain = not any(c.dated or c.plan.product.tight or c.plan.product.returns for c in campaigns)
        self.shared = any(product.shares for product in problem.products)
        self.visits = sum(plan.visits for plan in self.plans)
        routes = {tuple(frozenset(stage.units) for stage in plan.stages) for plan in self.plans}
        self.alike = len(routes) == 1
        simple = self.alike and self.plain and not (problem.changeovers or self.shared)
        self.rigid = simple and not any(p.parallel or any(p.holds.values()) for p in problem.products)
        self.decoders = [Decoder.PLANNED, *[Decoder.REROUTED] * self.flexible]
        if (not self.alike or problem.outages) and not self.shared:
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
        problem, jobs, paid = self.problem, jobs_in(order, self.lots), self.batch_cost
        if decoder is Decoder.PACKED:
            packer = Packer(problem, jobs)
            found = _arranged(problem, packer.jobs, packer.ends, packer.changeovers, paid, packer.timetable)
            if (
                to_beat
                and found.rank >= to_beat
                and (self.plain or found.rank.cost - paid > 1.03 * (to_beat.cost - paid))
            ):
                return found
            return timed(packer.timetable(), packer.jobs)
        if self.plain or decoder is Decoder.REROUTED:
            dispatcher = Dispatcher(problem, problem.release)
            jobs = dispatcher.run(jobs, Plan.alternatives if decoder is Decoder.REROUTED else None)
        timetable = partial(Timetable.of, problem, jobs, problem.release, (), self.points)
        if not self.plain:
            return timed(timetable(), jobs)
        paid = batch_cost(jobs) if decoder is Decoder.REROUTED else paid
        return _arranged(problem, jobs, dispatcher.ends, dispatcher.changeovers, paid, timetable)

    def bound(self) -> Rank:
        """For any order of these batches, in any units that hold them."""
        end, problem, paid = self.least_makespan(), self.problem, 0.0
        for plan, tally in self.tallies.items():
            paid += sum(
                count * min(other.cost for other in plan.alternatives(load)) for load, count in tally.items()
            )
        return Rank.of(lateness(end, problem.horizon), self.rent * end + paid, end)

    def least_makespan(self) -> float:
        """A bound: the work of the busiest set of like units, with the least time before and after it."""
        work: Counter[frozenset[str]] = Counter()
        margins: dict[frozenset[str], tuple[float, float]] = {}
        bound = 0.0
        for campaign in self.campaigns:
            plan, release = campaign.plan, self.problem.release[campaign.name]
            arrivals = self._arrivals(plan)
            bound = max(
                bound, release + (arrivals[-1] if plan.product.parallel or self.shared else campaign.shortest)
            )
            for load, count in self.tallies[plan].items():
                twins = plan.alternatives(load)
                head = release + max(arrivals[load.stage] - max(twin.setup for twin in twins), 0.0)
                tail = (
                    arrivals[-1]
                    - arrivals[load.stage + 1]
                    - max(twin.empty + twin.cleaning for twin in twins)
                )
                pool = frozenset(unit for twin in twins for unit in twin.units)
                for units in [pool] if len(twins) > 1 else [frozenset([unit]) for unit in pool]:
                    work[units] += count * min(twin.cycle for twin in twins)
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
        loads = [other for load in self.tallies[plan] for other in plan.alternatives(load)]
        stages = [[load for load in loads if load.stage == n] for n in range(len(plan.stages))]
        times = [min(load.setup for load in stages[0])]
        for loads in stages:
            times.append(times[-1] + min(load.fill + load.work for load in loads))
        return [*times, times[-1] + min(load.empty for load in stages[-1])]


def batch_cost(jobs: Sequence[BatchJob]) -> float:
    return sum(load.cost for job in jobs for load in job.loads)


def timed(table: Timetable, jobs: Sequence[BatchJob]) -> Arrangement | None:
    """The arrangement of a whole timetable of mixed campaigns. None if it has no times."""
    try:
        ends = table.ends(table.earliest())
    except Conflict:
        return None
    return _arranged(table.problem, jobs, ends, table.changeovers, batch_cost(jobs), lambda: table)


def _arranged(
    problem: SchedulingProblem,
    jobs: Sequence[BatchJob],
    ends: Mapping[str, float],
    changeovers: Sequence[UnitChangeover],
    paid: float,
    timetable: Callable[[], Timetable],
) -> Arrangement:
    end, periods = max(ends.values()), {name: (0.0, ends[name]) for name in problem.release}
    late = lateness(end, problem.horizon) + sum(lateness(ends[name], problem.due[name]) for name in ends)
    paid += sum(problem.changeover(*change)[1] for change in changeovers) if problem.changeovers else 0.0
    rank = Rank.of(late, problem.hourly * end + paid, end)
    return Arrangement(problem, rank, jobs, periods, changeovers, timetable)
