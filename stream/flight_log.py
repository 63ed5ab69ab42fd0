"""One flight's rows in a store: its batches as the numbered messages of the downlink's lanes."""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import msgspec

from onboard.model.points import PointBatch
from onboard.model.pulses import Origin
from onboard.model.surface import SurfaceLook
from stream.database import Database
from stream.wire.health import Alarm
from stream.wire.limits import LANES, Refused
from stream.wire.points import Batch, pack_batch, unpack_batch
from stream.wire.surface import Grid, pack_look, unpack_look

BATCH_COLUMNS = "checksum, header, points, quicklook, centers"
LOOK_COLUMNS = "checksum, header, cells"

Statement = tuple[str, tuple[object, ...]]
"""SQL and its values."""


class Part(NamedTuple):
    """A batch, or the share of one that travels in one message."""

    lane: int
    sequence: int
    batch: PointBatch
    origin_s: float | None = None


class FlightLog:
    def __init__(self, database: Database, number: int) -> None:
        self.number = number
        self._database = database

    def keep(
        self,
        parts: Iterable[Part],
        *,
        repeatable: bool = False,
        progress: bytes | None = None,
        durable: bool = False,
        also: Iterable[Statement] = (),
    ) -> None:
        """Write the parts, `progress` and `also` as one. A `repeatable` part may be there already."""
        rows, look_rows = [], []
        for part in parts:
            rows.append((self.number, *_row(part)))
            if look := part.batch.surface:
                look_rows.append((self.number, part.lane, part.sequence, *_look_row(look)))
        insert = "INSERT OR IGNORE" if repeatable else "INSERT"
        with self._database.writing(durable=durable) as sql:
            sql.executemany(
                f"{insert} INTO batches (flight, lane, sequence, subaperture, origin_s, {BATCH_COLUMNS}) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                rows,
            )
            sql.executemany(
                f"{insert} INTO surface_looks (flight, lane, sequence, {LOOK_COLUMNS}) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                look_rows,
            )
            if progress is not None:
                sql.execute("UPDATE flights SET progress = ? WHERE number = ?", (progress, self.number))
            for statement in also:
                sql.execute(*statement)

    def end(self, failure: str | None = None, alarms: tuple[Alarm, ...] = ()) -> None:
        """Mark the flight as whole. The aircraft may forget it next, so this waits for the disk."""
        self.keep([], durable=True, also=[self.ending(failure), self.alarming(alarms)])

    def ending(self, failure: str | None) -> Statement:
        return "UPDATE flights SET ended = 1, failure = ? WHERE number = ?", (failure, self.number)

    def alarming(self, alarms: tuple[Alarm, ...]) -> Statement:
        return (
            "INSERT OR REPLACE INTO alarms SELECT flight, ? FROM flights WHERE number = ?",
            (msgspec.json.encode(alarms).decode(), self.number),
        )

    def describe(self, name: str, origin: Origin | None) -> None:
        values = name, msgspec.json.encode(origin).decode(), self.number
        self.keep([], also=[("UPDATE flights SET name = ?, origin = ? WHERE number = ?", values)])

    def forget(self) -> None:
        """The flight is gone at once, and its rows once `Store.drop_forgotten` has run."""
        alarms = "DELETE FROM alarms WHERE flight = (SELECT flight FROM flights WHERE number = ?)"
        deletions = alarms, "DELETE FROM flights WHERE number = ?"
        self.keep([], also=[(each, (self.number,)) for each in deletions])

    def next_sequence(self, lane: int, sequence: int) -> int | None:
        """The first from `sequence` on that is here."""
        query = "SELECT min(sequence) FROM batches WHERE flight = ? AND lane = ? AND sequence >= ?"
        with self._database.reading() as sql:
            found: int | None = sql.execute(query, (self.number, lane, sequence)).fetchone()[0]
        return found

    def part(self, lane: int, sequence: int) -> Part:
        where, place = "WHERE flight = ? AND lane = ? AND sequence = ?", (self.number, lane, sequence)
        with self._database.reading() as sql:
            row = sql.execute(f"SELECT origin_s, {BATCH_COLUMNS} FROM batches {where}", place).fetchone()
            look_row = sql.execute(f"SELECT {LOOK_COLUMNS} FROM surface_looks {where}", place).fetchone()
        if row is None:
            raise self._database.damaged("a batch is missing")
        batch = read_batch(self._database, *row[1:])
        if look_row:
            batch = replace(batch, surface=read_look(self._database, *look_row))
        return Part(lane, sequence, batch, row[0])

    def lane_lengths(self) -> list[int]:
        query = "SELECT coalesce(max(sequence) + 1, 0) FROM batches WHERE flight = ? AND lane = ?"
        with self._database.reading() as sql:
            return [int(sql.execute(query, (self.number, lane)).fetchone()[0]) for lane in range(LANES)]

    def progress(self) -> bytes | None:
        with self._database.reading() as sql:
            (progress,) = sql.execute(
                "SELECT progress FROM flights WHERE number = ?", (self.number,)
            ).fetchone()
        return progress if isinstance(progress, bytes) else None


def read_batch(
    database: Database, checksum: int, header: bytes, *frames: bytes, platform: int = 0
) -> PointBatch:
    """A batch from its `BATCH_COLUMNS`."""
    try:
        if checksum != _checksum(header, *frames):
            raise ValueError("a batch fails its checksum")
        described = msgspec.msgpack.decode(header, type=Batch)
        if described.deflated:
            raise ValueError("a batch is not in its stored form")
        batch = unpack_batch(described, *frames)
        batch.points["platform"] = platform
    except (msgspec.DecodeError, Refused, TypeError, ValueError, OverflowError) as error:
        raise database.damaged(error) from error
    return batch


def read_look(database: Database, checksum: int, header: bytes, cells: bytes) -> SurfaceLook:
    """A look at the surface from its `LOOK_COLUMNS`."""
    try:
        if checksum != _checksum(header, cells):
            raise ValueError("a part of the surface fails its checksum")
        return unpack_look(msgspec.msgpack.decode(header, type=Grid), cells)
    except (msgspec.DecodeError, Refused, TypeError, ValueError, OverflowError) as error:
        raise database.damaged(error) from error


def _look_row(look: SurfaceLook) -> tuple[int, bytes, bytes]:
    grid, cells = pack_look(look, name_columns=True)
    header = msgspec.msgpack.encode(grid)
    return _checksum(header, cells), header, cells


def _row(part: Part) -> tuple[object, ...]:
    described, *payload = pack_batch(part.batch, name_columns=True)
    frames = (msgspec.msgpack.encode(described), *payload)
    return part.lane, part.sequence, described.subaperture, part.origin_s, _checksum(*frames), *frames


def _checksum(*frames: bytes) -> int:
    checksum = 0
    for frame in frames:
        checksum = zlib.crc32(frame, checksum)
    return checksum
