"""The checkers' own reading of the case: the room, time, money and storage that a design needs.

It follows the manual, and repeats what `plant` works out on purpose: a mistake there must not recur here.
An `amount` is in units of demand, and a unit goes by its name.
"""

from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from batchopt.case.case import Case
from batchopt.case.design import Stage, Structure
from batchopt.case.planning import Changeover
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.recipe_graph import Connection
from batchopt.case.storage import StorageRule, Tank
from batchopt.process.summary import RecipeSummary, TaskSummary


class Routing(Protocol):
    """A product, the summary of its simulated recipe, and its stages in a design."""

    @property
    def product(self) -> Product: ...
    @property
    def summary(self) -> RecipeSummary: ...
    @property
    def structure(self) -> Structure: ...


class Activity(NamedTuple):
    """One step of a batch in a unit. `kind` is the `activity` of its row in a schedule."""

    task: str
    kind: str
    hours: float


class ProductRequirements:
    """What one product needs of each of its stages."""

    def __init__(self, case: Case, routing: Routing) -> None:
        self.case, self.product, self.structure = case, routing.product, routing.structure
        self.name, self.demand = self.product.name, float(self.product.demand)
        self.tasks = {task.name: task for task in self.product.tasks}
        self.summaries = {summary.name: summary for summary in routing.summary}
        self.units = {name for stage in self.structure for name in stage.units}
        self.stage_of = {task: index for index, stage in enumerate(self.structure) for task in stage.tasks}
        # The streams that pass from one stage to another.
        self.links = [
            k for k in self.product.graph.links if self.stage_of[k.source] != self.stage_of[k.target]
        ]
        self.onward = {self.stage_of[link.source]: link for link in self.links if link.main}  # by stage

    @property
    def leading(self) -> list[int]:
        """The stages whose work the product waits for, in order. The last gives it."""
        found = {self.stage_of[self.product.graph.final]}
        for link in sorted(self.links, key=lambda link: -self.stage_of[link.source]):
            found |= (
                {self.stage_of[link.source]} if link.main and self.stage_of[link.target] in found else set()
            )
        return sorted(found)

    def shares(self, group: Sequence[str]) -> dict[str, float]:
        """The part of a batch that each unit in phase takes."""
        room = {name: self._working_volume(name) for name in group}
        return {name: volume / sum(room.values()) for name, volume in room.items()}

    def capacities(self, stage: Stage, unit: str) -> Iterator[tuple[str, float]]:
        """Each cap on the amount in a unit, with its cause."""
        for task in stage.tasks:
            summary = self.summaries[task]
            yield f"{task}: volume", self._working_volume(unit) / summary.size_factor
            for cause, cap in summary.volume_caps.items():
                yield f"{task}: {cause}", self._value(cap, summary, unit, 0.0) / summary.size_factor

    def least_fill(self, stage: Stage, unit: str, amount: float) -> float:
        """The share of a unit's volume that is in use at the stage's emptiest moment."""
        litres = amount * min(self.summaries[task].least_size_factor for task in stage.tasks)
        return float(litres / self.case.unit_named[unit].volume)

    def ratings(self, stage: Stage, unit: str) -> Iterator[tuple[str, bool, float, float]]:
        """Each rating that the unit states: its key, whether it is a ceiling, its value and the worst met."""
        stated = self.case.unit_named[unit].numbers
        for task in stage.tasks:
            summary = self.summaries[task]
            for key in stated.keys() & summary.at_least.keys():
                yield key, True, stated[key], max(summary.at_least[key])
            for key in stated.keys() & summary.at_most.keys():
                yield key, False, stated[key], min(summary.at_most[key])

    def activities(self, index: int, unit: str, amount: float, batch: float) -> list[Activity]:
        """The steps of `amount` in a unit of a stage, out of the `batch` that units in phase share.

        The first is a set-up, the second the filling, and the last two the emptying and the cleaning.
        Where the stage `drains`, the filter's work or the dose adds to the emptying.
        A later task's set-up includes the transfers that other stages make to it.
        """
        steps, cleaning = [], 0.0
        tasks = self.structure[index].tasks
        for name in tasks:
            task, summary = self.tasks[name], self.summaries[name]
            setup = self._value(task.setup_time, summary, unit, amount)
            steps.append(Activity(name, "setup", setup + self._filling(name, batch) * (name != tasks[0])))
            steps.append(Activity(name, "process", self._value(summary.time, summary, unit, amount)))
            cleaning += self._value(task.cleaning_time, summary, unit, amount)
        steps.insert(1, Activity(tasks[0], "transfer", self._filling(tasks[0], batch)))
        steps.append(Activity(tasks[-1], "transfer", self._transfer(index, batch)))
        return [*steps, Activity(tasks[-1], "cleaning", cleaning)]

    def filters(self, index: int) -> bool:
        """Whether a stage opens with a filter, which draws on its feed while it works."""
        return self.tasks[self.structure[index].tasks[0]].is_filter

    def feeding(self, index: int, unit: str, amount: float) -> float:
        """Hours from the start of a filter's work until its feed has passed."""
        summary = self.summaries[self.structure[index].tasks[0]]
        return self._value(summary.phases[0] if summary.phases else summary.time, summary, unit, amount)

    def drains(self, index: int) -> bool:
        """Whether a stage empties straight into a filter or as a dose, and is held until all has passed."""
        return self.structure[index].storage in ("NIS", "ZW") and self._gradual(self.onward[index])

    def taker(self, index: int) -> int | None:
        """The stage into which a stage empties, if there is one."""
        return self.stage_of[self.onward[index].target] if index in self.onward else None

    def intake(self, link: Connection, unit: str, amount: float, batch: float) -> tuple[float, float, float]:
        """Hours from the start of its task's work until a link starts, is transferred and is used up."""
        index, summary = self.stage_of[link.target], self.summaries[link.target]
        own = self._transfer(self.stage_of[link.source], batch) if link.main else 0.0
        if link.dose:
            before, after = (summary.intensive[f"doses.{link.dose}.{side}"] for side in ("before", "after"))
            return before - own, before, self._value(summary.time, summary, unit, amount) - after
        charges = self.charges_into(link.target)
        later = charges[charges.index(link) + 1 :] if link.main else []
        end = -sum(self._transfer(self.stage_of[k.source], batch) for k in later)
        return end - own, end, self.feeding(index, unit, amount) if self._gradual(link) else end

    def _gradual(self, link: Connection) -> bool:
        index = self.stage_of[link.target]
        return bool(link.dose) or (self.filters(index) and link.target == self.structure[index].tasks[0])

    def charges_into(self, task: str) -> list[Connection]:
        """The links by which other stages empty into a task, but for doses."""
        return [link for link in self.links if link.target == task and link.main and not link.dose]

    def _filling(self, task: str, batch: float) -> float:
        """Hours for the stages that empty into a task to do so, one after another."""
        return sum(
            (self._transfer(self.stage_of[link.source], batch) for link in self.charges_into(task)), 0.0
        )

    def charges(self, task: str, unit: str, amount: float) -> tuple[float, float]:
        """The cleaning and the utilities that a task pays for one batch in a unit."""
        stated, summary = self.tasks[task], self.summaries[task]
        terms = stated.cleaning_cost, stated.utility_cost, summary.batch_utilities or 0.0
        cleaning, *utilities = (self._value(term, summary, unit, amount) for term in terms)
        return cleaning, sum(utilities)

    def _transfer(self, index: int, batch: float) -> float:
        """Hours to move a batch out of a stage."""
        task = self.structure[index].tasks[-1]
        return self._value(self.tasks[task].transfer_time, self.summaries[task], None, batch)

    def _working_volume(self, unit: str) -> float:
        return float(self.case.unit_named[unit].volume * self.case.unit_named[unit].max_fill)

    def _value(self, term: float | Formula, summary: TaskSummary, unit: str | None, amount: float) -> float:
        """A task's own names hide a unit's."""
        if not isinstance(term, Formula):
            return float(term)
        known = ChainMap(
            {"batch_volume": amount * summary.size_factor, **summary.intensive},
            {name: amount * summary.extensive[name] for name in term.names if name in summary.extensive},
            self.case.unit_named[unit].numbers if unit else {},
        )
        return float(term(known))


@dataclass
class Store:
    """Storage after a stage of one product or, in mixed campaigns, of several."""

    rule: StorageRule
    finite: bool
    stages: dict[str, int] = field(default_factory=dict)  # by product, the stage that fills it
    feeders: set[str] = field(default_factory=set)
    neighbours: set[str] = field(default_factory=set)  # the units on both sides
    idle: set[str] = field(default_factory=set)  # the named tanks that none of its products rents

    @property
    def tanks(self) -> list[str]:
        return [tank.name for tank in self.rule.tanks if self.finite]

    @property
    def rented(self) -> list[Tank]:
        return [tank for tank in self.rule.tanks if tank.name not in self.idle]

    @property
    def capacity(self) -> float | None:
        """In L; None if unlimited."""
        room = self.rule.capacity or sum(tank.volume for tank in self.rented)
        return float(room) if self.finite else None

    @property
    def terms(self) -> tuple[float | None, float, float]:
        """Its capacity, its flat rent, and its rent for each litre of its neighbours."""
        flat = self.rule.rental + sum(tank.rental for tank in self.rented)
        return self.capacity, flat, self.rule.rental_per_volume

    def rent(self, case: Case) -> float:
        """Money an hour."""
        _, flat, per_volume = self.terms
        return flat + per_volume * sum(case.unit_named[name].volume for name in sorted(self.neighbours))

    def is_also(self, other: "Store") -> bool:
        """Products share storage if they name the same tanks, or fill it from one unit on the same terms."""
        if self.stages.keys() & other.stages.keys() or self.tanks != other.tanks:
            return False
        return bool(self.tanks or (self.terms == other.terms and self.feeders & other.feeders))


def stores(
    case: Case, products: Sequence[ProductRequirements], idle: Mapping[str, Collection[str]]
) -> list[Store]:
    """The storage points of these products, each of which does without its `idle` tanks."""
    found: list[Store] = []
    for product in products:
        for index, link in product.onward.items():
            giver, taker = product.structure[index], product.structure[product.stage_of[link.target]]
            if not giver.stored:
                continue
            rule, sides = case.storage.after(product.name, giver.tasks[-1]), {*giver.units, *taker.units}
            own = Store(rule, giver.storage == "FIS", {product.name: index}, set(giver.units), sides)
            own.idle = set(own.tanks).intersection(idle.get(product.name, ()))
            if case.campaigns == "mixed" and (shared := next(filter(own.is_also, found), None)):
                shared.stages |= own.stages
                shared.idle &= own.idle
                shared.feeders |= own.feeders
                shared.neighbours |= own.neighbours
            else:
                found.append(own)
    return found


def changeovers(case: Case, unit: str) -> dict[tuple[str, str], tuple[float, float]]:
    """The hours and the money for a unit to turn from one product to another."""
    return {
        (entry.before, entry.after): (float(entry.time), float(entry.cost)) for entry in _applying(case, unit)
    }


def forbidden_changeovers(case: Case, unit: str) -> set[tuple[str, str]]:
    stated = {(entry.before, entry.after): entry.forbidden for entry in _applying(case, unit)}
    return {pair for pair, forbidden in stated.items() if forbidden}


def _applying(case: Case, unit: str) -> Iterator[Changeover]:
    """An entry for this unit comes later than one for all, and so replaces it."""
    entries = sorted(case.changeovers, key=lambda entry: bool(entry.units))
    return (entry for entry in entries if unit in entry.units or not entry.units)
