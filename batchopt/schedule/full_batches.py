"""The rule `batches = "full"`: units run full, and the last batch takes what is left."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from batchopt.case import limits
from batchopt.plant.algebra import FLOATS
from batchopt.schedule.amounts import SLACK, batch_count, share_out, trim
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Batches, Route, round_robin
from batchopt.schedule.problem import ScheduledProduct, ScheduledStage

# Routes through some stages, the route of each batch, and the batches in order of ending.
_Division = tuple[list[Route], list[int], Sequence[int]]


def full_batches(product: ScheduledProduct, matched: bool = False) -> Batches:
    """With `matched`, both sides of a finite tank or a hold limit share one size. Raises Unschedulable."""
    found: list[tuple[Batch, ...]] = []
    trains: list[tuple[int, ...]] = []
    for train in product.trains:
        trains.append(train)
        # The next train in the list need not be the one that a branch feeds, so all of them are matched.
        joined = train != product.trains[-1] if product.feeds else train[-1] in product.tight
        if not (matched and joined):
            stages = [stage for own in trains for stage in own]
            batches = _divided(product, [product.stages[stage] for stage in stages], matched)
            for own in trains:
                part = slice(stages.index(own[0]), stages.index(own[-1]) + 1)
                cut = {batch: Batch(batch.route[part], batch.amount) for batch in set(batches)}
                found.append(tuple(cut[batch] for batch in batches))
            trains = []
    return tuple(found)


def refuse_endless(product: ScheduledProduct) -> None:
    """Raise Unschedulable for a stage with no batch size, or with more batches than can be scheduled."""
    for stage in product.stages:
        if not all(0 < group.greatest < math.inf for group in stage.groups):
            raise Unschedulable([f"{product.name}: {stage.tasks[0].name} has no batch size"])
        _limit(
            product, stage, batch_count(product.demand, max(group.greatest for group in stage.groups)), True
        )


def _limit(product: ScheduledProduct, stage: ScheduledStage, count: int, fewest: bool = False) -> None:
    needs = f"{product.name}: {stage.tasks[0].name} needs {count:,} batches"
    fix = "use larger units or a smaller demand"
    if count > (product.max_batches or math.inf):
        raise Unschedulable(
            [f"{needs}, and max_batches is {product.max_batches}; raise it, or {fix}"], fewest
        )
    if count > limits.BATCHES:
        raise Unschedulable([f"{needs}, and at most {limits.BATCHES:,} can be scheduled; {fix}"])


def _divided(product: ScheduledProduct, stages: Sequence[ScheduledStage], matched: bool) -> list[Batch]:
    pooled = len(stages) == 1 and len(stages[0].groups) > 1
    shared = FLOATS.least([group.greatest for stage in stages for group in stage.groups])
    for routes, kinds, order in (
        _free_running(product, stages[0]) if pooled else _in_turn(product, stages, shared)
    ):
        sizes = [stages[0].groups[route[0]].greatest if pooled else shared for route in routes]
        leasts = [max(s.groups[g].least for s, g in zip(stages, route, strict=True)) for route in routes]
        if any(leasts[kind] > sizes[kind] + 2 * SLACK * leasts[kind] for kind in set(kinds)):
            continue
        if amounts := trim(product.demand, [sizes[k] for k in kinds], [leasts[k] for k in kinds], order):
            return [Batch(routes[kind], amount) for kind, amount in zip(kinds, amounts, strict=True)]
    least, stage, units = max(min((g.least, s.name, g.units) for g in s.groups) for s in stages)
    unit, demand = product.demand_unit, f"{product.name}: the demand of {product.demand_text}"
    fill = f"the minimum fill (min_fill) of {'+'.join(units)} for {stage}, {least:.6g} {unit}"
    if product.demand < least:
        raise Unschedulable(
            [f"{demand} is below {fill}; raise the demand or use a smaller unit"], proved=True
        )
    fault = f"{demand} cannot be divided into batches between {fill}, and a full one of {shared:.6g} {unit}"
    alone = all(len(stage.groups) == 1 for stage in stages) and not matched
    raise Unschedulable([f"{fault}; change the demand or the units"], proved=alone)


def _in_turn(product: ScheduledProduct, stages: Sequence[ScheduledStage], size: float) -> Iterator[_Division]:
    """Batches of one size, which the groups of each stage take in turn."""
    count = batch_count(product.demand, size)
    _limit(product, stages[0], count)
    turns = [sorted(range(len(s.groups)), key=[g.steady_cycle for g in s.groups].__getitem__) for s in stages]
    routes = round_robin(turns, count)
    period = len(routes)
    yield routes, (list(range(period)) * (count // period + 1))[:count], range(count)
    # Small batches may fit only the groups with the lowest least fill.
    lowest = [
        min(turn, key=[g.least for g in s.groups].__getitem__) for s, turn in zip(stages, turns, strict=True)
    ]
    yield [tuple(lowest)], [0] * count, range(count)


def _free_running(product: ScheduledProduct, stage: ScheduledStage) -> Iterator[_Division]:
    """Groups that each run at their own pace: all of them, and failing that fewer."""
    full, groups = [group.greatest for group in stage.groups], range(len(stage.groups))
    cycles = [max(group.steady_cycle, 1e-9) for group in stage.groups]
    for size in dict.fromkeys((len(groups), len(groups) - 1, 2, 1)):
        for used in combinations(groups, size):
            counts = share_out(product.demand, [full[g] for g in used], [cycles[g] for g in used])
            if size < len(groups) and sum(counts) > limits.BATCHES:
                continue
            _limit(product, stage, sum(counts))
            starts = sorted(
                (turn * cycles[g], -cycles[g], g)
                for g, count in zip(used, counts, strict=True)
                for turn in range(count)
            )
            ends = [start - minus_cycle for start, minus_cycle, _ in starts]
            yield (
                [(g,) for g in groups],
                [g for _, _, g in starts],
                sorted(range(len(ends)), key=ends.__getitem__),
            )
