import numpy as np
import pytest

from onboard import Settings, form_picture
from sim.scenario import Scatterer
from tests.onboard.scenes import batches, circle, cloud, flight, misses
from tools.bench.exact import exact_matched_filter

INSIDE = [(3.2, -2.1, 0.5), (2.7, -1.6, 0.0)]
REGION = {"center_m": (3, -2), "extent_m": 1.5, "heights_m": (-0.5, 1)}


@pytest.fixture(scope="module")
def glaring():
    """Faint scatterers in the region, and all around it others that are 35 dB stronger."""
    around = np.random.default_rng(2).uniform([-4.5, -4.5, 0], [4.5, 4.5, 1], (60, 3))
    outside = [
        Scatterer(position_m=tuple(at), rcs_db=35) for at in around if np.abs(at[:2] - (3, -2)).max() > 1.3
    ]
    return flight([*INSIDE, *outside], track=circle(sweep_deg=64, range_m=150), snr_db=35)


def test_a_region_has_its_own_points_and_nothing_from_outside(glaring):
    points = cloud(*glaring, hop_deg=8, **REGION)
    assert len(points) >= 11
    assert np.linalg.norm(misses(points, INSIDE), axis=1).max() < 0.3


def test_a_small_region_takes_few_cells(glaring):
    whole, region = (
        batches(*glaring, hop_deg=16, **options)[1].counters["cells"] for options in ({}, REGION)
    )
    assert region < whole / 7


def test_a_regions_picture_is_that_part_of_the_whole(glaring):
    collection, block = glaring[0], glaring[1].part(0, 192)
    part = form_picture(collection, [block], Settings(center_m=(3, -2), extent_m=1.5))
    rows, columns = np.random.default_rng(0).integers(len(part.x_m), size=(2, 200))
    points_m = np.stack([part.x_m[columns], part.y_m[rows], 0 * rows], axis=1)
    assert np.abs(part.coherent[0, rows, columns] - exact_matched_filter(block, 0, points_m)).max() < 0.1


def test_a_region_beyond_the_unambiguous_scene_earns_a_warning(glaring):
    assert not batches(*glaring, hop_deg=16, center_m=(3, -2))[1].plan.warnings
    assert "can tell apart" in batches(*glaring, hop_deg=16, center_m=(8, 0))[1].plan.warnings[0]
