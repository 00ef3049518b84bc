"""The unit of measure that a bare number most likely has, for the advice in an error."""

import math
from collections.abc import Sequence

# By working unit: the usual units for a number below each size. Where two are as likely, both are offered.
_USUAL: dict[str, dict[float, tuple[str, ...]]] = {
    "L": {100: ("m3", "L"), math.inf: ("L",)},
    "kg": {math.inf: ("kg", "t")},
    "mol": {math.inf: ("mol", "kmol")},
    "h": {10: ("h",), math.inf: ("h", "min")},
    "K": {200: ("°C",), math.inf: ("K", "°C")},
    "Pa": {50: ("bar", "barg"), 5000: ("mbar", "kPa", "psig"), math.inf: ("Pa",)},
    "kg/mol": {1: ("kg/mol",), math.inf: ("g/mol",)},
    "kg/L": {25: ("kg/L",), 200: ("lb/ft3", "kg/m3"), math.inf: ("kg/m3",)},
    "L/mol": {0.002: ("m3/mol",), 2: ("L/mol",), math.inf: ("mL/mol",)},
    "kJ/mol": {1000: ("kJ/mol",), math.inf: ("J/mol",)},
    "kJ/L/K": {10: ("kJ/kg/K",), 500: ("J/mol/K",), math.inf: ("J/kg/K",)},
    "kJ/h": {math.inf: ("kW", "W")},
    "kJ/h/K": {50: ("kW/K", "W/K"), math.inf: ("W/K",)},
    "mol/h": {500: ("kmol/h", "mol/h"), math.inf: ("mol/h",)},
    "money/h": {math.inf: ("USD/h", "USD/day")},
    "money/mol": {math.inf: ("USD/kg", "USD/t", "USD/mol")},
}


def likely_units(units: Sequence[str], number: float | None = None, difference: bool = False) -> list[str]:
    """How people state a value that is wanted in one of `units`. The size of its `number` narrows that."""
    found: list[str] = []
    for unit in units if number is None else units[:1]:
        usual = _USUAL.get(unit, {}) if not (difference and unit == "K") else {}
        fitting = [names for below, names in usual.items() if number is None or abs(number) < below]
        own = [name for names in (fitting if number is None else fitting[:1]) for name in names]
        found += own or [unit.replace("money", "USD")]
    return list(dict.fromkeys(found))
