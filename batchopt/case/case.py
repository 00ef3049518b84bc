"""The case: everything that the user states, in format 1."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainValidator, PrivateAttr, ValidationError

from batchopt.case import limits
from batchopt.case.catalogue import CatalogueEntry, SemiContinuousOffer
from batchopt.case.components import Component
from batchopt.case.consistency import inconsistencies, inconsistent_parts, unused
from batchopt.case.equipment import Unit
from batchopt.case.fields import CONTROL, Flag, Measure, Name
from batchopt.case.fit import FitRequest, Fitted
from batchopt.case.orders import FixedBatch, Order, Overrun, order_problems, with_demands
from batchopt.case.planning import Calendar, Changeover, dates_are_readable
from batchopt.case.product import Product
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.reading.paths import mistakes
from batchopt.case.reading.plain import plain
from batchopt.case.reading.prepare import prepare
from batchopt.case.reading.reuse import unchanged
from batchopt.case.record import Record, problems_in
from batchopt.case.resources import Resource, resource_problems
from batchopt.case.stock import Stock
from batchopt.case.storage import Storage
from batchopt.case.supply import amount_unit, first_amounts, is_linked, supply_notes, with_suppliers
from batchopt.case.thermodynamics import Thermodynamics
from batchopt.errors import InputError, Problem, closest

_MOST_PROBLEMS = 200


def _read_merging(raw: Any) -> bool | tuple[tuple[str, ...], ...]:
    if isinstance(raw, bool):
        return raw
    if isinstance(raw, list | tuple) and all(
        isinstance(group, list | tuple) and len(group) > 1 and all(isinstance(name, str) for name in group)
        for group in raw
    ):
        return tuple(tuple(group) for group in raw)
    raise ValueError('expected true, false, or groups of task names such as [["react", "quench"]]')


Title = Annotated[str, AfterValidator(lambda text: CONTROL.sub(" ", text))]
Merging = Annotated[
    bool | tuple[tuple[str, ...], ...],
    PlainValidator(_read_merging, json_schema_input_type=bool | list[list[str]]),
]


@dataclass(frozen=True)
class Origin:
    """What a case was read from."""

    file: Path = Path("case")  # tables and includes are looked for beside it
    files: tuple[Path, ...] = ()  # the case file, its includes and its tables, which no output may replace
    allow_python: bool = False
    inert_python: bool = False
    data: Mapping[str, Any] = field(default_factory=dict)
    currency: str = "USD"
    notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by the key of a table
    products: tuple[Product, ...] = ()  # as they are stated, where `Case.products` has amounts filled in
    given: bool = False  # whether `making` has set those amounts, so that they are no longer to be chosen
    known: tuple[Any, ...] = ()  # the names against which its records were checked


class Case(Record):
    """A plant, its products and their recipes.

    `Case(**keys)` takes the keys of a case file, with dicts for tables, and raises InputError with
    every problem in them.
    """

    format: Literal[1] = Field(1, description="The version of the case format.")
    name: Title = Field("", description="A title for charts and reports.")
    horizon: Annotated[Quantity, Measure("h", sign="positive")] | None = Field(
        None, description="The time within which all products must be made."
    )
    costing: Literal["scheduled", "steady"] = Field(
        "scheduled", description="Whole batches on a real schedule, or steady cycling with no end effects."
    )
    campaigns: Literal["sequential", "mixed"] = Field(
        "sequential", description="One product at a time, or their batches interleaved."
    )
    objective: Literal["cost", "makespan", "profit"] = Field(
        "cost",
        description="The least cost; the least time to the last discharge, and then cost; or the most profit "
        "within the horizon.",
    )
    rental_basis: Literal["campaign", "span", "use"] = Field(
        "campaign",
        description="For how long a unit is rented: the whole campaign, from its first activity to its last, "
        "or while it is occupied.",
    )
    share_units: Flag = Field(False, description="Whether a unit may serve several stages of one product.")
    one_layout: Flag = Field(
        False, description="Whether all products must run on the same stages, units and storage."
    )
    merge_tasks: Merging = Field(
        False, description="`true` lets adjacent tasks share a unit; groups of task names make them share."
    )
    in_phase: Flag = Field(False, description="Whether parallel units may share one batch between them.")
    units: tuple[Unit, ...] = Field((), max_length=limits.UNITS, description="The plant's vessels.")
    catalogue: tuple[CatalogueEntry, ...] = Field((), description="Units on offer, for `size`.")
    semi_continuous: tuple[SemiContinuousOffer, ...] = Field(
        (), description="Units that `size` buys by rate."
    )
    storage: Storage = Field(default_factory=lambda: Storage.model_construct(), description="Storage rules.")
    components: dict[Name, Component] = Field({}, description="Substances, by name.")
    thermodynamics: Thermodynamics | None = Field(None, description="Data on the mixture.")
    products: tuple[Product, ...] = Field(
        min_length=1, max_length=limits.PRODUCTS, description="What to make."
    )
    orders: tuple[Order, ...] = Field((), description="What is wanted, and when.")
    stock: tuple[Stock, ...] = Field((), description="Materials that tasks take and give.")
    changeovers: tuple[Changeover, ...] = Field((), description="Times and costs between products.")
    calendar: Calendar | None = Field(None, description="Start date, outages and shifts.")
    resources: tuple[Resource, ...] = Field((), description="Operators and utilities that tasks share.")
    fixed_batches: tuple[FixedBatch, ...] = Field((), description="Batches held to a unit or a time.")
    overruns: tuple[Overrun, ...] = Field((), description="Work that runs late, for `replan`.")
    fit: FitRequest | None = Field(None, description="The constants to fit to a laboratory's runs.")
    fitted: tuple[Fitted, ...] = Field((), description="What earlier fits have found out.")

    _origin: Origin = PrivateAttr()

    def __init__(self, /, *, allow_python: bool = False, **keys: Any) -> None:
        self._read(keys, {}, Origin(allow_python=allow_python))

    @classmethod
    def _from(cls, keys: Mapping[str, Any], values: Mapping[str, Any], origin: Origin) -> "Case":
        case = cls.__new__(cls)
        case._read(keys, values, origin)
        return case

    @classmethod
    def restore(cls, keys: Mapping[str, Any], *, allow_python: bool = False) -> "Case":
        """The case that `to_dict` gave. Unless `allow_python`, its Python models are kept but cannot run."""
        return cls._from(keys, {}, Origin(allow_python=allow_python, inert_python=not allow_python))

    def _read(
        self,
        keys: Mapping[str, Any],
        values: Mapping[str, Any],
        origin: Origin,
        currency: str | None = None,
        like: "Case | None" = None,
    ) -> None:
        """`like` is the case that `values` change. What they leave alone is not validated again."""
        draft = prepare(keys, origin.file, values)
        data, reading = draft.data, draft.reading
        reading.allow_python, reading.inert_python = origin.allow_python, origin.inert_python
        if like and not like._origin.products and (reading.names, reading.uses) == origin.known:
            reading.ready = unchanged(like, keys, data, values)
        reading.currency = origin.currency if reading.ready else currency
        try:
            type(self).model_rebuild()
            self.__pydantic_validator__.validate_python(
                with_demands(data), self_instance=self, context=reading
            )
        except ValidationError as error:
            if reading.ready:  # the change may be to another currency
                self._read(keys, values, origin)
                return
            if currency is None and len(reading.currencies) > 1:
                # Blame the few values in a stray currency, even where one of them comes first.
                self._read(keys, values, origin, reading.currencies.most_common(1)[0][0])
            found = [_misplaced(problem) for problem in problems_in(error, data)]
            raise InputError(_first(draft.located(found + list(inconsistent_parts(draft))))) from None
        notes = {key: kept for key, kept in origin.notes.items() if key not in values}
        notes |= {table.kind: tuple(table.notes) for table in draft.tables}
        self._origin = replace(
            origin,
            files=(*origin.files, *(file.absolute() for file in draft.files)),
            data=data,
            currency=reading.currency or "USD",
            notes=notes,
            products=(),
            given=False,
            known=(reading.names, reading.uses),
        )
        if not draft.faulty and is_linked(self.products):
            with suppress(CycleError, KeyError):  # the checks name a ring of products, or one with no outlet
                vars(self)["products"] = with_suppliers(self.products)
        found = list(inconsistent_parts(draft) if draft.faulty else inconsistencies(self))
        if not draft.faulty and dates_are_readable(self):
            found += [*order_problems(self), *resource_problems(self)]
        for path in draft.added:
            found += mistakes(self, path, values.get(path) is None, reading.uses)
        if found or draft.problems:
            raise InputError(_first(draft.located(found)))
        if self.units and (self.stock or self.objective == "profit"):
            self._settle()

    def _settle(self) -> None:
        """Give each product an amount, and leave out those of which none is needed."""
        amounts = first_amounts(self)
        if not any(amounts.values()):
            raise InputError.at("products", 'none is needed; give one a demand, or set objective = "profit"')
        stated = self.stated_products
        counted = (
            p if p.demand else p.model_copy(update={"demand": Quantity(0.0, amount_unit(self, p))})
            for p in stated
        )
        self._origin = replace(self._origin, products=tuple(counted))
        vars(self)["products"] = self.making(amounts).products

    def making(self, amounts: Mapping[str, float]) -> "Case":
        """A copy whose `products` are those with an amount here, and have it as their demand."""
        products = tuple(p.making(amounts[p.name]) for p in self.stated_products if amounts.get(p.name))
        made = self.model_copy(update={"products": products})
        made._origin = replace(self._origin, products=self.stated_products, given=True)
        return made

    @property
    def amounts_given(self) -> bool:
        return self._origin.given

    @property
    def stated_products(self) -> tuple[Product, ...]:
        """All that the case lists. `products` has only those that are made, each with its amount."""
        return self._origin.products or self.products

    @classmethod
    def _hint_for(cls, key: str, likely: str | None) -> str:
        hints = {
            "allow_python": "a file cannot grant this; pass --allow-python",
            "outages": "put it under [calendar]",
            "tasks": "put the tasks under their product, as [[products.tasks]]",
        }
        return hints.get(key) or super()._hint_for(key, likely or closest(key, ["include", "networks"]))

    def __eq__(self, other: object) -> bool:
        """Cases are equal if they state the same, wherever that was read from."""
        return isinstance(other, Case) and self._origin.data == other._origin.data

    def __hash__(self) -> int:
        return hash((self.name, self.horizon, *(unit.volume + unit.rental for unit in self.units)))

    @property
    def currency(self) -> str:
        return self._origin.currency

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read but has no effect, such as the ignored columns of a table. Any may be a mistake."""
        return (
            *(note for notes in self._origin.notes.values() for note in notes),
            *unused(self),
            *supply_notes(self),
        )

    def to_dict(self) -> dict[str, Any]:
        """The case as stated, with includes and tables filled in. `Case(**keys)` reads it back."""
        keys: dict[str, Any] = plain(self._origin.data)
        for product in keys["products"]:
            for task in product["tasks"]:
                if callable(source := task.get("source")):
                    named = source if hasattr(source, "__qualname__") else type(source)
                    task["source"] = f"{named.__module__}:{named.__qualname__}"
        return keys

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """A copy with the value at each path replaced, as in `{"units.R-1.rental": "60 USD/h"}`.

        None removes a key. Raises InputError for a path that names nothing.
        """
        changed = type(self).__new__(type(self))
        changed._read(self._origin.data, values, self._origin, like=self)
        return changed

    def task_groups(self, product: Product) -> list[tuple[int, int]]:
        """The (start, end) of each group of tasks that `merge_tasks` names, and of each other task."""
        names = tuple(task.name for task in product.tasks)
        named = () if isinstance(self.merge_tasks, bool) else self.merge_tasks
        found, start = [], 0
        while start < len(names):
            sizes = (len(group) for group in named if names[start : start + len(group)] == group)
            found.append((start, start + max(sizes, default=1)))
            start = found[-1][1]
        return found

    @cached_property
    def unit_named(self) -> dict[str, Unit]:
        return {unit.name: unit for unit in self.units}


def _misplaced(problem: Problem) -> Problem:
    """In TOML a key belongs to the last [table] above it, which is easy to forget."""
    parent, _, key = problem.place.rpartition(".")
    unexplained = problem.message.startswith("unknown key") and not problem.message.endswith("?")
    if parent and unexplained and key in (*Case.model_fields, "include"):
        return Problem(
            problem.place, f"{problem.message}; if it is the case's own, move it above the first [table]"
        )
    return problem


def _first(problems: list[Problem]) -> list[Problem]:
    more = len(problems) - _MOST_PROBLEMS
    return problems if more < 2 else [*problems[:_MOST_PROBLEMS], Problem("", f"and {more} more")]
