"""The case: everything that the user states, in format 1."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PrivateAttr, ValidationError

from batchopt.case import limits
from batchopt.case.catalogue import CatalogueEntry
from batchopt.case.components import Component
from batchopt.case.consistency import inconsistencies
from batchopt.case.equipment import Unit
from batchopt.case.fields import Flag, Measure, Name
from batchopt.case.paths import set_value
from batchopt.case.planning import Calendar, Changeover
from batchopt.case.prepare import prepare
from batchopt.case.product import Product
from batchopt.case.quantity import Quantity
from batchopt.case.record import Record, problems_in
from batchopt.case.storage import Storage
from batchopt.case.thermodynamics import Thermodynamics
from batchopt.errors import InputError


def _read_merging(raw: Any) -> bool | tuple[tuple[str, ...], ...]:
    if isinstance(raw, bool):
        return raw
    if isinstance(raw, list | tuple) and all(
        isinstance(group, list | tuple) and len(group) > 1 and all(isinstance(name, str) for name in group)
        for group in raw
    ):
        return tuple(tuple(group) for group in raw)
    raise ValueError('expected true, false, or groups of task names such as [["react", "quench"]]')


Merging = Annotated[
    bool | tuple[tuple[str, ...], ...],
    PlainValidator(_read_merging, json_schema_input_type=bool | list[list[str]]),
]


class Case(Record):
    """A plant, its products and their recipes.

    `Case(**keys)` takes the keys of a case file, with dicts for tables, and raises InputError with
    every problem in them.
    """

    format: Literal[1] = Field(1, description="The version of the case format.")
    name: str = Field("", description="A title for charts and reports.")
    horizon: Annotated[Quantity, Measure("h", sign="positive")] | None = Field(
        None, description="The time within which all products must be made."
    )
    costing: Literal["scheduled", "steady"] = Field(
        "scheduled", description="Whole batches on a real schedule, or steady cycling with no end effects."
    )
    campaigns: Literal["sequential", "mixed"] = Field(
        "sequential", description="One product at a time, or their batches interleaved."
    )
    merge_tasks: Merging = Field(
        False, description="`true` lets adjacent tasks share a unit; groups of task names make them share."
    )
    in_phase: Flag = Field(False, description="Whether parallel units may share one batch between them.")
    units: tuple[Unit, ...] = Field((), max_length=limits.UNITS, description="The plant's vessels.")
    catalogue: tuple[CatalogueEntry, ...] = Field((), description="Units on offer, for `size`.")
    storage: Storage = Field(default_factory=lambda: Storage.model_construct(), description="Storage rules.")
    components: dict[Name, Component] = Field({}, description="Substances, by name.")
    thermodynamics: Thermodynamics | None = Field(None, description="Data on the mixture.")
    products: tuple[Product, ...] = Field(
        min_length=1, max_length=limits.PRODUCTS, description="What to make."
    )
    changeovers: tuple[Changeover, ...] = Field((), description="Times and costs between products.")
    calendar: Calendar | None = Field(None, description="Start date, outages and shifts.")

    _data: dict[str, Any] = PrivateAttr()
    _currency: str = PrivateAttr()
    _allow_python: bool = PrivateAttr()

    def __init__(self, /, *, allow_python: bool = False, **keys: Any) -> None:
        data, reading, problems = prepare(keys)
        reading.allow_python = allow_python
        try:
            type(self).model_rebuild()
            self.__pydantic_validator__.validate_python(data, self_instance=self, context=reading)
        except ValidationError as error:
            raise InputError(problems + problems_in(error, data)) from None
        self._data, self._currency, self._allow_python = data, reading.currency or "USD", allow_python
        if problems := problems + list(inconsistencies(self)):
            raise InputError(problems)

    @property
    def currency(self) -> str:
        return self._currency

    def to_dict(self) -> dict[str, Any]:
        """The case as stated, with includes and tables filled in. `Case(**keys)` reads it back."""
        return copy.deepcopy(self._data)

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """A copy with the value at each path replaced, as in `{"units.R-1.rental": "60 USD/h"}`.

        None removes a key.
        """
        data = self.to_dict()
        for path, value in values.items():
            set_value(data, path, value)
        return Case(allow_python=self._allow_python, **data)

    @cached_property
    def unit_named(self) -> dict[str, Unit]:
        return {unit.name: unit for unit in self.units}
