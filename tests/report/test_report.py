import csv
import re
from datetime import datetime

import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from openpyxl import load_workbook
from pytest import approx

import batchopt
from batchopt.report.html import write_report
from batchopt.report.workbook import write_workbook
from tests.report.browser import show
from tests.studies.plants import REACT, first_order, two_vessels

NAMES = ["=1+1", "</script><script>window.ran=1</script>", "$x^$", "#N/A", "_a  b"]


def line_of(names, demand="500 kg", **keys):
    """A 100 L unit for each name, in series, each with a task of that name that takes 2 h."""
    units = [
        {"name": n, "type": f"t{i}", "volume": "100 L", "rental": "10 USD/h"} for i, n in enumerate(names)
    ]
    tasks = [
        {"name": n, "model": "fixed", "unit_type": f"t{i}", "time": "2 h", "size_factor": "1 L/kg"}
        for i, n in enumerate(names)
    ]
    products = [{"name": names[0], "demand": demand, "tasks": tasks}]
    return batchopt.Case(name=names[1], units=units, products=products, **keys)


def tables(path):
    return {page.title: [[cell.value for cell in row] for row in page] for page in load_workbook(path)}


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    batchopt.optimise(line_of(NAMES, calendar={"start": "2030-01-07T06:00"})).save(folder)
    return folder


def test_the_workbook_has_real_numbers_under_headers_with_units(tmp_path):
    case = first_order(0.99).with_values({f"{REACT}.temperature": "30 °C"})
    write_workbook(result := batchopt.optimise(case), tmp_path / "result.xlsx")
    book = tables(tmp_path / "result.xlsx")
    assert book["Cost lines"][0] == ["line", "cost [USD]", "share"]
    assert sum(row[1] for row in book["Cost lines"][1:-1]) == approx(result.cost.total)
    (unit,) = (dict(zip(book["Units"][0], row, strict=True)) for row in book["Units"][1:])
    assert [unit["batch [mol]"], unit["rental [USD/h]"], unit["batches"]] == approx([990, 100, 10000 / 990])
    assert ["B", "react.temperature", 30, "°C"] in [row[:4] for row in book["Settings"]]
    assert book["Charges"][1] == ["B", "react", "R", "A", approx(1000), approx(1000)]
    assert len(book["Schedule"]) == 1 + len(result.schedule.operations)
    assert book["Trajectories"][0][2] == "time [h]"
    assert [f"{REACT}.setup_time", "2 h"] in book["Inputs"]


def test_names_stay_text_in_the_workbook_and_the_csv_file(awkward):
    cells = [cell for page in load_workbook(awkward / "result.xlsx") for row in page for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b", "d"}
    book = tables(awkward / "result.xlsx")
    assert [row[0] for row in book["Plant"][1:]] == NAMES
    assert datetime(2030, 1, 7, 8) in book["Schedule"][1]
    with (awkward / "schedule.csv").open(encoding="utf-8") as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


@pytest.mark.parametrize("name", NAMES[:3])
def test_names_stay_text_in_a_sweep(name, tmp_path):
    sweep = batchopt.sweep(two_vessels(large=name), {f"rental.{name}": [1, 9]})
    figure = sweep.plot()
    figure.canvas.draw()
    texts = [text for text in figure.findobj(Text) if name in text.get_text().replace("\n", "")]
    assert len(texts) > 1 and not any(text.get_parse_math() for text in texts)
    pyplot.close(figure)
    assert "<script" not in sweep._repr_html_()
    if name.startswith("="):
        sweep.save(tmp_path)
        assert tables(tmp_path / "result.xlsx")["Break points"][1][1] == name
        for file in ("sweep.csv", "sweep-breaks.csv"):
            assert ",'=1+1," in (tmp_path / file).read_text("utf-8")


def test_an_infeasible_result_shows_its_nearest_design_and_marks_what_it_breaks(tmp_path):
    batchopt.optimise(two_vessels(horizon="1 h")).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "is not to be run" in page and "NOT TO BE RUN" in page and page.count('<tr class="alert">') == 2
    book = load_workbook(tmp_path / "result.xlsx")
    summary = {row[0].value: row[1].value for row in book["Summary"]}
    # Both vessels together are the quickest: 4 h, for 400 + 360 USD.
    assert "cost [USD]" not in summary and summary["cost of the nearest design [USD]"] == approx(760)
    assert book["What it breaks"]["A2"].font.color.rgb.endswith("C62828")


def test_a_result_with_no_design_at_all_has_only_its_reasons(tmp_path):
    batchopt.optimise(two_vessels().with_values({"products.P.tasks.make.ban": ["S", "L"]})).save(tmp_path)
    assert "<canvas" not in (tmp_path / "report.html").read_text("utf-8")
    assert list(tables(tmp_path / "result.xlsx")) == ["Summary", "Plant", "Inputs"]


def test_a_result_shows_as_tables_in_a_notebook(awkward):
    html = batchopt.load_result(awkward)._repr_html_()
    assert "<table>" in html and "cost [USD]" in html
    assert "<script" not in html and "&lt;script&gt;" in html


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_is_whole_in_a_browser(browser, awkward, width):
    show(browser, awkward / "report.html", width)
    run = browser.execute_script
    assert browser.title == NAMES[1]
    assert [
        item.get_attribute("textContent") for item in browser.find_elements("css selector", "#gantt .unit b")
    ] == NAMES
    assert set(NAMES) <= set(run("return [...document.querySelectorAll('td')].map(cell => cell.innerText)"))
    assert run("return window.ran") is None
    assert run("return document.documentElement.scrollWidth") <= width
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def point_at(browser, share, lane=0, dated=True):
    """Move the mouse to a share of the chart's width, and return the text that then shows."""
    from selenium.webdriver import ActionChains

    canvas = browser.find_element("tag name", "canvas")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
    x, y = (share - 0.5) * canvas.size["width"], 22 * dated + 30 * lane + 15 - canvas.size["height"] / 2
    ActionChains(browser, duration=0).move_to_element_with_offset(canvas, round(x), round(y)).perform()
    return browser.find_element("id", "tip").text


def window(browser):
    numbers = re.findall(r"[\d,.]+", browser.find_element("id", "window").text.partition(" h")[0])
    return [float(number.replace(",", "")) for number in numbers]


def test_the_gantt_chart_zooms_moves_and_tells(browser, awkward):
    from selenium.webdriver import ActionChains, Keys

    # Five batches through five stages of 2 h take 18 h.
    show(browser, awkward / "report.html", 1200)
    assert window(browser) == [0, 18]
    assert point_at(browser, 5 / 18, lane=1).splitlines() == [
        f"{NAMES[1]}: {NAMES[1]}, process",
        "=1+1, batch 2, 100 kg",
        "4 to 6 h (2 h)",
        "2030-01-07 10:00 to 2030-01-07 12:00",
    ]
    assert point_at(browser, 15 / 18) == ""
    browser.find_element("id", "zoom-in").click()
    assert window(browser) == [4.5, 13.5]
    assert "batch 5" in point_at(browser, 0.5)
    canvas = browser.find_element("tag name", "canvas")
    ActionChains(browser, duration=0).drag_and_drop_by_offset(canvas, canvas.size["width"] // 3, 0).perform()
    assert window(browser) == approx([1.5, 10.5], abs=0.05)
    canvas.send_keys(Keys.ARROW_LEFT)
    assert window(browser) == [0, 9]
    browser.find_element("id", "zoom-all").click()
    assert window(browser) == [0, 18]


def test_ten_thousand_batches_make_a_small_page_in_which_each_can_be_found(browser, tmp_path):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    page = tmp_path / "report.html"
    write_report(batchopt.evaluate(line_of(["R", "F"], demand="1000 t")), page)
    assert page.stat().st_size < 1e6
    show(browser, page, 1200)
    assert browser.execute_script("return document.querySelectorAll('*').length") < 1000
    canvas = browser.find_element("tag name", "canvas")
    point_at(browser, 0.5, dated=False)
    wheel = ActionChains(browser, duration=0).key_down(Keys.CONTROL)
    wheel.scroll_from_origin(ScrollOrigin.from_element(canvas), 0, -100).key_up(Keys.CONTROL).perform()
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
    start, end = window(browser)
    assert end - start == approx(0.8 * 20_002, abs=0.01)
    canvas.send_keys("+" * 11)
    start, end = window(browser)
    hour = 2 * round((start + end) / 4) + 1
    assert f"batch {(hour + 1) // 2}," in point_at(browser, (hour - start) / (end - start), dated=False)
