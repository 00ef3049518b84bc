"""What happens to a batch between two stages."""

from typing import Annotated, Literal

from pydantic import Field

from batchopt.case.fields import ZERO, Hours, Measure, Name, Named, ProductName, Rent, Volume
from batchopt.case.quantity import Quantity
from batchopt.case.record import Record

Policy = Literal["UIS", "FIS", "NIS", "ZW"]
STORED = ("UIS", "FIS")


class Tank(Record):
    """A named storage tank."""

    name: Name = Field(description="Its tag.")
    volume: Volume = Field(description="Working volume.")
    rental: Rent = Field(ZERO, description="Charged for the whole campaign.")


class StorageRule(Record):
    """The rule at a boundary between stages."""

    policy: Literal[Policy, "choose"] = Field(
        "UIS", description="Unlimited, finite or no storage, zero wait, or `choose` for the search to decide."
    )
    rental_per_volume: Annotated[Quantity, Measure("money/h/L")] = Field(
        ZERO, description="Charged on the volumes of all units on both sides of a storage point."
    )
    rental: Rent = Field(ZERO, description="A flat charge for each storage point.")
    capacity: Volume | None = Field(None, description="Under FIS, the volume that a storage point holds.")
    tanks: tuple[Tank, ...] = Field((), description="Under FIS, named tanks in place of a capacity.")
    max_hold: Hours | None = Field(None, description="Longest wait of an unstable intermediate.")

    @property
    def choices(self) -> tuple[Policy, ...]:
        """The policies that a design may have here."""
        if self.policy != "choose":
            return (self.policy,)
        return ("FIS" if self.capacity or self.tanks else "UIS", "NIS")

    @property
    def flat_rent(self) -> float:
        return self.rental + sum(tank.rental for tank in self.tanks)


class Boundary(StorageRule):
    """A rule for one boundary. Keys left out come from `[storage]`."""

    after: Annotated[str, Named("task")] = Field(description="The task before the boundary.")
    product: ProductName | None = Field(None, description="Left out, every product with that task.")


class Storage(StorageRule):
    """The rule for every boundary, and its exceptions."""

    boundaries: tuple[Boundary, ...] = Field((), description="Rules for single boundaries.")

    def after(self, product: str, task: str) -> StorageRule:
        """The rule in force after a task."""
        rule: StorageRule = self
        for scope in (None, product):
            for boundary in self.boundaries:
                if (boundary.product, boundary.after) == (scope, task):
                    stated = boundary.model_fields_set & set(StorageRule.model_fields)
                    rule = rule.model_copy(update={key: getattr(boundary, key) for key in stated})
        return rule
