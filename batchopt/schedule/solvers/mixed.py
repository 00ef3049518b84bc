"""Batches of several products, interleaved on one layout: their choice, around that of their order."""

import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batches, Plan
from batchopt.schedule.problem import SchedulingProblem
from batchopt.schedule.solvers.batches import BatchSearch, solo_campaigns
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.lots import LotSearch
from batchopt.schedule.solvers.shop import Shop
from batchopt.schedule.timing.arranged import timed
from batchopt.schedule.timing.campaign import SoloCampaign


class MixedScheduler:
    """The scheduler of interleaved batches."""

    def supports(self, problem: SchedulingProblem) -> bool:
        return problem.policy.interleaved

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        products = [BatchSearch(problem, product) for product in problem.products]
        start = (
            start if start and all(own.allows(start.batches[own.product.name]) for own in products) else None
        )
        search = min(_first_searches(problem, products, budget, start), key=lambda search: search.best.rank)
        search.late_acceptance(budget.params.quick_work, random.Random(0), Deadline())
        if budget.depth > Depth.GLANCE:
            search = _rebatched(search, products, budget)
        if budget.thorough:
            search.intensify(budget)
        best = replace(search.best, bound=search.bound)
        budget.meter.work += budget.params.quick_work + 20 * sum(
            map(search.shop.weight, search.shop.decoders)
        )
        with suppress(Unschedulable):
            if start and (known := self.timed(problem, start)) < best:
                return replace(known, bound=best.bound) if start.batches == best.choices().batches else known
        return best

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        return timed(problem, choices)


def _first_searches(
    problem: SchedulingProblem,
    products: Sequence[BatchSearch],
    budget: SchedulingBudget,
    start: Choices | None,
) -> Iterator[LotSearch]:
    """With the fewest batches, even or full; with each product's best alone; and with those of `start`."""
    solo = solo_campaigns(problem, budget.at_most(Depth.SEARCH), None)
    options: list[tuple[list[Batches | None], tuple[int, ...]]] = [
        ([own.fewest() for own in products], ()),
        ([c.plan.batches for c in solo], ()),
    ]
    if budget.depth > Depth.GLANCE:
        options.append(([own.full() for own in products], ()))
    if start:
        last = {p.name: (index, len(p.stages) - 1) for index, p in enumerate(problem.products)}
        order = tuple(last[name][0] for name, stage, _ in start.sequence if stage == last[name][1])
        options.append(([start.batches[own.product.name] for own in products], order))
    seen, failure = set(), None
    for plans, order in options:
        campaigns = [
            _changed(campaign, batches) or campaign for campaign, batches in zip(solo, plans, strict=True)
        ]
        if (key := (order, *(campaign.plan.batches for campaign in campaigns))) not in seen:
            try:
                yield LotSearch(Shop(problem, campaigns), _stretched(order, campaigns))
                seen.add(key)
            except Unschedulable as error:
                failure = error
    if failure and not seen:
        raise failure


def _rebatched(search: LotSearch, products: Sequence[BatchSearch], budget: SchedulingBudget) -> LotSearch:
    """Change one train of one product at a time, in the incumbent's order, while that gains."""
    params, deadline = budget.params, budget.deadline.share(0.2)
    work, first = params.rebatching_work * (budget.scale if budget.thorough else 0.1), search
    allowed = work
    trains = [
        (index, train)
        for index, own in enumerate(products)
        if own.worth_changing
        for train in range(len(own.trains))
    ]
    gained = True
    while gained:
        gained = False
        for index, train in trains:
            known = search.shop.plans[index].batches
            for batches in dict.fromkeys(products[index].neighbours(known, train, params.edited_batches)):
                work -= sum(map(search.shop.weight, search.shop.decoders)) + 150
                if work < 0 or (budget.thorough and deadline.expired):
                    break
                campaigns = list(search.shop.campaigns)
                if batches != known and (changed := _changed(campaigns[index], batches)):
                    campaigns[index] = changed
                    with suppress(Unschedulable):
                        trial = LotSearch(
                            Shop(changed.problem, campaigns), _stretched(search.order, campaigns), False
                        )
                        if changed.problem.detour_pays and len(trial.order) > len(search.order):
                            work -= params.quick_work  # the new lot pays only between two others
                            trial.late_acceptance(params.quick_work, random.Random(0), Deadline())
                        if trial.best < search.best:
                            search, gained = trial, True
    budget.meter.work += allowed - work
    if search is not first:
        search.late_acceptance(params.quick_work, random.Random(0), Deadline())
    return search


def _changed(campaign: SoloCampaign, batches: Batches | None) -> SoloCampaign | None:
    """The product's campaign in other batches, if they can be run."""
    if batches is None or batches == campaign.plan.batches:
        return (batches and campaign) or None
    try:
        other = SoloCampaign(campaign.problem, Plan(campaign.plan.product, batches))
        return other if other.alone else None
    except Unschedulable:
        return None


def _stretched(order: Sequence[int], campaigns: Sequence[SoloCampaign]) -> list[int]:
    """An order of lots, with each product's places shared out among the lots that it now has."""
    places: list[list[int]] = [[] for _ in campaigns]
    for place, product in enumerate(order):
        places[product].append(place)
    lots = [
        (own[int((lot + 0.5) * len(own) / len(campaign.lots))], product)
        for product, (own, campaign) in enumerate(zip(places, campaigns, strict=True))
        for lot in range(len(campaign.lots) if own else 0)
    ]
    return [product for _, product in sorted(lots)]
