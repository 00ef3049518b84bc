"""Structures ranked by what they would cost once their settings had been optimised.

A structure's best settings balance its stages, so at those settings every other looks worse than it is.
The estimate lets the settings move, on the quadratic model of the optimum that is known.
"""

import math
import random
from collections.abc import Iterator, Sequence
from itertools import takewhile
from operator import itemgetter

import numpy as np

from batchopt.evaluation.candidate import Candidate
from batchopt.evaluation.params import SearchParams
from batchopt.evaluation.stage_pricing import StagePricing
from batchopt.evaluation.stage_table import StageTable
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.minimax import Minimax
from batchopt.performance.local_solve import LocalOptimum
from batchopt.performance.subproblem import FastModel
from batchopt.plant.line import Line
from batchopt.structure.choices import Plan
from batchopt.structure.moves import neighbours
from batchopt.structure.reassignment import Reassignment
from batchopt.structure.space import StructureSpace

_BINDING, _NEAR = 2e-4, 0.1  # slacks
_LIMITS = 12  # of the recipe and the ranges, so many may come free. The rest of those that bind are held.
_DEAR = 0.05  # sizes are tried until they add this share to the cost
_BATCH_CURVATURE = 0.3  # of the cost in the logarithm of a shared batch, as a share of the rent
_FURTHEST = 0.3  # a start moves no further, as a share of the settings' ranges


class Neighbourhood:
    """One product's structures around a feasible steady optimum, `centre`, where its line is `line`."""

    def __init__(
        self,
        model: FastModel,
        product: int,
        space: StructureSpace,
        centre: Candidate,
        optimum: LocalOptimum,
        line: Line,
        params: SearchParams,
        time_price: float,
    ) -> None:
        self._space, self._centre, self._params, self._box = space, centre, params, model.box
        self._product, self._span, self._time_price = product, model.spans[product], time_price
        fast, x = model.recipes[product], centre.x[self._span]
        self.hours, self._point = line.campaign_time, model.box.point(centre.x)
        with np.errstate(all="ignore"):
            jacobian = fast.jacobian(x) * model.box.stretch(centre.x)[self._span]
        self._table = StageTable(space, fast.compiled, fast.values(x), jacobian)
        summary, self._plan = self._table.summary, space.plan(centre.layout[product])
        spent = sum(task.materials + task.waste + task.utilities for task in summary)
        gradient = self._table.linear(float(space.product.demand) * spent)[0, 1:]
        slacks = (slack for task in summary for limit in task.limits for slack in limit.slacks())
        limits = [self._table.linear(-slack) for slack in slacks if np.ravel(slack)[0] < _NEAR]
        u, axes = self._point[self._span], np.eye(x.size, self._table.size)
        self._limits = np.concatenate(
            [*limits, np.c_[-u, -axes][u < _NEAR], np.c_[u - 1, axes][u > 1 - _NEAR]]
        )
        self._own = self._table.entries([self._plan])[0]
        self._balance(gradient, optimum.curvature[self._span, self._span])

    def _balance(self, gradient: np.ndarray, curvature: np.ndarray) -> None:
        """The centre's multipliers, and a gradient and metric for which it is the optimum of the model."""
        from scipy.optimize import nnls

        table, own, scale = self._table, self._own, abs(self._centre.cost) or 1.0
        rows = np.concatenate([table.times[own], table.excesses[own], table.overfills[own], self._limits])
        rows[: len(own), 0] -= math.log(self.hours)
        binding, pieces = np.flatnonzero(rows[:, 0] > -_BINDING), len(own)
        rent = (table.rents[own].sum() + self._time_price) * self.hours
        whole = gradient + table.costs[own, 1:].sum(axis=0)
        # The pieces' multipliers add up to the rent, and to more where the horizon binds: the last column.
        system = np.vstack([np.c_[rows[binding, 1:].T, np.zeros(len(whole))], np.r_[binding < pieces, -1.0]])
        multipliers = np.zeros(len(rows))
        multipliers[binding] = (
            nnls(system, np.r_[-whole, rent] / scale, maxiter=50 * len(rows))[0][:-1] * scale
        )
        self._gradient = gradient - (whole + multipliers @ rows[:, 1:])
        order = np.lexsort((-self._limits[:, 0], multipliers[3 * pieces :], multipliers[3 * pieces :] == 0))
        free, held = order[:_LIMITS], order[_LIMITS:]
        held = held[multipliers[3 * pieces + held] > 0]
        self._gradient += multipliers[3 * pieces + held] @ self._limits[held, 1:]
        normals = self._limits[held, 1:] / (np.linalg.norm(self._limits[held, 1:], axis=1)[:, None] + 1e-30)
        metric = 1e3 * scale * normals.T @ normals + _BATCH_CURVATURE * rent * np.eye(table.size)
        metric[: len(curvature), : len(curvature)] += (
            self._params.optimism * curvature - _BATCH_CURVATURE * rent * np.eye(len(curvature))
        )
        values, vectors = np.linalg.eigh(metric)
        self._whiten = vectors / np.sqrt(np.maximum(abs(values), 1e-3 * scale / max(len(values), 1)))
        self._limits, self._start = (
            self._limits[free],
            np.r_[multipliers[: 3 * pieces], multipliers[3 * pieces + free]],
        )
        self._constant = self._centre.cost - rent - table.costs[own, 0].sum()
        self.hour_value = max(multipliers[:pieces].sum() - rent, 0.0) / self.hours

    def plans(self, longest: float, resized: bool, budget: Deadline) -> list[Plan]:
        """The plans of about the same size, or else `resized`. In a small space it is all of them."""
        params = self._params
        step, count = (params.size_step, params.sizes) if resized else (params.size_step**0.35, 1)
        plans = dict.fromkeys(self._space.few or self._reassigned(step, count, longest, budget))
        if not (resized or self._space.few):
            plans |= dict.fromkeys(
                takewhile(lambda _: not budget.expired, neighbours(self._space.choices, self._plan))
            )
        plans.pop(self._plan, None)
        return list(plans)

    def _reassigned(self, step: float, count: int, longest: float, budget: Deadline) -> Iterator[Plan]:
        """The plants for ever longer campaigns and for ever shorter ones, and for those on the way back."""
        first = self._plan
        places = [i for i, one in enumerate(first) if not (one.joins_next or (i and first[i - 1].joins_next))]
        if len(places) < 2:
            return
        pricing = StagePricing(
            self._table, self._space, self._whiten, self._own, self._start, abs(self._centre.cost) or 1.0
        )
        descent = Reassignment(self._space.choices, pricing, budget)
        first, level = descent.descend(first, places, self.hours)
        yield first
        chance = random.Random(self._params.seed)
        other_rent = (
            self._table.rents[self._own].sum()
            - self._table.rents[self._own[[first[i].start for i in places]]].sum()
        )
        for ratio in (step, 1 / step):
            plan, times, dear = first, [self.hours], 0
            while (
                len(times) <= count and dear < 2 and (hours := min(times[-1] * ratio, longest)) != times[-1]
            ):
                plan, cost = descent.descend(plan, places, hours)
                cost += (other_rent + self._time_price) * (hours - self.hours)
                dear = dear + 1 if not cost < level + _DEAR * abs(self._centre.cost) else 0
                times.append(hours)
                yield plan
            for hours in times[-2::-1] if count > 1 else ():
                plan, cost = descent.descend(plan, places, hours)
                for _ in range(self._params.kicked_stages // len(places) ** 2):
                    emptied = chance.sample(places, chance.randint(2, len(places)))
                    yield plan
                    cost, plan = min(
                        (cost, plan), descent.descend(plan, places, hours, emptied)[::-1], key=itemgetter(0)
                    )
                yield plan

    def estimates(
        self, plans: Sequence[Plan], cutoff: float, longest: float, price: float
    ) -> Iterator[Candidate]:
        """Those of `plans` that may cost less than `cutoff`, the likeliest first.

        Their campaigns take at most `longest`, and each hour beyond the centre's costs `price` more.
        """
        if not plans:
            return
        entries = self._table.entries(plans)
        table, count, scale = self._table, len(self._table.rents), abs(self._centre.cost) or 1.0
        rows = np.concatenate([table.times, table.excesses, table.overfills, self._limits])
        common = np.broadcast_to(3 * count + np.arange(len(self._limits)), (len(plans), len(self._limits)))
        picks, pieces = np.hstack([entries, count + entries, 2 * count + entries, common]), entries.shape[1]
        places = np.flatnonzero(
            (rows[picks, 0] > -6 * _NEAR).any(axis=0) | (np.arange(picks.shape[1]) < pieces)
        )
        costs = sum(
            (table.costs[column] for column in entries.T),
            np.r_[self._constant - price * self.hours, self._gradient],
        )
        rents = table.rents[entries].sum(axis=1) + self._time_price + price - self._rented_twice(plans)
        with np.errstate(all="ignore"):
            problems = Minimax(
                costs[:, 0],
                costs[:, 1:] @ self._whiten,
                np.maximum(rents, 1e-9 * scale / self.hours),
                picks[:, places],
                rows[:, 0],
                rows[:, 1:] @ self._whiten,
                pieces,
                np.log(longest),
                3 * scale,
            )
            chosen, bounds, moves, times = problems.lowest(
                self._start[places], cutoff, self._params.neighbours, 2e-5 * scale
            )
        for row, cost, move, time in zip(
            chosen,
            bounds.tolist(),
            moves @ self._whiten[: self._span.stop - self._span.start].T,
            times,
            strict=True,
        ):
            yield self._candidate(plans[row], move, cost, math.exp(time))

    def _rented_twice(self, plans: Sequence[Plan]) -> np.ndarray | float:
        """What the table adds for a unit that serves several stages."""
        kinds, roles = self._space.kinds, self._space.choices.roles
        if not roles:
            return 0.0
        shared = ([kinds[kind][0] for step in plan for kind in step.kinds if kind in roles] for plan in plans)
        return np.array(
            [sum(u.rental for u in own) - sum({u.name: u.rental for u in own}.values()) for own in shared]
        )

    def _candidate(self, plan: Plan, move: np.ndarray, cost: float, hours: float) -> Candidate:
        centre, i, point = self._centre, self._product, self._point.copy()
        point[self._span] += move / max(1.0, abs(move).max(initial=0) / _FURTHEST)
        layout = (*centre.layout[:i], self._space.structure(plan), *centre.layout[i + 1 :])
        x, time = self._box.settings(np.clip(point, 0, 1)), centre.time + hours - self.hours
        return Candidate(layout, x, cost, 0.0, time, specification_violation=0.0, least_cost=cost)
