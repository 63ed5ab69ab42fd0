import csv

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from onboard.errors import InputError
from onboard.model.points import Cloud, point_dtype
from stream.files import check_cloud_path, read_cloud, write_cloud
from stream.files.clouds import CLOUD_FORMATS
from tests.stream.files.samples import random_cloud

AWKWARD_NAMES = ("=1+1", "+a", "-b", "@c", "007", 'a,"b"', "x;=2", "'quoted", "Zoë 雷达", "")


@pytest.mark.parametrize("suffix", CLOUD_FORMATS)
@pytest.mark.parametrize("polarimetric", [False, True])
@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("count", [0, 30])
def test_a_cloud_reads_back(tmp_path, suffix, polarimetric, fused, count):
    cloud = random_cloud(count, AWKWARD_NAMES, polarimetric=polarimetric, fused=fused)
    write_cloud(tmp_path / f"cloud{suffix}", cloud)
    found = read_cloud(tmp_path / f"cloud{suffix}")
    assert found.points.dtype == cloud.points.dtype
    assert found.platforms == (cloud.platforms if count or suffix != ".csv" else ())
    for name in cloud.points.dtype.names:
        is_gridded = suffix in (".las", ".laz") and name in "xyz"
        np.testing.assert_allclose(found.points[name], cloud.points[name], rtol=0, atol=2e-6 * is_gridded)


@given(values=arrays(np.float32, 20), times=arrays(np.float64, 20))
def test_csv_gives_back_any_float(tmp_path_factory, values, times):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    points = np.zeros(20, point_dtype())
    points["x"], points["time_s"] = values, times
    write_cloud(path, Cloud(points))
    np.testing.assert_array_equal(read_cloud(path).points["x"], values)
    np.testing.assert_array_equal(read_cloud(path).points["time_s"], times)


def test_csv_of_one_platform_is_short_plain_numbers(tmp_path):
    cloud = random_cloud(25_000, ("only",))
    cloud.points["x"][0] = 0.1
    write_cloud(tmp_path / "cloud.CSV", cloud)
    header, first, *rest = (tmp_path / "cloud.CSV").read_text().splitlines()
    assert header == ",".join(point_dtype().names)
    assert first.startswith("0.1,")
    np.testing.assert_array_equal(np.loadtxt(rest, np.float32, delimiter=",")[:, 2], cloud.points["z"][1:])


@pytest.mark.parametrize("separator", ",;")
def test_no_name_becomes_a_formula_or_a_line_in_a_spreadsheet(tmp_path, separator):
    names = (*AWKWARD_NAMES, "\t=1", "a\n=2", "a\r=3")
    write_cloud(tmp_path / "cloud.csv", random_cloud(len(names), names))
    with (tmp_path / "cloud.csv").open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file, delimiter=separator)
    assert len(rows) == len(names)
    texts = [row[-1] for row in rows if len(row) > 1]
    assert texts
    assert all(text[0] == "'" or text[0].isalpha() for text in texts)


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffx,y,z\r\n1.5,2,-3\r\n\r\n".encode(),
        "X\tY\tZ\n1.5\t2\t-3\n".encode("utf-16"),
        b'CollectionGeometry\n"z";"note";"y";"x"\n-3;"a;b";2;1,5\n;;;\n',
    ],
)
def test_csv_saved_by_other_programs(tmp_path, content):
    (tmp_path / "cloud.csv").write_bytes(content)
    (point,) = read_cloud(tmp_path / "cloud.csv").points
    assert (point["x"], point["y"], point["z"], point["platform"]) == (1.5, 2, -3, 0)
    assert np.isnan(point["rcs_db"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n", "no header line"),
        ("x,y,z\n1,2,3\n#N/A,2,3\n", "line 3 has '#N/A' for x"),
        ("x,y,z\n1,5,2,3\n", "line 2 has 4 values under 3 headings"),
        ("x,y,z,platform\n1,2,3,-1\n", "platform must hold whole numbers"),
        ("x,y,z,x\n", "two columns are named x"),
    ],
)
def test_a_bad_csv_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "cloud.csv").write_text(text)
    with pytest.raises(InputError, match=f"cloud.csv: {cause}"):
        read_cloud(tmp_path / "cloud.csv")


@pytest.mark.parametrize("suffix", [".ply", ".npz", ".las", ".laz"])
def test_a_truncated_cloud_is_refused(tmp_path, suffix):
    path = tmp_path / f"cloud{suffix}"
    write_cloud(path, random_cloud(500))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"cloud{suffix}: truncated"):
        read_cloud(path)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_las_is_version_1_4_and_holds_a_wide_scene(tmp_path, suffix):
    cloud = random_cloud(3)
    cloud.points["x"], cloud.points["rcs_db"] = [-30_000.5, 0.25, 90_000], [-200, 0, 200]
    write_cloud(tmp_path / f"cloud{suffix}", cloud)
    las = laspy.read(tmp_path / f"cloud{suffix}")
    assert (str(las.header.version), las.point_format.id) == ("1.4", 6)
    assert las.header.are_points_compressed == (suffix == ".laz")
    np.testing.assert_allclose(las.x, cloud.points["x"], rtol=0, atol=1e-4)
    assert las.intensity[0] < las.intensity[1] < las.intensity[2]


def test_las_refuses_a_point_without_a_position(tmp_path):
    cloud = random_cloud(3)
    cloud.points["y"][1] = np.nan
    with pytest.raises(InputError, match=r"cloud\.las: LAS cannot hold"):
        write_cloud(tmp_path / "cloud.las", cloud)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "cause"), [("cloud.xyz", "end the name in .csv"), ("absent/a.csv", "does not exist")]
)
def test_a_bad_destination_fails_early(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_cloud_path(tmp_path / name)
