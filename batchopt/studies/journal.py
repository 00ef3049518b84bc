"""The finished work of a study, a line of JSON a job, from which it resumes."""

import hashlib
import inspect
import json
import uuid
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from batchopt.case.case import Case
from batchopt.results.output import OutputFolder


def fingerprint(case: Case, *options: Any) -> str:
    """Changes with the case, its tables and Python models, the options, and batchopt's version."""
    code = [_code(getattr(task, "source", None)) for product in case.products for task in product.tasks]
    text = json.dumps([version("batchopt"), case.to_dict(), code, options], default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _code(source: Any) -> str:
    """The whole file of a Python model, since the model may call anything in it."""
    if source is None:
        return ""
    source = source.target
    with suppress(OSError, TypeError, ImportError, ValueError):
        named = source if inspect.isroutine(source) or inspect.isclass(source) else type(source)
        file = source.rpartition(":")[0] if isinstance(source, str) else inspect.getfile(named)
        if not file.endswith(".py") and (module := find_spec(file)):
            file = module.origin or file
        # A function's behaviour may also hang on values that it has captured.
        if getattr(source, "__closure__", None) or not (isinstance(source, str) or named is source):
            return uuid.uuid4().hex
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return uuid.uuid4().hex  # with no file to compare, it is not known to be the same


class Journal:
    """With no `path` it keeps nothing. Lines for another fingerprint stay in the file, unused."""

    def __init__(self, path: Path | None, fingerprint: str) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._kept: dict[str, Any] = {}
        self._reused: set[str] = set()
        self._changed = False
        if path is not None:
            OutputFolder(path.parent).refuse_clashes([path.name])
        if path is None or not path.is_file():
            return
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, KeyError, TypeError):  # a line that was cut off
                entry = json.loads(line)
                if entry["case"] == fingerprint:
                    self._kept[entry["job"]] = dict(entry["answer"])
                else:
                    self._changed = True

    def get(self, key: str) -> dict[str, Any] | None:
        if key in self._kept:
            self._reused.add(key)
        return self._kept.get(key)

    def add(self, key: str, answer: dict[str, Any]) -> None:
        if self._path is None:
            return
        line = json.dumps({"case": self._fingerprint, "job": key, "answer": answer})
        # The break comes first, to close a line that was cut off.
        OutputFolder(self._path.parent).append(self._path.name, f"\n{line}")

    @property
    def notes(self) -> list[str]:
        if self._reused:
            return [f"Resumed: {len(self._reused)} finished steps were read from {self._path}."]
        if self._changed:
            return [f"The case or the options have changed, so nothing in {self._path} was used."]
        return []
