"""The kinds of value that a field can hold, as pydantic annotations.

For example `volume: Annotated[Quantity, Measure("L", sign="positive")]`.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, Strict, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from batchopt.case import limits
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.record import Location, Reading, faults
from batchopt.errors import suggest

CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\ufffe\\uffff]")
Sign = Literal["any", "non-negative", "positive", "fraction"]


@dataclass(frozen=True)
class Setting:
    """A stated value or profile, or a decision between `min` and `max`."""

    min: Quantity
    max: Quantity
    values: tuple[float, ...] = ()  # the stated value, or a decision's start; one for each step
    steps: int | None = None  # None: a single value, not a profile
    free: bool = False
    difference: bool = False  # whether °C and °F are steps here, not points on their scales

    @property
    def unit(self) -> str:
        return self.min.unit


class Validator:
    """An annotation that reads the raw value itself."""

    def read(self, raw: Any, reading: Reading) -> Any:
        raise NotImplementedError

    def json_schema(self) -> dict[str, Any]:
        raise NotImplementedError

    def __get_pydantic_core_schema__(self, *_: Any) -> CoreSchema:
        def read(raw: Any, info: ValidationInfo) -> Any:
            return self.read(raw, info.context or Reading())

        return core_schema.with_info_plain_validator_function(read)

    def __get_pydantic_json_schema__(self, *_: Any) -> dict[str, Any]:
        return self.json_schema()


class Measure(Validator):
    """A quantity in one of `units` ("" is a pure number; none given takes any dimension).

    With `formula`, `{ formula = "..." }` is taken too, and gives a Formula.
    """

    def __init__(
        self, *units: str, sign: Sign = "non-negative", difference: bool = False, formula: bool = False
    ) -> None:
        self.units, self.sign, self.difference, self.formula = units or None, sign, difference, formula

    def read(self, raw: Any, reading: Reading) -> Any:
        if isinstance(raw, Mapping) and "formula" in raw:
            if not self.formula:
                raise ValueError("a formula cannot stand here; give a value")
            return self._formula(raw)
        return self._value(raw, reading)

    def _value(self, raw: Any, reading: Reading) -> Quantity:
        try:
            return self.quantity(raw, reading)
        except ValueError:
            if self.formula and isinstance(raw, str) and _is_arithmetic(raw):
                raise ValueError(f'is not a value; write a formula as {{ formula = "{raw}" }}') from None
            raise

    def _formula(self, raw: Mapping[str, Any]) -> Formula:
        formula = read_formula(raw)
        if not formula.names:
            value = formula({})
            if not math.isfinite(value):
                raise ValueError(f"'{formula.text}' has no finite value; check its divisions and powers")
            self._check_sign(Quantity(value, "", f"'{formula.text}'"))
        return formula

    def quantity(self, raw: Any, reading: Reading) -> Quantity:
        value = parse_quantity(raw, self.units, difference=self.difference)
        self._check_sign(value)
        if value.currency:
            reading.currencies[value.currency] += 1
            reading.currency = reading.currency or value.currency
            if value.currency != reading.currency:
                raise ValueError(
                    f"{value.text} is in {value.currency} and others in {reading.currency}; use one currency"
                )
        return value

    def _check_sign(self, value: Quantity) -> None:
        if self.sign == "positive" and value <= 0:
            raise ValueError(f"{value.text} must be above {'absolute ' * (value.unit == 'K')}zero")
        if self.sign == "non-negative" and value < 0:
            raise ValueError(f"{value.text} cannot be negative")
        if self.sign == "fraction" and not 0 <= value <= 1:
            raise ValueError(f'{value.text} must lie between 0 and 1; write a percentage as in "98 %"')

    def json_schema(self) -> dict[str, Any]:
        plain = self.units is None or "" in self.units
        forms: list[dict[str, Any]] = [{"type": ["string", "number"] if plain else "string"}]
        if self.formula:
            forms.append(_table({"formula": {"type": "string"}}, "formula"))
        return {"anyOf": forms, "x-units": list(self.units or ())}


class Adjustable(Measure):
    """A Setting: a value or `{ min, max }`; with `profile`, also a list or `steps = N`."""

    def __init__(self, *units: str, profile: bool = False, **options: Any) -> None:
        super().__init__(*units, **options)
        self.profile = profile

    def read(self, raw: Any, reading: Reading) -> Any:
        if isinstance(raw, Mapping):
            return super().read(raw, reading) if "formula" in raw else self._decision(raw, reading)
        values = self._values(raw, reading)
        steps = len(values) if isinstance(raw, list | tuple) else None
        return Setting(min(values), max(values), tuple(map(float, values)), steps, False, self.difference)

    def _values(self, raw: Any, reading: Reading) -> list[Quantity]:
        if not isinstance(raw, list | tuple):
            return [self._value(raw, reading)]
        self._check_steps(len(raw))
        values = [self.quantity(item, reading) for item in raw]
        if len({value.unit for value in values}) > 1:
            raise ValueError("the steps have different dimensions; give them all in one")
        return values

    def _check_steps(self, steps: Any) -> None:
        if not self.profile:
            raise ValueError("this setting cannot follow a profile; give one value or one range")
        if isinstance(steps, bool) or not isinstance(steps, int) or not 1 <= steps <= limits.PROFILE_STEPS:
            raise ValueError(f"a profile has a whole number of steps from 1 to {limits.PROFILE_STEPS}")

    def _decision(self, raw: Mapping[str, Any], reading: Reading) -> Setting:
        readers: dict[str, Any] = {
            "min": self.quantity,
            "max": self.quantity,
            "start": self._values,
            "steps": lambda steps, _: self._check_steps(steps),
        }
        found: list[tuple[Location, str]] = []
        read = {}
        for key, item in raw.items():
            try:
                if key not in readers:
                    raise ValueError(f"unknown key; {suggest(str(key), readers)}")
                read[key] = readers[key](item, reading)
            except ValueError as error:
                found.append(((str(key),), str(error)))
        found += [
            ((key,), "is missing; a decision needs min and max") for key in ("min", "max") if key not in raw
        ]
        if found:
            raise faults(found)
        low, high, start, steps = read["min"], read["max"], read.get("start", []), raw.get("steps")
        if len({value.unit for value in (low, high, *start)}) > 1:
            raise ValueError("min, max and start have different dimensions; give them all in one")
        if low > high:
            raise ValueError(f"min ({low.text}) is above max ({high.text}); swap them")
        if any(not low <= value <= high for value in start):
            raise ValueError(f"start must lie between {low.text} and {high.text}")
        if len(start) not in (0, 1, steps):
            raise ValueError("start needs one value, or one for each of `steps`")
        if low == high:
            start = [low]
        values = tuple(map(float, start)) * ((steps or 1) if len(start) == 1 else 1)
        return Setting(low, high, values, steps, low < high, self.difference)

    def json_schema(self) -> dict[str, Any]:
        schema = super().json_schema()
        value = schema["anyOf"][0]
        keys = {"min": value, "max": value, "start": value}
        if self.profile:
            values = {"type": "array", "items": value}
            keys |= {"start": {"anyOf": [value, values]}, "steps": {"type": "integer", "minimum": 1}}
            schema["anyOf"].append(values)
        schema["anyOf"].append(_table(keys, "min", "max"))
        return schema


class Named(Validator):
    """The name of a `kind` of thing that is defined elsewhere in the file; with `many`, one or a list."""

    def __init__(self, kind: str | None = None, *, many: bool = False) -> None:
        self.kind, self.many = kind, many

    def read(self, raw: Any, reading: Reading) -> Any:
        if not self.many:
            return self._name(raw, reading)
        return tuple(self._name(item, reading) for item in (raw if isinstance(raw, list | tuple) else [raw]))

    def _name(self, raw: Any, reading: Reading) -> str:
        if isinstance(raw, bool) or not isinstance(raw, str | int) or not (name := str(raw).strip()):
            raise ValueError("expected a name in quotes")
        if len(name) > limits.NAME_LENGTH:
            raise ValueError(f"a name has at most {limits.NAME_LENGTH} characters; shorten it")
        if not name.isprintable() and CONTROL.search(name):
            raise ValueError(f"{name!r} holds a line break or another control character; remove it")
        # Types are words, not labels: "Reactor" and "reactor" are one type.
        name = name.casefold() if self.kind == "unit type" else name
        known = reading.names.get(self.kind or "")
        if known is not None and name not in known:
            raise ValueError(f"there is no {self.kind} '{raw}'; {reading.suggest(name, known)}")
        return name

    def json_schema(self) -> dict[str, Any]:
        text = {"type": "string"}
        return {"anyOf": [text, {"type": "array", "items": text}]} if self.many else text


def read_formula(raw: Mapping[str, Any]) -> Formula:
    if set(raw) != {"formula"} or not isinstance(raw["formula"], str):
        raise ValueError('write a formula as { formula = "2 + batch_volume / 1000" }, with no other key')
    return Formula(raw["formula"])


def _is_arithmetic(text: str) -> bool:
    """Whether text that is no quantity would do as a formula. "45/h" is more likely a mistake in a unit."""
    try:
        return any(len(name) > 4 for name in Formula(text).names) and any(sign in text for sign in "+*/")
    except ValueError:
        return False


def _whole(raw: Any) -> Any:
    """12.0 and "12" are counts too: spreadsheets and data frames give them so."""
    if isinstance(raw, str) and re.fullmatch(r"\s*[0-9]{1,9}\s*", raw):
        return int(raw)
    return int(raw) if isinstance(raw, float) and raw.is_integer() else raw


def _table(keys: Mapping[str, Any], *required: str) -> dict[str, Any]:
    return {"type": "object", "properties": keys, "required": list(required), "additionalProperties": False}


Name = Annotated[str, Named()]
ComponentName = Annotated[str, Named("component")]
ProductName = Annotated[str, Named("product")]
UnitNames = Annotated[tuple[str, ...], Named("unit", many=True)]
Count = Annotated[int, Strict(), Field(ge=1, le=1_000_000), BeforeValidator(_whole)]
Flag = Annotated[bool, Strict()]
Hours = Annotated[Quantity, Measure("h")]
Money = Annotated[Quantity, Measure("money")]
Rent = Annotated[Quantity, Measure("money/h")]
Volume = Annotated[Quantity, Measure("L", sign="positive")]
Temperature = Annotated[Quantity, Measure("K", sign="positive")]
Pressure = Annotated[Quantity, Measure("Pa")]
Fraction = Annotated[Quantity, Measure("", sign="fraction")]
TimeTerm = Annotated[Quantity | Formula, Measure("h", formula=True)]
CostTerm = Annotated[Quantity | Formula, Measure("money", formula=True)]

ZERO = Quantity(0.0)
