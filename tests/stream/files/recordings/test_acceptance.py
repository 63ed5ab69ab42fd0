"""Whole recordings of the independent generator, with no option at all."""

import shutil

import laspy
import numpy as np
import pytest
from pyproj import Transformer
from scipy.spatial import KDTree

from onboard import Cloud, fuse
from stream.files import open_pulses, write_cloud
from tests.onboard.flights import cloud
from tests.onboard.test_acceptance_flights import LIMITS
from tests.stream.files.recordings.cards import read

pytestmark = pytest.mark.long


def process(acceptance, name, folder):
    source = open_pulses(folder / "flight.toml")
    points = cloud(source.collection, source.blocks(source.collection.bulk_pulses))
    print(f"\n{folder.name}: {(score := acceptance.score(folder, points))}")
    looks_m, _, stray, recall = LIMITS[name]
    assert score["median_m"] <= looks_m
    assert score["stray"] <= stray
    assert score["recall"] >= recall
    return Cloud(points, origin=source.collection.origin)


def test_the_strip_lands_on_the_map(acceptance, tmp_path):
    folder = acceptance.flight("strip", raw=True)
    write_cloud(tmp_path / "cloud.laz", fuse(process(acceptance, "strip", folder)))
    las = laspy.read(tmp_path / "cloud.laz")
    longitude, latitude, height_m = Transformer.from_pipeline(
        "+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0={} +lon_0={} +h_0={} +step +inv "
        "+proj=cart +ellps=WGS84 +step +proj=unitconvert +xy_in=rad +xy_out=deg".format(
            *acceptance.module("recorder").ORIGIN
        )
    ).transform(*np.load(folder / "truth.npz")["xyz"].T)
    to_map = Transformer.from_crs("EPSG:4326", las.header.parse_crs().to_2d(), always_xy=True)
    truth_m = np.column_stack([*to_map.transform(longitude, latitude), height_m])
    print(f"on the map: {(median_m := np.median(KDTree(truth_m).query(las.xyz)[0])):.4f} m")
    assert median_m < 0.02


def test_a_log_that_a_spreadsheet_resaved_gives_the_same_pulses(acceptance, tmp_path):
    folder = acceptance.flight("strip", raw=True)
    shutil.copy(folder / "flight.toml", tmp_path)
    (tmp_path / "sweeps.bin").symlink_to(folder / "sweeps.bin")
    header, *rows = (folder / "navigation.csv").read_text().splitlines()
    rows = [";".join(f"{float(cell):.15g}".replace(".", ",") for cell in row.split(",")) for row in rows]
    lines = ["Flug über Halde 3;;;;;;", header.upper().replace(",", ";"), *rows, ";;;;;;"]
    (tmp_path / "navigation.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    resaved, original = read(tmp_path), read(folder)
    for name in ("signal", "tx_m", "rx_m", "boresight", "sweep_travel_m", "time_s"):
        np.testing.assert_array_equal(getattr(resaved, name), getattr(original, name))


def test_another_heading_side_band_and_baseline(acceptance):
    changes = {
        "path": acceptance.module("flights").line((500, -300, 50), 200, 5.0, -3.0),
        "duration_s": 24,
        "site_m": (525, 585, -420, -360),
        "side": -1,
        "center_hz": 9.6e9,
        "baseline_m": 0.18,
        "interval_s": 0.0025,
    }
    process(acceptance, "strip", acceptance.flight("strip", 4, tag="other", changes=changes, raw=True))
