"""The doses of a reactor as flows, period by period."""

from collections.abc import Mapping
from dataclasses import dataclass

from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.charge import Ratio
from batchopt.case.tasks.periods import Dose
from batchopt.case.tasks.reactor import ReactorTask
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


def plan_feeds(
    task: ReactorTask, times: Mapping[str, Scalar], vessel: Vessel
) -> tuple[list[DoseFlow], Stream]:
    """The feeds, and what ratios refer to: the inlet with all that is charged or dosed outright.

    `times` are those of the periods that state one.
    """
    terms, supply = vessel.terms, vessel.terms.supply(task.charge, vessel.stream)

    def feed(label: str, dose: Dose) -> DoseFlow:
        periods = task.periods_of(dose)
        if dose.rate:
            flows = terms.steps(dose.rate)
        else:
            paces = [pace + _IDLE for pace in terms.steps(dose.profile)] if dose.profile else [1.0]
            even = terms.amount(dose.amount, supply) / sum(times[period] for period in periods)
            unit_pace = even * len(paces) / sum(paces)
            flows = [unit_pace * pace for pace in paces]
        temperature = terms(dose.temperature) if dose.temperature else vessel.feed_temperature
        name = dose.parts[0] if len(dose.parts) == 1 else f"mixture {label}"
        name = f"{dose.component}, {dose.strength.text} in {dose.solvent}" if dose.strength else name
        moles = vessel.chemistry.vector(dose.material(vessel.chemistry.components))
        return DoseFlow(label, dose.measure, moles, temperature, periods, flows, name, dose.component)

    feeds = {label: feed(label, d) for label, d in labelled(task.doses) if not isinstance(d.amount, Ratio)}
    moles = supply.moles
    for item in feeds.values():
        moles = moles + item.moles * sum(item.flows) / len(item.flows) * sum(
            times.get(p, 0) for p in item.periods
        )
    supply = Stream(moles, supply.temperature, supply.excess)
    return [feeds.get(label) or feed(label, dose) for label, dose in labelled(task.doses)], supply
