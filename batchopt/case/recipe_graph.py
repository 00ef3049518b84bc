"""The recipe as a directed graph: which tasks feed which."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from graphlib import TopologicalSorter


@dataclass(frozen=True)
class RecipeGraph:
    """The flow of one batch between a product's tasks, by their names."""

    feeders: Mapping[str, tuple[str, ...]]  # for each task, those whose outlet it takes
    final: str  # the task whose outlet counts towards demand

    @cached_property
    def successors(self) -> dict[str, tuple[str, ...]]:
        """For each task, those that take its outlet."""
        found: dict[str, tuple[str, ...]] = dict.fromkeys(self.feeders, ())
        for name, feeders in self.feeders.items():
            for feeder in feeders:
                found[feeder] += (name,)
        return found

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The tasks in topological order: each comes after its feeders."""
        return tuple(TopologicalSorter(self.feeders).static_order())

    def upstream(self, name: str) -> tuple[str, ...]:
        """The tasks from which material can reach `name`, in topological order."""
        reached = set(self.feeders[name])
        for task in reversed(self.order):
            if task in reached:
                reached.update(self.feeders[task])
        return tuple(task for task in self.order if task in reached)


@lru_cache(maxsize=1024)
def chain_of(names: tuple[str, ...]) -> RecipeGraph:
    """The graph in which each task feeds the next."""
    return RecipeGraph({name: names[max(i - 1, 0) : i] for i, name in enumerate(names)}, names[-1])
