"""A bound on a product's scheduled cost over boxes of settings, whatever its batches and their order."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np

from batchopt.case.design import Structure
from batchopt.case.planning import hours_into
from batchopt.certify.affine import AFFINE, Affine
from batchopt.certify.batch_polynomial import BatchPolynomial
from batchopt.certify.drift import TERMS
from batchopt.certify.listing import slacks
from batchopt.plant.campaigns import campaigns_of
from batchopt.plant.line import TOLERANCE, storage_rent
from batchopt.plant.stage_model import StageModel
from batchopt.plant.topology import topology_of
from batchopt.process.summary import Limit, RecipeSummary, map_scalars
from batchopt.structure.space import StructureSpace

_MOST_STRUCTURES = 2000  # that are bounded one by one
# The checker lets a batch overfill its unit, and the batches miss the demand, by less than this share.
_SLACK = 3 * TOLERANCE


class _Occupancy(NamedTuple):
    """One way to count the hours for which a batch keeps a unit."""

    hours: BatchPolynomial
    shortest: np.ndarray  # for one batch
    untimed: np.ndarray | float  # the most of the last batch's hours that fall after its discharge


@dataclass(frozen=True)
class _Duty:
    """What a batch of one stage asks of one unit. Each array has an entry for each box."""

    largest: np.ndarray  # zero where the unit cannot serve
    occupancies: tuple[_Occupancy, ...]  # without the cleaning, and with it
    cost: BatchPolynomial
    setup: Affine
    lead: np.ndarray  # the least hours from the start of its filling until it can leave
    trail: np.ndarray  # the least hours from the last of its feed until it has left


class _Duties(Protocol):
    """The duties at one summary, by a stage's first task, its end, and a unit."""

    def __call__(self, start: int, end: int, name: str, /) -> _Duty: ...


class BoxRelaxation:
    """The least that a product pays for units, storage and batches, if no batch ever waits for another."""

    def __init__(self, space: StructureSpace) -> None:
        self.space, case = space, space.case
        self.demand = float(space.product.demand) * (1 - _SLACK)
        due = hours_into(case, space.product.due, math.inf)
        self.horizon = min(case.horizon or math.inf, due) * (1 + _SLACK)
        # Products that interleave share the rents, so each answers only for the hours that it keeps a unit.
        alone = len(case.products) == 1 or not campaigns_of(case).interleaved
        self.structures = list(space) if alone and (space.count() or math.inf) <= _MOST_STRUCTURES else []
        self._rents = [self._least_rent(structure) for structure in self.structures]
        self.size = len(self.structures) + 20 * sum(len(s.kinds) for s in space.choices.spans.values())

    def bounds(self, summary: RecipeSummary, like: Affine) -> np.ndarray:
        """A column for each box, and a row for each of `structures`, or one for all if none is listed."""
        duties = cache(partial(self._duty, summary, like))
        anywhere = self._any_structure(duties)
        pairs = zip(self.structures, self._rents, strict=True)
        return np.fmax(anywhere, [self._structure(duties, *pair) for pair in pairs] or [anywhere])

    def _least_rent(self, structure: Structure) -> float:
        """Money an hour, with every named tank idle."""
        case, product = self.space.case, self.space.product
        units = {name: case.unit_named[name].numbers for stage in structure for name in stage.units}
        rules = [case.storage.after(product.name, stage.tasks[-1]) for stage in structure if stage.stored]
        tanks = sum(tank.rental for rule in rules for tank in rule.tanks)
        return (
            sum(u["rental"] for u in units.values()) + storage_rent(case, product, structure, units) - tanks
        )

    def _duty(self, summary: RecipeSummary, like: Affine, start: int, end: int, name: str) -> _Duty:
        product, unit = self.space.product, self.space.case.unit_named[name].numbers
        model = StageModel(product, summary, start, end - 1, AFFINE)
        room = like.like(AFFINE.least(list(model.capacities(unit).values()))) * (1 + _SLACK)
        limits = [*model.ratings(unit, name), Limit("", model.fills(unit, room), unit["min_fill"], False)]
        able = np.all([like.like(slack).hi >= 0 for slack in slacks(limits)], axis=0)
        largest = np.where(able, np.maximum(room.hi, 0.0), 0.0)

        amount = BatchPolynomial({1.0: 1.0}, like.between(0.0, largest))
        lifted = map_scalars(lambda x: amount.of(x) if isinstance(x, Affine) else x, summary)
        model = StageModel(product, lifted, start, end - 1, TERMS)
        timing = model.timing(unit, amount)
        # A transfer's time goes by the whole batch, of which a unit in phase holds only a part.
        fill, empty = (0.0, 0.0) if self.space.case.in_phase else (timing.fill, timing.empty)
        busy = amount.of(timing.setups[0] + fill + timing.work + empty)
        # A filter draws on its feed while it filters.
        later = model.phases(unit, amount)[1] + sum(timing.processes[1:]) + sum(timing.setups[1:])

        def least(hours: Any) -> np.ndarray:
            return np.maximum(amount.of(hours).range.lo, 0.0)

        cycle, cleaning = busy + timing.cleaning, np.maximum(amount.of(timing.cleaning).range.hi, 0.0)
        return _Duty(
            largest,
            (_Occupancy(busy, least(busy), 0.0), _Occupancy(cycle, least(cycle), cleaning)),
            amount.of(sum(model.batch_costs(unit, amount))),
            amount.of(timing.setups[0]).range.above(0.0),
            least(fill + timing.work),
            least(later + empty),
        )

    def _total(self, term: BatchPolynomial, largest: np.ndarray, sole: bool = False) -> np.ndarray:
        """For a unit that runs the whole demand. Unless it is the `sole` one, it may run any part of it."""
        count = np.maximum(np.ceil(self.demand / largest), 1.0) if sole else 0.0
        return np.where(largest > 0, term.least_total(self.demand, largest, count), np.inf)

    def _any_structure(self, duties: _Duties) -> np.ndarray:
        """Each stage pays rent only while it keeps a unit, and takes the unit on which that is least."""
        choices, least = self.space.choices, dict[int, Any]({0: 0.0})
        for (start, end), span in sorted(choices.spans.items()):
            kinds = [(self.space.kinds[kind][0], choices.stock[kind]) for kind in span.kinds]
            cost: Any = -np.inf
            for way in range(2):
                costs, credit = [], 0.0
                rate: Any = 0.0
                untimed: Any = 0.0
                for unit, count in kinds:
                    duty = duties(start, end, unit.name)
                    kept, rent = duty.occupancies[way], float(unit.rental)
                    hours = np.maximum(self._total(kept.hours, duty.largest), 0.0)
                    costs.append(self._total(duty.cost, duty.largest) + (rent and rent * hours))
                    rate, untimed = rate + count / hours, np.maximum(untimed, kept.untimed)
                    credit += rent and count * rent * kept.untimed
                late = 1 / rate - untimed > self.horizon
                cost = np.fmax(cost, np.where(late, np.inf, np.min(costs, axis=0) - credit))
            least[end] = np.minimum(least.get(end, np.inf), sum_of_bounds(least[start], cost))
        return least[choices.length]

    def _structure(self, duties: _Duties, structure: Structure, rent: float) -> np.ndarray:
        """Its whole rent for the least campaign that any stage or unit allows, and its least batch costs."""
        ends = list(accumulate((len(stage.tasks) for stage in structure), initial=0))
        stages = [{n: duties(ends[i], ends[i + 1], n) for n in s.units} for i, s in enumerate(structure)]
        widest = [
            np.max([np.sum([own[name].largest for name in group], axis=0) for group in stage.groups], axis=0)
            for own, stage in zip(stages, structure, strict=True)
        ]
        for train in topology_of(structure).trains:
            widest[train[0] : train[-1] + 1] = [np.min([widest[i] for i in train], axis=0)] * len(train)
        leads = [np.min([d.lead for d in own.values()], axis=0) for own in stages]
        trails = [np.min([d.trail for d in own.values()], axis=0) for own in stages]
        first = np.min([d.setup.lo for d in stages[0].values()], axis=0)
        campaign, spending = np.zeros(first.shape), np.zeros(first.shape)
        loads = defaultdict(list)  # by unit and way of counting, for the stages that it serves alone
        for i, (own, stage) in enumerate(zip(stages, structure, strict=True)):
            units, sole = list(own.values()), len(own) == 1
            sizes = [np.minimum(duty.largest, widest[i]) for duty in units]
            costs = [self._total(duty.cost, size, sole) for duty, size in zip(units, sizes, strict=True)]
            spending = sum_of_bounds(spending, np.min(costs, axis=0))
            # A unit may be set up while the first batch is still on its way.
            head = first + sum(leads[:i])
            idle = [np.maximum(head - duty.setup.hi, 0.0) + sum(trails[i + 1 :]) for duty in units]
            turns = np.ceil(np.ceil(self.demand / widest[i]) / len(stage.groups))
            for way, kept in enumerate(zip(*(duty.occupancies for duty in units), strict=True)):
                hours = [
                    self._total(k.hours, size, sole).clip(0.0) for k, size in zip(kept, sizes, strict=True)
                ]
                margin = np.min([wait - k.untimed for wait, k in zip(idle, kept, strict=True)], axis=0)
                shared = 1 / sum(1 / own_hours for own_hours in hours)
                in_turn = turns * np.min([k.shortest for k in kept], axis=0)
                campaign = np.fmax(campaign, margin + np.fmax(shared, in_turn))
                if sole:
                    loads[stage.units[0], way].append((hours[0], kept[0].untimed))
        for load in loads.values():
            hours, untimed = zip(*load, strict=True)
            campaign = np.fmax(campaign, sum(hours) - np.max(untimed, axis=0))
        return np.where(campaign > self.horizon, np.inf, sum_of_bounds(spending, rent and rent * campaign))


def sum_of_bounds(*bounds: Any) -> np.ndarray:
    """Infinite where any part is, though another may have no bound."""
    total = sum(bounds)
    return np.where(np.isnan(total), np.inf, total)
