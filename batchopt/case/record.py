"""The base of every table in an input file, and the report of all its faults at once."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from batchopt.errors import InputError, Problem, closest, suggest

Location = tuple[str | int, ...]
R = TypeVar("R", bound="Record")

_EXPECTED = {
    "model_type": "a table of keys and values",
    "model_attributes_type": "a table of keys and values",
    "dict_type": "a table of keys and values",
    "tuple_type": "a list, in [ ] or as [[tables]]",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
}


@dataclass
class Reading:
    """What validators may know about the rest of the file, so that one pass finds every fault."""

    names: Mapping[str, Collection[str]] = field(default_factory=dict)  # by kind: "unit", "component", ...
    uses: Mapping[str, bool] = field(default_factory=dict)  # names that tasks read: True if as numbers
    currency: str | None = None  # the first one met
    currencies: Counter[str] = field(default_factory=Counter)  # how often each was met
    utc_offset: timedelta | None = None  # of the first date that states one
    allow_python: bool = False
    inert_python: bool = False  # a saved case: its Python models are accepted, but must not run
    ready: Mapping[int, "Record"] = field(default_factory=dict)  # read before, by the `id` of the raw table
    suggestions: int = 200  # how many more to look for: each compares every known name

    def suggest(self, name: str, known: Collection[str]) -> str:
        self.suggestions -= 1
        return suggest(name, known) if self.suggestions >= 0 else "check its spelling"


class Record(BaseModel):
    """Frozen data that refuses unknown keys and suggests the right one."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _known_keys(cls, data: Any, handler: Any, info: ValidationInfo) -> Any:
        if type(data) is not dict and not isinstance(data, Mapping):
            return handler(data)
        if info.context and (ready := info.context.ready.get(id(data))) and type(ready) is cls:
            return ready
        for key, choices in _choices_of(cls).items():
            if type(word := data.get(key)) is str and word not in choices:
                data = {**data, key: chosen(word, choices)}
        keys = _keys_of(cls)
        unknown = [key for key in data if key not in keys]
        if not unknown:
            return handler(data)
        absent = [key for key in keys if key not in data]
        used = [key for key in getattr(info.context, "uses", ()) if "attributes" in keys and key not in data]
        likely = {key: _meant(str(key), absent + used) for key in unknown[:50]}
        found: list[tuple[Location, str]] = [
            ((str(key),), f"unknown key; {cls._hint_for(str(key), match)}") for key, match in likely.items()
        ]
        meant = {(match,) for match in likely.values()}
        try:
            handler({key: value for key, value in data.items() if key in keys})
        except ValidationError as error:
            found += [(place, message) for place, message in _explain(error) if place not in meant]
        raise faults(found)

    def __eq__(self, other: object) -> bool:
        """By the fields alone: pydantic would compare cached properties too, which may lead back here."""
        return type(other) is type(self) and all(
            getattr(self, key) == getattr(other, key) for key in type(self).model_fields
        )

    @classmethod
    def _hint_for(cls, key: str, likely: str | None) -> str:
        """The hint for an unknown key."""
        return f"did you mean '{likely}'?" if likely else suggest(key, _keys_of(cls))


@cache
def _keys_of(kind: type[Record]) -> dict[str, None]:
    return dict.fromkeys(spec.alias or name for name, spec in kind.model_fields.items())


@cache
def _choices_of(kind: type[Record]) -> dict[str, tuple[str, ...]]:
    fields = kind.model_fields.items()
    return {spec.alias or name: words for name, spec in fields if (words := words_of(spec.annotation))}


def words_of(annotation: Any) -> tuple[str, ...]:
    """The words that a Literal, or a union with one, allows."""
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    return tuple(word for member in get_args(annotation) for word in words_of(member))


def chosen(word: str, choices: Iterable[str]) -> str:
    """The choice that `word` spells in any letter case, or else `word` itself."""
    return next((choice for choice in choices if choice.lower() == word.strip().lower()), word)


def _meant(key: str, known: list[str]) -> str | None:
    """The key that was misspelt, or else the only one that was cut short, as `setup` for `setup_time`."""
    longer = [name for name in known if len(key) > 2 and name.startswith(key.lower())]
    return closest(key, known) or (longer[0] if len(longer) == 1 else None)


def faults(found: Iterable[tuple[Location, str]]) -> ValidationError:
    """An error for a validator to raise when it has several faults, each at its own place."""
    details = [
        InitErrorDetails(type=PydanticCustomError("fault", "{text}", {"text": text}), loc=place, input=None)
        for place, text in found
    ]
    return ValidationError.from_exception_data("input", details)


def _explain(error: ValidationError) -> list[tuple[Location, str]]:
    found = []
    for item in error.errors(include_url=False):
        kind, place, context = item["type"], item["loc"], item.get("ctx", {})
        if kind == "missing":
            message = "is missing; add it"
        elif kind == "value_error":
            message = str(context["error"])
        elif kind == "literal_error":
            choices = re.findall(r"'([^']*)'", context["expected"])
            match = closest(str(item["input"]), choices)
            hint = f"did you mean '{match}'?" if match else f"use {context['expected']}"
            message = f"{item['input']!r:.80} is not a choice; {hint}"
        elif kind == "union_tag_not_found":
            place, message = (*place, context["discriminator"].strip("'")), "is missing; add it"
        elif kind == "union_tag_invalid":
            choices = [tag.strip("'") for tag in context["expected_tags"].split(", ")]
            place = (*place, context["discriminator"].strip("'"))
            message = f"'{context['tag']}' is not a choice; {suggest(context['tag'], choices)}"
        elif kind == "too_short":
            if item["input"]:  # its items failed, and each has its own message
                continue
            message = "is empty; give at least one"
        elif kind == "too_long":
            message = f"has too many items; the limit is {context['max_length']}"
        elif kind in _EXPECTED:
            message = f"expected {_EXPECTED[kind]}"
        else:
            message = item["msg"].replace("Input should", "should")
        found.append((place, message))
    return found


def _path(data: Any, place: Location) -> str:
    """A location as the user would write it, with list items by name."""
    parts = []
    for step in place:
        if isinstance(step, int):
            data = data[step] if isinstance(data, Sequence) and step < len(data) else None
            name = data.get("name") if isinstance(data, Mapping) else None
            parts.append(name if isinstance(name, str) and name else str(step + 1))
        elif isinstance(data, Mapping) and step not in data and step == data.get("model"):
            continue  # pydantic names the member of a tagged union
        elif step != "[key]":
            data = data.get(step) if isinstance(data, Mapping) else None
            parts.append(step)
    return ".".join(parts)


def problems_in(error: ValidationError, data: Any) -> list[Problem]:
    return [Problem(_path(data, place), message) for place, message in _explain(error)]


def read_record(kind: type[R], data: Any, source: str = "", reading: Reading | None = None) -> R:
    """Validate `data`, or raise InputError with every fault in it."""
    try:
        return kind.model_validate(data, context=reading or Reading())
    except ValidationError as error:
        raise InputError(problems_in(error, data), source) from None
