"""Clouds as the LAS specification and RFC 4180 have them."""

import csv
import struct

import laspy
import numpy as np
import pytest
from pyproj import CRS

from onboard.errors import InputError
from stream.files import cloud_csv, read_cloud, write_cloud
from tests.onboard.scenes import xyz
from tests.stream.files.samples import random_cloud

STEPS = np.arange(100)
SURVEY_FOOT_M = 1200 / 3937


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_each_extra_dimension_states_its_range(tmp_path, suffix):
    cloud = random_cloud(40)
    cloud.points["m3"][0], cloud.points["tilt_deg"] = np.nan, np.nan
    write_cloud(path := tmp_path / f"cloud{suffix}", cloud)
    las = laspy.read(path)
    stated = {
        each.format_name(): each for each in las.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    }
    assert stated.pop("tilt_deg").min is None
    for name, extra in stated.items():
        assert (extra.min[0], extra.max[0]) == (np.nanmin(las[name]), np.nanmax(las[name]))


def with_keys(path, positions, keys, doubles=()):
    """LAS 1.2. A key whose value is None is the first of `doubles`."""
    las = laspy.create(point_format=1, file_version="1.2")
    las.header.offsets, las.header.scales = np.floor(positions[0]), np.full(3, 1e-4)
    las.x, las.y, las.z = positions.T
    rows = [(key, 34736 * (value is None), 1, value or 0) for key, value in sorted(keys.items())]
    directory = np.array([(1, 1, 0, len(rows)), *rows], "<u2").tobytes()
    las.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=directory))
    las.vlrs.append(
        laspy.VLR("LASF_Projection", 34736, record_data=struct.pack(f"<{len(doubles)}d", *doubles))
    )
    las.write(path)
    return path


@pytest.mark.parametrize(
    ("keys", "start", "level_m", "height_m"),
    [
        ({3072: 2263, 4099: 9001}, (1e6, 2e5), SURVEY_FOOT_M, 1),
        ({3072: 2263, 4096: 5703}, (1e6, 2e5), SURVEY_FOOT_M, 1),
        ({3072: 2263}, (1e6, 2e5), SURVEY_FOOT_M, SURVEY_FOOT_M),
        ({3072: 32617, 4096: 5103, 4099: 9002}, (5e5, 4.4e6), 1, 0.3048),
        ({3072: 32617, 3076: 9002}, (1.64e6, 1.44e7), 0.3048, 0.3048),
        ({1024: 1, 2048: 4326, 3072: 32767, 3076: 9001}, (5e5, 4.4e6), 1, 1),
        ({1024: 1, 3072: 32767, 3076: 9003, 4099: 9001}, (5e5, 4.4e6), SURVEY_FOOT_M, 1),
        ({1024: 1, 3072: 32767, 3076: 32767, 3077: None}, (5e5, 4.4e6), 0.5, 0.5),
        ({}, (5e5, 4.4e6), 1, 1),
    ],
)
def test_geo_keys_give_each_axis_its_unit(tmp_path, caplog, keys, start, level_m, height_m):
    positions = np.column_stack([np.full(100, start[0]), start[1] + 0.01 * STEPS, 30 * STEPS / 99])
    cloud = read_cloud(with_keys(tmp_path / "other.las", positions, keys, [0.5]))
    found_m = xyz(cloud.points) - xyz(cloud.points)[0]
    np.testing.assert_allclose(np.hypot(*found_m.T[:2]), 0.01 * level_m * STEPS, atol=5e-4)
    assert found_m[-1, 2] == pytest.approx(30 * height_m, abs=1e-3)
    assert (cloud.origin is None) == ("subtracted" in caplog.text) == (keys.get(3072, 32767) == 32767)


@pytest.mark.parametrize(
    ("epsg", "positions", "scale"),
    [
        (4326, [(7, 0, 100), (7, 0.001, 130)], 1e-7),
        (4978, [(6378237, 0, 0), (6378267, 0, 110.576)], 1e-3),
    ],
)
def test_degrees_and_earth_centered_positions_become_meters(tmp_path, epsg, positions, scale):
    las = laspy.create(point_format=6, file_version="1.4")
    las.header.add_crs(CRS.from_epsg(epsg))
    las.header.offsets, las.header.scales = positions[0], [scale] * 3
    las.x, las.y, las.z = np.transpose(positions)
    las.write(path := tmp_path / "other.las")
    np.testing.assert_allclose(np.diff(xyz(read_cloud(path).points), axis=0), [(0, 110.576, 30)], atol=2e-3)


def test_no_data_is_no_value(tmp_path):
    las = laspy.create(point_format=6, file_version="1.4")
    las.add_extra_dims(
        [
            laspy.ExtraBytesParams("snr_db", "f4", no_data=[-9999]),
            laspy.ExtraBytesParams("rcs_db", "i2", scales=[0.1], offsets=[5], no_data=[-32768]),
            laspy.ExtraBytesParams("platform", "i2", no_data=[-1]),
        ]
    )
    las.x = las.y = las.z = np.zeros(2)
    stored = las.points.array
    stored["snr_db"], stored["rcs_db"], stored["platform"] = (-9999, 7), (20, -32768), (-1, 3)
    las.write(path := tmp_path / "other.las")
    points = read_cloud(path).points
    np.testing.assert_array_equal(
        points[["snr_db", "rcs_db", "platform"]].tolist(), [(np.nan, 7, 0), (7, np.nan, 3)]
    )


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
def test_map_coordinates_keep_their_millimeters(tmp_path, caplog, suffix):
    columns = {"x": np.full(100, 500_012.0), "y": 4_400_000 + 0.001 * STEPS, "z": np.ones(100)}
    np.savez(tmp_path / "map.npz", **columns)
    np.savetxt(tmp_path / "map.csv", np.transpose([*columns.values()]), "%.3f", ",", header="x,y,z")
    found_m = xyz(read_cloud(tmp_path / f"map{suffix}").points)
    np.testing.assert_allclose(found_m, np.transpose([*columns.values()]) - (5e5, 4.4e6, 0), atol=1e-6)
    assert "subtracted 500000 m from x and 4400000 m from y" in caplog.text


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(
    "text", ["name, full", "a;b\tc", '5" pipe, "bent"', "two\nlines", "a\n\n# b\n7,8,9,1,2"]
)
def test_any_quoted_cell_keeps_the_columns_in_place(tmp_path, monkeypatch, separator, quoting, text):
    monkeypatch.setattr(cloud_csv, "_CHUNK_ROWS", 2)
    rows = [(text, "x", "y", "z", "note"), ("a", 1, 2, 3, 99), ("b", 4, 5, 6, text), (text, 7, 8, 9, "")]
    with (path := tmp_path / "cloud.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    assert xyz(read_cloud(path).points).tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


def test_a_quotation_that_never_ends_swallows_no_rows(tmp_path):
    (path := tmp_path / "cloud.csv").write_text('x,y,z,note\n1,2,3,a\n4,5,6,"b\n7,8,9,c\n')
    with pytest.raises(InputError, match="line 3 opens a quotation"):
        read_cloud(path)
