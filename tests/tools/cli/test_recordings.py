"""`simulate`, `info` and `process` on raw recordings."""

import json

import matplotlib.image
import numpy as np
import pytest

from stream.files import read_cloud
from tests.onboard.scenes import misses
from tests.stream.files.recordings.cards import Card
from tests.tools.cli.test_files import ifsar  # noqa: F401

# ruff: noqa: F811

TRUTH = [(45, -2, 0), (50, 3, 1.5)]
SCENARIO = """
origin = { latitude_deg = -33.5, longitude_deg = 151.2, height_m = 80 }
track = { kind = "waypoints", waypoints_m = [[0, -8, 40], [0, 8, 40]], speed_m_per_s = 8, gust_deg = 1 }
beam = { side = "right", depression_deg = 40, azimuth_deg = 20, elevation_deg = 40 }
antennas = [{ offset_m = [0.1, 0, 0.2] }, { offset_m = [0.1, 0.13, 0.05], transmits = false }]
[radar]
center_hz = 9.6e9
bandwidth_hz = 300e6
samples = 128
near_m = 30
pulses_per_s = 400
noise_db = -10
""" + "".join(f"[[scatterers]]\nposition_m = {list(point_m)}\n" for point_m in TRUTH)


def test_a_simulated_recording_gives_its_scene_on_the_map(ifsar, tmp_path):
    (tmp_path / "pass.toml").write_text(SCENARIO)
    assert ifsar("simulate pass.toml --out flight.toml")[0] == 0
    code, _, log = ifsar("process flight.toml --out cloud.laz --fuse")
    cloud = read_cloud(tmp_path / "cloud.laz")
    assert (code, len(cloud.points), cloud.origin.latitude_deg) == (0, 2, -33.5)
    assert np.abs(misses(cloud.points, TRUTH)).max() < 0.02
    assert "warning" not in log


def test_info_tells_the_clocks_and_draws_the_echoes(ifsar, tmp_path):
    card = Card(tmp_path, 200, type="int16")
    card.navigation["offset_s"] = -0.6
    card.write(card.samples(noise=0.3))
    code, out, log = ifsar("info flight.toml --json --picture check.png")
    check = json.loads(out)["recording"]
    assert (code, check["sweeps"], check["masked_pulses"]) == (0, 200, 50)
    assert check["navigation_s"][0] == pytest.approx(100.1)
    assert "navigation.offset_s" in log
    assert "channel" not in log
    assert matplotlib.image.imread(tmp_path / "check.png").std() > 0.1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda own: np.clip(own.real, -20, 20), "channel 2 clips"),
        (lambda own: 0 * own + 3, "channel 2 seems dead: every sample is 1500"),
        (lambda own: np.random.default_rng(0).normal(0, 0.5, own.shape), "channel 2 seems dead"),
    ],
    ids=["clipping", "stuck", "noise"],
)
def test_info_names_a_faulty_channel(ifsar, tmp_path, fault, words):
    card = Card(tmp_path, 200, type="int16")
    samples = card.samples(noise=0.3)
    samples[:, 1] = fault(samples[:, 1])
    card.write(samples)
    code, _, log = ifsar("info flight.toml")
    assert code == 0
    assert words in log
    assert "channel 1" not in log


def test_an_output_never_replaces_a_file_of_the_recording(ifsar, tmp_path):
    card = Card(tmp_path)
    card.write()
    assert ifsar("process flight.toml --out navigation.csv")[0] == 2
    assert (tmp_path / "navigation.csv").read_text() == card.log()
