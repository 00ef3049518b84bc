"""Where shipped data lives, and how output replaces what was there."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from batchopt.errors import InputError

# Every file that some command writes under --out. A new result replaces or removes them all.
OUTPUTS = (
    "result.json",
    "gantt.png",
    "schedule.csv",
    "report.html",
    "result.xlsx",
    "flowsheet.png",
    "bounds.png",
    "flowsheet-streams.csv",
    "flowsheet-units.csv",
    "flowsheet-ranking.csv",
    "sized-units.csv",
    "sized-products.csv",
    "sized-iterations.csv",
)


def shipped(folder: str) -> Path:
    """`models` or `case_studies`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def refuse_unwritable(folder: Path) -> None:
    """Find out before a long search that its result could not be saved."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError.at(str(folder), "cannot write there; choose a folder that you can write to")


@contextmanager
def replacing(folder: str | Path, owned: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files then replace those in `folder`, each atomically.

    Nothing changes if the block fails. Files named in `owned` that the block did not write are
    removed, so that no stale chart stays beside a new result.
    """
    target = Path(folder)
    scratch = None
    try:
        target.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=target))
        yield scratch
        written = sorted(scratch.iterdir())
        for name in set(owned) - {file.name for file in written}:
            (target / name).unlink(missing_ok=True)
        for file in written:
            file.replace(target / file.name)
    except OSError as error:
        mend = "choose a folder that you can write to, and close any of its files that are open"
        raise InputError.at(str(target), f"cannot write there ({error.strerror}); {mend}") from error
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
