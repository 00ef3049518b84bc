"""What delays a plan: the chain of work and waits that leads to its last discharge."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from batchopt.plant.operations import Delay
from batchopt.schedule.timing.network import TemporalNetwork
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

_TIED = 1e-7
# The node that held another up longest, if any did; the lag between them; and that other.
_Step = tuple[int | None, float, int]


def critical_path(table: Timetable) -> tuple[Delay, ...]:
    """The hours of each cause in each unit, the longest first."""
    network, hours = table.network, defaultdict[tuple[str, str, str, str, str], float](float)
    times, owners = network.earliest(), defaultdict[int, list[UnitVisit]](list)
    for visit in table.visits:
        for node in getattr(visit, "nodes", (visit.fill, visit.empty)):
            owners[node].append(visit)

    def add(cause: str, visit: UnitVisit, length: float, resource: str = "") -> None:
        name, stage = visit.job.plan.name, visit.job.plan.stages[visit.load.stage].name
        hours[cause, name, stage, "+".join(visit.load.units), resource] += length

    # Campaigns that were placed one by one are not tied to each other, so each has a path of its own.
    apart = not (table.problem.policy.interleaved or table.problem.detailed)
    finals = sorted(table.finals, key=lambda visit: times[visit.empty] + visit.load.empty)
    lasts = list({apart and visit.job.plan.name: visit for visit in finals}.values())
    for last in lasts:
        add("work", last, last.load.empty)
    for before, lag, node in _steps(table, times, [last.empty for last in lasts]):
        own = owners[node] or (owners[before] if before is not None else []) or lasts
        arrival = network.lower_bounds[node] if before is None else times[before] + lag
        if node in network.manned:  # a transfer waits for the operator of the task that gives
            shifts, length = network.manned[node]
            add("shifts", own[0], (staffed := min(shifts.earliest(arrival, length), times[node])) - arrival)
            arrival = staffed
        add("outage", own[-1], times[node] - arrival)
        if before is None:
            lead = max(-own[-1].begin[1], 0.0) if own[-1].begin[0] == node else 0.0
            add("work", own[-1], lead)
            add("release", own[-1], 0.0 if apart else network.lower_bounds[node] - lead)
        elif (before, node) in network.handovers:
            add(
                "resource",
                owners[before][0],
                lag,
                table.problem.resources[network.handovers[before, node]].name,
            )
        else:
            pairs = [(a, b) for a in owners[before] for b in own if set(a.load.units) & set(b.load.units)]
            giver, taker = next(iter(pairs), ((owners[before] or own)[0],) * 2)
            changing = taker.changing if giver is not taker and lag > 0 else 0.0
            add("changeover", taker, changing)
            add("work", giver, lag - changing)
    found = (Delay(*key, round(length, 9)) for key, length in hours.items() if abs(length) > _TIED)
    return tuple(sorted(found, key=lambda delay: -delay.hours))


def _steps(table: Timetable, times: Sequence[float], lasts: Sequence[int]) -> Iterator[_Step]:
    """The steps that lead to each of some nodes."""
    network, into = table.network, defaultdict[int, list[tuple[int, float]]](list)
    for node, lags in enumerate(network.lags):
        for other, lag in lags:
            into[other].append((node, lag))
    return (step for last in lasts for step in _path(network, into, times, last))


def _path(
    network: TemporalNetwork, into: Mapping[int, list[tuple[int, float]]], times: Sequence[float], last: int
) -> Iterator[_Step]:
    # Limits on waiting tie nodes in rings, so this is a search for a way out to the start.
    came: dict[int, tuple[int, float] | None] = {last: None}
    pending, node = [last], last
    while pending:
        node = pending.pop()
        arrival = max((times[before] + lag for before, lag in into[node]), default=-1.0)
        if network.lower_bounds[node] >= arrival - _TIED:
            break
        # A node that only the calendar holds up is left by any lag, if the binding ones lead round to it.
        open_ = [(before, lag) for before, lag in into[node] if before not in came]
        binding = [(before, lag) for before, lag in open_ if times[before] + lag >= arrival - _TIED]
        for before, lag in reversed(binding or sorted(open_, key=lambda arc: -times[arc[0]] - arc[1])[:1]):
            if before not in came:
                came[before] = node, lag
                pending.insert(len(pending) if binding else 0, before)
    yield None, 0.0, node
    while step := came[node]:
        yield node, step[1], step[0]
        node = step[0]
