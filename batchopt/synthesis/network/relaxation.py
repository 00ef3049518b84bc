"""The linear relaxation of a network over a box of splits, flows and loads.

Each component's flows are scaled by its total feed, loads by the sum of all feeds, and costs by that of
the most expensive separator at that load.
"""

import math
from dataclasses import dataclass

import numpy as np

from batchopt.numerics.deadline import Deadline
from batchopt.synthesis.network.balance import MAX_CIRCULATION, Demand
from batchopt.synthesis.network.program import Row, WarmProgram
from batchopt.synthesis.network.superstructure import NetworkSuperstructure


@dataclass
class VariableBox:
    """Lower and upper bounds on the variables of the relaxation."""

    low: np.ndarray
    high: np.ndarray

    def copy(self) -> "VariableBox":
        return VariableBox(self.low.copy(), self.high.copy())


class Relaxation:
    """The linear relaxation of one superstructure.

    The variables are the splits, the loads, and the flows in outlets and pipes, in that order.
    """

    def __init__(self, plant: NetworkSuperstructure, demands: list[Demand], deadline: Deadline) -> None:
        self.plant = plant
        self.throughput = plant.total.sum()
        self.money = max((unit.cost(self.throughput) for unit in plant.separators), default=0.0) or 1.0
        self.loads = len(plant.pipes) + np.arange(len(plant.separators))
        self.size = len(plant.pipes) + len(plant.separators)
        self._outflow = self._number(plant.carries)
        self._flow = self._number(plant.carries[plant.source])
        # Rows of (pipe's flow, outlet's flow, split), where the first is the product of the others.
        self.products, self.weights = self._bilinear_terms()
        planes: list[Row] = [
            ({flow: 1.0, outflow: 0.0, split: 0.0}, -math.inf, math.inf)
            for flow, outflow, split in self.products.tolist()
            for _ in range(4)
        ]
        cutoff: Row = (dict.fromkeys(self.loads.tolist(), 0.0), -math.inf, math.inf)
        self._cutoff = len(planes)
        self.program = WarmProgram(
            self.size, [*planes, cutoff, *self._balances(), *self._demands(demands)], deadline
        )

    def _number(self, used: np.ndarray) -> np.ndarray:
        numbers = np.full(used.shape, -1)
        numbers[used] = self.size + np.arange(used.sum())
        self.size += int(used.sum())
        return numbers

    def _bilinear_terms(self) -> tuple[np.ndarray, np.ndarray]:
        plant, terms, weights = self.plant, [], []
        for pipe, outlet in enumerate(plant.source):
            targets, held = plant.outlets[outlet].targets, np.flatnonzero(plant.carries[outlet])
            follows = len(targets) == 2 and plant.pipes[pipe][1] == targets[1]  # from the other pipe's
            if len(targets) > 1 and len(held) > 1 and not follows:
                terms += [(self._flow[pipe, c], self._outflow[outlet, c], pipe) for c in held]
                weights += list(plant.total[held] / self.throughput)
        return np.array(terms, dtype=int).reshape(-1, 3), np.array(weights)

    def _inflow(self, pipes: np.ndarray, weights: np.ndarray) -> dict[int, float]:
        return {
            int(self._flow[pipe, c]): weights[c]
            for pipe in np.flatnonzero(pipes)
            for c in np.flatnonzero(weights)
            if self._flow[pipe, c] >= 0
        }

    def _balances(self) -> list[Row]:
        plant, one_hot = self.plant, np.eye(len(self.plant.total))
        rows: list[Row] = []
        for o, outlet in enumerate(plant.outlets):
            leaving = plant.source == o
            if outlet.targets:
                rows.append((dict.fromkeys(np.flatnonzero(leaving).tolist(), 1.0), 1.0, 1.0))
            for c in np.flatnonzero(plant.carries[o]):
                own = {int(self._outflow[o, c]): -1.0}
                rows.append((own | self._inflow(leaving, one_hot[c]), 0.0, 0.0))
                if not plant.fed[o, c]:
                    rows.append((own | self._inflow(plant.into_outlet[o], one_hot[c]), 0.0, 0.0))
        for load, pipes in zip(self.loads, plant.into_separator, strict=True):
            rows.append(({int(load): -1.0} | self._inflow(pipes, plant.total / self.throughput), 0.0, 0.0))
        return rows

    def _demands(self, demands: list[Demand]) -> list[Row]:
        rows = []
        for demand in demands:
            weights = demand.weights * self.plant.total
            scale = abs(weights).max() or abs(demand.least) or 1.0
            terms = self._inflow(self.plant.into_product[demand.product], weights / scale)
            rows.append((terms, demand.least / scale, math.inf))
        return rows

    def whole(self) -> VariableBox:
        plant = self.plant
        box = VariableBox(np.zeros(self.size), np.full(self.size, MAX_CIRCULATION))
        box.high[: len(plant.pipes)] = 1.0
        box.high[self.loads] *= plant.into_separator.sum(axis=1)
        fed = self._outflow[plant.fed > 0]
        box.low[fed] = box.high[fed] = (plant.fed / np.where(plant.total, plant.total, 1.0))[plant.fed > 0]
        return box

    def costs(self, point: np.ndarray) -> np.ndarray:
        """Each separator's true cost at the loads in `point`."""
        loads = (point[self.loads] * self.throughput).tolist()
        return np.array([unit.cost(load) for unit, load in zip(self.plant.separators, loads, strict=True)])

    def chords(self, box: VariableBox) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and intercepts of the lines under the concave costs."""
        low, high, least = box.low[self.loads], box.high[self.loads], self.costs(box.low)
        wide = high - low > 1e-9
        slopes = np.where(wide, (self.costs(box.high) - least) / np.where(wide, high - low, 1.0), 0.0)
        return slopes, least - slopes * low

    def cap_flows(self, box: VariableBox, cutoff: float) -> bool:
        """Drop the loads that cost more than `cutoff`, and the flows that need them. False if all go."""
        plant, least = self.plant, self.costs(box.low)
        if least.sum() >= cutoff:
            return False
        outlet = {(o.unit, o.label): k for k, o in enumerate(plant.outlets)}
        for k, (load, unit) in enumerate(zip(self.loads, plant.separators, strict=True)):
            most = unit.load_costing(cutoff - least.sum() + least[k], box.high[load] * self.throughput)
            box.high[load] = max(min(box.high[load], most / self.throughput * (1 + 1e-12)), box.low[load])
            for o in (outlet[unit.name, "top"], outlet[unit.name, "bottom"]):
                held = plant.carries[o]
                flows, cap = self._outflow[o, held], box.high[load] * self.throughput / plant.total[held]
                box.high[flows] = np.maximum(np.minimum(box.high[flows], cap), box.low[flows])
        return True

    def restrict(
        self, box: VariableBox, cutoff: float = math.inf, corners: VariableBox | None = None
    ) -> None:
        """Enclose each product of split and flow between the four planes through the box's corners.

        With a single point for `corners` the planes coincide, and linearise the network there.
        """
        program, corners, count = self.program, corners or box, self._cutoff
        _, outflow, split = self.products.T
        low, high = corners.low, corners.high
        splits = np.column_stack([low[split], high[split], high[split], low[split]]).ravel()
        flows = np.column_stack([low[outflow], high[outflow], low[outflow], high[outflow]]).ravel()
        program.values[1 : 3 * count : 3], program.values[2 : 3 * count : 3] = -splits, -flows
        below = np.arange(count) % 4 < 2
        program.least[:count] = np.where(below, -splits * flows, -math.inf)
        program.most[:count] = np.where(below, math.inf, -splits * flows)
        slopes, intercepts = self.chords(box)
        program.values[program.first[count] : program.first[count + 1]] = slopes / self.money
        program.most[count] = (cutoff - intercepts.sum()) / self.money
        program.restrict(box.low, box.high)

    def cheapest(self, slopes: np.ndarray) -> tuple[float, np.ndarray | None]:
        costs = np.zeros(self.size)
        costs[self.loads] = slopes / self.money
        bound, point = self.program.minimise(costs)
        return bound * self.money, point

    def splits(self, point: np.ndarray, negligible: float = 1e-9) -> np.ndarray:
        """The splits that the total flows in `point` imply."""
        plant = self.plant
        flows = np.where(self._flow >= 0, point[self._flow], 0.0)
        totals = np.where(flows.max(axis=1) > negligible, flows @ plant.total, 0.0)
        sums = np.bincount(plant.source, totals)[plant.source]
        return np.where(sums > 0, totals / np.where(sums > 0, sums, 1.0), 0.0)
