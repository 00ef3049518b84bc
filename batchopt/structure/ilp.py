"""Barrera's series of integer programs (section 5.5.3), with a binary for each set of units at a stage.

At a rate R, the program finds the least cost V of running at R. A plan that runs at r > R costs at least
S + (V - S) R / r, where S is the least that batches can cost. So the next rate worth trying is the one at
which that falls to the cost to beat: equation 5-19, which has S = 0.
"""

import math

import numpy as np
from scipy.sparse import coo_array, vstack

from batchopt.errors import InputError
from batchopt.numerics.deadline import Deadline
from batchopt.numerics.linear import solve_milp
from batchopt.structure.choices import Plan
from batchopt.structure.costing import Point
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.options import all_options
from batchopt.structure.exact.paths import Paths
from batchopt.structure.heuristics import Heuristic
from batchopt.structure.protocol import Found, best_points, cost_to_beat, found_among

_COLUMNS = 100_000


class IntegerPrograms:
    """The solver that runs an integer program at each of a series of rising rates.

    Raises InputError for a plant with too many sets of units to list.
    """

    def __init__(self, network: PlanNetwork, seed: int, deadline: Deadline) -> None:
        options = all_options(network, _COLUMNS) if network.whole else None
        if options is None:
            reason = (
                f"ilp needs a variable for each set of units at a stage, and this plant has over {_COLUMNS:,}"
            )
            raise InputError.at("structure method", f"{reason}; use exact, or set max_units")
        self.network, self.costing, self.deadline = network, network.costing, deadline
        self._start = Heuristic(network.costing, "lb-ls", seed, deadline)
        self._met: dict[Plan, Point] = {}
        # A shared batch must fill some group, so a node is taken twice: before that has happened, and after.
        slots = network.slots
        joined = np.flatnonzero(slots.tail[options.slot] % network.sizes)
        filled = np.arange(len(options) + len(joined)) >= len(options)
        options = options[np.concatenate((np.arange(len(options)), joined))]
        tail, head = slots.tail[options.slot], slots.head[options.slot]
        full, open_ended = filled | options.full, head % network.sizes > 0
        valid = np.flatnonzero(full | open_ended)
        self._options = options[valid]
        self._ends = (2 * tail + filled)[valid], (2 * head + (full & open_ended))[valid]

    def search(self, horizon: float, keep: int) -> Found:
        # A good plan in hand spares most of the programs at low rates.
        self._met |= {point.plan: point for point in self._start.search(horizon, keep).points}
        options, rates = self._options, np.unique(self._options.capacity)
        spending = np.full(len(self.network.slots), np.inf)
        np.minimum.at(spending, options.slot, options.spending)
        least = Paths(self.network, np.arange(len(spending))).to_go(spending)[0]
        taken: list[np.ndarray] = []
        lower_bound, at = math.inf, np.searchsorted(rates, self.costing.demand / horizon)
        while at < len(rates):
            rate = rates[at]
            value, path = self._solve(rate, taken)
            if value == math.inf:
                break
            if path is None:  # out of time, or the solver failed
                lower_bound = least + max(value - least, 0.0) * rate / rates[-1]
                break
            taken.append(path)
            point = self.costing.point(self.network.plan(options.slot[path], options.groups[path]))
            self._met[point.plan] = point
            cutoff = cost_to_beat(best_points(self._met.values(), horizon, keep), keep)
            if cutoff <= least:
                break
            if value >= cutoff:
                at = max(at + 1, np.searchsorted(rates, rate * (value - least) / (cutoff - least)))
        return found_among(self._met.values(), horizon, keep, lower_bound)

    def _solve(self, rate: float, taken: list[np.ndarray]) -> tuple[float, np.ndarray | None]:
        """A bound on running at `rate` by any path not `taken`, and the best such path if it is proved."""
        if self.deadline.expired:
            return -math.inf, None
        network, columns = self.network, np.flatnonzero(self._options.capacity >= rate)
        options, size = self._options[columns], len(columns)
        costs = options.rent / rate + options.spending
        typical = min((abs(p.cost) for p in self._met.values()), default=np.abs(costs).max()) or 1.0
        supply = np.zeros(2 * network.layers * network.sizes + 1)
        supply[0], supply[-1] = 1, -1
        nodes = np.concatenate([ends[columns] for ends in self._ends])
        cells = np.repeat([1.0, -1.0], size), (nodes, np.tile(np.arange(size), 2))
        rows = [coo_array(network.usage[options.groups].sum(1).T)]
        rows += [coo_array(np.isin(columns, path)[None]) for path in taken]
        most = np.array([*network.stock, *(len(path) - 1 for path in taken)])
        found = solve_milp(
            costs,
            vstack([coo_array(cells, shape=(len(supply), size)), *rows]),
            (np.append(supply, np.full(len(most), -math.inf)), np.append(supply, most)),
            (np.zeros(size), np.ones(size)),
            np.ones(size, dtype=bool),
            size=typical,
            time_limit=self.deadline.remaining,
            presolve=False,
        )
        if found.status != "optimal" or found.point is None:
            return found.bound, None
        return found.bound, columns[found.point > 0.5]
