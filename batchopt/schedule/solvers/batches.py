"""The search for one product's batches: their counts, sizes and units."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from random import Random

from batchopt.plant.operations import lateness
from batchopt.schedule.amounts import SLACK, batch_count
from batchopt.schedule.arrangement import Choices, Rank
from batchopt.schedule.batching import TrainBatches, TrainBatching, cuts_of
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.full_batches import full_batches, refuse_endless
from batchopt.schedule.plan import Batches, Plan, Route
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.kicks import kicked
from batchopt.schedule.timing.campaign import SoloCampaign
from batchopt.schedule.timing.jobs import VisitKey

_WORST = Rank(math.inf, math.inf, math.inf)


def solo_campaigns(
    problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None
) -> list[SoloCampaign]:
    """Each product's best campaign alone. Raises Unschedulable, with the reasons of all that have none."""
    campaigns, errors = [], []
    for product in problem.products:
        try:
            campaigns.append(BatchSearch(problem, product).run(budget, start))
        except Unschedulable as error:
            errors.append(error)
    if errors:
        raise Unschedulable(
            lambda: [r for error in errors for r in error.reasons], any(e.proved for e in errors)
        )
    return campaigns


class BatchSearch:
    """A local search among one product's plans, with its incumbent. Of equals, the more even is kept."""

    def __init__(self, problem: SchedulingProblem, product: ScheduledProduct) -> None:
        refuse_endless(product)
        self.problem, self.product = problem, product
        self.trains = [TrainBatching(product, index) for index in range(len(product.trains))]
        self.best: SoloCampaign | None = None
        self.rank, self.work = _WORST, 0
        self._form = (0, 0.0)
        self._tried: set[Batches] = set()
        self._errors: list[Unschedulable] = []

    def run(self, budget: SchedulingBudget, start: Choices | None = None) -> SoloCampaign:
        """The best campaign that the budget finds. Raises Unschedulable."""
        free, name = self.product.rule != "full", self.product.name
        start = start if start and free and self.allows(start.batches[name]) else None
        if start and not budget.thorough and sum(map(len, start.batches[name])) > budget.params.long_plan:
            self._offer(start.batches[name], start.exits.get(name, ()))
        kept = self.best is not None and not self.rank.late
        if free and not kept:
            self._glance()
        if start and not kept:
            own = [key for key in start.sequence if key[0] == name and not self.problem.policy.interleaved]
            self._offer(start.batches[name], start.exits.get(name, ()), own)
        short = not self.best or self.best.plan.visits <= budget.params.long_plan
        searching = budget.depth > Depth.GLANCE and (budget.thorough or short)
        if not self.best or (self.product.rule == "free" and searching):
            self._full()
        if free and not self.best:
            self._repair()
        if free and not self.best and len(self.trains) > 1 and all(train.windows for train in self.trains):
            errors = list(self._errors)
            with suppress(Unschedulable):
                self._jointly(self.work + budget.params.batching_work)
            self._errors = errors
        if free and self.best and searching:
            work = (
                budget.params.batching_work
                * (10 * budget.scale if budget.thorough else 1)
                / len(self.problem.products) ** 0.5
            )
            self._descend(work, budget)
        budget.meter.work += self.work
        if self.best:
            return self.best
        errors = self._errors[-2:] if self._errors and self._errors[-1].conflict else self._errors[-1:]
        lone = not self.product.parallel and any(error.proved for error in self._errors)
        fallback = [f"{name}: no batches were found that fit its units; change the demand, or `batches`"]
        raise Unschedulable(
            lambda: dict.fromkeys(reason for error in errors for reason in error.reasons) or fallback,
            lone or any(error.proved for error in errors),
        )

    def fewest(self) -> Batches | None:
        """As few batches as hold the demand, of even size, if the product's rule allows them."""
        with suppress(Unschedulable):
            if self.product.rule != "full":
                return _whole([train.even(train.routes(0)) for train in self.trains])
        return None

    def full(self) -> Batches | None:
        with suppress(Unschedulable):
            if self.allows(batches := full_batches(self.product)):
                return batches
        return None

    def allows(self, batches: Batches) -> bool:
        return all(map(TrainBatching.allows, self.trains, batches))

    @property
    def worth_changing(self) -> bool:
        """Whether any but the fewest batches could help among other products."""
        product = self.product
        return product.rule != "full" and (
            product.sized
            or product.parallel
            or self.problem.detour_pays
            or (
                len(self.trains) > 1
                and max(
                    batch_count(product.demand, group.greatest)
                    for stage in product.stages
                    for group in stage.groups
                )
                > 1
            )
        )

    def neighbours(self, batches: Batches, index: int, edits: int) -> Iterator[Batches]:
        """Plans that differ in one train. Single batches are moved only in a train of up to `edits`."""
        train, own = self.trains[index], batches[index]
        sides = [batches[side] for side in (index - 1, index + 1) if 0 <= side < len(batches)]
        cuts, routes, count = list(map(cuts_of, sides)), [batch.route for batch in own], len(own)

        def courses() -> Iterator[Sequence[Route]]:
            yield routes
            counts = [count + 1, count - 1, 0, *map(len, sides), count + 2, count * 3 // 2, 2 * count]
            for other in dict.fromkeys([count, *(min(n, train.most) for n in counts)]):
                yield from (train.routes(other, eager) for eager in train.orders)
            yield from train.rerouted(routes) if count <= edits else ()

        def options() -> Iterator[TrainBatches | None]:
            seen = set()
            for course in map(tuple, courses()):
                if course not in seen:
                    seen.add(course)
                    self.work += 10 + len(course)
                    yield from train.sized(course, cuts)
            yield from train.recut(own, cuts) if count <= edits else ()

        return ((*batches[:index], new, *batches[index + 1 :]) for new in options() if new)

    def _offer(
        self,
        batches: Batches | None,
        exits: Sequence[Sequence[int]] = (),
        sequence: Sequence[VisitKey] = (),
        timed: bool = False,
    ) -> bool:
        """Whether a plan lowers the rank. One that is `timed` in any case leaves the reason why it fails."""
        before = self.rank
        return self._ranked(batches, before, exits, sequence, timed) < before

    def _ranked(
        self,
        batches: Batches | None,
        cutoff: Rank,
        exits: Sequence[Sequence[int]] = (),
        sequence: Sequence[VisitKey] = (),
        timed: bool = False,
    ) -> Rank:
        """The rank of a new plan, which may become the incumbent. It is not worked out beyond `cutoff`."""
        if batches is None or (batches in self._tried and not (sequence or exits)):
            return _WORST
        self._tried.add(batches)
        if not timed and not self._storable(batches):
            self.work += 5
            return _WORST
        form = _form(batches)
        try:
            campaign = SoloCampaign(self.problem, Plan(self.product, batches, exits), sequence)
            self.work += campaign.plan.visits + 10
            release = self.product.release
            if not campaign.plain and (self._rank(campaign, release, release + campaign.shortest), form) > (
                cutoff,
                self._form,
            ):
                return _WORST
            self.work += 0 if campaign.plain else 4 * campaign.plan.visits
            rank = self._rank(campaign, campaign.alone.start, campaign.alone.end)
        except Unschedulable as error:
            self._errors.append(error)
            return _WORST
        if (rank, form) < (self.rank, self._form):
            self.best, self.rank, self._form = campaign, rank, form
        return rank

    def _storable(self, batches: Batches) -> bool:
        """False if a batch cannot leave its unit, even with every group of the next stage drawing on it."""
        for index, room, takers in self._stores:
            taken, before = [0.0, *cuts_of(batches[index + 1])], 0.0
            sliver = 2 * SLACK * self.product.demand
            for given in cuts_of(batches[index]):
                last = bisect_left(taken, given - room - sliver)
                if taken[last] > given + sliver or last - bisect_right(taken, before + sliver) >= takers:
                    return False
                before = given
        return True

    @cached_property
    def _rooms(self) -> list[float]:
        """What the store after each train but the last holds, in units of demand."""
        product = self.product
        capacities = {p.stages.get(product.name): p.capacity for p in self.problem.storage_points}
        stores = (
            (capacities.get(train[-1]), product.link_from[train[-1]].litres) for train in product.trains[:-1]
        )
        return [
            math.inf if capacity is None or litres <= 0 else capacity / litres for capacity, litres in stores
        ]

    @cached_property
    def _stores(self) -> list[tuple[int, float, int]]:
        """For each finite store that one group fills: the train before, its room, the groups after."""
        stages, trains = self.product.stages, self.product.trains
        return [
            (index, room, len(stages[trains[index + 1][0]].groups))
            for index, room in enumerate(self._rooms)
            if room < math.inf and len(stages[trains[index][-1]].groups) == 1
        ]

    def _rank(self, campaign: SoloCampaign, start: float, end: float) -> Rank:
        problem, product = self.problem, self.product
        cost = product.rent * (end - start) + problem.time_price * end + campaign.batch_cost
        return Rank.of(lateness(end, min(product.due, problem.horizon)), cost, end)

    def _glance(self) -> None:
        """The plans that are best most often: even, tapered, and with more batches while that pays."""
        try:
            fewest = [train.routes(0) for train in self.trains]
        except Unschedulable as error:
            self._errors.append(error)
            return
        if not all(fewest):  # a train with no route
            return
        self._offer_patterns(fewest)
        if any(len(train.orders) > 1 for train in self.trains):
            self._offer_patterns([train.routes(0, True) for train in self.trains])
        counts = list(map(len, fewest))
        for leader, train in enumerate(self.trains if self.product.tight else ()):
            self._offer(self._regrouped(leader, train.even(fewest[leader]), False))
        if len(set(counts)) > 1 and (self.product.tight or self.product.sized):
            # Unlike units that take turns keep in step with their neighbours only over whole rounds.
            turn = math.lcm(*(len(stage.groups) for stage in self.product.stages))
            bases = [min(counts), turn * math.ceil(max(counts) / turn)] if self.product.tight else []
            for option in self._commensurate(counts, [max(counts), *bases]):
                self._offer_patterns(option)
        while self.product.sized or (self.product.tight and not self.best):
            more = [
                min(max(n + 1, n * 4 // 3), train.most) for n, train in zip(counts, self.trains, strict=True)
            ]
            if more == counts:
                break
            gained = self._offer_patterns([t.routes(n) for t, n in zip(self.trains, more, strict=True)])
            if self.best and not gained:
                break
            counts = more

    def _commensurate(self, counts: Sequence[int], bases: Iterable[int]) -> Iterator[list[list[Route]]]:
        """Routes for these counts, rounded up to multiples of a base. Such batches need least storage."""
        for option in dict.fromkeys(tuple(base * -(-n // base) for n in counts) for base in bases):
            yield [train.routes(min(n, train.most)) for train, n in zip(self.trains, option, strict=True)]

    def _offer_patterns(self, routes: Sequence[Sequence[Route]]) -> bool:
        gained = self._offer(
            _whole([train.even(own) for train, own in zip(self.trains, routes, strict=True)])
        )
        if len(routes) > 1:  # the first train should supply early, and the others start on what there is
            gained |= self._offer(self._led(routes, 0, self.trains[0].tapered(routes[0], False), True))
        return gained

    def _led(
        self, routes: Sequence[Sequence[Route]], leader: int, batches: TrainBatches | None, small_first: bool
    ) -> Batches | None:
        """The plan in which the other trains follow the cuts of one."""
        found = {leader: batches}
        for index in sorted(range(len(routes)), key=lambda index: abs(index - leader))[1:]:
            if not (side := found[index + (1 if index < leader else -1)]):
                return None
            found[index] = self.trains[index].following(routes[index], cuts_of(side), small_first)
        return _whole([found[index] for index in range(len(routes))])

    def _regrouped(self, leader: int, batches: TrainBatches | None, small_first: bool) -> Batches | None:
        """The plan in which each other train joins or splits its neighbour's batches, as storage allows."""
        found, product = {leader: batches}, self.product
        for index in sorted(range(len(self.trains)), key=lambda index: abs(index - leader))[1:]:
            beside = index + (1 if index < leader else -1)
            if not (side := found[beside]):
                return None
            # A batch may wait in each group beside the store, as well as in it.
            groups = product.stages[product.trains[beside][0 if index < leader else -1]].groups
            largest = self._rooms[min(index, beside)] + sum(batch.amount for batch in side[: len(groups)])
            found[index] = self.trains[index].regrouped(cuts_of(side), largest, small_first)
            self.work += len(side)
        return _whole([found[index] for index in range(len(self.trains))])

    def _jointly(self, limit: float) -> None:
        """Plans that differ in every train, since storage may allow no change to one alone."""
        fewest = [len(train.routes(0)) for train in self.trains]
        bases = sorted({-(-n // parts) + more for n in fewest for parts in (1, 2, 3) for more in (0, 1, 2)})
        options = sorted(self._commensurate(fewest, [1, *bases]), key=lambda routes: sum(map(len, routes)))
        for routes in options:
            if self.work < limit:
                self._offer_patterns(routes)
        for index in range(len(fewest)):
            more = [n + (own == index) for own, n in enumerate(fewest)]
            options.insert(
                1, [train.routes(min(n, train.most)) for train, n in zip(self.trains, more, strict=True)]
            )
        for routes in options[: len(fewest) + 2]:
            for leader, train in enumerate(self.trains):
                for batches in train.sized(routes[leader]) if self.work < limit else ():
                    for small_first in (False, True):
                        self._offer(self._regrouped(leader, batches, small_first))
                        self._offer(self._led(routes, leader, batches, small_first))

    def _full(self) -> None:
        """Full batches or, if storage cannot take those, batches that match across it."""
        for matched in (False, True):
            try:
                batches = full_batches(self.product, matched)
            except Unschedulable as error:
                self._errors.append(error)
                return
            if self.product.rule == "full" or self.allows(batches):
                self._tried.discard(batches)
                self._offer(batches, timed=not self.best)
            if self.best or self.problem.keep_full or not self.product.tight:
                return

    def _repair(self) -> None:
        """Where least fills rule out the usual routes, others, or a single one, may hold the demand."""
        found: list[TrainBatches | None] = []
        for train in self.trains:
            options: list[Sequence[Route]] = []
            with suppress(Unschedulable):
                options += [train.routes(0, eager) for eager in train.orders]
            options += [
                [route] * math.ceil(train.demand / high - 1e-6) for route, (_, high) in train.windows.items()
            ]
            options += [
                changed for routes in options if len(routes) < 40 for changed in train.rerouted(routes)
            ]
            found.append(next(filter(None, map(train.even, options)), None))
        errors = list(self._errors)
        self._offer(_whole(found))
        self._errors = errors or self._errors

    def _descend(self, work: float, budget: SchedulingBudget) -> None:
        """Change one train at a time until none gains, and then even out what costs nothing."""
        assert self.best is not None
        trains, stale, limit = range(len(self.trains)), 0, self.work + work
        if len(trains) > 1:
            self._jointly(limit)
            limit = self.work + work
        index = len(trains) - 1
        while stale < len(trains) and self.work < limit and not budget.expired:
            before = self.rank
            for batches in self.neighbours(self.best.plan.batches, index, budget.params.edited_batches):
                if self.work > limit:
                    break
                self._offer(batches)
            if len(trains) > 1 and not self.rank < before:
                self._carry(index, limit)
            stale, index = 0 if self.rank < before else stale + 1, (index - 1) % len(trains)
        if self.worth_changing and (budget.thorough or self.rank.late):
            self._anneal(limit, budget)
        for index in trains:
            batches = self.best.plan.batches
            even = self.trains[index].even([batch.route for batch in batches[index]])
            if even and even != batches[index]:
                self._offer((*batches[:index], even, *batches[index + 1 :]))

    def _anneal(self, limit: float, budget: SchedulingBudget) -> None:
        """Spend the work that is left on random changes, of which ever fewer may be for the worse."""
        assert self.best is not None
        params, random, began = budget.params, Random(budget.seed), self.work
        here, rank, visits = self.best.plan.batches, self.rank, self.best.plan.visits
        if visits > params.kicked_visits:
            return
        limit = min(limit, began + params.kicks_a_visit * visits * (visits + 10))
        temperature = params.batching_temperature / max(map(len, here))
        least = lower_bound(self.problem.alone(self.product).unlimited()).objective
        while self.work < limit and not budget.expired:
            if not self.rank.late and self.rank.cost <= least * (1 + 1e-6):
                return
            slack = random.expovariate(1.0) * temperature * (limit - self.work) / (limit - began)
            cutoff = Rank(rank.late and rank.late + slack * rank.end, rank.cost * (1 + slack), math.inf)
            self.work += 15
            with suppress(Unschedulable):
                batches = kicked(self.trains, here, random)
                if batches and (found := self._ranked(batches, cutoff)) <= cutoff:
                    here, rank = batches, found

    def _carry(self, leader: int, limit: float) -> None:
        """Another count of batches in one train, with the others in step with it, or resized to suit it."""
        assert self.best is not None
        train, counts = self.trains[leader], list(map(len, self.best.plan.batches))
        kept = [[batch.route for batch in own] for own in self.best.plan.batches]
        # Full batches that start on the next units, so that the remainder falls on others.
        shifted = [t.tapered(t.routes(n + 1)[1:], False) for t, n in zip(self.trains, counts, strict=True)]
        for change in (0, 1, -1):
            if self.work < limit and min(counts) + change > 0:
                routes = [
                    own.routes(min(n + change, own.most)) for own, n in zip(self.trains, counts, strict=True)
                ]
                self._offer_patterns(routes)
                even = train.even(routes[leader])
                self._offer(_whole([*shifted[:leader], even, *shifted[leader + 1 :]]))
                for small_first in (False, True):
                    for batches in (even, train.tapered(routes[leader], small_first)):
                        self._offer(self._regrouped(leader, batches, small_first))
                        self._offer(self._led(kept, leader, batches, small_first))


def _form(batches: Batches) -> tuple[int, float]:
    """Of plans that cost the same, the lower is preferred: fewer batches, and then more even ones."""
    sizes = ([batch.amount for batch in set(train)] for train in batches)
    return sum(map(len, batches)), round(sum(1 - min(own) / max(own) for own in sizes), 9)


def _whole(trains: Sequence[TrainBatches | None]) -> Batches | None:
    return tuple(own for own in trains if own) if all(trains) else None
