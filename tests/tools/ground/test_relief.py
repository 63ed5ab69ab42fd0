"""The surface in the viewer: what the server sends, and the relief in real Chromium."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import ndimage

from stream.store import Store
from tests.stream.samples import make_look, surface_of, with_looks
from tests.stream.tiled import CORNER_M, strip
from tests.tools.ground.viewing import get, leading_number
from tools.ground import surface_layer
from tools.ground.server import Viewer
from tools.ground.surface_layer import SurfaceLayer

LEFT, BOTTOM, GROUND_M = int(CORNER_M[0]), int(CORNER_M[1]), CORNER_M[2]
Y, X = np.indices((100, 150))
SLOPE_M = GROUND_M + 0.1 * X + 0.05 * Y
BARE = replace(strip([0], counts=[0])[0], quicklook=None, lit_m=(), antenna_m=None)


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "flight.db") as store:
        store.add_platform("drone", endpoint="radio")
        yield store


def measure(store, height_m, left=LEFT, bottom=BOTTOM, platform=0, **bands):
    store.append(platform, replace(BARE, surface=make_look(left, bottom, height_m, **bands)))


def opened(parcel):
    """The header, and each chunk's [band, y, x] by its key."""
    size = int.from_bytes(parcel[:4], "little")
    header = json.loads(parcel[4 : 4 + size])
    chunks = np.frombuffer(parcel[-(-(4 + size) // 8) * 8 :], "<f4").reshape(-1, 4, 64, 64)
    return header, dict(zip(map(tuple, header["chunks"]), chunks, strict=True))


def test_a_tab_gets_only_the_chunks_that_changed(store, viewer):
    def fetch(cursor):
        return opened(get(f"{viewer.url}api/surface/{cursor}")[1])

    assert fetch(0)[1] == {}
    measure(store, np.ones((10, 130)), -2, 0)
    header, chunks = fetch(0)
    assert (set(chunks), header["more"]) == ({(-1, 0), (0, 0), (1, 0)}, False)
    assert fetch(header["cursor"])[1] == {}
    measure(store, np.full((3, 3), 7.0), 70, 20)
    ((key, bands),) = fetch(header["cursor"])[1].items()
    assert (key, bands[0, 21, 7], bands[0, 0, 0]) == ((1, 0), 7, 1)
    assert np.isfinite(bands[0]).sum() == 640 + 9
    assert len(fetch(0)[1]) == 3


def test_a_tab_ends_with_the_whole_surface_in_small_parcels_and_across_a_restart(
    store, tmp_path, monkeypatch
):
    monkeypatch.setattr(surface_layer, "_STEP_LOOKS", 7)
    monkeypatch.setattr(surface_layer, "_PARCEL_CHUNKS", 1)
    batches = with_looks(strip(range(50)))
    for batch in batches:
        store.append(0, batch)
    held, header, parcels = {}, {"cursor": 0, "more": True}, 0
    while header["more"]:
        if parcels in (0, 9):
            layer = SurfaceLayer(partial(Store.open, tmp_path / "flight.db"))
        header, chunks = opened(layer.changes_after(header["cursor"]))
        held, parcels = held | chunks, parcels + 1
    assert parcels > 20
    height_m = np.block([[held[x, y][0] for x in (-1, 0, 1)] for y in (-1, 0)])
    expected = surface_of(batches)
    rows, columns = (axis_m.astype(int) + 64 for axis_m in (expected.y_m, expected.x_m))
    np.testing.assert_array_equal(height_m[np.ix_(rows, columns)], expected.height_m)


def expect_cells(tab, count):
    expect(tab.page.locator("#show-surface + output")).to_have_text(f"{count:,}")


def from_above(tab):
    """The relief's [row, column, RGBA], cut to what it covers."""
    tab.page.click("[data-view=top]")
    pixels = tab.pixels("relief")
    return pixels[ndimage.find_objects((pixels[..., 3] == 1).astype(int))[0]]


def test_the_relief_grows_under_the_points(store, viewer, tab):
    for batch in strip(range(9)):
        store.append(0, batch)
    tab.open(viewer.url)
    expect(tab.page.locator("#show-surface")).to_be_hidden()
    tab.page.click("[data-view=top]")
    tab.settle()
    tab.page.mouse.move(640, 360)
    tab.page.mouse.wheel(0, 200)  # Takes the camera, so that areas can be compared.
    areas, empty = [], tab.pixels("backdrop")
    for part in range(3):
        measure(store, SLOPE_M[:60, 48 * part : 48 * part + 48], LEFT + 48 * part)
        viewer.notify()
        expect_cells(tab, 60 * 48 * (part + 1))
        covered = tab.pixels("relief")[..., 3] == 1
        areas.append(covered.sum())
    assert areas[0] > 10_000
    assert areas == pytest.approx(areas[0] * np.arange(1, 4), rel=0.03)
    assert (tab.pixels("backdrop") != empty).any(axis=2)[covered].mean() > 0.95
    assert (tab.pixels()[..., 3] > 0.5)[covered].sum() > 50

    tab.page.uncheck("#show-surface")
    expect(tab.page.locator("#surface-legend")).to_be_hidden()
    assert (tab.pixels("backdrop") != empty).any(axis=2)[covered].mean() < 0.05
    tab.assert_clean()


def test_chunks_meet_without_a_seam_and_a_hole_stays_one(store, viewer, tab):
    """The last part comes later, so the chunks beside it must be drawn anew."""
    height_m = np.where((abs(X - 95.5) < 5) & (abs(Y - 24.5) < 10), np.nan, SLOPE_M)
    edge = -LEFT % 64
    measure(store, height_m[:, :edge])
    tab.open(viewer.url)
    measure(store, height_m[:, edge:], LEFT + edge)
    expect_cells(tab, 15_000 - 200)
    pixels = from_above(tab)
    pixels_per_m = pixels.shape[1] / 150
    ((rows, columns),) = ndimage.find_objects(ndimage.label(pixels[..., 3] < 1)[0])
    edges_m = np.array([columns.start, columns.stop, rows.start, rows.stop]) / pixels_per_m
    assert edges_m == pytest.approx([91, 101, 65, 85], abs=0.5)

    # In one color, a plane shows only its shading, which is even.
    tab.page.select_option("#surface-coloring", "coherence")
    pixels = from_above(tab)
    assert np.ptp(pixels[pixels[..., 3] == 1], axis=0).max() < 2 / 255
    tab.assert_clean()


def test_a_hill_is_lit_from_the_northwest_and_each_band_colors_it(store, viewer, tab):
    hill_m = GROUND_M + 20 * np.exp(-((X - 75) ** 2 + (Y - 50) ** 2) / 25**2)
    measure(store, hill_m, sigma_m=0.1 + 0.002 * Y, brightness_db=-20 + X / 15)
    tab.open(viewer.url)
    expect(tab.page.locator("#notice")).to_be_hidden()

    def shown(band):
        """The legend's ends, and the colors at 1 m a pixel."""
        tab.page.select_option("#surface-coloring", band)
        pixels = from_above(tab)
        ticks = tab.page.locator("#surface-legend span").all_inner_texts()
        rows, columns = (
            ((np.arange(n) + 0.5) * size / n).astype(int)
            for n, size in zip(X.shape, pixels.shape, strict=False)
        )
        return [leading_number(tick) for tick in ticks[::2]], pixels[np.ix_(rows, columns)][::-1, :, :3]

    _, colors = shown("coherence")
    assert colors[62, 63].sum() > 1.1 * colors[5, 5].sum() > 1.5 * colors[38, 87].sum()
    ends, colors = shown("height_m")
    assert ends == pytest.approx([GROUND_M, GROUND_M + 20], abs=2)
    assert colors[50, 75].sum() > 2 * colors[5, 5].sum()
    ends, colors = shown("brightness_db")
    assert ends == pytest.approx([-20, -10], abs=0.6)
    assert colors[5, 145].sum() > 3 * colors[5, 5].sum()
    ends, colors = shown("sigma_m")
    assert ends == pytest.approx(np.sqrt(2) * np.array([0.1, 0.3]), abs=0.03)
    assert (colors[5, 5].argmax(), colors[95, 5].argmax()) == (1, 0)
    tab.assert_clean()


def test_a_new_flight_clears_the_relief_and_unlike_cells_are_explained(store, tmp_path, tab):
    measure(store, SLOPE_M)
    with Viewer(tmp_path / "flight.db", port=0) as viewer:
        tab.open(viewer.url)
        expect_cells(tab, 15_000)
        store.add_platform("drone", endpoint="radio")
        expect(tab.page.locator("#show-surface")).to_be_hidden()
        measure(store, SLOPE_M[:20, :40], 0, 0)
        expect_cells(tab, 800)
        rows, columns, _ = from_above(tab).shape
        assert columns / rows == pytest.approx(2, abs=0.05)
        tab.assert_clean()

        measure(store, SLOPE_M, platform=store.add_platform("other"), cell_m=2.0)
        expect(tab.page.locator("#notice")).to_contain_text("give every processor the same --cell")
