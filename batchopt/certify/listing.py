"""The structures that could be cheapest in a box: the exact solver names them, and each is then bounded."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchopt.case.design import Structure
from batchopt.certify.affine import AFFINE, Affine, least_subject_to
from batchopt.numerics.deadline import Deadline
from batchopt.performance.plant_model import shape_of
from batchopt.plant.line import TOLERANCE, Line
from batchopt.process.summary import Limit, RecipeSummary, map_scalars, scalars_of
from batchopt.structure.choices import Plan
from batchopt.structure.costing import TIE, Costing
from batchopt.structure.exact.network import PlanNetwork
from batchopt.structure.exact.search import BranchAndBound
from batchopt.structure.space import StructureSpace


@dataclass(frozen=True)
class Listing:
    """The cheapest structures in a box, and a lower bound on the rest.

    Costs at a reference summary, without the recipe's own. It holds for one box and all its parts.

    Any other structure that can run in the box costs at least `bound` at the reference.
    """

    reference: np.ndarray | None  # None if every structure is listed, at no particular cost
    structures: np.ndarray  # by their numbers in the Register
    costs: np.ndarray
    bound: float


def references(summary: RecipeSummary, like: Affine) -> np.ndarray:
    """A typical value of each scalar, a row each, in each box."""
    rows = []
    for form in map(like.like, scalars_of(summary)):
        middle = np.where(form.lo > 0, np.sqrt(form.lo * form.hi), form.lo / 2 + form.hi / 2)
        rows.append(np.where(np.isfinite(middle), middle, form.lo))
    return np.array(rows)


def slacks(limits: Sequence[Limit]) -> list[Affine]:
    return [slack + TOLERANCE for limit in limits for slack in limit.slacks()]


def _in_boxes(summary: RecipeSummary, rows: np.ndarray) -> RecipeSummary:
    return map_scalars(lambda x: x[rows] if isinstance(x, Affine) else x, summary)


class Register:
    """The structures of one product, numbered as they are met. An hour costs `time_price` more."""

    def __init__(self, space: StructureSpace, horizon: float, time_price: float) -> None:
        self.space, self.horizon, self.time_price = space, horizon * (1 + TOLERANCE), time_price
        self.structures: list[Structure] = []
        self.work = 0
        self._numbers: dict[Plan, int] = {}
        self._shapes: list[Hashable] = []
        self._units: list[np.ndarray] = []

    def everything(self) -> Listing:
        numbers = np.array([self._number(self.space.plan(structure)) for structure in self.space], int)
        return Listing(None, numbers, np.zeros(len(numbers)), math.inf)

    def cheapest(
        self,
        summary: RecipeSummary,
        box: int,
        reference: np.ndarray,
        ratios: tuple[float, float],
        keep: int,
        deadline: Deadline,
    ) -> Listing:
        """Solve at `reference`, with every limit eased so far that no structure of the box is lost.

        `ratios` are the least factor on time and the greatest on a batch, within the box.
        """
        values = iter(reference.tolist())
        typical = map_scalars(lambda _: next(values), summary)
        lows = map_scalars(lambda x: float(x.lo[box] if isinstance(x, Affine) else x), summary)
        highs = map_scalars(lambda x: float(x.hi[box] if isinstance(x, Affine) else x), summary)
        eased = tuple(
            replace(
                task,
                at_least=low.at_least,
                at_most=high.at_most,
                least_size_factor=high.least_size_factor * ratios[1],
            )
            for task, low, high in zip(typical, lows, highs, strict=True)
        )
        costing = Costing(self.space, eased, self.time_price)
        if not costing.choices.spans:
            return Listing(reference, np.empty(0, int), np.empty(0), math.inf)
        solver = BranchAndBound(PlanNetwork(costing), deadline, quick=True)
        found = solver.search(self.horizon / ratios[0], keep)
        self.work += 50_000 + solver.steps // 2
        numbers = np.array([self._number(point.plan) for point in found.points], int)
        costs = np.array([point.cost for point in found.points])
        return Listing(reference, numbers, costs, max(found.lower_bound * (1 - 10 * TIE), 0.0))

    def bounds(
        self, summary: RecipeSummary, own: Affine, boxes: np.ndarray, numbers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of a box and a structure: a bound on the cost, and a guess at it in the box's centre.

        `own` is the cost of the recipe itself. The guess is infinite if the centre seems to break a limit.
        """
        alike: dict[Hashable, list[int]] = {}
        for pair, number in enumerate(numbers.tolist()):
            alike.setdefault(self._shapes[number], []).append(pair)
        bare = tuple(replace(task, materials=0.0, waste=0.0, utilities=0.0) for task in summary)
        bounds, guesses = np.empty(len(boxes)), np.empty(len(boxes))
        for pairs in alike.values():
            rows = boxes[pairs]
            line = self._line(_in_boxes(bare, rows), numbers[pairs])
            cost = own[rows] + line.cost.total + self.time_price * line.campaign_time
            limits = [*map(cost.like, slacks(line.limits))]
            if self.horizon < math.inf:
                limits.append(cost.like(1 - line.campaign_time / self.horizon))
            bounds[pairs] = least_subject_to(cost, limits)
            met = np.all([slack.centre >= 0 for slack in limits], axis=0)
            guesses[pairs] = np.where(met, cost.centre + cost.error, np.inf)
            self.work += (len(pairs) + 500) * 40 * len(line.units)
        return bounds, guesses

    def _line(self, summary: RecipeSummary, numbers: np.ndarray) -> Line:
        """One line for structures of one shape: each number of a unit is an array."""
        case, structure = self.space.case, self.structures[numbers[0]]
        columns = iter(np.array([self._units[number] for number in numbers]).T)
        units = {
            name: {key: next(columns) for key in case.unit_named[name].numbers}
            for stage in structure
            for name in stage.units
        }
        return Line(case, self.space.product, summary, structure, AFFINE, units)

    def _number(self, plan: Plan) -> int:
        if plan not in self._numbers:
            case, structure = self.space.case, self.space.structure(plan)
            self._numbers[plan] = len(self.structures)
            self.structures.append(structure)
            units = [case.unit_named[name].numbers for stage in structure for name in stage.units]
            self._shapes.append(shape_of(case, structure))
            self._units.append(np.array([value for unit in units for value in unit.values()], float))
        return self._numbers[plan]
