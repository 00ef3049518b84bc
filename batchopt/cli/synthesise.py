"""The `synthesise` command."""

from pathlib import Path
from typing import Annotated

import typer

from batchopt.cli import common
from batchopt.cli.clock import CommandClock


def synthesise(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The synthesis file.", show_default=False)],
    out: common.Out = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="PATH=VALUE", help='Replace a value: "search.best=5".'),
    ] = None,
    time_limit: common.TimeLimit = None,
) -> None:
    """Choose separations: a network with recycles, or a sequence of columns and filters."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        from batchopt import synthesis

        problem = synthesis.read_problem(file, common.values_of(assignments))
        common.refuse_clashes(out, "synthesise")
        clock.report("searching")
        left = clock.working_time("batchopt.synthesis", out)
        result = synthesis.synthesise(problem, time_limit=left.time_limit, progress=clock.report)
    common.conclude(result, out, clock)
