"""Choices made into an arrangement, under every rule that a problem can state."""

import math
from collections.abc import Sequence
from itertools import pairwise

from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Plan
from batchopt.schedule.problem import SchedulingProblem, VisitKey
from batchopt.schedule.timing.idling import cheapest_times
from batchopt.schedule.timing.jobs import BatchJob, train_jobs
from batchopt.schedule.timing.network import Conflict
from batchopt.schedule.timing.orders import await_releases
from batchopt.schedule.timing.pricing import assess, fixed_starts, periods_of
from batchopt.schedule.timing.stock import keep_stock
from batchopt.schedule.timing.timetable import Timetable


def timed(problem: SchedulingProblem, choices: Choices, idling: bool = True) -> Arrangement:
    """The arrangement of just these choices; without `idling`, at their earliest. Raises Unschedulable."""
    products = {product.name: product for product in problem.products}
    plans = [Plan(products[name], own, choices.exits.get(name, ())) for name, own in choices.batches.items()]
    for plan in plans:
        while len(plan.exits) < len(plan.trains) - 1:
            plan.connect(range(len(plan.trains[len(plan.exits)].loads)))
    jobs = [job for plan in plans for train in range(len(plan.trains)) for job in train_jobs(plan, train)]
    if places := {key: place for place, key in enumerate(choices.sequence)}:
        jobs.sort(key=lambda job: places[job.plan.name, job.loads[0].stage, job.batch])
    table = Timetable.of(problem, jobs, problem.release, choices.sequence, problem.storage_points)
    return arranged(table, jobs, choices, idling)


def arranged(
    table: Timetable, jobs: Sequence[BatchJob], choices: Choices, idling: bool = True
) -> Arrangement:
    """Complete a timetable whose units and storage are shared out, and rank it. Raises Unschedulable."""
    problem = table.problem
    for unit, before, after in table.changeovers if problem.forbidden else ():
        if problem.forbids(unit, before, after):
            fault = f"no order was found that spares {unit} the forbidden changeover from {before} to {after}"
            raise Unschedulable([fault], conflict=True)
    if problem.heels:
        _guard_heels(table)
    table.queues = choices.queues
    await_releases(table)
    _await_fixes(table)
    if problem.stock:
        keep_stock(table, choices.starts)
    if not problem.policy.interleaved:
        _in_turn(table, list(choices.batches))
    hints = {
        node: time
        for visit in (table.visits if choices.starts else ())
        for node, time in zip(getattr(visit, "nodes", ()), choices.starts.get(visit.key, ()), strict=False)
        if node not in table.network.pinned
    }
    try:
        table.network.share_resources(hints, _preparations(table) if table.network.claims else {})
        times: Sequence[float] = table.earliest()
    except Conflict:
        raise Unschedulable(["the batches cannot keep this order"], conflict=True) from None
    if idling and problem.detailed and (problem.idling_pays or problem.fixes):
        times = table.times = cheapest_times(table, times, hints)
    elif problem.networked and not problem.policy.interleaved:
        times = _begun_late(table, times)
    rank, overrun = assess(table, times)
    periods = periods_of(table, times)
    periods = {name: periods[name] for name in choices.batches}
    kept = choices.starts if problem.stock else {}
    return Arrangement(
        problem,
        rank,
        jobs,
        periods,
        table.changeovers,
        lambda: table,
        overrun=overrun,
        starts=kept,
        runs=choices.runs,
    )


def starts_of(table: Timetable, times: Sequence[float]) -> dict[VisitKey, list[float]]:
    """For `Choices.starts`: when each visit's activities start or, if they cannot wait, just the first."""
    return {
        visit.key: [times[node] for node in getattr(visit, "nodes", ())]
        or [times[visit.fill] - visit.load.setup]
        for visit in table.visits
    }


def _preparations(table: Timetable) -> dict[int, float]:
    """The nodes of each charge and set-up, which are best left until they are needed, and their limits."""
    planned, found = table.problem.earlier.planned if table.problem.earlier else {}, {}
    fixed = {visit for visit, _ in fixed_starts(table)}
    for visit in (visit for visit in reversed(table.sequence) if hasattr(visit, "nodes")):
        if not visit.load.stage and not visit.load.fill:
            found[visit.fill] = math.inf
        if visit not in fixed:
            found[visit.begin[0]] = planned[visit.key][1][0] if visit.key in planned else math.inf
    return found


def _begun_late(table: Timetable, times: Sequence[float]) -> Sequence[float]:
    """Hold back each campaign for as long as none then ends later, since it pays rent from its start."""
    network, ends = table.network, table.ends(times)
    if len(ends) == 1 and not (network.manned or network.stretches):
        return times
    late = network.latest(times, {v.empty: ends[v.job.plan.name] - v.load.empty for v in table.finals})
    starts = periods_of(table, late)
    for visit in table.visits:
        network.not_before(visit.begin, starts[visit.job.plan.name][0])
    return network.earliest()


def _guard_heels(table: Timetable) -> None:
    """Raises Unschedulable if a unit runs other work between two batches that pass on a heel."""
    served: dict[str, list[tuple[str, int]]] = {}
    for visit in table.sequence:
        stage = visit.key[:2]
        for unit in visit.load.units:
            own = served.setdefault(unit, [stage])
            if own[-1] == stage:
                continue
            if stage in table.problem.heels and stage in own:
                fault = f"no order was found that keeps other work out of {unit} while it holds a heel"
                raise Unschedulable([f"{fault} of {stage[0]}; ban that unit from the other tasks"])
            own.append(stage)


def _await_fixes(table: Timetable) -> None:
    """Raises Unschedulable unless each fixed batch is there, and in its unit."""
    visits = {visit.key: visit for visit in table.visits} if table.problem.fixes else {}
    for key, fix in table.problem.fixes.items():
        batch = f"batch {key[2] + 1} of {key[0]}"
        if key not in visits:
            raise Unschedulable([f"{batch} is fixed, but the plan has fewer batches; fix an earlier one"])
        if fix.unit and fix.unit not in visits[key].load.units:
            raise Unschedulable([f"no plan was found that runs {batch} in {fix.unit}, to which it is fixed"])
        if fix.start is not None and visits[key].begin[0] not in table.network.pinned:
            table.network.not_before(visits[key].begin, fix.start)


def _in_turn(table: Timetable, names: Sequence[str]) -> None:
    """Each campaign starts after the last discharge of the one before."""
    network = table.network
    for before, after in pairwise(names):
        turn = network.node(0.0), 0.0
        for visit in table.finals:
            if visit.job.plan.name == before:
                network.order(visit.emptied, turn)
        for visit in table.visits:
            if visit.job.plan.name == after:
                network.order(turn, visit.begin)
