"""The model of a stirred reactor: its periods run one after another in one vessel."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any

import casadi as ca

from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.base import HEATS
from batchopt.case.tasks.periods import Conditions, Period
from batchopt.case.tasks.reactor import ReactorTask
from batchopt.case.tasks.specification import THERMAL
from batchopt.process.guards import not_empty
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.reactor.balances import TOTALS, Balances
from batchopt.process.reactor.dosing import DoseFlow, plan_feeds
from batchopt.process.reactor.kinetics import needs_liquid, runs_dry
from batchopt.process.reactor.path_constraints import Need, PathConstraints
from batchopt.process.summary import Limit, Scalar
from batchopt.process.task_run import Context, Settings, Stream, TaskRun
from batchopt.process.vessel import Vessel

_TIME = Formula("time")
# h. Added to each period, so that an amount can be dosed in no time.
_MOMENT = 1e-12
_LIQUID = "liquid volume [L]"


def run_reactor(task: ReactorTask, inlet: Stream, settings: Settings, context: Context) -> TaskRun:
    vessel = Vessel(task, inlet, settings, context)
    stated = {label: vessel.terms(period.time) for label, period, _ in task.programme if period.time}
    times = {label: time + _MOMENT for label, time in stated.items()}
    feeds, supply = plan_feeds(task, times, vessel)
    vessel.fill(supply, more=bool(task.doses or any(period.charge for period in task.periods)))
    run = _Programme(task, vessel)
    for label, period, conditions in task.programme:
        where = f"in period {label}" if label else ""
        if period.charge:
            reference = vessel.terms.supply(period.charge, vessel.stream)
            vessel.add(vessel.terms.moles(period.charge, reference), vessel.feed_temperature)
        if isinstance(period.time, Formula):
            vessel.limits.append(
                Limit(f"time {where}".strip(), (stated[label],), 0.0, False, "h", guard=True)
            )
        if period.time:
            vessel.refuse_empty()
            run.react(period, conditions, [f for f in feeds if label in f.periods], times[label], where)
        else:
            run.pause(period, where)
        vessel.specify(period.specifications, f"at the end of period {label}", **run.latest)
    vessel.specify(task.specifications, **run.latest)
    return vessel.finish(
        _TIME,
        intensive={"time": sum(stated.values()), **run.allowances},
        volume_caps=run.caps,
        trajectory=run.trajectory(),
    )


class _Programme:
    """The periods of a reactor, as far as they have been run."""

    def __init__(self, task: ReactorTask, vessel: Vessel) -> None:
        self._task, self._vessel = task, vessel
        self._clock: Scalar = 0.0
        self._needs: dict[str, Need] = {}
        self._pieces: list[dict[str, Any]] = []  # of the trajectory
        self.latest: dict[str, Scalar] = {}  # the thermal quantities now

    @property
    def caps(self) -> dict[str, Formula]:
        return {
            cause: Formula(f"({need.offer}) * allowance.{i}")
            for i, (cause, need) in enumerate(self._needs.items())
        }

    @property
    def allowances(self) -> dict[str, Scalar]:
        """The litres of batch that each unit offered can serve. Where none is needed, very many."""
        peak = reduce(ca.fmax, self._vessel.volumes)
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
    ) -> None:
        task, vessel, terms = self._task, self._vessel, self._vessel.terms
        control = conditions.temperature or conditions.jacket_temperature or conditions.cooling_duty
        controls = terms.steps(control) if control else [0.0]
        profiles = [controls, *(feed.flows for feed in feeds)]
        edges = sorted({Fraction(i, len(steps)) for steps in profiles for i in range(len(steps) + 1)})
        balances = Balances(task, conditions, [feed.moles for feed in feeds], vessel)
        constraints = PathConstraints(task, period, conditions, balances, vessel, bool(feeds))
        s, basis, context = balances.symbols, vessel.volume, vessel.context
        dries = any(runs_dry(reaction, context.chemistry.components) for reaction in task.reactions)
        needs_adaptive = conditions.floats or dries
        key, intervals = f"{task.name} {where}", len(edges) - 1
        sampling = Sampling(key, constraints.rows, balances.volume, intervals, needs_adaptive)
        carried = {"moles": balances.moles} | {name: s[name] for name in ("liquid", "temperature", *TOTALS)}
        asked = {spec.quantity for spec in period.specifications + task.specifications}.intersection(THERMAL)
        carried |= {quantity: balances.thermal(quantity) for quantity in sorted(asked)}
        read = balances.reader(carried)
        plotted = self._plotted(balances, feeds) if vessel.context.integrator.plots else {}
        plot = balances.reader(plotted)
        fixed = {
            "basis": basis,
            "feed_temperatures": ca.vertcat(*(feed.temperature for feed in feeds)),
            "ua": terms(task.jacket_ua) if task.jacket_ua else 0.0,
            "pressure": terms(task.pressure) if task.pressure else 0.0,
            "parameters": ca.vertcat(*map(terms, task.parameters.values())),
            **dict.fromkeys(TOTALS, 0.0),
        }
        peaks, pace = [], 0.0
        for begin, end in pairwise(edges):
            value, *flows = (steps[int(begin * len(steps))] for steps in profiles)
            if conditions.temperature and (begin * len(controls)).denominator == 1:
                if conditions.ramp:
                    pace = (value - vessel.temperature) * len(controls) / time
                else:
                    vessel.bring_to(value, where)
            vessel.note()
            span = time * float(end - begin)
            start = {
                "moles": vessel.moles / basis,
                "liquid": vessel.liquid_volume / basis,
                "temperature": vessel.temperature,
                "supplied": vessel.supplied / basis,
                "flows": ca.vertcat(*flows) / basis,
                "control": pace if conditions.ramp else value,
                **dict.fromkeys(("clock", "began"), self._clock),
            }
            state, parameters = balances.pack(fixed | start)
            run = context.integrator.run(balances.ode, state, parameters, span, sampling)
            vessel.volumes += [] if run.peak_volume is None else [basis * run.peak_volume]
            vessel.retained += run.retained
            peaks.append(run.peaks)
            ended = dict(zip(carried, read(run.states[:, -1], parameters), strict=True))
            self._advance(ended, basis, conditions.floats or conditions.ramp)
            self._clock = self._clock + span
            for feed, flow in zip(feeds, flows, strict=True):
                vessel.added = vessel.added + feed.moles * flow * span
            if plotted:
                columns = plot.map(run.states.size2())(run.states, parameters)
                self._plot(dict(zip(plotted, columns, strict=True)))
        self.latest = {quantity: ended[quantity] for quantity in asked}
        self._needs |= constraints.book(peaks, where)
        vessel.vent()
        vessel.note()
        if not context.chemistry.solids.is_zero() and any(map(needs_liquid, task.reactions)):
            label = f"share of liquid in the reacting batch {where}".strip()
            vessel.limits.append(not_empty(label, vessel.liquid_volume / vessel.volume))

    def _advance(self, ended: dict[str, Scalar], basis: Scalar, warms: bool) -> None:
        vessel = self._vessel
        vessel.moles = basis * ended["moles"]
        if self._task.constant_volume:
            vessel.keep_liquid_volume(basis * ended["liquid"])
        if warms:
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
        if task.reflux:
            columns["condenser duty [kJ/h]"] = balances.thermal("condenser_duty")
        for i, feed in enumerate(feeds):
            columns[f"dose {feed.label} [{feed.unit}/h]"] = s["basis"] * s["flows"][i]
        return columns

    def _plot(self, piece: dict[str, Any]) -> None:
        """Add to the trajectory. A gas is shown as all that has formed so far."""
        vessel = self._vessel
        gone = vessel.wasted + vessel.removed - vessel.chemistry.gases * vessel.added
        self._pieces.append(piece | {"moles": piece["moles"] + ca.repmat(gone, 1, piece["moles"].size2())})

    def trajectory(self) -> dict[str, Any]:
        context = self._vessel.context
        if not context.integrator.plots:
            return {}
        columns = {}
        for key in dict.fromkeys(key for piece in self._pieces for key in piece):
            parts = (piece.get(key, 0 * piece["time [h]"]) for piece in self._pieces)
            columns[key] = ca.horzcat(*parts)
        moles = columns.pop("moles")
        if context.chemistry.solids.is_zero():
            del columns[_LIQUID]
        return columns | {f"{name} [mol]": moles[i, :] for i, name in enumerate(context.chemistry.names)}
