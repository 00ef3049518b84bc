"""The structural choices of one product, in numbers: tasks by position and identical units as one kind."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from batchopt.case.storage import STORED, Policy

# The kinds of the units that share a batch, in ascending order.
Group = tuple[int, ...]


class StageChoice(NamedTuple):
    """A stage: the tasks from `start` up to but not including `end`, and its groups in ascending order."""

    start: int
    end: int
    groups: tuple[Group, ...]
    storage: Policy | None

    @property
    def kinds(self) -> list[int]:
        return [kind for group in self.groups for kind in group]

    @property
    def joins_next(self) -> bool:
        return self.storage is not None and self.storage not in STORED

    def with_groups(self, groups: Iterable[Iterable[int]]) -> "StageChoice":
        ordered = sorted(filter(None, (tuple(sorted(group)) for group in groups)))
        return StageChoice(self.start, self.end, tuple(ordered), self.storage)


# A structure in numbers. Structures that differ only by identical units have one plan.
Plan = tuple[StageChoice, ...]


@dataclass(frozen=True)
class Span:
    """Adjacent tasks that may form a stage."""

    start: int
    end: int
    kinds: tuple[int, ...]  # those that can serve it
    pinned: tuple[int, ...]  # those that must; each has one unit
    most: int  # units in parallel

    @cached_property
    def able(self) -> frozenset[int]:
        """`kinds`, for looking up."""
        return frozenset(self.kinds)


@dataclass(frozen=True)
class Choices:
    """One product's kinds of unit, spans of tasks and storage policies.

    `policies[i]` may follow a stage that ends at position i; at either end of the line it is (None,).
    A unit that stages may share is a kind of its own for each position at which such a stage starts.
    `roles` gives, for each of those kinds, all the kinds of its unit by that position.
    """

    stock: tuple[int, ...]  # units of each kind
    spans: Mapping[tuple[int, int], Span]
    policies: tuple[tuple[Policy | None, ...], ...]
    in_phase: bool
    roles: Mapping[int, Mapping[int, int]] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return len(self.policies) - 1

    @cached_property
    def starting(self) -> list[list[Span]]:
        """The spans that begin at each position, shortest first."""
        found: list[list[Span]] = [[] for _ in self.policies]
        for start, end in sorted(self.spans):
            found[start].append(self.spans[start, end])
        return found

    def narrowed(self, barred: Sequence[set[int]]) -> "Choices":
        """Without the kinds that are `barred` from each task, and the spans that then lead nowhere."""
        spans = []
        for span in self.spans.values():
            out = set().union(*barred[span.start : span.end])
            kinds = tuple(kind for kind in span.kinds if kind not in out)
            if kinds and set(span.pinned) <= set(kinds) and len(span.pinned) <= span.most:
                spans.append(
                    replace(span, kinds=kinds, most=min(span.most, sum(self.stock[k] for k in kinds)))
                )
        reached, leading = {0}, {self.length}
        for span in sorted(spans, key=lambda span: span.start):
            if span.start in reached:
                reached.add(span.end)
        for span in sorted(spans, key=lambda span: -span.end):
            if span.end in leading:
                leading.add(span.start)
        useful = {(s.start, s.end): s for s in spans if s.start in reached and s.end in leading}
        return replace(self, spans=useful)

    def role(self, kind: int, start: int) -> int:
        """The kind that the same unit has in a stage that begins at `start`."""
        return self.roles[kind].get(start, kind) if kind in self.roles else kind

    def recast(self, groups: Sequence[Group], start: int) -> tuple[Group, ...]:
        """The same units for a stage that begins at `start`, a shared one only once."""
        if not self.roles:
            return tuple(groups)
        found: list[Group] = []
        for group in groups:
            taken = {kind for earlier in found for kind in earlier if kind in self.roles}
            kinds = (self.role(kind, start) for kind in group)
            found.append(tuple(sorted(kind for kind in kinds if kind not in taken)))
        return tuple(sorted(filter(None, found)))

    def admits(self, step: StageChoice) -> bool:
        """Whether the units suit the stage. The stock is not checked."""
        span, kinds = self.spans.get((step.start, step.end)), step.kinds
        return (
            span is not None
            and 0 < len(kinds) <= span.most
            and span.able.issuperset(kinds)
            and all(kind in kinds for kind in span.pinned)
        )

    def spare(self, plan: Iterable[StageChoice]) -> list[int]:
        """The units of each kind that the steps leave."""
        used = Counter(kind for step in plan for kind in step.kinds)
        return [stock - used[kind] for kind, stock in enumerate(self.stock)]

    def parts(self, tied: Iterable[int] = ()) -> list[list[int]]:
        """The task positions, in sets that share no unit, no span and none of the boundaries `tied`."""
        links: list[set[Hashable]] = [set() for _ in range(self.length)]
        for span in self.spans.values():
            links[span.start].update(span.kinds)
        for boundary in {*tied, *(i for start, end in self.spans for i in range(start + 1, end))}:
            links[boundary - 1].add(("boundary", boundary))
            links[boundary].add(("boundary", boundary))
        parts: list[tuple[list[int], set[Hashable]]] = []
        for position, shared in enumerate(links):
            touched = [part for part in parts if part[1] & shared]
            parts = [part for part in parts if not part[1] & shared]
            positions = sorted([position, *(i for part in touched for i in part[0])])
            parts.append((positions, shared.union(*(part[1] for part in touched))))
        return sorted(positions for positions, _ in parts)
