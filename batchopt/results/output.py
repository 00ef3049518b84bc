"""The folder that a result is saved in. Only batchopt's own files are replaced, and all or none of them.

A manifest in the folder holds a checksum of each file as it was written. A file that it does not list
is judged by its content, in `signatures`.
"""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from batchopt.errors import InputError, Problem
from batchopt.results.signatures import has_signature

MANIFEST = ".batchopt-files.json"
_REPORTS = ("report.html", "result.xlsx")

# What each kind of result may write. `optimise`, `evaluate` and `round` give a "design".
FILES = {
    "design": ("result.json", "gantt.png", "schedule.csv", *_REPORTS),
    "size": ("result.json", "sized-units.csv", "sized-products.csv", "sized-iterations.csv"),
    "synthesise": (
        *("result.json", "flowsheet.png", "bounds.png"),
        *("flowsheet-streams.csv", "flowsheet-units.csv", "flowsheet-ranking.csv"),
    ),
    "simulate": ("result.json", "streams.csv", "limits.csv", "trajectories.csv", "trajectories.png"),
    "fit": ("result.json", "fit.csv", "fit.png"),  # and fitted.toml, a case, which no later result outdates
    "sweep": ("sweep.csv", "sweep-breaks.csv", "sweep.png", *_REPORTS),
    "compare": ("compare.csv", "compare.png", *_REPORTS),
    "tornado": ("tornado.csv", "tornado.png", *_REPORTS),
    "uncertainty": ("uncertainty.csv", "uncertainty.png", *_REPORTS),
    "scenarios": ("scenarios.csv", "scenarios-design.toml", *_REPORTS),
}
# A new result.json outdates whatever went with the last one, of any kind.
_WITH_A_RESULT = {name for names in FILES.values() if "result.json" in names for name in names}
_HINT = "move or rename it, or choose another folder"
_FOREIGN = "is there already, and is not a file that batchopt wrote"


class OutputFolder:
    """A folder, and the `inputs` of the case, which are spared even if batchopt wrote them."""

    def __init__(self, path: str | Path, inputs: Iterable[Path] = ()) -> None:
        self.path, self._inputs = Path(path), tuple(inputs)
        self.written: list[Path] = []

    def refuse_clashes(self, names: Iterable[str]) -> None:
        """Raise InputError unless files of these names could be written now."""
        _refuse_unwritable(self.path)
        with self._explaining():
            found = [(name, self._obstacle(name)) for name in names]
            self._manifest()
        if problems := [Problem(str(self.path / name), f"{why}; {_HINT}") for name, why in found if why]:
            raise InputError(problems)

    def free_name(self, name: str, *, replace: bool) -> str:
        """`name`, or it with a number: the first that is unused or, with `replace`, batchopt's own."""
        file = Path(name)
        names = (name if n == 1 else f"{file.stem}-{n}{file.suffix}" for n in count(1))
        with self._explaining():
            return next(n for n in names if not os.path.lexists(self.path / n) or (replace and self._owns(n)))

    def append(self, name: str, text: str) -> None:
        """Add to a journal, which `refuse_clashes` has passed. It grows, so the manifest leaves it out."""
        with self._made(), (self.path / name).open("a", encoding="utf-8") as file:
            file.write(text)

    @contextmanager
    def replacing(self, names: Collection[str]) -> Iterator[Path]:
        """Yield a scratch folder, whose files then move into this one and are listed in `written`.

        Own files among `names` that the block did not write are removed, so that no stale chart stays
        beside a new result. Nothing changes if anything fails.
        """
        _refuse_unwritable(self.path)
        # Not mkdtemp: on Windows, what is made in its folder stays private to the user after a move.
        scratch = self.path / f".writing-{uuid.uuid4().hex[:12]}"
        new, old = scratch / "new", scratch / "old"
        with self._made():
            try:
                new.mkdir(parents=True)
                old.mkdir()
                yield new
                fresh = sorted(file.name for file in new.iterdir())
                self.refuse_clashes(fresh)
                outdated = {*names, *(_WITH_A_RESULT if "result.json" in fresh else ())} - {*fresh}
                stale = sorted(filter(self._owns, outdated))
                self._write_manifest(new, stale)
                self._swap([*fresh, *stale, MANIFEST], new, old)
                self.written = [self.path / name for name in fresh]
            except _Stranded:
                scratch = new  # `old` holds the only copy of some files
                raise
            finally:
                _remove(scratch)

    def _obstacle(self, name: str) -> str | None:
        """Why a file of this name may not be written. The file system says which names are the same."""
        file = self.path / name
        if not os.path.lexists(file):
            return None
        if file.is_symlink():
            return "is a link, which batchopt neither replaces nor writes through"
        if not file.is_file():
            return "is a folder, where a file is to be written" if file.is_dir() else _FOREIGN
        if any(source.exists() and source.samefile(file) for source in self._inputs):
            return "is an input of the case, and would be overwritten"
        if (checksum := self._manifest().get(name)) is None:
            return None if has_signature(file) else _FOREIGN
        return None if checksum == _checksum(file) else "has been changed since batchopt wrote it"

    def _owns(self, name: str) -> bool:
        with suppress(PermissionError):  # what cannot be read is not known to be ours
            return os.path.lexists(self.path / name) and self._obstacle(name) is None
        return False

    def _manifest(self) -> dict[str, str]:
        file = self.path / MANIFEST
        if not os.path.lexists(file):
            return {}
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            if file.is_file():
                return dict(json.loads(file.read_bytes())["sha256"])
        raise InputError.at(str(file), f"is not batchopt's list of the files that it wrote; {_HINT}")

    def _write_manifest(self, new: Path, stale: Collection[str]) -> None:
        # A changed file stays listed, or its content might pass for ours the next time.
        listed = self._manifest().items()
        checksums = {name: old for name, old in listed if name not in stale and (self.path / name).exists()}
        checksums |= {file.name: _checksum(file) for file in new.iterdir()}
        if set(checksums) != {"result.json"}:  # alone, it holds no design, and its signature will do
            text = json.dumps({"sha256": checksums}, indent=1, sort_keys=True)
            (new / MANIFEST).write_text(text + "\n", encoding="utf-8")

    def _swap(self, names: list[str], new: Path, old: Path) -> None:
        """Every old file moves out before any new one moves in, so that a locked one is met first."""
        arriving = [name for name in names if (new / name).exists()]
        try:
            for name in names:
                if os.path.lexists(self.path / name):
                    (self.path / name).replace(old / name)
            for name in arriving:
                (new / name).replace(self.path / name)
        except BaseException:
            while True:
                with suppress(KeyboardInterrupt):  # a second Ctrl-C must wait for this
                    self._roll_back(arriving, new, old)
                    break
            raise

    def _roll_back(self, arriving: list[str], new: Path, old: Path) -> None:
        """It goes by where the files are, so it holds wherever the swap, or it itself, was cut off."""
        try:
            for name in arriving:
                if not (new / name).exists():
                    (self.path / name).replace(new / name)
            for file in list(old.iterdir()):
                file.replace(self.path / file.name)
        except OSError as error:
            message = f"cannot write there ({error.strerror}), nor put every earlier file back; see {old}"
            raise _Stranded.at(str(self.path), message) from error

    @contextmanager
    def _made(self) -> Iterator[None]:
        """Make the folder and its parents, and take away those that a failure leaves empty."""
        absent = list(takewhile(lambda path: not os.path.lexists(path), (self.path, *self.path.parents)))
        try:
            with self._explaining():
                self.path.mkdir(parents=True, exist_ok=True)
                yield
        except BaseException:
            for folder in absent:
                with suppress(OSError):
                    folder.rmdir()
            raise

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            file = Path(str(error.filename or ""))
            place = file if file.name and file.parent == self.path else self.path
            hint = "close any of the folder's files that are open, or choose a folder that you can write to"
            raise InputError.at(str(place), f"cannot write there ({error.strerror}); {hint}") from error


class _Stranded(InputError):
    """A failed save that could not be undone."""


def _refuse_unwritable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError.at(str(folder), "cannot write there; choose a folder that you can write to")


def _checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _remove(scratch: Path) -> None:
    try:
        for file in scratch.glob("old/*") if os.name == "nt" else ():
            with suppress(OSError):
                file.chmod(0o666)  # Windows will not delete a read-only file
        shutil.rmtree(scratch, ignore_errors=True)
    except KeyboardInterrupt:
        _remove(scratch)
        raise
