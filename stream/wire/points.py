"""A batch of points as a description and three frames, for the downlink and the store alike."""

import zlib
from functools import lru_cache
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from onboard.arrays import Records
from onboard.model.points import (
    POLARIMETRIC_COLUMNS,
    Illumination,
    Placement,
    PointBatch,
    QuickLook,
    point_dtype,
)
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from stream.wire import limits
from stream.wire.frames import Frame, conform, pack_records, unpack_bytes, unpack_records
from stream.wire.limits import Count, Counters, Finite, Malformed, Name

ColumnType = Literal["|u1", "|i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8"]
Columns = Annotated[tuple[tuple[Name, ColumnType], ...], Meta(min_length=1, max_length=limits.COLUMNS)]
ImageSide = Annotated[int, Meta(ge=1, le=limits.IMAGE_SIDE)]
Outline = Annotated[tuple[tuple[Finite, Finite, Finite], ...], Meta(max_length=limits.OUTLINE_CORNERS)]

_LOOK = point_dtype()


class Picture(msgspec.Struct, frozen=True, omit_defaults=True):
    shape: tuple[ImageSide, ImageSide]
    range_db: tuple[float, float]
    size_m: tuple[float, float]
    placement: Placement | None = None


class Centers(msgspec.Struct, frozen=True, omit_defaults=True):
    count: Annotated[int, Meta(ge=0, le=limits.MESSAGE_POINTS)]
    columns: Columns | None = None
    """None stands for the columns of `CENTER_DTYPE`."""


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
    centers: Centers | None = None
    tile_m: tuple[Finite, Finite, Finite, Finite] | None = None
    lit_m: Annotated[tuple[Outline, ...], Meta(max_length=limits.OUTLINES)] = ()
    illumination: Illumination | None = None


def pack_batch(
    batch: PointBatch, *, deflate: bool = False, name_columns: bool = False
) -> tuple[Batch, bytes, bytes, bytes]:
    """The description, the points, the quick-look's levels and the centers. Deflating loses nothing."""
    records, quicklook, centers = batch.points, batch.quicklook, batch.centers

    def columns(records: Records, usual: np.dtype[np.void]) -> Columns | None:
        return tuple(records.dtype.descr) if name_columns or records.dtype != usual else None  # type: ignore[arg-type]

    described = Batch(
        subaperture=int(batch.subaperture),
        time_s=float(batch.time_s),
        count=len(records),
        columns=columns(records, _LOOK),
        deflated=deflate,
        antenna_m=_position(batch.antenna_m),
        flags=int(batch.flags),
        counters={name: int(count) for name, count in batch.counters.items()},
        quicklook=_describe(quicklook) if quicklook else None,
        centers=None if centers is None else Centers(len(centers), columns(centers, CENTER_DTYPE)),
        tile_m=batch.tile_m,
        lit_m=batch.lit_m,
        illumination=batch.illumination,
    )
    levels = quicklook.levels.tobytes() if quicklook else b""
    if deflate and levels:
        levels = zlib.compress(levels)
    return (
        described,
        pack_records(records, deflate),
        levels,
        b"" if centers is None else pack_records(centers, deflate),
    )


def unpack_batch(described: Batch, points: Frame, levels: Frame, centers: Frame = b"") -> PointBatch:
    """The batch in today's schema. Its arrays are its own."""
    records = unpack_records(points, described.count, _dtype(described.columns, _LOOK), described.deflated)
    quicklook = None
    if picture := described.quicklook:
        rows, columns = picture.shape
        pixels = unpack_bytes(levels, rows * columns, described.deflated).reshape(rows, columns)
        quicklook = QuickLook(
            levels=pixels.copy(),
            range_db=picture.range_db,
            size_m=picture.size_m,
            placement=picture.placement,
        )
    return PointBatch(
        subaperture=described.subaperture,
        points=conform(records, point_dtype(polarimetric=is_polarimetric(records))),
        time_s=described.time_s,
        antenna_m=described.antenna_m,
        flags=described.flags,
        counters=described.counters,
        quicklook=quicklook,
        centers=_centers(centers, described.centers, described.deflated) if described.centers else None,
        tile_m=described.tile_m,
        lit_m=described.lit_m,
        illumination=described.illumination,
    )


def is_polarimetric(records: Records) -> bool:
    return POLARIMETRIC_COLUMNS[0].name in (records.dtype.names or ())


def _centers(frame: Frame, described: Centers, deflated: bool) -> Records:
    sent = unpack_records(frame, described.count, _dtype(described.columns, CENTER_DTYPE), deflated)
    centers = conform(sent, CENTER_DTYPE)
    centers["kind"][centers["kind"] >= len(KINDS)] = KINDS.index("ambiguous")
    return centers


def _position(antenna_m: tuple[float, float, float] | None) -> tuple[float, float, float] | None:
    if antenna_m is None or not np.isfinite(antenna_m).all():
        return None
    x_m, y_m, z_m = map(float, antenna_m)
    return x_m, y_m, z_m


def _describe(quicklook: QuickLook) -> Picture:
    rows, columns = quicklook.levels.shape
    low_db, high_db, height_m, width_m = map(float, (*quicklook.range_db, *quicklook.size_m))
    return Picture((rows, columns), (low_db, high_db), (height_m, width_m), quicklook.placement)


@lru_cache(maxsize=16)
def _dtype(columns: Columns | None, usual: np.dtype[np.void]) -> np.dtype[np.void]:
    if columns is None:
        return usual
    names = {name for name, _ in columns}
    if len(names) < len(columns) or "" in names or not names >= {"x", "y", "z"}:
        raise Malformed("columns need distinct names, among them x, y and z")
    return np.dtype(list(columns))
