"""The rows of the batch sheets: each model's steps, scaled to the real batches in their real units."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from itertools import product as every_pair
from typing import NamedTuple

import numpy as np

from batchopt.case.case import Case
from batchopt.case.design import Stage
from batchopt.case.fields import Setting
from batchopt.case.product import Product
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.tasks.base import find_all
from batchopt.evaluation.verification import Verified
from batchopt.plant.algebra import FLOATS
from batchopt.plant.line import Line, StageFlow
from batchopt.plant.operations import Schedule
from batchopt.process.procedure import EXTENSIVE, TEMPERING, Figure, Step
from batchopt.process.recipe import Simulation
from batchopt.process.summary import Limit, TaskSummary
from batchopt.report.summary import clock, stage_name
from batchopt.report.tables import Row

_DUST = 1e-7  # of all that passes through a task: less is an integrator's noise
_SAME_SIZE = 5e-4  # batches that differ by less share a column: no weigh cell tells them apart
_MINOR = 0.01  # a smaller part of what is taken out goes unlisted
_SCALES = {
    "K": Scale("°C", 1.0, 273.15),
    "Pa": Scale("bar abs", 1e5),
    "kJ/h": Scale("kW", 3600.0),
    "kJ/h/L": Scale("W/L", 3.6),
    "%": Scale("%", 0.01),
}


@dataclass(frozen=True)
class BatchSize:
    """A column of the sheet: the batches of one size in one unit. `amount` is its share of the `batch`."""

    unit: str
    amount: float
    batch: float
    numbers: tuple[int, ...] = ()  # of the batches in the schedule; none for a full batch that it lacks


class SheetEntry(NamedTuple):
    """A line of the sheet, with a value in a working unit for each load."""

    item: str
    unit: str
    values: Sequence[float]
    detail: bool = False  # it only explains the line above
    scale: Scale | None = None


Instruction = tuple[str, list[SheetEntry]]


def batch_sheet_rows(case: Case, best: Verified) -> dict[str, tuple[Row, ...]]:
    """The tables `batch_sheet`, a row a line; `batch_sizes`, a row a column of a stage; and `charges`."""
    charges: list[Row] = []
    sizes: list[Row] = []
    lines: list[Row] = []
    batches = _batches(best.schedule)
    for line, simulation in zip(best.lines, best.simulations, strict=True):
        scales, number = _scales(line.product), 0
        for flow in line.flows:
            loads = list(_loads(line, flow, batches))
            place = {"product": line.product.name, "stage": stage_name(flow.stage)}
            sizes += [place | {"unit": o.unit, "amount": o.amount, "batches": o.numbers} for o in loads]
            sheet = _StageProcedure(case, line, flow, simulation, loads)
            charges += sheet.charges()
            for task, (text, entries) in sheet.instructions():
                number += bool(text)
                step = place | {"task": task, "step": number if text else None, "instruction": text}
                lines += [step | _written(entry, scales) for entry in entries or [SheetEntry("", "", ())]]
    return {"batch_sizes": tuple(sizes), "batch_sheet": tuple(lines), "charges": tuple(charges)}


def _batches(schedule: Schedule | None) -> dict[tuple[str, str, str], dict[float, list[int]]] | None:
    """The numbers of the batches of each amount, by product, task and unit."""
    if schedule is None:
        return None
    found: dict[tuple[str, str, str], dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in schedule.operations:
        if row.activity == "process":
            found[row.product, row.task, row.unit][row.amount].append(row.batch)
    return found


def _loads(
    line: Line, flow: StageFlow, batches: Mapping[tuple[str, str, str], Mapping[float, list[int]]] | None
) -> Iterator[BatchSize]:
    for index, unit, full in line.loads(flow):
        if batches is None:
            yield BatchSize(unit, full, flow.batches[index])
            continue
        run = batches.get((line.product.name, flow.stage.tasks[0], unit), {})
        sizes: list[list[float]] = []
        for amount in sorted(run):
            if not sizes or amount > sizes[-1][0] * (1 + _SAME_SIZE):
                sizes.append([])
            sizes[-1].append(amount)
        for amounts in reversed(sizes):
            numbers = tuple(sorted({number for amount in amounts for number in run[amount]}))
            # The commonest, so that a batch that was rounded keeps its round figures.
            amount = max(amounts, key=lambda amount: len(run[amount]))
            yield BatchSize(unit, amount, amount * flow.batches[index] / full, numbers)
        if max(run, default=0.0) < full / (1 + _SAME_SIZE):
            yield BatchSize(unit, full, flow.batches[index])


def _units(stage: Stage) -> str:
    return " or ".join(" and ".join(group) for group in stage.groups)


def _scales(product: Product) -> dict[str, Scale]:
    """Temperatures and pressures are shown as the recipe first writes one."""
    written: dict[str, Scale] = {}
    for _, setting in find_all(product.tasks, Setting):
        if setting.unit in ("K", "Pa") and not setting.difference:
            written.setdefault(setting.unit, Scale.of_setting(setting))
    return _SCALES | written


def _written(entry: SheetEntry, scales: Mapping[str, Scale]) -> dict[str, object]:
    scale = entry.scale or scales.get(entry.unit) or Scale(entry.unit)
    values = tuple(scale.written(value) + 0.0 for value in entry.values)
    unit = scale.unit.replace("degC", "°C").replace("degF", "°F")
    return {"item": entry.item, "detail": entry.detail, "unit": unit, "values": values}


class _StageProcedure:
    """The instructions for one stage, from preparing its unit to cleaning it."""

    def __init__(
        self, case: Case, line: Line, flow: StageFlow, simulation: Simulation, loads: Sequence[BatchSize]
    ) -> None:
        self._line, self._flow, self._simulation, self._loads = line, flow, simulation, loads
        self._components = case.components
        self._factors = np.array([load.amount / simulation.made for load in loads])
        self._timings = [flow.model.timing(line.units[o.unit], o.amount, o.batch) for o in loads]
        self._weights = np.array(
            [c.per_mole("kg") if c.molar_mass else np.nan for c in case.components.values()]
        )
        self._litres = np.array([c.per_mole("L") for c in case.components.values()])

    def instructions(self) -> Iterator[tuple[str, Instruction]]:
        summaries = self._flow.model.summaries
        for place, summary in enumerate(summaries):
            own = [
                self._totals(place, summary),
                *self._timed("Set up", [timing.setups[place] for timing in self._timings]),
                *self._receipts(summary.name, first=not place),
                *(found for step in self._steps(summary.name) if (found := self._instruction(step, summary))),
            ]
            if summary is summaries[-1]:
                own += [self._discharge(summary), *self._timed("Clean", [t.cleaning for t in self._timings])]
            yield from ((summary.name, instruction) for instruction in own)

    def charges(self) -> Iterator[Row]:
        """The parts of each addition to a unit's largest batch. `when` tells a task's additions apart."""
        largest: dict[str, float] = {}
        for load in [load for load in self._loads if load.numbers] or self._loads:
            largest.setdefault(load.unit, load.amount / self._simulation.made)
        for task, unit in every_pair(self._flow.stage.tasks, largest):
            additions = [step for step in self._steps(task) if step.added]
            for step in additions:
                moles = largest[unit] * np.sum(list(step.added.values()), axis=0)
                for i, name in enumerate(self._components):
                    if moles[i] > 0:
                        mass = float(moles[i] * self._weights[i])
                        yield {
                            **{
                                "product": self._line.product.name,
                                "task": task,
                                "unit": unit,
                                "component": name,
                            },
                            "amount [mol]": float(moles[i]),
                            "mass [kg]": None if np.isnan(mass) else mass,
                            "volume": float(moles[i] * self._litres[i]),
                            "when": step.text if len(additions) > 1 else None,
                        }

    @staticmethod
    def _timed(text: str, hours: Sequence[float]) -> list[Instruction]:
        return [(text, [SheetEntry("time", "h", hours)])] if any(hours) else []

    def _steps(self, task: str) -> list[Step]:
        """The model's steps, and whatever its balance buys or wastes that they do not name."""
        steps, balance = list(self._simulation.procedures[task]), self._simulation.balances[task]

        def unnamed(
            total: np.ndarray, named: Callable[[Step], Mapping[str, Sequence[float]]]
        ) -> dict[str, np.ndarray]:
            rest = total - sum(np.array(moles) for step in steps for moles in named(step).values())
            dust = _DUST * (sum(balance["inlet"]) + sum(balance["added"]))
            parts = zip(self._components, np.diag(rest), strict=True)
            return {name: moles for name, moles in parts if moles.sum() > dust}

        added = unnamed(np.array(balance["added"]), lambda step: step.added)
        taken = unnamed(np.add(balance["wasted"], balance["removed"]), lambda step: step.taken)
        gases = {name for name, data in self._components.items() if data.phase == "gas"}
        before = Step("Supply, as it is used" if gases >= set(added) else "Add", added=added)
        after = Step("Vent, as it forms" if gases >= set(taken) else "Remove", taken=taken)
        checks = [steps.pop()] if steps and steps[-1].text == "Check" else []
        return [*[before] * bool(added), *steps, *[after] * bool(taken), *checks]

    def _instruction(self, step: Step, summary: TaskSummary) -> Instruction | None:
        """None for a step that does nothing in this design."""
        text, figures = step.text, step.figures
        if text == TEMPERING:
            (start,), (end,) = (figure.value for figure in figures[:2])
            if abs(end - start) < 0.01:
                return None
            text, figures = "Heat" if end > start else "Cool", (replace(figures[1], label="to"), *figures[2:])
        added = [entry for name, moles in step.added.items() for entry in self._material(name, moles, 0.0)]
        taken = [entry for name, moles in step.taken.items() for entry in self._material(name, moles, _MINOR)]
        entries = [*added, *self._figures(figures, summary), *taken, *self._limits(step.limits)]
        return None if not entries and (step.added or step.taken) else (text, entries)

    def _material(self, name: str, moles: Sequence[float], minor: float | None) -> list[SheetEntry]:
        """Its mass and volume, and those of its parts above the share `minor`; of none if that is None."""
        amounts = np.clip(moles, 0, None)
        if amounts.sum() <= 1e-12 * max(
            map(sum, self._simulation.balances[self._flow.stage.tasks[0]].values())
        ):
            return []
        entries = self._measures(name, amounts)
        masses = np.where(amounts > 0, amounts * self._weights, 0.0)
        shares = amounts / amounts.sum() if np.isnan(masses).any() else masses / masses.sum()
        parts = zip(self._components, np.diag(amounts), shares, strict=True)
        listed = [(part, own) for part, own, share in parts if minor is not None and share > minor]
        if [part for part, _ in listed] != [name]:
            for part, own in listed:
                entries += [entry._replace(detail=True) for entry in self._measures(f"of which {part}", own)]
        return entries

    def _measures(self, item: str, moles: np.ndarray) -> list[SheetEntry]:
        mass, litres = moles[moles > 0] @ self._weights[moles > 0], moles @ self._litres
        first = ("mol", moles.sum()) if np.isnan(mass) else ("kg", mass)
        return [
            SheetEntry(item, unit, value * self._factors) for unit, value in (first, ("L", litres)) if value
        ]

    def _figures(self, figures: Iterable[Figure], summary: TaskSummary) -> Iterator[SheetEntry]:
        """A profile has a line for each of its steps, which divide the time of the instruction equally."""
        tables = [(figure, self._values(figure, summary)) for figure in figures]
        hours = next((values[0] for figure, values in tables if figure.unit == "h"), None)
        for label, group in groupby(tables, lambda table: table[0].label):
            units = [(figure.unit, values) for figure, values in group]
            count = len(units[0][1]) if np.ptp(units[0][1], axis=0).any() else 1
            for n in range(count):
                when = f", part {n + 1} of {count} of the time" * (count > 1)
                if when and hours is not None and not np.ptp(hours):
                    when = f", {clock(hours[0] * n / count)} to {clock(hours[0] * (n + 1) / count)}"
                yield from (SheetEntry(label + when, unit, values[n]) for unit, values in units)

    def _values(self, figure: Figure, summary: TaskSummary) -> np.ndarray:
        """By step of its profile, and by load."""
        factors = self._factors if figure.extensive else np.ones(len(self._loads))
        if figure.formula:
            factors = factors * [self._read(figure.formula, summary, load) for load in self._loads]
        return np.outer(figure.value, factors)

    def _read(self, formula: Formula, summary: TaskSummary, load: BatchSize) -> float:
        sized = {name: load.amount * value for name, value in summary.extensive.items()}
        names = {**self._line.units[load.unit], **sized, **summary.intensive}
        return float(formula(names | {"batch_volume": load.amount * summary.size_factor}, FLOATS.functions))

    def _limits(self, limits: Iterable[Limit]) -> Iterator[SheetEntry]:
        for limit in limits:
            (bound,), values = limit.bound, np.ravel(limit.values)
            sized = limit.unit in EXTENSIVE
            factors = self._factors if sized else np.ones(len(self._loads))
            scale = (
                Scale.of(Quantity(bound, limit.unit, limit.stated)) if limit.stated and not sized else None
            )
            side, worst = ("at most", values.max()) if limit.upper else ("at least", values.min())
            yield SheetEntry(f"{limit.label}, {side}", limit.unit, bound * factors, scale=scale)
            yield SheetEntry("expected", limit.unit, worst * factors, True, scale)

    def _totals(self, place: int, summary: TaskSummary) -> Instruction:
        """The heading of a task, which has no text and no number."""
        volumes = [load.amount * summary.size_factor for load in self._loads]
        hours = [timing.processes[place] for timing in self._timings]
        return "", [
            SheetEntry("time for the whole task", "h", hours),
            SheetEntry("greatest volume", "L", volumes),
        ]

    def _outlet(self, task: str, minor: float | None) -> list[SheetEntry]:
        """What a task passes on. Its volume is the model's, which need not be the sum of the parts."""
        entries = self._material("the batch", self._simulation.balances[task]["outlet"], minor)
        (summary,) = (own for own in self._line.summary if own.name == task)
        modelled = next(own for own in self._line.product.tasks if own.name == task).model != "fixed"
        litres = [load.amount * summary.outlet_volume for load in self._loads]
        return [
            entry._replace(values=litres) if modelled and entry.unit == "L" and not entry.detail else entry
            for entry in entries
        ]

    def _receipts(self, task: str, first: bool) -> Iterator[Instruction]:
        for feeder in (link.source for link in self._line.product.graph.inlets[task]):
            if feeder not in self._flow.stage.tasks:
                stage = next(stage for stage in self._line.structure if feeder in stage.tasks)
                source = f"the storage after {feeder}" if stage.stored else f"{feeder} ({_units(stage)})"
                hours = [timing.fill for timing in self._timings]
                timed = [SheetEntry("time", "h", hours)] * (first and any(hours))
                yield f"Receive from {source}", [*self._outlet(feeder, None), *timed]

    def _discharge(self, summary: TaskSummary) -> Instruction:
        product, stage = self._line.product, self._flow.stage
        hours = [timing.empty for timing in self._timings]
        timed = [SheetEntry("time", "h", hours)] * any(hours)
        takers = [link.target for link in product.graph.links if link.main and link.source == summary.name]
        if not takers:
            made = SheetEntry(
                f"counted as {product.name}", product.demand.unit, [o.amount for o in self._loads]
            )
            return "Discharge the product", [*self._outlet(summary.name, _MINOR), made, *timed]
        taker = next(own for own in self._line.structure if takers[0] in own.tasks)
        goal = f"storage, for {takers[0]}" if stage.stored else f"{takers[0]} ({_units(taker)})"
        goal += ", without waiting" * (stage.storage == "ZW")
        return f"Transfer to {goal}", [*self._outlet(summary.name, None), *timed]
