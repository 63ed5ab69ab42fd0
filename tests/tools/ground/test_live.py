"""The page in real Chromium, fed by `replay`, `onboard` and `ground` as separate processes."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from onboard.products.fusion import fuse
from tests.system.rig import Rig, event, record
from tests.tools.ground.viewing import leading_number

OUT_OF_PLACE = """() => [...document.querySelectorAll("button, select, input, canvas, dd, output")]
    .filter((node) => node.checkVisibility())
    .filter((node) => {
        const box = node.getBoundingClientRect();
        const panel = node.closest("body > *").getBoundingClientRect();
        return box.left < panel.left || box.right > Math.min(panel.right, innerWidth)
            || box.top < panel.top || box.bottom > Math.min(panel.bottom, innerHeight);
    })
    .map((node) => node.outerHTML)"""


@pytest.fixture
def rig(tmp_path):
    with Rig(record(tmp_path, sweep_deg=90), tmp_path) as rig:
        yield rig


def test_a_flight_builds_up_in_the_browser(rig, tab):
    page, cloud = tab.page, rig.recording.cloud
    gate = rig.proxy(rig.pulses, quota_bytes=0)  # The flight goes only as far as the test lets it.
    rig.replay()
    rig.onboard()
    station = rig.start("ground", "--points", rig.points, "--store", rig.store)
    tab.open(event(station, "viewer")["url"])
    assert (tab.count(), tab.lit()) == (0, 0)

    gate.allow(rig.recording.wire_bytes // 2)
    expect(page.locator("#count")).not_to_have_text("0")
    expect(page.locator("#links")).to_contain_text("live")
    expect(page.locator("#rates")).to_contain_text(re.compile(r"Points per s\d.*Latency[\d.]+ ms"))
    assert 0 < tab.count() < len(cloud.points)

    gate.allow()
    tab.expect_count(len(cloud.points))
    expect(page.locator("#links")).to_contain_text("ended")
    expect(page.locator("#quicklook canvas")).to_be_visible()
    expect(page.locator("#rejections")).to_contain_text("m3")
    assert tab.lit() > 200
    assert page.evaluate(OUT_OF_PLACE) == []
    cursors = [int(found[1]) for url in tab.requests if (found := re.search(r"api/looks/(\d+)", url))]
    assert cursors == sorted(cursors), "what the tab has must not be fetched again"

    page.reload()
    tab.expect_count(len(cloud.points))
    check_picking(tab, cloud.points)
    check_colors(tab)
    check_filtering(tab, cloud.points)

    page.click("[data-layer=fused]")
    tab.expect_count(len(fuse(cloud).points))
    assert int(tab.pick_brightest()["looks"]) > 1
    tab.assert_clean()


def check_picking(tab, points):
    picked = tab.pick_brightest()
    is_it = points["subaperture"] == int(picked["subaperture"])
    for axis in "xyz":
        is_it &= np.abs(points[axis] - leading_number(picked[axis])) < 6e-4
    assert points["rcs_db"][is_it].tolist() == [pytest.approx(leading_number(picked["rcs"]), abs=0.06)]
    tab.page.keyboard.press("Escape")
    expect(tab.page.locator("#inspector")).to_be_hidden()


def check_colors(tab):
    pictures = set()
    colorings = {
        "z": " m",
        "rcs_db": "dBsm",
        "azimuth_deg": "360°",
        "sigma_height_m": " m",
        "platform": "small",
    }
    for column, legend in colorings.items():
        tab.page.select_option("#coloring", column)
        pictures.add(tab.pixels().tobytes())
        expect(tab.page.locator("#legend")).to_contain_text(legend)
    assert len(pictures) == len(colorings)
    expect(tab.page.locator("option[value=pol_alpha_deg]")).to_be_disabled()


def check_filtering(tab, points):
    everything = tab.pixels()[..., 3].sum()
    tab.page.get_by_label("Azimuth to").fill("40")
    assert tab.count() == np.count_nonzero(points["azimuth_deg"] <= 40) < len(points)
    assert 0 < tab.pixels()[..., 3].sum() < everything
    tab.page.click("#reset-filters")
