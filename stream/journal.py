"""The processor's journal: a point store that also says where to carry on after a restart."""

import hashlib
import math
import secrets
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from onboard.errors import InputError
from onboard.model.checkpoint import Checkpoint
from onboard.model.points import PointBatch
from onboard.model.pulses import Origin
from onboard.model.settings import Change, Settings
from stream import events
from stream.database import Database, DiskFull
from stream.flight_log import FlightLog, Part, Statement
from stream.links.budget import SplitterState
from stream.store import FORMAT, Platform, Store
from stream.wire.health import Alarm
from stream.wire.limits import LANES
from stream.wire.messages import Failure

HELD_BYTES = 128 << 20
"""So much may wait in memory for room on the disk: over a million points."""

_FORMAT = FORMAT._replace(
    noun="journal",
    remedy="Move it away, and start with a new --journal.",
    added_tables=(*FORMAT.added_tables, ("controls", "id INTEGER PRIMARY KEY, state BLOB NOT NULL")),
)
_PLACE = "journal"
"""Stands for the endpoint, so that each flight takes the place of the one before."""
_PART_BYTES = 2000
"""What Python needs for a part besides its arrays."""


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    source_stream: str
    settings: Settings
    checkpoint: Checkpoint | None = None
    counters: dict[str, int] = {}
    ended: bool = False
    failure: Failure | None = None
    delivered: bool = False
    """A station has had all of this flight, or there was nothing to have."""
    changes: tuple[Change, ...] = ()
    splitter: SplitterState | None = None
    lanes: tuple[int, ...] | None = None
    """Their lengths, from a journal that goes on when the disk is full. Its rows may then have gaps."""
    alarms: tuple[Alarm, ...] = ()


class Extent(NamedTuple):
    """What the journal held of its flight at one moment."""

    log: "JournaledFlight"
    flight: str
    name: str
    origin: Origin | None
    lanes: tuple[int, ...]
    ended: bool
    failure: Failure | None


class JournaledFlight:
    """A flight being written. Points and the checkpoint after them reach the disk together or not at all."""

    def __init__(
        self, journal: "Journal", platform: Platform, progress: Progress, log: FlightLog | None
    ) -> None:
        self.id, self.number = platform.flight, platform.number
        self.progress = progress
        self.saved = progress if log else None
        """The progress on the disk. It lags only while that is full."""
        self.acknowledged = progress.delivered
        """Set by the downlink once a station has all of it, for the journal to record."""
        self._journal, self._platform, self._log = journal, platform, log
        self._lanes = tuple(log.lane_lengths()) if log else (0,) * LANES
        self._lanes = tuple(map(max, self._lanes, progress.lanes or self._lanes))
        self._held: dict[tuple[int, int], Part] = {}

    @property
    def extent(self) -> Extent:
        platform, progress = self._platform, self.progress
        return Extent(
            self, self.id, platform.name, platform.origin, self._lanes, progress.ended, progress.failure
        )

    def record(
        self,
        parts: Iterable[tuple[int, PointBatch]] = (),
        origin_s: float | None = None,
        controls: bytes | None = None,
        **changes: object,
    ) -> None:
        """Add (lane, batch) pairs, and change fields of `progress`. `controls` never wait for room."""
        journal = self._journal
        with journal.lock:
            lanes, numbered = list(self._lanes), []
            for lane, batch in parts:
                numbered.append(Part(lane, lanes[lane], replace(batch, checkpoint=None), origin_s))
                lanes[lane] += 1
            if journal.outlasts_disk:
                changes["lanes"] = tuple(lanes)
            progress = msgspec.structs.replace(self.progress, **changes)
            journal.submit(_Write(self, numbered, progress, controls))
            self._lanes, self.progress = tuple(lanes), progress

    def part(self, lane: int, sequence: int) -> Part | None:
        """The message in this place or, where a full disk has left a gap, the next one if there is any."""
        if part := self._held.get((lane, sequence)):
            return part
        if self.progress.lanes is None and self._log:
            return self._log.part(lane, sequence)
        held = self._held.copy()  # First, since a part leaves it only once the disk has it.
        if self._log and (saved := self._log.next_sequence(lane, sequence)) is not None:
            return self._log.part(lane, saved)
        later = [place for place in held if place[0] == lane and place[1] >= sequence]
        return held[min(later)] if later else None


class _Write(NamedTuple):
    flight: JournaledFlight
    parts: list[Part]
    progress: Progress
    controls: bytes | None = None

    @property
    def encoded(self) -> bytes:
        return msgspec.msgpack.encode(self.progress, enc_hook=lambda scalar: scalar.item())

    @property
    def nbytes(self) -> int:
        total = 4 * len(self.encoded)  # As Python's objects.
        for _, _, batch, _ in self.parts:
            total += _PART_BYTES + batch.points.nbytes
            total += 0 if batch.centers is None else batch.centers.nbytes
            total += batch.quicklook.levels.nbytes if batch.quicklook else 0
            total += batch.surface.cells.nbytes if batch.surface else 0
        return total


class Journal:
    """A journal that is not `durable` is temporary: it does not wait for the disk, and nobody resumes it.

    One that `outlasts_disk` holds what it cannot write in memory. Any other raises `DiskFull`.
    """

    def __init__(self, path: Path, *, durable: bool = True, outlasts_disk: bool = False) -> None:
        self.path, self.durable, self.outlasts_disk = path, durable, outlasts_disk
        self.lock = threading.RLock()
        self.over_budget = False
        """While set, points are held as if the disk were full."""
        self.held_bytes = self.messages_not_kept = 0
        try:
            self._database = Database(path, _FORMAT, writable=True)
        except DiskFull:
            if not outlasts_disk:
                raise
            self._database = Database(path, _FORMAT, writable=True, alone=True)
            events.warn(
                "journal_full", f"the disk is full, so no other program can read {path} during this run"
            )
        self._store = Store(self._database)
        self._waiting: deque[tuple[_Write, int]] = deque()
        self._flights: list[JournaledFlight] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting)

    def used_bytes(self) -> int:
        return self._database.used_bytes()

    def last_flight(self) -> JournaledFlight | None:
        if self._flights is not None:
            return self._flights[-1] if self._flights else None
        return next(iter(self._load(self._store.platforms())), None)

    def flights(self) -> list[JournaledFlight]:
        """Oldest first. From the first call on, the journal keeps track of them all."""
        if self._flights is None:
            self._flights = self._load(self._store.flights())
        return self._flights

    def begin_flight(
        self, name: str, source_stream: str, settings: Settings, origin: Origin | None = None
    ) -> JournaledFlight:
        """Earlier flights stay in the file, for `ifsar export --flight`."""
        with self.lock:
            identity, last = secrets.token_hex(8), self.last_flight()
            if last and self.outlasts_disk:
                # Stations may have met it before the disk could, so a restart must give it the same name.
                identity = hashlib.sha256(repr((last.id, source_stream, settings)).encode()).hexdigest()[:16]
            platform = Platform(name, False, identity, last.number + 1 if last else 1, _PLACE, None, origin)
            flight = JournaledFlight(
                self, platform, Progress(source_stream=source_stream, settings=settings), None
            )
            flight.record()
            if self._flights is not None:
                self._flights = [*self._flights, flight]
        return flight

    def remove(self, flight: JournaledFlight) -> None:
        with self.lock:
            if flight._log:
                flight._log.forget()
            self._flights = [each for each in self.flights() if each is not flight]
            self._waiting = deque(each for each in self._waiting if each[0].flight is not flight)
            self.held_bytes = sum(nbytes for _, nbytes in self._waiting)
        self.reclaim()

    def reclaim(self) -> None:
        """Free the room of flights that were removed, also if a power cut interrupted that."""
        self._store.drop_forgotten()
        self._database.shrink()

    def controls(self) -> bytes | None:
        with self._database.reading() as sql:
            row = sql.execute("SELECT state FROM controls").fetchone()
        return row[0] if row and isinstance(row[0], bytes) else None

    def save_controls(self, controls: bytes) -> None:
        with self._database.writing(durable=self.durable) as sql:
            sql.execute(*_controls_statement(controls))

    def submit(self, write: _Write) -> None:
        """For `JournaledFlight.record`, which holds the lock."""
        if write.controls is not None and self._waiting:
            raise DiskFull(f"{self.path}: there is no room for the journal")
        cause = "the disk budget is used up by flights that no station has"
        if not self._waiting and not (self.over_budget and write.parts):
            try:
                return self._write(write)
            except DiskFull:
                if write.controls is not None or not self.outlasts_disk:
                    raise
                cause = "the disk is full or failing"
        if not self._waiting:
            message = f"{self.path}: {cause}. Points still go to the stations, and wait in memory for room."
            events.warn("journal_full", message)
        return self._hold(write)

    def catch_up(self, room_bytes: float = math.inf) -> None:
        """Write what is held, as far as there is room."""
        while self._waiting and room_bytes > 0:
            with self.lock:
                if not self._waiting:
                    return
                write, nbytes = self._waiting[0]
                try:
                    self._write(write)
                except DiskFull:
                    return
                self._waiting.popleft()
                room_bytes -= nbytes
                self._let_go(write, nbytes)
                if not self._waiting:
                    events.note("journal_resumed", f"{self.path} has room again, and has caught up")

    def _write(self, write: _Write) -> None:
        flight, progress = write.flight, write.progress
        if flight._log is None:
            if self._waiting:  # It may get the number of one that was removed meanwhile.
                self._store.drop_forgotten()
            name, origin = flight._platform.name, flight._platform.origin
            flight._log = self._store.flight_log(name, flight=flight.id, endpoint=_PLACE, origin=origin)
            flight.number = flight._log.number
        also = [] if write.controls is None else [_controls_statement(write.controls)]
        if progress.alarms != (flight.saved.alarms if flight.saved else ()):
            also.append(flight._log.alarming(progress.alarms))
        if progress.ended:
            also.append(flight._log.ending(progress.failure.message if progress.failure else None))
        flight._log.keep(write.parts, progress=write.encoded, durable=self.durable, also=also)
        flight.saved = progress

    def _hold(self, write: _Write) -> None:
        write.flight._held.update(((part.lane, part.sequence), part) for part in write.parts)
        self._waiting.append((write, nbytes := write.nbytes))
        self.held_bytes += nbytes
        ends = []
        while self.held_bytes > HELD_BYTES and len(self._waiting) > 1:
            oldest, nbytes = self._waiting.popleft()
            self._let_go(oldest, nbytes)
            if oldest.parts and not self.messages_not_kept:
                events.warn(
                    "points_not_kept",
                    f"{self.path} still has no room, and memory holds no more: the oldest points that wait "
                    "are now lost, unless a station has them. Make room on the disk.",
                )
            self.messages_not_kept += len(oldest.parts)
            if self._waiting[0][0].flight is not oldest.flight:
                ends.append((oldest._replace(parts=[]), 0))
        self._waiting.extendleft(reversed(ends))

    def _let_go(self, write: _Write, nbytes: int) -> None:
        self.held_bytes -= nbytes
        for part in write.parts:
            del write.flight._held[part.lane, part.sequence]

    def _load(self, platforms: list[Platform]) -> list[JournaledFlight]:
        if any(platform.endpoint != _PLACE for platform in platforms):
            raise InputError(f"{self.path} is a ground station's store. Give --journal a file of its own.")
        flights = []
        for platform in platforms:
            log = FlightLog(self._database, platform.number)
            if saved := log.progress():
                try:
                    progress = msgspec.msgpack.decode(saved, type=Progress)
                except (msgspec.DecodeError, ValueError) as error:
                    raise self._database.damaged(error) from error
                flights.append(JournaledFlight(self, platform, progress, log))
        return flights


def _controls_statement(controls: bytes) -> Statement:
    return "INSERT OR REPLACE INTO controls VALUES (1, ?)", (controls,)
