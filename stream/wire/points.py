"""A batch of points as a description and two frames, for the downlink and the store alike."""

import zlib
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from onboard.arrays import Bytes, Records
from onboard.points import POLARIMETRIC_COLUMNS, PointBatch, QuickLook, point_dtype
from stream.wire import limits
from stream.wire.limits import Count, Counters, Finite, Malformed, Name

ColumnType = Literal["|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8"]
Columns = Annotated[tuple[tuple[Name, ColumnType], ...], Meta(min_length=1, max_length=limits.COLUMNS)]
ImageSide = Annotated[int, Meta(ge=1, le=limits.IMAGE_SIDE)]
Frame = bytes | memoryview

_LOOK = point_dtype()


class Picture(msgspec.Struct, frozen=True):
    shape: tuple[ImageSide, ImageSide]
    range_db: tuple[float, float]
    size_m: tuple[float, float]


class Batch(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """All of a `PointBatch` but its arrays."""

    subaperture: Annotated[int, Meta(ge=0, lt=1 << 32)]
    time_s: float
    count: Count
    columns: Columns | None = None
    """None stands for the columns of a look without polarimetry."""
    deflated: bool = False
    antenna_m: tuple[Finite, Finite, Finite] | None = None
    flags: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0
    counters: Counters = {}
    quicklook: Picture | None = None


def pack_batch(
    batch: PointBatch, *, deflate: bool = False, name_columns: bool = False
) -> tuple[Batch, bytes, bytes]:
    """The description, the points and the quick-look's levels. Deflating loses nothing."""
    records, quicklook = batch.points, batch.quicklook
    described = Batch(
        subaperture=int(batch.subaperture),
        time_s=float(batch.time_s),
        count=len(records),
        columns=tuple(records.dtype.descr) if name_columns or records.dtype != _LOOK else None,  # type: ignore[arg-type]
        deflated=deflate,
        antenna_m=_position(batch.antenna_m),
        flags=int(batch.flags),
        counters={name: int(count) for name, count in batch.counters.items()},
        quicklook=_describe(quicklook) if quicklook else None,
    )
    points, levels = records.tobytes(), quicklook.levels.tobytes() if quicklook else b""
    if deflate:
        # Like bytes of neighboring points resemble each other far more than the bytes of one point do.
        planes = np.frombuffer(points, np.uint8).reshape(len(records), records.itemsize).T
        points, levels = zlib.compress(planes.tobytes()), levels and zlib.compress(levels)
    return described, points, levels


def unpack_batch(described: Batch, points: Frame, levels: Frame) -> PointBatch:
    """The batch in today's schema. Its arrays are its own."""
    sent_dtype = _dtype(described.columns)
    raw = _exactly(points, described.count * sent_dtype.itemsize, described.deflated)
    if described.deflated:
        raw = raw.reshape(sent_dtype.itemsize, described.count).T
    records = raw.flatten().view(sent_dtype)
    quicklook = None
    if picture := described.quicklook:
        rows, columns = picture.shape
        pixels = _exactly(levels, rows * columns, described.deflated).reshape(rows, columns)
        quicklook = QuickLook(levels=pixels.copy(), range_db=picture.range_db, size_m=picture.size_m)
    return PointBatch(
        subaperture=described.subaperture,
        points=conform(records, point_dtype(polarimetric=is_polarimetric(records))),
        time_s=described.time_s,
        antenna_m=described.antenna_m,
        flags=described.flags,
        counters=described.counters,
        quicklook=quicklook,
    )


def is_polarimetric(records: Records) -> bool:
    return POLARIMETRIC_COLUMNS[0].name in (records.dtype.names or ())


def conform(records: Records, dtype: np.dtype[np.void]) -> Records:
    """The records as `dtype`. Columns it does not have are left out; those they lack are NaN or 0."""
    if records.dtype == dtype:
        return records
    conformed = np.zeros(len(records), dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        for name in dtype.names or ():
            if name in (records.dtype.names or ()):
                conformed[name] = records[name]
            elif dtype[name].kind == "f":
                conformed[name] = np.nan
    return conformed


def _position(antenna_m: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
    if antenna_m is None or not np.isfinite(antenna_m).all():
        return None
    x_m, y_m, z_m = map(float, antenna_m)
    return x_m, y_m, z_m


def _describe(quicklook: QuickLook) -> Picture:
    rows, columns = quicklook.levels.shape
    low_db, high_db, height_m, width_m = map(float, (*quicklook.range_db, *quicklook.size_m))
    return Picture((rows, columns), (low_db, high_db), (height_m, width_m))


@lru_cache(maxsize=16)
def _dtype(columns: Columns | None) -> np.dtype[np.void]:
    if columns is None:
        return _LOOK
    names = {name for name, _ in columns}
    if len(names) < len(columns) or "" in names or not names >= {"x", "y", "z"}:
        raise Malformed("columns need distinct names, among them x, y and z")
    return np.dtype(list(columns))


def _exactly(frame: Frame, size: int, deflated: bool) -> Bytes:
    if deflated:
        try:
            # One byte more than is due shows an overlong frame without unpacking it.
            frame = zlib.decompressobj().decompress(frame, size + 1)
        except zlib.error as error:
            raise Malformed(f"a frame does not inflate: {error}") from error
    if len(frame) != size:
        raise Malformed(f"a frame has {len(frame)} bytes where its header calls for {size}")
    return np.frombuffer(frame, np.uint8)
