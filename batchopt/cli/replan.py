"""The command `replan`."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt
from batchopt.cli.clock import CommandClock
from batchopt.cli.common import (
    AllowPython,
    Assignments,
    CasePath,
    Out,
    Seed,
    TimeLimit,
    conclude,
    read_case,
    refuse_clashes,
)


def replan(
    case: CasePath,
    earlier: Annotated[
        Path, typer.Option("--from", metavar="RESULT", help="The plan so far: a result.json or its folder.")
    ],
    now: Annotated[
        str, typer.Option(metavar="TIME", help='A date, or a time from the start such as "300 h".')
    ],
    out: Out = None,
    assignments: Assignments = None,
    move_cost: Annotated[
        float | None, typer.Option(metavar="MONEY", help="What it must save to move one step of a batch.")
    ] = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    allow_python: AllowPython = False,
) -> None:
    """Keep what a plan has begun, and plan the rest again."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = read_case(case, assignments, allow_python)
        refuse_clashes(out, "design", loaded)
        clock.report("planning the rest")
        left = clock.working_time("batchopt.replanning", out, len(loaded.products))
        result = batchopt.replan(
            loaded, earlier, now, move_cost=move_cost, seed=seed, time_limit=left.time_limit
        )
    conclude(result, out, clock)
