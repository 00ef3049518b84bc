"""What has been released keeps working: names, parameters, attributes and flags may be added, never lost."""

import inspect
from functools import cache
from importlib import import_module
from operator import attrgetter

import pytest
import typer

import batchopt
from batchopt import decomposition
from batchopt.cli import app
from tests.sizing.plants import between, multiproduct
from tests.studies.plants import first_order, two_vessels
from tests.support import STUDIES

STUDY = "seed=0, time_limit=None, jobs=1, dask=None, resume=None, progress=None"
OPTIMISE = (
    "case, *, method='auto', structure_method=None, ending=None, seed=0, time_limit=None, jobs=1, "
    "runners_up=5, certify=False, start=None, progress=None, ipopt=False, chance=None"
)
HELD = "design=None, outputs=None, method='auto'"
SIZE = "case, *, time_limit=None, seed=0, progress=None"
SYNTHESISE = "problem, *, values=None, models=None, time_limit=None, progress=None"

# By module: each name, with its parameters if it has any. `...` stands for a default that is made afresh.
EXPORTS = {
    "batchopt": {
        "Case.__init__": "self, /, *, allow_python=False, **keys",
        "Case.with_values": "self, values",
        "Design": "products",
        "InputError": "problems, source=''",
        "Result": "case, status, method, cost=None, lower_bound=None, campaign_time=None, design=None, "
        "schedule=None, runners_up=(), proved=False, reasons=(), notes=(), seconds=0.0, effort=...",
        "Result.plot_gantt": "self, ax=None, *, window=None, product=None, order=None, unit=None",
        "Result.plot_trajectories": "self, task=None, *, product=None, ax=None",
        "Result.save": "self, folder",
        "check": "case",
        "compare": "case, *designs, names=None, seed=0, time_limit=None",
        "evaluate": "case, design=None, *, seed=0, time_limit=None",
        "example": "name, folder",
        "examples": "",
        "fit": "case, data=None, *, seed=0",
        "load": "path, *, allow_python=False, values=None",
        "load_result": "path",
        "optimise": OPTIMISE,
        "optimize": OPTIMISE,
        "properties": "names, *, allow_ideal=False",
        "optimise_scenarios": f"case, scenarios, *, weights=None, {STUDY}",
        "replan": "case, earlier, now, *, move_cost=None, seed=0, time_limit=None",
        "round_settings": "case, steps=None, design=None, *, charges=False, chance=None, seed=0, "
        "time_limit=None",
        "simulate": "case, design=None, *, times=None",
        "size": SIZE,
        "sweep": f"case, vary=None, *, rental=None, breaks=True, fresh=False, {HELD}, {STUDY}",
        "synthesise": SYNTHESISE,
        "tornado": f"case, vary=None, *, by=0.2, {HELD}, {STUDY}",
        "uncertainty": f"case, inputs=None, design=None, *, outputs=None, samples=1000, exact=False, {STUDY}",
    },
    "batchopt.decomposition": {
        "METHODS": None,
        "Iteration": "number, chosen, subproblem, best, master, bound",
        "Model": "",
        "Model.binary": "self, name",
        "Model.black_box": "self, function, inputs, outputs, *, step=1e-5",
        "Model.constrain": "self, *relations",
        "Model.continuous": "self, name, lower=-inf, upper=inf, *, start=None",
        "Model.maximise": "self, objective",
        "Model.minimise": "self, objective",
        "Model.unit": "self, name",
        "OptionalUnit": "model, exists",
        "OptionalUnit.black_box": "self, function, inputs, outputs, *, step=1e-5",
        "OptionalUnit.constrain": "self, *relations",
        "OptionalUnit.continuous": "self, name, lower, upper, *, start=None, inlet=None",
        "Solution": "status, objective, bound, values, stopped, iterations, suboptimised=..., "
        "simulations=0, nearest=..., violation=0.0",
        "solve": "model, *, method='oa-ap', start=None, tangents=(), tolerance=1e-6, patience=3, "
        "max_iterations=500, restarts=0, seed=0, time_limit=None, ipopt=True, progress=None",
    },
    "batchopt.sizing": {
        "CapitalCost": "capital, materials, waste, utilities, cleaning, storage",
        "Purchase": "name, type, out_of_phase, in_phase, volume, capital",
        "Sizing": "status, name, currency, cost=None, lower_bound=None, purchases=(), campaigns=..., "
        "design=None, plant=None, proved=False, reasons=(), notes=(), iterations=(), seconds=0.0",
        "Sizing.load": "path",
        "Sizing.save": "self, folder",
        "size": SIZE,
    },
    "batchopt.synthesis": {
        "Stream": "flows, temperature=None, pressure=None, volume=None",
        "SynthesisResult": "synthesis, name, status, flow_unit, cost_unit, tolerance, flowsheets=(), "
        "lower_bound=None, unlisted_bound=None, ranks_proved=0, proved=False, reasons=(), notes=(), "
        "effort=..., seconds=0.0",
        "SynthesisResult.load": "path",
        "SynthesisResult.plot_bounds": "self, ax=None",
        "SynthesisResult.plot_flowsheet": "self, ax=None, rank=1",
        "SynthesisResult.ranking": "self",
        "SynthesisResult.save": "self, folder",
        "SynthesisResult.streams": "self, rank=1",
        "SynthesisResult.units": "self, rank=1",
        "UnitDesign": "outlets, capital, operating=0.0, sizes=...",
        "UnitModel": None,
        "UnitModel.design": "self, feed, option, settings",
        "UnitModel.options": "self, feed",
        "UnitModel.ranges": None,
        "read_problem": "source, values=None, models=None",
        "synthesise": SYNTHESISE,
    },
    "batchopt.intervals": {
        **dict.fromkeys(["Interval", "OutsideDomain"]),
        **dict.fromkeys(["ceil", "exp", "log", "log10", "lower", "sqrt", "upper"], "x"),
        **dict.fromkeys(["divide", "maximum", "minimum", "power"], "x, y"),
        "at_least": "x, least, why",
        "at_most": "x, most, why",
        "positive": "x, why",
    },
}

ANY_STUDY = "table findings plot save result"
ATTRIBUTES = {
    "result": "status lower_bound proved campaign_time design runners_up reasons notes seconds case method "
    "cost.total cost.materials cost.waste cost.utilities cost.cleaning cost.rental cost.storage "
    "design.products design.units schedule.makespan schedule.operations schedule.tanks "
    "effort.simulations effort.costings effort.structures costs settings stages units operations limits "
    "alternatives one_more exclusions balances trajectories assumptions nearest cost.lateness orders "
    "unit_use resources delays lots moves",
    "product design": "stages settings",
    "stage": "tasks groups storage units",
    "operation": "product batch task unit activity start end amount",
    "progress": "phase structures best_cost currency",
    "check": "case structures free",
    "sweep": f"{ANY_STUDY} breaks best_range",
    "study progress": "phase done total",
    "tornado": ANY_STUDY,
    "uncertainty": f"{ANY_STUDY} chance limits spread drivers",
    "scenarios": f"{ANY_STUDY} design expected_cost",
    "sizing": "status cost.total cost.capital lower_bound plant design units products table campaign_time",
    "sizing progress": "plants best_cost currency",
    "solution": "status objective bound values stopped table",
    "iteration": "number chosen subproblem best master bound",
    "synthesis": "status cost.total lower_bound gap structure_proved flowsheets",
}

SOLVING = "--out --set --seed --time-limit --allow-python"
STUDYING = f"{SOLVING} --jobs --dask"
OPTIMISING = (
    f"case {SOLVING} --method --structure-method --ending --jobs --certify --runners-up --ipopt --chance"
)
COMMANDS = {
    "optimise": OPTIMISING,
    "optimize": OPTIMISING,
    "evaluate": f"case {SOLVING} --design",
    "replan": f"case {SOLVING} --from --now --move-cost",
    "compare": f"case designs {SOLVING}",
    "simulate": "case --design --times --out --set --allow-python",
    "fit": "case --out --set --seed --allow-python",
    "check": "case --set --allow-python",
    "sweep": f"case {STUDYING} --rental --only --vary --breaks --no-breaks --fresh --method "
    "--design --output",
    "tornado": f"case {STUDYING} --vary --by --method --design --output",
    "uncertainty": f"case {STUDYING} --vary --design --samples --exact --output",
    "scenarios": f"case {STUDYING} --scenario --weight",
    "round": f"case {SOLVING} --step --design --charges --chance",
    "size": f"case {SOLVING}",
    "synthesise": "file --out --set --time-limit",
    "synthesize": "file --out --set --time-limit",
    "example": "name folder",
    "properties": "names --out --allow-ideal",
}


def broken_calls(released, function):
    """How a call that suited the `released` parameters could fail on `function`, or mean something else."""
    before = inspect.signature(eval(f"lambda {released}: None", {"inf": float("inf")})).parameters
    now = inspect.signature(function).parameters
    for position, (name, old) in enumerate(before.items()):
        if (new := now.get(name)) is None:
            yield f"{name} is gone"
            continue
        if new.kind != old.kind and (old.kind, new.kind) != (old.KEYWORD_ONLY, old.POSITIONAL_OR_KEYWORD):
            yield f"{name} is now {new.kind.description}"
        if old.kind == old.POSITIONAL_OR_KEYWORD and list(now).index(name) != position:
            yield f"{name} has moved"
        if old.default is not old.empty and (
            new.default is new.empty or old.default not in (..., new.default)
        ):
            yield f"{name} has lost its default"
    for name, new in now.items():
        variadic = new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if name not in before and new.default is new.empty and not variadic:
            yield f"{name} is new, and has no default"


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, *, b=1, c=2: None, ["b is now keyword-only"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, b=1, *, c=3: None, ["c has lost its default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new, and has no default"]),
    ],
)
def test_additions_pass_and_other_changes_fail(function, faults):
    assert list(broken_calls("a, b=1, *, c=2", function)) == faults


@pytest.mark.parametrize("home", EXPORTS)
def test_names_and_parameters(home):
    module = import_module(home)
    assert {name.partition(".")[0] for name in EXPORTS[home]} <= set(module.__all__)
    for name, parameters in EXPORTS[home].items():
        found = attrgetter(name)(module)
        assert parameters is None or not list(broken_calls(parameters, found)), name


def test_the_methods_of_decomposition():
    assert {"oa-ap", "oa", "gbd", "hybrid-1", "hybrid-2"} <= set(decomposition.METHODS)


@cache
def answers():
    """One of each object that the calls return, or hand to a callback."""
    case, reports = two_vessels(), {name: [] for name in ATTRIBUTES}
    result = batchopt.optimise(first_order(costing="scheduled"), progress=reports["progress"].append)
    plant = multiproduct([1000], [[2.0]], [[4.0]], [500], between(1, 1000), 2)
    model = decomposition.Model()
    model.minimise((model.continuous("x", 0, 4) - 3) ** 2 + model.binary("y"))
    network = STUDIES / "separation-network/case.toml"
    return {
        "result": result,
        "product design": result.design.products["B"],
        "stage": result.design.products["B"].stages[0],
        "operation": result.schedule.operations[0],
        "check": batchopt.check(case),
        "sweep": batchopt.sweep(case, rental=[1, 2], progress=reports["study progress"].append),
        "tornado": batchopt.tornado(case, {"rental": [0.5, 2]}),
        "uncertainty": batchopt.uncertainty(case, {"rental": "uniform(0.8, 1.3)"}, samples=32),
        "scenarios": batchopt.optimise_scenarios(case, {"high": {"rental": 2}}),
        "sizing": batchopt.size(plant, progress=reports["sizing progress"].append),
        "solution": decomposition.solve(model, progress=lambda step, _: reports["iteration"].append(step)),
        "synthesis": batchopt.synthesise(network),
    } | {name: seen[-1] for name, seen in reports.items() if seen}


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_attributes(kind):
    for path in ATTRIBUTES[kind].split():
        owner, _, name = path.rpartition(".")
        assert hasattr(attrgetter(owner)(answers()[kind]) if owner else answers()[kind], name), path


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_and_flags(name):
    command = typer.main.get_command(app).commands[name]
    words = [word for parameter in command.params for word in (*parameter.opts, *parameter.secondary_opts)]
    released = COMMANDS[name].split()
    assert set(released) <= set(words)
    arguments = [word for word in released if not word.startswith("-")]
    assert [word for word in words if not word.startswith("-")][: len(arguments)] == arguments


def test_the_version():
    assert batchopt.__version__
    assert any("--version" in parameter.opts for parameter in typer.main.get_command(app).params)
