"""What happens to a batch between two stages."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from batchopt.case.catalogue import TankOffer
from batchopt.case.fields import ZERO, Hours, Measure, Name, Named, ProductName, Rent, Volume
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Record
from batchopt.errors import Problem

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
    max_hold: Hours | None = Field(
        None, description="Longest wait of an unstable intermediate, in units and storage together."
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.capacity and self.tanks:
            raise ValueError("give either `capacity` or `tanks`")
        return self

    @property
    def volume(self) -> float | None:
        """What a storage point holds under FIS, in L."""
        return sum(tank.volume for tank in self.tanks) if self.tanks else self.capacity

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
    catalogue: TankOffer | None = Field(None, description="Tanks on offer, for `size`.")

    def after(self, product: str, task: str) -> StorageRule:
        """The rule in force after a task."""
        rule: StorageRule = self
        for scope in (None, product):
            for boundary in self.boundaries:
                if (boundary.product, boundary.after) == (scope, task):
                    stated = boundary.model_fields_set & set(StorageRule.model_fields)
                    if stated & {"capacity", "tanks"}:  # each replaces the other
                        stated |= {"capacity", "tanks"}
                    rule = rule.model_copy(update={key: getattr(boundary, key) for key in stated})
        return rule

    def policies(self, product: Any, task: str) -> tuple[Policy, ...]:
        """Those that a design may have after a task of a Product; none if it empties into no other task."""
        choices = self.after(product.name, task).choices if task in product.graph.onward else ()
        return tuple(one for one in choices if one in STORED or task not in product.graph.rejoining)


def storage_problems(case: Any) -> Iterator[Problem]:
    """Cross-checks on the rules in force at a Case's boundaries, each fault once."""
    yield from dict.fromkeys([*_idle_boundaries(case), *_rules(case), *_tanks(case)])
    for place, offer in {
        "storage.catalogue": case.storage.catalogue,
        "semi_continuous": case.semi_continuous,
    }.items():
        if offer and case.units:
            yield Problem(place, "is only for sizing a wholly new plant; remove it, or the existing units")


def _in_force(case: Any) -> Iterator[tuple[str, str, str, StorageRule]]:
    """Each boundary's product and task, the place that last speaks of it, and its rule."""
    places = {
        (b.product, b.after): f"storage.boundaries.{n}" for n, b in enumerate(case.storage.boundaries, 1)
    }
    for product in case.products:
        for task in product.graph.onward:
            place = places.get((product.name, task)) or places.get((None, task), "storage")
            yield product.name, task, place, case.storage.after(product.name, task)


def _idle_boundaries(case: Any) -> Iterator[Problem]:
    known = {(scope, task) for p in case.products for task in p.graph.onward for scope in (None, p.name)}
    seen = set()
    for number, boundary in enumerate(case.storage.boundaries, 1):
        key, place = (boundary.product, boundary.after), f"storage.boundaries.{number}.after"
        if key not in known:
            recipe = f"the recipe of {boundary.product}" if boundary.product else "any recipe"
            yield Problem(place, f"no task follows '{boundary.after}' in {recipe}; name the task before it")
        elif key in seen:
            yield Problem(place, f"the boundary after '{boundary.after}' is given twice; join the two")
        seen.add(key)


def _rules(case: Any) -> Iterator[Problem]:
    for _, _, place, rule in _in_force(case):
        if rule.policy == "FIS" and not (rule.volume or case.storage.catalogue):
            yield Problem(place, 'FIS needs a size; give `capacity` or `tanks`, or use policy = "UIS"')
        if rule.volume and "policy" not in rule.model_fields_set:
            yield Problem(place, 'gives a size, but storage is unlimited by default; set policy = "FIS"')
        if case.costing == "steady" and rule.max_hold is not None and set(rule.choices) & set(STORED):
            hint = 'set costing = "scheduled", or use policy = "NIS" there'
            yield Problem(f"{place}.max_hold", f"steady costing cannot limit the time in storage; {hint}")


def _tanks(case: Any) -> Iterator[Problem]:
    served: dict[tuple[str, str], str] = {}
    fellows: dict[str, tuple[Tank, ...]] = {}
    for product, task, place, rule in _in_force(case):
        for tank in rule.tanks if "FIS" in rule.choices else ():
            if served.setdefault((tank.name, product), task) != task:
                hint = "give each its own tanks under storage.boundaries"
                yield Problem(f"{place}.tanks.{tank.name}", f"serves two boundaries of one recipe; {hint}")
            if fellows.setdefault(tank.name, rule.tanks) != rule.tanks and case.campaigns == "mixed":
                hint = "in mixed campaigns, products that share a tank must list the same tanks"
                yield Problem(f"{place}.tanks.{tank.name}", f"is listed differently elsewhere; {hint}")
