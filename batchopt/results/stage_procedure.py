"""What the operator does in one stage: its models' steps and its transfers, for each size of batch."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from itertools import product as every_pair
from typing import NamedTuple

import numpy as np

from batchopt.case.design import Stage
from batchopt.case.quantities.formula import Formula
from batchopt.case.quantities.quantity import Quantity
from batchopt.case.quantities.written import Scale
from batchopt.case.recipe_graph import HEEL, Connection
from batchopt.case.supply import stock_units
from batchopt.plant.algebra import FLOATS
from batchopt.plant.line import Line, StageFlow
from batchopt.process.procedure import EXTENSIVE, TEMPERING, Figure, Step
from batchopt.process.recipe import Simulation
from batchopt.process.summary import Limit, TaskSummary
from batchopt.report.summary import clock
from batchopt.report.tables import Row

_DUST = 1e-7  # of all that passes through a task: less is an integrator's noise
_MINOR = 0.01  # a smaller part of what is taken out goes unlisted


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


class StageProcedure:
    """The instructions for one stage, from preparing its unit to cleaning it."""

    def __init__(
        self,
        line: Line,
        flow: StageFlow,
        simulation: Simulation,
        loads: Sequence[BatchSize],
        first: bool = False,
    ) -> None:
        case = line.case
        self.stage, self.loads, self._line, self._first = flow.stage, loads, line, first
        self._simulation = simulation.first if first and simulation.first else simulation
        self._tasks = line.product.task_named
        self._components = case.components
        self._factors = np.array([load.amount / simulation.made for load in loads])
        self._timings = [flow.model.timing(line.units[o.unit], o.amount, o.batch) for o in loads]
        self._weights = np.array(
            [c.per_mole("kg") if c.molar_mass else np.nan for c in case.components.values()]
        )
        self._litres = np.array([c.per_mole("L") for c in case.components.values()])

    def instructions(self) -> Iterator[tuple[str, Instruction]]:
        summaries = [own for own in self._simulation.summary if own.name in self.stage.tasks]
        for place, summary in enumerate(summaries):
            own = [
                self._totals(place, summary),
                *self._timed("Set up", [timing.setups[place] for timing in self._timings]),
                *self._receipts(summary.name),
                *self._stock("Take from stock", summary, gives=False),
                *(found for step in self._steps(summary.name) if (found := self._instruction(step, summary))),
                *self._dispatches(summary.name),
                *self._stock("Book into stock", summary, gives=True),
            ]
            if summary is summaries[-1]:
                own += [
                    *self._discharge(summary.name),
                    *self._timed("Clean", [t.cleaning for t in self._timings]),
                ]
            yield from ((summary.name, instruction) for instruction in own)

    def charges(self, suffix: str) -> Iterator[Row]:
        """The parts of each addition to a unit's largest batch. `when` tells a task's additions apart."""
        largest: dict[str, float] = {}
        for load, factor in zip(self.loads, self._factors, strict=True):
            if load.numbers or not any(own.numbers for own in self.loads):
                largest.setdefault(load.unit, factor)
        for task, unit in every_pair(self.stage.tasks, largest):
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
                            "when": step.text + suffix if suffix or len(additions) > 1 else None,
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
        sent = self._simulation.sent.items()
        emptied = (
            moles
            for one, moles in sent
            if one.source == task and (one.outlet == HEEL or (one.main and one.fate != "task"))
        )
        gone = np.add(balance["wasted"], balance["removed"]) - sum(map(np.array, emptied))
        taken = unnamed(gone, lambda step: step.taken)
        gases = {name for name, data in self._components.items() if data.phase == "gas"}
        before = Step("Supply, as it is used" if gases >= set(added) else "Add", added=added)
        vented = {name: taken.pop(name) for name in self._components if name in gases and name in taken}
        after = [Step("Vent, as it forms", taken=vented)] * bool(vented)
        after += [Step("Draw off", taken={"to waste": sum(taken.values())})] * bool(taken)
        checks = [steps.pop()] if steps and steps[-1].text == "Check" else []
        return [*[before] * bool(added), *steps, *after, *checks]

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
        shown = list(self._figures(figures, summary))
        hours = next((np.array(e.values) for e in shown if e.item in ("time", "expected time")), np.zeros(1))
        if hours.all() and not any(
            entry.unit in ("kg/h", "mol/h", "L/h") and "rate" in entry.item for entry in shown
        ):
            # It is fed all through the step, and must not pass for a charge at its start.
            totals = (entry for entry in added if not entry.detail)
            shown += [
                SheetEntry(f"mean rate of {e.item}", f"{e.unit}/h", list(e.values / hours)) for e in totals
            ]
        added = [e._replace(item=f"{e.item}, in all") if hours.all() and not e.detail else e for e in added]
        entries = [*added, *shown, *taken, *self._limits(step.limits)]
        return None if not entries and (step.added or step.taken) else (text, entries)

    def _material(self, name: str, moles: Sequence[float], minor: float | None) -> list[SheetEntry]:
        """Its mass and volume, and those of its parts above the share `minor`; of none if that is None."""
        amounts = np.clip(moles, 0, None)
        if amounts.sum() <= 1e-12 * max(map(sum, self._simulation.balances[self.stage.tasks[0]].values())):
            return []
        entries = self._measures(name, amounts)
        masses = np.where(amounts > 0, amounts * self._weights, 0.0)
        shares = amounts / amounts.sum() if np.isnan(masses).any() else masses / masses.sum()
        parts = zip(self._components, np.diag(amounts), shares, strict=True)
        listed = [(part, own) for part, own, share in parts if minor is not None and share > minor]
        if len(listed) != 1 or not f" {name}".endswith(f" {listed[0][0]}"):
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
        factors = self._factors if figure.extensive else np.ones(len(self.loads))
        if figure.formula:
            factors = factors * [self._read(figure.formula, summary, load) for load in self.loads]
        return np.outer(figure.value, factors)

    def _read(self, formula: Formula, summary: TaskSummary, load: BatchSize) -> float:
        sized = {name: load.amount * value for name, value in summary.extensive.items()}
        names = {**self._line.units[load.unit], **sized, **summary.intensive}
        return float(formula(names | {"batch_volume": load.amount * summary.size_factor}, FLOATS.functions))

    def _limits(self, limits: Iterable[Limit]) -> Iterator[SheetEntry]:
        for limit in limits:
            (bound,), values = limit.bound, np.ravel(limit.values)
            sized = limit.unit in EXTENSIVE
            factors = self._factors if sized else np.ones(len(self.loads))
            scale = (
                Scale.of(Quantity(bound, limit.unit, limit.stated)) if limit.stated and not sized else None
            )
            side, worst = ("at most", values.max()) if limit.upper else ("at least", values.min())
            yield SheetEntry(f"{limit.label}, {side}", limit.unit, bound * factors, scale=scale)
            yield SheetEntry("expected", limit.unit, worst * factors, True, scale)

    def _totals(self, place: int, summary: TaskSummary) -> Instruction:
        """The heading of a task, which has no text and no number."""
        volumes = [load.amount * summary.size_factor for load in self.loads]
        hours = [timing.processes[place] for timing in self._timings]
        return "", [
            SheetEntry("time for the whole task", "h", hours),
            SheetEntry("greatest volume", "L", volumes),
        ]

    def _stream(self, one: Connection, item: str, minor: float | None = None) -> list[SheetEntry]:
        """What a connection carries. A main stream has its model's volume, not the sum of its parts."""
        simulation = self._simulation
        moles = (
            simulation.balances[one.source]["outlet"]
            if one.fate == "product"
            else simulation.sent.get(one, ())
        )
        entries = self._material(item, moles, minor)
        if not one.main or one.fate not in ("task", "product") or self._tasks[one.source].model == "fixed":
            return entries
        (summary,) = (own for own in simulation.summary if own.name == one.source)
        litres = [load.amount * summary.outlet_volume for load in self.loads]
        whole = not self._tasks[one.source].heel or one.fate == "task"
        return [e._replace(values=litres) if whole and e.unit == "L" and not e.detail else e for e in entries]

    def _stage_of(self, task: str) -> Stage:
        return next(stage for stage in self._line.structure if task in stage.tasks)

    def _receipts(self, task: str) -> Iterator[Instruction]:
        """What is charged from other tasks. A dose that they supply is in the model's own steps."""
        graph, hours = self._line.product.graph, [timing.fill for timing in self._timings]
        for one in () if self._first else graph.recycles:
            if one.target == task and not one.dose and (entries := self._stream(one, one.label)):
                yield "Keep the heel" if one.outlet == HEEL else "Return from an earlier batch", entries
        links = [
            one
            for one in graph.inlets[task]
            if not (one.dose or (one.main and one.source in self.stage.tasks))
        ]
        for one in links:
            stage = self._stage_of(one.source)
            source = f"the storage after {one.source}" if stage.stored else f"{one.source} ({_units(stage)})"
            label = "time" if len(links) == 1 else "time for all that is received"
            timed = [SheetEntry(label, "h", hours)] * (
                one is links[-1] and task == self.stage.tasks[0] and any(hours)
            )
            entries = self._stream(one, "the batch" if one.main else one.label)
            yield f"Receive from {source if one.main else 'its receiver'}", [*entries, *timed]

    def _stock(self, text: str, summary: TaskSummary, gives: bool) -> list[Instruction]:
        """A charge from stock that joins the mixture is in the model's own steps."""
        charged = () if gives else self._tasks[summary.name].charged_from_stock
        entries = [
            SheetEntry(
                move.stock,
                stock_units(self._line.case)[move.stock],
                [move.amount * o.amount for o in self.loads],
            )
            for move in summary.moves
            if move.gives == gives and move.stock not in charged
        ]
        return [(text, entries)] if entries else []

    def _dispatches(self, task: str) -> Iterator[Instruction]:
        """The side streams that the case sends somewhere."""
        for one in self._line.product.graph.connections:
            if one.source == task and not one.main and one in self._simulation.sent:
                shared = one.outlet != HEEL and one.share in self._tasks[task].settings
                text = f"Set aside {self._goal(one)}" + "; the remainder is waste" * shared
                if entries := self._stream(one, one.label):
                    yield "Leave a heel in the unit" if one.outlet == HEEL else text, entries

    def _goal(self, one: Connection) -> str:
        if one.fate == "sale":
            return "for sale"
        return f"for {one.target}" + " in a later batch" * (one.fate == "recycle")

    def _discharge(self, task: str) -> Iterator[Instruction]:
        product, hours = self._line.product, [timing.empty for timing in self._timings]
        timed = [SheetEntry("time", "h", hours)] * any(hours)
        for one in (one for one in product.graph.connections if one.source == task and one.main):
            if one.fate == "product":
                made = SheetEntry(
                    f"counted as {product.name}", product.demand.unit, self._simulation.made * self._factors
                )
                yield "Discharge the product", [*self._stream(one, "the batch", _MINOR), made, *timed]
            elif one.fate == "task" and not self.stage.stored:
                text = f"Transfer to {one.target} ({_units(self._stage_of(one.target))})"
                text += ", as its dose" * bool(one.dose) + ", without waiting" * (self.stage.storage == "ZW")
                yield text, [*self._stream(one, "the batch"), *timed]
            elif one in self._simulation.sent:
                yield f"Transfer to storage, {self._goal(one)}", [*self._stream(one, "the batch"), *timed]


def _units(stage: Stage) -> str:
    return " or ".join(" and ".join(group) for group in stage.groups)
