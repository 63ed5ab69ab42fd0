"""A cloud as LAS or LAZ 1.4, point format 6, with the attributes as extra dimensions."""

import json
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from msgspec.structs import astuple
from numpy.typing import NDArray

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files.columns import COLUMNS, LocalOrigin, points_from_columns
from stream.files.las_crs import MapReader, map_crs, stated_map, to_map
from stream.files.las_sizes import check_chunks, check_records
from stream.files.origins import origin_from

_NAMES_RECORD = ("ifsar", 1)
_ORIGIN_RECORD = ("ifsar", 2)
_INTENSITY_SPAN_DB = (-80.0, 50.0)
_FINEST_SCALE_M = 1e-6
_CHUNK_BYTES = 8 << 20
_STANDARD_NAMES = set(laspy.PointFormat(6).dimension_names)
_EXTRA_NAMES = {name: f"ifsar_{name}" if name in _STANDARD_NAMES else name for name in COLUMNS}
"""An extra dimension may not be named like one of LAS's own."""


def write(path: Path, cloud: Cloud) -> None:
    points = cloud.points
    position_m = np.stack([points[axis] for axis in "xyz"], axis=1).astype(np.float64)
    if not np.isfinite(position_m).all():
        raise InputError("LAS cannot hold a point whose position is not finite; write .csv, .ply or .npz")
    attributes = [COLUMNS[name] for name in points.dtype.names or () if name not in ("x", "y", "z")]

    header = laspy.LasHeader(version="1.4", point_format=6)
    header.generating_software = "ifsar"
    header.global_encoding.wkt = True  # Point format 6 requires the flag, even with no coordinate system.
    records = [laspy.VLR(*_NAMES_RECORD, "platform names, JSON", json.dumps(cloud.platforms).encode())]
    if cloud.origin:
        position_m = to_map(position_m, cloud.origin)
        # LAS 1.4 prescribes the first version of WKT.
        header.vlrs.append(WktCoordinateSystemVlr(map_crs(cloud.origin).to_wkt("WKT1_GDAL")))
        place = json.dumps(astuple(cloud.origin)).encode()
        records.append(laspy.VLR(*_ORIGIN_RECORD, "scene origin, JSON", place))
    header.offsets, header.scales = _offsets_and_scales_m(position_m)
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams(_EXTRA_NAMES[name], dtype, meaning[:32])
            for name, dtype, meaning in attributes
        ]
    )

    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(points), header=header))
    las.x, las.y, las.z = position_m.T
    for column in attributes:
        las[_EXTRA_NAMES[column.name]] = points[column.name]
    # Programs that ignore extra dimensions can still shade and sort by the standard ones.
    las.intensity = np.interp(
        np.nan_to_num(points["rcs_db"], nan=-np.inf), _INTENSITY_SPAN_DB, (0, 65535)
    ).round()
    las.gps_time = points["time_s"]
    las.point_source_id = points["platform"]
    las.return_number = las.number_of_returns = np.ones(len(points), np.uint8)
    is_compressed = path.suffix.lower() == ".laz"
    with path.open("wb+") as file, laspy.LasWriter(file, header, is_compressed, closefd=False) as writer:
        writer.write_points(las.points)
        for extra in _extras(writer.header):
            _state_range(extra, las.points.array[extra.format_name()])
        writer.write_evlrs(VLRList(records))


def _extras(header: Any) -> list[Any]:
    """The descriptions of the extra dimensions."""
    return [extra for record in header.vlrs.get("ExtraBytesVlr") for extra in record.extra_bytes_structs]


def _state_range(extra: Any, values: NDArray[Any]) -> None:
    """laspy would state the first point's value as both ends, and has no public way to set them."""
    if len(values := values[np.isfinite(values)]):
        extra._raw_min()[:], extra._raw_max()[:] = values.min(), values.max()
    else:
        extra._raw_min()[:] = extra._raw_max()[:] = 0
        extra.options &= ~(extra.MIN_BIT_MASK | extra.MAX_BIT_MASK)


def _offsets_and_scales_m(position_m: Floats) -> tuple[Floats, Floats]:
    """The finest decimal grid on which positions [point, 3] fit LAS's 32-bit integers."""
    if len(position_m) == 0:
        return np.zeros(3), np.full(3, _FINEST_SCALE_M)
    offset_m = np.round((position_m.min(axis=0) + position_m.max(axis=0)) / 2)
    needed_m = max(np.abs(position_m - offset_m).max() / 2e9, _FINEST_SCALE_M)
    return offset_m, np.full(3, 10 ** np.ceil(np.log10(needed_m)))


def read(path: Path) -> Cloud:
    with path.open("rb") as file:
        check_records(file)
    # The parallel backend allocates whatever chunk size the file claims.
    with laspy.open(path, laz_backend=laspy.LazBackend.Lazrs) as reader:
        header = reader.header
        if header.are_points_compressed and header.point_count:
            laszip_record = header.vlrs.get("LasZipVlr")[0].record_data
            with path.open("rb") as file:
                check_chunks(file, laszip_record, header.point_format.num_extra_bytes)
        present = {"x", "y", "z", *header.point_format.extra_dimension_names}
        names = [name for name in COLUMNS if _EXTRA_NAMES[name] in present]
        parts = [points_from_columns({name: np.empty(0) for name in names})]
        (crs, units_m), local = stated_map(header), LocalOrigin(path)
        mapped = _map_reader(header, crs, units_m)
        blanks = {extra.format_name(): extra.no_data for extra in _extras(header) if extra.data_type}
        for chunk in reader.chunk_iterator(_CHUNK_BYTES // header.point_format.size):
            columns = {name: _values(chunk, name, blanks.get(_EXTRA_NAMES[name])) for name in names}
            stored = np.column_stack([columns[axis] for axis in "xyz"])
            columns.update(
                zip("xyz", (mapped.to_scene(stored) if mapped else stored * units_m).T, strict=True)
            )
            parts.append(points_from_columns(local.moved(columns)))
    points = np.concatenate(parts)
    if len(points) != header.point_count:
        raise EOFError(f"{len(points):,} of {header.point_count:,} points are there")
    return Cloud(points, tuple(map(str, _listed(header, _NAMES_RECORD))), mapped.origin if mapped else None)


def _values(chunk: Any, name: str, no_data: NDArray[Any] | None) -> NDArray[Any]:
    """`no_data` is a stored value, before any scale and offset."""
    values = np.asarray(chunk[_EXTRA_NAMES[name]])
    if no_data is None:
        return values
    blank = np.nan if np.dtype(COLUMNS[name].dtype).kind == "f" else 0
    return np.where(chunk.array[_EXTRA_NAMES[name]] == no_data, blank, values)


def _map_reader(header: Any, crs: Any, units_m: Floats) -> MapReader | None:
    """None if the file has no known place on the Earth."""
    place = _listed(header, _ORIGIN_RECORD)
    if crs is None or not (place or header.point_count):
        return None
    middle = np.append((header.mins[:2] + header.maxs[:2]) / 2, header.mins[2])
    return MapReader(crs, origin_from(place) if place else None, middle, units_m)


def _listed(header: Any, record: tuple[str, int]) -> Any:
    found = (vlr.record_data for vlr in header.evlrs or () if (vlr.user_id, vlr.record_id) == record)
    return json.loads(next(found, b"[]"))
