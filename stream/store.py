"""The ground station's point store: one SQLite file, readable while it is being written."""

import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np
from msgspec.structs import astuple

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.model.points import Cloud, PointBatch, point_dtype
from onboard.model.pulses import Origin
from onboard.model.surface import Surface, SurfaceLook
from onboard.products.centers.schema import CENTER_DTYPE
from stream.database import Database, Format, has_table
from stream.flight_log import BATCH_COLUMNS, LOOK_COLUMNS, FlightLog, Part, read_batch, read_look
from stream.wire.frames import conform
from stream.wire.health import Alarm, Alarms
from stream.wire.points import is_polarimetric
from stream.wire.surface import SURFACE_LANE

FORMAT = Format(
    noun="point store",
    application_id=int.from_bytes(b"IFSP"),
    version=1,
    tables=(
        """CREATE TABLE flights (
            number INTEGER PRIMARY KEY, flight TEXT NOT NULL UNIQUE, platform INTEGER NOT NULL,
            name TEXT NOT NULL, endpoint TEXT, ended INTEGER NOT NULL DEFAULT 0, failure TEXT,
            current INTEGER NOT NULL DEFAULT 1, progress BLOB, origin TEXT NOT NULL)""",
        """CREATE TABLE batches (
            cursor INTEGER PRIMARY KEY, flight INTEGER NOT NULL REFERENCES flights,
            lane INTEGER NOT NULL, sequence INTEGER NOT NULL, subaperture INTEGER NOT NULL, origin_s REAL,
            checksum INTEGER NOT NULL, header BLOB NOT NULL, points BLOB NOT NULL, quicklook BLOB NOT NULL,
            centers BLOB NOT NULL, UNIQUE (flight, lane, sequence))""",
    ),
    remedy="Give `ifsar ground` a new --store to fetch the points from the aircraft again.",
    added_tables=(
        (
            "surface_looks",
            """cursor INTEGER PRIMARY KEY, flight INTEGER NOT NULL REFERENCES flights,
            lane INTEGER NOT NULL, sequence INTEGER NOT NULL, checksum INTEGER NOT NULL,
            header BLOB NOT NULL, cells BLOB NOT NULL, UNIQUE (flight, lane, sequence)""",
        ),
        ("alarms", "flight TEXT PRIMARY KEY, alarms TEXT NOT NULL"),
    ),
)
_SAME_PLACE = (1e-8, 1e-8, 1e-3)
"""A millimeter, as latitude, longitude and height."""


class Platform(NamedTuple):
    """One flight of one platform."""

    name: str
    """Text from outside."""
    ended: bool
    """Whether the store has all that this flight will ever send."""
    flight: str
    """The flight's identity. When it changes, a new flight has taken this platform's place."""
    number: int
    """Counts the store's flights from 1, earlier ones included."""
    endpoint: str | None
    failure: str | None
    """The error that ended the flight, if one did."""
    origin: Origin | None = None
    """None for a local frame."""


def frame_conflict(platforms: Sequence[Platform]) -> str | None:
    """Why these platforms' points cannot make one cloud, if they cannot."""
    for other in platforms[1:]:
        if not _same_place(platforms[0].origin, other.origin):
            return (
                f"{_whereabouts(platforms[0])}, but {_whereabouts(other)}: their points do not make one "
                "cloud. Save each with `ifsar export STORE --flight N`."
            )
    return None


def _same_place(one: Origin | None, other: Origin | None) -> bool:
    if one is None or other is None:
        return one is other
    return bool((np.abs(np.subtract(astuple(one), astuple(other))) <= _SAME_PLACE).all())


def _whereabouts(platform: Platform) -> str:
    place = "is in a local frame"
    if origin := platform.origin:
        place = "has its origin at latitude {:.8f}, longitude {:.8f}, {:.3f} m".format(*astuple(origin))
    return f"{platform.name} (flight {platform.number}) {place}"


class Store:
    """Batches of points by platform. Threads may share a store.

    A new flight on a platform's endpoint takes that platform's place, so that the two are never seen
    together. The earlier one stays in the file, for `flights` and `cloud(flight=...)`.
    """

    def __init__(self, database: Database, flight: int | None = None) -> None:
        self._database, self.path = database, database.path
        self._shown = "current" if flight is None else f"number = {flight:d}"
        self._platform = "platform" if flight is None else "0"

    @classmethod
    def open(cls, path: Path | str, flight: int | None = None) -> Self:
        """An existing store, for reading. With a `flight`'s number, that flight is its only platform."""
        return cls(Database(Path(path), FORMAT, writable=False), flight)

    @classmethod
    def create(cls, path: Path | str) -> Self:
        """A store to write to. If the file is a store already, it is carried on."""
        return cls(Database(Path(path), FORMAT, writable=True))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def platforms(self) -> list[Platform]:
        """The platforms, in the order that the `platform` column counts."""
        with self._database.reading() as sql:
            return self._flights(sql, f"WHERE {self._shown} ORDER BY platform")

    def flights(self) -> list[Platform]:
        """Every flight, oldest first, with those that a later one has replaced."""
        with self._database.reading() as sql:
            return self._flights(sql, "ORDER BY number")

    def alarms(self, flight: Platform) -> tuple[Alarm, ...]:
        """All that were raised in it, with those that cleared."""
        query = "SELECT alarms FROM alarms WHERE flight = ?"
        with self._database.reading() as sql:
            row = sql.execute(query, (flight.flight,)).fetchone() if has_table(sql, "alarms") else None
        try:
            alarms: tuple[Alarm, ...] = msgspec.json.decode(row[0], type=Alarms) if row else ()
        except (msgspec.DecodeError, TypeError, ValueError) as error:
            raise self._database.damaged(error) from error
        return alarms

    def batches_after(self, cursor: int = 0, limit: int = 64) -> list[tuple[int, int, PointBatch]]:
        """Up to `limit` of (cursor, platform, batch), in order of arrival. Pass the last cursor to go on.

        Over a narrow downlink a subaperture arrives in several batches. The first has the strongest
        points, `antenna_m` and `counters`; the later ones have only more points, or the quick-look.
        None has its `surface`: see `surface_looks_after`.
        """
        with self._database.reading() as sql:
            rows = sql.execute(
                f"SELECT cursor, {self._platform}, {BATCH_COLUMNS} FROM batches CROSS JOIN flights "
                f"ON number = batches.flight WHERE cursor > ? AND {self._shown} ORDER BY cursor LIMIT ?",
                (cursor, limit),
            )
            return [
                (at, platform, read_batch(self._database, *row, platform=platform))
                for at, platform, *row in rows
            ]

    def cloud(self, flight: int | None = None) -> Cloud:
        """All platforms' points in (platform, subaperture) order, or those of one flight by its number."""
        with self._database.reading() as sql:
            chosen = self._choose(sql, flight)
            parts = [batch.points for batch in self._batches(sql, chosen)]
        dtype = point_dtype(polarimetric=any(map(is_polarimetric, parts)))
        points = np.concatenate([np.empty(0, dtype), *(conform(part, dtype) for part in parts)])
        return Cloud(points, tuple(each.name for each in chosen), chosen[0].origin if chosen else None)

    def centers(self, flight: int | None = None) -> Records | None:
        """The scattering centers that go with `cloud`. None if no processor was fitting any."""
        with self._database.reading() as sql:
            batches = self._batches(sql, self._choose(sql, flight))
            parts = [batch.centers for batch in batches if batch.centers is not None]
        return np.concatenate(parts, dtype=CENTER_DTYPE) if parts else None

    def surface(self, flight: int | None = None) -> Surface | None:
        """The height map that goes with `cloud`, merged platform by platform. None if none was measured."""
        from onboard.terrain.merging import SurfaceMerger  # It loads the compiler.

        merger = SurfaceMerger()
        query = f"SELECT {LOOK_COLUMNS} FROM surface_looks WHERE flight = ? ORDER BY lane, sequence"
        with self._database.reading() as sql:
            chosen = self._choose(sql, flight)
            for each in chosen if has_table(sql, "surface_looks") else ():
                for row in sql.execute(query, (each.number,)):
                    merger.add(read_look(self._database, *row))
        return merger.surface(chosen[0].origin if chosen else None)

    def missing_surface_parts(self, flight: int | None = None) -> int:
        """Messages of `surface` that were refused, or were taken by a station from before surfaces."""
        where = f"WHERE flight = ? AND lane = {SURFACE_LANE}"
        sent = f"SELECT coalesce(max(sequence) + 1, 0) FROM batches {where}"
        with self._database.reading() as sql:
            kept = f"SELECT count(*) FROM surface_looks {where}" if has_table(sql, "surface_looks") else None
            numbers = [(each.number,) for each in self._choose(sql, flight)]
            return sum(
                sql.execute(sent, number).fetchone()[0]
                - (sql.execute(kept, number).fetchone()[0] if kept else 0)
                for number in numbers
            )

    def surface_looks_after(self, cursor: int = 0, limit: int = 64) -> list[tuple[int, SurfaceLook]]:
        """Up to `limit` of (cursor, look), in order of arrival. These cursors are not the batches'."""
        rows = self._current_looks(
            f"cursor, {LOOK_COLUMNS}", "AND cursor > ? ORDER BY cursor LIMIT ?", cursor, limit
        )
        return [(at, read_look(self._database, *row)) for at, *row in rows]

    def surface_cursor(self) -> int:
        """That of the newest of those looks, or 0."""
        rows = self._current_looks("cursor", "ORDER BY cursor DESC LIMIT 1")
        return int(rows[0][0]) if rows else 0

    def add_platform(
        self,
        name: str,
        *,
        flight: str | None = None,
        endpoint: str | None = None,
        origin: Origin | None = None,
    ) -> int:
        """The platform number for a flight, which is new unless the store knows `flight`."""
        return self._enter(name, flight or uuid.uuid4().hex, endpoint, origin)[0]

    def append(self, platform: int, batch: PointBatch) -> None:
        """Add a whole batch that came by no link."""
        log = self._log(platform)
        log.keep([Part(0, log.lane_lengths()[0], batch)])

    def end(self, platform: int, failure: str | None = None) -> None:
        self._log(platform).end(failure)

    def flight_log(
        self,
        name: str,
        *,
        flight: str,
        endpoint: str,
        origin: Origin | None = None,
        earlier: Sequence[str] = (),
    ) -> FlightLog:
        """Like `add_platform`, for a writer that numbers its batches as the downlink does.

        The platform's `earlier` flights get their numbers first, although their points may come later.
        """
        return FlightLog(self._database, self._enter(name, flight, endpoint, origin, earlier)[1])

    def log_of(self, flight: Platform) -> FlightLog:
        return FlightLog(self._database, flight.number)

    def missing_messages(self, flight: int | None = None) -> int:
        """Those that were refused, or that a full journal could not keep, as far as later ones show it."""
        query = "SELECT max(sequence) + 1 - count(*) FROM batches WHERE flight = ? GROUP BY lane"
        with self._database.reading() as sql:
            return sum(
                gap for each in self._choose(sql, flight) for (gap,) in sql.execute(query, (each.number,))
            )

    def drop_forgotten(self) -> None:
        """Delete the rows of flights that are gone, so few at a time that no other write waits long."""
        for table in ("batches", "surface_looks"):
            with self._database.reading() as sql:
                query = f"SELECT DISTINCT flight FROM {table} EXCEPT SELECT number FROM flights"
                numbers = sql.execute(query).fetchall()
            some = (
                f"DELETE FROM {table} WHERE cursor IN (SELECT cursor FROM {table} WHERE flight = ? LIMIT 64)"
            )
            while numbers:
                with self._database.writing() as sql:
                    if not sql.execute(some, numbers[-1]).rowcount:
                        numbers.pop()

    def _log(self, platform: int) -> FlightLog:
        return self.log_of(self.platforms()[platform])

    def _current_looks(self, columns: str, choice: str, *values: int) -> list[Any]:
        query = f"SELECT {columns} FROM surface_looks CROSS JOIN flights ON number = surface_looks.flight"
        with self._database.reading() as sql:
            if not has_table(sql, "surface_looks"):
                return []
            return sql.execute(f"{query} WHERE {self._shown} {choice}", values).fetchall()

    def _choose(self, sql: sqlite3.Connection, flight: int | None) -> list[Platform]:
        if flight is None:
            chosen = self._flights(sql, f"WHERE {self._shown} ORDER BY platform")
        elif not (chosen := [each for each in self._flights(sql) if each.number == flight]):
            raise InputError(f"{self._database.path} has no flight {flight}")
        if conflict := frame_conflict(chosen):
            raise InputError(f"{self._database.path}: {conflict}")
        return chosen

    def _batches(self, sql: sqlite3.Connection, chosen: Sequence[Platform]) -> Iterator[PointBatch]:
        query = f"SELECT {BATCH_COLUMNS} FROM batches WHERE flight = ? ORDER BY subaperture, lane, sequence"
        for platform, each in enumerate(chosen):
            for row in sql.execute(query, (each.number,)):
                yield read_batch(self._database, *row, platform=platform)

    def _enter(
        self, name: str, flight: str, endpoint: str | None, origin: Origin | None, earlier: Sequence[str] = ()
    ) -> tuple[int, int]:
        """The flight's platform and its number."""
        with self._database.writing() as sql:
            (platform,) = sql.execute(
                "SELECT coalesce((SELECT platform FROM flights WHERE flight = ?),"
                " (SELECT platform FROM flights WHERE endpoint = ? AND current),"
                " (SELECT count(*) FROM flights WHERE current))",
                (flight, endpoint),
            ).fetchone()
            sql.execute("UPDATE flights SET current = 0 WHERE platform = ?", (platform,))
            sql.executemany(
                "INSERT OR IGNORE INTO flights (flight, platform, name, endpoint, origin, current) "
                "VALUES (?, ?, ?, ?, 'null', 0)",
                [(each, platform, name, endpoint) for each in earlier],
            )
            sql.execute(
                "INSERT INTO flights (flight, platform, name, endpoint, origin) VALUES (?, ?, ?, ?, ?) "
                "ON CONFLICT (flight) DO UPDATE SET current = 1, endpoint = excluded.endpoint, "
                "name = excluded.name, origin = excluded.origin",
                (flight, platform, name, endpoint, msgspec.json.encode(origin).decode()),
            )
            (number,) = sql.execute("SELECT number FROM flights WHERE flight = ?", (flight,)).fetchone()
        return platform, number

    def _flights(self, sql: sqlite3.Connection, choice: str = "") -> list[Platform]:
        rows = sql.execute(
            f"SELECT name, ended, flight, number, endpoint, failure, origin FROM flights {choice}"
        )
        try:
            listed = [(*row, msgspec.json.decode(origin)) for *row, origin in rows]
            return msgspec.convert(listed, list[Platform], strict=False)
        except (msgspec.DecodeError, TypeError) as error:
            raise self._database.damaged(error) from error


def read_store(path: Path | str, flight: int | None = None) -> Cloud:
    """The cloud in a station's store or an aircraft's journal: of every platform, or of one flight."""
    with Store.open(path) as store:
        return store.cloud(flight)
