"""The case that a fit leaves: its constants, their covariance, and the range of conditions tried."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.constants import changes_for
from batchopt.case.fields import Setting
from batchopt.case.quantities.written import Scale
from batchopt.case.tasks.charge import MEASURES, RELATIVE
from batchopt.fitting.precision import Precision
from batchopt.fitting.runs import LabRun
from batchopt.fitting.target import FitTarget
from batchopt.fitting.unknowns import Unknown
from batchopt.process.charge import relative_sizes
from batchopt.process.extrapolation import is_condition, is_extensive


def fitted_case(
    target: FitTarget,
    unknowns: Sequence[Unknown],
    point: np.ndarray,
    precision: Precision,
    runs: Sequence[LabRun],
) -> Case:
    """The case with the constants at `point`, and with a record of the fit in place of its request."""
    case, known = target.case, precision.determined
    paths = np.array([one.constant.path for one in unknowns])
    record = {
        "product": target.product.name,
        "task": target.task.name,
        "parameters": paths[known].tolist(),
        "values": point[known].tolist(),
        "covariance": precision.covariance[np.ix_(known, known)].tolist(),
        "logarithmic": paths[known & precision.logarithmic].tolist(),
        "degrees_of_freedom": min(precision.freedom, 1_000_000),
        "undetermined": paths[~known].tolist(),
    }
    record = {
        key: item for key, item in record.items() if item or key in ("parameters", "values", "covariance")
    }
    refitted = {path for one in unknowns for path in (one.constant.path, *one.constant.twins)}
    earlier = (_without(keys, refitted) for keys in case.to_dict().get("fitted", ()))
    records = [*filter(None, earlier), record | _tried(target, runs, refitted)]
    changes = changes_for(case, {one.constant: value for one, value in zip(unknowns, point, strict=True)})
    return case.with_values(changes | {"fit": None, "fitted": records})


def _without(record: dict[str, Any], paths: set[str]) -> dict[str, Any] | None:
    """An earlier fit, less the constants that have been fitted again."""
    kept = [i for i, path in enumerate(record["parameters"]) if path not in paths]
    lists: dict[str, Any] = {
        key: [p for p in record[key] if p not in paths]
        for key in ("logarithmic", "undetermined")
        if key in record
    }
    lists |= {key: [record[key][i] for i in kept] for key in ("parameters", "values")}
    lists["covariance"] = [[record["covariance"][i][j] for j in kept] for i in kept]
    return record | lists if kept or lists.get("undetermined") else None


def _tried(target: FitTarget, runs: Sequence[LabRun], fitted: Collection[str]) -> dict[str, Any]:
    """The keys `tried` and `basis`. Amounts are scaled to the case's own batch. `fitted` are paths in it."""
    stated, own = target.product.settings, f"{target.task.name}."
    paths = {path for run in runs for path in run.conditions}
    names = [
        name
        for name, setting in stated.items()
        if target.tasks_path + name not in fitted
        and (
            target.tasks_path + name in paths
            or (name.startswith(own) and (setting.free or is_condition(name.removeprefix(own))))
        )
    ]
    amounts = (name for name, one in stated.items() if one.unit in MEASURES and not one.free and one.max)
    basis = next((name for name in amounts if target.tasks_path + name not in fitted), None)
    found: dict[str, list[float]] = {}
    for run in runs:
        values = _settings(target, run)
        factor = stated[basis].max / values[basis][0] if basis and any(values.get(basis, ())) else 1.0
        for name in (name for name in dict.fromkeys([*names, basis or ""]) if name in values):
            found.setdefault(name, []).extend(
                v * factor ** is_extensive(stated[name].unit) for v in values[name]
            )
    scales = {name: Scale.of_setting(stated[name]) for name in found}
    if target.abscissa == "time" and (times := [time for run in runs for time in run.times]):
        # Samples show the whole course up to the last of them.
        last = f"{target.open_period}".removeprefix(target.tasks_path)
        found = {
            name: values
            for name, values in found.items()
            if not name.startswith((f"{last}time", f"{last}until"))
        }
        if target.open_period or f"{own}time" not in found:
            found[f"{own}time"], scales[f"{own}time"] = [0.0, max(times)], Scale("h")
    spans = {
        name: {
            end: f"{scales[name].written(pick(values)):.10g} {scales[name].unit}".strip()
            for end, pick in (("min", min), ("max", max))
        }
        for name, values in found.items()
    }
    return {"tried": spans} | ({"basis": basis} if basis in spans else {})


def _settings(target: FitTarget, run: LabRun) -> dict[str, list[float]]:
    """A run's settings, in the units in which the case itself has them."""
    product, components = target.within(run.case).product, run.case.components
    known = {name: one.values[0] if one.values else one.max for name, one in product.settings.items()}
    relative = relative_sizes(product, components, known)

    def per_mole(name: str, setting: Setting) -> float:
        """How many of the setting's units there are in a mole of the component that it charges."""
        data, (measure, _) = (
            components.get(name.rpartition(".")[2]),
            RELATIVE.get(setting.unit, (setting.unit, "")),
        )
        if data is None or measure not in MEASURES or (measure == "kg" and not data.molar_mass):
            return 0.0
        return data.per_mole(measure) / (
            relative.get(setting.unit, 0.0 if setting.unit in RELATIVE else 1.0) or float("inf")
        )

    found = {}
    for name, setting in product.settings.items():
        if (stated := target.product.settings.get(name)) and setting.values:
            if stated.unit == setting.unit:
                found[name] = list(setting.values)
            elif (wanted := per_mole(name, stated)) and (given := per_mole(name, setting)):
                found[name] = [value * wanted / given for value in setting.values]
    return found
