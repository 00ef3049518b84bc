"""Reading an Output from a simulation, of numbers or of expressions.

Each model knows how to measure its own outlet, for its specifications. So an output is asked of it as a
*probe*: a specification that always holds.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi as ca

from batchopt.case.case import Case
from batchopt.case.outputs import AREA, Output
from batchopt.case.product import Product
from batchopt.case.quantities.quantity import Quantity, conversion
from batchopt.case.tasks.specification import THERMAL
from batchopt.process.chemistry import TINY, Chemistry
from batchopt.process.recipe import Recipe, Simulation
from batchopt.process.specification import measure
from batchopt.process.summary import Limit, Scalar, TaskSummary, Vector
from batchopt.process.symbolic import CASADI_FUNCTIONS

_PROBE, _ALWAYS = "probe of ", -1e30
TIME = "time [h]"


def _mark(output: Output) -> str:
    return f"{_PROBE}{output.label} [{output.unit}]"


def is_probe(limit: Limit) -> bool:
    return limit.stated.startswith(_PROBE)


def with_product(case: Case, product: Product) -> Case:
    """The case with this copy of one of its products, which is not validated again."""
    products = tuple(product if own.name == product.name else own for own in case.products)
    return case.model_copy(update={"products": products})


def standing_alone(case: Case, product: Product) -> tuple[Case, Product]:
    """The case and the product with all of the last outlet counted, so that a run need make none of it."""
    if Recipe(case, product).linked:  # what it gives to stock is measured by what it makes
        return case, product
    product = product.model_copy(update={"component": (), "demand": Quantity(1.0, "mol")})
    return with_product(case, product), product


def probed(case: Case, product: str, task: str, outputs: Iterable[Output]) -> Case:
    """The case with probes for those outputs of a task that need one."""
    needed = (output for output in outputs if output.bounded and not output.waste)
    if not (probes := tuple(one.specification(Quantity(_ALWAYS, one.unit, _mark(one))) for one in needed)):
        return case
    own = next(item for item in case.products if item.name == product)
    tasks: list[Any] = list(own.tasks)
    place = [item.name for item in tasks].index(task)
    tasks[place] = tasks[place].model_copy(update={"specifications": tasks[place].specifications + probes})
    return with_product(case, own.model_copy(update={"tasks": tuple(tasks)}))


def cannot_give(case: Case, task: Any, output: Output) -> str | None:
    """Why a task has no such output at its end."""
    if task.model == "fixed":
        return f"task {task.name} is fixed, and does not follow the batch; name another task"
    if output.waste and output.quantity in (*THERMAL, "mean_size", "duration", "peak_temperature"):
        return "is not known of the waste; measure its amounts, volume or mass"
    if output.quantity == AREA:
        return lacks_peak(case, output)
    if output.quantity == "mass" or output.unit.startswith("kg") or output.quantity == "mass_fraction":
        weighed = output.component if output.bounded and output.unit else case.components
        for name in weighed if output.bounded or output.quantity == "mass" else ():
            data = case.components[name]
            if data.molar_mass is None and (data.phase != "gas" or name in output.component):
                return f"is by mass; give components.{name}.molar_mass"
    if output.bounded and not output.waste:
        before = set(task.problems(case.components))
        copy = task.model_copy(update={"specifications": (*task.specifications, output.specification())})
        added = [found for found in copy.problems(case.components) if found not in before]
        return added[0].message.replace("; remove this bound", "") if added else None
    return None


def lacks_peak(case: Case, output: Output) -> str | None:
    """Why an output in area% cannot be worked out."""
    peaks = {name for name, data in case.components.items() if data.response}
    if output.quantity != AREA or (peaks > set(output.component)):
        return None
    name = next((name for name in output.component if name not in peaks), "NAME")
    return (
        f"is a share of all peaks; give components.{name}.response, and one for each other component "
        "that the total counts (1 where equal masses give equal areas)"
    )


def stated_batch(run: Simulation) -> Scalar:
    """The stated batch, in the units that the run's summary is for."""
    return run.made / run.scale


def summary_of(run: Simulation, task: str) -> TaskSummary:
    return next(summary for summary in run.summary if summary.name == task)


def at_end(output: Output, run: Simulation, task: str, chemistry: Chemistry, basis: Scalar) -> Scalar:
    """The output when the task is over, for the stated batch. The summary is for one of `basis`."""
    streams = {
        name: ca.vertcat(*moles) if isinstance(moles, tuple) else moles
        for name, moles in run.balances[task].items()
    }
    summary = summary_of(run, task)
    if output.waste:
        counted = 1 - chemistry.gases * (output.quantity != "amount")
        moles = counted * (streams["wasted"] + streams["removed"])
        return _of_mixture(output, moles, streams["inlet"] + streams["added"], chemistry, {})
    if output.bounded:
        return next(limit for limit in summary.limits if limit.stated == _mark(output)).values[-1]
    if output.quantity == "volume":
        return summary.extensive["outlet_volume"] * basis
    if output.quantity in ("mass", AREA):
        return _of_mixture(output, streams["outlet"], streams["inlet"] + streams["added"], chemistry, {})
    if output.quantity == "peak_temperature":
        return ca.mmax(ca.vertcat(*summary.at_least["max_temperature"]))
    return column(run.trajectories[task], output.quantity)[-1]


def duration(summary: TaskSummary, basis: Scalar, equipment: Mapping[str, Scalar]) -> Scalar:
    """The hours that the stated batch takes, in a unit with these properties."""
    amounts = {name: value * basis for name, value in summary.extensive.items()}
    names = {**equipment, **summary.intensive, **amounts, "batch_volume": summary.size_factor * basis}
    return summary.time(names, CASADI_FUNCTIONS)


def equipment_read(summary: TaskSummary) -> list[str]:
    """The unit's properties on which a task's time depends."""
    return sorted(summary.time.names - {*summary.intensive, *summary.extensive, "batch_volume"})


def columns_of(path: Mapping[str, Any]) -> dict[str, str]:
    """The unit of each of a trajectory's columns, by its label."""
    parts = (heading.removesuffix("]").rpartition(" [") for heading in path)
    return {(label if bracket else unit): unit * bool(bracket) for label, bracket, unit in parts}


def column(path: Mapping[str, Any], label: str) -> Any:
    """A trajectory's column in the working units, as a row; None if it has none of this label."""
    for heading, (own, unit) in zip(path, columns_of(path).items(), strict=False):
        if own == label:
            return ca.vec(ca.SX(path[heading])).T * float(conversion(unit, None)[0])
    return None


def along(output: Output, run: Simulation, task: str, chemistry: Chemistry) -> Vector | None:
    """The output at each point of the task's trajectory, as a row; None if that does not show it."""
    path, streams = run.trajectories[task], run.balances[task]
    volume, words = column(path, "volume"), output.quantity.replace("_", " ")
    if output.waste:
        return None
    of_moles = output.bounded or output.quantity in ("mass", AREA)
    if output.quantity in (*THERMAL, "mean_size", "volume") or not of_moles:
        found = (
            column(path, words) if column(path, output.quantity) is None else column(path, output.quantity)
        )
        return found / volume if found is not None and output.unit.endswith("h/L") else found
    if (own := column(path, output.label)) is not None:  # as a crystalliser gives its liquor's, in kg/L
        data = chemistry.components[output.component[0]]
        return own * data.per_mole(output.unit.removesuffix("/L")) / data.per_mole("kg")
    amounts: Sequence[Any] = [path.get(f"{name} [mol]") for name in chemistry.names]
    if all(amount is None for amount in amounts):
        return None
    points, supplied = ca.SX(next(iter(path.values()))).numel(), streams["inlet"] + streams["added"]
    # A still's trajectory leaves out what cannot boil.
    rows = [
        ca.repmat(supplied[i], 1, points) if own is None else ca.vec(own).T for i, own in enumerate(amounts)
    ]
    moles, liquid = ca.SX.sym("moles", len(rows)), ca.SX.sym("liquid")
    held, fed = moles * (1 - chemistry.gases * (output.quantity != "amount")), ca.SX.sym("fed", len(rows))
    liquids = volume if (stated := column(path, "liquid volume")) is None else stated
    value = _of_mixture(output, held, fed, chemistry, {} if liquids is None else {"liquid": liquid + TINY})
    read = ca.Function("read", [moles, liquid, fed], [value]).map(points)
    return read(ca.vertcat(*rows), 0.0 if liquids is None else liquids, supplied)


def _of_mixture(
    output: Output, moles: Vector, supplied: Vector, chemistry: Chemistry, known: Mapping[str, Scalar]
) -> Scalar:
    if output.bounded:
        return measure(output.specification(), moles, supplied, chemistry, known)
    if output.quantity == AREA:
        peaks = ((name, data) for name, data in chemistry.components.items() if data.response)
        areas = moles * chemistry.vector({n: data.per_mole("kg") * (data.response or 0) for n, data in peaks})
        return ca.dot(chemistry.select(output.component), areas) / ca.fmax(ca.sum1(areas), TINY)
    return ca.dot(chemistry.per_mole(output.unit), moles)
