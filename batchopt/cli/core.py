"""The commands `optimise`, `evaluate`, `check` and `example`."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt
from batchopt.cli.clock import CommandClock
from batchopt.cli.common import (
    AllowPython,
    Assignments,
    CasePath,
    Jobs,
    Out,
    Seed,
    TimeLimit,
    conclude,
    is_synthesis,
    read_case,
    refuse_clashes,
    values_of,
)


def optimise(
    case: CasePath,
    out: Out = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="auto, sopi, posi, enumerate or oa.")] = "auto",
    structure_method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="exact, enumerate, ilp, pr, lb, pr-ls, lb-ls, pr-ls-rs or lb-ls-rs."
        ),
    ] = None,
    ending: Annotated[str | None, typer.Option(metavar="NAME", help="How posi ends: ps-1 or ps-2.")] = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    jobs: Jobs = 1,
    certify: Annotated[
        bool, typer.Option("--certify", help="Also prove a lower bound, over all structures and settings.")
    ] = False,
    runners_up: Annotated[int, typer.Option(metavar="N", help="Next best designs to return.")] = 5,
    ipopt: Annotated[
        bool, typer.Option("--ipopt", help="Let IPOPT go on where a solve fails. See its METIS licence.")
    ] = False,
    chance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Meet the specifications with this chance, given a fit's errors."),
    ] = None,
    allow_python: AllowPython = False,
) -> None:
    """Choose the units and conditions that make the products at least cost."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = read_case(case, assignments, allow_python)
        refuse_clashes(out, "design", loaded)
        clock.report("building the models and a first design")
        result = batchopt.optimise(
            loaded,
            method=method,
            structure_method=structure_method,
            ending=ending,
            seed=seed,
            time_limit=clock.working_time("batchopt.api", out, len(loaded.products)).time_limit,
            jobs=jobs,
            runners_up=runners_up,
            certify=certify,
            ipopt=ipopt,
            chance=chance,
            progress=clock.report,
        )
        if (
            out is not None
            and time_limit is None
            and not any(note.startswith("Ctrl-C") for note in result.notes)
        ):
            clock.report("trying one more of each unit")
            result.one_more  # noqa: B018  # asking for it puts it in the report
    conclude(result, out, clock)


def evaluate(
    case: CasePath,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A design file, a result.json or its folder.")
    ] = None,
    out: Out = None,
    assignments: Assignments = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    allow_python: AllowPython = False,
) -> None:
    """Cost and check a given design, or replay the plan of a result."""
    with (clock := CommandClock(time_limit)).showing("reading"):
        from batchopt.case.reading.design_file import read_design

        loaded = read_case(case, assignments, allow_python)
        try:
            refuse_clashes(out, "design", loaded)
        except batchopt.InputError:
            read_design(loaded, design)  # a fault in the input is named first
            raise
        clock.report("scheduling and checking")
        left = clock.working_time("batchopt.api", out, len(loaded.products))
        result = batchopt.evaluate(loaded, design, seed=seed, time_limit=left.time_limit)
    conclude(result, out, clock)


def check(case: CasePath, assignments: Assignments = None, allow_python: AllowPython = False) -> None:
    """Read a case, report every problem in it, and show it as it was understood."""
    if is_synthesis(case):
        from batchopt.synthesis import read_problem

        typer.echo(str(read_problem(case, values_of(assignments))))
    else:
        typer.echo(str(batchopt.check(read_case(case, assignments, allow_python))))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME", help="The case study to copy.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR]", help="Where to put it.")] = None,
) -> None:
    """List the case studies, or copy one out."""
    if name is None:
        studies = batchopt.examples()
        width = max(map(len, studies))
        typer.echo("\n".join(f"{study:<{width}}  {line}" for study, line in studies.items()))
    elif folder is None:
        raise batchopt.InputError.at(
            name, f"name a folder to copy it to, as in: batchopt example {name} study"
        )
    else:
        typer.echo(f"Wrote {batchopt.example(name, folder)}")
