"""The `properties` command."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt


def properties(
    names: Annotated[
        list[str],
        typer.Argument(help="Names, abbreviations or CAS numbers. S=toluene names the component S."),
    ],
    out: Annotated[Path | None, typer.Option(help="The file to write, for a case to include.")] = None,
    allow_ideal: Annotated[
        bool, typer.Option("--allow-ideal", help="Leave out the pairs whose mixing cannot be predicted.")
    ] = False,
) -> None:
    """Look up the physical data of solvents, with their sources."""
    found = batchopt.properties(names, allow_ideal=allow_ideal)
    typer.echo(str(found))
    typer.echo(f"Wrote {found.save(out)}" if out else "Add --out FILE to write the values and their sources.")
