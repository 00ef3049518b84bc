"""A simple still that is followed with its heat balance, and can be fed as it boils: a solvent swap.

A cut runs on a clock that counts turnovers of what can boil, so its course is the same in every unit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca

from batchopt.case.materials import as_supplied
from batchopt.case.quantities.formula import Formula
from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_cuts import Cut
from batchopt.case.tasks.column_feed import arriving, equilibrium_of
from batchopt.errors import InputError
from batchopt.process.chemistry import TINY
from batchopt.process.column.procedure import destination, ending
from batchopt.process.column.still import Operation, Taken
from batchopt.process.integrate.knowns import Knowns
from batchopt.process.integrate.ode import Ode
from batchopt.process.integrate.protocol import Sampling
from batchopt.process.procedure import Figure, Step
from batchopt.process.reactor.endpoint import run_to_mark
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import Context, Settings, Stream, TaskRun
from batchopt.process.thermodynamics import PhaseEquilibrium
from batchopt.process.vessel import APPROACH, Vessel

_TURNOVERS = 50.0  # the longest cut
_INTERVALS = 3
_KELVINS = 10.0  # in a unit of the gap to a mark
# The still is dry when what can boil is this share of what cannot, or this share of the cut's start.
_DRY_BESIDE_SOLUTES, _DRY = 1e-3, 1e-5
_LATENT = 35.0  # kJ/mol, which only scales the state of the heat
_SENSITIVE = 10.0  # K, against which an error of the boiling point is judged


def boil_in_vessel(
    task: ColumnTask, inlet: Stream, settings: Settings, context: Context, operations: Sequence[Operation]
) -> tuple[list[Taken], TaskRun]:
    """The cuts, and a run whose outlet is what they leave."""
    if context.integrator.traces:
        raise NotImplementedError("a jacketed still")
    vessel = Vessel(task, inlet, settings, context)
    vessel.fill(more=any(cut.charge or cut.make_up for cut in task.cuts))
    vessel.refuse_empty()
    still, charging = _JacketedStill(task, vessel), tuple(vessel.steps)
    cuts = [still.take(cut, *operation[1:]) for cut, operation in zip(task.cuts, operations, strict=True)]
    path = {key: ca.horzcat(*(piece[key] for piece in still.path)) for key in next(iter(still.path), ())}
    vessel.steps = []  # each cut has taken its own
    time = Formula("0" if task.heating_medium else "vapour / boilup")
    return cuts, vessel.finish(time, steps=charging, trajectory=path)


class _Contents(NamedTuple):
    """The still at a moment of a cut, for the stated batch."""

    moles: Vector
    kelvin: Scalar
    vapour: Vector  # mole fractions
    overhead: Vector  # in this cut and all before it


class _JacketedStill:
    """The contents of `vessel`, as cuts are taken from it. The vessel books their heat and time."""

    def __init__(self, task: ColumnTask, vessel: Vessel) -> None:
        chemistry = vessel.chemistry
        present = arriving(chemistry.components, task, vessel.context.upstream)
        self.task, self.vessel = task, vessel
        self._all = PhaseEquilibrium(chemistry, equilibrium_of(chemistry, task, present), list(present))
        self._charged, self._overhead = ca.sum1(vessel.moles), chemistry.vector({})
        self._boiling_at: Scalar = None  # the pressure, while the contents stand at their bubble point
        self.path: list[dict[str, Vector]] = []

    def take(self, cut: Cut, pressure: Scalar, end: Scalar) -> Taken:
        """`end` is the value of the setting that ends the cut."""
        vessel, before, taken = self.vessel, self._overhead, Taken(0 * self._overhead)
        vessel.steps = taken.steps
        for number in range(1, cut.repeat + 1):
            name = f"cut {cut.name}" + f" ({number} of {cut.repeat})" * (cut.repeat > 1)
            if cut.charge:
                vessel.charge(cut.charge, vessel.terms.supply(cut.charge, vessel.stream))
            if pressure is not self._boiling_at:
                vessel.steps.append(Step("Set the pressure", (Figure("pressure", pressure, "Pa"),)))
            self._narrow(cut)
            if cut.charge or pressure is not self._boiling_at:
                boils = self.mixture.bubble_point(
                    self._pick @ vessel.moles, pressure, vessel.context.integrator
                )
                vessel.bring_to(boils, f"for {name}")
            self._boiling_at = pressure
            self._boil(cut, name, pressure, end, taken)
        taken.moles, taken.top_temperatures = self._overhead - before, [vessel.temperature]
        taken.vapour = ca.sum1(taken.moles)
        return taken

    def _narrow(self, cut: Cut) -> None:
        """Leave out of the equilibrium what this cut cannot hold at any settings: each liquid costs time."""
        chemistry = self.vessel.chemistry
        self._fed = as_supplied({cut.make_up: 1.0}, chemistry.components) if cut.make_up else {}
        held = dict(zip(chemistry.names, ca.vertsplit(ca.SX(self.vessel.moles)), strict=True))
        self.mixture = self._all.only([n for n in self._all.names if n in self._fed or not held[n].is_zero()])
        if not self.mixture.volatile:
            raise InputError.at(f"cuts.{cut.name}", "nothing that can boil is in the still; charge a solvent")
        self._pick = ca.sparsify(ca.horzcat(*(chemistry.select([name]) for name in self.mixture.names)).T)

    def _boil(self, cut: Cut, name: str, pressure: Scalar, end: Scalar, taken: Taken) -> None:
        vessel, medium, integrator = self.vessel, self.task.heating_medium, self.vessel.context.integrator
        known, basis = Knowns(), ca.sum1(vessel.moles) + TINY
        ode, first, now, made_up = self._balances(cut, known, basis)
        state, wet = ode.state, _apart(*self._wetness(now.moles, known(basis)))
        gap = self._gap(cut, now, known(basis) * state[-3], known(end), known)
        # The fast model does with the boiling points at the ends of its intervals.
        watched = Sampling(ca.vertcat(now.kelvin, -now.kelvin)) if integrator.plots else None
        ode, ends = replace(ode, parameters=known.symbols), -ca.fmin(gap, wet)
        clock, run = run_to_mark(
            ode, ends, first, known.values, _TURNOVERS, integrator, watched, _INTERVALS, 1 / _TURNOVERS
        )

        def at_end(value: Vector) -> Vector:
            return known.along(state, value, run.ends[:, -1])

        if run.path is not None:
            plotted = self._plotted(now)
            rows = known.along(state, ca.vertcat(*plotted.values()), run.path)
            self.path.append(dict(zip(plotted, ca.vertsplit(rows), strict=True)))
        kelvins = ca.horzcat(vessel.temperature, known.along(state, now.kelvin, run.ends))
        extremes = ca.horzcat(kelvins, run.peaks[0, :], -run.peaks[1, :]) if watched else kelvins
        hottest, coldest, last = ca.mmax(extremes), ca.mmin(extremes), kelvins[-1]
        mark = f"the {cut.until.label}" if cut.until else f"the amount {cut.endings[0]}"
        edge = f"within {_TURNOVERS:g} turnovers of the still" if cut.make_up else "before the still is dry"
        margin = ca.fmin(at_end(wet), ca.fmax(1 - clock / _TURNOVERS, 0)) - ca.fmax(at_end(gap), 0)
        taken.limits.append(
            Limit(f"margin by which {mark} ends {name} {edge}", (margin,), 0.0, False, guard=True)
        )
        if medium:
            label = f"boiling point that the heating medium can reach in {name}"
            taken.limits.append(Limit(label, (hottest,), medium - APPROACH, True, "K", 100.0, guard=True))
        added, overhead = at_end(made_up), at_end(now.overhead)
        timed = vessel.boil(basis * _LATENT * run.ends[-2, -1], basis * run.ends[-1, -1])
        vessel.moles, vessel.temperature, vessel.excess = at_end(now.moles), last, 0.0
        vessel.added = vessel.added + added
        vessel.note()
        vessel.hottest.append(hottest)
        vessel.coldest.append(coldest)
        taken.still_temperatures += [hottest, coldest, last]
        if integrator.plots:
            moles = overhead - self._overhead
            timed = timed if medium else Figure(timed.label, ca.sum1(moles), "h", Formula("1 / boilup"), True)
            figures = [Figure("pressure", pressure, "Pa"), *ending(cut, end), timed]
            vessel.steps.append(self._step(cut, name, figures, added, moles))
        self._overhead = overhead

    def _balances(self, cut: Cut, known: Knowns, basis: Scalar) -> tuple[Ode, Vector, _Contents, Vector]:
        """A cut's ODE and its start; then the contents and the make-up so far, in its symbols.

        The states are for each of the `basis` moles at the start: the amounts that change, the bubble
        point, the vapour, its heat, and that heat over the jacket's drive.
        """
        vessel, medium = self.vessel, self.task.heating_medium
        chemistry = vessel.chemistry.within(known)
        boils = chemistry.select(self.mixture.volatile)
        fed = chemistry.vector({name: share / sum(self._fed.values()) for name, share in self._fed.items()})
        moving = [i for i in range(boils.numel()) if boils[i] or fed[i]]
        state = ca.SX.sym("still", len(moving) + 4)
        start, size = known(vessel.moles / basis), known(basis)
        moles, (kelvin, boiled, _, _) = ca.SX(start), ca.vertsplit(state[len(moving) :])
        moles[moving] = state[: len(moving)]
        vapour = self._pick.T @ self.mixture.vapour(self._pick @ moles, kelvin)
        made_up = fed * (boiled + ca.sum1(moles - start))
        now = _Contents(
            size * moles, kelvin, vapour, known(self._overhead) + size * (start + made_up - moles)
        )

        refill = fed * chemistry.volume(vapour) / chemistry.volume(fed) if cut.make_up else fed
        warming = vessel.capacity(refill, chemistry.volume(refill)) * (
            kelvin - known(vessel.feed_temperature)
        )
        heat = ca.dot(chemistry.latent_heats, vapour) + warming if vessel.books_heat else 0.0
        lag = heat / ca.fmax(float(medium) - kelvin, APPROACH / 2) if medium else 0.0
        drift = self.mixture.drift(self._pick @ moles, kelvin, self._pick @ (refill - vapour))
        # The clock stops soon after the still is dry, before the boiling point runs away.
        volatile, least = self._wetness(moles, 1.0)
        slope = (volatile - least / 2) * ca.vertcat((refill - vapour)[moving], drift, 1, heat / _LATENT, lag)
        scales = dict(enumerate((_SENSITIVE, 1.0, 1.0, 1.0), len(moving)))
        ode = Ode(state, known.symbols, ca.cse(slope), len(moving), scales)
        return (
            ode,
            ca.vertcat((vessel.moles / basis)[moving], vessel.temperature, 0, 0, 0),
            now,
            size * made_up,
        )

    def _wetness(self, moles: Vector, basis: Scalar) -> tuple[Scalar, Scalar]:
        """The moles that can boil, and those at which the still is dry."""
        chemistry = self.vessel.chemistry
        boils = chemistry.select(self.mixture.volatile)
        solutes = ca.dot(1 - boils - chemistry.solids, moles)
        return ca.dot(boils, moles), _DRY_BESIDE_SOLUTES * solutes + _DRY * basis

    def _gap(self, cut: Cut, now: _Contents, boiled: Scalar, end: Scalar, known: Knowns) -> Scalar:
        """What falls to zero as the cut reaches its mark. It is of order one."""
        chemistry, until = self.vessel.chemistry, cut.until
        if not until:
            return _apart(end * known(self._charged), boiled if cut.boiled else ca.sum1(now.overhead))
        sign = 1.0 if until.key == "falls_to" else -1.0
        if until.thermal:
            return sign * (now.kelvin - end) / _KELVINS
        quantity, unit = until.quantity, until.unit
        basis = chemistry.per_mole("kg" if "mass" in quantity else unit.removesuffix("/L") or "mol")
        chosen = chemistry.select(until.component or chemistry.names) * basis
        watched = now.vapour if quantity.startswith("distillate") else now.moles
        part = ca.dot(chosen, watched)
        if quantity == "recovery":
            return _apart(end * part, (1 - end) * ca.dot(chosen, now.overhead))
        if quantity == "still_amount":
            return _apart(part, end)
        if unit:
            return sign * _apart(part, end * chemistry.liquid_volume(watched))
        # A fraction is watched as odds, which stay well scaled near 0 and near 1.
        return sign * _apart((1 - end) * part, end * ca.dot(basis - chosen, watched))

    def _plotted(self, now: _Contents) -> dict[str, Scalar]:
        chemistry = self.vessel.chemistry
        places = {name: chemistry.names.index(name) for name in self._all.volatile}
        return {
            "distilled [mol]": ca.sum1(now.overhead),
            "volume [L]": chemistry.volume(now.moles),
            **{f"{name} [mol]": now.moles[i] for name, i in places.items()},
            **{f"{name} in distillate [mol/mol]": now.vapour[i] for name, i in places.items()},
            "still temperature [K]": now.kelvin,
        }

    def _step(self, cut: Cut, name: str, figures: list[Figure], added: Vector, moles: Vector) -> Step:
        if medium := self.task.heating_medium:
            figures.insert(1, Figure("jacket temperature", float(medium), "K"))
        if cut.make_up:
            figures.insert(1, Figure(f"level to hold with {cut.make_up}", self.vessel.volume, "L"))
        figures.append(Figure("expected temperature at the end", self.vessel.temperature, "K"))
        text = f"Distil {name}{' at constant level' * bool(cut.make_up)}, {destination(cut)}"
        return Step(
            text, tuple(figures), {cut.make_up: added} if cut.make_up else {}, {f"cut {cut.name}": moles}
        )


def _apart(one: Scalar, other: Scalar) -> Scalar:
    """How far one amount is above another, between -1 and 1."""
    return (one - other) / (one + other + TINY)
