"""The surveyor's tools, the list of flights, and the coverage, in Chromium."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from onboard import Origin
from onboard.model.points import Illumination
from stream import read_cloud
from stream.status import LinkStatus
from stream.store import Store
from stream.wire.control import Acknowledgment, Control
from tests.stream.files.test_rasters import topocentric
from tests.tools.ground.viewing import get, leading_number, ring_batch
from tools.ground.outputs import Destination
from tools.ground.server import Viewer

POSTS_M = np.array([(-3, 0, 0.5), (5, 6, 2.5), (1, 3.2, 4), (1, -5, 9), (0, 11, 1)])
"""The third lies 0.16 m beside the line through the first two, and the others far from it."""
ORIGIN = Origin(latitude_deg=47.0, longitude_deg=8.0, height_m=400.0)


@pytest.fixture
def posts(tmp_path):
    batch = ring_batch(0, len(POSTS_M))
    batch.points["x"], batch.points["y"], batch.points["z"] = POSTS_M.T
    with Store.create(path := tmp_path / "posts.db") as store:
        store.append(platform := store.add_platform("north", origin=ORIGIN), batch)
        store.end(platform)
    with Viewer(path, port=0) as viewer:
        yield viewer


def listed(tab, list_id):
    names, values = (tab.page.locator(f"#{list_id} {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return {name: leading_number(value.replace(",", "")) for name, value in zip(names, values, strict=True)}


def outermost(tab):
    """From above, the pixels of the westernmost and the easternmost point."""
    tab.page.click("[data-view=top]")
    rows, columns = np.nonzero(tab.pixels()[..., 3] > 0.05)
    return [{"x": int(columns[at]), "y": int(rows[at])} for at in (columns.argmin(), columns.argmax())]


def type_limit(tab, label, value):
    tab.page.get_by_label(label, exact=True).fill(str(value))
    tab.page.keyboard.press("Enter")


def test_a_distance_and_a_section(posts, tab):
    tab.open(posts.url)
    places = outermost(tab)
    tab.page.click("#measure")
    for place in places:
        tab.page.click("#cloud", position=place)
    expect(tab.page.locator("#profile")).to_contain_text("3 points, from 0.5 to 4 m high")
    assert listed(tab, "distances") == {"Distance": 10.198, "Horizontal": 10, "Height difference": 2}
    tab.page.fill("#section-width", "0.3")
    expect(tab.page.locator("#profile")).to_contain_text("2 points, from 0.5 to 2.5 m high")
    tab.assert_clean()


def test_a_picked_point_has_its_place_on_the_map(posts, tab):
    tab.open(posts.url)
    tab.page.click("#cloud", position=outermost(tab)[1])
    expect(tab.page.locator("#place")).to_contain_text("northing")
    place = listed(tab, "place")
    longitude_deg, latitude_deg, height_m = topocentric(ORIGIN).transform(*POSTS_M[1])
    assert (place["latitude"], place["longitude"]) == pytest.approx((latitude_deg, longitude_deg), abs=2e-8)
    assert place["height"] == pytest.approx(height_m, abs=1e-3)


def test_typed_limits_clip_survive_a_reload_and_are_saved(viewer, store, tab, tmp_path):
    tab.open(viewer.url)
    tab.page.click("text=Type limits")
    for label, value in (("x at least", 1), ("Height at most", 2), ("y at most", 3.25)):
        type_limit(tab, label, value)
    points = store.cloud().points
    expected = points[(points["x"] >= 1) & (points["z"] <= 2) & (points["y"] <= 3.25)]
    tab.expect_count(len(expected))
    tab.page.locator("#cloud").press("ArrowLeft")
    before = tab.pixels()
    tab.page.reload()
    tab.expect_count(len(expected))
    np.testing.assert_array_equal(tab.pixels(), before)

    tab.page.select_option("#format", ".npz")
    with tab.page.expect_download() as download:
        tab.page.click("#save-shown")
    download.value.save_as(path := tmp_path / "shown.npz")
    assert read_cloud(path).points.tobytes() == expected.tobytes()
    assert get(viewer.url + "api/looks.csv?shown=[1]")[0] == 400


def test_an_earlier_flight_can_be_chosen(viewer, store, tab):
    store.append(store.add_platform("<b>south", endpoint="radio"), ring_batch(0, 7))
    tab.open(viewer.url)
    tab.expect_count(7)
    expect(tab.page.locator("#flights option")).to_have_text(
        ["Newest", "Flight 1: north", "Flight 2: <b>south"]
    )
    tab.page.select_option("#flights", "1")
    tab.expect_count(200)
    assert get(viewer.url + "flight/1/api/looks.csv")[1].count(b"\n") == 201
    assert b"no flight 3" in get(viewer.url + "flight/3/api/looks/0")[1]


def test_a_second_flight_is_saved_beside_the_first(store, tmp_path):
    destination = Destination(first := tmp_path / "cloud.laz")
    destination.of(store).touch()
    assert destination.of(store) == first
    store.add_platform("north", endpoint="radio")
    assert destination.of(store) == Destination(first).of(store) == tmp_path / "cloud-2.laz"


def test_coverage_counts_the_hops_of_sound_pulses(tmp_path, tab):
    """Two squares of 400 m² are lit over 30 degrees each, but the second while an alarm stands."""
    with Store.create(path := tmp_path / "flight.db") as store:
        platform = store.add_platform("north")
        for step in range(60):
            west_m, radar_m = 40.0 * (step >= 30), (1e3 * np.cos(step / 57.3), 1e3 * np.sin(step / 57.3))
            outline = tuple((west_m + x, y, 0.0) for x, y in ((0, 0.0), (20, 0.0), (20, 20.0), (0, 20.0)))
            illumination = Illumination(tuple(map(float, radar_m)), 2.0, is_sound=step < 30)
            tiled = {"tile_m": (0.0, 20.0, 0.0, 20.0), "lit_m": (outline,), "illumination": illumination}
            store.append(platform, replace(ring_batch(step), **tiled))
    with Viewer(path, port=0) as viewer:
        tab.open(viewer.url)
        tab.page.check("#show-coverage")
        tab.settle()
        assert listed(tab, "coverage") == pytest.approx({"Enough looks": 400, "Fly again": 400}, rel=0.06)


def test_the_form_sends_only_what_was_filled_in(store, tmp_path, tab):
    sent = []

    def send(control, aircraft):
        sent.append((control, aircraft))
        return Acknowledgment(id="a", accepted=True, message="<i>done")

    links = [LinkStatus(endpoint="radio", state="live")]
    with Viewer(tmp_path / "flight.db", port=0, links=lambda: links, send_control=send) as viewer:
        tab.open(viewer.url)
        type_limit(tab, "Lowest height, m", -2)
        expect(tab.page.locator("#acknowledgment")).to_contain_text("Fill in all 2")
        tab.page.get_by_label("Recording").select_option("start")
        type_limit(tab, "Highest height, m", 12.5)
        expect(tab.page.locator("#acknowledgment")).to_have_text("<i>done")
    assert sent == [(Control(heights_m=(-2, 12.5), record=True), 0)]
