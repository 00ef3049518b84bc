"""Reading a synthesis problem, from a file or from its keys."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

from batchopt.case.reading.paths import set_value
from batchopt.case.reading.plain import plain
from batchopt.case.reading.text import read_keys
from batchopt.case.record import Reading, read_record
from batchopt.errors import InputError, suggest
from batchopt.synthesis.network.problem import NetworkProblem
from batchopt.synthesis.sequence.problem import SequenceProblem
from batchopt.synthesis.sequence.protocol import UnitModel
from batchopt.synthesis.sequence.space import check_units

Problem: TypeAlias = NetworkProblem | SequenceProblem
Source: TypeAlias = str | PathLike[str] | Mapping[str, Any]

_KINDS: dict[str, type[Problem]] = {"network": NetworkProblem, "sequence": SequenceProblem}


def read_problem(
    source: Source, values: Mapping[str, Any] | None = None, models: Mapping[str, UnitModel] | None = None
) -> Problem:
    """Read a synthesis file, or a dict of its keys. `str()` of the result says how it was understood.

    `values` change it first, by path, as in `{"search.best": 5}`. `models` are as for `synthesise`.
    Raises InputError with every fault.
    """
    file = "" if isinstance(source, Mapping) else str(source)
    keys = source if isinstance(source, Mapping) else read_keys(file)[0]
    try:
        data = plain(keys)
        for unit in data["units"] if isinstance(data.get("units"), list) else ():
            if isinstance(unit, dict) and isinstance(unit.get("model"), str):
                unit.setdefault("name", unit["model"])  # so that paths and messages can name it
        for path, value in plain(values or {}).items():
            set_value(data, path, value)
        kind = _kind_of(data)
        # The unit models' cost correlations are in dollars.
        reading = Reading(names=_names(data), currency="USD" if kind is SequenceProblem else None)
        problem = read_record(kind, data, reading=reading)
        if isinstance(problem, SequenceProblem):
            check_units(problem, models or {})
        return problem
    except InputError as error:
        raise InputError(error.problems, file) from None


def _kind_of(data: Mapping[str, Any]) -> type[Problem]:
    if "synthesis" not in data:
        hint = 'add synthesis = "network" or "sequence" at the top; a plant\'s case is for `optimise`'
        raise InputError.at("synthesis", f"is missing; {hint}")
    if (kind := str(data["synthesis"])) not in _KINDS:
        raise InputError.at("synthesis", f"'{kind:.80}' is not a choice; {suggest(kind, _KINDS)}")
    return _KINDS[kind]


def _names(data: Mapping[str, Any]) -> dict[str, list[str]]:
    """Where the components cannot be read, each use of one would be a false alarm."""
    listed = data.get("components")
    return {"component": [str(name).strip() for name in listed]} if isinstance(listed, list | dict) else {}
