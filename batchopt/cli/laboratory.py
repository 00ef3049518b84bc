"""The commands `simulate` and `fit`, which need no plant."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt
from batchopt.cli import common
from batchopt.cli.clock import CommandClock


def simulate(
    case: common.CasePath,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the settings from a design file or a result.")
    ] = None,
    times: Annotated[
        str | None,
        typer.Option(metavar="T1,T2,...", help='Of the trajectories, as in "30 min,2 h" or "0 h:4 h:9".'),
    ] = None,
    out: common.Out = None,
    assignments: common.Assignments = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Run the recipe as written. It needs no units and no demand."""
    with (clock := CommandClock()).showing("simulating"):
        loaded = common.read_case(case, assignments, allow_python)
        common.refuse_clashes(out, "simulate", loaded)
        result = batchopt.simulate(loaded, design, times=times)
    try:
        common.conclude(result, out, clock)
    except typer.Exit:
        if result.reasons:  # a broken limit is an answer, and no failure
            raise


def fit(
    case: common.CasePath,
    out: common.Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    allow_python: common.AllowPython = False,
) -> None:
    """Fit a task's constants to a laboratory's runs."""
    with (clock := CommandClock()).showing("fitting"):
        loaded = common.read_case(case, assignments, allow_python)
        common.refuse_clashes(out, "fit", loaded)
        result = batchopt.fit(loaded, seed=seed)
    common.conclude(result, out, clock)
