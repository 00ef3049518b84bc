"""The `sweep` command, and what the other studies share with it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import batchopt
from batchopt.cli import common
from batchopt.cli.clock import CommandClock
from batchopt.errors import InputError

if TYPE_CHECKING:
    from batchopt.case.case import Case

Method = Annotated[str, typer.Option(metavar="NAME", help="As in optimise.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the files here. A study resumes from it.")
]
Outputs = Annotated[
    list[str] | None,
    typer.Option(
        "--output", metavar="QUANTITY", help='Follow this too, as in "react: ratio of Q per P [%]".'
    ),
]
HeldDesign = Annotated[
    Path | None, typer.Option("--design", metavar="FILE", help="Hold this design, and search at no point.")
]


def sweep(
    case: common.CasePath,
    rental: Annotated[
        str | None,
        typer.Option(metavar="F1,F2,...", help="Factors on every rental charge, or FIRST:LAST:COUNT[:log]."),
    ] = None,
    only: Annotated[
        str | None, typer.Option(metavar="NAME", help="Apply --rental to one unit, one type, or storage.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=V1,V2,...", help="Values of any input; 0.8x is 0.8 times the stated one."),
    ] = None,
    design: HeldDesign = None,
    outputs: Outputs = None,
    out: Out = None,
    breaks: Annotated[bool, typer.Option(help="Locate the values at which the structure changes.")] = True,
    fresh: Annotated[bool, typer.Option("--fresh", help="Make a full search at every point.")] = False,
    method: Method = "auto",
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    jobs: common.Jobs = 1,
    dask: Dask = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Optimise again at each rental charge, or value of any input. Two inputs make a map."""
    if only is not None and rental is None:
        raise InputError.at("--only", "says which charges --rental scales; add --rental F1,F2,...")
    if rental is None and not vary:
        raise InputError.at("sweep", 'give --rental 0.25,1,4 or --vary "PATH=V1,V2,..."')
    first = [] if rental is None else [f"rental{f'.{only}' if only else ''}={rental}"]
    inputs = by_name("--vary", [*first, *(vary or ())], "horizon=800 h,900 h")
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
    options = {
        "design": design,
        "outputs": outputs,
        "breaks": breaks,
        "fresh": fresh,
        "method": method,
        "seed": seed,
    }
    common.refuse_clashes(out, "sweep", loaded, but="" if breaks and len(inputs) == 1 else "sweep-breaks.csv")
    run_study("sweep", clock, loaded, inputs, out=out, dask=dask, jobs=jobs, **options)


def by_name(option: str, texts: list[str], example: str) -> dict[str, str]:
    """The value of each NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError.at(f"{option} {text}", f'expected a name, "=" and a value, as in "{example}"')
        if name in found:
            raise InputError.at(name, "is given twice; give it once")
        found[name] = value
    return found


def run_study(
    study: str,
    clock: CommandClock,
    case: "Case",
    *arguments: Any,
    out: Path | None,
    dask: str | None,
    **options: Any,
) -> None:
    """Run the study of this public name, print it, save it, and exit with its status."""
    try:
        with _client(dask) as client, clock.showing("starting"):
            call, left = getattr(batchopt, study), clock.working_time("batchopt.api", out, len(case.products))
            result = call(
                case, *arguments, time_limit=left, dask=client, resume=out, progress=clock.report, **options
            )
    except KeyboardInterrupt:
        hint = "Run the same command to resume." if out else "With --out, a study keeps what it has finished."
        typer.echo(f"Interrupted. {hint}", err=True)
        raise typer.Exit(common.FAILED) from None
    common.conclude(result, out, clock)
    if result.status == "failed":
        raise typer.Exit(common.FAILED)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    with ExitStack() as stack:
        client = None
        try:
            if address is not None:
                from distributed import Client

                client = stack.enter_context(Client(address, set_as_default=False))
        except ImportError:
            raise InputError.at("--dask", 'needs the extra: pip install "batchopt[dask]"') from None
        except (OSError, ValueError) as error:
            hint = "start a scheduler, and give its address as tcp://HOST:PORT"
            raise InputError.at("--dask", f"cannot connect to {address} ({error}); {hint}") from None
        yield client
