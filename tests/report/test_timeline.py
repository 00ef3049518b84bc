"""One description of the Gantt chart, in the figure and in the page, on a plan that can be worked by hand."""

from datetime import datetime

import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from openpyxl import load_workbook

import batchopt
from batchopt.report.gantt.timeline import Timeline
from tests.report.browser import show
from tests.report.test_gantt import bars


def task(name, hours, **keys):
    return {
        "name": name,
        "model": "fixed",
        "unit_type": name,
        "time": f"{hours} h",
        "size_factor": "1 L/kg",
    } | keys


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    """R makes A-1 by 4 h, which F finishes at 6 h, 1 h late. B-1 follows in R, and A-2 at 20 h."""
    crew = [{"resource": "crew"}]
    case = batchopt.Case(
        campaigns="mixed",
        storage={"policy": "NIS"},
        units=[{"name": n, "type": n, "volume": "100 L", "rental": "1 USD/h"} for n in ("F", "R")],
        resources=[{"name": "crew", "capacity": 2}],
        calendar={
            "start": "2030-01-07 06:00",
            "shifts": [{"start": "06:00", "end": "22:00"}],
            "outages": [{"unit": "F", "start": "10 h", "end": "14 h", "reason": "seal"}],
        },
        products=[
            {"name": "A", "tasks": [task("R", 4, uses=crew), task("F", 2, uses=crew)]},
            {"name": "B", "tasks": [task("R", 3, uses=crew, operator=True)]},
        ],
        orders=[
            {"name": "A-1", "product": "A", "amount": "100 kg", "due": "5 h", "late_cost": "100 USD/h"},
            {"name": "A-2", "product": "A", "amount": "100 kg", "release": "20 h", "due": "30 h"},
            {"name": "B-1", "product": "B", "amount": "100 kg", "release": "4 h", "due": "7 h"},
        ],
    )
    return batchopt.evaluate(case)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("plan"))
    return folder


def work(ax):
    return [bar for bar in bars(ax) if bar[0] in "AB"]


def test_the_timeline_has_the_dates_the_shifts_and_what_is_late(result):
    timeline = Timeline(result.case, result.schedule)
    assert [row.unit for row in timeline.rows] == ["R", "F"]
    assert timeline.off_shift == [(16, 24)] and timeline.outages == {"R": [], "F": [(10, 14, "seal")]}
    assert {o.name: (o.finish, o.due, o.late) for o in timeline.orders} == {
        "A-1": (6, 5, True),
        "B-1": (7, 7, False),
        "A-2": (26, 30, False),
    }
    assert [(row.unit, row.end, due) for row, due in timeline.overdue.items()] == [("F", 6, 5)]
    (crew,) = timeline.levels
    assert (crew.name, crew.peak, crew.capacity) == ("crew", 2, 2)


def test_the_figure_takes_filters(result):
    assert work(result.plot_gantt(order="A-2")) == [("A", "F", 24, 26), ("A", "R", 20, 24)]
    assert work(result.plot_gantt(product="A", unit=["F"])) == [("A", "F", 4, 6), ("A", "F", 24, 26)]
    assert [label.get_text() for label in result.plot_gantt(product="B").get_yticklabels()] == ["R"]


@pytest.mark.parametrize("window", [(18, 30), ("18 h", "2030-01-08 12:00"), (datetime(2030, 1, 8), 30)])
def test_the_figure_takes_a_window(result, window):
    ax = result.plot_gantt(window=window)
    assert ax.get_xlim() == (18, 30) and len(work(ax)) == 2


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ({"order": "A-3"}, "no order 'A-3'"),
        ({"window": (5, 5)}, "must end after"),
        ({"window": 168}, "start and end"),
        ({"product": "B", "unit": "F"}, "drop a filter"),
    ],
)
def test_a_view_of_nothing_is_refused(result, view, words):
    with pytest.raises(batchopt.InputError, match=words):
        result.plot_gantt(**view)


def colour_at(browser, hours, y):
    """Of the canvas, which shows 30 h under 22 px of dates."""
    script = """const canvas = document.querySelector('canvas');
        const pen = new OffscreenCanvas(1, 1).getContext('2d');
        pen.drawImage(canvas, -Math.round(arguments[0] / 30 * canvas.width), -arguments[1]);
        return [...pen.getImageData(0, 0, 1, 1).data]"""
    *rgb, alpha = browser.execute_script(script, hours, 22 + y)
    return "#{:02x}{:02x}{:02x}".format(*rgb) if alpha else None


def rows_in(browser):
    return [item.text for item in browser.find_elements("css selector", "#gantt b")]


@pytest.mark.parametrize("width", [1200, 360])
def test_the_page_has_the_figures_rows_and_colours(result, folder, browser, width):
    keys = {
        key.get_label(): to_hex(key.get_facecolor())
        for key in result.plot_gantt().figure.legends[0].get_patches()
    }
    show(browser, folder / "report.html", width)
    assert rows_in(browser) == ["R", "F", "Orders", "crew"]
    assert [colour_at(browser, hours, 8) for hours in (1, 6.5, 9.5, 17)] == [
        keys["A"],
        keys["B"],
        None,
        keys["Off shift"],
    ]
    assert colour_at(browser, 5.5, 57) == keys["Past its date"]
    assert {item.text for item in browser.find_elements("css selector", "#gantt-key li")} >= set(keys)
    assert browser.find_elements("tag name", "h2")[1].text == "Schedule"
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []


def test_the_page_filters(folder, browser):
    from selenium.webdriver.support.select import Select

    show(browser, folder / "report.html", 1200)
    order, product, unit = (
        Select(browser.find_element("id", f"only-{key}")) for key in ("order", "product", "unit")
    )
    order.select_by_visible_text("A-2")
    assert [bool(colour_at(browser, hours, 8)) for hours in (1, 6.5, 25)] == [False, False, False]
    assert colour_at(browser, 25.5, 38) is not None
    order.select_by_index(0)
    product.select_by_visible_text("B")
    assert rows_in(browser) == ["R", "Orders", "crew"]
    unit.select_by_visible_text("F")
    assert browser.find_element("id", "no-bars").is_displayed()


def test_the_workbook_has_orders_by_date_and_resources(folder):
    book = load_workbook(folder / "result.xlsx")
    first = dict(zip(*list(book["Orders"].values)[:2], strict=True))
    assert (first["due"], first["finish"], first["late [h]"]) == (
        datetime(2030, 1, 7, 11),
        datetime(2030, 1, 7, 12),
        1,
    )
    assert [row[:3] for row in book["Resources"].values] == [("resource", "capacity", "peak"), ("crew", 2, 2)]
