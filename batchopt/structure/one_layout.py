"""One layout for all products (Barrera 1990, 5.3 and 5.8): the structures that suit all, and the best."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from batchopt.case.case import Case
from batchopt.case.design import Layout
from batchopt.case.equipment import Unit
from batchopt.case.product import Product
from batchopt.case.storage import Policy
from batchopt.errors import InputError, Problem
from batchopt.numerics.deadline import Deadline
from batchopt.process.summary import RecipeSummary
from batchopt.structure.choices import Plan
from batchopt.structure.costing import TIE, Costing, Point
from batchopt.structure.listing import all_plans
from batchopt.structure.moves import neighbours
from batchopt.structure.protocol import StructureSolver
from batchopt.structure.sharing import Shared
from batchopt.structure.space import StructureSpace

_FEW, _MOST_LISTED = 1000, 150_000  # plans that are listed at once, and where no other proof is found
_DEPTHS = (8, 64, 512)  # of the products' own rankings


class CommonSpace(StructureSpace):
    """A product's structures that suit every product. All of a case's have the same `choices` and plans."""

    def __init__(self, own: StructureSpace, every: Sequence[StructureSpace], form: RecipeSummary) -> None:
        self._own, self._every = own, every
        tasks = []
        for task, *peers in zip(own.product.tasks, *(space.product.tasks for space in every), strict=True):
            names = {
                key: tuple(sorted({n for peer in peers for n in getattr(peer, key)}))
                for key in ("pin", "ban")
            }
            most = min((peer.max_units for peer in peers if peer.max_units), default=None)
            tasks.append(task.model_copy(update=names | {"max_units": most}))
        super().__init__(own.case, own.product.model_copy(update={"tasks": tuple(tasks)}), form)

    def _objections(self, unit: Unit, position: int) -> list[str]:
        return self._own._objections(unit, position) or [
            f"{reason} ({space.tasks[position]} of {space.product.name}, which has the same layout)"
            for space in self._every
            for reason in space._objections(unit, position)
        ]

    def _policies(self, task: str) -> tuple[Policy | None, ...]:
        return _common_policies(self._every, self.tasks.index(task))

    def _variant(self, **keys: bool) -> StructureSpace:
        every = [space._variant(**keys) for space in self._every]
        return CommonSpace(every[self._every.index(self._own)], every, self._form)


def spaces_of(case: Case, forms: Sequence[tuple[Product, RecipeSummary]]) -> tuple[StructureSpace, ...]:
    """The space of each product. Raises InputError if they are to have one layout, and cannot."""
    spaces = tuple(StructureSpace(case, *form) for form in forms)
    if not case.one_layout:
        return spaces
    if messages := list(_mismatches(case, spaces)):
        raise InputError(Problem("one_layout", f"{message}, or remove this") for message in messages)
    return tuple(CommonSpace(space, spaces, form) for space, (_, form) in zip(spaces, forms, strict=True))


def is_one(layout: Layout) -> bool:
    """Whether all products group their tasks alike, on the same units and with the same storage."""
    shapes = {
        tuple((len(s.tasks), frozenset(map(frozenset, s.groups)), s.storage) for s in own) for own in layout
    }
    return len(shapes) == 1


def _mismatches(case: Case, spaces: Sequence[StructureSpace]) -> Iterator[str]:
    def route(space: StructureSpace) -> list[tuple[int, int]]:
        return sorted(
            (space.tasks.index(a), space.tasks.index(link.target))
            for a, link in space.product.graph.onward.items()
        )

    if case.campaigns != "sequential":
        yield 'is for one product at a time; set campaigns = "sequential"'
    first, *others = spaces
    for other in others:
        pair = f"{first.product.name} and {other.product.name}"
        if len(other.tasks) != len(first.tasks):
            yield f"{pair} have {len(first.tasks)} and {len(other.tasks)} tasks; give them the same number"
            return
        if route(other) != route(first) or other._groupings != first._groupings:
            yield f"{pair} branch or merge their tasks at different places; make them alike"
            return
    for position, task in enumerate(first.tasks[:-1]):
        if not _common_policies(spaces, position):
            yield f"the products have no storage policy in common after {task}; give them one"


def _common_policies(spaces: Sequence[StructureSpace], position: int) -> tuple[Policy | None, ...]:
    first, *others = (space.choices.policies[position + 1] for space in spaces)
    return tuple(policy for policy in first if all(policy in own for own in others))


class CommonSearch:
    """The best plans for all of `costings` at once, whose campaigns take at most `horizon` hours in all.

    Each product ranks the plans for itself. A plan in none of the rankings costs at least the sum of their
    last entries, so they grow until that passes the best common plan (Fagin's threshold algorithm).
    """

    def __init__(self, costings: Sequence[Costing], horizon: float, keep: int, deadline: Deadline) -> None:
        self.costings, self.horizon, self.keep, self.deadline = costings, horizon, keep, deadline
        self._ranks: dict[Plan, tuple[float, float]] = {}  # the hours past the horizon, and the cost

    def run(self, solver: Callable[[Costing], StructureSolver], quick: bool) -> Shared:
        space = self.costings[0].space
        if self._listed(_FEW):
            return self._shared(math.inf)
        solvers, bound = [solver(costing) for costing in self.costings], -math.inf
        self._meet(map(space.plan, space.extremes()))
        for depth in _DEPTHS[: 1 if quick else None]:
            found = [one.search(self.horizon, max(depth, self.keep)) for one in solvers]
            self._meet(point.plan for own in found for point in own.points)
            floors = [own.lower_bound for own in found]
            bound = max(bound, math.inf if math.inf in floors else sum(floors))
            self._descend()
            late, cost = self._ranks[self._best()[0]] if self._ranks else (0.0, math.inf)
            if bound >= (math.inf if late else cost - TIE * abs(cost)) or self.deadline.expired:
                return self._shared(bound)
        listable = not quick and (space.count() or math.inf) <= _MOST_LISTED
        return self._shared(math.inf if listable and self._listed(_MOST_LISTED) else bound)

    def _listed(self, most: int) -> bool:
        """Meet every plan, if there are no more than `most` and time allows."""
        plans = list(islice(all_plans(self.costings[0].space.choices), most + 1))
        for first in range(0, len(plans) if len(plans) <= most else 0, _FEW):
            if first and self.deadline.expired:
                return False
            self._meet(plans[first : first + _FEW])
        return len(plans) <= most

    def _meet(self, plans: Iterable[Plan]) -> None:
        for plan in plans:
            if plan not in self._ranks:
                points = self._points(plan)
                cost, hours = sum(point.cost for point in points), sum(point.time for point in points)
                self._ranks[plan] = max(hours - self.horizon, 0.0) if cost < math.inf else math.inf, cost

    def _points(self, plan: Plan) -> tuple[Point, ...]:
        return tuple(costing.point(plan) for costing in self.costings)

    def _best(self) -> list[Plan]:
        return sorted(self._ranks, key=self._ranks.__getitem__)[: max(self.keep, _DEPTHS[0])]

    def _descend(self) -> None:
        """Local search, until the neighbours of all the best plans have been met."""
        widened: set[Plan] = set()
        while (fresh := [plan for plan in self._best() if plan not in widened]) and not self.deadline.expired:
            widened.add(fresh[0])
            self._meet(neighbours(self.costings[0].space.choices, fresh[0]))

    def _shared(self, bound: float) -> Shared:
        """`bound` is on the plans that have not been met."""
        plans = [plan for plan in self._best() if not self._ranks[plan][0]][: self.keep]
        last = self._ranks[plans[-1]][1] if len(plans) == self.keep else math.inf
        return Shared([self._points(plan) for plan in plans], min(bound, last))
