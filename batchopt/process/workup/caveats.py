"""Notes on what the work-up models took on trust. Each is a clause that follows the task's name."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import casadi as ca
import numpy as np

from batchopt.case.case import Case
from batchopt.case.components import Component
from batchopt.case.tasks.base import BaseTask
from batchopt.case.tasks.crystallise import CrystalliseTask
from batchopt.case.tasks.workup import DryTask, ExtractTask, FilterTask
from batchopt.case.thermodynamics import Equilibrium, choose_model
from batchopt.process.chemistry import Chemistry
from batchopt.process.solubility import dissolvable
from batchopt.process.summary import TaskSummary
from batchopt.process.symbolic import CASADI_FUNCTIONS
from batchopt.process.task_run import AMBIENT
from batchopt.process.thermodynamics import PhaseEquilibrium
from batchopt.process.workup.miscibility import splits

Amounts = Mapping[str, float]

_MATTERS = 1e-3  # the mole fraction from which a liquid bears on how the others boil
_DILUTES = 0.02  # the share of a layer's volume from which a solvent does not belong there
_COSOLVENT = 0.05  # the share of a liquor's solvents from which one bears on a solubility
_LOST = 0.02  # the share of a cake that its wash may be able to dissolve
_STAYS, _BULK = (
    0.005,
    0.8,
)  # shares of a dried cake: below them a liquid is a trace, and above them the cake itself
_TESTED = 32  # points of a trajectory, at most
_SLIGHT = 0.05  # K
_UNDERSATURATED = -0.02


def mixing_notes(
    case: Case, model: Equilibrium | None, amounts: Mapping[str, np.ndarray], kelvins: np.ndarray
) -> Iterator[str]:
    """For a liquid that boils under NRTL with these `amounts` of its components, point by point."""
    if (model or choose_model(case.thermodynamics, ())) != "nrtl" or not kelvins.size:
        return
    mixture = PhaseEquilibrium(Chemistry(case.components, case.thermodynamics), "nrtl", list(amounts))
    if len(mixture.volatile) < 2:
        return
    moles = np.array([amounts[name] for name in mixture.volatile])
    held = dict(zip(mixture.volatile, moles > _MATTERS * moles.sum(axis=0), strict=True))
    predicted = {frozenset(entry.pair): entry.predicted for entry in mixture.pairs}
    met = [pair for pair in combinations(held, 2) if (held[pair[0]] & held[pair[1]]).any()]
    if ideal := [pair for pair in met if frozenset(pair) not in predicted]:
        yield f"has no NRTL parameters for {_listed(ideal)}, and takes them to mix ideally. Add each pair."
    if guessed := [pair for pair in met if predicted.get(frozenset(pair))]:
        yield f"rests on predicted NRTL parameters for {_listed(guessed)}. Confirm them by a trial."
    tested = np.unique(np.linspace(0, len(kelvins) - 1, _TESTED).round().astype(int))
    if (split := tested[splits(mixture, moles[:, tested], kelvins[tested])]).size:
        shares = moles[:, split[0]] / moles[:, split[0]].sum()
        parts = (f"{share:.1%} {name}" for name, share in zip(held, shares, strict=True) if share > _MATTERS)
        yield (
            f"boils a liquid that would split in two, first at {kelvins[split[0]]:.1f} K with "
            f"{', '.join(parts)} by mole. It is taken as one, so its boiling point and vapour are in doubt."
        )


def _listed(pairs: Sequence[tuple[str, str]]) -> str:
    return ", ".join(" with ".join(pair) for pair in pairs)


def separation_notes(
    case: Case,
    task: BaseTask,
    summary: TaskSummary,
    streams: Mapping[str, Sequence[float]],
    path: Mapping[str, np.ndarray],
) -> Iterator[str]:
    """For an extraction, a wash, a crystalliser, a filter or a dryer whose `streams` have these moles."""
    inlet, added, outlet = (
        dict(zip(case.components, streams[key], strict=True)) for key in ("inlet", "added", "outlet")
    )
    coldest = min(summary.at_most.get("min_temperature", ()), default=AMBIENT)
    if isinstance(task, ExtractTask):
        yield from _second_layer(case, task, inlet)
        liquids = {name: inlet[name] + added[name] for name in inlet if name not in task.partition}
        yield from _one_layer(case, liquids, task.layer(case.components), coldest)
    elif isinstance(task, CrystalliseTask):
        yield from _beyond_tables(case, outlet, coldest)
        yield from _uncounted_liquids(case, outlet)
        if (least := min(path.get("supersaturation", [0.0]))) < _UNDERSATURATED:
            yield (
                f"holds crystals in a liquor that is {-least:.0%} undersaturated. The model dissolves none, "
                "but a real seed may be lost; seed colder, or with less solvent."
            )
    elif isinstance(task, FilterTask) and task.wash:
        yield from _washed_away(case, added, outlet, coldest)
    elif isinstance(task, DryTask):
        yield from _left_wet(case, inlet, added, outlet)


def _in(unit: str, case: Case, moles: Amounts) -> dict[str, float]:
    """The kg or L of each component that is there, and has the data."""
    held = ((name, n, case.components[name]) for name, n in moles.items() if n > 0)
    return {name: n * data.per_mole(unit) for name, n, data in held if unit != "kg" or data.molar_mass}


def _second_layer(case: Case, task: ExtractTask, inlet: Amounts) -> Iterator[str]:
    litres = _in("L", case, inlet)
    for name in sorted(task.layer(case.components) - {*task.topped_up}):
        if litres.get(name, 0.0) > _DILUTES * sum(litres.values()):
            yield (
                f"counts the {name} that arrives in the batch's layer, apart from the {name} that it adds. "
                "If that is a quench or recovered solvent, state the solvent with `up_to`."
            )


def _one_layer(case: Case, liquids: Amounts, added: Collection[str], kelvin: float) -> Iterator[str]:
    """Of the `liquids`, those that are `added` are one layer. Each pair needs NRTL parameters.

    Those are fitted to vapours, and misplace the edge of a gap, so the layers must mix in all proportions.
    """
    names = [name for name, moles in liquids.items() if moles > _MATTERS * sum(liquids.values())]
    mixture = PhaseEquilibrium(Chemistry(case.components, case.thermodynamics), "nrtl", names)
    both = {name in added for name in mixture.volatile} == {True, False}
    if both and len(mixture.pairs) == math.comb(len(mixture.volatile), 2):
        scales = np.geomspace(1 / 64, 64, 13)
        moles = np.array([liquids[name] * scales ** (name in added) for name in mixture.volatile])
        if not splits(mixture, moles, np.full(scales.size, kelvin)).any():
            yield (
                f"parts two layers, but by their NRTL parameters its {' and '.join(mixture.volatile)} "
                "would mix into one. Confirm by a trial that they part; a salt may make them."
            )


def _beyond_tables(case: Case, outlet: Amounts, coldest: float) -> Iterator[str]:
    kilograms, beyond = _in("kg", case, outlet), []
    for name, mass in kilograms.items():
        if not (curve := case.components[name].solubility):
            continue
        if not curve.temperature[0] - _SLIGHT < coldest < curve.temperature[-1] + _SLIGHT:
            beyond.append(f"{name} at {coldest:.1f} K")
        masses = [kilograms.get(liquid, 0.0) for liquid in curve.liquids]
        if curve.antisolvent and masses[1] > (curve.fractions[-1] + 1e-4) * sum(masses):
            beyond.append(f"{name} in {masses[1] / sum(masses):.1%} {curve.antisolvent}")
        elif not curve.antisolvent and mass > 1.0001 * max(curve.value) * masses[0]:
            beyond.append(f"more {name} than {max(curve.value).text}")
    if beyond:
        yield f"uses solubilities beyond their tables: {'; '.join(beyond)}. They are extrapolated there."


def _may_be_solvent(data: Component) -> bool:
    return data.phase == "liquid" and not data.solubility and data.volatility != 0


def _uncounted_liquids(case: Case, outlet: Amounts) -> Iterator[str]:
    kilograms = _in("kg", case, outlet)
    liquids = {name: mass for name, mass in kilograms.items() if _may_be_solvent(case.components[name])}
    found = []
    for name in kilograms:
        if curve := case.components[name].solubility:
            others = {liquid: mass for liquid, mass in liquids.items() if liquid not in curve.liquids}
            whole = sum(others.values()) + sum(kilograms.get(liquid, 0.0) for liquid in curve.liquids)
            if others and others[most := max(others, key=others.__getitem__)] > _COSOLVENT * whole:
                found.append(f"{name}, with {others[most] / whole:.0%} {most} by mass")
    if found:
        yield (
            f"has a solvent in its liquor that a solubility leaves out: {'; '.join(found)}. "
            "The yield is in doubt; remove that solvent first, or state it as the `antisolvent`."
        )


def _washed_away(case: Case, wash: Amounts, cake: Amounts, kelvin: float) -> Iterator[str]:
    kilograms = _in("kg", case, cake)
    solutes = [name for name in kilograms if case.components[name].solubility]
    if name := max(solutes, key=kilograms.__getitem__, default=None):
        chemistry = Chemistry(case.components, case.thermodynamics)
        room = float(dissolvable(name, ca.DM([*wash.values()]), kelvin, chemistry, CASADI_FUNCTIONS))
        if room > _LOST * cake[name]:
            yield (
                f"takes its wash to dissolve nothing, but it could take up {min(room / cake[name], 1):.0%} "
                f"of the {name} in the cake. Wash colder, with less, or with a poorer solvent."
            )


def _left_wet(case: Case, inlet: Amounts, added: Amounts, outlet: Amounts) -> Iterator[str]:
    kilograms = _in("kg", case, outlet)
    whole = sum(kilograms.values())
    stuck = [
        f"{mass / whole:.1%} {name}"
        for name, mass in kilograms.items()
        if _may_be_solvent(data := case.components[name])
        and not data.heat_of_vaporisation
        and _STAYS < mass / whole < _BULK
    ]
    if stuck:
        yield (
            f"leaves {', '.join(stuck)} in the cake, which does not count as solvent. "
            "Give a solvent its heat_of_vaporisation, and anything else volatility = 0."
        )
    elif all(outlet[name] >= (1 - 1e-6) * (inlet[name] + added[name]) for name in outlet):
        yield 'dries nothing off, as the cake arrives under its `residual`. Write a percentage as in "0.3 %".'
