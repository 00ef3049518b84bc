"""--out and `save` harm no file that batchopt did not write, and write all or nothing."""

import errno
import json
import os
import shutil
import stat
from itertools import count
from pathlib import Path

import openpyxl
import pytest
from matplotlib.figure import Figure

import batchopt
from batchopt.results.output import FILES, MANIFEST, OutputFolder
from tests.support import ROOT, STUDIES

# 1,000 kg in 2 h batches of 500 kg: 4 h at 10 USD/h.
CASE = """
costing = "steady"
units = [{ name = "V", type = "vessel", volume = "500 L", rental = "10 USD/h" }]
[[products]]
name = "=P"
demand = "1000 kg"
tasks = [{ name = "make", model = "fixed", unit_type = "vessel", time = "2 h", size_factor = "1 L/kg" }]
"""
COMMANDS = {
    "optimise": ("design", "case.toml"),
    "evaluate": ("design", "case.toml"),
    "round": ("design", "case.toml"),
    "size": ("size", STUDIES / "new-plant" / "case.toml"),
    "synthesise": ("synthesise", STUDIES / "separation-network" / "case.toml"),
    "sweep": ("sweep", "case.toml", "--rental", "0.5,2"),
    "tornado": ("tornado", "case.toml", "--vary", "rental"),
    "uncertainty": ("uncertainty", "case.toml", "--vary", "rental=uniform(0.5x, 2x)", "--samples", "10"),
    "scenarios": ("scenarios", "case.toml", "--scenario", "expensive:rental=2x"),
}
OUT = Path("out")
OPTIMISE = ("optimise", "case.toml", "--out", OUT)


@pytest.fixture(autouse=True)
def _beside_a_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


def tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def refused(run, *arguments):
    """The error of a command that must stop before it has an answer, and change nothing."""
    before = tree()
    status, text, error = run(*arguments)
    assert (status, text, tree()) == (2, "", before)
    return error


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_its_own_files_and_refuses_each_of_anyone_elses(run, command):
    kind, *arguments = COMMANDS[command]
    line = (command, *arguments, "--out", OUT)
    assert run(*line)[0] == 0
    names = {file.name for file in OUT.iterdir()} - {MANIFEST, "sized-plant.toml"}
    assert names - {f"{kind}-points.jsonl"} == set(FILES[kind])
    for manifest in (True, False):
        if not manifest:
            (OUT / MANIFEST).unlink()
        for name in names:
            ours = (OUT / name).read_bytes()
            (OUT / name).write_text("mine")
            assert str(OUT / name) in refused(run, *line)
            (OUT / name).write_bytes(ours)
    assert run(*line)[0] == 0


@pytest.mark.parametrize("manifest", [True, False])
def test_stale_files_go_only_if_they_are_ours(run, manifest):
    run("synthesise", COMMANDS["synthesise"][1], "--out", OUT)
    if not manifest:
        (OUT / MANIFEST).unlink()
    Figure().savefig(OUT / "flowsheet.png")
    mine = (OUT / "flowsheet.png").read_bytes()
    assert run(*OPTIMISE)[0] == 0
    assert {file.name for file in OUT.iterdir()} == {*FILES["design"], "flowsheet.png", MANIFEST}
    assert (OUT / "flowsheet.png").read_bytes() == mine


@pytest.mark.parametrize("manifest", [True, False])
def test_edited_files_are_the_users(run, manifest):
    run(*OPTIMISE)
    if not manifest:
        (OUT / MANIFEST).unlink()
    schedule = OUT / "schedule.csv"
    schedule.write_bytes(schedule.read_bytes().replace(b",V,", b",W,"))
    book = openpyxl.load_workbook(OUT / "result.xlsx")
    book["Summary"]["D1"] = "checked"
    book.save(OUT / "result.xlsx")
    Figure().savefig(OUT / "gantt.png")
    error = refused(run, *OPTIMISE)
    assert "3 problems" in error
    assert all(name in error for name in ("schedule.csv", "result.xlsx", "gantt.png"))


def test_the_files_of_the_first_release_are_known():
    shutil.unpack_archive(ROOT / "tests" / "results" / "stored" / "folders-0.1.zip", "old")
    for folder in Path("old").iterdir():
        OutputFolder(folder).refuse_clashes([file.name for file in folder.iterdir()])
    result = batchopt.optimise(batchopt.load("case.toml", values={"products.=P.tasks.make.ban": ["V"]}))
    for kind in ("design", "size", "synthesise"):
        result.save(Path("old", kind))
        left = {file.name for file in Path("old", kind).iterdir()} - {"sized-plant.toml"}
        assert left == {"result.json", "report.html", "result.xlsx", MANIFEST}


def test_an_edit_is_remembered_across_other_commands(run):
    run(*OPTIMISE)
    with (OUT / "report.html").open("a") as page:
        page.write("<p>Approved</p>")
    assert run("size", COMMANDS["size"][1], "--out", OUT)[0] == 0
    assert "changed since" in refused(run, *OPTIMISE)


def test_a_table_of_the_case_is_spared(run):
    Path("schedule.csv").write_text("name,type,volume [L],rental [USD/h]\nV,vessel,500,10\n")
    assert "input of the case" in refused(run, *OPTIMISE[:2], "--set", "units=schedule.csv", "--out", ".")
    result = batchopt.optimise(batchopt.load("case.toml", values={"units": "schedule.csv"}))
    before = tree()
    with pytest.raises(batchopt.InputError, match=r"schedule\.csv"):
        result.save(".")
    assert tree() == before


def test_a_file_of_ours_is_spared_once_a_case_reads_it(run):
    output = OutputFolder(OUT)
    with output.replacing(()) as scratch:
        (scratch / "sized-units.csv").write_text("name,type,volume [L],rental [USD/h]\nV,vessel,500,10\n")
        (scratch / "sized-plant.toml").write_text('name = "Included"')
    Path("case.toml").write_text('include = "out/sized-plant.toml"' + CASE)
    case = batchopt.load("case.toml").with_values({"units": "out/sized-units.csv"})
    batchopt.optimise(case).save(OUT)
    assert (OUT / "sized-units.csv").exists()

    shutil.copy(COMMANDS["size"][1], "new.toml")
    Path("both.toml").write_text('include = ["new.toml", "out/sized-plant.toml"]')
    assert OUT / "sized-plant-2.toml" in batchopt.size(batchopt.load("both.toml")).save(OUT)
    assert (OUT / "sized-plant.toml").read_text() == 'name = "Included"'


@pytest.mark.parametrize("command", ["evaluate", "round"])
def test_an_infeasible_result_keeps_the_design_that_it_was_given(run, command):
    for name in ("earlier-result.json", "earlier-result-2.json"):
        run(*OPTIMISE)
        given = (OUT / "result.json").read_bytes()
        line = (command, "case.toml", "--design", OUT / "result.json", "--out", OUT)
        status, text, _ = run(*line, "--set", "horizon=3 h")
        assert (status, f"is now in {OUT / name}" in text) == (3, True)
        assert (OUT / name).read_bytes() == given
        assert batchopt.load_result(OUT).status == "infeasible"
    status, text, _ = run(command, "case.toml", "--design", OUT / "earlier-result.json", "--out", OUT)
    assert (status, batchopt.load_result(OUT).cost.total) == (0, pytest.approx(40))


def test_so_does_save():
    case = batchopt.load("case.toml")
    batchopt.optimise(case).save(OUT)
    late = batchopt.evaluate(case.with_values({"horizon": "3 h"}), OUT / "result.json")
    assert OUT / "earlier-result.json" in late.save(OUT)
    assert OUT / "earlier-result-2.json" not in late.save(OUT)
    assert batchopt.evaluate(case, OUT / "earlier-result.json").cost.total == pytest.approx(40)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_links_and_folders_are_not_replaced(run):
    run("optimise", "case.toml", "--out", "real")
    OUT.mkdir()
    (OUT / "result.json").symlink_to("../real/result.json")
    (OUT / "gantt.png").symlink_to("nowhere")
    (OUT / "report.html").mkdir()
    error = refused(run, *OPTIMISE)
    assert (error.count("is a link"), error.count("is a folder")) == (2, 1)
    Path("linked").symlink_to("real")
    assert run("optimise", "case.toml", "--out", "linked")[0] == 0


def test_a_name_in_other_letters_is_spared_on_any_file_system(run):
    OUT.mkdir()
    (OUT / "Schedule.CSV").write_text("mine")
    same = (OUT / "schedule.csv").exists()
    assert run(*OPTIMISE)[0] == (2 if same else 0)
    assert (OUT / "Schedule.CSV").read_text() == "mine"


def test_a_sweep_without_breaks_leaves_that_name_alone(run):
    OUT.mkdir()
    (OUT / "sweep-breaks.csv").write_text("mine")
    assert run("sweep", "case.toml", "--rental", "2", "--no-breaks", "--out", OUT)[0] == 0
    assert (OUT / "sweep-breaks.csv").read_text() == "mine"


def test_a_damaged_manifest_is_named(run):
    OUT.mkdir()
    (OUT / MANIFEST).write_text("[1]")
    assert MANIFEST in refused(run, *OPTIMISE)


def test_a_locked_workbook_changes_nothing(run, monkeypatch):
    run(*OPTIMISE)
    before, move = tree(), Path.replace

    def as_on_windows(source, target):
        if OUT / "result.xlsx" in (source, target):
            raise PermissionError(errno.EACCES, "used by another process", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    status, _, error = run(*OPTIMISE, "--set", "horizon=3 h")
    assert (status, str(OUT / "result.xlsx") in error, tree()) == (2, True, before)


def save(folder, *names):
    with OutputFolder(folder).replacing(("a", "b", "c")) as scratch:
        for name in names:
            (scratch / name).write_text(json.dumps(names))


@pytest.mark.parametrize("presses", [1, 2])
@pytest.mark.parametrize("earlier", [True, False])
def test_ctrl_c_after_any_move_changes_nothing(monkeypatch, earlier, presses):
    folder = OUT / "deep"
    if earlier:
        save(folder, "a", "b")
    before, move = tree(), Path.replace
    for first in range(6 if earlier else 3):

        def interrupted(source, target, moves=count(-first)):  # noqa: B008
            move(source, target)
            if 0 <= next(moves) < presses:
                raise KeyboardInterrupt

        monkeypatch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            save(folder, "b", "c")
        assert tree() == before


def test_files_that_cannot_be_put_back_are_not_deleted(monkeypatch):
    save(OUT, "a")
    move = Path.replace

    def one_way(source, target):
        if target.parent == OUT:
            raise OSError(errno.EIO, "the share has gone")
        move(source, target)

    monkeypatch.setattr(Path, "replace", one_way)
    with pytest.raises(batchopt.InputError, match="nor put every earlier file back"):
        save(OUT, "a", "b")
    assert [file.read_text() for file in OUT.rglob("a")] == ['["a"]']


@pytest.mark.skipif(os.name == "nt", reason="has no umask")
def test_files_and_their_scratch_folder_have_the_usual_permissions():
    mask = os.umask(0o022)
    try:
        with OutputFolder(OUT).replacing(()) as scratch:
            (scratch / "a").touch()
            assert {stat.S_IMODE(path.stat().st_mode) for path in (scratch, scratch.parent)} == {0o755}
    finally:
        os.umask(mask)
    assert {stat.S_IMODE(file.stat().st_mode) for file in OUT.iterdir()} == {0o644}
