import csv
import json
import pickle

import pytest
import tomli_w
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import batchopt
from batchopt.cli import main
from batchopt.synthesis import SynthesisResult, read_problem
from tests.support import STUDIES
from tests.synthesis.problems import CHECK_TRAIN, study, uniform


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_the_example_from_the_command_line(tmp_path):
    case, out = tmp_path / "study/case.toml", tmp_path / "study"
    assert run("example", "separation-network", out) == 0
    (out / "units.csv").write_text("an inventory")
    assert run("synthesise", case, "--out", out) == 0
    saved = json.loads((out / "result.json").read_text("utf-8"))
    assert (saved["format"], saved["status"]) == (1, "optimal")
    assert 62.511 <= saved["lower_bound"] <= saved["cost"]["total"] == pytest.approx(62.5123, abs=5e-5)
    assert SynthesisResult.load(out).cost.total == saved["cost"]["total"]
    exhibits = {
        "flowsheet.png",
        "bounds.png",
        *(f"flowsheet-{n}.csv" for n in ("units", "streams", "ranking")),
    }
    assert exhibits <= {file.name for file in out.iterdir()}

    assert run("synthesise", case, "--out", out, "--set", "separators.S2.bottom=pure B") == 0
    assert run("synthesise", case, "--out", out, "--set", "products.pure B.components=A") == 3
    saved = json.loads((out / "result.json").read_text("utf-8"))
    assert (saved["status"], saved["cost"]) == ("infeasible", None)
    assert "No product admits B" in saved["reasons"][0]
    assert not exhibits & {file.name for file in out.iterdir()}
    assert (out / "units.csv").read_text() == "an inventory"


def test_check_describes_the_problem_and_optimise_points_to_synthesise(capsys):
    assert run("check", STUDIES / "benzene/case.toml") == 0
    assert "recovery 97 % to 99.9 %" in capsys.readouterr().out
    assert run("check", STUDIES / "separation-network/case.toml") == 0
    assert "S1, bottom -> S4 or S2" in capsys.readouterr().out
    assert run("optimise", STUDIES / "benzene/case.toml") == 2
    assert "use `batchopt synthesise`" in capsys.readouterr().err


def test_a_result_comes_back_whole(tmp_path):
    result = batchopt.synthesise(study("bst"), values=CHECK_TRAIN)
    result.save(tmp_path)
    assert SynthesisResult.load(tmp_path) == result == pickle.loads(pickle.dumps(result))
    with (tmp_path / "flowsheet-units.csv").open(encoding="utf-8") as file:
        assert sum(float(row["cost"]) for row in csv.DictReader(file)) == pytest.approx(result.cost.total)


def test_users_text_stays_text(tmp_path):
    text = tomli_w.dumps(study("separation-network")).replace('"S1"', '"=1+1 $x^{$ 塔"')
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    batchopt.synthesise(tmp_path / "case.toml").save(tmp_path)
    for table in ("units", "streams", "ranking"):
        with (tmp_path / f"flowsheet-{table}.csv").open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row if "1+1" in cell]
        assert cells and all(cell.startswith("'=1+1") for cell in cells)


def test_the_drawing_has_every_block_and_pipe_and_no_overlap():
    result = batchopt.synthesise(study("separation-network"))
    ax, sheet = result.plot_flowsheet(Figure().add_subplot()), result.flowsheets[0]
    boxes = [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    assert len(boxes) == len(sheet.blocks) == 8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert sum(isinstance(patch, FancyArrowPatch) for patch in ax.patches) == len(sheet.pipes) == 9
    assert {block.name for block in sheet.blocks} <= {text.get_text() for text in ax.texts}
    assert "recycle" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_bars_of_the_bounds_plot_are_the_ranking():
    result = batchopt.synthesise(study("hydrocarbons"), values=uniform(2))
    bars = result.plot_bounds(Figure().add_subplot()).collections[0].get_segments()
    assert [list(bar[:, 0]) for bar in bars] == result.ranking()[["lower_bound", "total"]].values.tolist()


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("benzene", "synthesis", None, 'synthesis: is missing; add synthesis = "network" or'),
        ("benzene", "synthesis", "sequense", "did you mean 'sequence'"),
        ("benzene", "units.column.model", "colum", "did you mean 'column'"),
        (
            "benzene",
            "units.column.recovry",
            0.9,
            "units.column.recovry: unknown key; did you mean 'recovery'",
        ),
        ("benzene", "units.column.recovery", 1, "units.column.recovery: must be above 50 % and below 100 %"),
        ("benzene", "units.column.pressure", 2, "units.column.pressure: 2 needs a unit"),
        ("benzene", "units.column.pressure", "1e6 bar", "never boils at 1e6 bar"),
        ("benzene", "units.column.reflux_factor", 1, "reflux_factor: must be above 1"),
        ("benzene", "components.benzene.latent_heat", None, "components.benzene.latent_heat: is missing"),
        ("benzene", "feed.flows.benzen", "1 kmol/h", "there is no component 'benzen'; did you mean"),
        ("benzene", "feed.flows.chlorobenzene", "1 kg/h", "is on another basis"),
        ("benzene", "products.waste.capital", "5 EUR", "is in EUR"),
        ("benzene", "products.waste.charge", {"benzene": "1 USD/kg"}, "use a unit like USD/mol"),
        ("benzene", "products.waste.max_concentration", {"benzene": "1 g/L"}, "name the file's `solvent`"),
        ("benzene", "search.levels", 4, "search.levels: is for uniform cells"),
        ("benzene", "search.order", ["colum"], "search.order: there is no unit 'colum'"),
        ("benzene", "trace", 10, "trace: must be a flow, or a share"),
        ("benzene", "hours", "2 years", "hours: 2 years is more than a year"),
        ("bst", "solvent", None, "solvent: is missing"),
        ("bst", "units.gel.target", "water", "units.gel.target: must be a solute"),
        ("bst", "units.diafilter.min_cut", "2 µm", "min_cut: must be below max_cut"),
        ("bst", "components.inclusion-bodies.contains.BST", 0.9, "add up to more than 1"),
        ("bst", "products.product.min_fraction", {"water": 0.5}, "cannot limit or charge the solvent"),
        (
            "separation-network",
            "feeds.F1.to",
            ["S1", "S22"],
            "feeds.F1.to: there is no unit or product 'S22'",
        ),
        ("separation-network", "separators.S3.top", None, "separators.S3.top: is missing"),
        ("separation-network", "separators.S3.after", "C", "nothing is left for the bottom"),
        ("separation-network", "cost.exponent", 1.5, "cost.exponent: 1.5 must lie between 0 and 1"),
    ],
)
def test_bad_input_names_the_place_and_the_mend(name, path, value, message):
    with pytest.raises(batchopt.InputError) as error:
        read_problem(study(name), {path: value})
    assert message in str(error.value)


def test_a_time_limit_must_be_a_time():
    with pytest.raises(batchopt.InputError, match="give seconds above zero"):
        batchopt.synthesise(study("benzene"), time_limit=float("nan"))
