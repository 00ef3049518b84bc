"""The sized plant as a case file. People go on to edit it, so only an untouched one is ever replaced."""

import zlib
from itertools import count
from pathlib import Path
from typing import Any

from batchopt.case.case import Case


def plant_text(plant: Case) -> bytes:
    import tomli_w

    body = tomli_w.dumps(_stated(plant.to_dict())).encode()
    return _heading(body) + b"\n" + body


def free_name(folder: Path) -> str:
    """The first name that is unused, or whose file is just as it was written."""
    names = ("sized-plant.toml" if n == 1 else f"sized-plant-{n}.toml" for n in count(1))
    return next(name for name in names if not (folder / name).exists() or _own(folder / name))


def _heading(body: bytes) -> bytes:
    return b"# From `batchopt size` (%08x). Rentals repay the capital over the horizon." % zlib.crc32(body)


def _own(file: Path) -> bool:
    try:
        heading, _, body = file.read_bytes().partition(b"\n")
    except OSError:
        return False
    return heading == _heading(body)


def _stated(value: Any) -> Any:
    """Without the keys that are None, which TOML cannot hold."""
    if isinstance(value, dict):
        return {key: _stated(item) for key, item in value.items() if item is not None}
    return [_stated(item) for item in value] if isinstance(value, list) else value
