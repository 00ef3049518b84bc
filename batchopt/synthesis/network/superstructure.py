"""The units and pipes among which a network is chosen, as given or generated."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from batchopt.synthesis.network.problem import CostLaw, NetworkProblem


@dataclass(frozen=True)
class Outlet:
    """A stream that a unit gives off, to be divided among `targets`."""

    unit: str
    label: str
    passes: range  # the components that leave this way
    targets: tuple[str, ...]


@dataclass(frozen=True)
class SharpSeparator:
    """A separator that parts the components at one place in their order, with its cost law."""

    name: str
    cut: int  # the first component of the bottom
    law: CostLaw

    def cost(self, load: float) -> float:
        law = self.law
        return law.fixed + law.coefficient * (load / law.at) ** law.exponent if load > 0 else 0.0

    def slope(self, load: float) -> float:
        return self.law.exponent * (self.cost(load) - self.law.fixed) / load

    def load_costing(self, cost: float, most: float) -> float:
        """The greatest load up to `most` that costs no more than `cost`."""
        law = self.law
        if self.cost(most) <= cost:
            return most
        if cost <= law.fixed:
            return 0.0
        return law.at * ((cost - law.fixed) / law.coefficient) ** (1 / law.exponent)


class NetworkSuperstructure:
    """Outlets and the pipes that leave them, with the components that each can ever carry."""

    def __init__(self, problem: NetworkProblem) -> None:
        self.problem = problem
        names = problem.components
        self.separators, self.outlets = _given(problem) if problem.connected else _generated(problem)
        self.pipes = [(o, target) for o, outlet in enumerate(self.outlets) for target in outlet.targets]
        self.source = np.array([o for o, _ in self.pipes], dtype=int)
        feeds = {feed.name: feed.flows for feed in problem.feeds}
        self.fed = np.array([[feeds.get(o.unit, {}).get(n, 0.0) for n in names] for o in self.outlets])
        self.total = self.fed.sum(axis=0)
        self.passes = np.array([[c in o.passes for c in range(len(names))] for o in self.outlets])
        self.into_outlet = self.pipes_into([outlet.unit for outlet in self.outlets])
        self.into_separator = self.pipes_into([separator.name for separator in self.separators])
        self.into_product = self.pipes_into([product.name for product in problem.products])
        self.carries = self.reached(np.ones(len(self.pipes), dtype=bool))

    def pipes_into(self, units: list[str]) -> np.ndarray:
        rows = [[target == unit for _, target in self.pipes] for unit in units]
        return np.array(rows, dtype=float).reshape(len(units), len(self.pipes))

    def reached(self, open_pipes: np.ndarray) -> np.ndarray:
        """Which components get to which outlets through the open pipes."""
        present = self.fed > 0
        while True:
            arriving = self.into_outlet @ (present[self.source] & open_pipes[:, None]) > 0
            grown = present | (arriving & self.passes)
            if (grown == present).all():
                return present
            present = grown


def _law(problem: NetworkProblem, own: CostLaw | None) -> CostLaw:
    law = own or problem.cost
    assert law is not None  # the problem checks that one is given
    return law


def _given(problem: NetworkProblem) -> tuple[list[SharpSeparator], list[Outlet]]:
    every = range(len(problem.components))
    separators, outlets = [], [Outlet(feed.name, "", every, feed.to) for feed in problem.feeds]
    for unit in problem.separators:
        cut = problem.components.index(unit.after) + 1
        separators.append(SharpSeparator(unit.name, cut, _law(problem, unit.cost)))
        outlets.append(Outlet(unit.name, "top", every[:cut], unit.top))
        outlets.append(Outlet(unit.name, "bottom", every[cut:], unit.bottom))
    outlets += [Outlet(unit.name, "", every, unit.to) for unit in (*problem.dividers, *problem.mixers)]
    return separators, outlets


def _generated(problem: NetworkProblem) -> tuple[list[SharpSeparator], list[Outlet]]:
    """A separator for each cut of each run of neighbouring components.

    A stream may go to every separator whose run holds its own and whose cut parts it, and to every
    product that admits all of it. Going to a separator for a longer run is what makes recycles.
    """
    names = problem.components
    fed = [c for c, name in enumerate(names) if any(feed.flows.get(name) for feed in problem.feeds)]
    kinds = [(s.name, names.index(s.after) + 1, _law(problem, s.cost)) for s in problem.separators]
    kinds = kinds or [("", c + 1, _law(problem, None)) for c in fed[:-1]]
    runs = [tuple(fed[first:end]) for first in range(len(fed)) for end in range(len(fed), first + 1, -1)]
    taken = {feed.name for feed in problem.feeds} | {product.name for product in problem.products}
    units: list[tuple[tuple[int, ...], SharpSeparator]] = []
    for run in sorted(runs, key=len, reverse=True):
        for kind, cut, law in kinds:
            if run[0] < cut <= run[-1]:
                name = f"{kind or 'S'}{'-' if kind else ''}{len(units) + 1}"
                while name in taken:
                    name += "'"
                taken.add(name)
                units.append((run, SharpSeparator(name, cut, law)))

    @cache
    def targets(held: tuple[int, ...]) -> tuple[str, ...]:
        products = [p.name for p in problem.products if all(p.admits(names[c]) for c in held)]
        useful = [s.name for run, s in units if set(held) <= set(run) and held[0] < s.cut <= held[-1]]
        return (*useful, *products)

    every = range(len(names))
    outlets = [
        Outlet(feed.name, "", every, targets(tuple(c for c in fed if feed.flows.get(names[c]))))
        for feed in problem.feeds
    ]
    for run, unit in units:
        for label, side in (("top", every[: unit.cut]), ("bottom", every[unit.cut :])):
            outlets.append(Outlet(unit.name, label, side, targets(tuple(c for c in run if c in side))))
    return [unit for _, unit in units], outlets
