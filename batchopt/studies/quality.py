"""The outputs that a study follows besides cost and time, such as an impurity."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from batchopt.case.case import Case
from batchopt.case.outputs import Output, read_output
from batchopt.errors import InputError, suggest
from batchopt.process.chemistry import Chemistry
from batchopt.process.outputs import at_end, cannot_give, probed, stated_batch
from batchopt.process.recipe import Simulation

# What every study has already, by the key of its rows.
FIGURES = {"cost": "cost", "campaign time": "campaign_time", "campaign_time": "campaign_time"}
_HEADING = re.compile(r"(.*?) ?[(\[]([^][]*)[)\]]")


@dataclass(frozen=True)
class Followed:
    """An output at the end of one task, under the `label` that tables give it."""

    label: str
    product: str
    task: str
    output: Output


def read_outputs(case: Case, names: Iterable[str] | str | None) -> tuple[Followed, ...]:
    """Each is written "[TASK:] QUANTITY [UNIT]". Cost and time are left out. Raises InputError."""
    found = (_followed(case, name) for name in listed(names) if name.lower() not in FIGURES)
    return tuple({one.label: one for one in found}.values())


def listed(names: Iterable[str] | str | None) -> list[str]:
    return [str(name).strip() for name in ([names] if isinstance(names, str) else names or ())]


def _followed(case: Case, text: str) -> Followed:
    place = f"output '{text}'"
    tasks = {
        f"{product.name}.{task.name}": (product, task) for product in case.products for task in product.tasks
    }
    owner, colon, rest = (part.strip() for part in text.rpartition(":"))
    finals = {product.name: f"{product.name}.{product.graph.final}" for product in case.products}
    named = [key for key, (_, task) in tasks.items() if owner in (key, task.name)] or [finals.get(owner, "")]
    if not colon:
        named = list(finals.values())
    if len(named) > 1:
        raise InputError.at(place, f"could be of several products; write it as in '{named[0]}: {rest}'")
    if named[0] not in tasks:
        raise InputError.at(
            place, f"there is no task '{owner}'; {suggest(owner, (t.name for _, t in tasks.values()))}"
        )
    (product, task), match = tasks[named[0]], _HEADING.fullmatch(rest)
    try:
        output = read_output(match[1], match[2], case.components) if match else None
        stated, output = output is not None, output or read_output(rest, None, case.components)
    except ValueError as error:
        raise InputError.at(place, str(error)) from None
    if output and output.quantity == "duration":
        raise InputError.at(place, "depends on the unit and its batch; follow 'campaign time' instead")
    if output is None:
        name = next(iter(case.components), "A")
        examples = f"'mass fraction of {name} [%]', '{task.name}: {name} [g/L]' or 'campaign time'"
        raise InputError.at(place, f"is not understood; name it as a specification would, as in {examples}")
    if reason := cannot_give(case, task, output):
        raise InputError.at(place, reason)
    return Followed(
        text if stated or not output.unit else f"{text} [{output.unit}]", product.name, task.name, output
    )


def with_probes(case: Case, outputs: Sequence[Followed]) -> Case:
    """The case whose simulations show these outputs."""
    for product, task in dict.fromkeys((one.product, one.task) for one in outputs):
        case = probed(
            case, product, task, (one.output for one in outputs if (one.product, one.task) == (product, task))
        )
    return case


def output_values(case: Case, outputs: Sequence[Followed], runs: Mapping[str, Simulation]) -> list[float]:
    """In the working units, from each product's simulation."""
    chemistry = Chemistry(case.components, case.thermodynamics)
    return [
        float(at_end(one.output, runs[one.product], one.task, chemistry, stated_batch(runs[one.product])))
        for one in outputs
    ]


def as_written(outputs: Sequence[Followed], values: Iterable[float]) -> dict[str, float]:
    return {one.label: one.output.scale.written(value) for one, value in zip(outputs, values, strict=True)}
