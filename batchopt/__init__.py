"""Design optimiser and scheduler for batch chemical processes.

    result = batchopt.optimise(batchopt.load("case.toml"))

The names in `__all__` are the public API. The modules behind them are not, and may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from batchopt.api import check, evaluate, load_result, optimise, optimize
    from batchopt.case.case import Case
    from batchopt.case.design import Design
    from batchopt.case.reading.examples import example, examples
    from batchopt.case.reading.load import load
    from batchopt.errors import InputError
    from batchopt.fitting.estimation import fit
    from batchopt.lookup import properties
    from batchopt.replanning import replan
    from batchopt.results.result import Result
    from batchopt.simulation.run import simulate
    from batchopt.sizing import size
    from batchopt.studies.comparison import compare
    from batchopt.studies.rounding import round_settings
    from batchopt.studies.scenarios import optimise_scenarios
    from batchopt.studies.sweep import sweep
    from batchopt.studies.tornado import tornado
    from batchopt.studies.uncertainty import uncertainty
    from batchopt.synthesis import synthesise

__all__ = [
    "Case",
    "Design",
    "InputError",
    "Result",
    "check",
    "compare",
    "evaluate",
    "example",
    "examples",
    "fit",
    "load",
    "load_result",
    "optimise",
    "optimise_scenarios",
    "optimize",
    "properties",
    "replan",
    "round_settings",
    "simulate",
    "size",
    "sweep",
    "synthesise",
    "tornado",
    "uncertainty",
]

# Each is imported on first use, so that `batchopt --help` does not wait for the solvers.
_HOMES = {
    "api": ("check", "evaluate", "load_result", "optimise", "optimize"),
    "case.case": ("Case",),
    "case.design": ("Design",),
    "case.reading.load": ("load",),
    "errors": ("InputError",),
    "lookup": ("properties",),
    "replanning": ("replan",),
    "results.result": ("Result",),
    "case.reading.examples": ("example", "examples"),
    "fitting.estimation": ("fit",),
    "simulation.run": ("simulate",),
    "sizing": ("size",),
    "studies.comparison": ("compare",),
    "studies.rounding": ("round_settings",),
    "studies.scenarios": ("optimise_scenarios",),
    "studies.sweep": ("sweep",),
    "studies.tornado": ("tornado",),
    "studies.uncertainty": ("uncertainty",),
    "synthesis": ("synthesise",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"batchopt.{home}"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("batchopt")
    raise AttributeError(f"module 'batchopt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
