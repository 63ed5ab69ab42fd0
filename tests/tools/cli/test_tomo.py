"""`ifsar tomo`, run through the real entry point in this process."""

import matplotlib.image
import numpy as np
import pytest

from sim.scenario import Antenna
from sim.stacks import Layers, irregular_kz, simulate_stack
from stream.files import read_cloud
from tests.onboard.scenes import flight, misses
from tests.tools.cli.test_files import TRUTH, ifsar, save
from tools.bench.tomography import measure_tomography

__all__ = ["ifsar"]

KZ = irregular_kz()
ELEVATION_M = np.full((2, 6, 8), np.nan)
ELEVATION_M[0, :, :6], ELEVATION_M[1, 4:, :2] = -20, 25
IMAGES = simulate_stack(Layers(ELEVATION_M, np.array([20, 15])[:, None, None]), KZ)
TOMO = "tomo stack.npz --elevations -60 60"


@pytest.fixture(autouse=True)
def _stack(ifsar):
    np.savez_compressed("stack.npz", stack=np.asfortranarray(IMAGES.astype(">c16")), kz_rad_per_m=KZ)


def test_a_stack_gives_a_line_for_each_scatterer_and_a_picture(ifsar):
    code, out, log = ifsar(f"{TOMO} --out found.csv --picture maps.png --cell 5 1")
    assert (code, out) == (0, "")
    assert "using --method joint --elevations -60 60 --pfa 1e-06 --window 9" in log
    found = np.genfromtxt("found.csv", delimiter=",", names=True)
    assert found.dtype.names[:4] == ("row", "col", "order", "elevation_m")
    assert np.bincount(found["order"].astype(int)).tolist() == [0, 32, 8]
    assert found["elevation_m"][(found["row"] == 5) & (found["col"] == 1)] == pytest.approx([-20, 25], abs=1)
    assert matplotlib.image.imread("maps.png").std() > 0.1
    assert ifsar(f"{TOMO} --out found.npz")[0] == 0
    assert np.load("found.npz")["elevation_m"] == pytest.approx(found["elevation_m"])


@pytest.mark.long
def test_an_empty_stack_gives_a_header_and_a_picture(ifsar, tmp_path):
    np.savez("stack.npz", stack=np.zeros_like(IMAGES), kz_rad_per_m=KZ)
    assert ifsar(f"{TOMO} --out found.csv --picture maps.png --calibrate")[0] == 0
    assert len((tmp_path / "found.csv").read_text().splitlines()) == 1


@pytest.mark.long
def test_pulses_give_the_cloud_that_process_gives(ifsar, tmp_path):
    save("array.npz", *flight(TRUTH, antennas=tuple(Antenna(above_deg=angle) for angle in (0, 0.1, 0.3))))
    assert ifsar("tomo array.npz --out tomo.csv --elevations -1 4 --save-settings used.toml")[0] == 0
    assert ifsar("process array.npz --out process.csv --config used.toml")[0] == 0
    assert (tmp_path / "tomo.csv").read_bytes() == (tmp_path / "process.csv").read_bytes()
    points = read_cloud(tmp_path / "tomo.csv").points
    assert len(points) == 3
    assert np.abs(misses(points, TRUTH)).max() < 0.03


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tomo flight.npz --out x.csv", "three or more antennas"),
        ("tomo flight.npz --out x.csv --window 5", "are for stacks"),
        ("tomo stack.npz flight.npz --out x.csv", "give it alone"),
        ("tomo absent.npz --out x.csv", "no such file"),
        (f"{TOMO} --out x.csv --aperture 4", "is for pulses"),
        (f"{TOMO} --out x.ply", "end the name in"),
        (f"{TOMO} --out stack.npz", "--out"),
        (f"{TOMO} --out x.png --cell 6 0", "is outside"),
        (f"{TOMO} --out x.csv --cell 0 0", "--picture"),
        (f"{TOMO} --out x.csv --pfa 2", "--pfa"),
    ],
)
def test_bad_usage_is_explained(ifsar, tmp_path, line, message):
    code, _, log = ifsar(line)
    assert code == 2
    assert message in log
    assert not list(tmp_path.glob("x.*"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"stack": IMAGES}, "no array named kz_rad_per_m"),
        ({"stack": IMAGES[0], "kz_rad_per_m": KZ}, "[image, row, column]"),
        ({"stack": np.abs(IMAGES), "kz_rad_per_m": KZ}, "complex"),
        ({"stack": IMAGES, "kz_rad_per_m": KZ[1:]}, "each of the 32 images"),
        ({"stack": IMAGES[:1], "kz_rad_per_m": KZ[:1]}, "no baseline"),
    ],
)
def test_bad_stacks_are_explained(ifsar, arrays, message):
    np.savez("stack.npz", **arrays)
    code, _, log = ifsar(f"{TOMO} --out x.csv")
    assert code == 2
    assert log.startswith("ifsar: stack.npz: ")
    assert message in log


@pytest.mark.long
def test_the_benchmark_runs():
    report = measure_tomography(30, 40)
    assert report.cells == 1200
    assert 50 < report.joint.peak_memory_mb < 2000
