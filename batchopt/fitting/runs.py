"""A laboratory's tables as runs: each with its conditions, and its measurements in the working units."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from batchopt.case import limits
from batchopt.case.case import Case
from batchopt.case.fit import Scatter
from batchopt.case.outputs import AREA, Output, split_basis
from batchopt.case.quantities.numerals import split_numeral
from batchopt.case.quantities.quantity import Quantity, parse_quantity
from batchopt.case.reading.tables.laboratory import LabTable
from batchopt.errors import InputError, Problem, suggest
from batchopt.fitting.headings import Role
from batchopt.fitting.target import FitTarget
from batchopt.process.outputs import cannot_give

# Of the largest value of its kind: a measurement that is more negative than this is no noise.
_NOISE = 0.25
_SIGNED = ("cooling_duty", "supersaturation")
_SHARES = ("mole_fraction", "mass_fraction", AREA, "conversion")
_MOST_PROBLEMS = 50


class Observation(NamedTuple):
    """One cell. `at` is its time, or other abscissa; None stands for the end of the task."""

    output: Output
    at: float | None
    value: float
    deviation: float | None
    place: str


@dataclass
class LabRun:
    """One run. `conditions` are by their paths in the case, and `case` is the one that states them."""

    label: str
    case: Case
    conditions: dict[str, Quantity] = field(default_factory=dict)
    equipment: dict[str, Quantity] = field(default_factory=dict)
    measurements: list[Observation] = field(default_factory=list)
    changes: dict[str, Any] = field(
        default_factory=dict
    )  # all that make its case: the conditions, and its time

    @property
    def times(self) -> list[float]:
        return sorted({one.at for one in self.measurements if one.at is not None})


Rows = list[tuple[int, dict[int, Any]]]


def read_runs(target: FitTarget, tables: Sequence[LabTable], errors: Mapping[str, Any]) -> list[LabRun]:
    """Raises InputError with every fault in the tables, each at its row."""
    readers = [_RunReader(target, table, errors, len(tables) > 1) for table in tables]
    runs = [run for reader in readers if not reader.table.problems for run in reader.runs()]
    problems = [problem for table in tables for problem in table.problems]
    names = {name for reader in readers for index in reader.measured for name in reader.names(index)}
    for name in sorted(errors.keys() - names) if not problems else ():
        problems.append(
            Problem(f"fit.errors.{name}", f"no such column is measured; {suggest(name, sorted(names))}")
        )
    measurements = [one for run in runs for one in run.measurements]
    problems += _implausible(measurements)
    bare = [one for one in measurements if one.deviation is None]
    if bare and len(bare) < len(measurements) and not problems:
        fix = "state one for every measurement, under fit.errors or in a column"
        problems.append(Problem(bare[0].place, f"has no stated error, though others have; {fix}"))
    if problems:
        raise InputError(list(dict.fromkeys(problems))[:_MOST_PROBLEMS])
    if len(runs) > limits.RUNS:
        raise InputError.at("fit.data", f"has {len(runs):,} runs; the limit is {limits.RUNS:,}")
    return runs


def _implausible(measurements: Sequence[Observation]) -> Iterator[Problem]:
    largest: dict[str, float] = {}
    for one in measurements:
        largest[one.output.unit] = max(one.value, largest.get(one.output.unit, 0.0))
    for output, _, value, deviation, place in measurements:
        shown = f"{output.scale.written(value):g} {output.written}".strip()
        noise = max(_NOISE * largest[output.unit], 5 * (deviation or 0.0))
        if value < -noise * (output.unit != "K") and output.quantity.replace(" ", "_") not in _SIGNED:
            yield Problem(
                place, f"{shown} is too far below zero to be noise; correct it, or leave the cell empty"
            )
        elif output.quantity in _SHARES and value > 1 + _NOISE:
            fix = "correct it" + ", or head the column with [%]" * (not output.written)
            yield Problem(place, f"{shown} is more than the whole; {fix}")


class _RunReader:
    """The reader of one table's runs. It adds what is wrong to the table's problems."""

    def __init__(self, target: FitTarget, table: LabTable, errors: Mapping[str, Any], named: bool) -> None:
        self.target, self.table, self._errors, self._named = target, table, errors, named
        self._roles: dict[int, Role] = {index: meaning.what for index, meaning in table.meanings.items()}
        self.measured = {i: role.output for i, role in self._roles.items() if role.output}
        self._fixed = self._of_kind("condition", "equipment")
        self._error_columns = dict(self._match_errors())
        if not table.problems:
            self._check_columns()

    def names(self, index: int) -> set[str]:
        """What a measured column may be called."""
        name, output = self._roles[index].name, self.measured[index]
        spelt = {own for own in (" + ".join(output.component), name.lower()) if own.lower() == name.lower()}
        return {self.table.headings[index], name, output.label, *spelt}

    def _of_kind(self, *kinds: str) -> list[int]:
        return [index for index, role in self._roles.items() if role.kind in kinds]

    def _fault(self, row: int | None, index: int | None, message: str) -> None:
        self.table.problems.append(Problem(self.table.place(row, index), message))

    def _match_errors(self) -> Iterator[tuple[int, int]]:
        for index in self._of_kind("error"):
            name = self._roles[index].name
            owners = [i for i in self.measured if (name in self.names(i) if name else i == index - 1)]
            if owners:
                yield max([i for i in owners if i < index] or owners), index
            else:
                self._fault(None, index, "is the error of no measured column; head it as in 'A error'")

    def _check_columns(self) -> None:
        target, seen = self.target, set()
        for index in self._of_kind("run", "abscissa", "condition", "equipment"):
            if self._roles[index] in seen:
                self._fault(None, index, "says what an earlier column does; remove one, or ignore it")
            seen.add(self._roles[index])
        if not self.measured:
            self._fault(None, None, "has no measurements; give a column with values, such as 'A [mol/L]'")
        for index, output in self.measured.items():
            ends = not self._of_kind("abscissa") or output.quantity == "duration"
            reason = cannot_give(target.case, target.task, output)
            if reason and (ends or output.quantity == AREA or "is by mass" in reason):
                self._fault(None, index, reason)
            lacking = set(target.equipment) - {self._roles[i].name for i in self._of_kind("equipment")}
            if output.quantity == "duration" and lacking:
                self._fault(
                    None,
                    index,
                    f"depends on the equipment; add a column for its {', '.join(sorted(lacking))}",
                )

    def runs(self) -> list[LabRun]:
        runs = [self._run(label, rows) for label, rows in self._groups()]
        return [run for run in runs if run.measurements]

    def _groups(self) -> Iterator[tuple[str, Rows]]:
        """By the column of runs. Without that and an abscissa, rows are one run if their conditions agree."""
        column, timed = next(iter(self._of_kind("run")), None), bool(self._of_kind("abscissa"))
        groups: dict[Any, Rows] = {}
        label, held = "", dict[int, Any]()
        for number, values in self.table.rows:
            if column in values and values[column] != label:
                label, held = values[column], {}
            held = held | {index: values[index] for index in self._fixed if index in values}
            if column is not None and timed:
                groups.setdefault((label,), []).append((number, values))
            elif values:
                groups.setdefault((label, *map(held.get, self._fixed)), []).append((number, held | values))
        source = Path(self.table.label).name if self._named else ""
        for count, ((label, *_), rows) in enumerate(groups.items(), 1):
            own = label or ("" if source and len(groups) == 1 else str(count))
            yield ": ".join(filter(None, [source, own])), rows

    def _run(self, label: str, rows: Rows) -> LabRun:
        run, cells = LabRun(label, self.target.case), {}
        run.measurements = [one for number, values in rows for one in self._measurements(number, values)]
        for index in self._fixed if run.measurements else ():
            role, stated = self._roles[index], [(n, values[index]) for n, values in rows if index in values]
            if not stated:
                self._fault(rows[0][0], index, f"is empty for run {label}; give its value")
                continue
            (first, value), cells[role.name] = stated[0], (stated[0][0], index)
            for number, other in [item for item in stated if not math.isclose(item[1], value, rel_tol=1e-9)][
                :1
            ]:
                found = f"is {other.text}, but {value.text} in row {first} of the same run"
                self._fault(number, index, f"{found}; give each run one value, or a new label")
            (run.conditions if role.kind == "condition" else run.equipment)[role.name] = value
            if role.kind == "equipment" and value <= 0:
                self._fault(first, index, f"{value.text} must be above zero")
        if len(run.times) > limits.RUN_TIMES:
            found = f"run {label} has {len(run.times):,} times; the limit is {limits.RUN_TIMES:,}"
            self._fault(rows[0][0], None, f"{found}, so thin them out")
        run.changes = {path: value.text for path, value in run.conditions.items()} | self._lasting(run)
        try:
            if run.changes and not self.table.problems:
                run.case = self.target.case.with_values(run.changes)
        except InputError as error:
            for problem in error.problems:
                number, index = cells.get(problem.place, (rows[0][0], None))  # type: ignore[assignment]
                self._fault(number, index, problem.message if index is not None else str(problem))
        return run

    def _lasting(self, run: LabRun) -> dict[str, Any]:
        """A run lasts until its last sample, if nothing hangs on when it ends."""
        period, ended = self.target.open_period, any(one.at is None for one in run.measurements)
        if (
            not period
            or ended
            or not run.times
            or any(path.startswith(period + key) for path in run.conditions for key in ("time", "until"))
        ):
            return {}
        until = any(
            f"{self.target.path}{key}".startswith(f"{period}until.") for key in self.target.task.settings
        )
        return {f"{period}time": f"{run.times[-1] or 1.0!r} h"} | ({f"{period}until": None} if until else {})

    def _measurements(self, number: int, values: Mapping[int, Any]) -> Iterator[Observation]:
        for clock in self._of_kind("abscissa"):
            timeless = all(self.measured[i].quantity == "duration" for i in self.measured if i in values)
            if clock not in values and not timeless:
                self._fault(
                    number,
                    clock,
                    "is empty; give it, or put what was measured at the end in a table of its own",
                )
                return
            if values.get(clock, 0.0) < 0:
                self._fault(
                    number, clock, f"{values[clock].text} is before the run began; count from its start"
                )
                return
        at = next((float(values[i]) for i in self._of_kind("abscissa") if i in values), None)
        for index, output in self.measured.items():
            if index in values:
                value, place = float(values[index]), self.table.place(number, index)
                own = None if output.quantity == "duration" else at
                yield Observation(output, own, value, self._deviation(number, index, values), place)

    def _deviation(self, number: int, index: int, values: Mapping[int, Any]) -> float | None:
        output, column = self.measured[index], self._error_columns.get(index, -1)
        name = next((name for name in self._errors if name in self.names(index)), None)
        stated = values[column].text if column in values else self._errors.get(name or "")
        if stated is None:
            return None
        place = self.table.place(number, column) if column in values else f"fit.errors.{name}"
        try:
            if not isinstance(stated, Scatter):
                deviation = _size(stated, output, values[index])
            else:
                absolute = _size(stated.absolute, output, 0.0) if stated.absolute is not None else 0.0
                deviation = math.hypot(absolute, (stated.relative or 0.0) * values[index])
        except ValueError as error:
            self.table.problems.append(Problem(place, str(error)))
            return None
        if deviation <= 0:
            fix = 'give one above zero, as in { absolute = "0.001 mol/L", relative = "2 %" }'
            self._fault(number, column if column in values else index, f"has an error of zero or less; {fix}")
        return deviation


def _size(stated: Any, output: Output, value: float) -> float:
    """An error in the working unit. A bare number is in the column's; % is relative, but for a share."""
    numeral = split_numeral(str(stated))
    if not numeral:
        raise ValueError(f"'{stated}' is not a number; give a standard deviation")
    unit = split_basis(numeral.unit)[1] if numeral.unit else output.written
    text = f"{numeral.sign}{numeral.digits}{f'e{numeral.power}' * bool(numeral.power)} {unit}"
    size = parse_quantity(text, (output.unit, ""), difference=True)
    return float(size) if size.unit == output.unit else size * abs(value)
