"""Centers, rejected points, the GLRT image and polarimetric colors, in real Chromium."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from onboard.errors import InputError
from onboard.model.points import Flag, Placement, QuickLook
from onboard.model.pulses import Origin
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from stream.files import read_cloud
from stream.files.centers_csv import write_centers
from stream.files.centers_reader import read_centers
from tests.tools.ground.viewing import get, leading_number, ring_batch
from tools.ground.server import Viewer

PRIMITIVES = """kind,x,y,z,length_m,orientation_deg,part
dihedral,0,0,0,8,0,wall
trihedral,3,2,1,0,90,corner
sphere,-3,-2,1,0,,ball
"""


def colored(pixels, color):
    """The rows and the columns that have this color."""
    rgb = np.array(list(bytes.fromhex(color))) / 255
    return np.nonzero((np.abs(pixels[..., :3] - rgb).max(axis=2) < 0.05) & (pixels[..., 3] > 0.3))


def test_primitives_are_drawn_as_they_lie_and_can_be_picked(tmp_path, tab):
    (tmp_path / "primitives.csv").write_text(PRIMITIVES)
    with Viewer(tmp_path, port=0) as viewer:
        tab.open(viewer.url)
        tab.page.click("[data-view=top]")
        assert (tab.count(), tab.lit(), tab.page.inner_text("#notice")) == (3, 0, "")
        expect(tab.page.locator("#kinds li")).to_have_text(["trihedral1", "dihedral1", "sphere1"])
        pixels = tab.pixels("centers")
        rows, columns = colored(pixels, "ffd23f")
        corner_rows, corner_columns = colored(pixels, "ff5c6c")
        # The wall faces +x, so it runs along y; the corner faces +y, which is up.
        assert np.ptp(columns) < 12 < 400 < np.ptp(rows)
        assert corner_columns.mean() - columns.mean() == pytest.approx(3 / 8 * np.ptp(rows), abs=2)
        assert rows.min() + np.ptp(rows) / 4 - corner_rows.min() == pytest.approx(20, abs=2)
        assert tab.pick(columns.mean(), rows.min() + 30)["length"] == "8 m"
        expect(tab.page.locator("#inspected")).to_have_text("dihedral")
        tab.page.uncheck("#show-centers")
        expect(tab.page.locator("#centers")).to_be_hidden()
        tab.pick(columns.mean(), rows.min() + 30)
        expect(tab.page.locator("#inspector")).to_be_hidden()
        tab.assert_clean()


def test_centers_alone_get_the_controls_that_apply_to_them(tmp_path, tab):
    (tmp_path / "primitives.csv").write_text(PRIMITIVES.replace("3,2,1,", "3,2,6,"))
    with Viewer(tmp_path, port=0) as viewer:
        tab.open(viewer.url)
        expect(tab.page.locator(".filter:visible span")).to_have_text(["Height"])
        expect(tab.page.locator("#coloring")).to_be_hidden()
        assert tab.page.inner_text("#rates") == ""
        tab.page.get_by_label("Height from").fill("180")
        expect(tab.page.locator("#count")).to_have_text("1")
        tab.assert_clean()


@pytest.mark.parametrize(
    ("row", "cause"),
    [("cube,0,0,0,0,0,a", "cube"), ("sphere,0,0", "3 values"), ("sphere,,0,0,0,0,a", "finite")],
)
def test_a_bad_center_is_named_by_its_line(tmp_path, row, cause):
    (path := tmp_path / "centers.csv").write_text(PRIMITIVES + row)
    with pytest.raises(InputError, match=rf"centers\.csv: line 5: .*{cause}"):
        read_centers(path)


def test_fitted_centers_arrive_live_and_follow_the_time(store, viewer, tab, tmp_path):
    tab.open(viewer.url)
    expect(tab.page.locator("#show-centers")).to_be_hidden()
    centers = np.zeros(1, CENTER_DTYPE)
    centers["z"], centers["kind"], centers["alpha"] = 2, KINDS.index("trihedral"), 1
    store.append(0, replace(ring_batch(4), centers=centers))
    expect(tab.page.locator("#kinds li")).to_have_text(["trihedral1"])
    rows, columns = colored(tab.pixels("centers"), "ff5c6c")
    assert max(np.ptp(rows), np.ptp(columns)) < 14  # Its facing was not fitted, so none is shown.
    assert tab.pick_brightest("centers")["alpha"] == "1"
    tab.page.fill("#time", "500")
    assert not tab.pixels("centers").any()
    tab.assert_clean()
    write_centers(tmp_path / "centers.csv", centers)
    assert np.array_equal(read_centers(tmp_path / "centers.csv"), centers)


@pytest.mark.long
def test_rejected_points_are_a_layer_apart(store, viewer, tab, tmp_path):
    for number in (4, 13, 22):  # From one azimuth, at one place: these would fuse.
        batch = ring_batch(number, 20)
        batch.points["flags"], batch.points["z"] = Flag.REJECTED_BY_M3 | Flag.GAP, 1.5
        store.append(0, batch)
    tab.open(viewer.url)
    assert tab.count() == 200
    expect(tab.page.locator("#rejected")).to_be_hidden()
    tab.page.check("#show-rejected")
    red, green, blue = (pixels := tab.pixels("rejected"))[pixels[..., 3] > 0.3, :3].T
    assert len(red) > 20
    assert (np.minimum(red, blue) > 1.5 * green).all()
    assert tab.pick_brightest("rejected")["flags"] == "gap, rejected by m3"
    tab.assert_clean()
    (tmp_path / "fused.csv").write_bytes(get(viewer.url + "api/fused.csv")[1])
    assert not np.isclose(read_cloud(tmp_path / "fused.csv").points["z"], 1.5, atol=0.2).any()


def glint(number, azimuth_deg, top_db):
    """A look at 16 m by 16 m, bright only 4.5 m beyond the center and 0.5 m to the radar's left."""
    levels = np.zeros((16, 16), np.uint8)
    levels[3, 7] = 255
    radar_m = (
        1e4 * float(np.cos(np.radians(azimuth_deg))),
        1e4 * float(np.sin(np.radians(azimuth_deg))),
        5e3,
    )
    placement = Placement((0.0, 0.0, 0.0), radar_m, (8.0, 8.0))
    look = QuickLook(levels=levels, range_db=(-40.0, top_db), size_m=(16.0, 16.0), placement=placement)
    return replace(ring_batch(number), quicklook=look)


def red_over_green(pixels):
    return pixels[..., 0] - pixels[..., 1]


def test_the_glrt_image_grows_and_a_late_tab_has_all_of_it(store, viewer, tab):
    def color_at(x_m, y_m):
        script = "at => [...document.querySelector('#glrt canvas').getContext('2d').getImageData(...at).data]"
        return tab.page.evaluate(script, [128 + 16 * x_m, 128 - 16 * y_m, 1, 1])[:3]

    caption = tab.page.locator("#glrt figcaption")
    store.append(0, glint(4, 0, 0.0))
    tab.open(viewer.url)
    assert not any("api/glrt" in url for url in tab.requests)
    tab.page.check("#show-glrt")
    expect(caption).to_contain_text("1 look")
    assert (min(color_at(-4.5, -0.5)) > 240, max(color_at(0.5, -4.5))) == (True, 0)
    store.append(0, glint(5, 90, 0.0))
    expect(caption).to_contain_text("2 looks")
    tab.open(viewer.url)
    tab.page.check("#show-glrt")
    expect(caption).to_contain_text("2 looks")
    tab.page.select_option("#glrt-coloring", "azimuth")
    assert (np.argmax(color_at(-4.5, -0.5)), np.argmax(color_at(0.5, -4.5))) == (0, 1)  # Red, then green.

    tab.page.click("[data-view=top]")
    tab.settle()
    tab.page.dispatch_event("#cloud", "wheel", {"deltaY": 300, "clientX": 640, "clientY": 360})
    before = red_over_green(tab.pixels("backdrop"))
    tab.page.check("#glrt-on-ground")
    redness = red_over_green(tab.pixels("backdrop")) - before
    assert redness.max() > 0.5  # The hue of azimuth 0 has 0.64.
    assert np.unravel_index(redness.argmax(), redness.shape)[1] < redness.shape[1] / 3
    tab.assert_clean()


def test_pauli_colors_leave_points_without_a_value_gray(store, viewer, tab):
    batch = ring_batch(4, polarimetric=True)
    batch.points["pol_alpha_deg"], batch.points["pol_theta_deg"] = 90, np.linspace(-45, 45, 50)
    for column in ("rcs_db", "pol_alpha_deg", "pol_theta_deg"):
        batch.points[column][::2] = np.nan
    store.append(0, batch)
    store.end(0)
    tab.open(viewer.url)
    for column in ("rcs_db", "pol_alpha_deg", "pol_theta_deg"):
        tab.page.select_option("#coloring", column)
        pixels = tab.pixels()
        saturation = np.ptp(pixels[pixels[..., 3] > 0.3, :3], axis=1)
        assert min((saturation < 0.02).sum(), (saturation > 0.3).sum()) > 20
        assert "NaN" not in tab.page.inner_text("#legend")
    assert leading_number(tab.page.inner_text("#legend")) == -45
    tab.assert_clean()


def test_the_page_says_when_platforms_share_no_frame(store, viewer, tab):
    store.append(store.add_platform("south", origin=Origin(40.0, -84.0, 250.0)), ring_batch(0))
    tab.open(viewer.url)
    expect(tab.page.locator("#notice")).to_contain_text("do not make one cloud")
    for path in ("api/fused", "api/glrt", "api/looks.las"):
        assert b"do not make one cloud" in get(viewer.url + path)[1]
