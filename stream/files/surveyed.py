"""A CSV of surveyed reflectors, in the scene frame or in latitude and longitude."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Origin
from stream.files.access import reading
from stream.files.geodesy import SceneFrame
from stream.files.navigation import csv_columns as usual
from stream.files.navigation.csv_log import DEGREES, METERS
from stream.files.navigation.csv_table import CsvTable, NoHeaderError, Rows

_SPELLINGS = usual.POSITION | {
    "name": ["name", "label", "reflector", "point", "pointid", "id", "station", "target"]
}
_MOST_REFLECTORS = 500
_FARTHEST_M = 1e5
"""From the origin. UTM's eastings start above this."""


class Surveyed(NamedTuple):
    names: list[str]
    """With each one's line in the file."""
    positions_m: Floats
    """[reflector, 3] in the scene frame."""
    remarks: list[str]
    """On the lines that were left out, and on what was assumed."""


def read_surveyed(path: Path, origin: Origin | None, geoid_m: float | None = None) -> Surveyed:
    """`geoid_m` is the height of sea level above the ellipsoid, if the flight's description has it."""
    with reading(path, "table of surveyed reflectors"):
        table = CsvTable(path, _SPELLINGS, {}, fewest=2, is_typed=True)
        try:
            parts = list(table.rows())
        except NoHeaderError as error:
            raise InputError(f"{error}; put x,y,z or latitude,longitude,height above them") from None
        roles = _roles(table, origin)
        remarks: list[str] = []
        if not 0 < sum(len(rows.line_numbers) for rows in parts) <= _MOST_REFLECTORS:
            raise InputError(
                f"give from 1 to {_MOST_REFLECTORS} reflectors, one on each line under the header"
            )
        names = [name for rows in parts for name in _names(table, rows)]
        values = np.concatenate(
            [np.stack([_values(table, rows, role) for role in roles], axis=1) for rows in parts]
        )
        if roles[0] == "latitude":
            assert origin
            values[:, 2] += _lift_m(table, geoid_m, remarks)
            values = _in_scene(values, origin)
        elif table.columns[roles[2]].name in usual.DOWNWARD_NAMES:
            values[:, 2] *= -1
        is_whole = np.isfinite(values).all(axis=1)
        is_near = is_whole & (np.abs(np.nan_to_num(values)).max(axis=1) < _FARTHEST_M)
        if not is_whole.any():
            raise InputError("no line has three numbers for a reflector's place; fill them in")
        if not is_near.any():
            raise InputError(
                f"every reflector is over {_FARTHEST_M / 1e3:.0f} km from the flight's origin; check that "
                "latitude and longitude are not swapped, and that x and y count from the origin, not a map's"
            )
        kept: list[int] = []
        for n, name in enumerate(names):
            twin = next((names[other] for other in kept if np.array_equal(values[other], values[n])), None)
            if is_near[n] and twin is None:
                kept.append(n)
                continue
            fault = f"repeats {twin}" if twin else "lies far away" if is_whole[n] else "lacks a plain number"
            remarks.append(f"{path.name}: {name} {fault}, and is left out")
        return Surveyed([names[n] for n in kept], values[kept], remarks)


def _roles(table: CsvTable, origin: Origin | None) -> tuple[str, str, str]:
    """A surveyor's export may have both kinds. Its eastings are then a map's, so latitude goes first."""
    columns = table.columns
    is_geodetic = {"latitude", "longitude"} <= set(columns)
    is_local = {"x", "y"} <= set(columns)
    if is_geodetic and origin:
        roles = "latitude", "longitude", "height" if "height" in columns else "z"
    elif is_geodetic and not is_local:
        raise InputError(
            "it has latitude and longitude, but the flight has no place on the map; "
            "give x,y,z, or add origin to the flight's description"
        )
    else:
        roles = "x", "y", "z" if "z" in columns else "height"
    if not set(roles) <= set(columns):
        raise InputError(
            f"its headings are {', '.join(table.header)[:200]}; give x,y,z or latitude,longitude,height"
        )
    return roles


def _names(table: CsvTable, rows: Rows) -> list[str]:
    texts = rows.texts("name") if "name" in table.columns else [""] * len(rows.line_numbers)
    plain = ("".join(filter(str.isprintable, text))[:40] for text in texts)
    return [
        f"{text} (line {n})" if text else f"line {n}"
        for text, n in zip(plain, rows.line_numbers, strict=True)
    ]


def _values(table: CsvTable, rows: Rows, role: str) -> Floats:
    """[row] in meters or degrees. NaN where a cell is no number."""
    scales = DEGREES if role in ("latitude", "longitude") else METERS
    return rows.numbers(role, forgiving=True) * scales.get(table.columns[role].unit or "", 1.0)


def _lift_m(table: CsvTable, geoid_m: float | None, remarks: list[str]) -> float:
    column = table.columns.get("height") or table.columns["z"]
    if (datum := usual.DATUMS.get(column.name)) == "sea level":
        if geoid_m is None:
            raise InputError(
                f"{column.heading} is above sea level; give heights above the ellipsoid, "
                "or set navigation.geoid_m in the flight's description"
            )
        return geoid_m
    if datum is None and column.name != "height":
        remarks.append(
            f"{column.heading} is taken as above the ellipsoid; if it is above sea level, name it alt_msl"
        )
    return 0.0


def _in_scene(geodetic: Floats, origin: Origin) -> Floats:
    is_on_earth = (np.abs(geodetic[:, :2]) <= (90, 360)).all(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        scene_m = SceneFrame(origin).from_geodetic(geodetic)
    return np.where(is_on_earth | ~np.isfinite(geodetic), scene_m, 2 * _FARTHEST_M)
