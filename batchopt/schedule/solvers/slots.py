"""A mixed-integer program with a slot for each batch: counts, sizes, units and order are all decisions.

It is exact where times and costs are straight lines in the amount. It leaves out the calendar, holds in
storage and the cost of changeovers, so its bound holds in any case; its choices are timed again.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise
from typing import Any

import numpy as np

from batchopt.numerics.linear_model import Linear, LinearModel, total
from batchopt.schedule.amounts import SLACK
from batchopt.schedule.arrangement import Choices
from batchopt.schedule.bounds import StageBound, stage_bounds
from batchopt.schedule.plan import Batch
from batchopt.schedule.problem import ScheduledLink, ScheduledProduct, SchedulingProblem


@dataclass(eq=False)
class _SlotVisit:
    """One slot in one stage. `on` says for each group whether it runs the batch."""

    product: ScheduledProduct
    stage: int
    slot: int
    on: Sequence[Any]
    fill: Linear
    leave: Linear
    setup: Linear
    filling: Linear
    filtration: Linear
    work: Linear
    emptying: Linear
    cleaning: Linear
    ordered: bool  # whether the stage's units take its slots in their order

    @property
    def begin(self) -> Linear:
        return self.fill - self.setup

    @property
    def end(self) -> Linear:
        return self.leave + self.emptying + self.cleaning


@dataclass
class _SlotTrain:
    """A train's slots. Those that are unused come first, at hour 0."""

    amounts: list[Linear]
    stays: list[list[_SlotVisit]]  # by slot and stage
    exits_in_order: bool


def slot_counts(problem: SchedulingProblem, reach: float) -> tuple[dict[str, list[int]], bool]:
    """By product and train, the most batches that could end by `reach`; and whether a default cap binds."""
    counts, capped = dict[str, list[int]](), False
    for product in problem.products:
        bounds, counts[product.name] = stage_bounds(product), []
        for index, train in enumerate(product.trains):
            most = min(
                _most(product, stage, bounds[stage], min(reach, product.due) - product.release)
                for stage in train
            )
            capped |= most > product.most_batches(index) and not product.max_batches
            counts[product.name].append(max(int(min(most, product.most_batches(index))), 1))
    return counts, capped


def _most(product: ScheduledProduct, stage: int, bound: StageBound, hours: float) -> float:
    groups = product.stages[stage].groups
    room = hours - bound.head - bound.tail + bound.setup + bound.cleaning
    cycles = [sum(line.at(group.least) for line in group.curves().lines[:6]) for group in groups]
    by_time = sum(math.floor(room / cycle + 1e-6) if cycle else math.inf for cycle in cycles)
    least = min(group.least for group in groups)
    return min(by_time, math.floor(product.demand / least * (1 + SLACK)) if least else math.inf)


class SlotProgram:
    """Every schedule of a problem that ends by `reach`. Its products interleave, or there is just one."""

    def __init__(self, problem: SchedulingProblem, reach: float, least_end: float) -> None:
        self.problem, self.model = problem, LinearModel()
        self.counts, self.capped = slot_counts(problem, reach)
        groups = [group for p in problem.products for stage in p.stages for group in stage.groups]
        self._reach, longest = reach, max((time for time, _ in problem.changeovers.values()), default=0.0)
        self._big = (
            reach + longest + max((g.curves().cleaning + g.curves().setup).at(g.greatest) for g in groups)
        )
        self._end = self.model.variable(min(least_end, reach), reach)
        self._costs: list[Any] = [self._end * problem.hourly]
        self._users: dict[str, list[tuple[_SlotVisit, Any, Linear]]] = defaultdict(list)
        self._trains = {
            p.name: [self._train(p, index) for index in range(len(p.trains))] for p in problem.products
        }
        self._orders: dict[tuple[_SlotVisit, _SlotVisit], Linear] = {}
        for product in problem.products:
            trains = self._trains[product.name]
            for (before, after), stages in zip(pairwise(trains), product.trains[1:], strict=True):
                self._store(product, product.link_to[stages[0]], before, after)
        bounds = {product.name: stage_bounds(product) for product in problem.products}
        for unit, users in self._users.items():
            self._share(unit, users)
            own = [(stay.product.release, bounds[stay.product.name][stay.stage]) for stay, _, _ in users]
            outside = min(release + b.head - b.setup for release, b in own)
            outside += min(b.tail - b.cleaning for _, b in own)
            self.model.require(self._end - outside - total(busy for _, _, busy in users))
        self.objective = total(self._costs)

    def choices(self, steps: np.ndarray) -> Choices:
        batches, exits, visits = {}, {}, []
        for product in self.problem.products:
            own, leaving = [], []
            for train in self._trains[product.name]:
                used = [
                    k for k, amount in enumerate(train.amounts) if amount.at(steps) > 1e-8 * product.demand
                ]
                used.sort(key=lambda k, t=train: round(t.stays[k][0].fill.at(steps), 7))  # type: ignore[misc]
                stays = [train.stays[k] for k in used]
                routes = [
                    tuple(int(np.argmax([total([on]).at(steps) for on in stay.on])) for stay in row)
                    for row in stays
                ]
                amounts = (float(f"{train.amounts[k].at(steps):.13g}") for k in used)
                own.append(tuple(map(Batch, routes, amounts)))
                leaves = [round(row[-1].leave.at(steps), 7) for row in stays]
                leaving.append(sorted(range(len(used)), key=leaves.__getitem__))
                visits += [
                    (
                        round(stay.fill.at(steps), 6),
                        round(stay.end.at(steps), 6),
                        (product.name, stay.stage, batch),
                    )
                    for batch, row in enumerate(stays)
                    for stay in row
                ]
            batches[product.name], exits[product.name] = tuple(own), leaving[:-1]
        return Choices(batches, exits, [key for _, _, key in sorted(visits)], self.problem.idle)

    def _train(self, product: ScheduledProduct, index: int) -> _SlotTrain:
        model, stages, count = self.model, product.trains[index], self.counts[product.name][index]
        size = min(
            product.demand, *(max(group.greatest for group in product.stages[s].groups) for s in stages)
        )
        fewest = math.ceil(product.demand / size - SLACK)
        used: list[Any] = [model.binary() if slot < count - fewest else 1.0 for slot in range(count)]
        amounts = [model.variable(0.0, size * (1 + 1e-9)) for _ in used]
        model.balance(total(amounts) - product.demand)
        model.require(*(later - earlier for earlier, later in pairwise(used[: count - fewest])))
        for amount, on in zip(amounts[:-1], used, strict=False) if product.rule == "equal" else ():
            model.require(amounts[-1] - amount, amount - amounts[-1] + (1 - on) * size)
        ordered = _sorted_moments([len(product.stages[s].groups) == 1 for s in stages], supplied=index > 0)
        rows, moments = [], [[model.variable(0.0, self._reach) for _ in range(len(stages) + 1)] for _ in used]
        for slot, (amount, on, times) in enumerate(zip(amounts, used, moments, strict=True)):
            rows.append(
                row := [
                    self._stay(
                        product, stage, slot, amount, on, times[q : q + 2], ordered[q] or ordered[q + 1]
                    )
                    for q, stage in enumerate(stages)
                ]
            )
            for stay, following in pairwise(row):
                stay.emptying += following.filtration
            for stay in row:
                wait = stay.leave - stay.fill - stay.filling - stay.work
                model.require(wait, stay.begin - on * product.release)
                exact = all(group.curves().exact for group in product.stages[stay.stage].groups)
                if exact and product.waits.get(stay.stage, math.inf) < math.inf:
                    model.require(product.waits[stay.stage] - wait)
            if index == len(product.trains) - 1:
                model.require(
                    *(
                        limit - row[-1].leave - row[-1].emptying
                        for limit in (self._end, min(product.due, self._reach))
                    )
                )
        anchor = ordered.index(True)
        model.require(*(later[anchor] - earlier[anchor] for earlier, later in pairwise(moments)))
        return _SlotTrain(amounts, rows, ordered[-1])

    def _stay(
        self,
        product: ScheduledProduct,
        stage: int,
        slot: int,
        amount: Linear,
        used: Any,
        times: Sequence[Linear],
        ordered: bool,
    ) -> _SlotVisit:
        model, groups = self.model, product.stages[stage].groups
        on, parts = [used], [amount]
        if len(groups) > 1:
            on, parts = (
                [model.binary() for _ in groups],
                [model.variable(0.0, group.greatest * (1 + 1e-9)) for group in groups],
            )
            model.balance(total(on) - used)
            model.balance(total(parts) - amount)
        figures = []
        for group, chosen, part in zip(groups, on, parts, strict=True):
            model.require(
                chosen * min(group.greatest * (1 + 1e-9), product.demand) - part, part - chosen * group.least
            )
            figures.append([chosen * line.fixed + part * line.slope for line in group.curves().lines])
        setup, fill, filtration, work, emptying, cleaning, cost = map(total, zip(*figures, strict=True))
        self._costs.append(cost)
        stay = _SlotVisit(
            product,
            stage,
            slot,
            on,
            times[0],
            times[1],
            setup,
            fill + filtration,
            filtration,
            work,
            emptying,
            cleaning,
            ordered,
        )
        for group, chosen, own in zip(groups, on, figures, strict=True):
            for unit in group.units:
                self._users[unit].append((stay, chosen, total(own[:-1])))
        return stay

    def _share(self, unit: str, users: Sequence[tuple[_SlotVisit, Any, Linear]]) -> None:
        """No two stays overlap in a unit."""
        model = self.model
        for (one, here, _), (other, there, _) in combinations(users, 2):
            away, together = (2 - here - there) * self._big, one.product is other.product
            if together and one.stage == other.stage and one.ordered:
                if len(one.on) > 1:
                    model.require(other.begin - one.end + away)
                elif other.slot == one.slot + 1:
                    model.require(other.begin - one.end)
            elif (
                together
                and one.slot == other.slot
                and any({one.stage, other.stage} <= set(t) for t in one.product.trains)
            ):
                adjacent = one.product.link_from[one.stage].taker == other.stage
                model.require(1 - here - there if adjacent else other.begin - one.end + away)
            else:
                if (one, other) not in self._orders:
                    self._orders[one, other] = model.binary()
                first = self._orders[one, other]
                for before, after, off in ((one, other, 1 - first), (other, one, first)):
                    gap = self._least_changeover(unit, before.product.name, after.product.name)
                    model.require(after.begin - before.end - gap + away + off * self._big)

    def _least_changeover(self, unit: str, before: str, after: str) -> float:
        """By way of other products, it takes at least the shortest change out of one and into the other."""
        change, others = (
            self.problem.changeover,
            [p.name for p in self.problem.products if p.name not in (before, after)],
        )
        detour = min((change(unit, before, via)[0] for via in others), default=math.inf)
        detour += min((change(unit, via, after)[0] for via in others), default=math.inf)
        return min(change(unit, before, after)[0], detour)

    def _store(
        self, product: ScheduledProduct, link: ScheduledLink, before: _SlotTrain, after: _SlotTrain
    ) -> None:
        """A batch draws only on what has come, and a finite store takes only what it has room for."""
        model, demand = self.model, product.demand
        givers, takers = [row[-1] for row in before.stays], [row[0] for row in after.stays]
        given, taken = (list[Any](accumulate(train.amounts, initial=total([]))) for train in (before, after))
        come = self._precedence(len(givers), len(takers), before.exits_in_order)
        for j, taker in enumerate(takers):
            for i, giver in enumerate(givers):
                model.require(
                    *(
                        m + (1 - come[i][j]) * self._big
                        for m in _follows(taker.fill, taker.filling, giver.leave, giver.emptying)
                    )
                )
            if before.exits_in_order:
                model.require(*(given[i] - taken[j + 1] + come[i][j] * demand for i in range(len(givers))))
            else:
                size = min(demand, max(group.greatest for group in product.stages[link.feeder].groups)) * (
                    1 + 1e-9
                )
                there = [model.variable(0.0, size) for _ in givers]
                model.require(
                    total(there) - taken[j + 1],
                    *(amount - part for amount, part in zip(before.amounts, there, strict=True)),
                )
                model.require(*(come[i][j] * size - part for i, part in enumerate(there)))
        point = next(p for p in self.problem.storage_points if p.stages.get(product.name) == link.feeder)
        if point.capacity is None or not before.exits_in_order or point.capacity >= link.litres * demand:
            return
        gone, room = (
            self._precedence(len(takers), len(givers), True),
            point.capacity / link.litres * (1 + 1e-9),
        )
        for i, giver in enumerate(givers):
            for j, taker in enumerate(takers):
                model.require(
                    *(
                        m + (1 - gone[j][i]) * self._big
                        for m in _follows(giver.leave, giver.emptying, taker.fill, taker.filling)
                    )
                )
                model.require(room + taken[j] - given[i + 1] + gone[j][i] * demand)

    def _precedence(self, earlier: int, later: int, in_order: bool) -> list[list[Any]]:
        """Whether each of the earlier events precedes each of the later ones, which come in order."""
        model = self.model
        table: list[list[Any]] = [[model.binary() for _ in range(later)] for _ in range(earlier)]
        model.require(*(after - before for row in table for before, after in pairwise(row)))
        if in_order:
            model.require(
                *(one - other for rows in pairwise(table) for one, other in zip(*rows, strict=True))
            )
        return table


def _follows(start: Linear, length: Linear, first: Linear, first_length: Linear) -> Iterator[Linear]:
    """Margins that say that a flow neither starts nor ends ahead of the `first`."""
    yield start - first
    if any((length - first_length).terms.values()) or length.value != first_length.value:
        yield start + length - first - first_length


def _sorted_moments(single: Sequence[bool], supplied: bool) -> list[bool]:
    """For each filling of a train's stages, and its last emptying: whether the slots come to it in order.

    They are numbered at one such moment, which is the first if storage supplies them. A stage of a single
    group keeps their order.
    """
    blocks = list(accumulate((not one for one in single), initial=0))

    def merit(block: int) -> tuple[bool, int]:
        return block == blocks[-1] and not any(single), blocks.count(block)

    anchor = 0 if supplied else max(reversed(blocks), key=merit)
    return [block == anchor for block in blocks]
