"""Centers off the ground, over a wide aperture at short range: from the pulses, and in flight."""

from dataclasses import replace

import numpy as np
import pytest

from onboard.kernels.thread_pool import ThreadPool
from onboard.model.points import point_dtype
from onboard.products.centers.live import fit_strongest
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from sim.scenario import Antenna, Scatterer
from tests.onboard.scenes import PAIR, circle, cloud, flight, whole_aperture, without, xyz
from tools.bench.center_scenes import estimate

TARGETS = (
    Scatterer(position_m=(-2, 1, 2.5), exponent=1, length_m=1.2, facing_deg=36, rcs_db=14),
    Scatterer(position_m=(2, -1, -1), exponent=0.5, length_m=0.4, facing_deg=30, rcs_db=8),
    Scatterer(position_m=(1, 2, 1.5), exponent=1, rcs_db=3),
    Scatterer(position_m=(0, -2, 0), exponent=-1),
)


def assert_targets(found, within_m=0.015):
    assert [KINDS[kind] for kind in found["kind"]] == [
        "dihedral",
        "cylinder",
        "trihedral",
        "corner_diffraction",
    ]
    assert xyz(found) == pytest.approx(np.array([each.position_m for each in TARGETS]), abs=within_m)
    assert found["length_m"] == pytest.approx([1.2, 0.4, 0, 0], rel=0.02)
    assert found["orientation_deg"] == pytest.approx([36, 30, 0, 0], abs=0.05)
    assert 20 * np.log10(found["amplitude"]) == pytest.approx([14, 8, 3, 0], abs=0.2)


@pytest.fixture(scope="module")
def near():
    return flight(TARGETS, snr_db=48, track=circle(range_m=100, wander_m=0.2))


def test_two_antennas_give_heights(near):
    assert_targets(estimate(near[1]))


def test_one_antenna_finds_them_by_focus(near):
    names = "signal", "start_hz", "step_hz", "reference_m", "tx_m", "rx_m", "valid"
    assert_targets(estimate(replace(near[1], **{name: getattr(near[1], name)[:1] for name in names})), 0.1)


@pytest.mark.parametrize(
    ("track", "antennas", "lost"),
    [
        (circle(start_deg=41, direction="clockwise"), PAIR[::-1], [20, 21, 22, 100]),
        (circle(), (Antenna(), Antenna(above_deg=0.2, transmits=False)), []),
    ],
)
def test_in_flight(track, antennas, lost):
    collection, block = flight(TARGETS, snr_db=48, track=track, antennas=antennas, polarizations=("HH", "VV"))
    block = without(block, lost)
    pairs = sorted(
        range(4), key=lambda n: (collection.channels[n].polarization, collection.channels[n].antenna)
    )
    pool, aperture = whole_aperture(collection, block)
    names = "profiles", "geometry", "weight", "xi", "nodes"
    aperture = aperture._replace(**{name: getattr(aperture, name)[pairs] for name in names})
    assert_targets(fit_strongest(pool, aperture, cloud(collection, block), 10))


def test_in_flight_at_short_range_a_segment_is_followed_from_one_point_near_its_end(near):
    points = np.zeros(len(TARGETS), point_dtype())
    for point, target in zip(points, TARGETS, strict=True):
        facing = np.radians(target.facing_deg)
        end_m = target.position_m + 0.4 * target.length_m * np.array([-np.sin(facing), np.cos(facing), 0])
        point["x"], point["y"], point["z"] = end_m
        point["rcs_db"], point["snr_db"] = (-12, 34) if target.length_m else (0, 46)
    assert_targets(fit_strongest(*whole_aperture(*near), points, 10))


def test_in_flight_only_the_strongest_regions_count_and_threads_change_nothing(near):
    points, (_, aperture) = cloud(*near), whole_aperture(*near)
    one, three = (fit_strongest(ThreadPool(threads), aperture, points, 1) for threads in (1, 3))
    assert one.tobytes() == three.tobytes()
    assert xyz(one) == pytest.approx(xyz(points[:1]), abs=0.02)
    assert fit_strongest(ThreadPool(1), aperture, points[:0], 5).dtype == CENTER_DTYPE
