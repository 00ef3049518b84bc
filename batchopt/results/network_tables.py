"""The rows of the tables on streams, recycles, stock and what is made."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice

import numpy as np

from batchopt.case.case import Case
from batchopt.case.product import Product
from batchopt.case.recipe_graph import Connection
from batchopt.case.supply import stock_units
from batchopt.evaluation.problem import DesignProblem
from batchopt.evaluation.verification import Verified
from batchopt.plant.holdups import holdup, loop_costs
from batchopt.plant.line import Line
from batchopt.process.recipe import Recipe, Simulation
from batchopt.report.tables import Row
from batchopt.results.earnings import amount_range

# The build-up is followed until it is this near to the steady state, or for so many batches.
_SETTLED, _MOST_BATCHES = 1e-3, 60
_TRACE = 1e-9


def network_rows(problem: DesignProblem, best: Verified) -> dict[str, tuple[Row, ...]]:
    """Only the tables that have rows, so that a plain chain gets none."""
    case, runs = problem.case, list(zip(problem.recipes, best.lines, best.simulations, strict=True))
    looped = [run for run in runs if run[1].product.graph.recycles]
    tables = {
        "streams": [row for _, line, run in runs for row in _streams(best, line, run)],
        "loops": [row for _, line, _ in looped for row in _loops(best, line)],
        "build_up": [row for recipe, _, run in looped for row in _build_up(recipe, best, run)],
        "production": list(_production(case, best)) if case.objective == "profit" else [],
        "stock_balance": list(_stock_balance(case, best.lines)),
        "stock": list(_stock_levels(case, best)),
    }
    return {name: tuple(rows) for name, rows in tables.items() if rows}


def start_up_notes(best: Verified) -> Iterator[str]:
    """Where a recycle's first batches yield less than the steady ones, for which the plan is made."""
    for line, run in zip(best.lines, best.simulations, strict=True):
        if run.first and run.first.made < 0.995 * run.made:
            yield (
                f"The plan for {line.product.name} is at the steady yield. With empty loops, the first "
                f"batch makes {100 * run.first.made / run.made:.3g} % of a steady one; see `build_up`."
            )


def _amount(case: Case, moles: Sequence[float], unit: str) -> float | None:
    """None for a mass that the components' data do not give."""
    pairs = [(data, own) for data, own in zip(case.components.values(), moles, strict=True) if own]
    if unit == "kg" and not all(data.molar_mass for data, _ in pairs):
        return None
    return float(sum(data.per_mole(unit) * own for data, own in pairs))


def _tank(best: Verified, line: Line, stream: Connection) -> tuple[float | None, float | None]:
    """The amount that a schedule has in a stream's tank at most, and its litres."""
    sent = next(task.sent for task in line.summary if task.name == stream.source).get(stream.outlet)
    if best.schedule is None or sent is None:
        return None, None
    amount = holdup(line.product.name, stream, best.schedule.operations)
    return amount, amount * sent.litres


def _streams(best: Verified, line: Line, run: Simulation) -> Iterator[Row]:
    product, scale = line.product, line.product.demand / run.made
    plain = not product.graph.branched and all(one.fate == "task" for one in run.sent)
    for stream, moles in run.sent.items() if product.modelled and not plain else ():
        share = f"{stream.source}.{stream.share}"
        stated = product.settings[share].values[:1] if share in product.settings else (1.0,)
        volume, mass = (_amount(line.case, [scale * own for own in moles], unit) for unit in ("L", "kg"))
        yield {
            "product": product.name,
            "stream": stream.label,
            "fate": stream.fate,
            "target": stream.target,
            "dose": stream.dose,
            "share": best.design.products[product.name].settings.get(share, next(iter(stated), None)),
            "volume": volume,
            "mass": mass,
            "tank": _tank(best, line, stream)[1],
        }


def _loops(best: Verified, line: Line) -> Iterator[Row]:
    paid = loop_costs(line, best.price.schedule.operations) if best.price.schedule else {}
    for stream in line.product.graph.recycles:
        amount, litres = _tank(best, line, stream)
        yield {
            "product": line.product.name,
            "stream": stream.label,
            "target": stream.target,
            "in_loop": amount,
            "tank": litres,
            "first_charge": paid[stream].materials if paid else None,
            "last_disposal": paid[stream].waste if paid else None,
        }


def _build_up(recipe: Recipe, best: Verified, run: Simulation) -> Iterator[Row]:
    """Moles for the batch that the case states. The last rows, with no number, are the steady state."""
    product = recipe.product
    steady = {"product": np.array(run.balances[product.graph.final]["outlet"])}
    steady |= {stream.label: np.array(run.sent[stream]) for stream in product.graph.recycles}
    batches: list[tuple[int | None, Mapping[str, np.ndarray]]] = []
    try:
        for number, batch in enumerate(islice(recipe.build_up(recipe.point(best.design)), _MOST_BATCHES), 1):
            own = {"product": batch.product} | {stream.label: moles for stream, moles in batch.sent.items()}
            batches.append((number, own))
            floors = {name: _TRACE * moles.sum() for name, moles in steady.items()}
            if all(np.allclose(own[name], moles, _SETTLED, floors[name]) for name, moles in steady.items()):
                break
    except ArithmeticError:  # the batches up to there are still worth showing
        pass
    for label, streams in (*batches, (None, steady)):
        for name, moles in streams.items():
            for place in np.flatnonzero(
                steady[name] + batches[0][1][name] > _TRACE * moles.sum() if batches else moles
            ):
                yield {
                    "product": product.name,
                    "batch": label,
                    "stream": name,
                    "component": list(recipe.case.components)[place],
                    "amount": float(moles[place]),
                    "fraction": float(moles[place] / (moles.sum() or 1.0)),
                }


def _production(case: Case, best: Verified) -> Iterator[Row]:
    made: dict[str, Product] = {line.product.name: line.product for line in best.lines}
    for product in case.stated_products:
        amount = float(made[product.name].demand) if product.name in made else 0.0
        least, most = amount_range(case, product)
        yield {
            "product": product.name,
            "amount": amount,
            "unit": product.demand.unit,
            "min": least,
            "max": None if product.as_needed else most,
            "sales": amount * float(product.price or 0.0),
            "cost": best.price.costs[product.name].total if product.name in made else 0.0,
        }


def _stock_balance(case: Case, lines: Sequence[Line]) -> Iterator[Row]:
    for stock in case.stock:
        moves = [
            (move.gives, line.product.demand * move.amount)
            for line in lines
            for task in line.summary
            for move in task.moves
            if move.stock == stock.name
        ]
        given, taken = (
            sum((amount for gives, amount in moves if gives == side), 0.0) for side in (True, False)
        )
        final = max(round(stock.initial + given - taken, 9), 0.0)
        row = {"stock": stock.name, "unit": stock_units(case)[stock.name], "initial": float(stock.initial)}
        value = {"worth": final * stock.value} if case.objective == "profit" else {}
        yield row | {"given": given, "taken": taken, "final": final} | value


def _stock_levels(case: Case, best: Verified) -> Iterator[Row]:
    """Each level holds until the next row."""
    moves = {(line.product.name, task.name): task.moves for line in best.lines for task in line.summary}
    work: dict[tuple[str, str, int], list[tuple[float, float, float]]] = {}
    for row in best.schedule.operations if best.schedule and case.stock else ():
        if row.activity == "process" and moves[row.product, row.task]:
            work.setdefault((row.product, row.task, row.batch), []).append((row.start, row.end, row.amount))
    events: dict[str, list[tuple[float, float]]] = {}
    for (product, task, _), rows in work.items():
        starts, ends, amounts = zip(*rows, strict=True)
        for move in moves[product, task]:
            time, sign = (max(ends), 1) if move.gives else (min(starts), -1)
            events.setdefault(move.stock, []).append((round(time, 6), sign * move.amount * sum(amounts)))
    for stock in (stock for stock in case.stock if stock.name in events and best.schedule):
        level, points = float(stock.initial), [(0.0, float(stock.initial))]
        for time, together in groupby(sorted(events[stock.name]), lambda event: event[0]):
            level += sum(amount for _, amount in together)
            points.append((time, max(round(level, 6), 0.0)))
        assert best.schedule
        points += [(best.schedule.makespan, points[-1][1])] * (best.schedule.makespan > points[-1][0])
        capacity, unit = (
            None if stock.capacity is None else float(stock.capacity),
            stock_units(case)[stock.name],
        )
        for time, held in points:
            yield {"stock": stock.name, "time": time, "level": held, "unit": unit, "capacity": capacity}
