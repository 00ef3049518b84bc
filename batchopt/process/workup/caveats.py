"""Notes on what the work-up models took on trust. Each is a clause that follows the task's name."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from batchopt.case.case import Case
from batchopt.case.tasks.workup import ExtractTask
from batchopt.case.thermodynamics import Equilibrium, choose_model
from batchopt.process.chemistry import Chemistry
from batchopt.process.summary import TaskSummary
from batchopt.process.thermodynamics import PhaseEquilibrium
from batchopt.process.workup.miscibility import splits

_MATTERS = 1e-3  # the mole fraction from which a liquid bears on how the others boil
_DILUTES = 0.02  # the share of a layer's volume from which a solvent does not belong there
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


def layer_notes(case: Case, task: ExtractTask, inlet: Sequence[float]) -> Iterator[str]:
    """For an extraction or a wash whose `inlet` has these moles."""
    litres = {
        name: n * data.per_mole("L") for (name, data), n in zip(case.components.items(), inlet, strict=True)
    }
    for name in task.solvent:
        if name not in (*task.partition, *task.topped_up) and litres[name] > _DILUTES * sum(litres.values()):
            yield (
                f"counts the {name} that arrives in the batch's layer, apart from the {name} that it adds. "
                "If that is recovered solvent, state the solvent with `up_to`."
            )


def solubility_notes(
    case: Case, summary: TaskSummary, outlet: Sequence[float], path: Mapping[str, np.ndarray]
) -> Iterator[str]:
    """For a crystalliser whose `outlet` has these moles."""
    moles, coldest, beyond = (
        dict(zip(case.components, outlet, strict=True)),
        min(summary.at_most["min_temperature"]),
        [],
    )
    for name, data in case.components.items():
        if not (curve := data.solubility) or moles[name] <= 0:
            continue
        if not curve.temperature[0] - _SLIGHT < coldest < curve.temperature[-1] + _SLIGHT:
            beyond.append(f"{name} at {coldest:.1f} K")
        masses = [moles[liquid] * case.components[liquid].per_mole("kg") for liquid in curve.liquids]
        if curve.antisolvent and masses[1] > (curve.fractions[-1] + 1e-4) * sum(masses):
            beyond.append(f"{name} in {masses[1] / sum(masses):.1%} {curve.antisolvent}")
        elif (
            not curve.antisolvent
            and moles[name] * data.per_mole("kg") > 1.0001 * max(curve.value) * masses[0]
        ):
            beyond.append(f"more {name} than {max(curve.value).text}")
    if beyond:
        yield f"uses solubilities beyond their tables: {'; '.join(beyond)}. They are extrapolated there."
    if (least := min(path.get("supersaturation", [0.0]))) < _UNDERSATURATED:
        yield (
            f"holds crystals in a liquor that is {-least:.0%} undersaturated. The model dissolves none, "
            "but a real seed may be lost; seed colder, or with less solvent."
        )
