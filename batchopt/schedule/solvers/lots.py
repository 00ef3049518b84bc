"""The search for the best order of mixed products' lots, for given batches.

Rules of thumb give a first order, local search improves it, and CP-SAT then tries to beat and to bound it.
"""

import random
from collections.abc import Iterator, Sequence
from itertools import accumulate

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.or_tools import has_cpsat
from batchopt.schedule.arrangement import Arrangement, Rank
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.greedy import shortest_order
from batchopt.schedule.solvers.shop import Decoder, Shop
from batchopt.schedule.timing.jobs import BatchJob


class LotSearch:
    """The search for the best order of lots, with its incumbent and lower bound.

    An order names a product by its index once for each of its finished batches.
    """

    def __init__(self, shop: Shop, order: Sequence[int] = (), rules: bool = True) -> None:
        """It starts from `order` and, with `rules`, from the rules of thumb. Raises Unschedulable."""
        self.shop, self.bound = shop, shop.bound()
        orders = [*(self._rules_of_thumb() if rules else ()), *([order] if order else ())]
        trials = [
            (found.rank, order, decoder, found)
            for order in dict.fromkeys(map(tuple, orders))
            for decoder in shop.decoders
            if (found := shop.follow(order, decoder))
        ]
        if not trials:  # whole campaigns in turn always fit, unless rounding says otherwise
            raise Unschedulable(["the products cannot share their storage; give each its own, or enlarge it"])
        _, order, self.decoder, self.best = min(trials, key=lambda trial: trial[0])
        self.order = list(order)

    @property
    def settled(self) -> bool:
        return self.best.rank.reaches(self.bound) and self.best.rank.late <= self.bound.late

    def _rules_of_thumb(self) -> Iterator[list[int]]:
        """Whole campaigns, the most urgent first, and then all products at an even pace."""
        shop, problem = self.shop, self.shop.problem
        counts = [len(lots) for lots in shop.lots]
        dates = [(problem.due[plan.name], problem.release[plan.name]) for plan in shop.plans]
        products = sorted(range(len(counts)), key=dates.__getitem__)
        for turn in (products, sorted(products, key=lambda index: dates[index][1])):
            yield [index for index in turn for _ in range(counts[index])]
        paced = [((lot + 0.5) / counts[index], index) for index in products for lot in range(counts[index])]
        yield [index for _, index in sorted(paced, key=lambda item: item[0])]

    def _offer(self, order: list[int], decoder: Decoder) -> Arrangement | None:
        found = self.shop.follow(order, decoder, self.best.rank)
        if found and found.rank < self.best.rank:
            self.best, self.order, self.decoder = found, order, decoder
        return found

    def late_acceptance(self, work: float, chance: random.Random, deadline: Deadline) -> None:
        """Move a lot or a run of lots elsewhere, and keep what is no worse than some time ago."""
        shop, order, rank = self.shop, self.order, self.best.rank
        steps = min(int(work / shop.weight(self.decoder)), 12 * len(order) ** 2) if len(shop.plans) > 1 else 0
        past = [rank] * (1 + steps // 150)  # late acceptance (Burke and Bykov)
        for step in range(steps):
            if self.settled or deadline.expired:
                return
            moved = _moved(order, chance)
            found = self._offer(
                moved, chance.choice(shop.decoders) if chance.random() < 0.1 else self.decoder
            )
            if found and found.rank <= max(rank, past[step % len(past)]):
                order, rank = moved, found.rank
            past[step % len(past)] = rank

    def intensify(self, budget: SchedulingBudget) -> None:
        """Improve the incumbent and the bound by each thorough method that suits the shop."""
        shop, params = self.shop, budget.params
        if not self.settled and shop.rigid and not budget.deadline.expired and has_cpsat():
            self._tour(budget)
        lots = [(index, lot) for index, own in enumerate(shop.lots) for lot in own]
        units = {unit for campaign in shop.campaigns for unit in campaign.units}
        suits = len(lots) in params.greedy_lots and len(lots) * len(units) <= params.greedy_size
        suits = suits and len(shop.plans) > 1 and not shop.flexible and not shop.problem.changeovers
        if suits and not self.settled:
            order = shortest_order(shop.problem, [lot for _, lot in lots], self.bound.end, budget)
            self._offer([lots[place][0] for place in order], Decoder.PLANNED)
        whole = (
            suits and shop.alike and shop.plain and len(lots) == len(shop.plans) and not self.best.rank.late
        )
        if not whole:
            self.late_acceptance(
                params.thorough_work * budget.scale, budget.random, budget.deadline.share(0.4)
            )
        if not self.settled and not budget.deadline.expired and has_cpsat():
            from batchopt.schedule.solvers.cpsat import improve

            self.best, self.bound = improve(shop, self.best, self.bound, budget)

    def _tour(self, budget: SchedulingBudget) -> None:
        """Batches that never wait, on one route, cannot overtake: each sets only the start of the next."""
        from batchopt.schedule.solvers.tour import TourStop, best_tour

        shop, problem = self.shop, self.shop.problem
        jobs = [(index, job) for index, lots in enumerate(shop.lots) for (job,) in lots]
        if not 1 < len(jobs) <= budget.params.most_stops:
            return
        stops, steps = [], {}
        for first, (_, job) in enumerate(jobs):
            name, spans = job.plan.name, _spans(job)
            length = spans[-1][1] - job.loads[-1].cleaning
            stops.append(TourStop(length, problem.release[name], min(problem.due[name], problem.horizon)))
            for second, (_, other) in enumerate(jobs):
                if first != second:
                    lag = max(end - begin for (_, end), (begin, _) in zip(spans, _spans(other), strict=True))
                    steps[first, second] = 0.0, lag - length
        tour = best_tour(stops, steps, budget)
        if tour.order:
            self._offer([jobs[stop][0] for stop in tour.order], Decoder.PLANNED)
        end = max(self.bound.end, tour.least_end)
        self.bound = Rank.of(self.bound.late, shop.rent * end + shop.batch_cost, end)


def _spans(job: BatchJob) -> list[tuple[float, float]]:
    """When a job that never waits takes and frees each of its units, from the time it takes the first."""
    fills = accumulate((load.fill + load.work for load in job.loads), initial=0.0)
    begins = [fill - load.setup for fill, load in zip(fills, job.loads, strict=False)]
    first = min(begins)
    return [
        (begin - first, begin - first + load.cycle) for begin, load in zip(begins, job.loads, strict=True)
    ]


def _moved(order: list[int], chance: random.Random) -> list[int]:
    """Cuts fall mostly where the product changes, since each new change may cost a changeover."""
    changes = [0, *(place for place in range(1, len(order)) if order[place] != order[place - 1]), len(order)]
    run = chance.randrange(len(changes) - 1)
    first, last = changes[run], changes[run + 1]
    if chance.random() < 0.6:
        first = last - min(chance.choice((1, chance.randint(1, last - first))), last - first)
    rest = order[:first] + order[last:]
    cut = chance.choice(changes) if chance.random() < 0.6 else chance.randint(0, len(order))
    place = cut if cut <= first else max(cut - (last - first), first)
    if place == first:
        place = chance.randint(0, len(rest))
    return rest[:place] + order[first:last] + rest[place:]
