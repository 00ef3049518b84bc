"""Batch sizes, and any settings, fitted to an arrangement by sequential linear programming.

The timetable is built on linear expressions, so its own lags are the rows of the program.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.numerics.linear_model import Linear, LinearModel, linearised, total
from batchopt.plant.stage_model import Timing
from batchopt.schedule.arrangement import Arrangement, Choices
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.plan import Batch, Plan
from batchopt.schedule.problem import GroupRun, ScheduledProduct, SchedulingProblem, UnitGroup
from batchopt.schedule.solvers.scheduler import scheduler_for
from batchopt.schedule.timing.jobs import BatchJob
from batchopt.schedule.timing.tanks import room_needed
from batchopt.schedule.timing.timetable import Timetable

# Sizes that storage cannot take are timed in a larger store, and then fitted to the real one.
_SWELLS = (1.0, 1.15, 1.35, 1.7, 2.5, 5.0)
_STEP = 1e-6  # of a finite difference
_MET, _SPARE = 1e-8, 3e-8  # a violation that is rounding, and the margin kept on dates
# As shares of the cost: the price of a violation, and that of uneven batches, which only breaks ties.
_PENALTY, _UNEVEN = 30.0, 2e-6
_STUCK = 0.005  # a step that hopes to remove a smaller share of the violation ends a fit
_REACH = 6.0  # a fit goes on while so many steps like its next would reach its goal


class Situation(NamedTuple):
    """A design at some settings: its scheduling problem, its other costs, and its limits' slacks."""

    problem: SchedulingProblem
    cost: float = 0.0
    slacks: Sequence[float] = ()


class _Iterate(NamedTuple):
    """A point of the search, with its choices timed."""

    point: np.ndarray
    situation: Situation
    arrangement: Arrangement
    violation: float
    misfit: float  # the part of that by which batches do not fit their units and storage
    swell: float

    @property
    def cost(self) -> float:
        return self.situation.cost + self.arrangement.rank.cost


def fitted(
    situation_at: Callable[[np.ndarray], Situation | None],
    point: np.ndarray,
    choices: Choices,
    budget: Deadline,
    radius: float = 0.05,
    steps: int = 25,
    goal: float = math.inf,
) -> tuple[np.ndarray, Arrangement] | None:
    """The best settings and sizes near these that meet every limit, with the same counts, routes and order.

    `point` holds the settings in the unit box, and may be empty. They may miss a limit if nothing
    better was met, and are None if no batches fit. It ends early if the cost will stay above `goal`.
    """
    here = _stored(situation_at(point), point, choices, _SWELLS[-1])
    if here is None:
        return None
    descent, radius, moved = _Fit(situation_at, here), radius if point.size else 1.0, None
    for _ in range(steps):
        if budget.expired or radius < 1e-6:
            break
        moved = moved or _linearise(situation_at, here)
        hoped, trial = descent.step(here, moved, radius)
        gain = descent.merit(here) - hoped
        least = max(descent.shortfall(here, goal) / _REACH, 2e-5 if point.size else 1e-9)
        least = max(least, _STUCK * _PENALTY * here.violation)
        if gain < least and not (trial and trial.swell < here.swell):
            here = min(here, trial or here, key=descent.merit)
            break
        if trial and trial.violation > _MET and descent.merit(here) - descent.merit(trial) < 0.7 * gain:
            trial = min(
                trial, descent.restored(trial) or trial, key=descent.merit
            )  # a curved limit was missed
        ratio = (descent.merit(here) - descent.merit(trial)) / gain if trial else -1.0
        if not trial and here.swell > 1:
            break
        if trial and (ratio > 0 or trial.swell < here.swell):
            here, moved = trial, None
        radius *= 2.5 if ratio > 0.7 else 0.6 if ratio > 0.1 else 0.3
    for _ in range(4):
        if not _MET < here.violation < 1e-3 or not (restored := descent.restored(here)):
            break
        here = restored
    best = descent.best or (here if here.misfit <= _MET else None)
    return (best.point, best.arrangement) if best else None


class _Fit:
    """The steps of one fit, and the best feasible point that they have met."""

    def __init__(self, situation_at: Callable[[np.ndarray], Situation | None], start: _Iterate) -> None:
        self._situation_at, self._scale = situation_at, abs(start.cost) or 1.0
        self.best = start if start.violation <= _MET else None

    def merit(self, iterate: _Iterate) -> float:
        return iterate.cost / self._scale + _PENALTY * iterate.violation

    def shortfall(self, iterate: _Iterate, goal: float) -> float:
        return self.merit(iterate) - goal / self._scale

    def step(
        self, here: _Iterate, moved: Sequence[tuple[Situation, float]], radius: float, restoring: bool = False
    ) -> tuple[float, _Iterate | None]:
        """The merit that the linear program hopes for, and what becomes of its step."""
        try:
            hoped, point, choices = _SizeProgram(here, moved, radius, self._scale).solve(restoring)
        except Unschedulable:
            return math.inf, None
        trial = _stored(
            self._situation_at(point), point, choices, here.swell if here.misfit <= _MET else _SWELLS[-1]
        )
        if (
            trial
            and trial.violation <= _MET
            and (not self.best or trial.cost <= self.best.cost + 1e-10 * self._scale)
        ):
            self.best = trial
        return hoped, trial

    def restored(self, here: _Iterate) -> _Iterate | None:
        """The nearest settings that meet the limits, to first order."""
        return self.step(here, _linearise(self._situation_at, here), min(100 * here.violation, 0.2), True)[1]


def _stored(situation: Situation | None, point: np.ndarray, choices: Choices, most: float) -> _Iterate | None:
    """In the least storage that takes the batches, which is at `most` so many times the real one."""
    return next(filter(None, (_timed(situation, point, choices, s) for s in _SWELLS if s <= most)), None)


def _timed(
    situation: Situation | None, point: np.ndarray, choices: Choices, swell: float = 1.0
) -> _Iterate | None:
    """With finite storage `swell` times as large as it is."""
    if situation is None:
        return None
    problem = situation.problem.without(choices.idle)
    if swell > 1:
        points = (replace(p, capacity=p.capacity and swell * p.capacity) for p in problem.storage_points)
        problem = replace(problem, storage_points=tuple(points))
    try:
        arrangement = scheduler_for(problem).timed(problem, choices)
    except Unschedulable:
        return None
    misfit = [0.0, 0.1 * (swell - 1)]
    for plan in arrangement.plans.values():
        for load in plan.tally():
            group = plan.stages[load.stage].groups[load.group]
            misfit += [load.amount / group.greatest - 1, (group.least - load.amount) / group.greatest]
    ends = arrangement.periods.items()
    late = max(end / max(min(problem.due[name], problem.horizon), 1e-9) - 1 for name, (_, end) in ends)
    violation = max(misfit) + (late + 2 * _MET) * (late > 1e-11) + max([0.0, *(-s for s in situation.slacks)])
    return _Iterate(point, situation._replace(problem=problem), arrangement, violation, max(misfit), swell)


def _linearise(
    situation_at: Callable[[np.ndarray], Situation | None], here: _Iterate
) -> list[tuple[Situation, float]]:
    """For each setting: the situation after a small step in it, and the step."""
    moved = []
    for axis, step in zip(np.eye(here.point.size), np.where(here.point > 0.5, -_STEP, _STEP), strict=True):
        situation = situation_at(here.point + step * axis)
        moved.append((situation or here.situation, float(step)))
    return moved


class _SizeProgram:
    """The linear program of one step: in the settings, the amounts and every moment of the timetable."""

    def __init__(
        self, here: _Iterate, moved: Sequence[tuple[Situation, float]], radius: float, scale: float
    ) -> None:
        self._here, self._moved, self._radius, self._scale = here, moved, radius, scale
        self._model = model = LinearModel()
        self._settings = [
            model.variable(max(u - radius, 0.0), min(u + radius, 1.0), u) for u in here.point.tolist()
        ]
        self._misfit, late, missed = (model.variable(0.0, 10 * here.violation + 1e-3) for _ in range(3))
        self._uneven: list[Linear] = []
        for place, _ in enumerate(here.situation.slacks):
            slack = self._follow(lambda situation, k=place: situation.slacks[k])  # type: ignore[misc]
            if slack.value < 2 * radius * sum(map(abs, slack.terms.values())) + _SPARE:
                model.require(slack + missed)
        problem, table = here.situation.problem, here.arrangement.timetable()
        self._choices = here.arrangement.choices()
        self._plans = {p.name: self._plan(index, table) for index, p in enumerate(problem.products)}
        cost = self._follow(lambda situation: situation.cost) + self._time(problem, table, late)
        self._violation = self._misfit + late + missed
        self._merit = cost * (1 / scale) + self._violation * _PENALTY

    def solve(self, restoring: bool) -> tuple[float, np.ndarray, Choices]:
        """The merit that the step hopes for, and the settings and choices after it."""
        model, objective = self._model, self._merit + total(self._uneven) * _UNEVEN
        for setting in self._settings if restoring else ():
            distance = model.variable(0.0, 1.0)
            model.require(distance - setting + setting.value, distance + setting - setting.value)
            objective += (distance + self._violation * 1e3) * 10
        steps = model.minimise(objective, 1.0)[1]
        if steps is None:
            raise Unschedulable(["the sizes could not be fitted"])
        batches = {
            name: tuple(
                tuple(Batch(route, _at(amount, steps)) for route, amount in train)
                for train in self._plans[name].batches
            )
            for name in self._choices.batches
        }
        point = np.clip([setting.at(steps) for setting in self._settings], 0.0, 1.0)
        return self._merit.at(steps), point, self._choices._replace(batches=batches)

    def _follow(self, figure: Callable[[Situation], float]) -> Linear:
        """A figure of the situation, as it moves with the settings."""
        pairs = zip(self._moved, self._settings, strict=True)
        return linearised(
            figure(self._here.situation), [(figure(moved), u, step) for (moved, step), u in pairs]
        )

    def _plan(self, index: int, table: Timetable) -> Plan:
        """A product's plan with a variable for each amount, and the rows that keep it the same plan."""
        model, product = self._model, self._here.situation.problem.products[index]
        stages, windows = [], {}
        for s, stage in enumerate(product.stages):
            groups = []
            for g, group in enumerate(stage.groups):

                def own(situation: Situation, s: int = s, g: int = g) -> UnitGroup:
                    return situation.problem.products[index].stages[s].groups[g]

                windows[s, g] = (
                    self._follow(lambda at: own(at).least),
                    self._follow(lambda at: own(at).greatest),
                )
                groups.append(group._replace(run=partial(self._run, own, {})))
            stages.append(stage._replace(groups=tuple(groups)))
        batches = []
        for train, known in zip(product.trains, self._choices.batches[product.name], strict=True):
            amounts = self._amounts(
                product,
                known,
                [min(windows[key][1].value for key in zip(train, b.route, strict=True)) for b in known],
            )
            for batch, amount in zip(known, amounts, strict=True):
                for key in zip(train, batch.route, strict=True):
                    least, greatest = windows[key]
                    give = self._misfit * greatest.value
                    model.require(greatest - amount + give, *[amount - least + give] * bool(least.value))
            batches.append(
                tuple(Batch(batch.route, amount) for batch, amount in zip(known, amounts, strict=True))
            )
        plan = Plan(replace(product, stages=tuple(stages)), tuple(batches), self._choices.exits[product.name])
        for taker in range(1, len(plan.trains)):
            model.require(*self._supply_rows(index, plan, taker, table))
        return plan

    def _amounts(
        self, product: ScheduledProduct, batches: Sequence[Batch], sizes: Sequence[float]
    ) -> list[Any]:
        model, reach = self._model, min(8 * self._radius, 1.0) * (product.rule != "full")
        amounts = [
            model.variable(
                max(amount - reach * size, min(amount, 1e-3 * size)), amount + reach * size, amount
            )
            for (_, amount), size in zip(batches, sizes, strict=True)
        ]
        model.balance(total(amounts) - product.demand)
        for one, other in pairwise(amounts) if product.rule == "equal" else ():
            model.balance(one - other)
        for amount, size in zip(amounts, sizes, strict=True):
            gap, even = model.variable(0.0, product.demand), product.demand * size / sum(sizes)
            model.require(gap - amount + even, gap + amount - even)
            self._uneven.append(gap * (1 / product.demand))
        return amounts

    def _run(
        self, own: Callable[[Situation], UnitGroup], known: dict[float, Any], amount: Linear
    ) -> GroupRun:
        """A group's run, as it moves with the amount and the settings."""
        size = amount.value
        if size not in known:
            group = own(self._here.situation)
            runs = [
                group.run(size),
                group.run(size * (1 - _STEP)),
                *(own(at).run(size) for at, _ in self._moved),
            ]
            figures = np.array(
                [[r.cost, r.filtration, *(t for timing in r.timings for t in timing.times)] for r in runs]
            )
            steps = np.array([-size * _STEP, *(step for _, step in self._moved)])
            change = figures[1:] - figures[0]
            jacobian = np.where(abs(change) > 1e-14 * abs(figures[0]), change, 0.0) / steps[:, None]
            known[size] = runs[0], figures[0].tolist(), jacobian.T.tolist()
        run, values, gradients = known[size]
        variables = [next(iter(variable.terms)) for variable in (amount, *self._settings)]
        parts: Iterator[Any] = (
            Linear(value, {v: c for v, c in zip(variables, row, strict=True) if c}) if any(row) else value
            for value, row in zip(values, gradients, strict=True)
        )
        cost, filtration, count = next(parts), next(parts), len(run.timings[0].setups)

        def timing() -> Timing:
            setups, fill = tuple(next(parts) for _ in range(count)), next(parts)
            return Timing(setups, fill, tuple(next(parts) for _ in range(count)), next(parts), next(parts))

        return GroupRun(run.amounts, tuple(timing() for _ in run.timings), cost, filtration)

    def _supply_rows(self, index: int, plan: Plan, train: int, table: Timetable) -> Iterator[Linear]:
        """No batch comes to need a later supplier, an earlier one if holds are limited, or more room."""
        exits, link = plan.exits[train - 1], plan.product.link_to[plan.trains[train].stages[0]]
        given: list[Any] = [0.0, *accumulate(plan.batches[train - 1][batch].amount for batch in exits)]
        taken: list[Any] = [0.0, *accumulate(batch.amount for batch in plan.batches[train])]
        place = {batch: k for k, batch in enumerate(exits)}
        for taker, needs in enumerate(plan.trains[train].needs):
            if needs:
                yield given[place[needs[-1][0]] + 1] - taken[taker + 1]
                if link.hold < math.inf and taker:
                    yield taken[taker] - given[place[needs[0][0]]]
        for point in self._here.situation.problem.storage_points:
            if point.capacity is not None and point.stages == {plan.name: link.feeder}:
                waits = [0] * len(exits)
                for emptier, filler, _ in room_needed(point, table.stock(point)):
                    waits[place[filler.job.batch]] = max(
                        waits[place[filler.job.batch]], emptier.job.batch + 1
                    )
                room = self._follow(partial(_room, point.capacity / self._here.swell, index, link.feeder))
                room += self._misfit * (10 * room.value)
                yield from (
                    room - given[k + 1] + taken[last] for k, last in enumerate(accumulate(waits, max))
                )

    def _time(self, problem: SchedulingProblem, table: Timetable, late: Linear) -> Linear:
        """Add the timetable's rows. Gives the rent and the cost of the batches and changeovers."""
        model, arrangement, mixed = self._model, self._here.arrangement, problem.policy.interleaved
        reach = 10 * arrangement.rank.end + 1.0
        starts: dict[str, Any] = {
            name: problem.release[name] if mixed else model.variable(problem.release[name], reach)
            for name in self._plans
        }
        jobs = []
        for job in arrangement.jobs:
            plan = self._plans[job.plan.name]
            jobs.append(BatchJob(plan, job.train, job.batch, plan.trains[job.train].loads[job.batch]))
        linear = Timetable.of(
            problem, jobs, starts, [visit.key for visit in table.sequence], problem.storage_points
        )
        times = [model.variable(0.0, reach) for _ in linear.network.lags]
        for time, lower, lags in zip(times, linear.network.lower_bounds, linear.network.lags, strict=True):
            model.require(time - lower, *(times[other] - time - lag for other, lag in lags))
        end = model.variable(0.0, reach)
        ends = {name: model.variable(0.0, reach) for name in arrangement.periods}
        model.require(*(ends[v.job.plan.name] - times[v.empty] - v.load.empty for v in linear.finals))
        for name, own in ends.items():
            model.require(end - own)
            if (due := min(problem.due[name], problem.horizon)) < math.inf:
                model.require(due * (1 - _SPARE * bool(self._settings)) - own + late * due)
        for before, after in () if mixed else pairwise(arrangement.periods):
            model.require(starts[after] - ends[before])
        rents = ((end if mixed else ends[p.name] - starts[p.name]) * p.rent for p in problem.products)
        changing = sum(problem.changeover(*change)[1] for change in arrangement.changeovers)
        return total(
            [*rents, end * problem.time_price, changing, *(visit.load.cost for visit in linear.visits)]
        )


def _room(capacity: float, product: int, feeder: int, situation: Situation) -> float:
    """What a store holds, in units of demand."""
    return capacity / max(situation.problem.products[product].link_from[feeder].litres, 1e-30)


def _at(amount: Any, steps: np.ndarray) -> float:
    """Rounded, so that equal batches are equal."""
    return float(f"{amount.at(steps):.13g}")
