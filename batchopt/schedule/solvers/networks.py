"""The scheduler of recipes with branches, and of products that pass stock to each other."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice, permutations
from operator import methodcaller
from random import Random

from batchopt.case.limits import BATCHES
from batchopt.plant.holdups import Flow, greatest_gap, heels_kept
from batchopt.schedule.amounts import batch_count
from batchopt.schedule.arrangement import Arrangement, Choices, Rank
from batchopt.schedule.batching import TrainBatching
from batchopt.schedule.bounds import lower_bound
from batchopt.schedule.errors import Unschedulable
from batchopt.schedule.full_batches import full_batches
from batchopt.schedule.plan import Batch, Batches, Plan
from batchopt.schedule.problem import ScheduledProduct, SchedulingProblem
from batchopt.schedule.solvers.batches import BatchSearch
from batchopt.schedule.solvers.budget import Depth, SchedulingBudget
from batchopt.schedule.solvers.job_order import JobKey, JobOrdering, Priority
from batchopt.schedule.solvers.stock_sizes import Train, Turn, fitted_to_stock
from batchopt.schedule.timing.arranged import starts_of, timed
from batchopt.schedule.timing.network import TimePoint
from batchopt.schedule.timing.operations import just_in_time
from batchopt.schedule.timing.timetable import Timetable, UnitVisit

# By product; campaigns that run in turn do so in this order.
PlanSet = Mapping[str, Batches]
_MOST_GROWTH = 10  # in the number of batches
_PATIENCE = 15  # for each job, the edits with no gain after which the search of sizes ends
_TURNS = 24  # the most orders of whole campaigns that are tried at first


class NetworkScheduler:
    """A local search among batches and their order. The timetable times every plan that it tries."""

    def supports(self, problem: SchedulingProblem) -> bool:
        return problem.networked

    def solve(
        self, problem: SchedulingProblem, budget: SchedulingBudget, start: Choices | None = None
    ) -> Arrangement:
        search = JobSearch(problem, budget)
        try:
            return search.run(start)
        finally:
            budget.meter.work += search.work

    def timed(self, problem: SchedulingProblem, choices: Choices) -> Arrangement:
        return timed(problem, choices)


class JobSearch:
    """One run of that search, with its incumbent."""

    def __init__(self, problem: SchedulingProblem, budget: SchedulingBudget) -> None:
        self.problem, self.budget, self.work = problem, budget, 0.0
        self._products = {
            product.name: BatchSearch(problem, product) for product in _suppliers_first(problem)
        }
        self._best: Arrangement | None = None
        self._merit = Rank(math.inf, math.inf, math.inf)  # its rank, with what its recycles cost
        self._looped = budget.depth > Depth.GLANCE and any(product.loops for product in problem.products)
        self._plans: PlanSet = {}
        self._order: Sequence[JobKey] = ()
        self._error: Unschedulable | None = None
        self._tried: set[object] = set()
        self._least = -math.inf
        # Whether one job can be put before another, which separate lines of units cannot.
        self._ordered = problem.policy.interleaved and len(problem.products) > 1
        self._ordered |= any(product.shares for product in problem.products)

    def run(self, start: Choices | None) -> Arrangement:
        """Raises Unschedulable."""
        params, depth = self.budget.params, self.budget.depth
        if start and all(own.allows(start.batches[name]) for name, own in self._products.items()):
            self._resume(start)
        self._glance()
        if self._best and depth > Depth.GLANCE:
            least = lower_bound(self.problem)
            self._least = least.objective
            work = params.batching_work * (self.budget.scale * 12 if self.budget.thorough else 1)
            for share in (0.3, 0.2):
                self._rebatch(self.work + share * work)
                self._reorder(
                    self.work + (0.5 - share) * work,
                    self.budget.random if self.budget.thorough else Random(0),
                )
            if self.problem.stock and self.budget.thorough:
                self._refit(self.work + work, self.budget.random)
            self._overtake()
            bound = Rank(0.0, min(least.objective, self._best.rank.cost), least.end)
            return replace(self._best, bound=bound)
        if self._best:
            return self._best
        limits, hint = "storage and hold limits", "ease the storage rules"
        if self.problem.stock:
            limits, hint = (
                f"stock, {limits}",
                f"raise the capacities and initial amounts of the stock, or {hint}",
            )
            hint = hint if self.problem.policy.interleaved else f'set campaigns = "mixed", or {hint}'
        if self._error and not self._error.conflict:
            raise self._error
        raise Unschedulable([f"no batches were found that keep within the {limits}; {hint}"])

    def _going(self, limit: float) -> bool:
        closed = not self._merit.late and self._merit.reaches(Rank(0.0, self._least, 0.0))
        return self.work < limit and not self.budget.expired and not closed

    def _resume(self, start: Choices) -> None:
        products = {product.name: product for product in self.problem.products}
        firsts = {
            (p.name, train[0]): index for p in products.values() for index, train in enumerate(p.trains)
        }
        order = [
            JobKey(name, firsts[name, s], batch) for name, s, batch in start.sequence if (name, s) in firsts
        ]
        if order:
            self._keep(start, order)
        else:
            self._offer(start.batches)

    def _glance(self) -> None:
        """The fewest batches, and then more for as long as that gains, or while none can be run."""
        plans = {name: self._first(own) for name, own in self._products.items()}
        for turn in self._turns():
            self._offer({name: plans[name] for name in turn})
        varied = [name for name, own in self._products.items() if own.product.rule != "full"]
        patient = self.problem.stock or any(
            product.sized or product.tight for product in self.problem.products
        )
        growth = 1.0
        while varied and not self.budget.expired:
            more = {name: _in_step(self._products[name].trains, plans[name], growth) for name in varied}
            gained = self._offer({name: more.get(name) or plans[name] for name in self._plans or plans})
            if (self._best and not (patient and (gained or growth == 1))) or growth > _MOST_GROWTH:
                break
            growth *= 4 / 3
        self._in_lockstep(plans)

    def _in_lockstep(self, plans: PlanSet) -> None:
        """The same batches in every train, which need never wait for each other in storage."""
        shrink = not (self._best or self.problem.keep_full)  # full batches do so only if they must
        tight = {name: own for name, own in self._products.items() if own.product.tight}
        for lone in (False, True) if tight else ():
            alike: dict[str, Batches | None] = {}
            for name, own in tight.items():
                with suppress(Unschedulable):
                    if own.product.rule != "full":
                        alike[name] = _alike(own.trains, lone)
                    elif shrink:
                        alike[name] = full_batches(own.product, matched=True)
            self._offer({name: alike.get(name) or plans[name] for name in self._plans or plans})

    def _first(self, own: BatchSearch) -> Batches:
        """Raises Unschedulable, with the reason why full batches will not do either."""
        batches = own.fewest() or _on_one_route(own.trains) or full_batches(own.product)
        if own.product.rule != "full" and not own.allows(batches):
            raise Unschedulable([f"{own.product.name}: no batches were found that fit its units"])
        return batches

    def _turns(self) -> Iterator[Sequence[str]]:
        """Orders of the products, each with its suppliers first."""
        names, problem = list(self._products), self.problem
        yield names
        yield [product.name for product in _suppliers_first(problem, by_date=True)]
        if not problem.policy.interleaved and (problem.changeovers or problem.stock):
            yield from islice(
                permutations(names), _TURNS if self.budget.depth > Depth.GLANCE or not self._best else 0
            )

    def _offer(self, plans: PlanSet, priorities: Sequence[Priority] = (), drift: bool = False) -> bool:
        """Whether these batches gain, in the order of any of the `priorities` or else of the usual rules."""
        products = {product.name: product for product in self.problem.products}
        if not priorities and (key := tuple(plans.items())) in self._tried:
            return False
        self._tried.update(() if priorities else [key])
        try:
            ordering = JobOrdering(self.problem, [Plan(products[name], own) for name, own in plans.items()])
        except Unschedulable as error:
            self._error = error
            return False
        turn = {name: place for place, name in enumerate(plans)}
        gained, seen = False, list[list[JobKey]]()
        for priority in priorities or self._rules(ordering, turn):
            mixed = self.problem.policy.interleaved
            order = ordering.order(priority if mixed else _in_turn(turn, priority))
            self.work += 10 + len(order or ())
            if order and order not in seen:
                seen.append(order)
                gained |= self._keep(
                    Choices(plans, {}, ordering.visits(order), self.problem.idle), order, drift
                )
        return gained

    def _rules(self, ordering: JobOrdering, turn: Mapping[str, int]) -> Iterator[Priority]:
        yield lambda job, start: (start, -turn[job.product], -job.train)
        if self._ordered:
            yield lambda job, start: (start, self.problem.due[job.product], turn[job.product], job.train)
            yield lambda job, _: (ordering.progress(job), turn[job.product], job.train)
            yield lambda job, _: (turn[job.product], ordering.progress(job), job.train)
        if self._ordered and self._order:
            places = _places(self._order)
            yield lambda job, _: places[job[:2]][int(ordering.progress(job) * len(places[job[:2]]) + 1e-9)]

    def _keep(self, choices: Choices, order: Sequence[JobKey], drift: bool = False) -> bool:
        """Whether they gain. At equal merit another order is kept too and, to `drift`, other batches."""
        self.work += 3 * len(choices.sequence) + 200 * self.problem.detailed
        try:
            found = timed(self.problem, choices)
        except Unschedulable as error:
            self._error = self._error if self._error and error.conflict else error
            return False
        merit = found.rank
        if self._looped and merit <= self._merit:
            self.work += 4 * len(choices.sequence)
            merit = Rank.of(merit.late, merit.cost + _loop_costs(found.timetable()), merit.end)
        gained = merit < self._merit
        if gained or (merit == self._merit and (drift or (self._ordered and choices.batches == self._plans))):
            self._best, self._merit, self._plans, self._order = found, merit, choices.batches, order
        return gained

    def _rebatch(self, limit: float) -> None:
        """Change one train, or all of one product, until none gains."""
        gained = True
        while gained and self._going(limit):
            gained = False
            for name, own in self._products.items():
                for batches in self._other_batches(own) if own.product.rule != "full" else ():
                    if not self._going(limit):
                        return
                    gained |= self._offer({**self._plans, name: batches})

    def _other_batches(self, own: BatchSearch) -> Iterator[Batches]:
        name = own.product.name
        counts = list(map(len, self._plans[name]))
        for count in dict.fromkeys([max(counts), max(counts) + 1, max(counts) - 1, min(counts)]):
            routes = [train.routes(min(count, train.most)) for train in own.trains]
            for pattern in zip(
                *(train.sized(course) for train, course in zip(own.trains, routes, strict=True)), strict=False
            ):
                yield from [tuple(filter(None, pattern))] * all(pattern)
        for index in reversed(range(len(own.trains))):
            yield from own.neighbours(self._plans[name], index, self.budget.params.edited_batches)

    def _reorder(self, limit: float, chance: Random) -> None:
        """Move a job, a run of one product's jobs or a whole campaign, and keep whatever is no worse."""
        stale, names = 0, list(self._plans)
        in_turn = not self.problem.policy.interleaved and len(names) > 1
        patience = 4 * (len(self._order) if self._ordered else len(names)) ** 1.5
        while (self._ordered or in_turn) and stale < patience and self._going(limit):
            places = {job: float(place) for place, job in enumerate(self._order)}
            names, job = list(self._plans), chance.choice(self._order)
            if in_turn and (not self._ordered or chance.random() < 0.3):
                names.insert(chance.randrange(len(names)), names.pop(chance.randrange(len(names))))
            else:
                reach, shift = (
                    chance.choice([0, 1, 3, len(places)]),
                    chance.gauss(0, chance.choice([3, len(places) / 3])),
                )
                for other in (other for other in self._order if other.product == job.product):
                    places[other] += shift * (other == job or abs(other.batch - job.batch) < reach)
            gained = self._offer({name: self._plans[name] for name in names}, [_by_places(places)])
            stale = 0 if gained else stale + 1

    def _refit(self, limit: float, chance: Random) -> None:
        """Move, add or drop jobs, and size the batches that take or give stock for the new order."""
        trains = {
            (name, index): train
            for name, own in self._products.items()
            for index, train in enumerate(own.trains)
            if own.product.rule == "free"
            and any(task.moves for stage in train.stages for task in own.product.stages[stage].tasks)
        }
        if not trains or len(self._order) > self.budget.params.resized_visits:
            return

        def offer(turns: Sequence[Turn], hurried: str) -> bool:
            self.work += 60 + 3 * len(turns)
            fitted = fitted_to_stock(self.problem, trains, turns, hurried)
            return fitted is not None and self._offer_turns(fitted)

        first = kept = self._best, self._plans, self._order
        stale = 0
        while stale < _PATIENCE * len(kept[2]) and self._going(limit):
            turns, stale = self._as_turns(), stale + 1
            for _ in range(chance.choice([1, 1, 2, 3])):
                _edit(turns, trains, chance)
            if offer(turns, chance.choice(["", *self._products])):
                kept, stale = (self._best, self._plans, self._order), 0
        self._best, self._plans, self._order = kept
        # The way to a gain may have added batches that it does not need.
        for place in reversed(range(len(self._order) if kept is not first else 0)):
            train = (turns := self._as_turns()).pop(place).train
            if train in trains and any(turn.train == train for turn in turns) and not self.budget.expired:
                offer(turns, train[0])

    def _as_turns(self) -> list[Turn]:
        return [Turn(job[:2], self._plans[job.product][job.train][job.batch]) for job in self._order]

    def _offer_turns(self, turns: Sequence[Turn]) -> bool:
        """Whether these batches gain in this order. They are kept if they are no worse."""
        batches: dict[Train, list[Batch]] = {}
        places = {}
        for place, (train, batch) in enumerate(turns):
            places[JobKey(*train, len(batches.setdefault(train, [])))] = float(place)
            batches[train].append(batch)
        plans = {
            name: tuple(tuple(batches[name, index]) for index in range(len(own)))
            for name, own in self._plans.items()
        }
        allowed = all(self._products[name].allows(own) for name, own in plans.items())
        return allowed and self._offer(plans, [_by_places(places)], drift=True)

    def _overtake(self) -> None:
        """Let the batches that end first be the first to be drawn on."""
        for _ in range(3):
            assert self._best is not None
            table, exits = self._best.timetable(), {}
            times = table.earliest()
            for plan in table.plans:
                leaves = (
                    [times[table.jobs[plan, index, batch][-1].empty] for batch in range(len(train.loads))]
                    for index, train in enumerate(plan.trains[:-1])
                )
                exits[plan.name] = [sorted(range(len(own)), key=own.__getitem__) for own in leaves]
            if not self._keep(
                self._best.choices()._replace(exits=exits, starts=starts_of(table, times)), self._order
            ):
                return


def _edit(turns: list[Turn], free: Mapping[Train, TrainBatching], chance: Random) -> None:
    """Move one job or all of a train's, or else add or drop one in a train whose sizes are `free`."""
    place, kind = chance.randrange(len(turns)), chance.random()
    train, batch = turns[place]
    own = [turn for turn in turns if turn.train == train]
    if kind < 0.25 and train in free and len(own) < free[train].most:
        route = chance.choice(list(free[train].windows))
        turns.insert(chance.randint(0, len(turns)), Turn(train, batch._replace(route=route)))
    elif kind < 0.5 and train in free and len(own) > 1:
        del turns[place]
    elif kind < 0.65:  # two trains exchange their places, as campaigns
        other = chance.choice(turns).train
        places = [n for n, turn in enumerate(turns) if turn.train in (train, other)]
        for n, turn in zip(
            places, sorted((turns[n] for n in places), key=lambda t: t.train != train), strict=True
        ):
            turns[n] = turn
    else:
        turns.insert(max(place + round(chance.gauss(0, 2.5)), 0), turns.pop(place))


def _loop_costs(table: Timetable) -> float:
    """Of filling and emptying the recycles, which small batches and prompt recovery keep low."""
    times, cost = table.times or just_in_time(table), 0.0

    def flows(
        visits: Sequence[UnitVisit], stage: int, moment: Callable[[UnitVisit], TimePoint]
    ) -> list[Flow]:
        own = ((moment(visit), visit.load.amount) for visit in visits if visit.load.stage == stage)
        return [(times[node] + hours, amount) for (node, hours), amount in own]

    for plan in table.plans:
        visits = [visit for visit in table.visits if visit.job.plan is plan]
        for (giver, source), (taker, target), price, heel in plan.product.loops:
            if heel:
                loads = (visit.load for visit in visits if visit.load.stage == giver)
                cost += price * heels_kept((load.units[0], load.amount) for load in loads)
                continue
            come = flows(visits, giver, methodcaller("work_end", source))
            cost += price * greatest_gap(come, flows(visits, taker, methodcaller("work_start", target)), True)
    return cost


def _by_places(places: Mapping[JobKey, float]) -> Priority:
    return lambda job, _: places[job]


def _in_turn(turn: Mapping[str, int], priority: Priority) -> Priority:
    return lambda job, start: (turn[job.product], priority(job, start))


def _places(order: Sequence[JobKey]) -> dict[tuple[str, int], list[int]]:
    """By product and train, the places of its jobs in an order."""
    places: dict[tuple[str, int], list[int]] = {}
    for place, job in enumerate(order):
        places.setdefault(job[:2], []).append(place)
    return places


def _in_step(trains: Sequence[TrainBatching], fewest: Batches, growth: float) -> Batches | None:
    """As many even batches in each train as the one with most has, times `growth`."""
    count = math.ceil(growth * max(map(len, fewest)) - 1e-9)
    with suppress(Unschedulable):
        if count <= min(train.most for train in trains):
            found = [train.even(train.routes(count)) for train in trains]
            return tuple(filter(None, found)) if all(found) else None
    return None


def _alike(trains: Sequence[TrainBatching], lone: bool) -> Batches | None:
    """Batches of one size in all trains: one that any route holds or, if `lone`, that the largest do."""
    if not all(train.windows for train in trains):
        return None
    size = min((max if lone else min)(high for _, high in train.windows.values()) for train in trains)
    count = batch_count(trains[0].demand, size)
    amount, found = trains[0].demand / count, []
    for train in trains:
        fitting = [route for route in train.windows if train.allows([Batch(route, amount)])]
        with suppress(Unschedulable):
            fitting = [route for route in train.routes(count) if route in fitting] or fitting
        found.append(tuple(Batch(route, amount) for route in islice(cycle(fitting), count)))
    return tuple(found) if all(found) and count <= (trains[0].product.max_batches or BATCHES) else None


def _on_one_route(trains: Sequence[TrainBatching]) -> Batches | None:
    """Where least fills rule out the usual routes of a train, a single one may hold the demand."""
    found = []
    for train in trains if trains[0].product.rule != "full" else ():
        lone = ([route] * math.ceil(train.demand / high - 1e-6) for route, (_, high) in train.windows.items())
        found.append(next(filter(None, map(train.even, [train.routes(0), *lone])), None))
    return tuple(filter(None, found)) if found and all(found) else None


def _suppliers_first(problem: SchedulingProblem, by_date: bool = False) -> list[ScheduledProduct]:
    """The products, each after those that give what it takes, as far as no ring prevents it."""

    def moved(product: ScheduledProduct, gives: bool) -> set[str]:
        tasks = (task for stage in product.stages for task in stage.tasks)
        return {move.stock for task in tasks for move in task.moves if move.gives == gives}

    found: dict[str, ScheduledProduct] = {}
    seen: set[str] = set()

    def visit(product: ScheduledProduct) -> None:
        seen.add(product.name)
        for other in problem.products:
            if other.name not in seen and moved(other, True) & moved(product, False):
                visit(other)
        found[product.name] = product

    for product in sorted(problem.products, key=lambda p: (p.due, p.release) if by_date else ()):
        if product.name not in seen:
            visit(product)
    return list(found.values())
