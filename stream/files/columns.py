"""From the named columns of any cloud file to points of the one schema."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.model.points import FUSION_COLUMNS, LOOK_COLUMNS, POLARIMETRIC_COLUMNS, point_dtype

COLUMNS = {column.name: column for column in LOOK_COLUMNS + POLARIMETRIC_COLUMNS + FUSION_COLUMNS}


def is_fused(points: Records) -> bool:
    return "looks" in (points.dtype.names or ())


def points_from_columns(columns: Mapping[str, NDArray[Any]]) -> Records:
    """Points of the smallest `point_dtype` that holds every known column [point]."""
    if missing := [axis for axis in "xyz" if axis not in columns]:
        raise InputError(f"no column named {' or '.join(missing)}; a cloud needs x, y and z, in meters")
    dtype = point_dtype(
        polarimetric=any(column.name in columns for column in POLARIMETRIC_COLUMNS),
        fused=any(column.name in columns for column in FUSION_COLUMNS),
    )
    points = np.zeros(len(columns["x"]), dtype)
    for name in dtype.names or ():
        is_float = dtype[name].kind == "f"
        if name in columns:
            if columns[name].shape != points.shape:
                raise InputError(f"{name} has shape {columns[name].shape}; give one value for each point")
            with np.errstate(invalid="ignore", over="ignore"):
                points[name] = columns[name]
            if not is_float and not np.array_equal(points[name], columns[name]):
                raise InputError(f"{name} must hold whole numbers from 0 to {np.iinfo(dtype[name].str).max}")
        elif is_float:
            points[name] = np.nan
    return points
