"""The model of a stirred reactor: its periods run one after another in one vessel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import HEATS
from batchopt.case.tasks.periods import Conditions, Period
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.specification import THERMAL, Specification
from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.process.guards import not_empty
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.reactor.balances import TOTALS, Balances
from batchopt.process.reactor.dosing import DoseFlow, dose_margins, plan_feeds
from batchopt.process.reactor.endpoint import run_to_mark
from batchopt.process.reactor.intervals import ProfileGrid, ramp_paces
from batchopt.process.reactor.kinetics import needs_liquid, runs_dry
from batchopt.process.reactor.path_constraints import Need, PathConstraints
from batchopt.process.reactor.procedure import period_step
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import AMBIENT, Context, Settings, Stream, TaskRun
from batchopt.process.vessel import Vessel

_TIME = Formula("time")
# h. Added to each period, so that an amount can be dosed in no time.
_MOMENT = 1e-12
LONGEST = 1000.0  # h, for a period that runs until a mark and states no time
_LIQUID = "liquid volume [L]"


def run_reactor(task: ReactorTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel = Vessel(task, inlet, settings, context)
    stated = {label: vessel.terms(p.time) for label, p, _ in task.programme if p.time and not p.until}
    times = {label: time + _MOMENT for label, time in stated.items()}
    feeds, supply = plan_feeds(task, times, vessel)
    vessel.fill(supply, more=bool(task.doses or any(period.charge for period in task.periods)))
    run = _Programme(task, vessel)
    for label, period, conditions in task.programme:
        where = f"in period {label}" if label else ""
        if period.charge:
            reference = vessel.terms.supply(period.charge, vessel.stream)
            vessel.charge(period.charge, reference, f"Charge (period {label})")
        if isinstance(period.time, Formula):
            vessel.limits.append(
                Limit(f"time {where}".strip(), (stated[label],), 0.0, False, "h", guard=True)
            )
        if period.lasts:
            vessel.refuse_empty()
            own = [feed for feed in feeds if label in feed.periods]
            time = run.react(period, conditions, own, times.get(label), where)
            stated.setdefault(label, time)
        else:
            run.pause(period, where)
        vessel.specify(period.specifications, f"at the end of period {label}", **run.latest)
    vessel.specify(task.specifications, **run.latest)
    return vessel.finish(
        _TIME,
        intensive={"time": sum(stated.values()), **run.allowances, **dose_margins(task, vessel.terms)},
        volume_caps=run.caps,
        trajectory=run.trajectory(),
        sides={"rest": Stream(run.taken, AMBIENT)} if task.take_off else {},
    )


def _heading(limit: Specification) -> str:
    return limit.label + f" [{limit.unit}]" * bool(limit.unit)


class _Programme:
    """The periods of a reactor, as far as they have been run."""

    def __init__(self, task: ReactorTask, vessel: Vessel) -> None:
        self._task, self._vessel = task, vessel
        self._clock: Scalar = 0.0
        self._limits = [*task.limits, *(limit for period in task.periods for limit in period.limits)]
        self._needs: dict[str, Need] = {}
        self._pieces: list[dict[str, Any]] = []  # of the trajectory
        self.latest: dict[str, Scalar] = {}  # the thermal quantities now
        self.taken: Vector = vessel.chemistry.vector({})  # off the condensate

    @property
    def _pressure(self) -> Scalar:
        return self._vessel.terms(self._task.pressure) if self._task.pressure else ATMOSPHERE

    @property
    def caps(self) -> dict[str, Formula]:
        return {
            cause: Formula(f"({need.offer}) * allowance.{i}")
            for i, (cause, need) in enumerate(self._needs.items())
        }

    @property
    def allowances(self) -> dict[str, Scalar]:
        """The litres of batch that each unit offered can serve. Where none is needed, very many."""
        peak = self._vessel.peak_volume
        needs = (ca.hypot(ca.fmax(need.amount / peak, 0), 1e-6) for need in self._needs.values())
        return {f"allowance.{i}": 1 / need for i, need in enumerate(needs)}

    def pause(self, period: Period, where: str) -> None:
        """A period in which nothing reacts."""
        vessel = self._vessel
        if period.temperature:
            vessel.refuse_empty()
            vessel.bring_to(vessel.terms.steps(period.temperature)[0], where)
        # More may be charged before the stirrer has to be covered.
        vessel.note(least=False)
        vessel.specify([limit for limit in self._task.limits if limit.quantity not in THERMAL[1:]], where)
        self.latest = {}
        now = {"time [h]": self._clock, "temperature [K]": vessel.temperature, "volume [L]": vessel.volume}
        self._plot(now | {_LIQUID: vessel.liquid_volume, "moles": vessel.moles})

    def react(
        self, period: Period, conditions: Conditions, feeds: Sequence[DoseFlow], time: Scalar, where: str
    ) -> Scalar:
        """Run a period for `time`, or if that is None for as long as it takes. Gives its time."""
        task, vessel, context = self._task, self._vessel, self._vessel.context
        control = (
            conditions.temperature
            or conditions.jacket_temperature
            or conditions.cooling_duty
            or conditions.boilup
        )
        controls = vessel.terms.steps(control) if control else [0.0]
        grid = ProfileGrid([controls, *(feed.flows for feed in feeds)])
        balances = Balances(task, conditions, [feed.moles for feed in feeds], vessel)
        constraints = PathConstraints(task, period, conditions, balances, vessel, bool(feeds))
        stepped = bool(conditions.temperature and not conditions.ramp)
        if stepped:
            vessel.bring_to(controls[0], where)
        elif conditions.boilup:
            vessel.bring_to(
                balances.mixture.bubble_point(vessel.moles, self._pressure, context.integrator), where
            )
        else:
            vessel.note()
        if not isinstance(period.ramp, bool):
            time = ca.fabs(controls[0] - vessel.temperature) / vessel.terms(period.ramp) + _MOMENT
        elif period.until:  # it is a single interval, whose start does not depend on its length
            time = 0.0
        basis, durations = vessel.volume, time * ca.SX(grid.shares)
        flows = ca.vertcat(ca.SX(0, grid.count), *(grid.row(feed.flows) for feed in feeds))
        feeding = ca.mtimes(ca.horzcat(ca.SX(vessel.moles.numel(), 0), *(f.moles for f in feeds)), flows)
        fed = ca.cumsum(ca.horzcat(0 * feeding[:, 0], feeding * ca.repmat(durations, feeding.size1(), 1)), 1)
        values = {
            "moles": vessel.moles / basis,
            "liquid": vessel.liquid_volume / basis,
            "temperature": grid.row(controls) if stepped else vessel.temperature,
            "supplied": (ca.repmat(vessel.supplied, 1, grid.count) + fed[:, :-1]) / basis,
            "flows": flows / basis,
            "control": grid.row(
                ramp_paces(vessel.temperature, controls, time) if conditions.ramp else controls
            ),
            **dict.fromkeys(("clock", "began"), self._clock + time * ca.SX(grid.starts)),
            "basis": basis,
            "mark": vessel.terms(period.until.mark) if period.until else 0.0,
            **self._constants(feeds),
        }
        start, parameters = balances.pack(values, grid.count)
        if period.until:
            durations = time = self._time_until(period, balances, start, parameters, where) + _MOMENT
            fed = feeding * time
        dries = any(runs_dry(reaction, context.chemistry.components) for reaction in task.reactions)
        sampling = Sampling(constraints.rows, balances.volume, conditions.floats or dries, self._clock)
        run = context.integrator.run(balances.ode, start, parameters, durations, sampling)
        vessel.volumes += [basis * volume for volume in run.peak_volumes]
        vessel.added, self._clock = vessel.added + fed[:, -1], self._clock + time
        asked = {spec.quantity for spec in period.specifications + task.specifications}.intersection(THERMAL)
        ends = self._ends(balances, sorted(asked), run.ends, parameters)
        steps = len(vessel.steps)
        self._pass(ends, basis, grid.changes(controls) if stepped else None, where)
        self._advance({name: row[:, -1] for name, row in ends.items()}, basis, conditions)
        if run.path is not None:
            plotted, each = self._plotted(balances, feeds), run.path.size2() // grid.count
            plot = balances.reader(plotted).map(run.path.size2())
            columns = plot(run.path, parameters[:, [i for i in range(grid.count) for _ in range(each)]])
            self._plot(dict(zip(plotted, columns, strict=True)))
        self.latest = {quantity: ends[quantity][-1] for quantity in asked}
        booked = len(vessel.limits)
        self._needs |= constraints.book(run.peaks, grid.count, where)
        if context.integrator.plots:  # one step, in place of those that a profile's changes have added
            span = self._clock - time, self._clock
            stated, limits = task.limits + period.limits, vessel.limits[booked:]
            vessel.steps[steps:] = [
                period_step(vessel, period, conditions, feeds, span, where, stated, limits)
            ]
        if conditions.boilup and task.take_off:
            taken = basis * ends["taken"][:, -1]
            self.taken, vessel.wasted = self.taken + taken, vessel.wasted + taken
            if context.integrator.plots:
                vessel.steps[-1] = replace(vessel.steps[-1], taken={"take-off": taken})
        vessel.vent()
        vessel.note()
        if not context.chemistry.solids.is_zero() and any(map(needs_liquid, task.reactions)):
            label = f"share of liquid in the reacting batch {where}".strip()
            vessel.limits.append(not_empty(label, vessel.liquid_volume / vessel.volume))
        return time

    def _time_until(
        self, period: Period, balances: Balances, start: Vector, parameters: ca.SX, where: str
    ) -> Scalar:
        vessel, until = self._vessel, period.until
        assert until
        if vessel.context.integrator.traces:
            raise NotImplementedError("its period that runs until a mark")
        watched = until.specification
        gap = balances.bounded(watched, watched.quantity in THERMAL) - balances.symbols["mark"]
        gap *= (1 if until.rises_to else -1) / (abs(until.mark.max) or 1.0)
        longest = vessel.terms(period.time) if period.time else LONGEST
        time, _ = run_to_mark(balances.ode, gap, start, parameters, longest, vessel.context.integrator)
        label = f"estimated time for the {watched.label} to reach its mark {where}".strip()
        scale = float(getattr(period.time, "max", LONGEST)) or 1.0
        vessel.limits.append(Limit(label, (time,), longest, True, "h", scale, guard=True))
        return ca.fmin(time, longest)

    def _constants(self, feeds: Sequence[DoseFlow]) -> dict[str, Scalar]:
        task, terms, chemistry = self._task, self._vessel.terms, self._vessel.chemistry
        return {
            "feed_temperatures": ca.vertcat(*(feed.temperature for feed in feeds)),
            "ua": terms(task.jacket_ua) if task.jacket_ua else 0.0,
            "pressure": terms(task.pressure) if task.pressure else 0.0,
            "parameters": ca.vertcat(*map(terms, task.parameters.values())),
            "take_off": chemistry.vector({name: terms(share) for name, share in task.take_off.items()}),
            "latent_heats": chemistry.latent_heats,
            "taken": chemistry.vector({}),
            **dict.fromkeys(TOTALS, 0.0),
        }

    @staticmethod
    def _ends(balances: Balances, asked: Sequence[str], states: ca.SX, parameters: ca.SX) -> dict[str, ca.SX]:
        """What is read at the end of each interval, a column each."""
        read = {"moles": balances.moles, "volume": balances.volume}
        read |= {name: balances.symbols[name] for name in ("liquid", "temperature", "taken", *TOTALS)}
        read |= {quantity: balances.thermal(quantity) for quantity in asked}
        return dict(zip(read, balances.reader(read).map(states.size2())(states, parameters), strict=True))

    def _pass(
        self, ends: Mapping[str, ca.SX], basis: Scalar, changes: Mapping[int, Scalar] | None, where: str
    ) -> None:
        """Book the moments between intervals. At `changes`, by interval, a held temperature is stepped."""
        vessel = self._vessel
        volumes, temperatures = (
            ca.horzsplit(row)[:-1] for row in (basis * ends["volume"], ends["temperature"])
        )
        vessel.volumes += volumes
        vessel.lows += volumes
        temperatures = temperatures if changes is None else list(changes.values())
        vessel.hottest += temperatures
        vessel.coldest += temperatures
        for interval, target in (changes or {}).items():
            if vessel.books_heat:
                self._hold(basis * ends["moles"][:, interval - 1], basis * ends["liquid"][interval - 1])
                vessel.bring_to(target, where)
            vessel.temperature = target

    def _hold(self, moles: Vector, liquid: Scalar) -> None:
        self._vessel.moles = moles
        if self._task.constant_volume:
            self._vessel.keep_liquid_volume(liquid)

    def _advance(self, ended: dict[str, Scalar], basis: Scalar, conditions: Conditions) -> None:
        vessel = self._vessel
        self._hold(basis * ended["moles"], basis * ended["liquid"])
        if conditions.floats or conditions.ramp:
            vessel.temperature = ended["temperature"]
        vessel.utilities += basis * ended["utilities"]
        for name in HEATS:
            vessel.heats[name] += basis * ended[name]

    def _plotted(self, balances: Balances, feeds: Sequence[DoseFlow]) -> dict[str, Any]:
        s, task = balances.symbols, self._task
        columns = {
            "time [h]": s["clock"],
            "temperature [K]": s["temperature"],
            "volume [L]": s["basis"] * balances.volume,
            _LIQUID: s["basis"] * s["liquid"],
            "moles": s["basis"] * balances.moles,
        }
        if balances.knows_duty:
            columns["cooling duty [kJ/h]"] = balances.thermal("cooling_duty")
        if task.reflux or task.boils:
            columns["condenser duty [kJ/h]"] = balances.thermal("condenser_duty")
        for limit in self._limits:
            columns.setdefault(_heading(limit), balances.bounded(limit, limit.quantity in THERMAL))
        for i, feed in enumerate(feeds):
            columns[f"dose {feed.label} [{feed.unit}/h]"] = s["basis"] * s["flows"][i]
        return columns

    def _plot(self, piece: dict[str, Any]) -> None:
        """Add to the trajectory. A gas is shown as all that has formed so far."""
        vessel = self._vessel
        gone = vessel.chemistry.gases * (vessel.wasted + vessel.removed - vessel.added)
        self._pieces.append(piece | {"moles": piece["moles"] + ca.repmat(gone, 1, piece["moles"].size2())})

    def trajectory(self) -> dict[str, Any]:
        context = self._vessel.context
        if not context.integrator.plots:
            return {}
        columns, limited = {}, {_heading(limit) for limit in self._limits if "/h" not in limit.unit}
        for key in dict.fromkeys(key for piece in self._pieces for key in piece):
            parts: list[Any] = []
            for piece in self._pieces:
                # In a pause rates are zero. A limited state is not worked out there, and keeps its value.
                filler = 0 * piece["time [h]"]
                if key in limited and key not in piece:
                    filler += parts[-1][-1] if parts else next(o[key][0] for o in self._pieces if key in o)
                parts.append(piece.get(key, filler))
            columns[key] = ca.horzcat(*parts)
        moles = columns.pop("moles")
        if context.chemistry.solids.is_zero():
            del columns[_LIQUID]
        return columns | {f"{name} [mol]": moles[i, :] for i, name in enumerate(context.chemistry.names)}
