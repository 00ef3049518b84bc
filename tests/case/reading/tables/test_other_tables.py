"""Tables of components, changeovers and outages."""

from datetime import datetime, time, timedelta

import pytest

from tests.case.plant import case, planned, refusal, workbook

CHANGEOVERS = {("Red", "Green"): 1.5, ("Green", "Red"): 4, ("Blue", "Red"): 0.5}
GRID = [
    ["From \\ To [h]", "Red", "Green", "Blue"],
    ["Red", "x", 1.5, "-"],
    ["Green", 4, 0, None],
    ["Blue", 0.5],
]


def test_components(write):
    text = (
        "Substance;MW (g/mol);Density [kg/m³];Price;Disposal (USD/t)\n"
        "CO;28;800;2,5 USD/kg;(50)\nCo;58,9;8.900;n/a;120-\n"
    )
    found = case(components=write(text)).components
    values = {name: (c.molar_mass, c.density, c.price, c.disposal) for name, c in found.items()}
    assert values == {"CO": (0.028, 0.8, 2.5, -0.05), "Co": (0.0589, 8.9, 0, -0.12)}


def test_a_zero_density_in_a_table_names_the_cell_and_the_component(write):
    found = refusal(case, components=write("name,molar mass [g/mol],density [kg/L]\nwater,18,0\n"))
    assert "row 2, column C 'density [kg/L]' (components.water.density): 0 kg/L must be above zero" in found


@pytest.mark.parametrize(
    "content",
    [
        "From,To,Time\nRed,Green,90 min\nGreen,Red,4 h\nBlue,Red,0:30:00\n",
        "Next product;Previous product;Duration (h)\nGreen;Red;1,5\nRed;Green;4:00\nRed;Blue;0,5\n",
        "Changeover times\n\n,Red,Green,Blue\nRed,,1.5 h,\nGreen,4 h,,\nBlue,30 min,,\n",
        "FROM/TO (H);RED;GREEN;Notes\nRed;0,0;1,5;wet\nGreen;4;0,0;\nBlue;0,5;;\n",
        workbook(GRID),
        workbook(
            [
                ["from", "to", "time"],
                ["Red", "Green", time(1, 30)],
                ["Green", "Red", timedelta(hours=4)],
                ["Blue", "Red", "0.5 h"],
            ]
        ),
    ],
    ids=["list", "synonyms", "grid", "loose grid", "grid in a workbook", "times in a workbook"],
)
def test_changeovers(write, content):
    found = planned(changeovers=write(content)).changeovers
    assert {(entry.before, entry.after): entry.time for entry in found} == CHANGEOVERS


def test_a_grid_of_costs(write):
    (entry,) = planned(changeovers=write("From/To (USD),Red,Green\nRed,0,300\nGreen,,\n")).changeovers
    assert (entry.before, entry.after, entry.time, entry.cost) == ("Red", "Green", 0, 300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",Red,Green\nRed,,2\nGreen,3,\n", "row 2, column C: '2' has no unit of time or money"),
        ("From/To [],Red,Green\nRed,,2\nGreen,3,\n", "has no unit of time or money"),
        ("To \\ From [h],Red,Green\nRed,,2\nGreen,3,\n", "direction of the grid in doubt"),
        (
            "From,To,Time\nRed,Gren,1 h\n",
            "row 2, column B 'To' (changeovers.1.to): there is no product 'Gren'",
        ),
        ("From,To,Time\nRed,Green,1:30\n", "could be hours or minutes"),
        ("From,To,Umrüstzeit\nRed,Green,1 h\n", "no column gives time or cost"),
        ("From,To,Time,Kessel\nRed,Green,1 h,R-1\n", "column D 'Kessel': seems to name units"),
    ],
)
def test_doubtful_changeovers(write, text, message):
    assert message in refusal(planned, changeovers=write(text))


def outages(source):
    calendar = planned(calendar={"start": "2027-04-01", "outages": source}).calendar
    return [(outage.unit, calendar.period(outage)) for outage in calendar.outages]


@pytest.mark.parametrize(
    "content",
    [
        "Unit,Start,End\nR-1,2027-04-03,2027-04-14 06:00\n",
        "Equipment;From;Until\nR-1;03.04.2027;14.04.2027 06:00\n",
        "Tag,Start date,End date\nR-1,4/3/2027,4/14/2027 6:00 AM\n",
        "Unit,Start,End\nR-1,46480,46491.25\n",
        "Unit,Start [h],Duration (days)\nR-1,48,11.25\n",
        workbook([["Unit", "Start", "End"], ["R-1", datetime(2027, 4, 3), datetime(2027, 4, 14, 6)]]),
    ],
    ids=["ISO", "day first", "month first", "serial numbers", "hours", "workbook"],
)
def test_outages(write, content):
    assert outages(write(content)) == [(("R-1",), (48, 318))]


def test_a_date_that_the_file_does_not_settle_needs_the_case_to(write):
    file = write("Unit,Start,Duration\nR-1,03/04/2027,1 h\n")
    assert "row 2, column B 'Start': '03/04/2027' is ambiguous" in refusal(outages, file)
    assert outages({"file": file, "dates": "day first"}) == [(("R-1",), (48, 49))]


def test_dates_in_both_orders_are_refused(write):
    assert "unlike other dates" in refusal(outages, write("Unit,Start,End\nR-1,13/04/2027,04/15/2027\n"))
