from dataclasses import replace

import numpy as np
import pytest

from onboard.pipeline.extraction import CELL_COUNTERS
from sim.scenario import Antenna, Line, Scatterer
from tests.onboard.scenes import PAIR, batches, circle, cloud, flight, look_axes, misses, without, xyz

TRUTH = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4), (0.5, 3.0, 1.1), (-1.0, -2.5, -1.5)]
GEOMETRIES = {
    "circle": (circle(), PAIR),
    "clockwise, across north": (circle(direction="clockwise", start_deg=8), PAIR),
    "close": (circle(range_m=60), PAIR),
    "far field": (circle(range_m=1e7), PAIR),
    "level": (circle(elevation_deg=0, wander_m=0), PAIR),
    "steep": (circle(elevation_deg=60), (Antenna(), Antenna(above_deg=0.06))),
    "straight": (
        Line(range_m=300, elevation_deg=35, length_m=70, spacing_m=0.3, azimuth_deg=200, wander_m=1),
        PAIR,
    ),
    "upper antenna first": (circle(), PAIR[::-1]),
    "one transmitter": (circle(), (Antenna(), Antenna(above_deg=0.2, transmits=False))),
    "tilted baseline": (circle(), (Antenna(), Antenna(offset_m=(0.3, -0.5, 0.6)))),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_each_scatterer_gives_one_point_at_its_place(name):
    track, antennas = GEOMETRIES[name]
    points = cloud(*flight(TRUTH, track=track, antennas=antennas, snr_db=62))
    assert len(points) == len(TRUTH)
    assert np.linalg.norm(misses(points, TRUTH), axis=1).max() < 0.01
    np.testing.assert_allclose(points["rcs_db"], 0, atol=0.1)


def test_points_carry_their_look_direction_strength_and_time():
    collection, block = flight(
        [Scatterer(position_m=(0, 0, 1), rcs_db=-7)], track=circle(wander_m=0), snr_db=47
    )
    (point,) = cloud(collection, block)
    assert (point["azimuth_deg"], point["elevation_deg"]) == pytest.approx((33, 29.9), abs=0.15)
    assert (point["rcs_db"], point["snr_db"]) == pytest.approx((-7, 40 - 1.83), abs=0.3)
    assert point["time_s"] == pytest.approx(block.time_s.mean(), abs=1e-3)
    height_rad_per_m = 4 * np.pi * np.radians(0.1) / 0.02998
    assert point["sigma_height_m"] == pytest.approx(
        10 ** (-point["snr_db"] / 20) / height_rad_per_m, rel=0.02
    )


@pytest.mark.parametrize(("snr_db", "range_m"), [(26, 500), (40, 80), (55, 500)])
def test_errors_have_the_reported_standard_deviations(snr_db, range_m):
    truth = [(-2.5, 0.4, 0.2), (0.3, -2.0, 1.0), (2.1, 1.5, 2.0), (0, 1, 0)]
    track = circle(sweep_deg=1440, range_m=range_m, wander_m=2)
    points = cloud(*flight(truth, track=track, snr_db=snr_db), hop_deg=16)
    assert len(points) > 340
    for axis, name in zip(look_axes(points), ("range", "cross", "height"), strict=True):
        normalized = np.vecdot(misses(points, truth), axis) / points[f"sigma_{name}_m"]
        print(f"{name} spread {(spread := np.sqrt(np.mean(normalized**2))):.2f}")
        assert 0.85 < spread < 1.2, name


def test_a_point_that_stays_in_one_range_bin_is_measured_without_bias():
    errors_m = []
    for height_m in np.linspace(0, 0.06, 9):
        points = cloud(*flight([(0, 0, height_m)], track=circle(wander_m=0), snr_db=None))
        errors_m += np.vecdot(misses(points, [(0, 0, height_m)]), look_axes(points)[0]).tolist()
    assert np.abs(errors_m).max() < 0.0012 * points["resolution_m"][0]


@pytest.mark.parametrize("snr_db", [80, None])
def test_sidelobes_are_dropped_and_a_weak_neighbor_is_not(snr_db):
    truth = [(1, 1, 2), (-1.5, 1.5, 0.5)]
    weak = Scatterer(position_m=truth[1], rcs_db=-45)
    points = cloud(*flight([truth[0], weak], snr_db=snr_db))
    np.testing.assert_allclose(xyz(points), truth, atol=0.1)


def test_the_sidelobes_of_a_gap_are_dropped():
    collection, block = flight(TRUTH, snr_db=60)
    points = cloud(collection, without(block, slice(60, 85)))
    assert len(points) == len(TRUTH)
    assert np.abs(misses(points, TRUTH)).max() < 0.02


@pytest.mark.parametrize("rise", [0, 0.5])
def test_an_edge_keeps_points_all_along_it(rise):
    along = np.array([-np.sin(np.radians(33)), np.cos(np.radians(33)), 0]) + rise * np.array(
        [-0.419, -0.272, 0.866]
    )
    along /= np.linalg.norm(along)
    edge = Scatterer(position_m=(0.5, 0, 1), length_m=2, axis=tuple(along), rcs_db=20)
    points = cloud(*flight([edge], snr_db=55))
    offsets = xyz(points) - edge.position_m
    distance_m = np.sort(offsets @ along)
    assert np.linalg.norm(np.cross(offsets, along), axis=1).max() < 0.1
    assert -1.1 < distance_m[0] < -0.75
    assert 0.75 < distance_m[-1] < 1.1
    assert np.diff(distance_m).max() < 0.3
    assert np.median(points["sigma_cross_m"]) > 0.03


def test_m3_rejects_a_cell_that_holds_two_heights():
    collection, block = flight([], track=circle(wander_m=0, start_deg=-2, sweep_deg=4))
    up = 2 * np.array([-0.5, 0, np.sqrt(0.75)])
    kept = []
    for phase_deg in range(0, 360, 30):
        pair = [(0, 0, 0), Scatterer(position_m=tuple(up), phase_deg=phase_deg, rcs_db=-1)]
        collection, block = flight(pair, track=circle(wander_m=0, start_deg=-2, sweep_deg=4))
        kept.append([len(cloud(collection, block, aperture_deg=4, m3=m3)) > 0 for m3 in (0.2, 1)])
    strict, lax = np.mean(kept, axis=0)
    assert strict <= 0.35
    assert lax >= 0.75


def test_the_height_window_keeps_its_layer_and_places_the_interval():
    truth = [(1, 1, 0), (-1, 2, 3), (2, -2, 5)]
    collection, block = flight(truth, snr_db=55)
    results, processor = batches(collection, block, heights_m=(2, 6))
    np.testing.assert_allclose(np.sort(results[0].points["z"]), [3, 5], atol=0.02)
    assert processor.counters["rejected_height"] >= 1
    assert not processor.plan.warnings
    assert "repeat every 7.4" in batches(collection, block, heights_m=(0, 20))[1].plan.warnings[0]


def test_the_extent_is_a_square_in_the_scene():
    inside = [(1.9, 1.9, 2.5), (-1.9, 1.9, 0)]
    points = cloud(*flight([*inside, (2.2, 0, 0), (0, -4, 0)], snr_db=55), extent_m=4)
    np.testing.assert_allclose(xyz(points)[np.argsort(-points["x"])], inside, atol=0.02)


@pytest.mark.parametrize("range_m", [80, 5000])
def test_pixels_lie_around_the_scatterers_with_layover_undone(range_m):
    points = cloud(*flight(TRUTH, track=circle(range_m=range_m), snr_db=35), detect="pixels")
    assert len(points) > 4 * len(TRUTH)
    assert np.median(np.linalg.norm(misses(points, TRUTH), axis=1)) < 0.2


@pytest.mark.parametrize("detect", ["peaks", "pixels"])
def test_every_cell_and_candidate_is_accounted_for(detect):
    crowd = np.random.default_rng(0).uniform([-4, -4, 0], [4, 4, 3], (600, 3))
    counters = batches(*flight(crowd), detect=detect, heights_m=(0, 2), extent_m=7)[1].counters
    assert counters["candidates"] == sum(counters[name] for name in CELL_COUNTERS[3:])
    assert min(counters[f"rejected_{name}"] for name in ("m1", "m3", "height", "extent")) > 0


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_signals_unit_changes_only_the_rcs(scale):
    collection, block = flight(TRUTH)
    plain, scaled = cloud(collection, block), cloud(collection, replace(block, signal=block.signal * scale))
    np.testing.assert_allclose(xyz(scaled), xyz(plain), atol=1e-4)
    np.testing.assert_allclose(scaled["rcs_db"], plain["rcs_db"] + 20 * np.log10(scale), atol=1e-3)


def test_polarimetry_tells_a_trihedral_from_a_rolled_dihedral():
    dihedral = Scatterer(position_m=(2, 0, 1), bounce="even", roll_deg=20, facing_deg=33, rcs_db=-3)
    points = cloud(*flight([(-1, 1, 2), dihedral], polarizations=("HH", "HV", "VH", "VV")))
    np.testing.assert_allclose(xyz(points), [(-1, 1, 2), (2, 0, 1)], atol=0.05)
    np.testing.assert_allclose(points["pol_alpha_deg"], [0, 90], atol=2)
    assert points["pol_theta_deg"][1] == pytest.approx(20, abs=2)


def test_the_quicklook_shows_the_far_left_at_the_top_left():
    # From the +x axis, far is -x and left is -y.
    picture = batches(*flight([(-3, -2, 0)], track=circle(start_deg=-8)), extent_m=8)[0][0].quicklook
    place = np.array(np.unravel_index(picture.levels.argmax(), picture.levels.shape))
    offset_m = ((place + 0.5) / picture.levels.shape - 0.5) * picture.size_m
    np.testing.assert_allclose(offset_m, [-3, -2], atol=0.4)
    assert picture.range_db[1] == pytest.approx(0, abs=3)
