"""`fit`: from a case and a laboratory's runs to the constants, their errors and the fitted case."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import constant_at
from batchopt.case.fit import FitRequest
from batchopt.case.reading.includes import beside
from batchopt.case.reading.tables.frame import Frame, is_frame
from batchopt.case.reading.tables.laboratory import LabTable, read_lab_table
from batchopt.case.reading.tables.source import TableSource
from batchopt.case.record import read_record
from batchopt.errors import InputError, Problem
from batchopt.fitting import doubts
from batchopt.fitting.fitted_case import fitted_case
from batchopt.fitting.headings import LabHeadings
from batchopt.fitting.least_squares import LeastSquares
from batchopt.fitting.precision import Precision, precision_of
from batchopt.fitting.predictions import FINE, Predictions
from batchopt.fitting.result import FitResult, FittedConstant
from batchopt.fitting.runs import LabRun, Observation, read_runs
from batchopt.fitting.target import FitTarget
from batchopt.fitting.unknowns import Unknown, arrhenius_pairs, read_unknowns
from batchopt.numerics.interrupts import interruptible
from batchopt.process.task_run import AMBIENT

_CURVE, _CURVES = 60, 24  # points in the model's curve through a run, and the runs that get one
_AGREED = 1e-5  # of the data: how closely the two integrators must agree


@interruptible()
def fit(case: Case, data: Any = None, *, seed: int = 0) -> FitResult:
    """Find the constants that the case's `[fit]` names, by least squares on a laboratory's runs.

    Args:
        case: from `load`, or built with `Case`. It needs no units and no demand.
        data: a DataFrame or the path of a table, or a list of them, in place of `fit.data`.
        seed: of the further starts. The same seed gives the same result.

    Returns:
        A FitResult, whose `case` has the constants, their covariance and the conditions that were tried.

    Raises:
        InputError: for a path that names no constant, or bad data, with the row and the cause.
    """
    started, request = time.perf_counter(), _request(case, seed)
    stated = FitTarget.of(case, request.product, request.task)
    guessed, unknowns = read_unknowns(stated, request.parameters)
    target, constants = stated.within(guessed), [one.constant for one in unknowns]
    tables, files = _tables(target, request, data)
    runs = read_runs(target, tables, request.errors)
    cells = [one for run in runs for one in run.measurements]
    _refuse_unusable(unknowns, runs, len(cells))
    predictions = Predictions(target, constants, runs)
    notes = [*_assumptions(predictions), *(note for table in tables for note in table.notes)]
    measured, (weights, unit) = np.array([one.value for one in cells]), _weights(cells, notes)
    kelvin = _usual_temperature(target, runs)
    hours = float(np.median([one.at for one in cells if one.at] or [1.0]))
    _refuse_late_samples(target, predictions, cells)

    minima = LeastSquares(guessed, unknowns, predictions, measured, weights, kelvin, hours).solve(int(seed))
    if not minima:
        hint = "try them with `batchopt simulate`, and look for a runaway or a formula with no value"
        raise InputError.at(
            "fit.parameters", f"the runs cannot be simulated at or near the first guesses; {hint}"
        )
    point, size = minima[0].point, float(np.linalg.norm(weights * measured))
    sizes = np.where([one.wide for one in unknowns], 0.0, [abs(one.value) for one in constants])
    jacobian = predictions.jacobian(point, FINE, np.maximum(abs(point), sizes) + 1e-300, central=True)
    model, checked = predictions.values(point, FINE), predictions.values(point, None)
    if not np.linalg.norm(weights * (model - checked)) <= _AGREED * size:
        notes.append(
            "A second integrator does not confirm the model at these constants. Do not rely on them."
        )
    residuals = weights * (measured - model)
    pairs = [pair[:2] for pair in arrhenius_pairs(guessed, unknowns, kelvin)]
    precision = precision_of(
        unknowns, point, np.nan_to_num(weights[:, None] * jacobian), residuals, size,
        [i for i, _ in pairs], bool(predictions.exact.all()), weighted=cells[0].deviation is not None,
    )  # fmt: skip
    fitted = fitted_case(stated, unknowns, point, precision, runs)
    fitted._origin = replace(fitted._origin, files=(*fitted._origin.files, *files))
    warnings = (
        *doubts.about_constants(unknowns, point, precision, pairs),
        *doubts.about_search(unknowns, minima, precision),
        *doubts.about_residuals(runs, residuals, size, precision.freedom),
    )
    return FitResult(
        case=fitted,
        task=request.task,
        parameters=dict(_parameters(fitted, unknowns, point, precision)),
        covariance=tuple(map(tuple, precision.covariance.tolist())),
        sum_of_squares=float(residuals @ residuals),
        residual_unit=unit,
        degrees_of_freedom=precision.freedom,
        rows=tuple(_rows(target, runs, model)),
        curves=tuple(_curves(target, unknowns, runs, point)),
        warnings=warnings,
        notes=(*notes, *_shared(unknowns), *_unwatched(target, fitted, runs), *case.notes),
        seconds=time.perf_counter() - started,
    )


def _request(case: Case, seed: Any) -> FitRequest:
    if not isinstance(case, Case):
        raise TypeError(f"expected a Case, not {type(case).__name__}; read a file with batchopt.load(path)")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError.at("seed", f"{seed!r} cannot be used; give a whole number, zero or more")
    if case.fit is None:
        raise InputError.at("fit", "is missing; add a [fit] table with its task, data and parameters")
    return case.fit


def _tables(target: FitTarget, request: FitRequest, data: Any) -> tuple[list[LabTable], list[Path]]:
    headings, tables, files = LabHeadings(target), list[LabTable](), []
    # What the case says about reading its one table holds for another in its place.
    like = request.data[0] if len(request.data) == 1 else read_record(TableSource, {"file": ""})
    folders = [target.case._origin.file.parent, *(file.parent for file in target.case._origin.files)]
    for given in request.data if data is None else data if isinstance(data, list | tuple) else [data]:
        if is_frame(given):
            frame = Frame(given, "the data frame" + f" {len(tables) + 1}" * bool(tables))
            tables.append(read_lab_table(like, headings, headings.hint, frame.sheet))
            continue
        if isinstance(given, TableSource):
            source = given.model_copy(update={"file": str(beside(given.file, *folders, Path()))})
        elif isinstance(given, str | PathLike):
            source = like.model_copy(update={"file": fspath(given)})
        else:
            raise InputError.at("data", "expected a DataFrame or the path of a table, or a list of them")
        tables.append(read_lab_table(source, headings, headings.hint))
        files.append(Path(source.file).absolute())
    if not tables:
        raise InputError.at("fit.data", 'is missing; name the table of the runs, as in data = "runs.csv"')
    return tables, files


def _refuse_unusable(unknowns: Sequence[Unknown], runs: Sequence[LabRun], count: int) -> None:
    given = {path for run in runs for path in run.changes}
    if both := [one.name for one in unknowns if one.constant.path in given]:
        raise InputError.at(
            f"fit.parameters: {both[0]}", "the data give it for each run; keep one of the two"
        )
    if count < len(unknowns):
        found = f"has {count} measurement{'s' * (count != 1)} for {len(unknowns)} constants"
        raise InputError.at("fit.data", f"{found}; add runs, or fit fewer")


def _assumptions(predictions: Predictions) -> Iterator[str]:
    """Raises InputError for a free setting whose value in the runs is not known."""
    assumed = predictions.assumed
    hint = "add a column for it, or give it a `start`"
    if open_ended := [name for name, setting in assumed.items() if not setting.values]:
        raise InputError(
            Problem(name, f"is free, and the data do not say what it was; {hint}") for name in open_ended
        )
    if assumed:
        yield f"No column gives {doubts.listed(assumed)}, so every run is taken to be at the case's `start`."


def _refuse_late_samples(target: FitTarget, predictions: Predictions, cells: Sequence[Observation]) -> None:
    """A sample after its task has ended has no value, where the earlier ones of its run do."""
    lacking = predictions.past_the_end(np.array([one.value for one in predictions.constants]))
    fix = "lengthen the task, give it a last period in which it only reacts, or leave the row out"
    late = [
        Problem(one.place, f"lies past the end of task {target.task.name}; {fix}")
        for one, gone in zip(cells, lacking, strict=True)
        if gone
    ]
    if late:
        raise InputError(late[:10])


def _weights(cells: Sequence[Observation], notes: list[str]) -> tuple[np.ndarray, str]:
    """One over each stated error. Without those, residuals count in the first unit written for their kind."""
    if cells[0].deviation:
        return 1 / np.array([one.deviation for one in cells]), ""
    first = {one.output.unit: one.output for one in reversed(cells)}
    units = [output.written or "plain numbers" for output in reversed(first.values())]
    if len(first) > 1:
        notes.append(
            f"Residuals in {doubts.listed(units)} are added as they are, so the fit depends on those units. "
            "State each column's error under [fit.errors]."
        )
    sizes = {unit: output.scale.size for unit, output in first.items()}
    return 1 / np.array([sizes[one.output.unit] for one in cells]), cells[0].output.written * (
        len(first) == 1
    )


def _usual_temperature(target: FitTarget, runs: Sequence[LabRun]) -> float:
    settings = (item for run in runs for item in target.within(run.case).task.settings.items())
    kelvins = [
        v for name, one in settings if name.endswith("temperature") and one.unit == "K" for v in one.values
    ]
    return float(np.mean(kelvins)) if kelvins else AMBIENT


def _parameters(
    case: Case, unknowns: Sequence[Unknown], point: np.ndarray, precision: Precision
) -> Iterator[tuple[str, FittedConstant]]:
    for one, value, error, (low, high) in zip(
        unknowns, point.tolist(), precision.errors.tolist(), precision.intervals.tolist(), strict=True
    ):
        unit, known = constant_at(case, one.constant.path).unit, math.isfinite(error)
        interval = (low, high) if known else None
        yield one.name, FittedConstant(value, error if known else None, interval, unit, one.constant.path)


def _unwatched(target: FitTarget, fitted: Case, runs: Sequence[LabRun]) -> Iterator[str]:
    given = dict.fromkeys(path.removeprefix(target.tasks_path) for run in runs for path in run.conditions)
    if names := [name for name in given if name not in fitted.fitted[-1].tried]:
        yield (
            f"The case has no like setting for {doubts.listed(names)}, "
            "so no note will say when a design leaves the range that was tried."
        )


def _shared(unknowns: Sequence[Unknown]) -> Iterator[str]:
    twins = (
        path.removeprefix("products.").split(".tasks.") for one in unknowns for path in one.constant.twins
    )
    if tasks := list(dict.fromkeys(f"{rest.split('.')[0]} of {product}" for product, rest in twins)):
        yield f"The same reactions stand in {doubts.listed(tasks)}, and take the same constants there."


def _rows(target: FitTarget, runs: Sequence[LabRun], model: np.ndarray) -> Iterator[dict[str, Any]]:
    cells = ((run, one) for run in runs for one in run.measurements)
    for (run, one), value in zip(cells, model.tolist(), strict=True):
        scale = one.output.scale
        measured, predicted = scale.written(one.value), scale.written(value)
        yield {
            "run": run.label,
            **({_abscissa(target): one.at} if target.abscissa else {}),
            "quantity": one.output.heading,
            "measured": measured,
            "model": predicted,
            "residual": measured - predicted,
            "error": one.deviation and one.deviation / scale.size,
            "place": one.place,
        }


def _abscissa(target: FitTarget) -> str:
    return f"{target.abscissa} [{target.columns[target.abscissa]}]"


def _curves(
    target: FitTarget, unknowns: Sequence[Unknown], runs: Sequence[LabRun], point: np.ndarray
) -> Iterator[dict[str, Any]]:
    """The model through each run, for charts."""
    dense = []
    for run in [run for run in runs if run.times][:_CURVES]:
        grid = run.times[-1] * np.linspace(0, 1, _CURVE) ** 1.5
        outputs = dict.fromkeys(one.output for one in run.measurements if one.at is not None)
        cells = [Observation(output, at, 0.0, None, "") for output in outputs for at in grid.tolist()]
        dense.append(replace(run, measurements=cells))
    if not dense:
        return
    values = Predictions(target, [one.constant for one in unknowns], dense).values(point, 0)
    firsts = [(run, one) for run in dense for one in run.measurements[::_CURVE]]
    for (run, one), row in zip(firsts, values.reshape(-1, _CURVE), strict=True):
        model = [one.output.scale.written(value) for value in row.tolist()]
        at = [cell.at for cell in run.measurements[:_CURVE]]
        yield {"run": run.label, "quantity": one.output.heading, "at": at, "model": model}
