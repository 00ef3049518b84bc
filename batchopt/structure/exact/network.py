"""A product's plans as paths through a network.

A node is a boundary between tasks, either with storage or with a batch size that both sides share.
Before a filter, which holds its feeder, the sides also share the time of the slowest filtration.
A slot leads from one node to another: a stage, still to be filled with groups of units.
Money is scaled by the demand, so that a path costs its rent / its rate + its spending.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice, product
from typing import NamedTuple, Self

import numpy as np

from batchopt.case.storage import STORED
from batchopt.plant.line import TOLERANCE
from batchopt.plant.stage_model import StageModel
from batchopt.structure.choices import Group, Plan, Span, StageChoice
from batchopt.structure.costing import Costing, SoundStageModel
from batchopt.structure.exact.arrays import ARRAYS, Packing
from batchopt.structure.exact.params import DEFAULTS, ExactParams
from batchopt.structure.listing import selections


@dataclass(frozen=True)
class ArrayTable:
    """Arrays with a row for each thing."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    @classmethod
    def joined(cls, tables: list[Self]) -> Self:
        if len(tables) == 1:
            return tables[0]
        return cls(*map(np.concatenate, zip(*(vars(table).values() for table in tables), strict=True)))


@dataclass(frozen=True)
class Slots(ArrayTable):
    """The arcs of a network: stages that are still to be filled with units.

    In order of layer. The last six arrays have a column for each group that might serve.
    """

    span: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    shared: np.ndarray  # whether its batch size is shared with a neighbour
    fixed: np.ndarray  # rent that any choice of groups pays: pinned units, storage and the price of time
    group: np.ndarray
    rate: np.ndarray  # zero where the group cannot serve
    rent: np.ndarray
    spending: np.ndarray  # batch costs, were the group to make the whole demand
    full: np.ndarray  # whether the shared batch is all that the group can hold
    pacing: np.ndarray  # whether the group's filtration is the one that its feeder waits for; true if none


class Runs(NamedTuple):
    """Groups at one span: a row for each group and a column for each batch size."""

    rate: np.ndarray
    spending: np.ndarray
    full: np.ndarray
    filtration: np.ndarray  # hours; infinite where the group cannot serve


class PlanNetwork:
    """The layered network whose paths are one product's plans.

    Tasks are reordered into layers so that the independent parts of the line come one after another.

    Node `layer` × `sizes` has storage, and the nodes just above it share each of the batch sizes,
    with each time of filtration.
    `whole` is false if large groups in phase or some batch sizes were left out: it then proves nothing.
    """

    def __init__(self, costing: Costing, params: ExactParams = DEFAULTS) -> None:
        self.costing, self.choices, self.params = costing, costing.choices, params
        choices = self.choices
        self._stores = [any(p is None or p in STORED for p in options) for options in choices.policies]
        self._joins = [any(p and p not in STORED for p in options) for options in choices.policies]
        self.parts = choices.parts(i for i, joins in enumerate(self._joins) if joins)
        self._layer = {task: layer for layer, task in enumerate(i for part in self.parts for i in part)}
        self.layers = choices.length
        self.spans = sorted(choices.spans.values(), key=lambda span: (self._layer[span.start], span.end))
        tasks = costing.space.product.tasks
        self._filters = {s.start for s in self.spans if self._joins[s.start] and tasks[s.start].is_filter}
        self.stock = np.array(choices.stock)
        self.packing = Packing(choices.stock)
        self.whole = True
        self._steps: dict[tuple[int, ...], StageChoice] = {}
        members = self._members()
        self.groups = list(dict.fromkeys(group for groups in members for group in groups))
        # The last row is the empty group that pads the tables.
        self.usage = np.zeros((len(self.groups) + 1, len(self.stock)), np.int64)
        np.add.at(
            self.usage, tuple(zip(*((g, k) for g, ks in enumerate(self.groups) for k in ks), strict=True)), 1
        )
        self.bits = self.packing.pack(self.usage)
        self.units_in = self.usage.sum(1)
        self.most = np.array([span.most for span in self.spans])
        with np.errstate(all="ignore"):
            self.slots = self._slots(members)

    @cached_property
    def copies(self) -> np.ndarray:
        """How many of each group the stock could form."""
        return np.where(self.usage, self.stock // np.maximum(self.usage, 1), self.stock.max()).min(1)

    @cached_property
    def part_kinds(self) -> list[np.ndarray]:
        """The kinds that can serve in each part."""
        starting = self.choices.starting
        return [
            np.array(sorted({kind for i in part for span in starting[i] for kind in span.kinds}))
            for part in self.parts
        ]

    @cached_property
    def pins(self) -> np.ndarray:
        """For each span, the bits of the units that it must take."""
        return self.packing.pack(np.array([self._marks(span.pinned) for span in self.spans]))

    @cached_property
    def wanted(self) -> np.ndarray:
        """For each layer, whether each kind can serve there or later."""
        marks = np.zeros((self.layers + 1, len(self.stock)), bool)
        for span in self.spans:
            marks[: self._layer[span.start] + 1, span.kinds] = True
        return marks

    def plan(self, slots: np.ndarray, groups: Iterable[np.ndarray]) -> Plan:
        """The plan of a path, given its slots and a row of groups for each."""
        return tuple(sorted(map(self._step, slots.tolist(), groups)))

    def _step(self, slot: int, groups: np.ndarray) -> StageChoice:
        key = slot, *groups.tolist()
        if key not in self._steps:  # good plans have most of their stages in common
            span, stored = self.spans[self.slots.span[slot]], not self.slots.head.item(slot) % self.sizes
            policy = next(p for p in self.choices.policies[span.end] if (p is None or p in STORED) == stored)
            members = sorted(self.groups[g] for g in key[1:] if g < len(self.groups))
            self._steps[key] = StageChoice(span.start, span.end, tuple(members), policy)
        return self._steps[key]

    def _marks(self, kinds: tuple[int, ...]) -> np.ndarray:
        marks = np.zeros(len(self.stock), np.int64)
        marks[list(kinds)] = 1
        return marks

    def _members(self) -> list[list[Group]]:
        """The groups that can serve each span, smallest first."""
        singles: list[list[Group]] = [[(kind,) for kind in span.kinds] for span in self.spans]
        if not self.choices.in_phase:
            return singles
        room = self.params.most_groups // len(self.spans)
        if any(self._joins):  # each group brings a batch size, and each size three slots to every span
            room = int((self.params.most_cells / 3 / len(self.spans) / self.layers) ** 0.5)
        members = []
        for span, alone in zip(self.spans, singles, strict=True):
            unpinned = Span(span.start, span.end, span.kinds, (), span.most)
            groups = list(islice(selections(unpinned, self.choices.stock), max(room, len(alone)) + 1))
            if len(groups) > max(room, len(alone)):
                self.whole = False
                largest = len(groups[max(room // self.params.cut_factor, len(alone))]) - 1
                groups = [group for group in groups if len(group) <= largest]
            members.append(groups)
        return members

    def _slots(self, members: list[list[Group]]) -> Slots:
        crews = [list(self._crews(*pair)) for pair in zip(self.spans, members, strict=True)]
        holds = [[self._holds(model, units) for model, units in span] for span in crews]
        width = max(map(len, members))
        batches = self._batches(holds, width)
        number = {group: g for g, group in enumerate(self.groups)}
        rents, volumes = np.array(
            [(r, u["volume"]) for r, u in zip(self.costing.rents, self.costing.units, strict=True)]
        ).T
        padded = []
        for s, span in enumerate(self.spans):
            sizes = batches if self._joins[span.start] or self._joins[span.end] else batches[:0]
            runs = [self._runs(*crew, held, sizes) for crew, held in zip(crews[s], holds[s], strict=True)]
            padded.append(Runs(*(np.zeros((len(sizes) + 1, width), part.dtype) for part in runs[0])))
            padded[s].filtration[:] = np.inf
            for whole, parts in zip(padded[s], zip(*runs, strict=True), strict=True):
                whole[:, : len(members[s])] = np.concatenate(parts).T
        self._filtrations = {
            start: _distinct(
                np.hstack([padded[s].filtration for s, span in enumerate(self.spans) if span.start == start])
            )
            for start in self._filters
        }
        self._paces = max((times.shape[1] for times in self._filtrations.values()), default=1)
        self.sizes = self._paces * len(batches) + 1
        tables: list[Slots] = []
        for s in range(len(self.spans)):
            ids = np.full(width, len(self.groups))
            ids[: len(members[s])] = [number[group] for group in members[s]]
            tables += self._variants(s, ids, padded[s], batches, rents, volumes)
        return Slots.joined(tables)

    def _crews(
        self, span: Span, groups: list[Group]
    ) -> Iterator[tuple[StageModel, list[dict[str, np.ndarray]]]]:
        """The groups of each size, as one group of units whose properties are columns."""
        costing = self.costing
        model = SoundStageModel(costing.space.product, costing.summary, span.start, span.end - 1, ARRAYS)
        keys = ["volume", "min_fill", "max_fill", *model.properties_needed()]
        numbers = np.zeros((len(keys), len(self.stock), 1))
        numbers[:, span.kinds, 0] = [[costing.units[kind][key] for kind in span.kinds] for key in keys]
        for size in range(1, len(groups[-1]) + 1):
            kinds = np.array([group for group in groups if len(group) == size])
            yield model, [dict(zip(keys, numbers[:, column], strict=True)) for column in kinds.T]

    @staticmethod
    def _holds(model: StageModel, units: list[dict[str, np.ndarray]]) -> np.ndarray:
        holds = ARRAYS.least(model.group_capacities(units))
        return np.where(holds > 0, holds, 0.0)

    def _batches(self, holds: list[list[np.ndarray]], width: int) -> np.ndarray:
        """The sizes that a shared batch can have: it fills one of the groups that share it."""
        joinable = [self._joins[span.start] or self._joins[span.end] for span in self.spans]
        if not any(joinable):
            return np.empty(0)
        batches = np.unique(
            np.concatenate([h for joins, hs in zip(joinable, holds, strict=True) if joins for h in hs])
        )
        # At most, each group of filters has a time of its own.
        paces = dict.fromkeys(self._filters, 0)
        for span, held in zip(self.spans, holds, strict=True):
            if span.start in paces:
                paces[span.start] = max(paces[span.start], sum(map(len, held)))
        slots = (paces.get(span.start, 1) * paces.get(span.end, 1) for span in self.spans)
        room = max(self.params.most_cells // (3 * sum(compress(slots, joinable)) * width), 2)
        self.whole &= len(batches) <= room
        if not self.whole and len(batches) > (room := max(room // self.params.cut_factor, 8)):
            batches = batches[np.linspace(0, len(batches) - 1, room).astype(int)]
        return batches

    def _runs(
        self, model: StageModel, units: list[dict[str, np.ndarray]], holds: np.ndarray, sizes: np.ndarray
    ) -> Runs:
        """The first column is for a full batch, and the others for the shared `sizes`."""
        batch = np.empty((len(holds), len(sizes) + 1))
        batch[:, :1], batch[:, 1:] = holds, sizes
        rate, cost, sound = batch / model.cycle(units, batch), 0.0, batch <= holds
        for unit, share in zip(units, model.shares(units), strict=True):
            cost += sum(model.batch_costs(unit, share * batch))
            for fill in model.fills(unit, share * batch):
                sound &= fill - unit["min_fill"] >= -TOLERANCE
        spending = cost * self.costing.priced * self.costing.demand / batch
        sound &= (rate > 0) & np.isfinite(rate + spending)
        filtration = np.where(sound, np.maximum(model.filtration([units], batch), 0.0), np.inf)
        return Runs(np.where(sound, rate, 0.0), np.where(sound, spending, 0.0), batch == holds, filtration)

    def _variants(
        self, s: int, ids: np.ndarray, runs: Runs, batches: np.ndarray, rents: np.ndarray, volumes: np.ndarray
    ) -> Iterator[Slots]:
        """The slots of a span: for storage or none on each side, and for each batch size if it is shared."""
        span, costing = self.spans[s], self.costing
        layer = self._layer[span.start]
        pinned = self._marks(span.pinned)
        for before, after in product(self._sides(span.start), self._sides(span.end)):
            stored_before, stored_after = before is None, after is None
            rate, pacing = runs.rate, np.ones_like(runs.full)
            if before is not None and span.start in self._filters:
                slowest = self._filtrations[span.start][:, before, None]
                rate, pacing = np.where(runs.filtration <= slowest, rate, 0.0), runs.filtration == slowest
            if after is not None and span.end in self._filters:
                draining = self._filtrations[span.end][:, after] / np.append(1.0, batches)
                rate = rate / (1 + rate * draining[:, None])
            alone = stored_before and stored_after
            rows = np.zeros(1, int) if alone else np.flatnonzero(((rate > 0) & pacing)[1:].any(1)) + 1
            per_volume = (
                costing.intake_rent(span.start, span.end, stored_before)
                + costing.volume_rents[span.end] * stored_after
            )
            rent = costing.demand * (rents + per_volume * volumes)
            flat = costing.flat_rents[span.end] * stored_after + costing.time_price * (layer == 0)
            each = np.ones((len(rows), 1), int)
            yield Slots(
                span=s * each[:, 0],
                tail=self._nodes(layer, rows, before),
                head=self._nodes(layer + span.end - span.start, rows, after),
                shared=rows > 0,
                fixed=(costing.demand * flat + rent @ pinned) * each[:, 0],
                group=ids * each,
                rate=rate[rows],
                rent=self.usage[ids] @ (rent * (1 - pinned)) * each,
                spending=np.where(rate > 0, runs.spending, 0.0)[rows],
                full=runs.full[rows],
                pacing=pacing[rows],
            )

    def _sides(self, boundary: int) -> list[int | None]:
        """What a boundary may be: None for storage, or without it the number of a time of filtration."""
        paces = self._filtrations[boundary].shape[1] if boundary in self._filters else self._joins[boundary]
        return [*[None] * self._stores[boundary], *range(paces)]

    def _nodes(self, layer: int, rows: np.ndarray, side: int | None) -> np.ndarray:
        return layer * self.sizes + (0 * rows if side is None else (rows - 1) * self._paces + side + 1)


def _distinct(times: np.ndarray) -> np.ndarray:
    """The different finite values in each row, in order, padded with NaN."""
    rows = [np.unique(row[np.isfinite(row)]) for row in times]
    table = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
