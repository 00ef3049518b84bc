"""The recipe as a directed graph: which tasks feed which, in this batch and in later ones."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from batchopt.case.tasks.base import BaseTask
from batchopt.case.tasks.destination import Destination, TaskOutlet

MAIN = "outlet"
HEEL = "heel"
# A "task" takes a stream in the same batch, and a "recycle" in a later one. A "credit" is not followed.
Fate = Literal["task", "recycle", "product", "waste", "sale", "credit"]


class Connection(NamedTuple):
    """One stream that leaves a task, and where it goes."""

    source: str
    outlet: str  # MAIN, HEEL, or a side stream such as "rest", "cuts.NAME" or "residue"
    path: str  # of its destination within the source, such as "rest_to"
    fate: Fate
    target: str = ""  # the task that takes it
    dose: str = ""  # the dose that it supplies there

    @property
    def main(self) -> bool:
        return self.outlet == MAIN

    @property
    def share(self) -> str:
        """The path, within the source, of the setting for the part that goes this way. It may have none."""
        return HEEL if self.outlet == HEEL else f"{self.path}.share"

    @property
    def label(self) -> str:
        """As in "the rest of filter" or "cut heads of distil"."""
        kind, _, name = self.outlet.partition(".")
        return f"cut {name} of {self.source}" if name else f"the {kind} of {self.source}"


@dataclass(frozen=True, eq=False)
class RecipeGraph:
    """The streams between a product's tasks, by their names.

    Within a batch, material only goes to later `tasks`, so their order is a topological one.
    """

    tasks: tuple[str, ...]
    connections: tuple[Connection, ...]  # every stream, in the order of its source

    @cached_property
    def final(self) -> str:
        """The task whose outlet counts towards demand. Only a faulty recipe has none."""
        return next((one.source for one in self.connections if one.fate == "product"), "")

    @cached_property
    def links(self) -> tuple[Connection, ...]:
        """The streams from task to task within one batch."""
        return tuple(one for one in self.connections if one.fate == "task")

    @cached_property
    def recycles(self) -> tuple[Connection, ...]:
        return tuple(one for one in self.connections if one.fate == "recycle")

    @cached_property
    def inlets(self) -> dict[str, tuple[Connection, ...]]:
        """For each task, the links that end there."""
        found: dict[str, tuple[Connection, ...]] = dict.fromkeys(self.tasks, ())
        for link in self.links:
            found[link.target] = (*found.get(link.target, ()), link)
        return found

    @cached_property
    def charges(self) -> tuple[tuple[int, ...], ...]:
        """For each task by position, the positions of those that empty into it as a charge, in that order."""
        places = {task: place for place, task in enumerate(self.tasks)}
        inlets = (self.inlets[task] for task in self.tasks)
        return tuple(tuple(places[one.source] for one in own if one.main and not one.dose) for own in inlets)

    @cached_property
    def onward(self) -> dict[str, Connection]:
        """For each task whose main outlet goes to another in the same batch, that link."""
        return {link.source: link for link in self.links if link.main}

    @cached_property
    def branched(self) -> bool:
        """Whether, within one batch, it is anything but a chain in which each task fills the next."""
        chain = len(self.links) == len(self.tasks) - 1
        return not (chain and all(map(self.passes_on, range(len(self.tasks) - 1))))

    def passes_on(self, position: int) -> bool:
        """Whether the task at `position` empties into the next in the list, as a charge."""
        link = self.onward.get(self.tasks[position])
        return bool(link and not link.dose and link.target == self.tasks[position + 1])

    def merges(self, position: int) -> bool:
        """Whether the task at `position` and the next could run in one unit."""
        apart = self.tasks[position] in self.rejoining or self.heels & {*self.tasks[position : position + 2]}
        return self.passes_on(position) and not apart

    @cached_property
    def heels(self) -> frozenset[str]:
        """The tasks that leave a heel, which any other work in their units would spoil."""
        return frozenset(one.source for one in self.recycles if one.outlet == HEEL)

    @cached_property
    def rejoining(self) -> frozenset[str]:
        """The tasks whose outlet meets a stream that parted from the same material.

        Passed straight on, it would hold its unit while that other stream is worked up, so it needs storage.
        """
        joining = (link for link in self.onward.values() if len(self.inlets[link.target]) > 1)
        return frozenset(
            link.source
            for link in joining
            if link.target in _reached([link.source], _both_ways(one for one in self.links if one != link))
        )

    def upstream(self, name: str) -> tuple[str, ...]:
        """The tasks from which material can reach `name`, in this batch or an earlier one."""
        ways = [(one.target, one.source) for one in (*self.links, *self.recycles)]
        reached = _reached([source for target, source in ways if target == name], ways)
        return tuple(task for task in self.tasks if task in reached)

    @property
    def stray(self) -> tuple[str, ...]:
        """The tasks that no stream of the same batch ties to the product."""
        reached = _reached([self.final], _both_ways(self.links))
        return tuple(task for task in self.tasks if task not in reached)


def graph_of(tasks: Sequence[BaseTask]) -> RecipeGraph:
    """An outlet with no `to` goes to the next task, except the last of them, which is the product."""
    places = {task.name: place for place, task in enumerate(tasks)}
    final = next((task for task in reversed(tasks) if task.to is None and task.has_outlet), None)

    def connections(place: int, task: BaseTask) -> Iterator[Connection]:
        if task is final:
            yield Connection(task.name, MAIN, "to", "product")
        elif task.to is not None:
            yield _connection(task.name, TaskOutlet(MAIN, "to", task.to), places)
        elif task.has_outlet:
            yield Connection(task.name, MAIN, "to", "task", tasks[place + 1].name)
        yield from (_connection(task.name, outlet, places) for outlet in task.side_outlets)
        if task.heel:
            yield Connection(task.name, HEEL, HEEL, "recycle", task.name)

    return RecipeGraph(tuple(places), tuple(one for pair in enumerate(tasks) for one in connections(*pair)))


def _connection(source: str, outlet: TaskOutlet, places: dict[str, int]) -> Connection:
    name, path, to = outlet
    if not isinstance(to, Destination):
        return Connection(source, name, path, "credit" if to == "recycle" else "waste")
    if not to.task:
        return Connection(source, name, path, "sale")
    back = places.get(to.task, len(places)) <= places[source]
    return Connection(source, name, path, "recycle" if back else "task", to.task, to.dose or "")


def _both_ways(links: Iterable[Connection]) -> list[tuple[str, str]]:
    return [way for one in links for way in ((one.source, one.target), (one.target, one.source))]


def _reached(starts: Collection[str], ways: Iterable[tuple[str, str]]) -> set[str]:
    onward: dict[str, list[str]] = {}
    for one, other in ways:
        onward.setdefault(one, []).append(other)
    reached, pending = set(starts), list(starts)
    while pending:
        new = set(onward.get(pending.pop(), ())) - reached
        reached |= new
        pending += new
    return reached
