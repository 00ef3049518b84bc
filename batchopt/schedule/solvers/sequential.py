"""Campaigns one after another, in the best order that can be found."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import takewhile
from types import MappingProxyType
from typing import NamedTuple

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.or_tools import has_cpsat
from batchopt.plant.operations import UnitChangeover, lateness
from batchopt.schedule.arrangement import Arrangement, Choices, Rank
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.batches import solo_campaigns
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.timing.campaign import Placed, SoloCampaign
from batchopt.schedule.timing.jobs import History, VisitKey
from batchopt.schedule.timing.timetable import Timetable


class Series(NamedTuple):
    """The first campaigns of an order. `cost` is their rent and changeovers."""

    order: tuple[SoloCampaign, ...] = ()
    places: tuple[Placed, ...] = ()
    changeovers: tuple[UnitChangeover, ...] = ()
    history: History = MappingProxyType({})
    late: float = 0.0
    cost: float = 0.0
    end: float = 0.0


class Sequencer:
    """The search for the best order of whole campaigns, with its incumbent and lower bounds."""

    def __init__(self, problem: SchedulingProblem, campaigns: Sequence[SoloCampaign]) -> None:
        self.problem, self.campaigns = problem, campaigns
        self.rents = {c: c.plan.product.rent for c in campaigns}
        # What the calendar adds to a campaign's length may depend on when it runs.
        self.lengths = {c: c.shortest if c.dated else c.alone.end - c.alone.start for c in campaigns}
        self.least_rent = sum(self.rents[c] * self.lengths[c] for c in campaigns)
        self.least_end = 0.0
        for campaign in sorted(campaigns, key=lambda c: problem.release[c.name]):
            self.least_end = max(self.least_end, problem.release[campaign.name]) + self.lengths[campaign]
        self.best = self.follow(campaigns)
        self.batch_cost = sum(campaign.batch_cost for campaign in campaigns)
        self.least_cost = self.least_rent + self.batch_cost + problem.time_price * self.least_end
        # A calendar makes it matter when a campaign runs, and only the soonest time is tried.
        self.undated = not any(campaign.dated for campaign in campaigns)
        lone = len(campaigns) == 1 and not campaigns[0].plan.product.parallel
        self.hopeless = lone or (self.undated and lateness(self.least_end, problem.horizon) > 0)  # if late

    def extend(self, series: Series, campaign: SoloCampaign) -> Series:
        problem, name, history = self.problem, campaign.name, series.history
        start, end, clean, _ = placed = campaign.place(max(series.end, problem.release[name]), history)
        changeovers = tuple(UnitChangeover(unit, history[unit][0], name) for unit in clean if unit in history)
        return Series(
            (*series.order, campaign),
            (*series.places, placed),
            series.changeovers + changeovers,
            {**history, **{unit: (name, time) for unit, time in clean.items()}},
            series.late + lateness(end, problem.due[name]),
            series.cost
            + self.rents[campaign] * (end - start)
            + sum(problem.changeover(*t)[1] for t in changeovers),
            end,
        )

    def follow(self, order: Sequence[SoloCampaign], series: Series | None = None) -> Series:
        series = series or Series()
        for campaign in order:
            series = self.extend(series, campaign)
        return series

    def rank(self, series: Series, rest: Sequence[SoloCampaign] = ()) -> Rank:
        """With the `rest` still to come, a bound on each figure."""
        end = series.end + sum(self.lengths[c] for c in rest)
        cost = series.cost + sum(self.rents[c] * self.lengths[c] for c in rest)
        late = series.late + lateness(end, self.problem.horizon)
        late += sum(lateness(series.end + self.lengths[c], self.problem.due[c.name]) for c in rest)
        return Rank.of(late, cost + self.batch_cost + self.problem.time_price * end, end)

    def offer(self, series: Series) -> bool:
        better = self.rank(series) < self.rank(self.best)
        if better:
            self.best = series
        return better

    @property
    def settled(self) -> bool:
        best = self.rank(self.best)
        return (
            not best.late
            and best.cost <= self.least_cost + 1e-9 * abs(self.least_cost)
            and best.end <= self.least_end + 1e-7
        )

    def search(self, budget: SchedulingBudget) -> None:
        if len(self.campaigns) == 1 or self.settled:
            self.hopeless |= self.undated
            return
        for order in self._rules_of_thumb():
            self.offer(self.follow(order))
        if len(self.campaigns) <= budget.params.few_products:
            self._branch(math.inf, Deadline())
        elif budget.thorough:
            self._improve(budget)
            work = budget.params.branching_work * budget.scale
            if not self.settled and not self._branch(work, budget.deadline.share(0.5)):
                self._tour(budget)

    def _rules_of_thumb(self) -> Iterator[list[SoloCampaign]]:
        problem = self.problem
        yield sorted(self.campaigns, key=lambda c: (problem.due[c.name], problem.release[c.name]))
        yield sorted(self.campaigns, key=lambda c: (problem.release[c.name], problem.due[c.name]))
        if problem.changeovers:
            order, rest = list(self.campaigns[:1]), list(self.campaigns[1:])
            while rest:
                order.append(min(rest, key=lambda c: self.step(order[-1], c)))
                rest.remove(order[-1])
            yield order

    def step(self, before: SoloCampaign, after: SoloCampaign) -> tuple[float, float]:
        """The cost and the longest time of the changeovers between two campaigns."""
        each = [self.problem.changeover(u, before.name, after.name) for u in after.units if u in before.units]
        return sum(cost for _, cost in each), max((time for time, _ in each), default=0.0)

    def _improve(self, budget: SchedulingBudget) -> None:
        """Move one campaign at a time, while that helps."""
        deadline, count = budget.deadline.share(0.6), len(self.campaigns)
        work, improved = budget.params.insertion_work * budget.scale, True
        while improved:
            improved = False
            for source, target in ((i, j) for i in range(count) for j in range(count) if i != j):
                work -= count
                if work < 0 or deadline.expired or self.settled:
                    return
                order = list(self.best.order)
                order.insert(target, order.pop(source))
                improved |= self.offer(self.follow(order))

    def _branch(self, work: float, deadline: Deadline) -> bool:
        """Try every order that could be better, and say whether that ended in time."""
        stack = [(Series(), self.best.order)]
        while stack:
            series, rest = stack.pop()
            if not rest:
                self.offer(series)
            elif self.rank(series, rest) < self.rank(self.best):
                work -= len(rest)
                if work < 0 or deadline.expired:
                    return False
                for index in reversed(range(len(rest))):
                    stack.append((self.extend(series, rest[index]), rest[:index] + rest[index + 1 :]))
        if self.undated:
            self.least_cost, self.hopeless = self.rank(self.best).cost, True
        return True

    def _tour(self, budget: SchedulingBudget) -> None:
        """Let CP-SAT order the campaigns as if only neighbours mattered: true if all use the same units."""
        problem, campaigns = self.problem, self.campaigns
        if len(campaigns) > budget.params.most_stops or budget.deadline.expired or not has_cpsat():
            return
        from batchopt.schedule.solvers.tour import TourStop, best_tour

        stops = [
            TourStop(self.lengths[c], problem.release[c.name], min(problem.due[c.name], problem.horizon))
            for c in campaigns
        ]
        steps = {}
        for first, before in enumerate(campaigns):
            alone = before.alone
            clean = {unit: (before.name, time - alone.end) for unit, time in alone.clean.items()}
            for second, after in enumerate(campaigns):
                if after is not before:
                    cost, hours = self.step(before, after)
                    steps[first, second] = cost, hours if after.dated else after.place(0.0, clean).start
        tour = best_tour(stops, steps, budget)
        if tour.order:
            self.offer(self.follow([campaigns[stop] for stop in tour.order]))
        if (
            self.undated
            and len({frozenset(c.alone.clean) for c in campaigns} | {frozenset(c.units) for c in campaigns})
            == 1
        ):
            self.hopeless |= math.isinf(tour.least_cost)
            self.least_end = max(self.least_end, tour.least_end)
            least = self.least_rent + self.batch_cost + tour.least_cost + problem.time_price * self.least_end
            self.least_cost = min(least, self.rank(self.best).cost)

    def arrangement(self) -> Arrangement:
        problem, best, rank = self.problem, self.best, self.rank(self.best)
        places = dict(zip(best.order, best.places, strict=True))
        jobs = [job for placed in best.places for job in placed.jobs]
        ordered = any(campaign.sequence or campaign.plan.product.shares for campaign in places)

        @cache
        def timetable() -> Timetable:
            starts, sequence = (
                {campaign.name: placed.start for campaign, placed in places.items()},
                list[VisitKey](),
            )
            for campaign, placed in places.items() if ordered else ():
                own = ((campaign.name, load.stage, job.batch) for job in placed.jobs for load in job.loads)
                sequence.extend(campaign.sequence or own)
            return Timetable.of(problem, jobs, starts, sequence, problem.storage_points)

        periods = {campaign.name: (placed.start, placed.end) for campaign, placed in places.items()}
        bound = Rank(rank.late * self.hopeless, self.least_cost, self.least_end)
        return Arrangement(problem, rank, jobs, periods, best.changeovers, timetable, ordered, bound)


class SequentialScheduler:
    """The scheduler of campaigns that run one after another."""

    def supports(self, problem: SchedulingProblem) -> bool:
        return not problem.policy.interleaved

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        campaigns = solo_campaigns(problem, budget, start)
        sequencer = Sequencer(problem, campaigns)
        if start:
            sequencer.offer(
                sequencer.follow(sorted(campaigns, key=lambda c: list(start.batches).index(c.name)))
            )
        sequencer.search(budget)
        if len(campaigns) > 1 and budget.depth > Depth.GLANCE and sequencer.rank(sequencer.best).late:
            sequencer = _hurried(sequencer, budget)
        return sequencer.arrangement()

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        products, campaigns = {product.name: product for product in problem.products}, []
        for name, batches in choices.batches.items():
            plan = Plan(products[name], batches, choices.exits.get(name, ()))
            campaigns.append(SoloCampaign(problem, plan, [key for key in choices.sequence if key[0] == name]))
        return Sequencer(problem, campaigns).arrangement()


def _hurried(late: Sequencer, budget: SchedulingBudget) -> Sequencer:
    """The cheapest batches may be too slow together: price time, then relent where the dates allow."""
    problem, best, quick = late.problem, late, budget.at_most(Depth.SEARCH)
    rent = problem.time_price + max(late.rents.values()) or 1.0
    for hurry in budget.params.hurries:
        campaigns = solo_campaigns(
            replace(problem, time_price=problem.time_price + hurry * rent), quick, None
        )
        if [c.plan.batches for c in campaigns] == [c.plan.batches for c in late.campaigns]:
            continue
        (trial := Sequencer(problem, campaigns)).search(quick)
        for cheap in takewhile(lambda _: quick.depth > Depth.GLANCE, late.campaigns):
            other = Sequencer(problem, [cheap if c.name == cheap.name else c for c in trial.best.order])
            trial = min(other, trial, key=lambda sequencer: sequencer.rank(sequencer.best))
        best = min(best, trial, key=lambda sequencer: sequencer.rank(sequencer.best))
        if not best.rank(best.best).late or quick.depth is Depth.GLANCE:
            break
    if best is not late:
        best.search(budget)
    return best
