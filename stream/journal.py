"""The processor's journal: a point store that also says where to carry on after a restart."""

import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

import msgspec

from onboard.errors import InputError
from onboard.model.checkpoint import Checkpoint
from onboard.model.points import PointBatch
from onboard.model.pulses import Origin
from onboard.model.settings import Settings
from stream.database import Database
from stream.flight_log import FlightLog, Part
from stream.store import FORMAT, Platform, Store
from stream.wire.messages import Failure

_FORMAT = FORMAT._replace(noun="journal", remedy="Move it away, and start with a new --journal.")
_PLACE = "journal"
"""Stands for the endpoint, so that each flight takes the place of the one before."""


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    source_stream: str
    settings: Settings
    checkpoint: Checkpoint | None = None
    counters: dict[str, int] = {}
    ended: bool = False
    failure: Failure | None = None
    delivered: bool = False
    """A processor has seen this flight through and exited."""


class Extent(NamedTuple):
    """What the journal held of its flight at one moment."""

    log: FlightLog
    flight: str
    name: str
    origin: Origin | None
    lanes: tuple[int, ...]
    ended: bool
    failure: Failure | None


class JournaledFlight:
    """A flight being written. Points and the checkpoint after them reach the disk together or not at all."""

    def __init__(self, log: FlightLog, platform: Platform, progress: Progress, *, durable: bool) -> None:
        self.progress = progress
        self._log, self._platform = log, platform
        self._lanes = log.lane_lengths()
        self._durable = durable

    @property
    def extent(self) -> Extent:
        platform, progress, lanes = self._platform, self.progress, tuple(self._lanes)
        return Extent(
            self._log,
            platform.flight,
            platform.name,
            platform.origin,
            lanes,
            progress.ended,
            progress.failure,
        )

    def record(
        self, parts: Iterable[tuple[int, PointBatch]] = (), origin_s: float | None = None, **changes: object
    ) -> None:
        """Add (lane, batch) pairs, and change fields of `progress`."""
        lanes, numbered = list(self._lanes), []
        for lane, batch in parts:
            numbered.append(Part(lane, lanes[lane], batch, origin_s))
            lanes[lane] += 1
        progress = msgspec.structs.replace(self.progress, **changes)
        encoded = msgspec.msgpack.encode(progress, enc_hook=lambda scalar: scalar.item())
        self._log.keep(numbered, progress=encoded, durable=self._durable)
        if progress.ended:
            self._log.end(progress.failure.message if progress.failure else None, durable=False)
        self._lanes, self.progress = lanes, progress


class Journal:
    """A journal that is not `durable` is temporary: it does not wait for the disk, and nobody resumes it."""

    def __init__(self, path: Path, *, durable: bool = True) -> None:
        self.path = path
        self._database = Database(path, _FORMAT, writable=True)
        self._store = Store(self._database)
        self.durable = durable

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def last_flight(self) -> JournaledFlight | None:
        platforms = self._store.platforms()
        if any(platform.endpoint != _PLACE for platform in platforms):
            raise InputError(f"{self.path} is a ground station's store. Give --journal a file of its own.")
        for platform in platforms:
            log = FlightLog(self._database, platform.number)
            if saved := log.progress():
                try:
                    progress = msgspec.msgpack.decode(saved, type=Progress)
                except (msgspec.DecodeError, ValueError) as error:
                    raise self._database.damaged(error) from error
                return JournaledFlight(log, platform, progress, durable=self.durable)
        return None

    def begin_flight(
        self, name: str, source_stream: str, settings: Settings, origin: Origin | None = None
    ) -> JournaledFlight:
        """Earlier flights stay in the file, for `ifsar export --flight`."""
        log = self._store.flight_log(name, flight=secrets.token_hex(8), endpoint=_PLACE, origin=origin)
        progress = Progress(source_stream=source_stream, settings=settings)
        flight = JournaledFlight(log, self._store.flights()[-1], progress, durable=self.durable)
        flight.record()
        return flight
