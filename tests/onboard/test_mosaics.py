"""Pictures of flights."""

import numpy as np
import pytest
from scipy import ndimage

from onboard import Settings, form_picture
from sim.scenario import Antenna
from stream.files import open_pulses
from tests.onboard.flights import GUSTS, fly, moved, without_beam

FLAT = [(31.0, -6.0, 0.0), (48.0, -4.0, 0.0), (66.0, 3.0, 0.0)]


def peak_near(picture, x_m, y_m, reach_m):
    """How far off the strongest pixel is, its level, and the median level around it."""
    apart_m = np.hypot(picture.x_m - x_m, picture.y_m[:, None] - y_m)
    near = apart_m < reach_m
    level_db = 20 * np.log10(picture.magnitude[near] + 1e-30)
    return apart_m[near][level_db.argmax()], level_db.max(), np.median(level_db)


@pytest.fixture(scope="module")
def gusty():
    return fly(FLAT, track=GUSTS, antennas=(Antenna(),))


@pytest.mark.parametrize("coherent", [False, True])
def test_a_mosaic_shows_each_scatterer_at_its_place(gusty, coherent):
    picture = form_picture(gusty[0], [moved(gusty[1], (3000, -900, 0))], coherent=coherent)
    for x_m, y_m, _ in FLAT:
        off_m, peak_db, floor_db = peak_near(picture, x_m + 3000, y_m - 900, 5)
        assert off_m < 0.25
        assert peak_db > floor_db + 25
    assert picture.x_m[[0, -1]] == pytest.approx([3000 + 14, 3000 + 102.5], abs=4)


def test_tiles_leave_no_seams_in_the_noise():
    collection, block = fly([], track={"waypoints_m": ((0, -60, 40), (0, 60, 40))}, antennas=(Antenna(),))
    picture = form_picture(collection, [block], Settings(site_m=(28, 98, -35, 35)))
    assert picture.magnitude.all()
    level_db = 10 * np.log10(np.mean(picture.magnitude**2, axis=0))
    # A look has pulses in proportion to its ground range, and that is all that may show.
    level_db = ndimage.uniform_filter1d(level_db + 10 * np.log10(picture.x_m), 16)
    assert np.ptp(level_db) < 1.0


def test_returns_are_listed_and_enhanced_within_a_site(gusty):
    for enhance in (False, True):
        settings = Settings(site_m=(44, 52, -8, 0), enhance=enhance)
        returns = form_picture(gusty[0], [gusty[1]], settings, detect=True).returns
        strong = returns[returns["rcs_db"] > returns["rcs_db"].max() - 12]
        assert len(strong) >= 4
        assert np.hypot(strong["x"] - 48, strong["y"] + 4).max() < 0.3


def test_without_a_boresight_the_sharper_side_is_shown():
    collection, block = without_beam(*fly(FLAT, track={"gust_m": 0.3, "gust_s": 0.7}, antennas=(Antenna(),)))
    picture = form_picture(collection, [block])
    assert picture.x_m[0] > -1
    assert "sharper side" in picture.notes[0]


@pytest.mark.parametrize("name", ["pulses.npz", "flight.toml"])
def test_the_measured_drone_flight_is_in_focus(shared, name):
    source = open_pulses(shared / "data" / "drone" / name)
    picture = form_picture(source.collection, source.blocks())
    for reflector_m in [(-3.82, -0.68), (1.60, 1.85)]:
        off_m, peak_db, floor_db = peak_near(picture, *reflector_m, 1.0)
        print(f"{off_m:.2f} m off, {peak_db - floor_db:.1f} dB above the floor")
        assert off_m < 0.2
        assert peak_db > floor_db + 12
