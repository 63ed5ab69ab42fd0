"""GeoTIFFs out and DEMs in, against pyproj's own topocentric conversion."""

import laspy
import numpy as np
import pytest
import rasterio
from pyproj import CRS, Transformer
from rasterio.transform import Affine
from rio_cogeo.cogeo import cog_validate

from onboard import Cloud, Origin, Settings, Surface
from onboard.errors import InputError
from onboard.geometry.reference import covers, heights_at
from onboard.model.points import point_dtype
from stream import reference_for, write_cloud, write_surface

ORIGINS = [Origin(47.3, 8.1, 520.0), Origin(-33.9, 151.2, 20.0), Origin(64.1, -23.9, 70.0)]
ORIGIN = ORIGINS[0]
X_M, Y_M = np.random.default_rng(1).uniform([[110], [-290]], [[390], [-10]], (2, 200))


def ground_m(x_m, y_m):
    return 0.05 * x_m + 6 * np.sin(y_m / 40)


def topocentric(origin):
    return Transformer.from_pipeline(
        f"+proj=pipeline +step +inv +proj=topocentric +ellps=WGS84 +lat_0={origin.latitude_deg} "
        f"+lon_0={origin.longitude_deg} +h_0={origin.height_m} +step +inv +proj=cart +ellps=WGS84 "
        "+step +proj=unitconvert +xy_in=rad +xy_out=deg"
    )


def to_map(crs, origin, x_m, y_m, z_m):
    longitude_deg, latitude_deg, height_m = topocentric(origin).transform(x_m, y_m, z_m)
    return *Transformer.from_crs(4326, crs, always_xy=True).transform(longitude_deg, latitude_deg), height_m


def surface(origin=ORIGIN, cell_m=0.5):
    """With a round hole at (450, -150)."""
    x_m, y_m = np.arange(100, 500, cell_m), np.arange(-300, 0, cell_m)
    height_m = ground_m(x_m, y_m[:, None]).astype(np.float32)
    height_m[np.hypot(x_m - 450, y_m[:, None] + 150) < 20] = np.nan
    others = {"sigma_m": 0.1, "coherence": 0.9, "brightness_db": -12}
    bands = {name: 0 * height_m + value for name, value in others.items()}
    return Surface(cell_m=cell_m, x_m=x_m, y_m=y_m, height_m=height_m, origin=origin, **bands)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_geotiff_lies_on_the_map_as_the_las_does(tmp_path, origin):
    write_surface(path := tmp_path / "map.tif", surface(origin))
    points = np.zeros(len(X_M), point_dtype())
    points["x"], points["y"], points["z"] = X_M, Y_M, ground_m(X_M, Y_M)
    write_cloud(tmp_path / "cloud.las", Cloud(points, origin=origin))
    las = laspy.read(tmp_path / "cloud.las")
    assert cog_validate(path, strict=True, quiet=True)[0]
    with rasterio.open(path) as raster:
        crs = CRS.from_wkt(raster.crs.to_wkt())
        assert crs.to_2d().to_epsg() == las.header.parse_crs().to_2d().to_epsg() is not None
        assert raster.descriptions == ("height_m", "sigma_m", "coherence", "brightness_db")
        east_m, north_m, height_m = to_map(crs.to_2d(), origin, X_M, Y_M, ground_m(X_M, Y_M))
        sampled = np.array(list(raster.sample(zip(east_m, north_m, strict=True))))
        assert np.isnan(next(raster.sample([to_map(crs.to_2d(), origin, 450, -150, 0)[:2]]))).all()
    np.testing.assert_allclose([las.x, las.y, las.z], [east_m, north_m, height_m], atol=0.002)
    assert np.abs(sampled[:, 0] - height_m).max() < 0.06  # Half a cell on the steepest slope.
    assert abs(np.mean(sampled[:, 0] - height_m)) < 0.005
    np.testing.assert_allclose(sampled[:, 1:], np.tile([0.1, 0.9, -12], (len(X_M), 1)), rtol=1e-5)


def test_without_an_origin_a_geotiff_is_in_the_local_frame_and_says_so(tmp_path):
    write_surface(path := tmp_path / "local.tif", surface(None))
    with rasterio.open(path) as raster:
        assert "not on any map" in raster.crs.to_wkt()
        assert next(raster.sample([(120, -40)]))[0] == pytest.approx(ground_m(120, -40))


def assert_is_the_ground(path, origin=ORIGIN, within_m=0.03, **settings):
    reference = reference_for(Settings(dem=str(path), **settings), origin)
    np.testing.assert_allclose(heights_at(reference, X_M, Y_M), ground_m(X_M, Y_M), atol=within_m)
    return reference


@pytest.mark.parametrize("origin", [ORIGIN, None])
@pytest.mark.parametrize("name", ["own.npz", "own.tif"])
def test_our_own_surface_is_a_dem(tmp_path, name, origin):
    write_surface(tmp_path / name, surface(origin, cell_m=2.0))
    reference = assert_is_the_ground(tmp_path / name, origin)
    assert not covers(reference, (445, 455, -155, -145))
    assert abs(heights_at(reference, np.array(450.0), np.array(-150.0)) - ground_m(450, -150)) < 4


def test_another_flights_surface_is_moved_to_this_origin(tmp_path):
    write_surface(path := tmp_path / "other.npz", surface(cell_m=2.0))
    longitude_deg, latitude_deg, height_m = topocentric(ORIGIN).transform(30, -50, 7)
    reference = reference_for(Settings(dem=str(path)), Origin(latitude_deg, longitude_deg, height_m))
    np.testing.assert_allclose(heights_at(reference, X_M - 30, Y_M + 50), ground_m(X_M, Y_M) - 7, atol=0.05)


def write_dem(
    path, crs, *, origin=ORIGIN, unit_m=1.0, geoid_m=0.0, driver="GTiff", dtype="float32", **layout
):
    """The ground over 600 m, with one hole."""
    flat = CRS.from_user_input(crs).to_2d()
    xs, ys, _ = to_map(flat, origin, [-50, 550, 550, -50], [-450, -450, 150, 150], [0] * 4)
    transform = Affine(np.ptp(xs) / 200, 0, min(xs), 0, -np.ptp(ys) / 200, max(ys))
    x, y = min(xs) + np.ptp(xs) / 200 * np.arange(0.5, 200), max(ys) - np.ptp(ys) / 200 * np.arange(0.5, 200)
    places = Transformer.from_crs(flat, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    level_m = np.full((200, 200), origin.height_m)
    x_m, y_m, z_m = topocentric(origin).transform(*places, level_m, direction="INVERSE")
    heights = (level_m + ground_m(x_m, y_m) - z_m - geoid_m) / unit_m
    heights[np.hypot(x_m - 450, y_m + 150) < 20] = layout.get("nodata", -32768)
    with rasterio.open(path, "w", driver, 200, 200, 1, crs, transform, dtype, **layout) as raster:
        raster.write(np.rint(heights) if dtype == "int16" else heights, 1)
    return path


@pytest.mark.parametrize(
    ("name", "crs", "layout"),
    [
        ("degrees.tif", "EPSG:4326", {"nodata": np.nan}),
        ("swiss.tif", "EPSG:2056", {"nodata": -9999}),
        ("mercator.tif", "EPSG:3857", {}),
        ("whole meters.tif", "EPSG:32632", {"dtype": "int16"}),
        ("text.asc", "EPSG:32632", {"driver": "AAIGrid", "nodata": -9999}),
    ],
)
def test_a_dem_in_any_coordinate_system_with_holes(tmp_path, name, crs, layout):
    path = write_dem(tmp_path / name, crs, **layout)
    reference = assert_is_the_ground(path, within_m=0.55 if "dtype" in layout else 0.03)
    assert not covers(reference, (447, 453, -153, -147))


def test_a_dem_above_sea_level_and_in_feet_needs_the_geoid(tmp_path):
    origin = Origin(37.0, -120.0, 60.0)
    path = write_dem(tmp_path / "us.tif", "EPSG:2228+6360", origin=origin, unit_m=1200 / 3937, geoid_m=-31)
    with pytest.raises(InputError, match=r"sea level.*--dem-offset"):
        reference_for(Settings(dem=str(path)), origin)
    assert_is_the_ground(path, origin, dem_offset_m=-31)


def test_bad_dems_are_refused_with_their_cause(tmp_path):
    path = write_dem(tmp_path / "dem.tif", "EPSG:32632")
    (tmp_path / "notes.tif").write_text("heights")
    np.savez(tmp_path / "cloud.npz", x=[1])
    for name, origin, site_m, message in [
        (path, Origin(48.3, 8.1, 0), None, "misses the site"),
        (path, ORIGINS[1], None, "misses the site"),
        (path, ORIGIN, (5000, 5100, 0, 100), "misses the site"),
        (path, ORIGIN, (447, 453, -153, -147), "no height"),
        (path, None, None, "no origin"),
        (tmp_path / "notes.tif", ORIGIN, None, "notes.tif"),
        (tmp_path / "cloud.npz", ORIGIN, None, "cloud.npz"),
        (tmp_path / "absent.tif", ORIGIN, None, "absent.tif"),
    ]:
        with pytest.raises(InputError, match=message):
            reference_for(Settings(dem=str(name), site_m=site_m), origin)
