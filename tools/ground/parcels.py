"""The viewer's messages. A tab asks for what follows its cursor, so the server keeps nothing about tabs.

A parcel is a little-endian uint32, a JSON header of that length, and then one array for each column in
the header's order. Every part is padded to 8 bytes, so that the browser can view it without a copy.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from onboard.arrays import Records
from onboard.points import PointBatch
from stream.files.columns import COLUMNS
from stream.status import LinkStatus
from stream.store import Platform
from tools.ground.feeds import Feed

PARCEL_POINTS = 250_000
_PARCEL_BATCHES = 1000
_BATCHES_A_READ = 8


class BatchNote(msgspec.Struct, frozen=True):
    """All of a batch but its arrays."""

    cursor: int
    platform: int
    subaperture: int
    time_s: float
    antenna_m: tuple[float, float, float] | None
    look_deg: tuple[float, float] | None
    """Azimuth and elevation of the radar from the first point, for clouds that record no antenna."""
    counters: dict[str, int]
    has_quicklook: bool


class Header(msgspec.Struct, frozen=True, kw_only=True):
    cursor: int
    more: bool
    """Whether the feed had more than this parcel covers."""
    platforms: Sequence[Platform]
    batches: Sequence[BatchNote] = ()
    links: Sequence[LinkStatus] = ()
    count: int = 0
    columns: Sequence[tuple[str, str, str]] = ()
    """Name, "f4" or "f8", and meaning."""


class Run(msgspec.Struct, frozen=True):
    """Consecutive batches of a feed, with the platforms that they belong to."""

    platforms: list[Platform]
    batches: list[tuple[int, int, PointBatch]]
    cursor: int
    more: bool


def same_flights(earlier: Sequence[Platform], later: Sequence[Platform]) -> bool:
    """Whether what was read under `earlier` still stands: platforms may join, but none was replaced."""
    return [each.flight for each in earlier] == [each.flight for each in later[: len(earlier)]]


def read_run(feed: Feed, cursor: int, most_points: int = PARCEL_POINTS) -> Run:
    """About `most_points` of what follows `cursor`. The cost does not depend on what lies before it."""
    platforms_before = feed.platforms()
    batches: list[tuple[int, int, PointBatch]] = []
    points, more = 0, True
    while more and points < most_points and len(batches) < _PARCEL_BATCHES:
        read = feed.batches_after(batches[-1][0] if batches else cursor, _BATCHES_A_READ)
        batches += read
        points += sum(len(batch.points) for _, _, batch in read)
        more = len(read) == _BATCHES_A_READ
    platforms = feed.platforms()
    if platforms != platforms_before:  # A flight began, ended or was replaced meanwhile.
        return read_run(feed, cursor, most_points)
    return Run(platforms, batches, batches[-1][0] if batches else cursor, more)


def pack_run(run: Run, links: Sequence[LinkStatus]) -> bytes:
    notes = [_note(*each) for each in run.batches]
    header = Header(cursor=run.cursor, more=run.more, platforms=run.platforms, batches=notes, links=links)
    return pack(header, [batch.points for _, _, batch in run.batches])


def pack(header: Header, parts: Sequence[Records]) -> bytes:
    """A parcel of the parts' points. A column that only some parts have is NaN in the others."""
    names = [name for name in COLUMNS if any(name in (part.dtype.fields or ()) for part in parts)]
    columns = [
        (name, "f8" if COLUMNS[name].dtype == "<f8" else "f4", COLUMNS[name].meaning) for name in names
    ]
    text = msgspec.json.encode(msgspec.structs.replace(header, count=sum(map(len, parts)), columns=columns))
    pieces = [len(text).to_bytes(4, "little") + text]
    for name, kind, _ in columns:
        values = [
            part[name] if name in (part.dtype.fields or ()) else np.full(len(part), np.nan) for part in parts
        ]
        pieces.append(np.concatenate(values, dtype=f"<{kind}").tobytes())
    return b"".join(piece + bytes(-len(piece) % 8) for piece in pieces)


def read_header(parcel: bytes) -> Header:
    return msgspec.json.decode(parcel[4 : 4 + int.from_bytes(parcel[:4], "little")], type=Header)


def _note(cursor: int, platform: int, batch: PointBatch) -> BatchNote:
    first = batch.points[0] if len(batch.points) else None
    return BatchNote(
        cursor=cursor,
        platform=platform,
        subaperture=batch.subaperture,
        time_s=batch.time_s,
        antenna_m=batch.antenna_m,
        look_deg=None if first is None else (float(first["azimuth_deg"]), float(first["elevation_deg"])),
        counters=batch.counters,
        has_quicklook=batch.quicklook is not None,
    )
