"""Seeded growth and secondary nucleation, by the first five moments of the size distribution.

The states are the logarithms of each moment over the seed's, so all start at zero, whatever the batch.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import labelled
from batchopt.case.tasks.crystallise import CrystalliseTask, Growth, GrowthPeriod, Nucleation
from batchopt.case.tasks.reaction import GAS_CONSTANT
from batchopt.process.chemistry import TINY
from batchopt.process.integrate.knowns import Knowns
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.procedure import Figure, Step
from batchopt.process.solubility import dissolvable
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.vessel import APPROACH, Vessel

# Below about this supersaturation a rate fades as its cube, so that it has derivatives at saturation.
_ONSET = 1e-5
_COARSE = 10.0  # against which the error of a logarithm is judged
_MOMENT = 1e-9  # h added to each period, so that a ramp in no time has a pace


class _Interval(NamedTuple):
    """A stretch of the programme. The contents and their temperature run straight between its ends."""

    start: Scalar  # h
    hours: Scalar
    moles: tuple[Vector, Vector]
    kelvins: tuple[Scalar, Scalar]


def seed_steps(task: CrystalliseTask, vessel: Vessel, moles: Vector) -> list[Step]:
    """The operator seeds once the batch is at the temperature at which the crystals start to grow."""
    if not task.seed:
        return []
    size = (Figure("size", vessel.terms(task.seed.size) * 1e6, "µm"),) if task.seed.size else ()
    return [Step("Seed", size, {f"seed of {task.seed.component}": moles})]


class Crystalliser:
    """The periods of a task with `growth`, run in a vessel that holds the `seed` already."""

    def __init__(self, task: CrystalliseTask, vessel: Vessel, seed: Vector) -> None:
        if vessel.context.integrator.traces:
            raise NotImplementedError("the growth of crystals")
        assert task.seed and task.seed.size
        self._task, self._vessel, self._seed = task, vessel, seed
        self._name, self._size = task.seed.component, vessel.terms(task.seed.size)
        self._needs: dict[str, Scalar] = {}  # kJ/(h K) of jacket for the stated batch, by cause
        self._intervals: list[_Interval] = []
        self.time: Scalar = 0.0
        self.trajectory: dict[str, Vector] = {}
        # Crystals change neither the volume nor the heat, so the vessel's course is known beforehand.
        for label, period in labelled(task.periods):
            self._run(period, f"period {label}")
        self._logs = self._grow()

    @property
    def crystals(self) -> Vector:
        return self._seed * self._vessel.chemistry.select([self._name]) * ca.exp(self._logs[3])

    @property
    def mean_size(self) -> Scalar:
        """By mass, in m."""
        return self._size * ca.exp(self._logs[4] - self._logs[3])

    @property
    def caps(self) -> dict[str, Formula]:
        return {cause: Formula(f"ua * allowance.{i}") for i, cause in enumerate(self._needs)}

    @property
    def allowances(self) -> dict[str, Scalar]:
        """The litres of batch that a unit of `ua` can serve. Where none is needed, very many."""
        needs = (ca.fmax(need / self._vessel.peak_volume, 0) for need in self._needs.values())
        return {f"allowance.{i}": 1 / ca.hypot(need, 1e-6) for i, need in enumerate(needs)}

    def _run(self, period: GrowthPeriod, name: str) -> None:
        vessel, terms = self._vessel, self._vessel.terms
        targets = terms.steps(period.temperature) if period.temperature else [vessel.temperature]
        if not period.ramp:
            vessel.bring_to(targets[0], f"in {name}")
        if period is self._task.periods[0]:
            vessel.steps += seed_steps(self._task, vessel, self._seed)
        reference = terms.supply(period.dose, vessel.stream)
        dose, count = terms.moles(period.dose, reference), len(targets)
        change = targets[0] - vessel.temperature
        time = terms(period.time) if period.time else ca.fabs(change) / terms(period.ramp)
        for i, kelvins in enumerate(pairwise([vessel.temperature, *targets])):
            moles = vessel.moles + dose * i / count, vessel.moles + dose * (i + 1) / count
            self._intervals.append(_Interval(self.time + time * i / count, time / count, moles, kelvins))
            if period.ramp or period.dose:
                self._book_heat(self._intervals[-1], f"in {name}" + f", step {i + 1}" * (count > 1))
        vessel.moles, vessel.added, vessel.temperature = vessel.moles + dose, vessel.added + dose, targets[-1]
        vessel.hottest += targets
        vessel.coldest += targets
        vessel.note()
        self.time = self.time + time
        if vessel.context.integrator.plots:
            label = "temperature, reached at an even pace" if period.ramp else "temperature"
            figures = Figure("time", time, "h"), Figure(label, ca.vertcat(*targets), "K")
            added = {part: terms.moles({part: amount}, reference) for part, amount in period.dose.items()}
            verb = "Dose evenly" if period.dose else "Ramp the temperature" if period.ramp else "Age"
            vessel.steps.append(Step(f"{verb} ({name})", figures, added))

    def _grow(self) -> Vector:
        """Follow the moments through every interval. Gives their logarithms at the end."""
        task, vessel, context, intervals = self._task, self._vessel, self._vessel.context, self._intervals
        known, logs, progress = Knowns(len(intervals)), ca.SX.sym("moment", 5), ca.SX.sym("progress")
        chemistry, share = context.chemistry.within(known), progress - known(ca.DM(range(len(intervals))).T)

        def straight(ends: Iterable[tuple[Vector, Vector]]) -> Vector:
            first, last = (ca.horzcat(*side) for side in zip(*ends, strict=True))
            return known(first) + known(last - first) * share

        held, kelvin = straight(one.moles for one in intervals), straight(one.kelvins for one in intervals)
        index, data = chemistry.names.index(self._name), chemistry.components[self._name]
        solid, size = known(self._seed[index]) * ca.exp(logs[3]), known(self._size)
        room = dissolvable(self._name, held, kelvin, chemistry, context.functions)
        sigma = (held[index] - solid) / (room + TINY) - 1

        def rate(law: Growth | Nucleation | None) -> Scalar:
            if not law:
                return 0.0
            above, order = ca.fmax(sigma, 0), known(vessel.terms(law.order))
            value = known(vessel.terms(law.k)) * above**3 * (above**2 + _ONSET**2) ** ((order - 3) / 2)
            if law.activation_energy and law.reference_temperature:
                colder = 1 / kelvin - 1 / law.reference_temperature
                value *= ca.exp(-known(vessel.terms(law.activation_energy)) / GAS_CONSTANT * colder)
            return value

        density = 1000 * data.per_mole("kg") / data.per_mole("L")  # kg/m³
        one_seed = density * known(vessel.terms(task.shape_factor)) * size**3
        born = rate(task.nucleation) * one_seed * ca.exp(logs[3] - logs[0])
        grown = rate(task.growth) / size * ca.DM([1, 2, 3, 4]) * ca.exp(logs[:4] - logs[1:])
        lengths = ca.horzcat(*(one.hours for one in intervals))
        state, hours = ca.vertcat(logs, progress), known(lengths)
        liquor = chemistry.liquid_volume(held) - solid * data.per_mole("L") + known(vessel.excess)
        plotted = {
            "time [h]": known(ca.horzcat(*(one.start for one in intervals))) + hours * share,
            "temperature [K]": kelvin,
            "supersaturation": sigma,
            f"concentration of {self._name} [kg/L]": (held[index] - solid) * data.per_mole("kg") / liquor,
            "crystals [kg]": solid * data.per_mole("kg"),
            "mean size [µm]": 1e6 * size * ca.exp(logs[4] - logs[3]),
        }
        slope, most = ca.cse(ca.vertcat(hours * born, hours * grown, 1)), task.max_supersaturation
        run = context.integrator.run(
            Ode(state, known.symbols, slope, scales=dict.fromkeys(range(6), _COARSE)),
            ca.SX.zeros(6),
            known.values,
            ca.SX.ones(1, len(intervals)),
            Sampling(sigma if most else ca.SX(0, 1), began=0.0, hours=lengths + _MOMENT),
        )
        if run.path is not None:
            rows = known.along(state, ca.vertcat(*plotted.values()), run.path)
            self.trajectory = dict(zip(plotted, ca.vertsplit(rows), strict=True))
        if most:
            peaks, stated = tuple(ca.horzsplit(run.peaks)), "" if most.free else most.max.text
            limit = Limit("supersaturation", peaks, vessel.terms(most), True, "", most.max, stated=stated)
            vessel.limits.append(limit)
        return run.ends[:5, -1]

    def _book_heat(self, interval: _Interval, where: str) -> None:
        """The jacket's work in an interval. Its duty and drive are straight, so the ends are the worst."""
        task, vessel, (_, hours, moles, kelvins) = self._task, self._vessel, interval
        first, last = (vessel.capacity(held, vessel.chemistry.volume(held) + vessel.excess) for held in moles)
        # kJ that the jacket would give in the whole interval, at the pace of each end.
        gains = [
            capacity * (kelvins[1] - kelvins[0]) + (last - first) * (kelvin - vessel.feed_temperature)
            for capacity, kelvin in zip((first, last), kelvins, strict=True)
        ]
        sides = (
            (1.0, "heat_added", task.heating_cost, task.heating_medium, "heating"),
            (-1.0, "heat_removed", task.cooling_cost, task.cooling_medium, "cooling"),
        )
        for sign, total, price, medium, verb in sides:
            heat = sum(ca.fmax(sign * gain, 0) for gain in gains) ** 2 / (2 * sum(map(ca.fabs, gains)) + 1e-9)
            vessel.heats[total] += heat
            vessel.utilities += vessel.price(price, vessel.moles, vessel.volume) * heat
            if medium:
                ends = [
                    (sign * gain, sign * (float(medium) - k)) for gain, k in zip(gains, kelvins, strict=True)
                ]
                self._needs[f"{verb} {where}"] = ca.fmax(
                    *(duty / (hours + _MOMENT) / ca.fmax(drive, APPROACH / 2) for duty, drive in ends)
                )
                shortfalls = tuple(ca.fmin(APPROACH - drive, duty / last) for duty, drive in ends)
                label = f"shortfall of the {verb} medium's temperature {where}"
                vessel.limits.append(Limit(label, shortfalls, 0.0, True, "K", 100.0, guard=True))
