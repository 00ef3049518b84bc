"""The stages of many structures as arrays: their times, costs and limits, with gradients in the settings."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, filterfalse
from typing import Any

import numpy as np

from batchopt.case.design import Stage, Structure
from batchopt.case.storage import STORED
from batchopt.plant.line import Line
from batchopt.process.recipe import Compiled
from batchopt.process.summary import Limit, Scalar
from batchopt.structure.choices import Plan, StageChoice
from batchopt.structure.exact.arrays import ArrayAlgebra
from batchopt.structure.space import StructureSpace

_STEP = 1e-6  # of a setting's range, for a forward difference
_TIED = 1e-4


class _TiedAlgebra(ArrayAlgebra):
    """Arrays whose first axis is a point, and then a step in each setting. Ties there are averaged."""

    def least(self, values: Sequence[Scalar]) -> Scalar:
        return -self.greatest([-value for value in values])

    def greatest(self, values: Sequence[Scalar]) -> Scalar:
        if len(values) == 1:
            return values[0]
        stacked = np.stack(np.broadcast_arrays(*map(np.atleast_2d, values)))
        top = stacked[:, :1].max(axis=0)
        tied = stacked[:, :1] >= top - _TIED * abs(top)
        return np.where(tied, stacked, 0.0).sum(axis=0) / tied.sum(axis=0)

    def divide(self, above: Scalar, below: Scalar) -> Scalar:
        return np.divide(above, below)


_TIES = _TiedAlgebra()


class _SwellingLine(Line):
    """A train whose shared batch is a variable, which `swell` scales. `overfills` bound it, by stage."""

    def __init__(self, *arguments: Any, swell: np.ndarray) -> None:
        self._swell, self.overfills = swell, [np.array(-10.0)]
        super().__init__(*arguments)

    def shared_batch(self, caps: list[list[Scalar]]) -> Scalar:
        batch = np.atleast_2d(super().shared_batch(caps))[:1] * self._swell
        self.overfills = [np.log(batch / _TIES.least(stage)) for stage in caps]
        return batch


class StageTable:
    """One product's stages, each within a given train. Entry 0 stands for no stage.

    Each row of a table is a value and then its gradient: in the scaled settings and, if stages can share a
    batch, in the logarithm of the batch of the train that begins at each task.
    """

    def __init__(
        self, space: StructureSpace, compiled: Compiled, values: np.ndarray, jacobian: np.ndarray
    ) -> None:
        self._space, self._settings = space, jacobian.shape[1]
        self._joins = any(policy not in STORED for own in space.choices.policies[1:-1] for policy in own)
        self.size = self._settings + len(space.tasks) * self._joins
        columns = np.zeros((len(values), self.size + 1))
        columns[:, 1 : self._settings + 1] = _STEP * np.nan_to_num(jacobian, posinf=0, neginf=0)
        # Its scalars are columns: the value, and then the value after a step in each variable.
        self.summary = compiled.summary(list((values[:, None] + columns)[:, :, None]))
        self._entries: dict[Plan, list[int]] = {}  # of a train, by task
        self.times = np.zeros((1, self.size + 1))  # the logarithm of the hours that it needs for the demand
        self.costs = self.times.copy()  # of its batches
        self.times[0, 0] = -np.inf
        self.excesses, self.overfills = self.times.copy(), self.times.copy()  # over its worst limit; its room
        self.rents = np.zeros(1)
        rules = (space.case.storage.after(space.product.name, task) for task in space.tasks[:-1])
        self._stores = [(0.0, 0.0), *((rule.flat_rent, rule.rental_per_volume) for rule in rules), (0.0, 0.0)]

    def entries(self, plans: Sequence[Plan]) -> np.ndarray:
        """For each plan and task, the entry of the stage that begins there. Plans may be runs of trains."""
        trains = [train for plan in plans for train in (_trains(plan) if self._joins else zip(plan))]
        shapes: dict[Hashable, list[Plan]] = {}
        for train in dict.fromkeys(filterfalse(self._entries.__contains__, trains)):
            shapes.setdefault(self._shape(train), []).append(train)
        if shapes:
            self._add(shapes.values())
        flat = chain.from_iterable(map(self._entries.__getitem__, trains))
        return np.fromiter(flat, int).reshape(len(plans), -1)

    def _add(self, shapes: Iterable[list[Plan]]) -> None:
        blocks: list[tuple[np.ndarray, ...]]
        blocks, count = [(self.times, self.costs, self.excesses, self.overfills, self.rents)], len(self.rents)
        with np.errstate(all="ignore"):
            for alike in shapes:
                blocks += self._tabulate(alike)
                for n, train in enumerate(alike):
                    own = self._entries[train] = [0] * (train[-1].end - train[0].start)
                    for k, step in enumerate(train):
                        own[step.start - train[0].start] = count + k * len(alike) + n
                count += len(alike) * len(alike[0])
        self.times, self.costs, self.excesses, self.overfills, self.rents = map(
            np.concatenate, zip(*blocks, strict=True)
        )

    def linear(self, value: Scalar, count: int = 1) -> np.ndarray:
        """A row for each of `count` trains: the value, and its gradient."""
        rows = np.empty((count, self.size + 1))
        rows.T[:] = value
        rows[:, 1:] = (rows[:, 1:] - rows[:, :1]) / _STEP
        return rows

    def _shape(self, train: Plan) -> Hashable:
        forms = self._space.forms
        return tuple(
            (s.start, s.end, tuple(tuple(forms[k] for k in group) for group in s.groups)) for s in train
        )

    def _tabulate(self, trains: Sequence[Plan]) -> Iterator[tuple[np.ndarray, ...]]:
        """The plant formulas on trains of one shape. Each place in it is a unit with arrays for numbers."""
        space, count, units = self._space, len(trains), dict[str, dict[str, Scalar]]()
        columns = iter(
            zip(*([kind for step in train for kind in step.kinds] for train in trains), strict=True)
        )

        def place() -> str:
            numbers = [space.kinds[kind][0].numbers for kind in next(columns)]
            # No unit of the case has such a name.
            units[name := f"\0{len(units)}"] = {
                key: np.array([[own[key] for own in numbers]]) for key in numbers[0]
            }
            return name

        stages: Structure = tuple(
            Stage(
                space.tasks[s.start : s.end],
                tuple(tuple(place() for _ in group) for group in s.groups),
                s.storage,
            )
            for s in trains[0]
        )
        stages, first = (*stages[:-1], replace(stages[-1], storage=None)), trains[0][0].start
        swell = 1 + _STEP * (np.arange(self.size + 1) == 1 + self._settings + first)[:, None]
        line = _SwellingLine(
            space.case, space.product, self.summary, stages, _TIES, units, first, swell=swell
        )
        for step, flow, overfill in zip(trains[0], line.flows, line.overfills, strict=True):
            rent = self._rent(
                step,
                [units[name] for name in flow.stage.units],
                flow is line.flows[0],
                flow is line.flows[-1],
            )
            time = self.linear(np.log(float(space.product.demand) / flow.capacity), count)
            cost = self.linear(line.batch_cost(flow, line.batch_counts(flow)).total, count)
            excess = self.linear(_worst(line.stage_limits(flow, {})), count)
            unsound = ~np.isfinite(time + cost).all(axis=1) | np.isnan(excess[:, 0])
            time[unsound] = cost[unsound] = 0.0
            cost[unsound, 0] = np.inf
            yield time, cost, np.nan_to_num(excess), np.nan_to_num(self.linear(overfill, count)), rent

    def flat_rent(self, place: int) -> float:
        """Of a store before the task at `place`."""
        return self._stores[place][0]

    def _rent(
        self, step: StageChoice, units: Sequence[dict[str, Scalar]], first: bool, last: bool
    ) -> np.ndarray:
        """Of a stage's units, with their share of the storage at the ends of their train."""
        by_volume = first * self._stores[step.start][1] + last * self._stores[step.end][1]
        return np.ravel(
            sum(unit["rental"] + by_volume * unit["volume"] for unit in units)
        ) + last * self.flat_rent(step.end)


def _trains(plan: Plan) -> Iterator[Plan]:
    first = 0
    for last, step in enumerate(plan, 1):
        if not step.joins_next:
            yield plan[first:last]
            first = last


def _worst(limits: Iterable[Limit]) -> Scalar:
    return -_TIES.least([1.0, *(slack for limit in limits for slack in limit.slacks())])
