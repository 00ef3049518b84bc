"""What one stage's tasks ask of a unit: room, time, money and ratings.

A `unit` here is its numeric properties (`Unit.numbers`), and an `amount` is a batch in units of demand.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.recipe_graph import Connection
from batchopt.plant.algebra import FLOATS, Algebra
from batchopt.process.summary import Limit, RecipeSummary, Scalar, TaskSummary

Numbers = Mapping[str, Scalar]
# Hours added to every cycle. Rounding hides them, unless the stage takes no time: its rate then stays finite.
NO_TIME = 1e-30
_UNIT_OF = {"temperature": ("K", 100.0), "pressure": ("Pa", 1e3)}


@dataclass(frozen=True)
class Timing:
    """The times of one batch in one unit: set-up, filling, the tasks, emptying, then cleaning."""

    setups: tuple[
        Scalar, ...
    ]  # by task; only the first comes before filling, and a later one takes in its branches
    fill: Scalar
    processes: tuple[Scalar, ...]  # by task
    empty: Scalar
    cleaning: Scalar

    @property
    def times(self) -> tuple[Scalar, ...]:
        return (*self.setups, self.fill, *self.processes, self.empty, self.cleaning)

    @property
    def work(self) -> Scalar:
        """From the end of filling until the batch can leave."""
        return sum(self.processes) + sum(self.setups[1:])


class Intake(NamedTuple):
    """When a stage takes in a stream. Its transfer ends `lag` hours after the work of a task has begun."""

    task: int  # by its place in the stage
    transfer: Scalar  # hours
    lag: Scalar
    hours: Scalar  # for which it is drawn on from then


class StageModel:
    """The adjacent tasks `first` to `last` of a recipe, run one after another in one unit."""

    def __init__(
        self, product: Product, recipe: RecipeSummary, first: int, last: int, algebra: Algebra = FLOATS
    ) -> None:
        self.tasks = product.tasks[first : last + 1]
        self.summaries = recipe[first : last + 1]
        self._product, self._recipe, self._first = product, recipe, first
        # By task, the positions of those that empty into it, one after another.
        self._charges = (graph := product.graph).charges[first : last + 1]
        self._gathers = graph.branched and any(place < first for own in self._charges[1:] for place in own)
        self._algebra = algebra

    def on(self, algebra: Algebra) -> "StageModel":
        """The same model, for another kind of number."""
        other = copy(self)
        other._algebra = algebra
        return other

    @property
    def sized(self) -> bool:
        """Whether a time or a cost of a batch reads its amount."""
        transfers = (
            (task.transfer_time, summary) for task, summary in zip(self.tasks, self.summaries, strict=True)
        )
        terms = [*((term, summary) for _, term, summary in self.formulas()), *transfers]
        return any(
            isinstance(term, Formula) and not term.names.isdisjoint({"batch_volume", *summary.extensive})
            for term, summary in terms
        )

    def formulas(self) -> Iterator[tuple[str, Formula, TaskSummary]]:
        """Each formula that may read the unit, with the key it stands under and its task."""
        for task, summary in zip(self.tasks, self.summaries, strict=True):
            terms = {key: getattr(task, key) for key in ("setup_time", "cleaning_time", "cleaning_cost")}
            terms |= {"utility_cost": task.utility_cost, "time": summary.time}
            terms |= {"utilities": summary.batch_utilities, **summary.volume_caps}
            yield from ((key, term, summary) for key, term in terms.items() if isinstance(term, Formula))

    def properties_needed(self) -> set[str]:
        """What a unit must state for the formulas to be evaluated."""
        return {
            name
            for _, formula, summary in self.formulas()
            for name in formula.names - {"batch_volume", *summary.intensive, *summary.extensive}
        }

    def capacities(self, unit: Numbers) -> dict[str, Scalar]:
        """The largest amount that the unit can take, by what limits it."""
        found = {}
        for summary in self.summaries:
            found[f"{summary.name}: volume"] = unit["volume"] * unit["max_fill"] / summary.size_factor
            for cause, cap in summary.volume_caps.items():
                volume = cap({**unit, **summary.intensive}, self._algebra.functions)
                found[f"{summary.name}: {cause}"] = volume / summary.size_factor
        return found

    def fills(self, unit: Numbers, amount: Scalar) -> tuple[Scalar, ...]:
        """For each task, the share of the volume in use that must reach `min_fill`."""
        return tuple(amount * summary.least_size_factor / unit["volume"] for summary in self.summaries)

    def timing(self, unit: Numbers, amount: Scalar, batch: Scalar | None = None) -> Timing:
        """Times for `amount` in the unit, out of a whole `batch` that units in phase share."""
        batch = amount if batch is None else batch
        pairs = list(zip(self.tasks, self.summaries, strict=True))
        setups = [self._value(task.setup_time, summary, unit, amount) for task, summary in pairs]
        for index in range(1, len(pairs)) if self._gathers else ():
            setups[index] = setups[index] + self._transfers(self._charges[index], batch)
        return Timing(
            setups=tuple(setups),
            fill=self._transfers(self._charges[0], batch),
            processes=tuple(self._value(summary.time, summary, unit, amount) for summary in self.summaries),
            empty=self._value(self.tasks[-1].transfer_time, self.summaries[-1], {}, batch),
            cleaning=sum(self._value(task.cleaning_time, summary, unit, amount) for task, summary in pairs),
        )

    def batch_costs(self, unit: Numbers, amount: Scalar) -> tuple[Scalar, Scalar]:
        """Cleaning and utilities that are paid for each batch in the unit."""
        cleaning = utilities = 0.0
        for task, summary in zip(self.tasks, self.summaries, strict=True):
            cleaning += self._value(task.cleaning_cost, summary, unit, amount)
            for term in (task.utility_cost, summary.batch_utilities or 0.0):
                utilities += self._value(term, summary, unit, amount)
        return cleaning, utilities

    def ratings(self, unit: Numbers, name: str) -> list[Limit]:
        """The limits that the ratings of the unit called `name` put on the conditions."""
        return [
            Limit(
                f"{summary.name}: {key} of {name}",
                values,
                unit[key],
                upper,
                *_UNIT_OF.get(key[4:], ("", 1.0)),
                stated=getattr(unit[key], "text", ""),
            )
            for summary in self.summaries
            for needs, upper in ((summary.at_least, True), (summary.at_most, False))
            for key, values in needs.items()
            if key in unit
        ]

    def shares(self, group: Sequence[Numbers]) -> list[Scalar]:
        """How units in phase divide a batch: by their working volumes."""
        if len(group) == 1:
            return [1.0]
        volumes = [unit["volume"] * unit["max_fill"] for unit in group]
        return [volume / sum(volumes) for volume in volumes]

    def group_capacities(self, group: Sequence[Numbers]) -> list[Scalar]:
        """Every cap on the batch of units in phase."""
        pairs = zip(group, self.shares(group), strict=True)
        return [capacity / share for unit, share in pairs for capacity in self.capacities(unit).values()]

    def cycle(self, group: Sequence[Numbers], batch: Scalar) -> Scalar:
        """The time between batches of units in phase, with no idling. They fill and empty together."""
        if len(group) == 1:
            alone = self.timing(group[0], batch)
            return alone.fill + alone.empty + (alone.setups[0] + alone.work + alone.cleaning) + NO_TIME
        pairs = zip(group, self.shares(group), strict=True)
        timings = [self.timing(unit, share * batch, batch) for unit, share in pairs]
        parts = zip(*((timing.setups[0], timing.work, timing.cleaning) for timing in timings), strict=True)
        return timings[0].fill + timings[0].empty + sum(map(self._algebra.greatest, parts)) + NO_TIME

    def phases(self, unit: Numbers, amount: Scalar) -> tuple[Scalar, Scalar]:
        """The first task's work in two parts: while it draws on its feed, as a filter does, and after."""
        summary = self.summaries[0]
        during, after = summary.phases or (
            (summary.time, 0.0) if self.tasks[0].is_filter else (0.0, summary.time)
        )
        return self._value(during, summary, unit, amount), self._value(after, summary, unit, amount)

    def filtration(self, groups: Sequence[Sequence[Numbers]], batch: Scalar) -> Scalar:
        """How long the slowest of `groups` draws on its feed after the transfer. Only a filter does."""
        if not self.tasks[0].is_filter:
            return 0.0
        return self._algebra.greatest(
            [
                self.phases(unit, share * batch)[0]
                for group in groups
                for unit, share in zip(group, self.shares(group), strict=True)
            ]
        )

    def intake(self, link: Connection, unit: Numbers, amount: Scalar, batch: Scalar) -> Intake:
        """How the stage takes in the stream of a `link`, for `amount` in the unit out of a whole `batch`."""
        index = next(n for n, task in enumerate(self.tasks) if task.name == link.target)
        summary, feeders = self.summaries[index], self._charges[index]
        source = self._product.graph.tasks.index(link.source)
        own = self._transfers([source] * link.main, batch)
        if link.dose:
            before, after = (summary.intensive[f"doses.{link.dose}.{side}"] for side in ("before", "after"))
            return Intake(
                index, own, before, self._value(summary.time, summary, unit, amount) - before - after
            )
        later = self._transfers(feeders[feeders.index(source) + 1 :], batch) if link.main else 0.0
        filters = not index and self.tasks[0].is_filter
        return Intake(index, own, -later, later + self.filtration([[unit]], amount) if filters else 0.0)

    def drawing(self, link: Connection, groups: Sequence[Sequence[Numbers]], batch: Scalar) -> Scalar:
        """How long the slowest of `groups` draws on a `link` after its transfer: a filter, or a dose."""
        if not (link.dose or (self.tasks[0].is_filter and link.target == self.tasks[0].name)):
            return 0.0
        return self._algebra.greatest(
            [
                self.intake(link, unit, share * batch, batch).hours
                for group in groups
                for unit, share in zip(group, self.shares(group), strict=True)
            ]
        )

    def _transfers(self, places: Sequence[int], batch: Scalar) -> Scalar:
        """Hours to empty the tasks at these positions, but for those within the stage."""
        hours: Scalar = 0.0
        for place in places:
            if place < self._first:
                hours = hours + self._value(
                    self._product.tasks[place].transfer_time, self._recipe[place], {}, batch
                )
        return hours

    def _value(self, term: float | Formula, summary: TaskSummary, unit: Numbers, amount: Scalar) -> Scalar:
        if not isinstance(term, Formula):
            return float(term)
        values = {}
        for name in term.names:
            if name == "batch_volume":
                values[name] = amount * summary.size_factor
            elif name in summary.intensive:
                values[name] = summary.intensive[name]
            elif name in summary.extensive:
                values[name] = amount * summary.extensive[name]
            else:
                values[name] = unit[name]
        return term(values, self._algebra.functions)
