"""Height maps of the independent generator's flights, with only the cell given."""

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from rio_cogeo.cogeo import cog_validate

from onboard import Origin
from tests.stream.files.test_rasters import topocentric
from tests.system.rig import COMPILE_S, ifsar

pytestmark = pytest.mark.long


def terrain(*arguments):
    result = ifsar("terrain", *arguments, timeout_s=COMPILE_S)
    assert (result.returncode, "warning" in result.stderr) == (0, False), result.stderr


def test_an_aircrafts_line(acceptance, tmp_path):
    folder = acceptance.flight("airborne", scene="terrain")
    terrain(folder / "pulses.npz", "--cell", 2.5, "--out", out := tmp_path / "surface.npz")
    print(score := acceptance.module("score").score_surface(np.load(folder / "truth.npz"), np.load(out)))
    assert score["median_m"] <= 0.2
    assert score["coverage"] >= 0.93
    assert score["blunders"] <= 0.01
    assert score["pond"] <= 0.05
    assert 0.8 <= score["two_sigma"] <= 0.995


def test_a_raw_strip_on_another_heading_lands_on_the_map(acceptance, tmp_path):
    path = acceptance.module("flights").line((0, 0, 50), 33, 5.0, 4.0)
    changes = {"path": path, "duration_s": 36, "site_m": (90, 140, 5, 55)}
    folder = acceptance.flight("strip", tag="33 degrees", changes=changes, scene="terrain", raw=True)
    terrain(folder / "flight.toml", "--out", out := tmp_path / "surface.tif")
    truth, origin = np.load(folder / "truth.npz"), Origin(*acceptance.module("recorder").ORIGIN)
    *degrees, height_m = topocentric(origin).transform(*truth["xyz"][truth["expected"]].T)
    assert cog_validate(out, strict=True, quiet=True)[0]
    with rasterio.open(out) as raster:
        places = np.transpose(Transformer.from_crs(4326, raster.crs, always_xy=True).transform(*degrees))
        errors_m = np.abs(np.array(list(raster.sample(places, 1)))[:, 0] - height_m)
    print(f"median {np.nanmedian(errors_m):.4f} m, coverage {np.isfinite(errors_m).mean():.4f}")
    assert np.isfinite(errors_m).mean() >= 0.93
    assert np.nanmedian(errors_m) <= 0.08
