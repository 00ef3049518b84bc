"""The quick timing of one product's campaign, where neither storage nor the calendar can hold it up."""

import math
from collections.abc import Mapping, Sequence

from batchopt.schedule.batching import Load, Plan, Train


def run_freely(plan: Plan, start: float, ready: Mapping[str, float]) -> tuple[float, dict[str, float]]:
    """When the campaign ends and each unit is clean, if all runs as early as it can.

    A unit cannot be set up before its time in `ready`. The first run settles which batch feeds which.
    """
    free = [
        [max(start, *(ready.get(name, start) for name in group.units)) for group in stage.groups]
        for stage in plan.stages
    ]
    leaves: list[float] = []
    for index, train in enumerate(plan.trains):
        arrivals = [start] * len(train.loads)
        if index:
            if not train.supplies:
                plan.connect(index, leaves)
            _arrive(plan.trains[index - 1], leaves, train, arrivals)
        if len(train.stages) == 1:
            leaves = _run_stage(train.loads, arrivals, free[train.stages[0]])
        else:
            leaves = _run_joined(train.loads, arrivals, free, plan.holds)
    end = max(leave + loads[-1].empty for leave, loads in zip(leaves, plan.trains[-1].loads, strict=True))
    used = plan.tally()
    return end, {name: free[load.stage][load.group] for load in used for name in load.units}


def _arrive(before: Train, leaves: Sequence[float], train: Train, arrivals: list[float]) -> None:
    """Filling may overlap the emptying that supplies it, but neither starts nor ends ahead of it."""
    for supplier, taker, _ in train.supplies:
        time = leaves[supplier]
        slower = before.loads[supplier][-1].empty - train.loads[taker][0].fill
        if slower > 0:
            time += slower
        if time > arrivals[taker]:
            arrivals[taker] = time


def _run_stage(
    batches: Sequence[tuple[Load, ...]], arrivals: Sequence[float], free: list[float]
) -> list[float]:
    leaves = []
    for (load,), arrival in zip(batches, arrivals, strict=True):
        time = free[load.group] + load.setup
        time = (time if time > arrival else arrival) + load.fill + load.work
        leaves.append(time)
        free[load.group] = time + load.empty + load.cleaning
    return leaves


def _run_joined(
    batches: Sequence[tuple[Load, ...]],
    arrivals: Sequence[float],
    free: list[list[float]],
    holds: Mapping[int, float],
) -> list[float]:
    leaves = []
    limits = [holds.get(stage, math.inf) for stage in range(len(free))]
    for loads, time in zip(batches, arrivals, strict=True):
        fills = []
        for load in loads:
            set_up = free[load.stage][load.group] + load.setup
            if set_up > time:
                time = set_up
            fills.append(time)
            time += load.fill + load.work
        leaves.append(time)
        # Backwards, since a batch that may not wait must be charged later.
        for load in reversed(loads):
            free[load.stage][load.group] = time + load.empty + load.cleaning
            forced = time - limits[load.stage] - load.work - load.fill
            time = fills.pop()
            if forced > time:
                time = forced
    return leaves
