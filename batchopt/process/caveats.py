"""Notes on what a simulated recipe took on trust: extrapolated data, how liquids mix, and open recycles."""

from collections.abc import Iterator, Mapping

import numpy as np

from batchopt.case.case import Case
from batchopt.case.product import Product
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_feed import arriving, equilibrium_of
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.steps import Separation
from batchopt.process.summary import RecipeSummary, TaskSummary
from batchopt.process.workup.caveats import mixing_notes, separation_notes

Columns = Mapping[str, tuple[float, ...]]
# By component, the temperatures at which its vapour pressure was used.
Uses = dict[str, np.ndarray]

_TRACE = 1e-6  # a component below this share has no bearing on the result
_SLIGHT = 0.05  # K


def caveats(
    case: Case,
    product: Product,
    summary: RecipeSummary,
    balances: Mapping[str, Columns],
    trajectories: Mapping[str, Columns],
) -> Iterator[str]:
    """At most one note of each kind for each task."""
    for task, reduced in zip(product.tasks, summary, strict=True):
        place, streams = f"Task {task.name} of {product.name}", balances[task.name]
        path = {key: np.array(column) for key, column in trajectories.get(task.name, {}).items()}
        uses: Uses = {}
        if isinstance(task, ColumnTask):
            sharp = task.method == "sharp"
            uses = (
                _in_sharp_column(case, product, task, reduced, streams) if sharp else _in_column(case, path)
            )
        elif isinstance(task, ReactorTask) and (task.reflux or task.boils):
            uses = _under_reflux(case, path)
        yield from (f"{place} {note}" for note in separation_notes(case, task, reduced, streams, path))
        if task.model == "crystallise" and task.name == product.graph.final:
            yield f"{place} ends the recipe, so what stays in its liquor counts as product. Add a `filter`."
        if isinstance(task, ColumnTask | ReactorTask) and uses:
            yield from (
                f"{place} {note}" for note in mixing_notes(case, task.equilibrium, *_boiling(case, path))
            )
        if beyond := [text for name, kelvins in uses.items() for text in _beyond(case, name, kelvins)]:
            yield (
                f"{place} uses vapour pressures outside their stated range: {'; '.join(beyond)}. "
                "They are extrapolated there; check the coefficients and the pressure."
            )
        if isinstance(task, ColumnTask | Separation) and (recycled := _present(case, streams["removed"])):
            yield (
                f"{place} takes credit for recycling {', '.join(recycled)}, but no later batch receives it. "
                "Impurities that would build up are not followed, so the cost and purity may be too good."
            )


def _present(case: Case, moles: tuple[float, ...]) -> list[str]:
    return [name for name, amount in zip(case.components, moles, strict=True) if amount > _TRACE * sum(moles)]


def _held(case: Case, path: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each liquid of a trajectory, the points at which there is more than a trace of it."""
    amounts = {name: path[f"{name} [mol]"] for name in case.components if f"{name} [mol]" in path}
    total = sum(amounts.values())
    boiling = (name for name in amounts if case.components[name].phase not in ("solid", "gas"))
    return {name: amounts[name] > _TRACE * total for name in boiling}


def _boiling(case: Case, path: Mapping[str, np.ndarray]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The amounts and the temperatures at those points of a trajectory where the batch boils."""
    kelvins = path.get("still temperature [K]", path.get("temperature [K]", np.empty(0)))
    boils = path.get("condenser duty [kJ/h]", kelvins) > _TRACE
    return {name: path[f"{name} [mol]"][boils] for name in _held(case, path)}, kelvins[boils]


def _in_column(case: Case, path: Mapping[str, np.ndarray]) -> Uses:
    if "still temperature [K]" not in path:
        return {}
    still = path["still temperature [K]"]
    top = path.get("top temperature [K]", still)
    return {
        name: np.concatenate([still[held], top[path[f"{name} in distillate [mol/mol]"] > _TRACE]])
        for name, held in _held(case, path).items()
    }


def _in_sharp_column(
    case: Case, product: Product, task: ColumnTask, summary: TaskSummary, streams: Columns
) -> Uses:
    """Its only use of the equations is to put the boiling points in order."""
    present = arriving(case.components, task, product.upstream(task.name))
    if equilibrium_of(case, task, present) == "constant":
        return {}
    pressures = summary.at_least["max_pressure"]
    charged = _present(case, tuple(np.add(streams["inlet"], streams["added"])))
    curves = {name: case.components[name].vapour_pressure for name in charged}
    return {name: np.array([c.boils_at(p) for p in pressures]) for name, c in curves.items() if c}


def _under_reflux(case: Case, path: Mapping[str, np.ndarray]) -> Uses:
    """A batch that is too cold to boil owes nothing to the low end of an equation."""
    kelvins, boils = path["temperature [K]"], path["condenser duty [kJ/h]"] > _TRACE
    uses = {}
    for name, held in _held(case, path).items():
        if curve := case.components[name].vapour_pressure:
            uses[name] = kelvins[held & (boils | (kelvins > curve.span[0]))]
    return uses


def _beyond(case: Case, name: str, kelvins: np.ndarray) -> Iterator[str]:
    curve = case.components[name].vapour_pressure
    if not (curve and kelvins.size):
        return
    ends = (
        (curve.min_temperature, kelvins.min(), -1, "below its min_temperature"),
        (curve.max_temperature, kelvins.max(), 1, "above its max_temperature"),
    )
    for end, reached, sign, side in ends:
        if end and (gap := sign * (reached - end)) > _SLIGHT:
            yield f"{name} at {reached:.1f} K, {gap:.1f} K {side}"
