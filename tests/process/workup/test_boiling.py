"""Stills and boiling reactors, against closed forms and a plain integration by SciPy."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.process.workup.recipes import COMPONENTS, STILL, Batch, atmospheres, cut, reasons, until

CHARGE = {"charge": {"P": "20 kg", "light": "400 kg"}}
CHASE = cut("chase", until("still_mass_fraction", "light", falls_to="1 %"), make_up="heavy")


def nrtl(b, **more):
    return {"thermodynamics": {"nrtl": [{"pair": ["light", "heavy"], "b": b, "alpha": 0.3, **more}]}}


def activities(x, kelvin, b):
    """The textbook's binary form."""
    (t12, t21), x2 = np.array(b) / kelvin, 1 - x
    g12, g21 = math.exp(-0.3 * t12), math.exp(-0.3 * t21)
    first = x2**2 * (t21 * (g21 / (x + x2 * g21)) ** 2 + t12 * g12 / (x2 + x * g12) ** 2)
    second = x**2 * (t12 * (g12 / (x2 + x * g12)) ** 2 + t21 * g21 / (x + x2 * g21) ** 2)
    return np.exp([first, second])


def boiling(moles, inert, b):
    def partial(kelvin):
        pure = atmospheres(kelvin, 330, 30), atmospheres(kelvin, 360, 40)
        return moles / (moles.sum() + inert) * activities(moles[0] / moles.sum(), kelvin, b) * pure

    kelvin = brentq(lambda t: partial(t).sum() - 1, 280, 450, xtol=1e-12)
    return kelvin, partial(kelvin)


def test_a_chase_at_constant_level_follows_its_balances_in_real_time():
    b = (300.0, -50.0)

    def slope(_, state):
        kelvin, y = boiling(state[:2], 100.0, b)
        refill = (0.1 * y[0] + 0.05 * y[1]) / 0.05  # mol of heavy for a mol of vapour
        rate = 3600 * (400 - kelvin) / (30 * y[0] + 40 * y[1] + refill * 0.1 * (kelvin - 298.15))
        return [-rate * y[0], rate * (refill - y[1]), rate * refill]

    def done(_, state):
        return 0.08 * state[0] / (0.08 * state[0] + 0.05 * state[1] + 20) - 0.01

    done.terminal = True
    run = solve_ivp(slope, (0, 100), [5000.0, 0.0, 0.0], events=done, rtol=1e-9, atol=1e-6)
    heating = 840 / 3600 * math.log((400 - 298.15) / (400 - boiling(np.array([5000.0, 0]), 100, b)[0]))
    batch = Batch(STILL | CHARGE | {"cuts": [CHASE]}, **nrtl(["300 K", "-50 K"]))
    assert batch.hours() == approx(heating + run.t[-1], rel=1e-6)
    assert batch.kg("added")["heavy"] == approx(0.05 * run.y[2, -1], rel=1e-6)
    assert not batch.notes


def test_put_and_take_dilutes_by_rayleighs_law():
    """With equal latent heats the relative volatility is constant, and ln(l/l0) = alpha ln(h/h0)."""
    from tests.process.workup.recipes import solvent

    alpha, light, heavy = math.exp(30e3 / 8.314462618 * (1 / 330 - 1 / 360)), 5000.0, 0.0
    for _ in range(3):
        heavy += 4000

        def litres(share, light=light, heavy=heavy):
            return 0.1 * light * share**alpha + 0.05 * heavy * share + 16 - 300

        share = brentq(litres, 0, 1, xtol=1e-14)
        light, heavy = light * share**alpha, heavy * share
    put = cut("put", until("still_amount", falls_to="300 L"), charge={"heavy": "200 L"}, repeat=3)
    components = COMPONENTS | {"heavy": solvent(50, 1.0, 360, 30)}
    batch = Batch(STILL | CHARGE | {"cuts": [put]}, components=components)
    assert [batch.kg("outlet")[name] for name in ("light", "heavy")] == approx([0.08 * light, 0.05 * heavy])
    assert batch.run.summary[0].size_factor * batch.run.made == approx(716)


def test_nrtl_on_trays_gives_the_distillate_of_a_stepwise_calculation():
    b, x = (300.0, 100.0), 0.2
    for _ in range(3):  # at total reflux, each stage's vapour is the liquid above it
        x = boiling(np.array([x, 1 - x]), 0.0, b)[1][0]
    task = {"model": "column", "stages": 3, "reflux": 1e6, "residue": "next"}
    task |= {
        "charge": {"light": "20 mol", "heavy": "80 mol"},
        "cuts": [{"name": "c", "distilled": 0.05, "to": "waste"}],
    }
    batch = Batch(task, makes="heavy", **nrtl(["300 K", "100 K"]))
    assert batch.path("light in distillate [mol/mol]")[0] == approx(x, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        # With both b at 600 K, τ is near 1.8, and above 1.28 such a symmetric pair splits.
        (nrtl(["600 K", "600 K"]), "would split in two"),
        (nrtl(["300 K", "300 K"], predicted=True), "predicted NRTL parameters for light with heavy"),
        ({"thermodynamics": {"model": "nrtl"}}, "no NRTL parameters for light with heavy"),
    ],
)
def test_doubts_about_the_mixture_are_noted(keys, words):
    (note,) = Batch(STILL | CHARGE | {"cuts": [CHASE]}, **keys).run.notes
    assert words in note


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"heating_medium": "350 K"}, "boiling point that the heating medium can reach in cut chase"),
        ({"cuts": [CHASE | {"make_up": "light"}]}, "ends cut chase within 50 turnovers"),
        ({"cuts": [cut("strip", until("still_amount", falls_to="10 L"))]}, "before the still is dry"),
    ],
)
def test_a_cut_that_cannot_end_is_infeasible_by_name(changes, words):
    assert words in reasons(STILL | CHARGE | {"cuts": [CHASE]} | changes)


def test_a_boiling_reactor_loses_its_take_off_and_asks_the_jacket_for_its_vapour():
    task = {"charge": {"I": "100 kg", "light": "400 kg"}, "time": "2 h", "boilup": "1000 mol/h"}
    task |= {"take_off": {"light": 0.5}, "heating_medium": "400 K"}
    batch = Batch(task | {"reactions": [{"equation": "2 I -> P", "k": "1 1/h", "orders": {"I": 1}}]})
    assert batch.kg("wasted")["light"] == approx(80)  # half of 2000 mol
    left = 1000 * math.exp(-4)
    assert batch.kg("outlet")["I"] == approx(0.1 * left)
    kelvin = brentq(lambda t: 4000 / (4000 + 500 + left / 2) * atmospheres(t, 330, 30) - 1, 300, 400)
    assert batch.path("temperature [K]")[-1] == approx(kelvin)
    # It is hottest at the start, when the solutes are most in number: 5000 of 6000 mol can boil.
    first = brentq(lambda t: 5 / 6 * atmospheres(t, 330, 30) - 1, 300, 400)
    summary = batch.run.summary[0]
    cap = summary.volume_caps["heating"]({"ua": 3600.0, **summary.intensive})
    assert cap == approx(600 * 3600 * (400 - first) / 30_000)
