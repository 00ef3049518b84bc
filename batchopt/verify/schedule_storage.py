"""Checking how batches pass from stage to stage: directly, or through storage."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from batchopt.case.case import Case
from batchopt.case.recipe_graph import Connection
from batchopt.plant.operations import Schedule
from batchopt.verify.requirements import ProductRequirements, Store, stores
from batchopt.verify.schedule_stays import MOMENT, SHARE, Stay

# By product and stage.
Stages = Mapping[tuple[str, int], list[Stay]]
# A batch's way into or out of a stage: its product, its number, and a place along the line.
_Move = tuple[str, int, float]


def boundary_faults(product: ProductRequirements, stages: Stages, holds: bool) -> Iterator[str]:
    """Hand-overs without storage, and with `holds` the waits that are too long."""
    name = product.name
    for index, stage in enumerate(product.structure):
        givers = stages[name, index]
        for tasks in pairwise(stage.tasks):
            rule = product.case.storage.after(name, tasks[0])
            if (limit := 0.0 if rule.policy == "ZW" else rule.max_hold) is not None and holds:
                yield from _waits_inside(givers, *tasks, limit)
        if not (link := product.onward.get(index)):
            continue
        takers = stages[name, product.stage_of[link.target]]
        intakes = {id(stay): stay.intake(product, link) for stay in takers}
        # When each could have started on it, had nothing else been in the way.
        used = (
            {id(stay): _used(product, link, stay) for stay in takers}
            if product.product.graph.branched
            else {}
        )
        limit = 0.0 if stage.storage == "ZW" else product.case.storage.after(name, stage.tasks[-1]).max_hold
        if stage.stored:
            pairs = list(_first_in_first_out(givers, takers, used)) if limit is not None else []
        else:
            numbered = {stay.batch: stay for stay in takers}
            pairs = [(stay, numbered[stay.batch]) for stay in givers if stay.batch in numbered]
            if not len(pairs) == len(givers) == len(takers):
                yield f"{name}: without storage after {stage.tasks[-1]}, both sides must run the same batches"
            for giver, taker in pairs:
                if both := giver.rows.keys() & taker.rows.keys():
                    yield f"{taker}: it cannot pass from {min(both)} straight into {min(both)}"
                if not math.isclose(giver.amount, taker.amount, rel_tol=SHARE):
                    yield f"{taker}: its amount changes, though no storage comes before"
                start, _, end = intakes[id(taker)]
                if max(abs(giver.emptying - start), abs(giver.emptied - end)) > MOMENT:
                    yield f"{taker}: without storage, it must arrive just as it leaves {'+'.join(giver.rows)}"
        transfer = max(
            [*(s.emptied - s.emptying for s in givers), *(end - start for start, end, _ in intakes.values())],
            default=0.0,
        )
        for giver, taker in pairs if limit is not None and holds else ():
            start, end, _ = intakes[id(taker)]
            wait = (
                used.get(id(taker), taker.started) - giver.done - (transfer if stage.stored else end - start)
            )
            if wait > (limit or 0.0) + 2 * MOMENT:
                yield f"{giver} waits {wait:.6g} h after {stage.tasks[-1]}, and may wait {limit:g} h"


def _used(product: ProductRequirements, link: Connection, stay: Stay) -> float:
    """When a stream's wait ends: as its task or dose starts, less the time of any charges that follow it."""
    unit, rows = next(iter(stay.rows.items()))
    return stay.work(link.target)[0] + product.intake(link, unit, rows[0].amount, stay.amount)[1]


def receiver_faults(product: ProductRequirements, stages: Stages) -> Iterator[str]:
    """Side streams that are drawn on before they have been collected."""
    for link in (link for link in product.links if not link.main):
        givers, takers = (stages[product.name, product.stage_of[task]] for task in (link.source, link.target))
        moves = [(stay.work(link.source)[1] - MOMENT, stay.amount) for stay in givers]
        moves += [(stay.intake(product, link)[0], -stay.amount) for stay in takers]
        level = 0.0
        for time, amount in sorted(moves):
            if (level := level + amount) < -2 * SHARE * product.demand:
                yield f"{product.name}: {link.target} draws on {link.label} at {time:g} h, before it is there"
                break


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


def _first_in_first_out(
    givers: list[Stay], takers: list[Stay], used: Mapping[int, float]
) -> Iterator[tuple[Stay, Stay]]:
    """Each batch and the last one that draws on it. No other pairing has a shorter longest wait."""
    givers, takers = (
        sorted(givers, key=lambda s: s.done),
        sorted(takers, key=lambda s: used.get(id(s), s.started)),
    )
    given, taken = (np.cumsum([stay.amount for stay in side]) for side in (givers, takers))
    rounding = SHARE * min(stay.amount for stay in givers + takers) + 2e-9 * taken[-1]
    for giver, index in zip(givers, np.searchsorted(taken, given - rounding), strict=True):
        yield giver, takers[min(index, len(takers) - 1)]


def swap_faults(
    products: Sequence[ProductRequirements],
    queues: Mapping[str, list[Stay]],
    passing: Iterable[tuple[Stay, Stay]],
) -> Iterator[str]:
    """Units that exchange batches in one instant, so that each move would have to wait for the other.

    `passing` are the `overflows`, which storage does not part into two moves.
    """
    direct = {
        (product.name, n)
        for product in products
        for n, s in enumerate(product.structure)
        if not (s.stored or product.product.graph.branched)
    }
    # Among branches, a batch that is passed straight on leaves while its taker is in its own unit.
    joined = {
        (product.name, n): product.taker(n)
        for product in products
        for n in product.onward
        if product.product.graph.branched and not product.structure[n].stored
    }

    def ends(stay: Stay) -> tuple[_Move, _Move]:
        # Without storage, one move both empties this stage and fills the next.
        onward = 1 if (stay.product, stay.stage) in direct else 0.5
        return (stay.product, stay.batch, stay.stage), (stay.product, stay.batch, stay.stage + onward)

    moves: TopologicalSorter[_Move] = TopologicalSorter()
    stay_of: dict[_Move, Stay] = {}
    vacated: dict[_Move, list[_Move]] = defaultdict(list)  # by arrival, the departures that make room for it
    for queue in queues.values():
        for before, stay in zip([None, *queue], queue, strict=False):
            arrival, departure = ends(stay)
            # A move from a unit straight into itself is a fault of the boundary.
            vacated[arrival] += [ends(before)[1]] if before and ends(before)[1] != arrival else []
            moves.add(arrival, *vacated[arrival])
            moves.add(departure, arrival)
            stay_of[departure] = stay
            if (taken := joined.get((stay.product, stay.stage))) is not None:
                moves.add(departure, (stay.product, stay.batch, taken))
                moves.add((stay.product, stay.batch, taken + 0.5), departure)
    for giver, taker in passing:
        moves.add(ends(giver)[1], *vacated[ends(taker)[0]])
    try:
        moves.prepare()
    except CycleError as error:
        stays = [stay_of[move] for move in error.args[1] if move in stay_of]
        units = dict.fromkeys(unit for stay in stays for unit in stay.rows)
        act = "exchange batches" if len(units) > 1 else "passes a batch into itself"
        yield f"{' and '.join(units)} {act} at {stays[0].emptying:g} h, with no empty unit"


def overflows(
    case: Case, products: Sequence[ProductRequirements], stages: Stages, schedule: Schedule
) -> Iterator[tuple[Stay, Stay]]:
    """Each batch that empties in an instant into too little room, and one that must draw on it then."""
    named = {product.name: product for product in products}
    for store in stores(case, products, schedule.idle_tanks):
        if store.capacity is None:
            continue
        sides = (((name, n), (name, named[name].taker(n) or 0)) for name, n in store.stages.items())
        stays = [stay for giving, taking in sides for stay in (*stages[giving], *stages[taking])]
        flows = np.concatenate(_flows(store, products, stages))
        instant = np.flatnonzero(flows[:, 1] - flows[:, 0] <= MOMENT)
        instant = instant[np.argsort(flows[instant, 0])]
        moments = (
            np.split(instant, np.flatnonzero(np.diff(flows[instant, 0]) > MOMENT) + 1) if instant.size else []
        )
        before = _levels(flows, np.array([flows[moment[0], 0] - MOMENT / 2 for moment in moments]))
        room, litres = store.capacity * (1 + SHARE) + _noise(flows), flows[:, 2]
        for moment, level in zip(moments, before, strict=True):
            takers = moment[litres[moment] < 0]
            for giver in moment[litres[moment] > 0]:
                least = level + litres[giver] + litres[takers].sum()
                yield from ((stays[giver], stays[taker]) for taker in takers if least - litres[taker] > room)


def tank_faults(
    case: Case, products: Sequence[ProductRequirements], stages: Stages, schedule: Schedule
) -> Iterator[str]:
    """Storage that runs dry or over, and levels that the schedule states wrongly."""
    named = {product.name: product for product in products}
    stated = {frozenset(tank.after): tank for tank in schedule.tanks}
    found = stores(case, products, schedule.idle_tanks)
    for name, idle in schedule.idle_tanks.items():
        for odd in sorted(set(idle).difference(*(store.idle for store in found if name in store.stages))):
            yield f"{odd} is given as idle for {name}, but is not its tank, or another product rents it"
    for store in found:
        flows = _flows(store, products, stages)
        after = [(name, named[name].structure[index].tasks[-1]) for name, index in store.stages.items()]
        where = "the storage after " + ", ".join(f"{task} of {name}" for name, task in after)
        every = np.concatenate(flows)
        moments = np.unique(every[:, :2])
        moments = moments[np.append(True, np.diff(moments) > MOMENT)]
        # Just before and just after each moment, since a transfer may take no time.
        times = np.column_stack([moments - MOMENT / 2, moments + MOMENT / 2]).ravel()
        levels = np.array([_levels(own, times) for own in flows])
        total, noise = levels.sum(axis=0), _noise(every)
        if levels.min() < -noise:
            yield f"{where} is drawn on at {times[levels.min(axis=0).argmin()]:.6g} h before it is filled"
        if store.capacity is not None and total.max() > store.capacity * (1 + SHARE) + noise:
            yield f"{where} holds {total.max():.7g} L, and has room for {store.capacity:g} L"
        elif store.tanks and len(flows) > 1:
            tanks = [tank.volume + noise for tank in store.rented]
            for time, held in zip(times, levels.T, strict=True):
                if not _fit_apart(sorted(held[held > noise], reverse=True), tanks):
                    yield f"{where} has products in one tank at {time:.6g} h"
                    break
        tank = stated.get(frozenset(after))
        if tank is None or abs(np.interp(times, tank.times, tank.levels) - total).max() > 10 * noise:
            yield f"the levels given for {where} are not those of its transfers"
        elif abs(tank.size - total.max()) > 10 * noise:
            yield f"{where} needs {total.max():.7g} L, not {tank.size:.7g} L"
        elif not math.isclose(*(math.inf if c is None else c for c in (tank.capacity, store.capacity))):
            yield f"the capacity given for {where} is not that of the case"
        elif set(tank.idle) != store.idle:
            yield f"the idle tanks given for {where} are not those that are costed"


def _flows(store: Store, products: Sequence[ProductRequirements], stages: Stages) -> list[np.ndarray]:
    """For each of its products: the start, end and litres of every flow in, and then of every flow out."""
    named, flows = {product.name: product for product in products}, []
    for name, index in store.stages.items():
        size = named[name].summaries[named[name].structure[index].tasks[-1]].outlet_volume
        inflows = [(s.emptying, s.emptied, size * s.amount) for s in stages[name, index]]
        link = named[name].onward[index]
        takers = stages[name, named[name].stage_of[link.target]]
        outflows = [(*s.intake(named[name], link)[::2], -size * s.amount) for s in takers]
        flows.append(np.array(inflows + outflows))
    return flows


def _noise(flows: np.ndarray) -> float:
    """The litres by which the rounding of amounts and moments can move a level."""
    volumes, spans = np.abs(flows[:, 2]), flows[:, 1] - flows[:, 0]
    fastest = (volumes / np.where(spans > MOMENT, spans, np.inf)).max()
    return float(2 * SHARE * volumes.max() + 2e-9 * volumes.sum() + 2 * MOMENT * fastest)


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
