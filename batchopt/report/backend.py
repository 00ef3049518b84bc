"""Loading matplotlib for charts that go to files, which need no back end of the user's."""

import os
import sys
from contextlib import suppress


def load_matplotlib() -> None:
    """Call before importing a module that draws: matplotlib will not load under an unknown MPLBACKEND.

    A notebook passes its own to every program that it starts. A valid one still holds for pyplot.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError, RuntimeError):
        matplotlib.rcParams["backend"] = backend
