"""A reactor's period as steps of the batch sheet."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import casadi as ca

from batchopt.case.tasks.periods import Conditions, Period
from batchopt.case.tasks.specification import Specification
from batchopt.process.procedure import Figure, Step
from batchopt.process.reactor.dosing import DoseFlow
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.vessel import Vessel


def period_step(
    vessel: Vessel,
    period: Period,
    conditions: Conditions,
    feeds: Sequence[DoseFlow],
    span: tuple[Scalar, Scalar],
    where: str,
    specifications: Sequence[Specification],
    limits: Sequence[Limit],
) -> Step:
    """The period that has just run. `limits` are those that it booked for its path `specifications`."""
    time = span[1] - span[0]
    figures = [*_ending(vessel, period, time), *_control(vessel, conditions)]
    added: dict[str, Vector] = {}
    for label, group in groupby(feeds, lambda feed: feed.part_of or feed.label):
        parts = list(group)
        name = parts[0].name + f" (dose {label})" * (parts[0].name in added)
        flows = sum(ca.mtimes(part.moles, ca.horzcat(*part.flows)) for part in parts)
        added[name] = ca.sum2(flows) / len(parts[0].flows) * time
        figures += _rates(vessel, name, parts, flows)
    figures += [
        Figure(f"{limit.label}, at most", 1.0, limit.unit, limit.capacity)
        for limit in specifications
        if limit.capacity
    ]
    verb = "Dose" if feeds else "Ramp the temperature" if conditions.ramp else "React"
    text = f"{verb} ({where.removeprefix('in ')})" if where else verb
    return Step(
        text, tuple(figures), added, limits=tuple(limit for limit in limits if not limit.guard), span=span
    )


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


def _rates(vessel: Vessel, name: str, parts: Sequence[DoseFlow], flows: Vector) -> Iterator[Figure]:
    """What the pump or the balance shows, and for a mixture the rate of the part that the case counts.

    `flows` are in mol/h, with a row for each component and a column for each step of the profile.
    """
    chemistry, moles = vessel.chemistry, ca.sum2(ca.horzcat(*(part.moles for part in parts))).elements()
    fed = {
        name: data for (name, data), share in zip(chemistry.components.items(), moles, strict=True) if share
    }
    if (counted := parts[0].counted) and len(fed) > 1:
        unit = "kg" if fed[counted].molar_mass else "mol"
        weights = chemistry.select([counted]) * chemistry.per_mole(unit)
        yield Figure(f"rate of the {counted} in it", ca.mtimes(flows.T, weights), f"{unit}/h")
    for unit in ("kg" if all(data.molar_mass for data in fed.values()) else "mol", "L"):
        if any(data.per_mole(unit) for data in fed.values()):
            yield Figure(f"rate of {name}", ca.mtimes(flows.T, chemistry.per_mole(unit)), f"{unit}/h")
    yield Figure(f"temperature of {name}", parts[0].temperature, "K")
