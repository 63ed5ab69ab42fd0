"""`process`, `image` and `info`, run through the real entry point in this process."""

import json
from dataclasses import replace
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from onboard import Processor
from sim.scenario import Antenna
from stream.files import read_cloud, write_pulses
from tests.onboard.scenes import circle, flight, misses
from tests.tools.cli.running import exit_code

TRUTH = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4), (0.5, 3.0, 1.1)]


@pytest.fixture
def ifsar(monkeypatch, capsys, tmp_path):
    """Runs a command line in a folder with `flight.npz`, and returns the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    save("flight.npz", *flight(TRUTH, track=circle(sweep_deg=48), snr_db=50))

    def run(line):
        return exit_code(monkeypatch, line), *capsys.readouterr()

    return run


def save(name, collection, block):
    write_pulses(Path(name), [block], collection)


def test_process_needs_no_options_and_says_what_it_chose(ifsar, tmp_path):
    code, out, log = ifsar("process flight.npz --out cloud.csv")
    points = read_cloud(tmp_path / "cloud.csv").points
    assert (code, out, len(points)) == (0, "", 27)
    assert np.abs(misses(points, TRUTH)).max() < 0.03
    assert "using --aperture 16 --hop 4 --extent 10.4 --heights -3.7" in log
    assert "warning" not in log


def test_process_fuses(ifsar, tmp_path):
    assert ifsar("process flight.npz --out cloud.ply --fuse")[0] == 0
    assert read_cloud(tmp_path / "cloud.ply").points["looks"].tolist() == [9, 9, 9]


def test_options_win_over_the_settings_file(ifsar, tmp_path):
    (tmp_path / "settings.toml").write_text('aperture_deg = 8\nhop_deg = 8\nm3 = 0.3\ndetect = "pixels"\n')
    log = ifsar("process flight.npz --out cloud.csv --config settings.toml --hop 16 --m3-pfa 0.1275")[2]
    assert "--aperture 8 --hop 16" in log
    assert "--m3 0.1 --detect pixels" in log


def test_a_scene_taller_than_the_interval_earns_advice_that_works(ifsar, tmp_path):
    save("tall.npz", *flight([(0, 0, 4.5)], track=circle(sweep_deg=4), snr_db=50))
    advice = ifsar("process tall.npz --out cloud.csv --aperture 4")[2].partition("give ")[2].splitlines()[0]
    assert "warning" not in ifsar(f"process tall.npz --out cloud.csv --aperture 4 {advice}")[2]
    assert read_cloud(tmp_path / "cloud.csv").points["z"] == pytest.approx([4.5], abs=0.05)


def test_an_imbalance_earns_a_warning_and_a_calibration_can_be_saved(ifsar, tmp_path):
    ground = [(x, y, 0) for x in (-3, -1, 1.2, 3) for y in (-2, 0.5, 2.4)]
    save(
        "unequal.npz", *flight(ground, antennas=(Antenna(), Antenna(above_deg=0.1, gain_db=2, phase_deg=40)))
    )
    assert "add --calibrate" in ifsar("process unequal.npz --out raw.csv")[2]
    log = ifsar("process unequal.npz --out first.csv --calibrate --save-settings radar.toml")[2]
    assert "warning" not in log
    assert ifsar("process unequal.npz --out second.csv --config radar.toml")[0] == 0
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "second.csv").read_text()
    assert read_cloud(tmp_path / "second.csv").points["z"] == pytest.approx([0] * 12, abs=0.04)


def test_image_lists_the_detections_in_a_region(ifsar, tmp_path):
    save("one.npz", *flight([(2, -1, 0), (-3, 2, 0)], antennas=(Antenna(),), snr_db=30))
    assert ifsar("image one.npz --out image.png --center 2 -1 --extent 3 --detections found.csv")[0] == 0
    found = np.genfromtxt(tmp_path / "found.csv", delimiter=",", names=True)
    assert found[["x", "y", "azimuth_deg"]].tolist() == pytest.approx((2, -1, 33), abs=0.02)


def test_ctrl_c_keeps_the_points_so_far(ifsar, tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Processor, "finish", interrupted)
    code, _, log = ifsar("process flight.npz --out cloud.csv")
    assert (code, len(read_cloud(tmp_path / "cloud.csv").points)) == (1, 24)
    assert "the cloud is cut short" in log


def test_bad_samples_are_masked_and_counted(ifsar):
    collection, block = flight(TRUTH)
    block.signal[1, 50:53, 0] = np.nan
    save("spoiled.npz", collection, block)
    code, _, log = ifsar("process spoiled.npz --out cloud.csv")
    assert (code, "left out: 3 with a bad sample" in log, "pulses_masked" in log) == (0, True, False)
    _, _, log = ifsar("process spoiled.npz --out cloud.csv --verbose")
    assert ["pulses_masked", "3"] in [line.split() for line in log.splitlines()]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("process absent.npz --out cloud.csv", "absent.npz: no such file"),
        ("process cut.npz --out cloud.csv", "cut.npz: truncated"),
        ("process single.npz --out cloud.csv", "heights need two antennas"),
        ("process flight.npz --out cloud.csv --aperture 50", "less than one aperture"),
        ("process flight.npz --out cloud.csv --heights 3 1", "lower height first"),
        ("process flight.npz --out cloud.csv --config absent.toml", "absent.toml: no such file"),
        ("process flight.npz --out cloud.txt", "the extension picks the format"),
        ("image flight.npz --out cloud.jpg", "the extension picks the format"),
        ("image flight.npz --out cloud.png --extent 5000", "pixels wide: give --extent"),
        ("image blank.npz --out cloud.png", "check for NaN samples"),
        ("info absent", "absent: no such file"),
        ("bench --workload tiny", "choose from vehicle, lot, wide"),
    ],
)
def test_bad_input_ends_with_one_line_and_no_output(ifsar, tmp_path, line, message):
    (tmp_path / "cut.npz").write_bytes((tmp_path / "flight.npz").read_bytes()[:5000])
    collection, block = flight(TRUTH, antennas=(Antenna(),))
    save("single.npz", collection, block)
    save("blank.npz", collection, replace(block, signal=block.signal * np.nan))
    code, _, log = ifsar(line)
    assert code == 2
    assert log.splitlines()[-1].startswith("ifsar: ")
    assert message in log.splitlines()[-1]
    assert not list(tmp_path.glob("*cloud*"))


def test_image_writes_arrays_with_axes(ifsar, tmp_path):
    save("one.npz", *flight([(2, -1, 0)], antennas=(Antenna(),)))
    assert ifsar("image one.npz --out image.npz --extent 6")[0] == 0
    saved = np.load(tmp_path / "image.npz")
    row, column = np.unravel_index(saved["image"].argmax(), saved["image"].shape)
    assert (saved["x_m"][column], saved["y_m"][row], saved["x_m"][-1]) == pytest.approx((2, -1, 3), abs=0.02)
    np.testing.assert_allclose(np.abs(saved["coherent"][0]), saved["image"], atol=1e-6)


def test_image_draws_a_picture(ifsar, tmp_path):
    assert ifsar("image flight.npz --out image.png --hop 16")[0] == 0
    pixels = matplotlib.image.imread(tmp_path / "image.png")[..., 0]
    assert 0.3 < np.mean(pixels < 0.5) < 0.9


def test_info_gives_the_closed_forms(ifsar):
    report = json.loads(ifsar("info vehicle --json")[1])
    expected = {
        "range_resolution_m": 0.0375,
        "cross_range_resolution_m": 0.0496,
        "unambiguous_range_m": 22.2,
        "unambiguous_cross_range_m": 20.7,
        "height_interval_m": 14.9,
        "height_error_m": 0.0865,
        "data_rate_bytes_per_s": 2 * 512 * 8 * 300,
        "azimuth_span_deg": 360,
    }
    assert {name: report[name] for name in expected} == pytest.approx(expected, rel=0.005)
    assert not report["undersampled"]


def test_info_describes_a_flight_from_near_to_far(ifsar):
    lines = {line[:19].strip(): line[20:] for line in ifsar("info strip")[1].splitlines()}
    assert lines["path"].startswith("160 m straight at 8")
    assert lines["beam"] == "24° wide, to the left"
    assert len(lines["height of ambiguity"].split(" m")) == 4
    report = json.loads(ifsar("info strip --json")[1])
    assert report["height_interval_m"] == report["flight"]["swath"]["middle"]["height_of_ambiguity_m"]


def test_info_tells_why_a_flight_lights_nothing(ifsar):
    assert "none: the range window ends at 130.9 m" in ifsar("info strip --heights -110 -90")[1]
    assert json.loads(ifsar("info strip --heights -110 -90 --json")[1])["range_m"] is None


def test_info_tells_when_a_collection_is_undersampled(ifsar):
    save("sparse.npz", *flight(TRUTH, track=circle(pulses_per_deg=4), antennas=(Antenna(),)))
    assert "enough for a scene" in ifsar("info flight.npz")[1]
    assert "undersampled: the pulses" in ifsar("info flight.npz --extent 11")[1]
    report = ifsar("info sparse.npz")[1]
    assert "undersampled: the pulses" in report
    assert "there is one antenna" in report
