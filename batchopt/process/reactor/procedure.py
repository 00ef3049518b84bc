"""A reactor's period as steps of the batch sheet."""

from collections.abc import Iterator, Sequence

import casadi as ca

from batchopt.case.tasks.periods import Conditions, Period
from batchopt.case.tasks.specification import Specification
from batchopt.process.procedure import Figure, Step
from batchopt.process.reactor.dosing import DoseFlow
from batchopt.process.summary import Limit, Scalar
from batchopt.process.vessel import Vessel


def period_step(
    vessel: Vessel,
    period: Period,
    conditions: Conditions,
    feeds: Sequence[DoseFlow],
    time: Scalar,
    where: str,
    specifications: Sequence[Specification],
    limits: Sequence[Limit],
) -> Step:
    """The period that has just run. `limits` are those that it booked for its path `specifications`."""
    figures = [*_ending(vessel, period, time), *_control(vessel, conditions)]
    added = {}
    for feed in feeds:
        flows = ca.vertcat(*feed.flows)
        added[feed.name] = feed.moles * ca.sum1(flows) / len(feed.flows) * time
        figures += _rates(vessel, feed, flows)
    figures += [
        Figure(f"{limit.label}, at most", 1.0, limit.unit, limit.capacity)
        for limit in specifications
        if limit.capacity
    ]
    verb = "Dose" if feeds else "Ramp the temperature" if conditions.ramp else "React"
    text = f"{verb} ({where.removeprefix('in ')})" if where else verb
    return Step(text, tuple(figures), added, limits=tuple(limit for limit in limits if not limit.guard))


def _ending(vessel: Vessel, period: Period, time: Scalar) -> Iterator[Figure]:
    if until := period.until:
        label = f"stop when the {until.specification.label} {'rises' if until.rises_to else 'falls'} to"
        yield Figure(label, vessel.terms(until.mark), until.mark.unit or "%")
    if not isinstance(period.ramp, bool):
        yield Figure("pace of the ramp", vessel.terms(period.ramp), "K/h")
    yield Figure("expected time" if period.self_timed else "time", time, "h")


def _control(vessel: Vessel, conditions: Conditions) -> Iterator[Figure]:
    def profile(term: object) -> Scalar:
        return ca.vertcat(*vessel.terms.steps(term))

    if conditions.temperature:
        label = "temperature, reached at an even pace" if conditions.ramp else "temperature"
        yield Figure(label, profile(conditions.temperature), "K")
    elif conditions.jacket_temperature:
        yield Figure("jacket temperature", profile(conditions.jacket_temperature), "K")
    elif duty := conditions.cooling_duty:
        yield Figure("cooling duty", profile(duty), getattr(duty, "unit", "kJ/h"))
    elif conditions.boilup:
        yield Figure("boil-up", profile(conditions.boilup), "mol/h")
    elif not conditions.adiabatic:
        yield Figure("temperature", vessel.temperature, "K")
    if conditions.floats:
        how = ", with no heating or cooling" if conditions.adiabatic else ""
        yield Figure(f"expected temperature at the end{how}", vessel.temperature, "K")


def _rates(vessel: Vessel, feed: DoseFlow, flows: Scalar) -> Iterator[Figure]:
    """What the pump or the balance shows, and for a mixture the rate of the part that the case counts."""
    chemistry = vessel.chemistry
    parts = [name for name, share in zip(chemistry.names, feed.moles.elements(), strict=True) if share]
    weighed = all(chemistry.components[name].molar_mass for name in parts)
    if feed.counted and len(parts) > 1:
        unit = "kg" if chemistry.components[feed.counted].molar_mass else "mol"
        amount = ca.dot(chemistry.select([feed.counted]) * chemistry.per_mole(unit), feed.moles)
        yield Figure(f"rate of the {feed.counted} in it", flows * amount, f"{unit}/h")
    for unit in ("kg" if weighed else "mol", "L"):
        if amount := float(ca.dot(chemistry.per_mole(unit), feed.moles)):
            yield Figure(f"rate of {feed.name}", flows * amount, f"{unit}/h")
    yield Figure(f"temperature of {feed.name}", feed.temperature, "K")
