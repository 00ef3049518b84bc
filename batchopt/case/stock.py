"""Stock: material that products take and give, and that is kept between them."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from batchopt.case.fields import ZERO, Adjustable, Measure, Name, Named, Setting
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, Reading, Record, faults

_AMOUNTS = ("kg", "mol", "L")
StockAmount = Annotated[Quantity, Measure(*_AMOUNTS)]
UnitPrice = Annotated[Quantity, Measure(*(f"money/{unit}" for unit in _AMOUNTS), sign="any")]


class Stock(Record):
    """A material that is kept in store. All its amounts are masses, or all moles, or all volumes."""

    name: Name = Field(description="For `takes` and `gives` to use.")
    initial: StockAmount = Field(ZERO, description="What is there at the start. It is paid for already.")
    capacity: StockAmount | None = Field(None, description="The most that can be kept; unlimited by default.")
    value: UnitPrice = Field(
        ZERO, description='Under `objective = "profit"`, of what is there at the end. It may be negative.'
    )

    @property
    def stated_unit(self) -> str:
        """The kg, mol or L in which it is stated; empty if it states no amount or value."""
        return next(filter(None, self._units().values()), "")

    def _units(self) -> dict[str, str]:
        stated = {key: getattr(self, key) for key in ("initial", "capacity", "value")}
        return {key: item.unit.removeprefix("money/") for key, item in stated.items() if item is not None}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        found: list[tuple[Location, str]] = [
            ((key,), f"is in {unit}, and the stock is counted in {self.stated_unit}; use one measure")
            for key, unit in self._units().items()
            if unit not in ("", self.stated_unit)
        ]
        if not found and self.capacity is not None and self.initial > self.capacity:
            found.append((("initial",), f"is more than the capacity of {self.capacity.text}"))
        if found:
            raise faults(found)
        return self


class _Withdrawal(Adjustable):
    """The annotation that reads what a task takes: a plain number, or a setting with a unit."""

    def __init__(self) -> None:
        super().__init__("", *_AMOUNTS, sign="positive")

    def read(self, raw: Any, reading: Reading) -> Any:
        taken = super().read(raw, reading)
        if not taken.unit and taken.free:
            raise ValueError('only an amount can be a range, as in { min = "40 kg", max = "60 kg" }')
        return taken if taken.unit else taken.min


StockName = Annotated[str, Named("stock")]
Takes = dict[StockName, Annotated[Quantity | Setting, _Withdrawal()]]
Gives = dict[StockName, Annotated[Quantity, Measure("", sign="positive")]]
