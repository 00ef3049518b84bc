import pickle
import subprocess
import sys
from datetime import date, datetime

import pint
import pytest

from batchopt.case.dates import parse_clock, parse_date
from batchopt.case.quantities.measures import parse_measure
from batchopt.case.quantities.quantity import parse_quantity, spell
from batchopt.case.quantities.symbols import ANY_CASE, EXACT, SYMBOLS
from batchopt.case.reading.plain import plain


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        (
            "L",
            2000,
            "2 m3|2 m³|2m^3|2 M3|2 cubic metres|2000 l|2 000 L|2'000 litres|20 hl|2e3 L|2×10³ L|2\xa0m3",
        ),
        ("L", 500 * 231 * 0.254**3, "500 gal|500 US gallons|500 gal (US)"),
        ("L", 4.54609, "1 imperial gallon|1 UK gal"),
        ("K", 353.15, "80 °C|80°C|80 degC|80 deg C|80 ℃|80 ºC|80 oC|80 Celsius|176 °F|176 degF|353.15 K"),
        ("K", 233.15, "-40 °C|−40 °F"),
        ("h", 1.5, "1.5 hr|1.5 Hours|90 min|90 mins.|5400 s|1 h 30 min|1h30|0.0625 day"),
        (
            "money/h",
            45,
            "$45/h|45 $/h|45 USD/hr|USD 45/h|$45 per hour|$1,080.00/day|1.08 kUSD/d|45 EUR/h|€45/h",
        ),
        ("kg", 10_000, "10 t|10 tonnes|10 metric tons|10000 KG|10,000.0 kg"),
        ("kg", 907.18474, "1 short ton|2000 lb"),
        ("", 0.98, "98 %|98%|0.98|98 percent|980000 ppm"),
        ("Pa", 301_325, "2 barg|2 bar(g)|3.01325 bar|301.325 kPa|3.01325 bar abs"),
        (
            "Pa",
            501_325,
            "0.4 MPaG|0.4 MPa(G)|0.4 MPAG|4 bar-g|4 barü|4 bar gauge|400 kPa g|4000 hPag|0.501325 MPaA",
        ),
        ("Pa", 2 * 98_066.5 + 101_325, "2 kg/cm2g|2 kgf/cm² G|2 kg/cm2 (g)|2 atü"),
        ("Pa", 2 * 98_066.5, "2 kg/cm²|2 kgf/cm2|2 ata"),
        ("Pa*h", 0.9 / 3600, "900 mPa s|900 mPa·s|900 mPa.s|900 mPas|900 cP|900 cp|0.9 Pa s|0.9 Pas|9 P"),
        ("kg", 2000, "2 Mg|0.002 kt|2e6 gm|2 megagrams|0.002 kilotonnes|2e9 milligrams"),
        ("1/h", 60, "1 1/min|1 /min|1 min^-1|1 min-1|1 min⁻¹|1 per minute"),
        ("kJ/mol/K", 0.075, "75 J/mol K|75 J/(mol·K)|75 J/mol/°C|75 J mol-1 K-1|75 kJ/kmol.K"),
        ("kJ/kg/K", 4.1868, "1 Btu/lb/°F"),
        ("kg/L", 0.867, "867 kg/m3|0.867 g/cm³|0.867 g/mL|0.867 g/cc"),
        ("money/h/L", 0.005, "120 USD/(m³·day)|5 USD/h/m3"),
        ("kJ/h", 0.7457 * 3600, "0.7457 kW"),
    ],
)
def test_quantities_as_people_type_them(unit, value, spellings):
    for text in spellings.split("|"):
        assert parse_quantity(text, [unit]) == pytest.approx(value, rel=1e-12), text


def test_our_own_table_of_units_agrees_with_pint():
    registry, compared = pint.UnitRegistry(), 0
    # Pint reads short lower-case words as other things, such as c for the speed of light.
    words = [
        word
        for word in (*EXACT, *ANY_CASE)
        if len(word) > 3 or word in "mL mg MJ MW kg lb atm bar psi gal ft"
    ]
    for word in words:
        ours = parse_measure(word)
        try:
            theirs = registry.Quantity(1.0, word).to(ours.working.replace("h", "hour") or "dimensionless")
        except (pint.PintError, ValueError):
            continue
        assert float(ours.scale + ours.offset) == pytest.approx(theirs.magnitude, rel=1e-9), word
        compared += 1
    assert compared > 50


def test_usual_units_and_mistakes_do_not_wait_for_pint():
    script = (
        "import sys; from batchopt.case.reading.tables.header import is_measure;"
        "print([is_measure(text) for text in ('USD/(m³·day)', 'basis', 'litrs')], 'pint' in sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert shown == "[True, False, False] False\n"


def test_a_rare_unit_is_looked_up_in_pint():
    assert parse_quantity("1 horsepower", ["kJ/h"]) == pytest.approx(745.69987 * 3.6)
    assert parse_quantity("1 oil_barrel", ["L"]) == pytest.approx(158.987295)
    for text in ("1e6 µL", "1e6 uL", "1e6 microliters", "100 cl"):
        assert parse_quantity(text, ["L"]) == pytest.approx(1)


def test_every_listed_symbol_is_read():
    assert all(parse_measure(word).dimension for word in SYMBOLS - {"ML", "Ml", "mPa"})


def test_the_differences_of_pint():
    step = pint.Quantity(18, "delta_degF")
    assert parse_quantity(plain(step), ["K"], difference=True) == 10
    assert parse_quantity(plain(pint.Quantity(4.2, "kJ/kg/delta_degC")), ["kJ/kg/K"]) == 4.2
    with pytest.raises(ValueError, match="is a temperature difference"):
        parse_quantity(plain(step), ["K"])


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        (500, "L", 'needs a unit; write it as in "500 L"'),
        ("1,250 L", "L", "ambiguous; write 1250 or 1.250"),
        ("1,5 h", "h", "write 1.5"),
        ("10 ton", "kg", "'ton' is ambiguous; write t for 1000 kg"),
        ("10 MT", "kg", "ambiguous"),
        ("2 ML", "L", "ambiguous"),
        ("5 gr", "kg", "write g for grams"),
        ("5 hs", "h", "write h for hours"),
        ("5 Mlb", "kg", "write klb for 1000 lb"),
        ("5 Mgal", "L", "write kgal"),
        ("5 kilotons", "kg", "write kt"),
        ("5 USD/bag", "money/kg", "give it in kg"),
        ("5 dh", "h", "not a unit"),
        ("5 Mm3", "L", "not a unit"),
        ("5 mPa", "Pa", "write MPa"),
        ("5 klitrs", "L", "not a unit that batchopt knows; write its full name"),
        ("5 Mmoll", "mol", "not a unit that batchopt knows; write its full name"),
        (92.14, "kg/mol", 'as in "92.14 g/mol"$'),
        (0.092, "kg/mol", 'as in "0.092 kg/mol"$'),
        (867, "kg/L", 'as in "867 kg/m3"$'),
        (6.3, "L", 'as in "6.3 m3" or "6.3 L"$'),
        (80, "K", 'as in "80 °C"$'),
        (6, "Pa", 'as in "6 bar" or "6 barg"$'),
        (-52000, "kJ/mol", 'as in "-52000 J/mol"$'),
        ("80 degrees", "K", "write °C, °F or K"),
        ("2 shifts", "h", "give it in hours"),
        ("30 m", "h", "wrong dimension; use h"),
        ("500 litrs", "L", "did you mean"),
        ("€45 USD/h", "money/h", "one currency"),
        ("98 wt%", "", "names a basis"),
        ("1 kg/kg", "L/L", "wrong dimension"),
        ("1:30", "h", "not one decimal number"),
        ("1 1/2 h", "h", "not one decimal number"),
        ("2-3 h", "h", "one number"),
        ("nan L", "L", "not a finite number"),
        (float("inf"), "", "not a finite number"),
        ("1e999 L", "L", "too large"),
        ("1 L^99", "L", "too high a power"),
        ("1" * 500, "", "limit of 120"),
        (True, "", "expected a value"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_hint(text, unit, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity(text, [unit])


def test_a_temperature_and_a_difference_are_not_confused():
    assert parse_quantity("10 °C", ["K"]) == 283.15
    assert parse_quantity("10 °C", ["K"], difference=True) == 10
    assert parse_quantity("18 °F", ["K"], difference=True) == 10
    assert parse_quantity("0.5 °C/min", ["K/h"]) == 30
    assert parse_quantity("1 USD/L/°F", ["money/L/K"]) == 1.8
    with pytest.raises(ValueError, match="is a temperature difference"):
        parse_quantity("10 delta_degC", ["K"])


def test_a_value_survives_spelling_and_pickling_to_the_last_digit():
    read = parse_quantity(spell(0.1 + 0.2, "money/h", "EUR"), ["money/h"])
    copy = pickle.loads(pickle.dumps(read))
    assert (copy, copy.unit, copy.currency) == (0.1 + 0.2, "money/h", "EUR")


@pytest.mark.parametrize(
    "raw",
    [
        *("2027-03-25", "2027/3/25", "25/03/2027", "3/25/2027", "25.03.2027", "25-Mar-27", "25 March 2027"),
        *("Thu, March 25th, 2027", "2027-03-25T00:00:00", "3/25/2027 12:00 AM", 46471, date(2027, 3, 25)),
    ],
)
def test_dates(raw):
    assert parse_date(raw) == datetime(2027, 3, 25)


def test_times_of_day():
    assert parse_date(46471.75) == parse_date("25/03/2027 6:00 pm") == datetime(2027, 3, 25, 18)
    assert [parse_clock(text) for text in ("06:30", "12 am", "12 pm", "24:00")] == [6.5, 0, 12, 24]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("03/04/2027", "could be 2027-04-03 or 2027-03-04"),
        ("27-03-25", "which number is the year"),
        ("2027-02-30", "not a date that exists"),
        ("next week", "not a date"),
    ],
)
def test_doubtful_dates_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_date(text)
