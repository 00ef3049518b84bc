"""The stages of a structure as a graph: which feeds which, and where storage divides them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from batchopt.case.design import Structure
from batchopt.case.recipe_graph import Connection, RecipeGraph
from batchopt.case.storage import STORED, Policy


class StageLink(NamedTuple):
    """The way from one stage to another, by their places in the structure."""

    feeder: int
    taker: int
    storage: Policy | None  # "UIS" or "FIS"; None if the batch passes straight from unit to unit


class SideLink(NamedTuple):
    """A side stream from one stage to another. It is collected in a receiver, which has no limit."""

    feeder: int
    taker: int
    connection: Connection


@dataclass(frozen=True)
class Topology:
    """The links between stages, and the trains: the sets of stages that no storage divides.

    A stage empties by at most one of the `links`, so a train is a tree that ends in its last stage.
    Links, trains and the stages of a train all come in the order of the flow.
    """

    links: tuple[StageLink, ...]
    trains: tuple[tuple[int, ...], ...]
    sides: tuple[SideLink, ...] = ()


def topology_of(structure: Structure, graph: RecipeGraph | None = None) -> Topology:
    """Without the `graph` of their recipe, the stages form a chain."""
    if graph and graph.branched:
        return network_of(graph, tuple((len(stage.tasks), stage.storage) for stage in structure))
    return _chain(tuple(stage.storage for stage in structure[:-1]))


@lru_cache(maxsize=4096)
def _chain(policies: tuple[Policy | None, ...]) -> Topology:
    """Stages in a row, with these policies between them."""
    links = [StageLink(n, n + 1, policy if policy in STORED else None) for n, policy in enumerate(policies)]
    return Topology(tuple(links), _trains(len(policies) + 1, links, ()))


@lru_cache(maxsize=4096)
def network_of(graph: RecipeGraph, stages: tuple[tuple[int, Policy | None], ...]) -> Topology:
    """The topology of a whole recipe. Each stage is its number of tasks, and the policy after it."""
    places = [place for place, (count, _) in enumerate(stages) for _ in range(count)]
    stage_of, links, sides = dict(zip(graph.tasks, places, strict=True)), [], []
    for one in graph.links:
        feeder, taker = stage_of[one.source], stage_of[one.target]
        if not one.main:
            sides.append(SideLink(feeder, taker, one))
        elif feeder != taker:
            links.append(
                StageLink(feeder, taker, policy if (policy := stages[feeder][1]) in STORED else None)
            )
    return Topology(tuple(links), _trains(len(stages), links, sides), tuple(sides))


def _trains(count: int, links: Sequence[StageLink], sides: Sequence[SideLink]) -> tuple[tuple[int, ...], ...]:
    ends = list(range(count))  # for each stage, the last of its train
    for feeder, taker, storage in reversed(links):
        ends[feeder] = ends[feeder if storage else taker]
    members: dict[int, list[int]] = {}
    suppliers: dict[int, list[int]] = {}
    for stage, end in enumerate(ends):
        members.setdefault(end, []).append(stage)
    for feeder, taker, _ in (*links, *sides):
        suppliers.setdefault(ends[taker], []).append(ends[feeder])
    order: list[int] = []
    seen: set[int] = set()

    def visit(end: int) -> None:
        if end not in seen:
            seen.add(end)
            for supplier in suppliers.get(end, ()):
                visit(supplier)
            order.append(end)

    for end in sorted(members):
        visit(end)
    return tuple(tuple(members[end]) for end in order)
