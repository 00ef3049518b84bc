"""`optimise` against a brute force that shares no code with it, and against plants with known values.

These twenty of the benchmark's plants are quick, and most need a particular pattern of batches.
"""

import pytest

import batchopt
from tests.benchmarks.bench_batching import CHANGES, KNOWN
from tests.evaluation.brute_force import solved_plant
from tests.support import shared

SEEDS = (1, 2, 3, 4, 7, 8, 9, 12, 15, 44, 87, 121, 129, 132, 136, 187, 222, 241, 253, 275, 288, 294)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_seeded_plant(seed):
    keys, known = solved_plant(seed)
    result = batchopt.optimise(batchopt.Case(**keys), runners_up=0)
    assert result.cost or not known
    if known:
        assert result.cost.total <= known.cost * 1.001
        assert (result.lower_bound or 0.0) <= known.cost * (1 + 1e-6)


@pytest.mark.parametrize("name", KNOWN)
def test_a_plant_with_a_known_design(name):
    case = batchopt.load(shared(f"faults/batching/{name}.toml")).with_values(CHANGES.get(name, {}))
    result = batchopt.optimise(case, runners_up=0)
    assert max(result.cost.total, result.lower_bound or 0.0) <= KNOWN[name] + 0.005
