"""The equipment list as people save it: it gives the clean plant's design, or a refusal with the cause."""

from datetime import datetime

import pandas as pd
import pytest
from openpyxl.styles import Font

import batchopt
from tests.case.plant import HEADER, RESAVED, ROWS, assert_clean, case, delimited, keys, refusal, workbook

CLEAN = delimited([HEADER, *ROWS])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TITLE = [["Equipment list, site Köln"], ["Revised", "2027-03-25"], []]
DAILY = [[name, kind, volume / 1000, rent * 24] for name, kind, volume, rent in ROWS]
TYPED = """Tag,Equipment type,Capacity,Hire rate
M-1,Mixer,500 L,$12.50/h
M-2,MIXER,1.25 m³,20.25 USD per hour
R-1,Reactors,2 m3,"$1,080.00/day"
R-2,reactor,45 hl,USD 70.5/hr
"""
FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": delimited([[f'"{c}"'.replace(".", ",") for c in r] for r in [HEADER, *ROWS]]),
    "points that group digits": GERMAN.replace("1250", "1.250").replace("4500", "4.500"),
    "commas that group digits": CLEAN.replace("1250", '"1,250"'),
    "spaces that group digits": GERMAN.replace("1250", "1\u202f250"),
    "a separator line": "sep=;\n" + GERMAN,
    "title rows": delimited(TITLE) + CLEAN,
    "empty rows and margins": delimited([["", *row, "", ""] for row in [[""] * 4, HEADER, [""] * 4, *ROWS]]),
    "columns reversed, in capitals": delimited([row[::-1] for row in [HEADER, *ROWS]]).upper(),
    "extra columns": delimited([[*HEADER, "Built", "Notes"], *([*row, 1998, '"a, b"'] for row in ROWS)]),
    "a row index": delimited([["", *HEADER], *([i, *row] for i, row in enumerate(ROWS))]),
    "stray spaces": CLEAN.replace(",", " ,\xa0 "),
    "padded with NUL": CLEAN.replace("M-1", "M-1\0\0"),
    "units in the cells": TYPED,
    "a row of units": delimited([["name", "type", "volume", "rental"], ["", "", "m³", "USD/day"], *DAILY]),
    "columns of units": delimited(
        [
            ["name", "type", "volume", "unit", "Rental per day", "Currency"],
            *([*r[:3], "m3", r[3], "USD"] for r in DAILY),
        ]
    ),
    "sections, a repeated header and a total": delimited(
        [HEADER, ["Mixers"], *ROWS[:2], HEADER, ["Reactors"], *ROWS[2:], ["Total", "", 8250, 148.25]]
    ),
    "a Markdown table": delimited([["", *row, ""] for row in [HEADER, ["---"] * 4, *ROWS]], "|"),
    "a namesake of another dimension": delimited(
        [["name", "type", "Capacity (L)", "Rate (USD/h)", "Capacity (kg/h)"], *([*row, 7] for row in ROWS)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(write, form):
    assert_clean(case(units=write(FORMS[form])))


@pytest.mark.parametrize("saving", RESAVED)
def test_encodings_and_line_ends(write, saving):
    assert_clean(case(units=write(RESAVED[saving](delimited(TITLE) + TYPED))))


@pytest.mark.parametrize(
    "header",
    [
        "Name,Type,Volume [m³],Rental (USD/day)",
        "Equipment ID,Equip. type,Nominal vol. (m^3),Daily rental ($)",
        "unit_name,unit_type,volume_m3,rental_usd_per_day",
        "Vessel,Kind,Size in m3,Cost per day (USD)",
        "Tag No.,Class,Volume/m³,Rent/day [$]",
        'Unit,Type,"Volume\n(m3)",Day rate (USD)',
        "ID,Type,m³,USD/day",
    ],
)
def test_headings(write, header):
    assert_clean(case(units=write(f"{header}\n{delimited(DAILY)}")))


def test_the_case_maps_other_headings_and_settles_doubts(write):
    rows = [
        [name, kind, f"{volume:,}".replace(",", "."), f"{rent * 24:g}"] for name, kind, volume, rent in ROWS
    ]
    file = write(delimited([["Apparat", "Art", "Inhalt", "Miete (USD/d)"], *rows], ";"))
    columns = {"name": "Apparat", "type": "Art", "volume": "Inhalt", "rental": "Miete (USD/d)"}
    assert_clean(case(units={"file": file, "columns": columns, "measures": {"volume": "L"}, "decimal": ","}))


def test_a_table_is_found_beside_the_case_file(write, monkeypatch, tmp_path):
    import tomli_w

    write(CLEAN, "study/data/units.csv")
    write(tomli_w.dumps(keys(units="data\\units.csv")), "study/case.toml")
    monkeypatch.chdir(tmp_path)
    assert_clean(batchopt.load("study/case.toml"))


def _formats(sheet):
    for volume, rent in sheet["C2:D5"]:
        volume.number_format, rent.number_format = '0.000" m³"', '"$"#,##0.00'


def _thousands(sheet):
    sheet["C4"].number_format = '0.0," m³"'


def _merge_types(sheet):
    sheet.merge_cells("B2:B3")
    sheet.merge_cells("B4:B5")


_FORMULA = [HEADER, ["M-1", "mixer", "=2*250", 12.5], *ROWS[1:]]
BOOKS = {
    "plain": lambda: workbook([HEADER, *ROWS]),
    "titles and margins": lambda: workbook([[None, *row] for row in [*TITLE, HEADER, [], *ROWS]]),
    "behind a cover sheet": lambda: workbook({"Cover": TITLE, "Plant": [HEADER, *ROWS]}),
    "numbers as text": lambda: workbook([HEADER, *([str(cell) for cell in row] for row in ROWS)]),
    "units in number formats": lambda: workbook([["name", "type", "volume", "rent/day"], *DAILY], _formats),
    "litres shown as m³": lambda: workbook([HEADER, *ROWS], _thousands),
    "merged cells": lambda: workbook([HEADER, *ROWS], _merge_types),
    "cached formula": lambda: workbook(_FORMULA, xml=[(rb"</f><v ?(/>|></v>)", b"</f><v>500</v>")]),
    "formatted to the last row": lambda: workbook(
        [HEADER, *ROWS],
        xml=[(b"</sheetData>", b'<row r="1048576"><c r="A1048576" s="0"/></row></sheetData>')],
    ),
    "rows without numbers": lambda: workbook([HEADER, *ROWS], xml=[(rb'<row r="\d+"', b"<row")]),
    "wrong dimensions": lambda: workbook([HEADER, *ROWS], xml=[(b"A1:D5", b"A1:A1")]),
}


@pytest.mark.parametrize("form", BOOKS)
def test_workbooks(write, form):
    assert_clean(case(units=write(BOOKS[form](), "units.xlsx")))


def test_of_two_likely_sheets_the_case_names_one(write):
    file = write(workbook({"2026": [HEADER, *ROWS[::2]], "Plant": [HEADER, *ROWS]}), "units.xlsx")
    assert "sheets '2026', 'Plant' could each be the table" in refusal(case, units=file)
    assert "did you mean 'Plant'" in refusal(case, units={"file": file, "sheet": "Plnt"})
    assert_clean(case(units={"file": file, "sheet": "plant"}))


def test_a_workbook_number_is_exact_and_its_percentage_is_not_scaled_twice(write):
    def dress(sheet):
        sheet["E2"].number_format = "0%"

    rows = [["name", "type", "volume [m3]", "rental [USD/h]", "Max fill [%]"]]
    rows += [["A", "mixer", 1.125, 1, 0.8], ["B", "reactor", 2, 1, 75]]
    units = case(units=write(workbook(rows, dress), "units.xlsx")).units
    assert [(unit.volume, unit.max_fill) for unit in units] == [(1125, 0.8), (2000, 0.75)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=2*250", "never calculated"),
        ("#REF!", "the error #REF!"),
        (datetime(2027, 5, 1), "the date 2027-05-01"),
    ],
)
def test_workbook_cells_without_a_number(write, cell, message):
    found = refusal(case, units=write(workbook([HEADER, ["M-1", "mixer", cell, 1], *ROWS[1:]]), "u.xlsx"))
    assert "u.xlsx, sheet 'Sheet', row 2, column C 'volume [L]'" in found
    assert message in found


def test_hidden_and_struck_rows_are_pointed_out(write):
    def dress(sheet):
        sheet.row_dimensions[2].hidden = True
        sheet["A4"].font = Font(strike=True)

    loaded = case(units=write(workbook([HEADER, *ROWS], dress), "units.xlsx"))
    assert len(loaded.units) == 4
    assert [note.split(", ")[2] for note in loaded.notes] == ["row 2: hidden", "row 4: struck through"]


def test_a_data_frame_is_read_as_a_table():
    frame = pd.DataFrame(DAILY, columns=["Tag", "Type", "Volume [m³]", "Rental (USD/day)"])
    frame["Stages"] = [None, 12, None, None]
    assert_clean(case(units=frame))
    assert [unit.stages for unit in case(units=frame.set_index("Tag")).units] == [None, 12, None, None]


_WHOLE = "name,type,volume [L],rental [USD/h]\nM,mixer,500,20\n"


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        (
            CLEAN.replace(" [L]", ""),
            "row 2, column C 'volume'",
            "'500' has no unit of measure; write it in the",
        ),
        (CLEAN.replace("USD/h", "USD"), "row 2, column D", "'USD' has the wrong dimension; use USD/h"),
        (
            _WHOLE + 'R,reactor,"1,250",30',
            "row 3, column C",
            "'1,250' is ambiguous: it could be 1250 or 1.25",
        ),
        (_WHOLE + "R,reactor,1.250,30", "row 3, column C", "'1.250' is ambiguous"),
        (_WHOLE + "R,reactor,1,250,30", "row 3", "has 5 cells under 4 headings"),
        (
            _WHOLE.replace("h]", "h],Notes") + "R,reactor,1,250,30",
            "row 3, column C",
            "'1,250' may be one number",
        ),
        (CLEAN.replace("45\n", "€45\n"), "row 4, column D", "is in EUR under a heading in USD"),
        (TYPED.replace("$12.50", "€12.50"), "row 2, column D", "is in EUR and others in USD"),
        (_WHOLE.replace("h]", "h],Currency") + "R,reactor,9,30,EUR", "row 3, column D", "currency is EUR"),
        (CLEAN.replace("R-1", "m-2"), "row 4, column A", "'m-2' is repeated from row 3"),
        (CLEAN.replace("2000", "-2000"), "row 4, column C", "must be above zero"),
        (CLEAN.replace("2000", "NaN"), "row 4, column C", "'NaN' is not a number"),
        (CLEAN.replace("2000", "about 2000"), "row 4, column C", "is not a number"),
        (CLEAN.replace("2000", ""), "row 4, column C", "is empty; give the volume"),
        (CLEAN.replace("R-1", "\x1b[1mR-1"), "row 4, column A", r"'\x1b[1mR-1' holds a control character"),
        (CLEAN.replace("R-1", '"R-1'), "row 4", "close each quote"),
        (CLEAN.replace("volume", "volumen"), "row 1", "is it 'volumen [L]'?"),
        (CLEAN.replace("h]", "h],Volume [gal]"), "row 1", "could each be volume"),
        (
            _WHOLE.replace("h]", "h],Max fill (%)") + "R,reactor,9,30,0.8",
            "row 3, column E",
            "fraction or a perc",
        ),
        (delimited([HEADER]), "", "has no rows below its header"),
        ("", "", "is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "", "is damaged, has a password"),
        (workbook([HEADER, *ROWS])[:900], "", "is damaged"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) and "\n" not in value else "",
)
def test_one_refusal_names_the_file_the_cell_and_the_hint(write, text, place, message):
    found = refusal(case, units=write(text))
    assert f"units.csv{', ' * bool(place)}{place}" in found
    assert message in found
    assert "\n" not in found


def test_faults_of_a_table_and_of_its_case_come_together(write):
    found = refusal(case, units=write(CLEAN.replace("500,", "x,").replace("45\n", "-45\n")), horizon=100)
    for place in (
        "4 problems",
        "row 2, column C",
        "row 5, column C",
        "row 4, column D",
        "horizon: 100 needs",
    ):
        assert place in found


def test_what_is_left_unread_is_noted(write):
    rows = [
        [*HEADER, "Max temprature (°C)", "Qty"],
        *([*row, 200, 1] for row in ROWS),
        ["X", "reacter", 1, 1, 9, 2],
    ]
    notes = "\n".join(case(units=write(delimited(rows))).notes)
    assert "column E 'Max temprature (°C)' was ignored; if it is max_temperature" in notes
    assert "row 6: read as one unit, whatever 'Qty' says" in notes
    assert "so X cannot be used; did you mean 'reactor'?" in notes


def test_rows_are_chosen_by_a_column(write):
    rows = [
        [*HEADER, "Status"],
        *([*row, "In service"] for row in ROWS),
        ["R-0", "reactor", 9e3, 0, "scrapped"],
    ]
    file = write(delimited(rows))
    assert any(
        "row 6: 'Status' is 'scrapped', but the unit is used" in note for note in case(units=file).notes
    )
    assert_clean(case(units={"file": file, "only": {"Status": "in service"}}))
    assert "no row has 'in servce'" in refusal(case, units={"file": file, "only": {"Status": "in servce"}})


def test_check_shows_the_inventory_as_it_was_understood(write):
    text = (
        "Tag;Type;Volume (gal);Rent (EUR/day);Max temp [°F];Stages;MOC\n"
        "A;Mixer / Reactor;1000;480;212;1,2E+01;316L\nB;reactor;500;24,0;;;\n"
    )
    lines = [line.split() for line in str(batchopt.check(case(units=write(text)))).splitlines()]
    assert ["A", "mixer,", "reactor", "3785.411784", "20", "12", "373.15", "316L"] in lines
    assert "[EUR/h]" in lines[2]
