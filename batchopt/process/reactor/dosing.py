"""The doses of a reactor as flows, period by period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import casadi as ca

from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.charge import Ratio
from batchopt.case.tasks.periods import Dose
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.process.charge import Terms
from batchopt.process.summary import Scalar, Vector
from batchopt.process.task_run import Stream
from batchopt.process.vessel import Vessel

_IDLE = 1e-12  # a profile of zeros feeds evenly


@dataclass(frozen=True)
class DoseFlow:
    """One dose. `flows` count units of `moles` an hour, one for each step of its profile."""

    label: str
    unit: str
    moles: Vector
    temperature: Scalar
    periods: list[str]
    flows: list[Scalar]
    name: str = "the dose"  # of what is fed, for the batch sheet
    counted: str | None = None  # the component that the case counts in a mixture
    part_of: str = ""  # the dose, if this is one component of what another task supplies


def plan_feeds(
    task: ReactorTask, times: Mapping[str, Scalar], vessel: Vessel
) -> tuple[list[DoseFlow], Stream]:
    """The feeds, and what ratios refer to: the inlet with all that is charged or dosed outright.

    `times` are those of the periods that state one.
    """
    terms, supply = vessel.terms, vessel.terms.supply(task.charge, vessel.stream)

    def spread(dose: Dose, amount: Scalar) -> list[Scalar]:
        paces = [pace + _IDLE for pace in terms.steps(dose.profile)] if dose.profile else [1.0]
        unit_pace = amount / sum(times[period] for period in task.periods_of(dose)) * len(paces) / sum(paces)
        return [unit_pace * pace for pace in paces]

    def supplied(label: str, dose: Dose, stream: Stream) -> Iterator[DoseFlow]:
        """A flow for each component, since the composition may change with the settings."""
        periods, chemistry = task.periods_of(dose), vessel.chemistry
        temperature = terms(dose.temperature) if dose.temperature else stream.temperature
        for name, moles in zip(chemistry.names, ca.vertsplit(ca.SX(stream.moles)), strict=True):
            if not moles.is_zero() and chemistry.components[name].phase != "gas":
                flows, pure = spread(dose, moles), chemistry.select([name])
                yield DoseFlow(
                    f"{label}, {name}",
                    "mol",
                    pure,
                    temperature,
                    periods,
                    flows,
                    f"dose {label}",
                    part_of=label,
                )

    def feed(label: str, dose: Dose) -> DoseFlow:
        periods = task.periods_of(dose)
        flows = terms.steps(dose.rate) if dose.rate else spread(dose, terms.amount(dose.amount, supply))
        temperature = terms(dose.temperature) if dose.temperature else vessel.feed_temperature
        name = dose.parts[0] if len(dose.parts) == 1 else f"mixture {label}"
        name = f"{dose.component}, {dose.strength.text} in {dose.solvent}" if dose.strength else name
        moles = vessel.chemistry.vector(dose.material(vessel.chemistry.components))
        return DoseFlow(label, dose.measure, moles, temperature, periods, flows, name, dose.component)

    doses = dict(labelled(task.doses))
    stated = {label: dose for label, dose in doses.items() if dose.parts}
    feeds = {label: feed(label, dose) for label, dose in stated.items() if not isinstance(dose.amount, Ratio)}
    arriving = [
        f for label, sent in vessel.context.dosed.items() for f in supplied(label, doses[label], sent)
    ]
    moles = supply.moles
    for item in (*feeds.values(), *arriving):
        moles = moles + item.moles * sum(item.flows) / len(item.flows) * sum(
            times.get(p, 0) for p in item.periods
        )
    supply = Stream(moles, supply.temperature, supply.excess)
    return [feeds.get(label) or feed(label, dose) for label, dose in stated.items()] + arriving, supply


def dose_margins(task: ReactorTask, terms: Terms) -> dict[str, Scalar]:
    """For each dose that another task supplies, the hours that the task surely runs before and after it."""
    labels = [label for label, _, _ in task.programme]
    stated = {label: terms(period.time) for label, period, _ in task.programme if period.time}
    margins = {}
    for name, dose in labelled(task.doses):
        if not dose.parts:
            places = [labels.index(period) for period in task.periods_of(dose)]
            for side, others in (("before", labels[: places[0]]), ("after", labels[places[-1] + 1 :])):
                margins[f"doses.{name}.{side}"] = sum((stated.get(label, 0.0) for label in others), 0.0)
    return margins
