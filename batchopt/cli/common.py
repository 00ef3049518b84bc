"""What the commands share: options, progress, and the exit statuses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from batchopt.cli.clock import CommandClock
from batchopt.numerics.interrupts import interruptible
from batchopt.results.output import FILES, OutputFolder

if TYPE_CHECKING:
    from batchopt.case.case import Case

FAILED, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130


CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the result's files here.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help='Replace a value, as in "units.R-1.rental=60 USD/h".'),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the random starts.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Finish within this time, with the best found so far.")
]
Jobs = Annotated[int, typer.Option(min=1, metavar="N", help="Processes to work in.")]
AllowPython = Annotated[
    bool, typer.Option("--allow-python", help="Let the case run the Python task models that it names.")
]


def values_of(assignments: list[str] | None) -> dict[str, Any]:
    from batchopt.case.reading.paths import parse_assignment

    return dict(map(parse_assignment, assignments or ()))


def is_synthesis(path: Path) -> bool:
    from batchopt.case.reading.text import read_keys, read_text

    # Looking for the word first saves parsing a large case twice; a pipe can be read only once.
    return path.is_file() and "synthesis" in read_text(path) and "synthesis" in read_keys(path)[0]


def read_case(path: Path, assignments: list[str] | None = None, allow_python: bool = False) -> "Case":
    from batchopt.case.reading.load import load
    from batchopt.errors import InputError

    if is_synthesis(path):
        raise InputError.at(str(path), "states a separation problem, not a plant; use `batchopt synthesise`")
    return load(path, allow_python=allow_python, values=values_of(assignments))


def refuse_clashes(out: Path | None, kind: str, case: "Case | None" = None, but: str = "") -> None:
    """Find out before a long search that its result could not be saved. It will not write `but`."""
    if out is not None:
        output = OutputFolder(out, case._origin.files if case else ())
        output.refuse_clashes(name for name in FILES[kind] if name != but)


@interruptible(stop=lambda: None)  # the work is done, so a first Ctrl-C lets it be written
def conclude(result: Any, out: Path | None, clock: CommandClock | None = None) -> None:
    """Print `str(result)`, save it under `out`, and exit with 3 if it is infeasible."""
    typer.echo(summary := str(result))
    if out is not None:
        clock = clock or CommandClock()
        limit = {"time_limit": clock.deadline.time_limit} if hasattr(result, "schedule") else {}
        with clock.showing("writing"):
            written = result.save(out, **limit) or [out]
        typer.echo("\nWrote " + ", ".join(map(str, written)))
        for file in written:
            if file.name.startswith("earlier-result"):
                typer.echo(f"The design that was in {out / 'result.json'} is now in {file}.")
        if not summary.isascii() and any(file.suffix == ".png" for file in written):
            from batchopt.report.fonts import font_note

            if note := font_note(summary):
                typer.echo(f"Note: {note}")
    if result.status == "infeasible":
        raise typer.Exit(INFEASIBLE)
