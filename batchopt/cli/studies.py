"""The commands `tornado`, `uncertainty`, `scenarios` and `round`."""

from pathlib import Path
from typing import Annotated

import typer

import batchopt
from batchopt.cli import common
from batchopt.cli.clock import CommandClock
from batchopt.cli.sweep import Dask, HeldDesign, Method, Out, Outputs, by_name, run_study
from batchopt.errors import InputError

DesignFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A design file or a result.json; else the optimum.")
]


def tornado(
    case: common.CasePath,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=LOW,HIGH]", help="An input. With none, the usual estimates are varied."),
    ] = None,
    by: Annotated[float, typer.Option(metavar="SHARE", help="How far an input with no values moves.")] = 0.2,
    design: HeldDesign = None,
    outputs: Outputs = None,
    out: Out = None,
    method: Method = "auto",
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    jobs: common.Jobs = 1,
    dask: Dask = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Rank inputs by how far each moves the best cost, or any output."""
    bare = dict.fromkeys(text.strip() for text in vary or () if "=" not in text)
    inputs = bare | by_name("--vary", [text for text in vary or () if "=" in text], "rental=0.5,2")
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
    options = {"by": by, "design": design, "outputs": outputs, "method": method, "seed": seed, "jobs": jobs}
    common.refuse_clashes(out, "tornado", loaded)
    run_study("tornado", clock, loaded, inputs, out=out, dask=dask, **options)


def uncertainty(
    case: common.CasePath,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=DISTRIBUTION",
            help="normal(MEAN, SD), lognormal(MEDIAN, FACTOR), uniform(LOW, HIGH) or "
            "triangular(LOW, LIKELIEST, HIGH). 1x is the stated value. Fitted constants vary by themselves.",
        ),
    ] = None,
    design: DesignFile = None,
    outputs: Outputs = None,
    samples: Annotated[int, typer.Option(metavar="N", help="How many to draw.")] = 1000,
    exact: Annotated[bool, typer.Option("--exact", help="Simulate every sample; interpolate none.")] = False,
    out: Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    jobs: common.Jobs = 1,
    dask: Dask = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Find the chance that a design meets its limits, and the spread of its cost."""
    inputs = by_name("--vary", vary or [], "rental=uniform(0.5x, 2x)")
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
    options = {"outputs": outputs, "samples": samples, "exact": exact, "seed": seed, "jobs": jobs}
    common.refuse_clashes(out, "uncertainty", loaded)
    run_study("uncertainty", clock, loaded, inputs, design, out=out, dask=dask, **options)


def scenarios(
    case: common.CasePath,
    scenario: Annotated[
        list[str], typer.Option(metavar="NAME:PATH=VALUE", help="A change. Repeat a name to add another.")
    ],
    weight: Annotated[
        list[str] | None, typer.Option(metavar="NAME=W", help='A likelihood; 1 by default, "as stated" too.')
    ] = None,
    out: Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    jobs: common.Jobs = 1,
    dask: Dask = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Find one design that holds in every scenario, at the least expected cost."""
    texts: dict[str, list[str]] = {}
    for text in scenario:
        name, _, change = text.partition(":")
        if not name.strip() or "=" in name or not change:
            raise InputError.at(f"--scenario {text}", 'expected NAME:PATH=VALUE, as in "expensive:rental=2x"')
        texts.setdefault(name.strip(), []).append(change)
    changes = {name: by_name("--scenario", own, "expensive:rental=2x") for name, own in texts.items()}
    weights = {}
    for name, text in by_name("--weight", weight or [], "expensive=0.5").items():
        try:
            weights[name] = float(text)
        except ValueError:
            raise InputError.at(
                f"--weight {name}", f"'{text}' is not a number; give one such as 0.5"
            ) from None
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
    options = {"weights": weights, "seed": seed, "jobs": jobs}
    common.refuse_clashes(out, "scenarios", loaded)
    run_study("optimise_scenarios", clock, loaded, changes, out=out, dask=dask, **options)


def round_settings(
    case: common.CasePath,
    step: Annotated[
        list[str] | None, typer.Option(metavar="SETTING=STEP", help='As in "react.time=30 min".')
    ] = None,
    charges: Annotated[bool, typer.Option("--charges", help="Round the plant's charges too.")] = False,
    charge: Annotated[
        list[str] | None,
        typer.Option(metavar="COMPONENT=STEP", help='Likewise, by this step: "amine=25 kg".'),
    ] = None,
    chance: Annotated[float | None, typer.Option(metavar="SHARE", help="As in optimise.")] = None,
    design: DesignFile = None,
    out: common.Out = None,
    assignments: common.Assignments = None,
    seed: common.Seed = 0,
    time_limit: common.TimeLimit = None,
    allow_python: common.AllowPython = False,
) -> None:
    """Round the set-points to steps that operators can run, and say what that costs."""
    steps = by_name("--step", step or [], "react.time=30 min")
    weights = by_name("--charge", charge or [], "amine=25 kg") or charges
    with (clock := CommandClock(time_limit)).showing("reading"):
        loaded = common.read_case(case, assignments, allow_python)
        common.refuse_clashes(out, "design", loaded)
        clock.report("searching and rounding")
        left = clock.working_time("batchopt.api", out, len(loaded.products))
        result = batchopt.round_settings(
            loaded, steps, design, charges=weights, chance=chance, seed=seed, time_limit=left
        )
    common.conclude(result, out, clock)
