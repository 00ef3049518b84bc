"""The stages of a structure as a graph: which feeds which, and where storage divides them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from batchopt.case.design import Structure
from batchopt.case.storage import STORED, Policy


class StageLink(NamedTuple):
    """The way from one stage to another, by their places in the structure."""

    feeder: int
    taker: int
    storage: Policy | None  # "UIS" or "FIS"; None if the batch passes straight from unit to unit


@dataclass(frozen=True)
class Topology:
    """The links between stages, and the trains: the sets of stages that no storage divides.

    Links, trains and the stages of a train all come in the order of the flow.
    """

    links: tuple[StageLink, ...]
    trains: tuple[tuple[int, ...], ...]


def topology_of(structure: Structure) -> Topology:
    return _chain(tuple(stage.storage for stage in structure[:-1]))


@lru_cache(maxsize=4096)
def _chain(policies: tuple[Policy | None, ...]) -> Topology:
    """Stages in a row, with these policies between them."""
    links = [StageLink(n, n + 1, policy if policy in STORED else None) for n, policy in enumerate(policies)]
    trains = [[0]]
    for link in links:
        if link.storage:
            trains.append([])
        trains[-1].append(link.taker)
    return Topology(tuple(links), tuple(map(tuple, trains)))
