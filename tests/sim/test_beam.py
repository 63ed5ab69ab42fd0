import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.model.settings import Settings
from sim import Simulator
from sim.flights.footprint import Footprint
from sim.flights.obstacles import Obstacles
from sim.flights.patches import Patches
from sim.meshes.files import placed_mesh
from sim.meshes.shadows import CLEARANCE_M
from sim.scenario import Antenna, Clutter, Field, Ground, Orbit, Scatterer, Target
from tests.sim.flights import RADAR, strip
from tests.sim.reference import error_db, flight, visible_by_rays
from tools.bench.exact import exact_matched_filter

ABEAM = 1000
"""The pulse at y = 0."""
MIDDLE_M = 30 + RADAR.window_m / 2
SHORT = {"waypoints_m": ((0, -2, 40), (0, 2, 40))}
GUSTY = {"gust_m": 0.3, "gust_deg": 3, "crab_deg": 6}


def seen_at(range_m, depression_deg=45, ahead_deg=0):
    depression, ahead = np.radians([depression_deg, ahead_deg])
    abeam_m = range_m * np.cos(ahead)
    return abeam_m * np.cos(depression), range_m * np.sin(ahead), 40 - abeam_m * np.sin(depression)


def strength(point_m, **changes):
    return np.abs(next(Simulator(strip(point_m, **changes)).blocks(1, ABEAM)).signal[0]).mean()


def test_echoes_fade_with_the_square_of_range():
    assert [strength(seen_at(MIDDLE_M)), strength(seen_at(50), radar={"rcs_range_m": 50})] == pytest.approx(
        [1, 1], rel=1e-3
    )
    assert strength(seen_at(45)) / strength(seen_at(90)) == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(("depression_deg", "ahead_deg"), [(25, 0), (65, 0), (45, 10), (45, -10)])
def test_half_a_width_off_the_boresight_the_two_way_amplitude_is_a_half(depression_deg, ahead_deg):
    assert strength(seen_at(MIDDLE_M, depression_deg, ahead_deg)) == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize("point_m", [seen_at(29), seen_at(31 + RADAR.window_m), (-40, 0, 0)])
def test_nothing_echoes_from_outside_the_window_or_from_the_other_side(point_m):
    scenario = strip(point_m, track=SHORT)
    assert not flight(scenario).signal.any()
    assert Simulator(scenario).misses_scene()
    assert Simulator(scenario).truth()["snr_db"].tolist() == [-np.inf]


def test_without_a_beam_both_sides_echo_and_no_boresight_is_stated():
    simulator = Simulator(replace(strip((-40, 0, 0)), beam=None))
    block = next(simulator.blocks(1, ABEAM))
    assert (block.boresight, simulator.collection.beam_deg, simulator.misses_scene()) == (None, None, False)
    assert np.abs(block.signal[0]).mean() == pytest.approx(MIDDLE_M**2 / 3200, rel=1e-3)


def test_echoes_match_a_direct_sum():
    points_m = np.random.default_rng(1).uniform((5, -40, 0), (120, 40, 5), (60, 3))
    antennas = (
        Antenna(offset_m=(0.3, 0, 0.2)),
        Antenna(offset_m=(0, 1, -1), transmits=False),
        Antenna(gain_db=6),
    )
    scenario = strip(*points_m, track=SHORT | GUSTY, antennas=antennas)
    simulator, block = Simulator(scenario), flight(scenario)
    assert simulator.collection.beam_deg == 20
    assert np.all(block.reference_m == MIDDLE_M)
    forward = simulator.pose(block.time_s).axes[:, :, 0]
    across = np.cross(forward, block.boresight)
    frequency_hz = RADAR.start_hz + RADAR.step_hz * np.arange(RADAR.samples)

    def lobe(angle, width_deg):
        share = np.sin(angle / 2) / np.sin(np.radians(width_deg / 4))
        return np.maximum(1 - (1 - 0.5 ** (1 / 3)) * share**2, 0) ** 3

    expected = np.zeros(block.signal.shape, complex)
    for point_m in points_m:
        sight_m = point_m - (block.tx_m + block.rx_m) / 2
        range_m = np.linalg.norm(sight_m, axis=2)
        gain = lobe(np.arcsin(np.vecdot(sight_m, forward) / range_m), 20) * (MIDDLE_M / range_m) ** 2
        gain *= lobe(np.arctan2(np.vecdot(sight_m, across), np.vecdot(sight_m, block.boresight)), 40)
        inside = np.clip((0.5 - np.abs(range_m - MIDDLE_M) / RADAR.window_m) / 0.02, 0, 1)
        path_m = sum(np.linalg.norm(at_m - point_m, axis=2) for at_m in (block.tx_m, block.rx_m)) / 2
        phase = -4 * np.pi * frequency_hz * (path_m - MIDDLE_M)[..., None] / LIGHT_M_PER_S
        expected += (gain * (3 * inside**2 - 2 * inside**3))[..., None] * np.exp(1j * phase)
    expected[2] *= 10 ** (6 / 20)
    print(f"echoes on a timed track: {error_db(block.signal, expected):.1f} dB")
    assert error_db(block.signal, expected) < -70


@pytest.mark.parametrize(("azimuth_deg", "elevation_deg"), [(3, 10), (20, 40), (70, 15), (150, 150)])
def test_culling_drops_nothing_that_echoes_even_in_a_turn(azimuth_deg, elevation_deg):
    track = GUSTY | {"waypoints_m": ((0, -9, 20), (0, 0, 20), (9, 0, 20)), "turn_deg_per_s": 120}
    scenario = strip(
        track=track, beam={"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}, radar={"near_m": 0}
    )
    simulator = Simulator(scenario)
    points_m = np.random.default_rng(2).uniform((-200, -200, 0), (200, 200, 19), (20_000, 3))
    patches = Patches(points_m)
    for start_s in np.arange(0, 7, 0.25):
        footprint = Footprint(scenario, simulator.pose(start_s + np.linspace(0, 0.08, 9)))
        kept = patches.members(footprint.reaches(patches.center_m, patches.radius_m))
        lit = np.flatnonzero(footprint.gains(points_m, footprint.pose.place_m((0, 0.14, -0.14))).any(axis=0))
        assert np.isin(lit, kept).all()
        assert len(kept) < len(points_m) / 4


def busy(east_m=0, north_m=0):
    return strip(
        radar={"polarizations": ("HH", "HV")},
        track=GUSTY | {"waypoints_m": ((east_m, north_m - 2, 40), (east_m, north_m + 1, 40))},
        fields=(Field(count=40, size_m=(60, 60), center_m=(east_m + 40, north_m), persistence_deg=90),),
        targets=(Target(mesh="van", position_m=(east_m + 40, north_m, 0), heading_deg=20, fittings_per_m=1),),
        ground=Ground(),
        clutter=Clutter(size_m=(20, 20), center_m=(east_m + 40, north_m)),
    )


def test_pulses_are_bit_identical_however_they_are_cut():
    scenario = replace(busy(), radar=replace(busy().radar, noise_db=0))
    whole, late = flight(scenario).part(45, 150), PulseBlock.join(list(Simulator(scenario).blocks(7, 45)))
    for field in dataclasses.fields(PulseBlock):
        np.testing.assert_array_equal(getattr(late, field.name), getattr(whole, field.name))


def test_the_origin_means_nothing():
    assert error_db(flight(busy(4096, -8192)).signal, flight(busy()).signal) < -60


def test_polarizations_share_the_beam():
    dihedral = Scatterer(position_m=(40, 0, 0), bounce="even", roll_deg=22.5)
    signal = flight(
        strip(track=SHORT, scatterers=(dihedral,), radar={"polarizations": ("HH", "HV", "VV")})
    ).signal
    odd = flight(strip((40, 0, 0), track=SHORT)).signal
    assert error_db(signal, np.stack([sign * each / 2**0.5 for each in odd for sign in (1, 1, -1)])) < -100


def test_shadows_from_above_match_ray_tracing():
    rng = np.random.default_rng(3)
    mesh = np.concatenate([placed_mesh(Target(mesh="van", position_m=(x, 50, 0))) for x in (494, 500, 560)])
    for radar_m in np.array([(470, 50, 6), (498, 50, 4), (520, 0, 40)], float):
        points_m = rng.uniform((497, 47, 0), (506, 53, 2), (150, 3))
        expected = visible_by_rays(points_m, mesh, radar_m + 0.01, CLEARANCE_M)
        assert 0 < expected.mean() < 1
        np.testing.assert_array_equal(Obstacles(mesh).visible(points_m, radar_m + 0.01), expected)


def test_clutter_has_the_stated_strength_and_a_wall_shadows_it(tmp_path):
    (tmp_path / "wall.obj").write_text("v 0 -30 0\nv 0 30 0\nv 0 30 9\nv 0 -30 9\nf 1 2 3\nf 1 3 4\n")
    wall = Target(
        mesh=str(tmp_path / "wall.obj"),
        position_m=(36, 0, 0),
        specular_db=-200,
        fittings_per_m=0,
        blemishes_per_m2=0,
    )
    scenario = strip(track=SHORT, clutter=Clutter(size_m=(40, 60), center_m=(45, 0), sigma0_db=10))
    signal, shadowed = (flight(replace(scenario, targets=each)).signal[0] for each in ((), (wall,)))
    ground_m = np.mgrid[25.25:65:0.5, -29.75:30:0.5, 0:1].reshape(3, -1).T
    footprint = Footprint(scenario, Simulator(scenario).pose(0.25))
    expected = 10 * 0.5**2 * np.sum(footprint.gains(ground_m, footprint.platform_m) ** 2)
    assert np.mean(np.abs(signal) ** 2) == pytest.approx(expected, rel=0.06)

    # The shadow runs from x = 36 m to 36 x 40 / 31 m: from 53.8 to 61.3 m of range, and later off broadside.
    range_m = MIDDLE_M + np.fft.fftfreq(160) * RADAR.window_m
    lit, dark = (
        np.mean(np.abs(np.fft.ifft(each * np.hanning(160))) ** 2, axis=0) for each in (signal, shadowed)
    )
    inside, beyond = np.abs(range_m - 59) < 1.2, np.abs(range_m - 66) < 1.2
    assert dark[inside].mean() < lit[inside].mean() / 100
    assert dark[beyond].mean() == pytest.approx(lit[beyond].mean(), rel=0.02)


def test_a_point_focuses_where_it_is_in_both_antennas():
    point_m = np.array([45.0, 1.0, 2.0])
    block = flight(strip(point_m, track=GUSTY | {"crab_deg": 0})).part(700, 1400)
    steps_m = np.array([(0, 0, 0), (0.2, 0, 0), (-0.2, 0, 0), (0, 0.02, 0), (0, -0.02, 0)])
    first, second = (exact_matched_filter(block, channel, point_m + steps_m) for channel in (0, 1))
    assert np.abs(first).argmax() == 0
    assert np.angle([first[0], second[0]]) == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize("point_m", [(25, 0, 0), (40, 3, 2), (85, -2, 0)])
def test_truth_gives_the_snr_of_the_best_aperture(point_m):
    scenario = strip(point_m, processing=Settings(aperture_deg=8))
    block = flight(scenario)
    within = np.abs(block.rx_m[0, :, 1] - point_m[1]) < point_m[0] * np.tan(np.radians(4))
    amplitude = np.abs(block.signal[0, within])
    truth = Simulator(replace(scenario, radar=replace(RADAR, noise_db=7))).truth()
    assert truth["snr_db"] == pytest.approx(
        [10 * np.log10(amplitude.sum() ** 2 / amplitude.size) - 7], abs=0.4
    )
    # The beam is a cone about the track, and azimuth is measured on the ground.
    ahead_m = np.hypot(point_m[0], 40 - point_m[2]) * np.tan(np.radians(10))
    assert truth["seen_deg"] == pytest.approx([2 * np.degrees(np.arctan(ahead_m / point_m[0]))], abs=2.7)
    assert truth["expected"].all()


def test_truth_expects_only_what_the_beam_passes_over():
    scatterers = (
        Scatterer(position_m=(40, 0, 0), facing_deg=180, persistence_deg=60),
        Scatterer(position_m=(40, 0, 0), facing_deg=0, persistence_deg=60),
        Scatterer(position_m=(40, 0, 0), rcs_db=-40),
        Scatterer(position_m=(40, 31, 0), rcs_db=40),
        Scatterer(position_m=(140, 0, 0), rcs_db=40),
    )
    truth = Simulator(strip(scatterers=scatterers, radar={"noise_db": 0})).truth()
    assert truth["expected"].tolist() == [True, False, False, False, False]


def test_a_hover_adds_nothing_to_the_truth():
    def truth(hover_s):
        track = {"hover_s": (hover_s, 0), "gust_m": 0.05}
        return Simulator(strip((40, -18, 0), track=track, radar={"noise_db": 0})).truth()

    brief, long = truth(0.1), truth(30)
    assert long["snr_db"] == pytest.approx(brief["snr_db"], abs=1)
    assert long["seen_deg"] == pytest.approx(brief["seen_deg"], abs=0.5)


def test_an_orbit_sees_its_center_and_a_target_there_from_all_sides():
    orbit = Orbit(center_m=(500, 500), radius_m=40, altitude_m=40, speed_m_per_s=8)
    van = Target(mesh="van", position_m=(500, 500, 0), fittings_per_m=1, blemishes_per_m2=0)
    settings = Settings(aperture_deg=10)
    scenario = strip(
        (500, 500, 0),
        track=orbit,
        beam={"side": "left"},
        radar={"noise_db": 0},
        targets=(van,),
        processing=settings,
    )
    truth = Simulator(scenario).truth()
    pulses, fading = np.radians(10) * 40 / 8 * 400, MIDDLE_M**2 / 3200
    assert truth["snr_db"][0] == pytest.approx(10 * np.log10(160 * pulses * fading**2), abs=0.05)
    assert truth["seen_deg"][0] == pytest.approx(360)
    on_van = np.flatnonzero(truth["expected"])[1:]
    assert len(on_van) > 10
    loss_db = (truth["snr_db"][0] + truth["rcs_db"] - truth["snr_db"])[on_van]
    assert np.median(loss_db) == pytest.approx(0.5, abs=0.7)
