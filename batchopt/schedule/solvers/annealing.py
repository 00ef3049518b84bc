"""Simulated annealing over lists of runs, which chooses the units, the batches and their order together."""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from operator import eq
from random import Random
from typing import NamedTuple

from batchopt.numerics.deadline import Deadline
from batchopt.schedule.runs import RunList
from batchopt.schedule.solvers.budget import SchedulerParams
from batchopt.schedule.solvers.moves import RunMoves
from batchopt.schedule.solvers.placing import Placer
from batchopt.schedule.solvers.plant_state import PlantState
from batchopt.schedule.solvers.workload import promising_units

_MOVE_WORK = 5  # of making any move, in visits timed
_ROUND = 50  # moves between two looks at the price of lateness and at the clock


class PlacedRuns(NamedTuple):
    """A list of runs, its rank by the placer, and the plant's state before each run and after the last."""

    faults: int
    late: float
    cost: float
    plan: RunList
    states: Sequence[PlantState]

    @property
    def rank(self) -> tuple[int, float, float]:
        return self.faults, round(self.late, 7), self.cost

    def merit(self, price: float, tidiness: float) -> float:
        """With a `price` on lateness, and one on each run, since a short list is easier to improve."""
        return self.cost + price * self.late + tidiness * len(self.plan.runs)


class Annealer:
    """The search of one problem. Several chains race from different units, and the best go on."""

    def __init__(self, placer: Placer, params: SchedulerParams, chance: Random) -> None:
        self.placer, self.moves, self.params, self.chance = placer, RunMoves(placer, chance), params, chance
        orders = (order for product in placer.products for order in product.orders)
        self.dearest_delay = max((order.late_cost or 0.0 for order in orders), default=0.0)

    def begun(self, plan: RunList) -> PlacedRuns:
        states = [self.placer.start]
        for run in plan.runs:
            states.append(self.placer.after(states[-1], run, plan.queues[run.product]))
        return PlacedRuns(*self.placer.rank(states[-1]), plan, states)

    def changed(self, plan: RunList, like: PlacedRuns, allowance: float, price: float) -> PlacedRuns | None:
        """The first runs that it shares with a plan `like` it are not placed again.

        None as soon as it looks dearer than that by more than `allowance`, with lateness at a `price`.
        """
        states, placer, runs, old = [self.placer.start], self.placer, plan.runs, like.plan.runs
        queues = {index for index, queue in enumerate(plan.queues) if queue != like.plan.queues[index]}
        for run, known, state in zip(runs, old, like.states[1:], strict=False):
            if run != known or run.product in queues:
                break
            states.append(state)
        # From where the last runs are the same again, the two plans can be compared as they go.
        same = 0 if queues else sum(1 for _ in takewhile(bool, map(eq, reversed(runs), reversed(old))))
        hourly, saving = like.cost / max(like.states[-1].end, 1e-3), self.params.recoverable * abs(like.cost)
        for place in range(len(states) - 1, len(runs)):
            states.append(state := placer.after(states[-1], runs[place], plan.queues[runs[place].product]))
            if like.faults:
                continue
            if state.faults or price * (state.late - like.late) > allowance + saving:
                return None
            if 0 < (left := len(runs) - place - 1) < same and self.placer.problem.policy.basis == "campaign":
                other = like.states[-1 - left]
                extra = state.cost - other.cost + price * (state.late - other.late)
                if extra + self.params.lasting * hourly * state.behind(other) > allowance + 0.1 * saving:
                    return None
        return PlacedRuns(*placer.rank(states[-1]), plan, states)

    def first_plans(self, count: int) -> Iterator[PlacedRuns]:
        """The dispatcher's plans on up to `count` sets of units that workload suggests, and last on all."""
        problem = self.placer.problem
        sets = [*(promising_units(problem)[:count] if count else ()), self.moves.units]
        for units in sets:
            plans = dict.fromkeys(self.moves.dispatched(units, whole) for whole in (False, True))
            found = [self.begun(plan) for plan in plans if plan and self.moves.allows(plan.runs)]
            yield from sorted(found, key=lambda one: one.rank)[:1]

    def raced(
        self, starts: Sequence[PlacedRuns], work: float, warm: bool, deadline: Deadline
    ) -> list[PlacedRuns]:
        """The best plan of each chain, the best first. `warm` starts are good ones, and are heated less.

        In each heat the chains cool all the way. The better half then go on, from the best that they met.
        """
        chains = [_Chain(self, start) for start in starts]
        heats, field = max(math.ceil(math.log2(len(chains))) + 1, 2 - warm), list(chains)
        for heat in range(heats):
            share = self.params.first_heat if heat == 0 and heats > 1 else 1 / (heats - heat)
            clock, spent = deadline.share(share), share * work
            for place, chain in enumerate(field):
                chain.anneal(
                    spent / len(field),
                    self.params.warm * (warm or heat > 0),
                    clock.share(1 / (len(field) - place)),
                )
            field, work = sorted(field, key=lambda chain: chain.promise)[: -(-len(field) // 2)], work - spent
        return sorted((chain.best for chain in chains), key=lambda one: one.rank)


class _Chain:
    """One course of the annealing. Its price on lateness rises while it is late, and the more as it cools."""

    def __init__(self, annealer: Annealer, start: PlacedRuns) -> None:
        self._annealer, self.here, self.best, self.lowest = annealer, start, start, start
        self._hourly = max(abs(start.cost), 1e-3) / max(start.states[-1].end, 1e-3)
        self._price = math.inf

    def _hope(self, one: PlacedRuns) -> tuple[int, float]:
        """Lateness that is left can mostly be mended, so it counts for little."""
        return one.faults, one.cost + self._annealer.params.late_prices[1] * self._hourly * one.late

    @property
    def promise(self) -> tuple[int, float]:
        return self._hope(self.lowest)

    def anneal(self, work: float, skipped: float, deadline: Deadline) -> None:
        """Cool once, with that share of the cooling `skipped`."""
        placer, params, seconds = self._annealer.placer, self._annealer.params, deadline.remaining
        (hot, cold), (least, usual, most) = params.temperatures, params.late_prices
        # With few moves for each run, a plan that had grown late could not be brought back.
        moves = work / placer.problem.least_visits / len(self.lowest.plan.runs)
        usual = min(usual * max(params.moves_a_run / moves, 1.0) ** 1.5, most)
        # A hard date must never be the cheapest one to miss.
        floor = max(least * self._hourly, 2 * self._annealer.dearest_delay)
        heat = min(max(math.sqrt(params.smooth_visits / placer.problem.least_visits), 1.0), params.most_heat)
        began, done, self.here = placer.work, 0.0, self.lowest
        while done < 1 and not deadline.expired:
            cooled = skipped + done * (1 - skipped)
            ceiling = self._hourly * usual * (most / usual) ** cooled**1.5
            self._price = max(min(self._price, ceiling), floor)
            temperature = max(abs(self.lowest.cost), 1e-3) * heat * hot * (cold / hot) ** cooled
            late = sum(self._step(temperature) for _ in range(_ROUND) if placer.work - began < work)
            self._price *= 1.3 if 2 * late > _ROUND else 0.85
            done = (placer.work - began) / work
            if seconds < math.inf:  # a time limit that comes first must still see the chain cooled
                done = max(done, 1 - 1.25 * deadline.remaining / seconds)

    def _step(self, temperature: float) -> bool:
        """Try one move, and say whether the chain is then late."""
        annealer, here, price = self._annealer, self.here, self._price
        annealer.placer.work += _MOVE_WORK
        if (
            plan := annealer.moves.neighbour(here.plan, here.states, price > self._hourly)
        ) and plan != here.plan:
            tidiness = annealer.params.tidiness * temperature
            allowance = -temperature * math.log(1 - annealer.chance.random())
            limit = here.merit(price, tidiness) + allowance
            if found := annealer.changed(plan, here, allowance, price):
                if (found.faults, found.merit(price, tidiness)) <= (here.faults, limit):
                    self.here = found
                self.best = found if found.rank < self.best.rank else self.best
                self.lowest = found if self._hope(found) < self.promise else self.lowest
        return self.here.late > 0
