"""What bought tanks allow of the batches beside them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from batchopt.plant.line import TOLERANCE, Line
from batchopt.sizing.banks import PlantFlowsheet
from batchopt.sizing.result import Purchase


def batch_caps(
    flowsheet: PlantFlowsheet,
    purchases: Sequence[Purchase],
    lines: Sequence[Line],
    ceilings: Sequence[Sequence[float]] | None,
) -> dict[tuple[int, int], float]:
    """By product and task, in L, the largest batch that the tanks allow, where `lines` run a larger one."""
    offer, caps = flowsheet.case.storage.catalogue, {}
    assert offer is not None
    for index, line in enumerate(lines):
        route, full = flowsheet.routes[index], [flow.batches[0] for flow in line.flows]
        batches = list(map(min, full, ceilings[index] if ceilings else full))
        ratios = {}
        for k, step in enumerate(route[:-1]):
            if tank := flowsheet.tank_after(step, purchases):
                most = tank.volume / offer.room(line.summary[step.last].outlet_volume)
                batches[k : k + 2] = (min(batch, most) for batch in batches[k : k + 2])
            if tank or not line.structure[k].stored:
                ratios[k] = float(offer.max_batch_ratio) if tank else 1.0
        for k, ratio in ratios.items():
            batches[k + 1] = min(batches[k + 1], ratio * batches[k])
        for k, ratio in reversed(ratios.items()):
            batches[k] = min(batches[k], ratio * batches[k + 1])
        for k, step in enumerate(route):
            if batches[k] < full[k] * (1 - 1e-9) and (k == 0 or line.structure[k - 1].stored):
                caps[index, step.first] = batches[k] * line.summary[step.first].size_factor
    return caps


def tank_faults(
    flowsheet: PlantFlowsheet, purchases: Sequence[Purchase], lines: Sequence[Line]
) -> Iterator[str]:
    """Where the batches of the finished plant overfill a tank, or differ too much across one."""
    offer = flowsheet.case.storage.catalogue
    for line, route in zip(lines, flowsheet.routes, strict=True):
        for step, flows in zip(route[:-1], pairwise(line.flows), strict=True):
            if offer and (tank := flowsheet.tank_after(step, purchases)):
                small, large = sorted(flow.batches[0] for flow in flows)
                if large * offer.room(line.summary[step.last].outlet_volume) > tank.volume * (1 + TOLERANCE):
                    yield f"product {line.product.name}: the {tank.name} is too small for its batches"
                if large > small * offer.max_batch_ratio * (1 + TOLERANCE):
                    yield f"product {line.product.name}: its batches differ too much at the {tank.name}"
