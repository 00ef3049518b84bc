"""Tables as people lay them out, in each kind of file: totals, headers of several rows, ranges and grids."""

import random
from datetime import datetime, time, timedelta

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import batchopt
from tests.case.plant import (
    HEADER,
    ROWS,
    SAVED,
    WORKBOOKS,
    case,
    delimited,
    ods,
    planned,
    refusal,
    workbook,
    xls,
)

any_file = pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
any_workbook = pytest.mark.parametrize("save", WORKBOOKS.values(), ids=WORKBOOKS)


def units(file):
    return [[unit.name, *unit.type, unit.volume, unit.rental] for unit in case(units=file).units]


@any_file
def test_each_kind_of_file(write, save):
    assert units(write(save([["Plant list"], [], *([None, *row] for row in [HEADER, *ROWS])]))) == ROWS


@pytest.mark.parametrize(
    "total",
    [
        ["Subtotal", "mixer", 1750, 32.75],
        ["Sub-total mixers", "mixer", 875, 16],
        ["Total mixers", "mixer", 1750, 16],
        ["Mixers, total", None, 1, 1],
        [None, "mixer Total", 1750, 32.75],
        [2, "TOTAL:", 1750, 32.75],
        ["Summe", "mixer", 1750, 32.75],
    ],
    ids=str,
)
def test_a_total_is_no_unit(write, total):
    file = write(workbook([HEADER, *ROWS[:2], total, *ROWS[2:]]))
    assert units(file) == ROWS
    assert "row 4: ignored as a total" in case(units=file).notes[0]


@any_workbook
def test_a_subtotal_within_a_merged_type(write, save):
    rows = [HEADER, ROWS[0], ["M-2", None, 1250, 20.25], ["Subtotal", None, 1750, 32.75], *ROWS[2:]]
    assert units(write(save(rows, "B2:B4"))) == ROWS


def test_a_total_is_known_by_its_formula_or_refused_for_its_sums(write):
    rows = [HEADER, *ROWS[:2], ["Hall 1", "mixer", "=SUM(C2:C3)", 32.75], *ROWS[2:]]
    assert units(write(workbook(rows))) == ROWS
    rows[3] = ["Mixers", "mixer", 1750, 32.75]
    assert "'Mixers' is the sum of the rows above it" in refusal(units, write(delimited(rows)))


def test_a_unit_may_look_like_a_total(write):
    rows = [*ROWS, ["R-3", "reactor", 6500, 115.5], ["Total condenser", "reactor", 300, 5]]
    assert units(write(delimited([HEADER, *rows]))) == rows


@pytest.mark.parametrize(("stored", "stale", "rent"), [(0, True, None), (0, False, 0), (12.5, True, 12.5)])
def test_a_stored_zero_counts_only_once_it_was_calculated(write, stored, stale, rent):
    def dress(sheet):
        sheet.parent.calculation.fullCalcOnLoad = stale or None

    rows = [HEADER, ["M-1", "mixer", 500, "=E2/24"], *ROWS[1:]]
    file = write(workbook(rows, dress, [(rb"</f><v ?(/>|></v>)", f"</f><v>{stored}</v>".encode())]))
    if rent is None:
        assert "column D 'rental [USD/h]': holds a formula that was never calculated" in refusal(units, file)
    else:
        assert units(file)[0][3] == rent


THOUSANDS = [[*row[:3], row[3] * 24 / 1000] for row in ROWS]


@pytest.mark.parametrize(
    "rent",
    [
        *(
            ["Daily rental ($)", below]
            for below in ("thousands", "in thousands of USD", "'000", "x 1000", "k$")
        ),
        ["Rental", "USD/day", "(000s)"],
        ["Rental (USD thousands/day)"],
        ["Daily rental ($000)"],
        ["Rental (kUSD)", "per day"],
    ],
    ids=str,
)
def test_a_scale_in_the_header_is_applied(write, rent):
    header = [[*HEADER[:3], rent[0]], *(["", "", "", cell] for cell in rent[1:])]
    assert [row[3] for row in units(write(delimited(header + THOUSANDS)))] == pytest.approx(
        [r[3] for r in ROWS]
    )


@pytest.mark.parametrize("remark", ["All costs in thousands", "Plant list (USD '000)", "* Rents are in k$"])
@pytest.mark.parametrize("at", [0, 5])
def test_a_scale_in_a_title_or_a_footnote_is_refused(write, remark, at):
    rows = [HEADER, *ROWS]
    rows.insert(at, [remark])
    file = write(delimited(rows))
    assert f"row {at + 1}: '{remark}' may scale the numbers" in refusal(units, file)
    assert units({"file": file, "ignore": [remark]}) == ROWS


@pytest.mark.parametrize(
    "below", [["", "", "thousands", ""], ["", "", "", "lakhs"], ["", "", "", "for each of the shifts"]]
)
def test_words_below_a_heading_are_never_passed_over(write, below):
    assert "row 2" in refusal(units, write(delimited([HEADER, below, *ROWS])))


def test_a_format_that_shows_thousands(write):
    def shown(number_format, heading):
        def dress(sheet):
            sheet["C4"].number_format = number_format

        return write(workbook([["name", "type", heading, HEADER[3]], *ROWS], dress))

    assert units(shown('0.0," m³"', "volume [m3]"))[2][2] == 2000
    assert units(shown('0.0,"k"', "volume [L]"))[2][2] == 2000
    assert "is shown in thousands" in refusal(units, shown("0.0,", "volume [m3]"))


def ratings(file, name="temperature"):
    unit = case(units=file).units[0]
    return getattr(unit, f"min_{name}"), getattr(unit, f"max_{name}")


BLANK = [None] * 4


@any_file
@pytest.mark.parametrize(
    "header",
    [
        [[*HEADER, "Temperature (°C)", None], [*BLANK, "Min", "Max"]],
        [[*BLANK, "Design temperature", None], [*HEADER, "min. [°C]", "max. [°C]"]],
        [[*HEADER, "Temperature", None], [*BLANK, "Min", "Max"], [*BLANK, "°C", "°C"]],
        [
            ["Tag", "Type", "Volume [L]", "Rental", "Temperature [°C]", None],
            [None, None, "L", "USD/h", "Min", "Max"],
        ],
        [
            ["Tag", "Type", "Vessel", None, "Temperature (°C)", None],
            [None, None, "Volume [L]", "Rent (USD/h)", "Min", "Max"],
        ],
    ],
    ids=["below", "above", "three rows", "with units", "neither row whole"],
)
def test_a_header_of_several_rows(write, save, header):
    body = [[*row, -10, 180] for row in ROWS]
    file = write(save([*header, *body[:2], *header, *body[2:]], "E1:F1"))
    assert units(file) == ROWS
    assert ratings(file) == (263.15, 453.15)


def test_a_second_header_row_keeps_the_other_columns(write):
    rows = [[*HEADER[:2], "Volume [L]", "", HEADER[3], "Status"], ["", "", "Min", "Nominal"]]
    rows += [[*row[:2], 1, *row[2:], "ok"] for row in ROWS] + [["X-1", "mixer", 1, 9, 9, "sold"]]
    assert units({"file": write(delimited(rows)), "only": {"Status": "ok"}}) == ROWS


@any_workbook
def test_one_cell_cannot_serve_two_keys(write, save):
    rows = [HEADER, ["M-1", "mixer", 500, None], *ROWS[1:]]
    assert "row 2, column D 'rental [USD/h]': is merged with column C" in refusal(
        units, write(save(rows, "C2:D2"))
    )


def rated(write, heading, cell):
    return write(delimited([[*HEADER, heading], *([*row, cell] for row in ROWS)], ";"))


@pytest.mark.parametrize(
    ("heading", "cell", "name", "ends"),
    [
        ("Design temperature (°C)", "-20/+200", "temperature", (253.15, 473.15)),
        ("Max temp (°C)", "200 / -20", "temperature", (253.15, 473.15)),
        ("Temperature range", "-20…200 °C", "temperature", (253.15, 473.15)),
        ("Temperature min/max [°C]", "20/200", "temperature", (293.15, 473.15)),
        ("Operating temperature (°C)", "-80--20,5", "temperature", (193.15, 252.65)),
        ("Design pressure", "FV to 6 barg", "pressure", (0, 701_325)),
        ("Design pressure (barg)", "6/FV", "pressure", (0, 701_325)),
        ("Pressure (barg)", "-1 – 6", "pressure", (1325, 701_325)),
        ("Pressure rating", "ATM to 0.6 MPaG", "pressure", (101_325, 701_325)),
        ("Min pressure (barg)", "Full vacuum", "pressure", (0, None)),
        ("Fill range", "20-85 %", "fill", (0.2, 0.85)),
    ],
)
def test_a_range_in_a_cell(write, heading, cell, name, ends):
    assert ratings(rated(write, heading, cell), name) == pytest.approx(ends)


@pytest.mark.parametrize("cell", ["6/10", "10-6"])
def test_two_ratings_are_no_range(write, cell):
    assert "may not be a range" in refusal(units, rated(write, "Design pressure (barg)", cell))


def test_headings_as_a_program_writes_them(write):
    assert units(write(delimited([["reactor_name", "type", "V_L", "rental_USD_h"], *ROWS]))) == ROWS
    (water,) = case(components=write("name,M_g_mol,rho_kg_m3\nwater,18,998\n")).components.values()
    assert (water.molar_mass, water.density) == (0.018, 0.998)


def test_the_advice_for_a_column_suits_its_numbers(write):
    found = refusal(case, components=write("Name,MW,Density\ntoluene,92.14,867\n"))
    assert "as in 'MW [g/mol]', or" in found
    assert "as in 'Density [kg/m3]', or" in found


def test_what_the_other_workbooks_hide_is_not_guessed(write):
    rows = [[*HEADER, "Min fill (%)"], *([*row, 0.2] for row in ROWS)]
    assert "a fraction or a percentage" in refusal(units, write(xls(rows)))
    rows = [[*HEADER, "Max temp (°C)"], *([*row, "#N/A"] for row in ROWS)]
    assert "holds the error #N/A" in refusal(units, write(ods(rows)))
    assert "rows 2, 3, 4, 5: a cell was read as empty" in case(units=write(xls(rows))).notes[0]
    endless = '<table:table-cell office:value-type="float" office:value="1"/>'
    assert "past the limit" in refusal(units, write(ods(rows, tail=endless)))


def changeovers(file):
    return {(entry.before, entry.after): entry.time for entry in planned(changeovers=file).changeovers}


@any_workbook
def test_merged_cells_of_a_grid(write, save):
    rows = [
        ["From / To [h]", "Red", "Green", "Blue"],
        ["Red", "-", 1, None],
        ["Green", 5, "-", 2],
        ["Blue", None, 3],
    ]
    assert changeovers(write(save(rows, "C2:D2", "B3:B4"))) == {
        **{("Red", "Green"): 1, ("Red", "Blue"): 1, ("Green", "Blue"): 2},
        **{("Green", "Red"): 5, ("Blue", "Red"): 5, ("Blue", "Green"): 3},
    }


def grid(above, beside, corner):
    """7 h stands in the row of Red and the column of Green."""
    return [above, [None, corner, "Red", "Green"], [beside, "Red", "-", "7 h"], [None, "Green", "0 h", "-"]]


@any_file
@pytest.mark.parametrize(
    ("above", "beside", "corner", "pair"),
    [
        ([None, None, "From"], "To", "Time", ("Green", "Red")),
        ([None, None, "Previous product"], None, "Next product", ("Green", "Red")),
        ([None], "To:", None, ("Green", "Red")),
        ([None], None, "From → / To ↓", ("Green", "Red")),
        (["Columns = from; rows = to"], None, None, ("Green", "Red")),
        ([None, None, "To"], "From", None, ("Red", "Green")),
        ([None, "From", "To"], None, None, ("Red", "Green")),
        (["Changeover from column C-1"], None, "From → To", ("Red", "Green")),
    ],
)
def test_the_labels_of_a_grid_give_its_direction(write, save, above, beside, corner, pair):
    assert changeovers(write(save(grid(above, beside, corner)))) == {pair: 7}


def test_the_totals_of_a_grid(write):
    text = "From/To [h],Red,Green,Total\nRed,0,2,2\nGreen,3,0,3\nTotal,3,2,5\n"
    assert changeovers(write(text)) == {("Red", "Green"): 2, ("Green", "Red"): 3}


def test_a_table_with_no_rows_is_noted(write):
    assert "so there are no changeovers" in planned(changeovers=write("From,To,Time\n")).notes[0]


def test_a_grid_in_doubt(write):
    assert "heads no grid" in refusal(changeovers, write("Green,Red,From/To [h]\n2,0,Red\n0,3,Green\n"))
    assert "in doubt" in refusal(changeovers, write(workbook(grid([None, None, "From"], None, "From / To"))))
    assert "may scale" in refusal(changeovers, write(workbook(grid(["In thousands"], None, None))))
    notes = planned(changeovers=write("From/To [h],Red,Green\nRed,,2\nGreen,,\n")).notes
    assert "no changeover, for Green to Red" in notes[1]


def periods(file):
    calendar = planned(calendar={"start": "2027-04-01", "outages": file}).calendar
    return [calendar.period(outage) for outage in calendar.outages]


THIRD, FOURTH = datetime(2027, 4, 3), datetime(2027, 4, 4)


@any_file
@pytest.mark.parametrize(
    ("header", "row", "period"),
    [
        ("Date,From,To", [THIRD, time(7), time(15, 30)], (55, 63.5)),
        ("To,From,Day", [time(6), time(22), THIRD], (70, 78)),
        ("Date,From,To", [THIRD, "7 am", "24:00"], (55, 72)),
        ("Start,Time,End,Time", [THIRD, time(7), FOURTH, time(9)], (55, 81)),
        ("Start time,Start date,End time,End date", [time(7), THIRD, None, FOURTH], (55, 72)),
        ("Start date,Start time,End time", [THIRD, time(7), time(9)], (55, 57)),
        ("Date,Time,Duration [h]", [THIRD, time(7), time(2, 30)], (55, 57.5)),
    ],
)
def test_dates_apart_from_their_times(write, save, header, row, period):
    assert periods(write(save([["Unit", *header.split(",")], ["R-1", *row]]))) == [period]


def test_dates_and_times_under_one_heading(write):
    text = "Unit;Start;;End;\n;Date;Time;Date;Time\nR-1;03.04.2027;7:00;14.04.2027;9:00\n"
    assert periods(write(text)) == [(55, 321)]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("From,To", [time(8), time(16)], "a time of day with no date"),
        ("Date,From [h],To [h]", [THIRD, 8, 16], "'8' is not a time of day"),
        ("Start,Time,End,Time", [THIRD, 1400, FOURTH, 1800], "'1400' is not a time of day"),
        ("Start,Heure,End", [THIRD, time(8), FOURTH], "holds times of day"),
        ("Start,Time,End", [THIRD + timedelta(hours=6), time(8), FOURTH], "has the time 06:00"),
    ],
)
def test_times_in_doubt(write, header, row, message):
    assert message in refusal(periods, write(workbook([["Unit", *header.split(",")], ["R-1", *row]])))


def test_a_count_of_days_goes_by_the_workbook(write):
    def from_1904(sheet):
        sheet.parent.epoch = CALENDAR_MAC_1904

    rows = [["Unit", "Start", "End"], ["R-1", (THIRD - datetime(1904, 1, 1)).days, FOURTH]]
    assert periods(write(workbook(rows, from_1904))) == [(48, 72)]
    assert "from 1900 or 1904" in refusal(periods, write(xls(rows)))


def test_check_shows_every_table(write):
    # It gives one atmosphere at 1700 / 5 + 33.42 = 373.42 K.
    antoine = {"equation": "antoine", "coefficients": [5, 1700, -33.42]}
    curve = antoine | {"pressure_unit": "atm", "temperature_unit": "K"}
    loaded = planned(
        components={
            "water": {"molar_volume": "18 mL/mol", "price": "2 USD/m3", "vapour_pressure": curve},
            "salt": {"phase": "dissolved", "price": "3 USD/mol"},
        },
        changeovers=write("From/To [min],Red,Green\nRed,0,90\nGreen,0,0\n"),
        calendar={"start": "2027-04-01", "outages": [{"start": "30 h", "duration": "1 day"}]},
    )
    lines = [" ".join(line.split()) for line in str(batchopt.check(loaded)).splitlines()]
    assert "water 0.018 0.002 USD/L 373.4 K (100.3 °C)" in lines
    assert "Red Green all units 1.5" in lines
    assert "all units Fri 2027-04-02 06:00 Sat 2027-04-03 06:00 30 24" in lines


@any_file
def test_any_mix_of_layouts_gives_the_same_units(write, save):
    rng = random.Random(11)
    for _ in range(12):
        header = [[*HEADER, "Max temp (°C)"]]
        body = [[*row, rng.choice([150, "-20/+150", "0 to 150 °C"])] for row in ROWS]
        if rng.random() < 0.5:
            header = [[*HEADER[:3], "Rental", "Temperature"], [None, None, None, "$/h", "Max (°C)"]]
        for extra in rng.sample([["Subtotal", "mixer", 9, 9, None], ["Total", *BLANK], [None] * 5], 2):
            body.insert(rng.randint(1, len(body)), extra)
        order = rng.sample(range(5), 5)
        rows = [["Site list"]] * rng.randint(0, 2) + [[row[i] for i in order] for row in header + body]
        file = write(save(rows))
        assert (units(file), ratings(file)[1]) == (ROWS, 423.15), rows
