"""The page in real Chromium, on a made-up tiled flight kilometers from the origin."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from onboard.model.points import Cloud
from stream.files import write_cloud
from stream.links.budget import Splitter
from stream.store import Store
from tests.stream.samples import points_of
from tests.stream.tiled import ROWS, START_S, strip
from tests.tools.ground.viewing import leading_number
from tools.ground.server import Viewer

LONG_FLIGHT = """async () => {
    const { TiledTrack } = await import("./tiled-track.js");
    const track = new TiledTrack();
    for (let index = 0; index < 60000; index++) {
        const time_s = index / 10 - 3 * (index % 2);
        track.note({ platform: 0, time_s, antenna_m: [time_s, 0, 9], tile_m: [0, 8, 0, 8], counters: {} }, 0);
    }
    return track.moments.map((moment) => moment.antennaM[0]);
}"""


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "flight.db") as store:
        store.add_platform("drone", endpoint="radio")
        yield store


def fly(store, steps):
    for batch in strip(steps):
        store.append(0, batch)


def spots(tab):
    """The rows and the columns of the cloud's pixels."""
    return np.nonzero(tab.pixels()[..., 3] > 0.05)


def amber(tab):
    """The columns of the pixels in the color of the lit ground's outline."""
    red, green, blue, _ = np.moveaxis(tab.pixels("backdrop"), 2, 0)
    return np.nonzero((red > green) & (green - blue > 0.15))[1]


def whitened(tab):
    """The rows and the columns of the pixels of fresh points."""
    pixels = tab.pixels()
    return np.nonzero((pixels[..., 3] > 0.5) & (pixels[..., :3].min(axis=2) > 0.58))


def test_the_site_is_framed_as_it_grows_until_the_user_takes_the_camera(store, viewer, tab):
    fly(store, range(12))
    tab.open(viewer.url)
    tab.page.click("[data-view=top]")
    width = tab.pixels().shape[1]
    for first, stop in ((12, 20), (20, 60)):
        fly(store, range(first, stop))
        tab.expect_count(ROWS * stop)
        _, columns = spots(tab)
        assert 0.04 * width < columns.min() < 0.2 * width
        assert columns.max() < amber(tab).max() < 0.97 * width
        assert amber(tab).min() > 0.7 * width
    tab.page.dispatch_event("#cloud", "wheel", {"deltaY": 1})
    first_column = spots(tab)[1].min()
    fly(store, range(60, 120))
    tab.expect_count(ROWS * 120)
    assert spots(tab)[1].min() == pytest.approx(first_column, abs=2)
    assert spots(tab)[1].max() > 0.97 * width
    tab.assert_clean()


def test_time_and_freshness_hold_where_batches_are_out_of_order(store, viewer, tab):
    fly(store, range(30))
    tab.open(viewer.url)
    page = tab.page
    page.click("[data-view=top]")
    page.select_option("#coloring", "platform")
    expect(page.locator("#clock")).to_have_text("7.6 / 7.6 s")
    expect(page.locator("#rejections > *")).to_have_text(["m3", "29"])
    assert leading_number(page.locator("#look dd").nth(2).inner_text()) < 120, "the range is to the tile"
    rows, columns = spots(tab)
    white_rows, white_columns = whitened(tab)
    assert np.ptp(white_rows) > 0.85 * np.ptp(rows), "far tiles are fresh too, although their times are old"
    assert white_columns.min() > columns.max() - 0.12 * np.ptp(columns)

    lit_column = amber(tab).mean()
    page.fill("#time", "510")
    assert tab.count() == np.count_nonzero(store.cloud().points["time_s"] <= START_S - 1.8 + 0.51 * 7.6)
    expect(page.locator("#rejections > *")).to_have_text(["m3", "10"])
    assert amber(tab).mean() < lit_column - 200
    assert len(whitened(tab)[0]) > 0

    page.click("#latest")
    store.end(0)
    expect(page.locator("#links")).to_contain_text("ended")
    assert (len(amber(tab)), len(whitened(tab)[0])) == (0, 0)
    tab.assert_clean()


def test_a_long_track_is_thinned_evenly_and_stays_in_order(viewer, tab):
    tab.open(viewer.url)
    times_s = tab.page.evaluate(LONG_FLIGHT)
    assert len(times_s) <= 2000
    assert (times_s[0], times_s[-1]) == (0, 5999.8)
    assert 0 < np.diff(times_s).min() <= np.diff(times_s).max() < 10


def test_the_mosaic_lies_under_the_points_of_a_narrow_downlink(store, viewer, tab):
    for step in range(8):
        for _, part in Splitter(256e3).split_all(strip([step])):
            store.append(0, part)
    tab.open(viewer.url)
    tab.page.click("[data-view=top]")
    tab.page.check("#show-glrt")
    expect(tab.page.locator("#glrt figcaption")).to_contain_text("128 \N{MULTIPLICATION SIGN} 64 m")
    expect(tab.page.locator("#rejections > *")).to_have_text(["m3", "7"])
    assert len(amber(tab)) > 0
    before = tab.pixels("backdrop")[..., 1]
    tab.page.check("#glrt-on-ground")
    bright = tab.pixels("backdrop")[..., 1] - before > 0.5
    assert bright.sum() >= 8
    assert (tab.pixels()[bright, 3] > 0.05).all()
    tab.assert_clean()


def test_senseless_outlines_and_times_harm_nothing(store, viewer, tab):
    fly(store, range(4))
    tab.open(viewer.url)
    framed = np.ptp(spots(tab)[1])
    far_m = (1e300, -1e300, 0.0)
    nonsense = {"time_s": np.nan, "antenna_m": far_m, "tile_m": (*far_m, 0.0), "lit_m": ((), (far_m,) * 3)}
    store.append(0, replace(strip([3])[0], **nonsense))
    tab.expect_count(4 * ROWS + 1)
    assert np.ptp(spots(tab)[1]) == pytest.approx(framed, abs=3)
    tab.assert_clean()


def test_a_cloud_file_far_from_the_origin_is_framed_over_its_grid(tmp_path, tab):
    points = points_of(strip(range(40)))
    points["x"], points["y"] = points["y"].copy(), points["x"].copy()  # Along y, it is seen from its side.
    write_cloud(tmp_path / "strip.ply", Cloud(points))
    with Viewer(tmp_path / "strip.ply", port=0) as viewer:
        tab.open(viewer.url)
        height, width, _ = tab.pixels().shape
        rows, columns = spots(tab)
        assert 0.8 * width < np.ptp(columns) < 0.95 * width
        assert rows.mean() == pytest.approx(height / 2, abs=20)
        assert 300 <= leading_number(tab.pick_brightest()["z"]) <= 303
        expect(tab.page.locator("#subaperture")).to_be_hidden()
        tab.page.fill("#time", "500")
        assert 0 < tab.count() < len(points)
        tab.assert_clean()
