"""The chart shows the schedule, all of it, and nothing else."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import batchopt
from batchopt.report.gantt import plot_gantt, save_gantt
from batchopt.schedule.campaign import schedule_lines
from tests.schedule.plants import job_shop, line, lines_of
from tests.support import study


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def month():
    case = study("multiproduct-month")
    return case, schedule_lines(case, lines_of(case), thorough=False)


def bars(ax):
    """Each bar's label, unit, start and end."""
    units = [label.get_text() for label in ax.get_yticklabels()]
    return sorted(
        (drawn.get_label(), units[round((box.y0 + box.y1) / 2)], box.x0, box.x1)
        for drawn in ax.collections
        for box in (path.get_extents() for path in drawn.get_paths())
    )


def test_the_bars_are_the_rows_of_the_schedule(month):
    case, schedule = month
    names = {"setup": "Set-up", "hold": "Hold (waiting in the unit)"}
    expected = [
        (
            r.product if r.activity == "process" else names.get(r.activity, r.activity.title()),
            r.unit,
            r.start,
            r.end,
        )
        for r in schedule.operations
    ]
    assert bars(plot_gantt(case, schedule)) == sorted([*expected, ("Outage", "R-2", 216, 312)])


@pytest.mark.parametrize("products", [0, 1, 30])
def test_every_colour_is_in_the_legend_and_means_one_thing(month, products):
    case = (
        job_shop({f"P{n}": [("U", 1)] for n in range(products)}, batches={"P0": 5}) if products else month[0]
    )
    ax = plot_gantt(case, schedule_lines(case, lines_of(case), thorough=False))
    keys = {key.get_label(): key for key in ax.figure.legends[0].get_patches()}
    looks = {(to_hex(key.get_facecolor()), key.get_hatch()) for key in keys.values()}
    assert len(looks) == len(keys) >= max(products, 5)
    for drawn in ax.collections:
        key = keys[drawn.get_label()]
        assert to_hex(drawn.get_facecolor()[0]) in (to_hex(key.get_facecolor()), to_hex(key.get_edgecolor()))


@pytest.mark.parametrize("batches", [1, 30])
def test_a_five_minute_step_can_be_seen_in_a_thirty_day_campaign(batches):
    result = batchopt.evaluate(line([720 / batches, 5 / 60], 1000 * batches))
    canvas = FigureCanvasAgg(Figure(figsize=(10, 3), dpi=100))
    ax = result.plot_gantt(canvas.figure.subplots())
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
    for row in (row for row in result.schedule.operations if row.unit == "U2"):
        x, y = ax.transData.transform((row.start, 1)).astype(int)
        near = pixels[y, x - 1 : x + 2]
        assert (near[:, 2] - near[:, 0]).max() > 50  # clearly blue


def test_tanks_lie_beneath_and_a_long_campaign_is_enlarged():
    short, long = (batchopt.evaluate(line([4, 2], 1000 * n, volumes=[1000, 500])) for n in (3, 500))
    _, tank = short.plot_gantt().figure.axes
    assert max(tank.lines[0].get_ydata()) == short.schedule.tanks[0].size == 500
    whole, tank, zoom = long.plot_gantt().figure.axes
    assert max(tank.lines[0].get_ydata()) == 500
    assert whole.get_xlim()[1] >= 2004
    assert 8 <= zoom.get_xlim()[1] <= 24


def test_the_bottleneck_is_marked_on_its_row():
    ax = batchopt.evaluate(line([2, 5, 3], 5000, "NIS")).plot_gantt()
    assert [text.get_position()[1] for text in ax.texts if "bottleneck" in text.get_text()] == [1]


def test_bars_that_share_a_pixel_keep_their_total_length():
    ax = batchopt.evaluate(line([1, 0.25], 4_000_000)).plot_gantt()
    lengths = [np.ptp(path.vertices[:, 0]) for drawn in ax.collections for path in drawn.get_paths()]
    assert sum(lengths) == pytest.approx(4000 * 1.25)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_formats_and_names_that_look_like_formulas(tmp_path, suffix, start):
    routes = {r"$\bad$": [("$U_{$ 反应器", 1)], "_hidden": [("x" * 150, 0)]}
    case = job_shop(routes, name=r"$5 or $\x")
    save_gantt(case, schedule_lines(case, lines_of(case)), tmp_path / f"chart.{suffix}")
    assert (tmp_path / f"chart.{suffix}").read_bytes().startswith(start)


def test_another_format_is_refused(month, tmp_path):
    with pytest.raises(batchopt.InputError, match=r"\.png, \.svg or \.pdf"):
        save_gantt(*month, tmp_path / "chart.docx")


@pytest.mark.parametrize("hours", [30, 300])
def test_dates_ignore_matplotlibs_time_zone(hours):
    result = batchopt.evaluate(job_shop({"P": [("U", hours)]}, calendar={"start": "2030-01-07 08:00"}))

    def ticks(zone):
        with pyplot.rc_context({"timezone": zone}):
            (top,) = result.plot_gantt().child_axes
            return [(label.get_position()[0], label.get_text()) for label in top.get_xticklabels()]

    assert ticks("America/Los_Angeles") == ticks("UTC") != []
