"""Quantities that a task gives, as people name them: "P [g/L]" or "ratio of Q per P [%]"."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import get_args

from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.quantity import Quantity, conversion
from batchopt.case.quantities.written import Scale
from batchopt.case.tasks.specification import QUANTITY_UNITS, Bounded, Specification

AREA = "area_fraction"  # of a chromatogram, whose peaks are the components that have a `response`
# What is no specification's quantity, with its working unit.
_OTHERS = {"volume": "L", "mass": "kg", "duration": "h", "peak_temperature": "K"}
_SYNONYMS = {
    **dict.fromkeys(("t", "temp", "tr", "batch temperature", "reactor temperature"), "temperature"),
    **dict.fromkeys(("heat flow", "heat release", "heat rate", "qr"), "cooling duty"),
    "conc": "concentration",
    "purity": "mass fraction",
}
_BASES = {
    "mole_fraction": r"mol(?:e|ar)?[-. ]*(%)|(%) ?\(?mol(?:/mol)?\)?|()mol/mol",
    "mass_fraction": r"(?:wt|w|w/w|mass)[-. ]*(%)|(%) ?\(?(?:wt|w/w|m/m)\)?|()(?:kg/kg|g/g|w/w)",
    AREA: r"(?:(?:hplc|gc|lc) )?(?:(?:area|a|a/a)[-. ]*(%)|(%) ?\(?(?:area|a/a)\)?)",
}
_PARTS_BY_MASS = {"g/kg": "‰", "mg/g": "‰", "mg/kg": "ppm", "µg/g": "ppm", "ppmw": "ppm"}
_WASTE = re.compile(r"(?i) (?:in|of) (?:the )?(?:waste|rest)$")


@dataclass(frozen=True)
class Output:
    """A quantity of a task's batch or, with `waste`, of all that leaves it and does not go on."""

    quantity: str  # that of a specification, one of a few others, or the label of a trajectory's column
    component: tuple[str, ...] = ()
    per: tuple[str, ...] = ()
    waste: bool = False
    unit: str = ""  # the working one
    written: str = ""  # the unit in which it was asked for, without any basis

    @property
    def bounded(self) -> bool:
        """Whether a specification could bound it."""
        return self.quantity in get_args(Bounded)

    @property
    def label(self) -> str:
        of = f" of {' + '.join(self.component)}" if self.component else ""
        per = f" per {' + '.join(self.per)}" if self.per else ""
        return f"{self.quantity.replace('_', ' ')}{of}{per}" + " in waste" * self.waste

    @property
    def heading(self) -> str:
        return f"{self.label} [{self.written}]" if self.written else self.label

    @property
    def scale(self) -> Scale:
        size, offset = conversion(self.written, (self.unit,))[:2]
        return Scale(self.written, float(size), float(offset))

    def specification(self, least: Quantity | None = None) -> Specification:
        """One that asks for at least this, or zero."""
        least = Quantity(0.0, self.unit) if least is None else least
        keys = {"quantity": self.quantity, "component": self.component, "per": self.per, "min": least}
        return Specification.model_construct(None, **keys)


def split_basis(measure: str) -> tuple[str, str]:
    """The kind of fraction that a unit such as "wt%" names, if any, and the unit without that."""
    for quantity, pattern in _BASES.items():
        if match := re.fullmatch(pattern, measure, re.IGNORECASE):
            return quantity, "%" * any(match.groups())
    return ("mass_fraction", _PARTS_BY_MASS[measure]) if measure in _PARTS_BY_MASS else ("", measure)


def read_output(
    name: str, measure: str | None, components: Collection[str], columns: Mapping[str, str] | None = None
) -> Output | None:
    """The output that `name` means, if any. Raises ValueError if the unit `measure` does not suit it.

    With None for that, it is in its usual unit. `columns` are further labels, with their units.
    """
    whole = name if name in components else _WASTE.sub("", name)
    found = _named(whole.strip(), components, columns or {})
    if found is None:
        return None
    found, (basis, written) = replace(found, waste=whole != name), split_basis(measure or "")
    if not found.quantity:
        found = replace(found, quantity=basis or _implied(name, measure))
    if basis and found.quantity in _BASES and basis != found.quantity:
        raise ValueError(f"{measure} is no unit of a {found.quantity.replace('_', ' ')}; keep one of the two")
    if basis == AREA != found.quantity:
        raise ValueError(f"{measure} is a share of all peaks; name only the component, as in 'A [area%]'")
    if basis == "mass_fraction" and found.quantity in ("ratio", "yield"):
        raise ValueError(f"a {found.quantity} is in mol/mol; convert it, or give a mass fraction")
    if found.bounded and (faults := list(found.specification().component_faults())):
        raise ValueError(
            f"its {faults[0][0][0]} {faults[0][1]}" if "missing" in faults[0][1] else faults[0][1]
        )
    units = _units(found.quantity, columns or {})
    if measure is None:
        return replace(found, unit=units[0], written=units[0])
    if not written and "" not in units:
        raise ValueError(f"has no unit of measure; write it as in '{name} [{units[0]}]'")
    return replace(found, unit=conversion(written, units)[2], written=written)


def _units(quantity: str, columns: Mapping[str, str]) -> tuple[str, ...]:
    if quantity == AREA:
        return ("",)
    if quantity in QUANTITY_UNITS:
        return QUANTITY_UNITS[quantity]
    return (_OTHERS.get(quantity) or parse_measure(columns[quantity]).working,)


def _implied(name: str, measure: str | None) -> str:
    """What a column of a component alone holds, by its unit."""
    for quantity in ("concentration", "amount") if measure else ():
        try:
            conversion(measure, QUANTITY_UNITS[quantity])
        except ValueError:
            continue
        return quantity
    examples = ", ".join(f"'{name} [{unit}]'" for unit in ("mol/L", "g/L", "mol", "mol%", "wt%"))
    raise ValueError(f"does not say what is measured; write it as in {examples} or '{name} [area%]'")


def _named(name: str, components: Collection[str], columns: Mapping[str, str]) -> Output | None:
    """With no unit yet, and no quantity if only components are named."""
    if parts := _listed(name, components):
        return Output("", parts)
    if quantity := _quantity(name):
        return Output(quantity)
    label = next((label for label in columns if label.casefold() == name.casefold()), None)
    if label and not label.startswith("concentration of "):
        return Output(label)
    for cut in reversed(list(re.finditer(r" of |[ _]", name))):
        first, last = name[: cut.start()], name[cut.end() :]
        for words, rest in ((first, last), (last, first)):  # "conversion of A", or "A conversion"
            above, _, below = rest.partition(" per ")
            parts, per = _listed(above, components), _listed(below, components)
            if (quantity := _quantity(words)) in QUANTITY_UNITS and parts and bool(per) == bool(below):
                return Output(quantity, parts, per)
    return None


def _quantity(words: str) -> str:
    plain = words.lower().replace("_", " ").rstrip(".")
    key = _SYNONYMS.get(plain, plain).replace(" ", "_")
    return key if key in QUANTITY_UNITS or key in _OTHERS else ""


def _listed(text: str, components: Collection[str]) -> tuple[str, ...]:
    """The components in "A" or "A + B", or none. A name may differ in letter case if that leaves no doubt."""
    found = []
    for part in [text] if text in components else text.split(" + "):
        part = part if part in components else part.removeprefix("[").removesuffix("]")
        alike = [name for name in components if len(name) > 1 and name.casefold() == part.casefold()]
        if part not in components and len(alike) != 1:
            return ()
        found.append(part if part in components else alike[0])
    return tuple(found)
