"""From the named columns of any cloud file to points of the one schema."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.model.points import FUSION_COLUMNS, LOOK_COLUMNS, POLARIMETRIC_COLUMNS, point_dtype
from stream import events

COLUMNS = {column.name: column for column in LOOK_COLUMNS + POLARIMETRIC_COLUMNS + FUSION_COLUMNS}
_FAR_M = (2.0**15, 1e8)
"""From the first on, float32 rounds by 2 mm or more. No map reaches the second."""


def is_fused(points: Records) -> bool:
    return "looks" in (points.dtype.names or ())


class LocalOrigin:
    """Moves another program's map coordinates to where float32 holds them, by its first point."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._shifts_m: dict[str, float] | None = None

    def moved(self, columns: Mapping[str, NDArray[Any]]) -> Mapping[str, NDArray[Any]]:
        """Any number of parts of one cloud are moved alike. Our own clouds are left as they are."""
        if "subaperture" in columns or not all(np.size(columns.get(axis, ())) for axis in "xyz"):
            return columns
        if self._shifts_m is None:
            firsts_m = {
                axis: float(columns[axis].flat[np.isfinite(columns[axis]).argmax()]) for axis in "xyz"
            }
            self._shifts_m = {
                axis: round(first_m, -2)
                for axis, first_m in firsts_m.items()
                if _FAR_M[0] < abs(first_m) < _FAR_M[1]
            }
            if self._shifts_m:
                shifts = " and ".join(
                    f"{shift_m:.0f} m from {axis}" for axis, shift_m in self._shifts_m.items()
                )
                events.warn(
                    "input",
                    f"{self._path}: its positions are on a map that ifsar cannot place, and too large to "
                    f"hold to the millimeter; subtracted {shifts}",
                )
        return {**columns, **{axis: columns[axis] - shift_m for axis, shift_m in self._shifts_m.items()}}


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
