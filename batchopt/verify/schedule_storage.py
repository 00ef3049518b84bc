"""Checking how batches pass from stage to stage: directly, or through storage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from batchopt.case.case import Case
from batchopt.plant.operations import Schedule
from batchopt.verify.requirements import ProductRequirements, stores
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay

# By product and stage.
Stages = Mapping[tuple[str, int], list[Stay]]


def boundary_faults(product: ProductRequirements, stages: Stages) -> Iterator[str]:
    """Hand-overs without storage, and waits that are too long."""
    name = product.name
    for index, stage in enumerate(product.structure):
        givers = stages[name, index]
        for tasks in pairwise(stage.tasks):
            rule = product.case.storage.after(name, tasks[0])
            if (limit := 0.0 if rule.policy == "ZW" else rule.max_hold) is not None:
                yield from _waits_inside(givers, *tasks, limit)
        if stage.storage is None:
            return
        takers = stages[name, index + 1]
        limit = 0.0 if stage.storage == "ZW" else product.case.storage.after(name, stage.tasks[-1]).max_hold
        if stage.stored:
            pairs = list(_first_in_first_out(givers, takers)) if limit is not None else []
        else:
            numbered = {stay.batch: stay for stay in takers}
            pairs = [(stay, numbered[stay.batch]) for stay in givers if stay.batch in numbered]
            if not len(pairs) == len(givers) == len(takers):
                yield f"{name}: without storage after {stage.tasks[-1]}, both sides must run the same batches"
            for giver, taker in pairs:
                if not math.isclose(giver.amount, taker.amount, rel_tol=SHARE):
                    yield f"{taker}: its amount changes, though no storage comes before"
                if max(abs(giver.emptying - taker.filling), abs(giver.emptied - taker.fed)) > MOMENT:
                    yield f"{taker}: without storage, it must arrive just as it leaves {'+'.join(giver.rows)}"
        transfer = max(
            [*(s.emptied - s.emptying for s in givers), *(s.filled - s.filling for s in takers)], default=0.0
        )
        for giver, taker in pairs if limit is not None else ():
            wait = taker.started - giver.done - (transfer if stage.stored else taker.filled - taker.filling)
            if wait > (limit or 0.0) + 2 * MOMENT:
                yield f"{giver} waits {wait:.6g} h after {stage.tasks[-1]}, and may wait {limit:g} h"


def _waits_inside(stays: list[Stay], before: str, after: str, limit: float) -> Iterator[str]:
    """Between merged tasks. Units in phase wait for the slowest, so the shortest wait counts."""
    for stay in stays:
        rows = [row for own in stay.rows.values() for row in own if row.activity in ("setup", "process")]
        done = max(row.end for row in rows if row.task == before)
        own = [row for row in rows if row.task == after]
        setup = max((row.end - row.start for row in own if row.activity == "setup"), default=0.0)
        wait = min(row.start for row in own if row.activity == "process") - done - setup
        if wait > limit + 2 * MOMENT:
            yield f"{stay} waits {wait:.6g} h after {before}, and may wait {limit:g} h"


def _first_in_first_out(givers: list[Stay], takers: list[Stay]) -> Iterator[tuple[Stay, Stay]]:
    """Each batch and the last one that draws on it. No other pairing has a shorter longest wait."""
    givers, takers = sorted(givers, key=lambda s: s.done), sorted(takers, key=lambda s: s.started)
    given, taken = (np.cumsum([stay.amount for stay in side]) for side in (givers, takers))
    rounding = SHARE * min(stay.amount for stay in givers + takers) + 2e-9 * taken[-1]
    for giver, index in zip(givers, np.searchsorted(taken, given - rounding), strict=True):
        yield giver, takers[min(index, len(takers) - 1)]


def swap_faults(products: Sequence[ProductRequirements], queues: Mapping[str, list[Stay]]) -> Iterator[str]:
    """Units that exchange batches in one instant, so that each move would have to wait for the other."""
    direct = {
        (product.name, n) for product in products for n, s in enumerate(product.structure) if not s.stored
    }
    moves: TopologicalSorter[tuple[str, int, float]] = TopologicalSorter()
    arrivals = {}
    for queue in queues.values():
        vacated: list[tuple[str, int, float]] = []
        for stay in queue:
            # Without storage, one move both empties this stage and fills the next.
            arrival = stay.product, stay.batch, float(stay.stage)
            departure = (
                stay.product,
                stay.batch,
                stay.stage + (1 if (stay.product, stay.stage) in direct else 0.5),
            )
            moves.add(arrival, *vacated)
            moves.add(departure, arrival)
            arrivals[arrival], vacated = stay, [departure]
    try:
        moves.prepare()
    except CycleError as error:
        stays = [arrivals[move] for move in error.args[1] if move in arrivals]
        units = dict.fromkeys(unit for stay in stays for unit in stay.rows)
        yield f"{' and '.join(units)} exchange batches at {stays[0].filling:g} h, with no empty unit"


def tank_faults(
    case: Case, products: Sequence[ProductRequirements], stages: Stages, schedule: Schedule
) -> Iterator[str]:
    """Storage that runs dry or over, and levels that the schedule states wrongly."""
    named = {product.name: product for product in products}
    stated = {frozenset(tank.after): tank for tank in schedule.tanks}
    for store in stores(case, products):
        flows, after = [], []
        for name, index in store.stages.items():
            task = named[name].structure[index].tasks[-1]
            size = named[name].summaries[task].outlet_volume
            inflows = [(s.emptying, s.emptied, size * s.amount) for s in stages[name, index]]
            outflows = [(s.filling, s.fed, -size * s.amount) for s in stages[name, index + 1]]
            flows.append(np.array(inflows + outflows))
            after.append((name, task))
        where = "the storage after " + ", ".join(f"{task} of {name}" for name, task in after)
        every = np.concatenate(flows)
        moments = np.unique(every[:, :2])
        moments = moments[np.append(True, np.diff(moments) > MOMENT)]
        # Just before and just after each moment, since a transfer may take no time.
        times = np.column_stack([moments - MOMENT / 2, moments + MOMENT / 2]).ravel()
        levels = np.array([_levels(own, times) for own in flows])
        total, volumes, spans = levels.sum(axis=0), np.abs(every[:, 2]), every[:, 1] - every[:, 0]
        noise = 2 * SHARE * volumes.max() + 2e-9 * volumes.sum()
        noise += 2 * MOMENT * (volumes / np.where(spans > MOMENT, spans, np.inf)).max()
        if levels.min() < -noise:
            yield f"{where} is drawn on at {times[levels.min(axis=0).argmin()]:.6g} h before it is filled"
        if store.capacity and total.max() > store.capacity * (1 + SHARE) + noise:
            yield f"{where} holds {total.max():.7g} L, and has room for {store.capacity:g} L"
        elif store.tanks and len(flows) > 1:
            tanks = [tank.volume + noise for tank in store.rule.tanks]
            for time, held in zip(times, levels.T, strict=True):
                if not _fit_apart(sorted(held[held > noise], reverse=True), tanks):
                    yield f"{where} has products in one tank at {time:.6g} h"
                    break
        tank = stated.get(frozenset(after))
        if tank is None or abs(np.interp(times, tank.times, tank.levels) - total).max() > 10 * noise:
            yield f"the levels given for {where} are not those of its transfers"
        elif abs(tank.size - total.max()) > 10 * noise:
            yield f"{where} needs {total.max():.7g} L, not {tank.size:.7g} L"
        elif not math.isclose(tank.capacity or 0.0, store.capacity or 0.0):
            yield f"the capacity given for {where} is not that of the case"


def _levels(flows: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The volume at each of the sorted times, from each flow's start, end and volume."""
    start, end, volume = flows.T
    first, last = np.searchsorted(times, flows[:, :2].T)
    levels = np.cumsum(np.bincount(last, volume, len(times) + 1))[:-1]
    counts = last - first  # the times that fall within each flow
    flow = np.repeat(np.arange(len(counts)), counts)
    index = first[flow] + np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return levels + np.bincount(
        index, (times[index] - start[flow]) / (end - start)[flow] * volume[flow], len(times)
    )


def _fit_apart(volumes: list[float], tanks: list[float]) -> bool:
    """Whether each volume can have tanks of its own."""
    if len(volumes) < 2 or len(volumes) > len(tanks):
        return len(volumes) <= len(tanks) and sum(volumes) <= sum(tanks)
    for tank in set(tanks):
        rest = list(tanks)
        rest.remove(tank)
        if _fit_apart([volumes[0] - tank] * int(volumes[0] > tank) + volumes[1:], rest):
            return True
    return False
