"""From a network problem to its result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batchopt.synthesis.effort import BoxCounter
from batchopt.synthesis.flowsheet import Block, Flowsheet, FlowsheetCost, Pipe, figure
from batchopt.synthesis.network.balance import BalancedNetwork, Demand, demands_of
from batchopt.synthesis.network.problem import Junction, NetworkProblem, NetworkProduct
from batchopt.synthesis.network.relaxation import Relaxation
from batchopt.synthesis.network.search import NetworkSearch
from batchopt.synthesis.network.superstructure import NetworkSuperstructure
from batchopt.synthesis.result import SynthesisResult


def solve_network(problem: NetworkProblem, effort: BoxCounter) -> SynthesisResult:
    plant = NetworkSuperstructure(problem)
    demands = demands_of(plant)
    law = problem.cost or problem.separators[0].cost
    currency = (law.coefficient.currency if law else None) or ""
    tolerance = float(problem.search.tolerance)
    result = SynthesisResult("network", problem.name, "infeasible", problem.flow_unit, currency, tolerance)
    if reasons := _missing_routes(plant):
        return replace(result, reasons=reasons, proved=True)
    search = NetworkSearch(plant, demands, effort)
    search.run()
    programs = search.relaxed.program.solves + search.linearised.program.solves
    result = replace(result, effort={"boxes": effort.boxes, "linear programs": programs})
    if search.best is None:
        if search.bound == math.inf:
            return replace(result, reasons=_conflict(plant, demands, effort), proved=True)
        return replace(result, reasons=(effort.stopped or "No splits were found that meet the products.",))
    bound = float(search.bound)
    proved = bound >= search.best.cost * (1 - tolerance)
    sheet = _flowsheet(plant, search.best, bound)
    used = {block.name for block in sheet.blocks}
    notes = [f"Nothing goes to the product {p.name}." for p in problem.products if p.name not in used]
    return replace(
        result,
        status="optimal" if proved else "feasible",
        proved=proved,
        flowsheets=(sheet,),
        lower_bound=bound,
        ranks_proved=int(proved),
        notes=tuple(filter(None, [effort.stopped, *notes])),
    )


def _missing_routes(plant: NetworkSuperstructure) -> tuple[str, ...]:
    problem, reasons = plant.problem, []
    admits = np.array([[p.admits(name) for name in problem.components] for p in problem.products])
    arrives = (plant.into_product @ plant.carries[plant.source] > 0) & admits
    for c, name in enumerate(problem.components):
        if plant.total[c] and not admits[:, c].any():
            reasons.append(f"No product admits {name}; add one that does.")
        elif plant.total[c] and not arrives[:, c].any():
            reasons.append(f"No route takes {name} to a product that admits it; add a separator or a pipe.")
    if reasons:
        return tuple(reasons)
    for p, product in enumerate(problem.products):
        needed = [c.component for c in product.conditions() if c.least and c.limit > 0]
        if product.components and len(product.components) == 1:
            needed += product.components
        for name in dict.fromkeys(needed):
            c = problem.components.index(name)
            if not arrives[p, c]:
                why = "no route takes it there" if plant.total[c] else "no feed holds it"
                reasons.append(f"The product {product.name} needs {name}, but {why}.")
    return tuple(reasons)


def _conflict(plant: NetworkSuperstructure, demands: list[Demand], effort: BoxCounter) -> tuple[str, ...]:
    """Drop each condition that the linear relaxation can do without and still have no solution."""

    def impossible(kept: list[Demand]) -> bool:
        relaxed = Relaxation(plant, kept, effort.deadline)
        relaxed.restrict(relaxed.whole())
        return relaxed.cheapest(np.zeros(len(plant.separators)))[0] == math.inf

    if not impossible(demands):
        return ("Dividers cannot change a composition, and no splits give all the products as stated.",)
    for demand in list(demands):
        others = [other for other in demands if other is not demand]
        if not effort.deadline.expired and impossible(others):
            demands = others
    if not demands:
        return ("A component is trapped: an outlet that holds it has no route to a product.",)
    problem = plant.problem
    fed = [
        f"{figure(flow)} {problem.flow_unit} of {name}"
        for name, flow in zip(problem.components, plant.total, strict=True)
    ]
    return (
        f"With feeds of {', '.join(fed)}, no network gives all of these:",
        *(f"  {demand.text}" for demand in demands),
    )


def _flowsheet(plant: NetworkSuperstructure, network: BalancedNetwork, bound: float) -> Flowsheet:
    problem, names = plant.problem, plant.problem.components
    pipes = [
        Pipe(
            plant.outlets[o].unit,
            plant.outlets[o].label,
            target,
            dict(zip(names, flows, strict=True)),
            {"split": split},
        )
        for (o, target), flows, split in zip(
            plant.pipes, network.flows.tolist(), network.splits.tolist(), strict=True
        )
        if any(flows)
    ]
    separators = []
    inflows = plant.into_separator @ network.flows
    for unit, load, flows in zip(plant.separators, network.loads.tolist(), inflows, strict=True):
        if load > 0:
            sides = (range(unit.cut), range(unit.cut, len(names)))
            cut = " / ".join(" + ".join(names[c] for c in side if flows[c]) or "nothing" for side in sides)
            settings = {f"load ({problem.flow_unit})": load}
            separators.append(Block(unit.name, "separator", cut, settings, cost=float(unit.cost(load))))
    used = {pipe.target for pipe in pipes}
    kinds: dict[str, Sequence[Junction | NetworkProduct]]
    kinds = {"divider": problem.dividers, "mixer": problem.mixers, "product": problem.products}
    blocks = (
        *(Block(feed.name, "feed") for feed in problem.feeds),
        *separators,
        *(Block(item.name, kind) for kind, items in kinds.items() for item in items if item.name in used),
    )
    structure = ", ".join(block.name for block in separators) or "no separator"
    return Flowsheet(structure, FlowsheetCost(network.cost), bound, blocks, tuple(pipes))
