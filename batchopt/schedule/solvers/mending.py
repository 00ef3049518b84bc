"""The search that mends a plan: its batches as they were, and then lists of runs that go on from now."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise, takewhile
from random import Random

from batchopt.schedule.amounts import SLACK
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.earlier import PastPlan
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem, VisitKey
from batchopt.schedule.runs import ProductRun, RunList
from batchopt.schedule.solvers.annealing import Annealer
from batchopt.schedule.solvers.budget import SchedulingBudget
from batchopt.schedule.solvers.placing import Placer, placeable
from batchopt.schedule.timing.arranged import timed

_Lot = tuple[int, int]  # a product's place, and the number of a batch in its first train


def mended(problem: SchedulingProblem, past: PastPlan, budget: SchedulingBudget) -> list[Arrangement]:
    """Plans that keep all that has begun, the best first. Raises Unschedulable."""
    found, error = list[Arrangement](), None
    # The batches as they were may break a new fix or a forbidden changeover, and still serve as a start.
    fixes = {key: fix for key, fix in problem.fixes.items() if past.is_settled(key)}
    loose = replace(problem, fixes=fixes, forbidden={}) if placeable(problem) else problem
    for choices in past.choices():
        # With the batches that are under way first on every unit, their times are those of any plan.
        first = choices._replace(sequence=sorted(choices.sequence, key=lambda key: not past.is_settled(key)))
        bases: list[Arrangement] = []
        for renting in (False, True) if any(_caught(problem, past)) else (False,):
            try:
                diverted = _diverted(loose, past, _fixed(problem, past, first), renting, budget)
                if all(diverted.batches != base.choices().batches for base in bases):
                    bases.append(timed(loose, diverted))
                    found.append(
                        timed(problem, diverted) if problem.fixes or problem.forbidden else bases[-1]
                    )
            except Unschedulable as refusal:
                error = refusal
        with suppress(Unschedulable):
            found.append(timed(problem, choices))
        for base in bases if placeable(problem) else ():
            found += _annealed(problem, past, base, budget, 1 / len(bases))
        if bases:
            break
    if not found:
        assert error is not None
        if error.conflict and not bases:
            fault = "the batches that have begun cannot go on within their storage and releases"
            hint = (
                ""
                if problem.policy.interleaved
                else ', with each product in one campaign; try campaigns = "mixed"'
            )
            raise Unschedulable([fault + hint])
        raise error
    return sorted(found)


def _fixed(problem: SchedulingProblem, past: PastPlan, choices: Choices) -> Choices:
    """The choices, with each batch in its fixed unit if that holds it."""
    for key, fix in problem.fixes.items():
        groups = problem.product_named[key[0]].stages[key[1]].groups
        places = [place for place, group in enumerate(groups) if fix.unit in group.units]
        if places and key not in past.begun and key in choices.sequence:
            choices = _rerouted(problem, choices, key, places[0]) or choices
    return choices


def _diverted(
    problem: SchedulingProblem, past: PastPlan, choices: Choices, renting: bool, budget: SchedulingBudget
) -> Choices:
    """The choices, with each batch that is under way sent round an outage.

    Only if `renting` may that be through a unit that the earlier plan did without.
    """

    def trial(own: Choices | None) -> tuple[float, Choices] | None:
        with suppress(Unschedulable):
            table = timed(problem, own, idling=False).timetable() if own else None
            if own and table:
                times = table.earliest()
                return sum(times[visit.empty] for visit in table.visits if past.is_settled(visit.key)), own
        return None

    best, used = None, {unit for visit in past.visits.values() for unit in visit.rows}
    for key in takewhile(lambda _: not budget.expired, _caught(problem, past)):
        groups = problem.product_named[key[0]].stages[key[1]].groups
        places = [n for n, group in enumerate(groups) if renting or used.issuperset(group.units)]
        trials = [trial(_rerouted(problem, choices, key, n)) for n in places if n != past.visits[key].group]
        if best := min(filter(None, [best or trial(choices), *trials]), key=lambda one: one[0], default=None):
            choices = best[1]
    return choices


def _caught(problem: SchedulingProblem, past: PastPlan) -> Iterator[VisitKey]:
    """The visits of batches under way that have not begun, and that an outage now falls on."""
    for key in past.visits:
        if past.is_settled(key) and key not in past.begun and _meets_outage(problem, past, key):
            yield key


def _meets_outage(problem: SchedulingProblem, past: PastPlan, key: VisitKey) -> bool:
    visit = past.visits[key]
    periods = (
        period for unit in visit.rows for period in zip(*problem.outages.get(unit, ((), ())), strict=True)
    )
    return any(start < visit.end - 1e-6 and end > visit.first + 1e-6 for start, end in periods)


def _rerouted(problem: SchedulingProblem, choices: Choices, key: VisitKey, group: int) -> Choices | None:
    """The choices with one visit in another group, if that holds it and may serve the stage."""
    name, stage, number = key
    product = problem.product_named[name]
    train, trains = product.train_of[stage], [list(own) for own in choices.batches[name]]
    route, amount = trains[train][number]
    own = product.stages[stage].groups[group]
    elsewhere = (
        product.stages[other].groups[batch.route[place]].units
        for stages, batches in zip(product.trains, trains, strict=True)
        for place, other in enumerate(stages)
        for batch in batches
        if other != stage and not problem.share_units
    )
    if not own.holds(amount) or any(set(own.units) & set(units) for units in elsewhere):
        return None
    route = tuple(
        group if other == stage else old for other, old in zip(product.trains[train], route, strict=True)
    )
    trains[train][number] = Batch(route, amount)
    return choices._replace(batches={**choices.batches, name: tuple(map(tuple, trains))})


def _annealed(
    problem: SchedulingProblem, past: PastPlan, base: Arrangement, budget: SchedulingBudget, share: float
) -> Iterator[Arrangement]:
    placer, known, params = Placer(problem), base.choices(), budget.params
    table = base.timetable()
    placer.resume(table, [visit for visit in table.sequence if past.is_settled(visit.key)])
    annealer = Annealer(placer, params, Random(budget.seed))
    starts = sorted(
        map(annealer.begun, run_lists(problem, past, known, placer.rented(placer.start))),
        key=lambda one: one.rank,
    )
    starts = [one for one in starts if one.plan.runs][:2]
    if not starts:
        return
    work = min(
        params.mending_work,
        4 * params.moves_a_piece * (len(starts[0].plan.runs) + 5) ** 1.5 * (problem.least_visits + 20),
    )
    for _ in range(2):  # the second try is for a plan that is still late
        starts = annealer.raced(
            starts, share * work * budget.scale, True, budget.deadline.share(0.55 * share)
        )[:1]
        if not (starts[0].faults or starts[0].late):
            break
    if starts[0].faults:
        return
    with suppress(Unschedulable):
        choices = placer.choices(starts[0].plan)
        exits = {
            name: [
                [*(n for n in old if n < settled), *range(settled, len(new))]
                for old, new, settled in zip(known.exits[name], own, past.settled[name], strict=False)
            ]
            for name, own in choices.exits.items()
        }
        kept = [key for key in known.sequence if past.is_settled(key)]
        sequence = kept + [key for key in choices.sequence if not past.is_settled(key)]
        yield timed(problem, choices._replace(exits=exits, sequence=sequence))


def run_lists(
    problem: SchedulingProblem, past: PastPlan, known: Choices, rented: set[str]
) -> Iterator[RunList]:
    """What is left of the earlier plan as runs: as it was, and with other units to stand in for those out."""
    products, queues = problem.products, tuple(tuple(known.queues.get(p.name, ())) for p in problem.products)
    rented = rented | {unit for visit in past.visits.values() for unit in visit.rows}
    lots = _lot_order(problem, past, known)

    def kind(lot: _Lot) -> tuple[int, bool]:
        return lot[0], (products[lot[0]].name, 0, lot[1]) in past.visits

    for grouped, relieved in ((True, False), (True, True), (False, False), (False, True)):
        runs = []
        for index, product in enumerate(products):  # what waits in storage
            made = [
                sum(b.amount for b in own[:count])
                for own, count in zip(known.batches[product.name], past.settled[product.name], strict=True)
            ]
            if made[0] - made[-1] > SLACK * product.demand:
                numbers = list(range(past.settled[product.name][0])[-2:])
                runs.append(
                    _run(index, product, known, numbers, past, rented if relieved else set())._replace(
                        amount=0.0
                    )
                )
        for _, block in groupby(lots, kind if grouped else None):
            own = list(block)
            index, numbers = own[0][0], [number for _, number in own]
            run = _run(index, products[index], known, numbers, past, rented if relieved else set())
            sizes = [known.batches[products[index].name][0][number].amount for number in numbers]
            runs.append(
                run._replace(size=max(sizes)) if not grouped or products[index].rule == "equal" else run
            )
        if not problem.policy.interleaved:
            runs.sort(key=lambda run: list(known.batches).index(products[run.product].name))
        yield RunList(tuple(runs), queues)


def _run(
    index: int,
    product: ScheduledProduct,
    known: Choices,
    numbers: Sequence[int],
    past: PastPlan,
    spare: set[str],
) -> ProductRun:
    """The run of some batches of the first train, with the units of those that came after them in storage."""
    trains, staff = known.batches[product.name], []
    first = sum(batch.amount for batch in trains[0][: numbers[0]])
    amount, roles = sum(trains[0][number].amount for number in numbers), defaultdict[str, set[int]](set)
    for (name, stage, _), visit in past.visits.items():
        for unit in visit.rows if name == product.name else ():
            roles[unit].add(stage)
    for stages, batches in zip(product.trains, trains, strict=True):
        own, made = [], 0.0
        for number, batch in enumerate(batches):
            if min(made + batch.amount, first + amount) - max(made, first) > SLACK * product.demand:
                own.append(number)
            made += batch.amount
        for place, stage in enumerate(stages):
            groups = product.stages[stage].groups
            names = {groups[batches[number].route[place]].units[0] for number in own}
            keys = [key for number in own if (key := (product.name, stage, number)) in past.visits]
            if any(_meets_outage(past.problem, past, key) for key in keys):
                free = (
                    g.units[0] for g in groups if past.problem.share_units or roles[g.units[0]] <= {stage}
                )
                names |= spare.intersection(free)
            staff.append(frozenset(names))
    return ProductRun(index, amount, tuple(staff))


def _lot_order(problem: SchedulingProblem, past: PastPlan, known: Choices) -> list[_Lot]:
    """The batches still to be charged, in an order that every unit kept to, with products kept together."""
    places, queues = (
        {p.name: index for index, p in enumerate(problem.products)},
        defaultdict[str, list[_Lot]](list),
    )
    ranks: dict[_Lot, int] = {}
    for name, stage, number in known.sequence:
        product, trains = problem.product_named[name], known.batches[name]
        train = product.train_of[stage]
        if number >= past.settled[name][0] and (not train or len(trains[train]) == len(trains[0])):
            ranks.setdefault(lot := (places[name], number), len(ranks))
            group = trains[train][number].route[product.trains[train].index(stage)]
            queues[product.stages[stage].groups[group].units[0]].append(lot)
    graph = TopologicalSorter[_Lot](
        {lot: [(lot[0], lot[1] - 1)] * ((lot[0], lot[1] - 1) in ranks) for lot in ranks}
    )
    for before, after in (
        pair for queue in queues.values() for pair in pairwise(queue) if pair[0] != pair[1]
    ):
        graph.add(after, before)
    try:
        graph.prepare()
    except CycleError:  # batches overtook each other, so they go as they were charged
        numbers = {index: iter(sorted(n for own, n in ranks if own == index)) for index in places.values()}
        return [(index, next(numbers[index])) for index, _ in ranks]
    order, ready = list[_Lot](), list[_Lot]()
    while ready := [*ready, *graph.get_ready()]:
        order.append(lot := min(ready, key=lambda lot: (bool(order) and lot[0] != order[-1][0], ranks[lot])))
        ready.remove(lot)
        graph.done(lot)
    return order
