"""A ground station's end of the downlink. It acknowledges a batch only once the store has it."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import msgspec

from onboard.model.points import PointBatch
from stream import events
from stream.alarms.station import StationWatch, with_failure
from stream.database import DiskFull
from stream.flight_log import Part
from stream.links.budget import HEAD_LANE
from stream.links.controlling import ControlLink
from stream.links.endpoints import Endpoint
from stream.links.link import TIMING, Timing
from stream.status import STALE_S, LinkStatus
from stream.store import Platform, Store, frame_conflict
from stream.wire.frames import Frame
from stream.wire.health import gist
from stream.wire.limits import Malformed
from stream.wire.messages import (
    Beat,
    Earlier,
    Failure,
    Flight,
    Health,
    Message,
    Points,
    PointsEnd,
    WantEarlier,
    WantPoints,
)
from stream.wire.points import unpack_batch
from stream.wire.surface import unpack_look

_RETRY_S = 1.0
"""After the store had no room."""


class _Stored:
    """How much of one flight the store has."""

    def __init__(self, store: Store, flight: Platform) -> None:
        self.stream, self.ended = flight.flight, flight.ended
        self.log = store.log_of(flight)
        self.lanes = self.log.lane_lengths()
        self.alarms = store.alarms(flight)

    @property
    def have(self) -> tuple[int, ...]:
        used = max((lane + 1 for lane, count in enumerate(self.lanes) if count), default=0)
        return tuple(self.lanes[:used])


class PointReceiver(ControlLink):
    """Follows whichever flight the endpoint carries, and fetches the earlier ones that the store lacks.

    `on_change` is called after each write to the store of the flight that is followed. If the store's disk
    is full, a receiver that `outlasts_disk` raises an alarm and keeps trying; any other fails.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        store: Store,
        *,
        on_change: Callable[[], None] = lambda: None,
        timing: Timing = TIMING,
    ) -> None:
        counters = ["messages_stored", "points_stored", "messages_repeated", "messages_missed", "flights"]
        super().__init__(endpoint, timing, counters)
        self.processor_counters: dict[str, int] = {}
        """The aircraft's totals, as of the newest subaperture."""
        self.outlasts_disk = False
        self.watch = StationWatch(store.path.parent)
        self._retry_s = math.inf
        self._renewed_s: float | None = None
        self._connections = 0
        self._store = store
        self._on_change = on_change
        self._live: _Stored | None = None
        self._earlier: _Stored | None = None
        self._to_fetch: list[str] = []
        for known in store.platforms():
            if known.endpoint == endpoint.address:
                self._follow(known)

    @property
    def parted(self) -> bool:
        """An earlier flight that the store has whole is acknowledged only while the aircraft is there."""
        if (earlier := self._earlier) and (self._is_live or self._to_fetch or not earlier.ended):
            return False
        return super().parted

    def status(self) -> LinkStatus:
        age_s = 0.0 if self.done or self._renewed_s is None else time.monotonic() - self._renewed_s
        return msgspec.structs.replace(
            super().status(), stale_s=age_s if age_s > STALE_S else None, condition=self.watch.condition
        )

    def _serve(self, now_s: float) -> float:
        if now_s > self._retry_s:  # Only a new connection sends again what could not be kept.
            self._retry_s = math.inf
            self._socket.close()
            self._connect(now_s)
        sleep_s = super()._serve(now_s)
        live, watch = self._live, self.watch
        if self._connections != self.counters["connections"]:
            self._connections = self.counters["connections"]
            watch.reconnect()
        quiet_s = None if self._last_word_s is None else now_s - self._last_word_s
        watch.judge(now_s, quiet_s, live.lanes[HEAD_LANE] if live else 0, self.platform, is_done=self.done)
        alarms = watch.alarms_to_keep
        if live and not live.ended and gist(alarms) != gist(live.alarms):
            with suppress(DiskFull):
                live.log.keep([], also=[live.log.alarming(alarms)])
                live.alarms = alarms
        return sleep_s

    def _want(self) -> WantPoints:
        earlier = self._earlier
        return WantPoints(
            stream=self.stream,
            have=self._live.have if self._live else (),
            done=self.done,
            earlier=WantEarlier(earlier.stream, earlier.have, earlier.ended) if earlier else None,
            request=self._request,
            health=True,
        )

    def _accept(self, message: Message, payload: Sequence[Frame]) -> None:
        if isinstance(message, Health):
            self.watch.hear(message, time.monotonic())
        elif math.isinf(self._retry_s) or not isinstance(message, Flight | Earlier | Points | PointsEnd):
            try:
                self._take(message, payload)
            except DiskFull:
                if not self.outlasts_disk:
                    raise
                self.watch.is_disk_full, self._retry_s = True, time.monotonic() + _RETRY_S

    def _take(self, message: Message, payload: Sequence[Frame]) -> None:
        live, earlier = self._live, self._earlier
        stored = next((each for each in (live, earlier) if each and each.stream == message.stream), None)
        match message:
            case Flight(stream=""):
                raise Malformed("a flight needs a name")
            case Flight() if message.stream != self.stream or message.serving:
                self._meet(message)
            case Beat(stream="") if self.done:
                self._set_done(True, self.failure)  # A processor awaits its next flight: so do we.
            case Earlier() if stored and stored is earlier:
                self._meet_earlier(stored, message)
            case Points() | PointsEnd() if not stored:
                raise Malformed("it belongs to a flight that was not asked for")
            case Points() if stored:
                if (batch := self._keep(stored, message, payload)) and stored is live:
                    self._show(message, batch)
            case PointsEnd() if stored and not stored.ended:
                self._end(stored, message)
            case _:
                super()._accept(message, payload)

    def _hear_bye(self, stream: str) -> None:
        if not self._earlier or stream != self._earlier.stream:
            if stream == self.stream:
                super()._hear_bye(stream)
        elif self._earlier.ended:
            self._fetch_next()

    def _meet(self, flight: Flight) -> None:
        is_new = flight.stream != self.stream
        if is_new and self._live:
            events.warn(
                "new_flight",
                f"{self.endpoint.address} carries a new flight, which takes the last one's place. "
                f"The store keeps that as flight {self._live.log.number}, for `ifsar export --flight`.",
                earlier_flight=self._live.log.number,
            )
        earlier = [each for each in flight.earlier if each and each != flight.stream]
        self._store.flight_log(
            flight.name,
            flight=flight.stream,
            endpoint=self.endpoint.address,
            origin=flight.origin,
            earlier=earlier,
        )
        known = {each.flight: each for each in self._store.flights()}
        if is_new:
            self._follow(known[flight.stream])
            if conflict := frame_conflict(self._store.platforms()):
                events.warn("frames", conflict)
            self._on_change()
        # One that is whole here is asked for all the same, so that the aircraft learns of it.
        awaited = {flight.earlier[place] for place in flight.undelivered if place < len(flight.earlier)}
        begun = self._earlier.stream if self._earlier else None
        self._to_fetch = [
            each for each in earlier if each != begun and (each in awaited or not known[each].ended)
        ]
        if begun not in earlier:
            self._fetch_next()

    def _follow(self, flight: Platform) -> None:
        self._live = live = _Stored(self._store, flight)
        self.stream, self.platform, self.latency_s = flight.flight, flight.name, None
        self._renewed_s = None
        failure = None if flight.failure is None else Failure(flight.failure)
        self.watch.follow(flight.flight, with_failure(live.alarms, failure))
        heads = live.lanes[HEAD_LANE]
        self.processor_counters = live.log.part(HEAD_LANE, heads - 1).batch.counters if heads else {}
        self.counters["flights"] += 1
        self._set_done(flight.ended, failure)

    def _fetch_next(self) -> None:
        """The newest first."""
        stream = self._to_fetch.pop() if self._to_fetch else None
        known = (each for each in self._store.flights() if each.flight == stream) if stream else ()
        self._earlier = next((_Stored(self._store, each) for each in known), None)

    def _meet_earlier(self, stored: _Stored, message: Earlier) -> None:
        if not message.gone:
            stored.log.describe(message.name, message.origin)
            return
        if not stored.ended:
            number = stored.log.number
            words = f"{self.endpoint.address} can no longer send the rest of flight {number}"
            events.warn("flight_gone", words, flight=number)
        self._fetch_next()

    def _keep(self, stored: _Stored, message: Points, payload: Sequence[Frame]) -> PointBatch | None:
        """The batch, unless the store had it."""
        lane, sequence = message.lane, message.sequence
        if sequence < stored.lanes[lane]:
            self.counters["messages_repeated"] += 1
            return None
        if len(payload) < 2:
            raise Malformed("points come with two or three frames")
        batch = unpack_batch(message.batch, *payload[:3])
        if message.surface:
            if len(payload) < 4:
                raise Malformed("a surface comes in a fourth frame")
            batch = replace(batch, surface=unpack_look(message.surface, payload[3]))
        stored.log.keep([Part(lane, sequence, batch, message.origin_s)], repeatable=True)
        self.watch.is_disk_full = False
        self._advance(stored, lane, sequence)
        stored.lanes[lane] += 1
        self.counters.update(messages_stored=1, points_stored=len(batch.points))
        if batch.surface:
            self.counters["surface_cells_stored"] += batch.surface.measured_cells
        return batch

    def _show(self, message: Points, batch: PointBatch) -> None:
        if message.lane == HEAD_LANE:
            self.processor_counters, self._renewed_s = batch.counters, time.monotonic()
            self.latency_s = None if message.origin_s is None else max(0.0, time.time() - message.origin_s)
            events.trace(
                "batch", subaperture=batch.subaperture, points=len(batch.points), latency_s=self.latency_s
            )
        self._on_change()

    def _end(self, stored: _Stored, end: PointsEnd) -> None:
        for lane, length in enumerate(end.lanes):
            self._advance(stored, lane, length)
        alarms = with_failure(end.alarms, end.failure)
        if stored is self._live:
            self.watch.end(alarms)
            alarms = self.watch.alarms_to_keep
        stored.log.end(end.failure.message if end.failure else None, alarms)
        stored.ended, self.watch.is_disk_full = True, False
        if stored is self._live:
            self._set_done(True, end.failure, is_awaited=True)
            self._on_change()
            return
        number = stored.log.number
        self.counters["earlier_flights"] += 1
        events.note(
            "fetched",
            f"the store now has the earlier flight {number}, for `ifsar export --flight`",
            flight=number,
        )
        if end.failure:
            events.warn("failure", f"flight {number}: {end.failure.message}")

    def _advance(self, stored: _Stored, lane: int, sequence: int) -> None:
        """A connection loses nothing, so what is skipped here was refused, and would be again."""
        self.counters["messages_missed"] += max(0, sequence - stored.lanes[lane])
        stored.lanes[lane] = max(stored.lanes[lane], sequence)
