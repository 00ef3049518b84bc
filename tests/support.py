"""Helpers that tests share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
STUDIES = ROOT / "case_studies"


def shared(name):
    """A file of the outside data in `../shared`; the test skips where that is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, outside data that is not part of the project")
    return path
