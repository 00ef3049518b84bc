"""A design: for each product, which units run which tasks, and at what settings."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from batchopt.case.storage import STORED, Policy

SettingValue = float | tuple[float, ...]


@dataclass(frozen=True)
class Stage:
    """Adjacent tasks that run in one unit, and the units that run them in parallel.

    The `groups` work out of phase. The units within a group work in phase: they share a batch.
    `storage` is the policy after the stage, and None for the last.
    """

    tasks: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]
    storage: Policy | None = None

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups for name in group)

    @property
    def stored(self) -> bool:
        return self.storage in STORED

    def to_dict(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"tasks": list(self.tasks), "units": list(self.units)}
        if in_phase := [list(group) for group in self.groups if len(group) > 1]:
            keys["in_phase"] = in_phase
        if self.storage:
            keys["storage"] = self.storage
        return keys

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Stage":
        """What `to_dict` gave. It checks nothing: a user's file goes through `read_design`."""
        group_of = {name: tuple(group) for group in keys.get("in_phase", ()) for name in group}
        groups = dict.fromkeys(group_of.get(name, (name,)) for name in keys["units"])
        return cls(tuple(keys["tasks"]), tuple(groups), keys.get("storage"))


Structure = tuple[Stage, ...]
# One structure for each product, in the case's order.
Layout = tuple[Structure, ...]


def reuses(structure: Structure, share_units: bool) -> Iterator[str]:
    """A fault for each unit that stands twice in a stage or, unless units may be shared, in two stages."""
    uses = Counter(name for stage in structure for name in stage.units)
    for name, count in uses.items():
        if count > 1 and any(stage.units.count(name) > 1 for stage in structure):
            yield f"{name} is used {count} times; name it once in a stage"
        elif count > 1 and not share_units:
            yield f"{name} is used {count} times; a unit serves one stage, unless share_units = true"


@dataclass(frozen=True)
class ProductDesign:
    """One product's stages, and its settings by "TASK.SETTING" in the working units."""

    stages: Structure
    settings: Mapping[str, SettingValue] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"stages": [stage.to_dict() for stage in self.stages], "settings": dict(self.settings)}


@dataclass(frozen=True, repr=False)
class SavedPlan:
    """The schedule that a result gave a design, and the case that it was made for. Neither is checked."""

    case: Mapping[str, Any]  # as `Case.to_dict` gives it
    schedule: Any  # a Schedule, its keys in result.json, or None if the result did not keep it


@dataclass(frozen=True)
class Design:
    """The stages and settings of each product, by its name. One from a result also carries its plan."""

    products: Mapping[str, ProductDesign]
    # Not a field, so that equality, `repr` and `asdict` leave it out.
    plan = cast(SavedPlan | None, None)

    def carrying(self, plan: SavedPlan | None) -> "Design":
        design = Design(self.products)
        object.__setattr__(design, "plan", plan)
        return design

    @property
    def units(self) -> tuple[str, ...]:
        """Every unit in use, in order of first use."""
        stages = (stage for product in self.products.values() for stage in product.stages)
        return tuple(dict.fromkeys(name for stage in stages for name in stage.units))

    @property
    def layout(self) -> Layout:
        return tuple(product.stages for product in self.products.values())
