"""A surface as .npz in the scene frame, or as a GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import astuple

from onboard.model.surface import BANDS, Surface
from stream.files.access import check_destination, whole_file

SURFACE_SUFFIXES = (".tif", ".tiff", ".npz")


def write_surface(path: Path | str, surface: Surface) -> None:
    """The extension picks the format."""
    path = Path(path)
    check_destination(path, SURFACE_SUFFIXES)
    with whole_file(path) as partial:
        if path.suffix.lower() == ".npz":
            arrays: dict[str, Any] = {name: getattr(surface, name) for name in ("x_m", "y_m", *BANDS)}
            if surface.origin:
                arrays["origin"] = astuple(surface.origin)
            with partial.open("wb") as file:
                np.savez_compressed(file, **arrays)
        else:
            from stream.files.rasters.geotiff import write_geotiff  # GDAL is slow to load.

            write_geotiff(partial, surface)
