"""What each column of a laboratory's table holds, for one task."""

import re
from dataclasses import dataclass
from typing import Literal

from batchopt.case.fields import Setting
from batchopt.case.outputs import Output, read_output, split_basis
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.quantity import Quantity, conversion
from batchopt.case.reading.paths import nodes_along
from batchopt.case.reading.tables.laboratory import Meaning
from batchopt.case.record import Record
from batchopt.case.tasks.charge import RELATIVE
from batchopt.errors import closest
from batchopt.fitting.target import FitTarget

_RUN = re.compile(r"(?i)(run|exp(eriment|t)?\.?|batch|trial)([ _]?(id|no\.?|nr\.?|number|name|#))?")
_TIME = re.compile(r"t|(?i:((elapsed|reaction|sample|sampling)[ _])?time)")
_DEVIATION = r"(?i:errors?|err|sd|s\.d\.|std|stdev|std dev|sigma|σ|standard deviation|±|\+/-)"
_ERROR = re.compile(rf"(?:(.+?)[ _])?{_DEVIATION}|{_DEVIATION}[ _](?:of )?(.+)")


@dataclass(frozen=True)
class Role:
    """A column's part in a fit. `name` is a condition's path, a unit's property, or its own words."""

    kind: Literal["run", "abscissa", "condition", "equipment", "measured", "error"]
    name: str = ""
    output: Output | None = None


class LabHeadings:
    """The headings that a table of one task's runs may use."""

    def __init__(self, target: FitTarget) -> None:
        self._target, self._components = target, target.case.components

    def __call__(self, name: str, measure: str) -> Meaning | None:
        """Raises ValueError if the name is known and its unit does not suit it."""
        failure = None
        readers = [self._run, self._abscissa, self._condition, self._equipment, self._measured, self._error]
        for read in [self._measured] * (name in self._components) + readers:
            try:
                if found := read(name, measure):
                    return found
            except ValueError as error:
                failure = failure or error
        if failure:
            raise failure
        return None

    def hint(self, heading: str) -> str:
        """What to do about a heading that means nothing."""
        target, first = self._target, next(iter(self._components), "A")
        word = re.split(r" ?[(\[]", heading)[0]
        known_names = [*self._components, *target.task.settings, *target.columns, "run"]
        if matches := self._settings_like(word) or list(filter(None, [closest(word, known_names)])):
            known = f"did you mean {_either(matches)}? Rename it"
        else:
            examples = ["Run", *["Time [min]"] * (target.abscissa == "time"), f"{first} [mol/L]"]
            examples += [f"{name} [{one.unit}]" for name, one in list(target.task.settings.items())[:1]]
            known = f"head the columns as in {', '.join(examples)}"
        meant = matches[0] if matches else "WHAT IT HOLDS"
        options = f'columns = {{ "{meant}" = "{heading}" }} or ignore = "{heading}"'
        return f"{known}, or give data = {{ file = ... }} with {options}" if heading else known

    def _settings_like(self, text: str) -> list[str]:
        """The settings whose paths have all these words. A dose goes by what it adds, too."""
        task, wanted = self._target.task, _words(text)
        numbered = enumerate(getattr(task, "doses", ()), 1)
        doses = {f"doses.{dose.name or i}.": " ".join(dose.solutes) for i, dose in numbered}
        return [
            key
            for key in task.settings
            if wanted and wanted <= _words(" ".join([key, *(n for d, n in doses.items() if d in key)]))
        ]

    def _added_later(self, component: str) -> list[str]:
        """The settings by which the task adds a component after its first charge."""
        keys = self._settings_like(component)
        return [key for key in keys if re.match(r"doses\..+\.(amount|rate)|periods\..*\.charge\.", key)]

    def _run(self, name: str, measure: str) -> Meaning | None:
        return Meaning(Role("run")) if _RUN.fullmatch(name) and not measure else None

    def _abscissa(self, name: str, measure: str) -> Meaning | None:
        label = self._target.abscissa
        if not label or not (_TIME.fullmatch(name) if label == "time" else name.casefold() == label):
            return None
        return self._quantity(Role("abscissa"), name, measure, self._target.columns[label])

    def _condition(self, name: str, measure: str) -> Meaning | None:
        target, task = self._target, self._target.task
        word = {"T": "temperature", "temp": "temperature", "Temp": "temperature"}.get(name, name)
        word = "time" if _TIME.fullmatch(word) else word
        first, _, rest = re.sub("[ _]", ".", word, count=1).partition(".")
        spellings = (word, word.lower(), word.lower().replace(" ", "_"), f"{first.lower()}.{rest}")
        path = next(filter(None, map(target.locate, spellings)), None)
        if path is None and first.lower() == "charge" and rest in self._components:
            if later := self._added_later(rest):
                raise ValueError(
                    f"the task adds {rest} later, and this would be on top; head the column "
                    f"{_either(later)}, or give the task a charge.{rest} if the runs had both"
                )
            path = f"{target.path}charge.{rest}"
        if path is None:
            return None
        node = (nodes_along(target.case, path) or [("", None)])[-1][1]
        if path == f"{target.path}temperature" and node is None:
            if getattr(task, "balances_energy", not getattr(task, "periods", ())):
                return None  # it is measured
            if task.periods:
                key = next((key for key in task.settings if key.endswith(".temperature")), "temperature")
                raise ValueError(f"each period has its own temperature; head the column as in '{key} [°C]'")
        charged = path.rpartition(".")[0].endswith(".charge")
        if not (
            node is None
            or isinstance(node, Setting | Quantity | Formula)
            or (charged and isinstance(node, Record))
        ):
            return None
        if not measure and (unit := getattr(node, "unit", "")):
            raise ValueError(f"has no unit of measure; write it as in '{name} [{unit}]'")
        plain = split_basis(measure)[1] if not getattr(node, "unit", "x") else measure
        parse_measure(plain)
        return Meaning(Role("condition", path), (plain,), plain)

    def _equipment(self, name: str, measure: str) -> Meaning | None:
        key = next((key for key in self._target.equipment if key.casefold() == name.casefold()), None)
        if key is None:
            return None
        known = {"ua": "kJ/h/K", "boilup": "mol/h"}
        stated = (
            own.unit
            for unit in self._target.case.units
            if isinstance(own := unit.properties.get(key), Quantity)
        )
        unit = known.get(key) or next(stated, None)
        return self._quantity(
            Role("equipment", key), name, measure, parse_measure(measure).working if unit is None else unit
        )

    def _measured(self, name: str, measure: str) -> Meaning | None:
        if name in self._components and measure in RELATIVE:
            keys = self._added_later(name) or [f"charge.{name}"]
            raise ValueError(f"is what was added; head it {_either([f'{key} [{measure}]' for key in keys])}")
        output = read_output(name, measure, self._components, self._target.columns)
        return Meaning(Role("measured", name, output), (output.unit,), output.written) if output else None

    def _error(self, name: str, measure: str) -> Meaning | None:
        if not (match := _ERROR.fullmatch(name)):
            return None
        parse_measure(plain := split_basis(measure)[1])
        return Meaning(Role("error", match[1] or match[2] or ""), (plain,), plain, difference=True)

    @staticmethod
    def _quantity(role: Role, name: str, measure: str, unit: str) -> Meaning:
        if unit and not measure:
            raise ValueError(f"has no unit of measure; write it as in '{name} [{unit}]'")
        conversion(measure, (unit,))
        return Meaning(role, (unit,), measure)


def _words(text: str) -> set[str]:
    return {word.removesuffix("s") or word for word in re.findall(r"[^\W_]+", text.casefold())}


def _either(names: list[str]) -> str:
    return " or ".join(f"'{name}'" for name in names[:4])
