"""Problems that the synthesis tests and benchmark share."""

import numpy as np

from batchopt.case.text import read_toml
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
