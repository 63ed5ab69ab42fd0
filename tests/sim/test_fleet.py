import numpy as np
import pytest
from msgspec.structs import replace

from onboard.errors import InputError
from sim import Simulator, load_fleet, load_scenario
from sim.tracks import azimuths_deg, platform_positions
from tools.report import report_on

PAIR = """
radar = { center_hz = 10e9, bandwidth_hz = 1e9, samples = 64 }
track = { kind = "circle", range_m = 1000, elevation_deg = 30, pulses_per_deg = 10, sweep_deg = 20 }
antennas = [{}, { above_deg = 0.1 }]
fields = [{ count = 5, size_m = [4, 4] }]
processing = { aperture_deg = 6, hop_deg = 3 }

[[platforms]]
name = "one"

[[platforms]]
name = "two"
"""


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "pair.toml").write_text(text)
        return tmp_path / "pair.toml"

    return write


def signal(scenario):
    return next(Simulator(scenario).blocks()).signal.ravel()


def test_a_platform_overrides_keys_and_replaces_antennas(written):
    one, two = load_fleet(written(PAIR + "radar.center_hz = 17e9\nprocessing.hop_deg = 2\nantennas = [{}]"))
    assert (one.name, one.radar.center_hz, len(one.antennas)) == ("one", 10e9, 2)
    assert (two.name, two.radar, len(two.antennas)) == ("two", replace(one.radar, center_hz=17e9), 1)
    assert (two.processing.aperture_deg, two.processing.hop_deg) == (6, 2)


def test_a_platform_may_fly_another_kind_of_track(written):
    track = load_scenario(written(PAIR + 'track = {kind = "line", length_m = 9, spacing_m = 1}'), "two").track
    assert (track.range_m, track.pulses) == (1000, 9)


def test_platforms_see_one_scene_with_their_own_carrier_phase(written):
    one, two = map(signal, load_fleet(written(PAIR)))
    turn = np.vdot(one, two) / np.vdot(one, one)
    assert abs(turn) == pytest.approx(1, abs=1e-4)
    assert abs(turn - 1) > 0.01
    assert np.allclose(two, turn * one, atol=1e-3)


def test_platforms_have_independent_noise(written):
    one, two = map(signal, load_fleet(written(PAIR.replace("samples = 64", "samples = 64, noise_db = 60"))))
    assert abs(np.vdot(one, two) / np.vdot(one, one)) < 4 / np.sqrt(len(one))


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("radar.centre_hz = 1e9", "platform two: unknown key 'radar.centre_hz'; did you mean 'center_hz'"),
        ("seed = 3", r"unknown key 'platforms\[1\].seed'"),
        ("radar = 3", r"platforms\[1\].radar: expected a table"),
        ("track.climb_deg_per_deg = 3", "platform two: track: climb_deg_per_deg ends at 90 degrees"),
        ("track.climb_deg_per_deg = -2", "ends at -10 degrees"),
        ("track = { climb_deg_per_deg = 2.9, wander_m = 50 }", "over the scene center"),
        ("[[platforms]]", r"platforms\[2\].name is missing"),
        ('[[platforms]]\nname = "one"', "two platforms are named 'one'"),
        ('[[platforms]]\nname = "a\\u0000"', "is not plain text"),
    ],
)
def test_mistakes_in_a_platform_are_explained(written, added, message):
    with pytest.raises(InputError, match=f"pair.toml.*{message}"):
        load_fleet(written(PAIR + added))


@pytest.mark.parametrize(("platform", "problem"), [(None, "3 platforms"), ("hihg", "no platform 'hihg'")])
def test_one_platform_must_be_picked(platform, problem):
    with pytest.raises(InputError, match=f"{problem}\n.*--platform: standoff, high, climbing"):
        load_scenario("fleet", platform)


def test_the_third_platform_climbs_as_in_table_1():
    track = replace(load_scenario("fleet", "climbing").track, wander_m=0)
    position_m = platform_positions(track, (np.arange(10, 41, 5) * track.pulses_per_deg).astype(int))
    elevation_deg = np.degrees(np.arcsin(position_m[:, 2] / track.range_m))
    assert azimuths_deg(position_m) == pytest.approx(range(120, 151, 5), abs=0.05)
    assert elevation_deg == pytest.approx(range(20, 51, 5), abs=0.05)


def test_each_orbit_of_the_hemisphere_is_sampled_for_the_backhoe():
    orbits = load_fleet("hemisphere")
    assert [orbit.track.elevation_deg for orbit in orbits] == list(range(0, 90, 5))
    for orbit in orbits:
        report = report_on(Simulator(replace(orbit, targets=())), 20, 30, orbit.processing.extent_m)
        assert report.height_interval_m > np.ptp(orbit.processing.heights_m)
        assert not report.undersampled
