"""A smooth estimate of a scheduled campaign whose batch counts are fixed.

It only steers the search. The scheduler prices every design that is compared or returned.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from batchopt.plant.cost import Cost
from batchopt.plant.line import Line, StageFlow
from batchopt.process.summary import Scalar

_WAYS = 32  # the most that are followed into one stage
# Batches by stage and group.
Counts = tuple[tuple[int, ...], ...]


def estimate(line: Line, counts: Sequence[Sequence[Scalar]]) -> tuple[Cost, Scalar, list[Scalar]]:
    """The cost, the campaign time, and each stage's mean load as a share of its full batches."""
    cost, loads, passages, paces, repeats = line.recipe_cost, [], [], [], []
    for index, (flow, runs) in enumerate(zip(line.flows, counts, strict=True)):
        load = line.product.demand / sum(n * batch for n, batch in zip(runs, flow.batches, strict=True))
        batches = tuple(load * batch for batch in flow.batches)
        cycles = [flow.model.cycle(*pair) for pair in zip(line.groups(flow.stage), batches, strict=True)]
        busy = [n * cycle for n, cycle in zip(runs, cycles, strict=True)]
        passages.append(sum(busy) / sum(runs))
        paces.append(passages[-1] / len(runs))
        if flow.stage.storage and not flow.stage.stored:
            draining = line.draining(index, batches[0])
            busy = [time + (n - 1) * draining for n, time in zip(runs, busy, strict=True)]
        repeats.append([time - passages[-1] for time in busy])
        loads.append(load)
        cost += line.batch_cost(replace(flow, batches=batches), list(runs))
    # One batch passes through every stage, and the busiest unit adds the rest of its work.
    # It also waits while a stage of smaller batches makes up its first load, or clears its last.
    totals = [sum(runs) for runs in counts]
    times = []
    for way in _ways(line):
        waits = (sum(paces[j] * _positive(totals[j] / totals[i] - 1) for j in way) for i in way)
        paths = [repeat + wait for i, wait in zip(way, waits, strict=True) for repeat in repeats[i]]
        times.append(sum(passages[i] for i in way) + line.algebra.greatest(paths))
    time = line.algebra.greatest(times)
    return cost + line.time_cost(time), time, loads


def _ways(line: Line) -> list[tuple[int, ...]]:
    """The stages on each way from the start of a branch to the end of one. A chain has just one."""
    links = [link[:2] for link in (*line.topology.links, *line.topology.sides)]
    ending: list[list[tuple[int, ...]]] = []
    for stage in range(len(line.flows)):
        before = [way for feeder, taker in links if taker == stage for way in ending[feeder]]
        ending.append([(*way, stage) for way in before[:_WAYS] or [()]])
    return [way for stage, own in enumerate(ending) if all(stage != link[0] for link in links) for way in own]


def nearby_counts(line: Line, present: Counts | None = None, stages: int = 2) -> list[Counts]:
    """Batch counts worth trying: those that fit, then one fewer and one more in the coarsest stages.

    The scheduler may share a stage's batches in another way, so `present` is varied as well.
    """
    demand = float(line.product.demand)
    targets = [demand]
    for flow in sorted(line.flows, key=lambda flow: -max(flow.batches))[:stages]:
        made = _made(flow, _counts(flow, demand))
        targets += [made - min(flow.batches), made, made + min(flow.batches)]
    options = [
        tuple(_counts(flow, target) for flow in line.flows) for target in targets if target > 1e-6 * demand
    ]
    if present and present != options[0]:
        options += [tuple(map(_like, present, option, options[0])) for option in options[1:]]
    return list(dict.fromkeys(options))


def _like(counts: Sequence[int], after: Sequence[int], before: Sequence[int]) -> tuple[int, ...]:
    """`counts`, changed as `before` was to give `after`."""
    changed = tuple(max(n + new - old, 0) for n, new, old in zip(counts, after, before, strict=True))
    return changed if any(changed) else tuple(counts)


def _made(flow: StageFlow, counts: Sequence[int]) -> float:
    return sum(n * batch for n, batch in zip(counts, flow.batches, strict=True))


def _counts(flow: StageFlow, amount: float) -> tuple[int, ...]:
    """The batches of each group that make `amount` soonest."""
    counts = [math.floor(amount * rate / flow.capacity) for rate in flow.frequencies]

    def ends() -> Iterator[tuple[float, int]]:
        return (((n + 1) / rate, i) for i, (n, rate) in enumerate(zip(counts, flow.frequencies, strict=True)))

    while _made(flow, counts) < amount * (1 - 1e-6):
        counts[min(ends())[1]] += 1
    return tuple(counts)


def _positive(value: Scalar) -> Scalar:
    """It is applied to counts alone, so it puts no corner in the settings."""
    return value * (value > 0)
