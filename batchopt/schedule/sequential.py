"""Campaigns one after another, in the best order that can be found."""

import math
from collections.abc import Iterator, Sequence
from types import MappingProxyType
from typing import NamedTuple

from batchopt.numerics.deadline import Deadline
from batchopt.plant.operations import Detail, Schedule, UnitChangeover, lateness
from batchopt.plant.storage_points import storage_points
from batchopt.schedule.detail import spell_out
from batchopt.schedule.effort import Effort
from batchopt.schedule.jobs import runs_in
from batchopt.schedule.rules import History, Rank, Rules
from batchopt.schedule.single import Campaign, Placed
from batchopt.schedule.timetable import Timetable

# Up to so many products, the quick search tries every order too.
_FEW = 3
_MOST_STOPS = 60
# The work of the two thorough searches, in campaigns placed.
_MOVING, _BRANCHING = 60_000, 20_000


class Series(NamedTuple):
    """The first campaigns of an order. `cost` is rent and changeovers."""

    order: tuple[Campaign, ...] = ()
    places: tuple[Placed, ...] = ()
    turns: tuple[UnitChangeover, ...] = ()
    history: History = MappingProxyType({})
    late: float = 0.0
    cost: float = 0.0
    end: float = 0.0


class Sequencer:
    def __init__(self, rules: Rules, campaigns: Sequence[Campaign]) -> None:
        self.rules, self.campaigns = rules, campaigns
        self.rents = {c: float(c.plan.line.rent + c.plan.line.storage_rent) for c in campaigns}
        # What the calendar adds to a campaign's length may depend on when it runs.
        self.lengths = {c: c.shortest if c.dated else c.alone.end - c.alone.start for c in campaigns}
        self.least_rent = sum(self.rents[c] * self.lengths[c] for c in campaigns)
        self.least_end = 0.0
        for campaign in sorted(campaigns, key=lambda c: rules.release[c.name]):
            self.least_end = max(self.least_end, rules.release[campaign.name]) + self.lengths[campaign]
        self.best = self.follow(campaigns)
        self.least_cost = self.least_rent
        # A calendar makes it matter when a campaign runs, and only the soonest time is tried.
        self.undated = not any(campaign.dated for campaign in campaigns)
        lone = len(campaigns) == 1 and not campaigns[0].plan.parallel
        self.hopeless = lone or (self.undated and lateness(self.least_end, rules.horizon) > 0)  # if late

    def extend(self, series: Series, campaign: Campaign) -> Series:
        rules, name, history = self.rules, campaign.name, series.history
        start, end, clean, _ = placed = campaign.place(max(series.end, rules.release[name]), history)
        turns = tuple(UnitChangeover(unit, history[unit][0], name) for unit in clean if unit in history)
        return Series(
            (*series.order, campaign),
            (*series.places, placed),
            series.turns + turns,
            {**history, **{unit: (name, time) for unit, time in clean.items()}},
            series.late + lateness(end, rules.due[name]),
            series.cost + self.rents[campaign] * (end - start) + sum(rules.changeover(*t)[1] for t in turns),
            end,
        )

    def follow(self, order: Sequence[Campaign], series: Series | None = None) -> Series:
        series = series or Series()
        for campaign in order:
            series = self.extend(series, campaign)
        return series

    def rank(self, series: Series, rest: Sequence[Campaign] = ()) -> Rank:
        """With the `rest` still to come, a bound on each figure."""
        end = series.end + sum(self.lengths[c] for c in rest)
        cost = series.cost + sum(self.rents[c] * self.lengths[c] for c in rest)
        late = series.late + lateness(end, self.rules.horizon)
        late += sum(lateness(series.end + self.lengths[c], self.rules.due[c.name]) for c in rest)
        return Rank.of(late, cost, end)

    def offer(self, series: Series) -> bool:
        better = self.rank(series) < self.rank(self.best)
        if better:
            self.best = series
        return better

    @property
    def settled(self) -> bool:
        best = self.best
        return (
            not best.late and best.cost <= self.least_cost * (1 + 1e-9) and best.end <= self.least_end + 1e-7
        )

    def search(self, effort: Effort | None) -> None:
        if len(self.campaigns) == 1 or self.settled:
            self.hopeless |= self.undated
            return
        for order in self._rules_of_thumb():
            self.offer(self.follow(order))
        if len(self.campaigns) <= _FEW:
            self._branch(math.inf, None)
        elif effort:
            self._improve(effort)
            if not self.settled and not self._branch(_BRANCHING * effort.scale, effort):
                self._tour(effort)

    def _rules_of_thumb(self) -> Iterator[list[Campaign]]:
        rules = self.rules
        yield sorted(self.campaigns, key=lambda c: (rules.due[c.name], rules.release[c.name]))
        yield sorted(self.campaigns, key=lambda c: (rules.release[c.name], rules.due[c.name]))
        if rules.changeovers:
            order, rest = list(self.campaigns[:1]), list(self.campaigns[1:])
            while rest:
                order.append(min(rest, key=lambda c: self.step(order[-1], c)))
                rest.remove(order[-1])
            yield order

    def step(self, before: Campaign, after: Campaign) -> tuple[float, float]:
        """The cost and the longest time of the changeovers between two campaigns."""
        each = [self.rules.changeover(u, before.name, after.name) for u in after.units if u in before.units]
        return sum(cost for _, cost in each), max((time for time, _ in each), default=0.0)

    def _improve(self, effort: Effort) -> None:
        """Move one campaign at a time, while that helps."""
        deadline, count = effort.deadline.share(0.6), len(self.campaigns)
        work, improved = _MOVING * effort.scale, True
        while improved:
            improved = False
            for source, target in ((i, j) for i in range(count) for j in range(count) if i != j):
                work -= count
                if work < 0 or deadline.expired or self.settled:
                    return
                order = list(self.best.order)
                order.insert(target, order.pop(source))
                improved |= self.offer(self.follow(order))

    def _branch(self, work: float, effort: Effort | None) -> bool:
        """Try every order that could be better, and say whether that ended in time."""
        deadline = effort.deadline.share(0.5) if effort else Deadline()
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
            self.least_cost, self.hopeless = self.best.cost, True
        return True

    def _tour(self, effort: Effort) -> None:
        """Let CP-SAT order the campaigns as if only neighbours mattered: true if all use the same units."""
        rules, campaigns = self.rules, self.campaigns
        if len(campaigns) > _MOST_STOPS or effort.deadline.expired:
            return
        from batchopt.schedule.tour import Stop, best_tour

        stops = [
            Stop(self.lengths[c], rules.release[c.name], min(rules.due[c.name], rules.horizon))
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
        tour = best_tour(stops, steps, effort)
        if tour.order:
            self.offer(self.follow([campaigns[stop] for stop in tour.order]))
        if (
            self.undated
            and len({frozenset(c.alone.clean) for c in campaigns} | {frozenset(c.units) for c in campaigns})
            == 1
        ):
            self.hopeless |= math.isinf(tour.least_cost)
            self.least_cost = min(self.least_rent + tour.least_cost, self.best.cost)
            self.least_end = max(self.least_end, tour.least_end)


def one_at_a_time(rules: Rules, campaigns: Sequence[Campaign], effort: Effort | None) -> Schedule:
    sequencer = Sequencer(rules, campaigns)
    sequencer.search(effort)
    best = sequencer.best
    places = dict(zip(best.order, best.places, strict=True))
    periods = {c.name: (placed.start, placed.end) for c, placed in places.items()}
    runs = {c.name: c.plan.runs(c.plan.tally()) for c in campaigns}
    runs |= runs_in(job for placed in best.places for job in placed.rerouted)

    cheapest = best.cost <= sequencer.least_cost * (1 + 1e-9)

    def detail() -> Detail:
        jobs = [job for campaign, placed in places.items() for job in placed.rerouted or campaign.jobs]
        table = Timetable(rules, jobs, {name: start for name, (start, _) in periods.items()})
        table.occupy(table.visits)
        points = storage_points([campaign.plan.line for campaign in campaigns], shared=False)
        for point in points:
            table.confine(point)
        return spell_out(table, points)

    return Schedule(
        campaigns={name: (round(start, 9), round(end, 9)) for name, (start, end) in periods.items()},
        runs=runs,
        turns=best.turns,
        source=detail,
        lower_bound=min(sequencer.least_end, round(best.end, 9)),
        gap=0.0 if cheapest else best.cost - sequencer.least_cost,
        proved=(sequencer.hopeless if sequencer.rank(best).late else cheapest)
        and all(c.plan.forced for c in campaigns),
    )
