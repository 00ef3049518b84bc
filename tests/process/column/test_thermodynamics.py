"""Vapour pressures and UNIQUAC against textbook forms, and in a column."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import brentq

from batchopt.process.thermodynamics import PhaseEquilibrium
from tests.process.column.stills import (
    AROMATICS,
    boiling_point,
    chemistry_of,
    course,
    dynamic_column,
    still,
    streams,
)
from tests.support import study

# Barrera (1990), Table A-9.
BOILING_POINTS = {"R1": 370.0, "R2": 346.0, "R3": 337.8, "R4": 373.2, "S": 383.8, "I1": 373.97, "C": 336.57}
BOILING_POINTS |= {"E": 416.48, "A": 532.0, "I2": 618.27, "D": 752.66}


@pytest.fixture(scope="module")
def lucretex():
    return study("lucretex")


def textbook_activities(case, names, x, kelvin):
    """As Abrams and Prausnitz wrote it."""
    r, q = np.array([[getattr(case.components[name].uniquac, key) for name in names] for key in "rq"], float)
    pairs = case.thermodynamics.interactions
    tau = np.exp(np.array([[pairs.get(i, {}).get(j, 0) for j in names] for i in names]) / kelvin)
    phi, theta, bulk = r / (r @ x), q * x / (q @ x), 5 * (r - q) - (r - 1)  # phi is over x
    combinatorial = np.log(phi) + 5 * q * np.log(q / (q @ x) / phi) + bulk - phi * (bulk @ x)
    return combinatorial + q * (1 - np.log(theta @ tau) - tau @ (theta / (theta @ tau)))


def small_still(lucretex, moles, *cuts, **keys):
    data = lucretex.to_dict()
    return still(data["components"], moles, *cuts, case={"thermodynamics": data["thermodynamics"]}, **keys)


def test_boiling_points(lucretex):
    mixture = PhaseEquilibrium(chemistry_of(lucretex), "raoult")
    assert mixture.boiling_points() == pytest.approx(BOILING_POINTS, abs=0.3)
    # These lie on the straight continuation below each equation's range.
    vacuum = mixture.boiling_points(2 * 133.322)
    assert [vacuum[name] for name in ("S", "E", "A")] == pytest.approx([252.9, 293.2, 383.1], abs=0.06)


def test_one_equation_in_three_spellings():
    a, b, c = AROMATICS["L"]["vapour_pressure"]["coefficients"]
    ten, kelvin = math.log(10), {"pressure_unit": "kPa", "temperature_unit": "K"}
    natural = [ten * a + math.log(0.133322387415), ten * b, c - 273.15]
    curves = [
        AROMATICS["L"]["vapour_pressure"],
        kelvin | {"equation": "antoine", "logarithm": "ln", "coefficients": natural},
        kelvin | {"equation": "extended", "coefficients": [natural[0], -natural[1], natural[2], 0, 0, 0, 0]},
    ]
    components = {
        name: AROMATICS["L"] | {"vapour_pressure": item} for name, item in zip("xyz", curves, strict=True)
    }
    mixture = PhaseEquilibrium(
        chemistry_of(still(components, {"x": 1}, {"distilled": 0.5}, method="rayleigh"))
    )
    for mmhg in (5, 760):  # the first is below 0 °C
        expected = dict.fromkeys("xyz", boiling_point("L", mmhg))
        assert mixture.boiling_points(mmhg * 133.322387415) == pytest.approx(expected)


def test_uniquac_is_the_textbook_form(lucretex):
    mixture, rng = PhaseEquilibrium(chemistry_of(lucretex)), np.random.default_rng(0)
    x, kelvin = rng.dirichlet(np.ones(11), 3), np.array([280.0, 350.0, 450.0])
    x[0] = np.eye(11)[4]  # all but one at infinite dilution
    found = mixture.log_activities(ca.DM(7 * x.T), ca.DM(1 / kelvin).T).full().T
    expected = [
        textbook_activities(lucretex, mixture.volatile, *pair) for pair in zip(x, kelvin, strict=True)
    ]
    assert found == pytest.approx(np.array(expected), abs=1e-10)


def test_the_written_out_slopes_of_uniquac(lucretex):
    mixture = PhaseEquilibrium(chemistry_of(lucretex))
    logs, coldness = ca.MX.sym("logs", 11, 2), ca.MX.sym("coldness", 1, 2)
    activities = mixture.log_activities(ca.exp(logs), coldness)
    whole = ca.jacobian(activities, logs).T
    automatic = [
        ca.jtimes(activities, coldness, ca.DM.ones(1, 2)),
        ca.horzcat(whole[:11, :11], whole[11:, 11:]),
    ]
    both = ca.Function(
        "both", [logs, coldness], [*automatic, *mixture.activity_slopes(ca.exp(logs), coldness)]
    )
    values = both(np.random.default_rng(1).normal(size=(11, 2)), [1 / 300, 1 / 400])
    for expected, found in zip(values[:2], values[2:], strict=True):
        assert found.full() == pytest.approx(expected.full(), abs=1e-10)


@pytest.mark.parametrize(("pressure", "azeotrope"), [("760 mmHg", 0.91), ("2 mmHg", 0.97)])
def test_a_tall_column_stops_at_the_azeotrope(lucretex, pressure, azeotrope):
    keys = {"stages": 40, "reflux": 100, "pressure": pressure}
    path = course(small_still(lucretex, {"S": 70, "E": 30}, {"distilled": 0.05}, **keys))
    assert path["S in distillate [mol/mol]"][0] == pytest.approx(azeotrope, abs=0.006)


def test_a_uniquac_column_follows_a_dynamic_one(lucretex):
    """Light components run out on the way, so this passes fronts and sheds equations."""
    charge = {"R2": 0.2, "R3": 5, "S": 45, "E": 20, "A": 30}
    names, pressures = list(charge), PhaseEquilibrium(chemistry_of(lucretex), "raoult", list(charge))
    grid = np.linspace(1 / 560, 1 / 330, 4000)
    table = pressures.log_volatilities(ca.DM(grid).T).full() - math.log(101325)

    def k_values(x):
        def at(coldness):
            ideal = [np.interp(coldness, grid, row) for row in table]
            return np.exp(ideal + textbook_activities(lucretex, names, x, 1 / coldness))

        return at(brentq(lambda coldness: math.log(at(coldness) @ x), grid[0], grid[-1], xtol=1e-14))

    left = dynamic_column(k_values, list(charge.values()), 3, 2e-4, 3, 0.66)
    flows = streams(small_still(lucretex, charge, {"distilled": 0.66}, stages=3, reflux=3, holdup=2e-4))
    found = dict(zip(lucretex.components, flows["outlet"], strict=True))
    assert [found[name] for name in names] == pytest.approx(left, abs=0.003)
