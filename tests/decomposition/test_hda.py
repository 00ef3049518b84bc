"""The HDA case study. `bench_sources` compares its search with a listing at both purities."""

import runpy

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from batchopt.decomposition import solve
from tests.support import STUDIES

HDA = runpy.run_path(str(STUDIES / "hda" / "run.py"))
CARBON, HYDROGEN = np.array([[0, 1, 6, 7, 12], [2, 4, 6, 8, 10]])


def test_the_best_flowsheet_closes_its_recycles():
    """From the decisions alone, passing round the loops until they settle gives the same streams."""
    solution = solve(HDA["build"](0.99), method="hybrid-2", ipopt=False)
    x = solution.values
    assert (x["adiabatic"], x["second flash"], solution.status) == (1, 1, "feasible")
    fresh = np.array([0.95 * x["hydrogen feed"], 0.05 * x["hydrogen feed"], 0, x["toluene feed"], 0])
    down, up, lost, returned = (
        np.exp(x[f"{c} column: log {w}"]) for c in ("benzene", "toluene") for w in ("down", "up")
    )
    mixed = fresh
    for _ in range(400):
        made = HDA["reactor"](mixed, x["adiabatic: inlet temperature"], x["adiabatic: conversion"], True)[:5]
        liquid = HDA["flash"](np.array(made), 311.0, 3.2)
        stable = np.array(HDA["second_flash"](liquid, x["second flash: methane vented"])[:5])
        back = stable * [0, 0, down, (1 - up) * (1 - lost), returned]
        mixed = fresh + back + (1 - x["share purged"]) * (made - liquid)
    sold = stable * [1, 1, 1 - down, up, 0]
    assert mixed == approx([x[f"mixed feed: {name}"] for name in HDA["NAMES"]], rel=1e-4, abs=1e-6)
    assert (sold.sum(), sold[2] / sold.sum()) == approx((1.2, 0.99), rel=1e-5)
    leaving = x["share purged"] * (made - liquid) + liquid - back
    assert (CARBON @ leaving, HYDROGEN @ leaving) == approx((CARBON @ fresh, HYDROGEN @ fresh))
    assert f"**{solution.objective:.1f}**" in (STUDIES / "hda" / "README.md").read_text("utf-8")


@pytest.mark.parametrize(("adiabatic", "price"), [(True, 1.257), (False, 1.571)])
def test_the_reactor_is_as_large_as_its_rate_law_needs(adiabatic, price):
    feed = np.array([9, 14, 0.1, 1.6, 0])

    def rate(_, extent):
        kelvin = 900 + adiabatic * 41_800 * extent / (feed @ HDA["GAS_CP"])
        toluene, hydrogen = (feed[[3, 0], None] - extent) / feed.sum() * 3450 / (8.314 * kelvin)
        return 6.3e10 * np.exp(-26167 / kelvin) * toluene * hydrogen**0.5

    extents = solve_ivp(rate, (0, 5000), [0.0], t_eval=[2000, 5000], rtol=1e-10, atol=1e-12).y[0]
    small, large = (HDA["reactor"](feed, 900, extent / 1.6, adiabatic)[-1] for extent in extents)
    cooling = 30.6 * 0.7e-6 * 41_800 * (extents[1] - extents[0])
    assert large - small == approx(3000 * price / 1000 + cooling, rel=1e-5)
