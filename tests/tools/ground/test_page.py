"""The page in real Chromium, on stores whose points are known."""

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from onboard.model.points import Cloud
from stream.files import read_cloud, write_cloud
from stream.status import LinkStatus
from tests.tools.ground.viewing import leading_number, ring_batch
from tools.ground.server import Viewer


def lit_bands(tab):
    """How many separate heights have points, when seen from the front."""
    rows = (tab.pixels()[..., 3] > 0.05).any(axis=1)
    return int((np.diff(rows.astype(int)) == 1).sum())


def test_filters_and_time_hide_what_they_count(viewer, tab):
    tab.open(viewer.url)
    page = tab.page
    page.click("[data-view=front]")
    assert (tab.count(), lit_bands(tab)) == (200, 4)
    page.get_by_label("Height from").fill("180")
    assert (tab.count(), lit_bands(tab)) == (100, 2)
    page.click("#reset-filters")
    page.get_by_label("Azimuth from").fill("120")
    page.get_by_label("Azimuth to").fill("60")  # Crossed thumbs wrap through 0, leaving out only 90.
    assert (tab.count(), lit_bands(tab)) == (150, 3)
    for thumb in ("RCS to", "m3 to"):
        page.click("#reset-filters")
        everything = tab.lit()
        page.get_by_label(thumb).fill("90")
        assert tab.count() == pytest.approx(50, abs=8)
        assert tab.lit() < 0.8 * everything
    page.click("#reset-filters")
    page.fill("#time", "400")
    assert (tab.count(), lit_bands(tab)) == (100, 2)
    expect(page.locator("#rejections > *")).to_have_text(["m3", "7"])
    page.fill("#time", "950")
    page.click("#play")
    tab.expect_count(200)
    expect(page.locator("#latest")).to_have_attribute("aria-pressed", "true")
    tab.assert_clean()


def test_the_camera_frames_the_cloud_and_obeys_the_mouse(viewer, tab):
    def lit_box():
        rows, columns = np.nonzero(tab.pixels()[..., 3] > 0.05)
        return np.array([columns.min(), columns.max(), rows.min(), rows.max()])

    tab.open(viewer.url)
    mouse = tab.page.mouse
    tab.page.keyboard.press("2")
    height, width, _ = tab.pixels().shape
    framed = lit_box()
    assert 0.8 * height < framed[3] - framed[2] < 0.95 * height
    np.testing.assert_allclose([framed[:2].mean(), framed[2:].mean()], [width / 2, height / 2], atol=4)
    for button in ("right", "left"):
        mouse.move(640, 360)
        mouse.down(button=button)
        mouse.move(*{"right": (690, 360), "left": (640, 200)}[button])
        mouse.up(button=button)
        if button == "right":
            np.testing.assert_allclose(lit_box() - framed, [50, 50, 0, 0], atol=1)
    orbited = lit_box()
    assert orbited[3] - orbited[2] < framed[3] - framed[2] - 20
    tab.page.dispatch_event("#cloud", "wheel", {"deltaY": 500})
    assert np.ptp(lit_box()[:2]) < 0.6 * np.ptp(orbited[:2])
    tab.assert_clean()


def test_a_new_flight_replaces_the_last_and_names_stay_text(store, tmp_path, tab):
    name = "<img src=x onerror=alert(1)>" + "W" * 80
    link = LinkStatus(endpoint="radio", platform=name, state="lost", latency_s=0.02, counters={"<i>x</i>": 1})
    with Viewer(tmp_path / "flight.db", port=0, token="secret", links=lambda: [link]) as viewer:
        tab.open(viewer.url)
        tab.expect_count(200)
        store.append(store.add_platform(name, endpoint="radio"), ring_batch(2, count=30))
        tab.expect_count(30)
        tab.page.select_option("#coloring", "platform")
        assert tab.pick_brightest()["z"] == "2.000 m"
        for place in ("#links b", "#legend", "#inspected"):
            expect(tab.page.locator(place)).to_have_text(name)
        expect(tab.page.locator("#status")).to_contain_text("lost")
        expect(tab.page.locator("#rates")).to_contain_text("20 ms")
        assert tab.page.locator("main img, aside img, #counters i").count() == 0
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 1280
        tab.assert_clean()


@pytest.mark.long
def test_the_buttons_save_the_cloud_and_a_picture(store, viewer, tab, tmp_path):
    tab.open(viewer.url)
    tab.page.select_option("#format", ".laz")
    for button, name in (("#save-cloud", "saved.laz"), ("#save-picture", "saved.png")):
        with tab.page.expect_download() as download:
            tab.page.click(button)
        download.value.save_as(tmp_path / name)
    np.testing.assert_array_equal(read_cloud(tmp_path / "saved.laz").points["m3"], store.cloud().points["m3"])
    solid = tab.pixels()[..., 3] > 0.8
    assert imread(tmp_path / "saved.png")[solid, :3].max(axis=1).min() > 0.35
    assert tab.errors == []


@pytest.mark.long
def test_a_cloud_drawn_in_passes_shows_every_point(tmp_path, tab):
    points = ring_batch(0, count=250_003).points
    points["z"][[0, 1, -2, -1]] = [1, 2, -1, -2]
    points["rcs_db"] = 0
    write_cloud(tmp_path / "large.npz", Cloud(points))
    with Viewer(tmp_path / "large.npz", port=0) as viewer:
        tab.open(viewer.url)
        tab.page.fill("#opacity", "4")
        tab.page.click("[data-view=front]")
        assert (tab.count(), lit_bands(tab)) == (250_003, 5)
        tab.assert_clean()


def test_a_file_of_bare_positions_opens(tmp_path, tab):
    (tmp_path / "bare.csv").write_text("x,y,z\n1,2,3\nnan,0,0\n")
    with Viewer(tmp_path / "bare.csv", port=0) as viewer:
        tab.open(viewer.url)
        picked = tab.pick_brightest()
        assert [leading_number(picked[axis]) for axis in "xyz"] == [1, 2, 3]
        tab.assert_clean()
    expect(tab.page.locator("#links")).to_contain_text("unreachable")
