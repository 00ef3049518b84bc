"""Where shipped data lives."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """`models` or `case_studies`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / folder if (package / folder).is_dir() else package.parent / folder
