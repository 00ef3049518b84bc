"""Checking the figures of steady cycling: batch sizes, cycles, counts, campaign time and unit limits."""

import math
from collections.abc import Iterator

from batchopt.verify.claims import ProductClaim, StageClaim
from batchopt.verify.requirements import ProductRequirements

# The share by which two routes to one figure may differ.
ROUNDING = 1e-7
_VAST = 1e20  # units of demand an hour


def differs(what: str, given: float, found: float, noise: float = 1e-12) -> Iterator[str]:
    if not math.isclose(given, found, rel_tol=ROUNDING, abs_tol=noise):
        yield f"{what} is given as {given:.8g} but comes to {found:.8g}"


def steady_faults(product: ProductRequirements, claim: ProductClaim) -> Iterator[str]:
    """Figures that are too large or too small."""
    rate = math.inf
    for index, (stage, given) in enumerate(zip(product.structure, claim.stages, strict=True)):
        train = _train(product, index)
        batches = [_largest_batch(product, index, group) for group in stage.groups]
        if len(train) > 1:
            sizes = (
                _largest_batch(product, n, group) for n in train for group in product.structure[n].groups
            )
            batches = [min(sizes)] * len(batches)
        cycles = [_cycle(product, index, *pair) for pair in zip(stage.groups, batches, strict=True)]
        # Groups that share a batch size with a neighbour take turns, at the pace of the slowest.
        paces = [max(cycles)] * len(cycles) if len(train) > 1 else cycles
        capacity = sum(batch / pace if pace else math.inf for batch, pace in zip(batches, paces, strict=True))
        rate = min(rate, capacity)
        for n, group in enumerate(stage.groups):
            where = f"{'+'.join(group)} for {product.name}"
            yield from differs(f"the batch of {where}", given.batches[n], batches[n])
            yield from differs(f"the cycle of {where}", given.cycles[n], cycles[n])
            if capacity < math.inf:
                count = product.demand / capacity / paces[n]
                yield from differs(f"the number of batches of {where}", given.counts[n], count)
            elif paces[n]:  # groups that take no time leave it nothing to do
                yield from differs(f"the number of batches of {where}", given.counts[n], 0.0, ROUNDING)
            for unit, share in product.shares(group).items():
                yield from differs(f"the amount in {unit}", given.amounts[unit], share * batches[n])
                yield from _limit_faults(product, index, unit, share * batches[n], claim)
        where = f"{stage.tasks[0]} of {product.name}"
        yield from _rate_differs(f"the capacity of {where}", given.capacity, capacity)
        yield from differs(f"the output of {where}", _output(given), product.demand)
    yield from _rate_differs(f"the rate of {product.name}", claim.rate, rate)
    yield from differs(f"the campaign time of {product.name}", claim.campaign_time, product.demand / rate)


def _rate_differs(what: str, given: float, found: float) -> Iterator[str]:
    """Work that takes no time may be given any vast rate."""
    return differs(what, min(given, _VAST), min(found, _VAST))


def _output(stage: StageClaim) -> float:
    return sum(count * batch for count, batch in zip(stage.counts, stage.batches, strict=True))


def _train(product: ProductRequirements, index: int) -> list[int]:
    """The stages that no storage divides from this one: all that pass their batch to the same last one."""

    def last(stage: int) -> int:
        taker = product.taker(stage)
        return stage if taker is None or product.structure[stage].stored else last(taker)

    return [stage for stage in range(len(product.structure)) if last(stage) == last(index)]


def _largest_batch(product: ProductRequirements, index: int, group: tuple[str, ...]) -> float:
    stage = product.structure[index]
    shares = product.shares(group).items()
    return min(most / share for unit, share in shares for _, most in product.capacities(stage, unit))


def _cycle(product: ProductRequirements, index: int, group: tuple[str, ...], batch: float) -> float:
    """Units in phase fill and empty together, so each phase lasts as long as in the slowest."""
    phases = []
    for unit, share in product.shares(group).items():
        steps = product.activities(index, unit, share * batch, batch)
        setup, fill, *work, empty, cleaning = (step.hours for step in steps)
        phases.append((setup, fill, sum(work), empty, cleaning))
    held = _draining(product, index, batch) if product.drains(index) else 0.0
    return sum(max(phase) for phase in zip(*phases, strict=True)) + held


def _draining(product: ProductRequirements, index: int, batch: float) -> float:
    """Hours for a stage's batch to pass the slowest filter, or to be dosed."""
    link = product.onward[index]
    return max(
        used - transferred
        for group in product.structure[product.stage_of[link.target]].groups
        for unit, share in product.shares(group).items()
        for _, transferred, used in [product.intake(link, unit, share * batch, batch)]
    )


def _limit_faults(
    product: ProductRequirements, index: int, unit: str, amount: float, claim: ProductClaim
) -> Iterator[str]:
    """Ratings and least fills that are not among the limits on which the design was judged."""
    stage = product.structure[index]
    needed = list(product.ratings(stage, unit))
    if least := product.case.unit_named[unit].min_fill:
        needed.append(("min_fill", False, least, product.least_fill(stage, unit, amount)))
    for key, upper, bound, worst in needed:
        judged = (
            (max if upper else min)(limit.values)
            for limit in claim.unit_limits
            if limit.upper == upper and limit.bound == bound
        )
        if not any(math.isclose(value, worst, rel_tol=ROUNDING) for value in judged):
            yield f"the {key} of {unit}, {bound:.8g}, was not held against {worst:.8g} for {product.name}"
