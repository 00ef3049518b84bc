"""The search for amounts in any case: steady cycling proposes them, and quick schedules correct them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

from batchopt.case.case import Case
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.problem import DesignProblem
from batchopt.numerics.deadline import Deadline
from batchopt.plant.line import Line
from batchopt.plant.scheduled_cost import scheduled_cost
from batchopt.production.offers import Allocation, Offer, allocate, best_offers, returns
from batchopt.results.earnings import unit_earnings
from batchopt.schedule.amounts import batch_count
from batchopt.schedule.build import build_problem
from batchopt.schedule.campaign import Unschedulable, arrange
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget

Limits = Mapping[str, tuple[float, float]]
_PRICINGS = 4  # rounds of new offers at the price of an hour
_HURRY = 1e4  # times the rent of the whole plant: the price of an hour at which the fastest design wins
_REUSES = (0.8, 0.4, 0.0)  # see `allocate`
_BISECTIONS = 7
_TRIALS = 150


def best_allocations(problem: DesignProblem, params: SearchParams, budget: Deadline) -> list[Allocation]:
    """The best amounts found, and then smaller ones to fall back on. `problem` has every product."""
    case, hours = problem.case, float(problem.case.horizon or math.inf)
    endless = DesignProblem(case, problem.recipes, problem.spaces, None)
    offers = best_offers(endless, 0.0, params, budget.share(0.2))
    if hours < math.inf:
        hurry = _HURRY * (sum(unit.rental for unit in case.units) or 1.0)
        offers += best_offers(endless, hurry, params, budget.share(0.2))
    best = allocate(case, offers, hours)
    for _ in range(_PRICINGS if hours < math.inf else 0):
        longer = allocate(case, offers, 1.02 * hours)
        if not (best and longer) or (price := (longer.profit - best.profit) / (0.02 * hours)) <= 0:
            break
        offers += best_offers(endless, price, params, budget.share(0.25))
        before, best = best, allocate(case, offers, hours)
        if best is None or best.profit - before.profit <= 1e-6 * abs(before.profit):
            best = best or before
            break
    if best and case.costing == "scheduled":
        reuses = _REUSES if returns(case) else (1.0,)
        found = (
            own for reuse in reuses for own in _WholeBatches(case, offers, params, budget, reuse).search()
        )
        return sorted(found, key=lambda allocation: -allocation.profit) or [best]
    shorter = (allocate(case, offers, share * hours) for share in (0.9999, 0.99))
    return list(filter(None, (best, *shorter)))


class _WholeBatches:
    """A local search among amounts, each of which is priced on a quick schedule."""

    def __init__(
        self, case: Case, offers: Sequence[Offer], params: SearchParams, budget: Deadline, reuse: float
    ) -> None:
        self.case, self.offers, self.params, self.budget = case, offers, params, budget
        self._hours, self._reuse = float(case.horizon or math.inf), reuse
        self._tried: dict[tuple[object, ...], Allocation | None] = {}
        self._found: list[Allocation] = []  # each better than the one before

    def search(self) -> list[Allocation]:
        """Each that was the best so far."""
        short, long, share = 0.0, 1.25, 1.0
        for _ in range(_BISECTIONS if self._hours < math.inf else 1):
            allocation = self._batchable(self.offers, share * self._hours, {})
            # With no allocation, the least demands need longer.
            short, long = (share, long) if not allocation or self._try(allocation) else (short, share)
            share = (short + long) / 2
        known = 0
        while known < len(self._found):
            known = len(self._found)
            for offers, limits in self._moves(self._found[-1]):
                if len(self._tried) < _TRIALS and not self.budget.expired and known == len(self._found):
                    self._try(self._batchable(offers, math.inf, limits))
        return self._found

    def _moves(self, best: Allocation) -> Iterator[tuple[list[Offer], Limits]]:
        """Its batches filled up; then with a batch more or fewer, another offer, or a product left out."""
        offers = {offer.name: offer for offer in self.offers} | best.offers
        sizes = {name: _batch_size(offer.line) for name, offer in offers.items()}
        # What earns nothing by itself is made as needed.
        full = {
            name: batch_count(best.amounts.get(name, 0.0), size) * size if name in best.amounts else 0.0
            for name, size in sizes.items()
            if offers[name].margin > 0
        }

        def changed(steps: Mapping[str, float]) -> tuple[list[Offer], Limits]:
            caps = {name: max(cap + steps.get(name, 0) * sizes[name], 0.0) for name, cap in full.items()}
            return list(offers.values()), {name: (0.0, cap) for name, cap in caps.items()}

        yield changed({})
        yield from (changed({name: step}) for step in (1, -1, -math.inf) for name in full)
        for other in (offer for offer in self.offers if offer.design != offers[offer.name].design):
            yield list((offers | {other.name: other}).values()), changed({})[1]
        for step in (1, 2):
            yield from (changed({more: 1, fewer: -step}) for more, fewer in permutations(full, 2))
            yield from (changed({more: 2, fewer: -1}) for more, fewer in permutations(full, 2) if step == 1)

    def _batchable(self, offers: Sequence[Offer], hours: float, limits: Limits) -> Allocation | None:
        """The best allocation whose amounts can be divided into batches that meet the least fills."""
        limits = dict(limits)
        for _ in range(len(self.case.stated_products) + 1):
            if not (found := allocate(self.case, offers, hours, limits, self._reuse)):
                return None
            gaps = {
                name: gap
                for name, own in found.offers.items()
                if (gap := _gap(own.line, found.amounts[name]))
            }
            for name, (below, above) in gaps.items():
                floor, cap = limits.get(name, (0.0, math.inf))
                optional = found.offers[name].margin > 0
                limits[name] = (floor, min(cap, below)) if optional else (above, max(cap, above))
            if not gaps:
                break
        return found

    def _try(self, allocation: Allocation | None) -> bool:
        """Whether it can be scheduled in time. It is kept if it is the best so far."""
        if allocation is None:
            return False
        key = (
            *((name, f"{amount:.9g}") for name, amount in allocation.amounts.items()),
            *allocation.offers.values(),
        )
        if key not in self._tried:
            self._tried[key] = priced = self._scheduled(allocation)
            if priced and (
                not self._found or priced.profit > self._found[-1].profit + 1e-9 * abs(priced.profit)
            ):
                self._found.append(priced)
        return self._tried[key] is not None

    def _scheduled(self, allocation: Allocation) -> Allocation | None:
        if not allocation.amounts:
            return allocation._replace(profit=0.0)
        case = self.case.making(allocation.amounts)
        lines = [allocation.offers[product.name].on(case) for product in case.products]
        try:
            found = arrange(build_problem(case, lines), SchedulingBudget(self.params.scheduler, Depth.GLANCE))
        except Unschedulable:
            return None
        if found.rank.late:
            return None
        earned = sum(line.product.demand * unit_earnings(case, line.product, line.summary) for line in lines)
        return allocation._replace(profit=earned - scheduled_cost(case, lines, found.schedule()).total)


def _batch_size(line: Line) -> float:
    """The largest batch of the stage that sets the pace."""
    return float(max(min(line.flows, key=lambda flow: flow.capacity).batches))


def _gap(line: Line, amount: float) -> tuple[float, float] | None:
    """If the least fills of a stage leave no batches for an amount, the nearest amounts that have some."""
    for flow in line.flows:
        units = [line.units[name] for name in flow.stage.units]
        least = min(
            unit["min_fill"] and unit["min_fill"] / min(flow.model.fills(unit, 1.0)) for unit in units
        )
        count = batch_count(amount, greatest := max(flow.batches))
        if count * least > amount * (1 + 1e-9):
            return (count - 1) * greatest, count * least
    return None
