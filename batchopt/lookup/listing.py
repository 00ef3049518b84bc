"""What a look-up found: as a summary, and as a file for a case to include."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from batchopt.case.thermodynamics import VapourPressure
from batchopt.errors import InputError


class Datum(NamedTuple):
    """A value as a case states it, and where it comes from. An estimate says so in capitals."""

    value: Any
    source: str


class Substance(NamedTuple):
    """One component's keys, and what the user should know about them."""

    name: str
    cas: str
    title: str
    data: Mapping[str, Datum]
    notes: tuple[str, ...]
    curve: VapourPressure | None = None


@dataclass(frozen=True)
class PropertyData:
    """The result of `properties`."""

    _substances: tuple[Substance, ...]
    _pairs: tuple[Datum, ...]
    _ideal: Mapping[tuple[str, str], str]  # the pairs that are left out, and why

    def __str__(self) -> str:
        lines = []
        for item in self._substances:
            boils = f", boils at {celsius(item.curve.boiling_point)}" if item.curve else ""
            lines.append(f"{item.name}: {item.title}, CAS {item.cas}{boils}")
            estimates = (f"{key}: {d.source}" for key, d in item.data.items() if "ESTIMATE" in d.source)
            lines += [f"  {note}" for note in (*item.notes, *estimates)]
        lines += [f"{' and '.join(pair.value['pair'])}: {pair.source}" for pair in self._pairs]
        return "\n".join([*lines, *self._left_out()])

    def save(self, path: str | Path) -> Path:
        """Write the file. One that holds anything else is not replaced, since answers may rest on it."""
        path, content = Path(path), "\n".join([*self._lines(), ""]).encode()
        try:
            if not (path.is_file() and path.read_bytes() == content):
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    file.write(content)
        except FileExistsError:
            raise InputError.at(str(path), "is there already; remove it, or choose another name") from None
        except OSError as error:
            raise InputError.at(str(path), f"cannot be written: {error.strerror}") from None
        return path

    def _left_out(self) -> Iterator[str]:
        for pair, why in self._ideal.items():
            yield f"{' and '.join(pair)}: LEFT OUT, and so ideal; {why}"

    def _lines(self) -> Iterator[str]:
        packages = " and ".join(f"{name} {version(name)}" for name in ("chemicals", "thermo"))
        yield f"# Written by `batchopt properties`, from {packages}."
        yield "# Name this file under `include` in a case, which adds the prices and may replace any value."
        yield "format = 1"
        for item in self._substances:
            yield f"\n# {item.title}, CAS {item.cas}"
            yield from (f"# NOTE: {note}" for note in item.notes)
            yield f"[components.{_key(item.name)}]"
            yield from (f"{key} = {_toml(d.value)}  # {d.source}" for key, d in item.data.items())
        if self._pairs or self._ideal:
            yield "\n[thermodynamics]"
            yield from (f"# {line}" for line in self._left_out())
            yield 'model = "nrtl"\nnrtl = ['
            yield from (f"  {_toml(pair.value)},  # {pair.source}" for pair in self._pairs)
            yield "]"


def celsius(kelvin: float) -> str:
    return f"{kelvin - 273.15:.1f} °C"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    """On one line, so that its source can follow it."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
