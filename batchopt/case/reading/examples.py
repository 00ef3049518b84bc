"""The case studies that ship with batchopt."""

import os
import shutil
from pathlib import Path

from batchopt.case.reading.shipped import shipped
from batchopt.errors import InputError, suggest

_LITTER = ("__pycache__", "out")


def examples() -> dict[str, str]:
    """Each case study's name, with a line on what it shows."""
    found = {}
    for folder in sorted(shipped("case_studies").iterdir()):
        for name in ("case.toml", "README.md"):
            if (folder / name).is_file():
                found[folder.name] = (folder / name).read_text("utf-8").splitlines()[0].lstrip("# ")
                break
    return found


def example(name: str, folder: str | Path) -> Path:
    """Copy a case study into `folder`, and return the path of its case file, or else of its script.

    Raises InputError, and copies nothing, if a file of the user's would be overwritten.
    """
    if name not in examples():
        raise InputError.at(name, f"there is no such case study; {suggest(name, examples())}")
    source, target = shipped("case_studies") / name, Path(folder)
    files = [file.relative_to(source) for file in sorted(source.rglob("*")) if file.is_file()]
    files = [file for file in files if file.parts[0] not in _LITTER]
    try:
        for file in files:
            same = (target / file).is_file() and (target / file).read_bytes() == (source / file).read_bytes()
            if os.path.lexists(target / file) and not same:
                raise InputError.at(str(target / file), "is there already; move it, or choose another folder")
        for file in files:
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            if not (target / file).exists():
                shutil.copyfile(source / file, target / file)
    except OSError as error:
        raise InputError.at(
            str(target), f"cannot write there ({error.strerror}); choose another folder"
        ) from None
    return target / ("case.toml" if Path("case.toml") in files else "run.py")
