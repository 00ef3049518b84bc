"""Looked-up data, against handbook values and published azeotropes."""

import tomllib
from functools import cache

import numpy as np
import pytest
from pytest import approx

import batchopt
from batchopt.cli import main
from batchopt.process.chemistry import Chemistry
from batchopt.process.thermodynamics import PhaseEquilibrium
from tests.process.cases import case_of

pytest.importorskip("thermo", reason="needs the extra `properties`")


@cache
def looked_up(*names, **options):
    return batchopt.properties(names, **options)


def keys_of(folder, *names, **options):
    return tomllib.loads(looked_up(*names, **options).save(folder / "found.toml").read_text("utf-8"))


def lowest_boiling_point(file, one, other):
    """In °C, over all mixtures of the two, by a case that includes the file."""
    task = {"model": "mix", "charge": {one: "1 kg"}}
    case = case_of(task, components={}, makes=one, include=[str(file)])
    mixture = PhaseEquilibrium(Chemistry(case.components, case.thermodynamics), names=[one, other])
    return min(1 / float(mixture._bubble([x, 1 - x], 101325)) for x in np.linspace(0, 1, 101)) - 273.15


@pytest.mark.parametrize(
    ("one", "other", "celsius", "below", "predicted"),
    [
        ("ethanol", "water", 78.2, 0.05, False),
        ("ethyl_acetate", "ethanol", 71.8, 4, False),
        ("IPA", "toluene", 80.6, 0.5, True),
        ("IPA", "water", 80.4, 1, True),
    ],
)
def test_azeotropes(one, other, celsius, below, predicted, tmp_path):
    found = looked_up(one, other)
    lowest = lowest_boiling_point(found.save(tmp_path / "found.toml"), one, other)
    assert lowest == approx(celsius, abs=1.5)
    assert lowest < min(item.curve.boiling_point for item in found._substances) - 273.15 - below
    assert ("PREDICTED" in str(found)) == predicted


def test_abbreviations_find_what_a_chemist_means():
    said = str(looked_up("THF", "ipa", "DCM", "TEA", "hexanes", "S=108-88-3", allow_ideal=True))
    for line in ("THF: tetrahydrofuran", "ipa: isopropanol", "DCM: dichloromethane", "TEA: triethylamine"):
        assert line in said
    assert "hexane stands in for it" in said and "S: toluene" in said
    assert "THF and TEA: LEFT OUT" in said


def test_every_word_of_our_own_list_is_in_the_database():
    from batchopt.lookup import identity

    for cas, words in (identity._WORDS | identity._ISOMERS).items():
        assert {identity.identify_all([word])[0].cas for word in words.split(", ")} == {cas}


@pytest.mark.parametrize(
    "name", ["B", "P", "S", "CO", "CCO", "C2H6O", "DME", "petroleum ether", "tolune", ""]
)
def test_a_name_that_could_be_misread_is_refused(name):
    with pytest.raises(batchopt.InputError, match=r"CAS number|did you mean"):
        batchopt.properties([name])


def test_values_come_from_tables_and_estimates_say_so(tmp_path):
    data = keys_of(tmp_path, "DCM", "MeTHF", "NMP", "DIPEA", "NaCl", allow_ideal=True)["components"]
    assert float(data["DCM"]["heat_capacity"].split()[0]) == approx(1.19, rel=0.02)
    assert "heat_capacity: ESTIMATE" in str(looked_up("MeTHF"))
    # One table has 3.1 kJ/(kg K) for NMP, and one has DIPEA's boiling point as its melting point.
    assert "heat_capacity" not in data["NMP"] and "volatility" not in data["DIPEA"]
    assert data["NaCl"]["volatility"] == 0 and "heat_of_vaporisation" not in data["NaCl"]


def test_an_equation_that_misses_the_boiling_point_is_left_out():
    assert "no table has a vapour_pressure that agrees with a boiling point" in str(looked_up("DMAc"))


def test_a_slip_in_the_table_of_pairs_is_passed_over(tmp_path):
    """ChemSep's alpha for methanol with DMF is 9.16, which no case would accept."""
    (pair,) = keys_of(tmp_path, "MeOH", "DMF")["thermodynamics"]["nrtl"]
    assert pair["predicted"] and pair["alpha"] < 0.5


def test_a_pair_that_cannot_be_predicted_is_refused():
    with pytest.raises(batchopt.InputError, match="THF and DMSO: no table has this pair"):
        batchopt.properties(["THF", "DMSO"])


def test_the_command_writes_a_file_once_and_replaces_no_other(tmp_path, capsys):
    def run(*names):
        with pytest.raises(SystemExit) as ended:
            main(["properties", *names, "--out", str(tmp_path / "solvents.toml")])
        return ended.value.code

    assert (run("water"), run("water"), run("ethanol")) == (0, 0, 2)
    assert "is there already" in capsys.readouterr().err
    assert "[components.water]" in (tmp_path / "solvents.toml").read_text("utf-8")


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("batchopt.lookup.find_spec", lambda name: None)
    with pytest.raises(batchopt.InputError, match=r"pip install \"batchopt\[properties\]\""):
        batchopt.properties(["water"])
