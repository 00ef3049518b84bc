"""The sized plant as a case file."""

from typing import Any

from batchopt.case.case import Case
from batchopt.results.signatures import plant_heading


def plant_text(plant: Case) -> bytes:
    import tomli_w

    body = tomli_w.dumps(_stated(plant.to_dict())).encode()
    return plant_heading(body) + b"\n" + body


def _stated(value: Any) -> Any:
    """Without the keys that are None, which TOML cannot hold."""
    if isinstance(value, dict):
        return {key: _stated(item) for key, item in value.items() if item is not None}
    return [_stated(item) for item in value] if isinstance(value, list) else value
