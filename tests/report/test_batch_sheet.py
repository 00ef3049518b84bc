"""The batch sheet's figures, each against arithmetic by hand."""

import math
from collections import defaultdict

import pytest
from openpyxl import load_workbook
from pytest import approx

import batchopt
from batchopt.report.batch_sheet import numbered, reading
from batchopt.report.html import write_report
from batchopt.report.workbook import write_workbook
from tests.report.browser import show

LIQUID = {"density": "1 kg/L"}
COMPONENTS = {
    name: LIQUID | {"molar_mass": f"{m} g/mol"} for name, m in zip("ABPS", (100, 50, 150, 100), strict=True)
}
DOSED = {
    "name": "react",
    "model": "reactor",
    "unit_type": "reactor",
    "charge": {"B": "1 kg", "S": "4 L"},
    "reactions": [{"equation": "A + B -> P", "k": "100 L/mol/h"}],
    "temperature": "25 °C",
    "doses": [
        {"component": "A", "composition": {"A": "2 kg", "S": "5 L"}, "rate": "0.5 kg/h", "during": "dose"}
    ],
    "periods": [{"name": "dose", "time": "4 h"}, {"name": "quench", "time": "1 h", "charge": {"S": "1 L"}}],
}


def case_of(tasks, units=(), components=COMPONENTS, **product):
    units = units or [{"name": "R", "type": "reactor", "volume": "1300 L"}]
    return batchopt.Case(
        units=[{"rental": "1 USD/h"} | unit for unit in units],
        components=components,
        products=[{"name": "P", "component": "P", "demand": "1 t", "tasks": tasks} | product],
    )


def lines(result, column=0):
    """One column, by instruction and then by item and unit."""
    found = defaultdict(dict)
    for row in result.rows["batch_sheet"]:
        found[row["instruction"]][row["item"], row["unit"]] = row["values"][column]
    return found


@pytest.fixture(scope="module")
def dosed():
    return batchopt.evaluate(case_of([DOSED], batches="full"))


def test_the_heel_the_dose_and_the_quench_are_apart_and_the_rate_is_the_plants(dosed):
    """The sheet once gave one charge of 1,000 L of S, and the laboratory's 0.5 kg/h."""
    sheet = lines(dosed)  # the stated batch fills 13 L, so a full one is 100 times as large
    assert list(sheet)[1:5] == [
        "Charge",
        "Dose (period dose)",
        "Charge (period quench)",
        "React (period quench)",
    ]
    assert sheet["Charge"] == approx({("B", "kg"): 100, ("B", "L"): 100, ("S", "kg"): 400, ("S", "L"): 400})
    dose = sheet["Dose (period dose)"]
    assert (dose["of which A", "kg"], dose["of which S", "L"], dose["time", "h"]) == approx((200, 500, 4))
    assert (dose["rate of the A in it", "kg/h"], dose["rate of mixture 1", "L/h"]) == approx((50, 175))
    assert sheet["Charge (period quench)"]["S", "L"] == approx(100)
    assert [row["volume"] for row in dosed.rows["charges"] if row["component"] == "S"] == approx(
        [400, 500, 100]
    )


def test_a_smaller_batch_has_its_own_column(dosed):
    full, last = dosed.rows["batch_sizes"]
    assert (len(full["batches"]), len(last["batches"])) == (3, 1)
    share = (1000 - 3 * full["amount"]) / full["amount"]
    dose = lines(dosed, 1)["Dose (period dose)"]
    assert (dose["rate of the A in it", "kg/h"], dose["time", "h"]) == approx((50 * share, 4))


def test_a_full_batch_is_shown_though_the_plan_has_none():
    result = batchopt.evaluate(case_of([DOSED], batches="equal"))
    assert [size["batches"] for size in result.rows["batch_sizes"]] == [(1, 2, 3, 4), ()]
    assert lines(result, 1)["Charge"]["B", "kg"] == approx(100)


def test_heating_takes_the_time_of_each_unit_and_amounts_in_limits_are_scaled():
    heat = {"name": "warm", "model": "heat", "unit_type": "reactor", "charge": {"P": "1 kg"}}
    heat |= {
        "temperature": "75 °C",
        "heating_medium": "125 °C",
        "heat_capacity": "2 kJ/L/K",
        "pin": ["R1", "R2"],
    }
    heat["specifications"] = [{"quantity": "amount", "component": "P", "min": "900 g"}]
    units = [
        {"name": name, "type": "reactor", "volume": f"{litres} L", "ua": f"{ua} kJ/h/K"}
        for name, litres, ua in (("R1", 600, 1000), ("R2", 400, 500))
    ]
    result = batchopt.evaluate(case_of([heat], units, batches="full"))
    for column, (litres, ua) in enumerate([(600, 1000), (400, 500)]):
        sheet = lines(result, column)
        assert sheet["Heat"] == approx(
            {("to", "°C"): 75, ("expected time", "h"): 2 * litres / ua * math.log(2)}
        )
        assert sheet["Check"] == approx(
            {("amount of P, at least", "kg"): 0.9 * litres, ("expected", "kg"): litres}
        )


def test_a_cut_has_its_amount_reflux_and_time():
    components = {name: COMPONENTS[name] | {"volatility": alpha} for name, alpha in (("S", 3), ("P", 1))}
    cuts = [{"name": "fore", "through": "S", "reflux": 2, "to": "waste"}]
    still = {"name": "strip", "model": "column", "method": "sharp", "unit_type": "still", "cuts": cuts}
    still |= {"charge": {"S": "3 kg", "P": "1 kg"}, "residue": "next"}
    units = [{"name": "C", "type": "still", "volume": "4000 L", "boilup": "10 kmol/h"}]
    cut = lines(batchopt.evaluate(case_of([still], units, components)))["Take cut fore, to waste"]
    # 3,000 kg is 30 kmol, and each is boiled three times.
    assert (cut["cut fore", "kg"], cut["reflux ratio", ""], cut["expected time", "h"]) == approx((3000, 2, 9))


def test_a_profile_has_a_line_for_each_step_and_a_gas_is_supplied():
    components = COMPONENTS | {"B": {"molar_mass": "50 g/mol", "phase": "gas"}}
    task = {key: DOSED[key] for key in ("name", "model", "unit_type")} | {
        "time": "3 h",
        "charge": {"A": "1 kg"},
    }
    task |= {"reactions": [{"equation": "A + B -> P", "k": "1 1/h", "orders": {"A": 1, "B": 0}}]}
    sheet = lines(batchopt.evaluate(case_of([task | {"temperature": ["40 °C", "60 °C"]}], (), components)))
    assert sheet["React"]["temperature, 0 min to 1 h 30 min", "°C"] == approx(40)
    assert sheet["React"]["temperature, 1 h 30 min to 3 h", "°C"] == approx(60)
    assert sheet["Supply, as it is used"]["B", "kg"] == approx(1000 / 3)


def test_the_workbook_has_the_sheet_as_numbers_and_one_page_wide(dosed, tmp_path):
    dosed.save(tmp_path)
    write_workbook(batchopt.load_result(tmp_path), tmp_path / "again.xlsx")
    page = load_workbook(tmp_path / "again.xlsx")["Batch sheet"]
    rows = [[cell.value for cell in row] for row in page]
    assert [1, "Charge", "B", "kg", approx(100)] in [row[:5] for row in rows]
    assert page.sheet_properties.pageSetUpPr.fitToPage and page.page_setup.fitToHeight == 0


def test_one_batch_prints_alone(dosed, browser, tmp_path):
    write_report(dosed, tmp_path / "report.html")
    show(browser, tmp_path / "report.html", 720)
    browser.execute_script("window.print = () => {}")
    browser.find_element("css selector", ".form input").send_keys(dosed.rows["batch_sizes"][0]["batches"][0])
    browser.find_element("css selector", ".form button").click()
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    text = browser.find_element("tag name", "body").text
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert text.startswith("Batch sheet for P") and "Initials" in text and "Cost" not in text
    assert "rate of the A in it 50 kg/h\n" in text


def test_readings_and_batch_numbers():
    values = [(1234.5678, "kg"), (1237.5, "kg"), (99.99512, "%"), (38.432, "°C"), (2.583, "h"), (0.05, "h")]
    assert [reading(*pair) for pair in values] == [
        *("1,235 kg", "1,237.5 kg", "99.9951 %", "38.4 °C", "2 h 35 min", "3 min")
    ]
    assert numbered([1, 2, 3, 4, 7, 9, 11, 13, 15, 20]) == "batches 1 to 4, 7, 9, … 15, 20"


def test_the_sheet_agrees_with_the_schedule_and_the_balance_through_storage_and_in_phase():
    """Two reactors share each batch 2 to 1, and a small mixer draws on the storage after them."""
    dilute = {"name": "dilute", "model": "mix", "unit_type": "mixer", "charge": {"S": {"ratio": "0.5 L/L"}}}
    dilute |= {"time": {"formula": "batch_volume / 500"}, "cleaning_time": "1 h"}
    volumes = {"R1": ("reactor", 800), "R2": ("reactor", 400), "M": ("mixer", 700)}
    units = [
        {"name": name, "type": kind, "volume": f"{litres} L"} for name, (kind, litres) in volumes.items()
    ]
    case = case_of(
        [DOSED | {"transfer_time": {"formula": "outlet_volume / 2000"}}, dilute], units, batches="full"
    )
    stages = [
        {"tasks": ["react"], "units": ["R1", "R2"], "in_phase": [["R1", "R2"]]},
        {"tasks": ["dilute"], "units": ["M"]},
    ]
    result = batchopt.evaluate(case.with_values({"in_phase": True}), {"products": {"P": {"stages": stages}}})
    hours = {(r.unit, r.batch, r.activity): r.end - r.start for r in result.schedule.operations}
    litres = 0.0
    for row in result.rows["batch_sheet"]:
        sizes = [size for size in result.rows["batch_sizes"] if size["stage"] == row["stage"]]
        for size, value in zip(sizes, row["values"], strict=True):
            timed = {
                ("", "time for the whole task"): "process",
                ("Transfer to storage, for dilute", "time"): "transfer",
            }
            if activity := timed.get((row["instruction"], row["item"])):
                assert [hours[size["unit"], n, activity] for n in size["batches"]] == approx(
                    [value] * len(size["batches"])
                )
            if (
                row["instruction"].startswith(("Charge", "Dose"))
                and row["item"] in ("S", "of which S")
                and row["unit"] == "L"
            ):
                litres += value * len(size["batches"])
    bought = sum(row["added"] for row in result.rows["balances"] if row["component"] == "S")
    assert litres == approx(0.1 * bought) and len(result.rows["batch_sizes"]) == 6
