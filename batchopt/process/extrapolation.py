"""Notes on a recipe that runs outside the conditions at which its constants were fitted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from batchopt.case.case import Case
from batchopt.case.product import Product
from batchopt.case.quantities.written import Scale
from batchopt.process.summary import RecipeSummary

_EXTENSIVE = ("mol", "kg", "L", "mol/h", "kg/h", "L/h", "kJ/h", "kJ/h/K")
_SLIGHT = 1e-4  # of a value; a design at the very edge of the range is within it


def is_condition(key: str) -> bool:
    """Whether a task's setting says how it is run, and not what its chemistry is."""
    first = ("charge", "doses", "periods", "solvent", "wash", "seed", "reflux", "ramp", "time", "until")
    return key.split(".")[0] in first or key.endswith(("temperature", "pressure", "pressure_drop", "duty"))


def is_extensive(unit: str) -> bool:
    """Whether a setting in this unit grows with the stated batch."""
    return unit in _EXTENSIVE


def extrapolations(
    case: Case, product: Product, values: Mapping[str, Any], summary: RecipeSummary
) -> Iterator[str]:
    """A note or two for each fit. `values` are the settings, by "TASK.SETTING"."""
    for fit in (fit for fit in case.fitted if fit.product == product.name):
        # A task of several periods has no setting for all its time.
        known = {f"{task.name}.time": task.intensive["time"] for task in summary if "time" in task.intensive}
        known = {**values, **known}
        units = {name: one.unit for name, one in product.settings.items()}
        basis = fit.tried.get(fit.basis or "")
        scalable = basis and basis.max and units.get(fit.basis or "") == basis.max.unit
        factor = known[fit.basis or ""] / basis.max if basis and scalable else 1.0
        beyond = []
        for name, span in fit.tried.items():
            if name not in known or units.get(name, "h") != span.min.unit:
                continue
            low, high = (end * factor ** is_extensive(end.unit) for end in (span.min, span.max))
            steps, scale = np.atleast_1d(known[name]), Scale.of(span.min)
            worst = steps[np.argmax(np.maximum(low - steps, steps - high))]
            if max(low - worst, worst - high) > _SLIGHT * abs(worst):
                first, last, value = (f"{scale.written(one):.4g}" for one in (low, high, worst))
                unit, covered = (
                    f" {scale.unit}".rstrip(),
                    f"only {first}" if first == last else f"{first} to {last}",
                )
                beyond.append(f"{name} is {value}{unit}, where the runs tried {covered}{unit}")
        place = f"Task {fit.task} of {product.name}"
        if beyond:
            yield (
                f"{place} leaves the range in which its constants were fitted: {'; '.join(beyond)}. "
                "Confirm it by a run, or narrow the case's ranges."
            )
        if fit.undetermined:
            names = ", ".join(path.rpartition(f".tasks.{fit.task}.")[2] for path in fit.undetermined)
            yield f"{place} rests on constants that its fit could not fix: {names}."
