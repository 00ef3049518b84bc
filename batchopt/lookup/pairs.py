"""NRTL parameters for each pair of liquids: from a table, or else fitted to modified UNIFAC."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from thermo import interaction_parameters, unifac

from batchopt.case.thermodynamics import ATMOSPHERE
from batchopt.lookup.listing import Datum, Substance

_TABLE = "ChemSep NRTL"
_FRACTIONS = (0.002, 0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98, 0.998)
_PRESSURES = (ATMOSPHERE, 0.15 * ATMOSPHERE)  # a fit spans the boiling points at these
_WILD = 15.0  # ln γ at infinite dilution, beyond which an entry is a slip; water in an alkane has about 8
_SOUND_ALPHA = (0.1, 1.0)  # outside this, an entry is a slip or holds only where it was fitted
_POOR = 0.5  # the root mean square error of ln γ at which a fit is refused
_ALPHAS = (0.2, 0.3, 0.47)  # Renon and Prausnitz's values, for the kinds of mixture


def pairs_of(substances: Sequence[Substance]) -> tuple[list[Datum], dict[tuple[str, str], str]]:
    """The entries of `thermodynamics.nrtl`, and for each pair that has none, why."""
    found, unknown = [], {}
    for one, other in combinations([substance for substance in substances if substance.curve], 2):
        try:
            found.append(_tabulated(one, other) or _predicted(one, other))
        except LookupError as error:
            unknown[one.name, other.name] = f"no table has this pair, and {error}"
    return found, unknown


def _tabulated(one: Substance, other: Substance) -> Datum | None:
    """The table answers a missing pair with zeros, so it is asked first whether it has it."""
    ways = [one.cas, other.cas], [other.cas, one.cas]
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):  # it leaves its files open
        table = interaction_parameters.IPDB
    if not all(table.has_ip_specific(_TABLE, way, "bij") for way in ways):
        return None
    b = [table.get_ip_specific(_TABLE, way, "bij") for way in ways]
    alpha = table.get_ip_specific(_TABLE, ways[0], "alphaij")
    assert one.curve
    if not _SOUND_ALPHA[0] <= alpha <= _SOUND_ALPHA[1]:
        return None
    if abs(_nrtl(np.array([0.0, 1.0]), np.array(b)[:, None] / one.curve.boiling_point, alpha)).max() > _WILD:
        return None
    return Datum({"pair": [one.name, other.name], "b": _kelvins(b), "alpha": alpha}, "ChemSep")


def _predicted(one: Substance, other: Substance) -> Datum:
    """Raises LookupError, with a clause, where modified UNIFAC has no answer."""
    model = _unifac(one, other)
    assert one.curve and other.curve
    ends = [(one.curve.boils_at(pressure), other.curve.boils_at(pressure)) for pressure in _PRESSURES]
    # Most of the range boils near the lighter liquid's point.
    points = [(x, kelvin) for pair in ends for kelvin in (min(pair), sum(pair) / 2) for x in _FRACTIONS]
    logs = np.log([model.to_T_xs(kelvin, [x, 1 - x]).gammas() for x, kelvin in points]).T
    x, kelvins = np.transpose(points)
    middle, weights = kelvins.mean(), 0.3 + np.array([x, 1 - x])

    def misses(terms: np.ndarray, alpha: float) -> np.ndarray:
        taus = terms[:2, None] + terms[2:, None] * (middle / kelvins - 1)
        # A slight pull keeps the two slopes from cancelling each other far from the points.
        return np.append((_nrtl(x, taus, alpha) - logs) * weights, 0.01 * (terms[2:] - terms[:2]))

    start = np.tile(logs[[1, 0], [len(_FRACTIONS) - 1, 0]] / 2, 2)
    fits = {alpha: least_squares(misses, start, args=(alpha,), bounds=(-30, 30)) for alpha in _ALPHAS}
    alpha = min(fits, key=lambda key: fits[key].cost)
    at_middle, slopes = np.split(fits[alpha].x, 2)
    keys = {"pair": [one.name, other.name], "a": [round(float(a), 5) for a in at_middle - slopes]}
    keys |= {"b": _kelvins(slopes * middle)}
    miss = np.sqrt(np.mean((fits[alpha].fun[:-2] / weights.ravel()) ** 2))
    if miss > _POOR:
        raise LookupError("modified UNIFAC gives it activities that NRTL cannot follow")
    source = f"PREDICTED: fitted to modified UNIFAC (Dortmund), to {miss:.2g} in ln γ"
    return Datum(keys | {"alpha": alpha, "predicted": True}, source)


def _unifac(one: Substance, other: Substance) -> Any:
    groups = [unifac.UNIFAC_group_assignment_DDBST(item.cas, "MODIFIED_UNIFAC") for item in (one, other)]
    for item, own in zip((one, other), groups, strict=True):
        if not own or not own.keys() <= unifac.DOUFSG.keys():
            raise LookupError(f"modified UNIFAC has no groups for {item.name}")
    mains = {unifac.DOUFSG[key].main_group_id: unifac.DOUFSG[key].main_group for own in groups for key in own}
    for i, j in combinations(mains, 2):  # it would take a missing interaction for zero
        if j not in unifac.DOUFIP2016.get(i, ()) or i not in unifac.DOUFIP2016.get(j, ()):
            raise LookupError(
                f"modified UNIFAC has no interaction between the groups {mains[i]} and {mains[j]}"
            )
    return unifac.UNIFAC.from_subgroups(
        298.15, [0.5, 0.5], groups, subgroups=unifac.DOUFSG, interaction_data=unifac.DOUFIP2016, version=1
    )


def _nrtl(x: np.ndarray, taus: np.ndarray, alpha: float) -> np.ndarray:
    """ln γ of a binary, at mole fractions `x` of the first. `taus` has the rows τ_12 and τ_21."""
    own, weights = np.array([x, 1 - x]), np.exp(-alpha * taus)
    around = own + own[::-1] * weights[::-1]
    return np.asarray(
        own[::-1] ** 2 * (taus[::-1] * (weights[::-1] / around) ** 2 + taus * weights / around[::-1] ** 2)
    )


def _kelvins(values: Any) -> list[str]:
    return [f"{value:.6g} K" for value in values]
