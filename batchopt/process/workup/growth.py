"""Seeded growth and secondary nucleation, by the first five moments of the size distribution.

Each moment is in proportion to the seed's, so that all start at one, whatever the batch.
"""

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
_MOMENT = 1e-9  # h added to each period, so that a ramp in no time has a pace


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
        self._moments: Vector = ca.SX.ones(5)
        self._needs: dict[str, Scalar] = {}  # kJ/(h K) of jacket for the stated batch, by cause
        self._pieces: list[dict[str, Vector]] = []
        self.time: Scalar = 0.0
        for label, period in labelled(task.periods):
            self._run(period, f"period {label}")

    @property
    def crystals(self) -> Vector:
        return self._seed * self._vessel.chemistry.select([self._name]) * self._moments[3]

    @property
    def mean_size(self) -> Scalar:
        """By mass, in m."""
        return self._size * self._moments[4] / self._moments[3]

    @property
    def caps(self) -> dict[str, Formula]:
        return {cause: Formula(f"ua * allowance.{i}") for i, cause in enumerate(self._needs)}

    @property
    def allowances(self) -> dict[str, Scalar]:
        """The litres of batch that a unit of `ua` can serve. Where none is needed, very many."""
        needs = (ca.fmax(need / self._vessel.peak_volume, 0) for need in self._needs.values())
        return {f"allowance.{i}": 1 / ca.hypot(need, 1e-6) for i, need in enumerate(needs)}

    @property
    def trajectory(self) -> dict[str, Vector]:
        return {key: ca.horzcat(*(p[key] for p in self._pieces)) for key in next(iter(self._pieces), ())}

    def _run(self, period: GrowthPeriod, name: str) -> None:
        vessel, terms = self._vessel, self._vessel.terms
        targets = terms.steps(period.temperature) if period.temperature else [vessel.temperature]
        if not period.ramp:
            vessel.bring_to(targets[0], f"in {name}")
        if period is self._task.periods[0]:
            vessel.steps += seed_steps(self._task, vessel, self._seed)
        reference = terms.supply(period.dose, vessel.stream)
        dose, count = terms.moles(period.dose, reference), len(targets)
        time = (
            terms(period.time)
            if period.time
            else ca.fabs(targets[0] - vessel.temperature) / terms(period.ramp)
        )
        # The contents and their temperature at the ends of the intervals; both are straight in between.
        moles = [vessel.moles + dose * i / count for i in range(count + 1)]
        kelvins = [vessel.temperature, *targets]
        limits = self._grow(moles, kelvins, time / count, name)
        if period.ramp or period.dose:
            for i in range(count):
                step = f"in {name}" + f", step {i + 1}" * (count > 1)
                self._book_heat(moles[i : i + 2], kelvins[i : i + 2], time / count + _MOMENT, step)
        vessel.moles, vessel.added, vessel.temperature = moles[-1], vessel.added + dose, targets[-1]
        vessel.hottest += targets
        vessel.coldest += targets
        vessel.limits += limits
        vessel.note()
        self.time = self.time + time
        if vessel.context.integrator.plots:
            label = "temperature, reached at an even pace" if period.ramp else "temperature"
            figures = Figure("time", time, "h"), Figure(label, ca.vertcat(*targets), "K")
            added = {part: terms.moles({part: amount}, reference) for part, amount in period.dose.items()}
            verb = (
                "Dose evenly" if period.dose else "Ramp the temperature" if period.ramp else "Age the slurry"
            )
            vessel.steps.append(Step(f"{verb} ({name})", figures, added, limits=tuple(limits)))

    def _grow(self, moles: list[Vector], kelvins: list[Scalar], hours: Scalar, name: str) -> list[Limit]:
        """Follow the moments through intervals of equal `hours`. Gives the limit on supersaturation."""
        task, vessel, context, count = self._task, self._vessel, self._vessel.context, len(moles) - 1
        known, moments, progress = Knowns(count), ca.SX.sym("moment", 5), ca.SX.sym("progress")
        chemistry = context.chemistry.within(known)
        index, share = chemistry.names.index(self._name), progress - known(ca.DM(range(count)).T)
        held = known(moles[0]) + known(moles[1] - moles[0]) * progress
        before, after = known(ca.horzcat(*kelvins[:-1])), known(ca.horzcat(*kelvins[1:]))
        kelvin, solid = before + (after - before) * share, known(self._seed[index]) * moments[3]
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

        data, size = chemistry.components[self._name], known(self._size)
        one_seed = (
            1000 * data.per_mole("kg") / data.per_mole("L") * known(vessel.terms(task.shape_factor)) * size**3
        )
        slopes = ca.vertcat(
            rate(task.nucleation) * one_seed * moments[3],
            rate(task.growth) / size * ca.DM([1, 2, 3, 4]) * moments[:4],
        )
        state, length = ca.vertcat(moments, progress), known(hours)
        plotted = {
            "time [h]": known(self.time) + length * progress,
            "temperature [K]": kelvin,
            "supersaturation": sigma,
            "crystals [kg]": solid * data.per_mole("kg"),
            "mean size [µm]": 1e6 * size * moments[4] / moments[3],
        }
        run = context.integrator.run(
            Ode(state, known.symbols, ca.vertcat(length * slopes, 1)),
            ca.vertcat(self._moments, 0),
            known.values,
            ca.SX.ones(1, count),
            Sampling(sigma) if task.max_supersaturation else Sampling(),
        )
        self._moments = run.ends[:5, -1]
        if run.path is not None:
            rows = known.along(state, ca.vertcat(*plotted.values()), run.path)
            self._pieces.append(dict(zip(plotted, ca.vertsplit(rows), strict=True)))
        if not (most := task.max_supersaturation):
            return []
        peaks, stated = tuple(ca.horzsplit(run.peaks)), "" if most.free else most.max.text
        return [
            Limit(
                f"supersaturation in {name}",
                peaks,
                vessel.terms(most),
                True,
                "",
                float(most.max),
                stated=stated,
            )
        ]

    def _book_heat(self, moles: list[Vector], kelvins: list[Scalar], hours: Scalar, where: str) -> None:
        """The jacket's work in an interval. Its duty and drive are straight, so the ends are the worst."""
        task, vessel = self._task, self._vessel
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
                    *(duty / hours / ca.fmax(drive, APPROACH / 2) for duty, drive in ends)
                )
                shortfalls = tuple(ca.fmin(APPROACH - drive, duty / last) for duty, drive in ends)
                label = f"shortfall of the {verb} medium's temperature {where}"
                vessel.limits.append(Limit(label, shortfalls, 0.0, True, "K", 100.0, guard=True))
