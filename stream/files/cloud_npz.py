"""A cloud as NumPy arrays: one for each column, `platform_names`, and any `origin`."""

from pathlib import Path

import numpy as np
from msgspec.structs import astuple

from onboard.model.points import Cloud
from stream.files.archive import list_arrays
from stream.files.columns import COLUMNS, LocalOrigin, points_from_columns
from stream.files.origins import origin_from


def write(path: Path, cloud: Cloud) -> None:
    columns = {name: cloud.points[name] for name in cloud.points.dtype.names or ()}
    if cloud.origin:
        columns["origin"] = np.array(astuple(cloud.origin))
    with path.open("wb") as file:
        np.savez(file, platform_names=np.array(cloud.platforms, str), **columns)  # type: ignore[arg-type]


def read(path: Path) -> Cloud:
    stored = list_arrays(path)
    columns = {name: array.read() for name, array in stored.items() if name in COLUMNS}
    points = points_from_columns(LocalOrigin(path).moved(columns))
    names = stored["platform_names"].read().astype(str).tolist() if "platform_names" in stored else ()
    origin = origin_from(stored["origin"].read().tolist()) if "origin" in stored else None
    return Cloud(points, tuple(names), origin)
