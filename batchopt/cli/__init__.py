"""The command line: it parses, calls the public API, and prints."""

import gc
import os
import signal
import sys
from typing import Annotated

import typer

import batchopt
from batchopt.cli import compare, core, laboratory, properties, replan, size, studies, sweep, synthesise
from batchopt.cli.common import BAD_INPUT, FAILED, INTERRUPTED
from batchopt.errors import InputError
from batchopt.numerics.interrupts import interruptible

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(core.optimise)
app.command("optimize", hidden=True)(core.optimise)
app.command()(core.evaluate)
app.command()(replan.replan)
app.command()(core.check)
app.command()(compare.compare)
app.command()(laboratory.simulate)
app.command()(laboratory.fit)
app.command()(sweep.sweep)
app.command()(studies.tornado)
app.command()(studies.uncertainty)
app.command()(studies.scenarios)
app.command("round")(studies.round_settings)
app.command()(size.size)
app.command()(synthesise.synthesise)
app.command("synthesize", hidden=True)(synthesise.synthesise)
app.command()(properties.properties)
app.command()(core.example)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"batchopt {batchopt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design optimiser and scheduler for batch chemical processes.

    Exit status: 0 a design, 2 bad input, 3 no feasible design, 1 anything else.
    """


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small, and threads for them only cost time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # a large case holds millions of objects, which frequent sweeps would visit in vain
        gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with interruptible():
            app(arguments, prog_name="batchopt")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if os.environ.get("BATCHOPT_TRACEBACK"):
            raise
        typer.echo(
            f"Error: {type(error).__name__}: {error}\nSet BATCHOPT_TRACEBACK=1 to see where.", err=True
        )
        sys.exit(FAILED)
    finally:
        if arguments is None:  # the process is ending, where Python would answer Ctrl-C with a traceback
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            gc.freeze()  # nor need they be swept on the way out
