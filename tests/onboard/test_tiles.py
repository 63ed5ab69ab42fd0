"""The grid of tiles and the beam's footprint, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.geometry.beam import Footprint, is_lit, outlines_m, range_window_m
from onboard.geometry.reference import LEVEL
from onboard.geometry.tiles import TileGrid, is_imaged, tiles_to_follow


def grid(aperture_deg):
    site_m = -np.inf, np.inf, -np.inf, np.inf
    return TileGrid((3.0, -7.0), LEVEL, 0.0, (0.0, 0.0), site_m, 0.8, np.radians(aperture_deg), 0.05, 0.375)


def footprint(altitude_m, heading_rad, half_sine=0.3, far_m=400.0, *, one_sided=True):
    along = float(np.sin(heading_rad)), float(np.cos(heading_rad))
    return Footprint(
        (1234.5, -678.9, altitude_m), along, (-half_sine, half_sine), one_sided, (0.0, far_m), 0.65
    )


@given(
    altitude_m=st.floats(0, 200),
    heading_rad=st.floats(0, 6.3),
    half_sine=st.floats(0.03, 0.65),
    aperture_deg=st.floats(2, 20),
    one_sided=st.booleans(),
)
def test_each_lit_point_lies_in_exactly_one_imaged_tile(
    altitude_m, heading_rad, half_sine, aperture_deg, one_sided
):
    own, lit = grid(aperture_deg), footprint(altitude_m, heading_rad, half_sine, one_sided=one_sided)
    bounds_m = np.array([tile.bounds_m for tile in tiles_to_follow(own, lit) if is_imaged(own, lit, tile)])
    offsets_m = np.random.default_rng(0).uniform(-400, 400, (2, 4000))
    x_m, y_m = offsets_m + np.array(lit.position_m)[:2, None]
    chosen = is_lit(lit, x_m, y_m, 0.0) & (np.hypot(*offsets_m) > max(0.6 * altitude_m, 6))
    west, east, south, north = bounds_m.T[..., None]
    owners = ((west <= x_m) & (x_m < east) & (south <= y_m) & (y_m < north)).sum(axis=0)
    assert (owners[chosen] == 1).all()
    assert owners.max() == 1


def test_tiles_are_small_enough_for_the_polar_format():
    own, lit = grid(6), footprint(50.0, 1.0)
    for tile in filter(lambda tile: is_imaged(own, lit, tile), tiles_to_follow(own, lit)):
        ground_m = np.hypot(tile.x_m - lit.position_m[0], tile.y_m - lit.position_m[1])
        range_m = np.hypot(ground_m, 50)
        resolution_m = 0.05 / (2 * np.radians(6) * ground_m / range_m)
        assert tile.side_m / np.sqrt(2) <= 2 * resolution_m * np.sqrt(range_m / 0.05)


def test_the_outline_bounds_what_is_lit():
    lit = footprint(50.0, 2.0, one_sided=False)
    for outline_m in outlines_m(lit, 0.0):
        corners_m = np.array(outline_m)
        middle_m = corners_m.mean(axis=0)
        assert is_lit(lit, *(middle_m + 0.9 * (corners_m - middle_m)).T).all()
        assert not is_lit(lit, *(middle_m + 1.05 * (corners_m[7:] - middle_m)).T).any()


@pytest.mark.parametrize(
    ("reference_m", "expected_m"), [(2300, (2200, 2400)), (100, (0, 200)), (0, (0, 200))]
)
def test_the_range_window_lies_around_the_reference_and_above_zero(reference_m, expected_m):
    assert range_window_m(float(reference_m), 200.0) == expected_m
