"""The data of one substance, each from the first named table that has it.

`thermo`'s own choice of source is not used, since it is often an estimate that nothing marks.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np
from chemicals import dippr, elements, heat_capacity, miscdata, phase_change, vapor_pressure, volume

from batchopt.case.tasks.reaction import GAS_CONSTANT
from batchopt.case.thermodynamics import VapourPressure
from batchopt.lookup.identity import Identity
from batchopt.lookup.listing import Datum, Substance, celsius

_ROOM = 298.15
_GAS_BELOW, _SOLID_ABOVE = 273.15, 333.15  # K, of the boiling and the melting point
_MEASURED = {
    "CRC_ORG": "CRC Handbook",
    "CRC_INORG": "CRC Handbook",
    "COMMON_CHEMISTRY": "CAS Common Chemistry",
    "WEBBOOK": "NIST WebBook",
    "OPEN_NTBKM": "Open Notebook melting points",
    "WIKIDATA": "Wikidata",
}
_PLAUSIBLE = 0.4  # the share by which a measured heat capacity may differ from the estimate
_CLOSE, _AGREES = 0.3, 1.5  # K between a measured boiling point and that of an equation
_COMPRESSIBILITY = 0.96  # of a vapour at its normal boiling point, less that of the liquid
_PERRY, _VDI, _POLING, _CRC = (
    "Perry's Handbook, 8th ed.",
    "VDI Heat Atlas",
    "Poling et al., 5th ed.",
    "CRC Handbook",
)
Found = Iterator[tuple[float, str]]


def pure_data(who: Identity) -> Substance:
    measured = _points(who.cas, phase_change.Tb, phase_change.Tb_methods)
    boils, melts = _median(measured), _median(_points(who.cas, phase_change.Tm, phase_change.Tm_methods))
    data = {"molar_mass": Datum(f"{who.molar_mass:.6g} g/mol", f"from the formula {who.formula}")}
    notes = [f"is a mixture of isomers; {who.title} stands in for it"] * who.stands_in
    curve, equation = _vapour_pressure(who.cas, measured)
    kelvin = boils[0] if boils else curve.boiling_point if curve else math.inf

    def enter(key: str, found: Iterable[tuple[float, str]], unit: str) -> None:
        if first := next(((value, source) for value, source in found if value > 0), None):
            data[key] = Datum(f"{first[0]:.4g} {unit}", first[1])
        else:
            notes.append(f"no table has a sound {key}; give that in the case")

    if kelvin < _GAS_BELOW:
        data["phase"] = Datum("gas", f"it boils at {celsius(kelvin)}")
        return Substance(who.name, who.cas, who.title, data, tuple(notes))
    solid = melts is not None and melts[0] > _SOLID_ABOVE
    enter("density", _densities(who, solid), "kg/L")
    enter("heat_capacity", _heat_capacity(who, solid), "kJ/kg/K")
    if melts and solid:
        data["volatility"] = Datum(0, f"taken not to boil, as it melts at {celsius(melts[0])}: {melts[1]}")
        return Substance(who.name, who.cas, who.title, data, tuple(notes))
    if equation:
        data["vapour_pressure"] = equation
        notes += [] if boils else ["no measured boiling point was found, to check its vapour pressure"]
    else:
        agreeing = f" that agrees with a boiling point of {celsius(kelvin)} ({boils[1]})" if boils else ""
        notes.append(f"no table has a vapour_pressure{agreeing}; give one in the case, or volatility = 0")
    enter("heat_of_vaporisation", _latent_heats(who.cas, curve), "kJ/mol")
    return Substance(who.name, who.cas, who.title, data, tuple(notes), curve)


def _points(cas: str, value: Any, methods: Any) -> list[tuple[float, str]]:
    """The boiling or melting point in each table of measurements."""
    known = methods(cas)
    return [(value(cas, method=key), source) for key, source in _MEASURED.items() if key in known]


def _median(found: list[tuple[float, str]]) -> tuple[float, str] | None:
    """The first of the values that lie nearest to all the others. Every table has slips, so they vote."""
    return min(found, key=lambda one: round(sum(abs(one[0] - other) for other, _ in found), 6), default=None)


def _vapour_pressure(
    cas: str, measured: list[tuple[float, str]]
) -> tuple[VapourPressure | None, Datum | None]:
    """The first equation that gives a measured boiling point closely, or else the one that is nearest."""
    found = []
    for keys, source in _equations(cas):
        with suppress(ValueError):
            curve = VapourPressure.model_validate(keys)
            boils = min(measured, key=lambda point: abs(point[0] - curve.boiling_point), default=None)
            miss = abs(curve.boiling_point - boils[0]) if boils else 0.0
            check = f"measured {celsius(boils[0])}: {boils[1]}" if boils else "UNCHECKED"
            datum = Datum(keys, f"{source}; boils at {celsius(curve.boiling_point)} ({check})")
            found += [(max(miss, _CLOSE), curve, datum)] if miss <= _AGREES else []
    return min(found, key=itemgetter(0))[1:] if found else (None, None)


def _heat_capacity(who: Identity, solid: bool) -> Found:
    """In kJ/(kg K). A value that only one table has must be near the estimate, where there is one."""
    found = [(value / who.molar_mass, source) for value, source in _capacities(who.cas, solid) if value > 0]
    atoms, estimate = elements.simple_formula_parser(who.formula), 0.0
    # The correlation is for organic liquids. With halogens it is a third too low.
    if not solid and atoms.get("C", 0) > 2 and atoms.keys() <= set("CHNO"):
        similarity = elements.similarity_variable(atoms, who.molar_mass)
        estimate = heat_capacity.Dadgostar_Shaw(_ROOM, similarity) / 1e3
    if (best := _median(found)) is None:
        yield estimate, "ESTIMATE, by Dadgostar and Shaw's correlation"
    elif len(found) > 1 or not estimate or abs(best[0] / estimate - 1) < _PLAUSIBLE:
        yield best


def _row(table: Any, cas: str) -> Any:
    return table.loc[cas] if cas in table.index else None


def _densities(who: Identity, solid: bool) -> Found:
    cas = who.cas
    if not solid and (row := _row(volume.rho_data_VDI_PPDS_2, cas)) is not None and row.Tc > _ROOM:
        cubic_metres = volume.volume_VDI_PPDS(_ROOM, row.Tc, row.rhoc, row.A, row.B, row.C, row.D, row.MW)
        yield who.molar_mass / cubic_metres / 1e6, f"at 25 °C: {_VDI}"
    if (
        not solid
        and (row := _row(volume.rho_data_Perry_8E_105_l, cas)) is not None
        and row.Tmin - 40 < _ROOM < row.Tmax
    ):
        yield dippr.EQ105(_ROOM, row.C1, row.C2, row.C3, row.C4) * who.molar_mass / 1e6, f"at 25 °C: {_PERRY}"
    for table in (miscdata.CRC_organic_data, miscdata.CRC_inorganic_data):
        if (row := _row(table, cas)) is not None:
            yield row.rho / 1e3, f"at the temperature of its entry, mostly 20 °C: {_CRC}"


def _capacities(cas: str, solid: bool) -> Found:
    """In J/(mol K)."""
    if (row := _row(heat_capacity.CRC_standard_data, cas)) is not None:
        yield row.Cps if solid else row.Cpl, f"of the {'solid' if solid else 'liquid'} at 25 °C: {_CRC}"
    if solid:
        return
    for table in heat_capacity.zabransky_dicts.values():
        if (fit := table.get(cas)) and fit.Tmin - 20 < _ROOM < fit.Tmax + 20:
            kelvin = min(max(_ROOM, fit.Tmin), fit.Tmax)
            yield fit.calculate(kelvin), f"of the liquid at {celsius(kelvin)}: Zábranský et al."
            break
    if (row := _row(heat_capacity.Cp_data_Perry_Table_153_100, cas)) is not None and row.Tmin < _ROOM + 40:
        kelvin = min(max(_ROOM, row.Tmin), row.Tmax)
        value = dippr.EQ100(kelvin, row.A, row.B, row.C, row.D, row.E) / 1e3
        yield value, f"of the liquid at {celsius(kelvin)}: {_PERRY}"
    if (row := _row(heat_capacity.Cp_data_Poling, cas)) is not None:
        yield row.Cpl, f"of the liquid at 25 °C: {_POLING}"


def _latent_heats(cas: str, curve: VapourPressure | None) -> Found:
    """In kJ/mol, at the normal boiling point."""
    if (row := _row(phase_change.Hvap_data_CRC, cas)) is not None:
        yield row.HvapTb / 1e3, f"at the boiling point: {_CRC}"
    if not curve:
        return
    kelvin = curve.boiling_point
    if (row := _row(phase_change.phase_change_data_Perrys2_150, cas)) is not None:
        yield (
            dippr.EQ106(kelvin, row.Tc, row.C1, row.C2, row.C3, row.C4) / 1e3,
            f"at the boiling point: {_PERRY}",
        )
    if (row := _row(phase_change.phase_change_data_VDI_PPDS_4, cas)) is not None:
        value = phase_change.PPDS12(kelvin, row.Tc, row.A, row.B, row.C, row.D, row.E)
        yield value / 1e3, f"at the boiling point: {_VDI}"
    yield (
        -GAS_CONSTANT * _COMPRESSIBILITY * curve.slope(kelvin),
        "ESTIMATE, from the slope of the vapour pressure",
    )


def _equations(cas: str) -> Iterator[tuple[dict[str, Any], str]]:
    """Vapour pressures as a case states them, each with its source."""
    if (row := _row(vapor_pressure.Psat_data_Perrys2_8, cas)) is not None:
        yield _keys("dippr", [row.C1, row.C2, row.C3, row.C4, row.C5], row.Tmin, row.Tmax), _PERRY
    if (row := _row(vapor_pressure.Psat_data_VDI_PPDS_3, cas)) is not None:
        kelvins = np.linspace(max(row.Tm, 0.4 * row.Tc), 0.85 * row.Tc, 40)
        logs = [
            math.log(vapor_pressure.Wagner(t, row.Tc, row.Pc, row.A, row.B, row.C, row.D)) for t in kelvins
        ]
        terms = np.column_stack([kelvins**0, 1 / kelvins, np.log(kelvins), kelvins**2])
        fitted = np.linalg.lstsq(terms / terms[-1], logs, rcond=None)[0] / terms[-1]
        yield (
            _keys("dippr", [*fitted, 2], kelvins[0], kelvins[-1]),
            f"fitted to Wagner's equation in the {_VDI}",
        )
    if (row := _row(vapor_pressure.Psat_data_AntoinePoling, cas)) is not None:
        yield _keys("antoine", [row.A, row.B, row.C], row.Tmin, row.Tmax), _POLING
    if (row := _row(vapor_pressure.Psat_data_Landolt_Antoine, cas)) is not None:
        decimal = [row.A / math.log(10), row.B / math.log(10), row.C]
        yield _keys("antoine", decimal, row.Tmin, row.Tmax), "Landolt-Börnstein"


def _keys(equation: str, coefficients: list[float], low: float, high: float) -> dict[str, Any]:
    return {
        "equation": equation,
        "coefficients": [float(f"{value:.8g}") for value in coefficients],
        "pressure_unit": "Pa",
        "temperature_unit": "K",
        "min_temperature": f"{low:.6g} K",
        "max_temperature": f"{high:.6g} K",
    }
