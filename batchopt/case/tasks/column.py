"""Batch distillation."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from batchopt.case.components import Component
from batchopt.case.fields import (
    ZERO,
    ComponentName,
    Count,
    Fraction,
    Hours,
    Measure,
)
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.record import Location, faults
from batchopt.case.tasks.base import HEATS
from batchopt.case.tasks.charge import Charge, charge_problems
from batchopt.case.tasks.column_cuts import Cut, Draw, Pressure, Reflux
from batchopt.case.tasks.destination import Destination, DrawnTo, TaskOutlet
from batchopt.case.tasks.specification import Specification, specification_problems
from batchopt.case.tasks.vessel import VesselTask
from batchopt.case.thermodynamics import Equilibrium
from batchopt.errors import Problem

MOST_STAGES = 200
Faults = Iterator[tuple[Location, str]]


def _as_draw(raw: Any) -> Any:
    """A residue may state just where it goes."""
    bare = isinstance(raw, str) or (isinstance(raw, Mapping) and raw.keys() & Destination.model_fields.keys())
    return {"to": raw} if bare and not (isinstance(raw, Mapping) and "to" in raw) else raw


Residue = Annotated[Draw, BeforeValidator(_as_draw, json_schema_input_type=Draw | DrawnTo)]

# The keys that mean nothing to a method, of the task or of a cut.
_IDLE = {
    "trays": ("keys", "through"),
    "shortcut": ("holdup", "through"),
    "rayleigh": ("stages", "reflux", "holdup", "total_reflux_time", "keys", "through"),
    "sharp": ("holdup", "keys", "distilled", "boiled", "until"),
}
# The keys that only a simple still can use, as it alone is followed with its heat balance.
_HEAT_KEYS = (
    "heating_medium",
    "heating_cost",
    "cooling_medium",
    "cooling_cost",
    "heat_capacity",
    "feed_temperature",
)
_FEED_KEYS = ("make_up", "charge")


class ColumnTask(VesselTask):
    """A still, with or without a column, that takes cuts in turn."""

    model: Literal["column"]
    method: Literal["trays", "shortcut", "rayleigh", "sharp"] = Field(
        "trays",
        description="Tray by tray, Fenske-Underwood-Gilliland, a simple still, or perfect splits.",
    )
    stages: Count | None = Field(
        None, le=MOST_STAGES, description="Equilibrium stages, counting the still. A unit needs as many."
    )
    equilibrium: Equilibrium | None = Field(
        None, description="In place of the case's `thermodynamics.model`."
    )
    charge: Charge = Field({}, description="Added to the still before it boils.")
    reflux: Reflux | None = Field(None, description="Reflux ratio of the cuts that state none.")
    pressure: Pressure | None = Field(None, description="Of the cuts that state none; by default 1 atm.")
    holdup: Fraction = Field(ZERO, description="Liquid on all trays together, in mol for each mol charged.")
    total_reflux_time: Hours = Field(ZERO, description="Start-up, before the first cut.")
    boilup_cost: Annotated[Quantity, Measure("money/mol")] = Field(ZERO, description="For each mol boiled.")
    cuts: tuple[Cut, ...] = Field(min_length=1, max_length=50, description="In the order of taking.")
    residue: Residue = Field(
        description="Where the last contents of still and trays go: a word as for `to`, or a table."
    )
    recycle_credit: dict[ComponentName, Fraction] = Field(
        {}, description="The share of its price that a component earns back when it goes to `recycle`."
    )
    unrecovered: tuple[ComponentName, ...] = Field(
        (), description="Components that are waste even in `recycle`, and pay their `disposal`."
    )
    specifications: tuple[Specification, ...] = Field(
        (),
        description="Bounds on all that goes to `next`. A temperature is the still's, all through the run.",
    )

    @property
    def draws(self) -> dict[str, Draw]:
        """The cuts and then the residue, by their paths."""
        return {f"cuts.{cut.name}": cut for cut in self.cuts} | {"residue": self.residue}

    @property
    def has_outlet(self) -> bool:
        return any(draw.to == "next" for draw in self.draws.values())

    @property
    def side_outlets(self) -> tuple[TaskOutlet, ...]:
        draws = self.draws.items()
        return tuple(TaskOutlet(path, f"{path}.to", draw.to) for path, draw in draws if draw.to != "next")

    @property
    def balances_heat(self) -> bool:
        """Whether it is a simple still with a jacket, or one that is fed between or during its cuts."""
        return self.method == "rayleigh" and any(self._heat_keys())

    @property
    def needs_latent_heats(self) -> bool:
        return bool(self.heating_medium or self.heating_cost or self.formula_names.intersection(HEATS))

    def _heat_keys(self) -> Iterator[Location]:
        yield from ((key,) for key in _HEAT_KEYS if getattr(self, key))
        yield from (
            ("cuts", i, key) for i, cut in enumerate(self.cuts) for key in _FEED_KEYS if getattr(cut, key)
        )

    def _heat_users(self) -> Iterator[str]:
        yield from super()._heat_users() if self.balances_heat else ()
        yield from ["heating_cost"] * bool(self.heating_cost)

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        if found := [*self._idle_keys(), *self._column_faults(), *self._cut_faults()]:
            raise faults(found)
        return self

    def _idle_keys(self) -> Faults:
        holders: list[tuple[Location, Any]] = [
            ((), self),
            *((("cuts", i), c) for i, c in enumerate(self.cuts)),
        ]
        for place, holder in holders:
            for key in _IDLE[self.method]:
                if key in holder.model_fields_set and getattr(holder, key) is not None:
                    hint = 'set method = "sharp"' if key == "through" else "choose another method"
                    yield (*place, key), f'has no effect with method = "{self.method}"; remove it, or {hint}'

    def _column_faults(self) -> Faults:
        for place in self._heat_keys() if self.method != "rayleigh" else ():
            yield place, 'is for a simple still; set method = "rayleigh", or remove it'
        if self.method in ("trays", "shortcut") and not any(cut.through for cut in self.cuts):
            if self.stages is None:
                yield ("stages",), "is missing; give the equilibrium stages, counting the still"
            elif self.stages < 2:
                yield ("stages",), 'must be 2 or more; for a still with no column set method = "rayleigh"'
        if self.holdup > 0.2:
            yield ("holdup",), f'{self.holdup.text} is above the model\'s limit of "20 %"'
        destinations = [draw.to for draw in self.draws.values()]
        if not self.has_outlet and not any(isinstance(to, Destination) for to in destinations):
            yield ("residue",), 'nothing goes on; send a cut or the residue to "next"'
        for key in ("recycle_credit", "unrecovered"):
            if getattr(self, key) and "recycle" not in destinations:
                yield (key,), 'has no effect, as nothing goes to "recycle"; remove it'
        for name in (name for name in self.unrecovered if name in self.recycle_credit):
            yield ("unrecovered",), f"{name} also earns a recycle_credit; remove it from one of the two"
        for key in ("reflux", "pressure"):
            if getattr(self, key) and all(getattr(cut, key) for cut in self.cuts):
                yield (key,), "has no effect, as every cut states its own; remove it"
        if self.reflux and self.reflux.steps and sum(cut.reflux is None for cut in self.cuts) > 1:
            yield ("reflux",), "a profile spans one cut; give each cut its own reflux"

    def _cut_faults(self) -> Faults:
        names, reached = set(), 0.0
        for i, cut in enumerate(self.cuts):
            if cut.name in names:
                yield ("cuts", i, "name"), "is given twice; rename one"
            names.add(cut.name)
            reflux = cut.reflux or self.reflux
            if reflux is None and self.method != "rayleigh":
                yield ("cuts", i, "reflux"), "is missing; give a reflux ratio to the cut or to the task"
            if reflux and reflux.steps and (cut.until or self.method == "sharp"):
                hint = "end the cut by `distilled` or `boiled`, or take a cut for each ratio"
                yield ("cuts", i), f"a reflux profile needs a finite column and a known length; {hint}"
            if self.method == "sharp" and not cut.through:
                yield ("cuts", i, "through"), "is missing; name the heaviest component that the cut takes"
            if self.method != "sharp" and not cut.through and len(cut.endings) != 1:
                yield ("cuts", i), "give one of `distilled`, `boiled` and `until` to end the cut"
            if self.method == "shortcut" and not cut.keys:
                yield ("cuts", i, "keys"), 'is missing; name the light and the heavy key, as in ["A", "C"]'
            if cut.distilled:
                if cut.distilled.max < reached:
                    message = "counts all cuts so far, so it cannot be less than in an earlier cut"
                    yield ("cuts", i, "distilled"), message
                reached = max(reached, cut.distilled.min)

    def problems(self, components: Mapping[str, Component]) -> Iterator[Problem]:
        """Those that need no knowledge of what reaches the still. `column_problems` has the rest."""
        yield from super().problems(components)
        for cut in self.cuts:
            yield from charge_problems(cut.charge, components, f"cuts.{cut.name}.charge")
            if cut.make_up and components[cut.make_up].phase != "liquid":
                yield Problem(f"cuts.{cut.name}.make_up", f"{cut.make_up} is no liquid; name the new solvent")
        for name in self.recycle_credit:
            if not components[name].price:
                yield Problem(
                    f"recycle_credit.{name}", f"is a share of its price; give components.{name}.price"
                )
        yield from specification_problems(self.specifications, components, "specifications")
        for path, draw in self.draws.items():
            yield from specification_problems(draw.specifications, components, f"{path}.specifications")
