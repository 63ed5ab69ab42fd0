"""Input past a limit is refused with its size, before any of it is read."""

import os
import zipfile
from importlib.resources import files

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from onboard import InputError
from stream import open_pulses
from stream.files import limits
from stream.files.rasters.dem import read_dem
from tests.onboard.installations import record
from tests.system.rig import COMPILE_S, ifsar


def claim(path, **arrays):
    """An `.npz` whose arrays have these shapes and types, and no content."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, (shape, kind) in arrays.items():
            with archive.open(f"{name}.npy", "w") as file:
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
    return path


@pytest.fixture
def recording(tmp_path):
    return record(tmp_path, [], track={"waypoints_m": ((0, 0, 40), (0, 4, 40))})


@pytest.mark.parametrize(("name", "out"), [("small", "x.npz"), ("small", "x.cphd"), ("strip", "x.toml")])
def test_a_flight_that_would_not_fit_the_disk(tmp_path, name, out):
    text = (files("sim") / "scenarios" / f"{name}.toml").read_text()
    huge = text.replace("sweep_deg = 36", "sweep_deg = 3.6e6").replace("samples = 96", "samples = 65536")
    huge = huge.replace("speed_m_per_s = 8", "speed_m_per_s = 0.001").replace("= 450", "= 20000")
    (path := tmp_path / "huge.toml").write_text(huge)
    result = ifsar("simulate", path, "--out", tmp_path / out, timeout_s=COMPILE_S)
    assert (result.returncode, "TB, and" in result.stderr) == (2, True), result.stderr
    assert list(tmp_path.iterdir()) == [path]
    assert ifsar("info", path, timeout_s=COMPILE_S).returncode == 0


def test_a_sweep_too_long(recording):
    text = recording.read_text()
    recording.write_text(text.replace("[sweeps]", "[sweeps]\nsweep_header_bytes = 1_000_000_000"))
    with pytest.raises(InputError, match="bytes in a sweep, over the limit"):
        open_pulses(recording)


@pytest.mark.parametrize(
    ("name", "size_bytes", "message"),
    [
        ("flight-sweeps.bin", 8 << 40, "sweeps, over the limit of 1,000,000,000"),
        ("flight-navigation.csv", limits.LOG_BYTES + 1, "over the limit of 4.29 GB"),
        ("flight.toml", 1 << 30, "16.8 MB"),
    ],
)
def test_a_recordings_file_too_large(recording, name, size_bytes, message):
    os.truncate(recording.with_name(name), size_bytes)  # With a hole, so it takes no room.
    with pytest.raises(InputError, match=message):
        open_pulses(recording)
    recording.with_name(name).unlink()


@pytest.mark.parametrize("shape", [(2000, 1000, 8), (2, 10**9, 8), (2, 100, 1 << 23)])
def test_arrays_too_large(tmp_path, shape):
    arrays = {"signal": (shape, "<c8"), "frequency_hz": (shape[2:], "<f8"), "tx_m": ((*shape[:2], 3), "<f8")}
    with pytest.raises(InputError, match=r"over the limit|truncated"):
        open_pulses(claim(tmp_path / "in.npz", **arrays))


def test_a_dem_too_large(tmp_path):
    form = {"count": 1, "dtype": "float32", "tiled": True, "blockxsize": 4096, "blockysize": 4096}
    form |= {"transform": Affine(2, 0, 0, 0, -2, 0), "sparse_ok": True, "bigtiff": "yes"}
    rasterio.open(path := tmp_path / "dem.tif", "w", "GTiff", 100_000, 100_000, **form).close()
    with pytest.raises(InputError, match="10,000,000,000 pixels, over the limit"):
        read_dem(path, None, (0, 100, -100, 0), None)
