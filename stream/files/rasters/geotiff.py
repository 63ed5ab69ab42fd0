"""A surface as a cloud-optimized GeoTIFF, in the coordinates that a LAS of the same flight has."""

from itertools import product
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine
from scipy.ndimage import map_coordinates

from onboard.arrays import Floats, Singles
from onboard.model.pulses import Origin
from onboard.model.surface import BANDS, Surface
from stream.files.las_crs import MapReader, map_crs, to_map

LOCAL_CRS = (
    'LOCAL_CS["Scene frame of the flight, not on any map",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'
)
_CELLS_AT_ONCE = 1 << 20


def write_geotiff(path: Path, surface: Surface) -> None:
    cell_m, bands = surface.cell_m, np.stack([getattr(surface, name) for name in BANDS])
    x_m, y_m, crs, datum = surface.x_m, surface.y_m, LOCAL_CRS, "z of the scene frame"
    if surface.origin:
        x_m, y_m, bands = _on_map(surface, bands, surface.origin)
        crs, datum = map_crs(surface.origin).to_wkt(), "above the WGS 84 ellipsoid"
    layout = {
        "width": len(x_m),
        "height": len(y_m),
        "count": len(BANDS),
        "dtype": "float32",
        "nodata": np.nan,
    }
    transform = Affine(cell_m, 0, x_m[0] - cell_m / 2, 0, -cell_m, y_m[-1] + cell_m / 2)
    options = {
        "compress": "deflate",
        "predictor": "yes",
        "overview_resampling": "average",
        "bigtiff": "if_safer",
    }
    with rasterio.open(path, "w", driver="COG", crs=crs, transform=transform, **layout, **options) as raster:
        raster.write(bands[:, ::-1])
        raster.descriptions, raster.units = BANDS, ("m", "m", "", "dB")
        raster.update_tags(TIFFTAG_SOFTWARE="ifsar", HEIGHTS=datum)


def _on_map(surface: Surface, bands: Singles, origin: Origin) -> tuple[Floats, Floats, Singles]:
    """Eastings, northings and [band, y, x]. Cells are resampled: the map's north is not the scene's."""
    cell_m, level_m = surface.cell_m, float(np.nanmedian(surface.height_m))
    corners_m = to_map(np.array(list(product(surface.x_m[[0, -1]], surface.y_m[[0, -1]], [level_m]))), origin)
    east_m, north_m = (
        np.arange(np.floor(each.min() / cell_m), np.ceil(each.max() / cell_m) + 1) * cell_m
        for each in corners_m.T[:2]
    )
    reader, is_measured = MapReader(map_crs(origin), origin, corners_m[0]), np.isfinite(bands[0])
    sources = np.concatenate([np.where(is_measured, bands, 0), is_measured[None]])
    mapped = np.full((len(bands), len(north_m), len(east_m)), np.nan, np.float32)
    rows = max(_CELLS_AT_ONCE // len(east_m), 1)
    for first in range(0, len(north_m), rows):
        grid_m = np.stack(np.meshgrid(east_m, north_m[first : first + rows], corners_m[:, 2].mean()), axis=3)
        scene_m = reader.to_scene(grid_m.reshape(-1, 3))
        places = (scene_m[:, 1::-1] - [surface.y_m[0], surface.x_m[0]]).T / cell_m
        *sums, share = (map_coordinates(each, places, order=1, mode="grid-constant") for each in sources)
        # A cell that lies mostly in a hole stays one.
        values = np.array(sums, float) / np.where(share > 0.5, share, np.nan)
        values[0] += grid_m[..., 2].ravel() - scene_m[:, 2]
        mapped[:, first : first + rows] = values.reshape(len(bands), -1, len(east_m))
    return east_m, north_m, mapped
