from dataclasses import replace

import laspy
import numpy as np
import pytest
from msgspec.structs import astuple
from pyproj import CRS, Transformer

from onboard.model.pulses import Origin
from stream.files import open_pulses, read_cloud, write_cloud, write_pulses
from tests.onboard.scenes import misses, xyz
from tests.stream.files.forms import PLACE, POINTS_M, TRACKS_M, cphd_channel, to_ecf, write_cphd
from tests.stream.files.samples import random_cloud
from tools.cli.main import build_app


def ecf_m(path):
    las = laspy.read(path)
    to_earth = Transformer.from_crs(las.header.parse_crs().to_3d(), "EPSG:4978", always_xy=True)
    return np.column_stack(to_earth.transform(las.x, las.y, las.z))


@pytest.mark.parametrize(
    ("place", "epsg"),
    [(PLACE, 32756), ((39.78, -84.05, 250), 32616), ((0, 180, -5), 32601), ((-88, 10, 2800), 32761)],
)
def test_las_is_on_the_map_and_reads_back_into_the_scene(tmp_path, place, epsg):
    cloud = replace(random_cloud(50), origin=Origin(*place))
    cloud.points["x"] *= 100
    write_cloud(path := tmp_path / "cloud.laz", cloud)
    assert laspy.read(path).header.parse_crs().to_epsg() == epsg
    np.testing.assert_allclose(ecf_m(path), to_ecf(xyz(cloud.points), place), 0, 2e-5)
    assert read_cloud(path).origin == cloud.origin
    np.testing.assert_allclose(xyz(read_cloud(path).points), xyz(cloud.points), 0, 2e-5)


@pytest.mark.parametrize("suffix", [".las", ".ply", ".npz"])
@pytest.mark.parametrize("count", [0, 5])
def test_a_cloud_keeps_its_origin_or_its_lack_of_one(tmp_path, suffix, count):
    for origin in (Origin(*PLACE), None):
        write_cloud(path := tmp_path / f"cloud{suffix}", replace(random_cloud(count), origin=origin))
        assert read_cloud(path).origin == origin
    assert suffix != ".las" or laspy.read(path).header.parse_crs() is None


def test_another_programs_map_in_feet_is_centered_and_in_meters(tmp_path):
    las = laspy.create(point_format=6, file_version="1.4")
    las.header.add_crs(CRS.from_epsg(2263))
    las.x, las.y, las.z = np.array([(1e6, 2e5, 10), (1e6 + 30, 2e5 + 40, 20)]).T
    las.write(path := tmp_path / "city.las")
    first_m, second_m = xyz(read_cloud(path).points)
    np.testing.assert_allclose(first_m + second_m, (0, 0, 3.048), atol=1e-3)
    assert np.hypot(*(second_m - first_m)[:2]) == pytest.approx(15.24, abs=1e-3)


@pytest.mark.parametrize("options", [[], pytest.param(["--fuse"], marks=pytest.mark.long)])
def test_process_puts_a_cphd_files_points_on_the_earth(tmp_path, options):
    theirs = write_cphd(tmp_path / "flight.cphd", [cphd_channel(tx_m) for tx_m in TRACKS_M])
    out = tmp_path / "cloud.las"
    arguments = ["process", str(theirs), "--out", str(out), "--aperture", "4", "--hop", "1", *options]
    build_app()(arguments, standalone_mode=False)
    assert np.linalg.norm(ecf_m(out)[:, None] - to_ecf(POINTS_M), axis=2).min(axis=1).max() < 0.01
    assert np.abs(misses(read_cloud(out).points, POINTS_M)).max() < 0.01


def test_pulses_keep_their_origin_as_npz(tmp_path):
    source = open_pulses([write_cphd(tmp_path / "flight.cphd", [cphd_channel(TRACKS_M[0])])])
    write_pulses(path := tmp_path / "flight.npz", source.blocks(), source.collection)
    assert astuple(open_pulses([path]).collection.origin) == pytest.approx(PLACE)
