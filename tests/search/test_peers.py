"""The benchmarks' peers read a case by their own rules, and must be given the same problem."""

import tomllib

from tests.benchmarks.peers.plant import Plant
from tests.support import STUDIES, study


def test_the_peers_have_the_horizon_and_demand_of_the_case():
    plant = Plant(tomllib.loads((STUDIES / "series-441" / "case.toml").read_text("utf-8")))
    case = study("series-441")
    assert (plant.horizon, plant.demand) == (case.horizon, case.products[0].demand) == (4800, 200_000)
