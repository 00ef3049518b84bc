"""Bad task data is refused by its place, with the mend, before anything is solved."""

import pytest

import batchopt
from tests.process.cases import LITRE, SOLUTE, case_of

COMPONENTS = {"A": LITRE, "B": LITRE, "salt": SOLUTE, "H2": {"phase": "gas"}}
HYDROGENATION = {"equation": "A + H2 -> B", "k": "1 L/mol/h"}
STEP = {"equation": "A -> B", "k": "1 1/h"}
HOT = STEP | {"reference_temperature": "300 K", "activation_energy": "50 kJ/mol"}
REACTOR = {"charge": {"A": "1 mol"}, "time": "1 h", "reactions": [STEP]}
PLAIN = {"time": None, "reactions": None}
DOSE = {"component": "A", "amount": "1 mol"}
TWO = {"time": None, "periods": [{"name": "feed", "time": "1 h"}, {"name": "hold", "time": "1 h"}]}
RATIO = {"ratio": 1, "per": "A"}


def rate(text):
    return {"reactions": [{"equation": "A -> B", "rate": {"formula": text}}]}


def limit(quantity, **keys):
    return {"limits": [{"quantity": quantity, **keys}]}


@pytest.mark.parametrize(
    ("change", "place", "words"),
    [
        ({"time": None}, "time", "is missing"),
        ({"charge": None}, "charge", "no liquid"),
        ({"charge": {"A": "0 mol"}}, "charge", "no liquid"),
        ({"charge": {"salt": "1 mol"}, "doses": [DOSE]}, "charge", "no liquid"),
        ({"charge": {"A": "1 kg"}}, "charge.A", "molar_mass"),
        ({"charge": {"A": "1 L", "salt": "1 L"}}, "charge.salt", "no volume"),
        ({"charge": {"A": "1 L", "H2": "1 mol"}}, "charge.H2", "is a gas"),
        ({"charge": {"A": "1 L", "B": RATIO, "salt": RATIO | {"per": "B"}}}, "charge.salt.per", "by ratio"),
        ({"charge": {"A": {"formula": "batch_volume"}}}, "charge.A", "the same in every unit"),
        ({"reactions": [HOT]}, "temperature", "is missing"),
        ({"reactions": [STEP | {"k": "1 L/mol/h"}]}, "reactions.1.k", "order 1"),
        ({"reactions": [HYDROGENATION]}, "reactions.1.k", "order 1"),
        ({"reactions": [HYDROGENATION | {"orders": {"H2": 1}}]}, "reactions.1.orders", "is a gas"),
        (rate("k * A"), "reactions.1.k0", "is missing"),
        (rate("2 * a"), "reactions.1.rate", "did you mean 'A'"),
        (rate("A * T") | {"parameters": {"T": 1}, "temperature": "300 K"}, "reactions.1.rate", "two things"),
        ({"parameters": {"ua": 1}}, "parameters.ua", "choose another"),
        ({"temperature": "300 K", "adiabatic": True}, "adiabatic", "keep one"),
        ({"adiabatic": True}, "reactions", "heat of reaction"),
        ({"adiabatic": True, "reactions": [STEP | {"heat": "1 kJ/mol"}]}, "heat_capacity", "A, B"),
        ({"jacket_temperature": "300 K"}, "jacket_ua", "is missing"),
        ({"reflux": True}, "reflux", "energy balance"),
        ({"heating_medium": "400 K"}, "heat_capacity", "heating_medium needs it"),
        ({"periods": [{"time": "1 h"}]}, "time", "its own"),
        ({"time": None, "periods": [{"ramp": True, "temperature": "300 K"}]}, "periods.1.time", "missing"),
        ({"doses": [DOSE | {"rate": "1 mol/h"}]}, "doses.1.amount", "either"),
        ({"doses": [DOSE | {"temperature": "280 K"}]}, "heat_capacity", "doses"),
        (TWO | {"doses": [DOSE | {"during": "fed"}]}, "doses.1.during", "did you mean 'feed'"),
        (TWO | {"doses": [DOSE | {"profile": [1, 2]}]}, "doses.1.during", "one period"),
        (limit("gas_rate", max="1 kW"), "limits.1.max", "is no gas_rate"),
        (limit("temperature", max="1 kW"), "limits.1.max", "is no temperature"),
        (limit("amount", component="H2", max="1 mol"), "limits.1.component", "gas_rate"),
        ({"setup_time": {"formula": "outlet.b"}}, "setup_time", "did you mean 'B'"),
        ({"setup_time": {"formula": "outlet_mass"}}, "setup_time", "molar_mass"),
        ({"max_batch_volume": {"formula": "batch_volume"}}, "max_batch_volume", "cannot use"),
        (limit("temperature", max={"formula": "max_temperature"}), "limits.1.max", "same in every unit"),
        (PLAIN | {"model": "cool"}, "temperature", "is missing"),
        (PLAIN | {"model": "split"}, "waste", "is missing"),
        (PLAIN | {"model": "split", "waste": {"A": 98}}, "waste.A", "98 %"),
        (PLAIN | {"model": "split", "waste": {"A": 1}, "recycle": {"B": 1}}, "recycle.B", "goes on"),
        ({"model": "conversion", "reactions": [{"equation": "A -> B"}]}, "reactions.1.conversion", "either"),
    ],
)
def test_a_bad_task(change, place, words):
    task = {key: value for key, value in (REACTOR | change).items() if value is not None}
    with pytest.raises(batchopt.InputError) as caught:
        batchopt.check(case_of(task, components=COMPONENTS, makes="B"))
    found = [p.message for p in caught.value.problems if p.place == f"products.P.tasks.t1.{place}"]
    assert any(words in message for message in found), caught.value


@pytest.mark.parametrize(
    "data",
    [
        {"molar_mass": "10 g/mol"},
        {"molar_mass": "10 g/mol", "density": "0 kg/L"},
        {"phase": "gas", "molar_volume": "24 L/mol"},
        {"phase": "dissolved", "price": "1 USD/L"},
    ],
)
def test_a_bad_volume_is_refused_by_component(data):
    with pytest.raises(batchopt.InputError, match=r"components\.B"):
        case_of(REACTOR, components=COMPONENTS | {"B": data}, makes="B")


@pytest.mark.parametrize("task", [{}, {"model": "conversion"}])
def test_an_equation_must_balance_by_mass(task):
    components = {name: LITRE | {"molar_mass": f"{mass} g/mol"} for name, mass in (("A", 118), ("B", 100))}
    step = {"equation": "A -> B", "conversion": 1} if task else STEP
    with pytest.raises(batchopt.InputError, match="118 g react and 100 g form"):
        case_of(REACTOR | task | {"reactions": [step]}, components=components, makes="B")
    case_of(REACTOR | task | {"reactions": [step | {"balanced": False}]}, components=components, makes="B")


def test_a_failed_integration_is_a_reason_and_prints_nothing(capfd):
    task = REACTOR | {"reactions": [{"equation": "-> A", "rate": {"formula": "1 / (0.5 - t)^2"}}]}
    result = batchopt.evaluate(case_of(task, components=COMPONENTS, makes="A"))
    assert "could not be integrated" in result.reasons[0]
    assert capfd.readouterr() == ("", "")
