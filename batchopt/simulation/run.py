"""`simulate`: one stated batch of each product, with its streams, its limits and its trajectories."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from batchopt.case import limits
from batchopt.case.case import Case
from batchopt.case.quantities.quantity import parse_quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.reading.design_file import Source, read_design
from batchopt.errors import InputError, SimulationError
from batchopt.numerics.interrupts import interruptible
from batchopt.numerics.tape import TapedFunction
from batchopt.plant.line import TOLERANCE
from batchopt.process.integrate.accurate import Cvodes
from batchopt.process.integrate.sampled import Sampled, interpolated
from batchopt.process.outputs import TIME, standing_alone, stated_batch
from batchopt.process.recipe import Recipe, Simulation
from batchopt.report.tables import Row
from batchopt.results.path_limits import path_limit_rows
from batchopt.results.result import Result
from batchopt.simulation.result import SimulatedBatch

Paths = dict[str, dict[str, tuple[float, ...]]]  # by task, then by heading
_DUST = 1e-12  # of all that a task is supplied with
_RANGE = re.compile(r"([^:]+):([^:]+): ?([0-9]{1,9})")


@interruptible()
def simulate(
    case: Case, design: Source | Result = None, *, times: Iterable[Any] | str | None = None
) -> SimulatedBatch:
    """Run each recipe for the batch that the case states. It needs no units and no demand.

    Args:
        case: from `load`, or built with `Case`.
        design: as in `evaluate`; only its settings are used. A free setting that it lacks takes its `start`.
        times: at which the trajectories are wanted, from the start of each task: a list such as
            `["30 min", "2 h"]`, or text such as "30 min, 2 h" or "0 h:4 h:9".

    Returns:
        A SimulatedBatch. A limit that is broken is marked there, and is no error.

    Raises:
        InputError: for a free setting with no value, or a time that cannot be used.
    """
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, not {type(case).__name__}; read a file with batchopt.load(path)")
    started, hours = time.perf_counter(), _read_times(times)
    case, given = read_design(case, design.to_dict() if isinstance(design, Result) else design)
    rows: dict[str, list[Row]] = {name: [] for name in ("settings", "tasks", "streams", "limits", "samples")}
    drawn = rows["path_limits"] = []
    paths, notes, reasons = {}, list[str](), []
    for product in case.products:
        recipe = Recipe(*standing_alone(case, product))
        settings = given.products[product.name].settings
        try:
            run = recipe.simulate(x := recipe.point(given))
        except SimulationError as error:
            reasons.append(str(error))
            continue
        paths[product.name] = run.trajectories
        tables = {
            "settings": _settings(recipe, settings),
            "tasks": _tasks(recipe, run),
            "streams": _streams(recipe, run),
            "limits": _limits(run),
            "samples": _samples(case, _at_times(recipe, x, run, hours) if hours else run.trajectories),
        }
        drawn += path_limit_rows(product.name, run)
        for name, own in tables.items():
            rows[name] += ({"product": product.name, **row} for row in own)
        notes += run.notes
        if run.first:
            notes.append(f"{product.name} has a recycle, so this is its batch at the steady state.")
    if late := [at for at in hours if at not in {row[TIME] for row in rows["samples"]}]:
        notes.append(f"No trajectory in time reaches {late[0]:g} h, so the table stops before that.")
    return SimulatedBatch(
        case,
        {name: tuple(own) for name, own in rows.items()},
        paths,
        bool(hours),
        tuple(reasons),
        tuple(notes),
        time.perf_counter() - started,
    )


def _read_times(times: Iterable[Any] | str | None) -> list[float]:
    found: list[float] = []
    if not isinstance(times, Iterable | None):
        times = [times]
    try:
        for item in times.split(",") if isinstance(times, str) else () if times is None else times:
            if isinstance(item, str) and (match := _RANGE.fullmatch(item.strip())):
                first, last = (parse_quantity(end, ("h",)) for end in match.groups()[:2])
                found += np.linspace(first, last, min(int(match[3]), limits.RUN_TIMES + 1)).tolist()
            else:
                found.append(float(parse_quantity(item, ("h",))))
    except ValueError as error:
        raise InputError.at("times", str(error)) from None
    if min(found, default=0.0) < 0:
        raise InputError.at("times", "cannot be negative; count from the start of a task")
    if len(found) > limits.RUN_TIMES:
        raise InputError.at("times", f"there are more than the limit of {limits.RUN_TIMES:,}; give fewer")
    return sorted(set(found))


def _at_times(recipe: Recipe, x: np.ndarray, run: Simulation, hours: Sequence[float]) -> Paths:
    """The trajectories that are in time, at those of the `hours` that they reach."""
    tape, symbols = Cvodes(), ca.SX.sym("x", recipe.size)
    traced = recipe.traced(symbols, Sampled(tape, hours)).trajectories
    timed = {task: list(path) for task, path in run.trajectories.items() if next(iter(path)) == TIME}
    columns = [ca.densify(ca.vec(ca.SX(traced[task][key]))) for task, keys in timed.items() for key in keys]
    values = TapedFunction(symbols, ca.vertcat(ca.SX(0, 1), *columns), tape)(x).values
    pieces = iter(np.split(values, np.cumsum([column.numel() for column in columns])))
    found: Paths = {}
    for task, keys in timed.items():
        table, at = np.array([next(pieces) for _ in keys])[:, :, None], np.array(hours)
        kinds = np.repeat(range(len(keys)), len(at))
        sampled = interpolated(table[0], table, kinds, np.tile(at, len(keys))).reshape(len(keys), -1)
        reached, sampled[0] = np.isfinite(sampled[0]), at
        found[task] = {key: tuple(row[reached].tolist()) for key, row in zip(keys, sampled, strict=True)}
    return found


def _samples(case: Case, paths: Mapping[str, Mapping[str, Sequence[float]]]) -> Iterator[Row]:
    """A row for each point, with the concentrations beside the amounts."""
    for task, path in paths.items():
        for values in zip(*path.values(), strict=True):
            row = dict(zip(path, values, strict=True))
            if liquid := row.get("liquid volume [L]", row.get("volume [L]")):
                held = (name for name, data in case.components.items() if data.phase != "gas")
                row |= {
                    f"{name} [mol/L]": row[key] / liquid for name in held if (key := f"{name} [mol]") in row
                }
            yield {"task": task, **row}


def _settings(recipe: Recipe, settings: Mapping[str, Any]) -> Iterator[Row]:
    for name, value in settings.items():
        scale = Scale.of_setting(recipe.settings[name])
        yield {
            "setting": name,
            "values": list(map(scale.written, np.ravel(value).tolist())),
            "unit": scale.unit,
        }


def _tasks(recipe: Recipe, run: Simulation) -> Iterator[Row]:
    """A time that depends on the unit, or on the size of the real batch, is left empty.

    The set time is the part of it that the recipe settles, such as that of a reactor's periods.
    """
    for task, summary in zip(recipe.product.tasks, run.summary, strict=True):
        known, modelled = summary.time.names <= summary.intensive.keys(), task.model != "fixed"
        yield {
            "task": task.name,
            "time [h]": float(summary.time(summary.intensive)) if known else None,
            "set time [h]": summary.intensive.get("time"),
            "fullest [L]": summary.size_factor * stated_batch(run) if modelled else None,
            "outlet [L]": summary.extensive["outlet_volume"] * stated_batch(run) if modelled else None,
            "outlet [K]": run.temperatures[task.name] if modelled else None,
        }


def _streams(recipe: Recipe, run: Simulation) -> Iterator[Row]:
    """For each task, inlet + added + formed is the sum of its other streams."""
    for task, balance in run.balances.items():
        flows = {name: np.array(moles) for name, moles in balance.items()}
        supplied = flows["inlet"] + flows["added"]
        streams = {name: flows[name] for name in ("inlet", "added")}
        streams["formed"] = flows["wasted"] + flows["removed"] + flows["outlet"] - supplied
        streams |= {name: flows[name] for name in ("wasted", "removed")}
        for one, moles in run.sent.items():
            if one.source == task and not (one.main and one.fate == "task"):
                where = {"sale": "sold", "recycle": f"back to {one.target}"}.get(one.fate, f"to {one.target}")
                streams[f"{one.outlet.removeprefix('cuts.')} {where}"] = np.array(moles)
                streams["removed"] = streams["removed"] - moles
        for name, amounts in (streams | {"outlet": flows["outlet"]}).items():
            for (component, data), amount in zip(
                recipe.case.components.items(), amounts.tolist(), strict=True
            ):
                if abs(amount) > _DUST * supplied.sum():
                    mass = amount * data.molar_mass if data.molar_mass else None
                    yield {"task": task, "stream": name, "component": component, "mol": amount, "kg": mass}


def _limits(run: Simulation) -> Iterator[Row]:
    """Every limit that the case states, and those of the models' own that are broken."""
    for summary in run.summary:
        for limit in summary.limits:
            met = min(limit.slacks()) >= -TOLERANCE
            if not (met and limit.guard):
                yield {
                    "task": summary.name,
                    "limit": limit.label,
                    "sense": "at most" if limit.upper else "at least",
                    "stated": limit.stated or f"{limit.bound:.6g} {limit.unit}".strip(),
                    "bound": float(limit.bound),
                    "value": float(max(limit.values) if limit.upper else min(limit.values)),
                    "unit": limit.unit,
                    "met": met,
                }
