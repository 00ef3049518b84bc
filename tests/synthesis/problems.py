"""Problems that the synthesis tests and benchmark share."""

from functools import cache

import numpy as np

from batchopt.case.reading.text import read_toml
from batchopt.numerics.intervals import OutsideDomain
from batchopt.synthesis import Stream, read_problem
from batchopt.synthesis.sequence.space import Space
from tests.support import STUDIES

CHECK_TRAIN = {
    "search.order": ["microfilter", "tank", "diafilter", "hydrophobic", "gel", "ultrafilter"],
    "units.microfilter.concentration": "450 g/L",
    "units.diafilter.diavolumes": 4,
    "units.ultrafilter.concentration": "350 g/L",
}


def study(name):
    return read_toml(STUDIES / name / "case.toml")


def uniform(levels):
    return {"search.method": "uniform", "search.levels": levels}


def random_network(seed):
    """The published superstructure with other feeds and costs, and on odd seeds an impure product."""
    rng, keys = np.random.default_rng(seed), study("separation-network")
    for feed in keys["feeds"]:
        feed["flows"] = {name: f"{10 ** rng.uniform(0, 2.4):.3f} kg/h" for name in "ABC"}
    for unit in keys["separators"]:
        unit["cost"] = {
            "coefficient": f"{rng.uniform(0.5, 2):.3f} USD",
            "at": "1 kg/h",
            "exponent": round(rng.uniform(0.4, 1), 2),
            "fixed": f"{rng.choice([0, 0, 3])} USD",
        }
    if seed % 2:
        keys["products"][0] = {"name": "pure A", "min_fraction": {"A": round(rng.uniform(0.7, 0.95), 3)}}
        keys["separators"][1]["top"].append("pure A")
    return keys


def listing(levels):
    """Every sharp sequence of the hydrocarbons at the middles of the cells, by plain recursion.

    Returns, for each criterion, the least cost of each structure.
    """
    space = Space(read_problem(study("hydrocarbons")), {})
    names, model = list(space.feed.flows), space.models["column"]
    pressures = [101325 * (1 + 31 * (k + 0.5) / levels) for k in range(levels)]

    @cache
    def column(first, cut, end, before, pressure):
        flows = {name: space.feed.flows[name] * (first <= k < end) for k, name in enumerate(names)}
        settings = {"pressure": pressure, "recovery": 0.98, "reflux_factor": 1.2}
        try:
            made = model.design(Stream(flows, pressure=before), f"{names[cut - 1]} / {names[cut]}", settings)
        except OutsideDomain:
            return np.full(3, np.inf)
        return np.array([made.capital, made.operating, made.operating + made.capital / 2])

    def trees(first, end):
        return [
            (first, cut, end, top, bottom)
            for cut in range(first + 1, end)
            for top in trees(first, cut)
            for bottom in trees(cut, end)
        ] or [None]

    @cache
    def least(tree, before):
        if tree is None:
            return np.zeros(3)
        return np.min(
            [column(*tree[:3], before, p) + least(tree[3], p) + least(tree[4], p) for p in pressures], 0
        )

    costs = np.array([least(tree, 101325.0) for tree in trees(0, 5)])
    return {name: sorted(costs[:, k]) for k, name in enumerate(["capital", "operating", "annualised"])}
