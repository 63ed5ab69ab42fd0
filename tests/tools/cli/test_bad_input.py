"""What `process`, `image` and `centers` say about input that they cannot make much of."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from onboard import PulseBlock
from sim.scenario import Antenna
from stream.files import read_cloud
from tests.onboard.scenes import circle, flight
from tests.tools.cli import test_files
from tests.tools.cli.test_files import TRUTH, save

ifsar = test_files.ifsar


def save_scaled(*gains):
    collection, block = flight(TRUTH)
    signal = block.signal * np.array(gains, np.float32)[:, None, None]
    save("bad.npz", collection, replace(block, signal=signal))


@pytest.mark.parametrize(
    "line",
    [
        "process flight.npz --out flight.npz",
        "process flight.npz --out link.npz",
        "process flight.npz --out cloud.csv --save-settings flight.npz",
        "process flight.npz --out cloud.csv --save-settings cloud.csv",
        "image flight.npz --out ./flight.npz",
        "image flight.npz --out image.png --detections link.csv",
        "centers flight.npz --out link.csv",
    ],
)
def test_no_output_replaces_an_input_or_another_output(ifsar, line):
    before = Path("flight.npz").read_bytes()
    for name in ("link.npz", "link.csv"):
        Path(name).symlink_to("flight.npz")
    code, _, log = ifsar(line)
    assert (code, "would overwrite" in log) == (2, True)
    assert Path("flight.npz").read_bytes() == before


@pytest.mark.parametrize(("gains", "cause"), [((1, np.nan), "NaN"), ((1e20, 1e20), "above 1e+15")])
def test_no_usable_pulse_is_an_error(ifsar, gains, cause):
    save_scaled(*gains)
    code, _, log = ifsar("process bad.npz --out cloud.csv")
    assert (code, cause in log, Path("cloud.csv").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("gains", "warning"),
    [((1, 0), "antenna 2 holds only zeros"), ((0, 0), "exactly zero"), ((1e-25, 1e-25), "too small")],
)
def test_samples_that_give_nothing_are_named(ifsar, gains, warning):
    save_scaled(*gains)
    assert warning in ifsar("process bad.npz --out cloud.csv")[2]


@pytest.mark.parametrize("gain", [2e-15, 1e13])
def test_samples_within_the_stated_range_work(ifsar, gain):
    save_scaled(gain, gain)
    assert "wrote 3 points" in ifsar("process bad.npz --out cloud.csv")[2]


def test_identical_tracks_are_named(ifsar):
    save("bad.npz", *flight(TRUTH, antennas=(Antenna(), Antenna())))
    assert "tracks are identical" in ifsar("process bad.npz --out cloud.csv")[2]


def test_each_position_may_be_recorded_twice(ifsar):
    collection, block = flight(TRUTH)
    save("twice.npz", collection, PulseBlock.join([part for part in block.split(1) for _ in range(2)]))
    assert ifsar("process twice.npz --out cloud.csv")[0] == 0
    assert read_cloud(Path("cloud.csv")).points["flags"].tolist() == [0, 0, 0]


def test_an_image_of_aliases_comes_with_a_warning(ifsar):
    line = "image flight.npz --out image.npz --extent 3 --hop 16"
    assert "warning" not in ifsar(line)[2]
    assert "warning: the region leaves" in ifsar(f"{line} --center 12 0")[2]


def test_a_very_wide_aperture_is_for_coherent_images(ifsar):
    save("wide.npz", *flight(TRUTH, track=circle(sweep_deg=110)))
    line = "image wide.npz --out image.npz --extent 2 --aperture"
    code, _, log = ifsar(f"{line} 110")
    assert (code, "--coherent" in log) == (2, True)
    code, _, log = ifsar(f"{line} 110 --coherent")
    assert (code, "warning" in log) == (0, False)
    assert "--azimuths" in ifsar(f"{line} 70 --coherent")[2]


@pytest.mark.parametrize("command", ["process", "image"])
def test_autofocus_says_what_it_did(ifsar, command):
    assert " of 3 subapertures" in ifsar(f"{command} flight.npz --out a.npz --autofocus --hop 16")[2]
