"""The plant's units as they were understood, for a person to check against the source."""

from typing import Any

from batchopt.case.case import Case
from batchopt.case.equipment import Unit
from batchopt.case.quantities.quantity import Quantity


def describe_inventory(case: Case) -> tuple[list[str], list[list[str]]]:
    """A header and a row of text for each unit, in the working units."""
    own = [key for key in Unit.model_fields if key != "attributes"]
    keys = [key for key in own if any(key in unit.model_fields_set for unit in case.units)]
    keys += dict.fromkeys(key for unit in case.units for key in unit.attributes)
    values = [
        [getattr(unit, key) if key in own else unit.attributes.get(key) for key in keys]
        for unit in case.units
    ]
    header = []
    for index, key in enumerate(keys):
        measure = next((value.unit for row in values if isinstance(value := row[index], Quantity)), "")
        header.append(f"{key} [{measure.replace('money', case.currency)}]" if measure else key)
    return header, [[_shown(value) for value in row] for row in values]


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
