"""The rows of the batch sheets: each model's steps, scaled to the real batches in their real units."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from batchopt.case.quantities.written import Scale
from batchopt.evaluation.verification import Verified
from batchopt.plant.line import Line, StageFlow
from batchopt.plant.operations import Schedule
from batchopt.process.recipe import Simulation
from batchopt.report.scales import recipe_scales, symbol
from batchopt.report.summary import stage_name
from batchopt.report.tables import Row
from batchopt.results.stage_procedure import BatchSize, SheetEntry, StageProcedure

FIRST = ", nothing returned"  # after the name of a stage
_SAME_SIZE = 5e-4  # batches that differ by less share a column: no weigh cell tells them apart


# The numbers of the batches of each amount, by product, task and unit.
Batches = Mapping[tuple[str, str, str], Mapping[float, list[int]]]


def batch_sheet_rows(best: Verified) -> dict[str, tuple[Row, ...]]:
    """The tables `batch_sheet`, a row a line; `batch_sizes`, a row a column of a stage; and `charges`."""
    charges: list[Row] = []
    sizes: list[Row] = []
    lines: list[Row] = []
    batches = _batches(best.schedule)
    for line, simulation in zip(best.lines, best.simulations, strict=True):
        scales = recipe_scales(line.product)
        for suffix, stages in _versions(line, simulation, best.schedule, batches):
            number = 0
            for sheet in stages:
                place = {"product": line.product.name, "stage": stage_name(sheet.stage) + suffix}
                sizes += [
                    place | {"unit": o.unit, "amount": o.amount, "batches": o.numbers} for o in sheet.loads
                ]
                charges += sheet.charges(suffix)
                for task, (text, entries) in sheet.instructions():
                    number += bool(text)
                    step = place | {"task": task, "step": number if text else None, "instruction": text}
                    lines += [step | _written(entry, scales) for entry in entries or [SheetEntry("", "", ())]]
    return {"batch_sizes": tuple(sizes), "batch_sheet": tuple(lines), "charges": tuple(charges)}


def _versions(
    line: Line, simulation: Simulation, schedule: Schedule | None, batches: Batches | None
) -> Iterator[tuple[str, list[StageProcedure]]]:
    """A product's stages. With a recycle, they come twice: nothing returns to the first batches."""
    stages = [(flow, list(_loads(line, flow, batches))) for flow in line.flows]
    if simulation.first:
        fresh, firsts = _fresh_amount(line, schedule), []
        for place, (flow, loads) in enumerate(stages):
            sizes = {number: load.batch for load in loads for number in load.numbers}
            totals = zip(sorted(sizes), accumulate(sizes[number] for number in sorted(sizes)), strict=True)
            early = {
                min(sizes, default=1),
                *(n for n, total in totals if total <= fresh * (1 + 2 * _SAME_SIZE)),
            }
            own = _narrowed(loads, early, True) if sizes else [replace(load, numbers=(1,)) for load in loads]
            firsts.append(StageProcedure(line, flow, simulation, own, first=True))
            stages[place] = (
                flow,
                _narrowed(loads, early, False) + [load for load in loads if not load.numbers],
            )
        yield FIRST, firsts
    yield "", [StageProcedure(line, flow, simulation, loads) for flow, loads in stages if loads]


def _narrowed(loads: Sequence[BatchSize], numbers: Collection[int], keep: bool) -> list[BatchSize]:
    """The loads with only these batches, or with all but these."""
    kept = (replace(load, numbers=tuple(n for n in load.numbers if (n in numbers) == keep)) for load in loads)
    return [load for load in kept if load.numbers]


def _fresh_amount(line: Line, schedule: Schedule | None) -> float:
    """The product that is under way before any recycle has something to return."""
    product, amounts = line.product, []
    rows = (
        [r for r in schedule.operations if r.product == product.name and r.activity == "process"]
        if schedule
        else []
    )
    for one in product.graph.recycles if rows else ():
        returned = min(row.end for row in rows if row.task == one.source)
        amounts.append(
            sum(row.amount for row in rows if row.task == one.target and row.start < returned - 1e-9)
        )
    return min(amounts, default=0.0)


def _batches(schedule: Schedule | None) -> Batches | None:
    if schedule is None:
        return None
    found: dict[tuple[str, str, str], dict[float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in schedule.operations:
        if row.activity == "process":
            found[row.product, row.task, row.unit][row.amount].append(row.batch)
    return found


def _loads(line: Line, flow: StageFlow, batches: Batches | None) -> Iterator[BatchSize]:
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


def _written(entry: SheetEntry, scales: Mapping[str, Scale]) -> dict[str, object]:
    scale = entry.scale or scales.get(entry.unit) or Scale(entry.unit)
    values = tuple(scale.written(value) + 0.0 for value in entry.values)
    item = "absolute pressure" if entry.item == "pressure" else entry.item
    return {"item": item, "detail": entry.detail, "unit": symbol(scale), "values": values}
