import numpy as np
import pytest

from onboard.errors import InputError
from sim import Simulator, load_fleet, load_scenario
from sim.scenario import Antenna, Building, Clutter, Floor, Navigation, Orbit, Target
from tests.sim.flights import BEAM, strip
from tests.sim.reference import flight, quiet

SQUARE = ((0, 0, 30), (0, 40, 30), (40, 40, 30), (40, 0, 30))


def flown(**track):
    """The pose at each pulse, and the speed from each to the next."""
    simulator = Simulator(strip(track=track))
    pose = simulator.pose(np.arange(simulator.collection.pulses + 1) / 400)
    return pose, np.linalg.norm(np.diff(pose.position_m, axis=0), axis=1) * 400


def test_two_waypoints_give_a_steady_line_with_crab():
    pose, speed = flown(waypoints_m=((100, 0, 40), (130, 40, 40)), speed_m_per_s=10, crab_deg=5)
    assert speed == pytest.approx(np.full(2000, 10))
    np.testing.assert_allclose(pose.position_m[[0, -1]], [(100, 0, 40), (130, 40, 40)])
    np.testing.assert_allclose(pose.attitude_deg, [(np.degrees(np.arctan(0.75)) + 5, 0, 0)] * 2001)


def test_a_box_hovers_stops_at_its_corners_and_turns_on_the_spot():
    pose, speed = flown(waypoints_m=SQUARE, hover_s=(1, 2))
    # A leg takes 5 s at speed and loses 2 s to each ramp; a turn takes 2 s.
    assert len(speed) == 400 * (1 + 3 * 9 + 2 * 2 + 2)
    assert (speed.max(), np.abs(np.diff(speed)).max() * 400) == pytest.approx((8, 1.5 * 2), rel=1e-3)
    for corner_m, (start_s, stop_s) in zip(SQUARE, [(0, 1), (10, 12), (21, 23), (32, 34)], strict=True):
        assert np.abs(pose.position_m[400 * start_s : 400 * stop_s] - corner_m).max() < 1e-9
    assert pose.attitude_deg[400 * np.array([10, 11, 12, 22, 30]), 0] == pytest.approx([0, 45, 90, 135, 180])
    assert not np.diff(pose.attitude_deg[:, 0])[speed > 1e-6].any()


def test_a_short_leg_never_reaches_full_speed():
    pose, speed = flown(waypoints_m=((0, 0, 9), (0, 2, 9)), hover_s=(1, 1))
    assert (speed.max(), pose.position_m[-1, 1]) == pytest.approx((2, 2), rel=1e-3)


def test_a_raster_reverses_without_turning():
    pose, _ = flown(waypoints_m=((0, 0, 9), (0, 0, 10), (5, 0, 10), (5, 0, 11), (0, 0, 11)), turns=False)
    assert np.all(pose.attitude_deg[:, 0] == 90)
    assert pose.position_m[-1] == pytest.approx((0, 0, 11), abs=0.02)


@pytest.mark.parametrize("end_m", [(0, 30, 9), (0, -30, 9), (-17, 11, 9)])
def test_an_about_turn_goes_to_the_right(end_m):
    pose, _ = flown(waypoints_m=((0, 0, 9), end_m, (0, 0, 9)))
    heading_deg = np.unwrap(pose.attitude_deg[:, 0], period=360)
    assert heading_deg[-1] - heading_deg[0] == pytest.approx(180)


@pytest.mark.parametrize(
    ("direction", "side", "sense"), [("counterclockwise", "left", 1), ("clockwise", "right", -1)]
)
def test_an_orbit_stares_at_its_own_center(direction, side, sense):
    orbit = Orbit(
        center_m=(900, -300),
        radius_m=40,
        altitude_m=40,
        speed_m_per_s=8,
        direction=direction,
        start_deg=30,
        sweep_deg=90,
    )
    block = flight(strip(track=orbit, beam={"side": side}))
    assert len(block) == round(20 * np.pi / 8 * 400)
    sight_m = block.rx_m[0] - (900, -300, 0)
    np.testing.assert_allclose(block.boresight * 40 * 2**0.5, -sight_m, atol=1e-9)
    azimuth = np.arctan2(sight_m[:, 1], sight_m[:, 0])
    np.testing.assert_allclose(azimuth, np.radians(30) + sense * block.time_s / 5, atol=1e-12)


def test_lever_arms_turn_with_heading_then_pitch_then_roll():
    track = {"waypoints_m": ((0, 0, 40), (1, 0, 40)), "pitch_deg": 30, "roll_deg": 60}
    antennas = (Antenna(), *(Antenna(offset_m=tuple(arm_m)) for arm_m in np.eye(3)))
    rx_m = flight(strip(track=track, antennas=antennas)).rx_m[:, 7]
    cos = 3**0.5 / 2
    # Heading east, with the nose up. Before the roll, right is south.
    forward, right, down = np.array([(cos, 0, 0.5), (0, -1, 0), (0.5, 0, -cos)])
    expected_m = [forward, 0.5 * right + cos * down, 0.5 * down - cos * right]
    np.testing.assert_allclose(rx_m[1:] - rx_m[0], expected_m, atol=1e-12)


def test_gusts_are_smooth_seeded_and_as_large_as_stated():
    time_s, track = np.arange(0, 2000, 0.1), {"crab_deg": 90}
    gusty = strip(track=track | {"gust_m": 0.3, "gust_deg": 2})
    calm, pose = (Simulator(each).pose(time_s) for each in (strip(track=track), gusty))
    gusts = np.hstack(
        [(pose.position_m - calm.position_m) / 0.3, (pose.attitude_deg - calm.attitude_deg) / 2]
    )
    assert gusts.std(axis=0) == pytest.approx(np.ones(6), rel=0.15)
    assert np.diff(gusts, axis=0).std() == pytest.approx(2**0.5 * 0.1 / 2, rel=0.2)
    assert not np.allclose(Simulator(gusty, seed=2).pose(time_s).position_m, pose.position_m)


def test_the_pose_is_that_of_the_pulses_less_the_navigation_error():
    track = {"gust_m": 0.3, "gust_deg": 2}
    true = flight(strip((40, 0, 0), track=track))
    scenario = strip((40, 0, 0), track=track, navigation=Navigation(error_m=0.02, scale_s=0.05))
    told, antenna_m = flight(scenario), Simulator(scenario).pose(true.time_s).place_m((0, 0.14, -0.14))
    np.testing.assert_allclose(true.rx_m[1], antenna_m, atol=1e-9)
    np.testing.assert_array_equal(told.signal, true.signal)
    assert (told.rx_m[1] - antenna_m).std(axis=0) == pytest.approx([0.02] * 3, rel=0.25)


def test_a_fleet_has_its_own_tracks_beams_and_gusts(tmp_path):
    (tmp_path / "fleet.toml").write_text("""
        radar = {center_hz = 1e10, bandwidth_hz = 1e8, samples = 64}
        track = {kind = "waypoints", waypoints_m = [[0, 0, 9], [0, 9, 9]], speed_m_per_s = 3, gust_m = 1}
        beam = {side = "right", depression_deg = 30, azimuth_deg = 20, elevation_deg = 40}
        platforms = [
            {name = "one"},
            {name = "two", beam = {side = "left"}},
            {name = "three", track = {kind = "orbit", radius_m = 20, altitude_m = 9}},
        ]
    """)
    fleet = load_fleet(tmp_path / "fleet.toml")
    one, two = (next(Simulator(each).blocks(1)) for each in fleet[:2])
    assert one.boresight[0] == pytest.approx(two.boresight[0] * (-1, 1, 1))
    assert not np.allclose(one.rx_m, two.rx_m)
    assert fleet[2].track == Orbit(radius_m=20, altitude_m=9, speed_m_per_s=3, gust_m=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track": {"waypoints_m": ((0, 0, 9),)}}, "track.waypoints_m: .*length >= 2"),
        ({"track": {"waypoints_m": ((0, 0, 9), (0, 0, 9))}}, r"waypoints_m\[1\] repeats"),
        ({"track": {"speed_m_per_s": 0}}, "track.speed_m_per_s: expected a number >="),
        ({"beam": {"side": "port"}}, "beam.side is 'port'; choose 'left' or 'right'"),
        ({"antennas": (Antenna(above_deg=1),)}, "above_deg means nothing .* give offset_m"),
        ({"navigation": Navigation(error_m=1, scale_deg=3)}, "give scale_s"),
        ({"buildings": (Building(size_m=(9, 9), floors=(Floor(),)),)}, "buildings cannot be simulated"),
        ({"targets": (Target(mesh="van", scale=1000),)}, "(?s)van reaches up to .*millimeters"),
        ({"clutter": Clutter(size_m=(5, 5)), "track": {"gust_m": 6}}, "the clutter .* come down to -8 m"),
    ],
)
def test_what_a_timed_track_cannot_do_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        Simulator(strip(**changes))


def test_what_a_centered_track_cannot_do_is_explained():
    with pytest.raises(InputError, match="beam needs a track of kind 'waypoints' or 'orbit'"):
        Simulator(quiet(beam=BEAM))
    with pytest.raises(InputError, match="has no attitude"):
        Simulator(load_scenario("small")).pose([0])
