"""Names beyond ASCII, in charts and in CSV files."""

import codecs
import csv

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, pyplot
from matplotlib.figure import Figure

import batchopt
from batchopt.cli.common import conclude
from batchopt.results.output import MANIFEST
from tests.schedule.plants import job_shop
from tests.studies.plants import two_vessels

NAME = "反应器"


def result_with(unit):
    return batchopt.evaluate(job_shop({"P": [(unit, 1)]}))


@pytest.fixture
def system_fonts(monkeypatch):
    """The font files of a machine that starts with none but matplotlib's."""
    manager, files = font_manager.fontManager, []
    own = [entry for entry in manager.ttflist if entry.fname.startswith(matplotlib.get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    yield files
    pyplot.close("all")


def font_for(characters, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((1000, 0))
    pen.closePath()
    font, glyphs = FontBuilder(1000), dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, characters), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


@pytest.mark.parametrize("chart", ["gantt", "sweep"])
def test_a_font_that_has_the_characters_is_used(chart, system_fonts, tmp_path):
    """The font is newer than matplotlib's cache. A missing glyph would warn, and so fail."""
    (tmp_path / "broken.ttf").write_text("no font")
    system_fonts += [str(tmp_path / "broken.ttf"), font_for(NAME, tmp_path / "triangles.ttf")]
    if chart == "gantt":
        figure = result_with(NAME).plot_gantt().figure
    else:
        figure = batchopt.sweep(two_vessels(large=NAME), {f"rental.{NAME}": [1, 9]}).plot()
    figure.canvas.draw()


@pytest.mark.parametrize("installed", [False, True])
def test_with_no_such_font_the_chart_and_the_command_say_so(
    installed, system_fonts, tmp_path, monkeypatch, capsys, caplog
):
    system_fonts += [font_for(NAME, tmp_path / "triangles.ttf")] * installed
    written = []
    monkeypatch.setattr(Figure, "savefig", _noting_texts(Figure.savefig, written))
    conclude(result_with(NAME), tmp_path / "out")
    assert ("no installed font" in " ".join(written)) is not installed
    assert ("no installed font" in capsys.readouterr().out) is not installed
    assert caplog.text == ""  # though the font has no bold


def _noting_texts(savefig, written):
    def save(figure, *arguments, **keys):
        written.extend(text.get_text() for text in figure.texts)
        savefig(figure, *arguments, **keys)

    return save


@pytest.mark.parametrize("unit", ["R-1", "Rührkessel"])
def test_a_csv_file_beyond_ascii_has_the_mark_that_excel_needs(unit, tmp_path):
    (result := result_with(unit)).save(tmp_path)
    content = (tmp_path / "schedule.csv").read_bytes()
    assert content.startswith(codecs.BOM_UTF8) is not unit.isascii()
    assert {row["unit"] for row in csv.DictReader(content.decode("utf-8-sig").splitlines())} == {unit}
    (tmp_path / MANIFEST).unlink()
    result.save(tmp_path)  # it is still known as ours
