"""`ifsar centers`, through the real entry point in this process."""

import csv
import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from scipy.io import savemat

from sim import Simulator, load_scenario
from stream.files import write_pulses
from tests.onboard.scenes import circle, flight
from tests.tools.cli.running import exit_code
from tools.bench.center_scenes import Truth, chip_of

HEADER = """
[PhoenixHeaderVer01.04]
PhoenixHeaderLength= 00512
NumberOfColumns= 48
NumberOfRows= 48
RadarPosition= bottom
CenterFrequency= 9.60 GHz
Bandwidth=  0.591 GHz
RangePixelSpacing= 0.2
CrossRangePixelSpacing= 0.2
RangeWeighting= -35dB_Taylor
[EndofPhoenixHeader]
"""


@pytest.fixture
def ifsar(monkeypatch, capsys, tmp_path):
    """Runs a command line in a folder with `plate.npz`, and returns the exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)
    plate = Simulator(load_scenario("plate"))
    write_pulses(Path("plate.npz"), plate.blocks(), plate.collection)

    def run(line):
        return exit_code(monkeypatch, line), "".join(capsys.readouterr())

    return run


def rows(name="c.csv"):
    with Path(name).open() as file:
        return list(csv.DictReader(file))


def numbers(row, names):
    return [float(row[name]) for name in names.split()]


def look_pixels():
    """A segment 2 m nearer the radar than the middle, and 1 m counterclockwise."""
    return chip_of((Truth(2, 1, 0, 1.5, 0.5),), 1e-5, np.random.default_rng(1), size=48).pixels


def write_mstar(header=HEADER, cut=0):
    shown = look_pixels().T
    content = header.encode().ljust(512) + np.array([abs(shown), np.angle(shown)], ">f4").tobytes()
    Path("chip.015").write_bytes(content[: len(content) - cut])


def test_the_plate_gives_its_table_picture_and_figures(ifsar):
    code, log = ifsar("centers plate.npz --out c.csv")
    assert code == 0
    assert (
        Path("c.csv")
        .read_text()
        .startswith("x,y,alpha,length_m,orientation_deg,gamma,amplitude,phase_deg,kind,sigma_x_m,")
    )
    assert sorted(row["kind"] for row in rows()) == [*["corner_diffraction"] * 2, "edge_broadside"]
    assert "using --azimuth 0 --aperture 6.5" in log
    assert "compression 78:1" in log
    assert "residual energy 0.0" in log
    assert matplotlib.image.imread("c.centers.png").std() > 0.1


def test_a_subaperture_may_straddle_the_ends_of_an_orbit(ifsar):
    collection, block = flight([(1, -2, 1.5)], track=circle(start_deg=0, sweep_deg=360, pulses_per_deg=8))
    write_pulses(Path("orbit.npz"), [block], collection)
    code, log = ifsar("centers orbit.npz --out c.csv --azimuth -2 --aperture 10 --no-picture")
    (row,) = rows()
    assert (code, "80 pulses" in log, list(Path().glob("*.png"))) == (0, True, [])
    assert numbers(row, "x y z azimuth_deg") == pytest.approx([1, -2, 1.5, 358], abs=0.06)
    assert "spans 359.9°" in ifsar("centers orbit.npz --out c.csv --no-picture")[1]


def test_an_mstar_chip_keeps_the_frame_that_it_is_shown_in(ifsar):
    write_mstar()
    code, log = ifsar("centers chip.015 --out c.csv --no-picture")
    (row,) = rows()
    assert (code, "isotropic points" in log) == (0, True)
    assert numbers(row, "x y length_m orientation_deg") == pytest.approx([1, -2, 1.5, -89.5], abs=0.01)


def test_a_sample_chip_has_its_radar_on_the_right(ifsar):
    savemat(
        "chip.mat",
        {"complex_img": look_pixels()[::-1], "range_pixel_spacing": 0.2, "xrange_pixel_spacing": 0.2},
    )
    assert ifsar("centers chip.mat --out c.csv --no-picture")[0] == 0
    assert numbers(*rows(), "x y length_m orientation_deg") == pytest.approx([2, 1, 1.5, 0.5], abs=0.01)


def test_a_blank_chip_gives_an_empty_table(ifsar):
    savemat("chip.mat", {"complex_img": np.zeros((32, 40), complex)})
    code, log = ifsar("centers chip.mat --out c.csv")
    assert (code, rows(), "nothing stands out" in log) == (0, [], True)


@pytest.mark.parametrize(
    ("old", "new", "cut", "message"),
    [
        ("", "", 100, "100 bytes are missing"),
        ("Rows= 48", "Rows= 999999999", 0, "pixels a side"),
        ("NumberOfRows= 48", "", 0, "no number for NumberOfRows"),
        ("-35dB_Taylor", "Hamming", 0, "35 dB Taylor"),
        ("0.591 GHz", "591 GHz", 0, "check their units"),
        ("9.60 GHz", "nan GHz", 0, "CenterFrequency is nan"),
        ("bottom", "overhead", 0, "RadarPosition"),
    ],
)
def test_a_bad_chip_is_refused_and_the_old_table_kept(ifsar, old, new, cut, message):
    write_mstar(HEADER.replace(old, new), cut)
    Path("c.csv").write_text("old")
    code, log = ifsar("centers chip.015 --out c.csv")
    assert (code, log.count("\n"), Path("c.csv").read_text()) == (2, 1, "old")
    assert "chip.015" in log
    assert message in log


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plate.npz --out c.txt", "end the name in .csv"),
        ("absent.npz --out c.csv", "no such file"),
        ("plate.npz --out c.csv --azimuth 90", "between -3 and 3"),
        ("plate.npz --out c.csv --azimuth nan", "number of degrees"),
        ("plate.npz --out c.csv --aperture 1", "widen --aperture"),
        ("plate.npz --out c.csv --aperture -4", "--aperture"),
        ("chip.015 --out c.csv --azimuth 3", "one finished image"),
    ],
)
def test_bad_usage(ifsar, line, message):
    write_mstar()
    code, log = ifsar(f"centers {line}")
    assert (code, message in log, Path("c.csv").exists()) == (2, True, False)


def test_info_tells_whether_alphas_can_be_told_apart(ifsar):
    assert "cannot tell the alphas apart at 30 dB" in ifsar("info plate")[1]
    report = json.loads(ifsar("info plate --snr 58 --json")[1])
    assert report["alphas_separable"]
    assert (report["alpha_error"], report["alpha_snr_db"]) == pytest.approx((0.030, 43), rel=0.02)
