"""The scripts of the case studies run, from a copy, and print what their pages say."""

import runpy

import pytest

import batchopt


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("series-441", "enumerate: 638,690 USD"),
        ("four-vessels", "Cost: 38,333 USD"),
        ("example-1", "after 13.9 h, costs 7,906 USD more"),
        ("example-2", "NIS: 16.3 h at 385.7 K, 5.018 USD/mol"),
        ("example-3", "UIS: 42.9 h at 362.8 K, 3.296 USD/mol"),
        ("one-stage", "With no horizon, R-5 would do"),
        ("two-stage", "R-2, R-3, R-4, R-5"),
    ],
)
def test_script(name, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    script = batchopt.example(name, "study").with_name("run.py")
    runpy.run_path(str(script), run_name="__main__")
    assert words in capsys.readouterr().out
    assert (tmp_path / "out" / "gantt.png").exists()
