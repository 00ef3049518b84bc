"""The material balance of a network whose splits are fixed. It shares nothing with the linear programs."""

from dataclasses import dataclass

import numpy as np

from batchopt.synthesis.network.superstructure import NetworkSuperstructure

MAX_CIRCULATION = 1e4  # no stream carries more of a component than this many times its feed
SLACK = 1e-8  # the share of a component's feed by which a product may miss a condition


@dataclass(frozen=True)
class Demand:
    """A product's condition as `weights · flows >= least`."""

    product: int
    weights: np.ndarray
    least: float
    text: str


@dataclass(frozen=True)
class BalancedNetwork:
    """A network at fixed splits, with the flows, loads and cost that follow."""

    splits: np.ndarray  # of its outlet's flow, for each pipe
    flows: np.ndarray  # by pipe and component
    loads: np.ndarray
    cost: float


def demands_of(plant: NetworkSuperstructure) -> list[Demand]:
    names, demands = plant.problem.components, []
    one_hot = np.eye(len(names))
    for p, product in enumerate(plant.problem.products):
        for c, name in enumerate(names):
            if not product.admits(name) and plant.total[c]:
                demands.append(Demand(p, -one_hot[c], 0.0, f"{product.name} holds no {name}"))
        for condition in product.conditions():
            own, sign = one_hot[names.index(condition.component)], 1.0 if condition.least else -1.0
            text = f"{product.name} has {condition.text}"
            if condition.measure == "flow":
                demands.append(Demand(p, sign * own, sign * condition.limit, text))
            else:
                demands.append(Demand(p, sign * (own - condition.limit), 0.0, text))
    return demands


def simulate(
    plant: NetworkSuperstructure, demands: list[Demand], splits: np.ndarray
) -> BalancedNetwork | None:
    """The network with these splits; None if a component is trapped or a product misses a condition."""
    present = plant.reached(splits > 0)
    leaving = np.zeros((len(plant.pipes), len(plant.outlets)))
    leaving[np.arange(len(plant.pipes)), plant.source] = splits
    # Outlets that a component never gets to are left out: an idle loop among them would be singular.
    transfer = (plant.into_outlet @ leaving)[None] * present.T[:, :, None]
    try:
        outflows = np.linalg.solve(np.eye(len(plant.outlets)) - transfer, plant.fed.T[:, :, None])[:, :, 0].T
    except np.linalg.LinAlgError:
        return None
    outflows = np.where(present, outflows, 0.0)
    if not ((outflows >= 0) & (outflows <= MAX_CIRCULATION * plant.total)).all():
        return None
    flows = leaving @ outflows
    products = plant.into_product @ flows
    if (abs(products.sum(axis=0) - plant.total) > SLACK * plant.total).any():
        return None
    for demand in demands:
        if (
            demand.weights @ products[demand.product]
            < demand.least - SLACK * abs(demand.weights) @ plant.total
        ):
            return None
    loads = plant.into_separator @ flows.sum(axis=1)
    cost = sum(unit.cost(load) for unit, load in zip(plant.separators, loads, strict=True))
    return BalancedNetwork(splits, flows, loads, float(cost))
