"""What differs between a study's designs: short labels for structures, and the settings that move."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from batchopt.case.design import Stage
from batchopt.report.summary import stage_name, unit_names

_SHORT = 34  # letters that fit beside a chart
_STILL = 1e-3


class StructureLabel(NamedTuple):
    """No two structures have one `short` label. `difference` is in full, and empty where a name will do."""

    short: str
    difference: str = ""


def structure_labels(designs: Mapping[str, Any], today: str | None) -> dict[str, StructureLabel]:
    """By the name of each structure. `designs` hold their stages as result.json does, or None if unknown.

    Names stand for themselves if all are short. Otherwise each gets a letter, and says how it differs from
    `today`, or else from the first.
    """
    if all(len(name) <= _SHORT for name in designs):
        return {name: StructureLabel(name) for name in designs}
    stages = {name: _stages(keys) for name, keys in designs.items() if keys}
    reference = today if today in stages else next(iter(stages), None)
    labels = {}
    for number, name in enumerate(sorted(designs, key=lambda name: name != reference)):
        if name == reference:
            brief = full = "today's" if name == today else f"{len(_units(stages[name]))} units"
        elif reference and name in stages:
            rented = " ".join(_rented(stages[reference], stages[name]))
            moved = "; ".join(_moved(stages[reference], stages[name]))
            brief, full = rented or moved, f"{rented} ({moved})" if rented else moved
        else:
            brief = full = name
        text = f"{_letters(number)}: {brief}"
        short = text if len(text) <= _SHORT else f"{text[: _SHORT - 1].rpartition(' ')[0]} …"
        labels[name] = StructureLabel(short, full)
    return labels


def settings_by_movement(points: Sequence[Mapping[str, Sequence[float]]]) -> dict[str, float]:
    """Each setting's range over the points as a share of its size, the widest first; 0 for mere noise."""
    found = {}
    for label in dict.fromkeys(label for point in points for label in point):
        steps = list(zip(*(point[label] for point in points if label in point), strict=False))
        share = max(max(own) - min(own) for own in steps) / (max(abs(v) for own in steps for v in own) or 1.0)
        found[label] = share if share > _STILL else 0.0
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _stages(keys: Mapping[str, Any]) -> dict[str, Stage]:
    """By a label: its tasks, after its product if there are several."""
    found = ((name, Stage.from_dict(stage)) for name, own in keys.items() for stage in own["stages"])
    return {f"{name} " * (len(keys) > 1) + stage_name(stage): stage for name, stage in found}


def _units(stages: Mapping[str, Stage]) -> set[str]:
    return {unit for stage in stages.values() for unit in stage.units}


def _rented(before: Mapping[str, Stage], after: Mapping[str, Stage]) -> list[str]:
    old, new = _units(before), _units(after)
    return [*(f"+{unit}" for unit in sorted(new - old)), *(f"−{unit}" for unit in sorted(old - new))]


def _moved(before: Mapping[str, Stage], after: Mapping[str, Stage]) -> Iterator[str]:
    for label, stage in after.items():
        old = before.get(label)
        if old is None or sorted(old.groups) != sorted(stage.groups):
            yield f"{label} in {unit_names(stage)}"
        if old is not None and old.storage != stage.storage:
            yield f"{stage.storage} after {label}"


def _letters(number: int) -> str:
    """A to Z, then AA and so on."""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
