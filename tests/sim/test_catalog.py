import numpy as np
import pytest
from msgspec.structs import replace

from onboard.errors import InputError
from sim import Simulator, builtin_scenarios, load_fleet, load_scenario

MINIMAL = """
[radar]
center_hz = 10_000_000_000
bandwidth_hz = 1e9
samples = 64.0

[track]
kind = "line"
range_m = 1000
elevation_deg = 30
length_m = 100
spacing_m = 0.5

[[scatterers]]
position_m = [1, 2, 0]
"""


@pytest.mark.parametrize("name", builtin_scenarios())
def test_every_builtin_flies(name):
    scenario = load_fleet(name)[-1]
    block = next(Simulator(scenario).blocks(8))
    assert (scenario.name, block.signal.shape[1:]) == (scenario.platform or name, (8, scenario.radar.samples))
    assert scenario.description
    assert np.isfinite(block.signal).all()


@pytest.mark.parametrize("name", ["vehicle", "lot", "wide"])
def test_the_benchmark_scenes_span_30_to_50_db(name):
    snr_db = Simulator(load_scenario(name)).truth()["snr_db"]
    assert (snr_db.min(), snr_db.max()) == pytest.approx((30, 50), abs=0.5)


def test_a_file_needs_few_keys_and_gives_its_name(tmp_path):
    (tmp_path / "mine.toml").write_text(MINIMAL)
    collection = Simulator(load_scenario(tmp_path / "mine.toml")).collection
    assert (collection.name, collection.samples, collection.pulses) == ("mine", 64, 200)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length_m", "lenght_m", "unknown key 'track.lenght_m'; did you mean 'length_m'"),
        ("range_m = 1000", "", "track.range_m is missing"),
        ('"line"', '"spiral"', "track.kind is 'spiral'; choose 'circle' or 'line'"),
        ('kind = "line"', "", "track.kind is missing; choose"),
        ("64.0", "64\nnear_m = 900", "radar.near_m needs a track of kind 'waypoints' or 'orbit'"),
        ("64.0", "64.5", "radar.samples: expected a whole number"),
        ("= 30", "= 90", "track.elevation_deg: expected a number < 90"),
        ("1e9", "3e10", "radar: the band reaches below 0 Hz"),
        ("[[scatterers]]", "[scatterers]", "double brackets"),
        ("2, 0]", "2, 0]\nexponent = 0.3", r"scatterers\[0\].exponent: .*multiple of 0.5"),
        ("2, 0]", "2, 0]\naxis = [0, 0, 0]", "axis is zero"),
        ("2, 0]", "2, 0]\n[[antennas]]\ntransmits = false", "no antenna transmits"),
        ("2, 0]", "2, 0]\n[processing]\nhop = 3", "'processing.hop'; did you mean 'hop_deg'"),
    ],
)
def test_mistakes_in_a_file_are_explained(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(MINIMAL.replace(old, new))
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load_scenario(tmp_path / "mine.toml")


def test_an_unknown_name_lists_the_builtins():
    with pytest.raises(InputError, match=r"vehicel: No such file.*\n.*small, strip, survey, vehicle"):
        load_scenario("vehicel")


@pytest.mark.parametrize("name", ["strip", "box", "airborne"])
def test_the_timed_builtins_sample_their_beam_and_show_their_scene(name):
    scenario = load_scenario(name)
    spacing_m = scenario.track.speed_m_per_s / scenario.radar.pulses_per_s
    assert spacing_m < scenario.radar.wavelength_m / (4 * np.sin(np.radians(scenario.beam.azimuth_deg)))
    expected = Simulator(replace(scenario, targets=())).truth()["expected"]
    assert len(expected) > 100
    assert expected.mean() > 0.95
