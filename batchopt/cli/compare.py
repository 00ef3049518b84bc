"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt
from batchopt.cli import common
from batchopt.cli.clock import CommandClock


def compare(
    case: common.CasePath,
    designs: Annotated[
        list[Path],
        typer.Argument(metavar="DESIGN DESIGN...", help="Design files or results. The first is the base."),
    ],
    out: common.Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Set designs side by side, with what changed and where the money moves."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
        common.refuse_clashes(out, "compare", loaded)
        clock.report("scheduling and checking")
        left = clock.working_time("batchopt.api", out, len(loaded.products))
        comparison = batchopt.compare(loaded, designs, seed=seed, time_limit=left.time_limit)
    common.conclude(comparison, out, clock)
