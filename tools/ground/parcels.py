"""The viewer's messages. A tab asks for what follows its cursor, so the server keeps nothing about tabs.

A parcel is a little-endian uint32, a JSON header of that length, and then one array for each column of each
layer, in the header's order. Every part is padded to 8 bytes, so that the browser can view it without a copy.
"""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.model.points import Column, Flag, PointBatch
from onboard.products.centers.schema import CENTER_COLUMNS
from stream.files.columns import COLUMNS
from stream.status import Condition, LinkStatus
from stream.store import Platform, frame_conflict
from stream.wire.frames import conform
from tools.ground.feeds import Feed
from tools.ground.notes import BatchNote, take_notes

PARCEL_POINTS = 250_000
_PARCEL_BATCHES = 1000
_BATCHES_A_READ = 8
_CENTER_COLUMNS = {name: Column(name, *rest) for name, *rest in CENTER_COLUMNS} | {
    name: COLUMNS[name] for name in ("platform", "time_s")
}
_CENTER_DTYPE = np.dtype([(name, dtype) for name, dtype, _ in _CENTER_COLUMNS.values()])


class Table(msgspec.Struct, frozen=True):
    count: int = 0
    columns: Sequence[tuple[str, str, str]] = ()
    """Name, "f4" or "f8", and meaning."""


class Header(msgspec.Struct, frozen=True, kw_only=True):
    cursor: int
    more: bool
    """Whether the feed had more than this parcel covers."""
    platforms: Sequence[Platform]
    batches: Sequence[BatchNote] = ()
    links: Sequence[LinkStatus] = ()
    conditions: Sequence[Condition] = ()
    """Of each platform in a store, as it was last written. Empty where `links` have their own."""
    warning: str | None = None
    surface_cursor: int = 0
    """Of the feed's newest look at the surface. A tab that is behind it asks for the surface."""
    points: Table = Table()
    rejected: Table = Table()
    centers: Table = Table()

    @property
    def count(self) -> int:
        return self.points.count


class Run(msgspec.Struct, frozen=True):
    """Consecutive batches of a feed, with the platforms that they belong to."""

    platforms: list[Platform]
    batches: list[tuple[int, int, PointBatch]]
    cursor: int
    more: bool
    surface_cursor: int = 0


def same_flights(earlier: Sequence[Platform], later: Sequence[Platform]) -> bool:
    """Whether what was read under `earlier` still stands: platforms may join, but none was replaced."""
    return [each.flight for each in earlier] == [each.flight for each in later[: len(earlier)]]


def require_one_frame(platforms: Sequence[Platform]) -> None:
    if conflict := frame_conflict(platforms):
        raise InputError(conflict)


def read_run(
    feed: Feed, cursor: int, most_points: int = PARCEL_POINTS, most_batches: int = _PARCEL_BATCHES
) -> Run:
    """About `most_points` of what follows `cursor`. The cost does not depend on what lies before it."""
    platforms_before = feed.platforms()
    batches: list[tuple[int, int, PointBatch]] = []
    points, more = 0, True
    while more and points < most_points and len(batches) < most_batches:
        read = feed.batches_after(batches[-1][0] if batches else cursor, _BATCHES_A_READ)
        batches += read
        points += sum(len(batch.points) for _, _, batch in read)
        more = len(read) == _BATCHES_A_READ
    surface_cursor, platforms = feed.surface_cursor(), feed.platforms()
    if platforms != platforms_before:  # A flight began, ended or was replaced meanwhile.
        return read_run(feed, cursor, most_points, most_batches)
    return Run(platforms, batches, batches[-1][0] if batches else cursor, more, surface_cursor)


def pack_run(run: Run, links: Sequence[LinkStatus], conditions: Sequence[Condition] = ()) -> bytes:
    points, rejected, centers = [], [], []
    points_ends = [0]
    for _, platform, batch in run.batches:
        accepted = batch.points
        if len(accepted) and (failed := accepted["flags"] & Flag.REJECTED_BY_M3 > 0).any():
            rejected.append(accepted[failed])
            accepted = accepted[~failed]
        if len(accepted) or batch.tile_m is None:  # Most looks at a tile find nothing.
            points.append(accepted)
        points_ends.append(points_ends[-1] + len(accepted))
        if batch.centers is not None:
            centers.append(conform(batch.centers, _CENTER_DTYPE))
            centers[-1]["platform"], centers[-1]["time_s"] = platform, batch.time_s
    header = Header(
        cursor=run.cursor,
        more=run.more,
        platforms=run.platforms,
        batches=take_notes(run.batches, points_ends[1:]),
        links=links,
        conditions=conditions,
        warning=frame_conflict(run.platforms),
        surface_cursor=run.surface_cursor,
    )
    return pack(header, points, rejected, centers)


def pack(
    header: Header,
    points: Sequence[Records],
    rejected: Sequence[Records] = (),
    centers: Sequence[Records] = (),
) -> bytes:
    """A parcel of three layers, each given in parts."""
    tables: dict[str, Table] = {}
    arrays: list[bytes] = []
    layers = (
        ("points", points, COLUMNS),
        ("rejected", rejected, COLUMNS),
        ("centers", centers, _CENTER_COLUMNS),
    )
    for layer, parts, schema in layers:
        tables[layer] = _table(parts, schema)
        arrays += [_column(parts, name, kind) for name, kind, _ in tables[layer].columns]
    return frame_parcel(msgspec.structs.replace(header, **tables), arrays)


def frame_parcel(header: msgspec.Struct, arrays: Sequence[bytes]) -> bytes:
    text = msgspec.json.encode(header)
    pieces = [len(text).to_bytes(4, "little") + text, *arrays]
    return b"".join(piece + bytes(-len(piece) % 8) for piece in pieces)


def _table(parts: Sequence[Records], schema: Mapping[str, Column]) -> Table:
    columns = [
        (name, "f8" if dtype == "<f8" else "f4", meaning)
        for name, dtype, meaning in schema.values()
        if any(name in (part.dtype.fields or ()) for part in parts)
    ]
    return Table(sum(map(len, parts)), columns)


def _column(parts: Sequence[Records], name: str, kind: str) -> bytes:
    """A column that only some parts have is NaN in the others."""
    values = [
        part[name] if name in (part.dtype.fields or ()) else np.full(len(part), np.nan) for part in parts
    ]
    return np.concatenate(values, dtype=f"<{kind}").tobytes()


def read_header(parcel: bytes) -> Header:
    return msgspec.json.decode(parcel[4 : 4 + int.from_bytes(parcel[:4], "little")], type=Header)
